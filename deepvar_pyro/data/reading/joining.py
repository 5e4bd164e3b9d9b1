"""Frames from one file or several, at one frequency or several, to one regular table."""

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.dates.columns import parts_of_year
from deepvar_pyro.data.frequency import find_spacing, regular_index, unit_of
from deepvar_pyro.data.limits import check_cells, check_rows
from deepvar_pyro.data.mixed import slower_series, to_period_ends
from deepvar_pyro.data.names import ask_for, listing, option, quote
from deepvar_pyro.data.reading.options import FREQUENCIES, Log, Options
from deepvar_pyro.errors import DataError

_FILL = "fill_gaps=True (--fill-gaps)"
_SKIP_REMEDY = (
    f"treat skipped dates as missing values with {_FILL}, "
    f"or the rows as consecutive with {option('date_column', 'none')}"
)
UNITS = "YHQMWDT"  # coarsest first; T is any step within a day
NAMES = {**FREQUENCIES, "T": "intraday"}
_PERIODS = {"Y": "Y", "Q": "Q", "M": "M", "W": "W", "D": "D"}
_DAY = np.timedelta64(1, "D")
_WORKING_SHARE = 0.75  # of a period's weekdays, which allows for holidays


def join_frames(frames: list[pd.DataFrame], options: Options, log: Log) -> pd.DataFrame:
    undated = [frame for frame in frames if not isinstance(frame.index, pd.PeriodIndex | pd.DatetimeIndex)]
    if undated and (len(frames) > 1 or ((options.unit or options.summary) and not options.dates_optional)):
        need = "several files are joined on them" if len(frames) > 1 else "a frequency needs them"
        raise DataError(f"there are no dates for {listing(undated[0].columns)}, and {need}")
    if undated:
        return _without_empty_end(_numbered(undated[0], options), log)
    frames = _at_one_frequency(frames, options, log)
    frames = [_regular(frame, options, log) for frame in frames]
    table = frames[0] if len(frames) == 1 else _regular(_side_by_side(frames, log), options, log)
    table = _place_slower_series(_without_closed_days(table, log), options, log)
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
    length = int(numbers[-1] - numbers[0]) + 1
    if length > len(frame) and not options.fill_gaps:
        skipped = numbers[(np.diff(numbers) > 1).argmax()] + 1
        raise DataError(f"the row numbers skip {skipped}: {_SKIP_REMEDY}")
    return _spread(frame, pd.RangeIndex(length), numbers - numbers[0])


def _spread(frame: pd.DataFrame, index: pd.Index, slots: np.ndarray) -> pd.DataFrame:
    check_rows(len(index))
    check_cells("the table", len(index) * frame.shape[1], f"choose series with {option('columns')}")
    values = np.full((len(index), frame.shape[1]), np.nan)
    values[slots] = frame.to_numpy()
    return pd.DataFrame(values, index=index, columns=frame.columns, copy=False)


def _at_one_frequency(frames: list[pd.DataFrame], options: Options, log: Log) -> list[pd.DataFrame]:
    if len(frames) == 1 and not options.unit:
        if options.summary and not options.dates_optional:
            raise DataError(f"say what frequency to aggregate to, with {option('frequency', 'quarterly')}")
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
        else _convert(frame, target, options, log)
        for unit, frame in zip(units, frames, strict=True)
    ]


def _among_finer_rows(frame: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Each period spread over its months or quarters, with its value in the last of them."""
    starts, ends = (_periods(times, unit) for times in (frame.index.start_time, frame.index.end_time))
    rows = pd.period_range(starts[0], ends[-1], freq=ends.freq)
    return frame.set_axis(ends).reindex(rows)


def _regular(frame: pd.DataFrame, options: Options, log: Log) -> pd.DataFrame:
    index, slots = regular_index(frame.index, skip_remedy=_SKIP_REMEDY, fill_gaps=options.fill_gaps)
    if len(index) > len(frame):
        log.changes.append(f"{len(index) - len(frame):,} skipped date(s) were added as missing values")
    if isinstance(index, pd.DatetimeIndex) and isinstance(index.freq, pd.offsets.Week):
        moved = (index[slots].date != pd.DatetimeIndex(frame.index).date).sum()
        if moved:
            log.changes.append(f"{moved} weekly date(s) were moved to the usual {index[0].day_name()}")
    return _spread(frame, index, slots)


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


def _without_closed_days(table: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Some sources list the weekends and holidays on which a market was shut, with no values."""
    every_day = table.index.freq == "D" and len(table) >= 14
    if not every_day and not isinstance(table.index.freq, pd.offsets.BusinessDay):
        return table
    open_days = table.dropna(how="all")
    if 2 < len(open_days) < len(table):
        spacing = find_spacing(open_days.index)
        index = spacing.calendar(len(open_days)) if spacing.faults == 0 else None
        if (
            index is not None
            and index.equals(open_days.index)
            and isinstance(index.freq, pd.offsets.BusinessDay)
        ):
            table = open_days.set_axis(index)
            if every_day:
                log.changes.append("the weekends have no values, so the rows are business days")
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


def trim_empty(frame: pd.DataFrame) -> pd.DataFrame:
    known = np.flatnonzero(frame.notna().any(axis=1))
    return frame.iloc[known[0] : known[-1] + 1] if known.size else frame


def _convert(frame: pd.DataFrame, unit: str, options: Options, log: Log) -> pd.DataFrame:
    """The frame at the frequency `unit`."""
    own = unit_of(frame.index)
    how = options.summary
    if own == unit or (len(frame) == 1 and unit in "WD" and isinstance(frame.index, pd.DatetimeIndex)):
        return frame
    if UNITS.index(own) < UNITS.index(unit) and len(frame) > 2:
        raise DataError(f"{listing(frame.columns)}: {NAMES[own]} data cannot be made {NAMES[unit]}")
    parts = {name: frame[name].dropna() for name in frame.columns}
    crowded = [name for name, part in parts.items() if _periods(part.index, unit).has_duplicates]
    if crowded and how is None:
        raise DataError(
            f"{listing(crowded)}: say how {NAMES[own]} values become {NAMES[unit]}, "
            f"with {option('aggregate', 'mean')}, or sum, first or last"
        )
    periods = _periods(frame.index, unit).unique()
    result = pd.DataFrame(
        {
            name: _aggregate(part, unit, str(how))
            if name in crowded
            else part.set_axis(_periods(part.index, unit))
            for name, part in parts.items()
        }
    ).reindex(periods)
    if crowded:
        log.changes.append(
            f"{listing(crowded)}: the {how} of {NAMES[own]} values; incomplete periods are missing"
        )
    result = trim_empty(result)
    return (
        result
        if unit in "YHQM"
        else result.set_axis(result.index.to_timestamp(how="end").normalize().as_unit("us"))
    )


def _periods(index: pd.Index, unit: str) -> pd.PeriodIndex:
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)
    if unit == "H":
        return pd.PeriodIndex.from_ordinals(times.to_period("Q").asi8 // 2 * 2, freq="2Q")
    return times.to_period(_PERIODS[unit])


def _aggregate(series: pd.Series, unit: str, how: str) -> pd.Series:
    """A period that the series covers only in part would pass for a whole one, so it is left missing."""
    groups = series.groupby(_periods(series.index, unit))
    values, counts = groups.agg(how), groups.size()
    first = values.index.start_time.to_numpy().astype("datetime64[D]")
    stop = values.index.end_time.to_numpy().astype("datetime64[D]") + _DAY
    spacing = find_spacing(series.index)
    step, days = spacing.calendar(1).freq, (stop - first).astype(int)
    if step.rule_code[0] in "YQM":
        months = (stop.astype("datetime64[M]") - first.astype("datetime64[M]")).astype(int)
        needed = months // (step.n * {"Y": 12, "Q": 3, "M": 1}[step.rule_code[0]])
    elif step.rule_code[0] == "S":  # twice a month
        needed = 2 * (stop.astype("datetime64[M]") - first.astype("datetime64[M]")).astype(int)
    elif step.rule_code[0] == "W":
        needed = np.busday_count(first, stop, weekmask=np.arange(7) == step.weekday) // step.n
    elif step.rule_code[0] in "BC":
        needed = np.floor(_WORKING_SHARE * np.busday_count(first, stop))
        needed[-1] += (
            np.inf if np.busday_count(np.datetime64(series.index[-1].date()) + _DAY, stop[-1]) > 1 else 0
        )
    elif spacing.slots[-1] + 1 > 1.5 * len(series):
        return values  # events or trading hours: there is no full count to ask for
    else:
        slack = 3600 if str(series.index.tz) != "UTC" and step.rule_code != "D" else 0  # lost to summer time
        needed = (days * 86400 - slack) // (step.n * 86400 if step.rule_code == "D" else step.nanos / 1e9)
    return values.where(counts >= needed)
