"""Anchors: where the user says that a series, or its growth, settles in the long run."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from deepvar_pyro.data.names import find_name, quote
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.errors import DataError

StatedAnchors = Iterable[tuple[str, tuple[float, float]]]

_VIEW = re.compile(r"(.+):\s*(growth|change)([1-9]\d{0,3})?\s*", re.IGNORECASE)
_EXAMPLE = 'as in {"inflation": 2}, {"cpi:growth4": 2} or, with an sd, {"inflation": (2, 0.5)}'


class Anchor(NamedTuple):
    """A long-run level, or a long-run change for each period of the level or of its log."""

    of_change: bool
    in_logs: bool
    value: float
    sd: float


def as_anchors(anchors: Any) -> tuple[tuple[str, tuple[float, float]], ...]:
    """Check the option, and return it as pairs that cannot change under a fit."""
    wrong = ValueError(f"anchors gives each series the value where it settles, {_EXAMPLE}; not {anchors!r}.")
    checked = []
    try:
        for name, stated in dict(anchors or ()).items():
            value, sd = stated if isinstance(stated, tuple | list) else (stated, 0.0)
            checked.append((str(name), (float(value), float(sd))))
    except (TypeError, ValueError):
        raise wrong from None
    if not all(math.isfinite(value + sd) and sd >= 0 for _, (value, sd) in checked):
        raise wrong
    return tuple(checked)


def find_anchors(sample: Sample, stated: StatedAnchors) -> dict[int, Anchor]:
    """Each anchored series' position in the sample, with its anchor."""
    anchors: dict[int, Anchor] = {}
    for key, (value, sd) in stated:
        view = None if key in sample.names else _VIEW.fullmatch(key)
        if not view and key not in sample.names and ":" in key:
            raise DataError(
                f"{key!r} cannot be anchored. Name a series, its growth or its change, {_EXAMPLE}."
            )
        series = find_name(view[1].strip() if view else key, sample.names, "series")
        name = sample.names[series]
        if series in anchors:
            raise DataError(f"{quote(name)} has two anchors. Keep one.")
        if sample.transforms[name] != "level":
            raise DataError(
                f"{quote(name)} has both an anchor and a transform. Auto needs no transform: drop it."
            )
        periods = int(view[3] or 1) if view else 1
        if not view or view[2].lower() == "change":
            anchors[series] = Anchor(bool(view), False, value / periods, sd / periods)
        elif sample.data[name].min() <= 0 or value <= -100:
            raise DataError(f"Growth needs {quote(name)} to stay positive. Anchor '{name}:change' instead.")
        else:
            anchors[series] = Anchor(
                True, True, math.log1p(value / 100) / periods, sd / (100 + value) / periods
            )
    return anchors
