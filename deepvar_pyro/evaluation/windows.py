"""Which rows each fit of a backtest sees, and the seed that it gets."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import label_text, locate, locate_span
from deepvar_pyro.data.limits import MAX_ROWS, check_count
from deepvar_pyro.errors import DataError
from deepvar_pyro.options import check_choice

MAX_WINDOWS = 10_000
FEWEST_ROWS = 3


class Window(NamedTuple):
    """Rows start to stop - 1 are fitted, and the forecast begins at row stop."""

    start: int
    stop: int

    def seed(self, seed: int) -> int:
        """The same for every model, and whichever other windows are run, in whatever order."""
        return int(np.random.SeedSequence([seed, self.start, self.stop]).generate_state(1)[0] >> 1)


def plan_windows(
    index: pd.Index, horizon: int, count: int, length: int | None, expanding: bool, origins: object
) -> list[Window]:
    """The windows that `backtest`'s options describe, in order of time."""
    check_count("windows", count, maximum=MAX_WINDOWS)
    check_choice("expanding", expanding, (False, True))
    if length is not None:
        check_count("length", length, minimum=FEWEST_ROWS, maximum=MAX_ROWS)
    if origins is not None:
        stops = _stops_after(origins, index, length or FEWEST_ROWS)
        return [Window(0 if expanding or length is None else stop - length, stop) for stop in stops]
    needed = (length or FEWEST_ROWS) + horizon + count - 1
    if len(index) < needed:
        raise DataError(
            f"{count} window(s) of {length or f'at least {FEWEST_ROWS}'} rows with a horizon of {horizon} "
            f"need {needed} rows, and the data have {len(index)}: use fewer windows or a shorter horizon"
        )
    length = length or len(index) - horizon - count + 1
    starts = spread(len(index) - length - horizon, count)
    return [Window(0 if expanding else start, start + length) for start in starts.tolist()]


def spread(last: int, count: int) -> np.ndarray:
    """linspace(0, last, count) rounded down, in exact arithmetic."""
    return np.arange(count) * last // max(count - 1, 1)


def as_labels(labels: object) -> list[object]:
    """One date or range, or several, as a list."""
    return list(labels) if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]


def _stops_after(origins: object, index: pd.Index, fewest: int) -> list[int]:
    rows: set[int] = set()
    for label in as_labels(origins):
        is_range = isinstance(label, str) and ".." in label
        rows.update(range(len(index))[locate_span(index, label)] if is_range else [locate(index, label)])
    check_count("The number of origins", len(rows), maximum=MAX_WINDOWS)
    stops = sorted(row + 1 for row in rows)
    if stops[-1] == len(index):
        raise DataError(f"the origin {label_text(index[-1])} is the last row, so no outcome follows: drop it")
    if stops[0] < fewest:
        raise DataError(
            f"only {stops[0]} row(s) lead up to the origin {label_text(index[stops[0] - 1])}, "
            f"and a window needs {fewest}: start later"
        )
    return stops
