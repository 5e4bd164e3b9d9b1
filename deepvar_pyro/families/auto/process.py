"""How Auto's next period follows from its state, as the shared forecasts and checks take it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from deepvar_pyro.analysis.next_period import NextPeriod
from deepvar_pyro.analysis.paths import Paths, Run, Simulator
from deepvar_pyro.analysis.process import Process
from deepvar_pyro.families.auto.design import Observed, Rows
from deepvar_pyro.families.auto.recursion import Position, Prediction, Step, System


@dataclass(frozen=True, eq=False)
class AutoPeriod(NextPeriod):
    """One period's distribution: correlated normal scores, carried to each series' own units."""

    system: System
    position: Position
    prediction: Prediction
    observed: Observed
    rows: Rows
    row: int

    @property
    def mean(self) -> np.ndarray:
        return self.system.value(self.prediction, self.prediction.pull, self.rows, self.row)

    @property
    def scale(self) -> np.ndarray:
        highest = self.rows.highest[self.row]
        centre = self.system.from_z(self.prediction.centre, highest)
        return self.prediction.scale / self.system.to_z(centre, highest)[1]

    def draw(self, shocks: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
        score = self.prediction.pull + shocks @ self.system.factor.mT
        if known is None:
            return self.system.value(self.prediction, score, self.rows, self.row)
        seen = np.flatnonzero(~np.isnan(known) * self.counts).tolist()
        score = score + self.system.regression(self.step(known).score - score, seen)
        values = np.where(
            np.isnan(known), self.system.value(self.prediction, score, self.rows, self.row), known
        )
        return np.where(self.row <= self.observed.last, self._bridged, values)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return self.system.log_density(self.step(values), ~np.isnan(values[0]))

    def standardised(self, values: np.ndarray) -> np.ndarray:
        return self.step(values).score - self.prediction.pull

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


@dataclass(frozen=True, eq=False, kw_only=True)
class AutoProcess(Process):
    """Its state is the picked draws' system, their position, and whether they walk along the table."""

    system: System
    observed: Observed
    rows: Rows
    at_origin: Callable[[], Position]

    def start(self, pick: np.ndarray, scale_noise: np.ndarray | None) -> tuple[System, Position, bool]:
        system = self.system.at(pick)
        if scale_noise is None:
            return system, system.before_data(), True
        return system, self.at_origin().at(pick), False

    def predict(self, state: tuple[System, Position, bool], row: int) -> AutoPeriod:
        system, position, _ = state
        prediction = system.predict(position, self.rows, row)
        return AutoPeriod(system, position, prediction, self.observed, self.rows, row)

    def advance(
        self, state: tuple[System, Position, bool], row: int, period: AutoPeriod, values: np.ndarray
    ) -> tuple[System, Position, bool]:
        system, _, walking = state
        return system, period.step(values, self.observed.counts[row] if walking else None).after, walking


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

    def simulator(self) -> Simulator:
        return super().simulator()._replace(through=None)

    def _paths(self, pick: np.ndarray, scale_noise: np.ndarray, shocks: np.ndarray) -> Paths:
        return Paths(self.within_bounds(self.prepare(pick, scale_noise)(shocks)[:, 0]))
