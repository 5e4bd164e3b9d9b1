"""Processor time beside the peers', as ratios in one run: python inference/speed.py

NumPyro and Impulso live in an environment of their own; name its interpreter with --peers.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import torch
from statsmodels.tsa.statespace.varmax import VARMAX
from study import TINY, plain_arguments
from timing import cpu_timed, report, run_peer
from var_block import var_block

import deepvar_pyro as dv

SEVEN = ["INDPRO", "UNRATE", "CPIAUCSL", "FEDFUNDS", "PAYEMS", "M2SL", "GS10"]


def paper_map(data: pd.DataFrame, _: str | None) -> None:
    torch.set_num_threads(1)
    lstm, inputs = torch.nn.LSTM(3, 20), torch.rand(len(data), 1, 3)
    bare = cpu_timed(lambda: [lstm(inputs)[0].sum().backward() for _ in range(30 if TINY else 3000)], 2)[0]
    for engine in ("compiled", "pyro"):
        method = dv.MAP(tolerance=0.0, engine=engine, **({"trend_steps": 25, "max_steps": 5} if TINY else {}))
        seconds = cpu_timed(partial(dv.DeepVARwT().fit, data, method), 3)[0]
        report(f"MAP by the {engine} engine / 3,000 bare passes", seconds, bare, "s")


def impulso(data: pd.DataFrame, peers: str | None) -> None:
    """Over five seeds, since chains that only just fail their checks are run again."""
    if not peers:
        return
    theirs = run_peer(peers, "impulso_var.py", y=data.to_numpy())["seconds"]
    print(f"Impulso's first and second runs: {theirs.round(1)} s")

    def forecast(model: dv.DeepVARwT, seed: int) -> str:
        fit = model.fit(data, seed=seed)
        fit.forecast(8).to_frame()
        return fit.convergence.partition(":")[0]

    plain = dv.DeepVARwT(volatility="constant", errors="normal")
    for name, model in {"default": dv.DeepVARwT(), "constant volatility": plain}.items():
        runs = [cpu_timed(partial(forecast, model, seed)) for seed in range(5)]
        print("; ".join(f"{seconds:.1f} s, {ending}" for seconds, ending in runs))
        mean = float(np.mean([seconds for seconds, _ in runs]))
        report(f"Fit and forecast, {name} / Impulso", mean, theirs[-1], "s")


def mle(data: pd.DataFrame, _: str | None) -> None:
    levels = dv.datasets.load("fred_md")[SEVEN]
    seven = (100 * np.log(levels[::3])).diff().iloc[1 : len(data) + 1].reset_index(drop=True)
    for table in (data, seven / seven.std()):
        seconds, fit = cpu_timed(partial(dv.VAR(4).fit, table, "map"), 3)
        slow, theirs = cpu_timed(
            partial(
                VARMAX(table.to_numpy(), order=(4, 0)).fit,
                disp=False,
                cov_type="none",
                maxiter=1 if TINY else 50,
            )
        )
        report(
            f"MLE, {table.shape[1]} series (loglik {fit.loglik:.3f}; theirs {theirs.llf:.3f})",
            seconds,
            slow,
            "s",
        )


def main() -> None:
    parts = {part.__name__: part for part in (paper_map, var_block, impulso, mle)}
    parser = plain_arguments(__doc__)
    parser.add_argument("--peers", help="a Python that has numpyro, impulso and nutpie")
    parser.add_argument("--parts", nargs="*", choices=list(parts), default=list(parts))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    data = dv.datasets.load("jorda")[: 60 if TINY else 166]
    dv.DeepVARwT().fit(data, dv.NUTS(draws=10, warmup=10))  # imports and compilation
    for name in options.parts:
        parts[name](data, options.peers)


if __name__ == "__main__":
    main()
