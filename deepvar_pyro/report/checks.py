"""The report's questions about a fit. A check passes only if each series passes it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.api.base import Fit
from deepvar_pyro.api.checking import SPARE_LAGS, WHITENESS_LAGS, ResidualTest, normality_test, whiteness_test
from deepvar_pyro.data.calendar import seasonal_period
from deepvar_pyro.data.names import listing
from deepvar_pyro.errors import DataError
from deepvar_pyro.evaluation.result import Backtest
from deepvar_pyro.families.deepvarwt.spec import DeepVARwT
from deepvar_pyro.report.record import THIS_MODEL

SIGNIFICANCE = 0.01
# Long data reject any model. This much of a statistic for each residual is a pattern worth a tenth of the
# errors' variance, or an excess kurtosis of 1.5.
LEAST_EXCESS = 0.1
LONGEST_SEASON = 24  # that the test of whiteness reaches
WORST_RATIO = 1.5  # of a model's misses to those of no change
LEAST_COVERAGE = 0.7  # of 95% ranges, over a few forecasts whose errors move together


class Check(NamedTuple):
    """One question about the fit, and its answer."""

    question: str
    passed: bool | None  # None where there are too few data to tell
    answer: str
    details: tuple[str, ...]


def fit_checks(fit: Fit) -> list[Check]:
    """What the fit and its residuals say. A test raises a doubt only if its finding is sure and large."""
    data = fit.state.sample.data
    season = seasonal_period(data.index)
    lags = max(WHITENESS_LAGS, fit.lags + SPARE_LAGS, season * (season <= min(LONGEST_SEASON, len(data) / 3)))
    return [
        _estimation(fit),
        *_trend_taken_as_known(fit),
        _residual_check(
            fit,
            lambda residuals: whiteness_test(residuals, lags, fit._estimated_lags, False),
            # A model that shrinks its coefficients uses up fewer degrees of freedom than the test allows.
            lambda series: lags * series**2,
            "Has the model caught the patterns in the data?",
            "The test found no pattern left in its past errors.",
            "Nearly all. What is left in its past errors is too faint to improve a forecast much.",
            "Not all of them. Its past errors{} still follow a pattern, so a better forecast may be "
            "possible. More lags, a seasonal term or another model often help.",
        ),
        _residual_check(
            fit,
            normality_test,
            lambda series: 2 * series,
            "Are surprises of the size that it expects?",
            "Its past errors are spread much as it assumes.",
            "Nearly. Its past errors depart a little from the pattern of sizes that it assumes.",
            "Not always. Its past errors{} do not follow the pattern of sizes that it assumes, "
            "so outcomes far from the forecast may be likelier than the ranges suggest.",
        ),
    ]


def recent_past(backtest: Backtest, no_change: pd.Series) -> Check:
    """Judge each series' past forecasts, given the root mean squared errors of assuming no change.

    A few forecasts can show only a gross failure, so only that raises a doubt.
    """
    question = "Did its forecasts of the recent past hold up?"
    scores = backtest.table("series").loc[THIS_MODEL]
    ratios = (scores["rmse"] / no_change.where(no_change > 0)).reindex(scores.index)
    held = scores["coverage"] * 0.95 / backtest.level  # against the threshold only
    trials = backtest.scores.sizes["window"]
    faults = [
        f"For {name!r}, its {backtest.level:.0%} ranges held only {share:.0%} of outcomes."
        for name, share in scores["coverage"][held < LEAST_COVERAGE].items()
    ] + [
        f"For {name!r}, its misses were {ratio:.1f} times those of assuming no change."
        for name, ratio in ratios[ratios > WORST_RATIO].items()
    ]
    if faults:
        failed = listing(scores.index[(held < LEAST_COVERAGE) | (ratios > WORST_RATIO)])
        answer = f"In {trials} trials, not for {failed}. Treat that forecast with caution."
        return Check(question, False, answer, tuple(faults))
    if (untested := held.isna() | ratios.isna()).any():
        answer = f"The recent data of {listing(scores.index[untested])} are too flat, or too broken, to tell."
        return Check(question, None, answer, ())
    answer = (
        f"In {trials} trials, each series' {backtest.level:.0%} ranges held at least "
        f"{scores['coverage'].min():.0%} of outcomes, and its misses were at most {ratios.max():.2f} times "
        "those of assuming no change. So few trials can reveal only a gross failure."
    )
    return Check(question, True, answer, ())


def _estimation(fit: Fit) -> Check:
    answer = (
        "There are warnings, listed below. Have them looked into before relying on the forecast."
        if fit.warnings
        else "It finished without warnings."
    )
    return Check("Did the estimation go well?", not fit.warnings, answer, (fit.convergence, *fit.warnings))


def _trend_taken_as_known(fit: Fit) -> list[Check]:
    """No test of the residuals is sure to catch this, and it matters more than what they do catch."""
    model = fit.model
    if not isinstance(model, DeepVARwT) or (fit.method.name != "map" and model.trend_uncertainty != "none"):
        return []
    answer = (
        "No. This method takes one flexible trend as certain, so its ranges can be several times too narrow. "
        "Do not use them to judge risk."
    )
    remedy = 'Fit by "nuts", with the default trend_uncertainty.'
    return [Check("Do the ranges allow for doubt about the trend?", False, answer, (remedy,))]


def _residual_check(
    fit: Fit,
    test: Callable[[pd.DataFrame], ResidualTest],
    usual: Callable[[int], float],
    question: str,
    good: str,
    faint: str,
    bad: str,
) -> Check:
    """Test the series together and one by one. `usual` is the statistic of so many series without a fault."""
    untested = "The data are too few, or too broken by gaps, to tell."
    try:
        residuals = fit._residuals_to_check()
        together = test(residuals)
        alone = {name: test(residuals[[name]]) for name in residuals} if residuals.shape[1] > 1 else {}
    except (DataError, np.linalg.LinAlgError) as error:
        return Check(question, None, untested, (str(error),))
    counts = residuals.count()
    # One faulty series among many barely moves the joint test.
    failed = {
        name: each
        for name, each in alone.items()
        if each.p_value < SIGNIFICANCE / len(alone)
        and each.statistic >= usual(1) + LEAST_EXCESS * counts[name]
    }
    details = (
        _evidence(together),
        *(f"For {name!r} alone: {_evidence(each)}" for name, each in failed.items()),
    )
    if failed:
        return Check(question, False, bad.format(f" for {listing(failed)}"), details)
    if any(math.isnan(each.p_value) for each in (together, *alone.values())):
        return Check(question, None, untested, ())
    if together.p_value >= SIGNIFICANCE:
        return Check(question, True, good, details)
    passed = bool(together.statistic < usual(len(counts)) + LEAST_EXCESS * counts.sum())
    return Check(question, passed, faint if passed else bad.format(""), details)


def _evidence(test: ResidualTest) -> str:
    return f"Test that {test.hypothesis}: chi2({test.df}) = {test.statistic:.2f}, p = {test.p_value:.3g}."
