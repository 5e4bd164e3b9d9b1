"""Numbers, models and checks in words that need no statistics to read."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from deepvar_pyro.api.base import Fit
from deepvar_pyro.api.checking import ResidualTest
from deepvar_pyro.errors import DataError
from deepvar_pyro.families.causal.model import DeepVARwT

TRANSFORMS = {
    "level": "",
    "log": "logarithm",
    "diff": "change from the period before",
    "diff2": "change in the change",
    "logdiff": "growth rate; 0.01 is about 1%",
    "logdiff2": "change in the growth rate",
    "growthdiff": "change in the growth rate",
}
SIGNIFICANCE = 0.05


class Check(NamedTuple):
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
    transform = fit.state.sample.transforms[name]
    return TRANSFORMS.get(transform, transform)


def checks(fit: Fit) -> list[Check]:
    return [
        _estimation(fit),
        *_trend_taken_as_known(fit),
        _residual_test(
            fit.test_whiteness,
            "Has the model caught the patterns in the data?",
            "The test found no pattern left in its past errors.",
            "Not all of them. Its past errors still follow a pattern, so a better forecast may be possible. "
            "More lags, or a seasonal term, often help.",
        ),
        _residual_test(
            fit.test_normality,
            "Are surprises of the size that it expects?",
            "Its past errors are spread much as it assumes.",
            "Not always. Its past errors do not follow the pattern of sizes that it assumes, "
            "so outcomes far from the forecast may be likelier than the ranges suggest.",
        ),
    ]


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


def _residual_test(run: Callable[[], ResidualTest], question: str, good: str, bad: str) -> Check:
    untested = "The data are too few, or too broken by gaps, to tell."
    try:
        test = run()
    except (DataError, np.linalg.LinAlgError) as error:
        return Check(question, None, untested, (str(error),))
    if math.isnan(test.p_value):
        return Check(question, None, untested, ())
    passed = bool(test.p_value >= SIGNIFICANCE)
    return Check(question, passed, good if passed else bad, (repr(test),))
