"""The change in a forecast between two rounds, split into revised data, new data and re-estimation.

The forecast is made four times: by the earlier fit's draws from its own data, from those data as revised,
and from the whole later release; and then by the later fit. All four take the same shocks in each period,
in opposite pairs, so that little of a difference is simulation error.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.linear_process import LinearProcess
from deepvar_pyro.analysis.news import Dynamics, Figures, expected_cells, sum_matrix
from deepvar_pyro.analysis.paths import run_recursion, thinned
from deepvar_pyro.analysis.process import Process
from deepvar_pyro.api.forecast_basis import ForecastBasis
from deepvar_pyro.api.forecasting import pick_draws, regressors_for
from deepvar_pyro.api.news import CAUSES, Revisions
from deepvar_pyro.api.path_summaries import path_quantiles
from deepvar_pyro.api.span import Span
from deepvar_pyro.api.timeline import Simulated, Timeline
from deepvar_pyro.api.view_text import parse_views
from deepvar_pyro.api.views import measure
from deepvar_pyro.data.calendar import future_index, label_text, locate_span
from deepvar_pyro.data.limits import MAX_HORIZON, check_cells, check_count
from deepvar_pyro.data.mixed import slower_series
from deepvar_pyro.data.names import listing
from deepvar_pyro.data.sample import Sample, merged_inputs
from deepvar_pyro.data.sums import KnownSum, SlowSeries, known_sums
from deepvar_pyro.data.table import as_table
from deepvar_pyro.errors import DataError, DataWarning
from deepvar_pyro.inference.runtime import Stream, generator

PAIRS = 2000  # of paths, at least
FILLED_DRAWS = 200  # where gaps are filled, each draw costs a sparse factorisation

Completed = Callable[[slice], np.ndarray]


class Round(NamedTuple):
    """What the comparison needs of a fit."""

    sample: Sample
    slow: list[SlowSeries]
    process: Callable[[Span], Process]
    completed: Completed  # its own data, with each draw's values in the gaps
    sample_of: Callable[[pd.DataFrame, pd.DataFrame | None], Sample]  # from the series and the regressors
    outliers: Sequence[str]
    seed: int


def revisions(
    earlier: Round, later: object, horizon: int, views: Mapping[str, str], exog: object
) -> Revisions:
    """The answer to `Fit.news` for a forecast. `later` is a `Round` or a table."""
    old = earlier.sample
    table = later.sample.levels.join(later.sample.exog) if isinstance(later, Round) else as_table(later)
    if isinstance(later, Round) and (lacking := old.levels.columns.difference(table.columns).tolist()):
        raise DataError(
            f"The later fit lacks {listing(lacking)}, so this one cannot forecast from its data. "
            "Fit both rounds to the same series."
        )
    levels = later_levels(old, table)
    if isinstance(later, Round) and table.index[-1] < old.levels.index[-1]:
        raise DataError(
            f"The later fit ends at {label_text(table.index[-1])}, before this one does. "
            "Ask the earlier fit for the news in the later."
        )
    past_exog = None
    if names := list(old.exog):
        given = table[names].dropna() if set(names) <= set(table) else old.exog
        past_exog = given.combine_first(old.exog)
        if past_exog.index[-1] < levels.index[-1]:
            raise DataError(f"The later data lack the regressors ({', '.join(names)}). Add them as columns.")
    release = earlier.sample_of(levels, past_exog)
    revised = levels.loc[old.levels.index].where(old.levels.notna())
    stages = [(earlier, old), (earlier, earlier.sample_of(revised, past_exog)), (earlier, release)]
    if isinstance(later, Round):
        stages.append((later, later.sample))
    last = max((sample for _, sample in stages), key=lambda sample: sample.data.index[-1])
    ahead = future_index(last.data.index, check_count("horizon", horizon, maximum=MAX_HORIZON))
    regressors = last.exog.reindex(last.data.index.append(ahead))
    regressors.loc[ahead] = regressors_for(last, exog, ahead)
    bases = [_simulate(*stage, regressors, earlier.seed) for stage in stages]
    shown = [basis.showing(parse_views(views, basis.timeline.scope)) for basis in bases]
    ends = " to ".join(f"data up to {label_text(each.data.index[-1])}" for each in (old, last))
    table = pd.concat([_changes(shown, name) for name in shown[0].views], ignore_index=True)
    return Revisions(f"How the median forecast moved from {ends}", shown[0].units, table)


def later_levels(earlier: Sample, data: object) -> pd.DataFrame:
    """The earlier sample's series with these new and revised figures, from the same first row."""
    table = at_own_frequencies(earlier, data)
    if table.index.dtype == earlier.levels.index.dtype:
        table = table.loc[earlier.levels.index[0] :]
    if set(table) & set(earlier.names):  # a release need not have every series
        table = table.reindex(columns=earlier.names)
    return merged_inputs(replace(earlier, exog=earlier.exog.iloc[:, :0]), table, None)[0]


def at_own_frequencies(earlier: Sample, data: object) -> pd.DataFrame:
    """A later release, with any series blank that it has only for longer periods than the fit does.

    Each quarter's average would otherwise pass for a revision of its last month.
    """
    table = as_table(data)
    usual = slower_series(earlier.levels)
    coarse = [
        name
        for name, step in slower_series(table).items()
        if name in earlier.names and step > usual.get(name, 1)
    ]
    if coarse:
        doubt = f"{listing(coarse)}: left out, as the later data have them less often than the fit does."
        warnings.warn(doubt, DataWarning, stacklevel=4)
    return table.assign(**dict.fromkeys(coarse, np.nan))


def _changes(stages: list[ForecastBasis], name: str) -> pd.DataFrame:
    """One view's median at the first stage and the last, and the steps between."""
    first = stages[0].views[name]
    first.require_future()
    medians = []
    for stage in stages:
        view = stage.views[name]
        rows = slice(len(view.index) - len(first.times), len(view.index))
        (values,) = measure([(view, rows)], stage.simulated)
        medians.append(path_quantiles(values.reshape(len(values), -1).T[..., None], [0.5]).ravel())
    steps = dict(zip(CAUSES, np.diff(medians, axis=0), strict=False))
    times = first.times.astype(object)  # views may differ in frequency
    return pd.DataFrame({"time": times, "series": name, "before": medians[0], **steps, "after": medians[-1]})


def _simulate(fit: Round, sample: Sample, regressors: pd.DataFrame, seed: int) -> ForecastBasis:
    """Paths of the fit's draws from this sample's data to the regressors' last period."""
    future = regressors.index[regressors.index > sample.data.index[-1]]
    if lacking := sample.exog.columns.difference(regressors.columns).tolist():
        raise DataError(f"Only one of the fits has the regressor {lacking[0]!r}. Give both the same.")
    process = fit.process(
        Span.of(sample, regressors.loc[future, sample.exog.columns].to_numpy())._replace(is_sample=False)
    )
    pick = pick_draws(process.count, PAIRS)
    completed: Completed
    if isinstance(process, LinearProcess):
        pick, completed = _filled(fit, sample, process, pick)
        process = replace(process, completed=completed)
    elif fit.slow:
        raise ValueError(
            "This fit's slower series follow the others, and its forecasts' revisions are theirs: ask "
            "fit.faster. For the nowcast's, leave the horizon out."
        )
    else:
        completed = _bridged(fit, sample)
    periods = process.edge + len(future)
    check_cells("These revisions", 16 * len(pick) * periods * process.width, "Shorten the horizon.")
    # Drawn from the last period back, so that a period has the same shocks wherever the data end.
    noise = generator(seed, Stream.FORECAST).standard_normal(
        (periods, len(pick), process.width + process.scale_width)
    )
    shocks, scale_noise = np.split(noise[::-1].swapaxes(0, 1), [process.width], axis=-1)
    paths = process.within_bounds(process.prepare(pick, scale_noise)(np.stack([shocks, -shocks], axis=1)))
    timeline = Timeline(sample, completed, True, future, fit.slow)
    return ForecastBasis(timeline, Simulated(pick, paths, process.edge), {}, 1, "", None, False)


def _bridged(fit: Round, sample: Sample) -> Completed:
    """For views that look back into a gap: the fit's mean in it, or a straight line across a new one."""
    own = fit.sample.data
    imputed = pd.DataFrame(fit.completed(slice(None)).mean(axis=0), own.index, own.columns)
    values = sample.data.fillna(imputed).reset_index(drop=True).interpolate().to_numpy()
    return lambda rows: values[None, rows]


def _filled(
    fit: Round, sample: Sample, process: LinearProcess, pick: np.ndarray
) -> tuple[np.ndarray, Completed]:
    """The draws to use, and each one's expectation of the cells that the fit would not take as seen."""
    values = sample.data.to_numpy(dtype=float, copy=True)
    values[:, [each.column for each in fit.slow]] = np.nan
    outlying = np.zeros(len(values), dtype=bool)
    for label in fit.outliers:
        outlying[locate_span(sample.data.index, label)] = True
    values[outlying] = np.nan
    if not np.isnan(values).any():
        return pick, lambda rows: values[None, rows]
    kept = thinned(process.count, values.size, FILLED_DRAWS)
    sums = known_sums(sample, fit.slow, outlying)
    sums += [KnownSum(at, row, np.ones(1), values[row, at]) for row, at in np.argwhere(~np.isnan(values))]
    figures = Figures(sum_matrix(sums, values.shape), np.array([each.value for each in sums]))
    start = np.tile(sample.data.bfill().to_numpy()[: process.lags], (len(kept), 1, 1))
    A = process.A[kept]
    mean = np.hstack(
        [start, run_recursion(A, start, process.intercepts(kept, slice(process.lags, len(values))))]
    )
    dynamics = Dynamics(A, process.L[kept], mean, np.ones(mean.shape), sample.data.std().to_numpy())
    cells = expected_cells(dynamics, figures)
    place = np.searchsorted(kept, np.arange(process.count), side="right") - 1
    return kept[place[pick]], lambda rows: cells[:, rows][place]
