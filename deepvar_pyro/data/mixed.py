"""Series that come less often than the rows do, such as quarterly output in a monthly table.

Such a series has each value in the last row of its period, and NaN in the others.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import frequency_text, label_text
from deepvar_pyro.data.names import quote
from deepvar_pyro.errors import DataError

_MONTHS = {"Y": 12, "Q": 3, "M": 1}
_PERIOD_NAMES = {3: "quarter", 6: "half-year", 12: "year"}  # by their months
_FEWEST_VALUES = 4  # with fewer, wide gaps may be chance


def slower_series(table: pd.DataFrame) -> dict[str, int]:
    """The series whose values are never less than three rows apart, each with its usual step in rows."""
    rows = {name: np.flatnonzero(known) for name, known in table.notna().items()}
    return {
        str(name): _usual_step(own)
        for name, own in rows.items()
        if len(own) >= _FEWEST_VALUES and np.diff(own).min() >= 3
    }


def rows_per_period(series: pd.Series) -> int:
    """How many rows each value of a slower series covers: 3 for a quarterly series in monthly rows.

    Raises a DataError, naming the series and the date, unless every value is in the last row of its period.
    """
    rows = np.flatnonzero(series.notna())
    step = _usual_step(rows) if len(rows) > 1 else 1
    if step == 1:
        raise DataError(
            f"series {quote(series.name)} is not slower than the rows: give each of its values once, in the "
            'last row of its period, as read_series([monthly, quarterly], aggregate="none") does'
        )
    to_end = _rows_to_end(series.index, rows, step)
    if to_end is None:
        raise DataError(
            f"series {quote(series.name)} has a value every {step} rows, which are "
            f"{frequency_text(series.index)}: a slower series must be quarterly, half-yearly or annual"
        )
    if to_end.any():
        raise _off_calendar(series, rows[(to_end > 0).argmax()], step)
    return step


def to_period_ends(table: pd.DataFrame, steps: Mapping[str, int], *, strict: bool) -> pd.DataFrame | None:
    """The table with the values of these series in the last rows of their periods; it may grow to hold them.

    A series must keep to one place in its periods, such as the first month. If one does not, or its periods
    are not the calendar's, the result is None, or with `strict` a DataError.
    """
    columns = {name: table[name] for name in table.columns}
    for name, step in steps.items():
        rows = np.flatnonzero(table[name].notna())
        to_end = _rows_to_end(table.index, rows, step) if isinstance(table.index, pd.PeriodIndex) else None
        if to_end is None:
            return None
        stray = to_end != np.bincount(to_end).argmax()
        if stray.any() and strict:
            raise _off_calendar(table[name], rows[stray.argmax()], step)
        if stray.any():
            return None
        columns[name] = table[name].iloc[rows].set_axis(table.index[rows].shift(int(to_end[0])))
    last = max(column.index[-1] for column in columns.values())
    index = pd.period_range(table.index[0], last, freq=table.index.freq, name=table.index.name)
    return pd.DataFrame({name: column.reindex(index) for name, column in columns.items()})


def _usual_step(rows: np.ndarray) -> int:
    return int(np.bincount(np.diff(rows)).argmax())


def _months_per_row(index: pd.PeriodIndex) -> int:
    return int(index.freq.n * _MONTHS[index.freq.rule_code[0]])


def _rows_to_end(index: pd.Index, rows: np.ndarray, step: int) -> np.ndarray | None:
    """How far each of `rows` is from the end of its period; None if `step` rows make no calendar period.

    Where rows are not months or quarters, the periods are those that most of the values end.
    """
    if not isinstance(index, pd.PeriodIndex):
        return (np.bincount(rows % step).argmax() - rows) % step
    months = _months_per_row(index)
    if months * step not in _PERIOD_NAMES:
        return None
    return -index[rows].end_time.month.to_numpy() % (months * step) // months


def _off_calendar(series: pd.Series, row: int, step: int) -> DataError:
    dated = isinstance(series.index, pd.PeriodIndex)
    period = _PERIOD_NAMES[step * _months_per_row(series.index)] if dated else f"period of {step} rows"
    return DataError(
        f"series {quote(series.name)} has a value at {label_text(series.index[row])}, which does not end a "
        f"{period}: give it one value for each {period}, in the last row"
        + '; read_series(..., aggregate="none") moves a series that keeps to another row'
        * dated
    )
