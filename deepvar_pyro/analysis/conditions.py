"""Conditions on a model's future, posed as figures g(z) of the standard-normal shocks z behind a path.

Each condition is met in one of three ways. Where values settle single cells of a nonlinear model's path, the
path is stepped through those cells and weighted by their density. Other conditions are solved for, as in
`projection`. What is left is checked, and a path that fails gets no weight.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deepvar_pyro.analysis.paths import CHUNK_CELLS, Simulator
from deepvar_pyro.errors import DataError

DIFFERENCE = 1e-5  # the step of a finite difference, in standard deviations of a shock
TOLERANCE = 1e-8  # of Newton's method, in standard deviations of a condition
SLACK = 1e-4  # how nearly a value that others settle must hold, in its standard deviations
NEWTON_STEPS = 40
PROBES = 16  # versions on which a problem is sized up

Measure = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From the numbers of k figures, of n draws, and paths (n, j, periods, m), to those figures (n, j, k)."""


class Targets(NamedTuple):
    """k conditions on figures of a simulator's paths. lower equals upper but for a range."""

    measure: Measure
    numbers: np.ndarray  # by which `measure` knows the figures
    reach: np.ndarray  # the periods of a path that each figure needs
    lower: np.ndarray
    upper: np.ndarray
    sd: np.ndarray  # zero but for a soft condition
    censored: np.ndarray  # which are measured on paths held within the simulator's bounds
    labels: np.ndarray  # as in "'rate' at 2027Q1"

    @property
    def periods(self) -> int:
        """The periods of a path that all the figures need."""
        return int(self.reach.max())

    @property
    def ranged(self) -> np.ndarray:
        """Flag the ranges."""
        return self.lower < self.upper

    @property
    def hard(self) -> np.ndarray:
        """Flag the exact values."""
        return ~self.ranged & (self.sd == 0)

    def only(self, which: np.ndarray) -> "Targets":
        """Some of the conditions."""
        return Targets(self.measure, *(part[which] for part in self[1:]))


class Drivers(NamedTuple):
    """The only shocks that may deliver the conditions."""

    pick: np.ndarray  # (n,): the posterior draw behind each impact matrix
    impact: np.ndarray  # (n, m, shocks)
    names: list[str]


class Particles(NamedTuple):
    """Each path's version and standard-normal noise up to the last condition, before it is moved."""

    versions: np.ndarray  # (n,)
    scale_noise: np.ndarray  # (n, periods, scale_width)
    range_noise: np.ndarray  # (n, ranges): where in each solved range the path will lie
    leeway: np.ndarray  # (n, 2): its length is how far, in sds, the path may miss unsolved soft conditions
    z: np.ndarray  # (n, size)

    def take(self, rows: np.ndarray | slice) -> "Particles":
        """Some of the particles."""
        return Particles(*(part[rows] for part in self))


@dataclass(frozen=True, eq=False)
class Scenario:
    """A simulator with its conditions. Make one with `pose`.

    A version is a posterior draw or, with `drivers`, one of their impact matrices.
    """

    simulator: Simulator
    targets: Targets
    drivers: Drivers | None
    count: int  # of versions
    solved: np.ndarray  # the conditions solved for, ranges last; the rest are pinned or checked
    linear: bool = False  # whether the conditioned figures are linear in the shocks
    pinned: np.ndarray | None = None  # (periods, m): the cells that paths are stepped through, or NaN
    slopes: np.ndarray | None = None  # (probes, size, k): J' on a few versions
    sizes: np.ndarray | None = None  # (k,): about the standard deviation of each figure, left free

    @property
    def shock_size(self) -> int:
        """The normals that move a path up to its last condition."""
        return self.targets.periods * self.simulator.width

    @property
    def size(self) -> int:
        """The length of z: the shocks, then one normal for each soft condition."""
        return self.shock_size + int(np.count_nonzero(self.targets.sd))

    @property
    def probes(self) -> tuple[np.ndarray, np.ndarray]:
        """A few evenly spaced versions, with scale noise of zero."""
        versions = np.linspace(0, self.count - 1, min(self.count, PROBES)).astype(int)
        return versions, np.zeros((len(versions), self.targets.periods, self.simulator.scale_width))

    def draws_of(self, versions: np.ndarray) -> np.ndarray:
        """The posterior draw behind each version."""
        return versions if self.drivers is None else self.drivers.pick[versions]

    def fresh(self, versions: np.ndarray, rng: np.random.Generator) -> Particles:
        """A particle of new noise for each version."""
        count = len(versions)
        return Particles(
            versions,
            rng.standard_normal((count, self.targets.periods, self.simulator.scale_width)),
            rng.standard_normal((count, int(self.targets.ranged[self.solved].sum()))),
            rng.standard_normal((count, 2)),
            rng.standard_normal((count, self.size)),
        )

    def run(
        self, versions: np.ndarray, scale_noise: np.ndarray, shocks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Unbounded paths (n, j, periods, m) from their shocks, and the log density of the pinned cells."""
        pick = self.draws_of(versions)
        if self.pinned is None or self.simulator.through is None:
            return self.simulator.prepare(pick, scale_noise)(shocks), np.zeros(shocks.shape[:2])
        later = max(shocks.shape[2] - len(self.pinned), 0)
        pinned = np.pad(self.pinned, ((0, later), (0, 0)), constant_values=np.nan)[: shocks.shape[2]]
        return self.simulator.through(pick, scale_noise, pinned)(shocks)

    def figures(
        self, versions: np.ndarray, scale_noise: np.ndarray, z: np.ndarray, leak: float = 1.0
    ) -> np.ndarray:
        """g(z) for every condition: (n, j, k) from z (n, j, size). `leak` is the slope beyond a bound."""
        return self._measured(versions, scale_noise, z, leak)[0]

    def check(self, particles: Particles, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which conditions (n, k) the paths of z (n, size) miss, and the log density of the pinned cells."""
        assert self.sizes is not None
        targets = self.targets
        figures, log_density = self._measured(particles.versions, particles.scale_noise, z[:, None], 0.0)
        slack = np.where(targets.ranged, 10 * TOLERANCE, SLACK) * self.sizes
        missed = ~((figures[:, 0] >= targets.lower - slack) & (figures[:, 0] <= targets.upper + slack))
        # The squared length of two normals exceeds d^2 with the chance exp(-d^2 / 2), as a soft one needs.
        soft = np.setdiff1d(np.flatnonzero(targets.sd), self.solved)
        distance = (((figures[:, 0, soft] - targets.lower[soft]) / targets.sd[soft]) ** 2).sum(axis=1)
        missed[:, soft] = ~(distance <= (particles.leeway**2).sum(axis=1))[:, None]
        return missed, log_density[:, 0]

    def jacobian(self, versions: np.ndarray, scale_noise: np.ndarray) -> np.ndarray:
        """J' at z = 0: (n, size, k)."""
        step = 1.0 if self.linear else DIFFERENCE
        points = step * np.eye(self.size + 1, self.size, -1)
        parts = []
        for rows in chunks(len(versions), points.size):
            z = np.broadcast_to(points, (len(versions[rows]), *points.shape))
            figures = self.figures(versions[rows], scale_noise[rows], z)
            parts.append((figures[:, 1:] - figures[:, :1]) / step)
        return np.nan_to_num(np.concatenate(parts), posinf=0.0, neginf=0.0)

    def movable(self, versions: np.ndarray, scale_noise: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The part of each column of z (n, size, j) that may move: all, or that along the driving shocks."""
        if self.drivers is None or self.simulator.factors is None:
            return z
        edge = self.simulator.edge
        m = self.drivers.impact.shape[1]
        z = np.broadcast_to(z, (len(versions), *z.shape[1:]))
        factors = self.simulator.factors(self.draws_of(versions), scale_noise)[:, edge:]
        units = np.linalg.norm(factors, axis=-1, keepdims=True)  # so that pivoting does not depend on them
        basis, _ = np.linalg.qr(np.linalg.solve(factors / units, self.drivers.impact[versions, None] / units))
        shocks = z[:, : self.shock_size].reshape(len(z), self.targets.periods, -1, z.shape[-1])
        kept = np.zeros(shocks.shape)
        kept[:, edge:, :m] = basis @ (basis.mT @ shocks[:, edge:, :m])
        return np.concatenate([kept.reshape(len(z), self.shock_size, -1), z[:, self.shock_size :]], axis=1)

    def independent(self, order: np.ndarray, *, driven: bool = False) -> np.ndarray:
        """Those of these conditions that the shocks, or the driving ones, can move apart from the earlier."""
        assert self.slopes is not None and self.sizes is not None
        rest = self.slopes / np.maximum(self.sizes, 1e-300)
        rest = self.movable(*self.probes, rest) if driven else rest
        kept = []
        for at in order:
            length = np.linalg.norm(rest[..., at], axis=1)
            if np.median(length) > (1e-7 if self.linear else 1e-4):
                kept.append(at)
                direction = rest[..., at, None] / np.maximum(length, 1e-300)[:, None, None]
                rest = rest - direction * (direction.mT @ rest)
        return np.array(kept, dtype=int)

    def solving(self, order: np.ndarray) -> "Scenario":
        """With these conditions solved for, but for any that the earlier ones settle."""
        return replace(self, solved=self.independent(order))

    def _measured(
        self, versions: np.ndarray, scale_noise: np.ndarray, z: np.ndarray, leak: float
    ) -> tuple[np.ndarray, np.ndarray]:
        targets = self.targets
        pick = self.draws_of(versions)
        shocks = z[..., : self.shock_size].reshape(*z.shape[:2], targets.periods, -1)
        paths, log_density = self.run(versions, scale_noise, shocks)
        figures = targets.measure(targets.numbers, pick, paths)
        if (
            leak < 1
            and targets.censored.any()
            and ((within := self.simulator.censored(paths)) != paths).any()
        ):
            within = (1 - leak) * within + leak * paths
            figures = np.where(targets.censored, targets.measure(targets.numbers, pick, within), figures)
        soft = np.flatnonzero(targets.sd)
        figures[..., soft] += targets.sd[soft] * np.isin(soft, self.solved) * z[..., self.shock_size :]
        return figures, log_density


def pose(
    simulator: Simulator,
    targets: Targets,
    drivers: Drivers | None,
    count: int,
    pinned: np.ndarray | None = None,
) -> Scenario:
    """Find out, on a few of the `count` versions, whether the problem is linear and what to solve for."""
    scenario = Scenario(simulator, targets, drivers, count, np.arange(len(targets.numbers)))
    versions, calm = scenario.probes
    if simulator.linear and simulator.bounds is None:
        direction = np.random.default_rng(0).standard_normal((len(versions), 1, scenario.size))
        figures = scenario.figures(versions, calm, direction * np.array([[-1.0], [0.0], [1.0]]))
        down, centre, up = figures.transpose(1, 0, 2)
        straight = np.abs(up + down - 2 * centre) <= 1e-9 * np.abs(up - down) + 1e-13 * np.abs(centre)
        scenario = replace(scenario, linear=bool(straight.all()))
    slopes = scenario.jacobian(versions, calm)
    scenario = replace(scenario, slopes=slopes, sizes=np.median(np.linalg.norm(slopes, axis=1), axis=0))
    if pinned is not None:
        scenario = replace(scenario, pinned=pinned)
        scenario = replace(scenario, slopes=scenario.jacobian(versions, calm))
    return scenario.solving(np.argsort(targets.ranged, kind="stable"))


def require_movable(scenario: Scenario) -> None:
    """Refuse conditions that no shock moves, or that the driving shocks cannot deliver."""
    labels = scenario.targets.labels
    if not scenario.solved.size and scenario.pinned is None:
        raise DataError(f"No shock moves {labels[0]}, so it cannot be held. Drop that condition.")
    if scenario.drivers is not None:
        for stuck in np.setdiff1d(scenario.solved, scenario.independent(scenario.solved, driven=True)):
            raise DataError(
                f"The driving shocks ({', '.join(scenario.drivers.names)}) cannot deliver the condition on "
                f"{labels[stuck]}: they are fewer than the conditions, or do not move it by then. "
                "Name more shocks, or drop a condition."
            )


def pinned_cells(simulator: Simulator, targets: Targets, count: int) -> np.ndarray | None:
    """The cells (periods, m) whose values the exact conditions settle, one after another; None if none.

    A path of growth rates settles the levels in this way, and an annual average settles nothing.
    """
    if simulator.through is None or not targets.hard.any():
        return None
    free = Scenario(simulator, targets, None, count, np.arange(0))
    versions, calm = free.probes
    shocks = np.random.default_rng(0).standard_normal((len(versions), 2, targets.periods, simulator.width))
    paths = free.run(versions, calm, 0.1 * shocks)[0]
    steps = np.abs(paths[:, 0] - paths[:, 1]).max(axis=0)
    paths = paths[:, :1].copy()
    nudged = paths[:1] + (np.eye(steps.size + 1, steps.size, -1) * steps.ravel()).reshape(-1, *steps.shape)
    figures = targets.measure(targets.numbers, versions[:1], nudged)[0]
    rests_on = (figures[1:] != figures[0]).T.reshape(-1, *steps.shape)
    pinned = np.full(steps.shape, np.nan)
    for at in np.flatnonzero(targets.hard):
        cells = np.argwhere(rests_on[at] & np.isnan(pinned))
        if len(cells) != 1 or cells[0, 0] < simulator.edge:
            continue
        row, column = cells[0]
        values = _cell_values(targets.only(np.array([at])), versions, paths, row, column, steps[row, column])
        floor, ceiling = (-np.inf, np.inf) if simulator.bounds is None else simulator.bounds[:, column]
        # The values differ where the figure also rests on a gap in the history.
        if np.ptp(values) <= TOLERANCE * steps[row, column] and floor < values[0] < ceiling:
            paths[:, :, row, column] = pinned[row, column] = values[0]
    return None if np.isnan(pinned).all() else pinned


def _cell_values(
    target: Targets, pick: np.ndarray, paths: np.ndarray, row: int, column: int, step: float
) -> np.ndarray:
    """The value of one cell that meets the condition on each path, by Newton's method; NaN if it fails."""
    trial = np.repeat(paths, 2, axis=1)
    values = paths[:, 0, row, column]
    for _ in range(NEWTON_STEPS):
        trial[:, :, row, column] = values[:, None] + np.array([0.0, SLACK * step])
        here, beside = target.measure(target.numbers, pick, trial)[..., 0].T
        change = (target.lower[0] - here) / (beside - here) * SLACK * step
        values = values + change
        if not (np.abs(change) > 0.01 * TOLERANCE * step).any():
            return values
    return np.full(len(values), np.nan)


def chunks(count: int, cells_each: int) -> list[slice]:
    """Rows in groups that spare memory."""
    size = max(1, CHUNK_CELLS // cells_each)
    return [slice(start, start + size) for start in range(0, count, size)]
