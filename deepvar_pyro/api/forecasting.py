"""From a user's request to a model's paths and back: dates, conditions, regressors and units."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.identification import as_identification
from deepvar_pyro.analysis.impact import Identification, Impact, are_orthogonal
from deepvar_pyro.analysis.paths import Paths, Simulator
from deepvar_pyro.analysis.process import Process
from deepvar_pyro.analysis.projection import Drivers
from deepvar_pyro.analysis.scenarios import Conditioned, condition
from deepvar_pyro.api.draws import Names, positions_of
from deepvar_pyro.api.forecast import Forecast, forecast_from
from deepvar_pyro.api.forecast_basis import ForecastBasis
from deepvar_pyro.api.forecast_conditions import Held, as_targets, describe, place_conditions
from deepvar_pyro.api.forecast_views import Simulated, Timeline, View
from deepvar_pyro.api.span import Span
from deepvar_pyro.api.state import State
from deepvar_pyro.data.calendar import future_index, label_text
from deepvar_pyro.data.limits import MAX_DRAWS, MAX_HORIZON, check_cells, check_count
from deepvar_pyro.data.sample import Sample, on_periods, regressors_on, require_columns, require_regressors
from deepvar_pyro.data.sums import SlowSeries
from deepvar_pyro.data.table import as_table
from deepvar_pyro.data.transforms import apply_transforms
from deepvar_pyro.errors import DataError, FitWarning
from deepvar_pyro.inference.runtime import Stream, generator

POINT_ESTIMATE_PATHS = 4000
FEWEST_EFFECTIVE_DRAWS = 100  # behind a scenario, or a tenth of a smaller posterior
LEAST_PLAUSIBILITY = 1e-4
MOST_STRAINED = 0.025  # more would reach the ends of a 95% interval


@dataclass(frozen=True, eq=False)
class Forecaster:
    """What a forecast needs of a fit."""

    state: State
    ahead: Callable[[np.ndarray], Process]  # from the regressors' future (horizon, regressors)
    impact_of: Callable[[Identification, np.random.Generator], Impact]
    completed: Callable[[slice], np.ndarray]
    light_tails: bool
    slow: Sequence[SlowSeries]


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
) -> Forecast:
    """The answer to `Fit.forecast`, which describes the arguments."""
    state = source.state
    sample = state.sample
    times = future_index(sample.data.index, check_count("horizon", horizon, maximum=MAX_HORIZON))
    names = sample.names if series is None else [series] if isinstance(series, str) else list(series)
    require_columns(sample.data, names, "series")
    pick = _pick_draws(state.count, draws)
    check_cells("This forecast", 8 * len(pick) * horizon * len(sample.names), "Shorten the horizon.")
    timeline = Timeline(sample, source.completed, levels, times, source.slow)
    sample = timeline.sample
    view = View.of(timeline.history.index, times)
    held = [] if given is None else place_conditions(given, timeline, view)
    if shocks is not None and not held:
        raise ValueError("shocks= names the shocks that deliver a scenario. Give its conditions with given=.")
    if identification is not None and shocks is None:
        raise ValueError("identification= applies to a structural scenario. Name its shocks with shocks=.")
    process = source.ahead(regressors_for(sample, exog, times).to_numpy(dtype=float))
    rng = generator(state.seed if seed is None else seed, Stream.FORECAST)
    note = process.note if process.note is not None else point_estimate_note(state)
    plausibility = None
    if held:
        simulator = process.simulator()
        drivers = None if shocks is None else _drivers(source, simulator, shocks, identification, rng)
        result = condition(simulator, as_targets(held, timeline, simulator), drivers, pick, horizon, rng)
        paths = _with_fixed_cells(result.paths, held, timeline, horizon)
        pick = result.pick
        plausibility = result.plausibility
        doubt = _doubt(result, state.count, _units_hint(held, timeline))
        note = " ".join(filter(None, [_scenario_note(held, drivers, plausibility), doubt, note]))
        if doubt:
            warnings.warn(doubt, FitWarning, stacklevel=3)
    else:
        paths = process.paths(pick, rng)
    for doubt in process.doubts(paths.draws):
        warnings.warn(doubt, FitWarning, stacklevel=3)
        note = f"{doubt} {note}".strip()
    simulated = Simulated(pick, paths.draws[:, None], paths.draws.shape[1] - horizon)
    undone = any(map(timeline.undoes, sample.names))
    has_mean = source.light_tails and not undone and shocks is None
    views = {name: timeline.series[name] for name in names}
    basis = ForecastBasis(timeline, simulated, views, state.chains, note, plausibility, has_mean)
    if undone:
        return forecast_from(basis)
    normals = None
    if paths.mean is not None and paths.sd is not None:
        columns = [sample.names.index(name) for name in names]
        normals = paths.mean[:, -horizon:, columns], paths.sd[:, -horizon:, columns]
    return forecast_from(basis, normals, _trend_table(process, sample, times))


def point_estimate_note(state: State) -> str:
    """The caution that a point estimate's forecasts carry; nothing for a posterior."""
    return "The intervals ignore estimation error." if state.count == 1 else ""


def _trend_table(process: Process, sample: Sample, times: pd.Index) -> pd.DataFrame | None:
    if process.trend is None:
        return None
    rows = pd.MultiIndex.from_product(
        [sample.data.index.append(times), sample.names], names=["time", "series"]
    )
    return rows.to_frame(index=False).assign(mean=process.trend().ravel())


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


def _pick_draws(count: int, wanted: int | None) -> np.ndarray:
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


def _drivers(
    source: Forecaster,
    simulator: Simulator,
    shocks: Names,
    identification: Identification | str | None,
    rng: np.random.Generator,
) -> Drivers:
    chosen = as_identification("cholesky" if identification is None else identification)
    if not are_orthogonal(chosen):
        raise ValueError(
            'Correlated shocks cannot move alone. Use "cholesky", or another that separates them.'
        )
    impact = source.impact_of(chosen, rng)
    assert simulator.factors is not None
    for doubt in impact.doubts:
        warnings.warn(doubt, FitWarning, stacklevel=4)
    named = positions_of(shocks, impact.shocks, "shock")
    return Drivers(impact.pick, impact.B[..., list(named.values())], list(named))


def _with_fixed_cells(paths: Paths, held: list[Held], timeline: Timeline, horizon: int) -> Paths:
    """With the very numbers that were given in place of those solved for, which differ by rounding."""
    for each in held:
        name = each.condition.series
        if each.fixes_the_series and not timeline.undoes(name):
            rows = np.arange(each.rows.start, each.rows.stop) - each.view.known - horizon
            for part, value in zip(paths, (each.condition.value, each.condition.value, 0.0), strict=True):
                if part is not None:
                    part[:, rows, timeline.sample.names.index(name)] = value
    return paths


def _scenario_note(held: list[Held], drivers: Drivers | None, plausibility: float) -> str:
    means = "" if drivers is None else f", by shocks to {', '.join(drivers.names)} alone"
    chance = f"{plausibility:.1%}" if plausibility < 0.1 else f"{plausibility:.0%}"
    if not 0.001 <= plausibility <= 0.99:
        chance = "under 0.1%" if plausibility < 0.001 else "over 99%"
    return f"Scenario: {describe(held)}{means}. Plausibility: {chance}."


def _units_hint(held: list[Held], timeline: Timeline) -> str:
    """For a scenario that may look unlikely only because it was given in the wrong units."""
    transforms = timeline.sample.transforms
    modelled = [each.condition.series for each in held if transforms[each.condition.series] != "level"]
    if timeline.levels or not modelled:
        return ""
    return (
        f" The condition on {modelled[0]!r} was read as modelled ({transforms[modelled[0]]}): "
        "for the data's own units, use levels=True (--levels)."
    )


def _doubt(result: Conditioned, count: int, hint: str) -> str:
    if result.effective_draws < min(FEWEST_EFFECTIVE_DRAWS, count / 10):
        few = (
            f"the paths rest on about {result.effective_draws:.0f} of {count:,} draws, "
            "so the intervals may be too narrow."
        )
        if result.plausibility > 0.5:
            return (
                f"A path this smooth is strong evidence that volatility will be low: {few} "
                "Give the conditions an sd or a range, or name the shocks that deliver them."
            )
        return (
            f"The conditions are too unlikely for the draws at hand: {few} "
            f"Fit with more draws, or ease the conditions.{hint}"
        )
    if result.plausibility >= LEAST_PLAUSIBILITY and result.strained > MOST_STRAINED:
        return (
            f"On {result.strained:.0%} of the paths the named shocks must be enormous, as they barely move "
            "what is held. The intervals mean little: identify the shocks more tightly, or name more."
        )
    if not result.settled or result.plausibility < LEAST_PLAUSIBILITY:
        return (
            "The conditions are too unlikely under this model for it to say much about what goes with them. "
            f"Check their values, or ease them.{hint}"
        )
    return ""
