"""Conditions and judgements placed on a forecast's views, put in words, and measured on a model's paths."""

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.conditions import Targets
from deepvar_pyro.analysis.judgement import Judgements
from deepvar_pyro.analysis.paths import Simulator
from deepvar_pyro.api.assumptions import Assumptions, Condition, Judgement
from deepvar_pyro.api.timeline import Simulated, Timeline
from deepvar_pyro.api.view_text import parse_view
from deepvar_pyro.api.views import SeriesView, View, measure
from deepvar_pyro.data.calendar import exact_label, label_text, locate_span
from deepvar_pyro.data.sample import on_periods, require_columns
from deepvar_pyro.errors import DataError, DataWarning

UNBOUNDED = (-math.inf, math.inf)
LENGTHEN = "Lengthen the horizon or drop it."
AS_DATA = "To assume a figure there, add it to the data and update the fit."


class Held(NamedTuple):
    """A condition or a judgement, with its place in the forecast."""

    assumed: Condition | Judgement
    view: View
    rows: slice  # of the view

    @property
    def dated(self) -> Condition | Judgement:
        """The assumption with its dates spelled out, so that it means the same to a later fit."""
        ends = (exact_label(self.view.index, row) for row in (self.rows.start, self.rows.stop - 1))
        return replace(self.assumed, at="..".join(dict.fromkeys(ends)))


class AssumedRow(NamedTuple):
    """What is assumed of one row of a view, in the view's units. lower equals upper but for a range."""

    view: View
    row: int
    lower: float
    upper: float
    sd: float = 0.0
    judged: bool = False
    relative: bool = False  # whether a judgement's number is added to the median

    @property
    def label(self) -> str:
        """The figure as a message names it."""
        return f"{self.view.subject} at {label_text(self.view.index[self.row])}"

    @property
    def floor(self) -> float | None:
        """The least that a figure of a logged series can be. In logs above that, it is often linear."""
        return None if self.sd else self.view.floor

    @property
    def place(self) -> tuple[int, int, str, int, list[str]]:
        """The same for two assumptions about one figure. It sorts by date, and then plain series first."""
        text = str(self.view)
        units = [f"{each.modelled} {each.span}" for each in self.view.series]
        return self.view.reach(slice(self.row, self.row + 1)), len(text), text, self.row, units


# Placing.


def place(given: Sequence[object], timeline: Timeline) -> list[Held]:
    """Each item is a condition, a judgement, a table, or an earlier forecast's assumptions."""
    held = []
    for item in given:
        if isinstance(item, Assumptions):
            held += _carried_over(item, timeline)
        elif isinstance(item, Condition | Judgement):
            held.append(_placed(item, _view_of(item, timeline)))
        else:
            held += _cells(item, timeline)
    return held


def _named(text: str, timeline: Timeline) -> View:
    """A series' bare name means it in the forecast's units, and any other view starts from the data's."""
    if text in timeline.series or not set(str(text)) & set("-+*/:("):
        require_columns(timeline.history, [text], "series")
        return timeline.series[text].published or timeline.series[text]
    return parse_view(text, timeline.scope)


def _view_of(assumed: Condition | Judgement, timeline: Timeline) -> View:
    view = _named(assumed.series, timeline)
    try:
        if isinstance(assumed, Condition) and assumed.aggregate:
            view = view.aggregate(assumed.aggregate, assumed.how)
        if isinstance(assumed, Condition) and assumed.change:
            view = view.change(assumed.change, assumed.percent)
        view.require_future()
    except DataError as error:
        raise DataError(f"{_subject(assumed)} cannot be measured. {error}") from None
    return view


def _placed(assumed: Condition | Judgement, view: View) -> Held:
    try:
        rows = slice(0, len(view.times)) if assumed.at is None else locate_span(view.times, assumed.at)
    except DataError as error:
        if "not in the data" not in str(error):
            raise
        remedy = LENGTHEN
        with suppress(DataError):
            locate_span(view.index[: view.known], assumed.at)
            remedy = AS_DATA
        raise _outside(_subject(assumed), view.times, remedy) from None
    return Held(assumed, view, slice(view.known + rows.start, view.known + rows.stop))


def _cells(table: object, timeline: Timeline) -> list[Held]:
    """A table's rows may be any of the future dates, or unlabelled from the first."""
    if isinstance(table, Mapping) and table and all(isinstance(each, Real) for each in table.values()):
        return [_placed(Condition(name, value), _named(name, timeline)) for name, value in table.items()]
    if isinstance(table, np.ndarray):
        table = on_periods(table, pd.RangeIndex(len(table)), timeline.sample.names)
    path = table.to_frame() if isinstance(table, pd.Series) else pd.DataFrame(table)
    unlabelled = isinstance(path.index, pd.RangeIndex) and path.index.start == 0
    held = []
    for name, column in path.items():
        view = _named(str(name), timeline)
        view.require_future()
        for label, value in column.dropna().items():
            if not np.isfinite(pd.to_numeric(value, errors="coerce")):
                raise DataError(f"The condition on {name!r} at {label} is {value!r}. Give a number or NaN.")
            if unlabelled and label >= len(view.times):
                raise _outside(f"The condition on {name!r} in row {label} (counting from 0)", view.times)
            held.append(
                _placed(Condition(str(name), float(value), view.times[label] if unlabelled else label), view)
            )
    return held


def _carried_over(earlier: Assumptions, timeline: Timeline) -> list[Held]:
    """An earlier forecast's assumptions, in its units, less the periods that the data now give."""
    own = replace(timeline, levels=earlier.levels)
    held = []
    overtaken = []
    for assumed in earlier.given:
        view = _view_of(assumed, own)
        try:
            rows = locate_span(view.index, assumed.at)
        except DataError:
            raise _outside(_subject(assumed), view.times) from None
        if earlier.levels != timeline.levels:
            assumed = _in_any_units(assumed, own)
        if rows.start < view.known:
            last = label_text(view.index[min(rows.stop, view.known) - 1])
            overtaken.append(f"{view.subject} up to {last}")
        if rows.stop > view.known:
            held.append(Held(assumed, view, slice(max(rows.start, view.known), rows.stop)))
    if overtaken:
        doubt = f"The data now give {', '.join(overtaken)}, so what was assumed of that is left out."
        warnings.warn(doubt, DataWarning, stacklevel=6)
    return held


def _in_any_units(assumed: Condition | Judgement, own: Timeline) -> Condition | Judgement:
    """An assumption about a transformed series, restated so that it does not depend on `levels`."""
    view = own.series.get(assumed.series)
    if view is None or own.fitted.transforms[view.name] == "level":
        return assumed
    if not own.levels or view is not own.scope[view.name]:
        raise DataError(f"{_subject(assumed)} was made with levels={own.levels}. Forecast with the same.")
    return replace(assumed, series=f"({view})")


def _subject(assumed: Condition | Judgement) -> str:
    when = "" if assumed.at is None else f" at {label_text(assumed.at)}"
    return f"The {type(assumed).__name__.lower()} on {assumed.series!r}{when}"


def _outside(subject: str, times: pd.Index, remedy: str = LENGTHEN) -> DataError:
    return DataError(
        f"{subject} is outside the forecast, {label_text(times[0])} to {label_text(times[-1])}. {remedy}"
    )


# Measuring.


def figures_of(held: list[Held]) -> list[AssumedRow]:
    """A figure for each period, sorted by place. Values and ranges on the same one become their overlap."""
    merged: list[AssumedRow] = []
    every = [_figure(each, row) for each in held for row in range(each.rows.start, each.rows.stop)]
    for figure in sorted(every, key=lambda each: (each.place, each.judged, each.sd, each[2:])):
        last = merged[-1] if merged else None
        if last is None or last.place != figure.place or figure.sd:
            merged.append(figure)
        elif not figure.judged:
            merged[-1] = last._replace(lower=figure.lower, upper=min(last.upper, figure.upper))
            if figure.lower > last.upper:
                raise DataError(
                    f"The condition on {figure.label} contradicts another on it. Drop or loosen one."
                )
        elif last[2:] != figure[2:] or figure.relative:
            merged.append(figure)
    return merged


def _figure(held: Held, row: int) -> AssumedRow:
    assumed = held.assumed
    if isinstance(assumed, Judgement):
        number = next(each for each in (assumed.value, assumed.by) if each is not None)
        return AssumedRow(held.view, row, number, number, judged=True, relative=assumed.value is None)
    lower = next(end for end in (assumed.value, assumed.above, -math.inf) if end is not None)
    upper = next(end for end in (assumed.value, assumed.below, math.inf) if end is not None)
    return AssumedRow(held.view, row, lower, upper, assumed.sd or 0.0)


def as_targets(
    figures: list[AssumedRow], timeline: Timeline, simulator: Simulator
) -> tuple[Targets, Judgements]:
    """The figures as functions of the simulator's paths, less any range that every path is sure to meet."""
    edge = simulator.edge
    for each in figures:
        if edge + each.place[0] <= 0:
            raise DataError(
                f"The rows behind {each.label} are all in the data, so no shock moves it. {AS_DATA}"
            )
    floors = [each.floor for each in figures]
    bounds = [own_bounds(each, timeline, simulator) for each in figures]

    def measured(numbers: np.ndarray, pick: np.ndarray, paths: np.ndarray) -> np.ndarray:
        wanted = [(figures[at].view, slice(figures[at].row, figures[at].row + 1)) for at in numbers]
        values = np.concatenate(measure(wanted, Simulated(pick, paths, edge)))
        for row, at in zip(values, numbers, strict=True):
            if floors[at] is not None:
                row[:] = np.log(row - floors[at])
        return np.moveaxis(values, 0, -1)

    def goals(medians: np.ndarray) -> np.ndarray:
        judged = [(each, own) for each, own in zip(figures, bounds, strict=True) if each.judged]
        return np.array([_goal(*pair, median) for pair, median in zip(judged, medians, strict=True)])

    ends = [
        (0.0, 0.0) if each.judged else _ends(each, own) for each, own in zip(figures, bounds, strict=True)
    ]
    lower, upper = np.reshape(ends, (-1, 2)).T
    targets = Targets(
        measured,
        np.arange(len(figures)),
        np.array([edge + max(each.place[0], 0) for each in figures]),  # the whole edge informs each
        lower,
        upper,
        np.array([each.sd for each in figures]),
        np.array([own is None and simulator.bounds is not None for own in bounds]),
        np.array([each.label for each in figures], dtype=object),
    )
    says_something = np.isfinite(lower) | np.isfinite(upper)
    judged = np.array([each.judged for each in figures])
    return targets.only(says_something), Judgements(judged[says_something], goals)


def own_bounds(figure: AssumedRow, timeline: Timeline, simulator: Simulator) -> tuple[float, float] | None:
    """The series' bounds in the figure's units, where it is the very figure that they bound."""
    view = figure.view
    if simulator.bounds is None or not isinstance(view, SeriesView) or view.span > 1 or figure.sd:
        return None
    bounds = simulator.bounds[:, timeline.sample.names.index(view.name)]
    if view.modelled or timeline.sample.transforms[view.name] == "level":
        return bounds[0], bounds[1]
    return tuple(np.exp(bounds)) if timeline.sample.transforms[view.name] == "log" else None


def _ends(figure: AssumedRow, bounds: tuple[float, float] | None) -> tuple[float, float]:
    """The least and the most that a condition lets the measured figure be."""
    floor, ceiling = bounds or UNBOUNDED
    _require_possible(f"The condition on {figure.label}", figure, floor, ceiling)
    # A series sits at its bound whenever it would have crossed it.
    lower = -math.inf if figure.lower <= floor or math.isclose(figure.lower, floor) else figure.lower
    upper = math.inf if figure.upper >= ceiling or math.isclose(figure.upper, ceiling) else figure.upper
    return _as_measured(lower, figure.floor), _as_measured(upper, figure.floor)


def _goal(figure: AssumedRow, bounds: tuple[float, float] | None, median: float) -> float:
    """Where a judgement puts the measured figure's median, which now stands at `median`."""
    floor, ceiling = bounds or UNBOUNDED
    if figure.relative and figure.lower == 0:
        return median
    shown = min(max(median if figure.floor is None else math.exp(median) + figure.floor, floor), ceiling)
    goal = figure.lower + shown * figure.relative
    _require_possible(
        f"The judgement on {figure.label}", figure._replace(lower=goal, upper=goal), floor, ceiling
    )
    return median if goal == shown else _as_measured(goal, figure.floor)


def _require_possible(subject: str, figure: AssumedRow, floor: float, ceiling: float) -> None:
    if figure.floor is not None and figure.upper <= figure.floor:
        raise DataError(
            f"{subject} cannot be met: the model takes logarithms, so it stays above {figure.floor:g}."
        )
    nearest = min(max(floor, figure.lower), figure.upper)
    if not math.isclose(nearest, min(max(nearest, floor), ceiling)):
        raise DataError(f"{subject} is outside its bounds, {floor:g} to {ceiling:g}. Ease it.")


def _as_measured(value: float, floor: float | None) -> float:
    if floor is None:
        return value
    return math.log(value - floor) if value > floor else -math.inf


# In words.


def describe(held: list[Held]) -> str:
    """The assumptions in words. Those of a long path are summed up."""
    by_subject: dict[str, list[Held]] = {}
    for each in held:
        subject = "the median of " * isinstance(each.assumed, Judgement) + each.view.subject
        by_subject.setdefault(subject, []).append(each)
    return "; ".join(f"{subject} {_clauses(group)}" for subject, group in by_subject.items())


def _clauses(group: list[Held]) -> str:
    runs: list[tuple[str, int, int]] = []  # what is held, from which row and up to which
    for assumed, _, rows in sorted(group, key=lambda each: each.rows.start):
        what = _what(assumed)
        first = runs.pop()[1] if runs and (runs[-1][0], runs[-1][2]) == (what, rows.start) else rows.start
        runs.append((what, first, rows.stop))
    index = group[0].view.index

    def when(start: int, stop: int) -> str:
        first = label_text(index[start])
        return f"in {first}" if stop == start + 1 else f"from {first} to {label_text(index[stop - 1])}"

    if len(runs) > 3:
        return f"goes from {runs[0][0]} to {runs[-1][0]}, {when(runs[0][1], runs[-1][2])}"
    return "is " + ", ".join(f"{what} {when(start, stop)}" for what, start, stop in runs)


def _what(assumed: Condition | Judgement) -> str:
    if isinstance(assumed, Judgement):
        return f"{assumed.value:g}" if assumed.by is None else f"moved by {assumed.by:+g}"
    if assumed.value is not None:
        return f"{assumed.value:g}" + (f" (give or take {assumed.sd:g})" if assumed.sd else "")
    ends = {"above": assumed.above, "below": assumed.below}
    return " and ".join(f"{side} {end:g}" for side, end in ends.items() if end is not None)
