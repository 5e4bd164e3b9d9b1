"""Example data, and the data of the papers that the models come from."""

from importlib.metadata import distribution

import numpy as np
import pandas as pd

__all__ = ["example"]


def example() -> pd.DataFrame:
    """US output (100 log real GDP), inflation and the T-bill rate, 1959Q2 to 2009Q3. Needs no download."""
    # Located rather than imported: importing statsmodels takes a second.
    path = distribution("statsmodels").locate_file("statsmodels/datasets/macrodata/macrodata.csv")
    raw = pd.read_csv(str(path)).iloc[1:]  # the first row's inflation is a placeholder
    index = pd.PeriodIndex.from_fields(year=raw["year"], quarter=raw["quarter"], freq="Q").rename("date")
    series = {"gdp": 100 * np.log(raw["realgdp"]), "inflation": raw["infl"], "rate": raw["tbilrate"]}
    return pd.DataFrame(series).set_axis(index)
