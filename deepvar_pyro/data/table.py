"""In-memory data to the one form that models take: named float columns on a regular index."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.frame_dates import split_dates
from deepvar_pyro.data.frequency import regular_index
from deepvar_pyro.data.limits import check_cells, check_rows
from deepvar_pyro.data.names import quote
from deepvar_pyro.errors import DataError

_ACCEPTED = "a DataFrame, a Series, an array or a DataArray"
_SKIP_REMEDY = "add a row of NaN for each skipped date, or drop the dates to treat the rows as consecutive"


def as_table(data: object) -> pd.DataFrame:
    """A new float64 frame with unique text names and a regular index. NaN marks a missing value."""
    frame = _as_frame(data)
    check_rows(len(frame))
    check_cells("the data", frame.size, "choose fewer series")
    if len(frame) == 0:
        raise DataError("the data have no rows")
    labels, frame = split_dates(frame)
    names = _names(frame.columns)
    index, order = _regular(labels)
    values = _floats(frame, names, labels)
    table = pd.DataFrame(values if order is None else values[order], index=index, columns=names, copy=False)
    if codes := frame.attrs.get("transform_codes"):
        table.attrs["transform_codes"] = {name: codes[name] for name in names if name in codes}
    return table


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        frame = data.to_frame("y" if data.name is None else data.name)
        frame.attrs = data.attrs
        return frame
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise DataError(f"the data must be {_ACCEPTED}: read a file with read_series first")
    if hasattr(data, "dims") and hasattr(data, "to_pandas"):
        return _from_xarray(data)
    if hasattr(data, "to_pandas"):  # Arrow and Polars tables
        return _as_frame(data.to_pandas())
    try:
        return pd.DataFrame(data) if isinstance(data, dict) else _from_array(data)
    except (ValueError, TypeError) as error:
        raise DataError(f"the data must be {_ACCEPTED}, with one row for each date: {error}") from error


def _from_xarray(data: Any) -> pd.DataFrame:
    if len(data.dims) not in ((1,) if hasattr(data, "data_vars") else (1, 2)):
        raise DataError(f"the data must have a time and a series dimension, not {tuple(data.dims)}")
    for dim in data.dims:
        dated = isinstance(data.indexes.get(dim), pd.DatetimeIndex | pd.PeriodIndex)
        if dated or str(dim).lower() in ("time", "date"):
            return _as_frame(data.transpose(dim, ...).to_pandas())
    return _as_frame(data.to_pandas())


def _from_array(data: Any) -> pd.DataFrame:
    if np.ma.isMaskedArray(data) and data.dtype.names is None:
        data = np.ma.filled(data.astype(float), np.nan)
    array = np.asarray(data.detach().cpu() if hasattr(data, "detach") else data)
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim not in (1, 2):
        raise ValueError(f"got {type(data).__name__} with {array.ndim} dimensions")
    if array.ndim == 1:
        return pd.DataFrame({"y": array})
    return pd.DataFrame(array, columns=[f"y{number + 1}" for number in range(array.shape[1])], copy=False)


def _names(columns: pd.Index) -> list[str]:
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in columns]
    if not names:
        raise DataError("the data have no series")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise DataError(f"{count} series are named {quote(name)}: give each a name of its own")
    return names


def _regular(labels: pd.Index) -> tuple[pd.Index, np.ndarray | None]:
    """The regular index, and the order of rows that it needs if theirs is not right."""
    if _is_regular(labels):
        return labels.copy(), None
    if not isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex):
        return _row_numbers(labels), None
    if labels.hasnans:
        raise DataError(f"row {int(labels.isna().argmax())} (counting from 0) has no date")
    order = labels.argsort(kind="stable")
    dates = labels[order]
    if isinstance(labels, pd.DatetimeIndex) and labels.freq is not None and labels.freq.rule_code[0] in "YQM":
        dates = dates.tz_localize(None).to_period(labels.freq.rule_code[0])  # one row is enough to tell
    return regular_index(dates, skip_remedy=_SKIP_REMEDY)[0], order


def _is_regular(labels: pd.Index) -> bool:
    if isinstance(labels, pd.PeriodIndex):
        even = (np.diff(labels.asi8) == labels.freq.n).all()
        return bool(even) and labels.freq.rule_code[0] in "YQM" and not labels.hasnans
    if isinstance(labels, pd.DatetimeIndex) and labels.freq is not None:
        fine = pd.offsets.Tick | pd.offsets.Day | pd.offsets.Week | pd.offsets.BusinessDay
        return isinstance(labels.freq, fine | pd.offsets.SemiMonthEnd) and labels.freq.n > 0
    return isinstance(labels, pd.RangeIndex) and labels.step > 0


def _row_numbers(labels: pd.Index) -> pd.RangeIndex:
    numbers = labels.to_numpy(dtype=np.int64)
    steps = np.diff(numbers)
    if (steps == 1).all():
        return pd.RangeIndex(numbers[0], numbers[-1] + 1, name=labels.name)
    if (steps == -1).all():  # turned round on purpose
        return pd.RangeIndex(len(numbers))
    at = int((steps != 1).argmax())
    fault = f"skips {numbers[at] + 1}" if steps[at] > 1 else f"goes from {numbers[at]} to {numbers[at + 1]}"
    raise DataError(
        f"the index {fault}: keep missing rows as NaN, "
        f"or use reset_index(drop=True) if the rows are consecutive"
    )


def _floats(frame: pd.DataFrame, names: list[str], labels: pd.Index) -> np.ndarray:
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
        values = frame.to_numpy(dtype=np.float64, copy=True)
    else:
        values = np.column_stack([_column(frame.iloc[:, at], name, labels) for at, name in enumerate(names)])
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        where = f"series {quote(names[column])} is infinite at {label_text(labels[row])}"
        raise DataError(f"{where}: correct it, or use NaN for a missing value")
    return values


def _column(column: pd.Series, name: str, labels: pd.Index) -> np.ndarray:
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    values = np.full(len(column), np.nan)
    for row, (cell, missing) in enumerate(zip(column.tolist(), column.isna().tolist(), strict=True)):
        try:
            values[row] = np.nan if missing else float(cell)
        except (ValueError, TypeError, OverflowError):
            where = f"series {quote(name)} has {quote(cell)} at {label_text(labels[row])}"
            raise DataError(f"{where}, which is not a number: correct it, or leave the column out") from None
    return values
