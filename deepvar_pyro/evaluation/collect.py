"""From the outcomes of single windows to one labelled result."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.evaluation.result import Backtest
from deepvar_pyro.evaluation.scores import naive_scale, score_cells
from deepvar_pyro.evaluation.store import Outcome
from deepvar_pyro.evaluation.window_forecast import CELLS
from deepvar_pyro.evaluation.windows import Window


def collect(
    outcomes: Sequence[Outcome],
    names: list[str],
    plan: list[Window],
    table: pd.DataFrame,
    horizon: int,
    period: int,
    level: float,
) -> Backtest:
    """Label the outcomes, which run through the models within each window."""
    starts, stops = np.array(plan).T
    origins = [label_text(label) for label in table.index[stops - 1]]
    shape = (len(names), len(plan), horizon, table.shape[1])
    cells, lags = {name: np.full(shape, np.nan) for name in CELLS}, np.full(shape[:2], np.nan)
    failures, doubts = [], []
    for (window, model), outcome in zip(product(range(len(plan)), range(len(names))), outcomes, strict=True):
        where = (names[model], window, origins[window])
        doubts += [(*where, message) for message in outcome.warnings]
        if outcome.error is not None:
            failures.append((*where, outcome.error))
            continue
        lags[model, window] = outcome.arrays["lags"]
        for name, array in cells.items():
            array[model, window, : len(outcome.arrays[name])] = outcome.arrays[name]
    dims = ("model", "window", "horizon", "series")
    padded = np.pad(table.to_numpy(), ((0, horizon), (0, 0)), constant_values=np.nan)
    arrays = xr.Dataset(
        {name: (dims, array) for name, array in cells.items()},
        dict(zip(dims, (names, range(len(plan)), range(1, horizon + 1), list(table.columns)), strict=True)),
    ).assign(
        outcome=(dims[1:], padded[stops[:, None] + np.arange(horizon)]),
        scale=(("window", "series"), [naive_scale(table.iloc[start:stop], period) for start, stop in plan]),
        lags=(dims[:2], lags),
    )
    arrays = arrays.assign_coords(
        start=("window", [label_text(label) for label in table.index[starts]]), origin=("window", origins)
    )
    columns = ["model", "window", "origin", "message"]
    return Backtest(
        arrays.drop_vars(["crps", "log_score"]),
        score_cells(arrays, level),
        pd.DataFrame(failures, columns=columns),
        pd.DataFrame(doubts, columns=columns),
        level,
        table.index[stops - 1],
        stops,
    )
