"""Numbers and their units in words that need no statistics to read."""

import math

import numpy as np
from numpy.typing import ArrayLike

from deepvar_pyro.api.base import Fit
from deepvar_pyro.api.views import SeriesView, View

OWN_UNITS = "in the data's own units"
TRANSFORMS = {
    "level": OWN_UNITS,
    "log": "logarithm; 0.01 is about 1%",
    "diff": f"change on the period before, {OWN_UNITS}",
    "diff2": f"change in the change, {OWN_UNITS}",
    "logdiff": "growth rate; 0.01 is about 1%",
    "logdiff2": "change in the growth rate; 0.01 is about 1 percentage point",
    "growthdiff": "change in the growth rate; 0.01 is 1 percentage point",
}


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
    """A series' transform in words."""
    transform = fit.state.sample.transforms[name]
    return TRANSFORMS.get(transform, transform)


def units_in_words(name: str, view: View) -> str:
    """What the figures of a view are, for a caption that has given its name."""
    base = view.base
    subject = "" if isinstance(base, SeriesView) and base.name == name else base.words
    percent = "%" in view.words
    return ", ".join(filter(None, [subject, view.label, "" if percent else OWN_UNITS]))


def chance(probability: float) -> str:
    """A probability in whole percent, which a few thousand paths cannot make certain."""
    return "under 1%" if probability < 0.01 else "over 99%" if probability > 0.99 else f"{probability:.0%}"
