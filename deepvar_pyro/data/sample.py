"""The data of one fit: as given, as modelled, and its regressors."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import frequency_text, label_text, season_phase, seasonal_period
from deepvar_pyro.data.checks import USUAL_CAPACITY, Capacity, check_series, require_rows, trim_incomplete
from deepvar_pyro.data.coverage import unobserved_doubts
from deepvar_pyro.data.dates.columns import parts_of_year, role
from deepvar_pyro.data.mixed import slower_series
from deepvar_pyro.data.names import listing, quote
from deepvar_pyro.data.table import as_table, dated_like
from deepvar_pyro.data.transforms import apply_transforms, resolve_transforms
from deepvar_pyro.errors import DataError, DataWarning

WEEKS_A_YEAR = 365.25 / 7


@dataclass(frozen=True, eq=False)
class Sample:
    levels: pd.DataFrame  # as given
    data: pd.DataFrame  # after the transforms; ends where `levels` does
    exog: pd.DataFrame  # on the index of `data`; has no columns when there are no regressors
    transforms: dict[str, str]
    season_by_row: bool = False  # as in fits of format 1, whose seasons did not follow the calendar

    @property
    def names(self) -> list[str]:
        return list(self.data.columns)

    def season_phase(self, positions: np.ndarray, period: float) -> np.ndarray:
        """Where these rows of `data`, or future ones, stand in a season of `period` rows."""
        return positions if self.season_by_row else season_phase(self.data.index, positions, period)

    def complete(self, who: str) -> "Sample":
        """Without incomplete first and last rows, for a model that cannot take gaps."""
        data = trim_incomplete(self.data, who)
        levels = self.levels.iloc[: self.levels.index.get_loc(data.index[-1]) + 1]
        return replace(self, levels=levels, data=data, exog=self.exog.loc[data.index])


def prepare(
    data: object,
    transform: Any,
    exog: object,
    mixed: Collection[str] = (),
    *,
    capacity: Capacity = USUAL_CAPACITY,
) -> Sample:
    """Check the data and transform them. `mixed` names the series that the model knows to be slower."""
    levels, regressors = split_regressors(as_table(data), exog)
    was_read = isinstance(data, pd.DataFrame) and "notes" in data.attrs
    for doubt in _doubts(levels, mixed, was_read):
        warnings.warn(doubt, DataWarning, stacklevel=3)
    transforms = resolve_transforms(transform, levels)
    modelled = apply_transforms(levels, transforms)
    check_series(modelled, capacity)
    if regressors is None:
        return Sample(levels, modelled, pd.DataFrame(index=modelled.index), transforms)
    regressors = as_table(pd.DataFrame(regressors) if isinstance(regressors, dict) else regressors)
    if type(regressors.index) is not type(levels.index) and len(regressors) != len(levels):
        raise DataError(
            f"The regressors have {len(regressors)} rows and the data {len(levels)}. Date them alike."
        )
    aligned = regressors_on(regressors, levels.index).loc[modelled.index]
    if shared := [name for name in aligned.columns if name in modelled.columns]:
        raise DataError(f"{shared[0]!r} is both a series and a regressor. Drop it from one of them.")
    require_regressors(aligned)
    check_series(aligned)
    return Sample(levels, modelled, aligned, transforms)


def _doubts(table: pd.DataFrame, mixed: Collection[str], was_read: bool) -> Iterator[str]:
    """Signs that a table is not laid out as its owner thinks. The reader has its own words for some."""
    known = np.flatnonzero(table.notna().any(axis=1))
    if known.size and known[-1] < len(table) - 1:
        yield (
            f"The rows after {label_text(table.index[known[-1]])} have no values. A model that takes gaps "
            f"counts them as sample, and forecasts from after {label_text(table.index[-1])}. "
            "Drop them if they are only placeholders."
        )
    if slower := [name for name in slower_series(table) if name not in mixed]:
        yield (
            f"{listing(slower)}: values come less often than the rows do, and the rest count as gaps. If "
            f"each covers several rows, say how, as in mixed={{{slower[0]!r}: 'mean'}}, or aggregate."
        )
    if was_read:
        return
    yield from (f"{doubt}. Ignore it there, or aggregate." for doubt in unobserved_doubts(table))
    if frequency_text(table.index) in ("annual", "no frequency") and (
        parts := parts_of_year([name for name in table if not name.isdecimal()])
    ):
        yield (
            f"{quote(parts[0])} to {quote(parts[-1])} divide the year, but are fitted as {len(parts)} "
            "series. If they are one, stack them, or read the file with read_series and its frequency."
        )
    if dates := [name for name in table if _counts_periods(table[name])]:
        yield f"{listing(dates)}: named like dates and evenly spaced, yet fitted. Drop it if it is no series."


def _counts_periods(column: pd.Series) -> bool:
    steps = np.diff(column.dropna())
    named = role(str(column.name).rstrip(".0123456789")) is not None
    return named and len(steps) > 2 and bool(np.ptp(steps) < 0.15 * np.abs(steps).min())


def split_regressors(table: pd.DataFrame, exog: object) -> tuple[pd.DataFrame, object]:
    """`exog` is a table of its own, or the names of columns to take out of this one."""
    names = [exog] if isinstance(exog, str) else exog
    if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
        return table, exog
    require_columns(table, names, "regressor")
    return table.drop(columns=list(names)), table[list(names)] if names else None


def regressors_on(
    exog: object, index: pd.Index, names: Sequence[str] | None = None, *, history: int = 0
) -> pd.DataFrame:
    """The regressors at each period of `index`, NaN where they are not given.

    `history` is the number of fitted rows: undated values that are that many may well begin with the past.
    """
    table = on_periods(exog, index, names, history=history)
    if names is not None:
        require_columns(table, names, "regressor")
        table = table[list(names)]
    return table.reindex(index)


def on_periods(
    values: object, index: pd.Index, names: Sequence[str] | None, *, history: int = 0
) -> pd.DataFrame:
    """A table whose rows are labelled like `index`. Rows without labels of their own count from its start."""
    if isinstance(values, np.ndarray | list) and names is not None:
        array = np.asarray(values, dtype=float).reshape(len(values), -1)
        if array.shape[1] != len(names):
            raise DataError(f"Expected one column for each of {', '.join(names)}; got {array.shape[1]}.")
        values = pd.DataFrame(array, columns=list(names))
    table = as_table(pd.DataFrame(values) if isinstance(values, dict) else values)
    numbered = isinstance(table.index, pd.RangeIndex) and table.index.start == 0
    if not numbered or (isinstance(index, pd.RangeIndex) and len(table) > index[-1]):
        return dated_like(table, index)
    if len(table) > len(index):
        excess = (
            f"There are {len(table)} undated rows of {listing(table.columns)} for the {len(index)} period(s) "
            f"from {label_text(index[0])} to {label_text(index[-1])}"
        )
        remedy = "Give one row for each period, or date them."
        if len(index) < history <= len(table):
            raise DataError(f"{excess}, so they may begin with the past. {remedy}")
        warnings.warn(f"{excess}, and the first {len(index)} were used. {remedy}", DataWarning, stacklevel=2)
    return table.iloc[: len(index)].set_axis(index[: len(table)])


def require_regressors(exog: pd.DataFrame) -> None:
    for name in exog.columns[exog.isna().any()]:
        lacking = exog.index[exog[name].isna()]
        raise DataError(
            f"Regressor {name!r} has no value for {len(lacking)} period(s), the first being "
            f"{label_text(lacking[0])}. Give one for every period from {label_text(exog.index[0])} to "
            f"{label_text(exog.index[-1])}."
        )


def require_columns(table: pd.DataFrame, names: Sequence[str], role: str) -> None:
    for name in names:
        if name not in table.columns:
            raise DataError(f"There is no {role} {name!r}. The columns are: {', '.join(table.columns)}.")


def merged_inputs(sample: Sample, data: object, exog: object) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The series and regressors, with the new values wherever there are any."""
    old = sample.levels
    new = dated_like(as_table(data), old.index)
    require_columns(new, sample.names, "series")
    other_periods = isinstance(old.index, pd.PeriodIndex) and new.index.dtype != old.index.dtype
    if type(new.index) is not type(old.index) or other_periods:
        raise DataError(f"Label the new rows as the fit's are: those end at {label_text(old.index[-1])}.")
    if new.index[-1] < old.index[-1] and isinstance(new.index, pd.RangeIndex) and new.index.start == 0:
        # Rows numbered afresh would silently replace the oldest ones.
        raise DataError(f"Number the new rows on from {old.index[-1] + 1}, or pass the whole table.")
    levels = new[sample.names].combine_first(old)[sample.names]
    names = list(sample.exog.columns)
    if not names:
        if exog is not None:
            raise DataError("This fit has no regressors. Leave exog out, or fit afresh with it.")
        return levels, None
    regressors = regressors_on(new if exog is None else exog, new.index, names, history=len(sample.data))
    return levels, regressors.combine_first(sample.exog)[names]


def season_length(season: bool | float, data: pd.DataFrame) -> float:
    """1 for no season; True takes the period from the dates."""
    if season is False:
        return 1
    period: float = season
    if season is True:
        period = seasonal_period(data.index)
        period = WEEKS_A_YEAR if period == 52 else period
        if period == 1:
            raise DataError("These rows have no dates that imply a season. Give its length, as in season=4.")
    require_rows(data, int(2 * period), f"two seasons of length {period:g}")
    return period
