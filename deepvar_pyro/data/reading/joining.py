"""Frames from one file or several, at one frequency or several, to one regular table."""

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.coverage import closed_weekdays
from deepvar_pyro.data.dates.columns import parts_of_year
from deepvar_pyro.data.frequency import find_spacing, numbering_step, regular_index, unit_of
from deepvar_pyro.data.limits import check_cells, check_rows
from deepvar_pyro.data.mixed import slower_series, to_period_ends
from deepvar_pyro.data.names import ask_for, listing, option, quote
from deepvar_pyro.data.reading.aggregation import at_frequency, to_periods, trim_empty
from deepvar_pyro.data.reading.options import NAMES, UNITS, Log, Options
from deepvar_pyro.errors import DataError

_FILL = "treat skipped dates as missing values with fill_gaps=True (--fill-gaps)"
_NUMBER = f", or the rows as consecutive with {option('date_column', 'none')}"


def join_frames(frames: list[pd.DataFrame], options: Options, log: Log) -> pd.DataFrame:
    undated = [frame for frame in frames if not isinstance(frame.index, pd.PeriodIndex | pd.DatetimeIndex)]
    if undated and (len(frames) > 1 or ((options.unit or options.summary) and not options.dates_optional)):
        need = "several files are joined on them" if len(frames) > 1 else "a frequency needs them"
        raise DataError(f"there are no dates for {listing(undated[0].columns)}, and {need}")
    if undated:
        return _without_empty_end(_numbered(undated[0], options), log)
    frames = _at_one_frequency(frames, options, log)
    frames = [_regular(frame, options, log, alone=len(frames) == 1) for frame in frames]
    table = frames[0] if len(frames) == 1 else _regular(_side_by_side(frames, log), options, log)
    table = _place_slower_series(_without_holidays(table, log), options, log)
    return _without_empty_end(table, log).rename_axis("date")


def _without_empty_end(table: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Rows kept ready for figures to come are no part of the sample: a forecast starts with them."""
    known = np.flatnonzero(table.notna().any(axis=1))
    if known.size == 0 or known[-1] == len(table) - 1:
        return table
    log.doubts.append(
        f"the last {len(table) - 1 - known[-1]:,} row(s) have no values and were dropped, "
        f"so the data end at {label_text(table.index[known[-1]])}"
    )
    return table.iloc[: known[-1] + 1]


def _numbered(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    numbers = frame.index.to_numpy()
    step = numbering_step(numbers)
    slots = (numbers - numbers[0]) // step
    if slots[-1] >= len(frame) and not options.fill_gaps:
        skipped = numbers[(np.diff(slots) > 1).argmax()] + step
        raise DataError(f"the row numbers skip {skipped}: {_FILL}{_NUMBER * (not options.undated)}")
    return _spread(frame, pd.RangeIndex(slots[-1] + 1), slots)


def _spread(frame: pd.DataFrame, index: pd.Index, slots: np.ndarray) -> pd.DataFrame:
    check_rows(len(index))
    check_cells("the table", len(index) * frame.shape[1], f"choose series with {option('columns')}")
    values = np.full((len(index), frame.shape[1]), np.nan)
    values[slots] = frame.to_numpy()
    return pd.DataFrame(values, index=index, columns=frame.columns, copy=False)


def _at_one_frequency(frames: list[pd.DataFrame], options: Options, log: Log) -> list[pd.DataFrame]:
    if len(frames) == 1 and not options.unit:
        if options.summary and not options.dates_optional:
            example = "quarterly" if unit_of(frames[0].index) in "MWDT" else "annual"
            raise DataError(f"say what frequency to aggregate to, with {option('frequency', example)}")
        return frames
    units = [unit_of(frame.index) for frame in frames]
    keep_all = options.aggregate == "none"
    target = options.unit or (max if keep_all else min)(units, key=UNITS.index)
    if len(set(units)) > 1 and (not options.aggregate or (keep_all and target not in "HQM")):
        series = {unit: frame.columns[0] for unit, frame in zip(units, frames, strict=True)}
        mixed = ", ".join(f"{quote(name)} is {NAMES[unit]}" for unit, name in series.items())
        if keep_all:
            raise DataError(
                f"{mixed}, and frequencies mix only in monthly or longer rows: aggregate the finer"
            )
        nowcast = f"; or keep them all with {option('aggregate', 'none')}" * (set(units) <= set("YHQM"))
        raise DataError(
            f"{mixed}: say how to make them {NAMES[target]}, with {option('aggregate', 'mean')}, "
            f"or sum, first or last{nowcast}"
        )
    return [
        _among_finer_rows(_regular(frame, options, log), target)
        if keep_all and UNITS.index(unit) < UNITS.index(target) and target in "HQM"
        else at_frequency(frame, target, options, log)
        for unit, frame in zip(units, frames, strict=True)
    ]


def _among_finer_rows(frame: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Each period spread over its months or quarters, with its value in the last of them."""
    starts, ends = (to_periods(times, unit) for times in (frame.index.start_time, frame.index.end_time))
    rows = pd.period_range(starts[0], ends[-1], freq=ends.freq)
    return frame.set_axis(ends).reindex(rows)


def _regular(frame: pd.DataFrame, options: Options, log: Log, *, alone: bool = False) -> pd.DataFrame:
    """The frame on its full calendar. One that is `alone`, joined to no other, could do without dates."""
    frame = _without_closed_weekdays(frame, log)
    index, slots = regular_index(
        frame.index,
        skip_remedy=_FILL + _NUMBER * (alone and not options.unit) + _uneven_remedy(frame.index, options),
        repeat_remedy=_repeat_remedy(frame.index),
        fill_gaps=options.fill_gaps,
    )
    if len(index) > len(frame):
        log.changes.append(f"{len(index) - len(frame):,} skipped date(s) were added as missing values")
    if isinstance(index, pd.DatetimeIndex) and isinstance(index.freq, pd.offsets.Week):
        moved = (index[slots].date != pd.DatetimeIndex(frame.index).date).sum()
        if moved:
            log.changes.append(f"{moved} weekly date(s) were moved to the usual {index[0].day_name()}")
    return _spread(frame, index, slots)


def _uneven_remedy(index: pd.Index, options: Options) -> str:
    """Dates that come a few times a month, on no calendar, are better made monthly than filled in."""
    if not isinstance(index, pd.DatetimeIndex) or options.unit or len(index) < 3:
        return ""
    uneven = unit_of(index) == "D" and 3 < (index[-1] - index[0]).days / len(index) < 28
    return f", or take {option('aggregate', 'mean')} and {option('frequency', 'monthly')}" * uneven


def _repeat_remedy(index: pd.Index) -> str:
    unit = unit_of(index)
    if unit == "T" or not to_periods(index, unit).has_duplicates:
        return ""
    return f", or combine them with {option('aggregate', 'mean')} and {option('frequency', NAMES[unit])}"


def _side_by_side(frames: list[pd.DataFrame], log: Log) -> pd.DataFrame:
    first = frames[0].index
    if isinstance(first.freq, pd.offsets.Week):
        frames = [_on_weekday(frame, first[0], log) for frame in frames]
    if len({(str(frame.index.dtype), frame.index.freq and frame.index.freq.n or 1) for frame in frames}) > 1:
        raise DataError("the series differ in their time step or zone: aggregate them to a lower frequency")
    return pd.concat(
        [frame.set_axis(frame.index.take(np.arange(len(frame)))) for frame in frames], axis=1, sort=True
    )


def _on_weekday(frame: pd.DataFrame, example: pd.Timestamp, log: Log) -> pd.DataFrame:
    """Weeks that end on different days are the same weeks: take the nearest day like the example's."""
    days = (example.day_of_week - frame.index[0].day_of_week + 3) % 7 - 3
    if days:
        log.doubts.append(
            f"{listing(frame.columns)}: each {frame.index[0].day_name()}'s value was moved to the "
            f"{example.day_name()} {'before' if days < 0 else 'after'}, to join the first series' weeks"
        )
    return frame.set_axis(frame.index + pd.Timedelta(days=days))


def _without_closed_weekdays(frame: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Daily rows without the one or two weekdays that have no values, or only a stray few."""
    if not isinstance(frame.index, pd.DatetimeIndex) or len(frame) < 14 or unit_of(frame.index) != "D":
        return frame
    known = frame.notna().any(axis=1).to_numpy()
    weekdays = closed_weekdays(frame.index[known])
    closed = weekdays[frame.index.day_of_week]
    if weekdays.sum() > 2 or not closed.any() or not _is_working_days(frame.index[~closed]):
        return frame
    if strays := [label_text(day) for day in frame.index[closed & known]]:
        log.doubts.append(
            f"the values of {listing(strays)} were left out, as the other rows are business days: "
            "correct any date that is a slip"
        )
    else:
        log.changes.append("the weekends have no values, so the rows are business days")
    return frame[~closed]


def _is_working_days(days: pd.Index) -> bool:
    return isinstance(find_spacing(days).calendar(1).freq, pd.offsets.BusinessDay)


def _without_holidays(table: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Some sources list the holidays on which a market was shut, with no values."""
    if not isinstance(table.index.freq, pd.offsets.BusinessDay):
        return table
    open_days = table.dropna(how="all")
    if 2 < len(open_days) < len(table) and _is_working_days(open_days.index):
        index = find_spacing(open_days.index).calendar(len(open_days))
        table = open_days.set_axis(index) if index.equals(open_days.index) else table
    if isinstance(table.index.freq, pd.offsets.CustomBusinessDay) and (holidays := table.index.freq.holidays):
        log.changes.append(
            f"{len(holidays):,} working day(s) with no data are taken as holidays, not as gaps"
        )
    return table


def _place_slower_series(table: pd.DataFrame, options: Options, log: Log) -> pd.DataFrame:
    """A quarterly series in a monthly table is not a monthly one with gaps."""
    slower = slower_series(table)
    if not slower:
        return table
    placed = to_period_ends(table, slower, strict=options.aggregate == "none")
    moved = [
        name for name in slower if placed is None or not placed[name].dropna().equals(table[name].dropna())
    ]
    if placed is not None and (options.aggregate == "none" or not moved):
        log.changes.append(
            f"{listing(slower)}: slower than the rows, with each value in its period's last row"
        )
        return placed
    remedy = f"{ask_for('frequency', options.frequency)} and {ask_for('aggregate', options.aggregate)}"
    keep = f", or keep both frequencies with {option('aggregate', 'none')}" * (placed is not None)
    log.doubts.append(
        f"{listing(moved)}: values come less often than the rows do; to lower the rest, {remedy}{keep}"
    )
    return table


def choose_rows(frames: list[pd.DataFrame], options: Options) -> list[pd.DataFrame]:
    """Of a file that stacks several frequencies, the rows to use."""
    if len(frames) == 1:
        return frames
    by_unit = {unit_of(frame.index): frame for frame in frames}
    units = sorted(by_unit, key=UNITS.index)
    if len(by_unit) < len(frames):
        raise DataError("the dates are written in more than one way: write them all alike")
    wanted = options.unit or (units[-1] if options.aggregate == "none" else None)
    if wanted is None or (wanted not in by_unit and not options.aggregate):
        held = " and ".join(f"{len(by_unit[unit])} {NAMES[unit]}" for unit in units)
        example = NAMES[max(units, key=lambda unit: len(by_unit[unit]))]
        fault = f", and no {NAMES[wanted]} ones" if wanted else ""
        raise DataError(
            f"there are {held} rows{fault}: pick one frequency, as with {option('frequency', example)}"
        )
    # A series that is published at the chosen frequency is taken as it is, and another at the nearest.
    slower = [unit for unit in units[::-1] if UNITS.index(unit) <= UNITS.index(wanted)]
    finer = [unit for unit in units if UNITS.index(unit) >= UNITS.index(wanted)]
    chosen, taken = [], set[str]()
    for unit in slower if options.aggregate == "none" else finer if options.aggregate else [wanted]:
        chosen.append(by_unit[unit].drop(columns=list(taken)).dropna(axis=1, how="all"))
        taken |= set(chosen[-1].columns)
    return [frame for frame in chosen if frame.shape[1]] or frames[:1]


def unfold_calendar(frame: pd.DataFrame, options: Options, log: Log) -> pd.DataFrame:
    """A year to a row and a month or quarter to a column, as one series, if that frequency is asked for."""
    if not isinstance(frame.index, pd.PeriodIndex) or frame.index.freqstr[0] != "Y":
        return frame
    names = list(frame.columns)
    parts = names if names == [f"y{number}" for number in range(1, 13)] else parts_of_year(names)
    if not parts:
        return frame
    unit = "M" if len(parts) == 12 else "Q"
    if options.unit is None and not options.columns:
        log.doubts.append(
            f"{quote(parts[0])} to {quote(parts[-1])} divide the year, but were read as {len(parts)} annual "
            f"series: make them one with {option('frequency', NAMES[unit])}, or say annual to keep them"
        )
    if (
        options.unit is None
        or UNITS.index(options.unit) > UNITS.index(unit)
        or (options.unit == "Y" and not options.summary)
    ):
        return frame
    ordinals = (frame.index.asi8[:, None] * len(parts) + np.arange(len(parts))).ravel()
    index = pd.PeriodIndex.from_ordinals(ordinals, freq=unit)
    return trim_empty(pd.DataFrame({"value": frame[parts].to_numpy().ravel()}, index))
