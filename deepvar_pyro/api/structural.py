"""Fits that have A and Sigma, and their structural analysis. docs/structural.md has the definitions."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from deepvar_pyro.analysis import dynamics
from deepvar_pyro.analysis.identification import Generalised, Reduced, as_identification
from deepvar_pyro.analysis.impact import (
    Identification,
    Impact,
    are_orthogonal,
    identify,
    restricted_horizon,
    unit_impact,
)
from deepvar_pyro.analysis.paths import responses
from deepvar_pyro.analysis.residuals import standardised
from deepvar_pyro.api.bands import BandSource, LinearDraws, Resampler, of_draws, thinned
from deepvar_pyro.api.base import Fit
from deepvar_pyro.api.draws import Names, flat
from deepvar_pyro.api.granger import GrangerTest, pairs_to_test, posterior_test, table_of_tests
from deepvar_pyro.api.results import (
    START,
    HalfLives,
    HistoricalDecomposition,
    Responses,
    Roots,
    TrendCycle,
    TrendSlope,
    VarianceShares,
)
from deepvar_pyro.data.calendar import future_index
from deepvar_pyro.data.limits import MAX_HORIZON, check_cells, check_count
from deepvar_pyro.errors import DataError
from deepvar_pyro.options import check_choice

REPLICATIONS = 1000
_SHORTER = "shorten the horizon, or use fewer draws"


class LinearFit(Fit):
    """A fit whose series are a mean plus a zero-mean VAR, y_t = mu_t + u_t. It forecasts as it likes.

    `posterior` has A and Sigma, and with regressors `effect` (chain, draw, regressor, series).
    """

    # True where a regressor moves mu_t directly; False where it enters each equation and feeds through A.
    _mean_adjusted: ClassVar[bool] = True

    @property
    def trend(self) -> pd.DataFrame:
        """The trend's posterior mean over the sample."""
        data = self.state.sample.data
        return pd.DataFrame(self._mean_trend(), data.index, data.columns)

    def irf(
        self,
        horizon: int = 12,
        identification: Identification | str = "cholesky",
        *,
        cumulative: bool = False,
        unit: bool = False,
        replications: int = REPLICATIONS,
        seed: int | None = None,
    ) -> Responses:
        """Responses at horizons 0 to `horizon` to shocks of one standard deviation.

        Parameters
        ----------
        horizon : int, default 12
            The last period after the shock.
        identification : str or identification, default "cholesky"
            An object such as `Cholesky(order)`, or "cholesky", "generalised", "long-run" or "reduced".
        cumulative : bool, default False
            Add the responses up over time, which turns those of differences into those of levels.
        unit : bool, default False
            Scale each shock to move its own series by one on impact instead.
        replications : int, default 1000
            Of the bootstrap that gives a least-squares fit its bands; 0 for none. Others ignore it.
        seed : int, optional
            By default the fit's, so that a result repeats exactly.

        Returns
        -------
        Responses
            By horizon, series and shock, in the units of `data`.

        Examples
        --------
        >>> fit = dv.MinnesotaVAR(draws=100).fit(dv.datasets.example())
        >>> fit.irf(8, dv.Cholesky(["inflation", "gdp", "rate"])).draws.shape
        (1, 100, 9, 3, 3)
        """
        steps = _steps(horizon, cumulative)
        check_choice("unit", unit, (False, True))

        def compute(draws: LinearDraws, impact: Impact) -> np.ndarray:
            B = unit_impact(impact) if unit else impact.B
            return _responses(draws.A[impact.pick], B, len(steps), cumulative)

        labels = {"horizon": steps, "series": self.state.sample.names}
        bands = self._bands(replications, seed, horizon, identification)
        result = bands.identified(identification, compute, lambda shocks: labels | {"shock": shocks})
        kind = "Cumulative responses" if cumulative else "Responses"
        size = "one unit" if unit else "one standard deviation"
        volatility = "" if unit or self._shock_scales() is None else " at typical volatility"
        return Responses(**_noted(f"{kind} to {size}{volatility}.", result))

    def fevd(
        self,
        horizon: int = 12,
        identification: Identification | str = "cholesky",
        *,
        replications: int = REPLICATIONS,
        seed: int | None = None,
    ) -> VarianceShares:
        """Each shock's share of the variance of forecast errors, 1 to `horizon` periods ahead.

        Parameters
        ----------
        horizon : int, default 12
            The most periods ahead.
        identification : str or identification, default "cholesky"
            An object such as `Cholesky(order)`, or "cholesky", "generalised" or "long-run".
        replications : int, default 1000
            Of the bootstrap that gives a least-squares fit its bands; 0 for none. Others ignore it.
        seed : int, optional
            By default the fit's, so that a result repeats exactly.

        Returns
        -------
        VarianceShares
            By horizon, series and shock, between 0 and 1.

        Examples
        --------
        >>> fit = dv.MinnesotaVAR(draws=100).fit(dv.datasets.example())
        >>> round(float(fit.fevd(4).draws.sum("shock").mean()), 6)
        1.0
        """
        steps = np.arange(1, check_count("horizon", horizon, maximum=MAX_HORIZON) + 1)
        identification = as_identification(identification)
        if isinstance(identification, Reduced):
            raise ValueError(
                'Reduced-form errors have no shares of their own. Use "generalised" or "cholesky".'
            )
        overlapping = isinstance(identification, Generalised)

        def compute(draws: LinearDraws, impact: Impact) -> np.ndarray:
            check_cells("These shares", impact.B.size * horizon, _SHORTER)
            with np.errstate(over="ignore", invalid="ignore"):
                shares = dynamics.variance_shares(draws.A[impact.pick], impact.L, impact.B, horizon)
            return _finite(shares / shares.sum(axis=-1, keepdims=True) if overlapping else shares)

        labels = {"horizon": steps, "series": self.state.sample.names}
        bands = self._bands(replications, seed, horizon, identification)
        result = bands.identified(identification, compute, lambda shocks: labels | {"shock": shocks})
        result["note"] += " Shares are rescaled to add up to one." if overlapping else ""
        return VarianceShares(**result)

    def historical_decomposition(
        self,
        identification: Identification | str = "cholesky",
        *,
        replications: int = REPLICATIONS,
        seed: int | None = None,
    ) -> HistoricalDecomposition:
        """The data as a sum of the trend, any season and regressors, the starting values and each shock.

        Parameters
        ----------
        identification : str or identification, default "cholesky"
            Of uncorrelated shocks: an object such as `Cholesky(order)`, or "cholesky" or "long-run".
        replications : int, default 1000
            Of the bootstrap that gives a least-squares fit its bands; 0 for none. Others ignore it.
        seed : int, optional
            By default the fit's, so that a result repeats exactly.

        Returns
        -------
        HistoricalDecomposition
            By time, series and part, in the units of `data`.
        """
        if not are_orthogonal(as_identification(identification)):
            raise ValueError(
                'Correlated shocks do not add up to the data. Use "cholesky", or another that separates them.'
            )
        data = self.state.sample.data
        known: list[str] = []  # the parts of the mean, once they have been made

        def compute(draws: LinearDraws, impact: Impact) -> np.ndarray:
            cells = data.size * (impact.B.shape[2] + 5)
            kept = thinned(len(impact.pick), cells)
            check_cells("This decomposition", len(kept) * cells, "fit fewer series or periods")
            pick = impact.pick[kept]
            parts, cycle = draws.mean_parts_and_cycle(pick)
            known[:] = parts
            pieces = dynamics.contributions(draws.A[pick], impact.L[kept], impact.B[kept], cycle)
            return np.concatenate([np.stack(list(parts.values()), axis=-1), pieces], axis=-1)

        def coords(shocks: list[str]) -> dict[str, object]:
            rest = ["other shocks"] if len(shocks) < data.shape[1] else []
            parts = [*known, START, *(f"{shock} shock" for shock in shocks), *rest]
            return {"time": data.index.rename("time"), "series": list(data.columns), "part": parts}

        bands = self._bands(replications, seed, 0, identification)
        return HistoricalDecomposition(**bands.identified(identification, compute, coords))

    def multipliers(
        self,
        horizon: int = 12,
        *,
        cumulative: bool = False,
        replications: int = REPLICATIONS,
        seed: int | None = None,
    ) -> Responses:
        """Responses to a rise of one in each regressor: for one period, or for good if `cumulative`.

        Parameters
        ----------
        horizon : int, default 12
            The last period after the rise.
        cumulative : bool, default False
            Let the rise last for good.
        replications : int, default 1000
            Of the bootstrap that gives a least-squares fit its bands; 0 for none. Others ignore it.
        seed : int, optional
            By default the fit's, so that a result repeats exactly.

        Returns
        -------
        Responses
            By horizon, series and regressor, in the units of `data` for one unit of the regressor.
        """
        steps = _steps(horizon, cumulative)
        sample = self.state.sample
        if sample.exog.shape[1] == 0:
            raise DataError("This fit has no regressors, so it has no multipliers. Refit with exog=.")

        def compute(draws: LinearDraws) -> np.ndarray:
            # A regressor that shifts the mean does not pass through the lags.
            A = draws.A[:, :0] if self._mean_adjusted else draws.A
            return _responses(A, flat(draws.state.posterior["effect"]).mT, len(steps), cumulative)

        bands = self._bands(replications, seed, horizon)
        result = bands.plain(compute, horizon=steps, series=sample.names, regressor=list(sample.exog.columns))
        duration = "for good" if cumulative else "for one period"
        return Responses(**_noted(f"Responses to a rise of one unit {duration}.", result))

    def half_lives(
        self,
        identification: Identification | str = "cholesky",
        *,
        horizon: int = 100,
        replications: int = REPLICATIONS,
        seed: int | None = None,
    ) -> HalfLives:
        """Periods from each response's peak until it stays under half of that; infinite past `horizon`.

        Parameters
        ----------
        identification : str or identification, default "cholesky"
            An object such as `Cholesky(order)`, or "cholesky", "generalised", "long-run" or "reduced".
        horizon : int, default 100
            The periods to follow each response for.
        replications : int, default 1000
            Of the bootstrap that gives a least-squares fit its bands; 0 for none. Others ignore it.
        seed : int, optional
            By default the fit's, so that a result repeats exactly.

        Returns
        -------
        HalfLives
            By series and shock, in periods.
        """
        check_count("horizon", horizon, maximum=MAX_HORIZON)
        result = self._bands(replications, seed, 2 * horizon + 1, identification).identified(
            identification,
            lambda draws, impact: dynamics.half_lives(draws.A[impact.pick], impact.B, horizon),
            lambda shocks: {"series": self.state.sample.names, "shock": shocks},
        )
        return HalfLives(**_noted(f"Infinite where not halved within {horizon} periods.", result))

    def roots(self, *, replications: int = REPLICATIONS, seed: int | None = None) -> Roots:
        """The companion matrix's eigenvalues, largest first. A stable VAR has all inside the unit circle.

        Parameters
        ----------
        replications : int, default 1000
            Of the bootstrap that gives a least-squares fit its bands; 0 for none. Others ignore it.
        seed : int, optional
            By default the fit's, so that a result repeats exactly.

        Returns
        -------
        Roots
            Their moduli and complex values.
        """
        # Replications that were kept stable would presume the answer.
        bands = replace(self._bands(replications, seed), keep_stable=False)
        count = self.lags * len(self.state.sample.names)
        check_cells("The roots", 4 * count * max(self.state.count, replications), "use fewer draws")
        result = bands.plain(
            lambda draws: dynamics.companion_eigenvalues(draws.A), root=np.arange(1, count + 1)
        )
        eigenvalues = result["draws"]
        replicated = result["replications"]
        moduli = {"draws": abs(eigenvalues), "replications": None if replicated is None else abs(replicated)}
        return Roots(**result | moduli, eigenvalues=eigenvalues)

    def trend_cycle(self, *, replications: int = REPLICATIONS, seed: int | None = None) -> TrendCycle:
        """The data as a sum of the trend, any season and regressors, and the cycle that the VAR describes.

        Parameters
        ----------
        replications : int, default 1000
            Of the bootstrap that gives a least-squares fit its bands; 0 for none. Others ignore it.
        seed : int, optional
            By default the fit's, so that a result repeats exactly.

        Returns
        -------
        TrendCycle
            By time, series and part, in the units of `data`.
        """
        data = self.state.sample.data
        names: list[str] = []  # known once the parts have been made

        def compute(draws: LinearDraws) -> np.ndarray:
            parts, cycle = draws.mean_parts_and_cycle(thinned(len(draws.A), 4 * data.size))
            names[:] = [*parts, "cycle"]
            return np.stack([*parts.values(), cycle], axis=-1)

        bands = self._bands(replications, seed)
        result = bands.plain(compute, time=data.index.rename("time"), series=list(data.columns), part=names)
        return TrendCycle(**_noted(self._trend_note(), result), _data=data)

    def trend_slope(self, *, replications: int = REPLICATIONS, seed: int | None = None) -> TrendSlope:
        """The trend's change from each period to the next, and the probability that it is rising.

        Parameters
        ----------
        replications : int, default 1000
            Of the bootstrap that gives a least-squares fit its bands; 0 for none. Others ignore it.
        seed : int, optional
            By default the fit's, so that a result repeats exactly.

        Returns
        -------
        TrendSlope
            By time and series, in the units of `data` a period.
        """
        data = self.state.sample.data

        def compute(draws: LinearDraws) -> np.ndarray:
            return np.diff(of_draws(draws.components()["trend"], thinned(len(draws.A), data.size)), axis=1)

        bands = self._bands(replications, seed)
        result = bands.plain(compute, time=data.index[1:].rename("time"), series=list(data.columns))
        if not result["draws"].any():
            result = _noted("This model's trend is constant, so it never rises.", result)
        return TrendSlope(**_noted(self._trend_note(), result))

    def granger(self, cause: Names = None, effect: Names = None) -> pd.DataFrame:
        """Whether the lags of some series help to predict others.

        Parameters
        ----------
        cause : str or list of str, optional
            The series whose lags are tested; a list jointly. By default each in turn, a row each.
        effect : str or list of str, optional
            Likewise, the series to be predicted.

        Returns
        -------
        DataFrame
            A row for each test, with `statistic` and `df`. Least squares adds Wald's `p_value` and its F
            form, and a posterior the `tail_probability` of zero.
        """
        names = self.state.sample.names
        pairs = pairs_to_test(cause, effect, names)
        if not self._estimated_lags:
            raise DataError(
                "This fit estimates no lag coefficients, so there is nothing to test. Fit a VAR with lags."
            )
        return table_of_tests(pairs, names, self._granger_test())

    # What a family must provide, besides what `Fit` asks for.

    @abstractmethod
    def _components(self) -> dict[str, np.ndarray]:
        """The parts of mu, each (draws, T, m): "trend", and "season" and "regressors" if there are any."""

    # What a family may provide.

    def _mean_trend(self) -> np.ndarray:
        """The trend's mean over draws, (T, m)."""
        return self._components()["trend"].mean(axis=0)

    def _shock_scales(self) -> np.ndarray | None:
        """s (draws, T, m) with e_t ~ N(0, L diag(s_t)^2 L'), or None where the variance is constant."""
        return None

    def _has_outliers(self) -> bool:
        """Whether `_completed` replaces cells that were observed."""
        return False

    def _foreign(self) -> tuple[int, ...]:
        """The positions of the series whose equations hold no lag of the others."""
        return ()

    def _band_caveat(self) -> str:
        """What the bands of structural results leave out."""
        return ""

    def _resampler(self) -> Resampler | None:
        """The bootstrap that gives a point estimate its bands."""
        return None

    def _granger_test(self) -> GrangerTest:
        return posterior_test(self._A)

    def _trend_note(self) -> str:
        return (
            "" if self._mean_adjusted else "The trend is the path from the first observations without shocks."
        )

    # What a family may use.

    @cached_property
    def _A(self) -> np.ndarray:
        return flat(self.posterior["A"])

    @cached_property
    def _L(self) -> np.ndarray:
        return np.linalg.cholesky(flat(self.posterior["Sigma"]))

    def _positions(self, index: pd.Index) -> np.ndarray:
        """Each period's number, counting the sample's first as 0: a trend needs to know when it is."""
        own = self.state.sample.data.index
        if isinstance(own, pd.RangeIndex) and isinstance(index, pd.RangeIndex) and index[0] >= own[0]:
            return np.arange(len(index)) + index[0] - own[0]
        if type(index) is type(own):
            calendar = own.append(future_index(own, 2 * len(own) + len(index)))
            positions = calendar.get_indexer(index)
            if (positions >= 0).all():
                return positions
        raise DataError(
            f"Rows from {index[0]} cannot be placed on this fit's calendar, {own[0]} to {own[-1]}. "
            "Label them as the fitted data were, starting within them or soon after them."
        )

    def _linear_draws(self, horizon: int = 0) -> LinearDraws:
        """A family of infinite order overrides this, to give enough lags for responses up to `horizon`."""
        parts = self._components, self._completed, self._shock_scales
        return LinearDraws(self.state, self._A, self._L, *parts, self._has_outliers(), self._foreign())

    def _impact_of(self, identification: Identification, rng: np.random.Generator) -> Impact:
        return identify(identification, self._linear_draws().reduced_form(), rng)

    def _bands(
        self,
        replications: int,
        seed: int | None,
        horizon: int = 0,
        identification: Identification | str = "cholesky",
    ) -> BandSource:
        draws = self._linear_draws(max(horizon, restricted_horizon(as_identification(identification))))
        return BandSource(draws, self._resampler(), replications, seed, self._band_caveat())

    def _standardised_residuals(self) -> pd.DataFrame:
        table = self.residuals
        if (scales := self._shock_scales()) is None:
            return table
        # If the model is right, one draw leaves normal residuals; the mean leaves tails too thin.
        values = standardised(table.to_numpy(), self._L[-1], scales[-1, self.lags :])
        return pd.DataFrame(values, table.index, table.columns)


def _noted(sentence: str, result: dict[str, Any]) -> dict[str, Any]:
    """A result's keywords with `sentence` at the start of its note."""
    return result | {"note": f"{sentence} {result['note']}".strip()}


def _steps(horizon: int, cumulative: bool) -> np.ndarray:
    check_choice("cumulative", cumulative, (False, True))
    return np.arange(check_count("horizon", horizon, minimum=0, maximum=MAX_HORIZON) + 1)


def _responses(A: np.ndarray, B: np.ndarray, steps: int, cumulative: bool) -> np.ndarray:
    check_cells("These responses", B.size * steps, _SHORTER)
    with np.errstate(over="ignore", invalid="ignore"):
        values = responses(A, B, steps)
        return _finite(values.cumsum(axis=1, out=values) if cumulative else values)


def _finite(values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values[:, -1]).all():
        raise DataError("This fit has explosive draws, whose responses overflow. Shorten the horizon.")
    return values
