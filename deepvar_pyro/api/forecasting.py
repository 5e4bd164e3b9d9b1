"""From a user's request to a model's paths and back: dates, conditions, regressors and units."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.impact import Identification, Impact
from deepvar_pyro.analysis.process import Process
from deepvar_pyro.api.draws import Names
from deepvar_pyro.api.forecast import Forecast, forecast_from
from deepvar_pyro.api.forecast_basis import ForecastBasis
from deepvar_pyro.api.scenario import read_request
from deepvar_pyro.api.span import Span
from deepvar_pyro.api.state import State
from deepvar_pyro.api.timeline import Simulated, Timeline
from deepvar_pyro.data.calendar import future_index, label_text
from deepvar_pyro.data.limits import MAX_DRAWS, MAX_HORIZON, check_cells, check_count
from deepvar_pyro.data.sample import Sample, on_periods, regressors_on, require_columns, require_regressors
from deepvar_pyro.data.table import as_table
from deepvar_pyro.data.transforms import apply_transforms
from deepvar_pyro.errors import DataError, FitWarning
from deepvar_pyro.inference.runtime import Stream, generator

POINT_ESTIMATE_PATHS = 4000


@dataclass(frozen=True, eq=False)
class Forecaster:
    """What a forecast needs of a fit."""

    state: State
    ahead: Callable[[np.ndarray], Process]  # from the regressors' future (horizon, regressors)
    impact_of: Callable[[Identification, np.random.Generator], Impact]
    timeline: Callable[..., Timeline]  # from the future periods, and `levels`
    light_tails: bool


def make_forecast(
    source: Forecaster,
    horizon: int,
    *,
    given: object,
    shocks: Names,
    identification: Identification | str | None,
    exog: object,
    levels: bool,
    series: str | Sequence[str] | None,
    draws: int | None,
    seed: int | None,
    progress: bool | None,
) -> Forecast:
    """The answer to `Fit.forecast`, which describes the arguments."""
    state = source.state
    sample = state.sample
    times = future_index(sample.data.index, check_count("horizon", horizon, maximum=MAX_HORIZON))
    names = sample.names if series is None else [series] if isinstance(series, str) else list(series)
    require_columns(sample.data, names, "series")
    pick = pick_draws(state.count, draws)
    check_cells("This forecast", 8 * len(pick) * horizon * len(sample.names), "Shorten the horizon.")
    timeline = source.timeline(times, levels=levels)
    request = read_request(timeline, given, shocks, identification, exog)
    regressors = regressors_for(sample, request.exog, times)
    process = source.ahead(regressors.to_numpy(dtype=float))
    rng = generator(state.seed if seed is None else seed, Stream.FORECAST)
    paths, pick, plausibility, assumed = request.run(process, source.impact_of, pick, rng, progress)
    note = f"{assumed} {point_estimate_note(state) if process.note is None else process.note}".strip()
    for doubt in process.doubts(paths.draws):
        warnings.warn(doubt, FitWarning, stacklevel=3)
        note = f"{doubt} {note}".strip()
    simulated = Simulated(pick, paths.draws[:, None], paths.draws.shape[1] - horizon)
    undone = any(map(timeline.undoes, sample.names))
    basis = ForecastBasis(
        timeline,
        simulated,
        {name: timeline.series[name] for name in names},
        state.chains,
        note,
        plausibility,
        has_mean=source.light_tails and not undone and request.shocks is None,
        assumptions=request.assumptions(regressors),
    )
    if undone:
        return forecast_from(basis)
    normals = None
    if paths.mean is not None and paths.sd is not None:
        columns = [sample.names.index(name) for name in names]
        normals = paths.mean[:, -horizon:, columns], paths.sd[:, -horizon:, columns]
    return forecast_from(
        basis, normals, None if process.trend is None else _trend_table(process.trend(), timeline)
    )


def point_estimate_note(state: State) -> str:
    """The caution that a point estimate's forecasts carry; nothing for a posterior."""
    return "The intervals ignore estimation error." if state.count == 1 else ""


def _trend_table(mean: np.ndarray, timeline: Timeline) -> pd.DataFrame:
    data = timeline.sample.data
    rows = pd.MultiIndex.from_product(
        [data.index.append(timeline.future), data.columns], names=["time", "series"]
    )
    return rows.to_frame(index=False).assign(mean=mean.ravel())


def one_step_table(
    sample: Sample, process_on: Callable[[Span], Process], more: object, exog: object
) -> pd.DataFrame:
    """The answer to `Fit.predict`."""
    if isinstance(more, np.ndarray):
        more = on_periods(more, pd.RangeIndex(len(more)), sample.names)
    table = as_table(more)
    require_columns(table, sample.names, "series")
    modelled = apply_transforms(table[sample.names], sample.transforms)
    if exog is None and set(sample.exog.columns) <= set(table.columns) and sample.exog.shape[1]:
        exog = table
    regressors = regressors_for(sample, exog, table.index).loc[modelled.index]
    means = process_on(Span(modelled, regressors.to_numpy(dtype=float), False)).means()
    return pd.DataFrame(means[len(means) - len(modelled) :], modelled.index, sample.names).reindex(
        table.index
    )


def pick_draws(count: int, wanted: int | None) -> np.ndarray:
    """Each draw equally often, in order, so that paths keep their chain."""
    default = POINT_ESTIMATE_PATHS if count == 1 else count
    paths = default if wanted is None else check_count("draws", wanted, maximum=MAX_DRAWS)
    return np.repeat(np.arange(count), -(-paths // count))


def regressors_for(sample: Sample, exog: object, times: pd.Index) -> pd.DataFrame:
    """The sample's regressors at these times, from the user's table."""
    names = list(sample.exog.columns)
    if exog is None and names:
        raise DataError(
            f"This fit needs its regressors ({', '.join(names)}) for {label_text(times[0])} to "
            f"{label_text(times[-1])}. Give them with exog= (--future on the command line)."
        )
    if exog is None:
        return pd.DataFrame(index=times)
    if not names:
        raise DataError("This fit has no regressors. Leave exog out, or refit with it.")
    table = regressors_on(exog, times, names, history=len(sample.data))
    require_regressors(table)
    return table
