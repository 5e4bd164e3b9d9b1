"""The flags that state a scenario: its conditions, its judgements and the shocks that deliver them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

from deepvar_pyro.cli.identification_options import IdentificationOptions
from deepvar_pyro.cli.source import Source
from deepvar_pyro.data.names import split_names
from deepvar_pyro.errors import DataError

if TYPE_CHECKING:
    from deepvar_pyro.api.assumptions import Condition, Judgement
    from deepvar_pyro.api.base import Fit
    from deepvar_pyro.api.views import View

GIVEN_HELP = (
    "What to assume, such as rate=4, rate@2027Q1=4+-0.5, rate@2027=3..5 or cpi:annual:growth@2027=2; "
    "or a file of values, or a saved scenario. May be repeated."
)
JUDGE_HELP = (
    "Move a median and keep the fan's width: to a value, as in cpi:growth4@2026Q4=2.5, or by one, "
    "with += or -=. May be repeated."
)


@dataclass(frozen=True, kw_only=True)
class ScenarioOptions:
    """The flags of `forecast` and `report` that say what to assume."""

    given: Annotated[list[str] | None, Option(metavar="FILE|VIEW[@DATE]=VALUE", help=GIVEN_HELP)] = None
    judge: Annotated[list[str] | None, Option(metavar="VIEW[@DATE]=VALUE", help=JUDGE_HELP)] = None
    shocks: Annotated[
        str | None, Option(metavar="A,B", help="The only shocks that may deliver these. [default: all]")
    ] = None
    identifying: IdentificationOptions

    @property
    def files(self) -> list[str]:
        """Whatever may name a file that no output should replace."""
        return [*(self.given or []), *filter(None, [self.identifying.instrument])]

    def read(self, source: Source) -> "TypedScenario":
        """All that can be read and refused without waiting for the fit."""
        if self.shocks is not None and not (self.given or self.judge):
            raise ValueError("--shocks names the shocks that deliver a scenario. State it with --given.")
        if self.shocks is None and self.identifying != IdentificationOptions():
            raise ValueError("Identifying the shocks matters only to a structural scenario. Add --shocks.")
        from_files = []
        stated = []
        for text in self.given or []:
            if Path(text).is_file() or "=" not in text:
                from_files.append(_from_file(text, source))
            else:
                stated.append(_condition(text))
        stated += map(_judgement, self.judge or [])
        structural = {}
        if self.shocks is not None:
            structural = {
                "shocks": split_names(self.shocks),
                "identification": self.identifying.build(source.side_file),
            }
        return TypedScenario(from_files, stated, structural)


class Stated(NamedTuple):
    """One --given or --judge."""

    target: str  # VIEW[@DATE]
    numbers: dict[str, Any]
    is_judgement: bool


@dataclass(frozen=True)
class TypedScenario:
    """A scenario as typed. Only the fit can tell where a series' name ends."""

    from_files: list[object]
    stated: list[Stated]
    structural: dict[str, Any]

    def keywords(self, fit: "Fit", horizon: int, views: Mapping[str, str]) -> dict[str, Any]:
        """The arguments of `fit.forecast`; none without a scenario. The names of `views` may be used."""
        from deepvar_pyro.api.assumptions import Condition
        from deepvar_pyro.api.view_text import parse_views, usable_names
        from deepvar_pyro.data.calendar import future_index, locate_span

        if not self.stated and not self.from_files:
            return {}
        times = future_index(fit.data.index, horizon)
        series = fit._timeline(times, levels=True).scope
        shown = usable_names(parse_views(views, series), series)
        assumed = []
        cells: dict[tuple[str, object], Condition] = {}
        # A later value replaces an earlier one, as in --given rate=4 --given rate@2027Q1=3.
        for stated in self.stated:
            each = _assumption(stated, series, shown)
            by_row = each.series in series and series[each.series].span == 1
            if not by_row or each != Condition(each.series, each.value or 0, each.at):
                assumed.append(each)
                continue
            try:
                periods = times if each.at is None else times[locate_span(times, each.at)]
            except DataError:
                periods = [each.at]  # the forecast refuses it, by series and date
            cells |= {(each.series, time): replace(each, at=time) for time in periods}
        return {"given": [*self.from_files, *cells.values(), *assumed], "progress": True, **self.structural}


def _assumption(
    stated: Stated, series: Mapping[str, "View"], shown: Mapping[str, "View"]
) -> "Condition | Judgement":
    """A series, with any aggregate and change, is in the forecast's units; other views in the data's."""
    from deepvar_pyro.api.assumptions import Condition, Judgement
    from deepvar_pyro.api.view_text import read_view
    from deepvar_pyro.api.views import Aggregate, Change, SeriesView

    # Copies tell a series that was typed from one that a view's name led to.
    own = {name: replace(each) for name, each in series.items()}
    view, rest = read_view(stated.target, {**own, **shown})
    at = rest.removeprefix("@").strip() or None
    text = f"({view})" if isinstance(view, SeriesView) else str(view)
    words: dict[str, Any] = {}
    if isinstance(view, Change) and view.kind == "change" and not stated.is_judgement:
        words["change"], view = view.periods, view.of
    if isinstance(view, Aggregate) and not stated.is_judgement:
        words["aggregate"], words["how"], view = view.frequency, view.how, view.of
    if isinstance(view, SeriesView) and view is own[view.name]:
        text = view.name
    else:
        words = {}
    return (Judgement if stated.is_judgement else Condition)(text, at=at, **words, **stated.numbers)


def _from_file(name: str, source: Source) -> object:
    """A table of values, or the assumptions of a saved scenario."""
    from deepvar_pyro.api.forecast import load_forecast
    from deepvar_pyro.api.state import is_netcdf

    if not (Path(name).is_file() and is_netcdf(Path(name))):
        return source.side_file(name)
    if (assumptions := load_forecast(name).assumptions) is None:
        raise ValueError(f"The forecast in {name} assumes nothing. Leave it out.")
    return assumptions


def _condition(text: str) -> Stated:
    target, _, value = text.rpartition("=")
    if ".." in value:
        parts = dict(zip(("above", "below"), value.split("..", 1), strict=True))
        parts = {side: end for side, end in parts.items() if end.strip()}
    else:
        parts = dict(zip(("value", "sd"), re.split(r"\+/?-|±", value, maxsplit=1), strict=False))
    try:
        return Stated(target, {name: float(part) for name, part in parts.items()}, False)
    except ValueError:
        raise ValueError(
            f"--given {text} has no value. Give a number, with any sd as in 4+-0.5, or a range such as 3..5."
        ) from None


def _judgement(text: str) -> Stated:
    target, equals, value = text.rpartition("=")
    try:
        number = float(value if equals else "")
    except ValueError:
        raise ValueError(
            f"--judge {text} has no value. Give the median, as in rate@2027Q1=4, or its move, as in "
            "rate@2027Q1+=0.5."
        ) from None
    if target.endswith(("+", "-")):
        return Stated(target[:-1], {"by": number if target[-1] == "+" else -number}, True)
    return Stated(target, {"value": number}, True)
