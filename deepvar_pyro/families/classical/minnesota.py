"""The Bayesian VAR with a conjugate Minnesota prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from deepvar_pyro.analysis.linear_process import LinearProcess
from deepvar_pyro.analysis.residuals import tails_are_heavy, volatility_changes
from deepvar_pyro.api.bands import LinearDraws
from deepvar_pyro.api.base import Model, Traits
from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.span import Span
from deepvar_pyro.api.state import State
from deepvar_pyro.api.terms import Terms
from deepvar_pyro.data.checks import require_rows
from deepvar_pyro.data.limits import MAX_DRAWS, check_cells, check_count
from deepvar_pyro.data.names import find_name, quote
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.errors import DataError
from deepvar_pyro.families.classical import conjugate
from deepvar_pyro.families.classical.regression import (
    RegressionFit,
    as_labels,
    foreign_positions,
    regression_process,
)
from deepvar_pyro.families.deepvarwt.options import without_outliers
from deepvar_pyro.inference.convergence import Verdict
from deepvar_pyro.inference.least_squares import first_dependent, lagged_design, split_coefficients
from deepvar_pyro.inference.methods import Method
from deepvar_pyro.inference.runtime import Progress, Stream, generator
from deepvar_pyro.options import check_number

SPARE_ROWS = 3  # beyond the lags and the deterministic terms, which the prior does not pin down


class MinnesotaFit(RegressionFit):
    """A fit of `MinnesotaVAR`: independent posterior draws, as one chain."""

    @property
    def tightness(self) -> float:
        """The prior sd of each series' own first lag, as given or as chosen."""
        return self.state.facts["tightness"]

    @property
    def sum_of_coefficients(self) -> float | None:
        """That prior's sd, as given or as chosen; None if the model does not use it."""
        return self.state.facts.get("sum_of_coefficients")

    @property
    def single_unit_root(self) -> float | None:
        """That prior's sd, as given or as chosen; None if the model does not use it."""
        return self.state.facts.get("single_unit_root")

    @property
    def log_marginal_likelihood(self) -> float:
        """Of `data`, given its first p rows and those hyperparameters. Compare transforms by `to_arviz`."""
        return self.state.facts["log_marginal_likelihood"]

    @property
    def _outlying_rows(self) -> list[int]:
        return self.state.facts.get("outlying_rows", [])

    def _process(self, span: Span) -> LinearProcess:
        process = super()._process(span)
        if not (span.is_sample and self._outlying_rows):
            return process
        values = process.values.copy()
        values[self._outlying_rows] = np.nan
        return replace(process, values=values, completed=self._completed, skips_after_gaps=True)

    def _linear_draws(self, horizon: int = 0) -> LinearDraws:
        draws = super()._linear_draws()
        return replace(draws, has_outliers=bool(self._outlying_rows), caveat=self._band_caveat)

    def _completed(self, periods: slice = slice(None)) -> np.ndarray:
        values = super()._completed(periods)
        rows = np.arange(len(self.state.sample.data))[periods]
        outlying = np.isin(rows, self._outlying_rows)
        if not outlying.any():
            return values
        values = np.repeat(values, self.state.count, axis=0)
        filled = flat(self.state.groups["latent"]["outliers"])
        values[:, outlying] = filled[:, np.searchsorted(self._outlying_rows, rows[outlying])]
        return values

    def _band_caveat(self) -> str:
        residuals = self.residuals.dropna().to_numpy()
        if volatility_changes(residuals):
            fault = "volatility changes"
        elif tails_are_heavy(residuals):
            fault = "tails are heavy"
        else:
            return ""
        return (
            f"The errors' {fault}, which this model ignores, so the bands may be too narrow: "
            "those of VAR and DeepVARwT allow for it."
        )


@dataclass(frozen=True, kw_only=True)
class MinnesotaVAR(Model[MinnesotaFit]):
    """A Bayesian VAR shrunk towards independent random walks, the more so the longer the lag.

    Parameters
    ----------
    lags : int or str, default 2
        The order, or "auto", "aic", "bic", "hq" or "fpe" to choose it from the data.
    max_lags : int, optional
        The highest order to choose from.
    transform : str or mapping, optional
        Applied before fitting: one for all series, such as "log", one for each series, or "fred".
    tightness : float, optional
        The prior sd of each series' own first lag; by default, the best by marginal likelihood.
    season : bool or float, default False
        The season's length in periods, or True to take it from the dates.
    draws : int, default 4000
        How many to take from the posterior.
    sum_of_coefficients : bool or float, default False
        Add the prior that each series has a unit root of its own. A number is its sd (Giannone, Lenza and
        Primiceri's mu; smaller is tighter), and True takes the best by marginal likelihood.
    single_unit_root : bool or float, default False
        Likewise, the prior that series at rest at their first values stay there, which allows for
        cointegration (their delta).
    stationary : bool or sequence of str, default ()
        The series to shrink towards white noise instead, such as growth rates; True for all.
    outliers : sequence of str, default ()
        Periods to treat as unobserved, such as ["2020Q2"] or ["2020-03..2020-08"].
    foreign : sequence of str, default ()
        The series that the others cannot move, at any horizon.

    Examples
    --------
    >>> model = dv.MinnesotaVAR(5, sum_of_coefficients=True, single_unit_root=True, draws=100)
    >>> len(model.fit(dv.datasets.example()).forecast(4).to_frame())
    12
    """

    tightness: float | None = None
    season: bool | float = False
    draws: int = 4000
    sum_of_coefficients: bool | float = False
    single_unit_root: bool | float = False
    stationary: bool | Sequence[str] = ()
    outliers: Sequence[str] = ()
    foreign: Sequence[str] = ()

    traits = Traits(
        methods=("conjugate",),
        description="Each series is predicted from the recent past of all the series, starting from the "
        "assumption that it will stay where it is.",
        fewest_lags=1,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tightness is not None:
            check_number("tightness", self.tightness)
        if not isinstance(self.season, bool):
            check_number("season, if not True or False,", self.season, above=1)
        check_count("draws", self.draws, minimum=10, maximum=MAX_DRAWS)
        for name, value in self._dummy_priors().items():
            if not isinstance(value, bool):
                check_number(f"{name}, if not True or False,", value)
        if not isinstance(self.stationary, bool):
            object.__setattr__(self, "stationary", as_labels("stationary", self.stationary))
        object.__setattr__(self, "outliers", as_labels("outliers", self.outliers))
        object.__setattr__(self, "foreign", as_labels("foreign", self.foreign))

    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: State | None
    ) -> MinnesotaFit:
        terms = self._terms(sample)
        lags = int(self.lags)
        periods, m = sample.data.shape
        fixed = len(terms.variables)
        require_rows(sample.data, lags + fixed + SPARE_ROWS, f"MinnesotaVAR with {lags} lag(s)")
        cells = 3 * (fixed + lags * m) * max(self.draws * m, periods)
        check_cells("This posterior", cells, "use fewer lags or draws")
        y = without_outliers(sample.data, self.outliers)
        columns = terms.in_sample(sample)
        _require_usable_rows(y, lags, fixed + SPARE_ROWS)
        _require_shocks(y, sample.names)
        foreign = foreign_positions(self.foreign, sample.names)
        # At rest the regressors stay at their first values, as the series do, and the season averages out.
        resting = np.where(np.equal(terms.variables, "season"), 0.0, columns[:lags].mean(axis=0))
        regression = conjugate.standardise(
            y,
            columns,
            lags,
            resting_columns=resting,
            stationary=self._stationary(sample.names),
            foreign=foreign,
        )
        hyper, chosen, summary = self._hyperparameters(regression)
        rng = generator(seed, Stream.CONJUGATE)
        B, Sigma = conjugate.draw_posterior(regression, hyper, self.draws, rng)
        deterministic, A = split_coefficients(B, lags)
        facts = chosen | {"log_marginal_likelihood": conjugate.log_marginal_likelihood(regression, hyper)}
        groups = {}
        if foreign:
            facts["foreign"] = foreign
        if outlying := np.flatnonzero(np.isnan(y).any(axis=1)).tolist():
            facts["outlying_rows"] = outlying
            filled = _fill_outliers(sample.data.to_numpy(), outlying, columns, deterministic, A, Sigma, rng)
            groups["latent"] = xr.Dataset({"outliers": (("chain", "draw", "period", "series"), filled[None])})
        posterior = terms.posterior(deterministic, A, Sigma, sample.names)
        verdict = Verdict(f"{self.draws} independent draws; {summary}.", [])
        return MinnesotaFit(self, method, State(sample, seed, posterior, verdict, groups=groups, facts=facts))

    def _dummy_priors(self) -> dict[str, bool | float]:
        return {"sum_of_coefficients": self.sum_of_coefficients, "single_unit_root": self.single_unit_root}

    def _stationary(self, names: list[str]) -> list[int]:
        if isinstance(self.stationary, bool):
            return list(range(len(names))) if self.stationary else []
        return [find_name(name, names) for name in self.stationary]

    def _hyperparameters(
        self, regression: conjugate.Regression
    ) -> tuple[conjugate.Hyperparameters, dict[str, Any], str]:
        """Those given and the best of the rest; the ones in use by name; and a line that lists them."""
        asked = {"tightness": self.tightness or True, **self._dummy_priors()}
        if not len(regression.sum_rows):  # every series is stationary
            del asked["sum_of_coefficients"]
        used = {name: float(value) for name, value in asked.items() if value}
        free = [name for name in used if asked[name] is True]
        hyper = conjugate.best_hyperparameters(regression, conjugate.Hyperparameters(**used), free)
        used = {name: value for name, value in hyper._asdict().items() if name in used}
        how = {name: "by marginal likelihood" if name in free else "as given" for name in used}
        parts = [f"{name.replace('_', ' ')} {value:.3g}, {how[name]}" for name, value in used.items()]
        return hyper, used, "; ".join(parts)

    def _lag_search(self, sample: Sample, method: Method) -> tuple[np.ndarray, np.ndarray]:
        return without_outliers(sample.data, self.outliers), self._terms(sample).in_sample(sample)

    def _terms(self, sample: Sample) -> Terms:
        return Terms.with_season(self.season, sample)

    def _fit_class(self, method: Method) -> type[MinnesotaFit]:
        return MinnesotaFit


def _fill_outliers(
    y: np.ndarray,
    outlying: list[int],
    columns: np.ndarray,
    deterministic: np.ndarray,
    A: np.ndarray,
    Sigma: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each draw's values for the outlying rows, given those around them: (draws, rows, m).

    The first p rows have nothing before them to go by, and are left as they are.
    """
    count, lags = A.shape[:2]
    L = np.linalg.cholesky(Sigma)
    rows = np.array(outlying)
    filled = np.repeat(y[None, rows], count, axis=0)
    later = rows[rows >= lags]
    # Given p observed rows in between, outliers on either side are independent.
    spells = np.split(later, np.flatnonzero(np.diff(later) > lags) + 1) if len(later) else []
    for spell in spells:
        start, stop = spell[0], min(spell[-1] + 1 + lags, len(y))
        given = y[start - lags : stop].copy()
        given[spell - start + lags] = np.nan
        process = regression_process(given, columns[start - lags : stop], deterministic, A, L)
        paths = replace(process, edge=stop - start).paths(np.arange(count), rng)
        filled[:, np.isin(rows, spell)] = paths.draws[:, spell - start]
    return filled


def _require_usable_rows(y: np.ndarray, lags: int, needed: int) -> None:
    usable = int(conjugate.usable_rows(y, lags).sum())
    if usable < needed:
        raise DataError(
            f"Without the outliers, and the {lags} period(s) after each, {usable} are left to fit and "
            f"{needed} are needed. Name fewer outliers, or use fewer lags."
        )


def _require_shocks(y: np.ndarray, names: list[str]) -> None:
    """The prior is scaled by each series' own shocks."""
    usable = conjugate.usable_rows(y, 1)
    for name, series in zip(names, y.T, strict=True):
        if first_dependent(lagged_design(series[:, None], np.ones((len(series), 1)), 1)[usable]):
            raise DataError(
                f"series {quote(name)} follows exactly from its last value, so it has no shocks: "
                "leave it out, or make it a regressor"
            )
