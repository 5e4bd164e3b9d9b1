"""Numbers, models and checks in words that need no statistics to read."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from deepvar_pyro.api.base import Fit
from deepvar_pyro.api.checking import SPARE_LAGS, WHITENESS_LAGS, ResidualTest
from deepvar_pyro.data.calendar import seasonal_period
from deepvar_pyro.errors import DataError
from deepvar_pyro.families.deepvarwt.spec import DeepVARwT
from deepvar_pyro.report.record import THIS_MODEL, Record

TRANSFORMS = {
    "level": "",
    "log": "logarithm",
    "diff": "change from the period before",
    "diff2": "change in the change",
    "logdiff": "growth rate; 0.01 is about 1%",
    "logdiff2": "change in the growth rate",
    "growthdiff": "change in the growth rate",
}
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


def figures(values: ArrayLike, precision: float) -> list[str]:
    """Numbers rounded alike, to about two significant digits of `precision`, such as a standard deviation."""
    numbers = np.asarray(values, dtype=float).ravel()
    place = math.floor(math.log10(precision)) - 1 if 0 < precision < math.inf else -2
    return [_figure(number, place) for number in numbers]


def _figure(number: float, place: int) -> str:
    if not math.isfinite(number):
        return "–"
    for power, word in ((9, "billion"), (12, "trillion")):
        if 10**power <= abs(number) < 10 ** (power + 3):
            return f"{_figure(number / 10**power, place - power)} {word}"
    if abs(number) >= 1e15 or place < -9:
        digits = math.floor(math.log10(abs(number) or 1)) - place + 1
        return f"{number:.{min(max(digits, 2), 15)}g}"
    return f"{round(number, -place) + 0.0:,.{max(-place, 0)}f}".replace("-", "−")


def modelled_as(fit: Fit, name: str) -> str:
    """A series' transform in words; empty for none."""
    transform = fit.state.sample.transforms[name]
    return TRANSFORMS.get(transform, transform)


def checks(fit: Fit) -> list[Check]:
    """What the fit and its residuals say. A test raises a doubt only if its finding is sure and large."""
    data = fit.state.sample.data
    season = seasonal_period(data.index)
    lags = max(WHITENESS_LAGS, fit.lags + SPARE_LAGS, season * (season <= min(LONGEST_SEASON, len(data) / 3)))
    cells = int(data.count().sum())
    return [
        _estimation(fit),
        *_trend_taken_as_known(fit),
        _residual_test(
            lambda: fit.test_whiteness(lags),
            # A model that shrinks its coefficients uses up fewer degrees of freedom than the test allows.
            lags * data.shape[1] ** 2 + LEAST_EXCESS * cells,
            "Has the model caught the patterns in the data?",
            "The test found no pattern left in its past errors.",
            "Nearly all. What is left in its past errors is too faint to improve a forecast much.",
            "Not all of them. Its past errors still follow a pattern, so a better forecast may be possible. "
            "More lags, a seasonal term or another model often help.",
        ),
        _residual_test(
            fit.test_normality,
            2 * data.shape[1] + LEAST_EXCESS * cells,
            "Are surprises of the size that it expects?",
            "Its past errors are spread much as it assumes.",
            "Nearly. Its past errors depart a little from the pattern of sizes that it assumes.",
            "Not always. Its past errors do not follow the pattern of sizes that it assumes, "
            "so outcomes far from the forecast may be likelier than the ranges suggest.",
        ),
    ]


def recent_past(record: Record) -> Check:
    """A few forecasts can show only a gross failure, so only that raises a doubt."""
    question = "Did its forecasts of the recent past hold up?"
    errors = record.backtest.table("series").loc[THIS_MODEL, "rmse"]
    ratios = (errors / record.no_change)[(errors > 0) & (record.no_change > 0)]
    if ratios.empty:
        return Check(question, None, "The recent data are too flat, or too broken by gaps, to tell.", ())
    ratio = float(np.exp(np.log(ratios).mean()))
    held = float(record.backtest.scores["coverage"].mean())
    size = f"{abs(ratio - 1):.0%} {'smaller' if ratio < 1 else 'larger'} than"
    facts = (
        f"In {len(record.stops)} trials its misses were {'as large as' if abs(ratio - 1) < 0.005 else size} "
        f"those of assuming no change, and {held:.0%} of outcomes fell within its 95% ranges."
    )
    passed = ratio <= WORST_RATIO and held >= LEAST_COVERAGE
    verdict = (
        "So few trials can reveal only a gross failure." if passed else "Treat this forecast with caution."
    )
    return Check(question, passed, f"{facts} {verdict}", ())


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


def _residual_test(
    run: Callable[[], ResidualTest], large: float, question: str, good: str, faint: str, bad: str
) -> Check:
    """`large` is the least statistic that matters in practice."""
    untested = "The data are too few, or too broken by gaps, to tell."
    try:
        test = run()
    except (DataError, np.linalg.LinAlgError) as error:
        return Check(question, None, untested, (str(error),))
    if math.isnan(test.p_value):
        return Check(question, None, untested, ())
    if test.p_value >= SIGNIFICANCE:
        return Check(question, True, good, (_evidence(test),))
    passed = bool(test.statistic < large)
    return Check(question, passed, faint if passed else bad, (_evidence(test),))


def _evidence(test: ResidualTest) -> str:
    return f"Test that {test.hypothesis}: chi2({test.df}) = {test.statistic:.2f}, p = {test.p_value:.3g}."
