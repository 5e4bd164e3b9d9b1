"""A backtest on two workers beside one. Run it on a quiet machine: python inference/backtest_speed.py"""

import argparse
import time

import xarray as xr

import deepvar_pyro as dv
from deepvar_pyro.families.registry import model_class


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="deepvarwt")
    parser.add_argument("--method", default="map", help="one that keeps to a single core")
    parser.add_argument("--windows", type=int, default=20)
    options = parser.parse_args()
    entry, data = (model_class(options.model)(), options.method), dv.datasets.example()

    def timed(jobs: int) -> tuple[float, xr.Dataset]:
        start = time.perf_counter()
        scores = dv.backtest(entry, data, windows=options.windows, jobs=jobs).scores
        return time.perf_counter() - start, scores

    dv.backtest(entry, data, windows=1)  # imports and compilation
    (serial, expected), (cold, _), (warm, scores) = timed(1), timed(2), timed(2)
    print(f"one worker: {serial:.1f} s")
    print(f"two workers, their start included: {cold:.1f} s, {serial / cold:.2f} times as fast")
    print(f"two workers, already started: {warm:.1f} s, {serial / warm:.2f} times as fast")
    print(f"identical scores: {scores.identical(expected)}")


if __name__ == "__main__":
    main()
