"""The series of several files, told apart and picked by name."""

from collections import Counter
from pathlib import Path

from deepvar_pyro.data.names import find_name, fold, listing, quote
from deepvar_pyro.data.reading.header import unique_names
from deepvar_pyro.data.reading.options import Log
from deepvar_pyro.data.reading.series import RawSeries
from deepvar_pyro.data.reading.sheet import Sheet
from deepvar_pyro.errors import DataError


def name_by_file(sheets: list[Sheet], names: list[str], log: Log) -> None:
    """Where files share a name, such as Close, the file's own name goes before it."""
    counts = Counter(series.name for sheet in sheets for series in sheet.series)
    for sheet, name in zip(sheets, names, strict=True):
        stem = Path(name).stem
        for series in sheet.series:
            series.aliases = [*series.aliases, series.name, f"{stem} {series.name}"]
            if counts[series.name] > 1:
                series.name = stem if len(sheet.series) == 1 else f"{stem} {series.name}"
    everything = [series for sheet in sheets for series in sheet.series]
    for series, name in zip(
        everything, unique_names([series.name for series in everything], log), strict=True
    ):
        series.name = name


def choose_series(series: list[RawSeries], wanted: list[str] | None) -> list[RawSeries]:
    """A series asked for by another of its labels takes that label as its name."""
    if wanted is None:
        return series
    names = [one.name for one in series]
    folded = set(map(fold, names))
    chosen: dict[int, RawSeries] = {}
    for name in wanted:
        found = {} if fold(name) in folded else _by_alias(series, name)
        if len(found) > 1:
            raise DataError(
                f"{quote(name)} fits more than one series: choose among {listing(names[at] for at in found)}"
            )
        at = next(iter(found)) if found else find_name(name, names)
        if at in chosen:
            raise DataError(f"the series {quote(names[at])} is asked for twice")
        chosen[at] = series[at]
        series[at].name = found.get(at, names[at])
    return list(chosen.values())


def _by_alias(series: list[RawSeries], name: str) -> dict[int, str]:
    return {at: alias for at, one in enumerate(series) for alias in one.aliases if fold(alias) == fold(name)}
