"""From windows of lagged data to the standardised, bounded inputs of a Deep VAR.

A window is (p, m), oldest first. A persistent series enters as its p - 1 changes and its last level, and
that level is also carried forward as an anchor. Everything else is bounded, so one wild value cannot throw
a forecast, and a recursive forecast grows at most linearly whatever the weights are.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike

OUTLIER_SDS = 4.0
TAIL = 0.01  # no more than this share of the sample is cut on either side, however heavy its tails
UNIT_ROOT_BOUND = 30.0  # T (1 - rho) is rarely above this for a random walk, with or without a trend
LEAST_PERSISTENCE = 0.7


class Inputs(NamedTuple):
    """Each array but the first has one entry a feature: p m lagged values, then the regressors."""

    persistent: np.ndarray  # (m,): 1 or 0
    lower: np.ndarray
    upper: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    # The range of the standardised features in training: a network says nothing useful beyond it.
    least: np.ndarray
    most: np.ndarray

    def features(self, windows: np.ndarray, exog: np.ndarray) -> np.ndarray:
        """(n, features), from windows (n, p, m) and the current regressors (n, k)."""
        raw = raw_features(windows, exog, self.persistent)
        return (raw.clip(self.lower, self.upper) - self.centre) / self.spread

    def for_network(self, features: np.ndarray, dtype: DTypeLike = np.float32) -> np.ndarray:
        return features.clip(self.least, self.most).astype(dtype)

    def anchor(self, windows: np.ndarray) -> np.ndarray:
        return self.persistent * windows[:, -1]


def lag_windows(values: np.ndarray, lags: int) -> np.ndarray:
    """The p rows before each of the rows p, ..., T - 1: (T - p, p, m)."""
    return sliding_window_view(values, lags, axis=0)[:-1].transpose(0, 2, 1)


def raw_features(windows: np.ndarray, exog: np.ndarray, persistent: np.ndarray) -> np.ndarray:
    earlier = np.where(persistent, np.diff(windows, axis=1), windows[:, :-1])
    return np.hstack([earlier.reshape(len(windows), -1), windows[:, -1], exog])


def choose_inputs(values: np.ndarray, exog: np.ndarray, lags: int, *, anchored: bool, robust: bool) -> Inputs:
    """Bounds and scales from the training data (T, m) and its regressors (T, k)."""
    m = values.shape[1]
    persistent = is_persistent(values) * float(anchored)
    raw = raw_features(lag_windows(values, lags), exog[lags:], persistent)
    endless = np.full(raw.shape[1], np.inf)
    lower, upper = outlier_bounds(raw) if robust else (-endless, endless)
    # A trend may run on for the sample's whole range again, and regressors are the user's to set.
    levels = (lags - 1) * m + np.flatnonzero(persistent)
    width = np.ptp(raw.clip(lower, upper)[:, levels], axis=0)
    lower[levels] = lower[levels] - width
    upper[levels] = upper[levels] + width
    lower[lags * m :] = -np.inf
    upper[lags * m :] = np.inf
    bounded = raw.clip(lower, upper)
    centre = bounded.mean(axis=0)
    spread = safe_spread(bounded)
    seen = (bounded - centre) / spread
    least, most = (seen.min(axis=0), seen.max(axis=0)) if robust else (-endless, endless.copy())
    return Inputs(persistent, lower, upper, centre, spread, least, most)


def is_persistent(values: np.ndarray) -> np.ndarray:
    """Whether each series might have a unit root, by the autocorrelation of its ranks."""
    ranks = pd.DataFrame(values).rank().to_numpy()
    shortfall = np.mean(np.diff(ranks, axis=0) ** 2, axis=0) / (2 * ranks.var(axis=0))  # 1 - rho
    return shortfall < min(1 - LEAST_PERSISTENCE, UNIT_ROOT_BOUND / len(values))


def outlier_bounds(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By column: four robust standard deviations from the median, or the outer percentiles if further."""
    first, median, third = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
    low = np.quantile(values, TAIL, axis=0, method="higher")
    high = np.quantile(values, 1 - TAIL, axis=0, method="lower")
    # A series that rarely moves, such as a policy rate, has no interquartile range.
    moves = third - first > 1e-9 * values.std(axis=0)
    reach = OUTLIER_SDS * np.where(moves, (third - first) / 1.349, values.std(axis=0))
    return np.minimum(median - reach, low), np.maximum(median + reach, high)


def safe_spread(values: np.ndarray) -> np.ndarray:
    """Each column's standard deviation; for one that is constant up to rounding, its size or 1."""
    spread = values.std(axis=0)
    size = np.abs(values).max(axis=0)
    return np.where(spread > 1e-12 * size, spread, np.where(size > 0, size, 1.0))
