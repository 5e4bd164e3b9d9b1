"""Finding the dates of a DataFrame, in its index or its columns."""

import pandas as pd


def split_dates(frame: pd.DataFrame) -> tuple[pd.Index, pd.DataFrame]:
    """Each row's date or number, and the frame without the columns that held them."""
    if isinstance(frame.index, pd.PeriodIndex | pd.DatetimeIndex):
        return frame.index, frame
    for name, dtype in frame.dtypes.items():
        if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
            return pd.Index(frame[name]), frame.drop(columns=name)
    return frame.index, frame
