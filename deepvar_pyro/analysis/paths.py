"""Future paths of a linear model, for all draws at once.

    x_t = A_1 x_{t-1} + ... + A_p x_{t-p} + drive_t + L diag(scales_t) eps_t,      y_t = mean_t + x_t

n draws, p lags, m series, h periods ahead. A leading axis of length 1 stands for every draw.
"""

from typing import NamedTuple

import numpy as np

from deepvar_pyro.errors import DataError

CHUNK_CELLS = 4_000_000
MOST_CONDITIONING_WORK = 2e12  # multiplications: a few minutes


class Paths(NamedTuple):
    """Simulated futures, each with the normal that it was drawn from where that is known.

    They may start before the sample ends, to fill a ragged edge: the horizon is their last periods.
    """

    draws: np.ndarray  # (n, h, m)
    mean: np.ndarray | None = None  # (n or 1, h, m)
    sd: np.ndarray | None = None  # (n or 1, h, m)


class Future(NamedTuple):
    A: np.ndarray  # (n, p, m, m)
    L: np.ndarray  # (n, m, m)
    history: np.ndarray  # (n, p, m): the last values of x, oldest first
    drive: np.ndarray  # (n, h, m)
    mean: np.ndarray  # (n, h, m)
    scales: np.ndarray  # (n, h, m)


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


def simulate(future: Future, count: int, rng: np.random.Generator, given: np.ndarray | None = None) -> Paths:
    """`count` paths; `given` (h, m) fixes its cells that are not NaN, and the rest are drawn exactly."""
    _, horizon, m = future.mean.shape
    given = None if given is None or np.isnan(given).all() else given
    if given is not None and len(future.A) * horizon * _reach(given) ** 2 * m**3 > MOST_CONDITIONING_WORK:
        raise DataError(f"Conditions that reach {_reach(given)} periods ahead are too costly. Shorten them.")
    noise = rng.standard_normal((count, horizon, m))
    size = max(1, CHUNK_CELLS // (horizon * m * m * _reach(given)))
    if len(future.A) == 1:
        return _simulate(future, noise, given)
    chunks = [
        _simulate(Future(*(_chunk(part, at, size) for part in future)), noise[at : at + size], given)
        for at in range(0, count, size)
    ]
    return Paths(*(np.concatenate(parts) for parts in zip(*chunks, strict=True)))


def _chunk(array: np.ndarray, start: int, size: int) -> np.ndarray:
    return array if len(array) == 1 else array[start : start + size]


def _simulate(future: Future, noise: np.ndarray, given: np.ndarray | None) -> Paths:
    horizon = noise.shape[1]
    mean = future.mean + run_recursion(future.A, future.history, future.drive)
    shocks = (noise * future.scales) @ future.L.mT
    draws = mean + run_recursion(future.A, np.zeros_like(future.history), shocks)
    theta = responses(future.A, future.L, horizon)
    variance = _variances(theta, future.scales)
    if given is None:
        return Paths(draws, mean, np.sqrt(variance))
    # Matheron's rule: move each free path by the regression of all cells on the fixed ones.
    fixed, loadings = ~np.isnan(given), _loadings(theta, future.scales, _reach(given))
    basis, triangle = np.linalg.qr(loadings[:, fixed.ravel()].mT)
    explained, whiten = loadings @ basis, np.linalg.inv(triangle.mT)

    def corrected(paths: np.ndarray) -> np.ndarray:
        surprise = whiten @ (given[fixed] - paths[:, fixed])[..., None]
        return np.where(fixed, given, paths + (explained @ surprise).reshape(paths.shape))

    left = np.maximum(variance - (explained**2).sum(axis=-1).reshape(variance.shape), 0.0)
    return Paths(corrected(draws), corrected(mean), np.where(fixed, 0.0, np.sqrt(left)))


def _reach(given: np.ndarray | None) -> int:
    """The periods up to the last fixed cell: a condition says nothing of later shocks."""
    return 1 if given is None else 1 + int(np.nonzero(~np.isnan(given))[0].max(initial=0))


def _variances(theta: np.ndarray, scales: np.ndarray) -> np.ndarray:
    horizon = theta.shape[1]
    if (scales == 1).all():
        return (theta**2).sum(axis=-1).cumsum(axis=1)
    variance = np.zeros(theta.shape[:-1])
    for j in range(horizon):
        variance[:, j:] += scales[:, : horizon - j] ** 2 @ (theta[:, j] ** 2).mT
    return variance


def _loadings(theta: np.ndarray, scales: np.ndarray, reach: int) -> np.ndarray:
    """How every cell moves with each shock of the first `reach` periods: (n, h m, reach m)."""
    count, horizon, m, _ = theta.shape
    blocks = np.zeros((count, horizon, m, reach, m))
    for t in range(reach):
        blocks[:, t:, :, t] = theta[:, : horizon - t] * scales[:, t, None, None]
    return blocks.reshape(count, horizon * m, reach * m)
