"""The posterior over the LSTM's weights, on the paper's samples: python inference/weights_recovery.py"""

import time

import numpy as np
import pandas as pd
from study import TINY, arguments, running, show

import deepvar_pyro as dv
from deepvar_pyro.evaluation.parallel import resumable_map
from deepvar_pyro.replication.simulation import A


def replicate(number: int) -> dict[str, np.ndarray]:
    """One sample's errors in A, whether each 90% interval holds the truth, and the time taken."""
    model = dv.DeepVARwT(2, trend_uncertainty="weights", volatility="constant", errors="normal")
    method = dv.SVI(max_steps=20, draws=20) if TINY else dv.SVI(draws=1000)
    start = time.process_time()
    draws = model.fit(dv.datasets.simulation(number), method, seed=number).posterior["A"][0].to_numpy()
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    return {
        "error": draws.mean(axis=0) - A,
        "covered": (lower <= A) & (upper >= A),
        "seconds": np.array(time.process_time() - start),
    }


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--samples", type=int, default=1 if TINY else 20)
    options = parser.parse_args()
    tasks = [(number,) for number in range(options.samples)]
    outcomes = resumable_map(replicate, tasks, **running(options, "weights_recovery"))
    if failed := [outcome.error for outcome in outcomes if outcome.error]:
        raise SystemExit(f"{len(failed)} fits failed, the first with: {failed[0]}")
    found = {name: np.array([each.arrays[name] for each in outcomes]) for name in outcomes[0].arrays}
    figures = {
        "RMSE of A": np.sqrt((found["error"] ** 2).mean()),
        "90% covers": found["covered"].mean(),
        "median processor seconds": np.median(found["seconds"]),
    }
    show(f"{len(outcomes)} samples", pd.Series(figures))
    show("RMSE by sample", pd.Series(np.sqrt((found["error"] ** 2).mean(axis=(1, 2, 3)))))


if __name__ == "__main__":
    main()
