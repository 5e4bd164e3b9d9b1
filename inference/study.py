"""What the studies share. Finished work is kept under out/, for as long as the code stays the same."""

import argparse
import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import deepvar_pyro as dv

TINY = "--tiny" in sys.argv  # read here too, for the sizes that scripts fix on import
# A study fits hundreds of times, so it takes one short chain. That adds Monte Carlo noise to each forecast,
# which can only worsen the expected scores.
SHORT_NUTS = dv.NUTS(draws=20, warmup=20, chains=1) if TINY else dv.NUTS(draws=400, warmup=120, chains=1)

# Lags, horizon and seasonal period, as the journal version has them but for jorda's lags (the preprint's).
PAPER_DATA = {"jorda": (2, 8, 4), "temperature": (3, 6, 1), "usmacro": (4, 8, 4)}


def plain_arguments(description: str | None) -> argparse.ArgumentParser:
    """The parser of a study that runs in one process."""
    parser = argparse.ArgumentParser(description=description, allow_abbrev=False)
    parser.add_argument("--tiny", action="store_true", help="only check that the script runs")
    return parser


def arguments(description: str | None) -> argparse.ArgumentParser:
    """The parser of a study that can spread its fits over processes or a cluster."""
    parser = plain_arguments(description)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--scheduler", help="the address of a dask scheduler")
    return parser


def add_models(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--models", nargs="+", choices=["auto", "deepvarwt"], default=["auto", "deepvarwt"])


def contenders(options: argparse.Namespace, lags: int) -> dict:
    """Those of our two forecasters that `--models` names, each with its method."""
    both = {"auto": (dv.Auto(), None), "deepvarwt": (dv.DeepVARwT(lags), SHORT_NUTS)}
    return {name: both[name] for name in options.models}


def running(options: argparse.Namespace, name: str) -> dict:
    """The keywords that say where work runs and is kept."""
    return {"jobs": options.jobs, "scheduler": options.scheduler, "folder": Path("out") / name}


def kept(name: str, work: Callable[[], object]) -> object:
    """The result of `work`, from out/ if the same code finished it before. `name` holds its settings."""
    path = Path("out") / _code_digest() / f"{name}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(work()))
    return pickle.loads(path.read_bytes())


@cache
def _code_digest() -> str:
    files = sorted([*Path(dv.__file__).parent.rglob("*.py"), *Path(__file__).parent.glob("*.py")])
    return hashlib.sha256(b"".join([bytes(TINY), *(file.read_bytes() for file in files)])).hexdigest()[:12]


def geometric_mean(values: object) -> float:
    return float(np.exp(np.log(values).mean()))


def against_baseline(tables: dict[str, pd.DataFrame], baseline: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """From each case's overall scores: ratios and coverage by case, and over all cases by model."""
    scores = ["mase", "sis", "crps"]
    cases = pd.concat(
        {
            case: (table[scores] / table.loc[baseline, scores]).join(table["coverage"])
            for case, table in tables.items()
        },
        names=["case", "model"],
    )
    by_model = cases.groupby("model", sort=False)
    coverage = by_model["coverage"].agg(coverage="mean", lowest="min", highest="max")
    return cases, by_model[scores].agg(geometric_mean).join(coverage)


def show(title: str, table: pd.DataFrame | pd.Series, digits: int = 3) -> None:
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)
