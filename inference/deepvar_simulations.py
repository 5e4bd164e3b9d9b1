"""The default Deep VAR beside least squares and the true model, on simulated threshold and linear VARs.

    python inference/deepvar_simulations.py [--replications 5] [--jobs 2]

Each model is fitted once, and judged one step ahead on the periods that follow.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from study import TINY, plain_arguments

import deepvar_pyro as dv
from deepvar_pyro.data.sample import prepare
from deepvar_pyro.evaluation.parallel import resumable_map

OUT = Path("out/deepvar_simulations")
LAGS, BURN_IN, TEST_ROWS, INTERVALS = 2, 200, 3000, 2 if TINY else 300
OUTLIER_SHARE, OUTLIER_SIZE = 0.005, 20.0
SIGMA = np.array([[1.0, 0.6, 0.3], [0.6, 1.0, -0.2], [0.3, -0.2, 1.0]])
FIRST = np.array([[0.6, 0.2, 0.0], [-0.2, 0.5, 0.1], [0.1, 0.3, 0.4]])
SECOND = np.array([[0.2, 0.0, -0.1], [0.0, -0.2, 0.1], [0.1, 0.0, 0.1]])
OTHER = np.array([[-0.3, -0.2, 0.2], [0.3, 0.1, -0.3], [0.0, -0.3, 0.6]])


def linear(y: np.ndarray) -> np.ndarray:
    return FIRST @ y[-1] + SECOND @ y[-2]


def slopes(y: np.ndarray) -> np.ndarray:
    return np.array([[0.7, 0.2], [-0.3, 0.5]] if y[-1, 0] < 0 else [[-0.5, 0.1], [0.4, -0.3]]) @ y[-1]


def jump(y: np.ndarray) -> np.ndarray:
    return linear(y) + 0.5 if y[-2, 1] < 0 else OTHER @ y[-1] - 0.5


def mild(y: np.ndarray) -> np.ndarray:
    return (FIRST if y[-1, 0] < 0 else (FIRST + OTHER) / 2) @ y[-1]


def one_way(y: np.ndarray) -> np.ndarray:
    """The first series drives the second through its size alone, which a linear VAR cannot see."""
    return np.array([0.5 * y[-1, 0], 0.3 * y[-1, 1] + 0.7 * abs(y[-1, 0])])


class Design(NamedTuple):
    mean: Callable[[np.ndarray], np.ndarray]
    series: int = 3
    rows: int = 1000
    outliers: bool = False


DESIGNS = {
    "threshold, slopes switch": Design(slopes, series=2),
    "threshold, with a jump": Design(jump),
    "threshold, mild": Design(mild),
    "linear": Design(linear),
    "linear, 200 rows": Design(linear, rows=200),
    "linear, with outliers": Design(linear, outliers=True),
}
POSTERIOR_DESIGNS = ("threshold, slopes switch", "linear, 200 rows")


def simulate(design: Design, rows: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The data, and their true one-step means."""
    m = design.series
    values = rng.standard_normal((BURN_IN + rows, m)) @ np.linalg.cholesky(SIGMA[:m, :m]).T
    means = np.zeros_like(values)
    for t in range(LAGS, len(values)):
        means[t] = design.mean(values[t - LAGS : t])
        values[t] += means[t]
    return values[BURN_IN:], means[BURN_IN:]


def accuracy(name: str, method: str, replication: int) -> dict[str, float]:
    design, rng = DESIGNS[name], np.random.default_rng([2024, replication])
    clean, truth = simulate(design, design.rows + TEST_ROWS, rng)
    wild = design.outliers * (rng.random(clean.shape) < OUTLIER_SHARE) * rng.choice([-1, 1], clean.shape)
    data = pd.DataFrame(clean + OUTLIER_SIZE * wild).add_prefix("y")
    fit = dv.DeepVAR(LAGS).fit(data[: design.rows], method, seed=replication)
    means = {
        "ours": fit.predict(data),
        "ols": dv.VAR(LAGS).fit(data[: design.rows]).predict(data),
        "true": truth,
    }
    squared = {key: np.mean((clean - np.asarray(mean))[design.rows :] ** 2) for key, mean in means.items()}
    origins = np.linspace(design.rows, len(data) - 1, INTERVALS).astype(int)
    return squared | {"coverage": np.mean([covered(fit, data[:t], clean[t]) for t in origins])}


def covered(fit: Any, past: pd.DataFrame, outcome: np.ndarray) -> np.ndarray:
    """By the fit's own forecast, moved to a later origin without refitting."""
    moved = replace(fit, state=replace(fit.state, sample=prepare(past[-50:], None, None)))
    interval = moved.forecast(1, draws=1000, seed=len(past)).to_frame(0.95)
    return (interval["lower"] <= outcome) & (outcome <= interval["upper"])


def causality(replication: int) -> dict[str, float]:
    values, _ = simulate(Design(one_way, series=2), 300, np.random.default_rng([2025, replication]))
    data = pd.DataFrame(values, columns=["driver", "driven"])
    fits = {"DeepVAR": dv.DeepVAR(LAGS).fit(data, seed=replication), "VAR": dv.VAR(LAGS).fit(data)}
    return {
        f"{name}, {row.cause} to {row.effect}": float(row.p_value < 0.05)
        for name, fit in fits.items()
        for row in fit.granger().itertuples()
    }


def run(function: Any, tasks: list[tuple[Any, ...]], jobs: int) -> pd.DataFrame:
    outcomes = resumable_map(function, tasks, folder=OUT / "fits", jobs=jobs, progress=True)
    if failures := [outcome.error for outcome in outcomes if outcome.error]:
        raise SystemExit(f"{len(failures)} fit(s) failed, the first with: {failures[0]}")
    return pd.DataFrame([{key: float(value) for key, value in each.arrays.items()} for each in outcomes])


def main() -> None:
    parser = plain_arguments(__doc__)
    parser.add_argument("--replications", type=int, default=1 if TINY else 5)
    parser.add_argument("--methods", nargs="+", default=["map"] if TINY else ["map", "svi", "nuts"])
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    tasks = [
        (name, method, replication)
        for method in options.methods
        for name in (DESIGNS if method == "map" and not TINY else POSTERIOR_DESIGNS)
        for replication in range(options.replications)
    ]
    table = pd.DataFrame(tasks, columns=["design", "method", "replication"]).join(
        run(accuracy, tasks, options.jobs)
    )
    gap = (table["ols"] - table["ours"]) / (table["ols"] - table["true"])
    table["gap closed"] = gap.where(table["design"].str.startswith("threshold"))
    table["RMSE / least squares'"] = np.sqrt(table["ours"] / table["ols"])
    table.to_csv(OUT / "accuracy.csv", index=False)
    groups = table.groupby(["method", "design"], sort=False)[
        ["gap closed", "RMSE / least squares'", "coverage"]
    ]
    print(groups.agg(["mean", "min", "max"]).round(3).to_string(na_rep=""))
    samples = 1 if TINY else 4 * options.replications
    rejections = run(causality, [(replication,) for replication in range(samples)], options.jobs)
    print(f"\nGranger tests that reject at 5%, of {samples}:\n{rejections.sum().astype(int).to_string()}")


if __name__ == "__main__":
    main()
