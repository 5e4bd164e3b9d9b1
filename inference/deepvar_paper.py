"""The Deep VAR paper's study on FRED-MD: its two tables, cumulative losses and a grid, beside its figures.

    python inference/deepvar_paper.py [--seeds 5] [--jobs 2]

The grid is searched on the training period alone. Results and finished fits are kept under out/deepvar_paper;
delete that folder after changing the code.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import deepvar_pyro as dv
from deepvar_pyro.data.transforms import apply_transforms, resolve_transforms
from deepvar_pyro.evaluation.parallel import resumable_map

OUT = Path("out/deepvar_paper")
SERIES = {"INDPRO": "IP", "UNRATE": "UR", "CPIAUCSL": "CPI", "FEDFUNDS": "FFR"}
LAGS, TRAINING_END, HORIZON = 7, "2008-10", 12
PAPER = dv.read_spec(Path(__file__).parents[1] / "models" / "deepvar_paper.toml")[0]
# The paper's four axes around its own settings, with networks small enough to run in a minute.
GRID = {"layers": [1, 2], "hidden_size": [10, 30], "dropout": [0.25, 0.5], "lags": [3, 7]}
PUBLISHED = {
    ("train", "published VAR"): [0.00727, 0.43322, 0.00232, 0.25780],
    ("train", "published Deep VAR"): [0.00528, 0.32325, 0.00149, 0.16115],
    ("test", "published VAR"): [0.01484, 1.65170, 0.00342, 0.23974],
    ("test", "published Deep VAR"): [0.00608, 0.97022, 0.00273, 0.19964],
    ("ahead", "published VAR"): [0.01870, 0.85984, 0.00946, 0.52321],
    ("ahead", "published Deep VAR"): [0.01602, 0.82785, 0.00708, 0.39161],
}
TITLES = {
    "train": "One-step RMSE, training period",
    "test": "One-step RMSE, test period",
    "ahead": f"RMSE of one recursive forecast of the {HORIZON} months after {TRAINING_END}",
}

Errors = dict[str, np.ndarray]  # by the keys of TITLES, each (periods, series)


def load_data() -> pd.DataFrame:
    """The four series, made stationary by the file's own codes."""
    levels = dv.datasets.load("fred_md")[list(SERIES)]
    return apply_transforms(levels, resolve_transforms("fred", levels)).dropna().rename(columns=SERIES)


def split_errors(data: pd.DataFrame, one_step: Any, ahead: Any) -> Errors:
    errors, stop = (data - one_step).to_numpy(), len(data.loc[:TRAINING_END])
    outcomes = data.to_numpy()[stop : stop + HORIZON]
    return {"train": errors[LAGS:stop], "test": errors[stop:], "ahead": outcomes - np.asarray(ahead)}


def model_errors(model: Any, data: pd.DataFrame, seed: int) -> Errors:
    fit = model.fit(data.loc[:TRAINING_END], seed=seed)
    ahead = fit.forecast(HORIZON, draws=1000).to_frame()["mean"].to_numpy().reshape(HORIZON, -1)
    return split_errors(data, fit.predict(data), ahead)


def all_errors(models: dict[str, tuple[Any, int]], data: pd.DataFrame, jobs: int) -> dict[str, list[Errors]]:
    """For each name, the errors under each of its seeds."""
    mean = data.loc[:TRAINING_END].mean()
    runs = [(name, model, seed) for name, (model, seeds) in models.items() for seed in range(seeds)]
    tasks = [(model, data, seed) for _, model, seed in runs]
    results = {"training mean": [split_errors(data, mean, mean)]}
    for (name, *_), outcome in zip(
        runs, resumable_map(model_errors, tasks, folder=OUT / "fits", jobs=jobs), strict=True
    ):
        if outcome.error:
            raise SystemExit(f"{name} failed: {outcome.error}")
        results.setdefault(name, []).append(dict(outcome.arrays))
    return results


def rmse_table(results: dict[str, list[Errors]], part: str) -> pd.DataFrame:
    rows: dict[str, Any] = {name: values for (where, name), values in PUBLISHED.items() if where == part}
    for name, runs in results.items():
        rmse = np.array([np.sqrt(np.mean(run[part] ** 2, axis=0)) for run in runs])
        if len(runs) == 1:
            rows[name] = rmse[0]
        else:
            rows |= {
                f"{name}, median of {len(runs)} seeds": np.median(rmse, axis=0),
                f"{name}, worst": rmse.max(axis=0),
            }
    return pd.DataFrame.from_dict(rows, orient="index", columns=list(SERIES.values()))


def plot_cumulative_loss(results: dict[str, list[Errors]], data: pd.DataFrame, part: str) -> None:
    from deepvar_pyro.plots.style import COLOURS, add_legend, panels, time_axis

    stop = len(data.loc[:TRAINING_END])
    times = data.index[LAGS:stop] if part == "train" else data.index[stop:]
    figure, axes = panels(list(data.columns))
    for column, panel in enumerate(axes):
        for colour, (name, runs) in zip(COLOURS, results.items(), strict=False):
            loss = np.median([np.cumsum(run[part][:, column] ** 2) for run in runs], axis=0)
            panel.plot(time_axis(panel, times), loss, color=colour, linewidth=1.2, label=name)
    figure.suptitle(f"Cumulative squared one-step error, {'training' if part == 'train' else part} period")
    add_legend(figure, axes)
    figure.savefig(OUT / f"cumulative_loss_{part}.png", dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="of the default")
    parser.add_argument("--jobs", type=int, default=1)
    options, data = parser.parse_args(), load_data()
    print(f"{len(data)} months, {data.index[0]} to {data.index[-1]}; training to {TRAINING_END}; {LAGS} lags")
    tuning = dv.tune(PAPER, data.loc[:TRAINING_END], GRID, jobs=options.jobs, folder=OUT / "grid")
    tuning.table.to_csv(OUT / "grid.csv", index=False)
    print(f"\n{tuning}")
    models = {
        "VAR": (dv.VAR(LAGS), 1),
        "paper's settings": (PAPER, 1),
        "best of the grid": (tuning.best, 1),
        "default": (dv.DeepVAR(LAGS), options.seeds),
    }
    results = all_errors(models, data, options.jobs)
    for part, title in TITLES.items():
        table = rmse_table(results, part)
        table.to_csv(OUT / f"rmse_{part}.csv", index_label="model")
        print(f"\n{title}\n{table.to_string(float_format='%.5f')}")
    for part in ("train", "test"):
        plot_cumulative_loss(results, data, part)


if __name__ == "__main__":
    main()
