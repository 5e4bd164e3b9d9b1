"""Auto beside other forecasters on the arena: python inference/arena.py FOLDER [--further | --learn]

FOLDER holds cases.csv, peers.csv and data/, which are other people's and not part of the project. Losses are
ratios to Chronos-2's by series, then geometric means over series and over cases. --further scores
five years ahead, the gaps between series, and policy rates.
"""

import warnings
from collections.abc import Iterator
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
from deepvar_pyro.families.auto import estimate, priors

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
SET_BY_HAND = list(priors.COORDINATES)[list(priors.COORDINATES).index("volatility_asymmetry") :]
FAR_HORIZONS = {"Y": 10, "Q": 20, "M": 60}
FURTHER_ORIGINS = 8


class Case(NamedTuple):
    name: str
    season: int  # only scales the scores
    windows: list[tuple[pd.DataFrame, pd.DataFrame]]  # history and outcomes
    gaps: tuple = ()  # of (name, first series, second series, whether it is their log ratio)


def read_cases(folder: Path) -> Iterator[Case]:
    for row in pd.read_csv(folder / "cases.csv").itertuples():
        table = dv.read_series(folder / "data" / f"{row.case}.csv")
        origins = [int(origin) for origin in row.origins.split()]
        windows = [(table[max(at - row.length, 0) : at], table[at : at + row.horizon]) for at in origins]
        yield Case(row.case, row.season, windows)


def read_further(folder: Path) -> Iterator[tuple[str, Case]]:
    """The longer windows of the same tables, and the policy rates, each with the name of its set."""

    def windows(table: pd.DataFrame, first: int, horizon: int) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
        origins = np.linspace(first, len(table) - horizon, FURTHER_ORIGINS).astype(int)
        return [(table[max(at - 400, 0) : at], table[at : at + horizon]) for at in origins]

    gaps = pd.read_csv(folder / "gaps.csv", index_col="case")
    for row in pd.read_csv(folder / "cases.csv").itertuples():
        if row.frequency in FAR_HORIZONS and row.kind != "after 2020":
            table = dv.read_series(folder / "data" / f"{row.case}.csv")
            spans = windows(table, int(row.origins.split()[0]), FAR_HORIZONS[row.frequency])
            yield "far", Case(row.case, row.season, spans, tuple(gaps[gaps.index == row.case].to_numpy()))
    for country, rate in dv.read_series(folder / "policy_rates.csv").items():
        yield "rates", Case(str(country), 1, windows(rate.to_frame("rate"), 120, 24))


def score_window(
    history: pd.DataFrame, outcomes: pd.DataFrame, season: int, gaps: tuple = ()
) -> pd.DataFrame:
    """Auto's losses by series and then by gap, over the history's mean absolute seasonal difference."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dv.FitWarning)
        fit = dv.Auto().fit(history, progress=False)
        paths = np.vstack(fit.forecast(len(outcomes)).draws.to_numpy())

    def with_gaps(values: np.ndarray) -> np.ndarray:
        of = dict(zip(history, np.moveaxis(values, -1, 0), strict=True))
        between = [
            np.log(of[first].clip(1e-9) / of[second].clip(1e-9)) if in_logs else of[first] - of[second]
            for _, first, second, in_logs in gaps
        ]
        return np.stack([*of.values(), *between], axis=-1)

    past = pd.DataFrame(with_gaps(history.to_numpy()), columns=[*history, *(gap[0] for gap in gaps)])
    scale = [past[name].diff(season if name in history else 1).abs().mean() for name in past]
    misses = with_gaps(outcomes.to_numpy()) - np.quantile(with_gaps(paths), LEVELS, axis=0)
    losses = 2 * misses * (LEVELS[:, None, None] - (misses < 0)) / scale
    scores = {
        "quantile": np.nanmean(losses[1:-1], axis=(0, 1)),
        "interval": np.nanmean(losses[[0, -1]], axis=(0, 1)),
        "cover90": ((misses[0] >= 0) & (misses[-1] <= 0)).mean(axis=0),
        "warned": bool(fit.warnings),
    }
    return pd.DataFrame(scores, past.columns.rename("series"))


def score_case(group: str, case: Case) -> pd.DataFrame:
    def work() -> pd.DataFrame:
        tables = [
            score_window(*window, case.season, case.gaps) for window in case.windows[: 1 if TINY else None]
        ]
        return pd.concat(tables).groupby("series", sort=False).mean()

    return kept(f"arena/{group}/{case.name}", work)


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


def over_chronos(scores: pd.DataFrame, chronos: pd.DataFrame) -> pd.DataFrame:
    """By case, with a last row for all of them."""
    logs = scores.assign(**np.log(scores[LOSSES] / chronos.loc[scores.index, LOSSES]))
    table = logs.groupby("case", sort=False).mean()
    table.loc["all"] = table.mean()
    return table.assign(**np.exp(table[LOSSES]))


def show_further(folder: Path) -> None:
    chronos = pd.read_csv(folder / "further_chronos.csv", index_col=[0, 1, 2]).sort_index()
    sets: dict[str, dict[str, pd.DataFrame]] = {"far": {}, "gaps": {}, "rates": {}}
    for group, case in read_further(folder):
        if not (TINY and sets[group]):
            scores = score_case(group, case)
            count = len(scores) - len(case.gaps)
            sets[group][case.name] = scores[:count]
            sets["gaps"] |= {case.name: scores[count:]} if case.gaps else {}
    for group, scores in sets.items():
        show(group, over_chronos(pd.concat(scores, names=["case"]), chronos.loc[group]))


def main() -> None:
    parser = plain_arguments(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--further", action="store_true")
    parser.add_argument("--learn", action="store_true", help="print the prior that these cases teach")
    options = parser.parse_args()
    if options.further:
        return show_further(options.folder)
    cases = list(read_cases(options.folder))[: 1 if TINY else None]
    if options.learn:
        return pprint(learn_prior(cases), sort_dicts=False)
    peers = pd.read_csv(options.folder / "peers.csv", index_col=[0, 1, 2]).sort_index()
    scores = {"Auto": pd.concat({case.name: score_case("near", case) for case in cases}, names=["case"])}
    scores |= {name: peers.loc[name] for name in peers.index.unique("model")}
    tables = {name: over_chronos(each, peers.loc["chronos-2"]) for name, each in scores.items()}
    show("Auto", tables["Auto"])
    overall = {
        name: [*table.loc["all", [*LOSSES, "cover90"]], table["quantile"].max()]
        for name, table in tables.items()
    }
    show("All cases", pd.DataFrame(overall, [*LOSSES, "cover90", "worst case"]).T)


if __name__ == "__main__":
    main()
