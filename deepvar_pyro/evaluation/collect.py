"""From the forecasts made at single origins to one labelled result."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.evaluation.result import Backtest
from deepvar_pyro.evaluation.scores import score_cells
from deepvar_pyro.evaluation.store import Outcome
from deepvar_pyro.evaluation.trials import Trial
from deepvar_pyro.evaluation.window_forecast import CELLS

DIMS = ("model", "window", "horizon", "series")


def collect(
    results: Mapping[str, Sequence[Outcome]],
    trials: Sequence[Trial],
    scales: Sequence[np.ndarray],
    last_horizon: int,
    level: float,
) -> Backtest:
    """Label and score each forecaster's results, which follow the trials."""
    first = min(trial.first_horizon for trial in trials)
    last = max(last_horizon, *(trial.first_horizon + len(trial.outcomes) - 1 for trial in trials))
    labels = (list(results), range(len(trials)), range(first, last + 1), list(trials[0].outcomes.columns))
    shape = tuple(map(len, labels))
    cells = {name: np.full(shape, np.nan) for name in CELLS}
    observed, lags = np.full(shape[1:], np.nan), np.full(shape[:2], np.nan)
    failures, doubts = [], []
    for (window, trial), (model, name) in product(enumerate(trials), enumerate(results)):
        horizons = trial.first_horizon - first + np.arange(len(trial.outcomes))
        observed[window, horizons] = trial.outcomes.to_numpy()
        result, where = results[name][window], (name, window, trial.origin)
        doubts += [(*where, message) for message in result.warnings]
        if result.error is not None:
            failures.append((*where, result.error))
        lags[model, window] = result.arrays.get("lags", np.nan)
        for cell in cells.keys() & result.arrays.keys():
            cells[cell][model, window, horizons] = result.arrays[cell]
    arrays = xr.Dataset(
        {name: (DIMS, array) for name, array in cells.items()}, dict(zip(DIMS, labels, strict=True))
    ).assign(outcome=(DIMS[1:], observed), scale=(("window", "series"), list(scales)), lags=(DIMS[:2], lags))
    arrays = arrays.assign_coords(
        start=("window", [label_text(trial.past.index[0]) for trial in trials]),
        origin=("window", [trial.origin for trial in trials]),
    )
    columns = ["model", "window", "origin", "message"]
    rows_per_period = max(len(trial.future) // len(trial.outcomes) for trial in trials)
    return Backtest(
        arrays.drop_vars(["crps", "log_score"]),
        score_cells(arrays, level),
        pd.DataFrame(failures, columns=columns),
        pd.DataFrame(doubts, columns=columns),
        level,
        trials[0].past.index[-1:].append([trial.past.index[-1:] for trial in trials[1:]]),
        np.array([trial.window.stop for trial in trials]),
        rows_per_period * np.arange(1, shape[2] + 1),
    )
