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
from deepvar_pyro.evaluation.outside import as_outside, outside_points
from deepvar_pyro.evaluation.parallel import MAX_TASKS, resumable_map
from deepvar_pyro.evaluation.result import Backtest
from deepvar_pyro.evaluation.scores import naive_scale
from deepvar_pyro.evaluation.store import Outcome
from deepvar_pyro.evaluation.trials import figures, leaving_out, table_trials
from deepvar_pyro.evaluation.vintages import as_vintages, vintage_trials, whole_calendar
from deepvar_pyro.evaluation.window_forecast import forecast_window, series_and_regressors, spell_out_outliers
from deepvar_pyro.evaluation.windows import plan_windows
from deepvar_pyro.inference.methods import Method
from deepvar_pyro.options import check_level

WINDOWS = 20

Entry = Model | tuple[Model, str | Method | None]


def backtest(
    models: Entry | Mapping[str, Entry],
    data: object,
    horizon: int = 8,
    windows: int = WINDOWS,
    *,
    length: int | None = None,
    expanding: bool = False,
    origins: object = None,
    period: int | None = None,
    level: float = 0.95,
    exog: object = None,
    views: Mapping[str, str] | None = None,
    outside: object = None,
    outcome: int | None = None,
    leave_out: object = None,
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
        What to compare. "map" and "svi" run on the compiled engine here; `MAP()` and `SVI()` on Pyro's.
    data : DataFrame, Series, array or DataArray; or vintages
        A row for each period and a column for each series. For a real-time backtest, a mapping of release
        dates to tables, or a long table or file with a `vintage` column: each vintage is then one window.
    horizon : int, default 8
        Periods ahead. With vintages they count from the period of the release, which is horizon 0.
    windows : int, default 20
        How many.
    length : int, optional
        Rows in each window; the windows are then spread evenly over the data.
    expanding : bool, default False
        Start every window at the first row.
    origins : list of dates, optional
        The last period of each window, or its vintage, in place of `windows`. A range is written
        "2000Q1..2009Q4". The windows expand unless `length` is given.
    period : int, optional
        s in the scale of MASE and SIS, the window's mean |y_t - y_{t-s}|; by default from the dates.
    level : float, default 0.95
        The probability of the intervals that are scored.
    exog : table or names, optional
        Regressors, as in `fit`. Each forecast is given their actual future values.
    views : mapping of str to str, optional
        Score these in place of the series, as in {"inflation": "cpi:growth4"}; see `Forecast.view`.
    outside : DataFrame or path, optional
        Other forecasters' points, with the columns source, vintage and date, and one for each series or view.
    outcome : int, optional
        With vintages, score against each figure as it stood this many vintages after its first release, or
        in the latest until then. By default, against the latest.
    leave_out : list of dates or ranges, optional
        Periods whose outcomes are not scored, such as "2020Q1..2021Q4". The models still see them.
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
    check_count("seed", seed, minimum=0, maximum=2**63 - 1)
    check_level(level)
    if views is not None and not (isinstance(views, Mapping) and views):
        raise ValueError('Give each view a name, as in views={"inflation": "cpi:growth4"}.')
    vintages = as_vintages(data)
    if vintages is None:
        if outcome is not None:
            raise DataError(
                "outcome picks a release, so it needs vintages: add a vintage column to the data."
            )
        table, regressors = series_and_regressors(data, exog)
        check_count("horizon", horizon, maximum=min(MAX_HORIZON, max(len(table) - 1, 1)))
        plan = plan_windows(table.index, horizon, windows, length, expanding, origins)
        calendar, outcomes = table.index, figures(table, views)
        trials = table_trials(table, regressors, plan, horizon, views)
    else:
        _refuse_with_vintages(windows, exog)
        calendar = whole_calendar(vintages.values())
        trials, outcomes = vintage_trials(vintages, horizon, origins, length, outcome, views)
    if leave_out is not None:
        trials = leaving_out(trials, leave_out, outcomes.index)

    entries = {name: with_method(entry, calendar) for name, entry in _named(models).items()}
    fits = check_count("The number of fits", len(trials) * len(entries), maximum=MAX_TASKS)
    check_cells("This backtest", 25 * fits * horizon * outcomes.shape[1], "use fewer windows or horizons")
    histories = [figures(trial.past, views) for trial in trials]
    period = scale_period(period, outcomes.index, min(map(len, histories)))
    others = {
        source: outside_points(source, rounds, trials, views, by_vintage=vintages is not None)
        for source, rounds in ({} if outside is None else as_outside(outside)).items()
    }
    if clash := others.keys() & entries.keys():
        raise ValueError(f"A model and an outside source are both called {min(clash)!r}. Rename the model.")

    tasks = [
        (*entry, trial.past, trial.outcomes.to_numpy(), trial.exog, level, trial.window.seed(seed), views)
        for trial in trials
        for entry in entries.values()
    ]
    done = resumable_map(
        forecast_window, tasks, folder=folder, jobs=jobs, scheduler=scheduler, progress=progress, stage="Fits"
    )
    if all(each.error is not None for each in done):
        raise DataError(f"Every window failed. The first, of {next(iter(entries))}: {done[0].error}")
    results = {name: done[number :: len(entries)] for number, name in enumerate(entries)}
    for source, points in others.items():
        results[source] = [Outcome({"mean": point, "median": point}) for point in points]
    scales = [naive_scale(history, period) for history in histories]
    result = collect(results, trials, scales, horizon if views is None else 0, level)
    if len(result.failures):
        failed = result._notes()[: result.failures["model"].nunique()]
        warnings.warn(" ".join(failed), FitWarning, stacklevel=2)
    return result


def _refuse_with_vintages(windows: int, exog: object) -> None:
    if windows != WINDOWS:
        raise ValueError('Each vintage is one window. To choose some, give origins, as in "2010Q1..2019Q4".')
    if exog is not None:
        raise ValueError(
            "The regressors' future values were not known at each vintage. Forecast them as series instead."
        )


def with_method(entry: Any, index: pd.Index) -> tuple[Model, Method]:
    """The entry's model and method, checked now so that a slip is not found once in every window.

    A method that is only named runs on its compiled engine. Settings are taken as they are.
    """
    model, method = entry if isinstance(entry, tuple | list) and len(entry) == 2 else (entry, None)
    if not isinstance(model, Model):
        raise ValueError(f"Expected a model, such as VAR(), or a (model, method) pair; got {model!r:.60}.")
    if as_plain(model).get("mixed"):
        raise ValueError(
            "A backtest scores rows, and slower series have no outcome in most. Loop over fit(...).nowcast()."
        )
    settings = choose_method(model, method)
    return spell_out_outliers(model, index), settings if settings is method else settings.for_many_fits()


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
