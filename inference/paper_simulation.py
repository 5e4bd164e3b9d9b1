"""DeepVARwT's posteriors on the paper's simulated samples: python inference/paper_simulation.py

`deepvar reproduce simulation` has the paper's own estimator. The true trend is not published, so the mean of
the 100 samples stands in for it.
"""

import time

import numpy as np
import pandas as pd
from study import SHORT_NUTS, TINY, arguments, running, show

import deepvar_pyro as dv
from deepvar_pyro.evaluation.parallel import resumable_map
from deepvar_pyro.replication.simulation import SAMPLES, A

POSTERIORS = {
    "default": (dv.DeepVARwT(), SHORT_NUTS),
    "weights": (
        dv.DeepVARwT(trend_uncertainty="weights", volatility="constant", errors="normal"),
        dv.SVI(max_steps=20 if TINY else 5000, draws=300, engine="compiled"),
    ),
}


def estimate(model: dv.DeepVARwT, method: dv.NUTS | dv.SVI, number: int) -> dict[str, np.ndarray]:
    """One sample's errors in A, whether each 90% interval holds the truth, its trend and the time taken."""
    start = time.process_time()
    fit = model.fit(dv.datasets.simulation(number), method, seed=number)
    draws = fit.posterior["A"].to_numpy().reshape(-1, *A.shape)
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    return {
        "error": draws.mean(axis=0) - A,
        "covered": (lower <= A) & (upper >= A),
        "trend": fit.trend.to_numpy(),
        "seconds": np.array(time.process_time() - start),
    }


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument(
        "--posteriors", nargs="+", choices=list(POSTERIORS), default=["default"] if TINY else list(POSTERIORS)
    )
    parser.add_argument("--samples", type=int, default=1 if TINY else 20)
    options = parser.parse_args()
    trend = np.mean([dv.datasets.simulation(number) for number in range(SAMPLES)], axis=0)
    for name in options.posteriors:
        tasks = [(*POSTERIORS[name], number) for number in range(options.samples)]
        outcomes = resumable_map(estimate, tasks, **running(options, "paper_simulation"))
        if failed := [outcome.error for outcome in outcomes if outcome.error]:
            raise SystemExit(f"{len(failed)} fits failed, the first with: {failed[0]}")
        found = {key: np.array([each.arrays[key] for each in outcomes]) for key in outcomes[0].arrays}
        figures = {
            "RMSE of A": np.sqrt((found["error"] ** 2).mean()),
            "the worst sample's": np.sqrt((found["error"] ** 2).mean(axis=(1, 2, 3))).max(),
            "90% intervals cover": found["covered"].mean(),
            "trend MAD": np.abs(found["trend"] - trend).mean(),
            "median processor seconds": np.median(found["seconds"]),
        }
        show(f"{name}, over {len(outcomes)} samples", pd.Series(figures))


if __name__ == "__main__":
    main()
