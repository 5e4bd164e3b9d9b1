"""Moving standard-normal shocks until their paths meet conditions, and the weight that makes this exact.

With z a path's shocks and g(z) the k conditioned figures, let J' = Q R be the QR factors of g's Jacobian at
z = 0. The part of z outside Q is kept, and the k numbers a = Q'z are solved for, so that g = c. Changing
variables from a to c gives the path the weight N(a) / |det(dg/da)|. Where g is linear, one step solves it,
this is Matheron's rule, and the weight is the density of c under that draw. Otherwise it is Newton's method,
as in randomise-then-optimise, and the weight is right for any Q along which each problem has one solution.

A soft condition is g + sd * noise = c, with one more normal in z. A range takes its c from the linearised
distribution cut to that range, one condition after another, as in the Geweke-Hajivassiliou-Keane simulator.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from deepvar_pyro.analysis.conditions import DIFFERENCE, NEWTON_STEPS, TOLERANCE, Particles, Scenario, chunks
from deepvar_pyro.analysis.gaussian import whitened

LEAK = 1e-5  # the slope left to a path beyond its bound, so that Newton's method can find its way back
RECENCY = 0.4  # in a nonlinear model, how much less a shock is moved than that of the period after


class Projected(NamedTuple):
    """Shocks that meet the conditions."""

    shocks: np.ndarray  # (n, size)
    log_weight: np.ndarray  # (n,): -inf where a condition is not met
    along: np.ndarray  # (n, solved): a, the part that was solved for
    missed: np.ndarray  # (n, k): the conditions that are not met


def project(scenario: Scenario, particles: Particles) -> Projected:
    """Move every particle onto the conditions that are solved for, and check the rest."""
    if not scenario.solved.size:
        return _checked(scenario, particles, particles.z, np.zeros(len(particles.z)), particles.z[:, :0])
    return joined([projector.solve(chunk) for projector, chunk in projectors(scenario, particles)])


def projectors(
    scenario: Scenario, particles: Particles, *, steepest: bool = False
) -> Iterator[tuple["Projector", Particles]]:
    """The particles in chunks that spare memory, each with its projector."""
    for rows in chunks(len(particles.z), scenario.size * (len(scenario.solved) + 1)):
        chunk = particles.take(rows)
        yield Projector(scenario, chunk.versions, chunk.scale_noise, steepest=steepest), chunk


def joined(parts: list[Projected]) -> Projected:
    """The chunks' results as one."""
    return Projected(*(np.concatenate(each) for each in zip(*parts, strict=True)))


class Projector:
    """A scenario linearised for n versions, each with its scale noise (n, periods, scale_width).

    A nonlinear model's Jacobian is costly and only says along which shocks to move, so all its versions share
    the mean of a few. `steepest` moves along that Jacobian itself, which is the shortest way.
    """

    def __init__(
        self, scenario: Scenario, versions: np.ndarray, scale_noise: np.ndarray, *, steepest: bool = False
    ) -> None:
        assert scenario.slopes is not None
        self._scenario = scenario
        self._versions = versions
        self._scale_noise = scale_noise
        alike = scale_noise.size == 0 and (versions == versions[0]).all()
        distinct = versions[: 1 if alike else None], scale_noise[: 1 if alike else None]
        if scenario.simulator.linear:
            jacobian = scenario.jacobian(*distinct)
        else:
            jacobian = scenario.slopes.mean(axis=0, keepdims=True)
        columns = scenario.movable(*distinct, jacobian[..., scenario.solved])
        if scenario.simulator.linear or steepest:
            basis, factor = whitened(columns.mT)
        else:
            recent, _ = np.linalg.qr(columns * _recency(scenario, columns))
            turn, factor = whitened(columns.mT @ recent)
            basis = recent @ turn
        self.basis = _for_each(basis, len(versions))
        self._factor = _for_each(factor, len(versions))

    def solve(self, particles: Particles) -> Projected:
        """Move each particle's z onto the conditions."""
        scenario = self._scenario
        kept = particles.z - _times(self.basis, _times(self.basis.mT, particles.z))
        start = self._figures(slice(None), kept[:, None], 1.0)[:, 0, scenario.solved]
        guess, log_weight = self._linear_solution(start, particles.range_noise)
        along = guess
        if not scenario.linear:
            along, log_slope = self._newton(kept, start + _times(self._factor, guess), guess)
            log_weight += 0.5 * (guess**2 - along**2).sum(axis=1) - log_slope
        return _checked(scenario, particles, kept + _times(self.basis, along), log_weight, along)

    def shift(self, z: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Move z (n, size) so that the solved figures change by so much; NaN where they cannot."""
        scenario = self._scenario
        along = _times(self._whitening(), change)
        if not scenario.linear:
            start = self._figures(slice(None), z[:, None], LEAK)[:, 0, scenario.solved]
            along, log_slope = self._newton(z, start + change, along)
            along[np.isnan(log_slope)] = np.nan
        return z + _times(self.basis, along)

    def _figures(self, rows: slice | np.ndarray, z: np.ndarray, leak: float) -> np.ndarray:
        return self._scenario.figures(self._versions[rows], self._scale_noise[rows], z, leak)

    def _whitening(self) -> np.ndarray:
        """The inverse of each factor; NaN where the shocks do not move every figure."""
        usable = np.all(np.diagonal(self._factor, axis1=1, axis2=2) > 0, axis=1)[:, None, None]
        identity = np.eye(self._factor.shape[1])
        return np.where(usable, np.linalg.inv(np.where(usable, self._factor, identity)), np.nan)

    def _linear_solution(self, start: np.ndarray, range_noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
            else:  # ranges come last, so they count from the end
                cut = _cut_normal if self._scenario.linear else _cut_student
                along[:, row], log_mass = cut(lower, upper, range_noise[:, row - start.shape[1]])
                log_weight += log_mass
        return along, log_weight

    def _newton(self, kept: np.ndarray, goal: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """a, and log |det(dg/da)| less that of the linearisation; NaN where no solution was found."""
        count, k = guess.shape
        whiten = self._whitening()
        offsets = DIFFERENCE * np.eye(k + 1, k, -1)
        best = np.zeros((count, k))
        least = np.full(count, np.inf)
        step = _trusted(guess, best)
        log_slope = np.full(count, np.nan)
        rows = np.flatnonzero(np.isfinite(whiten[:, 0, 0] + goal.sum(axis=1)))
        for _ in range(NEWTON_STEPS):
            if not rows.size:
                break
            trial = best[rows] + step[rows]
            z = kept[rows, None] + (trial[:, None] + offsets) @ self.basis[rows].mT
            figures = self._figures(rows, z, LEAK)[..., self._scenario.solved]
            errors = (figures - goal[rows, None]) @ whiten[rows].mT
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


def _checked(
    scenario: Scenario, particles: Particles, shocks: np.ndarray, log_weight: np.ndarray, along: np.ndarray
) -> Projected:
    missed, log_density = scenario.check(particles, shocks)
    log_weight = log_weight + log_density
    failed = missed.any(axis=1) | ~np.isfinite(log_weight)
    return Projected(shocks, np.where(failed, -np.inf, log_weight), along, missed)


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
