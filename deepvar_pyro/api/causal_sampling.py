"""From a mode to a labelled posterior and its verdict, by NUTS or SVI."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from deepvar_pyro.analysis.convergence import effective_size, pareto_k, r_hat
from deepvar_pyro.api.causal_draws import as_posterior, latent_part, traces_part
from deepvar_pyro.api.design import Design
from deepvar_pyro.api.summary import as_columns
from deepvar_pyro.inference.methods import NUTS, SVI
from deepvar_pyro.inference.mode import Mode
from deepvar_pyro.inference.nuts import Chains, pool
from deepvar_pyro.inference.posterior import complete, run_nuts, run_variational
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.inference.verdicts import Verdict, nearly_converged, nuts_verdict, svi_verdict
from deepvar_pyro.models.problem import Problem

MOST_RUNS = 3


class Estimate(NamedTuple):
    design: Design
    posterior: xr.Dataset
    parts: dict[str, xr.Dataset]
    verdict: Verdict
    info: dict[str, Any]


def by_nuts(
    design: Design, problem: Problem, mode: Mode, method: NUTS, seed: int, progress: Progress
) -> Estimate:
    """Chains that only just fail their checks are run again, and all runs thinned to the draws asked for."""
    runs: list[Chains] = []

    def report(stage: str, done: int, total: int) -> None:
        progress(f"{stage}, run {len(runs) + 1}" if runs else stage, done, total)

    for run_seed in (seed, *np.random.default_rng([seed, 11]).integers(2**31, size=MOST_RUNS - 1).tolist()):
        runs.append(run_nuts(problem, mode, method, run_seed, report))
        theta, statistics = pool(runs)
        posterior, latent = _labelled(design, problem, theta, seed)
        columns, divergences = as_columns(posterior)[1], int(statistics["diverging"].sum())
        checks = np.nanmax(r_hat(columns)), np.nanmin(effective_size(columns)), divergences
        if method.engine == "pyro" or not nearly_converged(*checks, method.chains * method.draws):
            break
    verdict = nuts_verdict(*checks, method.chains * method.draws, runs=len(runs))
    return Estimate(design, posterior, {"sample_stats": statistics, "latent": latent}, verdict, {})


def by_svi(
    design: Design, problem: Problem, mode: Mode, method: SVI, seed: int, progress: Progress
) -> Estimate:
    result = run_variational(problem, mode, method, seed, progress)
    posterior, latent = _labelled(design, problem, result.draws[None], seed)
    parts = {"traces": traces_part(design, problem, result.losses, result.locations), "latent": latent}
    verdict = svi_verdict(pareto_k(result.log_ratios), len(result.losses), result.converged)
    return Estimate(design, posterior, parts, verdict, {})


def _labelled(
    design: Design, problem: Problem, theta: np.ndarray, seed: int
) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior and its latent part, from theta (chain, draw, size)."""
    drawn = complete(problem, theta.reshape(-1, theta.shape[-1]), np.random.default_rng([seed, 5]))
    return as_posterior(design, problem, drawn, len(theta)), latent_part(design, problem, drawn, len(theta))
