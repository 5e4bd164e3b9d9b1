"""The constants of a fit of Auto, and the table and periods as its recursion takes them."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from deepvar_pyro.data.sample import Sample
from deepvar_pyro.families.auto.holds import AT_LAST_VALUE, AT_SUM, AT_ZERO, Holds
from deepvar_pyro.families.auto.links import Links, trails
from deepvar_pyro.families.auto.priors import Switches
from deepvar_pyro.families.auto.seasons import places_at, waves_at

# The kinds of fixed column. A season's has the number of its cycle.
REGRESSOR, REGRESSOR_LAG, CONSTANT, TIME = -1, -2, -3, -4


class Rows(NamedTuple):
    """What is known of some periods beforehand."""

    columns: np.ndarray  # (T, K): the fixed columns
    slots: np.ndarray  # (T): the place in the season that drifts
    places: np.ndarray  # (T, m): the place in the season by which each series holds still
    line: np.ndarray  # (T, m): the time-only trend, with its season and regressors
    resting_line: np.ndarray  # (T, m): that, or for a linked series what it adds to its leaders
    highest: np.ndarray  # (T, m): as in `Design`


class Observed(NamedTuple):
    """A table as the filter takes it, each array (T, m)."""

    filled: np.ndarray  # gaps bridged, and the ends held level
    counts: np.ndarray  # 1 where a value and the one before it were both seen
    moved: np.ndarray  # False where a series is at rest
    first: np.ndarray  # (m): the row in which each series' filter starts
    last: np.ndarray  # (m): the row of its last value

    @property
    def origin(self) -> int:
        """The first row that some series has not reached. Paths start there."""
        return int(self.last.min()) + 1


@dataclass(frozen=True, eq=False)
class Design:
    """The constants of a fit, most with one entry for each series. They are saved with it.

    A series y is modelled as z = (ratio^power - 1) / (power unit), with ratio = (y + shift) / centre.
    """

    shift: np.ndarray  # zero for a series that keeps clear of zero
    centre: np.ndarray
    lowest: np.ndarray  # of the ratio. Below it z is linear, so that every z has a value
    highest: np.ndarray  # above it the ratio grows as the log of z, so that forecasts have a mean
    growth: np.ndarray  # of log `highest`, for each period after the sample
    periods: np.ndarray  # (cycles): in rows; the first drifts
    profiles: np.ndarray  # (rows in a week, P)
    cycle_of_column: np.ndarray  # (K): the kind of each fixed column
    # The prior of the coefficients, (K + S TERMS, m): of the fixed columns, then of each leader's terms.
    column_mean: np.ndarray
    column_sd: np.ndarray
    regressor_centre: np.ndarray
    regressor_change: np.ndarray
    line_in_logs: np.ndarray  # 1 or 0
    line: np.ndarray  # (2 + K, m): least squares on a constant, time and the columns
    resting_line: np.ndarray  # (2 + K, m)
    line_sd: np.ndarray  # of the distance from the resting line
    bounds: np.ndarray  # (2, m)
    guessed_floor: np.ndarray  # 1 or 0
    switches: Switches
    links: Links
    holds: Holds

    @property
    def used(self) -> np.ndarray:
        """Flag the columns, as in `column_sd`, that each series has."""
        return (self.column_sd > 0) | (self.column_mean != 0)

    @property
    def is_sum(self) -> np.ndarray:
        """Flag the series that others determine exactly."""
        return self.holds.rests == AT_SUM

    @property
    def anchored(self) -> np.ndarray:
        """Flag the series that settle where the user said."""
        return self.switches.drift_returns > 0

    @property
    def slot_count(self) -> int:
        """The places in the season that drifts."""
        return int(np.ceil(self.periods[0])) if self.switches.seasonal.any() else 1

    def rows(self, sample: Sample, positions: np.ndarray, exog: np.ndarray) -> Rows:
        """For these periods, counting the sample's first as 0. The regressors' lags start with `exog`."""
        regressors = (exog - self.regressor_centre) / self.regressor_change
        columns = fixed_columns(sample, positions, self.periods, regressors, self.profiles)
        slots = places_at(sample, positions, self.periods[0]) if self.slot_count > 1 else 0 * positions
        places = {
            each: places_at(sample, positions, each) if each else 0 * positions
            for each in set(self.holds.season.tolist())
        }
        ahead = np.maximum(positions - len(sample.data), 0)[:, None]
        highest = self.highest * np.exp(np.minimum(ahead * self.growth, 200))
        line, resting_line = (with_line(positions, columns) @ each for each in (self.line, self.resting_line))
        by_series = np.column_stack([places[each] for each in self.holds.season])
        return Rows(columns, slots, by_series, line, resting_line, highest)

    def in_sample(self, sample: Sample) -> Rows:
        """For the periods of the sample."""
        return self.rows(sample, np.arange(len(sample.data)), sample.exog.to_numpy(dtype=float))

    def observed(self, values: np.ndarray, rows: Rows) -> Observed:
        """`values` (T, m) with each gap bridged: along the series' line, so that it keeps its season."""
        gaps = np.isnan(values)
        filled = values.copy()
        for series in self.links.order[gaps.any(axis=0)[self.links.order]]:
            filled[gaps[:, series], series] = self._bridged(filled, series, rows)[gaps[:, series]]
        moved = self.holds.moved(filled, np.vstack([filled[:1], filled[:-1]]))
        # The sizes of rare events start with the first of them.
        first = np.where(self.holds.rests == AT_ZERO, moved.argmax(axis=0), gaps.argmin(axis=0))
        counts = counts_of(values) * (np.arange(len(values))[:, None] > first)
        return Observed(filled, counts, moved, first, len(values) - 1 - gaps[::-1].argmin(axis=0))

    def _bridged(self, values: np.ndarray, series: int, rows: Rows) -> np.ndarray:
        own = values[:, [series]]
        if self.holds.rests[series] == AT_ZERO:
            return np.zeros(len(own))
        if self.holds.rests[series] == AT_LAST_VALUE:
            seen = np.flatnonzero(~np.isnan(own))
            return own[seen[np.maximum(np.searchsorted(seen, np.arange(len(own))) - 1, 0)], 0]
        in_logs = self.line_in_logs[series] > 0
        line = rows.line[: len(own), [series]]
        if self.links.linked[series]:
            only = slice(series, series + 1)
            inputs = self.links.inputs(np.nan_to_num(values), only)
            line = rows.resting_line[: len(own), only] + (inputs * self.links.slopes[:, only]).sum(axis=1)
        bridged = (line + interpolated(logs_where(in_logs, own) - line))[:, 0]
        least = self.lowest[series] * self.centre[series] - self.shift[series]
        return np.maximum(np.exp(bridged) if in_logs else bridged, least)


def to_dataset(record: Any) -> xr.Dataset:
    """Flatten a dataclass of arrays, and of named tuples of arrays, for saving."""
    arrays: dict[str, np.ndarray] = {}
    for field in fields(record):
        value = getattr(record, field.name)
        parts = value._asdict() if isinstance(value, tuple) else {"": value}  # type: ignore[attr-defined]
        arrays |= {f"{field.name}_{name}".rstrip("_"): np.asarray(each) for name, each in parts.items()}
    return xr.Dataset(
        {name: ([f"{name}_{axis}" for axis in range(each.ndim)], each) for name, each in arrays.items()}
    )


def from_dataset(cls: Any, saved: xr.Dataset) -> Any:
    """The inverse of `to_dataset`."""

    def read(name: str, kind: Any) -> Any:
        if kind is np.ndarray:
            return saved[name].to_numpy()
        return kind(*(saved[f"{name}_{part}"].to_numpy() for part in kind._fields))

    return cls(**{field.name: read(field.name, field.type) for field in fields(cls)})


def fixed_columns(
    sample: Sample, positions: np.ndarray, periods: np.ndarray, regressors: np.ndarray, profiles: np.ndarray
) -> np.ndarray:
    """(T, K): the seasons' waves, the regressors, their lags, a constant, time, and the weekly profiles."""
    lags = trails(regressors).reshape(len(positions), -1) if regressors.size else regressors.repeat(3, axis=1)
    places = places_at(sample, positions, len(profiles)) if profiles.size else 0 * positions
    waves = waves_at(sample, positions, periods)
    return np.column_stack([*waves, regressors, lags, np.ones(len(positions)), positions, profiles[places]])


def with_line(positions: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A constant and time, and then the columns."""
    return np.column_stack([np.ones(len(positions)), positions, columns])


def counts_of(values: np.ndarray) -> np.ndarray:
    """1 where a value and the one before it were both seen, else 0."""
    seen = ~np.isnan(values)
    return np.vstack([np.zeros_like(seen[:1]), seen[1:] & seen[:-1]]).astype(float)


def logs_where(in_logs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The values, with the flagged series in logs."""
    return np.where(in_logs, np.log(np.maximum(values, 1e-300)), values)


def interpolated(values: np.ndarray) -> np.ndarray:
    """`values` (T, m) with straight lines across their gaps, and their ends held level."""
    rows = np.arange(len(values))
    return np.column_stack(
        [np.interp(rows, rows[~np.isnan(each)], each[~np.isnan(each)]) for each in values.T]
    )
