"""The dates of a table's rows, and the columns that only date or number them."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from deepvar_pyro.data.dates.columns import DateColumns, find_date_columns, is_part, role, sample, with_parts
from deepvar_pyro.data.dates.fields import Dates, compose
from deepvar_pyro.data.dates.patterns import is_date
from deepvar_pyro.data.dates.readings import read_dates
from deepvar_pyro.data.names import find_name, fold, listing, option, quote
from deepvar_pyro.data.reading.counters import as_counts, row_numbers
from deepvar_pyro.data.reading.grid import TEXT, Grid, kind
from deepvar_pyro.data.reading.numbers import is_missing, is_number, parse_column
from deepvar_pyro.data.reading.options import Log, Options
from deepvar_pyro.errors import DataError


@dataclass(frozen=True)
class Dating:
    kept: np.ndarray  # the positions in the body of the rows to read
    dates: Dates | None  # of the kept rows
    numbers: np.ndarray | None  # their order, if there are no dates
    columns: list[int]  # those that are not series
    cells: list[str]  # the kept rows' dates as written


def date_rows(
    grid: Grid, body: list[int], labels: list[str], columns: list[list[str]], options: Options, log: Log
) -> Dating:
    filled = [at for at, cells in enumerate(columns) if any(cells)]
    found = _find(labels, columns, filled, options)
    counter = row_numbers(filled, found, labels, columns, options)
    spent = [] if counter is None else filled[:1]
    if spent:
        log.notes.append("the first column numbers the rows, and is not a series")
    if found is None:
        if not options.undated:
            _refuse_unread_dates(grid, body, labels, columns, [at for at in filled if at not in spent], log)
        dates = None if options.undated else _from_marker(grid, body)
        return Dating(np.arange(len(body)), dates, None if options.undated else counter, spent, [])
    kept = _dated_rows(grid, body, found, log)
    cells = [found.cells[row] for row in kept]
    spent += found.columns
    if options.undated:
        return Dating(kept, None, _order_of(cells, options), spent, [])
    dates = read_dates(cells, options.date_format, lambda row: grid.place(body[kept[row]]))
    source = listing(labels[at] or f"column {at + 1}" for at in found.columns)
    log.notes.append(f"the dates are in {source}" + (f", read as {dates.how}" if dates.how else ""))
    if (
        dates.how
        and is_number(cells[0])
        and not options.date_column
        and role(labels[found.columns[0]]) is None
    ):
        log.doubts.append(
            f"{source} was read as {dates.how}; if it is a series, say {option('date_column', 'none')}"
        )
    if again := [
        at
        for at in filled
        if at not in spent and _repeats_dates(labels[at], columns[at], kept, dates, options)
    ]:
        log.notes.append(
            f"skipped {listing(labels[at] or f'column {at + 1}' for at in again)}: more of the date"
        )
    return Dating(kept, dates, None, spent + again, cells)


def _find(
    labels: list[str], columns: list[list[str]], filled: list[int], options: Options
) -> DateColumns | None:
    roles = [role(label) for label in labels]
    if options.undated:
        return find_date_columns(labels, columns)
    if options.date_column is not None:
        by_number = options.date_column not in labels and options.date_column in map(
            str, range(1, len(labels) + 1)
        )
        at = int(options.date_column) - 1 if by_number else find_name(options.date_column, labels, "column")
        return with_parts(at, roles, columns)
    numeric = [at for at in filled[:8] if any(map(is_number, sample(columns[at], 10)))]
    guess = numeric[:2] if numeric and as_counts(columns[numeric[0]]) is not None else numeric[:1]
    found = find_date_columns(labels, columns, guess if len(filled) > 1 else [])
    if found is None and "%" in (options.date_format or ""):
        return with_parts(next((at for at in filled if roles[at]), filled[0]), roles, columns)
    return found


def _refuse_unread_dates(
    grid: Grid, body: list[int], labels: list[str], columns: list[list[str]], filled: list[int], log: Log
) -> None:
    """Without its dates a table might be upside down or full of holes, so do not pass over them quietly."""
    for at in filled:
        shown = [cell for cell in sample(columns[at]) if not is_missing(cell)]
        worded = len(set(shown)) > 1 and not any(map(is_number, shown))
        if shown and (fold(labels[at]) in ("date", "year") or (worded and role(labels[at]))):
            raise DataError(
                f"{quote(shown[0])} in the column {quote(labels[at])} is not a date that can be "
                f"read: say how they "
                f"are written with {option('date_format')}, "
                f"or number the rows with {option('date_column', 'none')}"
            )
        if worded and at == filled[0] and all(kind(cell) == TEXT for cell in shown):
            log.doubts.append(
                f"labels such as {quote(shown[0])} were not read as dates, so the rows are numbered"
            )


def _from_marker(grid: Grid, body: list[int]) -> Dates | None:
    """JMulTi files state only their first date, as <1960 Q1>."""
    for cells in grid.rows[: body[0]]:
        if match := re.fullmatch(r"(?i)< ?([12]\d{3}) ?(?:([qm])(\d\d?))? ?>", " ".join(cells).strip()):
            name, per_year = {"q": ("quarter", 4), "m": ("month", 12), "": ("year", 1)}[
                (match[2] or "").lower()
            ]
            years, parts = np.divmod(int(match[3] or 1) - 1 + np.arange(len(body)), per_year)
            dates = compose({name: parts + 1, "year": int(match[1]) + years})
            return None if np.isnat(dates.starts).any() else dates
    return None


def _dated_rows(grid: Grid, body: list[int], found: DateColumns, log: Log) -> np.ndarray:
    dated = np.array([not is_missing(cell) for cell in found.cells])
    kept = np.flatnonzero(dated)
    if kept.size == 0:
        raise DataError("the column of dates is empty")
    lost = [row for row in np.flatnonzero(~dated) if any(map(is_number, grid.rows[body[row]]))]
    if inside := [row for row in lost if kept[0] < row < kept[-1]]:
        raise DataError(f"{grid.place(body[inside[0]])} has numbers but no date: give it one, or remove it")
    if lost:
        log.doubts.append(f"skipped {grid.places([body[row] for row in lost])}: numbers with no date")
    return kept


def _order_of(cells: list[str], options: Options) -> np.ndarray | None:
    """Even when the dates are set aside, a file that runs newest first is turned round."""
    with suppress(DataError):
        starts = read_dates(cells, options.date_format, str).starts
        if (starts[1:] <= starts[:-1]).all() and starts[0] != starts[-1]:
            return np.arange(len(cells))[::-1]
    return None


def _repeats_dates(label: str, cells: list[str], kept: np.ndarray, dates: Dates, options: Options) -> bool:
    """A second form of the date, such as its month or a decimal year."""
    if fold(label) in map(fold, options.columns or ()):
        return False
    rows = np.arange(0, len(kept), len(kept) // 200 + 1)
    shown = [cells[row] for row in kept[rows]]
    if all(map(is_date, shown)) or (role(label) not in (None, "date") and is_part(shown)):
        return True
    years = dates.starts[rows].astype("datetime64[M]").astype(int) / 12 + 1970
    values, _ = parse_column([cell.replace(",", ".") for cell in shown], ".", ())
    return bool((np.abs(values - years) < 1.1).all()) and (len(rows) > 5 or role(label) is not None)
