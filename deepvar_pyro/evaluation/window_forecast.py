"""One model on one window: the fit, its forecast, and the scores that need the whole distribution."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.api.base import Fit, Model
from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.specs import as_plain
from deepvar_pyro.data.calendar import locate_span
from deepvar_pyro.data.names import quote
from deepvar_pyro.data.sample import regressors_on, split_regressors
from deepvar_pyro.data.table import as_table
from deepvar_pyro.data.transforms import apply_transforms, resolve_transforms
from deepvar_pyro.errors import DataWarning
from deepvar_pyro.evaluation.scores import sample_crps
from deepvar_pyro.families.classical.random_walk import RandomWalk
from deepvar_pyro.inference.least_squares import first_dependent
from deepvar_pyro.inference.methods import Method

PATHS = 4000
CONDITIONAL_METHODS = ("ols", "conjugate")  # they fit only the complete rows after the first p
CELLS = ("mean", "median", "lower", "upper", "pit", "crps", "log_score")  # each (horizon, series)


def series_and_regressors(data: object, exog: object) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both on one index; the second has no columns when there are no regressors."""
    table, regressors = split_regressors(as_table(data), exog)
    return table, table[[]] if regressors is None else regressors_on(regressors, table.index)


def as_modelled(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """The table after the model's transforms."""
    transform = dict(model.transform) if isinstance(model.transform, tuple) else model.transform
    return apply_transforms(table, resolve_transforms(transform, table))


def spell_out_outliers(model: Model, index: pd.Index) -> Model:
    """With each outlying period named singly, so that a window can keep those that it holds."""
    spans = [index[locate_span(index, label)] for label in as_plain(model).get("outliers", ())]
    return _with_outliers(model, map(str, chain(*spans))) if spans else model


def fit_window(model: Model, method: Method, past: pd.DataFrame, exog: pd.DataFrame, seed: int) -> Fit:
    """The one place where evaluation fits a model. Of `exog`, only the rows of `past` are used."""
    if outliers := as_plain(model).get("outliers"):
        periods = set(map(str, as_modelled(model, past).index))
        model = _with_outliers(model, (label for label in outliers if label in periods))
    # A random walk has no use for regressors, and stays the plain baseline beside models that do.
    used = [] if isinstance(model, RandomWalk) else _informative_regressors(model, method, past, exog)
    regressors = _compact(exog[used].iloc[: len(past)]) if used else None
    return model.fit(_compact(past), method, seed=seed, exog=regressors, progress=False)


def forecast_window(
    model: Model,
    method: Method,
    past: pd.DataFrame,
    outcomes: np.ndarray,
    exog: pd.DataFrame,
    level: float,
    seed: int,
    views: Mapping[str, str] | None,
) -> dict[str, Any]:
    """Forecast the rows of `exog` that follow `past`, and score the last periods against `outcomes`."""
    fit = fit_window(model, method, past, exog, seed)
    # A model that cannot take gaps drops a ragged edge, and has that much further to forecast.
    fitted = past.index.get_loc(fit.state.sample.data.index[-1]) + 1
    future = exog.iloc[fitted:] if fit.state.sample.exog.shape[1] else None
    forecast = fit.forecast(len(exog) - fitted, exog=future, levels=True, draws=PATHS)
    if views is not None:
        forecast = forecast.view(views)
    dropped = forecast.draws.sizes["time"] - len(outcomes)
    paths = flat(forecast.draws)[:, dropped:]
    table = forecast.to_frame(level)[["mean", "median", "lower", "upper"]]
    mean, median, lower, upper = table.to_numpy().T.reshape(4, -1, paths.shape[-1])[:, dropped:]
    if not np.isfinite([median, lower, upper]).all():
        raise ValueError("The forecast is not finite.")
    paths = np.where(np.isfinite(paths), paths, median)  # as with growth from zero, on a few paths
    density = forecast.log_density(np.pad(outcomes, ((dropped, 0), (0, 0)))).to_numpy()[dropped:]
    pit = np.where(np.isnan(outcomes), np.nan, (paths <= outcomes).mean(axis=0))
    # Paths too wild to have a mean have no CRPS either, so their outer hundredths are drawn in.
    tamed = np.clip(paths, *np.quantile(paths, [0.01, 0.99], axis=0))
    crps = sample_crps(np.where(np.isnan(mean), tamed, paths), outcomes)
    return dict(zip(CELLS, (mean, median, lower, upper, pit, crps, density), strict=True), lags=fit.lags)


def _informative_regressors(
    model: Model, method: Method, past: pd.DataFrame, exog: pd.DataFrame
) -> list[str]:
    """Less those whose effect this window cannot show, such as a dummy for a later event."""
    if exog.shape[1] == 0:
        return []
    modelled = as_modelled(model, past)
    if method.name in CONDITIONAL_METHODS:
        modelled = modelled.dropna().iloc[0 if isinstance(model.lags, str) else model.lags :]
    rows = exog.loc[modelled.index]
    if rows.isna().any(axis=None) or len(rows) <= rows.shape[1]:
        return list(exog.columns)  # the fit has better words for these faults
    kept: list[str] = []
    for name in exog.columns:
        if first_dependent(np.column_stack([np.ones(len(rows)), rows[[*kept, name]]])) is None:
            kept.append(name)
            continue
        fault = "is constant" if rows[name].nunique() == 1 else "repeats the others"
        note = f"The regressor {quote(name)} {fault} in this window, so it was dropped from its fit."
        warnings.warn(note, DataWarning, stacklevel=2)
    return kept


def _compact(table: pd.DataFrame) -> pd.DataFrame:
    """A copy in one memory layout. Sums follow the layout, which a trip to a worker can change."""
    copy = pd.DataFrame(np.array(table, order="C"), table.index, table.columns)
    copy.attrs = table.attrs
    return copy


def _with_outliers(model: Any, labels: Iterable[str]) -> Model:
    return replace(model, outliers=tuple(labels))
