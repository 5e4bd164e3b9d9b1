"""Known volatility, tails, seasons, regressors and gaps, recovered: python inference/recovery.py"""

import numpy as np
import pandas as pd
from study import SHORT_NUTS, TINY, arguments, running, show

import deepvar_pyro as dv
from deepvar_pyro.evaluation.parallel import resumable_map

PERIODS, DEGREES = 240, 5.0
A = np.array([[0.6, 0.3], [-0.2, 0.5]])
L = np.array([[1.0, 0.0], [0.8, 0.6]])
SEASON = np.array([[1.0, -0.3], [-0.5, 0.8], [0.3, 0.1], [-0.8, -0.6]])
EFFECT = np.array([0.7, -0.4])


def replicate(number: int) -> dict[str, np.ndarray]:
    """One sample with every feature at once. For each quantity: the truth, then mean, 5% and 95% points."""
    rng, s = np.random.default_rng(number), np.linspace(0, 1, PERIODS)[:, None]
    scales = np.exp(np.hstack([0.6 * np.sin(7 * s), 0.5 * np.cos(5 * s)]))
    shocks = (
        (scales * rng.standard_normal((PERIODS, 2)))
        @ L.T
        / np.sqrt(rng.chisquare(DEGREES, s.shape) / DEGREES)
    )
    u = shocks.copy()
    for t in range(1, PERIODS):
        u[t] += A @ u[t - 1]
    x = rng.standard_normal(PERIODS)
    y = np.hstack([8 * s, -5 * s**2]) + np.tile(SEASON, (PERIODS // 4, 1)) + np.outer(x, EFFECT) + u
    gaps = rng.uniform(size=y.shape) < 0.05
    data = pd.DataFrame(np.where(gaps, np.nan, y), columns=["a", "b"]).assign(x=x)
    model = dv.DeepVARwT(1, season=4, volatility="stochastic", errors="student")
    fit = model.fit(data, SHORT_NUTS, exog="x", seed=number)
    pairs = {
        "volatility path": (np.sqrt(scales**2 @ (L**2).T), fit.volatility().draws),
        "degrees of freedom": (DEGREES, fit.posterior["nu"]),
        "seasonal pattern": (SEASON, fit.trend_cycle().draws.sel(part="season").isel(time=slice(4))),
        "regressor effect": (EFFECT, fit.posterior["effect"]),
        "missing cells": (y[gaps], fit.imputed().draws),
        "A": (A, fit.posterior["A"]),
    }
    results = {}
    for name, (truth, draws) in pairs.items():
        flat = draws.to_numpy().reshape(-1, np.size(truth))
        results[name] = np.vstack(
            [np.ravel(truth), flat.mean(axis=0), np.quantile(flat, [0.05, 0.95], axis=0)]
        )
    return results


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--replications", type=int, default=1 if TINY else 50)
    options = parser.parse_args()
    tasks = [(number,) for number in range(options.replications)]
    outcomes = resumable_map(replicate, tasks, **running(options, "recovery"))
    if failed := [outcome.error for outcome in outcomes if outcome.error]:
        raise SystemExit(f"{len(failed)} fits failed, the first with: {failed[0]}")
    rows = {}
    for name in outcomes[0].arrays:
        truth, mean, lower, upper = np.hstack([outcome.arrays[name] for outcome in outcomes])
        rows[name] = {
            "size of truth": np.sqrt((truth**2).mean()),
            "bias": (mean - truth).mean(),
            "rmse": np.sqrt(((mean - truth) ** 2).mean()),
            "90% covers": ((lower <= truth) & (truth <= upper)).mean(),
        }
    show(f"{len(outcomes)} samples of {PERIODS} periods", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
