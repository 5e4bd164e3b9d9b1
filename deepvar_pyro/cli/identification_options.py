"""The flags that say how shocks are told apart."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from deepvar_pyro.cli.model_options import split_pairs
from deepvar_pyro.data.names import split_names

if TYPE_CHECKING:
    import pandas as pd

    from deepvar_pyro.analysis.impact import Identification
    from deepvar_pyro.analysis.narrative import Narrative

    Reader = Callable[[str, Sequence[str] | None], pd.DataFrame]


@dataclass(frozen=True)
class IdentificationOptions:
    """The flags of every identification, of which one may be used."""

    identification: Annotated[
        str | None, Option(metavar="NAME", help="cholesky (the default), generalised, long-run or reduced.")
    ] = None
    order: Annotated[
        str | None, Option(metavar="A,B", help="The series' order, for cholesky and long-run.")
    ] = None
    sign: Annotated[
        list[str] | None,
        Option(metavar="SHOCK:A=+,B=-,C=0", help="Identify a shock by signs and zeros. May be repeated."),
    ] = None
    sign_horizon: Annotated[int | None, Option(help="The last horizon at which signs hold. [default: 0]")] = (
        None
    )
    sign_tries: Annotated[int | None, Option(help="Rotations to try for each draw. [default: 2000]")] = None
    narrative: Annotated[
        list[str] | None,
        Option(
            metavar="SHOCK:date=D,sign=+",
            help="What a shock of --sign did at a date. Add series=A where it moved A most, and perhaps "
            "contribution=overwhelming, least or negligible. May be repeated.",
        ),
    ] = None
    instrument: Annotated[
        str | None, Option(metavar="FILE", help="Identify a shock by the instrument in this file.")
    ] = None
    instrument_column: Annotated[
        str | None, Option(metavar="NAME", help="The instrument, if its file has several series.")
    ] = None
    instrument_for: Annotated[
        str | None, Option(metavar="SERIES", help="The series that the instrumented shock raises.")
    ] = None
    min_strength: Annotated[
        float | None, Option(help="Refuse an instrument with a lower first-stage F. [default: 10]")
    ] = None

    def build(self, read: "Reader") -> "Identification":
        """The identification that the flags describe; `read` opens an instrument's file."""
        families = {
            "--identification or --order": (self.identification, self.order),
            "--sign": (self.sign or None, self.sign_horizon, self.sign_tries, self.narrative or None),
            "--instrument": (self.instrument, self.instrument_column, self.instrument_for, self.min_strength),
        }
        used = [name for name, flags in families.items() if any(flag is not None for flag in flags)]
        if len(used) > 1:
            raise ValueError(
                f"Identify the shocks in one way: the options of {used[0]} and {used[1]} conflict."
            )
        if used == ["--sign"]:
            return self._by_signs()
        return self._by_instrument(read) if used == ["--instrument"] else self._by_name()

    def _by_name(self) -> "Identification":
        from deepvar_pyro.analysis.identification import Cholesky, LongRun, as_identification

        chosen = as_identification(self.identification or "cholesky")
        if self.order is None:
            return chosen
        if not isinstance(chosen, Cholesky | LongRun):
            raise ValueError(f"--order applies to cholesky and long-run, not to {self.identification}.")
        return type(chosen)(split_names(self.order))

    def _by_signs(self) -> "Identification":
        from deepvar_pyro.analysis.identification import SignRestrictions

        if self.narrative and not self.sign:
            raise ValueError("--narrative speaks of a shock that --sign defines. Give its signs too.")
        signs: dict[str, dict[str, str]] = {}
        for text in self.sign or [""]:
            shock, colon, pairs = text.partition(":")
            if not colon or not shock.strip():
                raise ValueError(
                    f"--sign takes a shock and its signs, as in demand:gdp=+,rate=0, not {text!r}."
                )
            signs.setdefault(shock.strip(), {}).update(split_pairs(pairs, "--sign"))
        narrative = [_narrative(text) for text in self.narrative or ()]
        return SignRestrictions(
            signs, narrative=narrative, **_given(horizon=self.sign_horizon, tries=self.sign_tries)
        )

    def _by_instrument(self, read: "Reader") -> "Identification":
        from deepvar_pyro.analysis.identification import Instrument

        if not self.instrument or not self.instrument_for:
            raise ValueError("An instrument needs both --instrument FILE and --instrument-for SERIES.")
        values = read(self.instrument, [self.instrument_column] if self.instrument_column else None)
        if values.shape[1] > 1:
            raise ValueError(f"{self.instrument} has several series. Choose one with --instrument-column.")
        return Instrument(values, self.instrument_for, **_given(min_strength=self.min_strength))


def _narrative(text: str) -> "Narrative":
    from deepvar_pyro.analysis.narrative import Narrative

    shock, _, pairs = text.partition(":")
    options = split_pairs(pairs, "--narrative") if "=" in pairs else {}
    if "date" not in options or set(options) - {"date", "sign", "series", "contribution"}:
        raise ValueError(
            "--narrative takes a shock, its date, and its sign or a series or both, as in "
            f"policy:date=1979-10,sign=+,series=rate,contribution=overwhelming, not {text!r}."
        )
    return Narrative(shock.strip(), **options)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
