"""The law of motion that every VAR shares, and the closed form of its paths.

    y_t = c_t + A_1 y_{t-1} + ... + A_p y_{t-p} + L diag(s_t) eps_t,      eps_t ~ N(0, I)

n draws, p lags, m series, h periods. A leading axis of length 1 stands for every draw.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from deepvar_pyro.analysis.next_period import NextPeriod, NormalPeriod, StudentPeriod
from deepvar_pyro.analysis.paths import CHUNK_CELLS, Paths, Run, lagged_part, responses, run_recursion
from deepvar_pyro.analysis.process import Autoregression, Law
from deepvar_pyro.analysis.residuals import standardised

ByDraw = Callable[[np.ndarray, slice], np.ndarray]
"""Gives a quantity (n, rows, m) for the draws with these numbers, over these rows of the table."""


class ChangingScales(Protocol):
    """s_t, for stochastic volatility or Student-t errors. Results are (n, periods, m)."""

    @property
    def nu(self) -> np.ndarray | None:
        """Each draw's degrees of freedom, or None for normal errors."""

    def volatility(self, pick: np.ndarray, rows: slice) -> np.ndarray:
        """s_t within the sample, without the Student-t mixing."""

    def past(self, pick: np.ndarray, rows: slice) -> np.ndarray:
        """s_t within the sample."""

    def future(self, pick: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """s_t after the sample, as a function of standard normals (n, periods, scale_width)."""


def intercepts_around(mean: ByDraw, A: np.ndarray) -> ByDraw:
    """c_t = mu_t - sum_j A_j mu_{t-j}, which makes y_t - mu_t a zero-mean VAR."""
    lags = A.shape[1]

    def intercepts(pick: np.ndarray, rows: slice) -> np.ndarray:
        mu = mean(pick, slice(rows.start - lags, rows.stop))
        return mu[:, lags:] - lagged_part(A[pick], mu)

    return intercepts


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearProcess(Autoregression):
    """A VAR, with A (draws, p, m, m), L (draws, m, m), c_t as `intercepts` and s_t as `scales`.

    Its paths come in closed form. That is faster than stepping through `law`, gives their exact moments, and
    lets the later rows of a ragged edge inform the earlier ones.
    """

    A: np.ndarray
    L: np.ndarray
    intercepts: ByDraw
    scales: ChangingScales | None = None

    linear: ClassVar[bool] = True

    def law(self, pick: np.ndarray, scale_noise: np.ndarray | None) -> Law:
        L = self.L[pick]
        oldest_first = _stacked(self.A[pick])

        def period(rows: slice, windows: np.ndarray) -> NextPeriod:
            flattened = windows.reshape(*windows.shape[:2], oldest_first.shape[1])
            mean = self.intercepts(pick, rows) + flattened @ oldest_first
            if scale_noise is not None:
                steps = slice(rows.start - self.origin, rows.stop - self.origin)
                return NormalPeriod(mean, L, self._shock_sizes(pick, scale_noise)[:, steps])
            if self.scales is None:
                return NormalPeriod(mean, L)
            volatility = self.scales.volatility(pick, rows)
            if self.scales.nu is None:
                return NormalPeriod(mean, L, volatility)
            return StudentPeriod(mean, L, volatility, nu=self.scales.nu[pick, None])

        return period

    def standardised(self) -> np.ndarray:
        residuals = self.values - self.means()
        if self.scales is None:
            return residuals
        # If the model is right, one draw's scales leave normal residuals; their mean leaves tails too thin.
        scales = self.scales.past(np.array([self.count - 1]), slice(0, len(residuals)))[0]
        return standardised(residuals, self.L[-1], scales)

    def volatility(self) -> np.ndarray:
        """In every row, since it does not depend on the rows before."""
        pick = np.arange(self.count)
        ones = np.ones(self.values.shape)
        scales = ones if self.scales is None else self.scales.volatility(pick, slice(None))
        return np.sqrt(scales**2 @ (self.L**2).mT)

    def prepare(self, pick: np.ndarray, scale_noise: np.ndarray) -> Run:
        return self._closed_form(pick, scale_noise).run

    def _paths(self, pick: np.ndarray, scale_noise: np.ndarray, shocks: np.ndarray) -> Paths:
        """With the normal distribution of each, given its parameters and all noise but the m shocks."""
        _, _, periods, _ = shocks.shape
        m = self.values.shape[1]
        alike = self.count == 1 and not self.scale_width and not self.extra_shocks
        size = len(pick) if alike else max(1, CHUNK_CELLS // (periods * m * m * max(self.edge, 1)))
        chunks = []
        for start in range(0, len(pick), size):
            part = slice(start, start + size)
            form = self._closed_form(pick[part], scale_noise[part])
            calm = shocks[part][: 1 if alike else None] * (np.arange(self.width) >= m)
            mean = form.run(calm)[:, 0]
            chunks.append((form.run(shocks[part])[:, 0], mean, np.broadcast_to(form.sd(), mean.shape)))
        return Paths(*(np.concatenate(parts) for parts in zip(*chunks, strict=True)))

    def _closed_form(self, pick: np.ndarray, scale_noise: np.ndarray) -> "ClosedForm":
        distinct = pick[:1] if self.count == 1 else pick
        A = self.A[distinct]
        L = self.L[distinct]
        periods = scale_noise.shape[1]
        history = self._rows(distinct, self.origin - self.lags, self.origin)
        mean = run_recursion(A, history, self.intercepts(distinct, slice(self.origin, self.origin + periods)))
        scales = self._shock_sizes(pick, scale_noise) if self.scales else np.ones((1, *mean.shape[1:]))
        return ClosedForm(A, L, mean, scales, _Edge.of(A, L, scales, self.values[self.origin :]))

    def _shock_sizes(self, pick: np.ndarray, scale_noise: np.ndarray) -> np.ndarray:
        if self.scales is None:
            return super()._shock_sizes(pick, scale_noise)
        past = self.scales.past(pick, slice(self.origin, len(self.values)))
        return np.hstack([past, self.scales.future(pick, scale_noise[:, self.edge :])])


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """The paths of a VAR, as their mean plus the responses to their shocks."""

    A: np.ndarray
    L: np.ndarray
    mean: np.ndarray  # (n, h, m)
    scales: np.ndarray  # (n, h, m)
    edge: "_Edge | None"
    departures: Run | None = None  # what any shocks after the first m add to the mean

    def run(self, shocks: np.ndarray) -> np.ndarray:
        """Paths (n, k, h, m) from shocks (n, k, h, width)."""
        count, each, periods, _ = shocks.shape
        m = self.L.shape[-1]
        lags = self.A.shape[1]
        oldest_first = _stacked(self.A)
        errors = (shocks[..., :m] * self.scales[:, None]).reshape(count, each * periods, m) @ self.L.mT
        x = errors.reshape(count, each, periods * m)
        for t in range(1, periods if lags else 0):
            back = min(t, lags) * m
            x[..., t * m : (t + 1) * m] += x[..., t * m - back : t * m] @ oldest_first[:, -back:]
        paths = self.mean[:, None] + x.reshape(count, each, periods, m)
        if self.edge is not None:
            paths = self.edge.corrected(paths)
        return paths if self.departures is None else paths + self.departures(shocks[..., m:])

    def sd(self) -> np.ndarray:
        """The standard deviation (n, h, m) of the paths, given any departures."""
        periods = self.mean.shape[1]
        squares = responses(self.A, self.L, periods) ** 2
        if (self.scales == 1).all():
            variance = squares.sum(axis=-1).cumsum(axis=1)
        else:
            variance = np.zeros(self.scales.shape)
            for j in range(periods):
                variance[:, j:] += self.scales[:, : periods - j] ** 2 @ squares[:, j].mT
        if self.edge is None:
            return np.sqrt(variance)
        left = variance - (self.edge.explained**2).sum(axis=-1).reshape(-1, *variance.shape[1:])
        return np.where(self.edge.fixed, 0.0, np.sqrt(np.maximum(left, 0.0)))


class _Edge(NamedTuple):
    """Matheron's rule: a free path moves by the regression of all its cells on the known ones."""

    fixed: np.ndarray  # (h, m): the cells that are known
    values: np.ndarray  # (h, m)
    explained: np.ndarray  # (n, h m, known): each cell's loadings on the whitened surprises
    whiten: np.ndarray  # (n, known, known)

    @classmethod
    def of(cls, A: np.ndarray, L: np.ndarray, scales: np.ndarray, known: np.ndarray) -> "_Edge | None":
        if np.isnan(known).all():
            return None
        values = np.full(scales.shape[1:], np.nan)
        values[: len(known)] = known
        fixed = ~np.isnan(values)
        loadings = _loadings(responses(A, L, len(values)), scales, len(known))
        basis, triangle = np.linalg.qr(loadings[:, fixed.ravel()].mT)
        return cls(fixed, values, loadings @ basis, np.linalg.inv(triangle.mT))

    def corrected(self, paths: np.ndarray) -> np.ndarray:
        """Paths (n, k, h, m), moved onto the known cells."""
        surprise = (self.values[self.fixed] - paths[..., self.fixed]) @ self.whiten.mT
        return np.where(self.fixed, self.values, paths + (surprise @ self.explained.mT).reshape(paths.shape))


def _loadings(theta: np.ndarray, scales: np.ndarray, reach: int) -> np.ndarray:
    """How every cell moves with each shock of the first `reach` periods: (n, h m, reach m)."""
    _, horizon, m, _ = theta.shape
    count = max(len(theta), len(scales))
    blocks = np.zeros((count, horizon, m, reach, m))
    for t in range(reach):
        blocks[:, t:, :, t] = theta[:, : horizon - t] * scales[:, t, None, None]
    return blocks.reshape(count, horizon * m, reach * m)


def _stacked(A: np.ndarray) -> np.ndarray:
    """(n, p m, m): what multiplies the last p rows laid end to end, oldest first."""
    count, lags, m, _ = A.shape
    return A[:, ::-1].mT.reshape(count, lags * m, m)
