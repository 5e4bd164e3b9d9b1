"""How much each figure of a later data release moves an expectation (Banbura and Modugno, 2014).

Given one draw of the parameters, all cells are jointly normal, and each figure is a weighted sum of cells.
An expectation given some figures is then linear in them, so its change splits exactly into

    weight under the earlier figures * revision   +   weight under the later figures * surprise

where a surprise is a figure less its expectation given the earlier figures, as revised.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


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


class Impacts(NamedTuple):
    """Means over the draws."""

    of_revisions: np.ndarray  # for each earlier figure
    of_surprises: np.ndarray  # for each later figure
    expected: np.ndarray  # each later figure, given the earlier ones as revised


def impacts(
    dynamics: Dynamics, earlier: Figures, revised: np.ndarray, later: Figures, target: np.ndarray
) -> Impacts:
    """On the expectation of target @ cells. `revised` holds the earlier figures' later values."""
    count, periods, _ = dynamics.mean.shape
    units = np.tile(dynamics.sd, periods)  # the solver sees standardised cells, whatever their units
    before, before_size = _standardised(earlier.weights, units)
    after, after_size = _standardised(later.weights, units)
    each = []
    for draw in range(count):
        mean = dynamics.mean[draw].ravel()
        whitening = _whitening(dynamics, draw) @ sparse.diags_array(units)
        precision = whitening.T @ whitening
        solve_before = splu(sparse.block_array([[precision, before.T], [before, None]], format="csc")).solve
        solve_after = splu(sparse.block_array([[precision, after.T], [after, None]], format="csc")).solve
        cells = len(mean)
        deviations = np.append(np.zeros(cells), (revised - earlier.weights @ mean) / before_size)
        expected = later.weights @ (mean + units * solve_before(deviations)[:cells])
        weight_before = solve_before(np.append(units * target, 0 * revised))[cells:] / before_size
        weight_after = solve_after(np.append(units * target, 0 * expected))[cells:] / after_size
        each.append(
            (weight_before * (revised - earlier.values), weight_after * (later.values - expected), expected)
        )
    return Impacts(*(np.mean(part, axis=0) for part in zip(*each, strict=True)))


def _standardised(weights: sparse.csr_array, units: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """The weights on standardised cells with each row divided by its size, and those sizes."""
    sizes = abs(weights) @ units
    return sparse.diags_array(1 / sizes) @ weights @ sparse.diags_array(units), sizes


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
