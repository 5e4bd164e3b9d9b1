"""How Auto's next period follows from its state, as the shared forecasts and checks take it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from deepvar_pyro.analysis.next_period import NextPeriod
from deepvar_pyro.analysis.paths import Paths, Run, Simulator
from deepvar_pyro.analysis.process import Process
from deepvar_pyro.families.auto.bounds import binding_bounds
from deepvar_pyro.families.auto.design import Observed, Rows
from deepvar_pyro.families.auto.recursion import Position, Prediction, Step, System


@dataclass(frozen=True, eq=False)
class AutoPeriod(NextPeriod):
    """One period's distribution: each series given those before it."""

    system: System
    position: Position
    prediction: Prediction
    resting: np.ndarray  # the series that hold still in each path; along a table, those more likely to
    observed: Observed
    rows: Rows
    row: int

    @property
    def mean(self) -> np.ndarray:
        return self.draw(np.zeros(len(self._bridged)))

    @property
    def scale(self) -> np.ndarray:
        own, links = self.prediction.own, self.system.design.links
        inputs = self.system.inputs(self._bridged)
        per_z = 1 / own.box_cox.to_z(own.box_cox.from_z(own.given(inputs)))[1]
        variances = (own.scale * per_z) ** 2 * (1 - self.prediction.hold_chance)
        effects = own.loadings * links.input_slopes(self._bridged) * per_z[..., None, :]
        for series in links.order[links.linked[links.order]]:
            led = variances[..., links.leaders[:, series]]
            variances[..., series] += np.vecdot(effects[..., series] ** 2, led)
        return np.sqrt(variances)

    def draw(self, shocks: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
        return self.draw_weighted(shocks, known)[0]

    def draw_weighted(self, shocks: np.ndarray, known: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """`draw`, with the log weight of each path, as in `System.draw_given`."""
        if known is None:
            known, counts = np.full(len(self._bridged), np.nan), np.ones(len(self._bridged))
        else:
            known, counts = np.where(self.row <= self.observed.last, self._bridged, known), self.counts
        return self.system.draw_given(self.prediction, shocks, self.resting, known, counts)

    def replicate(self, rng: np.random.Generator) -> np.ndarray:
        shape = self.prediction.own.centre.shape
        resting = rng.random(shape) < self.prediction.hold_chance
        unknown = np.full(shape[-1], np.nan)
        return self.system.draw(
            self.prediction, rng.standard_normal(shape), resting, unknown, np.ones(shape[-1])
        ).values

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Exact, unless a series is missing that comes before one that is not."""
        counts = (self.row > self.observed.first).astype(float)
        seen = ~np.isnan(values[0])
        if not np.diff(seen[self.system.design.links.order].astype(int)).clip(0).any():
            return (self.step(values, counts).log_densities * seen).sum(axis=-1)
        return self.system.draw_given(self.prediction, 0 * counts, self.resting, values[0], counts)[1]

    def standardised(self, values: np.ndarray) -> np.ndarray:
        """Each series' own shock, beyond what those before it explain. One at rest has none."""
        step = self.step(values)
        return np.where(step.moved, step.shocks, np.nan)

    @property
    def counts(self) -> np.ndarray:
        """1 for the series whose error in this period is real, and 0 for those bridged across a gap."""
        counts = self.observed.counts[min(self.row, len(self.observed.counts) - 1)]
        return np.where(self.row <= self.observed.last, counts, 1.0)

    def step(self, values: np.ndarray, counts: np.ndarray | None = None) -> Step:
        """Take in this period's values, with any gaps bridged."""
        filled = np.where(np.isnan(values), self._bridged, values)
        age = self.row - self.observed.first
        counts = self.counts if counts is None else counts
        return self.system.observe(self.position, self.prediction, filled, counts, age, self.rows, self.row)

    @property
    def _bridged(self) -> np.ndarray:
        return self.observed.filled[min(self.row, len(self.observed.filled) - 1)]


class Walker(NamedTuple):
    """The state of an `AutoProcess`."""

    system: System
    position: Position
    hold_noise: np.ndarray | None  # (n, periods, series that hold by chance); None along the table


@dataclass(frozen=True, eq=False, kw_only=True)
class AutoProcess(Process):
    """Auto's law of motion. Its scale noise decides which series hold still."""

    system: System
    observed: Observed
    rows: Rows
    names: list[str]
    at_origin: Callable[[], Position]
    impact: Callable[[], np.ndarray]  # stands for `L`, and is costly for many series

    def start(self, pick: np.ndarray, scale_noise: np.ndarray | None) -> Walker:
        system = self.system.at(pick)
        return Walker(
            system, system.before_data() if scale_noise is None else self.at_origin().at(pick), scale_noise
        )

    def predict(self, state: Walker, row: int) -> AutoPeriod:
        system, position, noise = state
        prediction = system.predict(position, self.rows, row)
        if noise is None:
            resting = prediction.hold_chance > 0.5
        else:
            resting = system.resting(prediction, noise[:, None, row - self.origin])
        return AutoPeriod(system, position, prediction, resting, self.observed, self.rows, row)

    def advance(self, state: Walker, row: int, period: AutoPeriod, values: np.ndarray) -> Walker:
        counts = self.observed.counts[row] if state.hold_noise is None else None
        return state._replace(position=period.step(values, counts).after)

    def through(
        self, pick: np.ndarray, scale_noise: np.ndarray, held: np.ndarray
    ) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """The held cells have no density in closed form, so each path's importance weight stands for it."""
        start = self.start(pick, scale_noise)

        def run(shocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            state, paths, log_weight = start, [], np.zeros(shocks.shape[:2])
            for step in range(shocks.shape[2]):
                row = self.origin + step
                period = self.predict(state, row)
                known = held[step] if step < len(held) else np.full(self.width, np.nan)
                values, weight = period.draw_weighted(shocks[:, :, step], known)
                if not np.isnan(known).all():
                    log_weight += weight
                paths.append(values)
                if step + 1 < shocks.shape[2]:
                    state = self.advance(state, row, period, values)
            return np.stack(paths, axis=2), log_weight

        return run

    def simulator(self) -> Simulator:
        def factors(pick: np.ndarray, scale_noise: np.ndarray) -> np.ndarray:
            return self.impact()[pick, None].repeat(scale_noise.shape[1], axis=1)

        simulator = super().simulator()._replace(factors=factors)
        # A total has no shock of its own to hold it at a value, so its parts are solved for.
        return simulator._replace(through=None) if self.system.design.is_sum.any() else simulator

    def doubts(self, paths: np.ndarray) -> list[str]:
        return binding_bounds(self.names, self.system.design, paths[:, self.edge :])


@dataclass(frozen=True, eq=False)
class FasterPeriod(NextPeriod):
    """The faster series' period, with NaN in the columns of the slower ones."""

    faster: NextPeriod
    columns: list[int]
    series: int

    @property
    def mean(self) -> np.ndarray:
        return self._widened(self.faster.mean)

    @property
    def scale(self) -> np.ndarray:
        return self._widened(self.faster.scale)

    def draw(self, shocks: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
        own = None if known is None else known[self.columns]
        return self._widened(self.faster.draw(shocks[..., : len(self.columns)], own))

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return self.faster.log_density(values[:, self.columns])

    def standardised(self, values: np.ndarray) -> np.ndarray:
        return self._widened(self.faster.standardised(values[:, self.columns]))

    def _widened(self, values: np.ndarray) -> np.ndarray:
        wide = np.full((*values.shape[:-1], self.series), np.nan)
        wide[..., self.columns] = values
        return wide


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedProcess(Process):
    """The faster series' process. The slower ones lead none, so `with_bridges` adds them to whole paths."""

    faster: AutoProcess
    columns: list[int]
    with_bridges: Callable[[np.ndarray, np.ndarray], Run]

    def start(self, pick: np.ndarray, scale_noise: np.ndarray | None) -> Any:
        return self.faster.start(pick, scale_noise)

    def predict(self, state: Any, row: int) -> FasterPeriod:
        return FasterPeriod(self.faster.predict(state, row), self.columns, self.values.shape[1])

    def advance(self, state: Any, row: int, period: Any, values: np.ndarray) -> Any:
        return self.faster.advance(state, row, period.faster, values[..., self.columns])

    def prepare(self, pick: np.ndarray, scale_noise: np.ndarray) -> Run:
        return self.with_bridges(pick, scale_noise)

    def doubts(self, paths: np.ndarray) -> list[str]:
        return self.faster.doubts(paths[..., self.columns])

    def simulator(self) -> Simulator:
        return super().simulator()._replace(through=None)

    def _paths(self, pick: np.ndarray, scale_noise: np.ndarray, shocks: np.ndarray) -> Paths:
        return Paths(self.within_bounds(self.prepare(pick, scale_noise)(shocks)[:, 0]))
