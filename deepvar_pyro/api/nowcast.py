"""Nowcasts of slower series, and the news that moves them, for any family with latent paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.api.base import Fit, Model
from deepvar_pyro.api.draws import Draws, labelled
from deepvar_pyro.api.forecasting import POINT_ESTIMATE_PATHS, regressors_for
from deepvar_pyro.data.calendar import future_index, label_text
from deepvar_pyro.data.limits import MAX_HORIZON, MAX_ROWS, check_cells, check_count
from deepvar_pyro.data.names import find_name
from deepvar_pyro.data.sample import Sample, merged_inputs
from deepvar_pyro.data.sums import (
    KnownSum,
    SlowSeries,
    first_unpublished,
    prepare_mixed,
    published_rows,
    slow_labels,
)
from deepvar_pyro.data.table import as_table
from deepvar_pyro.data.transforms import undo_transforms
from deepvar_pyro.errors import DataError
from deepvar_pyro.inference.runtime import Stream, generator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
            earlier figure), value and impact. Auto takes a series' revisions together: where there are
            several, one row names the latest, as "revised, with earlier".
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


class Move(NamedTuple):
    """One row of `News`, placed by its cell in the data."""

    row: int
    column: int
    change: str
    expected: float
    value: float
    impact: float


class NowcastingFit(Fit):
    """A fit of a family that takes slower series. Its paths and `_completed` hold their latent paths."""

    def nowcast(self, periods: int = 1, *, levels: bool = False, exog: object = None) -> Nowcast:
        """The values of the slower series that are not yet published, starting with the first.

        Parameters
        ----------
        periods : int
            How many, in each slower series' own periods.
        levels : bool
            Undo the model's transforms.
        exog : table, optional
            The regressors' values after the sample, where the nowcast reaches there.

        Returns
        -------
        Nowcast

        Examples
        --------
        >>> data = dv.datasets.example()
        >>> data["gdp"] = data["gdp"].rolling(4).mean().where(data.index.quarter == 4)  # known only by year
        >>> fit = dv.VAR(mixed={"gdp": "mean"}).fit(data, dv.MAP(priors=True))
        >>> str(fit.nowcast().to_frame()["time"][0])
        '2009'
        """
        _require_slow(self._slow)
        check_count("periods", periods, maximum=MAX_HORIZON // max(each.span for each in self._slow))
        sample = self.state.sample
        targets = [first_unpublished(sample, each, periods) for each in self._slow]
        rows = range(min(own[0].rows.start for own in targets), max(own[-1].rows.stop for own in targets))
        paths = self._draw_rows(rows, exog)
        table = sample.levels if levels else sample.data
        values = []
        times: list[Any] = []
        published = {}
        for each, own in zip(self._slow, targets, strict=True):
            path = paths[..., each.column]
            drawn = np.column_stack([path[:, np.r_[one.rows] - rows.start] @ one.weights for one in own])
            ends = published_rows(table, each)
            history = table.iloc[ends, [each.column]].set_axis(slow_labels(table.index, ends, each.span))
            if levels:
                drawn = _in_levels(drawn, history, sample.transforms)
            values.append(drawn)
            times += list(slow_labels(sample.data.index, np.array([one.last for one in own]), each.span))
            published[each.name] = history[each.name]
        draws = labelled(np.hstack(values), self.state.chains, cell=np.arange(len(times))).assign_coords(
            time=("cell", np.array(times, dtype=object)),
            series=("cell", np.repeat(np.array(list(published), dtype=object), periods)),
        )
        return Nowcast(draws, published)

    def news(self, later: object, *, series: str | None = None, exog: object = None) -> News:
        """How much each new or revised figure moves the nowcast, at this fit's parameters.

        Parameters
        ----------
        later : table or Fit
            The later release, whole or only its new and revised rows and series. With a fit to it, a last
            row holds what re-estimating the parameters added.
        series : str, optional
            The slower series whose nowcast is explained; by default the first.
        exog : table, optional
            The regressors' values after this fit's sample, as far as the later release and the nowcast go.

        Returns
        -------
        News
        """
        _require_slow(self._slow)
        chosen = self._slow[0 if series is None else find_name(series, [each.name for each in self._slow])]
        sample = self.state.sample
        refitted = None
        if isinstance(later, NowcastingFit):
            if (
                later.model._mixed() != self.model._mixed()
                or later.state.sample.transforms != sample.transforms
            ):
                raise ValueError(
                    "The two fits differ in mixed or transform. Pass the later data in place of its fit."
                )
            refitted = later.nowcast(exog=exog)
            later = later.state.sample.levels
        release = _later_sample(sample, later, self.model)
        (target,) = first_unpublished(sample, chosen)
        moves = self._moves(release, target, exog)
        return _make_news(release, self._slow, target, moves, self.nowcast(exog=exog), refitted)

    def _draw_rows(self, rows: range, exog: object) -> np.ndarray:
        """Joint draws (n, rows, m) of these rows of the data, which may pass their end."""
        sample = self.state.sample
        count = self.state.count
        known = len(sample.data)
        pick = np.arange(count if count > 1 else POINT_ESTIMATE_PATHS) % count
        ahead = max(rows.stop - known, 1)
        check_cells("This nowcast", 8 * len(pick) * ahead * len(sample.names), "Ask for fewer periods.")
        regressors = np.zeros((ahead, sample.exog.shape[1]))
        if rows.stop > known:
            regressors = regressors_after(sample, exog, ahead)
        paths = self._ahead(regressors).paths(pick, generator(self.seed, Stream.FORECAST)).draws
        earlier = self._completed(slice(rows.start, known + ahead - paths.shape[1]))
        whole = np.hstack([earlier[pick % len(earlier)], paths])
        return whole[:, whole.shape[1] - (known + ahead - rows.start) :][:, : len(rows)]

    def _moves(self, later: Sample, target: KnownSum, exog: object) -> list[Move]:
        """What each new or revised figure does to the mean of `target`. `later` starts in the same row."""
        raise NotImplementedError


def regressors_after(sample: Sample, exog: object, periods: int) -> np.ndarray:
    """Their values over this many periods after the sample, from the user's table."""
    if not sample.exog.shape[1]:
        return np.empty((periods, 0))
    return regressors_for(sample, exog, future_index(sample.data.index, periods)).to_numpy(dtype=float)


def _later_sample(earlier: Sample, data: object, model: Model) -> Sample:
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
    return prepare_mixed(levels, earlier.transforms, None, model._mixed(), capacity=model.traits.capacity)


def _make_news(
    later: Sample,
    slow: Sequence[SlowSeries],
    target: KnownSum,
    moves: list[Move],
    before: Nowcast,
    refitted: Nowcast | None,
) -> News:
    """`refitted` is the nowcast of a fit to the later release, if there is one."""
    spans = {each.column: each.span for each in slow}

    def label(row: int, column: int) -> tuple[Any, str]:
        return slow_labels(later.data.index, np.array([row]), spans.get(column, 1))[0], later.names[column]

    time, name = label(target.last, target.series)
    start = _mean_of(before, name, time)
    end = start + sum(move.impact for move in moves)
    cells = [(move.row, move.column) for move in moves]
    if (target.last, target.series) in cells:  # published: what Monte Carlo error is left goes to that figure
        at = cells.index((target.last, target.series))
        moves[at] = moves[at]._replace(expected=start, impact=moves[at].impact + moves[at].value - end)
        end = moves[at].value
    elif refitted is not None:
        again = _mean_of(refitted, name, time)
        moves.append(Move(target.last, target.series, "re-estimation", end, again, again - end))
        end = again
    rows = [(*label(row, column), *rest) for row, column, *rest in moves]
    return News(name, time, start, end, pd.DataFrame(rows, columns=NEWS_COLUMNS))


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


def _mean_of(nowcast: Nowcast, series: str, time: Any) -> float:
    draws = nowcast.draws
    cells = list(zip(draws["series"].to_numpy(), draws["time"].to_numpy(), strict=True))
    if (series, time) not in cells:
        raise DataError(f"The later fit has gone past {label_text(time)}. Pass its data in place of the fit.")
    return float(draws.isel(cell=cells.index((series, time))).mean())
