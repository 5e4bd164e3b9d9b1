"""Out-of-sample comparison of models: each is refitted on every window and scored on what follows."""

import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any

import pandas as pd

from deepvar_pyro.api.base import Model, choose_method
from deepvar_pyro.api.specs import as_plain
from deepvar_pyro.data.calendar import seasonal_period
from deepvar_pyro.data.limits import MAX_HORIZON, check_cells, check_count
from deepvar_pyro.errors import DataError, FitWarning
from deepvar_pyro.evaluation.collect import collect
from deepvar_pyro.evaluation.parallel import MAX_TASKS, resumable_map
from deepvar_pyro.evaluation.result import Backtest
from deepvar_pyro.evaluation.window_forecast import forecast_window, series_and_regressors, spell_out_outliers
from deepvar_pyro.evaluation.windows import plan_windows
from deepvar_pyro.inference.methods import Method
from deepvar_pyro.options import check_level

Entry = Model | tuple[Model, str | Method | None]


def backtest(
    models: Entry | Mapping[str, Entry],
    data: object,
    horizon: int = 8,
    windows: int = 20,
    *,
    length: int | None = None,
    expanding: bool = False,
    origins: object = None,
    period: int | None = None,
    level: float = 0.95,
    exog: object = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    folder: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Refit each model on many windows, and score its forecasts of the data as given.

    By default the windows roll one period at a time, and the last forecast ends with the data.

    Parameters
    ----------
    models : model, (model, method), or a mapping of names to either
        What to compare.
    data : DataFrame, Series, array or DataArray
        A row for each period and a column for each series.
    horizon : int, default 8
        Periods ahead.
    windows : int, default 20
        How many.
    length : int, optional
        Rows in each window; the windows are then spread evenly over the data.
    expanding : bool, default False
        Start every window at the first row.
    origins : list of dates, optional
        The last period of each window, in place of `windows`. They expand unless `length` is given.
    period : int, optional
        s in the scale of MASE and SIS, the window's mean |y_t - y_{t-s}|; by default from the dates.
    level : float, default 0.95
        The probability of the intervals that are scored.
    exog : table or names, optional
        Regressors, as in `fit`. Each forecast is given their actual future values.
    seed : int, default 0
        With a window's rows, it fixes that window's random numbers.
    jobs : int, optional
        Processes, or -1 for one a core. The results are those of a serial run.
    scheduler : str, optional
        The address of a dask scheduler, to run there.
    folder : path, optional
        Keeps finished fits, so that an interrupted or extended run computes only what is new.
    progress : bool, optional
        Show a bar on standard error; by default, only when that is a terminal.

    Returns
    -------
    Backtest
        Forecasts and scores, with tables, tests and charts of them.

    Examples
    --------
    >>> models = {"var": dv.VAR(2), "walk": dv.RandomWalk()}
    >>> result = dv.backtest(models, dv.datasets.example(), horizon=2, windows=3)
    >>> result.table(by=None).index.tolist()
    ['var', 'walk']
    """
    table, regressors = series_and_regressors(data, exog)
    entries = {name: with_method(entry, table.index) for name, entry in _named(models).items()}
    check_count("horizon", horizon, maximum=min(MAX_HORIZON, max(len(table) - 1, 1)))
    check_count("seed", seed, minimum=0, maximum=2**63 - 1)
    check_level(level)
    plan = plan_windows(table.index, horizon, windows, length, expanding, origins)
    period = scale_period(period, table.index, min(stop - start for start, stop in plan))
    fits = check_count("The number of fits", len(plan) * len(entries), maximum=MAX_TASKS)
    check_cells("This backtest", 25 * fits * horizon * table.shape[1], "use fewer windows or horizons")
    values, tasks = table.to_numpy(), []
    for window in plan:
        past, future = table.iloc[window.start : window.stop], values[window.stop : window.stop + horizon]
        shared = (
            past,
            future,
            regressors.iloc[window.start : window.stop + horizon],
            level,
            window.seed(seed),
        )
        tasks += [(*entry, *shared) for entry in entries.values()]
    outcomes = resumable_map(
        forecast_window, tasks, folder=folder, jobs=jobs, scheduler=scheduler, progress=progress, stage="Fits"
    )
    if all(outcome.error is not None for outcome in outcomes):
        raise DataError(f"Every window failed. The first, of {next(iter(entries))}: {outcomes[0].error}")
    result = collect(outcomes, list(entries), plan, table, horizon, period, level)
    if len(result.failures):
        failed = result._notes()[: result.failures["model"].nunique()]
        warnings.warn(" ".join(failed), FitWarning, stacklevel=2)
    return result


def with_method(entry: Any, index: pd.Index) -> tuple[Model, Method]:
    """Checked now, so that a slip is not found once in every window."""
    model, method = entry if isinstance(entry, tuple | list) and len(entry) == 2 else (entry, None)
    if not isinstance(model, Model):
        raise ValueError(f"Expected a model, such as VAR(), or a (model, method) pair; got {model!r:.60}.")
    if as_plain(model).get("mixed"):
        raise ValueError(
            "A backtest scores rows, and slower series have no outcome in most. Loop over fit(...).nowcast()."
        )
    return spell_out_outliers(model, index), choose_method(model, method)


def scale_period(period: int | None, index: pd.Index, rows: int) -> int:
    """The dates' season unless one is given; 1 if the shortest window, of `rows`, does not span it."""
    if period is not None:
        return check_count("period", period, maximum=rows - 1)
    return seasonal_period(index) if seasonal_period(index) < rows else 1


def _named(models: Any) -> dict[str, Any]:
    if not isinstance(models, Mapping):
        first = models[0] if isinstance(models, tuple) and models else models
        return {type(first).__name__: models}
    named = {str(name): entry for name, entry in models.items()}
    if not named or len(named) < len(models):
        raise ValueError('Give one or more models with distinct names, as in {"var": VAR(lags=2)}.')
    return named
