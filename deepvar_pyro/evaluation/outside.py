"""Other people's point forecasts, lined up with a backtest's origins to be scored beside the models'."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.names import find_name, fold, listing, quote
from deepvar_pyro.data.reader import split_tables
from deepvar_pyro.data.table import as_table
from deepvar_pyro.errors import DataError
from deepvar_pyro.evaluation.trials import Trial, Views, figures
from deepvar_pyro.evaluation.vintages import VINTAGE_COLUMN

Rounds = dict[str, pd.DataFrame]  # one source's forecasts, by the vintage in which each was made

SOURCE_COLUMN = ("source", "forecaster", "model")
ROUND_COLUMN = (*VINTAGE_COLUMN, "origin", "round")


def as_outside(outside: object, sources: Sequence[str] = (), **reading: Any) -> dict[str, Rounds]:
    """A long table or file, or tables by source and vintage. `sources` picks some of them."""
    found: dict[str, Rounds] = {}
    if isinstance(outside, Mapping) and all(isinstance(each, Mapping) for each in outside.values()):
        for source, rounds in outside.items():
            found[str(source)] = {label_text(label): as_table(table) for label, table in rounds.items()}
    elif isinstance(outside, pd.DataFrame | str | PathLike):
        split = split_tables(outside, [SOURCE_COLUMN, ROUND_COLUMN], **reading)
        for (*source, label), table in (
            split or split_tables(outside, [ROUND_COLUMN], **reading) or {}
        ).items():
            found.setdefault(source[0] if source else "outside", {})[label] = table
    if not found:
        raise DataError(
            "Outside forecasts need the columns source, vintage and date, and one for each series. "
            "In Python they may also be tables by source and then by vintage."
        )
    names = list(found)
    chosen = [names[find_name(source, names, "source")] for source in sources] or names
    return {name: found[name] for name in chosen}


def outside_points(
    source: str, rounds: Rounds, trials: Sequence[Trial], views: Views, by_vintage: bool
) -> list[np.ndarray]:
    """The source's figure for each outcome of each trial; NaN where it gave none.

    Without vintages, a forecast belongs to the window that ends just before its first date.
    """
    rounds = {label: table for label, table in rounds.items() if len(table)}
    if not by_vintage:
        rounds = {label_text(table.index[0]): table for table in rounds.values()}
    points = []
    for trial in trials:
        table = rounds.get(trial.origin if by_vintage else label_text(trial.future[0]))
        given = trial.outcomes.iloc[:0] if table is None else _as_scored(table, trial, views)
        points.append(given.reindex_like(trial.outcomes).to_numpy(dtype=float))
    if all(np.isnan(each).all() for each in points):
        match = "have a vintage's name" if by_vintage else "start right after a window's last row"
        raise DataError(
            f"No forecast of {quote(source)} can be scored. Each must {match}, and have columns named "
            f"as the series or the views, such as {listing(trials[0].outcomes.columns)}, at their frequency."
        )
    return points


def _as_scored(table: pd.DataFrame, trial: Trial, views: Views) -> pd.DataFrame:
    """Series are joined to the history and then viewed. A column with a view's name is that view."""
    series = {fold(name): name for name in trial.past}
    names = {fold(name): name for name in trial.outcomes} | series
    table = table.rename(columns=lambda name: names.get(fold(name), name))
    joined = trial.past.reindex(trial.exog.index)
    if table.index.dtype == joined.index.dtype:  # the source's own figures for past periods come first
        joined = table.reindex_like(joined).fillna(joined)
    scored = figures(joined, views).reindex_like(trial.outcomes)
    published = [name for name in scored if name in table and fold(name) not in series]
    if published and table.index.dtype == scored.index.dtype:
        scored[published] = table[published].reindex(scored.index)
    return scored
