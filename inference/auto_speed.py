"""Auto's speed on a quiet machine: python inference/auto_speed.py ARENA [--bvar PYTHON] [--chronos PYTHON]

ARENA is arena.py's folder. Each PYTHON belongs to an environment of its own, with `bvar` or with
`chronos-forecasting`. FRED-QD is fetched as fev.py fetches it.
"""

import resource
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from fev import read_task
from study import TINY, plain_arguments, show
from timing import run_peer, timed

import deepvar_pyro as dv

SCENARIO_SERIES = ["INDPRO", "CPIAUCSL", "UNRATE", "FEDFUNDS"]


def forecast(table: pd.DataFrame) -> dv.Fit:
    fit = dv.Auto().fit(table, progress=False)
    fit.forecast(8)
    return fit


def time_scenarios(wide: pd.DataFrame) -> None:
    fit = dv.Auto().fit(wide[SCENARIO_SERIES], progress=False)
    near, far = (2, 4) if TINY else (12, 40)
    path = {"FEDFUNDS": np.linspace(4.2, 3, near)}
    soft = dv.Condition("CPIAUCSL:growth4", 2, fit.data.index[-1] + far, sd=0.25)
    for name, horizon, given in (
        ("A path for the funds rate", near, path),
        ("One soft condition", far, soft),
    ):
        print(f"{name}: {timed(partial(fit.forecast, horizon, given=given, progress=False), 1)[0]:.1f} s")


def main() -> None:
    parser = plain_arguments(__doc__)
    parser.add_argument("arena", type=Path)
    parser.add_argument("--bvar")
    parser.add_argument("--chronos")
    options = parser.parse_args()
    wide = read_task("macro", "quarterly")
    tables = {
        "3": dv.read_series(options.arena / "data/australia_quarterly.csv"),
        "7": dv.read_series(options.arena / "data/us_seven.csv"),
        "20": 100 * np.log(wide.dropna(axis=1).iloc[:, :20]),
    }
    if TINY:
        tables, wide = {name: table[-30:] for name, table in tables.items()}, wide[SCENARIO_SERIES][-30:]
    forecast(tables["3"])  # loads the kernel

    seconds = {}
    for name, table in (tables | {"51": wide}).items():
        seconds[name], fit = timed(partial(forecast, table), 3 if table.shape[1] < 10 else 1)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        print(
            f"{name} series: {seconds[name]:.2f} s, peak so far {peak:.0f} MB. {fit.convergence}", flush=True
        )
    columns = {"Auto": seconds}
    for peer in ("bvar", "chronos"):
        if python := vars(options)[peer]:
            arrays = {name: table.to_numpy() for name, table in tables.items()}
            columns[peer] = {
                name: float(each) for name, each in run_peer(python, f"{peer}_forecast.py", **arrays).items()
            }
    show("Seconds from a table to an 8-quarter forecast, by series", pd.DataFrame(columns), 2)

    for name in ("3", "7"):
        table = tables[name]
        update = timed(partial(forecast(table[:-1]).update, table[-1:]), 3)[0]
        afresh = timed(partial(dv.Auto().fit, table), 3)[0]
        print(f"{name} series: update {update:.3f} s, a new fit {afresh:.3f} s")
    time_scenarios(wide)
    long = dv.simulate(np.array([0.8 * np.eye(3)]), np.eye(3) + 1, 3000, seed=0)
    for rows in (30,) if TINY else (300, 3000):
        print(f"{rows} rows: {timed(partial(forecast, long[:rows]))[0]:.2f} s")


if __name__ == "__main__":
    main()
