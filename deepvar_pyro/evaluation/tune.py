"""A grid search over any model's options, by validation on the end of the data."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.api.base import Model
from deepvar_pyro.data.files import printable
from deepvar_pyro.data.limits import check_count
from deepvar_pyro.errors import DataError, FitWarning
from deepvar_pyro.evaluation.backtest import with_method
from deepvar_pyro.evaluation.grid import grid_points, with_options
from deepvar_pyro.evaluation.validation import by_backtest, by_one_step
from deepvar_pyro.evaluation.window_forecast import series_and_regressors
from deepvar_pyro.evaluation.windows import FEWEST_ROWS
from deepvar_pyro.inference.methods import Method
from deepvar_pyro.options import check_choice, check_number

ONE_STEP_SCORES = ("rmse", "mase")
SCORES = (*ONE_STEP_SCORES, "ape", "sis", "crps", "log_score")


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """The result of a search. Fit its winner by `best.fit(data, method)`.

    Attributes
    ----------
    table : DataFrame
        A row for each candidate, the best first, with its scores, warnings and any error.
    best : model
        The model with the winning options.
    method : settings
        The method with the winning options.
    """

    table: pd.DataFrame
    best: Model
    method: Method
    _title: str

    def __repr__(self) -> str:
        lines = self.table.to_string(index=False, max_rows=40, max_colwidth=60).splitlines()
        return "\n".join(map(printable, [self._title, *lines]))

    def _repr_html_(self) -> str:
        return f"<p>{escape(self._title)}</p>{self.table.to_html(index=False, max_rows=40)}"


def tune(
    model: Model,
    data: object,
    grid: Mapping[str, Iterable[Any]],
    *,
    method: str | Method | None = None,
    validation: float = 0.2,
    windows: int | None = None,
    horizon: int = 1,
    score: str = "rmse",
    exog: object = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    folder: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Tuning:
    """Try each combination of the grid's options, validating on the end of the data.

    By default each candidate is fitted once, and judged by its one-step means along the validation rows.

    Parameters
    ----------
    model : model
        Its other options stay as they are.
    data : DataFrame, Series, array or DataArray
        Training data only: keep any test period out.
    grid : mapping
        The values to try for each option, the model's or the method's.
    method : str or settings, optional
        As in `fit`.
    validation : float or int, default 0.2
        The last rows, as a share or a number.
    windows : int, optional
        Instead, backtest each candidate from this many origins among those rows.
    horizon : int, default 1
        Periods ahead, with `windows`.
    score : str, default "rmse"
        "rmse" or "mase"; with `windows`, also "ape", "sis", "crps" or "log_score".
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
    Tuning
        The ranked candidates, and the best model and method.

    Examples
    --------
    >>> len(dv.tune(dv.VAR(), dv.datasets.example(), {"lags": [1, 2, 4]}).table)
    3
    """
    table, regressors = series_and_regressors(data, exog)
    points, base = grid_points(grid), with_method((model, method), table.index)
    candidates = [with_method(with_options(*base, point), table.index) for point in points]
    check_choice("score", score, SCORES)
    check_count("seed", seed, minimum=0, maximum=2**63 - 1)
    stop = len(table) - _validation_rows(validation, len(table))
    running = {"jobs": jobs, "scheduler": scheduler, "folder": folder, "progress": progress}
    if windows is not None:
        results = by_backtest(candidates, table, regressors, stop, windows, horizon, seed, running)
    elif score not in ONE_STEP_SCORES or horizon != 1 or "transform" in grid:
        raise ValueError("That score, horizon or choice of transform needs whole forecasts: add windows=5.")
    else:
        results = by_one_step(candidates, table, regressors, stop, seed, running)
    ranked = _ranked(points, results, score)
    title = f"{len(points)} candidate(s) by {score} on the last {len(table) - stop} rows, the best first"
    best, its_method = with_options(model, base[1], points[ranked.index[0]])
    return Tuning(ranked.reset_index(drop=True), best, its_method, title)


def _validation_rows(validation: float, rows: int) -> int:
    if not isinstance(validation, Integral):
        check_number("validation, if not a number of rows,", validation, below=1.0)
        validation = max(1, round(validation * rows))
    return check_count("The number of validation rows", validation, maximum=max(rows - FEWEST_ROWS, 1))


def _ranked(points: Sequence[dict[str, Any]], results: pd.DataFrame, score: str) -> pd.DataFrame:
    failed = results["error"][results["error"] != ""]
    if not np.isfinite(results[score]).any():
        cause = failed.iloc[0] if len(failed) else "the validation rows have no usable outcomes"
        raise DataError(f"No candidate could be scored: {cause}")
    if len(failed):
        message = f"{len(failed)} of {len(points)} candidate(s) failed, the first with: {failed.iloc[0]}"
        warnings.warn(message, FitWarning, stacklevel=3)
    options = pd.DataFrame(points, dtype=object)
    with_none = dict(options.loc[:, options.isna().any()])  # would be shown as NaN among numbers
    table = pd.concat([options.infer_objects().assign(**with_none), results], axis=1)
    return table.sort_values(score, ascending=score != "log_score", kind="stable")
