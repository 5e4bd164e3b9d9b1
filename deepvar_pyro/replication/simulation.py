"""Li and Yuan's simulation: how well the VAR is recovered from 100 samples with a known one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.api.base import Model
from deepvar_pyro.data import datasets
from deepvar_pyro.errors import DataError
from deepvar_pyro.evaluation.parallel import resumable_map
from deepvar_pyro.families.registry import read_spec
from deepvar_pyro.inference.methods import Method
from deepvar_pyro.replication.result import Replication, side_by_side

SAMPLES = 100
A = np.array(
    [
        [[-1.0842, -0.1245, 0.3137], [-0.7008, -0.3754, -0.2064], [0.3166, 0.3251, 0.2135]],
        [[-0.5449, -0.3052, -0.1952], [-0.4057, 0.5129, 0.3655], [0.0054, -0.2911, 0.2066]],
    ]
)
SIGMA = np.array([[0.4834, -0.2707, 0.1368], [-0.2707, 0.4079, -0.0221], [0.1368, -0.0221, 0.4103]])

_LOWER = np.tril_indices(3)
_PARAMETERS = [f"A{lag + 1}[{i + 1},{j + 1}]" for lag, i, j in np.ndindex(A.shape)]
_PARAMETERS += [f"Sigma[{i + 1},{j + 1}]" for i, j in zip(*_LOWER, strict=True)]
# Table 1 gives each estimate's sd and bias: A_1 and A_2 by rows, then Sigma's lower triangle.
_SD = """0.0626 0.0765 0.1155 0.0693 0.1027 0.0795 0.0781 0.1005 0.1551
0.0947 0.1078 0.0575 0.1166 0.1310 0.0656 0.1081 0.0929 0.1147
0.0502 0.0477 0.1829 0.0370 0.0755 0.0890"""
_BIAS = """0.0073 0.0025 -0.0369 -0.0049 0.0000 0.0123 -0.0245 0.0220 0.0645
0.0092 0.0128 -0.0108 -0.0036 -0.0006 0.0142 -0.0297 0.0276 0.0576
0.0037 -0.0016 0.0167 -0.0117 -0.0159 0.0317"""
TABLE_1_RMSE = np.hypot(*(np.array(text.split(), dtype=float) for text in (_SD, _BIAS)))
_OVERALL = "all of A"


def reproduce_simulation(
    models: list[str], samples: int, seed: int, running: Mapping[str, Any]
) -> Replication:
    """Fit "deepvarwt", "varwt" or both to the first `samples` samples, and compare RMSEs with Table 1's."""
    deepvarwt, schedule = read_spec("simulation")
    entries = {
        "deepvarwt": (deepvarwt, schedule.for_many_fits()),
        "varwt": read_spec("varwt"),
    }
    tables = [datasets.simulation(number) for number in range(samples)]
    rows = []
    for model in models:
        tasks = [(*entries[model], table, seed * SAMPLES + number) for number, table in enumerate(tables)]
        outcomes = resumable_map(estimate_var, tasks, stage=f"Samples, by {model}", **running)
        if failed := [outcome.error for outcome in outcomes if outcome.error]:
            raise DataError(f"{len(failed)} fit(s) of {model} failed, the first with: {failed[0]}")
        errors = np.array([each.arrays["estimates"] for each in outcomes]) - np.append(A, SIGMA[_LOWER])
        ours = _with_overall(np.sqrt((errors**2).mean(axis=0)))
        published = _with_overall(TABLE_1_RMSE if model == "deepvarwt" else np.nan * TABLE_1_RMSE)
        rows += [(model, *row) for row in zip([*_PARAMETERS, _OVERALL], ours, published, strict=True)]
    table = side_by_side(rows, ["model", "parameter"])
    title = (
        f"Li and Yuan's simulation: the RMSE of each estimate over {samples} of their {SAMPLES} samples, "
        "beside that which the sds and biases of the preprint's Table 1 imply."
    )
    return Replication(title, table, _verdict(table.xs(_OVERALL, level="parameter"), samples))


def estimate_var(model: Model, method: Method, sample: pd.DataFrame, seed: int) -> dict[str, np.ndarray]:
    """Return one sample's estimates of A and of Sigma's lower triangle, in the order of Table 1."""
    point = model.fit(sample, method, seed=seed, progress=False).posterior.mean(["chain", "draw"])
    return {"estimates": np.append(point["A"], point["Sigma"].to_numpy()[_LOWER])}


def _with_overall(rmse: np.ndarray) -> np.ndarray:
    return np.append(rmse, np.sqrt((rmse[: A.size] ** 2).mean()))


def _verdict(overall: pd.DataFrame, samples: int) -> str:
    lines = []
    if "deepvarwt" in overall.index:
        ours, published = overall.loc["deepvarwt", ["ours", "published"]]
        lines.append(
            f"DeepVARwT's RMSE over the 18 coefficients is {ours:.3f}, against the published "
            f"{published:.3f}. The errors depend on the random start. Unlike the paper, we start again "
            'when the trend is left underfitted, which lowers them. The fits ran on engine="compiled", '
            "which takes the steps of AutoDelta."
        )
    if "varwt" in overall.index:
        lines.append(f"VARwT, whose cubic cannot follow this trend, has {overall.loc['varwt', 'ours']:.3f}.")
    if samples < SAMPLES:
        lines.append(
            f"Table 1 is over all {SAMPLES} samples, so these {samples} give only a rough comparison."
        )
    return " ".join(lines)
