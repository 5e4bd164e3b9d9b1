"""The paper's 100 simulated samples: python inference/paper_simulation.py [--estimators NAME ...]

The true trend is not published, so the mean of the 100 samples stands in for it.
"""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from study import SPECS, TINY, arguments, running, show

import deepvar_pyro as dv
from deepvar_pyro.evaluation.parallel import resumable_map

A = np.array(
    [
        [[-1.0842, -0.1245, 0.3137], [-0.7008, -0.3754, -0.2064], [0.3166, 0.3251, 0.2135]],
        [[-0.5449, -0.3052, -0.1952], [-0.4057, 0.5129, 0.3655], [0.0054, -0.2911, 0.2066]],
    ]
)
SIGMA = np.array([[0.4834, -0.2707, 0.1368], [-0.2707, 0.4079, -0.0221], [0.1368, -0.0221, 0.4103]])
LOWER = np.tril_indices(3)
# Table 1: A_1 and A_2 by rows, then Sigma's lower triangle.
TABLE_1_SD = """0.0626 0.0765 0.1155 0.0693 0.1027 0.0795 0.0781 0.1005 0.1551
0.0947 0.1078 0.0575 0.1166 0.1310 0.0656 0.1081 0.0929 0.1147
0.0502 0.0477 0.1829 0.0370 0.0755 0.0890"""
TABLE_1_BIAS = """0.0073 0.0025 -0.0369 -0.0049 0.0000 0.0123 -0.0245 0.0220 0.0645
0.0092 0.0128 -0.0108 -0.0036 -0.0006 0.0142 -0.0297 0.0276 0.0576
0.0037 -0.0016 0.0167 -0.0117 -0.0159 0.0317"""
LABELS = [f"A{lag + 1}[{i + 1},{j + 1}]" for lag, i, j in np.ndindex(2, 3, 3)]
LABELS += [f"Sigma[{i + 1},{j + 1}]" for i, j in zip(*LOWER, strict=True)]


def estimate(model: dv.DeepVARwT, method: object, number: int) -> dict[str, np.ndarray]:
    fit = model.fit(dv.datasets.simulation(number), method, seed=number)
    draws, mean = fit.posterior["A"].to_numpy().reshape(-1, A.size), fit.posterior.mean(["chain", "draw"])
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    return {
        "estimates": np.append(mean["A"], mean["Sigma"].to_numpy()[LOWER]),
        "covered": (lower <= A.ravel()) & (A.ravel() <= upper),
        "trend": fit.trend.to_numpy(),
    }


def main() -> None:
    model, method = dv.read_spec(SPECS / "simulation.toml")
    estimators = {
        "paper": (model, replace(cast(dv.MAP, method), engine="compiled")),  # the same steps, sooner
        "default": (dv.DeepVARwT(), dv.NUTS(draws=200, warmup=60, chains=1)),
    }
    parser = arguments(__doc__)
    parser.add_argument("--estimators", nargs="*", choices=list(estimators), default=list(estimators))
    parser.add_argument("--samples", type=int, default=2 if TINY else 100)
    options = parser.parse_args()
    trend = np.mean([dv.datasets.simulation(number) for number in range(100)], axis=0)
    for name in options.estimators:
        tasks = [(*estimators[name], number) for number in range(options.samples)]
        outcomes = resumable_map(estimate, tasks, **running(options, "paper_simulation"))
        if failed := [outcome.error for outcome in outcomes if outcome.error]:
            raise SystemExit(f"{len(failed)} fits failed, the first with: {failed[0]}")
        results = {key: np.array([outcome.arrays[key] for outcome in outcomes]) for key in outcomes[0].arrays}
        errors = results["estimates"] - np.append(A, SIGMA[LOWER])
        table = {
            "sd": errors.std(axis=0, ddof=1),
            "paper sd": np.array(TABLE_1_SD.split(), dtype=float),
            "bias": errors.mean(axis=0),
            "paper bias": np.array(TABLE_1_BIAS.split(), dtype=float),
        }
        show(f"{name}, over {len(errors)} samples, beside Table 1", pd.DataFrame(table, LABELS), 4)
        each = np.sqrt((errors[:, : A.size] ** 2).mean(axis=1))
        print(f"coefficient RMSE {np.sqrt((each**2).mean()):.4f}")
        print(f"the median sample's is {np.median(each):.3f}, and {(each > 0.2).sum()} exceed 0.2")
        print(f"trend MAD {np.abs(results['trend'] - trend).mean():.3f}")
        if name == "default":
            print(f"90% intervals for A cover {results['covered'].mean():.3f}")


if __name__ == "__main__":
    main()
