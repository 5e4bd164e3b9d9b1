"""The whole model, one period at a time, in numpy or in torch.

Arrays end in (paths, series), after any axes of draws. A series' standardised error r has heavy tails. Its
*score* is r carried to a standard normal, and the scores are what the series share: their means depend on the
*signals* of the period before, and their shocks are correlated.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from deepvar_pyro.families.auto.adaptive import Gains, States, advance, expected
from deepvar_pyro.families.auto.design import Design, Observed, Rows
from deepvar_pyro.families.auto.priors import Parameters, constrain

# Three moving averages of each series' scores, each of unit variance, and its distance from its line.
MEMORIES = (0.0, 0.6, 0.9)
SIGNALS = ("last error", "recent errors", "older errors", "distance from line")
# In sds from the line. A series farther off than this has left its line, which then says ever less.
FARTHEST = 4.0
# Simulated errors and their scale stop here, so that no path overflows. In scales, and in usual changes.
LARGEST_ERROR = 200.0
LARGEST_SCALE = 100.0


class Position(NamedTuple):
    """All that one period hands to the next."""

    states: States
    slots: tuple[Any, ...]  # how far each place in the season has drifted
    signals: tuple[Any, ...]

    def at(self, pick: np.ndarray) -> "Position":
        """For the draws with these numbers."""
        states, slots, signals = (tuple(each[pick] for each in part) for part in self)
        return Position(States(*states), slots, signals)


class Prediction(NamedTuple):
    """The next z is centre + scale r, where r's score is `pull` plus a shock."""

    centre: Any
    scale: Any
    pull: Any


class Step(NamedTuple):
    """One period of a walk along data."""

    prediction: Prediction
    score: Any
    log_slope: Any  # of the score in the series' own units
    after: Position


def to_score(r: Any, nu: Any, xp: Any = np) -> Any:
    """The normal score of a standardised error. This map defines its law, which is much like Student's t."""
    square = r * r / nu + 1e-30
    return r * xp.sqrt(xp.log1p(square) / square)


def from_score(score: Any, nu: Any, xp: Any = np) -> Any:
    """The inverse of `to_score`."""
    square = score * score / nu + 1e-30
    return score * xp.sqrt(xp.expm1(square) / square)


def first_states(parameters: Parameters, value: Any) -> States:
    """The states after a series' first period, where z less its fixed columns was `value`."""
    cycle = parameters.first_cycle
    usual = parameters.gains.usual_variance
    return States(value - cycle, 0 * cycle, parameters.first_drift, cycle, cycle, 0 * cycle, usual, usual)


def distance(design: Design, values: Any, line: np.ndarray, xp: Any = np) -> Any:
    """How far the values are from their line, in sds, fading to nothing beyond FARTHEST."""
    logs = xp.log(xp.clip(values, 1e-300, None))
    gap = xp.where(xp.asarray(design.line_in_logs > 0), logs, values) - xp.asarray(line)
    sds = gap / xp.asarray(design.line_sd)
    return sds / (1 + (sds / FARTHEST) ** 4)


@dataclass(frozen=True, eq=False)
class System:
    """The model at n draws of its parameters."""

    design: Design
    coordinates: Any  # (n, m, coordinates)
    coefficients: Any  # (n, K, m): of the fixed columns, in units of their prior sd
    spillover: Any  # (n, signals m, m): from the signals of every series to each one's pull
    factor: Any  # (n, m, m): the Cholesky factor of the shocks' covariance

    @property
    def xp(self) -> Any:
        """The library of the arrays: numpy or torch."""
        return np if isinstance(self.factor, np.ndarray) else import_module("torch")

    def at(self, pick: np.ndarray) -> "System":
        """At the draws with these numbers."""
        if np.array_equal(pick, np.arange(len(self.factor))):
            return self
        drawn = self.coordinates, self.coefficients, self.spillover, self.factor
        return System(self.design, *(each[pick] for each in drawn))

    @cached_property
    def parameters(self) -> Parameters:
        """Each (n, 1, m)."""
        constants = map(self.xp.asarray, (self.design.log_units, self.design.noise, self.design.seasonal))
        along_first = self.xp.moveaxis(self.coordinates, -1, 0)[..., None, :]
        log_units, noise, seasonal = constants
        return constrain(along_first, log_units, noise, seasonal, self.xp)

    @property
    def gains(self) -> Gains:
        """Each (n, 1, m)."""
        return self.parameters.gains

    def to_z(self, values: Any, highest: np.ndarray) -> tuple[Any, Any]:
        """Values on the model's scale, and that scale's slope in the series' own units."""
        xp = self.xp
        centre = xp.asarray(self.design.centre)
        ratio = (values + xp.asarray(self.design.shift)) / centre
        inside = xp.clip(ratio, xp.asarray(self.design.lowest), xp.asarray(highest))
        raised = inside**self.gains.power
        beyond = ratio / inside - 1
        above = xp.clip(beyond, 0, 300)
        z = (raised - 1) / self.gains.power + raised * (xp.clip(beyond, None, 0) + xp.expm1(above))
        return z / self.gains.unit, raised * xp.exp(above) / (inside * centre * self.gains.unit)

    def from_z(self, z: Any, highest: np.ndarray) -> Any:
        """The inverse of `to_z`."""
        xp = self.xp
        power = self.gains.power
        raised = 1 + power * self.gains.unit * z
        inside = xp.clip(raised, xp.asarray(self.design.lowest) ** power, xp.asarray(highest) ** power)
        beyond = (raised - inside) / (power * inside)
        ratio = inside ** (1 / power) * (1 + xp.clip(beyond, None, 0) + xp.log1p(xp.clip(beyond, 0, None)))
        return ratio * xp.asarray(self.design.centre) - xp.asarray(self.design.shift)

    def fixed(self, columns: np.ndarray) -> Any:
        """What one period's columns (K) add to z."""
        terms = self.xp.asarray(columns[:, None] * self.design.column_sd) * self.coefficients
        return terms.sum(-2)[..., None, :]

    def before_data(self) -> Position:
        """A position from which every series has yet to start."""
        zero = 0 * self.gains.nu
        return Position(
            first_states(self.parameters, zero), (zero,) * self.design.slot_count, (zero,) * len(SIGNALS)
        )

    def predict(self, position: Position, rows: Rows, t: int) -> Prediction:
        """Period t of `rows`, from the position before it."""
        centre = expected(self.gains, position.states) + position.slots[rows.slots[t]]
        return Prediction(
            centre + self.fixed(rows.columns[t]),
            self.xp.sqrt(position.states.variance + self.gains.least_variance),
            self.xp.concatenate(position.signals, -1) @ self.spillover,
        )

    def value(self, prediction: Prediction, score: Any, rows: Rows, t: int) -> Any:
        """The value, in the series' own units, that has this score."""
        xp = self.xp
        r = xp.clip(from_score(xp.clip(score, -30, 30), self.gains.nu, xp), -LARGEST_ERROR, LARGEST_ERROR)
        return self.from_z(
            prediction.centre + xp.clip(prediction.scale, None, LARGEST_SCALE) * r, rows.highest[t]
        )

    def observe(
        self,
        position: Position,
        prediction: Prediction,
        values: Any,
        counts: Any,
        age: Any,
        rows: Rows,
        t: int,
    ) -> Step:
        """Take in period t. `counts` is as in `Observed`; `age` is the periods since each series' first."""
        xp = self.xp
        z, slope = self.to_z(values, rows.highest[t])
        error = (z - prediction.centre) * xp.asarray(age > 0)
        r = error / prediction.scale
        score = to_score(r, self.gains.nu, xp)
        square = r * r / self.gains.nu + 1e-30
        tail = xp.log1p(square)
        log_slope = xp.log(slope / prediction.scale * xp.sqrt(square / tail)) - tail

        counts = xp.asarray(counts)
        states, season_step = advance(self.gains, position.states, error, counts, 1 / self.design.slot_count)
        if (age <= 0).any():
            fresh = first_states(self.parameters, z - self.fixed(rows.columns[t]))
            states = States(
                *(xp.where(xp.asarray(age > 0), *pair) for pair in zip(states, fresh, strict=True))
            )
        slots = list(position.slots)
        slots[rows.slots[t]] = slots[rows.slots[t]] + season_step
        averages = (
            memory * average + (1 - memory**2) ** 0.5 * counts * score
            for memory, average in zip(MEMORIES, position.signals, strict=False)
        )
        away = distance(self.design, values, rows.line[t], xp) * xp.asarray(age >= 0) + 0 * score
        return Step(prediction, score, log_slope, Position(states, tuple(slots), (*averages, away)))

    def walk(self, observed: Observed, rows: Rows) -> Iterator[Step]:
        """Each period of a table in turn."""
        position = self.before_data()
        for t, (values, counts) in enumerate(zip(observed.filled, observed.counts, strict=True)):
            prediction = self.predict(position, rows, t)
            step = self.observe(
                position, prediction, self.xp.asarray(values), counts, t - observed.first, rows, t
            )
            position = step.after
            yield step

    def log_density(self, step: Step, counts: np.ndarray) -> Any:
        """Of the values of one period that count, given all before them: (n, paths)."""
        xp = self.xp
        seen = np.flatnonzero(counts).tolist()
        if not seen:
            return 0 * step.score[..., 0]
        factor = self.factor
        if len(seen) < len(counts):
            factor = xp.linalg.cholesky(factor[..., seen, :] @ factor[..., seen, :].mT)
        white = xp.linalg.solve(factor, (step.score - step.prediction.pull)[..., seen].mT)
        constant = xp.log(xp.linalg.diagonal(factor)).sum(-1)[..., None] + len(seen) * np.log(2 * np.pi) / 2
        return step.log_slope[..., seen].sum(-1) - (white**2).sum(-2) / 2 - constant

    def simulate(self, position: Position, shocks: Any, edge: Observed, rows: Rows) -> Any:
        """Paths (n, paths, periods, m) from standard normal `shocks` of that shape.

        `edge` holds the first periods, which some series have reached; its rows are counted from `position`.
        Those series keep their values there, and tell the others about the period's shocks.
        """
        xp = self.xp
        paths = []
        for t in range(shocks.shape[-2]):
            prediction = self.predict(position, rows, t)
            score = prediction.pull + shocks[..., t, :] @ self.factor.mT
            known = t <= edge.last
            age = t - edge.first
            counts = np.ones(len(known))
            if known.any():
                given = xp.asarray(edge.filled[t])
                counts = np.where(known, edge.counts[t], 1.0)
                actual = self.observe(position, prediction, given, counts, age, rows, t).score
                score = score + self.regression(actual - score, np.flatnonzero(known * counts).tolist())
                values = xp.where(xp.asarray(known), given, self.value(prediction, score, rows, t))
            else:
                values = self.value(prediction, score, rows, t)
            position = self.observe(position, prediction, values, counts, age, rows, t).after
            paths.append(values)
        return xp.stack(paths, -2)

    def regression(self, surprise: Any, seen: list[int]) -> Any:
        """What the surprise in the `seen` series' shocks says of every series'."""
        if not seen:
            return 0.0
        covariance = self.factor[..., seen, :] @ self.factor.mT
        return surprise[..., seen] @ self.xp.linalg.solve(covariance[..., seen], covariance)
