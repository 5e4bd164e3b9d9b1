"""The linear model that Auto is for small errors: its VAR in levels, and the values in interior gaps."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from deepvar_pyro.analysis.paths import CHUNK_CELLS
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.families.auto.adaptive import States, advance, expected
from deepvar_pyro.families.auto.design import Observed, Rows
from deepvar_pyro.families.auto.filters import Filters, from_score
from deepvar_pyro.families.auto.holds import NOWHERE
from deepvar_pyro.families.auto.links import TRAIL_MEMORIES
from deepvar_pyro.families.auto.recursion import System
from deepvar_pyro.families.auto.spillovers import MEMORIES, SIGNALS

_MANY_SERIES = 50
_SMALL = 1e-6  # an error that no series takes for an outlier
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


class Linearisation(NamedTuple):
    """Each (n, m), at the series' latest levels and typical volatility."""

    error_per_score: np.ndarray  # in the series' own units
    distance_per_unit: np.ndarray
    units_per_z: np.ndarray


class LinearModel(NamedTuple):
    """A system with the point at which it is made linear."""

    system: System
    own: Linearisation
    reference: Linearisation | None  # None where each draw is its own reference
    levels: np.ndarray  # (m)

    def at(self, pick: np.ndarray) -> "LinearModel":
        """At the draws with these numbers."""
        return self._replace(
            system=self.system.at(pick), own=Linearisation(*(each[pick] for each in self.own))
        )


def error_per_score(nu: np.ndarray) -> np.ndarray:
    """The slope of a standardised error on its score, over the scores' normal law."""
    grid = np.geomspace(2, 1000, 60)
    slopes = (_WEIGHTS * _NODES) @ from_score(_NODES[:, None], grid) / _WEIGHTS.sum()
    return np.interp(np.log(nu), np.log(grid), slopes)


def latest_levels(observed: Observed, season: int) -> np.ndarray:
    """Each series' mean over its last season of moves."""
    rows = np.arange(len(observed.filled))[:, None]
    kept = (observed.moved | (rows == observed.first) | ~observed.moved.any(axis=0)) & (rows <= observed.last)
    return np.array([each[own][-season:].mean() for each, own in zip(observed.filled.T, kept.T, strict=True)])


def linearise(filters: Filters, levels: np.ndarray, typical_scale: np.ndarray) -> Linearisation:
    """From the series' levels (m), and each draw's typical scale of z (n, m)."""
    design = filters.design
    n, m = typical_scale.shape
    units_per_z = 1 / filters.box_cox(design.highest).to_z(levels)[1].reshape(n, m)
    per_unit = 1 / (np.where(design.line_in_logs > 0, levels, 1) * design.line_sd)
    per_unit *= design.holds.rests == NOWHERE
    per_score = units_per_z * typical_scale * error_per_score(filters.gains.nu.reshape(n, m))
    return Linearisation(per_score, np.tile(per_unit, (n, 1)), units_per_z)


def implied_var(model: LinearModel, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """The implied VAR's first matrices (n, lags, m, m), and the shocks' impact (n, m, m) on its errors."""
    n, m = model.own.error_per_score.shape
    check_cells("The implied VAR", n * lags * m * m, "shorten the horizon, or fit with fewer draws")
    A, impact = np.empty((n, lags, m, m)), np.empty((n, m, m))
    for pick in np.array_split(np.arange(n), min(n, 1 + n * (lags + 4) * m * m // CHUNK_CELLS)):
        weights = _shock_weights(model.at(pick), lags + 1)
        units = model.own.error_per_score[pick, :, None]  # so that pivoting does not depend on them
        impact[pick] = units * np.linalg.inv(weights[:, 0] * units.mT)
        A[pick] = -impact[pick, None] @ weights[:, 1:]
    return A, impact


def reduced_spillovers(system: System) -> np.ndarray:
    """(n, signals, m, m): the effect of each signal on each score, its peers' part included."""
    n, m = system.draws.shock_sd.shape
    # It is only shown, and for a hundred series it is most of a fit's memory.
    reduced = np.empty((n, len(SIGNALS), m, m), np.float32 if m > _MANY_SERIES else float)
    for pick in np.array_split(np.arange(n), min(n, 1 + reduced.size // CHUNK_CELLS)):
        some = system.at(pick)
        reduced[pick] = np.linalg.inv(np.eye(m) - _same_period_matrix(some))[:, None] @ _signal_matrices(some)
    return reduced


def _same_period_matrix(system: System) -> np.ndarray:
    """(n, m, m): the effect of each column's news on each row's score."""
    n, m = system.draws.shock_sd.shape
    matrix = np.zeros((n, m, m))
    for peers, effects in zip(
        system.coupling.peers, np.moveaxis(system.same_period[:, 0], 1, 0), strict=True
    ):
        matrix[:, np.arange(m), peers] += effects
    return matrix


def _signal_matrices(system: System) -> np.ndarray:
    """(n, signals, m, m): the direct effect of each column's signal on each row's score."""
    n, m = system.draws.shock_sd.shape
    shared, own = np.split(system.spillover, [-len(SIGNALS)], axis=1)
    matrices = (system.coupling.basis @ shared).reshape(n, len(SIGNALS), m, m).mT
    matrices[..., np.arange(m), np.arange(m)] += own
    return matrices


def _shock_weights(model: LinearModel, count: int) -> np.ndarray:
    """(n, count, m, m): how each row's shock moves with each column's value 0 to count - 1 periods before."""
    system, design = model.system, model.system.design
    m = len(model.levels)
    scores = news = _score_weights(system.own, model.own, model.levels, count)
    if model.reference is not None:
        news = (
            _score_weights(system.reference, model.reference, model.levels, count) * ~design.is_sum[:, None]
        )
    weights = scores - _same_period_matrix(system)[:, None] @ news

    gaps = (
        np.tile(np.eye(m), (len(model.own.distance_per_unit), 1, 1)) * model.own.distance_per_unit[..., None]
    )
    per_gap = model.own.distance_per_unit * np.where(design.line_in_logs > 0, model.levels, 1)
    for leaders, slopes in zip(
        design.links.leaders, design.links.slopes * design.links.input_slopes(model.levels), strict=True
    ):
        gaps[:, np.arange(m), leaders] -= slopes * per_gap
    effects = _signal_matrices(system)
    weights[:, 1:2] -= (effects[:, -1] @ gaps)[:, None]
    for kind, memory in enumerate(MEMORIES):
        average = np.zeros_like(news[:, 0])
        for lag in range(1, count):
            average = memory * average + np.sqrt(1 - memory**2) * news[:, lag - 1]
            weights[:, lag] -= effects[:, kind] @ average
    return weights / system.draws.shock_sd[:, None, :, None]


def _score_weights(filters: Filters, at: Linearisation, levels: np.ndarray, count: int) -> np.ndarray:
    """(n, count, m, m): like `_shock_weights`, for each series' score under its filter."""
    gains, design = filters.gains, filters.design
    n, m = at.units_per_z.shape
    # What a unit of the series itself, and of each leader, adds to z less its link, in units of the series.
    slope, *trailing = (
        each.reshape(n, *design.links.leaders.shape)
        * design.links.input_slopes(levels)
        * at.units_per_z[:, None]
        for each in filters.link_effects
    )
    sources = np.vstack([np.arange(m), design.links.leaders])
    sizes = _SMALL / (
        np.concatenate([np.ones((n, 1, m)), sum(map(np.abs, [slope, *trailing]))], axis=1) + 1e-300
    )
    zero = np.zeros((n, len(sources), m))
    states = States(zero, zero, zero, zero, zero, zero, variance=zero + 1, slow_variance=zero + 1)
    slots = np.zeros((design.slot_count, *zero.shape))
    weights = np.zeros((n, count, m, m))
    for lag in range(count):
        if lag:
            led = sum(
                (1 - each) * each ** (lag - 1) * effect
                for each, effect in zip(TRAIL_MEMORIES, trailing, strict=True)
            )
        else:
            led = slope - sum(trailing)
        net = sizes * np.concatenate([np.full((n, 1, m), lag == 0), -led], axis=1)
        error = net - (expected(gains, states) + slots[lag % len(slots)]) * ~design.is_sum
        states, season_step = advance(gains, states, error, 0.0, 1 / len(slots))
        slots[lag % len(slots)] += season_step
        for place, columns in enumerate(sources):
            weights[:, lag, np.arange(m), columns] += (error / sizes)[:, place] / at.error_per_score
    return weights


def draw_gaps(
    system: System,
    observed: Observed,
    rows: Rows,
    inside: np.ndarray,
    steps: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """(count, cells): the cells where `inside` (T, m) is true, given all else, in order of time.

    Moving a bridged value moves the shocks from then on, nearly linearly, and the shocks are normal. So the
    table is walked with each cell raised and lowered by its entry of `steps` (T, m), under a few draws. A
    series that holds still stays as it was bridged, and a sum follows its parts.
    """
    periods, series = np.nonzero(inside)
    cells = len(periods)
    check_cells("Filling these gaps", 3 * cells * max(cells, len(inside)), "fit a shorter span")
    sizes = steps[inside] * (system.design.holds.rests[series] == 0)
    precision = np.diag((sizes == 0).astype(float))
    gradient = np.zeros(cells)
    position = system.before_data()
    for t, values in enumerate(observed.filled):
        nudges = np.zeros((cells if t >= periods[0] else 0, len(values)))
        here = np.flatnonzero(periods == t)
        nudges[here, series[here]] = sizes[here]
        running = (t > observed.first) & (t <= observed.last)
        paths = values + np.vstack([0 * values, nudges, -nudges])
        prediction = system.predict(position, rows, t)
        step = system.observe(position, prediction, paths, running.astype(float), t - observed.first, rows, t)
        position = step.after
        if len(nudges):
            shocks = (step.shocks * step.moved * running).mean(axis=0)
            moves = (shocks[1 : cells + 1] - shocks[cells + 1 :]) / 2
            reached = np.flatnonzero(np.abs(moves).max(axis=1) > 1e-4)
            precision[np.ix_(reached, reached)] += moves[reached] @ moves[reached].T
            gradient += moves @ shocks[0]
    root = cholesky(precision + 1e-6 * np.eye(cells), lower=True)
    white = rng.standard_normal((cells, count)) - solve_triangular(root, gradient, lower=True)[:, None]
    drawn = observed.filled[inside] + sizes * solve_triangular(root.T, white).T
    for cell in np.flatnonzero(system.design.is_sum[series]):
        links = system.design.links
        for leader, slope in zip(links.leaders[:, series[cell]], links.slopes[:, series[cell]], strict=True):
            for part in np.flatnonzero((periods == periods[cell]) & (series == leader)):
                drawn[:, cell] += slope * (drawn[:, part] - observed.filled[periods[part], leader])
    return drawn
