"""How often the default fit warns on the arena's windows, and what it costs.

    python inference/default_fits.py ARENA --offsets 8     # one window of each case
    python inference/default_fits.py ARENA --whole us_seven

Case number c, counting from 0, takes its window number (c + offset) mod 10.
"""

import time
import warnings
from pathlib import Path

import pandas as pd
from study import TINY, plain_arguments

import deepvar_pyro as dv


def read_case(folder: Path, name: str) -> pd.DataFrame:
    return dv.read_series(folder / "data" / f"{name}.csv")


def windows(folder: Path, offsets: list[int]) -> dict[str, pd.DataFrame]:
    chosen = {}
    for case in pd.read_csv(folder / "cases.csv").itertuples():
        data = read_case(folder, case.case)
        for offset in offsets:
            origin = int(case.origins.split()[(case.Index + offset) % 10])
            chosen[f"{case.case} to row {origin}"] = data[max(0, origin - case.length) : origin]
    return chosen


def measure(data: pd.DataFrame, seed: int) -> dict:
    """From the table to a forecast."""
    wall = time.perf_counter()
    processor = time.process_time()
    fit = dv.DeepVARwT().fit(data, seed=seed, progress=False)
    fit.forecast(8)
    times = {"seconds": time.perf_counter() - wall, "processor": time.process_time() - processor}
    summary = fit.summary()
    statistics = fit.state.sample_stats
    return times | {
        "warns": bool(fit.warnings),
        "not converged": not fit.convergence.startswith("Converged"),
        "ran again": " runs" in fit.convergence,
        "least effective": summary["ess_bulk"].min(),
        "gradients a draw": float(statistics["n_steps"].mean()),
    }


def main() -> None:
    parser = plain_arguments(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--offsets", type=int, nargs="+", default=list(range(10)))
    parser.add_argument("--whole", help="a case to fit on all its rows, in place of the windows")
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    dv.DeepVARwT().fit(dv.datasets.example(), dv.NUTS(draws=10, warmup=10)).forecast()  # loads the kernels
    if options.whole:
        tables = {options.whole: read_case(options.folder, options.whole)}
    else:
        tables = windows(options.folder, options.offsets)
    rows = []
    for name, data in list(tables.items())[: 1 if TINY else None]:
        for seed in range(options.seeds):
            rows.append(measure(data, seed))
            print(name, {key: round(value, 1) for key, value in rows[-1].items()}, flush=True)
    print(f"\nMeans over {len(rows)} fits\n{pd.DataFrame(rows).mean().round(3).to_string()}")


if __name__ == "__main__":
    main()
