"""Moving standard-normal shocks until their paths meet conditions, and the weight that makes this exact.

With z a path's shocks and g(z) the k conditioned figures, let J' = Q R be the QR factors of g's Jacobian at
z = 0. The part of z outside Q is kept, and the k numbers a = Q'z are solved for, so that g = c. Changing
variables from a to c gives the path the weight N(a) / |det(dg/da)|. Where g is linear, one step solves it,
this is Matheron's rule, and the weight is the density of c under that draw. Otherwise it is Newton's method,
as in randomise-then-optimise, and the weight is right as long as each problem has one solution.

A soft condition is g + sd * noise = c, with one more normal in z. A range takes its c from the linearised
distribution cut to that range, one condition after another, as in the Geweke-Hajivassiliou-Keane simulator.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from deepvar_pyro.analysis.paths import Simulator
from deepvar_pyro.errors import DataError

DIFFERENCE = 1e-5  # the step of a finite difference, in standard deviations of a shock
TOLERANCE = 1e-8  # of Newton's method, in standard deviations of a condition
NEWTON_STEPS = 40
SLACK = 1e-4  # how nearly a value that others settle must hold, in its standard deviations
LEAK = 1e-5  # the slope left to a path beyond its bound, so that Newton's method can find its way back
RECENCY = 0.4  # in a nonlinear model, how much less a shock is moved than that of the period after
PROBES = 8


class Targets(NamedTuple):
    """k conditions on the first `periods` of a simulator's paths. lower equals upper but for a range."""

    measure: Callable[[np.ndarray, np.ndarray], np.ndarray]  # draws, paths (n, j, periods, m) to (n, j, k)
    periods: int
    lower: np.ndarray
    upper: np.ndarray
    sd: np.ndarray  # zero but for a soft condition
    censored: np.ndarray  # which are measured on paths held within the simulator's bounds
    labels: list[str]  # as in "'rate' at 2027Q1"


class Drivers(NamedTuple):
    """The only shocks that may deliver the conditions."""

    pick: np.ndarray  # (n,): the posterior draw behind each impact matrix
    impact: np.ndarray  # (n, m, shocks)
    names: list[str]


class Solution(NamedTuple):
    """Shocks that meet the conditions."""

    shocks: np.ndarray  # (n, size)
    log_weight: np.ndarray  # (n,): -inf where a condition is not met
    distance: np.ndarray  # (n,): the sum of squares of the part that was solved for
    missed: np.ndarray  # (n, k): the conditions that are not met


@dataclass(frozen=True, eq=False)
class Scenario:
    """A simulator with its conditions. Make one with `pose`.

    A version is a posterior draw or, with `drivers`, one of their impact matrices.
    """

    simulator: Simulator
    targets: Targets
    drivers: Drivers | None
    linear: bool  # whether the conditioned figures are linear in the shocks
    solved: np.ndarray  # the conditions solved for, ranges last; the rest follow from these and are checked

    @property
    def shock_size(self) -> int:
        """The normals that move a path up to its last condition."""
        return self.targets.periods * self.simulator.width

    @property
    def size(self) -> int:
        """The length of z: the shocks, then one normal for each soft condition."""
        return self.shock_size + int(np.count_nonzero(self.targets.sd))

    @property
    def ranged(self) -> np.ndarray:
        """Which of the solved conditions are ranges."""
        return (self.targets.lower < self.targets.upper)[self.solved]

    def draws_of(self, versions: np.ndarray) -> np.ndarray:
        """The posterior draw behind each version."""
        return versions if self.drivers is None else self.drivers.pick[versions]

    def figures(
        self, versions: np.ndarray, scale_noise: np.ndarray, z: np.ndarray, leak: float = 1.0
    ) -> np.ndarray:
        """g(z) for every condition: (n, j, k) from z (n, j, size). `leak` is the slope beyond a bound."""
        pick = self.draws_of(versions)
        shocks = z[..., : self.shock_size].reshape(*z.shape[:2], self.targets.periods, -1)
        paths = self.simulator.prepare(pick, scale_noise)(shocks)
        figures = self.targets.measure(pick, paths)
        if leak < 1 and self.targets.censored.any():
            within = (1 - leak) * self.simulator.censored(paths) + leak * paths
            figures = np.where(self.targets.censored, self.targets.measure(pick, within), figures)
        soft = np.flatnonzero(self.targets.sd)
        figures[..., soft] += self.targets.sd[soft] * z[..., self.shock_size :]
        return figures

    def jacobian(self, versions: np.ndarray, scale_noise: np.ndarray) -> np.ndarray:
        """J' at z = 0: (n, size, k)."""
        step = 1.0 if self.linear else DIFFERENCE
        points = step * np.eye(self.size + 1, self.size, -1)
        figures = self.figures(versions, scale_noise, np.broadcast_to(points, (len(versions), *points.shape)))
        return (figures[:, 1:] - figures[:, :1]) / step

    def movable(self, versions: np.ndarray, scale_noise: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The part of each column of z (n, size, j) that may move: all, or that along the driving shocks."""
        if self.drivers is None or self.simulator.factors is None:
            return z
        edge = self.simulator.edge
        m = self.drivers.impact.shape[1]
        factors = self.simulator.factors(self.draws_of(versions), scale_noise)[:, edge:]
        units = np.linalg.norm(factors, axis=-1, keepdims=True)  # so that pivoting does not depend on them
        basis, _ = np.linalg.qr(np.linalg.solve(factors / units, self.drivers.impact[versions, None] / units))
        shocks = z[:, : self.shock_size].reshape(len(z), self.targets.periods, -1, z.shape[-1])
        kept = np.zeros(shocks.shape)
        kept[:, edge:, :m] = basis @ (basis.mT @ shocks[:, edge:, :m])
        return np.concatenate([kept.reshape(len(z), self.shock_size, -1), z[:, self.shock_size :]], axis=1)


def pose(
    simulator: Simulator, targets: Targets, drivers: Drivers | None, count: int, rng: np.random.Generator
) -> Scenario:
    """Find out, on a few of the `count` versions, whether the problem is linear and what to solve for."""
    scenario = Scenario(simulator, targets, drivers, False, np.arange(0))
    versions = np.linspace(0, count - 1, min(count, PROBES)).astype(int)
    calm = np.zeros((len(versions), targets.periods, simulator.scale_width))
    if simulator.linear and simulator.bounds is None:
        z = rng.standard_normal((len(versions), 1, scenario.size)) * np.array([[-1.0], [0.0], [1.0]])
        down, centre, up = scenario.figures(versions, calm, z).transpose(1, 0, 2)
        straight = np.abs(up + down - 2 * centre) <= 1e-9 * np.abs(up - down) + 1e-13 * np.abs(centre)
        scenario = replace(scenario, linear=bool(straight.all()))
    jacobian = scenario.jacobian(versions, calm)
    sizes = np.linalg.norm(jacobian, axis=1, keepdims=True)
    jacobian = np.nan_to_num(jacobian / sizes)
    least = 1e-7 if scenario.linear else 1e-4
    solved = _independent(jacobian, np.argsort(targets.lower < targets.upper, kind="stable"), least)
    if not solved.size:
        raise DataError(f"No shock moves {targets.labels[0]}, so it cannot be held. Drop that condition.")
    if drivers is not None:
        delivered = _independent(scenario.movable(versions, calm, jacobian), solved, least)
        for stuck in np.setdiff1d(solved, delivered):
            raise DataError(
                f"The driving shocks ({', '.join(drivers.names)}) cannot deliver the condition on "
                f"{targets.labels[stuck]}: they are fewer than the conditions, or do not move it by then. "
                "Name more shocks, or drop a condition."
            )
    return replace(scenario, solved=solved)


def _independent(columns: np.ndarray, order: np.ndarray, least: float) -> np.ndarray:
    """Those of the columns (n, size, k), taken in order, that add a direction to the ones before."""
    rest = columns.copy()
    kept = []
    for at in order:
        length = np.linalg.norm(rest[..., at], axis=1)
        if np.median(length) > least:
            kept.append(at)
            direction = rest[..., at, None] / np.maximum(length, 1e-300)[:, None, None]
            rest -= direction * (direction.mT @ rest)
    return np.array(kept, dtype=int)


class Projector:
    """A scenario linearised for n versions, each with its scale noise (n, periods, scale_width).

    `steepest` moves along the Jacobian itself in a nonlinear model too, which is the shortest way.
    """

    def __init__(
        self, scenario: Scenario, versions: np.ndarray, scale_noise: np.ndarray, *, steepest: bool = False
    ) -> None:
        self._scenario = scenario
        self._versions = versions
        self._scale_noise = scale_noise
        alike = scale_noise.size == 0 and (versions == versions[0]).all()
        distinct = slice(1 if alike else None)
        jacobian = scenario.jacobian(versions[distinct], scale_noise[distinct])
        columns = jacobian[..., scenario.solved]
        columns = np.where(np.isfinite(columns), columns, 0.0)
        columns = scenario.movable(versions[distinct], scale_noise[distinct], columns)
        if scenario.simulator.linear or steepest:
            basis, triangle = np.linalg.qr(columns)
        else:
            recent, _ = np.linalg.qr(columns * _recency(scenario, columns))
            turn, triangle = np.linalg.qr(recent.mT @ columns)
            basis = recent @ turn
        signs = np.sign(np.diagonal(triangle, axis1=1, axis2=2))
        self._basis = _for_each(basis * signs[:, None], len(versions))
        self._factor = _for_each(triangle.mT * signs[:, None], len(versions))  # lower triangular
        self._figure_sd = np.linalg.norm(jacobian, axis=1)

    def solve(self, z: np.ndarray, range_noise: np.ndarray | None) -> Solution:
        """Move z (n, size) onto the conditions. Without `range_noise`, to the nearest point of each range."""
        scenario = self._scenario
        kept = z - _times(self._basis, _times(self._basis.mT, z))
        start = self._figures(slice(None), kept[:, None], 1.0)[:, 0, scenario.solved]
        guess, log_weight = self._linear_solution(start, range_noise)
        along = guess
        if not scenario.linear:
            along, log_slope = self._newton(kept, start + _times(self._factor, guess), guess)
            log_weight += 0.5 * (guess**2 - along**2).sum(axis=1) - log_slope
        shocks = kept + _times(self._basis, along)
        figures = self._figures(slice(None), shocks[:, None], 0.0)[:, 0]
        is_range = scenario.targets.lower < scenario.targets.upper
        slack = np.where(is_range, 10 * TOLERANCE, SLACK) * self._figure_sd
        missed = ~((figures >= scenario.targets.lower - slack) & (figures <= scenario.targets.upper + slack))
        failed = missed.any(axis=1) | ~np.isfinite(log_weight)
        return Solution(shocks, np.where(failed, -np.inf, log_weight), (along**2).sum(axis=1), missed)

    def _figures(self, rows: slice | np.ndarray, z: np.ndarray, leak: float) -> np.ndarray:
        return self._scenario.figures(self._versions[rows], self._scale_noise[rows], z, leak)

    def _linear_solution(
        self, start: np.ndarray, range_noise: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """a (n, k) by forward substitution, and the log of each condition's density or probability."""
        targets = self._scenario.targets
        along = np.zeros(start.shape)
        log_weight = np.zeros(len(start))
        for row, at in enumerate(self._scenario.solved):
            expected = start[:, row] + np.vecdot(self._factor[:, row], along)
            sd = self._factor[:, row, row]
            lower = (targets.lower[at] - expected) / sd
            upper = (targets.upper[at] - expected) / sd
            if targets.lower[at] == targets.upper[at]:
                along[:, row] = lower
                log_weight -= 0.5 * lower**2 + np.log(sd)
            elif range_noise is None:
                along[:, row] = np.clip(0.0, lower, upper)
            else:  # ranges come last, so they count from the end
                cut = _cut_normal if self._scenario.linear else _cut_student
                along[:, row], log_mass = cut(lower, upper, range_noise[:, row - start.shape[1]])
                log_weight += log_mass
        return along, log_weight

    def _newton(self, kept: np.ndarray, goal: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """a, and log |det(dg/da)| less that of the linearisation; NaN where no solution was found."""
        count, k = guess.shape
        usable = np.diagonal(self._factor, axis1=1, axis2=2).min(axis=1) > 0
        whiten = np.linalg.inv(np.where(usable[:, None, None], self._factor, np.eye(k)))
        offsets = DIFFERENCE * np.eye(k + 1, k, -1)
        best = np.zeros((count, k))
        least = np.full(count, np.inf)
        step = _trusted(guess, best)
        log_slope = np.full(count, np.nan)
        rows = np.flatnonzero(usable)
        for _ in range(NEWTON_STEPS):
            if not rows.size:
                break
            trial = best[rows] + step[rows]
            z = kept[rows, None] + (trial[:, None] + offsets) @ self._basis[rows].mT
            errors = (self._figures(rows, z, LEAK)[..., self._scenario.solved] - goal[rows, None]) @ whiten[
                rows
            ].mT
            slope = (errors[:, 1:] - errors[:, :1]).mT / DIFFERENCE
            log_size = np.linalg.slogdet(slope)[1]
            miss = np.linalg.norm(errors[:, 0], axis=1)
            better = (miss < least[rows]) & np.isfinite(log_size)
            moved = rows[better]
            best[moved] = trial[better]
            least[moved] = miss[better]
            step[moved] = _trusted(
                -np.linalg.solve(slope[better], errors[better, :1].mT)[..., 0], best[moved]
            )
            step[rows[~better]] /= 2
            done = better & (miss < TOLERANCE)
            log_slope[rows[done]] = log_size[done]
            rows = rows[~done]
        return best, log_slope


def _recency(scenario: Scenario, columns: np.ndarray) -> np.ndarray:
    """Weights (size, k) that fall back in time from the last shock that moves each condition.

    An early shock may also change the size of later ones, so that a figure rises and then falls along it,
    and has two solutions. A period's own shocks cannot.
    """
    periods = np.arange(scenario.shock_size) // scenario.simulator.width
    moves = (columns[:, : scenario.shock_size] != 0).any(axis=0)
    last = (periods[:, None] * moves).max(axis=0)
    weights = RECENCY ** np.maximum(last - periods[:, None], 0)
    return np.pad(weights, ((0, scenario.size - scenario.shock_size), (0, 0)), constant_values=1)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _for_each(array: np.ndarray, count: int) -> np.ndarray:
    return np.broadcast_to(array, (count, *array.shape[1:]))


def _trusted(step: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The step, shortened to three standard deviations or to the distance already gone."""
    longest = np.maximum(3.0, np.abs(position).max(axis=1, keepdims=True))
    return step / np.maximum(1.0, np.abs(step).max(axis=1, keepdims=True) / longest)


def _cut_normal(lower: np.ndarray, upper: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standard normals carried into (lower, upper) by their quantiles, and the log mass of that range."""
    sign = np.where(lower > -upper, -1.0, 1.0)  # work in the left tail, where the logs keep their digits
    low, high = log_ndtr(np.sort([sign * lower, sign * upper], axis=0))
    log_mass = high + np.log(-np.expm1(low - high))
    values = sign * ndtri_exp(np.logaddexp(low, log_mass + log_ndtr(sign * noise)))
    return np.clip(values, lower, upper), log_mass


def _cut_student(lower: np.ndarray, upper: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Likewise from a t with 2 degrees of freedom, for tails that a linearisation would understate.

    The second result is the log of the normal density over the one that the values were drawn from.
    """
    sign = np.where(lower > -upper, -1.0, 1.0)
    ends = np.sort([sign * lower, sign * upper], axis=0)
    low, high = np.cos(np.arctan(ends / np.sqrt(2)) / 2 - np.pi / 4) ** 2  # the distribution function
    share = low + (high - low) * ndtr(sign * noise)
    values = np.clip(sign * (2 * share - 1) / np.sqrt(2 * share * (1 - share)), lower, upper)
    return values, np.log(high - low) + 1.5 * np.log(2 + values**2) - 0.5 * values**2
