"""Nowcasts of slower series, and the news that moves them, for any family with latent paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.api.base import Fit
from deepvar_pyro.api.draws import Draws, labelled
from deepvar_pyro.api.forecast_basis import ForecastBasis
from deepvar_pyro.api.forecasting import pick_draws, regressors_for
from deepvar_pyro.api.news import News, Revisions
from deepvar_pyro.api.revisions import later_levels
from deepvar_pyro.api.timeline import Simulated
from deepvar_pyro.api.view_text import named_texts, parse_views
from deepvar_pyro.api.views import View, measure
from deepvar_pyro.data.calendar import future_index, label_text
from deepvar_pyro.data.limits import MAX_HORIZON, MAX_ROWS, check_cells, check_count
from deepvar_pyro.data.names import find_name
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.data.sums import KnownSum, SlowSeries, first_unpublished, slow_labels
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
    _basis: ForecastBasis
    _periods: int

    @property
    def units(self) -> dict[str, str]:
        """What each series' figures are, in words; empty for a series as the data give it."""
        return self._basis.units

    def view(self, *views: str | Mapping[str, str], **named: str) -> "Nowcast":
        """The figures as they are published, such as `growth="gdp:annualised"`.

        Parameters
        ----------
        *views, **named : str
            As for `Forecast.view`.

        Returns
        -------
        Nowcast
        """
        texts = named_texts([*views, named])
        if not texts:
            raise ValueError('Give at least one view, as in view(growth="gdp:annualised").')
        return nowcast_from(self._basis.showing(parse_views(texts, self._basis.scope)), self._periods)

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
        return plot_nowcast(recent, {level: self.to_frame(level) for level in (0.9, 0.5)}, self.units, axes)


def nowcast_from(basis: ForecastBasis, periods: int) -> Nowcast:
    """The first periods of each of the basis' views."""
    wanted = []
    for view in basis.views.values():
        view.require_future()
        wanted.append((view, slice(view.known, view.known + min(periods, len(view.times)))))
    values = np.concatenate(measure(wanted, basis.simulated))[..., 0].T
    cells = [(time, name) for name, view in basis.views.items() for time in view.times[:periods]]
    times, names = (("cell", np.array(each, dtype=object)) for each in zip(*cells, strict=True))
    draws = labelled(values, basis.chains, cell=np.arange(len(cells))).assign_coords(time=times, series=names)
    return Nowcast(
        draws, {name: view.history().rename(name) for name, view in basis.views.items()}, basis, periods
    )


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
        if not self._slow:
            raise ValueError(
                'This fit has no slower series. Fit with mixed={"gdp": "growth"} or the like; for the '
                "missing cells at a ragged edge, use imputed()."
            )
        check_count("periods", periods, maximum=MAX_HORIZON // max(each.span for each in self._slow))
        sample = self.state.sample
        stop = max(first_unpublished(sample, each, periods)[-1].rows.stop for each in self._slow)
        ahead = max(stop - len(sample.data), 0)
        pick = pick_draws(self.state.count, None)
        check_cells("This nowcast", 8 * len(pick) * ahead * len(sample.names), "Ask for fewer periods.")
        # A process needs a period after the sample, even where the nowcast lies within it.
        regressors = regressors_after(sample, exog, ahead) if ahead else np.zeros((1, sample.exog.shape[1]))
        paths = self._ahead(regressors).paths(pick, generator(self.seed, Stream.FORECAST)).draws
        simulated = Simulated(pick, paths[:, None], paths.shape[1] - len(regressors))
        timeline = self._timeline(future_index(sample.data.index, ahead), levels=levels)
        views = {each.name: timeline.published(each) for each in self._slow}
        return nowcast_from(
            ForecastBasis(timeline, simulated, views, self.state.chains, "", None, False), periods
        )

    def _news(
        self, later: object, series: str | None, exog: object, horizon: int | None, views: Mapping[str, str]
    ) -> News | Revisions:
        """Of a nowcast, unless a horizon is given."""
        if not self._slow or horizon is not None:
            return super()._news(later, series, exog, horizon, views)
        sample = self.state.sample
        before = self.nowcast(exog=exog)
        shown = before.view(views) if views else None
        chosen = self._slow[find_name(_subject(shown, series) or self._slow[0].name, list(before.published))]
        refitted = None
        if isinstance(later, Fit):
            if not (
                isinstance(later, NowcastingFit)
                and later.model._mixed() == self.model._mixed()
                and later.state.sample.transforms == sample.transforms
            ):
                raise ValueError(
                    "The two fits differ in mixed or transform. Pass the later data in place of its fit."
                )
            refitted = later.nowcast(exog=exog)
            later = later.state.sample.levels
        release = self._sample_of(later_levels(sample, later), None)
        (target,) = first_unpublished(sample, chosen)
        news = _make_news(release, self._slow, target, self._moves(release, target, exog), before, refitted)
        return news if shown is None else _in_view(news, shown, sample, release)

    def _moves(self, later: Sample, target: KnownSum, exog: object) -> list[Move]:
        """What each new or revised figure does to the mean of `target`. `later` starts in the same row."""
        raise NotImplementedError


def regressors_after(sample: Sample, exog: object, periods: int) -> np.ndarray:
    """Their values over this many periods after the sample, from the user's table."""
    if not sample.exog.shape[1]:
        return np.empty((periods, 0))
    return regressors_for(sample, exog, future_index(sample.data.index, periods)).to_numpy(dtype=float)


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


def _subject(shown: Nowcast | None, series: str | None) -> str | None:
    """The slower series whose news is wanted, by its name or by a view of it."""
    if shown is None:
        return series
    view, *others = shown._basis.views.values()
    first = view.series[0]
    if (
        others
        or any(each is not first for each in view.series)
        or first.span == 1
        or view.times[0] != first.times[0]
    ):
        raise ValueError(
            'The news of a nowcast takes one view of a slower series, such as "gdp:annualised". '
            "For any others, give a horizon."
        )
    return first.name


def _in_view(news: News, shown: Nowcast, earlier: Sample, later: Sample) -> News:
    """The same in the view's units. The impacts are scaled by its slope, so that they still add up."""
    ((name, view),) = shown._basis.views.items()
    start = _view_given(view, earlier, news.before)
    rebased = _view_given(view, later, news.before)
    end = _view_given(view, later, news.after)
    slope = (end - rebased) / (news.after - news.before or 1.0)
    table = news._table.assign(impact=slope * news._table["impact"])
    # A level, or growth over a year, also moves directly with revisions to the series' own past.
    if not np.isclose(rebased, start, rtol=1e-10, atol=1e-10 * abs(end - start)):
        latest = view.index[view.known - 1]
        table.loc[len(table)] = [latest, news.series, "revised, directly", np.nan, np.nan, rebased - start]
    return replace(news, series=name, before=start, after=end, _table=table, _units=shown.units[name])


def _view_given(view: View, sample: Sample, modelled: float) -> float:
    """The view's next figure, from this release's past of its one series and the next as modelled."""
    series = view.series[0]
    column = sample.levels[[series.name]]
    labels = slow_labels(column.index, np.arange(len(column)), series.span)
    past = column.set_axis(labels).dropna().reindex(series.index[: series.known])
    values = np.append(past, undo_transforms(np.array([[modelled]]), past, sample.transforms))
    return float(view.compute(lambda _, rows: values[rows], slice(view.known, view.known + 1))[0])


def _mean_of(nowcast: Nowcast, series: str, time: Any) -> float:
    draws = nowcast.draws
    cells = list(zip(draws["series"].to_numpy(), draws["time"].to_numpy(), strict=True))
    if (series, time) not in cells:
        raise DataError(f"The later fit has gone past {label_text(time)}. Pass its data in place of the fit.")
    return float(draws.isel(cell=cells.index((series, time))).mean())
