"""How often 90% bands hold the true impulse response, for each identification.

    python inference/band_coverage.py [--replications 100] [--shocks normal] [--models Minnesota]

Three series, two lags, 200 periods. Each sample is drawn with an impact matrix that meets the identification.
Sign restrictions identify only a set, so each replication draws its truth uniformly from that set.

The shocks are independent of each other, and normal; or each has a volatility that swings by a factor of four
at a time of its own; or each is Student-t with 4 degrees of freedom. The models then differ on what one
standard deviation is, so in those two cases the responses are to shocks of one unit. Only they are also
fitted by NUTS, which takes most of the time.
"""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import ortho_group
from study import TINY, plain_arguments

import deepvar_pyro as dv
from deepvar_pyro.evaluation.parallel import resumable_map

OUT = Path("out/band_coverage")
NAMES, PERIODS, HORIZON, DRAWS = ["a", "b", "c"], 200, 12, 40 if TINY else 300
LAGS = np.array(
    [
        [[0.5, 0.2, -0.1], [-0.2, 0.6, 0.1], [0.3, 0.1, 0.4]],
        [[0.1, -0.1, 0], [0.1, 0.1, -0.1], [0, 0.15, 0.1]],
    ]
)
SIGMA = np.array([[1.0, 0.6, -0.4], [0.6, 1.5, 0.3], [-0.4, 0.3, 0.8]])
ORDER = ["c", "a", "b"]  # not the data's, which stochastic volatility takes for granted
SETTINGS = [("normal", 0.7), ("normal", 0.95), ("volatile", 0.7), ("heavy", 0.7)]  # shocks, largest root
MODELS = {
    "OLS": (dv.VAR(2), "ols"),
    "Minnesota": (dv.MinnesotaVAR(2, draws=DRAWS), None),
    "NUTS": (dv.VAR(2), dv.NUTS(draws=DRAWS, warmup=120, chains=1)),  # it chooses its volatility and tails
}


def companion(A: np.ndarray) -> np.ndarray:
    return np.vstack([np.hstack(list(A)), np.eye(3, 6)])


def with_root(root: float) -> np.ndarray:
    ratio = root / np.abs(np.linalg.eigvals(companion(LAGS))).max()
    return LAGS * ratio ** np.array([1, 2])[:, None, None]


def admissible(signs: list[int], rng: np.random.Generator) -> np.ndarray:
    """An impact matrix whose first column is uniform among those with these signs; 0 is a zero."""
    L = np.linalg.cholesky(SIGMA)
    while True:
        q = rng.standard_normal(3)
        for row in L[np.equal(signs, 0)]:
            q -= row * (row @ q) / (row @ row)
        if (np.sign((L @ q).round(12)) == signs).all():
            Q = np.linalg.qr(np.column_stack([q, ortho_group.rvs(3, random_state=rng)[:, :2]]))[0]
            return L @ Q * np.sign(Q[:, 0] @ q)


def recursive(covariance: np.ndarray) -> np.ndarray:
    """The factor that is lower triangular in ORDER."""
    order = [NAMES.index(name) for name in ORDER]
    factor = np.empty((3, 3))
    factor[np.ix_(order, order)] = np.linalg.cholesky(covariance[np.ix_(order, order)])
    return factor


def draw_shocks(kind: str, rng: np.random.Generator) -> np.ndarray:
    """Twice the periods, since the first half only starts the series off."""
    if kind == "heavy":
        return rng.standard_t(4, (2 * PERIODS, 3)) / np.sqrt(2)
    shocks = rng.standard_normal((2 * PERIODS, 3))
    angles = 2 * np.pi * (np.arange(2 * PERIODS)[:, None] / PERIODS + rng.uniform(size=3))
    return shocks * 2 ** np.cos(angles) if kind == "volatile" else shocks


def simulate(A: np.ndarray, errors: np.ndarray) -> pd.DataFrame:
    y = errors.copy()
    for t in range(2, len(y)):
        y[t] += A[0] @ y[t - 1] + A[1] @ y[t - 2]
    return pd.DataFrame(y[PERIODS:], columns=NAMES)


def true_responses(A: np.ndarray, impact: np.ndarray) -> np.ndarray:
    return np.array([np.linalg.matrix_power(companion(A), h)[:3, :3] for h in range(HORIZON + 1)]) @ impact


def cases(A: np.ndarray, shocks: np.ndarray, rng: np.random.Generator) -> list[tuple[np.ndarray, dict]]:
    """Impact matrices, each with identifications that hold for it, their truths and their units' series."""
    total = np.linalg.inv(np.eye(3) - A.sum(axis=0))
    long_run = np.linalg.solve(total, recursive(total @ SIGMA @ total.T))
    signed, zeroed = admissible([1, 1, -1], rng), admissible([1, 1, 0], rng)
    # The instrument is the shock plus noise, and is for the series that the shock moves most.
    target = int(np.argmax(np.abs(signed[:, 0]) / np.sqrt(np.diag(SIGMA))))
    z = shocks[:, 0] + 1.5 * shocks[:, 0].std() * rng.standard_normal(len(shocks))
    instrument = dv.Instrument(z, NAMES[target], min_strength=0)
    each = [0, 1, 2]
    for_signed = {
        "generalised": (dv.Generalised(), SIGMA / np.sqrt(np.diag(SIGMA)), each),
        "signs": (dv.SignRestrictions({"s": {"a": "+", "b": "+", "c": "-"}}), signed[:, :1], [0]),
        "instrument": (instrument, signed[:, :1] * np.sign(signed[target, 0]), [target]),
    }
    with_zero = dv.SignRestrictions({"s": {"a": "+", "b": "+", "c": 0}})
    return [
        (recursive(SIGMA), {"Cholesky": (dv.Cholesky(ORDER), recursive(SIGMA), each)}),
        (long_run, {"long-run": (dv.LongRun(ORDER), long_run, each)}),
        (signed, for_signed),
        (zeroed, {"signs and a zero": (with_zero, zeroed[:, :1], [0])}),
    ]


def coverage(table: pd.DataFrame, truth: np.ndarray) -> dict[str, float]:
    free = table.assign(truth=truth.ravel())[table["upper"] > table["lower"]]  # less what is imposed
    inside = free["truth"].between(free["lower"], free["upper"])
    first, last = (inside[free["horizon"] == step].mean() for step in (0, HORIZON))
    return {"all": inside.mean(), "impact": first, "last": last}


def replicate(kind: str, root: float, label: str, number: int) -> dict:
    rng = np.random.default_rng([round(100 * root), number])
    A, shocks = with_root(root), draw_shocks(kind, rng)
    model, method = MODELS[label]
    unit, rows = kind != "normal", []
    for B, identifications in cases(A, shocks[PERIODS:], rng):
        fit = model.fit(simulate(A, shocks @ B.T), method, seed=number)
        for name, (identification, impact, anchors) in identifications.items():
            sizes = np.abs(impact[anchors, range(len(anchors))]) if unit else 1.0
            table = fit.irf(HORIZON, identification, unit=unit, replications=DRAWS).to_frame(0.9)
            labels = {"shocks": kind, "root": root, "model": label, "identification": name}
            rows.append(labels | coverage(table, true_responses(A, impact / sizes)))
    return pd.DataFrame(rows).to_dict("list")


def main() -> None:
    parser = plain_arguments(__doc__)
    parser.add_argument("--replications", type=int, default=1 if TINY else 100)
    parser.add_argument("--shocks", nargs="+", default=["heavy"] if TINY else ["normal", "volatile", "heavy"])
    parser.add_argument("--models", nargs="+", choices=list(MODELS), default=list(MODELS))
    options = parser.parse_args()
    tasks = [
        (kind, root, label, number)
        for number, (kind, root), label in product(range(options.replications), SETTINGS, options.models)
        if kind in options.shocks and (label != "NUTS" or kind != "normal")
    ]
    results = resumable_map(replicate, tasks, folder=OUT / "replications")
    if failures := [result.error for result in results if result.error]:
        raise SystemExit(f"{len(failures)} replications failed, the first with: {failures[0]}")
    rows = pd.concat(pd.DataFrame(result.arrays) for result in results)
    groups = rows.groupby(["shocks", "root", "model", "identification"], sort=False)
    table = groups.mean().assign(standard_error=groups["all"].sem())
    table.to_csv(OUT / "coverage.csv")
    print(f"Coverage of 90% bands: over all horizons, on impact and at horizon {HORIZON}")
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
