"""A first column that only numbers the rows."""

import re

import numpy as np

from deepvar_pyro.data.dates.columns import DateColumns, role
from deepvar_pyro.data.names import fold
from deepvar_pyro.data.reading.options import Options

_COUNTER = re.compile(r"|#|t|n|no\.?|nr\.?|obs\.?|observation|rows?(names)?|index|id|x|unnamed: 0|\.\.\.1")


def as_counts(cells: list[str]) -> np.ndarray | None:
    """Whole numbers that only rise or only fall."""
    if not all(re.fullmatch(r"[0-9]{1,9}(\.0)?", cell) for cell in cells):
        return None
    numbers = np.array([int(cell.removesuffix(".0")) for cell in cells])
    return numbers if (np.diff(numbers) > 0).all() or (np.diff(numbers) < 0).all() else None


def row_numbers(
    filled: list[int],
    found: DateColumns | None,
    labels: list[str],
    columns: list[list[str]],
    options: Options,
) -> np.ndarray | None:
    at, label = filled[0], fold(labels[filled[0]])
    dates = found.columns if found else []
    if at in dates or len(filled) - len(dates) < 2 or label in map(fold, options.columns or ()):
        return None
    if found and not label and any(labels) and all(cell.isdecimal() for cell in columns[at]):
        return np.arange(len(columns[at]))  # a saved index, in whatever order sorting left it
    numbers = as_counts(columns[at])
    if numbers is None:
        return None
    steps = np.abs(np.diff(numbers))
    named = any(labels) and bool(_COUNTER.fullmatch(label) or role(label))
    if len(numbers) > 2 and (steps == 1).all() and (numbers.min() <= 1 or named):
        return numbers
    return (
        numbers
        if any(labels) and (not label or (named and len(steps) > 4 and (steps == 1).mean() > 0.8))
        else None
    )
