"""The Deep VAR paper's errors on four series of FRED-MD."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.api.base import Model
from deepvar_pyro.data import datasets
from deepvar_pyro.data.transforms import apply_transforms, resolve_transforms
from deepvar_pyro.errors import DataError
from deepvar_pyro.evaluation.parallel import resumable_map
from deepvar_pyro.families.classical.var import VAR
from deepvar_pyro.families.registry import read_spec
from deepvar_pyro.inference.methods import Method
from deepvar_pyro.replication.result import Replication, side_by_side, typical_ratio

SERIES = {"INDPRO": "IP", "UNRATE": "UR", "CPIAUCSL": "CPI", "FEDFUNDS": "FFR"}
LAGS = 7
TRAINING_END = "2008-10"
HORIZON = 12
PUBLISHED_RMSE = {
    "deepvar": {
        "training": (0.00528, 0.32325, 0.00149, 0.16115),
        "test": (0.00608, 0.97022, 0.00273, 0.19964),
        "12 steps": (0.01602, 0.82785, 0.00708, 0.39161),
    },
    "var": {
        "training": (0.00727, 0.43322, 0.00232, 0.25780),
        "test": (0.01484, 1.65170, 0.00342, 0.23974),
        "12 steps": (0.01870, 0.85984, 0.00946, 0.52321),
    },
}


def reproduce_deep_var(models: list[str], seed: int, running: Mapping[str, Any]) -> Replication:
    """Fit "deepvar", "var" or both to the paper's training period, and compare RMSEs with its tables."""
    data = load_data()
    entries = {"deepvar": read_spec("deepvar_paper"), "var": (VAR(LAGS), None)}
    tasks = [(*entries[model], data, seed) for model in models]
    rows = []
    for model, outcome in zip(
        models, resumable_map(rmse_by_period, tasks, stage="Fits", **running), strict=True
    ):
        if outcome.error:
            raise DataError(f"The fit of {model} failed: {outcome.error}")
        for period, published in PUBLISHED_RMSE[model].items():
            rows += [
                (model, period, *row) for row in zip(data, outcome.arrays[period], published, strict=True)
            ]
    table = side_by_side(rows, ["model", "period", "series"])
    title = (
        f"The Deep VAR paper on FRED-MD, with {LAGS} lags and training to {TRAINING_END}: the RMSE one step "
        f"ahead in each period, and of one recursive forecast of the {HORIZON} months after training."
    )
    ratios = table["ratio"]
    verdict = (
        f"Our errors are typically {typical_ratio(ratios):.2f} times the published ones ({ratios.min():.2f} "
        f"to {ratios.max():.2f}). No close match is possible: even the paper's least-squares rows do not "
        "follow from this vintage and its transforms, and its test figure for IP is below the 0.011 that "
        "April 2020 alone costs a model that did not foresee it."
    )
    return Replication(title, table, verdict)


def load_data() -> pd.DataFrame:
    """Return the paper's four series, made stationary by the file's own codes."""
    levels = datasets.load("fred_md")[list(SERIES)]
    return apply_transforms(levels, resolve_transforms("fred", levels)).dropna().rename(columns=SERIES)


def rmse_by_period(model: Model, method: Method | None, data: pd.DataFrame, seed: int) -> dict[str, Any]:
    """Return each series' RMSE in the three parts of the paper's tables."""
    training = data.loc[:TRAINING_END]
    stop = len(training)
    fit = model.fit(training, method, seed=seed, progress=False)
    one_step = (data - fit.predict(data)).to_numpy()
    ahead = fit.forecast(HORIZON, draws=1000).draws.mean(["chain", "draw"]).to_numpy()
    errors = {
        "training": one_step[LAGS:stop],
        "test": one_step[stop:],
        "12 steps": data.to_numpy()[stop : stop + HORIZON] - ahead,
    }
    return {period: np.sqrt((each**2).mean(axis=0)) for period, each in errors.items()}
