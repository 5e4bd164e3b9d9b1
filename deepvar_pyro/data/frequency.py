"""From dates in order to a regular index: the frequency is inferred, and a skip or a repeat is named."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.coverage import closed_weekdays, spans_text
from deepvar_pyro.data.limits import MAX_ROWS
from deepvar_pyro.errors import DataError

_LONGEST_HOLIDAY = 8  # working days; some exchanges close for more than a week at New Year
_MOST_HOLIDAYS = 0.12  # of working days


@dataclass(frozen=True)
class Spacing:
    """Dates laid on a regular calendar."""

    slots: np.ndarray  # each date's position in the calendar, from 0
    calendar: Callable[[int], pd.Index]  # the calendar's first n labels

    @property
    def faults(self) -> int:
        """How many neighbouring dates are not one step apart."""
        return int((np.diff(self.slots) != 1).sum())


def regular_index(
    dates: pd.Index, *, skip_remedy: str, repeat_remedy: str = "", fill_gaps: bool = False
) -> tuple[pd.Index, np.ndarray]:
    """The regular index that sorted `dates` lie on, and the position of each date in it."""
    spacing = find_spacing(dates)
    steps = np.diff(spacing.slots)
    if (steps == 0).any():
        at = int((steps == 0).argmax())
        one, other = label_text(dates[at]), label_text(dates[at + 1])
        cause = (
            f"the date {one} is repeated" if one == other else f"{one} and {other} fall in the same period"
        )
        raise DataError(f"{cause}: keep one row for each date{repeat_remedy}")
    length = int(spacing.slots[-1]) + 1
    if length > len(dates) and (not fill_gaps or length > MAX_ROWS):
        if (stray := _strays(dates, spacing.slots)).any():
            named = spans_text(dates, stray)
            other = f", or {skip_remedy}" * (length <= MAX_ROWS)
            raise DataError(f"the dates are evenly spaced but for {named}: correct or remove that{other}")
        at = int((steps > 1).argmax())
        before, skipped = spacing.calendar(at + 2)[-2:]
        more = f", and {length - len(dates) - 1:,} more" if length > len(dates) + 1 else ""
        remedy = skip_remedy if length <= MAX_ROWS else "the dates are not evenly spaced"
        raise DataError(f"the dates skip {label_text(skipped)}, after {label_text(before)}{more}: {remedy}")
    return spacing.calendar(length).rename(dates.name), spacing.slots


def _strays(dates: pd.Index, slots: np.ndarray) -> np.ndarray:
    """Flag the few dates without which the rest would skip nothing."""
    phases = slots % _typical_step(slots)
    stray = phases != pd.Series(phases).mode()[0]
    if isinstance(dates, pd.DatetimeIndex) and not stray.any():
        stray = closed_weekdays(dates)[dates.day_of_week]
    few = stray.any() and stray.mean() <= 0.1 and find_spacing(dates[~stray]).faults == 0
    return stray & few


def find_spacing(dates: pd.Index) -> Spacing:
    """The calendar that best fits a sorted PeriodIndex or DatetimeIndex."""
    if isinstance(dates, pd.PeriodIndex):
        return _period_spacing(dates)
    clock = dates.tz_localize(None)
    days = clock.to_numpy().astype("datetime64[D]")
    if dates[0] == dates[-1]:
        return Spacing(np.zeros(len(dates), dtype=int), lambda _: dates[:1])
    typical = _typical_step(clock.to_numpy())
    if typical < np.timedelta64(23, "h"):
        return _clock_spacing(dates)
    if typical > np.timedelta64(27, "D") and not _every_few_weeks(days):
        return _period_spacing(clock.to_period("M"), from_days=True)
    if np.ptp((clock - clock.normalize()).asi8) > 0:
        if np.ptp(np.diff(dates.asi8)) == 0:
            return _clock_spacing(dates)
        dates = dates.normalize()  # such as closing times, which shift in summer
    return _half_months(dates) or _day_spacing(dates, days)


def unit_of(index: pd.Index) -> str:
    """The frequency of sorted dates: Y, H (half-year), Q, M, W, D, or T for a step within a day."""
    step = find_spacing(index).calendar(1).freq
    letter = "D" if step is None else step.rule_code[0]
    if letter == "Q" and step.n == 2:
        return "H"
    return letter if letter in "YQMW" else "D" if letter in "SBCD" else "T"


def numbering_step(numbers: np.ndarray) -> int:
    """The step of numbered rows, such as 5 for years five apart. Two rows may skip by chance."""
    return max(int(np.gcd.reduce(np.diff(numbers))), 1) if len(numbers) > 2 else 1


def _typical_step(values: np.ndarray) -> np.ndarray:
    """The lower median of the steps between distinct values."""
    steps = np.sort(np.diff(np.unique(values)))
    return steps[(len(steps) - 1) // 2] if len(steps) else np.array(1)


def _every_few_weeks(days: np.ndarray) -> bool:
    steps = np.diff(days).astype(int)
    return len(steps) > 3 and np.ptp(steps) == 0 and steps[0] < 360


def _period_spacing(periods: pd.PeriodIndex, *, from_days: bool = False) -> Spacing:
    unit = periods.freqstr.lstrip("0123456789")[0]
    if unit not in "YQM":
        return find_spacing(
            periods.to_timestamp(how="end").normalize() if unit == "W" else periods.to_timestamp()
        )
    offsets = periods.asi8 - periods.asi8[0]
    step = int(np.gcd.reduce(offsets)) or periods.freq.n
    if len(periods) < 3 and not from_days and step % periods.freq.n == 0:
        step = periods.freq.n  # two periods cannot show that every other one is meant to be absent
    first, slots = periods[0], offsets // step
    frequency = f"{step}{periods.freqstr.lstrip('0123456789')}"
    months = step * {"Y": 12, "Q": 3, "M": 1}[unit]
    if unit != "Y" and months % 12 == 0:
        frequency = f"{months // 12}Y"
    elif unit == "M" and months % 3 == 0:
        frequency = f"{months // 3}Q"
    start = first.asfreq(frequency, how="start")
    ordinal, every = start.ordinal, start.freq.n
    return Spacing(
        slots, lambda n: pd.PeriodIndex.from_ordinals(ordinal + every * np.arange(n), freq=start.freq)
    )


def _ranged(first: pd.Timestamp, step: object, slots: np.ndarray) -> Spacing:
    return Spacing(slots, lambda n: pd.date_range(first, periods=n, freq=step, unit=first.unit))


def _clock_spacing(dates: pd.DatetimeIndex) -> Spacing:
    offsets = dates.asi8 - dates.asi8[0]
    step = int(np.gcd.reduce(offsets))
    return _ranged(dates[0], pd.Timedelta(step, unit=dates.unit), offsets // step)


def _half_months(dates: pd.DatetimeIndex) -> Spacing | None:
    """Twice a month: on the 1st and in the middle, or in the middle and at the end."""
    middle = dates.day.isin((15, 16))
    if min(middle.sum(), (~middle).sum()) < 2 or dates.day[middle].nunique() > 1:
        return None
    day, months = int(dates.day[middle][0]), (dates.year * 12 + dates.month).to_numpy()
    if (dates.day[~middle] == 1).all():
        step, slots = pd.offsets.SemiMonthBegin(day_of_month=day), 2 * months + middle
    elif (dates.day == dates.days_in_month)[~middle].all():
        step, slots = pd.offsets.SemiMonthEnd(day_of_month=day), 2 * months + ~middle
    else:
        return None
    return _ranged(dates[0], step, slots - slots[0])


def _day_spacing(dates: pd.DatetimeIndex, days: np.ndarray) -> Spacing:
    offsets = (days - days[0]).astype(int)
    step = int(np.gcd.reduce(offsets)) or 1
    if _typical_step(offsets) == 7 or step % 7 == 0:
        return _week_spacing(dates, offsets, max(step // 7, 1))
    return (step == 1 and _working_days(dates, days)) or _ranged(dates[0], f"{step}D", offsets // step)


def _week_spacing(dates: pd.DatetimeIndex, offsets: np.ndarray, weeks: int) -> Spacing:
    # A weekly release moves by a day or two around holidays: date each by the usual weekday.
    usual = int(np.bincount(dates.day_of_week).argmax())
    shift = (usual - dates[0].day_of_week + 3) % 7 - 3
    slots = (offsets - shift + 3) // (7 * weeks)
    return _ranged(dates[0] + pd.DateOffset(days=shift), pd.offsets.Week(weeks, weekday=usual), slots)


def _working_days(dates: pd.DatetimeIndex, days: np.ndarray) -> Spacing | None:
    """Trading days count as consecutive: the short closures between them become the calendar's holidays."""
    worked = np.bincount(dates.day_of_week, minlength=7) > 0
    if not worked[5:].any():
        worked[:5] = True
    if worked.sum() not in (5, 6) or (days[-1] - days[0]).astype(int) < len(np.unique(days)):
        return None
    if worked[5:].any() and len(days) < 14:
        return None  # too few to tell an unusual working week from a skipped day
    slots = np.busday_count(days[0], days, weekmask=worked.tolist())
    steps = np.diff(slots)
    short = np.flatnonzero((steps > 1) & (steps <= _LONGEST_HOLIDAY + 1))
    closed = np.array([slot for at in short for slot in range(slots[at] + 1, slots[at + 1])], dtype=int)
    if len(closed) > max(_MOST_HOLIDAYS * slots[-1], _LONGEST_HOLIDAY):
        closed = closed[:0]
    if closed.size == 0 and not worked[5:].any():
        return _ranged(dates[0], "B", slots)
    holidays = list(np.busday_offset(days[0], closed, weekmask=worked.tolist()))
    step = pd.offsets.CustomBusinessDay(weekmask="".join(str(int(day)) for day in worked), holidays=holidays)
    return _ranged(dates[0], step, slots - np.searchsorted(closed, slots))
