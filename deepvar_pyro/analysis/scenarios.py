"""Paths from a model's predictive distribution given conditions on its future.

A condition is evidence: it favours the posterior draws, and the future volatility, under which it is likely.
Where the weights of `projection` are too uneven to resample at once, they are brought in by degrees, with
Metropolis moves between (tempered sequential Monte Carlo). A structural scenario is an intervention instead:
the draws, the volatility and every shock but the driving ones keep their distribution.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, softmax

from deepvar_pyro.analysis.paths import CHUNK_CELLS, Paths, Simulator
from deepvar_pyro.analysis.projection import Drivers, Projector, Scenario, Solution, Targets, pose
from deepvar_pyro.errors import DataError

POPULATION = 1000  # of the tempered sampler; fewer where a move would cost more than CELLS_A_MOVE
LEAST_POPULATION = 250
CELLS_A_MOVE = 10_000_000
MOST_CELLS = 2e10  # in all the paths' Jacobians: a few minutes
MOST_STAGES = 20
MOVES_A_STAGE = 3
STRUCTURAL_MOVES = 10
ENORMOUS = 10.0  # standard deviations, as the root mean square of the shocks that are solved for
EVEN_ENOUGH = 0.5  # the effective share of the particles that a reweighting must leave


class Conditioned(NamedTuple):
    """The paths of a scenario, and how far to trust them."""

    paths: Paths
    pick: np.ndarray  # the posterior draw behind each path
    plausibility: float  # the chance of shocks at least as large as the conditions need
    effective_draws: float  # how many posterior draws the paths rest on; infinite if they were not reweighted
    strained: float  # the share of a structural scenario's paths that need enormous driving shocks
    settled: bool  # whether the tempering arrived in steps that were small enough


class _Particles(NamedTuple):
    """Each path's version and standard-normal noise up to the last condition, before it is moved."""

    versions: np.ndarray  # (n,)
    scale_noise: np.ndarray  # (n, periods, scale_width)
    range_noise: np.ndarray  # (n, ranges)
    z: np.ndarray  # (n, size)

    def take(self, rows: np.ndarray | slice) -> "_Particles":
        return _Particles(*(part[rows] for part in self))


def condition(
    simulator: Simulator,
    targets: Targets,
    drivers: Drivers | None,
    pick: np.ndarray,
    horizon: int,
    rng: np.random.Generator,
) -> Conditioned:
    """As many paths as `pick`, which numbers every posterior draw equally often."""
    count = int(pick.max()) + 1 if drivers is None else len(drivers.pick)
    versions = np.arange(len(pick)) * count // len(pick)
    distinct = len(pick) if count > 1 or simulator.scale_width else 1
    if distinct * (targets.periods * simulator.width) ** 2 > MOST_CELLS:
        raise DataError(
            f"Conditions that reach {targets.periods} periods ahead are too costly. Shorten them."
        )
    with np.errstate(all="ignore"):  # a path that overflows gets no weight
        scenario = pose(simulator, targets, drivers, count, rng)
        particles = _fresh(scenario, versions, rng)
        solution, plausibility = _first_solution(scenario, particles, rng)
        usable = np.isfinite(solution.log_weight)
        _require_some(scenario, usable, solution.missed)
        log_weight = solution.log_weight if drivers is None else np.where(usable, 0.0, -np.inf)
        settled = True
        if _effective(log_weight) >= EVEN_ENOUGH * len(pick) or drivers is not None:
            rows = _resample(log_weight, len(pick), rng)
            particles = particles.take(rows)
            shocks = solution.shocks[rows]
            repeated = len(np.unique(rows)) < len(rows)
        else:
            particles, settled = _temper(scenario, particles, log_weight, count, rng)
            shocks = _solve(scenario, particles).shocks
            repeated = True
        if repeated and scenario.linear and drivers is None:  # weights do not depend on z, so it can be new
            shocks = _solve(scenario, particles._replace(z=rng.standard_normal(shocks.shape))).shocks
        paths = Paths(_continued(scenario, particles, shocks, horizon, rng))
        if distinct == 1 and scenario.linear and (targets.lower == targets.upper).all():
            paths = Paths(paths.draws, *_exact_moments(scenario, horizon))
    pick = scenario.draws_of(particles.versions)
    if drivers is None:
        effective = len(pick) ** 2 / (np.bincount(pick) ** 2).sum()
        return Conditioned(paths, pick, plausibility, effective, 0.0, settled)
    strained = ~usable | (solution.distance > ENORMOUS**2 * len(scenario.solved))
    return Conditioned(paths, pick, plausibility, np.inf, float(strained.mean()), settled)


def _fresh(scenario: Scenario, versions: np.ndarray, rng: np.random.Generator) -> _Particles:
    count = len(versions)
    return _Particles(
        versions,
        rng.standard_normal((count, scenario.targets.periods, scenario.simulator.scale_width)),
        rng.standard_normal((count, int(scenario.ranged.sum()))),
        rng.standard_normal((count, scenario.size)),
    )


def _projectors(scenario: Scenario, particles: _Particles) -> Iterator[tuple[Projector, _Particles]]:
    """The particles in chunks that spare memory, each with its projector."""
    alike = particles.scale_noise.size == 0 and not particles.versions.any()
    size = max(1, CHUNK_CELLS // (scenario.size * (len(scenario.solved) if alike else scenario.size)))
    for start in range(0, len(particles.versions), size):
        chunk = particles.take(slice(start, start + size))
        yield Projector(scenario, chunk.versions, chunk.scale_noise), chunk


def _joined(solutions: list[Solution]) -> Solution:
    return Solution(*(np.concatenate(parts) for parts in zip(*solutions, strict=True)))


def _solve(scenario: Scenario, particles: _Particles) -> Solution:
    chunks = _projectors(scenario, particles)
    return _joined([projector.solve(chunk.z, chunk.range_noise) for projector, chunk in chunks])


def _first_solution(
    scenario: Scenario, particles: _Particles, rng: np.random.Generator
) -> tuple[Solution, float]:
    """Every particle's solution, and the plausibility, which is an average over the same particles."""
    solutions = []
    tails = []
    for projector, chunk in _projectors(scenario, particles):
        solution = projector.solve(chunk.z, chunk.range_noise)
        if scenario.drivers is not None and (scenario.ranged.any() or not scenario.linear):
            solution = _redrawn(scenario, projector, chunk, solution, rng)
        solutions.append(solution)
        if not scenario.simulator.linear:
            projector = Projector(scenario, chunk.versions, chunk.scale_noise, steepest=True)
        # Driving shocks are judged by what they must do when the others neither help nor hinder.
        least = projector.solve(chunk.z if scenario.drivers is None else np.zeros_like(chunk.z), None)
        reached = ~least.missed[:, scenario.solved].any(axis=1)
        tails.append(np.where(reached, chdtrc(len(scenario.solved), least.distance), 0.0))
    return _joined(solutions), float(np.concatenate(tails).mean())


def _redrawn(
    scenario: Scenario, projector: Projector, chunk: _Particles, current: Solution, rng: np.random.Generator
) -> Solution:
    """Metropolis steps on the driving shocks alone, in place of weights that would reach the rest."""
    for _ in range(STRUCTURAL_MOVES):
        new = _fresh(scenario, chunk.versions, rng)
        change = scenario.movable(chunk.versions, chunk.scale_noise, (new.z - chunk.z)[..., None])[..., 0]
        proposed = projector.solve(chunk.z + change, new.range_noise)
        accepted = -rng.exponential(size=len(change)) < proposed.log_weight - current.log_weight
        for old, part in zip(current, proposed, strict=True):
            old[accepted] = part[accepted]
    return current


def _require_some(scenario: Scenario, usable: np.ndarray, missed: np.ndarray) -> None:
    if usable.any():
        return
    shares = missed.mean(axis=0)
    worst = len(shares) - 1 - int(shares[::-1].argmax())
    label = scenario.targets.labels[worst]
    if worst in scenario.solved:
        raise DataError(f"No path of this model meets the condition on {label}. Check its value and units.")
    raise DataError(f"The condition on {label} contradicts the others, which settle it. Drop or loosen one.")


def _effective(log_weight: np.ndarray) -> float:
    return float(1 / (softmax(log_weight) ** 2).sum())


def _resample(log_weight: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling, which keeps the order, and leaves even weights as they are."""
    (rows,) = np.nonzero(np.isfinite(log_weight))
    totals = softmax(log_weight[rows]).cumsum()
    return rows[np.searchsorted(totals[:-1], (rng.uniform() + np.arange(count)) / count)]


def _temper(
    scenario: Scenario, particles: _Particles, log_weight: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[_Particles, bool]:
    """As many particles, evenly weighted; and whether the stages sufficed. There are `count` versions."""
    wanted = len(log_weight)
    population = min(wanted, POPULATION, max(LEAST_POPULATION, CELLS_A_MOVE // scenario.size**2))
    mover = _Mover(scenario, count, rng)
    power = 0.0
    for stage in range(MOST_STAGES):
        rise = _affordable_rise(log_weight, 1 - power)
        settled = rise == 1 - power
        rise = 1 - power if stage == MOST_STAGES - 1 else rise
        rows = _resample(rise * log_weight, population, rng)
        particles = particles.take(rows)
        log_weight = log_weight[rows]
        power += rise
        for _ in range(MOVES_A_STAGE):
            mover.move(particles, log_weight, power)
        if settled:
            break
    # The chains run on until they have given enough particles, with every kind of move between two of them.
    kept = []
    for _ in range(-(-wanted // population)):
        for _ in mover.kinds:
            mover.move(particles, log_weight, 1.0)
        kept.append(particles.take(np.arange(population)))
    gathered = _Particles(*(np.concatenate(parts)[:wanted] for parts in zip(*kept, strict=True)))
    return gathered.take(np.argsort(gathered.versions, kind="stable")), settled


def _affordable_rise(log_weight: np.ndarray, most: float) -> float:
    """The largest power of the weights, up to `most`, that leaves them even enough."""
    finite = log_weight[np.isfinite(log_weight)]

    def surplus(log_rise: float) -> float:
        return _effective(np.exp(log_rise) * finite) - EVEN_ENOUGH * len(finite)

    if surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(brentq(surplus, -np.log(10 * np.ptp(finite)), np.log(most), xtol=0.01)))


class _Mover:
    """Metropolis moves that leave the prior as it is, so that only the weights decide.

    They take turns: another posterior draw, or a Crank-Nicolson step of the noise.
    """

    def __init__(self, scenario: Scenario, count: int, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._count = count
        self._rng = rng
        self._angle = 0.6
        self._turn = 0
        noisy = scenario.simulator.scale_width or scenario.ranged.any() or not scenario.linear
        self.kinds = ["noise"] * bool(noisy or count == 1) + ["draw"] * (count > 1)

    def move(self, particles: _Particles, log_weight: np.ndarray, power: float) -> None:
        """One move of every particle, in place, for the weights raised to `power`."""
        kind = self.kinds[self._turn % len(self.kinds)]
        self._turn += 1
        if kind == "draw":
            proposed = particles._replace(versions=self._rng.integers(self._count, size=len(log_weight)))
        else:
            pairs = zip(particles[1:], _fresh(self._scenario, particles.versions, self._rng)[1:], strict=True)
            noise = (np.cos(self._angle) * old + np.sin(self._angle) * new for old, new in pairs)
            proposed = _Particles(particles.versions, *noise)
        new_weight = _solve(self._scenario, proposed).log_weight
        accepted = -self._rng.exponential(size=len(log_weight)) < power * (new_weight - log_weight)
        for old, new in zip((*particles, log_weight), (*proposed, new_weight), strict=True):
            old[accepted] = new[accepted]
        if kind == "noise":
            self._angle = min(np.pi / 2, self._angle * np.exp(2 * (accepted.mean() - 0.35)))


def _continued(
    scenario: Scenario, particles: _Particles, shocks: np.ndarray, horizon: int, rng: np.random.Generator
) -> np.ndarray:
    """Whole paths: conditions say nothing of the noise that comes after the last of them."""
    simulator = scenario.simulator
    count = len(shocks)
    later = simulator.edge + horizon - scenario.targets.periods
    solved = shocks[:, : scenario.shock_size].reshape(count, -1, simulator.width)
    scale_noise = np.hstack(
        [particles.scale_noise, rng.standard_normal((count, later, simulator.scale_width))]
    )
    shocks = np.hstack([solved, rng.standard_normal((count, later, simulator.width))])
    run = simulator.prepare(scenario.draws_of(particles.versions), scale_noise)
    return simulator.censored(run(shocks[:, None])[:, 0])


def _exact_moments(scenario: Scenario, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd (1, periods, m) of paths that are one linear function of their noise."""
    simulator = scenario.simulator
    periods = simulator.edge + horizon
    points = np.eye(scenario.size + 1, scenario.size, -1)
    first = np.zeros(len(points), dtype=int)
    no_noise = np.empty((len(points), scenario.targets.periods, 0))
    solved = Projector(scenario, first, no_noise).solve(points, None).shocks[:, : scenario.shock_size]
    run = simulator.prepare(scenario.draws_of(first[:1]), np.empty((1, periods, 0)))
    total = periods * simulator.width
    solved = np.pad(solved, ((0, 0), (0, total - scenario.shock_size)))
    paths = run(solved.reshape(1, -1, periods, simulator.width))[0]
    variance = ((paths[1:] - paths[0]) ** 2).sum(axis=0)
    size = max(1, CHUNK_CELLS // total)
    for start in range(scenario.shock_size, total, size):
        moved = solved[0] + np.eye(min(size, total - start), total, start)
        variance += ((run(moved.reshape(1, -1, periods, simulator.width))[0] - paths[0]) ** 2).sum(axis=0)
    return paths[:1], np.sqrt(variance)[None]
