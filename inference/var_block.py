"""NUTS over the VAR block alone, for speed.py: the smallest bulk effective size of A and Sigma a second.

Warm-up is included, and for us the search for the mode, where the others start for free.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyro
import torch
from study import TINY
from threadpoolctl import threadpool_limits
from timing import cpu_timed, report, run_peer

import deepvar_pyro as dv
from deepvar_pyro.families.deepvarwt import posterior, selection
from deepvar_pyro.families.deepvarwt.kernels import reference
from deepvar_pyro.families.deepvarwt.model import Program
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.families.deepvarwt.site_priors import VAR_BLOCK
from deepvar_pyro.inference.convergence import effective_size
from deepvar_pyro.inference.runtime import no_progress
from deepvar_pyro.inference.sampling import SamplingTarget, run_chains

SEEDS = 1 if TINY else 10  # one run is too short to time
SAME = dv.NUTS(target_accept=0.8)  # the default of Pyro and of NumPyro
# Pyro's chains run one after another, so one has the rate of four. The share of warm-up is the same.
SLOW = replace(SAME, draws=8 if TINY else 500, warmup=10 if TINY else 150, chains=1)


def var_block(data: pd.DataFrame, peers: str | None) -> None:
    u = data - dv.DeepVARwT().fit(data, "map").trend
    problem = Problem((u / data.std()).to_numpy(), 2, (), dv.Priors())
    start = problem.split(selection.choose_trend([problem])[1].point)

    def sample(seed: int) -> np.ndarray:
        mode = selection.choose_trend([problem])[1]
        return run_chains(posterior.sampling_target(problem, mode), SAME, seed, no_progress).draws

    with threadpool_limits(1, user_api="blas"):  # as in a fit
        seconds, thetas = cpu_timed(lambda: [sample(seed) for seed in range(SEEDS)])
    draws = np.array([_quantities(problem, theta) for theta in thetas])
    ours = _rate(draws, seconds)
    if peers:
        _beside_numpyro(peers, problem, start, ours, draws.mean(axis=(0, 1, 2)))
    report("VAR block / plain torch", ours, _plain_torch(problem), "draws/s")


def _rate(runs: np.ndarray, seconds: float) -> float:
    return sum(effective_size(draws).min() for draws in runs) / seconds


def _quantities(problem: Problem, theta: np.ndarray) -> np.ndarray:
    drawn = posterior.complete(problem, theta.reshape(-1, theta.shape[-1]), None)
    both = np.concatenate([drawn.A, (drawn.L @ drawn.L.mT)[:, None]], axis=1)
    return both.reshape(*theta.shape[:2], -1)


def _plain_torch(problem: Problem) -> float:
    program = Program(problem)
    mode = selection.choose_trend([problem])[1]

    def model() -> None:
        dynamics, log_sd, links = (program.site(site) for site in VAR_BLOCK)
        L = log_sd.exp()[:, None] * program.identity.masked_scatter(program.below_diagonal, links)
        try:
            pyro.factor("y", reference.log_likelihood(reference.free_from_dynamics(dynamics), L, program.y))
        except torch.linalg.LinAlgError:  # far out, in the first steps of warm-up
            pyro.factor("y", 0 * dynamics.sum() - torch.inf)

    target = SamplingTarget(mode.whitened, problem.shapes, lambda: model, mode)
    seconds, chains = cpu_timed(lambda: run_chains(target, replace(SLOW, engine="pyro"), 0, no_progress))
    return _rate(_quantities(problem, chains.draws)[None], seconds)


def _beside_numpyro(
    peers: str, problem: Problem, start: selection.Sites, ours: float, means: np.ndarray
) -> None:
    priors = {site: problem.normal_priors[site] for site in VAR_BLOCK}
    starts = {f"start_{site}": start[site] for site in VAR_BLOCK}
    theirs = run_peer(peers, "numpyro_var.py", u=problem.y, seeds=np.arange(SEEDS), **priors, **starts)
    for dense, mass in enumerate(("diagonal", "dense")):
        (compiling, seconds), draws = theirs[f"seconds_{dense}"], theirs[f"draws_{dense}"]
        gap = (np.abs(draws.mean(axis=(0, 1, 2)) - means) / draws.std(axis=(0, 1, 2))).max()
        what = f"VAR block / NumPyro, {mass} (compiles in {compiling:.0f} s; means {gap:.2f} sd apart)"
        report(what, ours, _rate(draws, seconds), "draws/s")
