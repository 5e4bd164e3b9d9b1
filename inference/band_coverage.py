"""How often 90% bands hold the true impulse response, for each identification.

    python inference/band_coverage.py [--replications 200]

Three series, two lags, 200 periods. Each sample is drawn with an impact matrix that meets the identification.
Sign restrictions identify only a set, so each replication draws its truth uniformly from that set.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import deepvar_pyro as dv
from deepvar_pyro.evaluation.parallel import resumable_map

OUT = Path("out/band_coverage")
NAMES, PERIODS, HORIZON, DRAWS = ["a", "b", "c"], 200, 12, 300
LAGS = np.array(
    [
        [[0.5, 0.2, -0.1], [-0.2, 0.6, 0.1], [0.3, 0.1, 0.4]],
        [[0.1, -0.1, 0], [0.1, 0.1, -0.1], [0, 0.15, 0.1]],
    ]
)
SIGMA = np.array([[1.0, 0.6, -0.4], [0.6, 1.5, 0.3], [-0.4, 0.3, 0.8]])
ROOTS = (0.7, 0.95)
MODELS = {"least squares": dv.VAR(2), "Minnesota": dv.MinnesotaVAR(2, draws=DRAWS)}


def companion(A: np.ndarray) -> np.ndarray:
    return np.vstack([np.hstack(list(A)), np.eye(3, 6)])


def with_root(root: float) -> np.ndarray:
    ratio = root / np.abs(np.linalg.eigvals(companion(LAGS))).max()
    return LAGS * ratio ** np.array([1, 2])[:, None, None]


def admissible(signs: list[int], rng: np.random.Generator) -> np.ndarray:
    """A column of an impact matrix, uniform among those with these signs; 0 is a zero restriction."""
    L = np.linalg.cholesky(SIGMA)
    while True:
        q = rng.standard_normal(3)
        for row in L[np.equal(signs, 0)]:
            q -= row * (row @ q) / (row @ row)
        if (np.sign((L @ q).round(12)) == signs).all():
            return L @ q / np.linalg.norm(q)


def cases(A: np.ndarray, errors: np.ndarray, rng: np.random.Generator) -> dict[str, tuple]:
    """By name: an identification, and the true impact of its shocks."""
    L, total = np.linalg.cholesky(SIGMA), np.linalg.inv(np.eye(3) - A.sum(axis=0))
    b = admissible([1, 1, -1], rng)
    # The instrument is the shock plus noise, and is for the series that the shock moves most.
    target = int(np.argmax(np.abs(b) / np.sqrt(np.diag(SIGMA))))
    b = b * np.sign(b[target])
    z = errors @ np.linalg.solve(SIGMA, b) + 1.5 * rng.standard_normal(len(errors))
    return {
        "Cholesky": (dv.Cholesky(), L),
        "generalised": (dv.Generalised(), SIGMA / np.sqrt(np.diag(SIGMA))),
        "long-run": (dv.LongRun(), np.linalg.solve(total, np.linalg.cholesky(total @ SIGMA @ total.T))),
        "signs": (dv.SignRestrictions({"s": {"a": "+", "b": "+", "c": "-"}}), admissible([1, 1, -1], rng)),
        "signs and a zero": (
            dv.SignRestrictions({"s": {"a": "+", "b": "+", "c": 0}}),
            admissible([1, 1, 0], rng),
        ),
        "instrument": (dv.Instrument(z, NAMES[target], min_strength=0), b),
    }


def replicate(root: float, number: int) -> dict:
    rng, A = np.random.default_rng([round(100 * root), number]), with_root(root)
    errors = rng.multivariate_normal(np.zeros(3), SIGMA, 2 * PERIODS)
    y = errors.copy()
    for t in range(2, len(y)):
        y[t] += A[0] @ y[t - 1] + A[1] @ y[t - 2]
    psi = np.array([np.linalg.matrix_power(companion(A), h)[:3, :3] for h in range(HORIZON + 1)])
    identifications, rows = cases(A, errors[PERIODS:], rng), []
    for label, model in MODELS.items():
        fit = model.fit(pd.DataFrame(y[PERIODS:], columns=NAMES), seed=number)
        for name, (identification, impact) in identifications.items():
            table = fit.irf(HORIZON, identification, replications=DRAWS).to_frame(0.9)
            table["truth"] = (psi @ impact.reshape(3, -1)).ravel()
            free = table[table["upper"] > table["lower"]]  # an imposed zero is always covered
            inside = free["truth"].between(free["lower"], free["upper"])
            shares = {"all": inside.mean(), "impact": inside[free["horizon"] == 0].mean()}
            shares["last"] = inside[free["horizon"] == HORIZON].mean()
            rows.append({"root": root, "model": label, "identification": name} | shares)
    return pd.DataFrame(rows).to_dict("list")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    tasks = [(root, number) for number in range(parser.parse_args().replications) for root in ROOTS]
    results = resumable_map(replicate, tasks, folder=OUT / "replications")
    if failures := [result.error for result in results if result.error]:
        raise SystemExit(f"{len(failures)} replications failed, the first with: {failures[0]}")
    rows = pd.concat(pd.DataFrame(result.arrays) for result in results)
    groups = rows.groupby(["root", "model", "identification"], sort=False)
    table = groups.mean().assign(standard_error=groups["all"].sem())
    table.to_csv(OUT / "coverage.csv")
    print(f"Coverage of 90% bands: over all horizons, on impact and at horizon {HORIZON}")
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
