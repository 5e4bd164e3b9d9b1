"""Processor time and peak memory by size, each case in a fresh process: python inference/scaling.py

Times leave out imports and compilation, and count every thread, so a busy machine changes them little.
"""

import io
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from study import TINY, plain_arguments

import deepvar_pyro as dv

GROWTH = ["INDPRO", "CPIAUCSL", "PAYEMS", "M2SL", "RPI", "RETAILx", "HOUST", "OILPRICEx", "BUSLOANS"]
GROWTH += ["EXUSUKx", "PPICMM", "MANEMP", "CLAIMSx", "REALLN", "BUSINVx"]
LEVELS = ["FEDFUNDS", "UNRATE", "GS10", "BAA", "AWHMAN"]

Work = Callable[[], object]


def quarterly(series: int) -> pd.DataFrame:
    """FRED-MD's quarterly means to 2019, rates and growth rates in turn."""
    table = dv.datasets.load("fred_md")[:"2019-12"].resample("Q").mean()
    order = [name for pair in zip(GROWTH, LEVELS, strict=False) for name in pair] + GROWTH[len(LEVELS) :]
    return table[LEVELS].join(100 * np.log(table[GROWTH]).diff())[order[:series]].dropna()


def simulated(periods: int) -> pd.DataFrame:
    s, A = np.linspace(0, 1, periods)[:, None], [[0.6, 0.3, -0.1], [-0.2, 0.4, 0.25], [0.05, -0.3, 0.5]]
    return dv.simulate(A, 0.4 * np.eye(3) + 0.6, trend=np.hstack([10 * s, 5 * s**2, -3 * s]))


def fit_and_forecast(model: dv.DeepVARwT | dv.DeepVAR, data: pd.DataFrame, method: str) -> Work:
    model.fit(simulated(60), dv.NUTS(draws=10, warmup=10))  # imports and compilation

    def work() -> str:
        fit = model.fit(data, method)
        fit.forecast(8).to_frame()
        return " ".join([fit.convergence, *fit.warnings])

    return work


def responses(*, by_statsmodels: bool) -> Work:
    """For 4,000 draws, 7 series, 4 lags and 40 horizons."""
    from statsmodels.tsa.vector_ar.var_model import VARProcess

    fit = dv.MinnesotaVAR(4, draws=40 if TINY else 4000).fit(quarterly(7))
    draws = list(zip(fit.posterior["A"].to_numpy()[0], fit.posterior["Sigma"].to_numpy()[0], strict=True))
    if by_statsmodels:
        return lambda: len([VARProcess(A, None, Sigma).orth_ma_rep(40) for A, Sigma in draws])
    return lambda: fit.irf(40).draws.shape


def reading(rows: int) -> Work:
    """A CSV file of three hourly series."""
    values = np.random.default_rng(0).normal(size=(rows, 3)).cumsum(axis=0).round(4)
    table = pd.DataFrame(values, pd.date_range("2000", periods=rows, freq="h", name="date"), list("abc"))
    dv.read_series(io.StringIO(table[:100].to_csv()))
    content = table.to_csv().encode()
    return lambda: dv.read_series(io.BytesIO(content)).shape


CASES: dict[str, Callable[[], Work]] = {
    "T200": lambda: fit_and_forecast(dv.DeepVARwT(2), simulated(200), "nuts"),
    "T2000": lambda: fit_and_forecast(dv.DeepVARwT(2), simulated(2000), "nuts"),
    "T20000": lambda: fit_and_forecast(dv.DeepVARwT(2), simulated(20_000), "nuts"),
    "m3": lambda: fit_and_forecast(dv.DeepVARwT(4), quarterly(3), "nuts"),
    "m7": lambda: fit_and_forecast(dv.DeepVARwT(4), quarterly(7), "nuts"),
    "m4p12": lambda: fit_and_forecast(dv.DeepVARwT(12), quarterly(4), "nuts"),
    "m20": lambda: fit_and_forecast(dv.DeepVARwT(4), quarterly(20), "svi"),
    "deepvar": lambda: fit_and_forecast(dv.DeepVAR(4), quarterly(4), "map"),
    "irf": partial(responses, by_statsmodels=False),
    "irf_statsmodels": partial(responses, by_statsmodels=True),
    "read20000": partial(reading, 20_000),
    "read200000": partial(reading, 200_000),
}


def measure(name: str) -> None:
    work = CASES[name]()
    began = time.process_time()
    result = work()
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{name}: {seconds:.2f} s, {peak / 1e6:.0f} MB. {result}", flush=True)


def main() -> None:
    parser = plain_arguments(__doc__)
    few = ["T200", "irf", "irf_statsmodels", "read20000"]
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=few if TINY else list(CASES))
    names = parser.parse_args().cases
    warnings.simplefilter("ignore")
    for name in names:
        if TINY or len(names) == 1:
            measure(name)
        else:
            subprocess.run([sys.executable, __file__, "--cases", name], check=True)


if __name__ == "__main__":
    main()
