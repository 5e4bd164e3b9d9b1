"""What Auto reads off the data before it samples: each series' origin and units, its seasons, its line."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.data.names import listing, quote
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.errors import DataError
from deepvar_pyro.families.auto.seasons import (
    FEWEST_CYCLES,
    MOST_HARMONICS,
    UNDATED_PERIODS,
    Cycle,
    calendar_cycles,
    choose_harmonics,
    harmonics,
)

FEWEST_CHANGES = 3
RECENT_ROWS = 8
REGRESSOR_SD = 2.0  # usual changes of the series, for a usual change of the regressor


class Rows(NamedTuple):
    """What is known of some periods beforehand."""

    columns: np.ndarray  # (T, K): the seasons' waves, then the regressors
    slots: np.ndarray  # (T): the place in the season that drifts
    line: np.ndarray  # (T, m): the time-only trend, with its season and regressors
    highest: np.ndarray  # (T, m): as in `Design`

    def since(self, row: int) -> "Rows":
        """From this row on."""
        return Rows(*(each[row:] for each in self))


class Observed(NamedTuple):
    """A table as the filter takes it, each array (T, m)."""

    filled: np.ndarray  # gaps bridged, and the ends held level
    counts: np.ndarray  # 1 where a value and the one before it were both seen
    first: np.ndarray  # (m): the row of each series' first value
    last: np.ndarray  # (m)

    @property
    def origin(self) -> int:
        """The first row that some series has not reached. Paths start there."""
        return int(self.last.min()) + 1

    def since(self, row: int) -> "Observed":
        """From this row on, which becomes row 0."""
        return Observed(self.filled[row:], self.counts[row:], self.first - row, self.last - row)


@dataclass(frozen=True, eq=False)
class Design:
    """The constants of a fit, most with one entry for each series. They are saved with it.

    A series y is modelled as z = (ratio^power - 1) / (power unit), with ratio = (y + shift) / centre.
    """

    shift: np.ndarray  # zero for a positive series
    centre: np.ndarray
    log_units: np.ndarray  # (2, m): the log of z's usual change at powers 0 and 1, before dividing by it
    noise: np.ndarray  # the part of that change which is not drift
    lowest: np.ndarray  # of the ratio. Below it z is linear, so that every z has a value
    highest: np.ndarray  # above it the ratio grows as the log of z, so that forecasts have a mean
    growth: np.ndarray  # of log `highest`, for each period after the sample
    periods: np.ndarray  # (cycles): in rows; the first drifts
    cycle_of_column: np.ndarray  # (K): -1 for a regressor
    column_sd: np.ndarray  # (K, m): the prior's; zero where a series lacks the column
    regressor_centre: np.ndarray
    regressor_change: np.ndarray
    line_in_logs: np.ndarray  # 1 or 0
    line: np.ndarray  # (2 + K, m): least squares on a constant, time and the columns
    line_sd: np.ndarray  # of the distance from it

    @property
    def seasonal(self) -> np.ndarray:
        """1 for the series that have the season that drifts, else 0."""
        return self.column_sd[self.cycle_of_column == 0].any(axis=0).astype(float)

    @property
    def slot_count(self) -> int:
        """The places in the season that drifts."""
        return int(np.ceil(self.periods[0])) if self.seasonal.any() else 1

    def rows(self, sample: Sample, positions: np.ndarray, exog: np.ndarray) -> Rows:
        """For these periods, counting the sample's first as 0, with their regressors."""
        regressors = (exog - self.regressor_centre) / self.regressor_change
        columns = np.hstack([*_waves(sample, positions, self.periods), regressors])
        slots = np.zeros(len(positions), dtype=np.int64)
        if self.slot_count > 1:
            slots += (sample.season_phase(positions, self.periods[0]) % self.periods[0]).astype(np.int64)
        ahead = np.maximum(positions - len(sample.data), 0)[:, None]
        highest = self.highest * np.exp(np.minimum(ahead * self.growth, 200))
        return Rows(columns, slots, _with_line(positions, columns) @ self.line, highest)

    def in_sample(self, sample: Sample) -> Rows:
        """For the periods of the sample."""
        return self.rows(sample, np.arange(len(sample.data)), sample.exog.to_numpy(dtype=float))

    def observed(self, values: np.ndarray, rows: Rows) -> Observed:
        """`values` (T, m) with each gap bridged along the series' line, so that it keeps its season."""
        in_logs = self.line_in_logs > 0
        gaps = np.isnan(values)
        bridged = rows.line + _interpolated(_logs_where(in_logs, values) - rows.line)
        bridged = np.where(in_logs, np.exp(np.where(in_logs, bridged, 0)), bridged)
        bridged = np.maximum(bridged, self.lowest * self.centre - self.shift)
        last = len(values) - 1 - gaps[::-1].argmin(axis=0)
        return Observed(np.where(gaps, bridged, values), _counts(values), gaps.argmin(axis=0), last)

    def to_dataset(self) -> xr.Dataset:
        """For saving."""
        arrays = {field.name: vars(self)[field.name] for field in fields(self)}
        return xr.Dataset(
            {name: ([f"{name}_{axis}" for axis in range(each.ndim)], each) for name, each in arrays.items()}
        )

    @classmethod
    def from_dataset(cls, saved: xr.Dataset) -> "Design":
        """The inverse of `to_dataset`."""
        return cls(**{str(name): each.to_numpy() for name, each in saved.data_vars.items()})


def make_design(sample: Sample) -> tuple[Design, list[str], list[str]]:
    """The design, the name of each of its cycles, and notes on the parts that the data are too short for."""
    values = sample.data.to_numpy(dtype=float)
    counts = _counts(values)
    _require_changes(sample.names, counts)
    change = np.array([np.abs(np.diff(each[~np.isnan(each)])).mean() for each in values.T])
    least = np.nanmin(values, axis=0)
    shift = np.where(least > 0, 0.0, 2 * change - least)
    centre = np.exp(np.nanmean(np.log(values + shift), axis=0))
    ratio = (values + shift) / centre

    steps = np.diff(values, axis=0)
    line_in_logs = (least > 0) & (np.abs(np.nanmean(steps, axis=0)) > 0.25 * np.nanstd(steps, axis=0))
    on_line_scale = _logs_where(line_in_logs, values)
    exog = sample.exog.to_numpy(dtype=float)
    regressor_change = np.sqrt((np.diff(exog, axis=0) ** 2).mean(axis=0))
    regressors = (exog - exog.mean(axis=0)) / regressor_change

    for_seasons = _interpolated(np.where(least > 0, np.log(ratio), ratio))
    cycles = calendar_cycles(sample.data.index) or _undated_cycles(sample, for_seasons, counts, regressors)
    positions = np.arange(len(values))
    periods = np.array([cycle.period for cycle in cycles], dtype=float)
    waves = list(_waves(sample, positions, periods))
    of_seasons, notes = _choose_seasons(sample.names, for_seasons, counts, cycles, waves, regressors)
    columns = np.hstack([*waves, regressors])
    cycle_of_column = np.concatenate(
        [*(np.full(each.shape[1], at) for at, each in enumerate(waves)), np.full(exog.shape[1], -1)]
    )
    used = np.vstack([*of_seasons, np.ones((exog.shape[1], values.shape[1]), dtype=bool)])

    line, line_sd = _fit_lines(on_line_scale, _with_line(positions, columns), used)
    spans = np.where(used[cycle_of_column == 0].any(axis=0), round(periods[0]) if cycles else 1, 1)
    log_units, noise = _units(ratio, spans)
    # Seasonal waves may be many usual changes high, which least squares shows well enough to scale a prior.
    heights = np.abs(line[2:][cycle_of_column >= 0]).max(axis=0, initial=0.0)
    heights /= np.where(line_in_logs, np.exp(log_units[0]), centre * np.exp(log_units[1]))
    column_sd = used * np.where(cycle_of_column[:, None] < 0, REGRESSOR_SD, np.maximum(heights, 1.0))
    highest, growth = _ceiling(_interpolated(ratio))
    design = Design(
        shift=shift,
        centre=centre,
        log_units=log_units,
        noise=noise,
        lowest=np.nanmin(ratio, axis=0) / np.where(least > 0, 8, 1),
        highest=highest,
        growth=growth,
        periods=periods,
        cycle_of_column=cycle_of_column,
        column_sd=column_sd,
        regressor_centre=exog.mean(axis=0),
        regressor_change=regressor_change,
        line_in_logs=line_in_logs.astype(float),
        line=line,
        line_sd=line_sd,
    )
    return design, [cycle.name for cycle in cycles], notes


def _counts(values: np.ndarray) -> np.ndarray:
    seen = ~np.isnan(values)
    return np.vstack([np.zeros_like(seen[:1]), seen[1:] & seen[:-1]]).astype(float)


def _require_changes(names: list[str], counts: np.ndarray) -> None:
    for name, count in zip(names, counts.sum(axis=0), strict=True):
        if count < FEWEST_CHANGES:
            raise DataError(
                f"Series {quote(name)} has only {count:.0f} value(s) that directly follow another, and Auto "
                f"needs {FEWEST_CHANGES}. Leave it out, aggregate to its frequency, or use DeepVARwT."
            )


def _logs_where(in_logs: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(in_logs, np.log(np.maximum(values, 1e-300)), values)


def _interpolated(values: np.ndarray) -> np.ndarray:
    rows = np.arange(len(values))
    return np.column_stack(
        [np.interp(rows, rows[~np.isnan(each)], each[~np.isnan(each)]) for each in values.T]
    )


def _waves(sample: Sample, positions: np.ndarray, periods: np.ndarray) -> Iterator[np.ndarray]:
    for period, most in zip(periods, MOST_HARMONICS, strict=False):
        yield harmonics(sample.season_phase(positions, period), period, most)


def _with_line(positions: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(positions)), positions, columns])


def _undated_cycles(
    sample: Sample, values: np.ndarray, counts: np.ndarray, others: np.ndarray
) -> list[Cycle]:
    """For numbered rows, the commonest season that beats a strict test, if any does."""
    if not isinstance(sample.data.index, pd.RangeIndex):
        return []

    def advantage(period: int) -> float:
        waves = harmonics(np.arange(len(values)), period, MOST_HARMONICS[0])
        pairs = zip(values.T, counts.T, strict=True)
        return sum(choose_harmonics(*pair, waves, others, strict=True)[1] for pair in pairs)

    advantages = {period: advantage(period) for period in UNDATED_PERIODS if 3 * period <= len(values)}
    best = max(advantages, key=advantages.__getitem__, default=0)
    return [Cycle(f"{best} rows", best)] if advantages.get(best) else []


def _choose_seasons(
    names: list[str],
    values: np.ndarray,
    counts: np.ndarray,
    cycles: list[Cycle],
    waves: list[np.ndarray],
    regressors: np.ndarray,
) -> tuple[list[np.ndarray], list[str]]:
    """For each cycle, which of its waves each series takes, (waves, m); and notes on the series too short."""
    used: list[np.ndarray] = []
    notes = []
    for at, (cycle, own) in enumerate(zip(cycles, waves, strict=True)):
        taken = np.zeros((own.shape[1], len(names)), dtype=bool)
        short = counts.sum(axis=0) + 1 < FEWEST_CYCLES[at] * cycle.period
        for series in np.flatnonzero(~short):
            others = np.hstack(
                [regressors, *(each[:, used[k][:, series]] for k, each in enumerate(waves[:at]))]
            )
            count, _ = choose_harmonics(values[:, series], counts[:, series], own, others, strict=at > 0)
            taken[:count, series] = own[:, :count].any(axis=0)
        if short.any():
            which = listing([name for name, is_short in zip(names, short, strict=True) if is_short])
            notes.append(f"Too short to look for a season over the {cycle.name}: {which}.")
        used.append(taken)
    return used, notes


def _fit_lines(values: np.ndarray, columns: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    line = np.zeros((columns.shape[1], values.shape[1]))
    for series, each in enumerate(values.T):
        seen = ~np.isnan(each)
        own = np.concatenate([[True, True], used[:, series]])
        line[own, series] = np.linalg.lstsq(columns[np.ix_(seen, own)], each[seen], rcond=None)[0]
    # The floor is for a series that its line fits exactly.
    return line, np.maximum(np.nanstd(values - columns @ line, axis=0), 1e-6 * np.nanstd(values, axis=0))


def _ceiling(ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The record, or twice the recent high if that is more; and the record's growth, overall or of late."""
    records = np.log(np.maximum.accumulate(ratio))
    recent = min(RECENT_ROWS, len(ratio) - 1)
    growth = np.maximum(
        (records[-1] - records[0]) / len(ratio), (records[-1] - records[-1 - recent]) / recent
    )
    return np.maximum(ratio.max(axis=0), 2 * ratio[-recent:].max(axis=0)), growth


def _units(ratio: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`log_units` and `noise`, from each series' changes over its span: a season, or one period."""
    units = np.empty((2, len(spans)))
    noise = np.empty_like(units)
    for series, span in enumerate(spans):
        known = np.flatnonzero(~np.isnan(ratio[:, series]))
        whole = _interpolated(ratio[known[0] : known[-1] + 1, [series]])[:, 0]
        for power, each in enumerate((np.log(whole), whole)):
            changes = (each[span:] - each[:-span]) / np.sqrt(span)
            units[power, series] = max(np.abs(changes).mean(), 1e-3 * np.abs(np.diff(each)).mean())
            noise[power, series] = np.abs(changes - np.median(changes)).mean()
    return np.log(units), np.maximum((noise / units).min(axis=0), 0.01)
