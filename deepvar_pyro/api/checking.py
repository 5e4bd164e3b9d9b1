"""Checks of a fit's residuals and training. docs/checking.md has the definitions."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.residuals import autocorrelations, jarque_bera, portmanteau, standardised
from deepvar_pyro.api.banded import Names, positions_of
from deepvar_pyro.data.calendar import seasonal_period
from deepvar_pyro.data.checks import require_rows
from deepvar_pyro.data.limits import MAX_HORIZON, check_count
from deepvar_pyro.errors import DataError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from deepvar_pyro.api.fit import Fit

WHITENESS_LAGS = 10
SPARE_LAGS = 4  # beyond the model's own, which use up degrees of freedom


@dataclass(frozen=True, repr=False)
class ResidualTest:
    """A chi-squared test. A small `p_value` speaks against the hypothesis."""

    hypothesis: str
    statistic: float
    df: int
    p_value: float

    def __repr__(self) -> str:
        verdict = "Rejected" if self.p_value < 0.05 else "Not rejected"
        evidence = f"chi2({self.df}) = {self.statistic:.2f}, p = {self.p_value:.3g}"
        return f"{verdict} at 5%: {self.hypothesis} ({evidence})"


class Checking:
    """Methods of every fit. Where volatility changes, they use the residuals standardised by it."""

    def test_whiteness(self, lags: int | None = None, *, adjusted: bool = False) -> ResidualTest:
        """The portmanteau test of no auto- or cross-correlation up to `lags`, by default 10 or p + 4.

        adjusted: weight the lags as Ljung and Box do, which is more accurate in short samples.
        """
        fitted = self._estimated_lags
        lags = max(WHITENESS_LAGS, fitted + SPARE_LAGS) if lags is None else lags
        check_count(
            f"lags, for a model with {fitted} of its own,", lags, minimum=fitted + 1, maximum=MAX_HORIZON
        )
        values = self._testable(lags, f"a whiteness test to lag {lags}")
        test = portmanteau(values, lags, fitted=fitted, adjusted=adjusted)
        return ResidualTest(f"the residuals are uncorrelated up to lag {lags}", *test, test.p_value)

    def test_normality(self) -> ResidualTest:
        """The multivariate Jarque-Bera test of skewness and kurtosis."""
        test = jarque_bera(self._testable(0, "a normality test"))
        return ResidualTest("the residuals are normal", *test, test.p_value)

    def plot_autocorrelation(
        self, lags: int | None = None, *, series: Names = None, axes: Any = None
    ) -> "Figure":
        """Each series' residual autocorrelations, beside the range of 95% of white noise's."""
        from deepvar_pyro.plots.residuals import plot_autocorrelation

        table = self._checked_residuals(series)
        usual = min(max(20, 2 * seasonal_period(table.index)), 120, max(len(table) // 2, 1))
        lags = usual if lags is None else check_count("lags", lags, maximum=min(len(table) - 1, MAX_HORIZON))
        return plot_autocorrelation(autocorrelations(table.to_numpy(), lags), table.count(), axes)

    def plot_qq(self, *, series: Names = None, axes: Any = None) -> "Figure":
        """Each series' residuals against the quantiles of a normal distribution."""
        from deepvar_pyro.plots.residuals import plot_qq

        return plot_qq(self._checked_residuals(series), axes)

    def plot_traces(self, *, axes: Any = None) -> "Figure":
        """The loss and the parameters over the steps of a fit by gradient descent."""
        fit = cast("Fit", self)
        if "traces" not in fit._parts:
            chains = " For its chains, use arviz.plot_trace(fit.to_arviz())." * (fit.method.name == "nuts")
            raise ValueError(
                f'A fit by {fit.method.name!r} has no training traces; "map" and "svi" do.{chains}'
            )
        from deepvar_pyro.plots.traces import plot_traces

        return plot_traces(fit._parts["traces"], axes)

    @property
    def _estimated_lags(self) -> int:
        """The lags whose coefficients were estimated. A random walk's are fixed, with no standard error."""
        fit = cast("Fit", self)
        errors = fit._parts.get("standard_errors")
        return 0 if errors is not None and "A" in errors and not errors["A"].any() else fit.lags

    def _checked_residuals(self, series: Names = None) -> pd.DataFrame:
        fit: Any = self
        table = fit.residuals
        if hasattr(fit, "_shock_scales") and (scales := fit._shock_scales()) is not None:
            # If the model is right, one draw leaves normal residuals; the mean leaves tails too thin.
            values = standardised(table.to_numpy(), fit._L[-1], scales[-1, fit.lags :])
            table = pd.DataFrame(values, table.index, table.columns)
        chosen = table[list(positions_of(series, list(table.columns), "series"))]
        if (chosen.count() < 2).any():
            raise DataError(
                "Too few periods have all their lags to leave residuals. Use fewer lags, or fill gaps."
            )
        return chosen

    def _testable(self, lags: int, purpose: str) -> np.ndarray:
        table = self._checked_residuals()
        require_rows(
            table.dropna(), lags + table.shape[1] + 2, f"{purpose}, counting only complete residuals,"
        )
        return table.to_numpy()
