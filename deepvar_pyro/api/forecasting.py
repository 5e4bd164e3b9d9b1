"""From a user's request to a model's paths and back: dates, conditions, regressors and units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.paths import Paths
from deepvar_pyro.api.draws import labelled
from deepvar_pyro.api.forecast import Forecast
from deepvar_pyro.api.state import State
from deepvar_pyro.data.calendar import future_index, locate
from deepvar_pyro.data.limits import MAX_DRAWS, MAX_HORIZON, check_cells, check_count
from deepvar_pyro.data.sample import Sample, on_periods, regressors_on, require_columns, require_regressors
from deepvar_pyro.data.table import as_table
from deepvar_pyro.data.transforms import apply_transforms, undo_transforms
from deepvar_pyro.errors import DataError
from deepvar_pyro.inference.runtime import Stream, generator

POINT_ESTIMATE_PATHS = 4000


@dataclass(frozen=True, eq=False)
class Forecaster:
    """What a forecast needs of a fit. Each function is the hook of that name in `Fit`."""

    state: State
    paths: Callable[[np.ndarray, np.ndarray, np.ndarray | None, np.random.Generator], Paths]
    completed: Callable[[slice], np.ndarray]
    trend_table: Callable[[int], pd.DataFrame | None]
    note: str


def make_forecast(
    source: Forecaster,
    horizon: int,
    *,
    given: object,
    exog: object,
    levels: bool,
    series: str | Sequence[str] | None,
    draws: int | None,
    seed: int | None,
) -> Forecast:
    """The answer to `Fit.forecast`, which describes the arguments."""
    state = source.state
    sample = state.sample
    times = future_index(sample.data.index, check_count("horizon", horizon, maximum=MAX_HORIZON))
    names = sample.names if series is None else [series] if isinstance(series, str) else list(series)
    require_columns(sample.data, names, "series")
    columns = [sample.names.index(name) for name in names]
    pick = _pick_draws(state.count, draws)
    check_cells("This forecast", 8 * len(pick) * horizon * len(sample.names), "Shorten the horizon.")
    undone = [name for name, transform in sample.transforms.items() if levels and transform != "level"]
    conditions = None if given is None else _conditions(given, times, sample, undone)
    rng = generator(state.seed if seed is None else seed, Stream.FORECAST)
    paths = source.paths(pick, _regressors(sample, exog, times).to_numpy(), conditions, rng)
    values = paths.draws[:, -horizon:]
    normals = None
    if undone:
        edge = _filled_edge(source, pick, paths.draws[:, :-horizon])
        values = undo_transforms(values, sample.levels, sample.transforms, edge)
    elif paths.mean is not None and paths.sd is not None:
        normals = paths.mean[:, -horizon:, columns], paths.sd[:, -horizon:, columns]
    return Forecast(
        labelled(values[..., columns], state.chains, time=times.rename("time"), series=names),
        (sample.levels if undone else sample.data)[names],
        source.note,
        normals,
        None if undone else source.trend_table(horizon),
    )


def one_step_table(
    sample: Sample, one_step: Callable[[pd.DataFrame, pd.DataFrame], np.ndarray], more: object, exog: object
) -> pd.DataFrame:
    """The answer to `Fit.predict`."""
    if isinstance(more, np.ndarray):
        more = on_periods(more, pd.RangeIndex(len(more)), sample.names)
    table = as_table(more)
    require_columns(table, sample.names, "series")
    modelled = apply_transforms(table[sample.names], sample.transforms)
    if exog is None and set(sample.exog.columns) <= set(table.columns) and sample.exog.shape[1]:
        exog = table
    regressors = _regressors(sample, exog, table.index).loc[modelled.index]
    return pd.DataFrame(one_step(modelled, regressors), modelled.index, sample.names).reindex(table.index)


def _pick_draws(count: int, wanted: int | None) -> np.ndarray:
    """Each draw equally often, in order, so that paths keep their chain."""
    default = POINT_ESTIMATE_PATHS if count == 1 else count
    paths = default if wanted is None else check_count("draws", wanted, maximum=MAX_DRAWS)
    return np.repeat(np.arange(count), -(-paths // count))


def _regressors(sample: Sample, exog: object, times: pd.Index) -> pd.DataFrame:
    names = list(sample.exog.columns)
    if exog is None and names:
        raise DataError(
            f"This fit needs its regressors ({', '.join(names)}) for {times[0]} to {times[-1]}. "
            "Give them with exog= (--future on the command line)."
        )
    if exog is None:
        return pd.DataFrame(index=times)
    if not names:
        raise DataError("This fit has no regressors. Leave exog out, or refit with it.")
    table = regressors_on(exog, times, names)
    require_regressors(table)
    return table


def _conditions(given: object, times: pd.Index, sample: Sample, undone: list[str]) -> np.ndarray | None:
    """(horizon, m), NaN where free. Rows may be any of the future dates, or unlabelled from the first."""
    if isinstance(given, np.ndarray):
        given = on_periods(given, pd.RangeIndex(len(given)), sample.names)
    path = given.to_frame() if isinstance(given, pd.Series) else pd.DataFrame(given)
    require_columns(sample.data, [str(name) for name in path.columns], "series")
    unlabelled = isinstance(path.index, pd.RangeIndex) and path.index.start == 0
    conditions = np.full((len(times), len(sample.names)), np.nan)
    for name, column in path.items():
        for label, value in column.dropna().items():
            if name in undone:
                raise DataError(f"{name!r} is modelled transformed, so give its path so, with levels=False.")
            if not np.isfinite(pd.to_numeric(value, errors="coerce")):
                raise DataError(f"The condition on {name!r} at {label} is {value!r}. Give a number or NaN.")
            row = _row(label, times, unlabelled, str(name))
            conditions[row, sample.names.index(str(name))] = float(value)
    check_cells("This condition", 4 * conditions.size**2, "Shorten the horizon.")
    return None if np.isnan(conditions).all() else conditions


def _row(label: object, times: pd.Index, unlabelled: bool, name: str) -> int:
    try:
        return locate(pd.RangeIndex(len(times)) if unlabelled else times, label)
    except DataError:
        where = f"in row {label} (counting from 0)" if unlabelled else f"at {label}"
        raise DataError(
            f"The condition on {name!r} {where} is outside the forecast, {times[0]} to {times[-1]}. "
            "Lengthen the horizon or drop it."
        ) from None


def _filled_edge(source: Forecaster, pick: np.ndarray, drawn: np.ndarray) -> np.ndarray | None:
    """Each path's values since the last complete row, ending in `drawn`: a bridge from the last levels."""
    complete = source.state.sample.data.notna().all(axis=1).to_numpy()
    if complete[-1]:
        return None
    edge = int(complete[::-1].argmax()) if complete.any() else len(complete)
    earlier = source.completed(slice(-edge, -drawn.shape[1] or None))
    return np.concatenate([earlier[pick % len(earlier)], drawn], axis=1)
