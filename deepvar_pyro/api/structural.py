"""Fits that have A and Sigma, and their structural analysis. docs/structural.md has the definitions."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.analysis import dynamics
from deepvar_pyro.analysis.identification import Generalised, Reduced, as_identification
from deepvar_pyro.analysis.impact import (
    Identification,
    Impact,
    ReducedForm,
    are_orthogonal,
    restricted_horizon,
    unit_impact,
)
from deepvar_pyro.analysis.paths import CHUNK_CELLS, responses, thinned
from deepvar_pyro.api.bands import BandSource, LinearDraws
from deepvar_pyro.api.base import REPLICATIONS, Fit
from deepvar_pyro.api.draws import Names, flat
from deepvar_pyro.api.granger import pairs_to_test, posterior_test, table_of_tests
from deepvar_pyro.api.multipliers import multiplier_labels, response_steps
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
from deepvar_pyro.data.limits import MAX_HORIZON, check_cells, check_count
from deepvar_pyro.errors import DataError
from deepvar_pyro.options import check_choice

_SHORTER = "shorten the horizon, or use fewer draws"


class LinearFit(Fit):
    """A fit whose series are a mean plus a zero-mean VAR, y_t = mu_t + u_t. It forecasts as it likes.

    `posterior` has A and Sigma, and with regressors `effect` (chain, draw, regressor, series). A family
    writes `_linear_draws`, besides what `Fit` asks for.
    """

    @property
    def trend(self) -> pd.DataFrame:
        """The trend's posterior mean over the sample."""
        data = self.state.sample.data
        count = self.state.count
        components = self._linear_draws().components
        chunks = np.array_split(np.arange(count), min(count, 1 + count * data.size // CHUNK_CELLS))
        total = sum((components(pick)["trend"].sum(axis=0) for pick in chunks), np.zeros(()))
        return pd.DataFrame(total / count, data.index, data.columns)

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
        steps = response_steps(horizon, cumulative)
        check_choice("unit", unit, (False, True))

        def compute(draws: LinearDraws, impact: Impact) -> np.ndarray:
            B = unit_impact(impact) if unit else impact.B
            return _responses(draws.A[impact.pick], B, len(steps), cumulative)

        labels = {"horizon": steps, "series": self.state.sample.names}
        bands = self._bands(replications, seed, horizon, identification)
        result = bands.identified(identification, compute, lambda shocks: labels | {"shock": shocks})
        kind = "Cumulative responses" if cumulative else "Responses"
        size = "one unit" if unit else "one standard deviation"
        volatility = "" if unit or bands.draws.shock_scales is None else " at typical volatility"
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
        self._require("historical_decomposition")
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
        self._require("roots")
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
        return TrendCycle(**_noted(bands.draws.trend_note, result), _data=data)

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
            return np.diff(draws.components(thinned(len(draws.A), data.size))["trend"], axis=1)

        bands = self._bands(replications, seed)
        result = bands.plain(compute, time=data.index[1:].rename("time"), series=list(data.columns))
        if not result["draws"].any():
            result = _noted("This model's trend is constant, so it never rises.", result)
        return TrendSlope(**_noted(bands.draws.trend_note, result))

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
        self._require("granger")
        names = self.state.sample.names
        pairs = pairs_to_test(cause, effect, names)
        if not self._estimated_lags:
            raise DataError(
                "This fit estimates no lag coefficients, so there is nothing to test. Fit a VAR with lags."
            )
        draws = self._linear_draws()
        test = draws.granger_test() if draws.granger_test else posterior_test(draws.A)
        return table_of_tests(pairs, names, test)

    @abstractmethod
    def _linear_draws(self, horizon: int = 0) -> LinearDraws:
        """The draws as a VAR around a mean. One of infinite order needs lags enough for this horizon."""

    # Shared code, which a family may use.

    @cached_property
    def _A(self) -> np.ndarray:
        return flat(self.posterior["A"])

    def _reduced_form(self, horizon: int) -> ReducedForm:
        return self._linear_draws(horizon).reduced_form()

    def _multipliers(self, steps: int, lasting: bool, replications: int, seed: int | None) -> dict[str, Any]:
        """In closed form, if the forecasts are linear too."""
        if not self._ahead().linear:
            return super()._multipliers(steps, lasting, replications, seed)

        def compute(draws: LinearDraws) -> np.ndarray:
            # A regressor that shifts the mean does not pass through the lags.
            A = draws.A[:, :0] if draws.mean_adjusted else draws.A
            return _responses(A, flat(draws.state.posterior["effect"]).mT, steps, lasting)

        return self._bands(replications, seed).plain(compute, **multiplier_labels(self.state.sample, steps))

    def _bands(
        self,
        replications: int,
        seed: int | None,
        horizon: int = 0,
        identification: Identification | str = "cholesky",
    ) -> BandSource:
        chosen = as_identification(identification)
        self._require(type(chosen).__name__)
        return BandSource(self._linear_draws(max(horizon, restricted_horizon(chosen))), replications, seed)


def _noted(sentence: str, result: dict[str, Any]) -> dict[str, Any]:
    """A result's keywords with `sentence` at the start of its note."""
    return result | {"note": f"{sentence} {result['note']}".strip()}


def _responses(A: np.ndarray, B: np.ndarray, steps: int, cumulative: bool) -> np.ndarray:
    check_cells("These responses", B.size * steps, _SHORTER)
    with np.errstate(over="ignore", invalid="ignore"):
        values = responses(A, B, steps)
        return _finite(values.cumsum(axis=1, out=values) if cumulative else values)


def _finite(values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values[:, -1]).all():
        raise DataError("This fit has explosive draws, whose responses overflow. Shorten the horizon.")
    return values
