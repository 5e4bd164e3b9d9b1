"""The linear model that Auto is for small errors: its VAR in levels, and the values in interior gaps."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.families.auto.adaptive import States, advance, expected
from deepvar_pyro.families.auto.design import Observed
from deepvar_pyro.families.auto.recursion import MEMORIES, SIGNALS, System, from_score

_SMALL = 1e-6  # an error that no series takes for an outlier
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


class Linearisation(NamedTuple):
    """Each (n, m), at each series' latest trend and typical volatility."""

    error_per_score: np.ndarray  # in the series' own units
    distance_per_unit: np.ndarray
    units_per_z: np.ndarray


def error_per_score(nu: np.ndarray) -> np.ndarray:
    """The slope of a standardised error on its score, over the scores' normal law."""
    grid = np.geomspace(2, 1000, 60)
    slopes = (_WEIGHTS * _NODES) @ from_score(_NODES[:, None], grid) / _WEIGHTS.sum()
    return np.interp(np.log(nu), np.log(grid), slopes)


def linearise(system: System, level: np.ndarray, typical_scale: np.ndarray) -> Linearisation:
    """From each draw's last level and typical scale of z, (n, m)."""
    design = system.design
    trend = system.from_z(level[:, None], design.highest)
    units_per_z = 1 / system.to_z(trend, design.highest)[1][:, 0]
    on_line_scale = np.where(
        design.line_in_logs > 0, np.maximum(trend[:, 0], design.lowest * design.centre), 1
    )
    per_score = units_per_z * typical_scale * error_per_score(system.gains.nu[:, 0])
    return Linearisation(per_score, 1 / (on_line_scale * design.line_sd), units_per_z)


def error_weights(system: System, count: int) -> np.ndarray:
    """(n, count, m): how a series' error moves with its own value 0 to count - 1 periods before."""
    gains = system.gains
    zero = np.zeros_like(gains.nu)
    states = States(zero, zero, zero, zero, zero, zero, variance=zero + 1, slow_variance=zero + 1)
    slots = np.zeros((system.design.slot_count, *zero.shape))
    weights = []
    for lag in range(count):
        error = _SMALL * (lag == 0) - expected(gains, states) - slots[lag % len(slots)]
        states, season_step = advance(gains, states, error, 0.0, 1 / len(slots))
        slots[lag % len(slots)] += season_step
        weights.append(error / _SMALL)
    return np.concatenate(weights, axis=1)


def implied_lags(system: System, at: Linearisation, count: int) -> np.ndarray:
    """(n, count, m, m): the first matrices of the VAR, of infinite order, that the series follow."""
    n, m = at.error_per_score.shape
    check_cells("The implied VAR", n * count * m * m, "shorten the horizon, or fit with fewer draws")
    weights = error_weights(system, count + 1)
    spillover = system.spillover.reshape(n, len(SIGNALS), m, m)
    memory = np.array(MEMORIES)[:, None]
    averages = np.zeros((n, len(MEMORIES), m))
    A = np.empty((n, count, m, m))
    for lag in range(count):
        scores = weights[:, lag] / at.error_per_score
        averages = memory * averages + np.sqrt(1 - memory**2) * scores[:, None]
        signals = np.concatenate([averages, (lag == 0) * at.distance_per_unit[:, None]], axis=1)
        A[:, lag] = np.einsum("nkji,nkj->nji", spillover, signals).mT * at.error_per_score[..., None]
        A[:, lag, np.arange(m), np.arange(m)] -= weights[:, lag + 1]
    return A


def draw_gaps(
    system: System,
    observed: Observed,
    inside: np.ndarray,
    shocks: np.ndarray,
    scales: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """(count, cells): the cells where `inside` (T, m) is true, given all else, in order of time.

    Moving a bridged value moves the shocks from then on, nearly linearly, and the shocks are normal. `shocks`
    and `scales` (T, m) are those along the bridged data, averaged over the draws of `system`.
    """
    rows, series = np.nonzero(inside)
    periods = np.arange(len(inside))[:, None]
    check_cells("Filling these gaps", 3 * len(rows) * max(len(rows), len(periods)), "fit a shorter span")
    weights = error_weights(system, min(len(periods), 400)).mean(axis=0)
    per_score = scales * error_per_score(system.gains.nu[:, 0]).mean(axis=0)
    lag = periods - rows
    reached = (lag >= 0) & (lag < len(weights))
    moves = np.where(reached, weights[np.where(reached, lag, 0), series], 0) / per_score[:, series]

    covariance = (system.factor @ system.factor.mT).mean(axis=0)
    running = (periods > observed.first) & (periods <= observed.last)
    precision = np.zeros((len(rows), len(rows)))
    gradient = np.zeros(len(rows))
    for pattern in np.unique(running[running.any(axis=1)], axis=0):
        among = np.zeros_like(covariance)
        among[np.ix_(pattern, pattern)] = np.linalg.inv(covariance[np.ix_(pattern, pattern)])
        alike = (running == pattern).all(axis=1)
        precision += moves[alike].T @ moves[alike] * among[np.ix_(series, series)]
        gradient += (moves[alike] * (shocks[alike] @ among)[:, series]).sum(axis=0)
    root = cholesky(precision, lower=True)
    white = rng.standard_normal((len(rows), count)) - solve_triangular(root, gradient, lower=True)[:, None]
    return observed.filled[inside] + solve_triangular(root.T, white).T
