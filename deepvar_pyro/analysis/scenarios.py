"""Paths from a model's predictive distribution given conditions on its future.

A condition is evidence: it favours the posterior draws, and the future volatility, under which it is likely.
Where the weights of `projection` are too uneven to resample at once, they are brought in by degrees, with
Metropolis moves between (tempered sequential Monte Carlo). Ranges are met by rejection, where enough paths
survive it. A structural scenario is an intervention instead: the draws, the volatility and every shock but
the driving ones keep their distribution.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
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
MOST_FREE_ROUNDS = 200  # of rejection, each with a path for every one wanted
MOST_SOLVED_ROUNDS = 50
ENORMOUS = 10.0  # standard deviations, as the root mean square of the shocks that are solved for
EVEN_ENOUGH = 0.5  # the effective share of the particles that a reweighting must leave


class Conditioned(NamedTuple):
    """The paths of a scenario, and how far to trust them."""

    paths: Paths
    pick: np.ndarray  # the posterior draw behind each path
    plausibility: float  # the chance of shocks at least as large as the conditions need
    effective_draws: float  # how many posterior draws the paths rest on; infinite if they were not reweighted
    strained: float  # the share of a structural scenario's paths that need enormous driving shocks
    settled: bool  # whether the sampler can be trusted to have reached the conditional distribution


class _Particles(NamedTuple):
    """Each path's version and standard-normal noise up to the last condition, before it is moved."""

    versions: np.ndarray  # (n,)
    scale_noise: np.ndarray  # (n, periods, scale_width)
    range_noise: np.ndarray  # (n, ranges)
    z: np.ndarray  # (n, size)

    def take(self, rows: np.ndarray | slice) -> "_Particles":
        return _Particles(*(part[rows] for part in self))


class _Sample(NamedTuple):
    """Evenly weighted particles, with their shocks once moved. The rest is as in `Conditioned`."""

    particles: _Particles
    shocks: np.ndarray
    settled: bool = True
    strained: float = 0.0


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
        plausibility = _plausibility(scenario, particles)
        if drivers is not None:
            sample = _by_intervention(scenario, particles, rng)
        else:
            sample = _by_evidence(scenario, particles, count, rng)
        particles, shocks, settled, strained = sample
        paths = Paths(_continued(scenario, particles, shocks, horizon, rng))
        if distinct == 1 and scenario.linear and (targets.lower == targets.upper).all():
            paths = Paths(paths.draws, *_exact_moments(scenario, horizon))
    pick = scenario.draws_of(particles.versions)
    effective = len(pick) ** 2 / (np.bincount(pick) ** 2).sum() if drivers is None else np.inf
    return Conditioned(paths, pick, plausibility, effective, strained, settled)


def _by_evidence(scenario: Scenario, particles: _Particles, count: int, rng: np.random.Generator) -> _Sample:
    """Ranges by rejection, where that is quicker or surer than solving. There are `count` versions."""
    ranged = scenario.ranged
    if ranged.all() or (ranged.any() and not scenario.linear):
        checked = replace(scenario, solved=scenario.solved[~ranged])
        survivors = _survivors(checked, particles.versions, rng)
        if survivors is not None:
            return (
                _Sample(survivors, survivors.z)
                if ranged.all()
                else _by_weights(checked, survivors, count, rng)
            )
    sample = _by_weights(scenario, particles, count, rng)
    # A linearisation cannot follow a nonlinear model far into the tail that an open range leaves it.
    is_open = np.isinf(scenario.targets.upper - scenario.targets.lower).any()
    return sample._replace(settled=False) if is_open and not scenario.simulator.linear else sample


def _survivors(scenario: Scenario, versions: np.ndarray, rng: np.random.Generator) -> _Particles | None:
    """A particle for each of `versions` that meets the conditions not solved for; None if too few do."""
    targets = scenario.targets
    most_rounds = MOST_SOLVED_ROUNDS if scenario.solved.size else MOST_FREE_ROUNDS
    kept: list[_Particles] = []
    found = 0
    while found < len(versions):
        particles = _fresh(scenario, versions, rng)
        if scenario.solved.size:
            met = np.isfinite(_solve(scenario, particles).log_weight)
        else:
            figures = scenario.figures(versions, particles.scale_noise, particles.z[:, None], 0.0)[:, 0]
            met = ((figures >= targets.lower) & (figures <= targets.upper)).all(axis=1)
        kept.append(particles.take(met))
        found += int(met.sum())
        if (found + 10) * most_rounds < len(kept) * len(versions):  # the ten allow for bad luck at first
            return None
    return _gathered(kept, len(versions), rng)


def _by_weights(scenario: Scenario, particles: _Particles, count: int, rng: np.random.Generator) -> _Sample:
    """Every particle moved onto the conditions, then resampled."""
    solution = _solve(scenario, particles)
    _require_some(scenario, solution)
    wanted = len(particles.z)
    if _effective(solution.log_weight) >= EVEN_ENOUGH * wanted:
        rows = _resample(solution.log_weight, wanted, rng)
        particles = particles.take(rows)
        if not scenario.linear or len(np.unique(rows)) == wanted:
            return _Sample(particles, solution.shocks[rows])
        settled = True
    else:
        particles, settled = _temper(scenario, particles, solution.log_weight, count, rng)
    if scenario.linear:  # the weights do not depend on z, so copies of a particle can each have their own
        particles = particles._replace(z=rng.standard_normal(particles.z.shape))
    return _Sample(particles, _solve(scenario, particles).shocks, settled)


def _by_intervention(scenario: Scenario, particles: _Particles, rng: np.random.Generator) -> _Sample:
    """Only the driving shocks move. A particle for which they cannot deliver gives way to another."""
    chunks = _projectors(scenario, particles)
    solution = _joined([_driving_shocks(scenario, projector, chunk, rng) for projector, chunk in chunks])
    _require_some(scenario, solution)
    usable = np.isfinite(solution.log_weight)
    rows = _resample(np.where(usable, 0.0, -np.inf), len(usable), rng)
    strained = ~usable | (solution.distance > ENORMOUS**2 * len(scenario.solved))
    return _Sample(particles.take(rows), solution.shocks[rows], strained=float(strained.mean()))


def _fresh(scenario: Scenario, versions: np.ndarray, rng: np.random.Generator) -> _Particles:
    count = len(versions)
    return _Particles(
        versions,
        rng.standard_normal((count, scenario.targets.periods, scenario.simulator.scale_width)),
        rng.standard_normal((count, int(scenario.ranged.sum()))),
        rng.standard_normal((count, scenario.size)),
    )


def _projectors(
    scenario: Scenario, particles: _Particles, *, steepest: bool = False
) -> Iterator[tuple[Projector, _Particles]]:
    """The particles in chunks that spare memory, each with its projector."""
    alike = particles.scale_noise.size == 0 and not particles.versions.any()
    size = max(1, CHUNK_CELLS // (scenario.size * (len(scenario.solved) if alike else scenario.size)))
    for start in range(0, len(particles.versions), size):
        chunk = particles.take(slice(start, start + size))
        yield Projector(scenario, chunk.versions, chunk.scale_noise, steepest=steepest), chunk


def _joined(solutions: list[Solution]) -> Solution:
    return Solution(*(np.concatenate(parts) for parts in zip(*solutions, strict=True)))


def _solve(scenario: Scenario, particles: _Particles) -> Solution:
    chunks = _projectors(scenario, particles)
    return _joined([projector.solve(chunk.z, chunk.range_noise) for projector, chunk in chunks])


def _gathered(batches: list[_Particles], count: int, rng: np.random.Generator) -> _Particles:
    """`count` of these particles, in the order of their versions so that paths keep their chain."""
    every = _Particles(*(np.concatenate(parts) for parts in zip(*batches, strict=True)))
    rows = rng.permutation(len(every.versions))[:count]
    return every.take(rows[np.argsort(every.versions[rows], kind="stable")])


def _plausibility(scenario: Scenario, particles: _Particles) -> float:
    """The chi-squared tail of the least shocks that meet the conditions, averaged over free particles."""
    tails = []
    for projector, chunk in _projectors(scenario, particles, steepest=True):
        # Driving shocks are judged by what they must do when the others neither help nor hinder.
        least = projector.solve(chunk.z if scenario.drivers is None else np.zeros_like(chunk.z), None)
        reached = ~least.missed[:, scenario.solved].any(axis=1)
        tails.append(np.where(reached, chdtrc(len(scenario.solved), least.distance), 0.0))
    return float(np.concatenate(tails).mean())


def _driving_shocks(
    scenario: Scenario, projector: Projector, chunk: _Particles, rng: np.random.Generator
) -> Solution:
    """Weights would reach the other shocks, so Metropolis steps on the driving ones take their place."""
    current = projector.solve(chunk.z, chunk.range_noise)
    ahead = scenario.targets.periods - scenario.simulator.edge
    driving = 0 if scenario.drivers is None else ahead * len(scenario.drivers.names)
    spare = driving + np.count_nonzero(scenario.targets.sd) > len(scenario.solved)
    for _ in range(STRUCTURAL_MOVES if scenario.ranged.any() or (spare and not scenario.linear) else 0):
        new = _fresh(scenario, chunk.versions, rng)
        change = scenario.movable(chunk.versions, chunk.scale_noise, (new.z - chunk.z)[..., None])[..., 0]
        proposed = projector.solve(chunk.z + change, new.range_noise)
        accepted = -rng.exponential(size=len(change)) < proposed.log_weight - current.log_weight
        for old, part in zip(current, proposed, strict=True):
            old[accepted] = part[accepted]
    return current


def _require_some(scenario: Scenario, solution: Solution) -> None:
    if np.isfinite(solution.log_weight).any():
        return
    shares = solution.missed.mean(axis=0)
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
    return _gathered(kept, wanted, rng), settled


def _affordable_rise(log_weight: np.ndarray, most: float) -> float:
    """The largest power of the weights, up to `most`, that leaves them even enough."""
    finite = log_weight[np.isfinite(log_weight)]

    def surplus(log_rise: float) -> float:
        return _effective(np.exp(log_rise) * finite) - EVEN_ENOUGH * len(finite)

    if surplus(np.log(most)) >= 0:
        return most
    from scipy.optimize import brentq  # slow to import, and few forecasts come here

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
