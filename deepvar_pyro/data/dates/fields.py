"""A column of written dates to arrays of their fields, and fields to timestamps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from deepvar_pyro.data.dates.patterns import ROMAN, SHAPE, match_shape, month_number, normalise

Fields = dict[
    str, np.ndarray
]  # one int for each cell under each name; ABSENT where the cell has no such field
ABSENT = -1
FIRST_YEAR, LAST_YEAR = 1000, 2999
_PERIODS = {"Y": "Y", "H": "2Q", "Q": "Q", "M": "M"}


@dataclass(frozen=True)
class Dates:
    starts: np.ndarray  # datetime64[us]; NaT where a cell is no date
    units: np.ndarray  # what each cell names: Y, H (half-year), Q, M, or D for a day or a time
    utc: bool = False
    how: str = ""  # the choice that was made, if the cells left one

    def index(self, rows: np.ndarray) -> pd.Index:
        """The dates of some rows, which must share a unit."""
        times = pd.DatetimeIndex(self.starts[rows])
        unit = self.units[rows][0]
        if unit in _PERIODS:
            return times.to_period(_PERIODS[unit])
        return times.tz_localize("UTC") if self.utc else times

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
    if group == "name":
        return "month", month_number(text) or 0
    if group == "roman":
        return "quarter", ROMAN[text]
    if group in ("noon", "sign", "utc"):
        return group, int(text in ("pm", "+"))
    values = digits @ 10 ** np.arange(len(text))[::-1]
    return group, values * 10 ** (6 - len(text)) if group == "fraction" else values


def compose(fields: Fields, how: str = "") -> Dates:
    """Timestamps from fields, with NaT for any that do not make a date."""
    absent = np.full(len(fields["year"]), ABSENT)
    half, quarter, month, week, day = (
        fields.get(k, absent) for k in ("half", "quarter", "month", "week", "day")
    )
    year = with_century(fields["year"])
    units = np.select([(day >= 0) | (week >= 0), month >= 0, quarter >= 0, half >= 0], list("DMQH"), "Y")
    month = np.select([month >= 0, quarter >= 0, half >= 0], [month, 3 * quarter - 2, 6 * half - 5], 1)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(day >= 0, day - 1, 0)
    valid = (
        (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12) & (week != 0) & (week < 54)
    )
    valid &= days.astype("datetime64[M]") == months
    if "next_year" in fields:
        valid &= np.isin(fields["next_year"] - year, (1,)) | (fields["next_year"] == ABSENT)
    if "week" in fields:  # ISO weeks: the first holds 4 January, and each is dated by its Sunday
        sunday = np.busday_offset(days + 3, 0, roll="forward", weekmask="Sun") + 7 * (week - 1)
        days = np.where(week >= 0, sunday, days)
    clock, real, utc = _time_of_day(fields, days)
    return Dates(np.where(valid & real, days + clock, np.datetime64("NaT", "us")), units, utc, how)


def _time_of_day(fields: Fields, days: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    absent = np.full(len(days), ABSENT)
    names = ("hour", "minute", "second", "fraction", "zone", "zone_minute")
    hour, minute, second, fraction, zone, zone_minute = (fields.get(k, absent).clip(0) for k in names)
    real = (hour <= 24) & (minute < 60) & (second < 60)
    if "noon" in fields:
        hour = np.where(fields["noon"] >= 0, hour % 12 + 12 * fields["noon"], hour)
    # Offsets matter within a day; a daily series keeps the date that its own clock showed.
    within_days = (
        len(set(zip(days.tolist(), hour.tolist(), minute.tolist(), strict=True)))
        if "sign" in fields or "utc" in fields
        else 0
    )
    utc = within_days > len(np.unique(days))
    if utc and "sign" in fields:
        minute = minute - np.where(fields["sign"] == 1, 1, -1) * (60 * zone + zone_minute)
    return (((hour * 60 + minute) * 60 + second) * 10**6 + fraction).astype("timedelta64[us]"), real, utc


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
