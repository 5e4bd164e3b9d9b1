"""Files as people have them, to a checked, dated table."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pandas as pd

from deepvar_pyro.data.names import listing
from deepvar_pyro.data.reading.choosing import choose_series, name_by_file
from deepvar_pyro.data.reading.frequencies import choose_rows, trim_empty, unfold_calendar
from deepvar_pyro.data.reading.joining import join_frames
from deepvar_pyro.data.reading.options import Log, Options
from deepvar_pyro.data.reading.series import RawSeries
from deepvar_pyro.data.reading.sheet import Sheet, read_sheet
from deepvar_pyro.data.reading.source import Source, load_grid, source_name
from deepvar_pyro.data.reading.values import sheet_frames
from deepvar_pyro.data.table import as_table
from deepvar_pyro.errors import DataError, DataWarning


def read_series(
    source: Source | Sequence[Source],
    *,
    columns: str | Sequence[str] | None = None,
    date_column: str | None = None,
    date_format: str | None = None,
    frequency: str | None = None,
    aggregate: str | None = None,
    fill_gaps: bool = False,
    missing: str | float | Sequence[str | float] = (),
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read time series from delimited text, a workbook or Parquet into a DataFrame of floats.

    The index is a PeriodIndex for years, quarters and months, a DatetimeIndex for finer dates, and a
    RangeIndex for none. What is truly ambiguous raises a DataError that names the option to settle it.

    Args:
        source: A path, "-" for standard input, a file object, or several of these to join on their dates.
        columns: The series to keep, in order, whatever their case. By default, all.
        date_column: The column of dates, or "none" to number the rows.
        date_format: "dmy", "mdy", "ymd", or a pattern such as "%d.%m.%Y".
        frequency: "annual", "half-yearly", "quarterly", "monthly", "weekly" or "daily": the rows to keep
            from a file that has several frequencies, or the frequency to aggregate to.
        aggregate: "mean", "sum", "first" or "last": how values are brought to a lower frequency.
        fill_gaps: Treat skipped dates as missing values, instead of refusing them.
        missing: More marks for a missing value, such as -99.99.
        decimal: The decimal mark, "." or ",".
        separator: One character, "tab" or "space".
        encoding: The encoding of text that is not UTF-8 and has no byte-order mark.
        sheet: The name of a workbook's sheet, or its number from 1.
    """
    keywords = {name: value for name, value in locals().items() if name != "source"}
    return read_with_notes(source, **keywords).table


@dataclass(frozen=True)
class Reading:
    table: pd.DataFrame
    notes: list[str]  # what was understood, and what was skipped


def read_with_notes(source: Source | Sequence[Source], **keywords: Any) -> Reading:
    """`read_series`, with an account of what it did."""
    options, log = _options(keywords), Log()
    single = isinstance(source, str | os.PathLike) or hasattr(source, "read")
    sources: list[Any] = [source] if single or isinstance(source, bytes | pd.DataFrame) else list(source)  # type: ignore[arg-type]
    if not sources or not all(isinstance(one, str | os.PathLike) or hasattr(one, "read") for one in sources):
        raise DataError("read_series takes a path, a file object, or a list of them")
    names, several = [source_name(one) for one in sources], len(sources) > 1
    sheets = []
    for name, one in zip(names, sources, strict=True):
        with _about(name, log, several) as own:
            sheets.append(read_sheet(load_grid(one, options, own), options, own))
    name_by_file(sheets, names, log)
    chosen = choose_series([series for sheet in sheets for series in sheet.series], options.columns)
    frames = []
    for name, sheet in zip(names, sheets, strict=True):
        with _about(name, log, several) as own:
            frames += _frames(sheet, chosen, options, own)
    table = _finish(join_frames(frames, options, log), chosen, options, log)
    for doubt in log.doubts:
        warnings.warn(doubt, DataWarning, stacklevel=3)
    return Reading(table, log.notes)


def _options(keywords: dict[str, Any]) -> Options:
    def texts(value: Any) -> list[str]:
        return [str(one) for one in ([value] if isinstance(value, str | int | float) else value)]

    given = {name: value for name, value in keywords.items() if value is not None}
    convert: dict[str, Any] = {
        "columns": texts,
        "missing": lambda value: tuple(texts(value)),
        "fill_gaps": bool,
    }
    return Options(**{name: convert.get(name, str)(value) for name, value in given.items()})


@contextmanager
def _about(name: str, log: Log, several: bool) -> Iterator[Log]:
    """Say which file an error is about, and a note too if there are several."""
    own, prefix = Log(), f"{name}: " if several else ""
    try:
        yield own
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    log.notes += [prefix + note for note in dict.fromkeys(own.notes)]
    log.doubts += [prefix + doubt for doubt in own.doubts]


def _frames(sheet: Sheet, chosen: list[RawSeries], options: Options, log: Log) -> list[pd.DataFrame]:
    wanted = set(map(id, chosen))
    own = [series for series in sheet.series if id(series) in wanted]
    if not own:
        return []
    frames = choose_rows(sheet_frames(sheet, own, options, log), options)
    if sheet.grid.header_rows is not None:  # tables that run across have a column for every year there is
        frames = [trim_empty(frame) for frame in frames]
    return [unfold_calendar(frame, options, log) for frame in frames]


def _finish(table: pd.DataFrame, chosen: list[RawSeries], options: Options, log: Log) -> pd.DataFrame:
    names = [series.name for series in chosen]
    if set(table.columns) <= set(names):
        table = table.reindex(columns=names)
    empty = table.columns[table.isna().all()]
    if len(empty) == table.shape[1] or (len(empty) and options.columns):
        raise DataError(f"there are no values for {listing(empty)}")
    if len(empty):
        log.doubts.append(f"{listing(empty)}: no values, so left out")
    table = table.drop(columns=empty)
    table.attrs["transform_codes"] = {series.name: series.code for series in chosen if series.code}
    return as_table(table)
