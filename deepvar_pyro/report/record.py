"""How the fit's own model did on the recent past: a small backtest, beside forecasts of no change."""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.api.base import Fit
from deepvar_pyro.api.specs import as_plain
from deepvar_pyro.errors import DataError, FitWarning
from deepvar_pyro.evaluation.backtest import backtest
from deepvar_pyro.evaluation.result import Backtest
from deepvar_pyro.evaluation.trials import Views, figures

THIS_MODEL = "This model"
NO_CHANGE = "No change"
QUICK_METHODS = ("ols", "conjugate", "smc")
QUICK_REFITS = 8
SLOW_REFITS = 3


class Record(NamedTuple):
    """A backtest of one model, with what it is measured against."""

    backtest: Backtest
    figures: pd.DataFrame  # what was forecast, on the rows of the data
    stops: np.ndarray  # the row of the data at which each forecast began
    no_change: pd.Series  # for each series, the root mean squared error of repeating its last value


def recent_record(fit: Fit, horizon: int, views: Views = None) -> Record | str:
    """Refit at a few dates in the last third of the data; or else say why that cannot be done.

    Any `views` are scored in place of the series, and must have the frequency of the rows.
    """
    if as_plain(fit.model).get("mixed"):
        return "Models of mixed frequencies are not backtested."
    if fit.method.name == "given":
        return "It holds draws that were made elsewhere, so it cannot be refitted."
    sample = fit.state.sample
    levels = sample.levels
    quick = fit.method.name in QUICK_METHODS
    horizon = min(horizon, max(len(levels) // 12, 1))
    stops = _stops(len(levels), horizon, QUICK_REFITS if quick else SLOW_REFITS)
    if len(stops) < SLOW_REFITS:
        return "The data are too few."
    if not quick:
        print(
            f"The report refits the model {len(stops)} times to test it on the recent past, each about as "
            "long as the fit took. Skip that with backtest=False (--no-backtest).",
            file=sys.stderr,
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the page lists the refits that failed
            result = backtest(
                {THIS_MODEL: (fit.model, fit.method)},
                levels,
                horizon,
                origins=levels.index[stops - 1],
                exog=sample.exog.reindex(levels.index) if sample.exog.shape[1] else None,
                views=views,
                seed=fit.seed,
            )
    except DataError as error:
        return f"The model could not be fitted to fewer data. {error}"
    shown = figures(levels, views).reindex(levels.index)
    last = shown.ffill().to_numpy()[stops - 1]
    forecasts = result.forecasts.isel(model=0)
    misses = (forecasts["outcome"] - last[:, None]).where(forecasts["median"].notnull())
    return Record(result, shown, stops, (misses**2).mean(["window", "horizon"]).to_series() ** 0.5)


def _stops(rows: int, horizon: int, most: int) -> np.ndarray:
    """Forecasts that follow each other up to the last row, and overlap only where the data are short."""
    room = rows // 3 - horizon
    step = int(np.clip(room // (most - 1), 1, horizon))
    return rows - horizon - np.arange(0, room + 1, step)[:most][::-1]
