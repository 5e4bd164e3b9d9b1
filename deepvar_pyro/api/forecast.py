"""A forecast: simulated future paths, with their dates and names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtri

from deepvar_pyro.api.assumptions import Assumptions
from deepvar_pyro.api.draws import Draws, flat, labelled
from deepvar_pyro.api.events import has_run, window_rows
from deepvar_pyro.api.forecast_basis import ForecastBasis
from deepvar_pyro.api.path_summaries import lacks_mean, path_doubts, path_quantiles
from deepvar_pyro.api.saved_forecast import Normals, read_forecast, write_forecast
from deepvar_pyro.api.view_text import named_texts, parse_views
from deepvar_pyro.api.views import frequency_groups, measure, period_name, rows_like, shared_periods
from deepvar_pyro.data.calendar import label_text, locate
from deepvar_pyro.data.limits import check_count

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from deepvar_pyro.plots.fan import Fan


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
    >>> growth = forecast.view(growth="gdp:annual:change", real="(rate - inflation):annual").to_frame()
    >>> growth["time"].astype(str).unique().tolist()
    ['2009', '2010', '2011']
    """

    history: pd.DataFrame
    note: str = ""
    _normals: Normals | None = None  # the normal behind each path
    _trend: pd.DataFrame | None = None  # the trend over history and horizon, for charts
    _basis: ForecastBasis | None = None

    @property
    def plausibility(self) -> float | None:
        """The chance of shocks at least as large as the conditions need; None without conditions."""
        return None if self._basis is None else self._basis.plausibility

    @property
    def assumptions(self) -> Assumptions | None:
        """What a scenario assumes; None for a forecast without conditions or regressors."""
        return None if self._basis is None else self._basis.assumptions

    @property
    def units(self) -> dict[str, str]:
        """What each series' figures are, in words; empty for a series as the data give it."""
        if self._basis is None:
            return dict.fromkeys(self.history.columns, "")
        return self._basis.units

    def view(self, *views: str | Mapping[str, str], **named: str) -> "Forecast":
        """The figures as they are published, each series in its own way, path by path.

        A view is a series followed by any of the words `:change`, `:growth` (in percent) and `:annualised`,
        each with any number of periods as in `:growth4`, and `:annual`, `:quarterly` and so on, each with
        `-sum` or `-last` if not the mean. Views combine by `+ - * /`, with brackets and numbers.

        Parameters
        ----------
        *views : str or mapping of str to str
            Views that go by their own text, or views by name.
        **named : str
            Views by name, such as `real="rate - cpi:growth4"`. A later one may use an earlier one's name.

        Returns
        -------
        Forecast
            With a series for each view; all must have one frequency. A view starts from the data's own
            units whatever `levels` was, and from a slower series' published figures.

        Examples
        --------
        >>> forecast = dv.VAR().fit(dv.datasets.example(), "ols").forecast(4)
        >>> forecast.view(real="rate - inflation", rise="rate:change4").units
        {'real': 'rate - inflation', 'rise': 'rate, change on a year before'}
        """
        texts = named_texts([*views, named])
        if not texts:
            raise ValueError('Give at least one view, as in view(growth="gdp:growth4").')
        basis = self._require_basis()
        return forecast_from(basis.showing(parse_views(texts, basis.scope)))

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
        basis = self._require_basis()
        views = {name: view.change(periods, percent) for name, view in basis.views.items()}
        return forecast_from(basis._replace(views=views, has_mean=basis.has_mean and not percent))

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
        basis = self._require_basis()
        views = {name: view.aggregate(frequency, how) for name, view in basis.views.items()}
        return forecast_from(basis._replace(views=views))

    def probability(
        self,
        series: str,
        *,
        above: float = -np.inf,
        below: float = np.inf,
        at: object = None,
        in_a_row: int | None = None,
    ) -> pd.Series | float:
        """The share of paths on which a series lies between two bounds, or on which an event happens.

        Parameters
        ----------
        series : str
            The name of one of this forecast's series, or a view such as "cpi:growth4". Without bounds, a
            whole event, such as "cpi:growth4 > 3 in 2026Q4" or "gdp:growth < 0 for 2 within 4".
        above, below : float
            The bounds, in the units of that series or view. Give either or both.
        at : str or date, optional
            One period; with `in_a_row`, also a longer period or a span such as "2026Q1..2026Q4".
        in_a_row : int, optional
            Ask instead whether it is so in this many consecutive periods, anywhere within `at` or else the
            horizon. 1 means at least once.

        Returns
        -------
        float or pandas.Series
            One probability; or without `at`, `in_a_row` or an event, one for each period.

        Examples
        --------
        >>> forecast = dv.VAR().fit(dv.datasets.example(), "ols").forecast(8)
        >>> recession = forecast.probability("gdp:change < 0 for 2 in 2010")
        >>> recession == forecast.probability("gdp:change", below=0, at="2010", in_a_row=2)
        True
        """
        if above == -np.inf and below == np.inf:
            if at is not None or in_a_row is not None or not {"<", ">"} & set(series):
                raise ValueError(
                    f"Give the event's bounds: above=, below= or both, or as in '{series} > 3 within 4'."
                )
            return float(self._require_basis().probabilities([series])["probability"].item())
        if above >= below:
            raise ValueError(f"No figure is above {above:g} and below {below:g}. Swap them.")
        if self._basis is None:
            times, values = self._times, flat(self.draws.sel(series=series)).T
        else:
            view = self._basis.subject(series)
            view.require_future()
            rows = view.future if at is None or in_a_row is None else window_rows(view, at)
            times, values = (
                view.index[rows].rename("time"),
                measure([(view, rows)], self._basis.simulated)[0][..., 0],
            )
        met = (values > above) & (values < below)
        if in_a_row is not None:
            return float(has_run(met, check_count("in_a_row", in_a_row, maximum=len(times))).mean())
        shares = pd.Series(met.mean(axis=1), times, name=series)
        return shares if at is None else float(shares.iloc[locate(times, at)])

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
            How many past periods to show; by default 60 (15 if they are years), or five times the horizon.
        compare : mapping of str to Forecast, optional
            Scenarios to draw over this forecast, by name.
        axes : matplotlib axes, optional
            One for each series, to draw in.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from deepvar_pyro.plots.fan import plot_fans

        return plot_fans(self._fans(compare), history, axes)

    def to_excel(self, path: str | Path, *, level: float = 0.95, events: Sequence[str] = ()) -> None:
        """Write a workbook: the figures by period and by year, their bands, and the assumptions.

        Parameters
        ----------
        path : str or Path
            The .xlsx file to write, whole or not at all.
        level : float
            The probability of an interval to give beside those of 50% and 80%.
        events : list of str, optional
            Events to give the probability of, as `probability` takes them.
        """
        write_views(self._require_basis(), Path(path), level, events)

    def save(self, path: str | Path) -> None:
        """Write the paths, views and assumptions as one netCDF file. `dv.load_forecast` opens it.

        Parameters
        ----------
        path : str or Path
            The file, usually ending in .nc. It is written whole or not at all.
        """
        write_forecast(self._require_basis(), self._normals, self._trend, Path(path))

    @property
    def _times(self) -> pd.Index:
        return self.draws.get_index("time")

    def _fans(self, compare: Mapping[str, "Forecast"] | None = None) -> list["Fan"]:
        """What the chart shows of each series."""
        from deepvar_pyro.plots.fan import LEVELS, Fan

        units = self.units
        for name, other in (compare or {}).items():
            shared = [own == units[series] for series, own in other.units.items() if series in units]
            if not shared or not all(shared):
                raise ValueError(
                    f"{name!r} shows other figures than this forecast. Give both the same view and levels=."
                )
        bands = {level: self.to_frame(level) for level in LEVELS}
        scenarios = {name: other.to_frame(max(LEVELS)) for name, other in (compare or {}).items()}

        def rows_of(series: str, tables: Mapping[Any, pd.DataFrame]) -> dict[Any, pd.DataFrame]:
            return {key: table[table["series"] == series] for key, table in tables.items()}

        return [
            Fan(self.history[name], units[name], rows_of(name, bands), self._trend, rows_of(name, scenarios))
            for name in self.history.columns
        ]

    def _require_basis(self) -> ForecastBasis:
        if self._basis is None:
            raise ValueError("Only a forecast made by fit.forecast() has other views.")
        return self._basis

    def _statistics(self, level: float) -> tuple[np.ndarray, ...]:
        if self._normals is not None and len(self._normals[0]) == 1:
            mean, sd = (each[0] for each in self._normals)
            half_width = ndtri((1 + level) / 2) * sd
            return mean, mean, mean - half_width, mean + half_width
        values = flat(self.draws)
        quantiles = path_quantiles(values, [0.5, (1 - level) / 2, (1 + level) / 2])
        if self._normals is not None:
            return self._normals[0].mean(axis=0), *quantiles
        with np.errstate(over="ignore", invalid="ignore"):
            mean = values.mean(axis=0)
        if self._basis is None or not self._basis.has_mean:
            mean = np.where(lacks_mean(values, self.history), np.nan, mean)
        return mean, *quantiles

    def _kernel_normals(self) -> Normals:
        """Kernels drawn in to keep the variance; wider in the tails, where narrow ones score absurdly."""
        values = flat(self.draws)
        lower, centre, upper = path_quantiles(values, [0.25, 0.5, 0.75])
        values = np.where(np.isfinite(values), values, centre)  # as after a division by zero
        width = np.maximum((upper - lower) / 1.349, np.abs(values - centre) / 2.5)
        return centre + np.sqrt(0.75) * (values - centre), 0.5 * width

    def _title(self) -> str:
        span = f"{label_text(self._times[0])} to {label_text(self._times[-1])}"
        return f"Forecast for {span}, with 95% intervals. {self.note}".strip()


def load_forecast(path: str | Path) -> Forecast:
    """Open a saved forecast or scenario. It needs no fit, and takes new views as the original did.

    Parameters
    ----------
    path : str or Path
        A file that `Forecast.save` wrote.

    Returns
    -------
    Forecast
        With its `assumptions`, which another fit's `forecast` takes as `given`.
    """
    return forecast_from(*read_forecast(path))


def forecast_from(
    basis: ForecastBasis, normals: Normals | None = None, trend: pd.DataFrame | None = None
) -> Forecast:
    """The forecast that shows the basis' views of its paths."""
    views = basis.views
    for view in views.values():
        view.require_future()
    index, known = shared_periods(list(views.values()))
    future = slice(known, len(index))
    columns = [
        measure([(view, rows_like(view, index, future))], basis.simulated)[0] for view in views.values()
    ]
    values = np.stack([column[..., 0].T for column in columns], axis=-1)
    longest = max((view.index for view in views.values()), key=len)
    past = longest[: len(longest) - len(index) + known]
    history = pd.DataFrame({name: view.history() for name, view in views.items()}, past)
    notes = [basis.units_note, basis.note]
    if normals is None and not basis.has_mean:
        notes += path_doubts(values, history)
    draws = labelled(values, basis.chains, time=index[future].rename("time"), series=list(views))
    return Forecast(draws, history, " ".join(filter(None, notes)), normals, trend, basis)


def by_frequency(basis: ForecastBasis) -> list[Forecast]:
    """The basis' views as forecasts, one for each frequency among them."""
    return [forecast_from(basis._replace(views=group)) for group in frequency_groups(basis.views)]


def write_views(
    basis: ForecastBasis,
    path: Path,
    level: float,
    events: Sequence[str],
    facts: Sequence[tuple[str, str]] = (),
) -> None:
    """The workbook of the basis' views. `facts` are further labelled lines for its assumptions."""
    from deepvar_pyro.api.workbook import write_workbook

    within_years = {name: view for name, view in basis.views.items() if period_name(view.index) != "year"}
    write_workbook(
        path,
        by_period=by_frequency(basis._replace(views=within_years or basis.views)),
        by_year=by_frequency(basis.by_year()),
        level=level,
        events=basis.probabilities(events),
        facts=[*facts, *basis.facts],
        conditions=None if basis.assumptions is None else basis.assumptions.to_frame(),
    )
