"""What a user assumes about the future, and how it is measured on a model's paths."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.paths import Simulator
from deepvar_pyro.analysis.projection import Targets
from deepvar_pyro.api.forecast_views import AGGREGATES, FREQUENCIES, Simulated, Timeline, View
from deepvar_pyro.data.calendar import label_text, locate_span
from deepvar_pyro.data.limits import MAX_ROWS, check_count
from deepvar_pyro.data.sample import on_periods, require_columns
from deepvar_pyro.errors import DataError
from deepvar_pyro.options import check_choice


@dataclass(frozen=True)
class Condition:
    """An assumption about one series' future, for `fit.forecast(given=...)`.

    Numbers are in the units of the forecast: the data's own with `levels=True`, and otherwise as modelled.

    Parameters
    ----------
    series : str
        The series' name.
    value : float, optional
        What it will be. Leave it out for a range.
    at : str or date, optional
        A date, a longer period such as "2027", or a span such as "2027Q1..2027Q3". The condition holds in
        each period of it; by default, in every period of the forecast.
    sd : float, optional
        Makes `value` an outside estimate with this standard error, which is weighed against the model.
    above, below : float, optional
        The ends of a range that the series stays within. Either may be left open.
    aggregate : str, optional
        Hold the "annual", "quarterly", "monthly", "weekly" or "daily" figure, as `Forecast.aggregate` has it.
    how : str
        That figure is the "mean", "sum" or "last" of its periods.
    change : int, optional
        Hold the change on this many periods before, as `Forecast.change` has it. With `aggregate`, it is
        the change in the aggregated figure, and counts its periods.
    percent : bool
        Whether that change is in percent.

    Examples
    --------
    >>> fit = dv.VAR().fit(dv.datasets.example(), "ols")
    >>> given = [dv.Condition("inflation", 2, "2010", aggregate="annual"), dv.Condition("rate", above=0)]
    >>> fit.forecast(5, given=given, series="inflation").aggregate("annual").to_frame()["median"].round(6)[1]
    np.float64(2.0)
    """

    series: str
    value: float | None = None
    at: object = None
    _: KW_ONLY
    sd: float | None = None
    above: float | None = None
    below: float | None = None
    aggregate: str | None = None
    how: str = "mean"
    change: int | None = None
    percent: bool = False

    def __post_init__(self) -> None:
        subject = f"The condition on {self.series!r}" + ("" if self.at is None else f" at {self.at}")
        for name, number in {
            "value": self.value,
            "sd": self.sd,
            "above": self.above,
            "below": self.below,
        }.items():
            if number is not None and not (isinstance(number, Real) and math.isfinite(number)):
                raise DataError(f"{subject} has {name}={number!r}. Give a number.")
        if (self.value is None) == (self.above is None and self.below is None):
            raise DataError(f"{subject} needs either a value, or a range by above= and below=.")
        if self.sd is not None and (self.value is None or self.sd < 0):
            raise DataError(f"{subject} has sd={self.sd}. That needs a value, and cannot be negative.")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise DataError(f"{subject} cannot be above {self.above:g} and below {self.below:g}. Swap them.")
        check_choice("aggregate", self.aggregate, (None, *FREQUENCIES))
        check_choice("how", self.how, tuple(AGGREGATES))
        if self.how != "mean" and self.aggregate is None:
            raise DataError(
                f'{subject} has how={self.how!r}, which needs a frequency, as in aggregate="annual".'
            )
        if self.change is not None:
            check_count("change", self.change, maximum=MAX_ROWS)
        elif self.percent:
            raise DataError(f"{subject} is in percent of an earlier period. Say which, as in change=4.")


class Held(NamedTuple):
    """A condition with its place in the forecast."""

    condition: Condition
    view: View
    rows: slice  # of the view

    @property
    def subject(self) -> str:
        """The series, with what is measured of it."""
        return f"{self.condition.series!r}" + (f" ({self.view.label})" if self.view.label else "")

    @property
    def fixes_the_series(self) -> bool:
        """Whether the series itself takes exactly the condition's value."""
        return self.condition.value is not None and not self.condition.sd and not self.view.steps


def place_conditions(given: object, timeline: Timeline, plain: View) -> list[Held]:
    """`given` is a table, a condition, or a list of conditions and tables."""
    items = [given]
    if isinstance(given, list | tuple) and any(isinstance(each, Condition | pd.DataFrame) for each in given):
        items = list(given)
    held = []
    for item in items:
        conditions = (
            [item] if isinstance(item, Condition) else _cells(item, timeline.sample.names, plain.times)
        )
        held += [_placed(condition, timeline, plain) for condition in conditions]
    return held


def _cells(table: object, names: list[str], times: pd.Index) -> list[Condition]:
    """A table's rows may be any of the future dates, or unlabelled from the first."""
    if isinstance(table, Mapping) and table and all(isinstance(each, Real) for each in table.values()):
        return [Condition(name, value) for name, value in table.items()]
    if isinstance(table, np.ndarray):
        table = on_periods(table, pd.RangeIndex(len(table)), names)
    path = table.to_frame() if isinstance(table, pd.Series) else pd.DataFrame(table)
    require_columns(pd.DataFrame(columns=names), [str(name) for name in path.columns], "series")
    unlabelled = isinstance(path.index, pd.RangeIndex) and path.index.start == 0
    conditions = []
    for name, column in path.items():
        for label, value in column.dropna().items():
            if not np.isfinite(pd.to_numeric(value, errors="coerce")):
                raise DataError(f"The condition on {name!r} at {label} is {value!r}. Give a number or NaN.")
            if unlabelled and label >= len(times):
                raise _outside(f"{name!r} in row {label} (counting from 0)", times)
            conditions.append(Condition(str(name), float(value), times[label] if unlabelled else label))
    return conditions


def _placed(condition: Condition, timeline: Timeline, view: View) -> Held:
    require_columns(timeline.history, [condition.series], "series")
    if condition.percent:
        timeline.require_own_units(condition.series)
    subject = f"{condition.series!r}" + ("" if condition.at is None else f" at {label_text(condition.at)}")
    try:
        if condition.aggregate:
            view = view.aggregate(condition.aggregate, condition.how)
        if condition.change:
            view = view.change(condition.change, condition.percent)
    except DataError as error:
        raise DataError(f"The condition on {subject} cannot be measured. {error}") from None
    try:
        rows = slice(0, len(view.times)) if condition.at is None else locate_span(view.times, condition.at)
    except DataError as error:
        raise _outside(subject, view.times) if "not in the data" in str(error) else error from None
    return Held(condition, view, slice(view.known + rows.start, view.known + rows.stop))


def _outside(subject: str, times: pd.Index) -> DataError:
    return DataError(
        f"The condition on {subject} is outside the forecast, {label_text(times[0])} to "
        f"{label_text(times[-1])}. Lengthen the horizon or drop it."
    )


def as_targets(held: list[Held], timeline: Timeline, simulator: Simulator) -> Targets:
    """The conditions as functions of the simulator's paths."""
    edge = simulator.edge
    needed: dict[str, slice] = {}
    for each in held:
        rows = each.view.sources(each.rows)
        so_far = needed.get(each.condition.series, rows)
        needed[each.condition.series] = slice(min(rows.start, so_far.start), max(rows.stop, so_far.stop))
    floors = [_log_floor(each.condition, timeline) for each in held]

    def measure(pick: np.ndarray, paths: np.ndarray) -> np.ndarray:
        series = {
            name: timeline.read(name, Simulated(pick, paths, edge), rows) for name, rows in needed.items()
        }
        figures = []
        for (condition, view, rows), floor in zip(held, floors, strict=True):
            sources = view.sources(rows)
            first = needed[condition.series].start
            values = view.compute(
                series[condition.series][sources.start - first : sources.stop - first], rows
            )
            figures.append(values if floor is None else np.log(values - floor))
        return np.moveaxis(np.concatenate(figures), 0, -1)

    counts = [each.rows.stop - each.rows.start for each in held]
    bounds = [_bounds(each, timeline, simulator) for each in held]
    ends = [_ends(each, floor, own) for each, floor, own in zip(held, floors, bounds, strict=True)]
    lower, upper = np.repeat(ends, counts, axis=0).T
    return Targets(
        measure,
        edge + max(rows.stop for rows in needed.values()) - len(timeline.history),
        lower,
        upper,
        np.repeat([each.condition.sd or 0.0 for each in held], counts),
        np.repeat([own is None and simulator.bounds is not None for own in bounds], counts),
        [f"{each.subject} at {label_text(time)}" for each in held for time in each.view.index[each.rows]],
    )


def _log_floor(condition: Condition, timeline: Timeline) -> float | None:
    """The least that a figure of a logged series can be. Measured in logs above that, it is often linear."""
    logged = timeline.levels and timeline.sample.transforms[condition.series].startswith("log")
    if not logged or condition.sd or (condition.change and not condition.percent):
        return None
    return -100.0 if condition.percent else 0.0


def _bounds(held: Held, timeline: Timeline, simulator: Simulator) -> np.ndarray | None:
    """The series' bounds, where the condition is on the very figure that they bound."""
    name = held.condition.series
    if simulator.bounds is None or held.view.steps or held.condition.sd or timeline.undoes(name):
        return None
    return simulator.bounds[:, timeline.sample.names.index(name)]


def _ends(held: Held, floor: float | None, bounds: np.ndarray | None) -> tuple[float, float]:
    """The least and the most that the measured figure may be."""
    condition = held.condition
    lower = next(end for end in (condition.value, condition.above, -math.inf) if end is not None)
    upper = next(end for end in (condition.value, condition.below, math.inf) if end is not None)
    subject = f"The condition on {held.subject} at {label_text(held.view.index[held.rows.start])}"
    if bounds is not None:
        if upper < bounds[0] or lower > bounds[1]:
            raise DataError(f"{subject} is outside its bounds, {bounds[0]:g} to {bounds[1]:g}. Ease it.")
        # A series sits at its bound whenever it would have crossed it.
        return -math.inf if lower <= bounds[0] else lower, math.inf if upper >= bounds[1] else upper
    if floor is None:
        return lower, upper
    if upper <= floor:
        raise DataError(f"{subject} cannot be met: the model takes logarithms, so it stays above {floor:g}.")
    return math.log(lower - floor) if lower > floor else -math.inf, math.log(upper - floor)


def describe(held: list[Held]) -> str:
    """The conditions in words. Those of a long path are summed up."""
    by_subject: dict[str, list[Held]] = {}
    for each in held:
        by_subject.setdefault(each.subject, []).append(each)
    return "; ".join(f"{subject} {_clauses(group)}" for subject, group in by_subject.items())


def _clauses(group: list[Held]) -> str:
    runs: list[tuple[str, int, int]] = []  # what is held, from which row and up to which
    for condition, _, rows in sorted(group, key=lambda each: each.rows.start):
        what = _what(condition)
        first = runs.pop()[1] if runs and (runs[-1][0], runs[-1][2]) == (what, rows.start) else rows.start
        runs.append((what, first, rows.stop))
    index = group[0].view.index

    def when(start: int, stop: int) -> str:
        first = label_text(index[start])
        return f"in {first}" if stop == start + 1 else f"from {first} to {label_text(index[stop - 1])}"

    if len(runs) > 3:
        return f"goes from {runs[0][0]} to {runs[-1][0]}, {when(runs[0][1], runs[-1][2])}"
    return "is " + ", ".join(f"{what} {when(start, stop)}" for what, start, stop in runs)


def _what(condition: Condition) -> str:
    if condition.value is not None:
        return f"{condition.value:g}" + (f" (give or take {condition.sd:g})" if condition.sd else "")
    ends = {"above": condition.above, "below": condition.below}
    return " and ".join(f"{side} {end:g}" for side, end in ends.items() if end is not None)
