"""Two ways to score candidates on the rows from `stop` on. Each gives a row of scores for each candidate."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.api.base import Model
from deepvar_pyro.data.limits import check_cells, check_count
from deepvar_pyro.errors import FitWarning
from deepvar_pyro.evaluation.backtest import backtest, scale_period
from deepvar_pyro.evaluation.parallel import resumable_map
from deepvar_pyro.evaluation.scores import average, naive_scale
from deepvar_pyro.evaluation.window_forecast import as_modelled, fit_window
from deepvar_pyro.evaluation.windows import Window, spread
from deepvar_pyro.inference.methods import Method


def by_one_step(
    candidates: Sequence[tuple[Model, Method]],
    table: pd.DataFrame,
    exog: pd.DataFrame,
    stop: int,
    seed: int,
    running: Mapping[str, Any],
) -> pd.DataFrame:
    """One fit each, scored on the series as modelled, over the cells that every candidate predicts."""
    held = len(table) - stop
    check_cells("This search", 3 * len(candidates) * held * table.shape[1], "use a smaller grid")
    modelled = as_modelled(candidates[0][0], table).reindex(table.index)
    tasks = [(*candidate, table, exog, stop, Window(0, stop).seed(seed)) for candidate in candidates]
    outcomes = resumable_map(predict_held_out, tasks, stage="Candidates", **running)
    actual = modelled.to_numpy()[stop:]
    errors = [np.abs(outcome.arrays["mean"] - actual) if outcome.arrays else None for outcome in outcomes]
    lacking = np.any([np.isnan(actual), *(np.isnan(each) for each in errors if each is not None)], axis=0)
    scale = naive_scale(modelled.iloc[:stop], scale_period(None, table.index, stop))
    rows = []
    for outcome, each in zip(outcomes, errors, strict=True):
        cells = pd.DataFrame(each if each is not None else np.nan * actual).mask(lacking)
        rmse, mase = np.exp(np.log((cells**2).mean()).mean() / 2), (cells.mean() / scale).mean()
        rows.append((rmse, mase, len(outcome.warnings), outcome.error or ""))
    return pd.DataFrame(rows, columns=["rmse", "mase", "warnings", "error"])


def predict_held_out(
    model: Model, method: Method, table: pd.DataFrame, exog: pd.DataFrame, stop: int, seed: int
) -> dict[str, np.ndarray]:
    """The one-step means from row `stop` on, of a fit to the rows before it."""
    fit = fit_window(model, method, table.iloc[:stop], exog, seed)
    means = fit.predict(table, exog=exog if fit.state.sample.exog.shape[1] else None).to_numpy()[stop:]
    if np.isnan(means).all():
        raise ValueError("No validation row has all its lags.")
    return {"mean": means}


def by_backtest(
    candidates: Sequence[tuple[Model, Method]],
    table: pd.DataFrame,
    exog: pd.DataFrame,
    stop: int,
    windows: int,
    horizon: int,
    seed: int,
    running: Mapping[str, Any],
) -> pd.DataFrame:
    """Expanding windows whose forecasts all fall within the validation rows."""
    slack = len(table) - stop - check_count("horizon", horizon, maximum=len(table) - stop)
    origins = table.index[stop - 1 + spread(slack, check_count("windows", windows, maximum=slack + 1))]
    models = {f"candidate {number}": candidate for number, candidate in enumerate(candidates)}
    regressors = exog if exog.shape[1] else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # the table reports the failures
        result = backtest(models, table, horizon, origins=origins, exog=regressors, seed=seed, **running)
    errors = result.failures.groupby("model")["message"].first()
    # A candidate that fails in any window is out, so that it cannot take windows away from the others.
    scores = average(result.scores, []).drop(errors.index).reindex(list(models))
    counts = result.warnings["model"].value_counts().reindex(list(models), fill_value=0)
    return scores.assign(warnings=counts, error=errors).fillna({"error": ""}).reset_index(drop=True)
