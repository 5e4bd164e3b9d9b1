"""In-memory data to the one form that models take: named float columns on a regular index."""

import warnings
from collections import Counter
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.dates.columns import find_date_columns, role
from deepvar_pyro.data.dates.readings import read_dates
from deepvar_pyro.data.dates.zones import local_midnights
from deepvar_pyro.data.frequency import numbering_step, regular_index
from deepvar_pyro.data.limits import check_cells, check_rows
from deepvar_pyro.data.names import quote
from deepvar_pyro.data.reading.labels import (
    describes_series,
    find_keys,
    find_steps,
    group_rows,
    names_series,
    varies_within,
)
from deepvar_pyro.errors import DataError, DataWarning

_ACCEPTED = "a DataFrame, a Series, an array, a DataArray, or a polars or Arrow table"
_SKIP_REMEDY = "add a row of NaN for each skipped date, or drop the dates to treat the rows as consecutive"


def as_table(data: object) -> pd.DataFrame:
    """A new float64 frame with unique text names and a regular index. NaN marks a missing value."""
    frame = _as_frame(data)
    check_rows(len(frame))
    check_cells("the data", frame.size, "choose fewer series")
    if len(frame) == 0:
        raise DataError("the data have no rows")
    labels, frame = _split_dates(frame)
    labels, frame = _widened(_on_local_days(labels), frame)
    names = _names(frame.columns)
    index, order = _regular(labels)
    values = _floats(frame, names, labels)
    table = pd.DataFrame(values if order is None else values[order], index=index, columns=names, copy=False)
    if codes := frame.attrs.get("transform_codes"):
        table.attrs["transform_codes"] = {name: codes[name] for name in names if name in codes}
    return table


def dated_like(table: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """One dated row cannot show its frequency, so it takes that of the periods in `index`."""
    if (
        len(table) > 1
        or not isinstance(table.index, pd.DatetimeIndex)
        or not isinstance(index, pd.PeriodIndex)
    ):
        return table
    time = table.index.tz_localize(None)
    midnight = local_midnights(time, in_utc=str(table.index.tz) == "UTC", fewest=1)
    return table.set_axis((midnight.days if midnight else time).to_period(index.freq))


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        frame = data.to_frame("y" if data.name in (None, "") else data.name)
        frame.attrs = data.attrs
        return frame
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise DataError(f"the data must be {_ACCEPTED}: read a file with read_series first")
    if hasattr(data, "dims") and hasattr(data, "to_pandas"):
        return _from_xarray(data)
    if hasattr(data, "collect"):  # a lazy polars table
        data = data.collect()
    if hasattr(data, "to_pandas"):  # Arrow and polars tables
        return _as_frame(data.to_pandas())
    if hasattr(data, "__arrow_c_stream__"):  # any other table that can pass itself on as Arrow
        import pyarrow

        return pyarrow.table(data).to_pandas()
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
        return _row_numbers(labels)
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
        return (
            isinstance(labels.freq, fine | pd.offsets.SemiMonthBegin | pd.offsets.SemiMonthEnd)
            and labels.freq.n > 0
        )
    return isinstance(labels, pd.RangeIndex) and labels.step > 0


def _row_numbers(labels: pd.Index) -> tuple[pd.RangeIndex, np.ndarray | None]:
    numbers = labels.to_numpy(dtype=np.int64)
    years = numbers.min() >= 1500 and numbers.max() < 2500
    order = numbers.argsort(kind="stable") if years else np.arange(len(numbers))
    numbers, step = numbers[order], numbering_step(numbers)
    steps = np.diff(numbers)
    if (steps == step).all():
        return pd.RangeIndex(numbers[0], numbers[-1] + step, step, name=labels.name), order
    if (steps == -1).all():  # turned round on purpose
        return pd.RangeIndex(len(numbers)), None
    at = int((steps != step).argmax())
    if steps[at] > step:
        raise DataError(
            f"the index skips {numbers[at] + step}: keep missing rows as NaN, "
            "or use reset_index(drop=True) if the rows are consecutive"
        )
    raise DataError(
        f"the index goes from {numbers[at]} to {numbers[at + 1]}: put the rows in order, "
        "and use reset_index(drop=True)"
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


def _split_dates(frame: pd.DataFrame) -> tuple[pd.Index, pd.DataFrame]:
    """Each row's date or number, and the frame without the columns that held them."""
    index = frame.index
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return index, frame
    if isinstance(index, pd.MultiIndex) and (dated := _dates_in_columns(index.to_frame(index=False), [0])):
        # The other levels name the series of a long table.
        names = dated[1].astype(str).set_axis(["id"] * dated[1].shape[1], axis=1)
        return dated[0], pd.concat([names, frame.reset_index(drop=True)], axis=1)
    if dated := _dates_in_columns(frame):
        return dated
    if stepped := _steps_in_columns(frame.reset_index(allow_duplicates=True) if index.nlevels > 1 else frame):
        return stepped
    numbered = index.dtype.kind in "iu" and not index.hasnans
    if numbered and (index.name is None or role(str(index.name)) is None):
        return index, _without(frame, _saved_row_numbers(frame))
    levels = index.to_frame(index=False)
    if dated := _dates_in_columns(levels, guess=[] if numbered else [0]):
        return dated[0].rename(index.name), frame
    if numbered:
        return index, frame
    if index.dtype.kind == "f" and ((index % 1 == 0) & (index >= 1500) & (index < 2500)).all():  # years
        return index.astype(int), frame
    if index.dtype.kind == "f" and np.allclose(np.diff(index, 2), 0) and index.is_monotonic_increasing:
        return pd.RangeIndex(len(frame)), frame
    raise DataError(
        f"the index holds {quote(index[0])}, which is neither a date nor a row number: "
        "convert it with pandas.to_datetime, or drop it with reset_index(drop=True)"
    )


def _dates_in_columns(
    frame: pd.DataFrame, guess: list[int] | None = None
) -> tuple[pd.Index, pd.DataFrame] | None:
    names, dtypes = [str(name) for name in frame.columns], list(frame.dtypes)
    for at, dtype in enumerate(dtypes):
        if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
            kind = pd.DatetimeIndex if dtype.kind == "M" else pd.PeriodIndex
            return kind(frame.iloc[:, at], name=names[at]), _without(frame, [at])
    candidates = [at for at, name in enumerate(names) if guess or dtypes[at].kind in "OU" or role(name)]
    columns = [_texts(frame.iloc[:, at]) for at in candidates]
    found = find_date_columns([names[at] for at in candidates], columns, guess or [])
    if found is None:
        return None
    used = [candidates[at] for at in found.columns]
    return _parse(found.cells).rename(names[used[0]] if len(used) == 1 else "date"), _without(frame, used)


def _steps_in_columns(frame: pd.DataFrame) -> tuple[pd.Index, pd.DataFrame] | None:
    """The numbered periods of a long table, and the table without them."""
    names = {at: str(frame.columns[at]) for at, dtype in enumerate(frame.dtypes) if dtype.kind in "iuOU"}
    if frame.shape[1] < 3 or len(names) < 2:
        return None
    at = find_steps(names, _worded(frame), cache(lambda at: _texts(frame.iloc[:, at])))
    return None if at is None else (pd.Index(frame.iloc[:, at].astype(int)), _without(frame, [at]))


def _worded(frame: pd.DataFrame) -> list[int]:
    kinds = [dtype.kind for dtype in frame.dtypes]
    return [at for at, kind in enumerate(kinds) if kind in "OU" and not _is_numeric(frame.iloc[:, at])]


def _texts(column: pd.Series) -> list[str]:
    return [
        "" if gap else str(cell).strip() for cell, gap in zip(column.tolist(), column.isna(), strict=True)
    ]


def _parse(cells: list[str]) -> pd.Index:
    try:
        dates = read_dates(cells, None, lambda row: f"row {row} (counting from 0) has {quote(cells[row])}")
    except DataError as error:
        cause = str(error).rsplit(": ", 1)[0]  # the reader's options do not apply here
        raise DataError(f"{cause}: convert the dates with pandas.to_datetime and a format") from None
    groups = list(dates.groups().values())
    if len(groups) > 1:
        examples = " and ".join(quote(cells[rows[0]]) for rows in groups)
        raise DataError(f"the dates mix frequencies, as in {examples}: keep the rows of one")
    index = dates.index(groups[0])
    return _on_local_days(index, in_utc=True) if dates.in_utc else index


def _on_local_days(labels: pd.Index, *, in_utc: bool = False) -> pd.Index:
    """Days that were converted to UTC, and so begin on the evening before."""
    if not isinstance(labels, pd.DatetimeIndex) or str(labels.tz) not in ("None", "UTC"):
        return labels
    found = local_midnights(labels.tz_localize(None), in_utc=in_utc or labels.tz is not None)
    if found and not found.certain:
        remedy = "if that is wrong, drop the times with index.normalize()"
        warnings.warn(f"{found.note}; {remedy}", DataWarning, stacklevel=2)
    return found.days if found else labels


def _widened(labels: pd.Index, frame: pd.DataFrame) -> tuple[pd.Index, pd.DataFrame]:
    """A long table, with a row for each series and date, as a column for each series; another as it is."""
    names = dict(enumerate(map(str, frame.columns)))
    worded = _worded(frame)
    if labels.hasnans or not (worded or labels.has_duplicates):
        return labels, frame
    cells = cache(lambda at: _texts(frame.iloc[:, at]))
    slots, dates = pd.factorize(labels, sort=True)
    keys = find_keys(names, worded, cells, slots.tolist())
    if not keys:  # no date repeats, as in a long table of one series
        keys = [at for at in worded if names_series(names[at]) and len(set(cells(at))) == 1][:1]
    if not keys:
        return labels, frame
    groups = group_rows([cells(at) for at in keys], len(frame))
    numeric = [at for at in names if at not in worded + keys]
    fixed = [at for at in numeric if describes_series(names[at], cells(at), groups, leads=False)]
    fixed = fixed if len(fixed) < len(numeric) else []
    frame = _without(frame, keys + fixed + [at for at in worded if not varies_within(cells(at), groups)])
    quantities = _names(frame.columns)
    values = _floats(frame, quantities, labels)
    check_cells("the data", len(dates) * len(groups) * len(quantities), "choose fewer series")
    wide = np.full((len(dates), len(groups), len(quantities)), np.nan)
    for at, (key, rows) in enumerate(groups.items()):
        if (repeated := labels[rows].duplicated()).any():
            date = label_text(labels[rows][repeated][0])
            raise DataError(f"the date {date} is repeated for {quote(key)}: keep one row for each date")
        wide[slots[rows], at] = values[rows]
    columns = [key if len(quantities) == 1 else f"{key} {name}" for key in groups for name in quantities]
    if len(groups) == 1 < len(quantities):
        columns = quantities
    return dates.rename(labels.name), pd.DataFrame(wide.reshape(len(dates), -1), columns=columns)


def _is_numeric(column: pd.Series) -> bool:
    """Whether a column of objects holds mostly numbers, and is not called as a column of names is."""
    shown = column.dropna().iloc[:200].astype(str)
    return (
        not names_series(str(column.name)) and not pd.to_numeric(shown, errors="coerce").isna().mean() > 0.5
    )


def _saved_row_numbers(frame: pd.DataFrame) -> list[int]:
    """The column that read_csv makes of a saved index."""
    first = frame.iloc[:, 0] if frame.shape[1] > 1 and frame.columns[0] == "Unnamed: 0" else None
    return [0] if first is not None and first.dtype.kind == "i" and (np.diff(first) == 1).all() else []


def _without(frame: pd.DataFrame, positions: list[int]) -> pd.DataFrame:
    return frame.iloc[:, [at for at in range(frame.shape[1]) if at not in positions]] if positions else frame
