"""New and revised rows joined to a fit's data."""

import pandas as pd

from deepvar_pyro.api.sample import Sample, regressors_on, require_columns
from deepvar_pyro.data.table import as_table
from deepvar_pyro.errors import DataError


def merged_inputs(sample: Sample, data: object, exog: object) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The series and regressors, with the new values wherever there are any."""
    new, old = as_table(data), sample.levels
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
