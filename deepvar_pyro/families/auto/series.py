"""One series on the compiled filter: its likelihood, errors and last states under many draws at once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deepvar_pyro.families.auto.adaptive import LANES, States, run_filter
from deepvar_pyro.families.auto.design import Design, Observed, Rows
from deepvar_pyro.families.auto.priors import COORDINATES, constrain
from deepvar_pyro.families.auto.recursion import first_states, to_score


class Filtered(NamedTuple):
    """What the filter found, with n draws along the last axis."""

    log_likelihood: np.ndarray  # of the series alone, in its own units
    states: np.ndarray  # (states, n)
    slots: np.ndarray  # (slots, n)
    typical_scale: np.ndarray  # the geometric mean over time of z's scale
    scores: np.ndarray  # (periods after the first, n), if asked for


@dataclass(frozen=True, eq=False)
class SeriesFilter:
    """A series from its first value to its last. Its points are its coordinates, then its coefficients."""

    log_ratios: np.ndarray
    counts: np.ndarray
    columns: np.ndarray  # those that it has, times their prior sd
    slots: np.ndarray
    slot_count: int
    log_units: np.ndarray
    noise: float
    seasonal: float
    log_centre: float

    @classmethod
    def each(
        cls, design: Design, observed: Observed, rows: Rows, stop: int | None = None
    ) -> list["SeriesFilter"]:
        """One for every series, over the rows before `stop`; but at least over its first."""
        filters = []
        for series, (first, last) in enumerate(zip(observed.first, observed.last, strict=True)):
            span = slice(first, last + 1 if stop is None else max(stop, first + 1))
            sd = design.column_sd[:, series]
            filters.append(
                cls(
                    np.log((observed.filled[span, series] + design.shift[series]) / design.centre[series]),
                    np.ascontiguousarray(observed.counts[span, series]),
                    np.ascontiguousarray((rows.columns[span] * sd)[:, sd > 0]),
                    rows.slots[span],
                    design.slot_count,
                    design.log_units[:, series],
                    design.noise[series],
                    design.seasonal[series],
                    np.log(design.centre[series]),
                )
            )
        return filters

    @property
    def size(self) -> int:
        """The length of a point."""
        return len(COORDINATES) + self.columns.shape[1]

    def run(self, points: np.ndarray, *, scores: bool = False) -> Filtered:
        """Filter the series at each of `points` (n, size)."""
        count = len(points)
        padded = np.empty((self.size, -(-count // LANES) * LANES))
        padded[:, :count] = points.T
        padded[:, count:] = padded[:, :1]
        coefficients = padded[len(COORDINATES) :]
        season = np.zeros((self.slot_count, padded.shape[1]))
        ends = np.empty((len(States._fields) + 3, padded.shape[1]))
        errors = np.empty((len(self.counts) - 1 if scores else 0, padded.shape[1]))
        # A filter that is unstable overflows, and its point is then impossible.
        with np.errstate(all="ignore"):
            parameters = constrain(padded[: len(COORDINATES)], self.log_units, self.noise, self.seasonal)
            gains = parameters.gains
            first = np.expm1(gains.power * self.log_ratios[0]) / (gains.power * gains.unit)
            start = np.array([*gains, *first_states(parameters, first - self.columns[0] @ coefficients)])
            later = self.log_ratios[1:], self.counts[1:], self.columns[1:], self.slots[1:]
            run_filter(start, coefficients, *later, season, ends, errors)

            log_variance, log_tail, log_stretch = ends[-3:]
            periods = self.counts.sum()
            of_z = (log_stretch - log_variance - periods * np.log(2 * np.pi)) / 2 - (
                gains.nu / 2 + 1
            ) * log_tail
            log_slopes = (gains.power - 1) * (self.counts @ self.log_ratios)
            total = of_z + log_slopes - periods * (np.log(gains.unit) + self.log_centre)
            found = (
                np.where(np.isfinite(total), total, -np.inf),
                ends[:-3],
                season,
                np.exp(log_variance / (2 * max(periods, 1))),
                to_score(errors, gains.nu),
            )
        return Filtered(*(each[..., :count] for each in found))


def points_of(design: Design, coordinates: np.ndarray, coefficients: np.ndarray) -> list[np.ndarray]:
    """Each series' points, from coordinates (..., m, coordinates) and coefficients (..., K, m)."""
    return [
        np.concatenate([coordinates[..., series, :], coefficients[..., sd > 0, series]], axis=-1)
        for series, sd in enumerate(design.column_sd.T)
    ]
