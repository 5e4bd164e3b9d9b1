"""What the report shows unless told otherwise: percent growth for a growing series, and else its level."""

import numpy as np
import pandas as pd

from deepvar_pyro.api.views import View, periods_per_year

LEAST_YEARS = 3  # of data, to compare with a year before
FEWEST_CHANGES = 6
LEAST_TREND = 0.85  # rank correlation with time
LEAST_RISES = 2 / 3  # as a share of its changes
# A year, unless the series is modelled in logs. Data that are logarithms already rise more slowly.
LEAST_GROWTH = 0.01
LARGEST_STEP = 1.0  # in logs; a series that can all but triple, or lose two thirds, is a rate or a gap


def default_view(series: View, transform: str) -> View:
    """The series' growth on a year before, or failing that on the period before, if it grows; else itself."""
    past = series.history()
    per_year = periods_per_year(series.index)
    periods = max(round(per_year or 1), 1)
    if len(past) < LEAST_YEARS * periods:
        periods = 1
    least = 0.0 if transform.startswith("log") else LEAST_GROWTH * periods / (per_year or 4)
    return series.compared(periods, "growth") if _grows(past, periods, least) else series


def _grows(past: pd.Series, periods: int, least: float) -> bool:
    """Whether it is positive, and rises steadily by at least `least` of itself over `periods`."""
    known = past.dropna()
    if not (known > 0).all():
        return False
    steps = pd.Series(np.log(past.to_numpy())).diff(periods).dropna()
    if len(steps) < FEWEST_CHANGES or (steps > 0).mean() < LEAST_RISES:
        return False
    trend = np.corrcoef(known.rank(), np.arange(len(known)))[0, 1]
    return bool(trend >= LEAST_TREND and steps.mean() >= least and steps.abs().max() <= LARGEST_STEP)
