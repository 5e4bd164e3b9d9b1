"""Tests of a fit's residuals. docs/checking.md has the definitions."""

from dataclasses import dataclass

import pandas as pd

from deepvar_pyro.analysis.residuals import jarque_bera, portmanteau
from deepvar_pyro.data.checks import require_rows
from deepvar_pyro.data.limits import MAX_HORIZON, check_count

WHITENESS_LAGS = 10
SPARE_LAGS = 4  # beyond the model's own, which use up degrees of freedom


@dataclass(frozen=True, repr=False)
class ResidualTest:
    """A chi-squared test of a fit's residuals.

    Attributes
    ----------
    hypothesis : str
        What is tested, in words.
    statistic : float
        Chi-squared if the hypothesis holds.
    df : int
        Its degrees of freedom.
    p_value : float
        A small one speaks against the hypothesis.
    """

    hypothesis: str
    statistic: float
    df: int
    p_value: float

    def __repr__(self) -> str:
        verdict = "Rejected" if self.p_value < 0.05 else "Not rejected"
        evidence = f"chi2({self.df}) = {self.statistic:.2f}, p = {self.p_value:.3g}"
        return f"{verdict} at 5%: {self.hypothesis} ({evidence})"


def whiteness_test(residuals: pd.DataFrame, lags: int | None, fitted: int, adjusted: bool) -> ResidualTest:
    """The portmanteau test up to `lags`, for a model that estimated `fitted` lags."""
    lags = max(WHITENESS_LAGS, fitted + SPARE_LAGS) if lags is None else lags
    check_count(f"lags, for a model with {fitted} of its own,", lags, minimum=fitted + 1, maximum=MAX_HORIZON)
    _require_complete_rows(residuals, lags, f"a whiteness test to lag {lags}")
    test = portmanteau(residuals.to_numpy(), lags, fitted=fitted, adjusted=adjusted)
    return ResidualTest(f"the residuals are uncorrelated up to lag {lags}", *test, test.p_value)


def normality_test(residuals: pd.DataFrame) -> ResidualTest:
    """The multivariate Jarque-Bera test."""
    _require_complete_rows(residuals, 0, "a normality test")
    test = jarque_bera(residuals.to_numpy())
    return ResidualTest("the residuals are normal", *test, test.p_value)


def _require_complete_rows(residuals: pd.DataFrame, lags: int, purpose: str) -> None:
    needed = lags + residuals.shape[1] + 2
    require_rows(residuals.dropna(), needed, f"{purpose}, counting only complete residuals,")
