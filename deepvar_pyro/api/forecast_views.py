"""A forecast as it is published: in the data's own units, as growth, or over whole years.

A view lies over one timeline, the history and then the future, whose values come with time as the first axis.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.api.timeline import Simulated, Timeline
from deepvar_pyro.data.calendar import frequency_text, future_index, label_text
from deepvar_pyro.data.limits import MAX_ROWS, check_count
from deepvar_pyro.errors import DataError
from deepvar_pyro.options import check_choice

FREQUENCIES = {"annual": "Y", "quarterly": "Q", "monthly": "M", "weekly": "W", "daily": "D"}
AGGREGATES = {"mean": "average", "sum": "total", "last": "closing value"}


__all__ = ["AGGREGATES", "FREQUENCIES", "Simulated", "Timeline", "View"]


class _Change(NamedTuple):
    periods: int
    percent: bool

    def sources(self, rows: slice) -> slice:
        return slice(rows.start, rows.stop + self.periods)

    def apply(self, values: np.ndarray, rows: slice) -> np.ndarray:
        now = values[self.periods :]
        before = values[: -self.periods]
        with np.errstate(divide="ignore", invalid="ignore"):
            return 100 * (now / before - 1) if self.percent else now - before


class _Aggregate(NamedTuple):
    bounds: np.ndarray  # the first row of each whole period, and the row after the last
    how: str

    def sources(self, rows: slice) -> slice:
        return slice(int(self.bounds[rows.start]), int(self.bounds[rows.stop]))

    def apply(self, values: np.ndarray, rows: slice) -> np.ndarray:
        bounds = self.bounds[rows.start : rows.stop + 1] - self.bounds[rows.start]
        if self.how == "last":
            return values[bounds[1:] - 1]
        totals = np.add.reduceat(values, bounds[:-1], axis=0)
        return totals if self.how == "sum" else (totals.T / np.diff(bounds)).T


@dataclass(frozen=True, eq=False)
class View:
    """Figures computed from a timeline. The first `known` of `index` rest on history alone."""

    index: pd.Index
    known: int
    steps: tuple[_Change | _Aggregate, ...] = ()
    label: str = ""  # what the figures are, in words; empty for the series themselves

    @classmethod
    def of(cls, history: pd.Index, future: pd.Index) -> "View":
        """The series themselves."""
        return cls(history.append(future), len(history))

    @property
    def times(self) -> pd.Index:
        """The periods that are forecast."""
        return self.index[self.known :]

    def change(self, periods: int, percent: bool) -> "View":
        """Each figure less, or in percent over, that of `periods` before."""
        check_count("The periods of a change", periods, maximum=MAX_ROWS)
        check_choice("percent", percent, (False, True))
        if periods > self.known:
            raise DataError(
                f"A change over {periods} periods needs that much history, and there are {self.known}."
            )
        before = "the period before" if periods == 1 else f"{periods} periods before"
        label = f"{'% ' * percent}change on {before}"
        return self._then(_Change(periods, percent), self.index[periods:], self.known - periods, label)

    def aggregate(self, frequency: str, how: str) -> "View":
        """Whole calendar periods of a lower frequency; one that the horizon cuts short is left out."""
        check_choice("The frequency", frequency, tuple(FREQUENCIES))
        check_choice("how", how, tuple(AGGREGATES))
        groups = _longer_periods(self.index, frequency)
        bounds = np.flatnonzero(groups[1:] != groups[:-1])
        known = int((bounds[1:] <= self.known).sum())
        if known >= len(bounds) - 1:
            raise DataError(
                f"The forecast ends at {label_text(self.index[-1])}, before {groups[-1]} is complete. "
                "Lengthen the horizon."
            )
        index = groups[1:][bounds[:-1]]
        return self._then(_Aggregate(bounds, how), index, known, f"{frequency} {AGGREGATES[how]}")

    def sources(self, rows: slice) -> slice:
        """The rows of the timeline that these rows of the view rest on."""
        for step in reversed(self.steps):
            rows = step.sources(rows)
        return rows

    def compute(self, values: np.ndarray, rows: slice) -> np.ndarray:
        """These rows of the view, from the timeline's values over `sources(rows)`."""
        if not self.steps:
            return values
        last = self.steps[-1]
        return last.apply(replace(self, steps=self.steps[:-1]).compute(values, last.sources(rows)), rows)

    def _then(self, step: _Change | _Aggregate, index: pd.Index, known: int, label: str) -> "View":
        return View(index, known, (*self.steps, step), f"{self.label}, {label}" if self.label else label)


def _longer_periods(index: pd.Index, frequency: str) -> pd.PeriodIndex:
    """The longer period that holds each label, with one more label at each end to tell which are whole."""
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        raise DataError(f"These rows have no dates, so they have no {frequency} figures. Date the data.")
    step = index.freq or pd.tseries.frequencies.to_offset(index.inferred_freq)
    if step is None:
        raise DataError(f"These dates are not evenly spaced, so they have no {frequency} figures.")
    if isinstance(index, pd.PeriodIndex):
        wider = index.insert(0, index[0] - 1).append(future_index(index, 1))
        unit, _, year_end = index.freqstr.partition("-")
        fiscal = f"-{year_end}" if (unit, frequency) == ("Q", "annual") else ""
        groups = wider.asfreq(FREQUENCIES[frequency] + fiscal, how="end")
    else:
        wider = index.insert(0, index[0] - step).insert(len(index) + 1, index[-1] + step)
        groups = wider.tz_localize(None).to_period(FREQUENCIES[frequency])
    if (np.diff(groups.asi8) > 1).any() and groups.is_unique:
        raise DataError(f"The data are {frequency_text(index)}, so they have no {frequency} figures.")
    return groups
