"""The contract between a model family and everything else: a `Model` makes a `Fit`.

A family overrides the few methods marked as hooks. docs/architecture.md has the recipe.
"""

import secrets
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from html import escape
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NoReturn, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.analysis.impact import Identification, Impact, ReducedForm, identify, restricted_horizon
from deepvar_pyro.analysis.process import Process
from deepvar_pyro.analysis.residuals import autocorrelations
from deepvar_pyro.api.abilities import BY_CALL, kind_of, refusal, require
from deepvar_pyro.api.arviz_bridge import as_inference_data, of_series, period_groups
from deepvar_pyro.api.checking import ResidualTest, normality_test, whiteness_test
from deepvar_pyro.api.draws import Names, flat, labelled, positions_of, summarise
from deepvar_pyro.api.forecast import Forecast
from deepvar_pyro.api.forecasting import Forecaster, make_forecast, one_step_table
from deepvar_pyro.api.given_draws import FEWEST_TO_JUDGE, checked_sites
from deepvar_pyro.api.latent import Volatility
from deepvar_pyro.api.multipliers import multiplier_labels, response_steps, simulated_multipliers
from deepvar_pyro.api.news import News, Revisions
from deepvar_pyro.api.progress import progress_display
from deepvar_pyro.api.pyro_program import PyroProgram
from deepvar_pyro.api.results import Responses
from deepvar_pyro.api.revisions import Round, at_own_frequencies, revisions
from deepvar_pyro.api.span import Span
from deepvar_pyro.api.specs import as_plain
from deepvar_pyro.api.state import Saved, State, write_saved
from deepvar_pyro.api.terms import Terms
from deepvar_pyro.api.timeline import Timeline
from deepvar_pyro.api.view_text import named_texts
from deepvar_pyro.api.views import quoted_name
from deepvar_pyro.data.calendar import label_text, seasonal_period
from deepvar_pyro.data.checks import USUAL_CAPACITY, Capacity
from deepvar_pyro.data.limits import MAX_HORIZON, MAX_LAGS, check_cells, check_count
from deepvar_pyro.data.sample import Sample, merged_inputs
from deepvar_pyro.data.sums import Mixed, SlowSeries, prepare_mixed, slow_series
from deepvar_pyro.errors import DataError, FitWarning
from deepvar_pyro.inference.methods import METHODS, Given, Method
from deepvar_pyro.inference.runtime import Progress, Stream, generator
from deepvar_pyro.options import check_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure


LAG_RULES = ("auto", "aic", "bic", "hq", "fpe")
REPLICATIONS = 1000  # of a bootstrap
WITH_CHAINS = ("nuts", "smc")
NO_REFIT = "This fit holds draws of your own, so it cannot be refitted. Draw again on the new data."

FitType = TypeVar("FitType", bound="Fit", covariant=True)


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What the rest of the package may know about a family."""

    methods: tuple[str, ...]  # the first is the default
    description: str = ""  # for the report, in words that need no statistics
    fewest_lags: int = 0
    free_lags: int | None = None  # the lags' worth of coefficients that it estimates, if not its order
    light_tails: bool = False  # whether its paths are sure to have a mean, however skewed they look
    capacity: Capacity = USUAL_CAPACITY


@dataclass(frozen=True)
class Model(ABC, Generic[FitType]):
    """An immutable specification.

    Parameters
    ----------
    lags : int or str
        The order, or "auto", "aic", "bic", "hq" or "fpe" to choose it from the data.
    max_lags : int, optional
        The highest order to choose from.
    transform : str or mapping, optional
        Applied before fitting: one for all series, such as "log", one for each series, or "fred".
    """

    lags: int | str = 2
    _: KW_ONLY
    max_lags: int | None = None
    transform: Any = None

    traits: ClassVar[Traits]

    def __post_init__(self) -> None:
        if isinstance(self.lags, str):
            check_choice("lags, if not a whole number,", self.lags, LAG_RULES)
        else:
            check_count("lags", self.lags, minimum=self.traits.fewest_lags, maximum=MAX_LAGS)
        if self.max_lags is not None:
            check_count("max_lags", self.max_lags, maximum=MAX_LAGS)
        if isinstance(self.transform, Mapping | list):
            # Pairs, so that the specification stays hashable and cannot change under a fit.
            object.__setattr__(self, "transform", tuple(dict(self.transform).items()))

    def fit(
        self,
        data: object,
        method: str | Method | None = None,
        *,
        seed: int | None = 0,
        exog: object = None,
        progress: bool | None = None,
    ) -> FitType:
        """Fit the model.

        Parameters
        ----------
        data : DataFrame, Series, array or DataArray
            A row for each period and a column for each series. It is left unchanged.
        method : str or settings, optional
            A name such as "map", or settings such as `NUTS(draws=500)`. Each model has a default.
        seed : int or None
            Reproduces the fit exactly. None takes a fresh one, kept as `fit.seed`.
        exog : table or names, optional
            Regressors, as a table or as the names of columns of `data`.
        progress : bool, optional
            Show bars on standard error; by default, only when that is a terminal.

        Returns
        -------
        Fit
        """
        transform = dict(self.transform) if isinstance(self.transform, tuple) else self.transform
        sample = prepare_mixed(data, transform, exog, self._mixed(), capacity=self.traits.capacity)
        return self._fit(sample, choose_method(self, method), seed, progress)

    def _fit(
        self,
        sample: Sample,
        method: Method,
        seed: int | None,
        progress: bool | None,
        previous: State | None = None,
    ) -> FitType:
        if isinstance(method, Given):
            raise DataError(NO_REFIT)
        seed = (
            secrets.randbits(31) if seed is None else check_count("seed", seed, minimum=0, maximum=2**63 - 1)
        )
        sample = self._usable(sample, method)
        model = self
        if isinstance(self.lags, str):
            from deepvar_pyro.api.pretests import choose_lags

            chosen = choose_lags(*self._lag_search(sample, method), self.lags, self.max_lags)
            model = replace(self, lags=max(chosen, self.traits.fewest_lags))
        with progress_display(progress) as report:
            fit = model._estimate(sample, method, seed, report, previous)
        for doubt in fit.warnings:
            warnings.warn(doubt, FitWarning, stacklevel=3)
        return fit

    def _usable(self, sample: Sample, method: Method) -> Sample:
        """The sample, less incomplete first and last rows if the method takes no gaps."""
        return (
            sample
            if self._takes_gaps(method)
            else sample.complete(f"{type(self).__name__} with {method.name!r}")
        )

    def _mixed(self) -> Mixed:
        """The series that are slower than the rows: the option `mixed`, if the family has it."""
        return getattr(self, "mixed", ())

    # Hooks: a family writes the first two, and may write the others.

    @abstractmethod
    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: State | None
    ) -> FitType:
        """Fit, with `lags` a whole number. `previous` is the state of the fit being updated, if any."""

    @abstractmethod
    def _fit_class(self, method: Method) -> type[FitType]:
        """The class that `_estimate` returns, so that a saved fit can be rebuilt."""

    def _check_method(self, method: Method) -> None:
        """Refuse settings that do not apply to this model."""

    def _takes_gaps(self, method: Method) -> bool:
        """Whether cells may be missing. If not, incomplete first and last rows are dropped."""
        return False

    def _lag_search(self, sample: Sample, method: Method) -> tuple[np.ndarray, np.ndarray]:
        """The series (T, m) whose order is to be chosen, and the columns (T, d) that go with their lags."""
        return sample.data.to_numpy(), Terms(regressors=tuple(sample.exog.columns)).in_sample(sample)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ABC):
    """A model, its data and a set of draws in the user's units. A point estimate is one draw.

    Attributes
    ----------
    model
        The specification, with its lags chosen.
    method
        The settings of the inference.
    state
        For authors of model families: all else that is saved. A subclass adds no fields of its own.
    """

    model: Model
    method: Method
    state: State

    @property
    def posterior(self) -> xr.Dataset:
        """The draws of every parameter, with dimensions (chain, draw, ...)."""
        return self.state.posterior

    @property
    def seed(self) -> int:
        """The seed that reproduces this fit."""
        return self.state.seed

    @property
    def data(self) -> pd.DataFrame:
        """The series as modelled, after any transforms."""
        return self.state.sample.data.copy()

    @property
    def lags(self) -> int:
        """The order, as given or as chosen."""
        return int(self.model.lags)

    @property
    def convergence(self) -> str:
        """One line on how the estimation went."""
        return self.state.verdict.line

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt this fit, each with its remedy."""
        return tuple(self.state.verdict.doubts)

    @property
    def loglik(self) -> float:
        """The log-likelihood of a point estimate, for `data`. To compare transforms, use `to_arviz`."""
        if self.state.loglik is None:
            raise AttributeError("Only a point estimate has one loglik; see to_arviz() for a posterior's.")
        return self.state.loglik

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """The data less their one-step-ahead means, from the first period that has all its lags.

        They are NaN at gaps and named outliers, just after them, and for slower series.
        """
        process = self._ahead()
        return self._as_table(process.values - process.means())

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The parameters in a table.

        Parameters
        ----------
        level : float
            The probability of each central interval.

        Returns
        -------
        DataFrame
            One row a parameter: mean, sd and interval; for a sampler's chains, also effective size and R-hat.
        """
        has_chains = self.method.name in WITH_CHAINS or (
            self.state.chains > 1 and self.posterior.sizes["draw"] >= FEWEST_TO_JUDGE
        )
        return summarise(self.posterior, level, errors=self.state.standard_errors, chains=has_chains)

    def forecast(
        self,
        horizon: int = 8,
        *,
        given: object = None,
        shocks: Names = None,
        identification: Identification | str | None = None,
        exog: object = None,
        levels: bool = False,
        series: str | Sequence[str] | None = None,
        draws: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> Forecast:
        """Simulate the future from the posterior predictive distribution.

        Parameters
        ----------
        horizon : int
            Periods ahead.
        given : table, Condition, Judgement, Assumptions or list of them, optional
            What to assume about the future. A table holds values by series or view, NaN where free.
        shocks : str or list of str, optional
            The only shocks that may deliver `given`, for a structural scenario. By default all may.
        identification : identification or str, optional
            How those shocks are told apart, as for `irf`; by default "cholesky".
        exog : table, optional
            The regressors' future values.
        levels : bool
            Undo the model's transforms, so that the forecast and `given` are in the data's own units.
        series : str or list of str, optional
            The series to return; by default all.
        draws : int, optional
            The least number of paths; by default one for each draw, or 4,000 for a point estimate.
        seed : int, optional
            By default the fit's, so that a forecast repeats exactly.
        progress : bool, optional
            Show how far a slow scenario has come, on standard error; by default, only on a terminal.

        Returns
        -------
        Forecast
        """
        source = Forecaster(
            self.state, self._ahead, self._impact_of, self._timeline, self.model.traits.light_tails
        )
        return make_forecast(
            source,
            horizon,
            given=given,
            shocks=shocks,
            identification=identification,
            exog=exog,
            levels=levels,
            series=series,
            draws=draws,
            seed=seed,
            progress=progress,
        )

    def predict(self, more: object, *, exog: object = None) -> pd.DataFrame:
        """One-step-ahead means along other data, without refitting.

        Parameters
        ----------
        more : table
            The series as given, placed in time by their index.
        exog : table, optional
            The regressors on those rows, if they are not columns of `more`.

        Returns
        -------
        DataFrame
            On the rows of `more`, as modelled; NaN where it lacks the lags.
        """
        if self._slow:
            raise ValueError(
                "A fit with slower series has no one-step means along new rows. Use news or update."
            )
        return one_step_table(self.state.sample, self._process, more, exog)

    def multipliers(
        self,
        horizon: int = 12,
        *,
        cumulative: bool = False,
        replications: int = REPLICATIONS,
        seed: int | None = None,
    ) -> Responses:
        """The difference that a rise of one in each regressor makes to this fit's own forecasts.

        Parameters
        ----------
        horizon : int, default 12
            The last period after the rise.
        cumulative : bool, default False
            Let the rise last for good, rather than for one period.
        replications : int, default 1000
            Of the bootstrap that gives a least-squares fit its bands; 0 for none. Others ignore it.
        seed : int, optional
            By default the fit's, so that a result repeats exactly.

        Returns
        -------
        Responses
            By horizon, series and regressor, in the units of `data` for one unit of the regressor.
        """
        steps = len(response_steps(horizon, cumulative))
        if self.state.sample.exog.shape[1] == 0:
            raise DataError("This fit has no regressors, so it has no multipliers. Refit with exog=.")
        result = self._multipliers(steps, cumulative, replications, seed)
        duration = "for good" if cumulative else "for one period"
        result["note"] = f"Responses to a rise of one unit {duration}. {result['note']}".strip()
        return Responses(**result)

    def volatility(self) -> Volatility:
        """The scale of each series' one-step errors over the sample, in its own units.

        Returns
        -------
        Volatility
            Level through time if the model takes volatility to be constant.
        """
        data = self.state.sample.data
        check_cells("The volatility", 3 * self.state.count * data.size, "Fit with fewer draws.")
        scales = self._ahead().volatility()
        return Volatility(
            labelled(scales, self.state.chains, time=data.index.rename("time"), series=list(data))
        )

    def update(self, data: object, *, exog: object = None, progress: bool | None = None) -> Self:
        """Refit from this solution, with the same model, lags, method and seed.

        Parameters
        ----------
        data : table
            New or revised rows, or the whole longer table.
        exog : table, optional
            The regressors on those rows, if they are not columns of `data`.
        progress : bool, optional
            Show bars on standard error; by default, only when that is a terminal.

        Returns
        -------
        Fit
            A new fit. This one is unchanged.
        """
        sample = self._sample_of(
            *merged_inputs(self.state.sample, at_own_frequencies(self.state.sample, data), exog)
        )
        return self.model._fit(sample, self.method, self.seed, progress, self.state)

    def news(
        self,
        later: object,
        *,
        series: str | None = None,
        exog: object = None,
        horizon: int | None = None,
        views: Mapping[str, str] | None = None,
    ) -> Any:
        """How much of the change in a forecast is revised data, new data and re-estimation.

        Parameters
        ----------
        later : Fit or table
            This round's fit. Or only its data, whole or just the new and revised rows and series, which
            leaves out re-estimation.
        series : str, optional
            The series to explain; by default all, or for a nowcast the first slower one.
        exog : table, optional
            The regressors' future values; for a nowcast, from the end of this fit's sample.
        horizon : int, optional
            Periods after the later data; by default 8. Without it, a fit with slower series explains its
            nowcast instead, figure by figure.
        views : mapping of str to str, optional
            What to explain in place of the series, by name, as `Forecast.view` takes it.

        Returns
        -------
        Revisions, or News for a nowcast
            Each has `to_frame()` and `plot()`.

        Examples
        --------
        >>> data = dv.datasets.example()
        >>> last_round = dv.VAR().fit(data[:-1])
        >>> news = last_round.news(last_round.update(data), views={"real": "rate - inflation"})
        >>> news.to_frame().columns[2:].tolist()
        ['before', 'revised data', 'new data', 're-estimation', 'after']
        """
        if views and series is not None:
            raise ValueError("Give series or views, not both. A view may be a series' name.")
        return self._news(later, series, exog, horizon, named_texts([views] if views else []))

    def test_whiteness(self, lags: int | None = None, *, adjusted: bool = False) -> ResidualTest:
        """The portmanteau test of no auto- or cross-correlation in the residuals.

        Like the other checks, it standardises the residuals where their volatility changes.

        Parameters
        ----------
        lags : int, optional
            The highest lag to test; by default the larger of 10 and the model's lags plus 4.
        adjusted : bool
            Weight the lags as Ljung and Box do, which is more accurate in short samples.

        Returns
        -------
        ResidualTest
        """
        return whiteness_test(self._residuals_to_check(), lags, self._estimated_lags, adjusted)

    def test_normality(self) -> ResidualTest:
        """The multivariate Jarque-Bera test of the residuals' skewness and kurtosis.

        Returns
        -------
        ResidualTest
        """
        return normality_test(self._residuals_to_check())

    def plot_autocorrelation(
        self, lags: int | None = None, *, series: Names = None, axes: Any = None
    ) -> "Figure":
        """Each series' residual autocorrelations, beside the range of 95% of white noise's.

        Parameters
        ----------
        lags : int, optional
            The highest lag to show; by default 20, or two seasons if that is more.
        series : str or list of str, optional
            The series to show; by default all.
        axes : matplotlib Axes, optional
            One for each series, to draw on.

        Returns
        -------
        Figure
        """
        from deepvar_pyro.plots.residuals import plot_autocorrelation

        table = self._residuals_to_check(series)
        usual = min(max(20, 2 * seasonal_period(table.index)), 120, max(len(table) // 2, 1))
        lags = usual if lags is None else check_count("lags", lags, maximum=min(len(table) - 1, MAX_HORIZON))
        return plot_autocorrelation(autocorrelations(table.to_numpy(), lags), table.count(), axes)

    def plot_qq(self, *, series: Names = None, axes: Any = None) -> "Figure":
        """Each series' residuals against the quantiles of a normal distribution.

        Parameters
        ----------
        series : str or list of str, optional
            The series to show; by default all.
        axes : matplotlib Axes, optional
            One for each series, to draw on.

        Returns
        -------
        Figure
        """
        from deepvar_pyro.plots.residuals import plot_qq

        return plot_qq(self._residuals_to_check(series), axes)

    def plot_traces(self, *, axes: Any = None) -> "Figure":
        """The loss and the parameters over the steps of a fit by gradient descent.

        Parameters
        ----------
        axes : matplotlib Axes, optional
            One for each panel, to draw on.

        Returns
        -------
        Figure
        """
        name = self.method.name
        if self.state.traces is None:
            hint = " For its chains, use arviz.plot_trace(fit.to_arviz())." if name in WITH_CHAINS else ""
            raise ValueError(f'A fit by {name!r} has no training traces; "map" and "svi" do.{hint}')
        from deepvar_pyro.plots.traces import plot_traces

        return plot_traces(self.state.traces, axes)

    def to_arviz(self, series: str | None = None, *, forecast: Forecast | int | None = None) -> Any:
        """The fit as ArviZ takes it. Its log-likelihood is of the series as given, before any transforms.

        Parameters
        ----------
        series : str, optional
            Keep only this series' data and predictions, which then have the shape that `loo_pit` needs.
        forecast : Forecast or int, optional
            A forecast or scenario, or the horizon of a plain one, to add as the group "predictions".

        Returns
        -------
        InferenceData for ArviZ 0.x, or DataTree for 1.x
        """
        check_cells(
            "The ArviZ groups", 4 * self.state.count * self.state.sample.data.size, "Fit with fewer draws."
        )
        rng = generator(self.seed, Stream.ARVIZ)
        groups = {"posterior": self.posterior} | period_groups(self.state, self._ahead(), self.lags, rng)
        groups |= self._own_groups(rng)
        if forecast is not None:
            paths = (forecast if isinstance(forecast, Forecast) else self.forecast(forecast)).draws
            groups["predictions"] = paths.to_dataset(name="y")
        return as_inference_data(groups if series is None else of_series(groups, series))

    def to_pyro(self) -> PyroProgram:
        """The model, its guide and its draws, for Pyro's own tools. docs/model.md lists the sites.

        Returns
        -------
        PyroProgram
            With `model`, `guide` and `samples`.
        """
        self._require("to_pyro")
        return self._pyro_program()

    def with_samples(self, samples: Mapping[str, Any]) -> Self:
        """The same model and data with draws that you made from `to_pyro()`, by any of Pyro's tools.

        Parameters
        ----------
        samples : mapping of str to Tensor
            Every latent site's draws, as `to_pyro().samples` has them; or by chain and then by draw.

        Returns
        -------
        Fit
            A new fit. This one is unchanged.
        """
        self._require("with_samples")
        shapes = {site: tuple(draws.shape[1:]) for site, draws in self._pyro_program().samples.items()}
        fit = self._with_sites(*checked_sites(samples, shapes))
        for doubt in fit.warnings:
            warnings.warn(doubt, FitWarning, stacklevel=2)
        return fit

    def save(self, path: str | Path) -> None:
        """Write the fit as one netCDF file, whole or not at all. `dv.load` opens it.

        Parameters
        ----------
        path : str or Path
            The file, usually ending in .nc.
        """
        write_saved(Saved(as_plain(self.model), as_plain(self.method), self.state), Path(path))

    def report(
        self,
        path: str | Path,
        *,
        horizon: int = 8,
        exog: object = None,
        backtest: Any = None,
        scenarios: Mapping[str, object] | None = None,
        views: Mapping[str, str] | None = None,
        events: Sequence[str] = (),
    ) -> None:
        """Write one self-contained HTML page, for a reader who is not a specialist.

        Parameters
        ----------
        path : str or Path
            The file to write, whole or not at all.
        horizon : int
            Periods ahead.
        exog : table, optional
            The regressors' future values.
        backtest : False or a result of `dv.backtest`, optional
            By default the model is refitted at a few recent dates, to show how it would have done: 8 times,
            or 3 for a slow method, each about as long as this fit took. False leaves that out, and a
            backtest of your own takes its place.
        scenarios : mapping, optional
            Up to five, by name. Each is a `given` in the data's own units, or a forecast over the same
            horizon.
        views : mapping of str to str, optional
            What to show, by name, as `Forecast.view` takes it. By default each series, and one that is
            positive and growing as percent growth.
        events : list of str, optional
            Events to give the chance of, as `Forecast.probability` takes them.
        """
        page = import_module("deepvar_pyro.report.page")  # built on this module, so found by name when called
        page.write_report(self, Path(path), horizon, exog, backtest, scenarios or {}, views, events)

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        title, *rest = map(escape, self._lines())
        return f"<p><strong>{title}</strong><br>{'<br>'.join(rest)}</p>"

    if not TYPE_CHECKING:  # or a type checker would accept any name

        def __getattr__(self, name: str) -> Any:
            if name in BY_CALL and not hasattr(type(self), name):
                raise refusal(self._kind, name)
            return object.__getattribute__(self, name)  # raises the usual error, or a property's own

    # Hooks: a family writes the first, and may write the others.

    @abstractmethod
    def _process(self, span: Span) -> Process:
        """How each period follows from those before it, over the span's table and horizon.

        Forecasts, scenarios, multipliers, residuals, volatility and ArviZ's groups all come from this.
        A model that needs the whole past may put the sample's earlier rows before another table's.
        """

    def _completed(self, periods: slice = slice(None)) -> np.ndarray:
        """The data with each draw's values in its gaps: (draws or 1, periods, m)."""
        return self.state.sample.data.to_numpy()[None, periods]

    def _pyro_program(self) -> PyroProgram:
        """What `as_program` makes of the family's Pyro model and this fit's draws of its sites."""
        raise refusal(self._kind, "to_pyro")

    def _with_sites(self, sites: dict[str, np.ndarray], chains: int) -> Self:
        """The inverse of `_pyro_program`: a fit with these draws of its sites."""
        raise refusal(self._kind, "with_samples")

    def _own_groups(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """The ArviZ groups that only the family can make, such as "prior" and "log_prior"."""
        return {}

    def _describe(self) -> list[str]:
        """For `print(fit)`: the model's name, and then any lines on what the fit found."""
        return [f"{type(self.model).__name__} with {self.lags} lag(s)"]

    # Shared code, which a family may use.

    def _ahead(self, future_exog: np.ndarray | None = None) -> Process:
        """The process over the sample, and over one more period for each row of `future_exog`."""
        return self._process(Span.of(self.state.sample, future_exog))

    def _timeline(self, future: pd.Index, *, levels: bool) -> Timeline:
        """The series that views are made of, over the sample and these periods after it."""
        return Timeline(self.state.sample, self._completed, levels, future, self._slow)

    def _sample_of(self, levels: pd.DataFrame, regressors: pd.DataFrame | None) -> Sample:
        """Other figures of the same series, prepared as this fit's were."""
        transforms = self.state.sample.transforms
        capacity = self.model.traits.capacity
        sample = prepare_mixed(levels, transforms, regressors, self.model._mixed(), capacity=capacity)
        return self.model._usable(sample, self.method)

    def _news(
        self, later: object, series: str | None, exog: object, horizon: int | None, views: Mapping[str, str]
    ) -> News | Revisions:
        """The revisions of a forecast. A fit that nowcasts extends this."""

        def as_round(fit: Fit) -> Round:
            outliers = getattr(fit.model, "outliers", ())
            return Round(
                fit.state.sample, fit._slow, fit._process, fit._completed, fit._sample_of, outliers, fit.seed
            )

        names = positions_of(series, self.state.sample.names, "series")
        views = views or {name: quoted_name(name) for name in names}
        later = as_round(later) if isinstance(later, Fit) else later
        return revisions(as_round(self), later, 8 if horizon is None else horizon, views, exog)

    @property
    def _kind(self) -> str:
        """This fit's column in the table of abilities."""
        return kind_of(self.model, self.method.name)

    def _require(self, call: str) -> None:
        require(self._kind, call)

    @cached_property
    def _L(self) -> np.ndarray:
        """The Cholesky factor of each draw's Sigma."""
        return np.linalg.cholesky(flat(self.posterior["Sigma"]))

    @cached_property
    def _slow(self) -> list[SlowSeries]:
        """The model's slower series on this sample."""
        return slow_series(self.state.sample.levels, self.model._mixed())

    @property
    def _estimated_lags(self) -> int:
        free = self.model.traits.free_lags
        return self.lags if free is None else free

    def _impact_of(self, identification: Identification, rng: np.random.Generator) -> Impact:
        """The identified shocks of each draw, for a structural scenario."""
        self._require("shocks=")
        self._require(type(identification).__name__)
        return identify(identification, self._reduced_form(restricted_horizon(identification)), rng)

    def _reduced_form(self, horizon: int) -> ReducedForm:
        """The draws as an identification takes them. Without a VAR's coefficients, that is Sigma alone."""

        def no_errors() -> NoReturn:
            raise refusal(self._kind, "Instrument")

        if (L := self._ahead().L) is None:
            raise refusal(self._kind, "shocks=")
        return ReducedForm(np.empty((len(L), 0, *L.shape[1:])), L, self.state.sample.data, no_errors)

    def _multipliers(self, steps: int, lasting: bool, replications: int, seed: int | None) -> dict[str, Any]:
        """The keywords of the result, by simulation from the end of the sample."""
        sample = self.state.sample
        cells = 2 * self.state.count * steps * len(sample.names) * sample.exog.shape[1]
        check_cells("These multipliers", cells, "Shorten the horizon.")
        held = np.tile(sample.exog.to_numpy(dtype=float)[-1], (steps, 1))
        rng = generator(self.seed if seed is None else seed, Stream.FORECAST)
        values = simulated_multipliers(self._ahead, held, lasting, rng)
        note = "The rise comes right after the sample, from the regressors' last values."
        return {
            "draws": labelled(values, self.state.chains, **multiplier_labels(sample, steps)),
            "note": note,
        }

    def _as_table(self, values: np.ndarray) -> pd.DataFrame:
        """Label values (T, m) as the data are, from the first period that has all its lags."""
        data = self.state.sample.data
        return pd.DataFrame(values, data.index, data.columns).iloc[self.lags :]

    @cached_property
    def _standardised_residuals(self) -> pd.DataFrame:
        return self._as_table(self._ahead().standardised()).drop(columns=[each.name for each in self._slow])

    def _refit(self, model: Model, method: str | Method | None, progress: bool | None) -> Self:
        """Another model or method on the same sample, with this fit as the previous one."""
        return model._fit(self.state.sample, choose_method(model, method), self.seed, progress, self.state)

    def _residuals_to_check(self, series: Names = None) -> pd.DataFrame:
        table = self._standardised_residuals
        chosen = table[list(positions_of(series, list(table.columns), "series"))]
        if (chosen.count() < 2).any():
            raise DataError(
                "Too few periods have all their lags to leave residuals. Use fewer lags, or fill gaps."
            )
        return chosen

    def _lines(self) -> list[str]:
        return [*headline(self), *(f"Warning: {doubt}" for doubt in self.warnings)]


def choose_method(model: Model, method: str | Method | None) -> Method:
    """The settings that `method` stands for, checked against the model; None gives its default."""
    chosen = model.traits.methods[0] if method is None else method
    name = chosen.name if isinstance(chosen, Method) else str(chosen).lower()
    check_choice(f"The method of {type(model).__name__}", name, model.traits.methods)
    settings = chosen if isinstance(chosen, Method) else METHODS[name]()
    model._check_method(settings)
    return settings


def restore_fit(model: Model, method: Method, state: State) -> Fit:
    """The fit that had this state."""
    return model._fit_class(method)(model, method, state)


def headline(fit: Fit) -> list[str]:
    """The lines that `print(fit)` shows before any warnings."""
    data = fit.state.sample.data
    span = f"{label_text(data.index[0])} to {label_text(data.index[-1])}"
    title, *details = fit._describe()
    return [
        f"{title}, by {fit.method.name}, seed {fit.seed}",
        f"{', '.join(data.columns)}: {len(data)} periods, {span}",
        *details,
        fit.convergence,
    ]
