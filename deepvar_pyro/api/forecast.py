"""A forecast: simulated future paths, with their dates and names."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtri

from deepvar_pyro.api.draws import Draws, flat, labelled
from deepvar_pyro.api.forecast_views import Simulated, Timeline, View
from deepvar_pyro.data.calendar import label_text, locate
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.data.names import listing
from deepvar_pyro.data.sample import require_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Normals = tuple[np.ndarray, np.ndarray]  # mean and sd (paths, time, series); one normal for a point estimate


class Origin(NamedTuple):
    """What a forecast was made from, and so what any other view of it needs."""

    timeline: Timeline
    simulated: Simulated
    view: View
    names: list[str]
    chains: int
    note: str
    plausibility: float | None
    has_mean: bool  # whether these figures are known to have one, so that their paths need no checking


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Draws):
    """Simulated futures, as `Fit.forecast` returns them.

    Attributes
    ----------
    draws : xarray.DataArray
        The paths, with dimensions (chain, draw, time, series).
    history : pandas.DataFrame
        The past, in the same units.
    note : str
        What the forecast assumes and what its intervals leave out, if anything.
    plausibility : float or None
        For a scenario, the model's chance of shocks at least as large as the conditions need: near 1 for the
        expected path, and under 0.05 for a stretch. None without conditions.

    Examples
    --------
    >>> forecast = dv.VAR().fit(dv.datasets.example(), "ols").forecast(9)
    >>> growth = forecast.aggregate("annual").change(percent=True).to_frame()
    >>> growth["time"].astype(str).unique().tolist()
    ['2009', '2010', '2011']
    """

    history: pd.DataFrame
    note: str = ""
    _normals: Normals | None = None  # the normal behind each path
    _trend: pd.DataFrame | None = None  # the trend over history and horizon, for charts
    _origin: Origin | None = None

    @property
    def plausibility(self) -> float | None:
        """The chance of shocks at least as large as the conditions need; None without conditions."""
        return None if self._origin is None else self._origin.plausibility

    def change(self, periods: int = 1, *, percent: bool = False) -> "Forecast":
        """The change on an earlier period, path by path, using the history where it must.

        Parameters
        ----------
        periods : int
            How far back to compare, in this forecast's periods: 4 gives quarters on a year before.
        percent : bool
            Give the change in percent of the earlier figure, rather than in its units.

        Returns
        -------
        Forecast
            Over the same periods.
        """
        origin = self._require_origin()
        for name in origin.names if percent else ():
            origin.timeline.require_own_units(name)
        view = origin.view.change(periods, percent)
        return forecast_from(origin._replace(view=view, has_mean=origin.has_mean and not percent))

    def aggregate(self, frequency: str = "annual", *, how: str = "mean") -> "Forecast":
        """Figures for longer calendar periods, path by path. The first may be partly history.

        Parameters
        ----------
        frequency : str
            "annual", "quarterly", "monthly", "weekly" or "daily".
        how : str
            The "mean", "sum" or "last" of the periods within each.

        Returns
        -------
        Forecast
            Of whole periods only: one that the horizon cuts short is left out.
        """
        origin = self._require_origin()
        return forecast_from(origin._replace(view=origin.view.aggregate(frequency, how)))

    def probability(
        self, series: str, *, above: float = -np.inf, below: float = np.inf, at: object = None
    ) -> pd.Series | float:
        """The share of paths on which a series lies between two bounds.

        Parameters
        ----------
        series : str
            The series' name.
        above, below : float
            The bounds, in this forecast's units. Give either or both.
        at : str or date, optional
            One period. For a whole year's figure, use `aggregate` first.

        Returns
        -------
        float or pandas.Series
            The probability at that period, or without `at` at each.
        """
        require_columns(self.history, [series], "series")
        if above == -np.inf and below == np.inf:
            raise ValueError("Give the event's bounds: above=, below= or both.")
        values = flat(self.draws.sel(series=series))
        shares = pd.Series(((values > above) & (values < below)).mean(axis=0), self._times, name=series)
        return shares if at is None else float(shares.iloc[locate(self._times, at)])

    def log_density(self, outcomes: np.ndarray | pd.DataFrame) -> pd.DataFrame:
        """The log predictive density of what then happened, cell by cell.

        Parameters
        ----------
        outcomes : pandas.DataFrame or array
            A row for each period and a column for each series, in this forecast's units.

        Returns
        -------
        pandas.DataFrame
            NaN where the outcome is missing.
        """
        names = list(self.history.columns)
        if isinstance(outcomes, pd.DataFrame):
            outcomes = outcomes.reindex(index=self._times, columns=names).to_numpy(dtype=float)
        mean, sd = self._normals or self._kernel_normals()
        with np.errstate(divide="ignore", invalid="ignore"):  # a fixed cell has no density
            each = -0.5 * ((outcomes - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
        return pd.DataFrame(logsumexp(each, axis=0) - np.log(len(each)), self._times, names)

    def plot(
        self, *, history: int | None = None, compare: Mapping[str, "Forecast"] | None = None, axes: Any = None
    ) -> "Figure":
        """A fan chart, with a panel for each series.

        Parameters
        ----------
        history : int, optional
            How many past periods to show; by default 60, or five times the horizon.
        compare : mapping of str to Forecast, optional
            Scenarios to draw over this forecast, by name.
        axes : matplotlib axes, optional
            One for each series, to draw in.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from deepvar_pyro.plots.fan import LEVELS, plot_fan

        for name, other in (compare or {}).items():
            if other._view_label != self._view_label:
                raise ValueError(
                    f"{name!r} shows other figures than this forecast. Change or aggregate both."
                )
        return plot_fan(
            self.history,
            {level: self.to_frame(level) for level in LEVELS},
            trend=self._trend,
            scenarios={name: other.to_frame(max(LEVELS)) for name, other in (compare or {}).items()},
            periods=history,
            units=self._view_label,
            axes=axes,
        )

    @property
    def _times(self) -> pd.Index:
        return self.draws.get_index("time")

    @property
    def _view_label(self) -> str:
        return "" if self._origin is None else self._origin.view.label

    def _require_origin(self) -> Origin:
        if self._origin is None:
            raise ValueError("Only a forecast made by fit.forecast() can be changed or aggregated.")
        return self._origin

    def _statistics(self, level: float) -> tuple[np.ndarray, ...]:
        if self._normals is None:
            with np.errstate(over="ignore", invalid="ignore"):
                mean, *quantiles = super()._statistics(level)
            if self._origin is None or not self._origin.has_mean:
                mean = np.where(_lacks_mean(flat(self.draws), self.history), np.nan, mean)
            return mean, *quantiles
        mean, sd = self._normals
        if len(mean) > 1:
            return mean.mean(axis=0), *super()._statistics(level)[1:]
        half_width = ndtri((1 + level) / 2) * sd[0]
        return mean[0], mean[0], mean[0] - half_width, mean[0] + half_width

    def _kernel_normals(self) -> Normals:
        """Kernels drawn in to keep the variance; wider in the tails, where narrow ones score absurdly."""
        values = flat(self.draws)
        lower, centre, upper = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        width = np.maximum((upper - lower) / 1.349, np.abs(values - centre) / 2.5)
        return centre + np.sqrt(0.75) * (values - centre), 0.5 * width

    def _title(self) -> str:
        span = f"{label_text(self._times[0])} to {label_text(self._times[-1])}"
        return f"Forecast for {span}, with 95% intervals. {self.note}".strip()


def forecast_from(
    origin: Origin, normals: Normals | None = None, trend: pd.DataFrame | None = None
) -> Forecast:
    """The forecast that shows the origin's view of its paths."""
    timeline, simulated, view, names = origin[:4]
    future = slice(view.known, len(view.index))
    sources = view.sources(future)
    check_cells("This view", (sources.stop - sources.start) * len(simulated.pick), "look less far back")
    with np.errstate(over="ignore"):
        columns = [view.compute(timeline.read(name, simulated, sources), future)[..., 0].T for name in names]
    values = np.stack(columns, axis=-1)
    history = timeline.history[names]
    if view.steps:
        past = slice(0, view.known)
        figures = view.compute(history.to_numpy(dtype=float)[view.sources(past)], past)
        history = pd.DataFrame(np.where(np.isfinite(figures), figures, np.nan), view.index[past], names)
    notes = [f"Shown as: {view.label}." if view.label else "", origin.note]
    if (
        normals is None
        and not origin.has_mean
        and (lacking := _lacks_mean(values, history).any(axis=0)).any()
    ):
        notes.append(
            f"Where a few extreme paths would decide the mean of {listing(history.columns[lacking])}, "
            "it is left blank: use the median."
        )
    draws = labelled(values, origin.chains, time=view.times.rename("time"), series=names)
    return Forecast(draws, history, " ".join(filter(None, notes)), normals, trend, origin)


def _lacks_mean(values: np.ndarray, history: pd.DataFrame) -> np.ndarray:
    """(time, series): from the first period in which the paths' sd exceeds their central 90% range.

    The exponential of a Student-t has no mean, nor has a ratio whose base may be near zero, and the average
    of such paths jumps from seed to seed. A normal's sd is 0.3 of that range.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        lower, upper = np.quantile(values, [0.05, 0.95], axis=0)
        sd = values.std(axis=0)
        width = upper - lower
    usual = history.abs().median().to_numpy()  # NaN for a latent series, which has no history
    held = width <= 1e-6 * np.where(np.isnan(usual), np.abs(upper), usual)  # by a condition or a bound
    return np.logical_or.accumulate(~np.isfinite(sd) | ((sd > width) & ~held), axis=0)
