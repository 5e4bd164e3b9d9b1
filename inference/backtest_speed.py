"""A backtest on two workers beside one. Run it on a quiet machine: python inference/backtest_speed.py"""

import time

import joblib
import xarray as xr
from study import TINY, plain_arguments

import deepvar_pyro as dv
from deepvar_pyro.families.registry import model_class


def main() -> None:
    parser = plain_arguments(__doc__)
    parser.add_argument("--model", default="var" if TINY else "deepvarwt")
    parser.add_argument("--method", default="ols" if TINY else "map", help="one that keeps to a single core")
    parser.add_argument("--windows", type=int, default=2 if TINY else 20)
    options = parser.parse_args()
    entry, data = (model_class(options.model)(), options.method), dv.datasets.example()

    def timed(jobs: int | None) -> tuple[float, xr.Dataset]:
        start = time.perf_counter()
        scores = dv.backtest(entry, data, windows=options.windows, jobs=jobs).scores
        return time.perf_counter() - start, scores

    dv.backtest(entry, data, windows=1)  # imports and compilation
    serial, expected = timed(1)
    print(f"one worker: {serial:.1f} s")
    runs = {"two workers, their start included": timed(2)}
    with joblib.parallel_config(n_jobs=2):  # the route of a notebook, and of other systems than Linux
        runs["two of joblib's, their start included"] = timed(None)
        runs["two of joblib's, already started"] = timed(None)
    for label, (seconds, scores) in runs.items():
        same = "identical" if scores.identical(expected) else "DIFFERENT"
        print(f"{label}: {seconds:.1f} s, {serial / seconds:.2f} times as fast, with {same} scores")


if __name__ == "__main__":
    main()
