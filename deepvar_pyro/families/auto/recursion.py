"""The whole model for one period: its density in numpy or in torch, and its draws in numpy.

Arrays end in (paths, series), after any axes of draws. model.py has the equations.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from deepvar_pyro.families.auto.adaptive import States
from deepvar_pyro.families.auto.design import Design, Observed, Rows
from deepvar_pyro.families.auto.filters import Expectation, Filters, Memory, library
from deepvar_pyro.families.auto.holds import AT_ZERO, NOWHERE
from deepvar_pyro.families.auto.links import TRAIL_MEMORIES
from deepvar_pyro.families.auto.spillovers import MEMORIES, SIGNALS, Coupling

# In sds from the line. A series farther off than this has left its line, which then says ever less.
FARTHEST = 4.0
_LOG_ROOT_TWO_PI = float(np.log(2 * np.pi) / 2)


class Draws(NamedTuple):
    """n draws of all the parameters, as the Pyro model's sites have them."""

    coordinates: Any  # (n, m, coordinates)
    coefficients: Any  # (n, columns, m)
    log_spillover_scale: Any  # (n, m)
    white_spillover: Any  # (n, features, m)
    white_same_period: Any  # (n, P, m)
    hold_chance: Any  # (n, situations, series that hold by chance)
    shock_sd: Any  # (n, m)


class Position(NamedTuple):
    """All that one period hands to the next."""

    own: Memory
    reference: Memory
    signals: tuple[Any, ...]
    trails: tuple[Any, ...]  # the moving averages (..., S, m) of each series' leaders
    previous: Any  # the last values
    spell: Any  # the periods that each series has been at rest

    def at(self, pick: np.ndarray) -> "Position":
        """For the draws with these numbers. Only `own` differs between draws along a table."""
        states, slots = (tuple(each[pick] for each in part) for part in self.own)
        return self._replace(own=Memory(States(*states), slots))


class Prediction(NamedTuple):
    """What is known of a period before any of its values."""

    own: Expectation
    reference: Expectation
    pull: Any  # the part of each score that earlier periods' signals give
    hold_chance: Any
    previous: Any


class Step(NamedTuple):
    """One period of a walk along data."""

    prediction: Prediction
    shocks: Any  # standard normal if the model is right
    moved: Any
    log_densities: Any  # of each series given those before it; zero for a cell that does not count
    after: Position


def distance(design: Design, values: Any, inputs: Any, line: np.ndarray, xp: Any = np) -> Any:
    """How far the values are from their resting line, in sds, fading to nothing beyond FARTHEST."""
    logs = xp.log(xp.clip(values, 1e-300, None))
    gap = xp.where(xp.asarray(design.line_in_logs > 0), logs, values) - xp.asarray(line)
    sds = (gap - (xp.asarray(design.links.slopes) * inputs).sum(-2)) / xp.asarray(design.line_sd)
    has_line = design.holds.rests == NOWHERE
    return sds / (1 + (sds / FARTHEST) ** 4) * xp.asarray(has_line)


@dataclass(frozen=True, eq=False)
class System:
    """The model at n draws of its parameters."""

    design: Design
    coupling: Coupling
    draws: Draws

    @property
    def xp(self) -> Any:
        """The library of the arrays: numpy or torch."""
        return library(self.draws.coordinates)

    @property
    def count(self) -> int:
        """n."""
        return len(self.draws.coordinates)

    def at(self, pick: np.ndarray) -> "System":
        """At the draws with these numbers."""
        if np.array_equal(pick, np.arange(self.count)):
            return self
        return System(self.design, self.coupling, Draws(*(each[pick] for each in self.draws)))

    @cached_property
    def own(self) -> Filters:
        """The filters that forecast."""
        return Filters(self.design, self.draws.coordinates, self.draws.coefficients)

    @cached_property
    def reference(self) -> Filters:
        """The filters whose scores are the news."""
        constants = self.coupling.reference_coordinates, self.coupling.reference_coefficients
        if not len(constants[0]):
            return self.own
        return Filters(self.design, *(self.xp.asarray(each[0]) for each in constants))

    @cached_property
    def spillover(self) -> Any:
        """(n, features, m): the effect on each score of the shared features, then of its own signals."""
        xp, coupling = self.xp, self.coupling
        scale = xp.exp(self.draws.log_spillover_scale)[..., None, :]
        effects = self.draws.white_spillover * xp.asarray(coupling.feature_sd) * scale
        shared, own = effects[..., : -len(SIGNALS), :], effects[..., -len(SIGNALS) :, :]
        # The shared features hold a series' own signals too, so those that it does not take are cancelled.
        unwanted = (
            coupling.basis.reshape(len(SIGNALS), own.shape[-1], -1) * coupling.others_only[:, None, None]
        )
        return xp.concatenate([shared, own - xp.einsum("kjf,...fj->...kj", xp.asarray(unwanted), shared)], -2)

    @cached_property
    def same_period(self) -> Any:
        """(n, 1, P, m): the effect of each peer's news on each score."""
        roots = self.xp.asarray(self.coupling.peer_roots)
        return self.xp.einsum("jpq,...qj->...pj", roots, self.draws.white_same_period)[..., None, :, :]

    def inputs(self, values: Any, series: slice = slice(None)) -> Any:
        """The leaders' values as their followers see them: within their bounds, and on each link's scale."""
        links = self.design.links
        if links.linked[series].any():
            values = self.xp.clip(values, *map(self.xp.asarray, self.design.bounds))
        return links.inputs(values, series, self.xp)

    def before_data(self) -> Position:
        """A position from which every series has yet to start."""
        zero = self.xp.asarray(np.zeros((1, len(self.design.centre))))
        trails = (self.xp.asarray(np.zeros(self.design.links.leaders.shape)),) * len(TRAIL_MEMORIES)
        memories = self.own.before_data(), self.reference.before_data()
        return Position(*memories, (zero,) * len(SIGNALS), trails, zero, zero)

    def predict(self, position: Position, rows: Rows, t: int) -> Prediction:
        """Period t of `rows`, from the position before it."""
        xp = self.xp
        own = reference = self.own.predict(position.own, position.trails, rows, t)
        if self.reference is not self.own:
            reference = self.reference.predict(position.reference, position.trails, rows, t)
        shared = xp.concatenate(position.signals, -1) @ xp.asarray(self.coupling.basis)
        pull = shared @ self.spillover[..., : -len(SIGNALS), :]
        for kind, signal in enumerate(position.signals, -len(SIGNALS)):
            pull = pull + signal * self.spillover[..., None, kind, :]
        return Prediction(own, reference, pull, self._hold_chance(position, rows, t), position.previous)

    def _hold_chance(self, position: Position, rows: Rows, t: int) -> Any:
        xp, holds = self.xp, self.design.holds
        if not holds.by_chance.any():
            return xp.asarray(np.zeros(len(holds.rests)))
        situation = holds.situations(position.spell, rows.places[t], xp)
        chances = self.draws.hold_chance[..., np.maximum(holds.by_chance.cumsum() - 1, 0)]
        found = sum((situation == at) * chances[..., None, at, :] for at in xp.unique(situation).tolist())
        return found * xp.asarray(holds.by_chance)

    def shocks(self, prediction: Prediction, score: Any, news: Any, series: slice = slice(None)) -> Any:
        """The standard normal shocks that give these series this score, after everyone's `news`."""
        return (score - self._score_mean(prediction, news, series)) / self.draws.shock_sd[..., None, series]

    def _score_mean(self, prediction: Prediction, news: Any, series: slice) -> Any:
        heard = news[..., np.maximum(self.coupling.peers[:, series], 0)]
        return prediction.pull[..., series] + (self.same_period[..., series] * heard).sum(-2)

    def log_densities(
        self, prediction: Prediction, shocks: Any, log_slope: Any, moved: Any, series: slice = slice(None)
    ) -> Any:
        """Of each of these series, given those before it. The chance of rest is spread over one tick."""
        xp, holds = self.xp, self.design.holds
        moving = log_slope - xp.log(self.draws.shock_sd[..., None, series]) - shocks**2 / 2 - _LOG_ROOT_TWO_PI
        if not holds.rests[series].any():
            return moving
        by_chance = xp.asarray(holds.by_chance[series])
        chance = xp.clip(prediction.hold_chance[..., series], 1e-300, 1 - 1e-15)
        resting = xp.log(chance / xp.asarray(holds.tick[series])) * by_chance
        return xp.where(moved, moving + xp.log1p(-chance), resting)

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
        inputs = self.inputs(values)
        counts, started = xp.asarray(counts), xp.asarray(age > 0)
        moved = self.design.holds.moved(values, position.previous, xp)

        def take_in(filters: Filters, memory: Memory, expectation: Expectation) -> tuple[Any, Memory]:
            surprise = expectation.surprise(values, inputs)
            memory = filters.follow(memory, surprise.error * started, counts, moved, rows.slots[t])
            if (age <= 0).any():
                memory = filters.restart(memory, ~started, surprise.z, inputs, rows.columns[t])
            return surprise, memory

        own, memory = reference, reference_memory = take_in(self.own, position.own, prediction.own)
        if self.reference is not self.own:
            reference, reference_memory = take_in(self.reference, position.reference, prediction.reference)
        news = reference.score * counts * moved
        shocks = self.shocks(prediction, own.score, news)
        log_densities = self.log_densities(prediction, shocks, own.log_slope, moved) * counts

        averages = (
            each * average + (1 - each**2) ** 0.5 * news
            for each, average in zip(MEMORIES, position.signals, strict=False)
        )
        away = distance(self.design, values, inputs, rows.resting_line[t], xp) * xp.asarray(age >= 0)
        trails = (
            inputs + each * started * (trail - inputs)
            for each, trail in zip(TRAIL_MEMORIES, position.trails, strict=True)
        )
        spell = (position.spell + 1) * (started & ~moved)
        after = Position(memory, reference_memory, (*averages, away + 0 * news), tuple(trails), values, spell)
        return Step(prediction, shocks, moved, log_densities, after)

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

    def resting(self, prediction: Prediction, noise: np.ndarray) -> np.ndarray:
        """Flag the series that hold still, from a standard normal for each that may. At zero, each moves."""
        by_chance = self.design.holds.by_chance
        if not by_chance.any():
            return by_chance
        uniform = 2 * ndtr(-np.abs(noise))[..., np.maximum(by_chance.cumsum() - 1, 0)]
        return uniform < prediction.hold_chance

    def draw(
        self, prediction: Prediction, shocks: np.ndarray, resting: np.ndarray, known: np.ndarray, counts: Any
    ) -> "Drawn":
        """Draw each series in turn, given those before it. One that is `known` (m) keeps that value."""
        design, holds = self.design, self.design.holds
        shape = np.broadcast_shapes(shocks.shape, prediction.own.centre.shape, prediction.pull.shape)
        values, news, needed, log_densities = np.zeros((4, *shape))
        for series in design.links.order:
            at = slice(series, series + 1)
            own = prediction.own.of(at)
            inputs = self.inputs(values, at)
            is_known = not np.isnan(known[series])
            if is_known:
                values[..., at] = known[series]
            else:
                score = (
                    self._score_mean(prediction, news, at)
                    + self.draws.shock_sd[..., None, at] * shocks[..., at]
                )
                values[..., at] = own.value(score * ~design.is_sum[at], inputs)
            moved = ~design.is_sum[at]
            if holds.by_chance[series]:
                if not is_known:
                    rest = prediction.previous[..., at] * (holds.rests[series] != AT_ZERO)
                    values[..., at] = np.where(
                        resting[..., at], rest, np.clip(values[..., at], *design.bounds[:, series])
                    )
                moved = holds.moved(values, prediction.previous)[..., at]
            if is_known and counts[series]:
                surprise = own.surprise(values[..., at], inputs)
                shock = self.shocks(prediction, surprise.score, news, at)
                log_densities[..., at] = self.log_densities(prediction, shock, surprise.log_slope, moved, at)
                # A score flattens far out, where it would hide how much the leaders could close the error.
                if design.links.linked[series]:
                    shock = self.shocks(prediction, surprise.error / own.scale, news, at)
                needed[..., at] = shock * moved
            if counts[series] and series in self.coupling.peers:
                news[..., at] = prediction.reference.of(at).surprise(values[..., at], inputs).score * moved
        return Drawn(values, needed, log_densities.sum(axis=-1))

    def draw_given(
        self, prediction: Prediction, shocks: np.ndarray, resting: np.ndarray, known: np.ndarray, counts: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Like `draw`, but the earlier series also hear of the known ones. Returns a log weight too.

        The earlier shocks are drawn given the known values under a linear approximation. The weight corrects
        for that, and its mean is the density of the known values.
        """
        order = self.design.links.order
        telling = ~np.isnan(known) & (counts > 0) & ~self.design.is_sum
        before = order[: np.flatnonzero(telling[order]).max(initial=0)]
        free = before[np.isnan(known[before])]
        correction: Any = 0.0
        if free.size:
            probes = np.vstack([np.zeros(len(order)), np.eye(len(order))[free]])[:, None, None]
            needed = self.draw(prediction, probes, resting, known, counts).needed[..., telling]
            at_zero, slopes = needed[0], np.moveaxis(needed[1:] - needed[0], 0, -1)
            covariance = slopes @ slopes.mT + np.eye(telling.sum())
            miss = shocks[..., telling] - at_zero - np.vecdot(slopes, shocks[..., None, free])
            solved = np.linalg.solve(covariance, np.stack(np.broadcast_arrays(miss, at_zero), axis=-1))
            shocks = np.broadcast_to(shocks, (*miss.shape[:-1], len(order))).copy()
            shocks[..., free] += np.vecdot(slopes.mT, solved[..., None, :, 0])
            linear = at_zero + np.vecdot(slopes, shocks[..., None, free])
            squares = np.vecdot(linear, linear) - np.vecdot(at_zero, solved[..., 1])
            correction = (squares - np.linalg.slogdet(covariance)[1]) / 2
        drawn = self.draw(prediction, shocks, resting, known, counts)
        return drawn.values, drawn.log_density + correction


class Drawn(NamedTuple):
    """One period, drawn series by series."""

    values: np.ndarray
    needed: np.ndarray  # about the shock that each known value needs
    log_density: np.ndarray  # of the known values, each given all the values before it
