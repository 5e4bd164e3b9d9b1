"""What a slower series is regressed on, and the scale on which it is."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from deepvar_pyro.data.calendar import seasonal_period
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.data.sums import KnownSum, SlowSeries, known_sums
from deepvar_pyro.families.auto.design import Design, Observed

# Turbulence is mostly an average of the past, to which one row adds at most LARGEST_NEWS times its gain.
PRESENT_SHARE = 0.2
TURBULENCE_GAIN = 0.05
LARGEST_NEWS = 5.0
CALMEST = 0.05


@dataclass(frozen=True, eq=False)
class Indicators:
    """The faster series, adjusted: in logs if they grow so, and less their seasons and regressors."""

    design: Design
    sample: Sample  # of the faster series

    @cached_property
    def observed(self) -> Observed:
        """The sample with its gaps bridged, and where each series starts and ends."""
        return self.design.observed(self.sample.data.to_numpy(float), self.design.in_sample(self.sample))

    def adjusted(self, values: np.ndarray, start: int, exog: np.ndarray) -> np.ndarray:
        """From values (..., T, m) that begin in row `start`, with those rows' regressors."""
        design = self.design
        columns = design.rows(self.sample, start + np.arange(len(exog)), exog).columns
        logs = np.log(np.maximum(values, design.lowest * design.centre))
        return np.where(design.line_in_logs > 0, logs, values) - columns @ design.line[2:]

    @cached_property
    def usual_squares(self) -> np.ndarray:
        """(m): the square of each one's usual change."""
        known = self.adjusted(self.sample.data.to_numpy(float), 0, self.sample.exog.to_numpy(float))
        return np.maximum(np.nanmean(np.abs(np.diff(known, axis=0)), axis=0), self.design.line_sd / 1e3) ** 2

    def history(self, values: np.ndarray, exog: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Adjusted values and their changes, from a table with no gaps. NaN is a change before the start."""
        adjusted = self.adjusted(values, 0, exog)
        started = np.arange(len(values))[:, None] > self.observed.first
        return adjusted, np.where(started, np.diff(adjusted, axis=0, prepend=np.nan), np.nan)

    def turbulence(self, changes: np.ndarray, average: Any = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """How far the indicators move, over how far they usually do: (..., T), and its running average."""
        squares = np.nan_to_num(changes**2 / self.usual_squares, nan=1.0).mean(axis=-1) + CALMEST
        averages = np.empty_like(squares)
        for t in range(squares.shape[-1]):
            news = squares[..., t] / (1 + squares[..., t] / (LARGEST_NEWS * average))
            averages[..., t] = average = average + TURBULENCE_GAIN * (news - average)
        return PRESENT_SHARE * squares + (1 - PRESENT_SHARE) * averages, averages

    def known_columns(self, slow: SlowSeries, ending: int, start: int, exog: np.ndarray) -> np.ndarray:
        """(T, k): those that need no indicator, from row `start` on. A slow period ends in row `ending`."""
        positions = start + np.arange(len(exog))
        kinds = self.kinds(slow)
        seasons = kinds.count("season")
        place = (positions - (ending + 1) % slow.span) // slow.span % max(seasons, 1)
        drift = [positions] * kinds.count("drift")
        return np.column_stack([np.ones(len(exog)), *drift, place[:, None] == np.arange(seasons), exog])

    def kinds(self, slow: SlowSeries) -> list[str]:
        """Of the known columns, then of the indicators and of their changes. Regressors count as levels."""
        seasons, odd_rows = divmod(seasonal_period(self.sample.data.index), slow.span)
        m = len(self.sample.names)
        return [
            "constant",
            *["drift"] * (slow.how != "growth"),
            *["season"] * (seasons if seasons > 1 and not odd_rows else 0),
            *["level"] * (self.sample.exog.shape[1] + m),
            *["change"] * m,
        ]


def without_slower(sample: Sample, slow: list[SlowSeries]) -> Sample:
    """The sample of the series that come in every row."""
    names = [name for name in sample.names if name not in [each.name for each in slow]]
    transforms = {name: sample.transforms[name] for name in names}
    return replace(sample, levels=sample.levels[names], data=sample.data[names], transforms=transforms)


def figures_of(sample: Sample, slow: SlowSeries) -> list[KnownSum]:
    """The published values of one slower series whose rows are all in the sample."""
    sums = known_sums(sample, [slow], np.zeros(len(sample.data), dtype=bool))
    return [each for each in sums if each.series == slow.column]


def in_logs(figure: KnownSum) -> KnownSum:
    """What the figure says of the path's log, which is taken to be level within the figure's period."""
    total = figure.weights.sum()
    return figure._replace(value=total * np.log(figure.value / total))
