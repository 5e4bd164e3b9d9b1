"""Choosing among frequencies, and aggregating to a lower one."""

import numpy as np
import pandas as pd

from deepvar_pyro.data.dates.patterns import month_number
from deepvar_pyro.data.frequency import find_spacing
from deepvar_pyro.data.names import fold, listing, option
from deepvar_pyro.data.reading.options import FREQUENCIES, Log, Options
from deepvar_pyro.errors import DataError

UNITS = "YHQMWDT"  # coarsest first; T is any step within a day
NAMES = {**FREQUENCIES, "T": "intraday"}
_PERIODS = {"Y": "Y", "Q": "Q", "M": "M", "W": "W", "D": "D"}
_WORKING_SHARE = 0.75  # of a period's weekdays, which allows for holidays


def unit_of(index: pd.Index) -> str:
    """The frequency of sorted dates, as a letter of UNITS."""
    step = find_spacing(index).calendar(1).freq
    letter = "D" if step is None else step.rule_code[0]
    if letter == "Q" and step.n == 2:
        return "H"
    return letter if letter in "YQMW" else "D" if letter in "BCD" else "T"


def choose_rows(frames: list[pd.DataFrame], options: Options) -> list[pd.DataFrame]:
    """Of a file that stacks several frequencies, the rows to use."""
    if len(frames) == 1:
        return frames
    by_unit = {unit_of(frame.index): frame for frame in frames}
    units = sorted(by_unit, key=UNITS.index)
    if len(by_unit) < len(frames):
        raise DataError("the dates are written in more than one way: write them all alike")
    if options.unit is None or (options.unit not in by_unit and not options.aggregate):
        held = " and ".join(f"{len(by_unit[unit])} {NAMES[unit]}" for unit in units)
        example = NAMES[max(units, key=lambda unit: len(by_unit[unit]))]
        raise DataError(f"there are {held} rows: pick one frequency, as with {option('frequency', example)}")
    # A series that is published at the chosen frequency is taken as it is; only the others are aggregated.
    chosen, taken = [], set[str]()
    for unit in units:
        if unit == options.unit or (options.aggregate and UNITS.index(unit) > UNITS.index(options.unit)):
            chosen.append(by_unit[unit].drop(columns=list(taken)).dropna(axis=1, how="all"))
            taken |= set(chosen[-1].columns)
    return [frame for frame in chosen if frame.shape[1]] or frames[:1]


def unfold_calendar(frame: pd.DataFrame, options: Options, log: Log) -> pd.DataFrame:
    """A year to a row and a month or quarter to a column, as one series, if that frequency is asked for."""
    if not isinstance(frame.index, pd.PeriodIndex) or frame.index.freqstr[0] != "Y":
        return frame
    names = list(frame.columns)
    months = names[:12] if [month_number(name) for name in names[:12]] == list(range(1, 13)) else []
    months = months or (names if names == [f"y{number}" for number in range(1, 13)] else [])
    quarters = [name for name in names if fold(name).replace("qtr", "q") in ("q1", "q2", "q3", "q4")]
    unit, parts = ("M", months) if months else ("Q", quarters)
    if len(parts) not in (4, 12):
        return frame
    if (
        options.unit is None
        or UNITS.index(options.unit) > UNITS.index(unit)
        or (options.unit == "Y" and not options.aggregate)
    ):
        log.notes.append(
            f"the columns divide the year: read them as one series with {option('frequency', NAMES[unit])}"
        )
        return frame
    ordinals = (frame.index.asi8[:, None] * len(parts) + np.arange(len(parts))).ravel()
    return trim_empty(
        pd.DataFrame(
            {"value": frame[parts].to_numpy().ravel()}, pd.PeriodIndex.from_ordinals(ordinals, freq=unit)
        )
    )


def trim_empty(frame: pd.DataFrame) -> pd.DataFrame:
    known = np.flatnonzero(frame.notna().any(axis=1))
    return frame.iloc[known[0] : known[-1] + 1] if known.size else frame


def convert(frame: pd.DataFrame, unit: str, how: str | None, log: Log) -> pd.DataFrame:
    """The frame at the frequency `unit`."""
    own = unit_of(frame.index)
    if own == unit:
        return frame
    if UNITS.index(own) < UNITS.index(unit) and len(frame) > 2:
        raise DataError(f"{listing(frame.columns)}: {NAMES[own]} data cannot be made {NAMES[unit]}")
    parts = {name: frame[name].dropna() for name in frame.columns}
    crowded = [name for name, part in parts.items() if _periods(part.index, unit).has_duplicates]
    if crowded and how is None:
        raise DataError(
            f"{listing(crowded)}: say how {NAMES[own]} values become {NAMES[unit]}, "
            f"with {option('aggregate', 'mean')}, "
            "or sum, first or last"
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
        log.notes.append(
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
    stop = values.index.end_time.to_numpy().astype("datetime64[D]") + 1
    spacing = find_spacing(series.index)
    step, days = spacing.calendar(1).freq, (stop - first).astype(int)
    if step.rule_code[0] in "YQM":
        months = (stop.astype("datetime64[M]") - first.astype("datetime64[M]")).astype(int)
        needed = months // (step.n * {"Y": 12, "Q": 3, "M": 1}[step.rule_code[0]])
    elif step.rule_code[0] == "W":
        needed = np.busday_count(first, stop, weekmask=np.arange(7) == step.weekday) // step.n
    elif step.rule_code[0] in "BC":
        needed = np.floor(_WORKING_SHARE * np.busday_count(first, stop))
        needed[-1] += (
            np.inf if np.busday_count(np.datetime64(series.index[-1].date()) + 1, stop[-1]) > 1 else 0
        )
    elif spacing.slots[-1] + 1 > 1.5 * len(series):
        return values  # events or trading hours: there is no full count to ask for
    else:
        slack = (
            3600 if series.index.tz is None and step.rule_code != "D" else 0
        )  # the hour lost to summer time
        needed = (days * 86400 - slack) // (step.n * 86400 if step.rule_code == "D" else step.nanos / 1e9)
    return values.where(counts >= needed)
