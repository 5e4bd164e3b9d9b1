"""The least and the most that each series is forecast to be."""

from collections.abc import Iterable

import numpy as np

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.names import find_name, quote
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.errors import DataError
from deepvar_pyro.families.auto.design import Design

Stated = Iterable[tuple[str, tuple[float | None, ...]]]

FEWEST_ZEROS = 3
FEWEST_ROWS = 20
BINDING_SHARE = 0.1  # of the paths, in any one period


def stated_bounds(sample: Sample, stated: Stated) -> np.ndarray:
    """(2, m), NaN for a series that has none stated. Refuses those that the data break."""
    bounds = np.full((2, len(sample.names)), np.nan)
    for key, (least, most) in stated:
        series = find_name(key, sample.names, "series")
        name = sample.names[series]
        if sample.transforms[name] != "level":
            raise DataError(
                f"{quote(name)} has both bounds and a transform. Auto needs no transform: drop it."
            )
        bounds[:, series] = -np.inf if least is None else least, np.inf if most is None else most
        values = sample.data[name]
        broken = values[(values < bounds[0, series]) | (values > bounds[1, series])]
        if len(broken):
            raise DataError(
                f"Series {quote(name)} is {broken.iloc[0]:g} at {label_text(broken.index[0])}, outside its "
                f"bounds of ({least}, {most}). Widen them, or correct the data."
            )
    return bounds


def keeps_clear_of_zero(values: np.ndarray) -> bool:
    """Whether a series is positive by nature: it stayed two usual changes above zero, or is calmer near it.

    This one rule decides which series may be logged, and which get a floor.
    """
    values = values[~np.isnan(values)]
    if values.min() <= 0:
        return False
    change = np.abs(np.diff(values)).mean()
    logs = np.log(values)
    return bool(values.min() > 2 * change or np.abs(np.diff(logs)).mean() * np.exp(logs.mean()) < change)


def guessed_floors(sample: Sample, stated: np.ndarray, holding: np.ndarray) -> np.ndarray:
    """Flag the series without stated bounds that are held above zero, because they have kept to it.

    A series has if it keeps clear of zero, or touched zero again and again and never crossed. A few rows
    show neither, unless they lie far above zero. A transformed series has no floor at zero. One that has
    touched zero is known to stop there, so its floor is no guess: the second row of the result flags those.
    """
    guessed = np.zeros((2, len(sample.names)), dtype=bool)
    for series, name in enumerate(sample.names):
        if sample.transforms[name] != "level" or not np.isnan(stated[0, series]):
            continue
        values = sample.data[name].dropna().to_numpy(dtype=float)
        resting = values.min() == 0 and (values == 0).sum() >= FEWEST_ZEROS
        is_positive = values.min() >= 0 if holding[series] else keeps_clear_of_zero(values)
        is_shown = len(values) >= FEWEST_ROWS or values.min() > np.ptp(values)
        guessed[:, series] = not resting and is_shown and is_positive, resting
    return guessed


def binding_bounds(names: list[str], design: Design, paths: np.ndarray) -> list[str]:
    """Warn where a guessed floor holds back many paths (n, periods, m), or a bound breaks a sum in any."""
    doubts = []
    shares = ((paths <= design.bounds[0]) | (paths >= design.bounds[1])).mean(axis=0).max(axis=0)
    for series, (name, share) in enumerate(zip(names, shares, strict=True)):
        if design.guessed_floor[series] and share > BINDING_SHARE:
            doubts.append(
                f"Up to {share:.0%} of the paths of {quote(name)} are held at zero, a floor that was guessed "
                f"because the series has never been negative. State its bounds: "
                f"bounds={{{name!r}: (0, None)}} keeps the floor, and (None, None) lifts it."
            )
        elif design.is_sum[series] and share:
            doubts.append(
                f"In up to {share:.1%} of the paths, {quote(name)} is held at a bound and so misses the sum "
                "of the others. Bound those instead."
            )
    return doubts
