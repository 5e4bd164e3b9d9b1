"""Auto beside other forecasters on the arena: python inference/arena.py FOLDER [--variants ...]

FOLDER holds cases.csv, peers.csv and data/, which are other people's and not part of the project. Losses are
ratios to Chronos-2's by series, then geometric means over series and over cases.
"""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import combinations
from pathlib import Path
from pprint import pprint
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from study import TINY, kept, plain_arguments, show

import deepvar_pyro as dv
from deepvar_pyro.families.auto import design, estimate, priors, spillovers

DECILES = np.arange(1, 10) / 10
LEVELS = np.array([0.05, *DECILES, 0.95])
LOSSES = ["quantile", "interval"]

# The prior that empirical Bayes starts from. It was set by hand, with the arena's scores in view.
STARTING_PRIOR = priors.COORDINATES | {
    "level_gain": (0.0, 2.0),
    "slope_gain": (-2.0, 1.6),
    "slope_memory": (1.3, 1.2),
    "drift_gain": (-3.8, 1.2),
    "drift_memory": (5.0, 1.2),
    "cycle_gain": (-1.2, 1.3),
    "cycle_memory": (1.3, 1.0),
    "cycle_lag2": (0.0, 0.5),
    "outlier_size": (1.3, 0.4),
    "outlier_permanence": (0.3, 1.5),
    "nu": (1.7, 0.8),
    "volatility_gain": (-1.2, 0.8),
    "volatility_memory": (1.5, 1.0),
    "slow_volatility_gain": (-3.5, 1.0),
    "power": (0.0, 2.0),
}
SET_BY_HAND = ["volatility_asymmetry", "usual_scale", "first_drift", "first_cycle", "season_gain"]

# Coordinates held where they switch a part off.
PINNED = {
    "no-slope": {"slope_gain": -12, "drift_gain": -12},
    "constant-volatility": {"volatility_gain": -12, "slow_volatility_gain": -12},
    "no-outliers": {"outlier_size": 6, "nu": 6},
    "no-power": {"power": 12},
}
VARIANTS = ["default", "cross-validated", "starting-prior", "no-spillovers", "no-line", "no-season", *PINNED]


class Case(NamedTuple):
    name: str
    season: int  # only scales the scores
    windows: list[tuple[pd.DataFrame, pd.DataFrame]]  # history and outcomes


def read_cases(folder: Path) -> Iterator[Case]:
    for row in pd.read_csv(folder / "cases.csv").itertuples():
        table = dv.read_series(folder / "data" / f"{row.case}.csv")
        origins = [int(origin) for origin in row.origins.split()]
        windows = [(table[max(at - row.length, 0) : at], table[at : at + row.horizon]) for at in origins]
        yield Case(row.case, row.season, windows)


def score_window(history: pd.DataFrame, outcomes: pd.DataFrame, season: int) -> pd.DataFrame:
    """Auto's losses by series, over the history's mean absolute seasonal difference."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dv.FitWarning)
        fit = dv.Auto().fit(history, progress=False)
    quantiles = fit.forecast(len(outcomes)).draws.quantile(LEVELS, ("chain", "draw")).to_numpy()
    misses = outcomes.to_numpy() - quantiles
    pinball = misses * (LEVELS[:, None, None] - (misses < 0))
    losses = 2 * pinball / history.diff(season).abs().mean().to_numpy()
    scores = {
        "quantile": np.nanmean(losses[1:-1], axis=(0, 1)),
        "interval": np.nanmean(losses[[0, -1]], axis=(0, 1)),
        "cover90": ((misses[0] >= 0) & (misses[-1] <= 0)).mean(axis=0),
        "warned": bool(fit.warnings),
    }
    return pd.DataFrame(scores, history.columns.rename("series"))


def score_case(case: Case) -> pd.DataFrame:
    tables = [score_window(*window, case.season) for window in case.windows]
    return pd.concat(tables).groupby("series", sort=False).mean()


def learn_prior(cases: list[Case]) -> tuple[dict, dict]:
    """One step of empirical Bayes: the moments of all the series' posteriors under the starting prior."""

    def draws(case: Case) -> np.ndarray:
        with patch.object(estimate, "PRIOR", priors.normal_prior(STARTING_PRIOR, {})):
            fit = dv.Auto().fit(case.windows[-1][0], progress=False)
        return fit.state.groups["auto"]["coordinates"].to_numpy().reshape(-1, len(STARTING_PRIOR))

    drawn = [kept(f"arena/coordinates/{case.name}", partial(draws, case)) for case in cases]
    table = pd.DataFrame(np.vstack(drawn), columns=list(STARTING_PRIOR)).drop(columns=SET_BY_HAND)
    moments = {
        name: (round(float(each.mean()), 1), round(float(each.std()), 1)) for name, each in table.items()
    }
    shrunk = (0.8 * table.corr()).round(2)
    pairs = {
        pair: float(shrunk.loc[pair]) for pair in combinations(table, 2) if abs(shrunk.loc[pair]) >= 0.12
    }
    return STARTING_PRIOR | moments, pairs


def variant(name: str, case: Case, cases: list[Case]) -> AbstractContextManager:
    """A context in which Auto is changed as `name` says."""
    if name == "default":
        return nullcontext()
    if name == "no-spillovers":
        return patch.object(spillovers, "SIGNAL_SD", (1e-6,) * 4)
    if name == "no-line":
        return patch.object(spillovers, "SIGNAL_SD", (*spillovers.SIGNAL_SD[:-1], 1e-6))
    if name == "no-season":
        return patch.object(design, "calendar_cycles", lambda index: [])
    if name == "starting-prior":
        prior = STARTING_PRIOR, {}
    elif name == "cross-validated":
        prior = learn_prior([other for other in cases if other is not case])
    else:
        pinned = {coordinate: (value, 1e-3) for coordinate, value in PINNED[name].items()}
        pairs = {pair: value for pair, value in priors.CORRELATIONS.items() if not pinned.keys() & set(pair)}
        prior = priors.COORDINATES | pinned, pairs
    return patch.object(estimate, "PRIOR", priors.normal_prior(*prior))


def over_chronos(scores: pd.DataFrame, peers: pd.DataFrame) -> pd.DataFrame:
    """By case, with a last row for all of them."""
    logs = scores.assign(**np.log(scores[LOSSES] / peers.loc["chronos-2"].loc[scores.index, LOSSES]))
    table = logs.groupby("case", sort=False).mean()
    table.loc["all"] = table.mean()
    return table.assign(**np.exp(table[LOSSES]))


def main() -> None:
    parser = plain_arguments(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--variants", nargs="*", choices=VARIANTS, default=["default"])
    parser.add_argument("--learn", action="store_true", help="print the prior that these cases teach")
    options = parser.parse_args()
    cases = list(read_cases(options.folder))
    if TINY:
        cases = [cases[0]._replace(windows=cases[0].windows[:1])]
    if options.learn:
        return pprint(learn_prior(cases), sort_dicts=False)
    peers = pd.read_csv(options.folder / "peers.csv", index_col=[0, 1, 2]).sort_index()

    def run(name: str, case: Case) -> pd.DataFrame:
        with variant(name, case, cases):
            return score_case(case)

    tables = {}
    for name in options.variants:
        scores = {case.name: kept(f"arena/{name}/{case.name}", partial(run, name, case)) for case in cases}
        tables[name] = over_chronos(pd.concat(scores, names=["case"]), peers)
        show(name, tables[name])
    tables |= {name: over_chronos(peers.loc[name], peers) for name in peers.index.unique("model")}
    overall = {
        name: [*table.loc["all", [*LOSSES, "cover90"]], table["quantile"].max()]
        for name, table in tables.items()
    }
    show("All cases", pd.DataFrame(overall, [*LOSSES, "cover90", "worst case"]).T)


if __name__ == "__main__":
    main()
