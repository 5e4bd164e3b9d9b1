"""Frames from one file or several to one regular table."""

import numpy as np
import pandas as pd

from deepvar_pyro.data.frequency import find_spacing, regular_index
from deepvar_pyro.data.limits import check_cells, check_rows
from deepvar_pyro.data.names import listing, option, quote
from deepvar_pyro.data.reading.frequencies import NAMES, UNITS, convert, unit_of
from deepvar_pyro.data.reading.options import Log, Options
from deepvar_pyro.errors import DataError

_FILL = "fill_gaps=True (--fill-gaps)"
_SKIP_REMEDY = (
    f"treat skipped dates as missing values with {_FILL}, "
    f"or the rows as consecutive with {option('date_column', 'none')}"
)


def join_frames(frames: list[pd.DataFrame], options: Options, log: Log) -> pd.DataFrame:
    undated = [frame for frame in frames if not isinstance(frame.index, pd.PeriodIndex | pd.DatetimeIndex)]
    if undated and (len(frames) > 1 or options.unit or options.aggregate):
        need = "several files are joined on them" if len(frames) > 1 else "a frequency needs them"
        raise DataError(f"there are no dates for {listing(undated[0].columns)}, and {need}")
    if undated:
        return _numbered(undated[0], options)
    frames = [_regular(frame, options, log) for frame in _at_one_frequency(frames, options, log)]
    table = frames[0] if len(frames) == 1 else _regular(_side_by_side(frames), options, log)
    table = _without_holidays(table, log)
    _doubt_sparse_series(table, log)
    return table.rename_axis("date")


def _numbered(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    numbers = frame.index.to_numpy()
    length = int(numbers[-1] - numbers[0]) + 1
    if length > len(frame) and not options.fill_gaps:
        raise DataError(
            f"the row numbers skip {numbers[(np.diff(numbers) > 1).argmax()] + 1}: {_SKIP_REMEDY}"
        )
    return _spread(frame, pd.RangeIndex(length), numbers - numbers[0])


def _spread(frame: pd.DataFrame, index: pd.Index, slots: np.ndarray) -> pd.DataFrame:
    check_rows(len(index))
    check_cells("the table", len(index) * frame.shape[1], f"choose series with {option('columns')}")
    values = np.full((len(index), frame.shape[1]), np.nan)
    values[slots] = frame.to_numpy()
    return pd.DataFrame(values, index=index, columns=frame.columns, copy=False)


def _at_one_frequency(frames: list[pd.DataFrame], options: Options, log: Log) -> list[pd.DataFrame]:
    if len(frames) == 1 and not options.unit:
        if options.aggregate:
            raise DataError(f"{option('aggregate')} needs the {option('frequency')} to aggregate to")
        return frames
    units = [unit_of(frame.index) for frame in frames]
    target = options.unit or min(units, key=UNITS.index)
    if len(set(units)) > 1 and not options.aggregate:
        series = {unit: frame.columns[0] for unit, frame in zip(units, frames, strict=True)}
        mixed = ", ".join(f"{quote(name)} is {NAMES[unit]}" for unit, name in series.items())
        raise DataError(
            f"{mixed}: say how to make them {NAMES[target]}, with {option('aggregate', 'mean')}, "
            f"or sum, first or last"
        )
    return [convert(frame, target, options.aggregate, log) for frame in frames]


def _regular(frame: pd.DataFrame, options: Options, log: Log) -> pd.DataFrame:
    index, slots = regular_index(frame.index, skip_remedy=_SKIP_REMEDY, fill_gaps=options.fill_gaps)
    if len(index) > len(frame):
        log.notes.append(f"{len(index) - len(frame):,} skipped date(s) were added as missing values")
    if isinstance(index, pd.DatetimeIndex) and isinstance(index.freq, pd.offsets.Week):
        moved = (index[slots].date != pd.DatetimeIndex(frame.index).date).sum()
        log.notes += [f"{moved} weekly date(s) were moved to the usual {index[0].day_name()}"] * bool(moved)
    return _spread(frame, index, slots)


def _side_by_side(frames: list[pd.DataFrame]) -> pd.DataFrame:
    first = frames[0].index
    if isinstance(first.freq, pd.offsets.Week):  # weeks that end on different days are the same weeks
        end = first.freq.weekday
        frames = [
            frame.set_axis(frame.index + pd.Timedelta(days=(end - frame.index[0].day_of_week + 3) % 7 - 3))
            for frame in frames
        ]
    if len({(str(frame.index.dtype), getattr(frame.index.freq, "n", 1)) for frame in frames}) > 1:
        raise DataError(
            f"the files differ in their time step or zone: aggregate them with {option('frequency')}"
        )
    return pd.concat(
        [frame.set_axis(frame.index.take(np.arange(len(frame)))) for frame in frames], axis=1, sort=True
    )


def _without_holidays(table: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Some sources list the days on which a market was shut, with no values."""
    if not isinstance(table.index.freq, pd.offsets.BusinessDay):
        return table
    open_days = table.dropna(how="all")
    if 2 < len(open_days) < len(table):
        spacing = find_spacing(open_days.index)
        index = spacing.calendar(len(open_days)) if spacing.faults == 0 else None
        if index is not None and index.equals(open_days.index):
            table = open_days.set_axis(index)
    if holidays := len(getattr(table.index.freq, "holidays", None) or ()):
        log.notes.append(f"{holidays:,} working day(s) with no data are taken as holidays, not as gaps")
    return table


def _doubt_sparse_series(table: pd.DataFrame, log: Log) -> None:
    """A quarterly series in a monthly table is not a monthly one with gaps."""
    known = table.notna().to_numpy()
    sparse = [
        name
        for name, own in zip(table.columns, known.T, strict=True)
        if own.sum() > 3 and np.diff(np.flatnonzero(own)).min() >= 3
    ]
    if sparse:
        log.doubts.append(
            f"{listing(sparse)}: values come less often than the rows do; "
            f"lower the {option('frequency')}, with {option('aggregate')} for any finer series"
        )
