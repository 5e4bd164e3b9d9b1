"""Values brought to a lower frequency. A period that they cover only in part is left missing."""

import numpy as np
import pandas as pd

from deepvar_pyro.data.coverage import spans_text
from deepvar_pyro.data.frequency import find_spacing, unit_of
from deepvar_pyro.data.names import listing, option
from deepvar_pyro.data.reading.options import NAMES, UNITS, Log, Options
from deepvar_pyro.errors import DataError

_DAY = np.timedelta64(1, "D")
_WORKING_SHARE = 0.75  # of a period's weekdays, which allows for holidays
_PACE_WINDOW = 9  # steps; a slower pace must last for most of them, or it is only a gap


def at_frequency(frame: pd.DataFrame, unit: str, options: Options, log: Log) -> pd.DataFrame:
    """The frame with one row for each period of `unit`."""
    own, how = unit_of(frame.index), options.summary
    if own == unit and not (how and (np.diff(find_spacing(frame.index).slots) == 0).any()):
        return frame
    if len(frame) == 1 and unit in "WD" and isinstance(frame.index, pd.DatetimeIndex):
        return frame
    if UNITS.index(own) < UNITS.index(unit) and len(frame) > 2:
        raise DataError(f"{listing(frame.columns)}: {NAMES[own]} data cannot be made {NAMES[unit]}")
    parts = {name: frame[name].dropna() for name in frame.columns}
    crowded = [name for name, part in parts.items() if to_periods(part.index, unit).has_duplicates]
    if crowded and how is None:
        raise DataError(
            f"{listing(crowded)}: say how {NAMES[own]} values become {NAMES[unit]}, "
            f"with {option('aggregate', 'mean')}, or sum, first or last"
        )
    periods = to_periods(frame.index, unit)
    result = pd.DataFrame(
        {
            name: _aggregate(part, unit, str(how))
            if name in crowded
            else part.set_axis(to_periods(part.index, unit))
            for name, part in parts.items()
        }
    ).reindex(periods.unique())
    if crowded and own == unit:
        shared = spans_text(result.index, result.index.isin(periods[periods.duplicated()]))
        log.changes.append(f"{listing(crowded)}: the {how} of the values that share {shared}")
    elif crowded:
        log.changes.append(
            f"{listing(crowded)}: the {how} of {NAMES[own]} values; incomplete periods are missing"
        )
    result = trim_empty(result)
    if unit in "YHQM":
        return result
    return result.set_axis(result.index.to_timestamp(how="end").normalize().as_unit("us"))


def to_periods(index: pd.Index, unit: str) -> pd.PeriodIndex:
    """The period of `unit` in which each date starts."""
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)
    if unit == "H":
        return pd.PeriodIndex.from_ordinals(times.to_period("Q").asi8 // 2 * 2, freq="2Q")
    return times.to_period(unit)


def trim_empty(frame: pd.DataFrame) -> pd.DataFrame:
    """From the first row that has a value to the last."""
    known = np.flatnonzero(frame.notna().any(axis=1))
    return frame.iloc[known[0] : known[-1] + 1] if known.size else frame


def _aggregate(series: pd.Series, unit: str, how: str) -> pd.Series:
    periods = to_periods(series.index, unit)
    groups = series.groupby(periods)
    values, spacing = groups.agg(how), find_spacing(series.index)
    step = spacing.calendar(1).freq
    # A series may come every second day for years, and then daily. A mean needs only its own time's pace.
    gaps = pd.Series(np.diff(spacing.slots, append=2 * spacing.slots[-1] - spacing.slots[-2])).clip(1)
    pace = gaps.rolling(_PACE_WINDOW, center=True).quantile(0.5, "lower").bfill().ffill().fillna(1)
    paced = pace.max() > 1 and (gaps == pace).mean() > 0.9
    if step.rule_code[0] not in "YQMSWBC" and not paced and spacing.slots[-1] + 1 > 1.5 * len(series):
        return values  # events or trading hours: there is no full count to ask for
    needed = _full_counts(values.index, step, series.index)
    if how != "sum":
        slowest = np.maximum(pace, pace.shift().bfill()).groupby(periods).max()
        needed = np.floor(needed / slowest.to_numpy())
    return values.where(groups.size() >= needed)


def _full_counts(periods: pd.PeriodIndex, step: pd.DateOffset, dates: pd.Index) -> np.ndarray:
    """How many `dates`, which come at `step`, make each period whole."""
    first = periods.start_time.to_numpy().astype("datetime64[D]")
    stop = periods.end_time.to_numpy().astype("datetime64[D]") + _DAY
    months = (stop.astype("datetime64[M]") - first.astype("datetime64[M]")).astype(int)
    letter = step.rule_code[0]
    if letter in "YQM":
        return months // (step.n * {"Y": 12, "Q": 3, "M": 1}[letter])
    if letter == "S":  # twice a month
        return 2 * months
    if letter == "W":
        return np.busday_count(first, stop, weekmask=np.arange(7) == step.weekday) // step.n
    if letter in "BC":
        needed = np.floor(_WORKING_SHARE * np.busday_count(first, stop))
        if np.busday_count(np.datetime64(dates[-1].date()) + _DAY, stop[-1]) > 1:
            needed[-1] = np.inf  # the last period is still running
        return needed
    slack = 3600 if str(dates.tz) != "UTC" and letter != "D" else 0  # lost to summer time
    seconds = (stop - first).astype(int) * 86400 - slack
    return seconds // (step.n * 86400 if letter == "D" else step.nanos / 1e9)
