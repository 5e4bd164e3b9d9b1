"""The seasonal period that a model asks for."""

import pandas as pd

from deepvar_pyro.data.calendar import seasonal_period
from deepvar_pyro.data.checks import require_rows
from deepvar_pyro.errors import DataError

WEEKS_A_YEAR = 365.25 / 7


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
