"""Values that the data give only as weighted sums of cells: slower series, and holes in differenced ones."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import future_index
from deepvar_pyro.data.checks import Capacity
from deepvar_pyro.data.mixed import rows_per_period
from deepvar_pyro.data.names import find_name
from deepvar_pyro.data.sample import Sample, prepare, split_regressors
from deepvar_pyro.data.table import as_table
from deepvar_pyro.data.transforms import apply_transforms, resolve_transforms

AGGREGATIONS = ("growth", "mean", "sum", "last")

Mixed = tuple[tuple[str, str], ...]
"""The name of each slower series, with one of AGGREGATIONS."""


class KnownSum(NamedTuple):
    """weights @ series[first : last + 1] = value"""

    series: int
    last: int
    weights: np.ndarray
    value: float

    @property
    def rows(self) -> slice:
        """The rows that are summed."""
        return slice(self.last + 1 - len(self.weights), self.last + 1)


class SlowSeries(NamedTuple):
    """A series that is published once in `span` rows, in the last of them."""

    name: str
    column: int
    span: int
    how: str  # one of AGGREGATIONS

    @property
    def weights(self) -> np.ndarray:
        """Of the rows up to a published value, oldest first.

        "growth" is the change in the mean of a (log) level whose changes are the rows (Mariano and Murasawa,
        2003): for quarters of months, (1, 2, 3, 2, 1) / 3.
        """
        ones = np.ones(self.span)
        if self.how == "growth":
            return np.convolve(ones, ones) / self.span
        return {"mean": ones / self.span, "sum": ones, "last": ones[:1]}[self.how]

    @property
    def description(self) -> str:
        """What a published value is, in words."""
        what = {"growth": "growth of the mean over", "last": "last of"}.get(self.how, f"{self.how} of")
        return f"each value is the {what} {self.span} latent rows"


def as_mixed(mixed: Any) -> Mixed:
    """A user's `mixed=`, checked, as pairs that cannot change under a fit."""
    example = 'as in mixed={"gdp": "growth"}'
    try:
        pairs = tuple((str(name), how) for name, how in dict(() if mixed is None else mixed).items())
    except (TypeError, ValueError):
        raise ValueError(
            f"mixed must say how each slower series is made, {example}; not {mixed!r}."
        ) from None
    for name, how in pairs:
        if not isinstance(how, str) or how not in AGGREGATIONS:
            choices = ", ".join(map(repr, AGGREGATIONS))
            raise ValueError(f"In mixed, {name!r} must be one of {choices}, not {how!r}.")
    return pairs


def slow_series(table: pd.DataFrame, mixed: Mixed) -> list[SlowSeries]:
    """The series that `mixed` names, each checked against its calendar."""
    names = [str(name) for name in table.columns]
    columns = {find_name(name, names): how for name, how in mixed}
    return [
        SlowSeries(names[column], column, rows_per_period(table.iloc[:, column]), how)
        for column, how in sorted(columns.items())
    ]


def slow_labels(index: pd.Index, rows: np.ndarray, span: int) -> pd.Index:
    """The periods that end at these rows, which may lie past the index: quarters and years by their names."""
    labels = index.append(future_index(index, max(int(rows.max()) + 1 - len(index), 0)))[rows]
    if span == 1 or not isinstance(labels, pd.PeriodIndex):
        return labels
    months = span * (labels[0].asfreq("M", "end").ordinal - labels[0].asfreq("M", "start").ordinal + 1)
    return labels.asfreq({3: "Q", 12: "Y"}[months]) if months in (3, 12) else labels


def prepare_mixed(data: object, transform: Any, exog: object, mixed: Mixed, *, capacity: Capacity) -> Sample:
    """As `prepare`, but each slower series is transformed at its own frequency."""
    if not mixed:
        return prepare(data, transform, exog, capacity=capacity)
    levels, regressors = split_regressors(as_table(data), exog)
    transforms = resolve_transforms(transform, levels)
    slow = slow_series(levels, mixed)
    table = levels.copy()
    for each in slow:
        own = levels.iloc[published_rows(levels, each), [each.column]]
        table[each.name] = apply_transforms(own, transforms)[each.name]
    done = {each.name: "level" for each in slow}
    sample = prepare(table, transforms | done, regressors, done, capacity=capacity)
    return replace(sample, levels=levels, transforms=transforms)


def latent_sample(sample: Sample, slow: Iterable[SlowSeries]) -> Sample:
    """The sample as paths continue it: slower series are unobserved, and their differences are not undone."""
    for each in slow:
        differenced = {each.name: "level"} if "diff" in sample.transforms[each.name] else {}
        levels = sample.levels.copy()
        data = sample.data.copy()
        levels[each.name] = data[each.name] = np.nan
        sample = replace(sample, levels=levels, data=data, transforms=sample.transforms | differenced)
    return sample


def first_unpublished(sample: Sample, slow: SlowSeries, count: int = 1) -> list[KnownSum]:
    """The sums that will make the next values of a slower series, in the rows of `sample.data`."""
    latest = int(published_rows(sample.levels, slow)[-1]) - (len(sample.levels) - len(sample.data))
    ends = range(latest + slow.span, latest + slow.span * count + 1, slow.span)
    return [KnownSum(slow.column, end, slow.weights, np.nan) for end in ends]


def published_rows(table: pd.DataFrame, slow: SlowSeries) -> np.ndarray:
    """The last row of each slow period, from the series' first value to its latest."""
    rows = np.flatnonzero(table[slow.name].notna())
    return np.arange(rows[0], rows[-1] + 1, slow.span)


def known_sums(sample: Sample, slow: Iterable[SlowSeries], ignored: np.ndarray) -> list[KnownSum]:
    """All that the sample says of cells that it does not give, by series and then by time.

    A sum is left out if it reaches before the first row, or into a row that `ignored` (T) marks.
    """
    by_name = {each.name: each for each in slow}
    sums = []
    for column, name in enumerate(sample.names):
        if name in by_name:
            values = sample.data[name].to_numpy()
            rows = np.flatnonzero(~np.isnan(values)).tolist()
            sums += [KnownSum(column, row, by_name[name].weights, values[row]) for row in rows]
        else:
            sums += _sums_over_holes(sample, column)
    return [each for each in sums if each.rows.start >= 0 and not ignored[each.rows].any()]


def _sums_over_holes(sample: Sample, column: int) -> list[KnownSum]:
    """Any d + 1 levels fix one weighted sum of the differences of order d that lie between them."""
    name = sample.names[column]
    differenced = re.fullmatch(r"(log)?diff(\d*)", sample.transforms[name])
    if not differenced:
        return []
    order = int(differenced[2] or 1)
    levels = sample.levels[name].to_numpy(dtype=float)
    levels = np.log(levels) if differenced[1] else levels
    seen = np.flatnonzero(~np.isnan(levels))
    lost = len(sample.levels) - len(sample.data)
    sums = []
    for start in np.flatnonzero(seen[order:] - seen[:-order] > order):
        times = seen[start : start + order + 1]
        # Their divided difference, which ignores any polynomial of lower degree, summed by parts.
        on_levels = 1 / (times[:, None] - times + np.eye(order + 1)).prod(axis=1)
        weights = np.zeros(times[-1] - times[0] + 1)
        weights[times - times[0]] = on_levels
        for _ in range(order):
            weights = weights[::-1].cumsum()[::-1][1:]
        value = on_levels @ (levels[times] - levels[times[0]])
        # Scaled to move one for one with the last level, so that its density is that level's.
        sums.append(KnownSum(column, int(times[-1]) - lost, weights / weights[-1], value / weights[-1]))
    return sums
