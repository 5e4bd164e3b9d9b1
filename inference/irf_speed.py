"""Impulse responses for 4,000 draws, 7 series, 4 lags and 40 horizons, beside a loop over statsmodels.

python inference/irf_speed.py
"""

import resource
import sys
import time
from collections.abc import Callable

import numpy as np
from study import TINY, plain_arguments

import deepvar_pyro as dv

DRAWS, SERIES, LAGS, HORIZON, REPEATS = 40 if TINY else 4000, 7, 4, 40, 3


def simulated(periods: int = 240) -> np.ndarray:
    rng = np.random.default_rng(0)
    A = 0.6 * np.eye(SERIES) + 0.08 * rng.standard_normal((SERIES, SERIES))
    y = rng.standard_normal((periods, SERIES)) + rng.standard_normal((periods, 1))
    for t in range(1, periods):
        y[t] += A @ y[t - 1]
    return y


def statsmodels_loop(fit: dv.Fit) -> np.ndarray:
    from statsmodels.tsa.vector_ar.var_model import VARProcess

    draws = zip(fit.posterior["A"].to_numpy()[0], fit.posterior["Sigma"].to_numpy()[0], strict=True)
    return np.array([VARProcess(A, None, Sigma).orth_ma_rep(HORIZON) for A, Sigma in draws])


def report(label: str, work: Callable[[], object]) -> None:
    """The best of a few runs, and the whole process's peak memory so far."""
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter(), time.process_time()
        work()
        times.append((time.perf_counter() - start[0], time.process_time() - start[1]))
    wall, cpu = np.min(times, axis=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{label:<34}{wall:6.2f} s{cpu:6.2f} s of CPU{peak / 1e6:6.0f} MB at the peak so far")


def main() -> None:
    plain_arguments(__doc__).parse_args()
    fit = dv.MinnesotaVAR(LAGS, draws=DRAWS).fit(simulated())
    report("Before any response", lambda: None)
    report("fit.irf", lambda: fit.irf(HORIZON))
    report("fit.irf with its table of bands", lambda: fit.irf(HORIZON).to_frame())
    report("A loop over statsmodels", lambda: statsmodels_loop(fit))
    print(f"Largest difference: {np.abs(statsmodels_loop(fit) - fit.irf(HORIZON).draws.values[0]).max():.1e}")


if __name__ == "__main__":
    main()
