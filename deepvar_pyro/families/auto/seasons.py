"""Which seasons a table could have, from its dates, and which each series does have, from its values."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from deepvar_pyro.data.calendar import seasonal_period
from deepvar_pyro.data.sample import WEEKS_A_YEAR

UNDATED_PERIODS = (4, 7, 12, 24)
MOST_HARMONICS = (10, 4)  # of the short cycle and of the long one
FEWEST_CYCLES = (2.0, 1.05)


class Cycle(NamedTuple):
    """A season of `period` rows, which repeats every `name`."""

    name: str
    period: float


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
) -> tuple[int, float]:
    """How many columns of `waves` a series needs beside `others`, and by how much they beat having none.

    Two lags and a line stand for the rest of the model, and rows weigh less where errors are large. To have
    a season at all costs twice the log of the rows; each column costs 2, or if `strict` that log again.
    """
    rows = np.flatnonzero(counts[2:]) + 2
    known = np.column_stack([np.ones(len(rows)), rows / len(values), values[rows - 1], values[rows - 2]])
    known = np.hstack([known, others[rows]])
    most = min(waves.shape[1], 2 * ((len(rows) - known.shape[1]) // 3))
    if most < 2:
        return 0, 0.0
    sizes = np.abs(_left_over(known, values[rows]))
    local = uniform_filter1d(sizes, 25) + 0.1 * sizes.mean() + 1e-12
    weights = 1 / np.maximum(local, sizes / 3)

    def criterion(count: int) -> float:
        columns = np.hstack([known, waves[rows, :count]]) * weights[:, None]
        errors = _left_over(columns, weights * values[rows])
        used = int(waves[rows, :count].any(axis=0).sum())
        spare = max(len(rows) - known.shape[1] - used - 1, 1)
        cost = (np.log(len(rows)) if strict else 2) * used * len(rows) / spare
        return len(rows) * np.log(errors @ errors + 1e-12) + cost + 2 * np.log(len(rows)) * (count > 0)

    criteria = [criterion(count) for count in range(0, most + 1, 2)]
    return 2 * int(np.argmin(criteria)), criteria[0] - min(criteria)


def _left_over(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]
