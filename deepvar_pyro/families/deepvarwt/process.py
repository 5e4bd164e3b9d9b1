"""The future of a causal VAR: a VAR around its mean, whose trend may bend after the sample."""

from dataclasses import dataclass, replace

import numpy as np

from deepvar_pyro.analysis.linear_process import ClosedForm, LinearProcess
from deepvar_pyro.analysis.paths import Paths, Run, run_recursion


@dataclass(frozen=True, eq=False, kw_only=True)
class BendingProcess(LinearProcess):
    """A VAR whose trend also departs from its mean, by m more shocks in each period after the table.

    Attributes
    ----------
    bends : array
        (horizon, k): a series' trend departs by this times k standard normals, in units of its bend scale.
    bend_scale : array
        (draws, m).
    """

    bends: np.ndarray
    bend_scale: np.ndarray

    def _closed_form(self, pick: np.ndarray, scale_noise: np.ndarray) -> ClosedForm:
        ahead = scale_noise.shape[1] - self.edge
        root = np.pad(triangular_root(self.bends)[:ahead, :ahead], (self.edge, 0))

        def departures(shocks: np.ndarray) -> np.ndarray:
            return np.tensordot(shocks, root, (2, 1)).mT * self.bend_scale[pick, None, None]

        return replace(super()._closed_form(pick, scale_noise), departures=departures)


@dataclass(frozen=True, eq=False, kw_only=True)
class TiedProcess(LinearProcess):
    """A point estimate's VAR, where known sums tie the missing cells of the edge to one another.

    Each path draws those cells from their normal distribution given all the data, and goes on from them.

    Attributes
    ----------
    covariance : array
        Of the edge's missing cells, in order of time. Their mean is in `completed`.
    """

    covariance: np.ndarray

    def prepare(self, pick: np.ndarray, scale_noise: np.ndarray) -> Run:
        after = replace(self, edge=0)._closed_form(pick, scale_noise[:, self.edge :])
        missing = np.isnan(self.values[self.origin :])
        filled = self._rows(pick, self.origin, len(self.values))[:, None]
        root = self._root()

        def run(shocks: np.ndarray) -> np.ndarray:
            moves = np.zeros((*shocks.shape[:2], *missing.shape))
            moves[..., missing] = shocks[:, :, : self.edge][..., missing] @ root.T
            ahead = after.run(shocks[:, :, self.edge :])
            history = np.concatenate(moves[:, :, self.edge - self.lags :])
            carried = run_recursion(self.A, history, np.zeros((1, *ahead.shape[2:])))
            return np.concatenate([filled + moves, ahead + carried.reshape(ahead.shape)], axis=2)

        return run

    def _paths(self, pick: np.ndarray, scale_noise: np.ndarray, shocks: np.ndarray) -> Paths:
        return Paths(self.prepare(pick, scale_noise)(shocks)[:, 0])

    def _root(self) -> np.ndarray:
        """A square root of the covariance, which the sums make singular."""
        units = np.linalg.norm(self.L[0], axis=1)[np.nonzero(np.isnan(self.values[self.origin :]))[1]]
        sizes, axes = np.linalg.eigh(self.covariance / np.outer(units, units))
        sizes = np.where(sizes > 1e-12 * sizes[-1], sizes, 0.0)
        return units[:, None] * (axes * np.sqrt(sizes) @ axes.T)


def triangular_root(factor: np.ndarray) -> np.ndarray:
    """The lower triangular R with R R' = F F', so that no period depends on later noise."""
    upper = np.linalg.qr(np.pad(factor.T, ((0, len(factor)), (0, 0)))).R
    return upper.T * np.where(np.diagonal(upper) < 0, -1.0, 1.0)
