"""The least and the most that each series is forecast to be."""

from collections.abc import Iterable

import numpy as np

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.names import find_name, quote
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.errors import DataError

Stated = Iterable[tuple[str, tuple[float | None, ...]]]

FEWEST_ZEROS = 3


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


def with_floors(stated: np.ndarray, values: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """The stated bounds, and for the other series a floor of zero if they have kept to it.

    A series has if it stayed two usual changes above zero, or grew calmer as it neared zero (a power under
    a half), or touched zero again and again and never crossed.
    """
    least = np.nanmin(values, axis=0)
    clear = least > 2 * np.nanmean(np.abs(np.diff(values, axis=0)), axis=0)
    calmer = (least > 0) & (powers < 0.5)
    resting = (least == 0) & ((values == 0).sum(axis=0) >= FEWEST_ZEROS)
    floors = np.where(clear | calmer | resting, 0.0, -np.inf)
    return np.where(np.isnan(stated), [floors, np.full_like(floors, np.inf)], stated)
