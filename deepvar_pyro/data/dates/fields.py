"""A column of written dates to arrays of their fields, and fields to timestamps."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from deepvar_pyro.data.dates.patterns import SHAPE, WORDS, match_shape, normalise
from deepvar_pyro.data.dates.zones import zone_with_offsets

# One int for each cell under each name; ABSENT where the cell has no such field.
Fields = dict[str, np.ndarray]
ABSENT = -1
FIRST_YEAR, LAST_YEAR = 1000, 2999
_PERIODS = {"Y": "Y", "H": "2Q", "Q": "Q", "M": "M"}


@dataclass(frozen=True)
class Dates:
    starts: np.ndarray  # datetime64[us]; NaT where a cell is no date
    units: np.ndarray  # what each cell names: Y, H (half-year), Q, M, or D for a day or a time
    zone: str | None = None  # if there is one, `starts` are in UTC and are shown in this zone
    how: str = ""  # the choice that was made, if the cells left one
    in_utc: bool = False  # whether days without a zone are known to be those of UTC

    def index(self, rows: np.ndarray) -> pd.Index:
        """The dates of some rows, which must share a unit."""
        times = pd.DatetimeIndex(self.starts[rows])
        unit = self.units[rows][0]
        if unit in _PERIODS:
            return times.to_period(_PERIODS[unit])
        return times.tz_localize("UTC").tz_convert(self.zone) if self.zone else times

    def groups(self) -> dict[str, np.ndarray]:
        """The rows of each unit."""
        return {str(unit): np.flatnonzero(self.units == unit) for unit in np.unique(self.units)}


def split_fields(cells: list[str]) -> Fields:
    """Cells of one shape have their fields at the same places, so each shape is cut out in one step."""
    texts = [normalise(cell) for cell in cells]
    rows_by_shape: dict[str, list[int]] = {}
    for row, text in enumerate(texts):
        rows_by_shape.setdefault(text.translate(SHAPE), []).append(row)
    fields: Fields = {}
    for shape, rows in rows_by_shape.items():
        if match := match_shape(shape, numbers=True):
            digits = np.array([texts[row] for row in rows]).view(np.int32).reshape(len(rows), -1) - ord("0")
            for group, text in match.groupdict().items():
                if text is not None:
                    name, values = _field(group, text, digits[:, slice(*match.span(group))])
                    if name not in fields:
                        fields[name] = np.full(len(cells), ABSENT)
                    fields[name][rows] = values
    fields.setdefault("year", np.full(len(cells), ABSENT))
    return fields


def _field(group: str, text: str, digits: np.ndarray) -> tuple[str, np.ndarray | int]:
    if group in WORDS:
        name, look_up = WORDS[group]
        return name, look_up(text) or 0
    if text == "元":  # an era's first year
        return group, 1
    if group in ("noon", "sign", "utc"):
        return group, int(text in ("pm", "+"))
    values = digits @ 10 ** np.arange(len(text))[::-1]
    return group, values * 10 ** (6 - len(text)) if group == "fraction" else values


def compose(fields: Fields, how: str = "") -> Dates:
    """Timestamps from fields, with NaT for any that do not make a date."""
    absent = np.full(len(fields["year"]), ABSENT)
    half, quarter, month, last_month, week, day, yearday, era = (
        fields.get(name, absent)
        for name in ("half", "quarter", "month", "last_month", "week", "day", "yearday", "era")
    )
    year = np.where(era >= 0, era + fields.get("era_year", absent), with_century(fields["year"]))
    daily = (day >= 0) | (week >= 0) | (yearday >= 0)
    units = np.select([daily, last_month >= 0, month >= 0, quarter >= 0, half >= 0], list("DQMQH"), "Y")
    month = np.select([month >= 0, quarter >= 0, half >= 0], [month, 3 * quarter - 2, 6 * half - 5], 1)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    later = np.select([day >= 0, yearday >= 0], [day - 1, yearday - 1], 0)
    days = months.astype("datetime64[D]") + later.astype("timedelta64[D]")
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    valid &= (week != 0) & (week < 54)
    valid &= np.where(
        yearday >= 0, days.astype("M8[Y]") == months.astype("M8[Y]"), days.astype("M8[M]") == months
    )
    valid &= (last_month == ABSENT) | ((month % 3 == 1) & (last_month == month + 2))  # a range is a quarter
    if "next_year" in fields:
        valid &= (fields["next_year"] == year + 1) | (fields["next_year"] == ABSENT)
    if "week" in fields:  # ISO weeks: the first holds 4 January, and each is dated by its Sunday
        sunday = np.busday_offset(days + np.timedelta64(3, "D"), week - 1, roll="forward", weekmask="Sun")
        days = np.where(week >= 0, sunday, days)
    clock, real = _time_of_day(fields)
    return _in_zone(
        Dates(np.where(valid & real, days + clock, np.datetime64("NaT", "us")), units, how=how), fields
    )


def _time_of_day(fields: Fields) -> tuple[np.ndarray, np.ndarray]:
    """The time since midnight, and whether a clock can show it."""
    absent = np.full(len(fields["year"]), ABSENT)
    hour, minute, second, fraction = (
        fields.get(name, absent).clip(0) for name in ("hour", "minute", "second", "fraction")
    )
    real = (hour <= 24) & (minute < 60) & (second < 60)
    if "noon" in fields:
        hour = np.where(fields["noon"] >= 0, hour % 12 + 12 * fields["noon"], hour)
    return (((hour * 60 + minute) * 60 + second) * 10**6 + fraction).astype("timedelta64[us]"), real


def _in_zone(dates: Dates, fields: Fields) -> Dates:
    """Offsets from UTC matter within a day; a daily series keeps the date that its own clock showed."""
    if "sign" not in fields and "utc" not in fields:
        return dates
    zeros = np.zeros(len(dates.starts), dtype=int)
    minutes = 60 * fields.get("zone", zeros).clip(0) + fields.get("zone_minute", zeros).clip(0)
    offsets = (np.where(fields.get("sign", zeros) == 1, 1, -1) * minutes).astype("timedelta64[m]")
    if len(np.unique(dates.starts)) == len(np.unique(dates.starts.astype("datetime64[D]"))):
        return replace(dates, in_utc=not minutes.any())
    instants = dates.starts - offsets
    return replace(dates, starts=instants, zone=zone_with_offsets(instants, offsets))


def with_century(year: np.ndarray) -> np.ndarray:
    """Two-digit years as one unbroken span, the latest that has begun by now."""
    short = (year >= 0) & (year < 100)
    if not short.any():
        return year
    steps = (np.diff(year[short]) + 50) % 100 - 50
    if (steps >= 0).all() or (steps <= 0).all():
        span = year[short][0] + np.concatenate([[0], np.cumsum(steps)])
    else:  # out of order: the span begins after the widest gap
        seen = np.unique(year[short])
        first = seen[np.diff(seen, prepend=seen[-1] - 100).argmax()]
        span = first + (year[short] - first) % 100
    now = pd.Timestamp.now().year
    centuries = min((now + 1 - span.min()) // 100, (now + 30 - span.max()) // 100)
    full = year.copy()
    full[short] = span + 100 * centuries
    return full
