"""Paths from a model's predictive distribution given conditions on its future, and then any judgements.

A condition is evidence: it favours the posterior draws, and the future volatility, under which it is likely.
Where the weights of `projection` are too uneven to resample at once, they are brought in by degrees, with
Metropolis moves between (tempered sequential Monte Carlo). Ranges and soft conditions are met by rejection,
where enough paths survive it. A structural scenario is an intervention instead: the draws, the volatility and
every shock but the driving ones keep their distribution.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deepvar_pyro.analysis.conditions import (
    Drivers,
    Particles,
    Scenario,
    Targets,
    chunks,
    pinned_cells,
    pose,
    require_movable,
)
from deepvar_pyro.analysis.judgement import Judgements, judge
from deepvar_pyro.analysis.paths import Paths, Simulator
from deepvar_pyro.analysis.plausibility import plausibility
from deepvar_pyro.analysis.projection import Projected, Projector, joined, project, projectors
from deepvar_pyro.errors import DataError
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.inference.tempering import SURVIVING_SHARE, largest_rise, resample, surviving_share

POPULATION = 1000  # of the tempered sampler; fewer where a move would cost more than CELLS_A_MOVE
LEAST_POPULATION = 250
CELLS_A_MOVE = 10_000_000
MOST_CELLS = 2e10  # in all the paths' Jacobians: a few minutes
MOST_STAGES = 20
MOVES_A_STAGE = 3
CHEAP_MOVES_A_STAGE = 8  # where nothing is solved for, so that a move costs one path
PINNED_MOVES_A_STAGE = 4  # a path through given cells costs about two free ones
STRUCTURAL_MOVES = 10
MOST_FREE_ROUNDS = 200  # of rejection, each with a path for every one wanted
MOST_SOLVED_ROUNDS = 50  # where each round solves, or solving would do as well
ENORMOUS = 10.0  # standard deviations, as the root mean square of the shocks that are solved for
STAGE = "Scenario"


class Conditioned(NamedTuple):
    """The paths of a scenario, and how far to trust them."""

    paths: Paths
    pick: np.ndarray  # the posterior draw behind each path
    plausibility: float  # the chance of shocks at least as large as the conditions need
    effective_draws: float  # how many posterior draws the paths rest on; infinite if they were not reweighted
    strained: float  # the share of a structural scenario's paths that need enormous driving shocks
    settled: bool  # whether the sampler can be trusted to have reached the conditional distribution
    stuck: float  # the share of paths that the judgements could not move


class _Evenly(NamedTuple):
    """Evenly weighted particles whose z meets the conditions. The rest is as in `Conditioned`."""

    particles: Particles
    settled: bool = True
    strained: float = 0.0


@np.errstate(all="ignore")  # a path that overflows gets no weight
def condition(
    simulator: Simulator,
    targets: Targets,
    judgements: Judgements,
    drivers: Drivers | None,
    pick: np.ndarray,
    horizon: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Conditioned:
    """As many paths as `pick`, which numbers every posterior draw equally often."""
    count = int(pick.max()) + 1 if drivers is None else len(drivers.pick)
    versions = np.arange(len(pick)) * count // len(pick)
    distinct = len(pick) if count > 1 or simulator.scale_width else 1
    if distinct * (targets.periods * simulator.width) ** 2 > MOST_CELLS:
        raise DataError(
            f"Conditions that reach {targets.periods} periods ahead are too costly. Shorten them."
        )
    (for_plausibility,) = rng.spawn(1)
    conditions = targets.only(~judgements.judged)
    pinned = pinned_cells(simulator, conditions, count) if drivers is None else None
    sample = None
    if conditions.numbers.size:
        scenario = pose(simulator, conditions, drivers, count, pinned)
        require_movable(scenario)
        sampler = _Sampler(scenario, rng, progress)
        sample = sampler.by_evidence(versions) if drivers is None else sampler.by_intervention(versions)
        versions = sample.particles.versions
    scale_noise, shocks = _whole_noise(simulator, sample, len(pick), horizon, rng)
    stuck = 0.0
    if judgements.judged.any():
        scenario = pose(simulator, targets, drivers, count, pinned)
        require_movable(scenario)
        scenario, stuck = _judge_in_place(scenario, judgements, versions, scale_noise, shocks, progress)
    paths = Paths(simulator.censored(scenario.run(versions, scale_noise, shocks[:, None])[0][:, 0]))
    if distinct == 1 and scenario.linear and not (targets.ranged | judgements.judged).any():
        paths = Paths(paths.draws, *_exact_moments(scenario, horizon))
    pick = scenario.draws_of(versions)
    effective = len(pick) ** 2 / (np.bincount(pick) ** 2).sum() if drivers is None else np.inf
    strained, settled = (0.0, True) if sample is None else (sample.strained, sample.settled)
    return Conditioned(
        paths, pick, plausibility(scenario, for_plausibility), effective, strained, settled, stuck
    )


def _whole_noise(
    simulator: Simulator, sample: _Evenly | None, count: int, horizon: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Scale noise and shocks to the horizon. Where no condition has set them they are a free forecast's."""
    periods = simulator.edge + horizon
    scale_noise = rng.standard_normal((count, periods, simulator.scale_width))
    shocks = rng.standard_normal((count, periods, simulator.width))
    if sample is not None:
        reach = sample.particles.scale_noise.shape[1]
        scale_noise[:, :reach] = sample.particles.scale_noise
        shocks[:, :reach] = sample.particles.z[:, : reach * simulator.width].reshape(count, reach, -1)
    return scale_noise, shocks


def _judge_in_place(
    scenario: Scenario,
    judgements: Judgements,
    versions: np.ndarray,
    scale_noise: np.ndarray,
    shocks: np.ndarray,
    progress: Progress,
) -> tuple[Scenario, float]:
    """Move the shocks. Returns the scenario with each judgement as a value, and the share of stuck paths."""
    targets = scenario.targets
    z = np.zeros((len(versions), scenario.size))
    z[:, : scenario.shock_size] = shocks[:, : targets.periods].reshape(len(z), -1)
    particles = Particles(versions, scale_noise[:, : targets.periods], z[:, :0], z[:, :0], z)
    z, goals, stuck = judge(scenario, judgements, particles, progress)
    shocks[:, : targets.periods] = z[:, : scenario.shock_size].reshape(len(z), targets.periods, -1)
    lower, upper = targets.lower.copy(), targets.upper.copy()
    lower[judgements.judged] = upper[judgements.judged] = goals
    return replace(scenario, targets=targets._replace(lower=lower, upper=upper)), stuck


@dataclass(frozen=True, eq=False)
class _Sampler:
    """Draws one particle that meets the scenario's conditions for each of some versions."""

    scenario: Scenario
    rng: np.random.Generator
    progress: Progress

    def by_evidence(self, versions: np.ndarray) -> _Evenly:
        """Ranges and soft conditions by rejection, where that is quicker or surer than solving."""
        scenario = self.scenario
        targets = scenario.targets
        hard = targets.hard[scenario.solved]
        if targets.ranged.all() or not (hard.all() or scenario.linear):
            rejecting = replace(self, scenario=replace(scenario, solved=scenario.solved[hard]))
            if (survivors := rejecting.survivors(versions)) is not None:
                is_weighted = rejecting.scenario.solved.size or scenario.pinned is not None
                return rejecting.by_weights(survivors) if is_weighted else _Evenly(survivors)
        sample = self.by_weights(scenario.fresh(versions, self.rng))
        # A linearisation cannot follow a nonlinear model far into the tail that an open range leaves it.
        is_open = np.isinf(targets.upper - targets.lower)[scenario.solved].any()
        return sample._replace(settled=False) if is_open and not scenario.simulator.linear else sample

    def survivors(self, versions: np.ndarray) -> Particles | None:
        """A particle for each version that meets the conditions not solved for; None if too few do."""
        scenario = self.scenario
        is_free = not scenario.solved.size and not scenario.targets.sd.any()
        most_rounds = MOST_FREE_ROUNDS if is_free else MOST_SOLVED_ROUNDS
        kept: list[Particles] = []
        found = 0
        while found < len(versions):
            self.progress(STAGE, found, len(versions))
            particles = scenario.fresh(versions, self.rng)
            kept.append(particles.take(np.isfinite(project(scenario, particles).log_weight)))
            found += len(kept[-1].z)
            if (found + 10) * most_rounds < len(kept) * len(versions):  # the ten allow for bad luck at first
                return None
        return self._gathered(kept, len(versions))

    def by_weights(self, particles: Particles) -> _Evenly:
        """Every particle moved onto the conditions, then resampled."""
        scenario = self.scenario
        moved = project(scenario, particles)
        _require_some(scenario, moved)
        wanted = len(particles.z)
        settled = True
        if surviving_share(moved.log_weight) >= SURVIVING_SHARE:
            rows = resample(moved.log_weight, wanted, self.rng)
            particles = particles.take(rows)
            if not scenario.linear or len(np.unique(rows)) == wanted:
                return _Evenly(particles._replace(z=moved.shocks[rows]))
        else:
            particles, settled = self._temper(particles, moved.log_weight)
        if scenario.linear:  # the weights do not depend on z, so copies of a particle can each have their own
            particles = particles._replace(z=self.rng.standard_normal(particles.z.shape))
        return _Evenly(particles._replace(z=project(scenario, particles).shocks), settled)

    def by_intervention(self, versions: np.ndarray) -> _Evenly:
        """Only the driving shocks move. A particle for which they cannot deliver gives way to another."""
        scenario = self.scenario
        particles = scenario.fresh(versions, self.rng)
        parts: list[Projected] = []
        for projector, chunk in projectors(scenario, particles):
            self.progress(STAGE, sum(len(part.shocks) for part in parts), len(versions))
            parts.append(self._driving_shocks(projector, chunk))
        moved = joined(parts)
        _require_some(scenario, moved)
        usable = np.isfinite(moved.log_weight)
        rows = resample(np.where(usable, 0.0, -np.inf), len(usable), self.rng)
        strained = ~usable | ((moved.along**2).mean(axis=1) > ENORMOUS**2)
        return _Evenly(particles._replace(z=moved.shocks).take(rows), strained=float(strained.mean()))

    def _driving_shocks(self, projector: Projector, chunk: Particles) -> Projected:
        """Weights would reach the other shocks, so Metropolis steps on the driving ones take their place."""
        scenario = self.scenario
        targets = scenario.targets
        assert scenario.drivers is not None
        current = projector.solve(chunk)
        driving = (targets.periods - scenario.simulator.edge) * len(scenario.drivers.names)
        spare = driving + np.count_nonzero(targets.sd) > len(scenario.solved)
        is_exact = not targets.ranged[scenario.solved].any() and (scenario.linear or not spare)
        for _ in range(0 if is_exact else STRUCTURAL_MOVES):
            new = scenario.fresh(chunk.versions, self.rng)
            change = scenario.movable(chunk.versions, chunk.scale_noise, (new.z - chunk.z)[..., None])[..., 0]
            proposed = projector.solve(chunk._replace(z=chunk.z + change, range_noise=new.range_noise))
            accepted = -self.rng.exponential(size=len(change)) < proposed.log_weight - current.log_weight
            for old, part in zip(current, proposed, strict=True):
                old[accepted] = part[accepted]
        return current

    def _temper(self, particles: Particles, log_weight: np.ndarray) -> tuple[Particles, bool]:
        """As many particles, evenly weighted; and whether the stages sufficed."""
        scenario = self.scenario
        wanted = len(log_weight)
        paths_a_move = scenario.size if scenario.simulator.linear else 10 * len(scenario.solved) + 1
        affordable = CELLS_A_MOVE // (paths_a_move * scenario.size * (1 if scenario.simulator.linear else 10))
        population = min(wanted, POPULATION, max(LEAST_POPULATION, affordable))
        unsolved = CHEAP_MOVES_A_STAGE if scenario.pinned is None else PINNED_MOVES_A_STAGE
        moves = MOVES_A_STAGE if scenario.solved.size else unsolved
        mover = _Mover(scenario, self.rng)
        power = 0.0
        for stage in range(MOST_STAGES):
            self.progress(f"{STAGE}, tempering (%)", int(100 * power), 100)
            rise = largest_rise(log_weight, 1 - power)
            settled = rise == 1 - power
            rise = 1 - power if stage == MOST_STAGES - 1 else rise
            rows = resample(rise * log_weight, population, self.rng)
            particles = particles.take(rows)
            log_weight = log_weight[rows]
            power += rise
            for _ in range(moves):
                mover.move(particles, log_weight, power)
            if settled:
                break
        # The chains run on until they have given enough particles, with every kind of move between two.
        kept = []
        for done in range(0, wanted, population):
            self.progress(f"{STAGE}, drawing", done, wanted)
            for _ in range(len(mover.kinds) * (moves // MOVES_A_STAGE)):
                mover.move(particles, log_weight, 1.0)
            kept.append(particles.take(np.arange(population)))
        return self._gathered(kept, wanted), settled

    def _gathered(self, batches: list[Particles], count: int) -> Particles:
        """`count` of these particles, in the order of their versions so that paths keep their chain."""
        every = Particles(*(np.concatenate(parts) for parts in zip(*batches, strict=True)))
        rows = self.rng.permutation(len(every.versions))[:count]
        return every.take(rows[np.argsort(every.versions[rows], kind="stable")])


def _require_some(scenario: Scenario, moved: Projected) -> None:
    if np.isfinite(moved.log_weight).any():
        return
    shares = moved.missed.mean(axis=0)
    worst = len(shares) - 1 - int(shares[::-1].argmax())
    label = scenario.targets.labels[worst]
    if worst in scenario.solved or not shares.any():
        raise DataError(f"No path of this model meets the condition on {label}. Check its value and units.")
    raise DataError(f"The condition on {label} contradicts the others, which settle it. Drop or loosen one.")


class _Mover:
    """Metropolis moves that leave the prior as it is, so that only the weights decide.

    They take turns: another posterior draw, or a Crank-Nicolson step of the noise.
    """

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._rng = rng
        self._angle = 0.6
        self._turn = 0
        noisy = scenario.simulator.scale_width or scenario.targets.ranged.any() or not scenario.linear
        self.kinds = ["noise"] * bool(noisy or scenario.count == 1) + ["draw"] * (scenario.count > 1)

    def move(self, particles: Particles, log_weight: np.ndarray, power: float) -> None:
        """One move of every particle, in place, for the weights raised to `power`."""
        scenario = self._scenario
        kind = self.kinds[self._turn % len(self.kinds)]
        self._turn += 1
        if kind == "draw":
            proposed = particles._replace(versions=self._rng.integers(scenario.count, size=len(log_weight)))
        else:
            pairs = zip(particles[1:], scenario.fresh(particles.versions, self._rng)[1:], strict=True)
            noise = (np.cos(self._angle) * old + np.sin(self._angle) * new for old, new in pairs)
            proposed = Particles(particles.versions, *noise)
        new_weight = project(scenario, proposed).log_weight
        accepted = -self._rng.exponential(size=len(log_weight)) < power * (new_weight - log_weight)
        for old, new in zip((*particles, log_weight), (*proposed, new_weight), strict=True):
            old[accepted] = new[accepted]
        if kind == "noise":
            self._angle = min(np.pi / 2, self._angle * np.exp(2 * (accepted.mean() - 0.35)))


def _exact_moments(scenario: Scenario, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd (1, periods, m) of paths that are one linear function of their noise."""
    simulator = scenario.simulator
    periods = simulator.edge + horizon
    points = np.eye(scenario.size + 1, scenario.size, -1)
    first = np.zeros(len(points), dtype=int)
    no_noise = np.empty((len(points), scenario.targets.periods, 0))
    solved = project(scenario, Particles(first, no_noise, points[:, :0], points[:, :0], points)).shocks
    run = simulator.prepare(scenario.draws_of(first[:1]), np.empty((1, periods, 0)))
    total = periods * simulator.width
    solved = np.pad(solved[:, : scenario.shock_size], ((0, 0), (0, total - scenario.shock_size)))
    paths = run(solved.reshape(1, -1, periods, simulator.width))[0]
    variance = ((paths[1:] - paths[0]) ** 2).sum(axis=0)
    later = np.arange(scenario.shock_size, total)
    for rows in chunks(len(later), total):
        moved = solved[0] + np.eye(len(later[rows]), total, later[rows][0])
        variance += ((run(moved.reshape(1, -1, periods, simulator.width))[0] - paths[0]) ** 2).sum(axis=0)
    return paths[:1], np.sqrt(variance)[None]
