"""The dates of a table's rows, and the columns that only date or number them."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from deepvar_pyro.data.dates.columns import (
    DateColumns,
    find_date_columns,
    is_part,
    mentions_dates,
    role,
    sample,
    with_parts,
)
from deepvar_pyro.data.dates.fields import Dates, compose
from deepvar_pyro.data.dates.patterns import is_date, may_be_date
from deepvar_pyro.data.dates.readings import all_readings, read_dates
from deepvar_pyro.data.dates.zones import local_midnights
from deepvar_pyro.data.names import ask_for, find_name, fold, listing, option, quote
from deepvar_pyro.data.reading.grid import TEXT, Grid, kind
from deepvar_pyro.data.reading.labels import find_steps, names_series, names_steps, whole_numbers
from deepvar_pyro.data.reading.numbers import is_missing, is_number, is_text, parse_column
from deepvar_pyro.data.reading.options import Log, Options
from deepvar_pyro.errors import DataError

# Dates that say something about an observation, and are not its own.
_OTHER_DATES = re.compile(
    r"releas|publi|updat|vintage|revis|real.?time|as.?of|expir|matur|settle|announc|report"
)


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
    if found is None or (options.date_column and _counts_from_one(found.cells, options)):
        held = {at: labels[at] for at in filled}
        counters = found.columns if found else _counters(held, columns, options)
        return _numbered_rows(grid, body, held, columns, counters, options, log)
    spent = []
    if filled[0] not in found.columns and len(filled) > len(found.columns) + 1:
        first = filled[0]
        # A saved index is in whatever order sorting left it.
        saved = not labels[first] and any(labels) and all(cell.isdecimal() for cell in columns[first])
        if saved or _numbers_rows(labels[first], columns[first], any(labels), options):
            log.notes.append(f"column {first + 1} numbers the rows, and is not a series")
            spent = [first]
    kept = _dated_rows(grid, body, found, columns, log)
    cells = [found.cells[row] for row in kept]
    spent += found.columns
    if options.undated:
        return Dating(kept, None, _order_of(cells, options), spent, [])

    def describe(row: int) -> str:
        written = " ".join(filter(None, (columns[at][kept[row]] for at in found.columns)))
        return f"{grid.place(body[kept[row]])} has {quote(written)}"

    def named(positions: list[int]) -> str:
        return listing(labels[at] or f"column {at + 1}" for at in positions)

    dates = _on_local_days(read_dates(cells, options.date_format, describe, options.unit), options, log)
    source = named(found.columns)
    log.notes.append(f"the dates are in {source}" + (f", read as {dates.how}" if dates.how else ""))
    if dates.how and is_number(cells[0]) and not options.date_column and not role(labels[found.columns[0]]):
        log.doubts.append(
            f"{source} was read as {dates.how}; if it is a series, say {option('date_column', 'none')}"
        )
    others = [at for at in filled if at not in spent]
    if again := [at for at in others if _repeats_dates(labels[at], columns[at], kept, dates, options)]:
        log.notes.append(f"skipped {named(again)}: more of the date")
    return Dating(kept, dates, None, spent + again, cells)


def _numbered_rows(
    grid: Grid,
    body: list[int],
    labels: dict[int, str],
    columns: list[list[str]],
    spent: list[int],
    options: Options,
    log: Log,
) -> Dating:
    """The rows of a table that has no dates. Of the `spent` columns, the last numbers them."""
    rows = np.arange(len(body))
    counter = spent[-1] if spent else None
    cells = [] if counter is None else columns[counter]
    numbers = whole_numbers(cells) if cells else None
    repeated = len(set(cells)) < len(cells)
    if counter is not None:
        log.notes.append(f"column {counter + 1} numbers the rows, and is not a series")
    if options.undated and not repeated:
        falling = any(_years_fall(columns[at]) for at in labels)
        return Dating(rows, None, rows[::-1] if falling else None, spent, [])
    if not options.undated and not repeated:
        _refuse_unread_dates({at: labels[at] for at in labels if at not in spent}, columns, options, log)
    if counter is not None and numbers is not None:
        _doubt_counted_periods(labels[counter], numbers, log)
    return Dating(rows, _from_marker(grid, body), numbers, spent, cells)


def _counts_from_one(cells: list[str], options: Options) -> bool:
    """Whether the column that was named for the dates holds steps instead."""
    numbers = None if options.date_format or options.undated else whole_numbers(cells)
    return numbers is not None and numbers.min() in (0, 1)


def _counters(labels: dict[int, str], columns: list[list[str]], options: Options) -> list[int]:
    """The column that numbers the rows, then the one that numbers the periods of a long table's series."""
    first, *others = labels
    headed = any(labels.values())
    texts = [at for at in labels if is_text(columns[at], options.marks)]
    leading = [first] if others and _numbers_rows(labels[first], columns[first], headed, options) else []
    rest = {at: label for at, label in labels.items() if at not in leading}
    if len(rest) > 2 and (steps := find_steps(rest, texts, columns.__getitem__)) is not None:
        return [*leading, steps]
    # The steps of a long table of one series follow its name.
    after = next((at for at in labels if len(set(columns[at])) > 1), first)
    if after in others[:-1] and labels[after] and names_steps(labels[after]):
        return [after] if _numbers_rows(labels[after], columns[after], headed, options) else []
    return leading


def side_by_side(labels: list[str], columns: list[list[str]], options: Options) -> list[slice]:
    """The columns of each block, where series stand side by side with dates of their own."""
    whole = [slice(0, len(columns))]
    if options.undated or (
        options.date_column and list(map(fold, labels)).count(fold(options.date_column)) < 2
    ):
        return whole
    dated = _date_columns(labels, columns)
    spent = {at for found in dated for at in found.columns}
    if len(dated) < 2:
        return whole
    series = [
        at for at, cells in enumerate(columns) if at not in spent and any(map(is_number, sample(cells)))
    ]
    # The dates stand before their series, unless the table ends with dates and begins without.
    after = bool(series) and series[0] < min(spent) and series[-1] < max(spent)
    edges, current = [0], dated[0]
    for found in dated[1:]:
        edge = max(current.columns) + 1 if after else min(found.columns)
        between = any(max(current.columns) < at < min(found.columns) for at in series)
        served = after or any(at > edge for at in series)
        if between and served and not _date_the_same_rows(current, found, options):
            edges.append(edge)
            current = found
    return [slice(*span) for span in pairwise([*edges, len(columns)])]


def _date_columns(labels: list[str], columns: list[list[str]]) -> list[DateColumns]:
    """Every column, or year with its parts, that could date a series: no date in it comes twice."""
    dated: list[DateColumns] = []
    for at, (label, cells) in enumerate(zip(labels, columns, strict=True)):
        start = [cell for cell in cells[:20] if cell]
        named = not label or mentions_dates(label)
        likely = role(label) in ("date", "year") or any(map(may_be_date if named else is_date, start))
        if not likely or _OTHER_DATES.search(fold(label)) or (dated and at <= max(dated[-1].columns)):
            continue
        near = range(at, min(at + 3, len(columns)))
        near = range(at, next((other for other in near[1:] if not is_part(columns[other])), near.stop))
        found = find_date_columns([labels[n] for n in near], [columns[n] for n in near], [0])
        written = [cell for cell in found.cells if not is_missing(cell)] if found else []
        if found and len(set(written)) > max(0.9 * len(written), 1):
            dated.append(DateColumns([at + other for other in found.columns], found.cells))
    return dated


def _date_the_same_rows(one: DateColumns, other: DateColumns, options: Options) -> bool:
    """Whether two columns name the same period on every row, as a week's start and end do."""
    rows = [row for row, cell in enumerate(one.cells) if not is_missing(cell)]
    if rows != [row for row, cell in enumerate(other.cells) if not is_missing(cell)]:
        return False
    with suppress(DataError):
        first, second = (
            read_dates([found.cells[row] for row in rows], options.date_format, str).starts
            for found in (one, other)
        )
        step = np.abs(np.diff(first)).min()
        if step >= np.timedelta64(28, "D"):
            return bool((first.astype("datetime64[M]") == second.astype("datetime64[M]")).all())
        return bool(np.abs(first - second).max() < step)
    return False


def _on_local_days(dates: Dates, options: Options, log: Log) -> Dates:
    times = pd.DatetimeIndex(dates.starts)
    found = (
        local_midnights(times, in_utc=dates.in_utc, fewest=1 if options.unit else 2)
        if dates.zone in (None, "UTC")
        else None
    )
    if found is None:
        return dates
    (log.changes if found.certain else log.doubts).append(found.note)
    return replace(dates, starts=found.days.to_numpy(), zone=None)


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
    guess = numeric[:2] if numeric and _as_counts(columns[numeric[0]]) is not None else numeric[:1]
    found = find_date_columns(labels, columns, guess if len(filled) > 1 else [])
    if found is None and "%" in (options.date_format or ""):
        return with_parts(next((at for at in filled if roles[at]), filled[0]), roles, columns)
    return found


def _refuse_unread_dates(
    labels: dict[int, str], columns: list[list[str]], options: Options, log: Log
) -> None:
    """Without its dates a table might be upside down or full of holes, so do not pass over them quietly."""
    for at in labels:
        shown = [cell for cell in sample(columns[at]) if not is_missing(cell)]
        worded = len(set(shown)) > 1 and not any(map(is_number, shown))
        named = fold(labels[at]) in ("date", "year") or (worded and role(labels[at]))
        if shown and (named or _years_fall(columns[at])):
            order = ", and the rows seem to run newest first" * _years_fall(columns[at])
            raise DataError(
                f"{quote(shown[0])} in the column {quote(labels[at] or at + 1)} is not a date that can be "
                f"read{order}: {ask_for('date_format', options.date_format)}, "
                f"or number the rows with {option('date_column', 'none')}"
            )
        if (
            worded
            and at == min(labels)
            and not names_series(labels[at])
            and all(kind(cell) == TEXT for cell in shown)
        ):
            log.doubts.append(
                f"labels such as {quote(shown[0])} were not read as dates, so the rows are numbered"
            )


def _years_fall(cells: list[str]) -> bool:
    """Whether labels hold years that only go down."""
    shown = sample(cells)
    found = [re.search(r"(?<!\d)(1[6-9]|2[015])\d\d(?!\d)", cell) for cell in shown if not is_number(cell)]
    years = [int(year[0]) for year in found if year]
    return len(years) > len(shown) / 15 and len(set(years)) > 1 and years == sorted(years, reverse=True)


def _doubt_counted_periods(label: str, numbers: np.ndarray, log: Log) -> None:
    """A column that is named like dates, and counts from far off 1, may count as Stata does."""
    if role(label) in ("date", "quarter", "month") and numbers.min() not in (0, 1):
        log.doubts.append(
            f"{quote(label)} only numbers the rows; if it counts quarters from 1960, as Stata does, "
            f"say {option('date_format', '%tq')}, or %tm for months"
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


def _dated_rows(
    grid: Grid, body: list[int], found: DateColumns, columns: list[list[str]], log: Log
) -> np.ndarray:
    dated = np.array([not is_missing(cell) for cell in found.cells])
    kept = np.flatnonzero(dated)
    if kept.size == 0:
        raise DataError("the column of dates is empty")
    lost = [row for row in np.flatnonzero(~dated) if any(is_number(cells[row]) for cells in columns)]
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
    if (
        all(map(is_date, shown))
        or role(label) == "yearday"
        or (role(label) not in (None, "date") and is_part(shown))
    ):
        return True
    years = dates.starts[rows].astype("datetime64[M]").astype(int) / 12 + 1970
    values, _ = parse_column([cell.replace(",", ".") for cell in shown], ".", ())
    if len(rows) <= 5 and role(label) is None:
        return False
    return bool((np.abs(values - years) < 1.1).all()) or _counts_time(label, values, shown, dates, rows)


def _counts_time(label: str, values: np.ndarray, cells: list[str], dates: Dates, rows: np.ndarray) -> bool:
    """Whether numbers are the rows' dates again: serial numbers, 196001, or any count named as a date."""
    starts = dates.starts[rows]
    if np.isnan(values).any() or len(np.unique(starts)) < 3 or len(np.unique(values)) < 3:
        return False
    period = np.timedelta64({"Y": 366, "H": 184, "Q": 92, "M": 31}.get(dates.units[0], 0), "D")
    period = period or np.diff(np.unique(dates.starts)).min() + np.timedelta64(1, "D")
    if role(label) in ("date", "quarter", "month", "day", "week"):
        days = (starts - starts[0]) / np.timedelta64(1, "D")
        if np.abs(np.polyval(np.polyfit(values - values[0], days, 1), values - values[0]) - days).max() < 2:
            return True
    return values.min() > 9999 and any(
        (np.abs(other.starts - starts) <= period).all() for other in all_readings(cells)
    )


def _as_counts(cells: list[str]) -> np.ndarray | None:
    """Whole numbers that only rise or only fall."""
    if (numbers := whole_numbers(cells)) is None:
        return None
    return numbers if (np.diff(numbers) > 0).all() or (np.diff(numbers) < 0).all() else None


def _numbers_rows(label: str, cells: list[str], headed: bool, options: Options) -> bool:
    """Whether a column counts the rows: from 0 or 1, or under a name that says so."""
    numbers = _as_counts(cells)
    if numbers is None or fold(label) in map(fold, options.columns or ()):
        return False
    steps = np.abs(np.diff(numbers))
    named = headed and names_steps(label)
    if len(numbers) > 2 and (steps == 1).all() and (numbers.min() in (0, 1) or named):
        return True
    return headed and (not label or (named and len(steps) > 4 and (steps == 1).mean() > 0.8))
