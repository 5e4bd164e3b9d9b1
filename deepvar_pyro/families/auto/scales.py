"""Each series' scale: where its zero and its ceiling lie, and how large its usual change is."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from deepvar_pyro.families.auto.design import interpolated, logs_where
from deepvar_pyro.families.auto.holds import Holds

RECENT_ROWS = 8
CLEARANCE = 2.0  # usual changes: how far above its scale's zero the least value of a series is put
LOG_POWER = 1e-4  # for a series that is held in logs
NO_CEILING = 1e9
FIXED_CEILING = 1.5  # times the usual one for a series with a fixed scale, so that a follower can follow
WILDEST = 1.25  # times a series' wildest run of changes: where its volatility levels off
DRIFTING = 0.25  # the mean change over its sd
# Correlations with time: above the first a series is rising, and below the second it is level.
RISING = 0.85
LEVEL = 0.4


class Shapes(NamedTuple):
    """How each series has moved on the whole."""

    change: np.ndarray  # the mean size of its changes
    positive: np.ndarray
    drifting: np.ndarray  # up or down, from period to period
    trend: np.ndarray  # its correlation with time

    @property
    def growing(self) -> np.ndarray:
        """Flag the series whose line is drawn in logs."""
        return self.positive & self.drifting

    @property
    def rising(self) -> np.ndarray:
        """Flag the series that may come near their scale's zero, since they have left it behind."""
        return self.positive & (self.trend > RISING)

    @property
    def level(self) -> np.ndarray:
        """Flag the series that have no trend."""
        return (np.abs(self.trend) < LEVEL) & ~self.drifting


class Scales(NamedTuple):
    """The part of a `Design` that puts each series on its scale."""

    shift: np.ndarray
    centre: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    growth: np.ndarray


class Units(NamedTuple):
    """The part of `Switches` that sizes each series' errors."""

    log_units: np.ndarray
    noise: np.ndarray
    variance_brake: np.ndarray


def find_shapes(moves: np.ndarray, holding: np.ndarray) -> Shapes:
    """From the values (T, m), with NaN in gaps and at rest."""
    steps = [np.diff(each[~np.isnan(each)]) for each in moves.T]
    steps = [each if each.size else np.zeros(1) for each in steps]  # a single event has no change
    return Shapes(
        change=np.array([np.abs(each).mean() for each in steps]),
        positive=np.nanmin(moves, axis=0) > 0,
        drifting=np.array([abs(each.mean()) > DRIFTING * each.std() for each in steps]) & ~holding,
        trend=np.array([_trend(each) for each in moves.T]),
    )


def _trend(values: np.ndarray) -> float:
    """The correlation of a series with time, in logs if it is positive."""
    rows = np.flatnonzero(~np.isnan(values))
    scaled = logs_where(values[rows].min() > 0, values[rows])
    return float(np.corrcoef(rows, scaled)[0, 1]) if len(rows) > 2 and np.ptp(scaled) > 0 else 0.0


def choose_scales(
    moves: np.ndarray, shapes: Shapes, is_fixed: np.ndarray, in_logs: np.ndarray, unbent: np.ndarray
) -> Scales:
    """Shift each series clear of its scale's zero, where a log would trap it and then explode."""
    least = np.nanmin(moves, axis=0)
    change = np.where(shapes.change > 0, shapes.change, np.abs(least))
    held_in_logs = is_fixed & in_logs
    shift = np.where(shapes.rising | held_in_logs, 0.0, np.maximum(CLEARANCE * change - least, 0))
    centre = np.exp(np.nanmean(np.log(moves + shift), axis=0))
    ratio = interpolated((moves + shift) / centre)
    lowest = ratio.min(axis=0) / np.where(shift > 0, 1, 8) / np.where(held_in_logs, NO_CEILING, 1)

    # The ceiling is the record, or twice the recent high. For a series near its record it rises as that has:
    # of late, or overall if the series climbs.
    near_record = 2 * ratio[-1] > ratio.max(axis=0)
    climbing = near_record & (shapes.trend > LEVEL)
    records = np.log(np.maximum.accumulate(ratio))
    recent = min(RECENT_ROWS, len(ratio) - 1)
    overall = climbing * (records[-1] - records[0]) / len(ratio)
    of_late = near_record * (records[-1] - records[-1 - recent]) / recent
    recent_high = np.where(climbing, ratio[-recent:].max(axis=0), ratio[-1])
    headroom = np.where(unbent, NO_CEILING, np.where(is_fixed, FIXED_CEILING, 1))
    highest = np.maximum(ratio.max(axis=0), 2 * recent_high) * headroom
    return Scales(shift, centre, lowest, highest, np.maximum(overall, of_late))


def find_units(ratio: np.ndarray, remainder: np.ndarray, spans: np.ndarray, holds: Holds) -> Units:
    """From each series' changes over its span: a season, or one period.

    Where `remainder` is not NaN, its changes stand for the series' at every power.
    """
    units = np.empty((2, len(spans)))
    noise, wildest = np.empty((2, *units.shape))
    for series, span in enumerate(spans):
        known = np.flatnonzero(~np.isnan(ratio[:, series]))
        rows = known if holds.by_chance[series] else np.arange(known[0], known[-1] + 1)
        whole = interpolated(ratio[rows, series, None])[:, 0]
        ways = [np.log(whole), whole]
        if not np.isnan(remainder[known[0], series]):
            ways = [interpolated(remainder[rows, series, None])[:, 0]] * 2
        # Events that all have one size still need a unit.
        least = 1e-4 * np.abs(np.diff(whole, prepend=whole[0])).mean() or 0.1
        for power, each in enumerate(ways):
            changes = (each[span:] - each[:-span]) / np.sqrt(span) if len(each) > span else np.zeros(1)
            units[power, series] = max(np.abs(changes).mean(), least)
            sizes = np.abs(changes - np.median(changes))
            noise[power, series] = sizes.mean()
            wildest[power, series] = uniform_filter1d(sizes, RECENT_ROWS).max() * np.sqrt(span)
    shares = np.maximum((noise / units).min(axis=0), 0.01)
    most = WILDEST * np.maximum((wildest / units).max(axis=0), 1)
    return Units(np.log(units), np.where(holds.rests > 0, 1.0, shares), 1 / most**2)
