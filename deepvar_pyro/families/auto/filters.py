"""Every series' own filter for one period, in numpy or in torch.

Arrays end in (paths, series), after any axes of draws. A series' standardised error r has heavy tails. Its
*score* is r carried to a standard normal.
"""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from deepvar_pyro.families.auto.adaptive import Gains, States, advance, at_rest, expected
from deepvar_pyro.families.auto.design import Design, Rows
from deepvar_pyro.families.auto.links import TERMS
from deepvar_pyro.families.auto.priors import Parameters, Switches, constrain

# Simulated errors and their scale stop here, so that no path overflows. In scales, and in usual changes.
LARGEST_ERROR = 200.0
LARGEST_SCALE = 100.0


def library(array: Any) -> Any:
    """The library of an array: numpy or torch."""
    return np if isinstance(array, np.ndarray) else import_module("torch")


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


class BoxCox(NamedTuple):
    """The map from a series' values to its z. `Design` describes it."""

    shift: Any
    centre: Any
    lowest: Any
    highest: Any
    power: Any
    unit: Any

    def to_z(self, values: Any) -> tuple[Any, Any]:
        """Values on the model's scale, and that scale's slope in the series' own units."""
        xp = library(self.power)
        ratio = (values + self.shift) / self.centre
        inside = xp.clip(ratio, self.lowest, self.highest)
        raised = inside**self.power
        beyond = ratio / inside - 1
        above = xp.expm1(xp.clip(beyond, 0, 300))
        z = (raised - 1) / self.power + raised * (xp.clip(beyond, None, 0) + above)
        return z / self.unit, raised * (1 + above) / (inside * self.centre * self.unit)

    def from_z(self, z: np.ndarray) -> np.ndarray:
        """The inverse of `to_z`."""
        raised = 1 + self.power * self.unit * z
        inside = np.clip(raised, self.lowest**self.power, self.highest**self.power)
        beyond = (raised - inside) / (self.power * inside)
        ratio = inside ** (1 / self.power) * (1 + np.minimum(beyond, 0) + np.log1p(np.maximum(beyond, 0)))
        return ratio * self.centre - self.shift


class Memory(NamedTuple):
    """What the filters hand from one period to the next."""

    states: States
    slots: tuple[Any, ...]  # how far each place in the season has drifted


class Surprise(NamedTuple):
    """What the filters make of a period's values."""

    z: Any
    error: Any
    score: Any
    log_slope: Any  # of the score in the series' own units


class Expectation(NamedTuple):
    """The next z is centre + loadings . inputs + scale r, where the inputs are its leaders' values."""

    box_cox: BoxCox
    centre: Any
    loadings: Any  # (..., S, m)
    scale: Any
    nu: Any

    def of(self, series: slice) -> "Expectation":
        """For these series alone."""
        box_cox = BoxCox(*(each[..., series] for each in self.box_cox))
        return Expectation(box_cox, *(each[..., series] for each in self[1:]))

    def given(self, inputs: Any) -> Any:
        """The centre of z, given the leaders' values (..., S, m)."""
        return self.centre + (self.loadings * inputs).sum(-2) if inputs.shape[-2] else self.centre

    def value(self, score: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The value, in the series' own units, that has this score."""
        r = np.clip(from_score(np.clip(score, -30, 30), self.nu), -LARGEST_ERROR, LARGEST_ERROR)
        return self.box_cox.from_z(self.given(inputs) + np.minimum(self.scale, LARGEST_SCALE) * r)

    def surprise(self, values: Any, inputs: Any) -> Surprise:
        """The error and the score of these values."""
        xp = library(self.nu)
        z, slope = self.box_cox.to_z(values)
        error = z - self.given(inputs)
        r = error / self.scale
        square = r * r / self.nu + 1e-30
        tail = xp.log1p(square)
        shrinkage = xp.sqrt(tail / square)
        return Surprise(z, error, r * shrinkage, xp.log(slope / (self.scale * shrinkage)) - tail)


@dataclass(frozen=True, eq=False)
class Filters:
    """Every series' filter at n draws of its parameters."""

    design: Design
    coordinates: Any  # (n, m, coordinates)
    coefficients: Any  # (n, columns, m): standard normal under the prior

    @property
    def xp(self) -> Any:
        """The library of the arrays: numpy or torch."""
        return library(self.coordinates)

    @cached_property
    def parameters(self) -> Parameters:
        """Each (n, 1, m)."""
        along_first = self.xp.moveaxis(self.coordinates, -1, 0)[..., None, :]
        return constrain(along_first, Switches(*map(self.xp.asarray, self.design.switches)), self.xp)

    @property
    def gains(self) -> Gains:
        """Each (n, 1, m)."""
        return self.parameters.gains

    @cached_property
    def effects(self) -> Any:
        """(n, 1, columns, m): what each column adds to z."""
        mean, sd = map(self.xp.asarray, (self.design.column_mean, self.design.column_sd))
        return (mean + sd * self.coefficients)[..., None, :, :]

    @cached_property
    def link_effects(self) -> list[Any]:
        """For each of a leader's terms, its effect (n, 1, S, m). The first is the long-run slope."""
        start = len(self.design.cycle_of_column)
        return [self.effects[..., start + term :: TERMS, :] for term in range(TERMS)]

    @cached_property
    def loadings(self) -> Any:
        """(n, 1, S, m): the effect of each leader within the period."""
        return self.link_effects[0] - sum(self.link_effects[1:])

    def box_cox(self, highest: np.ndarray) -> BoxCox:
        """The series' scales, under this ceiling."""
        constants = self.design.shift, self.design.centre, self.design.lowest, highest
        return BoxCox(*map(self.xp.asarray, constants), self.gains.power, self.gains.unit)  # type: ignore[call-arg]

    def fixed(self, columns: np.ndarray) -> Any:
        """What one period's fixed columns (K) add to z."""
        return self.xp.asarray(columns) @ self.effects[..., : len(columns), :]

    def before_data(self) -> Memory:
        """A memory from which every series has yet to start."""
        zero = 0 * self.gains.nu
        return Memory(first_states(self.parameters, zero), (zero,) * self.design.slot_count)

    def predict(self, memory: Memory, trails: tuple[Any, ...], rows: Rows, t: int) -> Expectation:
        """Period t of `rows`. `trails` are the moving averages (..., S, m) of the leaders' earlier values."""
        xp = self.xp
        own = expected(self.gains, memory.states) + memory.slots[rows.slots[t]]
        centre = own * xp.asarray(~self.design.is_sum) + self.fixed(rows.columns[t])
        if self.design.links.leaders.size:
            for effect, trail in zip(self.link_effects[1:], trails, strict=True):
                centre = centre + (effect * trail).sum(-2)
        scale = xp.sqrt(memory.states.variance + self.gains.least_variance)
        return Expectation(self.box_cox(rows.highest[t]), centre, self.loadings, scale, self.gains.nu)

    def follow(self, memory: Memory, error: Any, counts: Any, moved: Any, slot: int) -> Memory:
        """The memory after these errors. A series that has not `moved` has none."""
        states, season_step = advance(self.gains, memory.states, error, counts, 1 / self.design.slot_count)
        if self.design.holds.rests.any():
            states = States(
                *(
                    self.xp.where(moved, *pair)
                    for pair in zip(states, at_rest(self.gains, memory.states), strict=True)
                )
            )
        slots = list(memory.slots)
        slots[slot] = slots[slot] + season_step * moved
        return Memory(states, tuple(slots))

    def restart(self, memory: Memory, starting: Any, z: Any, inputs: Any, columns: np.ndarray) -> Memory:
        """The memory with the flagged series starting from this z."""
        net = z - self.fixed(columns) - (self.link_effects[0] * inputs).sum(-2)
        pairs = zip(first_states(self.parameters, net), memory.states, strict=True)
        return memory._replace(states=States(*(self.xp.where(starting, *pair) for pair in pairs)))
