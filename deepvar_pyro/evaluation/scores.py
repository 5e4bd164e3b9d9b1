"""Scores of forecasts, their averages, and the test of whether two differ."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.fft import dct
from scipy.special import stdtr

COLUMNS = ("ape", "sis", "mase", "rmse", "crps", "log_score", "coverage")
LOSSES = ("ape", "sis", "mase", "squared_error", "crps", "log_score")
IN_UNITS = ("rmse", "crps")


def naive_scale(past: pd.DataFrame, period: int) -> np.ndarray:
    """The mean of |y_t - y_{t-s}| for each series; NaN where there is none, or it is zero."""
    scale = past.diff(period).abs().mean().to_numpy()
    return np.where(scale > 0, scale, np.nan)


def sample_crps(paths: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """E|X - y| - E|X - X'| / 2, without bias, from paths (n, horizon, series).

    scoringrules has the same estimator, but importing it costs every worker seconds of compilation.
    """
    n, errors = len(paths), np.sort(paths - outcomes, axis=0)
    weights = (2 * np.arange(n) - n + 1) / (n * (n - 1))
    return np.abs(errors).mean(axis=0) - (weights[:, None, None] * errors).sum(axis=0)


def score_cells(cells: xr.Dataset, level: float) -> xr.Dataset:
    """Each score by model, window, horizon and series; NaN where the forecast or the outcome is missing."""
    y, lower, upper = cells["outcome"], cells["lower"], cells["upper"]
    error, miss = abs(cells["median"] - y), (lower - y).clip(min=0) + (-upper + y).clip(min=0)
    scores = {
        "ape": 100 * error / abs(y).where(y != 0),
        "sis": (upper - lower + 2 / (1 - level) * miss) / cells["scale"],
        "mase": error / cells["scale"],
        "squared_error": error**2,
        "crps": cells["crps"],
        "log_score": cells["log_score"],
        "coverage": (miss == 0).where(miss.notnull()),  # a point forecast has no interval
    }
    return xr.Dataset(scores).where(error.notnull())


def average(scores: xr.Dataset, by: Sequence[str]) -> pd.DataFrame:
    """A row for each model and label of `by`. Across series, scores with units take a geometric mean."""
    means = scores.reset_coords(drop=True).mean([dim for dim in ("window", "horizon") if dim not in by])
    means["rmse"] = means["squared_error"] ** 0.5
    if "series" not in by:
        with np.errstate(divide="ignore"):  # a forecast can be exactly right
            logs = means[list(IN_UNITS)].map(np.log)
        geometric = {name: np.exp(logs[name].mean("series")) for name in IN_UNITS}
        means = means.mean("series").assign(geometric)
    return means[list(COLUMNS)].to_dataframe(["model", *by])


def diebold_mariano(differences: np.ndarray, origins: np.ndarray, horizon: int) -> tuple[float, float]:
    """The statistic and two-sided p-value of the test that two models' losses have the same mean.

    differences: of the losses, by window, NaN where missing. origins: each window's last row.

    The variance comes from the slowest cosines of the differences, one for each run of windows whose
    forecasts overlap, and the statistic is Student's t with that many degrees of freedom: a fixed-m test.
    Without overlap it is the ordinary t test.
    """
    known = np.isfinite(differences)
    d, origins = differences[known], origins[known]
    n = len(d)
    span = int((np.searchsorted(origins, origins + horizon) - np.arange(n)).max(initial=1))
    if n <= span or np.ptp(d) == 0:
        return np.nan, np.nan
    degrees = (n - 1) // span
    variance = np.mean(dct(d, norm="ortho")[1 : degrees + 1] ** 2)
    # Overlap makes even slow cosines vary less than the mean does. Allow for the most that it can: losses
    # as correlated as the share of periods that their forecasts have in common.
    lags = np.arange(1, span)
    shared = np.array([np.maximum(1 - (origins[lag:] - origins[:-lag]) / horizon, 0).sum() for lag in lags])
    spectrum = 1 + 2 / n * np.cos(np.pi / n * np.outer(np.arange(degrees + 1), lags)) @ shared
    statistic = d.mean() / np.sqrt(variance * spectrum[0] / spectrum[1:].mean() / n)
    return float(statistic), float(2 * stdtr(degrees, -abs(statistic)))
