"""Time and peak memory by size, each in a fresh process. On a quiet machine: python inference/scaling.py"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from study import TINY, plain_arguments

import deepvar_pyro as dv

# Series, lags, periods (0 for the real quarterly data) and method.
CASES = {
    "T200": (3, 2, 200, "nuts"),
    "T2000": (3, 2, 2000, "nuts"),
    "T20000": (3, 2, 20_000, "nuts"),
    "m3": (3, 4, 0, "nuts"),
    "m7": (7, 4, 0, "nuts"),
    "m4p12": (4, 12, 0, "nuts"),
    "m20": (20, 4, 0, "svi"),
}
GROWTH = ["INDPRO", "CPIAUCSL", "PAYEMS", "M2SL", "RPI", "RETAILx", "HOUST", "OILPRICEx", "BUSLOANS"]
GROWTH += ["EXUSUKx", "PPICMM", "MANEMP", "CLAIMSx", "REALLN", "BUSINVx"]
LEVELS = ["FEDFUNDS", "UNRATE", "GS10", "BAA", "AWHMAN"]


def quarterly(series: int) -> object:
    """FRED-MD's quarterly means to 2019, rates and growth rates in turn."""
    table = dv.datasets.load("fred_md")[:"2019-12"].resample("Q").mean()
    order = [name for pair in zip(GROWTH, LEVELS, strict=False) for name in pair] + GROWTH[len(LEVELS) :]
    return table[LEVELS].join(100 * np.log(table[GROWTH]).diff())[order[:series]].dropna()


def simulated(periods: int) -> object:
    s, A = np.linspace(0, 1, periods)[:, None], [[0.6, 0.3, -0.1], [-0.2, 0.4, 0.25], [0.05, -0.3, 0.5]]
    return dv.simulate(A, 0.4 * np.eye(3) + 0.6, trend=np.hstack([10 * s, 5 * s**2, -3 * s]))


def one_case(name: str) -> None:
    series, lags, periods, method = CASES[name]
    data = simulated(periods) if periods else quarterly(series)
    dv.DeepVARwT().fit(simulated(50), dv.NUTS(draws=10, warmup=10))  # imports and compilation
    began = time.perf_counter()
    fit = dv.DeepVARwT(lags).fit(data, method)
    fit.forecast(8).to_frame()
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{name}: {seconds:.1f} s, {peak:.0f} MB. {' '.join(repr(fit).splitlines()[2:4])}", flush=True)


def features() -> None:
    data, plain = dv.datasets.load("jorda")[:166], dv.DeepVARwT(volatility="constant", errors="normal")
    gapped = data.mask(np.random.default_rng(0).uniform(size=data.shape) < 0.05)
    varying, seconds = dv.DeepVARwT(volatility="stochastic", errors="normal"), []
    for model, table in ((plain, data), (plain, data), (plain, gapped), (varying, data)):
        began = time.perf_counter()
        model.fit(table)
        seconds.append(time.perf_counter() - began)
    _, base, gaps, volatility = seconds
    print(f"plain: {base:.1f} s; 5% missing: {gaps / base:.2f} times; stochastic: {volatility / base:.2f}")


def command() -> None:
    with tempfile.TemporaryDirectory() as folder:
        dv.datasets.load("jorda").to_csv(Path(folder, "jorda.csv"))
        forecast = ["forecast", "jorda.csv", "--out", "out"]
        for label, words in {"--help": ["--help"], "first run": forecast, "later runs": forecast}.items():
            began, line = time.perf_counter(), [Path(sys.executable).with_name("deepvar"), *words]
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = subprocess.Popen(
                line, cwd=folder, env=os.environ | {"NUMBA_CACHE_DIR": folder}, **quiet
            )
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - began
            print(
                f"{label}: {seconds:.1f} s, {usage.ru_maxrss / 1024:.0f} MB, {status=}",
                flush=True,
            )


def main() -> None:
    others = {"features": features, "command": command}
    parser = plain_arguments(__doc__)
    parser.add_argument("--cases", nargs="*", choices=[*others, *CASES], default=[*others, *CASES])
    names = ["T200"] if TINY else parser.parse_args().cases
    warnings.simplefilter("ignore")
    if len(names) > 1:
        for name in names:
            subprocess.run([sys.executable, __file__, "--cases", name], check=True)
    elif names[0] in others:
        others[names[0]]()
    else:
        one_case(names[0])


if __name__ == "__main__":
    main()
