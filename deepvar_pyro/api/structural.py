"""Structural analysis of a linear fit. docs/structural.md has the definitions."""

from typing import TYPE_CHECKING, cast

import pandas as pd

from deepvar_pyro.analysis.impact import Identification
from deepvar_pyro.api import causality, shocks, trends
from deepvar_pyro.api.banded import Names
from deepvar_pyro.api.bootstrapped import Request
from deepvar_pyro.api.decompositions import HistoricalDecomposition, TrendCycle, TrendSlope
from deepvar_pyro.api.persistence import HalfLives, Roots
from deepvar_pyro.api.responses import Responses, VarianceShares

if TYPE_CHECKING:
    from deepvar_pyro.api.linear_fit import LinearFit

REPLICATIONS = 1000


class Structural:
    """Methods of every linear fit. They share these arguments:

    identification: an object such as `Cholesky()`, or "cholesky", "generalised", "long-run" or "reduced".
    replications: of the bootstrap that gives a least-squares fit its bands; 0 for none. Others ignore it.
    seed: by default the fit's, so that a result repeats exactly.
    """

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

        unit: scale each shock to move its own series by one on impact instead.
        """
        return shocks.irf(self._request(replications, seed), horizon, identification, cumulative, unit)

    def fevd(
        self,
        horizon: int = 12,
        identification: Identification | str = "cholesky",
        *,
        replications: int = REPLICATIONS,
        seed: int | None = None,
    ) -> VarianceShares:
        """Each shock's share of the variance of forecast errors, 1 to `horizon` periods ahead."""
        return shocks.fevd(self._request(replications, seed), horizon, identification)

    def historical_decomposition(
        self,
        identification: Identification | str = "cholesky",
        *,
        replications: int = REPLICATIONS,
        seed: int | None = None,
    ) -> HistoricalDecomposition:
        """The data as a sum of the trend, any season and regressors, the starting values and each shock."""
        return shocks.history(self._request(replications, seed), identification)

    def multipliers(
        self,
        horizon: int = 12,
        *,
        cumulative: bool = False,
        replications: int = REPLICATIONS,
        seed: int | None = None,
    ) -> Responses:
        """Responses to a rise of one in each regressor: for one period, or for good if `cumulative`."""
        return shocks.multipliers(self._request(replications, seed), horizon, cumulative)

    def half_lives(
        self,
        identification: Identification | str = "cholesky",
        *,
        horizon: int = 100,
        replications: int = REPLICATIONS,
        seed: int | None = None,
    ) -> HalfLives:
        """Periods from each response's peak until it stays under half of that; infinite past `horizon`."""
        return shocks.half_lives(self._request(replications, seed), horizon, identification)

    def roots(self, *, replications: int = REPLICATIONS, seed: int | None = None) -> Roots:
        """The companion matrix's eigenvalues, largest first. A stable VAR has all inside the unit circle."""
        return trends.roots(self._request(replications, seed))

    def trend_cycle(self, *, replications: int = REPLICATIONS, seed: int | None = None) -> TrendCycle:
        """The data as a sum of the trend, any season and regressors, and the cycle that the VAR describes."""
        return trends.trend_cycle(self._request(replications, seed))

    def trend_slope(self, *, replications: int = REPLICATIONS, seed: int | None = None) -> TrendSlope:
        """The trend's change from each period to the next, and the probability that it is rising."""
        return trends.trend_slope(self._request(replications, seed))

    def granger(self, cause: Names = None, effect: Names = None) -> pd.DataFrame:
        """Whether the lags of `cause` help to predict `effect`. A list of either is tested jointly.

        One left out stands for each other series in turn, a row each.
        """
        return causality.granger(cast("LinearFit", self), cause, effect)

    def _request(self, replications: int, seed: int | None) -> Request:
        return Request(cast("LinearFit", self), replications, seed)
