"""The last check of a reading: the finished table against what the files held, whichever step changed it."""

import numpy as np
import pandas as pd

from deepvar_pyro.data.coverage import spans_text, unobserved, unobserved_doubts
from deepvar_pyro.data.frequency import unit_of
from deepvar_pyro.data.mixed import slower_series
from deepvar_pyro.data.names import listing, option
from deepvar_pyro.data.reading.aggregation import to_periods
from deepvar_pyro.data.reading.options import Log, Options

_LARGE_LOSS = 0.1  # of the periods that a series had values for
_LARGE_INVENTION = 0.25  # of the rows between a series' first value and its last


def audit(
    table: pd.DataFrame, frames: list[pd.DataFrame], cells: dict[str, int], options: Options, log: Log
) -> None:
    """Warn of a large share of values dropped or of cells invented.

    `frames` are the series as parsed, and `cells` says how many cells each had in its file.
    """
    dated = isinstance(table.index, pd.PeriodIndex | pd.DatetimeIndex)
    unit = unit_of(table.index) if dated else "T"
    written: dict[str, int] = {}
    for frame in frames:
        periods = frame.index if unit == "T" else to_periods(frame.index, unit)
        rows = periods.nunique() if options.summary else len(frame)
        written |= {name: min(rows, cells.get(name, rows)) for name in frame.columns}
        _doubt_lost(frame.notna().groupby(periods).any(), table, unit, options, log)
    if not options.dates_optional:  # conditions and instruments are sparse on purpose
        _doubt_invented(table, written, log)


def _doubt_lost(had: pd.DataFrame, table: pd.DataFrame, unit: str, options: Options, log: Log) -> None:
    """`had` flags the periods in which each series had a value."""
    counts = table.count().reindex(had.columns, fill_value=0)
    losses: dict[tuple[str, int, int], list[str]] = {}
    for name in had.columns[had.sum() > counts]:
        kept = table[name].dropna().index if name in table else table.index[:0]
        periods = had.index[had[name]]
        lost = ~periods.isin(kept if unit == "T" else to_periods(kept, unit))
        if lost[1:-1].any():  # it is usual for the first and the last period to be incomplete
            losses.setdefault((spans_text(periods, lost), int(lost.sum()), len(lost)), []).append(name)
    for (when, lost_count, count), names in losses.items():
        loss = f"{listing(names)}: the values in {lost_count:,} of {count:,} periods were dropped ({when})"
        if options.summary:
            loss += f", as they are too few for the {options.summary} of a whole period"
        if lost_count > _LARGE_LOSS * count:
            log.doubts.append(loss)
        elif options.summary:
            log.changes.append(loss)


def _doubt_invented(table: pd.DataFrame, written: dict[str, int], log: Log) -> None:
    remedy = f"to model only the observed rows, say {option('date_column', 'none')}, or else aggregate"
    log.doubts += [f"{doubt}: {remedy}" for doubt in unobserved_doubts(table)]
    known = table.notna().to_numpy()
    spans = len(table) - known.argmax(axis=0) - known[::-1].argmax(axis=0)
    shares = 1 - np.array([written[name] for name in table.columns]) / spans
    sparse = table.loc[:, (shares > _LARGE_INVENTION) & (spans - known.sum(axis=0) > 3) & known.any(axis=0)]
    explained = set(slower_series(sparse)).union(*unobserved(sparse).values())
    if names := [name for name in sparse.columns if name not in explained]:
        share = shares[table.columns.isin(names)].max()
        log.doubts.append(
            f"{listing(names)}: up to {share:.0%} of the rows are in no file, and were added as missing "
            "values: check the dates, or aggregate to a lower frequency"
        )
