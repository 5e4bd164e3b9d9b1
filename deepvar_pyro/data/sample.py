"""The data of one fit: as given, as modelled, and its regressors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import seasonal_period
from deepvar_pyro.data.checks import check_series, require_rows, trim_incomplete
from deepvar_pyro.data.table import as_table
from deepvar_pyro.data.transforms import apply_transforms, resolve_transforms
from deepvar_pyro.errors import DataError

WEEKS_A_YEAR = 365.25 / 7


@dataclass(frozen=True, eq=False)
class Sample:
    levels: pd.DataFrame  # as given
    data: pd.DataFrame  # after the transforms; ends where `levels` does
    exog: pd.DataFrame  # on the index of `data`; has no columns when there are no regressors
    transforms: dict[str, str]

    @property
    def names(self) -> list[str]:
        return list(self.data.columns)

    def complete(self, who: str) -> "Sample":
        """Without incomplete first and last rows, for a model that cannot take gaps."""
        data = trim_incomplete(self.data, who)
        levels = self.levels.iloc[: self.levels.index.get_loc(data.index[-1]) + 1]
        return replace(self, levels=levels, data=data, exog=self.exog.loc[data.index])


def prepare(data: object, transform: Any, exog: object) -> Sample:
    levels, regressors = split_regressors(as_table(data), exog)
    transforms = resolve_transforms(transform, levels)
    modelled = apply_transforms(levels, transforms)
    check_series(modelled)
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


def split_regressors(table: pd.DataFrame, exog: object) -> tuple[pd.DataFrame, object]:
    """`exog` is a table of its own, or the names of columns to take out of this one."""
    names = [exog] if isinstance(exog, str) else exog
    if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
        return table, exog
    require_columns(table, names, "regressor")
    return table.drop(columns=list(names)), table[list(names)] if names else None


def regressors_on(exog: object, index: pd.Index, names: Sequence[str] | None = None) -> pd.DataFrame:
    """The regressors at each period of `index`, NaN where they are not given."""
    table = on_periods(exog, index, names)
    if names is not None:
        require_columns(table, names, "regressor")
        table = table[list(names)]
    return table.reindex(index)


def on_periods(values: object, index: pd.Index, names: Sequence[str] | None) -> pd.DataFrame:
    """A table whose rows are labelled like `index`. Rows without labels of their own count from its start."""
    if isinstance(values, np.ndarray | list) and names is not None:
        array = np.asarray(values, dtype=float).reshape(len(values), -1)
        if array.shape[1] != len(names):
            raise DataError(f"Expected one column for each of {', '.join(names)}; got {array.shape[1]}.")
        values = pd.DataFrame(array, columns=list(names))
    table = as_table(pd.DataFrame(values) if isinstance(values, dict) else values)
    numbered = isinstance(table.index, pd.RangeIndex) and table.index.start == 0
    if numbered and not (isinstance(index, pd.RangeIndex) and len(table) > index[-1]):
        return table.iloc[: len(index)].set_axis(index[: len(table)])
    return table


def require_regressors(exog: pd.DataFrame) -> None:
    for name in exog.columns[exog.isna().any()]:
        lacking = exog.index[exog[name].isna()]
        raise DataError(
            f"Regressor {name!r} has no value for {len(lacking)} period(s), the first being {lacking[0]}. "
            f"Give one for every period from {exog.index[0]} to {exog.index[-1]}."
        )


def require_columns(table: pd.DataFrame, names: Sequence[str], role: str) -> None:
    for name in names:
        if name not in table.columns:
            raise DataError(f"There is no {role} {name!r}. The columns are: {', '.join(table.columns)}.")


def merged_inputs(sample: Sample, data: object, exog: object) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The series and regressors, with the new values wherever there are any."""
    new = as_table(data)
    old = sample.levels
    require_columns(new, sample.names, "series")
    other_periods = isinstance(old.index, pd.PeriodIndex) and new.index.dtype != old.index.dtype
    if type(new.index) is not type(old.index) or other_periods:
        raise DataError(f"Label the new rows as the fit's are: those end at {old.index[-1]}.")
    if new.index[-1] < old.index[-1] and isinstance(new.index, pd.RangeIndex) and new.index.start == 0:
        # Rows numbered afresh would silently replace the oldest ones.
        raise DataError(f"Number the new rows on from {old.index[-1] + 1}, or pass the whole table.")
    levels = new[sample.names].combine_first(old)[sample.names]
    names = list(sample.exog.columns)
    if not names:
        if exog is not None:
            raise DataError("This fit has no regressors. Leave exog out, or fit afresh with it.")
        return levels, None
    regressors = regressors_on(new if exog is None else exog, new.index, names)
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
