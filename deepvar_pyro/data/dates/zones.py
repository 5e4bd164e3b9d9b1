"""Getting the local calendar back from times that were stored in UTC, or with offsets from it."""

from typing import NamedTuple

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


class Midnights(NamedTuple):
    days: pd.DatetimeIndex
    certain: bool  # whether some zone's summer time proves the reading
    note: str


def local_midnights(times: pd.DatetimeIndex, *, in_utc: bool, fewest: int = 2) -> Midnights | None:
    """The days that begin, east of Greenwich, at these late hours; None if the times do not look like that.

    2019-12-31 23:00 in UTC is the start of January in Berlin. `in_utc` says that the times are known to be.
    A lone time may be just an hour, unless the caller knows better and lowers `fewest`.
    """
    if len(times) < fewest or times.hasnans or (times != times.floor("30min")).any():
        return None
    days = times.ceil("D")
    ahead = days - times  # of UTC
    most, spread = ahead.max(), ahead.max() - ahead.min()
    summer_time = _HOUR <= spread <= 2 * _HOUR and ahead.nunique() <= 3
    if not 0 * _HOUR < most <= 13 * _HOUR or days.nunique() != times.nunique():
        return None
    if not summer_time and (not in_utc or spread or most == 12 * _HOUR):
        return None
    weekends = times.day_of_week >= 5
    fits = (
        (days.day == 1).all()
        or (weekends.any() and (days.day_of_week < 5).all())  # Sunday to Thursday become Monday to Friday
        # A market's close moves with summer time too, but it comes earlier and on working days only.
        or (most <= (3 if summer_time else 2) * _HOUR and (times.day_of_week == 5).any())
    )
    local_hours = _steady_hours(times) if fits and summer_time else []
    if not fits or (local_hours and 0 < min(local_hours) < 20):  # some daytime, such as a market's close
        return None
    row = int(ahead.argmax())
    note = (
        f"times such as {times[row]} were taken as local midnight stored in UTC, and so as {days[row].date()}"
    )
    return Midnights(days, 0 in local_hours, note)


def _steady_hours(times: pd.DatetimeIndex) -> list[int]:
    """The hour that these times of UTC show, in each zone where they all show the same."""
    clocks = (times.tz_localize("UTC").tz_convert(zone).hour for zone in _ZONES)
    return [int(hours[0]) for hours in clocks if hours.nunique() == 1]
