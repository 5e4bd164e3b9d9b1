"""Li and Yuan's forecast tables: twenty rolling windows of three real data sets."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.data import datasets
from deepvar_pyro.evaluation.backtest import backtest
from deepvar_pyro.evaluation.result import Backtest
from deepvar_pyro.families.registry import read_spec
from deepvar_pyro.replication.result import Replication, side_by_side, typical_ratio

WINDOWS = 20
VERSIONS_DISAGREE = 2.7  # the most that the preprint's figures and the journal's differ by, on the same data

Scores = Mapping[str, tuple[float, float, float]]  # by score, then by series


class ForecastStudy(NamedTuple):
    """One table's settings, and its figures as means over the horizons."""

    source: str
    data: str
    specification: str
    horizon: int
    period: int  # s in the scale of SIS
    baseline_lags: int
    deepvarwt: Scores
    varwt: Scores | None = None


_TABLE_3_VARWT = {"ape": (394.507, 61.539, 43.246), "sis": (4.130, 5.084, 4.351)}
STUDIES = {
    "jorda": ForecastStudy(
        "the journal version, with VARwT from the preprint's Table 3",
        "jorda",
        "journal_jorda",
        horizon=8,
        period=4,
        baseline_lags=2,
        deepvarwt={"ape": (326.51, 58.58, 39.95), "sis": (16.94, 6.37, 9.51)},
        varwt=_TABLE_3_VARWT,
    ),
    "temperature": ForecastStudy(
        "the journal version",
        "temperature",
        "journal_temperature",
        horizon=6,
        period=1,
        baseline_lags=3,
        deepvarwt={"ape": (21.25, 26.81, 33.61), "sis": (15.47, 8.76, 9.36)},
    ),
    "usmacro": ForecastStudy(
        "the journal version",
        "usmacro",
        "journal_usmacro",
        horizon=8,
        period=4,
        baseline_lags=4,
        deepvarwt={"ape": (29.09, 10.98, 13.33), "sis": (7.93, 6.88, 3.44)},
    ),
    "preprint": ForecastStudy(
        "the preprint's Table 3",
        "jorda",
        "preprint",
        horizon=8,
        period=4,
        baseline_lags=2,
        deepvarwt={"ape": (183.724, 43.356, 37.386), "sis": (6.285, 8.444, 4.964)},
        varwt=_TABLE_3_VARWT,
    ),
}


def reproduce_forecasts(name: str, models: list[str], seed: int, running: Mapping[str, Any]) -> Replication:
    """Backtest "deepvarwt", "varwt" or both on the windows of the study with this name."""
    study = STUDIES[name]
    data = datasets.load(study.data)
    deepvarwt, schedule = read_spec(study.specification)
    varwt, least_squares = read_spec("varwt")
    entries = {
        "deepvarwt": (deepvarwt, schedule.for_many_fits()),
        "varwt": (replace(varwt, lags=study.baseline_lags), least_squares),
    }
    chosen = {model: entries[model] for model in models}
    result = backtest(chosen, data, study.horizon, WINDOWS, period=study.period, seed=seed, **running)
    ours = result.table("series")
    published = {"deepvarwt": study.deepvarwt, "varwt": study.varwt or {}}
    rows = [
        (model, score.upper(), series, ours[score].get((model, series)), figure)
        for model in models
        for score in ("ape", "sis")
        for series, figure in zip(data.columns, published[model].get(score, [np.nan] * 3), strict=True)
    ]
    table = side_by_side(rows, ["model", "score", "series"])
    title = (
        f"Li and Yuan's forecasts of {study.data}, as in {study.source}: {WINDOWS} windows, "
        f"{study.horizon} periods ahead, SIS scaled by changes over {study.period} period(s)."
    )
    verdicts = {"deepvarwt": _deepvarwt_verdict, "varwt": _varwt_verdict}
    lines = [verdicts[model](table.loc[model], result) for model in models]
    return Replication(title, table, " ".join([*lines, *result._notes()]))


def _varwt_verdict(table: pd.DataFrame, result: Backtest) -> str:
    if table["published"].isna().all():
        return "We hold no published figures for VARwT on these data."
    gap = (table["ours"] - table["published"]).abs().max(skipna=False)
    if gap <= 0.0005:
        return "VARwT, which is least squares, matches to every published digit."
    return f"VARwT is least squares and should match exactly, but is off by up to {gap:.3g}: check the data."


def _deepvarwt_verdict(table: pd.DataFrame, result: Backtest) -> str:
    ratios = table["ratio"]
    if ratios.isna().all():
        return "DeepVARwT gave no forecasts."
    furthest = max(ratios.max(), 1 / ratios.min())
    cover = result.table(None).loc["deepvarwt", "coverage"]
    return (
        f"DeepVARwT's figures are typically {typical_ratio(ratios):.2f} times the published ones "
        f"({ratios.min():.2f} to {ratios.max():.2f}), which is "
        f"{'within' if furthest <= VERSIONS_DISAGREE else 'beyond'} the factor of {VERSIONS_DISAGREE} by "
        "which the paper's own two versions differ. Digits cannot match: the estimate is wherever the "
        "training schedule stops, so the seed moves it, and outcomes near zero rule APE. "
        f"Its 95% intervals cover {cover:.0%} of outcomes, as they take the trained trend as known. "
        'The fits ran on engine="compiled", which takes the steps of AutoDelta.'
    )
