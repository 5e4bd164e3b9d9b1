"""Finding the dates of a DataFrame, in its index or its columns."""

import numpy as np
import pandas as pd

from deepvar_pyro.data.dates.columns import find_date_columns, role
from deepvar_pyro.data.dates.readings import read_dates
from deepvar_pyro.data.names import quote
from deepvar_pyro.errors import DataError


def split_dates(frame: pd.DataFrame) -> tuple[pd.Index, pd.DataFrame]:
    """Each row's date or number, and the frame without the columns that held them."""
    index = frame.index
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return index, frame
    if dated := _dates_in_columns(frame):
        return dated
    numbered = index.dtype.kind in "iu" and not index.hasnans
    if numbered and (index.name is None or role(str(index.name)) is None):
        return index, _without(frame, _saved_row_numbers(frame))
    levels = index.to_frame(index=False)
    if dated := _dates_in_columns(levels, guess=[] if numbered else [0]):
        if dated[1].shape[1]:
            raise DataError("the index holds more than dates: unstack it, so that each series has a column")
        return dated[0].rename(index.name), frame
    if numbered:
        return index, frame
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
            return pd.Index(frame.iloc[:, at].array, name=names[at]), _without(frame, [at])
    candidates = [at for at, name in enumerate(names) if guess or dtypes[at].kind == "O" or role(name)]
    columns = [_texts(frame.iloc[:, at]) for at in candidates]
    found = find_date_columns([names[at] for at in candidates], columns, guess or [])
    if found is None:
        return None
    used = [candidates[at] for at in found.columns]
    return _parse(found.cells).rename(names[used[0]] if len(used) == 1 else "date"), _without(frame, used)


def _texts(column: pd.Series) -> list[str]:
    return [
        "" if gap else str(cell).strip() for cell, gap in zip(column.tolist(), column.isna(), strict=True)
    ]


def _parse(cells: list[str]) -> pd.Index:
    try:
        dates = read_dates(cells, None, lambda row: f"row {row} (counting from 0)")
    except DataError as error:
        cause = str(error).rsplit(": ", 1)[0]  # the reader's options do not apply here
        raise DataError(f"{cause}: convert the dates with pandas.to_datetime and a format") from None
    groups = list(dates.groups().values())
    if len(groups) > 1:
        examples = " and ".join(quote(cells[rows[0]]) for rows in groups)
        raise DataError(f"the dates mix frequencies, as in {examples}: keep the rows of one")
    return dates.index(groups[0])


def _saved_row_numbers(frame: pd.DataFrame) -> list[int]:
    """The column that read_csv makes of a saved index."""
    first = frame.iloc[:, 0] if frame.shape[1] > 1 and frame.columns[0] == "Unnamed: 0" else None
    return [0] if first is not None and first.dtype.kind == "i" and (np.diff(first) == 1).all() else []


def _without(frame: pd.DataFrame, positions: list[int]) -> pd.DataFrame:
    return frame.iloc[:, [at for at in range(frame.shape[1]) if at not in positions]] if positions else frame
