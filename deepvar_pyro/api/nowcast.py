"""Nowcasts of slower series, and the news that moves them, for any family with latent paths."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from deepvar_pyro.api.draws import Draws, labelled
from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.limits import MAX_HORIZON, MAX_ROWS, check_count
from deepvar_pyro.data.names import find_name
from deepvar_pyro.data.sample import Sample, merged_inputs
from deepvar_pyro.data.sums import (
    KnownSum,
    Mixed,
    SlowSeries,
    first_unpublished,
    prepare_mixed,
    published_rows,
    slow_labels,
)
from deepvar_pyro.data.table import as_table
from deepvar_pyro.data.transforms import undo_transforms
from deepvar_pyro.errors import DataError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from deepvar_pyro.analysis.news import Dynamics

NEWS_COLUMNS = ["time", "series", "change", "expected", "value", "impact"]


@dataclass(frozen=True, eq=False, repr=False)
class Nowcast(Draws):
    """The values of slower series that are not yet published, as they will be published.

    Attributes
    ----------
    draws : DataArray
        (chain, draw, cell), with the time and series of each cell as coordinates.
    published : mapping of str to Series
        Each slower series' values so far, at its own frequency and in the same units.
    """

    published: Mapping[str, pd.Series]

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The nowcast as a table.

        Parameters
        ----------
        level : float
            The probability of the central interval.

        Returns
        -------
        DataFrame
            Columns time, series, mean, median, lower and upper.
        """
        table = super().to_frame(level).drop(columns="cell")
        table.insert(0, "series", self.draws["series"].to_numpy())
        table.insert(0, "time", pd.Index(list(self.draws["time"].to_numpy())))
        return table

    def plot(self, *, history: int = 16, axes: Any = None) -> "Figure":
        """The latest published values, then the nowcast with its 50% and 90% intervals.

        Parameters
        ----------
        history : int
            How many published values to show.
        axes : matplotlib axes, optional
            One for each slower series.

        Returns
        -------
        Figure
        """
        from deepvar_pyro.plots.nowcast import plot_nowcast

        count = check_count("history", history, maximum=MAX_ROWS)
        recent = {name: values.iloc[-count:] for name, values in self.published.items()}
        return plot_nowcast(recent, {level: self.to_frame(level) for level in (0.9, 0.5)}, axes)


@dataclass(frozen=True, eq=False, repr=False)
class News:
    """How a later release of the data moved one nowcast.

    Attributes
    ----------
    series : str
        The slower series.
    time
        The first of its periods that the earlier release lacks.
    before, after : float
        The nowcast's mean on each release, in the units of `fit.data`. They differ by the sum of the impacts.
    """

    series: str
    time: Any
    before: float
    after: float
    _table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """One row for each figure that is new or revised.

        Returns
        -------
        DataFrame
            Columns time, series, change ("new", "revised" or "re-estimation"), expected (for a revision, the
            earlier figure), value and impact.
        """
        return self._table.copy()

    def plot(self, *, axes: Any = None) -> "Figure":
        """The largest impacts as bars.

        Parameters
        ----------
        axes : matplotlib axes, optional
            One, to draw on.

        Returns
        -------
        Figure
        """
        from deepvar_pyro.plots.nowcast import plot_news

        return plot_news(self._table, self.headline, axes)

    @property
    def headline(self) -> str:
        """The move in one sentence."""
        what = f"{self.series} in {label_text(self.time)}"
        return f"The nowcast of {what} moved from {self.before:.4g} to {self.after:.4g}"

    def __repr__(self) -> str:
        return f"{self.headline}\n{self._table.to_string(index=False, max_rows=40)}"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.headline)}</p>{self._table.to_html(index=False, max_rows=40)}"


@runtime_checkable
class Nowcasts(Protocol):
    """A fit of any family that can take slower series."""

    def nowcast(self, periods: int = 1, *, levels: bool = False, exog: object = None) -> Nowcast:
        """The first `periods` values of each slower series that are not yet published."""

    def news(self, later: object, *, series: str | None = None, exog: object = None) -> News:
        """How much each figure of a later release moves the nowcast."""


class Release(NamedTuple):
    """One release of the data, as figures: each observed cell is a sum of one term."""

    sample: Sample
    figures: Sequence[KnownSum]


def make_nowcast(
    sample: Sample,
    slow: Sequence[SlowSeries],
    draw_rows: Callable[[range], np.ndarray],
    chains: int,
    periods: int,
    levels: bool,
) -> Nowcast:
    """`draw_rows` gives joint draws (n, rows, m) of these rows of `sample.data`, which may pass its end."""
    _require_slow(slow)
    check_count("periods", periods, maximum=MAX_HORIZON // max(each.span for each in slow))
    targets = [first_unpublished(sample, each, periods) for each in slow]
    rows = range(min(own[0].rows.start for own in targets), max(own[-1].rows.stop for own in targets))
    paths = draw_rows(rows)
    table = sample.levels if levels else sample.data
    values = []
    times: list[Any] = []
    published = {}
    for each, own in zip(slow, targets, strict=True):
        path = paths[..., each.column]
        drawn = np.column_stack([path[:, np.r_[one.rows] - rows.start] @ one.weights for one in own])
        ends = published_rows(table, each)
        history = table.iloc[ends, [each.column]].set_axis(slow_labels(table.index, ends, each.span))
        if levels:
            drawn = _in_levels(drawn, history, sample.transforms)
        values.append(drawn)
        times += list(slow_labels(sample.data.index, np.array([one.last for one in own]), each.span))
        published[each.name] = history[each.name]
    draws = labelled(np.hstack(values), chains, cell=np.arange(len(times))).assign_coords(
        time=("cell", np.array(times, dtype=object)),
        series=("cell", np.repeat(np.array(list(published), dtype=object), periods)),
    )
    return Nowcast(draws, published)


def choose_slow(slow: Sequence[SlowSeries], series: str | None) -> SlowSeries:
    """The slower series of this name; by default the first."""
    _require_slow(slow)
    return slow[0 if series is None else find_name(series, [each.name for each in slow])]


def later_sample(earlier: Sample, data: object, mixed: Mixed) -> Sample:
    """The earlier sample's series with these new and revised rows, from the same first row."""
    table = as_table(data)
    if table.index.dtype == earlier.levels.index.dtype:
        table = table.loc[earlier.levels.index[0] :]
    table = (
        table.reindex(columns=table.columns.union(earlier.names))
        if set(table) < set(earlier.names)
        else table
    )
    levels = merged_inputs(replace(earlier, exog=earlier.exog.iloc[:, :0]), table, None)[0]
    return prepare_mixed(levels, earlier.transforms, None, mixed, most_series=levels.shape[1])


def make_news(
    earlier: Release,
    later: Release,
    slow: Sequence[SlowSeries],
    chosen: SlowSeries,
    dynamics_over: Callable[[int], "Dynamics"],
    before: Nowcast,
    refitted: Nowcast | None,
) -> News:
    """The releases start in the same row, and `dynamics_over` describes as many rows from there as asked.

    `refitted` is the nowcast of a fit to the later release, if there is one.
    """
    from deepvar_pyro.analysis.news import Figures, impacts
    from deepvar_pyro.models.sums import sum_matrix

    (target,) = first_unpublished(earlier.sample, chosen)
    shape = max(len(later.sample.data), target.rows.stop), len(earlier.sample.names)
    was = {_place(each): each.value for each in earlier.figures}
    now = {_place(each): each.value for each in later.figures}
    revised = np.array([now.get(place, value) for place, value in was.items()])
    found = impacts(
        dynamics_over(shape[0]),
        Figures(sum_matrix(earlier.figures, shape), np.array(list(was.values()))),
        revised,
        Figures(sum_matrix(later.figures, shape), np.array(list(now.values()))),
        sum_matrix([target], shape).toarray()[0],
    )
    spans = {each.column: each.span for each in slow}

    def label(figure: KnownSum) -> tuple[Any, str]:
        times = slow_labels(later.sample.data.index, np.array([figure.last]), spans.get(figure.series, 1))
        return times[0], later.sample.names[figure.series]

    rows = [
        (*label(figure), "revised", figure.value, value, impact)
        for figure, value, impact in zip(earlier.figures, revised, found.of_revisions, strict=True)
        if not np.isclose(value, figure.value, rtol=1e-12, atol=0)
    ] + [
        (*label(figure), "new", expected, figure.value, impact)
        for figure, expected, impact in zip(later.figures, found.expected, found.of_surprises, strict=True)
        if _place(figure) not in was
    ]
    time = label(target)[0]
    start = _mean_of(before, chosen.name, time)
    end = start + sum(row[-1] for row in rows)
    if _place(target) in now:  # published: what Monte Carlo error is left goes to that figure
        at = [row[:3] for row in rows].index((time, chosen.name, "new"))
        rows[at] = (*rows[at][:3], start, rows[at][4], rows[at][5] + now[_place(target)] - end)
        end = now[_place(target)]
    elif refitted is not None:
        again = _mean_of(refitted, chosen.name, time)
        rows.append((time, chosen.name, "re-estimation", end, again, again - end))
        end = again
    return News(chosen.name, time, start, end, pd.DataFrame(rows, columns=NEWS_COLUMNS))


def _require_slow(slow: Sequence[SlowSeries]) -> None:
    if not slow:
        raise ValueError(
            'This fit has no slower series. Fit with mixed={"gdp": "growth"} or the like; for the missing '
            "cells at a ragged edge, use imputed()."
        )


def _in_levels(drawn: np.ndarray, history: pd.DataFrame, transforms: Mapping[str, str]) -> np.ndarray:
    try:
        return undo_transforms(drawn[..., None], history, transforms)[..., 0]
    except DataError:
        raise DataError(
            f"{history.columns[0]!r} lacks a value just before its latest, so its nowcast cannot be turned "
            "back into levels. Use levels=False."
        ) from None


def _place(figure: KnownSum) -> tuple[int, int, int]:
    return figure.series, figure.rows.start, figure.last


def _mean_of(nowcast: Nowcast, series: str, time: Any) -> float:
    draws = nowcast.draws
    cells = list(zip(draws["series"].to_numpy(), draws["time"].to_numpy(), strict=True))
    if (series, time) not in cells:
        raise DataError(f"The later fit has gone past {label_text(time)}. Pass its data in place of the fit.")
    return float(draws.isel(cell=cells.index((series, time))).mean())
