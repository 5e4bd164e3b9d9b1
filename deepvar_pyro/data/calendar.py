"""What the rest of the package asks of a table's index."""

import json
import re
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.data.names import quote
from deepvar_pyro.errors import DataError

_DAY = 86_400 * 10**9  # nanoseconds
_PERIODS_PER_YEAR = {"Y": 1, "Q": 4, "M": 12}
_CYCLES = {**_PERIODS_PER_YEAR, "W": 52, "B": 5, "D": 7, "h": 24, "min": 1440}
_UNIT_WORDS = {
    "Y": ("annual", "years"),
    "Q": ("quarterly", "quarters"),
    "M": ("monthly", "months"),
    "W": ("weekly", "weeks"),
    "B": ("business days", "business days"),
    "C": ("business days", "business days"),
    "D": ("daily", "days"),
    "SM": ("twice a month", "half-months"),
    "SMS": ("twice a month", "half-months"),
    "h": ("hourly", "hours"),
    "min": ("every minute", "minutes"),
}


def label_text(label: object) -> str:
    """An index label as people write it: a day has no time of day."""
    if isinstance(label, pd.Timestamp) and label.time() == pd.Timestamp(0).time():
        return label.date().isoformat()
    return str(label)


def future_index(index: pd.Index, horizon: int) -> pd.Index:
    """The `horizon` labels that follow the last. Holidays after the data end are not known."""
    if isinstance(index, pd.PeriodIndex):
        ordinals = index.asi8[-1] + index.freq.n * np.arange(1, horizon + 1)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        step = index.freq or (index.inferred_freq if len(index) > 2 else None)
        if step is None:
            raise DataError(f"the frequency cannot be told from these {len(index)} date(s): give more rows")
        return pd.date_range(index[-1], periods=horizon + 1, freq=step, unit=index.unit, name=index.name)[1:]
    step = index.step if isinstance(index, pd.RangeIndex) else 1
    first = int(index[-1]) + step
    return pd.RangeIndex(first, first + horizon * step, step, name=index.name)


def seasonal_period(index: pd.Index) -> int:
    """Rows in the natural cycle: a year for weeks and longer, a week for days, a day for hours; else 1."""
    step = getattr(index, "freq", None)
    if step is None:
        return 1
    if isinstance(step, pd.offsets.CustomBusinessDay):
        return int(step.calendar.weekmask.sum())
    unit = step.rule_code.split("-")[0]
    cycle = _CYCLES.get(unit.removesuffix("E"), 1)
    return cycle // step.n if cycle % step.n == 0 else 1


def season_phase(index: pd.Index, positions: np.ndarray, period: float) -> np.ndarray:
    """Where rows stand in a season of `period` rows, counted from the first row by the calendar.

    Positions past the end of `index` are future rows. The result equals `positions` except where rows and
    calendar part: a holiday still takes up its weekday, and hours follow the local clock through summer time.
    """
    if not isinstance(index, pd.DatetimeIndex) or not _follows_calendar(index, period):
        return positions
    beyond = max(int(positions.max(initial=0)) + 1 - len(index), 0)
    clock = index.append(future_index(index, beyond)).tz_localize(None).to_numpy()
    if isinstance(index.freq, pd.offsets.CustomBusinessDay):
        days = clock.astype("datetime64[D]")
        return np.busday_count(days[0], days[positions], weekmask=index.freq.calendar.weekmask)
    return (clock[positions] - clock[0]) / np.timedelta64(index.freq.nanos, "ns")


def _follows_calendar(index: pd.DatetimeIndex, period: float) -> bool:
    """Seasons such as 21 or 252 trading days, or a tide's 12.42 hours, are meant in rows."""
    cycle = seasonal_period(index)
    if isinstance(index.freq, pd.offsets.CustomBusinessDay):
        return index.freq.n == 1 and (period in (cycle, 2 * cycle) or period >= 52 * cycle)
    if index.tz is None or not isinstance(index.freq, pd.offsets.Tick) or index.freq.nanos >= _DAY:
        return False
    return period * index.freq.nanos % _DAY == 0


def locate_span(index: pd.Index, label: object) -> slice:
    """The rows of a date, of a whole period such as "2020", or of a range such as "2020Q2..2021"."""
    first, _, last = label.partition("..") if isinstance(label, str) else (label, "", "")
    start, stop = _rows(index, first)[0], _rows(index, last or first)[-1] + 1
    if stop <= start:
        raise DataError(f"the range {quote(label)} ends before it starts: put the earlier date first")
    return slice(int(start), int(stop))


def locate(index: pd.Index, label: object) -> int:
    """The one row that a label names. A date finds the period that holds it; a longer period is refused."""
    rows = _rows(index, label)
    # At either end of the index, a longer period may have just one of its rows inside.
    if len(rows) > 1 or (
        rows[0] in (0, len(index) - 1) and _matches(_with_neighbours(index), label).sum() > 1
    ):
        raise DataError(
            f"{quote(label_text(label))} spans several periods, and one is needed here: "
            f"name it, as in {exact_label(index, rows[-1])!r}"
        )
    return int(rows[0])


def exact_label(index: pd.Index, row: int) -> str:
    """Text that names this row alone: among hours, a bare date would name the whole day."""
    text = label_text(index[row])
    return str(index[row]) if _matches(_with_neighbours(index), text).sum() > 1 else text


def as_first_rows(index: pd.Index, label: str) -> str:
    """What a label meant to a format-1 fit, where a year or a quarter stood for its first row."""
    first, _, last = label.partition("..")
    start, end = _rows(index, first)[0], _rows(index, last or first)
    if end[0] < start:
        return ""  # such a range held no rows
    if len(end) == 1:
        return label
    return exact_label(index, start) + (f"..{exact_label(index, end[0])}" if last else "")


def _rows(index: pd.Index, label: object) -> np.ndarray:
    try:
        rows = np.flatnonzero(_matches(index, label))
    except (ValueError, TypeError, OverflowError):
        rows = np.array([], dtype=int)
    if rows.size == 0:
        span = f"{label_text(index[0])} to {label_text(index[-1])}"
        raise DataError(f"{quote(label_text(label))} is not in the data, which run from {span}")
    return rows


def _with_neighbours(index: pd.Index) -> pd.Index:
    """With one more label at each end, if the calendar is known."""
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) or index.freq is None:
        return index
    return index.insert(0, index[0] - index.freq).append(future_index(index, 1))


def label_span(label: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last moment of the date or period that a label spells; a ValueError if it spells none."""
    if isinstance(label, str | Integral):
        text = _as_pandas_spells(label)
        label = pd.Timestamp(text) if ":" in text else pd.Period(text)
    if isinstance(label, pd.Period):
        return label.start_time, label.end_time
    return pd.Timestamp(label), pd.Timestamp(label)


def _as_pandas_spells(label: object) -> str:
    text = re.sub(r"(?i)^(\d{4})[ :-]?m(\d\d?)$", r"\1-\2", str(label).strip())
    text = re.sub(r"(?i)^(\d{4})[ :-]?q(\d)$", r"\1Q\2", text)
    if not re.search(r"\d{4}", text):
        raise ValueError(label)
    return text


def _matches(index: pd.Index, label: Any) -> np.ndarray:
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return np.asarray(index == (label if isinstance(label, Integral) else int(str(label))))
    if isinstance(index, pd.PeriodIndex) and isinstance(label, str | Integral):
        named = index.astype(str) == _as_pandas_spells(label)
        if named.any():
            return named  # also right for fiscal years
    start, end = label_span(label)
    if isinstance(index, pd.PeriodIndex):
        return (index.start_time <= end.tz_localize(None)) & (index.end_time >= start.tz_localize(None))
    times = index.tz_localize(None) if start.tz is None else index
    return (times >= start) & (times <= end.floor("us"))


def encode_index(index: pd.Index) -> tuple[np.ndarray, dict[str, str]]:
    """An index as int64 values and text attributes, for storage."""
    attrs = {} if index.name is None else {"index_name": str(index.name)}
    if isinstance(index, pd.PeriodIndex):
        return index.asi8.copy(), {**attrs, "kind": "period", "freq": index.freqstr}
    if not isinstance(index, pd.DatetimeIndex):
        step = index.step if isinstance(index, pd.RangeIndex) else 1
        return index.to_numpy(dtype=np.int64), {**attrs, "kind": "range", "step": str(step)}
    attrs |= {"kind": "datetime", "unit": index.unit, "freq": index.freqstr or ""}
    if index.tz is not None:
        attrs["tz"] = _zone_name(index)
    if isinstance(index.freq, pd.offsets.CustomBusinessDay):
        attrs["weekmask"] = "".join(str(int(day)) for day in index.freq.calendar.weekmask)
        attrs["holidays"] = json.dumps([str(day) for day in index.freq.calendar.holidays])
    return index.asi8.copy(), attrs


def _zone_name(index: pd.DatetimeIndex) -> str:
    # A dateutil zone knows only the file that it came from.
    path = getattr(index.tz, "_filename", None)
    if path:
        return f"dateutil/{path.split('zoneinfo/')[-1]}"
    offset = index.tz.utcoffset(None)
    fixed = offset is not None and not hasattr(index.tz, "key")
    return (f"UTC{index[0].isoformat()[-6:]}" if offset else "UTC") if fixed else str(index.tz)


def decode_index(values: np.ndarray, attrs: Mapping[str, Any]) -> pd.Index:
    """The inverse of `encode_index`."""
    try:
        return _decode(np.asarray(values, dtype=np.int64), attrs).rename(attrs.get("index_name"))
    except (KeyError, ValueError, TypeError, OverflowError) as error:
        raise DataError(f"the stored dates are damaged ({error})") from error


def _decode(values: np.ndarray, attrs: Mapping[str, Any]) -> pd.Index:
    if attrs["kind"] == "period":
        return pd.PeriodIndex.from_ordinals(values, freq=attrs["freq"])
    if attrs["kind"] == "range":
        first, step = int(values[0]) if values.size else 0, int(attrs["step"])
        rows = pd.RangeIndex(first, first + step * values.size, step)
        return rows if np.array_equal(rows, values) else pd.Index(values)
    times = pd.DatetimeIndex(values.view(f"datetime64[{attrs['unit']}]"))
    if "tz" in attrs:
        times = times.tz_localize("UTC").tz_convert(attrs["tz"])
    freq = attrs["freq"] or None
    if "weekmask" in attrs:
        freq = pd.offsets.CustomBusinessDay(
            weekmask=attrs["weekmask"], holidays=json.loads(attrs["holidays"])
        )
    return pd.DatetimeIndex(times, freq=freq)


def frequency_text(index: pd.Index) -> str:
    """The frequency of a regular index, in words."""
    step = getattr(index, "freq", None)
    if step is None:
        return "no frequency"
    unit = step.rule_code.split("-")[0].removesuffix("E")
    if unit not in _UNIT_WORDS:
        return f"every {step.freqstr}"
    each, several = _UNIT_WORDS[unit]
    return each if step.n == 1 else f"every {step.n} {several}"
