"""Which seasons a table could have, from its dates, and which each series does have, from its values."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from deepvar_pyro.data.calendar import seasonal_period
from deepvar_pyro.data.sample import WEEKS_A_YEAR, Sample
from deepvar_pyro.families.auto.regression import left_over, robust_weights

UNDATED_PERIODS = (4, 7, 12, 24)
MOST_HARMONICS = (10, 4)  # of the short cycle and of the long one
FEWEST_CYCLES = (2.0, 1.05)
FEWEST_WEEKS = 3  # for a profile of the week's hours


class Cycle(NamedTuple):
    """A season of `period` rows, which repeats every `name`."""

    name: str
    period: float


class Seasons(NamedTuple):
    """The seasons of a table."""

    cycles: list[Cycle]
    used: np.ndarray  # (waves, m): those that each series takes
    profiles: np.ndarray  # (rows in a week, P): one for each series whose days differ in shape
    profiled: np.ndarray  # (P): those series
    unjudged: np.ndarray  # (cycles, m): where a series is too short to tell


def find_seasons(sample: Sample, values: np.ndarray, counts: np.ndarray, regressors: np.ndarray) -> Seasons:
    """From `values` (T, m) with their gaps interpolated, and the cells that count."""
    cycles = calendar_cycles(sample.data.index) or _undated_cycles(sample, values, counts, regressors)
    positions = np.arange(len(values))
    every = list(waves_at(sample, positions, [cycle.period for cycle in cycles]))
    used = [np.zeros((each.shape[1], values.shape[1]), dtype=bool) for each in every]
    unjudged = np.zeros((len(cycles), values.shape[1]), dtype=bool)
    is_hourly = len(cycles) == 2 and cycles[0].name == "day"
    profiles = {}
    for series, (own, counted) in enumerate(zip(values.T, counts.T, strict=True)):
        others = regressors
        for at, (cycle, waves) in enumerate(zip(cycles, every, strict=True)):
            is_short = counted.sum() + 1 < FEWEST_CYCLES[at] * cycle.period
            found = None if is_short else choose_harmonics(own, counted, waves, others, strict=at > 0)
            unjudged[at, series] = found is None
            count = found[0] if found else 0
            used[at][:count, series] = waves[:, :count].any(axis=0)
            others = np.hstack([others, waves[:, used[at][:, series]]])
        if is_hourly and counted.sum() + 1 >= FEWEST_WEEKS * cycles[1].period:
            places = places_at(sample, positions, cycles[1].period)
            if (profile := _week_profile(own, counted, places, others)) is not None:
                profiles[series] = profile
                # The profile holds the waves' part too. One pair stays, so that the day still drifts.
                used[0][:, series] = np.arange(len(used[0])) < 2
                used[1][:, series] = False
    table = np.column_stack(list(profiles.values())) if profiles else np.zeros((1, 0))
    stacked = np.vstack([*used, np.zeros((0, values.shape[1]), dtype=bool)])
    return Seasons(cycles, stacked, table, np.array(list(profiles), dtype=int), unjudged)


def waves_at(sample: Sample, positions: np.ndarray, periods: Iterable[float]) -> Iterator[np.ndarray]:
    """Each cycle's waves at these rows."""
    for period, most in zip(periods, MOST_HARMONICS, strict=False):
        yield harmonics(sample.season_phase(positions, period), period, most)


def places_at(sample: Sample, positions: np.ndarray, period: float) -> np.ndarray:
    """The place of each of these rows in a season, counting from 0."""
    return (sample.season_phase(positions, period) % period).astype(np.int64)


def _undated_cycles(
    sample: Sample, values: np.ndarray, counts: np.ndarray, others: np.ndarray
) -> list[Cycle]:
    """For numbered rows, the commonest season that beats a strict test, if any does."""
    if not isinstance(sample.data.index, pd.RangeIndex):
        return []

    def advantage(period: int) -> float:
        waves = harmonics(np.arange(len(values)), period, MOST_HARMONICS[0])
        pairs = zip(values.T, counts.T, strict=True)
        return sum((choose_harmonics(*pair, waves, others, strict=True) or (0, 0.0))[1] for pair in pairs)

    advantages = {period: advantage(period) for period in UNDATED_PERIODS if 3 * period <= len(values)}
    best = max(advantages, key=advantages.__getitem__, default=0)
    return [Cycle(f"{best} rows", best)] if advantages.get(best) else []


def _week_profile(
    values: np.ndarray, counts: np.ndarray, places: np.ndarray, waves: np.ndarray
) -> np.ndarray | None:
    """The mean of each hour of the week about a running level, if it predicts better than the waves do.

    Waves over the day and the week only add up, so they cannot give a weekend a day of another shape.
    """
    period = int(places.max()) + 1
    about_level = values - uniform_filter1d(values, period, mode="wrap")
    sizes = np.bincount(places, counts, period)
    if sizes.min() < 2:
        return None
    means = np.bincount(places, counts * about_level, period) / sizes
    left_out = means[places] + (means[places] - about_level) * counts / (sizes[places] - 1)
    rows = np.flatnonzero(counts)

    def misfit(columns: np.ndarray) -> float:
        known = np.column_stack([np.ones(len(rows)), values[rows - 1], columns[rows], columns[rows - 1]])
        return float(np.sum(left_over(known, values[rows]) ** 2))

    return means / means.std() if misfit(left_out[:, None]) < misfit(waves) else None


def calendar_cycles(index: pd.Index) -> list[Cycle]:
    """The natural cycle of these rows and, for days and shorter rows, the longer one around it."""
    period = seasonal_period(index)
    if period == 1:
        return []
    first = index[:8].to_timestamp() if isinstance(index, pd.PeriodIndex) else index[:8]
    days = np.diff(first.tz_localize(None).to_numpy()).min() / np.timedelta64(1, "D")
    if days < 1:
        return [Cycle("day", period), Cycle("week", 7 * period)] if days * period > 0.9 else []
    if days < 7:
        return [Cycle("week", period), Cycle("year", period * WEEKS_A_YEAR)]
    return [Cycle("year", WEEKS_A_YEAR if period == 52 else period)]


def harmonics(phase: np.ndarray, period: float, most: int) -> np.ndarray:
    """(rows, 2 harmonics): a cosine and a sine for each. The sine is zero where its wave is two rows long."""
    orders = np.arange(1, min(int(period // 2), most) + 1)
    angles = 2 * np.pi * phase[:, None] * orders / period
    waves = np.stack([np.cos(angles), np.sin(angles) * (2 * orders != period)], axis=-1)
    return waves.reshape(len(phase), -1)


def choose_harmonics(
    values: np.ndarray, counts: np.ndarray, waves: np.ndarray, others: np.ndarray, *, strict: bool
) -> tuple[int, float] | None:
    """How many columns of `waves` a series needs beside `others`, and by how much they beat having none.

    Two lags and a line stand for the rest of the model, and rows weigh less where errors are large. To have
    a season at all costs twice the log of the rows; each column costs 2, or if `strict` that log again.
    Returns None if there are too few rows to tell.
    """
    rows = np.flatnonzero(counts[2:]) + 2
    known = np.column_stack([np.ones(len(rows)), rows / len(values), values[rows - 1], values[rows - 2]])
    known = np.hstack([known, others[rows]])
    most = min(waves.shape[1], 2 * ((len(rows) - known.shape[1]) // 3))
    if most < 2:
        return None
    weights = robust_weights(np.abs(left_over(known, values[rows])) + 1e-12)

    def criterion(count: int) -> float:
        columns = np.hstack([known, waves[rows, :count]]) * weights[:, None]
        errors = left_over(columns, weights * values[rows])
        used = int(waves[rows, :count].any(axis=0).sum())
        spare = max(len(rows) - known.shape[1] - used - 1, 1)
        cost = (np.log(len(rows)) if strict else 2) * used * len(rows) / spare
        return len(rows) * np.log(errors @ errors + 1e-12) + cost + 2 * np.log(len(rows)) * (count > 0)

    criteria = [criterion(count) for count in range(0, most + 1, 2)]
    return 2 * int(np.argmin(criteria)), criteria[0] - min(criteria)
