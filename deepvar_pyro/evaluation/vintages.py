"""Real-time backtests: each fit sees one vintage of the data, and later vintages give the outcomes."""

import warnings
from collections.abc import Iterable, Mapping
from functools import reduce
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import future_index, label_span, label_text, locate_span
from deepvar_pyro.data.limits import MAX_HORIZON, MAX_ROWS, check_count
from deepvar_pyro.data.names import listing, quote
from deepvar_pyro.data.reader import split_tables
from deepvar_pyro.data.table import as_table
from deepvar_pyro.errors import DataError, DataWarning
from deepvar_pyro.evaluation.trials import Trial, Views, figures, scored_periods
from deepvar_pyro.evaluation.windows import FEWEST_ROWS, Window, as_labels

Vintages = dict[str, pd.DataFrame]  # in order of release, all with the same columns

VINTAGE_COLUMN = ("vintage", "vintage_date", "as_of")
# A revision this many times a figure's usual change is taken for a new base year or definition.
REBASED = 3


def as_vintages(data: object, **reading: Any) -> Vintages | None:
    """A mapping of tables, or a long table or file with a vintage column; None for any other data."""
    if isinstance(data, pd.DataFrame | str | PathLike):
        split = split_tables(data, [VINTAGE_COLUMN], **reading) or {}
        # A series that happens to be called "vintage" would split the data into single rows.
        if max(map(len, split.values()), default=0) < FEWEST_ROWS:
            return None
        data = {label: table for (label,), table in split.items()}
    if not (isinstance(data, Mapping) and data and all(isinstance(t, pd.DataFrame) for t in data.values())):
        return None
    tables = {label_text(label): table for label, table in data.items() if table.notna().any(axis=None)}
    tables = {label: _checked(label, table) for label, table in tables.items()}
    if len({table.index.dtype for table in tables.values()}) != 1:
        raise DataError("The vintages need values, at one frequency and with one kind of date.")
    names = list(dict.fromkeys(name for table in tables.values() for name in table))
    dated = all(map(_release_time, tables))
    order = sorted(tables, key=_release_time if dated else lambda label: tables[label].index[-1])
    return {label: tables[label].reindex(columns=names) for label in order}


def whole_calendar(tables: Iterable[pd.DataFrame]) -> pd.Index:
    """Every row that one of the tables has."""
    return reduce(lambda rows, more: rows.union(more), (table.index for table in tables))


def vintage_trials(
    vintages: Vintages, horizon: int, origins: object, length: int | None, release: int | None, views: Views
) -> tuple[list[Trial], pd.DataFrame]:
    """A trial for each chosen vintage that has an outcome, and the outcomes of all periods.

    If the vintages are named by dates, horizon 0 is the period in which each was released.
    """
    check_count("horizon", horizon, maximum=MAX_HORIZON)
    if length is not None:
        check_count("length", length, minimum=FEWEST_ROWS, maximum=MAX_ROWS)
    calendar = whole_calendar(vintages.values())
    dated = isinstance(calendar, pd.PeriodIndex | pd.DatetimeIndex) and all(map(_release_time, vintages))
    released = {label: figures(table, views) for label, table in vintages.items()}
    outcomes = _outcomes(list(released.values()), release)
    trials = []
    for label in _chosen(vintages, origins):
        past = vintages[label].iloc[-(length or MAX_ROWS) :]
        delay = _publication_delay(label, past.index) if dated else 0
        future = future_index(past.index, delay + horizon)
        periods, first_horizon = scored_periods(past, future, views), 1
        if dated:
            # The release's own period is horizon 0. One that ended before it is not scored.
            own = _own_period(future[delay - 1], periods) if delay else -1
            periods, first_horizon = periods[max(own, 0) :], max(-own, 0)
        known = outcomes.reindex(periods)
        if known.notna().any(axis=None):
            stop = int(calendar.get_loc(past.index[-1])) + 1
            exog = pd.DataFrame(index=past.index.append(future))
            trials.append(Trial(label, Window(stop - len(past), stop), past, exog, known, first_horizon))
    if not trials:
        raise DataError("No later vintage holds an outcome for these forecasts. Start from an earlier one.")
    _warn_if_rebased([released[each.origin] for each in trials], outcomes)
    return trials, outcomes


def _checked(label: str, table: pd.DataFrame) -> pd.DataFrame:
    try:
        return as_table(table.dropna(axis=1, how="all"))
    except DataError as error:
        raise DataError(f"In the vintage {quote(label)}: {error}") from None


def _release_time(label: str) -> Any:
    """When the period that a vintage's name spells starts, or None if it is no date."""
    try:
        return label_span(label)[0].tz_localize(None)
    except (ValueError, OverflowError):
        return None


def _chosen(vintages: Vintages, origins: object) -> list[str]:
    """The vintages that `origins` names, singly or in ranges; by default those that have every series."""
    labels = list(vintages)
    if origins is None:
        whole = [label for label, table in vintages.items() if table.notna().any().all()]
        if not whole:
            raise DataError("No vintage has values of every series. Choose fewer series.")
        return whole

    def position(name: str) -> int:
        if name not in vintages:
            raise DataError(f"There is no vintage {quote(name)}. They run from {labels[0]} to {labels[-1]}.")
        return labels.index(name)

    rows: set[int] = set()
    for origin in map(label_text, as_labels(origins)):
        first, last = origin.split("..", 1) if ".." in origin else (origin, origin)
        rows.update(range(position(first or labels[0]), position(last or labels[-1]) + 1))
    if not rows:
        raise DataError("These origins hold no vintage. Put the earlier one first.")
    return [labels[row] for row in sorted(rows)]


def _publication_delay(label: str, index: pd.Index) -> int:
    """How many rows after a vintage's last one it was released."""
    ahead = index[-1:].append(future_index(index, MAX_HORIZON // 2))
    start, end = (time.tz_localize(None) for time in label_span(label))
    starts = ahead.start_time if isinstance(ahead, pd.PeriodIndex) else ahead.tz_localize(None)
    if end < starts[0]:
        raise DataError(
            f"The vintage {quote(label)} has values up to {label_text(index[-1])}, which were not known "
            "then. Name each vintage by the date of its release, and remove any forecasts from it."
        )
    return max(int(starts.searchsorted(start, side="right")) - 1, 0)


def _own_period(row: object, periods: pd.Index) -> int:
    """Which of the scored periods holds this row."""
    return int(periods.get_loc(row)) if row in periods.tolist() else locate_span(periods, row).start


def _outcomes(released: list[pd.DataFrame], release: int | None) -> pd.DataFrame:
    """Each figure as given `release` vintages after its first, or by the latest that has it."""
    if release is not None:
        check_count("outcome", release, minimum=0, maximum=MAX_ROWS)
    index = whole_calendar(released)
    chosen = np.full((len(index), released[0].shape[1]), np.nan)
    age = np.full(chosen.shape, -1)  # vintages since each figure's first release
    for table in released:
        values = table.reindex(index).to_numpy()
        age += (age >= 0) | ~np.isnan(values)
        newer = ~np.isnan(values) & (release is None or age <= release)
        chosen[newer] = values[newer]
    return pd.DataFrame(chosen, index, released[0].columns)


def _warn_if_rebased(seen: list[pd.DataFrame], outcomes: pd.DataFrame) -> None:
    """A forecast on one base year, scored on another, has an error that says nothing of the model."""
    revisions = pd.concat([(table - outcomes).abs().ffill().iloc[-1:] for table in seen]).mean()
    changes = pd.concat([table.diff().abs() for table in seen]).mean()
    if rebased := list(revisions.index[revisions > REBASED * changes]):
        warnings.warn(
            f"Later vintages revise {listing(rebased)} by far more than a period's change, as a new base "
            f"year does, so the scores mostly measure that. Score growth, as in {rebased[0]}:growth.",
            DataWarning,
            stacklevel=4,
        )
