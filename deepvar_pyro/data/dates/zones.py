"""Getting the local calendar back from times that were stored in UTC, or with offsets from it."""

import numpy as np
import pandas as pd

# One zone for each common rule of summer time.
_ZONES = [
    *(f"Europe/{city}" for city in ("London", "Berlin", "Athens")),
    *(f"America/{city}" for city in ("Halifax", "New_York", "Chicago", "Denver", "Los_Angeles", "Anchorage")),
    *("America/Santiago", "Asia/Jerusalem", "Australia/Adelaide", "Australia/Sydney", "Pacific/Auckland"),
]
_HOUR = pd.Timedelta(hours=1)


def zone_with_offsets(instants: np.ndarray, offsets: np.ndarray) -> str:
    """A zone whose summer time explains offsets that change, so that seasons follow its clock; else UTC."""
    if (offsets == offsets[0]).all():
        return "UTC"
    times, clock = pd.DatetimeIndex(instants, tz="UTC"), instants + offsets
    return next((zone for zone in _ZONES if (times.tz_convert(zone).tz_localize(None) == clock).all()), "UTC")


def local_midnights(times: pd.DatetimeIndex, *, in_utc: bool) -> tuple[pd.DatetimeIndex, bool] | None:
    """The days that begin, east of Greenwich, at these late hours; and whether summer time proves that.

    2019-12-31 23:00 in UTC is the start of January in Berlin. None if the times do not look like that.
    """
    days = times.normalize()
    hours = times - days
    if times.hasnans or hours.min() < 11 * _HOUR or times.nunique() != days.nunique():
        return None
    spread = hours.max() - hours.min()
    summer_time = spread == _HOUR and hours.nunique() == 2
    if (times != times.floor("30min")).any() or not (summer_time or (in_utc and spread == 0 * _HOUR)):
        return None
    following = days + pd.Timedelta(days=1)
    if (following.day == 1).all():
        fits = summer_time or hours[0] != 12 * _HOUR
    elif (days.day_of_week >= 5).sum() > 0 and (following.day_of_week < 5).all():
        fits = True  # Sunday to Thursday become Monday to Friday
    else:
        # A market's close moves with summer time too, but stays on the working days and comes earlier.
        fits = summer_time and hours.min() >= 21 * _HOUR and (days.day_of_week == 5).any()
    return (following, summer_time) if fits else None


def describe_midnights(times: pd.DatetimeIndex, days: pd.DatetimeIndex) -> str:
    """What `local_midnights` did, for a note or a warning."""
    return f"times such as {times[0]} were taken as local midnight stored in UTC, and so as {days[0].date()}"
