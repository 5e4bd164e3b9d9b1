"""Future paths as forecasts and scenarios take them, and the recursions of a VAR for all draws at once.

n draws, p lags, m series, h periods ahead. A leading axis of length 1 stands for every draw.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

CHUNK_CELLS = 4_000_000
# A result over the whole sample grows with draws x periods x parts, so its draws are thinned to about this.
THINNED_CELLS = 25_000_000
FEWEST_THINNED = 200

Run = Callable[[np.ndarray], np.ndarray]  # shocks (n, k, periods, width) to paths (n, k, periods, m)


class Paths(NamedTuple):
    """Simulated futures, each with the normal that it was drawn from where that is known.

    They may start before the sample ends, to fill a ragged edge: the horizon is their last periods.
    """

    draws: np.ndarray  # (n, h, m)
    mean: np.ndarray | None = None  # (n or 1, h, m)
    sd: np.ndarray | None = None  # (n or 1, h, m)


class Simulator(NamedTuple):
    """A model's future as a smooth function of standard-normal noise, which is all that a scenario needs.

    Attributes
    ----------
    prepare : callable
        Takes the numbers of n posterior draws and their scale noise (n, periods, scale_width), and returns a
        function from shocks (n, k, periods, width) to paths (n, k, periods, m): k paths for each draw.
        `periods` may stop short of the horizon. A period depends on no later noise.
    width : int
        Normals a period along which conditions are solved: the m shocks, then any others, such as a trend's.
    scale_width : int
        Normals a period that only set the size of the shocks.
    edge : int
        The periods before the forecast with which every path starts.
    factors : callable, optional
        From the arguments of `prepare` to the matrices (n, periods, m, m) that turn a period's shocks into
        one-step errors. Structural scenarios need it.
    linear : bool
        Whether the paths are linear in the shocks.
    bounds : array, optional
        The least and the most (2, m) that each series can be. The function leaves its paths unbounded, and
        `censored` then holds them at a bound that they would cross.
    through : callable, optional
        `Process.through`: the paths through given cells, with the density of those cells.
    """

    prepare: Callable[[np.ndarray, np.ndarray], Run]
    width: int
    scale_width: int = 0
    edge: int = 0
    factors: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    linear: bool = False
    bounds: np.ndarray | None = None
    through: Callable[..., Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]] | None = None

    def censored(self, paths: np.ndarray) -> np.ndarray:
        """The paths, held within the bounds."""
        return paths if self.bounds is None else np.clip(paths, *self.bounds)


def run_recursion(A: np.ndarray, history: np.ndarray, drive: np.ndarray) -> np.ndarray:
    """x_t = sum_j A_j x_{t-j} + drive_t for each period of `drive`: (n, h, m)."""
    lags, (_, horizon, m) = A.shape[1], drive.shape
    count = max(len(A), len(history), len(drive))
    x = np.empty((count, lags + horizon, m))
    x[:, :lags], x[:, lags:] = history, drive
    oldest_first = A[:, ::-1].transpose(0, 2, 1, 3).reshape(len(A), m, lags * m)
    for t in range(horizon if lags else 0):
        x[:, lags + t] += (oldest_first @ x[:, t : lags + t].reshape(count, lags * m, 1))[..., 0]
    return x[:, lags:]


def lagged_part(A: np.ndarray, x: np.ndarray) -> np.ndarray:
    """sum_j A_j x_{t-j} for t = p, ..., T - 1, from x of shape (n, T, m)."""
    lags, periods = A.shape[1], x.shape[1]
    total = np.zeros((max(len(A), len(x)), max(periods - lags, 0), x.shape[2]))
    for j in range(1, lags + 1 if periods > lags else 0):
        total += x[:, lags - j : periods - j] @ A[:, j - 1].mT
    return total


def responses(A: np.ndarray, impact: np.ndarray, steps: int) -> np.ndarray:
    """Psi_j @ impact for j = 0, ..., steps - 1: (n, steps, m, shocks)."""
    result = np.zeros((max(len(A), len(impact)), steps, *impact.shape[1:]))
    result[:, 0] = impact
    for step in range(1, steps):
        for j in range(1, min(step, A.shape[1]) + 1):
            result[:, step] += A[:, j - 1] @ result[:, step - j]
    return result


def thinned(count: int, cells_each: int, most: int | None = None) -> np.ndarray:
    """Evenly spaced positions among `count` draws: all of them, unless the result would be very large."""
    kept = min(count, most or count, max(FEWEST_THINNED, THINNED_CELLS // cells_each))
    return np.arange(kept) * count // kept


def of_draws(array: np.ndarray, pick: np.ndarray) -> np.ndarray:
    """The picked draws of an array whose leading axis may be one for all."""
    return array[pick % len(array)]
