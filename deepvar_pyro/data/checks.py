"""What a table must satisfy before a model is fitted to it."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.limits import MAX_AUTO_SERIES, MAX_SERIES
from deepvar_pyro.data.names import listing, quote
from deepvar_pyro.errors import DataError, DataWarning

# Unexplained shares of a standard deviation. Trending series can be close in levels, but not in changes too.
_LEVEL_TOLERANCE = 1e-5
_CHANGE_TOLERANCE = 1e-4
_SPARE_ROWS = 4  # with fewer rows than series plus this, an exact relation may be chance
FEWEST_CHANGES = 3  # that Auto needs of each series


class Capacity(NamedTuple):
    """The tables that a model can take."""

    most_series: int = MAX_SERIES
    takes_sums: bool = False  # a total beside all its parts


USUAL_CAPACITY = Capacity()


def check_series(table: pd.DataFrame, capacity: Capacity = USUAL_CAPACITY) -> None:
    """Refuse too many series, an empty or constant one, and one that others determine exactly."""
    if table.shape[1] > capacity.most_series:
        remedy = "choose some with columns=[...] (--columns a,b,c)"
        short = too_short_for_auto(table)
        if 0 < table.shape[1] - len(short) <= MAX_AUTO_SERIES:
            without = f"leave out {listing(short)}, with too few values, and " * bool(short)
            remedy += f", or {without}use Auto, which takes {MAX_AUTO_SERIES}"
        raise DataError(
            f"the data have {table.shape[1]} series, and this model takes at most {capacity.most_series}: "
            + remedy
        )
    values = table.to_numpy(dtype=float)
    for name, column in zip(table.columns, values.T, strict=True):
        _check_varies(name, column[~np.isnan(column)])
    if related := exactly_related(values, only_pairs=capacity.takes_sums):
        relation = "a multiple of the other" if len(related) == 2 else "a sum of multiples of the others"
        raise DataError(
            f"of the series {listing(table.columns[related], MAX_SERIES)}, one is {relation}, "
            "up to a constant: leave one of them out"
        )


def too_short_for_auto(table: pd.DataFrame) -> list[str]:
    """The series in which too few values directly follow another for Auto to estimate their changes."""
    return list(table.columns[table.diff().count() < FEWEST_CHANGES])


def _check_varies(name: str, known: np.ndarray) -> None:
    if known.size == 0:
        raise DataError(f"series {quote(name)} has no data: leave it out")
    if known.size == 1:
        raise DataError(f"series {quote(name)} has only one value, and a fit needs more rows")
    if np.ptp(known) <= 1e-14 * np.abs(known).max():
        raise DataError(f"series {quote(name)} is constant (always {known[0]:g}): leave it out")


def exactly_related(values: np.ndarray, *, only_pairs: bool = False) -> list[int]:
    """The columns of one exact linear relation, or none."""
    missing = np.isnan(values)
    # A short series would hide a relation among the long ones, so drop the shortest in turn.
    kept = sorted(range(values.shape[1]), key=lambda column: missing[:, column].sum())
    groups = [] if only_pairs else [sorted(kept[:size]) for size in range(len(kept), 2, -1)]
    alike = (
        pd.DataFrame(values / np.nanmax(np.abs(values), axis=0)).corr().abs().to_numpy()
        > 1 - _LEVEL_TOLERANCE
    )
    groups += np.argwhere(np.triu(alike, 1)).tolist()
    for group in groups:
        rows = values[np.ix_(~missing[:, group].any(axis=1), group)]
        if len(rows) >= len(group) + _SPARE_ROWS:
            if related := _relation(rows):
                return [group[column] for column in related]
            if not missing.any() and len(group) == values.shape[1]:
                break
    return []


def _relation(rows: np.ndarray) -> list[int]:
    varying = np.flatnonzero(np.ptp(rows, axis=0) > 0)
    scaled = rows[:, varying] / np.abs(rows[:, varying]).max(axis=0)
    levels, changes = _unit_columns(scaled - scaled.mean(axis=0)), _unit_columns(np.diff(scaled, axis=0))
    # The diagonal of R is what the earlier columns leave unexplained of each column.
    factor = np.asarray(np.linalg.qr(changes, mode="r"))
    left_in_levels = np.abs(np.diag(np.linalg.qr(levels, mode="r")))
    exact = (np.abs(np.diag(factor)) < _CHANGE_TOLERANCE) & (left_in_levels < _LEVEL_TOLERANCE)
    if not exact.any():
        return []
    last = int(exact.argmax())
    weights = np.linalg.lstsq(factor[:last, :last], factor[:last, last], rcond=None)[0]
    involved = np.abs(weights) > max(30 * abs(factor[last, last]), 1e-10)
    return [*varying[:last][involved].tolist(), int(varying[last])]


def _unit_columns(values: np.ndarray) -> np.ndarray:
    return values / np.linalg.norm(values, axis=0)


def require_rows(table: pd.DataFrame, needed: int, purpose: str) -> None:
    """`purpose` is the subject of the message, such as "least squares with 10 lags"."""
    if len(table) < needed:
        raise DataError(f"{purpose} needs at least {needed} rows, and the data have {len(table)}")


def trim_incomplete(table: pd.DataFrame, who: str) -> pd.DataFrame:
    """For a model that cannot take gaps: drop incomplete rows at the ends, and refuse any between."""
    missing = np.isnan(table.to_numpy(dtype=float))
    complete = np.flatnonzero(~missing.any(axis=1))
    if complete.size == len(table):
        return table
    remedy = f'{who} cannot take gaps; DeepVARwT, or VAR with "nuts", handles them'
    if complete.size == 0:
        raise DataError(f"no row has a value for every series: {remedy}")
    first, stop = complete[0], complete[-1] + 1
    if (holes := np.argwhere(missing[first:stop])).size:
        row, column = holes[0]
        date = label_text(table.index[first + row])
        raise DataError(f"series {quote(table.columns[column])} has no value at {date}: {remedy}")
    warnings.warn(
        f"{who} uses {label_text(table.index[first])} to {label_text(table.index[stop - 1])} only: "
        f"{len(table) - complete.size} row(s) at the ends lack {listing(table.columns[missing.any(axis=0)])}",
        DataWarning,
        stacklevel=2,
    )
    return table.iloc[first:stop]
