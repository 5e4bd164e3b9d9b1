"""Future paths: what a family hands over, and those of a linear model for all draws at once.

    x_t = A_1 x_{t-1} + ... + A_p x_{t-p} + drive_t + L diag(scales_t) eps_t,      y_t = mean_t + x_t

n draws, p lags, m series, h periods ahead. A leading axis of length 1 stands for every draw.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

CHUNK_CELLS = 4_000_000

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
    """

    prepare: Callable[[np.ndarray, np.ndarray], Run]
    width: int
    scale_width: int = 0
    edge: int = 0
    factors: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    linear: bool = False
    bounds: np.ndarray | None = None

    def censored(self, paths: np.ndarray) -> np.ndarray:
        """The paths, held within the bounds."""
        return paths if self.bounds is None else np.clip(paths, *self.bounds)

    def draw(self, pick: np.ndarray, horizon: int, rng: np.random.Generator) -> Paths:
        """One free path over `horizon` periods for each draw numbered in `pick`."""
        periods = self.edge + horizon
        run = self.prepare(pick, rng.standard_normal((len(pick), periods, self.scale_width)))
        return Paths(self.censored(run(rng.standard_normal((len(pick), 1, periods, self.width)))[:, 0]))


class Future(NamedTuple):
    """The terms of the equation above."""

    A: np.ndarray  # (n, p, m, m)
    L: np.ndarray  # (n, m, m)
    history: np.ndarray  # (n, p, m): the last values of x, oldest first
    drive: np.ndarray  # (n, h, m)
    mean: np.ndarray  # (n, h, m)
    scales: np.ndarray  # (n, h, m)

    def part(self, pick: np.ndarray, periods: int) -> "Future":
        """The picked draws, over the first periods."""
        A, L, history, *dated = (terms if len(terms) == 1 else terms[pick] for terms in self)
        return Future(A, L, history, *(terms[:, :periods] for terms in dated))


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


def simulate(future: Future, count: int, rng: np.random.Generator, known: np.ndarray | None = None) -> Paths:
    """`count` paths that pass through the cells of `known` (first periods, m) that are not NaN."""
    _, horizon, m = future.mean.shape
    noise = rng.standard_normal((count, horizon, m))
    if len(future.A) == 1:
        return _simulate(future, noise, known)
    size = max(1, CHUNK_CELLS // (horizon * m * m * (1 if known is None else max(len(known), 1))))
    chunks = [
        _simulate(Future(*(_chunk(part, at, size) for part in future)), noise[at : at + size], known)
        for at in range(0, count, size)
    ]
    return Paths(*(np.concatenate(parts) for parts in zip(*chunks, strict=True)))


def linear_run(future: Future, known: np.ndarray | None = None) -> Run:
    """The paths of `simulate` as a function of their shocks."""
    lags = future.A.shape[1]
    _, horizon, m = future.mean.shape
    mean = future.mean + run_recursion(future.A, future.history, future.drive)
    oldest_first = future.A[:, ::-1].mT.reshape(len(future.A), lags * m, m)
    edge = _Edge.of(future, known)

    def run(shocks: np.ndarray) -> np.ndarray:
        count, each = shocks.shape[:2]
        errors = (shocks * future.scales[:, None]).reshape(count, each * horizon, m) @ future.L.mT
        x = errors.reshape(count, each, horizon * m)
        for t in range(1, horizon if lags else 0):
            back = min(t, lags) * m
            x[..., t * m : (t + 1) * m] += x[..., t * m - back : t * m] @ oldest_first[:, -back:]
        paths = mean[:, None] + x.reshape(count, each, horizon, m)
        return paths if edge is None else edge.corrected(paths)

    return run


def linear_simulator(future: Future) -> Simulator:
    """For a model whose future holds no noise but its shocks. `future` has every posterior draw."""

    def prepare(pick: np.ndarray, noise: np.ndarray) -> Run:
        return linear_run(future.part(pick, noise.shape[1]))

    def factors(pick: np.ndarray, noise: np.ndarray) -> np.ndarray:
        picked = future.part(pick, noise.shape[1])
        return picked.L[:, None] * picked.scales[:, :, None]

    return Simulator(prepare, future.mean.shape[-1], factors=factors, linear=True)


class _Edge(NamedTuple):
    """Matheron's rule: a free path moves by the regression of all its cells on the known ones."""

    fixed: np.ndarray  # (h, m): the cells that are known
    values: np.ndarray  # (h, m)
    explained: np.ndarray  # (n, h m, known): each cell's loadings on the whitened surprises
    whiten: np.ndarray  # (n, known, known)

    @classmethod
    def of(cls, future: Future, known: np.ndarray | None) -> "_Edge | None":
        if known is None or np.isnan(known).all():
            return None
        values = np.full(future.mean.shape[1:], np.nan)
        values[: len(known)] = known
        fixed = ~np.isnan(values)
        loadings = _loadings(responses(future.A, future.L, len(values)), future.scales, len(known))
        basis, triangle = np.linalg.qr(loadings[:, fixed.ravel()].mT)
        return cls(fixed, values, loadings @ basis, np.linalg.inv(triangle.mT))

    def corrected(self, paths: np.ndarray) -> np.ndarray:
        """Paths (n, k, h, m), moved onto the known cells."""
        surprise = (self.values[self.fixed] - paths[..., self.fixed]) @ self.whiten.mT
        return np.where(self.fixed, self.values, paths + (surprise @ self.explained.mT).reshape(paths.shape))


def _chunk(array: np.ndarray, start: int, size: int) -> np.ndarray:
    return array if len(array) == 1 else array[start : start + size]


def _simulate(future: Future, noise: np.ndarray, known: np.ndarray | None) -> Paths:
    mean = future.mean + run_recursion(future.A, future.history, future.drive)
    shocks = (noise * future.scales) @ future.L.mT
    draws = mean + run_recursion(future.A, np.zeros_like(future.history), shocks)
    variance = _variances(responses(future.A, future.L, noise.shape[1]), future.scales)
    edge = _Edge.of(future, known)
    if edge is None:
        return Paths(draws, mean, np.sqrt(variance))
    left = np.maximum(variance - (edge.explained**2).sum(axis=-1).reshape(variance.shape), 0.0)
    draws, mean = (edge.corrected(paths[:, None])[:, 0] for paths in (draws, mean))
    return Paths(draws, mean, np.where(edge.fixed, 0.0, np.sqrt(left)))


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
    _, horizon, m, _ = theta.shape
    count = max(len(theta), len(scales))
    blocks = np.zeros((count, horizon, m, reach, m))
    for t in range(reach):
        blocks[:, t:, :, t] = theta[:, : horizon - t] * scales[:, t, None, None]
    return blocks.reshape(count, horizon * m, reach * m)
