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


def locate(index: pd.Index, label: object) -> int:
    """The position of a label. A date finds the period that holds it, and a longer period its first row."""
    try:
        positions = np.flatnonzero(_matches(index, label))
    except (ValueError, TypeError, OverflowError):
        positions = np.array([], dtype=int)
    if positions.size == 0:
        span = f"{label_text(index[0])} to {label_text(index[-1])}"
        raise DataError(f"{quote(label_text(label))} is not in the data, which run from {span}")
    return int(positions[0])


def _matches(index: pd.Index, label: Any) -> np.ndarray:
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return np.asarray(index == (label if isinstance(label, Integral) else int(str(label))))
    if isinstance(label, str | Integral):
        text = re.sub(r"(?i)^(\d{4})[ :-]?m(\d\d?)$", r"\1-\2", str(label).strip())
        text = re.sub(r"(?i)^(\d{4})[ :-]?q(\d)$", r"\1Q\2", text)
        if not re.search(r"\d{4}", text):
            raise ValueError(label)
        if isinstance(index, pd.PeriodIndex) and (named := index.astype(str) == text).any():
            return named  # also right for fiscal years
        label = pd.Timestamp(text) if ":" in text else pd.Period(text)
    if isinstance(label, pd.Period):
        start, end = label.start_time, label.end_time
    else:
        start = end = pd.Timestamp(label)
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
