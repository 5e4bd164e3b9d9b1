"""The flags that state a scenario, and the words for a published view, such as annual:growth."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from deepvar_pyro.cli.identification_options import IdentificationOptions
from deepvar_pyro.cli.source import Source
from deepvar_pyro.data.names import split_names
from deepvar_pyro.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

    from deepvar_pyro.api.base import Fit

GIVEN_HELP = (
    "What to assume, such as rate=4, rate@2027Q1=4+-0.5, rate@2027=3..5 or cpi:annual:growth@2027=2. "
    "May be repeated."
)
_VIEW = re.compile(
    r"(:(?P<aggregate>annual|quarterly|monthly|weekly|daily)(-(?P<how>mean|sum|last))?)?"
    r"(:(?P<kind>change|growth)(?P<periods>[1-9]\d*)?)?"
)


@dataclass(frozen=True, kw_only=True)
class ScenarioOptions:
    given: Annotated[list[str] | None, Option(metavar="FILE|NAME[:VIEW][@DATE]=VALUE", help=GIVEN_HELP)] = (
        None
    )
    shocks: Annotated[
        str | None, Option(metavar="A,B", help="The only shocks that may deliver --given. [default: all]")
    ] = None
    identifying: IdentificationOptions

    @property
    def files(self) -> list[str]:
        """Whatever may name a file that no output should replace."""
        return [*(self.given or []), *filter(None, [self.identifying.instrument])]

    def read(self, source: Source) -> "Assumptions":
        """All that can be read and refused without waiting for the fit."""
        if self.shocks is not None and not self.given:
            raise ValueError("--shocks names the shocks that deliver a scenario. State it with --given.")
        if self.shocks is None and self.identifying != IdentificationOptions():
            raise ValueError("Identifying the shocks matters only to a structural scenario. Add --shocks.")
        tables = []
        stated = []
        for text in self.given or []:
            if Path(text).is_file() or "=" not in text:
                tables.append(source.side_file(text))
            else:
                target, _, value = text.rpartition("=")
                stated.append((target, _value(value, text)))
        structural = {}
        if self.shocks is not None:
            structural = {
                "shocks": split_names(self.shocks),
                "identification": self.identifying.build(source.side_file),
            }
        return Assumptions(tables, stated, structural)


@dataclass(frozen=True)
class Assumptions:
    """A scenario as typed. Only the fit can tell where a series' name ends."""

    tables: list["pd.DataFrame"]
    stated: list[tuple[str, dict[str, Any]]]
    structural: dict[str, Any]

    def keywords(self, fit: "Fit", horizon: int) -> dict[str, Any]:
        """The arguments of `fit.forecast`; none without a scenario."""
        from deepvar_pyro.api.forecast_conditions import Condition
        from deepvar_pyro.data.calendar import future_index, locate_span

        times = future_index(fit.data.index, horizon)
        conditions = []
        cells: dict[tuple[str, object], Condition] = {}
        # A later value replaces an earlier one, as in --given rate=4 --given rate@2027Q1=3.
        for target, value in self.stated:
            name, view, date = _target(target, fit.state.sample.names)
            condition = Condition(name, at=date, **view, **value)
            if view or list(value) != ["value"]:
                conditions.append(condition)
                continue
            try:
                periods = times if date is None else times[locate_span(times, date)]
            except DataError:
                periods = [date]  # the forecast refuses it, by series and date
            cells |= {(name, time): Condition(name, value["value"], time) for time in periods}
        given = [*self.tables, *cells.values(), *conditions]
        return {"given": given, **self.structural} if given else {}


def read_view(text: str) -> dict[str, Any]:
    """Words such as annual:growth, as the arguments of `Condition`."""
    match = _VIEW.fullmatch(f":{text.strip().lower()}")
    if not match:
        raise ValueError(
            f"{text!r} is not a view. Use change or growth (in percent), with a number of periods as in "
            "growth4; annual, quarterly or monthly, with -sum or -last if not the mean; or annual:growth."
        )
    view: dict[str, Any] = {}
    if match["aggregate"]:
        view |= {"aggregate": match["aggregate"], "how": match["how"] or "mean"}
    if match["kind"]:
        view |= {"change": int(match["periods"] or 1), "percent": match["kind"] == "growth"}
    return view


def _target(text: str, names: list[str]) -> tuple[str, dict[str, Any], str | None]:
    """The series, view and date of NAME[:VIEW][@DATE]. A name may itself hold either mark."""
    starts = [name for name in names if re.match(f"{re.escape(name)}($|[:@])", text)]
    name = max(starts, key=len) if starts else re.split("[:@]", text)[0]
    view, _, date = text[len(name) :].partition("@")
    return name, read_view(view[1:]) if view and starts else {}, date or None


def _value(text: str, whole: str) -> dict[str, float]:
    if ".." in text:
        parts = dict(zip(("above", "below"), text.split("..", 1), strict=True))
        parts = {side: end for side, end in parts.items() if end.strip()}
    else:
        parts = dict(zip(("value", "sd"), re.split(r"\+/?-|±", text, maxsplit=1), strict=False))
    try:
        return {name: float(part) for name, part in parts.items()}
    except ValueError:
        raise ValueError(
            f"--given {whole} has no value. Give a number, with any sd as in 4+-0.5, or a range such as 3..5."
        ) from None
