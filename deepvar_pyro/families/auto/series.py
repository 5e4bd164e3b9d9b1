"""One series' equation on the compiled filter: its likelihood, scores and last states under many draws."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deepvar_pyro.families.auto.adaptive import LANES, States, run_filter
from deepvar_pyro.families.auto.design import Design, Observed, Rows
from deepvar_pyro.families.auto.filters import Filters, Memory, first_states
from deepvar_pyro.families.auto.holds import spells
from deepvar_pyro.families.auto.links import TRAIL_MEMORIES, lag_columns, trails
from deepvar_pyro.families.auto.priors import COORDINATES, Switches, constrain
from deepvar_pyro.families.auto.recursion import Position, System, distance
from deepvar_pyro.families.auto.spillovers import ScoreRegression, signals_after


class Filtered(NamedTuple):
    """What the filter found, with n draws along the last axis."""

    log_slope: np.ndarray  # of all the scores in the series' own units
    states: np.ndarray  # (states, n)
    slots: np.ndarray  # (slots, n)
    typical_scale: np.ndarray  # the geometric mean over time of z's scale
    scores: np.ndarray  # (periods that count, n)


@dataclass(frozen=True, eq=False)
class SeriesFilter:
    """A series' first value and its moves. Its points are its coordinates, then its coefficients."""

    scored_rows: np.ndarray  # of the table
    log_ratios: np.ndarray
    counts: np.ndarray
    rests: np.ndarray  # the periods at rest before each later move, and after the last
    columns: np.ndarray  # those that it has, times their prior sd; and last the sum of their prior means
    slots: np.ndarray
    slot_count: int
    switches: Switches
    log_centre: float

    @classmethod
    def each(
        cls, design: Design, observed: Observed, rows: Rows, stop: int | None = None
    ) -> list["SeriesFilter"]:
        """One for every series, over the rows before `stop`; but at least over its first."""
        filters = []
        for series, (first, last) in enumerate(zip(observed.first, observed.last, strict=True)):
            span = np.arange(first, last + 1 if stop is None else max(stop, first + 1))
            inputs = design.links.inputs(observed.filled[span], slice(series, series + 1))[..., 0]
            columns = np.hstack([rows.columns[span], lag_columns(inputs)])
            mean, sd = design.column_mean[:, series], design.column_sd[:, series]
            columns = np.column_stack([(columns * sd)[:, sd > 0], *[columns @ mean] * bool(mean.any())])
            moves = observed.moved[span, series] | (span == first)
            rests = np.diff(span[moves], append=span[-1] + 1) - 1
            span = span[moves]
            ratios = (observed.filled[span, series] + design.shift[series]) / design.centre[series]
            counts = observed.counts[span, series]
            filters.append(
                cls(
                    span[counts > 0],
                    np.log(np.maximum(ratios, 1e-300)),
                    counts,
                    rests,
                    np.ascontiguousarray(columns[moves]),
                    rows.slots[span],
                    design.slot_count,
                    Switches(*(each[..., series] for each in design.switches)),
                    np.log(design.centre[series]),
                )
            )
        return filters

    def run(self, points: np.ndarray) -> Filtered:
        """Filter the series at each of `points` (n, size)."""
        count, size = points.shape
        padded = np.ones((len(COORDINATES) + self.columns.shape[1], -(-count // LANES) * LANES))
        padded[:size, :count] = points.T
        coefficients = padded[len(COORDINATES) :]
        season = np.zeros((self.slot_count, padded.shape[1]))
        ends = np.empty((len(States._fields) + 3, padded.shape[1]))
        scores = np.empty((len(self.scored_rows), padded.shape[1]))
        # A filter that is unstable overflows, and its point is then impossible.
        with np.errstate(all="ignore"):
            parameters = constrain(padded[: len(COORDINATES)], self.switches)
            gains = parameters.gains
            first = np.expm1(gains.power * self.log_ratios[0]) / (gains.power * gains.unit)
            start = np.array([*gains, *first_states(parameters, first - self.columns[0] @ coefficients)])
            later = self.log_ratios[1:], self.counts[1:], self.rests, self.columns[1:], self.slots[1:]
            run_filter(start, coefficients, *later, season, ends, scores)

            ends[States._fields.index("slope")] *= gains.slope_memory ** self.rests[-1]
            log_variance, log_tail, log_stretch = ends[-3:]
            periods = len(scores)
            of_z = (gains.power - 1) * (self.counts @ self.log_ratios)
            of_z -= periods * (np.log(gains.unit) + self.log_centre)
            typical = np.exp(log_variance / (2 * periods)) if periods else np.sqrt(gains.usual_variance)
            found = (log_stretch - log_variance) / 2 - log_tail + of_z, ends[:-3], season, typical, scores
        return Filtered(*(each[..., :count] for each in found))


@dataclass(frozen=True, eq=False)
class Equation:
    """A series given the earlier ones. Its points are its filter's, then its standardised shrinkage."""

    filter: SeriesFilter
    size: int
    regression: ScoreRegression | None = None  # without one, its scores are standard normal
    log_scale_prior: tuple[float, float] = (0.0, 1.0)

    def scales(self, points: np.ndarray) -> np.ndarray:
        """The shrinkage of the spillovers at each point."""
        mean, sd = self.log_scale_prior
        return np.exp(mean + sd * points[:, -1])

    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        """Of the series' moves in its own units, with the spillovers integrated out; -inf if impossible."""
        found = self.filter.run(points[:, :-1])
        with np.errstate(all="ignore"):
            if self.regression is None:
                total = found.log_slope - np.einsum("tn,tn->n", found.scores, found.scores) / 2
            else:
                total = found.log_slope + self.regression.log_evidence(found.scores, self.scales(points))
        return np.where(np.isfinite(total), total, -np.inf)


def points_of(design: Design, coordinates: np.ndarray, coefficients: np.ndarray) -> list[np.ndarray]:
    """Each filter's points, from coordinates (..., m, coordinates) and coefficients (..., columns, m)."""
    return [
        np.concatenate([coordinates[..., series, :], coefficients[..., sd > 0, series]], axis=-1)
        for series, sd in enumerate(design.column_sd.T)
    ]


def table_signals(reference: Filters, observed: Observed, rows: Rows, stop: int | None = None) -> np.ndarray:
    """(T, signals, m): the signals at the end of each period, averaged over the reference's draws if many."""
    design = reference.design
    news = np.zeros_like(observed.counts)
    points = points_of(design, reference.coordinates, reference.coefficients)
    for series, each in enumerate(SeriesFilter.each(design, observed, rows, stop)):
        drawn = np.atleast_2d(points[series])
        some = drawn[np.linspace(0, len(drawn) - 1, LANES).astype(int)]
        news[each.scored_rows, series] = each.run(some).scores.mean(axis=1)
    inputs = design.links.inputs(np.clip(observed.filled, *design.bounds))
    started = np.arange(len(news))[:, None] >= observed.first
    away = distance(design, observed.filled, inputs, rows.resting_line[: len(news)])
    return signals_after(news, away * started)[:stop]


def position_at_origin(system: System, observed: Observed, rows: Rows) -> Position:
    """Every draw's position where forecasts start. It is that of `System.walk`, by the compiled filter."""
    design, origin = system.design, observed.origin
    filters = SeriesFilter.each(design, observed, rows, origin)

    def memory(parameters: Filters) -> Memory:
        points = points_of(design, parameters.coordinates, parameters.coefficients)
        ends = [each.run(np.atleast_2d(drawn))[1:3] for each, drawn in zip(filters, points, strict=True)]
        states, slots = (np.stack(part, axis=-1)[:, :, None] for part in zip(*ends, strict=True))
        return Memory(States(*states), tuple(slots))

    inputs = system.inputs(observed.filled[:origin])
    averages = np.zeros((*inputs.shape[1:], len(TRAIL_MEMORIES)))
    for series in np.flatnonzero(design.links.linked):
        own = inputs[min(observed.first[series], origin - 1) :, :, series]
        averages[:, series] = trails(np.vstack([own, 0 * own[:1]]))[-1]
    own_memory = memory(system.own)
    starting = np.arange(origin)[:, None] <= observed.first
    return Position(
        own_memory,
        own_memory if system.reference is system.own else memory(system.reference),
        tuple(table_signals(system.reference, observed, rows, origin)[-1, :, None]),
        tuple(np.moveaxis(averages, -1, 0)),
        observed.filled[origin - 1],
        spells(observed.moved[:origin] | starting)[-1],
    )
