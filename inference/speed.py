"""Speed beside the peers, as ratios in one run. Run it on a quiet machine: python inference/speed.py

NumPyro and Impulso live in an environment of their own; name its interpreter with --peers.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyro
import torch
from statsmodels.tsa.statespace.varmax import VARMAX

import deepvar_pyro as dv
from deepvar_pyro.analysis.convergence import effective_size
from deepvar_pyro.api.summary import as_columns
from deepvar_pyro.inference import posterior, selection
from deepvar_pyro.inference.pyro_nuts import sample_pyro
from deepvar_pyro.inference.runtime import no_progress
from deepvar_pyro.kernels import reference
from deepvar_pyro.models.problem import Problem
from deepvar_pyro.models.program import VAR_BLOCK, Program

PEERS = Path(__file__).parent / "peers"
SEVEN = ["INDPRO", "UNRATE", "CPIAUCSL", "FEDFUNDS", "PAYEMS", "M2SL", "GS10"]
# Pyro's chains run one after another, so one has the rate of four. The share of warm-up is the default's.
SLOW = {"draws": 500, "warmup": 150, "chains": 1}


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least time of the repeats, and the result."""
    times = []
    for _ in range(repeats):
        began, result = time.perf_counter(), work()
        times.append(time.perf_counter() - began)
    return min(times), result


def report(what: str, ours: float, theirs: float, unit: str) -> None:
    ratio = theirs / ours if unit == "s" else ours / theirs
    print(f"{what}: ours {ours:.3g} {unit}, theirs {theirs:.3g} {unit}: {ratio:.1f} times", flush=True)


def run_peer(python: str, script: str, **arrays: np.ndarray) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        given, results = Path(folder, "given.npz"), Path(folder, "results.npz")
        np.savez(given, **arrays)
        subprocess.run([python, PEERS / script, given, results], check=True)
        return dict(np.load(results))


def paper_map(data: pd.DataFrame, _: str | None) -> None:
    torch.set_num_threads(1)
    lstm, inputs = torch.nn.LSTM(3, 20), torch.rand(len(data), 1, 3)
    bare = timed(lambda: [lstm(inputs)[0].sum().backward() for _ in range(3000)], 2)[0]
    for engine in ("compiled", "pyro"):
        seconds = timed(partial(dv.DeepVARwT().fit, data, dv.MAP(tolerance=0.0, engine=engine)), 3)[0]
        report(f"MAP by the {engine} engine / 3,000 bare passes", seconds, bare, "s")


def var_block(data: pd.DataFrame, peers: str | None) -> None:
    """Smallest bulk effective size of A and Sigma a second, the search for the mode and warm-up included."""
    u = data - dv.DeepVARwT().fit(data, "map").trend
    problem = Problem((u / data.std()).to_numpy(), 2, (), dv.Priors())

    def sample() -> np.ndarray:
        mode = selection.choose_trend([problem])[1]
        return posterior.run_nuts(problem, mode, dv.NUTS(), 0, no_progress).draws

    def quantities(theta: np.ndarray) -> np.ndarray:
        drawn = posterior.complete(problem, theta.reshape(-1, theta.shape[-1]), None)
        both = np.concatenate([drawn.A, (drawn.L @ drawn.L.mT)[:, None]], axis=1)
        return both.reshape(*theta.shape[:2], -1)

    seconds, theta = timed(sample, 2)
    ours, start = (
        effective_size(quantities(theta)).min() / seconds,
        problem.split(selection.choose_trend([problem])[1].point),
    )
    program = Program(problem)

    def plain_torch() -> None:
        dynamics, log_sd, links = (program.normal(site) for site in VAR_BLOCK)
        L = log_sd.exp()[:, None] * program.identity.index_put(program.below, links)
        try:
            pyro.factor("y", reference.log_likelihood(reference.free_from_dynamics(dynamics), L, program.y))
        except torch.linalg.LinAlgError:  # far out, in the first steps of warm-up
            pyro.factor("y", 0 * dynamics.sum() - torch.inf)

    seconds, chains = timed(
        lambda: sample_pyro(plain_torch, lambda _: start, dv.NUTS(**SLOW, target_accept=0.8), 0, no_progress)
    )
    report(
        "VAR block / plain torch", ours, effective_size(quantities(chains.draws)).min() / seconds, "draws/s"
    )
    if peers:
        priors = {site: problem.normal_priors[site] for site in VAR_BLOCK}
        theirs = run_peer(
            peers,
            "numpyro_var.py",
            u=problem.y,
            **priors,
            **{f"start_{site}": start[site] for site in VAR_BLOCK},
        )
        for dense, mass in enumerate(("diagonal", "dense")):
            (compiling, seconds), draws = theirs[f"seconds_{dense}"], theirs[f"draws_{dense}"]
            gap = np.abs(draws.mean(axis=(0, 1)) - quantities(theta).mean(axis=(0, 1))) / draws.std(
                axis=(0, 1)
            )
            what = (
                f"VAR block / NumPyro, {mass} (compiles in {compiling:.0f} s; means {gap.max():.2f} sd apart)"
            )
            report(what, ours, effective_size(draws).min() / seconds, "draws/s")


def engines(data: pd.DataFrame, _: str | None) -> None:
    rates = []
    for method in (dv.NUTS(), dv.NUTS(draws=200, warmup=60, chains=1, engine="pyro")):
        seconds, fit = timed(partial(dv.DeepVARwT().fit, data, method))
        rates.append(np.nanmin(effective_size(as_columns(fit.posterior)[1])) / seconds)
    report("The default model, nutpie / the Pyro engine", *rates, "draws/s")


def impulso(data: pd.DataFrame, peers: str | None) -> None:
    if peers:
        theirs = run_peer(peers, "impulso_var.py", y=data.to_numpy())["seconds"]
        print(f"Impulso's first and second runs: {theirs.round(1)} s")
        for name, model in {
            "default": dv.DeepVARwT(),
            "constant": dv.DeepVARwT(volatility="constant", errors="normal"),
        }.items():
            seconds = timed(lambda model=model: model.fit(data).forecast(8).to_frame())[0]
            report(f"Fit and forecast, {name} / Impulso", seconds, theirs[-1], "s")


def mle(data: pd.DataFrame, _: str | None) -> None:
    levels = dv.datasets.load("fred_md")[SEVEN]
    seven = (100 * np.log(levels[::3])).diff().iloc[1 : len(data) + 1].reset_index(drop=True)
    for table in (data, seven / seven.std()):
        seconds, fit = timed(partial(dv.VAR(4).fit, table, "map"), 3)
        slow, theirs = timed(
            partial(VARMAX(table.to_numpy(), order=(4, 0)).fit, disp=False, cov_type="none", maxiter=50)
        )
        report(
            f"MLE, {table.shape[1]} series (loglik {fit.loglik:.3f}; theirs {theirs.llf:.3f})",
            seconds,
            slow,
            "s",
        )


def main() -> None:
    parts = {part.__name__: part for part in (paper_map, var_block, engines, impulso, mle)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", help="a Python that has numpyro, impulso and nutpie")
    parser.add_argument("--parts", nargs="*", choices=list(parts), default=list(parts))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    data = dv.datasets.load("jorda")[:166]
    dv.DeepVARwT().fit(data, dv.NUTS(draws=10, warmup=10))  # imports and compilation
    for name in options.parts:
        parts[name](data, options.peers)


if __name__ == "__main__":
    main()
