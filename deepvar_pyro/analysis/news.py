"""How much each figure of a later data release moves an expectation (Banbura and Modugno, 2014).

Given one draw of the parameters, all cells are jointly normal, and each figure is a weighted sum of cells.
An expectation given some figures is then linear in them, so its change splits exactly into

    weight under the earlier figures * revision   +   weight under the later figures * surprise

where a surprise is a figure less its expectation given the earlier figures, as revised.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from deepvar_pyro.data.sums import KnownSum


class Dynamics(NamedTuple):
    """n draws of y_t - mean_t = sum_j A_j (y - mean)_{t-j} + L diag(scales_t) eps_t, over T periods."""

    A: np.ndarray  # (n, p, m, m)
    L: np.ndarray  # (n, m, m)
    mean: np.ndarray  # (n, T, m)
    scales: np.ndarray  # (n, T, m)
    sd: np.ndarray  # (m): of the first p periods, taken to be independent; recent news does not depend on it


class Figures(NamedTuple):
    """weights @ cells = values, with the cells of (T, m) read row by row."""

    weights: sparse.csr_array
    values: np.ndarray


def sum_matrix(sums: Sequence[KnownSum], shape: tuple[int, ...]) -> sparse.csr_array:
    """(sums, T m): each one's weights on the cells of a table of this shape, read row by row."""
    periods, m = shape
    cells = [np.arange(each.rows.start, each.rows.stop) * m + each.series for each in sums]
    edges = np.cumsum([0, *map(len, cells)])
    weights = np.concatenate([each.weights for each in sums])
    return sparse.csr_array((weights, np.concatenate(cells), edges), shape=(len(sums), periods * m))


class Impacts(NamedTuple):
    """Means over the draws."""

    of_revisions: np.ndarray  # for each earlier figure
    of_surprises: np.ndarray  # for each later figure
    expected: np.ndarray  # each later figure, given the earlier ones as revised


def impacts(
    dynamics: Dynamics, earlier: Figures, revised: np.ndarray, later: Figures, target: np.ndarray
) -> Impacts:
    """On the expectation of target @ cells. `revised` holds the earlier figures' later values."""
    each = []
    for before, after in zip(_given(dynamics, earlier), _given(dynamics, later), strict=True):
        expected = later.weights @ before.cells(revised)
        of_revisions = before.weights(target) * (revised - earlier.values)
        each.append((of_revisions, after.weights(target) * (later.values - expected), expected))
    return Impacts(*(np.mean(part, axis=0) for part in zip(*each, strict=True)))


def expected_cells(dynamics: Dynamics, figures: Figures) -> np.ndarray:
    """Each draw's expectation (n, T, m) of every cell, given the figures."""
    cells = [each.cells(figures.values) for each in _given(dynamics, figures)]
    return np.reshape(cells, dynamics.mean.shape)


class _Given(NamedTuple):
    """One draw's cells given some figures. The solver sees both standardised, whatever their units."""

    solve: Callable[[np.ndarray], np.ndarray]
    mean: np.ndarray  # of the cells
    units: np.ndarray  # of the cells
    figure_means: np.ndarray
    figure_units: np.ndarray

    def cells(self, values: np.ndarray) -> np.ndarray:
        """The cells' expectation, if the figures have these values."""
        deviations = np.append(0 * self.mean, (values - self.figure_means) / self.figure_units)
        return self.mean + self.units * self.solve(deviations)[: len(self.mean)]

    def weights(self, target: np.ndarray) -> np.ndarray:
        """Each figure's weight in the expectation of target @ cells."""
        solution = self.solve(np.append(self.units * target, 0 * self.figure_means))
        return solution[len(self.mean) :] / self.figure_units


def _given(dynamics: Dynamics, figures: Figures) -> Iterator[_Given]:
    units = np.tile(dynamics.sd, dynamics.mean.shape[1])
    sizes = abs(figures.weights) @ units
    weights = sparse.diags_array(1 / sizes) @ figures.weights @ sparse.diags_array(units)
    for draw, mean in enumerate(dynamics.mean.reshape(len(dynamics.mean), -1)):
        whitening = _whitening(dynamics, draw) @ sparse.diags_array(units)
        system = sparse.block_array([[whitening.T @ whitening, weights.T], [weights, None]], format="csc")
        yield _Given(splu(system).solve, mean, units, figures.weights @ mean, sizes)


def _whitening(dynamics: Dynamics, draw: int) -> sparse.bsr_array:
    """The matrix that takes one draw's cells, less their mean, to standard normals."""
    _, lags, m, _ = dynamics.A.shape
    periods = dynamics.mean.shape[1]
    oldest_first = np.concatenate([-dynamics.A[draw, ::-1], np.eye(m)[None]])
    filters = np.linalg.inv(dynamics.L[draw]) @ oldest_first
    later = filters / dynamics.scales[draw, lags:, None, :, None]
    blocks = np.concatenate([np.tile(np.diag(1 / dynamics.sd), (lags, 1, 1)), later.reshape(-1, m, m)])
    columns = np.append(np.arange(lags), np.arange(periods - lags)[:, None] + np.arange(lags + 1))
    edges = np.append(np.arange(lags), lags + (lags + 1) * np.arange(periods - lags + 1))
    return sparse.bsr_array((blocks, columns, edges), shape=(periods * m, periods * m))
