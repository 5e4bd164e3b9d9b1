"""Every way to read a column of dates, and the choice among them: the regular reading wins."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.dates.fields import ABSENT, FIRST_YEAR, LAST_YEAR, Dates, Fields, compose, split_fields
from deepvar_pyro.data.frequency import find_spacing, unit_of
from deepvar_pyro.data.names import ask_for, option, quote
from deepvar_pyro.errors import DataError

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Stata counts periods from the start of 1960.
STATA_FORMATS = {"%th": ("half", 2), "%tq": ("quarter", 4), "%tm": ("month", 12), "%td": ("day", 0)}
NUMBER = re.compile(r"[0-9]{4,13}([.,][0-9]+)?")


def read_dates(
    cells: list[str], date_format: str | None, describe: Callable[[int], str], unit: str | None = None
) -> Dates:
    """The one best reading. `describe` says where a row is and what it has; `unit` is the expected step."""
    readings = all_readings(cells, date_format)
    valid = [reading for reading in readings if not np.isnat(reading.starts).any()]
    if not valid:
        row = int(min((np.isnat(reading.starts) for reading in readings), key=np.sum).argmax())
        raise DataError(
            f"{describe(row)}, which is not a date like the others: correct it, "
            f"or {ask_for('date_format', date_format)}"
        )
    if len(valid) == 1:
        return _as_one_unit(valid[0])
    costs = [_irregularity(reading) for reading in valid]
    best = [reading for reading, cost in zip(valid, costs, strict=True) if cost == min(costs)]
    best = [reading for reading in best if _steps_by(reading, unit)] or best
    if not re.match(r"\d\d?\.\d\d?\.", cells[0]):  # dates with points put the day first
        _refuse_tie([reading for reading in best if reading.how in ORDERS.values()], cells)
    return _as_one_unit(best[0])


def _steps_by(dates: Dates, unit: str | None) -> bool:
    """Whether the dates have the expected frequency. A lone month or quarter is dated by its first day."""
    times = pd.DatetimeIndex(np.unique(dates.starts))
    if len(times) == 1:
        return unit in ("Y", "H", "Q", "M") and times[0].day == 1
    return unit is not None and unit_of(times) == unit


def all_readings(cells: list[str], date_format: str | None = None) -> list[Dates]:
    """The candidates, likeliest first. Each has NaT where it cannot read a cell."""
    if date_format in STATA_FORMATS:
        return [_from_stata(cells, date_format)]
    if date_format is not None and date_format not in ORDERS:
        return [_by_pattern(cells, date_format)]
    fields = _with_whole_years(split_fields(cells), "quarter", 4)
    readings = [
        compose(_with_whole_years(parted, "month", 12), order or part)
        for ordered, order in _orders(fields, date_format)
        for parted, part in _parts(ordered, cells)
    ]
    if all(NUMBER.fullmatch(cell) for cell in cells):
        readings += _from_numbers(np.array([float(cell.replace(",", ".")) for cell in cells]))
    return readings


def _with_whole_years(fields: Fields, name: str, last: int) -> Fields:
    """Month 13 or 0, or quarter 5 or 0, stands for the year, unless it may be a lone slip."""
    if name not in fields or "day" in fields:
        return fields
    part, year = fields[name], fields["year"]
    whole = (part == last + 1) | (part == 0)
    years = set(year[whole])
    habit = len(years) > 1 and ((part == last).any() or (part == last + 1).all())
    if habit or years & set(year[part == last]):
        return {**fields, name: np.where(whole, ABSENT, part)}
    return fields


def _orders(fields: Fields, stated: str | None) -> Iterator[tuple[Fields, str]]:
    """The readings of 01/02/03."""
    if "first" not in fields:
        yield fields, ""
        return
    loose = fields["first"] >= 0
    for order in [stated] if stated else ORDERS:
        reading = dict(fields)
        for letter, place in zip(order, ("first", "middle", "last"), strict=True):
            name = {"d": "day", "m": "month", "y": "year"}[letter]
            reading[name] = np.where(loose, fields[place], fields.get(name, ABSENT))
        yield reading, ORDERS[order]


def _parts(fields: Fields, cells: list[str]) -> Iterator[tuple[Fields, str]]:
    """The readings of 2001-02: a month, a quarter, or the year that ends in 2002."""
    if "part" not in fields:
        yield fields, ""
        return
    part, loose = fields["part"], fields["part"] >= 0
    if loose.sum() > 1 and ((fields["year"] + 1) % 100 == part)[loose].all():
        yield fields, "split years, each dated by its first"
        return
    ends = [cell[4:] for cell in cells]
    if ".1" in ends and (".09" in ends or ".11" in ends):  # October, its zero lost to a spreadsheet
        part = np.where(np.array(ends) == ".1", 10, part)
    single_digit = all(len(end) <= 2 for end in ends) and not any(
        end.isdigit() and len(end) == 2 for end in ends
    )
    names = ["quarter", "month"] if single_digit else ["month", "quarter"]
    for name in names + ["half"] * (len(set(part[loose])) == 2):
        yield {**fields, name: np.where(loose, part, fields.get(name, ABSENT))}, ""


def _from_numbers(values: np.ndarray) -> list[Dates]:
    low, high = values.min(), values.max()
    if low >= FIRST_YEAR and high < LAST_YEAR:
        return [] if (values % 1 == 0).all() else [_decimal_years(values)]
    if high < 80_000:
        seconds, how = np.round((values - 25_569) * 86_400), "spreadsheet serial numbers"
    elif 1e8 <= low <= high < 5e9 or 1e11 <= low <= high < 5e12:
        seconds, how = values / (1 if high < 5e9 else 1000), "Unix times"
    else:
        return []
    starts = (seconds * 1e6).astype("int64").astype("datetime64[us]")
    return [Dates(starts, np.full(len(values), "D"), how=how, in_utc=how == "Unix times")]


def _from_stata(cells: list[str], date_format: str) -> Dates:
    name, per_year = STATA_FORMATS[date_format]
    whole = np.array([re.fullmatch(r"-?[0-9]{1,5}(\.0)?", cell) is not None for cell in cells])
    counts = np.array([int(float(cell)) if fits else 0 for cell, fits in zip(cells, whole, strict=True)])
    if per_year:
        dates = compose({"year": 1960 + counts // per_year, name: counts % per_year + 1})
    else:
        dates = Dates(
            (np.datetime64("1960-01-01") + counts.astype("m8[D]")).astype("M8[us]"), np.full(len(cells), "D")
        )
    return replace(dates, starts=np.where(whole, dates.starts, np.datetime64("NaT", "us")))


def _decimal_years(values: np.ndarray) -> Dates:
    """Periods, if each value has one to itself; otherwise days."""
    years = (values // 1 - 1970).astype(int).astype("datetime64[Y]")
    first = years.astype("datetime64[D]")
    length = (years + np.timedelta64(1, "Y")).astype("datetime64[D]") - first
    days = first + np.floor(values % 1 * length.astype(int) + 0.25).astype("timedelta64[D]")
    steps = np.diff(np.unique(values))
    step = np.median(steps) if steps.size else 0.25
    for name, per_year in (("year", 1), ("half", 2), ("quarter", 4), ("month", 12)):
        if abs(step * per_year - 1) < 0.25:
            # Rounding may leave a period's start just short of it; its middle stays inside.
            at_starts = per_year > 1 and np.median(np.abs(values * per_year % 1 - 0.5)) > 0.25
            year, part = np.divmod(np.floor(values * per_year + 0.2 * at_starts).astype(int), per_year)
            periods = compose({name: part + 1, "year": year}, "decimal years")
            if len(np.unique(periods.starts)) > len(steps):
                return periods
            days = np.maximum(days, periods.starts)
    return Dates(days.astype("datetime64[us]"), np.full(len(values), "D"), how="decimal years")


def _by_pattern(cells: list[str], pattern: str) -> Dates:
    try:
        times = pd.to_datetime(cells, format=pattern, errors="coerce", utc="%z" in pattern)
    except (ValueError, re.error) as error:
        raise DataError(f"{option('date_format', pattern)} is not a usable pattern: {error}") from None
    starts = times.tz_localize(None).as_unit("us").to_numpy()
    if "%y" in pattern:  # strptime would break the span at 1969
        fields = {
            name: getattr(times, name).fillna(ABSENT).to_numpy(int)
            for name in ("month", "day", "hour", "minute", "second")
        }
        starts = compose({**fields, "year": (times.year % 100).fillna(ABSENT).to_numpy(int)}).starts
    return Dates(starts, np.full(len(cells), "D"), zone="UTC" if "%z" in pattern else None)


def _irregularity(dates: Dates) -> tuple[bool, int]:
    """Whether the dates are out of order, and how many their calendar has that they skip."""
    steps = np.diff(dates.starts).astype("int64")
    skipped = 0
    for rows in dates.groups().values():
        index = dates.index(rows).unique().sort_values()
        skipped += abs(int(find_spacing(index).slots[-1]) + 1 - len(index))
    return bool((steps > 0).any() and (steps < 0).any()), skipped


def _refuse_tie(readings: list[Dates], cells: list[str]) -> None:
    for one, other in zip(readings, readings[1:], strict=False):
        if not _calendar(one).equals(_calendar(other)):
            row = int((one.starts != other.starts).argmax())
            orders = {how: order for order, how in ORDERS.items()}
            first, second = (label_text(pd.Timestamp(reading.starts[row])) for reading in (one, other))
            raise DataError(
                f"the date {quote(cells[row])} may be {first} or {second}, "
                f"and both readings fit the column: say "
                f"which with {option('date_format', orders[one.how])} or "
                f"{option('date_format', orders[other.how])}"
            )


def _calendar(dates: Dates) -> pd.Index:
    """The period of each row, so that two readings of 01/07/1990 in an annual file count as one."""
    times = pd.DatetimeIndex(dates.starts)
    return times.year if times.year.nunique() == times.nunique() > 1 else times


def _as_one_unit(dates: Dates) -> Dates:
    """Dates of mixed precision, such as 2020-01 then 2020-02-01, that make one regular run."""
    if len(dates.groups()) == 1 or find_spacing(pd.DatetimeIndex(np.sort(dates.starts))).faults:
        return dates
    return replace(dates, units=np.full(len(dates.units), "D"))


def runs_evenly(cells: list[str]) -> bool:
    """Whether numbers step through the calendar as dates do, which a series would not."""
    for dates in all_readings(cells):
        if np.isnat(dates.starts).mean() > 0.1:
            continue
        rows = max(dates.groups().values(), key=len)
        rows = rows[~np.isnat(dates.starts[rows])]
        distinct, position = np.unique(dates.starts[rows], return_inverse=True)
        if len(distinct) < 2:
            continue
        if dates.how == "decimal years" and _ticks_evenly(cells):
            return True
        spacing = find_spacing(dates.index(rows).unique().sort_values())
        steps = np.diff(spacing.slots[position])
        steps = steps[steps != 0]
        even = max((steps == 1).sum(), (steps == -1).sum()) >= 0.75 * max(len(steps), 1)
        if even and _is_usual(spacing.calendar(1).freq, len(distinct)) and _is_exact(dates, cells):
            return True
    return False


def _ticks_evenly(cells: list[str]) -> bool:
    """Whether decimal years rise by one step that no calendar has, such as a satellite's 9.92 days."""
    steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    step = np.median(steps)
    steady = (np.abs(steps - step) < 0.05 * step).mean() > 0.9
    return bool(len(steps) >= 20 and steps.min() > 0 and 2 / 365 < step < 1 / 13 and steady)


def _is_exact(dates: Dates, cells: list[str]) -> bool:
    """A series may rise by about 1 or about 30 a row. Decimal years and serial numbers do so exactly."""
    if not all(NUMBER.fullmatch(cell) for cell in cells) or not dates.how:
        return True
    steps = np.diff(np.unique([float(cell.replace(",", ".")) for cell in cells]))
    if dates.how == "decimal years":
        return bool((np.abs(steps - np.median(steps)) < 0.011).mean() >= 0.75)
    days = pd.DatetimeIndex(dates.starts).day
    return bool(np.median(steps) < 28 or days.nunique() == 1 or days.min() >= 26 or days.max() <= 4)


def _is_usual(step: pd.DateOffset | None, count: int) -> bool:
    if step is None or isinstance(step, pd.offsets.Tick) and step.rule_code not in ("h", "D"):
        return False
    return step.n == 1 or (count > 3 and f"{step.n}{step.rule_code[0]}" in ("2Q", "2Y", "5Y", "10Y"))
