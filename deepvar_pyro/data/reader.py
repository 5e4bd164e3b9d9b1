"""Files as people have them, to a checked, dated table."""

import io
import os
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.data.frequency import unit_of
from deepvar_pyro.data.names import find_name, fold, listing, option, quote
from deepvar_pyro.data.reading.aggregation import trim_empty
from deepvar_pyro.data.reading.audit import audit
from deepvar_pyro.data.reading.grid import key_columns
from deepvar_pyro.data.reading.header import unique_names
from deepvar_pyro.data.reading.joining import choose_rows, join_frames, unfold_calendar
from deepvar_pyro.data.reading.options import FREQUENCIES, NAMES, UNITS, Log, Options
from deepvar_pyro.data.reading.series import RawSeries
from deepvar_pyro.data.reading.sheet import Sheet, read_sheets
from deepvar_pyro.data.reading.source import Source, load_grid, source_name
from deepvar_pyro.data.reading.values import sheet_frames
from deepvar_pyro.data.table import as_table
from deepvar_pyro.errors import DataError, DataWarning

# Those that describe one file, and may not fit another that is read beside it.
_LAYOUT_OPTIONS = ("sheet", "table", "date_column", "date_format", "separator", "encoding", "decimal")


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
    table: int | str | None = None,
    zero: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Read time series from delimited text, a workbook, Parquet or a Stata file.

    What is truly ambiguous raises a `DataError` that names the option to settle it, and a guess that could
    be wrong raises a `DataWarning`.

    Parameters
    ----------
    source : path, file object, or a list of them
        "-" is standard input. Several files are joined on their dates.
    columns : str or list of str, optional
        The series to keep, in order, by any of their labels and whatever their case. By default, all.
    date_column : str, optional
        The column of dates, or "none" to number the rows.
    date_format : str, optional
        "dmy", "mdy", "ymd", a pattern such as "%d.%m.%Y", or Stata's "%th", "%tq", "%tm" or "%td".
    frequency : str, optional
        "annual", "half-yearly", "quarterly", "monthly", "weekly" or "daily": the rows to keep from a file
        that has several frequencies, or the frequency to aggregate to.
    aggregate : str, optional
        "mean", "sum", "first" or "last": how values are brought to a lower frequency. "none" keeps the
        finest rows, with each value of a slower series in the last row of its period.
    fill_gaps : bool, default False
        Treat skipped dates as missing values, instead of refusing them.
    missing : str, float or a list of them, optional
        More marks for a missing value, such as -99.99.
    decimal : str, optional
        The decimal mark, "." or ",".
    separator : str, optional
        One character, "tab" or "space".
    encoding : str, optional
        The encoding of text that is not UTF-8 and has no byte-order mark.
    sheet : str, optional
        The name of a workbook's sheet, or its number from 1.
    table : int or str, optional
        Among tables that stand one below another: its number from 1, or words of its title.
    zero : str or list of str, optional
        Marks that stand for 0, such as "-".

    Returns
    -------
    pandas.DataFrame
        A column of floats for each series. The index is a PeriodIndex for years, quarters and months, a
        DatetimeIndex for finer dates, and a RangeIndex for none. ``attrs["notes"]`` lists what the reader
        did to the data, such as taking empty weekdays as holidays.

    Examples
    --------
    >>> import io
    >>> dv.read_series(io.StringIO("Quartal;BIP\\n2023 Q4;1,5\\n2024 Q1;-0,25"))["BIP"].to_dict()
    {Period('2023Q4', 'Q-DEC'): 1.5, Period('2024Q1', 'Q-DEC'): -0.25}
    """
    keywords = {name: value for name, value in locals().items() if name != "source"}
    return read_with_notes(source, **keywords).table


@dataclass(frozen=True)
class Reading:
    table: pd.DataFrame
    notes: list[str]  # what was understood, and what was skipped


def read_with_notes(source: Source | Sequence[Source], **keywords: Any) -> Reading:
    """`read_series`, with an account of what it did."""
    single = isinstance(source, str | os.PathLike) or hasattr(source, "read")
    sources: list[Any] = [source] if single or isinstance(source, bytes | pd.DataFrame) else list(source)  # type: ignore[arg-type]
    if not sources or not all(isinstance(one, str | os.PathLike) or hasattr(one, "read") for one in sources):
        raise DataError("read_series takes a path, a file object, or a list of them")
    log = Log()
    return _reported(_read(sources, _options(keywords), log), log)


def read_side_files(paths: Sequence[str | os.PathLike[str]], index: pd.Index, **keywords: Any) -> Reading:
    """Files that go with a fit on `index`: new rows, future regressors, conditions or an instrument.

    They are read at the fit's frequency, with the options of the main file. Where they are laid out
    otherwise, so that some of those options fail, they are read without these.
    """
    options = replace(_options(keywords), dates_optional=True)
    dated = isinstance(index, pd.PeriodIndex | pd.DatetimeIndex)
    if dated and unit_of(index) in FREQUENCIES:
        options = replace(options, frequency=FREQUENCIES[unit_of(index)])
    given = [name for name in _LAYOUT_OPTIONS if vars(options)[name] is not None]
    names = [os.fspath(path) for path in paths]
    errors = []
    # Standard input can be read only once.
    for count in range(1 if "-" in names else len(given) + 1):
        for dropped in combinations(given, count):
            log = Log(
                changes=[
                    f"{option(name)} does not fit {listing(names)}, and was left out" for name in dropped
                ]
            )
            try:
                return _reported(_read(list(paths), replace(options, **dict.fromkeys(dropped)), log), log)  # type: ignore[arg-type]
            except DataError as error:
                errors.append(error)
    raise errors[0]


def split_tables(
    source: Source | pd.DataFrame, keys: Sequence[Sequence[str]], **keywords: Any
) -> dict[tuple[str, ...], pd.DataFrame] | None:
    """Read a file that repeats its dates for each label of some key columns, such as data vintages.

    Each key lists the names that its column may have. The result has a table for each combination of labels,
    from its first value to its last, or is None if a key is absent. `keywords` are those of `read_series`.
    """
    if isinstance(source, pd.DataFrame):
        if key_columns([*source.index.names, *source.columns], keys) is None:
            return None
        source = io.StringIO(
            source.to_csv(index=any(source.index.names) or source.index.dtype.kind not in "iu")
        )
    options, log, name = replace(_options(keywords), partial=True), Log(), source_name(source)
    with _about(name, log, False) as own:
        if (found := load_grid(source, options, own).without_keys(keys)) is None:
            return None
        grid, labels = found
        sheet = read_sheets(grid, options, own)[0]
    groups = list(dict.fromkeys(labels[row] for row in sheet.body))
    numbers = {group: number for number, group in enumerate(groups)}
    group_of = np.array([numbers[labels[row]] for row in sheet.body])
    # Read as one wide table, with a column for each group and series, so that all share one calendar.
    parts: dict[tuple[str, ...], dict[str, RawSeries]] = {group: {} for group in groups}
    for series in _choose_series([sheet], replace(options, partial=False), log):
        for group, number in numbers.items():
            inside = np.flatnonzero(group_of[series.rows] == number)
            cells = [series.cells[at] for at in inside]
            parts[group][series.name] = RawSeries(
                " ".join([*group, series.name]), [], cells, series.rows[inside]
            )
    sheet.series = [part for own_parts in parts.values() for part in own_parts.values()]
    wide = _reported(_joined([(name, sheet)], sheet.series, options, log, several=False), log).table
    return {
        group: trim_empty(wide[[part.name for part in own_parts.values()]].set_axis(list(own_parts), axis=1))
        for group, own_parts in parts.items()
    }


def _read(sources: list[Source], options: Options, log: Log) -> pd.DataFrame:
    sheets: list[tuple[str, Sheet]] = []
    for source in sources:
        name = source_name(source)
        with _about(name, log, len(sources) > 1) as own:
            sheets += [(name, sheet) for sheet in read_sheets(load_grid(source, options, own), options, own)]
    _name_by_file(sheets, len(sources) > 1, log)
    chosen = _choose_series([sheet for _, sheet in sheets], options, log)
    return _joined(sheets, chosen, options, log, several=len(sources) > 1)


def _joined(
    sheets: list[tuple[str, Sheet]], chosen: list[RawSeries], options: Options, log: Log, *, several: bool
) -> pd.DataFrame:
    frames = []
    for name, sheet in sheets:
        with _about(name, log, several) as own:
            frames += _frames(sheet, chosen, options, own)
    table = _finish(join_frames(frames, options, log), chosen, options, log)
    audit(table, frames, {series.name: len(series.cells) for series in chosen}, options, log)
    return table


def _reported(table: pd.DataFrame, log: Log) -> Reading:
    for doubt in dict.fromkeys(log.doubts):
        warnings.warn(doubt, DataWarning, stacklevel=4)
    table.attrs["notes"] = list(dict.fromkeys(log.changes))
    return Reading(table, list(dict.fromkeys(log.notes + log.changes)))


def _options(keywords: dict[str, Any]) -> Options:
    def texts(value: Any) -> list[str]:
        return [str(one) for one in ([value] if isinstance(value, str | int | float) else value)]

    given = {name: value for name, value in keywords.items() if value is not None}
    convert: dict[str, Any] = {
        "columns": texts,
        "missing": lambda value: tuple(texts(value)),
        "zero": lambda value: tuple(texts(value)),
        "fill_gaps": bool,
        "partial": bool,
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
    log.notes += [prefix + note for note in own.notes]
    log.changes += [prefix + change for change in own.changes]
    log.doubts += [prefix + doubt for doubt in own.doubts]


def _frames(sheet: Sheet, chosen: list[RawSeries], options: Options, log: Log) -> list[pd.DataFrame]:
    wanted = set(map(id, chosen))
    own = [series for series in sheet.series if id(series) in wanted]
    if not own:
        return []
    frames = choose_rows(sheet_frames(sheet, own, options, log), options)
    if sheet.grid.titles is not None:  # tables that run across have a column for every year there is
        frames = [trim_empty(frame) for frame in frames]
    return [unfold_calendar(frame, options, log) for frame in frames]


def _finish(table: pd.DataFrame, chosen: list[RawSeries], options: Options, log: Log) -> pd.DataFrame:
    names = [series.name for series in chosen]
    if set(table.columns) <= set(names):
        table = table.reindex(columns=names)
    empty = table.columns[table.isna().all()]
    if options.partial and len(empty) < table.shape[1]:
        empty = empty[:0]
    if len(empty) == table.shape[1] or (len(empty) and options.columns):
        raise DataError(f"there are no values for {listing(empty)}")
    if len(empty):
        log.doubts.append(f"{listing(empty)}: no values, so left out")
    table = table.drop(columns=empty)
    table.attrs["transform_codes"] = {series.name: series.code for series in chosen if series.code}
    return as_table(table)


def _name_by_file(sheets: list[tuple[str, Sheet]], several: bool, log: Log) -> None:
    """Where files or blocks share a name, such as Close, the file's or the block's name goes before it."""
    everything = [series for _, sheet in sheets for series in sheet.series]
    counts = Counter(series.name for series in everything)
    for file, sheet in sheets:
        stem = sheet.title or Path(file).stem
        for series in sheet.series:
            series.aliases = [*series.aliases, series.name, f"{stem} {series.name}"]
            if counts[series.name] > 1 and (several or sheet.title):
                series.name = stem if len(sheet.series) == 1 else f"{stem} {series.name}"
    names = unique_names([series.name for series in everything], log)
    for series, name in zip(everything, names, strict=True):
        series.name = name


def _choose_series(sheets: list[Sheet], options: Options, log: Log) -> list[RawSeries]:
    """Pick the series that `columns` names. One that is asked for by another label takes it as its name."""
    series = [one for sheet in sheets for one in sheet.series]
    if options.columns is None:
        return series
    names = [one.name for one in series]
    homes = [sheet for sheet in sheets for _ in sheet.series]
    folded = set(map(fold, names))
    wanted = options.columns
    if options.partial:
        wanted = [name for name in wanted if fold(name) in folded or _by_alias(series, name)] or wanted
    chosen: dict[int, RawSeries] = {}
    for name in wanted:
        found = {} if fold(name) in folded else _by_alias(series, name)
        if len(found) > 1:
            at = _fastest({at: homes[at] for at in found})
            if at is None:
                choices = listing(names[at] for at in found)
                raise DataError(f"{quote(name)} fits more than one series: choose among {choices}")
            log.changes.append(
                f"{quote(name)} comes at several frequencies, and the {NAMES[homes[at].unit]} one was taken: "
                f"for another, ask for {listing(names[other] for other in found if other != at)}"
            )
        else:
            codes = (alias for one in series for alias in one.aliases if " " not in alias)  # to suggest
            at = next(iter(found)) if found else find_name(name, names, also=codes)
        if at in chosen:
            raise DataError(f"the series {quote(names[at])} is asked for twice")
        chosen[at] = series[at]
        series[at].name = found.get(at, names[at])
    return list(chosen.values())


def _fastest(homes: dict[int, Sheet]) -> int | None:
    """The one series whose sheet has a higher frequency than all the others', if there is one."""
    if any(sheet.dates is None for sheet in homes.values()):
        return None
    *_, second, first = sorted(homes, key=lambda at: UNITS.index(homes[at].unit))
    return first if homes[first].unit != homes[second].unit else None


def _by_alias(series: list[RawSeries], name: str) -> dict[int, str]:
    return {at: alias for at, one in enumerate(series) for alias in one.aliases if fold(alias) == fold(name)}
