"""Sequential Monte Carlo, for a small posterior whose likelihood is cheap to evaluate at many points at once.

Walkers start as draws from a standard normal prior. The likelihood is raised to a power that climbs to one,
and at each step the walkers are reweighted, resampled and moved. Moves are Crank-Nicolson steps that preserve
a Student-t fitted to the walkers, so they need no gradient, and they cross between nearby modes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from deepvar_pyro.inference.convergence import LARGEST_R_HAT, LEAST_DRAWS, effective_size, r_hat
from deepvar_pyro.inference.methods import SMC
from deepvar_pyro.inference.tempering import SURVIVING_SHARE, largest_rise, resample, surviving_share

LogLikelihood = Callable[[np.ndarray], np.ndarray]  # points (n, size) to (n); -inf where impossible

DRAWS_A_WALKER = 4
FEWEST_WALKERS = 256  # over all populations: enough to fit the proposal's covariance
PILOT_MOVES = 5
PROPOSAL_DEGREES = 15.0
ACCEPTANCE = 0.3
MOST_RUNS = 5


class Population(NamedTuple):
    """Draws (chain, draw, size), with the worst R-hat and effective sample size of their coordinates."""

    draws: np.ndarray
    r_hat: float
    effective: float

    @property
    def between_chains(self) -> float:
        """The worst effective size that the chains' means imply, if that is less than `effective`.

        Autocorrelations miss an error that a whole population shares, such as in the weight of a mode.
        """
        if len(self.draws) < 2:
            return self.effective
        errors = self.draws.mean(axis=1).var(axis=0, ddof=1) / len(self.draws)
        return min(self.effective, float(np.min(self.draws.var(axis=(0, 1)) / (errors + 1e-300))))

    @property
    def passes(self) -> bool:
        """Whether the draws pass the checks that NUTS's must."""
        return self.r_hat <= LARGEST_R_HAT and self.effective >= LEAST_DRAWS


def cool(log_likelihood: LogLikelihood, size: int, rng: np.random.Generator) -> np.ndarray:
    """Rough draws (FEWEST_WALKERS, size) from the posterior: one small population, and no checks."""
    walkers = _Walkers(log_likelihood, rng.standard_normal((FEWEST_WALKERS, size)), rng)
    walkers.temper(1, max(PILOT_MOVES, size // 4))
    return walkers.points


def sample_smc(
    log_likelihood: LogLikelihood,
    size: int,
    settings: SMC,
    rng: np.random.Generator,
    start: tuple[np.ndarray, np.ndarray] | None = None,
) -> Population:
    """Draws from the posterior. A run that fails its checks is replaced by one with twice the moves.

    `start` is the mean and Cholesky factor of a normal from which to set out, in place of the prior.
    """
    if start is not None:
        mean, root = start

        def log_ratio(white: np.ndarray) -> np.ndarray:
            points = mean + white @ root.T
            return log_likelihood(points) + (np.vecdot(white, white) - np.vecdot(points, points)) / 2

        population = sample_smc(log_ratio, size, settings, rng)
        return population._replace(draws=mean + population.draws @ root.T)

    each = max(-(-settings.draws // DRAWS_A_WALKER), -(-FEWEST_WALKERS // settings.chains))
    walkers = _Walkers(log_likelihood, rng.standard_normal((settings.chains * each, size)), rng)
    walkers.temper(settings.chains, max(settings.moves // 2, size // 4))
    moves = settings.moves
    for _ in range(MOST_RUNS):
        visits = np.stack([walkers.move(moves) for _ in range(DRAWS_A_WALKER)], axis=1)
        population = _judged(visits.reshape(settings.chains, each, DRAWS_A_WALKER, size), settings.draws)
        # So few draws were asked for to save time, and no number of moves would pass the checks.
        if population.passes or settings.chains * settings.draws < 3 * LEAST_DRAWS:
            break
        walkers.fit_proposal(visits.reshape(-1, size))
        walkers.move(4, tune=True)
        moves *= 2
    return population


def update_smc(
    log_likelihood: LogLikelihood, draws: np.ndarray, before: np.ndarray, rng: np.random.Generator
) -> Population | None:
    """Carry `draws`, whose log-likelihoods were `before`, over to new data. None if those change too much."""
    chains, _, size = draws.shape
    walkers = _Walkers(log_likelihood, draws.reshape(-1, size), rng)
    log_weights = walkers.values - before
    if not surviving_share(log_weights) >= SURVIVING_SHARE:
        return None
    walkers.resample(log_weights, chains)
    walkers.fit_proposal(walkers.points)
    moved = walkers.move(2).reshape(draws.shape)
    population = Population(moved, float(r_hat(moved).max()), float(effective_size(moved).min()))
    return population if population.passes else None


class _Walkers:
    """All populations' points, one population after another, with their log-likelihoods."""

    def __init__(self, log_likelihood: LogLikelihood, points: np.ndarray, rng: np.random.Generator) -> None:
        self.log_likelihood = log_likelihood
        self.points = points
        self.values = log_likelihood(points)
        self.rng = rng
        self.step = 0.6  # 1 would be an independent draw from the proposal

    def temper(self, populations: int, moves: int) -> None:
        """Raise the likelihood's power from zero to one, with so many moves at each step."""
        power = 0.0
        while power < 1:
            rise = largest_rise(self.values, 1 - power)
            power = 1.0 if rise == 1 - power else power + rise
            self.resample(rise * self.values, populations)
            self.fit_proposal(self.points)
            self.move(moves, power, tune=True)

    def resample(self, log_weights: np.ndarray, populations: int) -> None:
        """Systematically, within each population, so that copies stay next to each other."""
        split = enumerate(log_weights.reshape(populations, -1))
        kept = np.concatenate(
            [number * len(own) + resample(own, len(own), self.rng) for number, own in split]
        )
        self.points = self.points[kept]
        self.values = self.values[kept]

    def fit_proposal(self, points: np.ndarray) -> None:
        """Take the proposal's centre and shape from these points."""
        self.centre = points.mean(axis=0)
        covariance = np.cov(points.T)
        self.root = np.linalg.cholesky(covariance + np.diag(1e-3 * np.diag(covariance) + 1e-14))
        self.whitening = np.linalg.inv(self.root)

    def move(self, times: int, power: float = 1.0, *, tune: bool = False) -> np.ndarray:
        """The points after so many Metropolis moves each."""
        count, size = self.points.shape
        self.points = self.points.copy()
        white = (self.points - self.centre) @ self.whitening.T
        reach = PROPOSAL_DEGREES + np.vecdot(white, white)
        excess = _log_excess(self.points, power * self.values, reach)
        for _ in range(times):
            scale = self.step * np.sqrt(reach / self.rng.chisquare(PROPOSAL_DEGREES + size, count))
            new_white = self.rng.standard_normal((count, size)) * scale[:, None]
            new_white += np.sqrt(1 - self.step**2) * white
            new_reach = PROPOSAL_DEGREES + np.vecdot(new_white, new_white)
            points = self.centre + new_white @ self.root.T
            values = self.log_likelihood(points)
            new_excess = _log_excess(points, power * values, new_reach)
            taken = np.flatnonzero(new_excess > excess - self.rng.standard_exponential(count))
            self.points[taken] = points[taken]
            self.values[taken] = values[taken]
            white[taken] = new_white[taken]
            reach[taken] = new_reach[taken]
            excess[taken] = new_excess[taken]
            if tune:
                self.step = min(1.0, self.step * np.exp(1.5 * (len(taken) / count - ACCEPTANCE)))
        return self.points


def _log_excess(points: np.ndarray, values: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The log of the target's density over the Student-t's that the moves preserve."""
    return values - np.vecdot(points, points) / 2 + (PROPOSAL_DEGREES + points.shape[1]) / 2 * np.log(reach)


def _judged(visits: np.ndarray, draws: int) -> Population:
    """From (chain, walker, visit, size). A chain is its population's draws, walker by walker.

    That order shows the checks how alike a walker's visits are, and its relatives'. The other order, visit
    by visit, shows them any drift.
    """
    chains, _, _, size = visits.shape
    by_walker = visits.reshape(chains, -1, size)
    by_visit = visits.transpose(0, 2, 1, 3).reshape(chains, -1, size)
    kept = by_walker[:, np.arange(draws) * by_walker.shape[1] // draws]
    worst = max(r_hat(kept).max(), r_hat(by_visit).max())
    return Population(kept, float(worst), float(effective_size(kept).min()))
