"""Whether a column of bare numbers is dates or a series."""

import numpy as np
import pandas as pd

from deepvar_pyro.data.dates.fields import Dates
from deepvar_pyro.data.dates.readings import NUMBER, all_readings
from deepvar_pyro.data.frequency import find_spacing


def runs_evenly(cells: list[str]) -> bool:
    """Whether numbers step through the calendar as dates do, which a series would not."""
    for dates in all_readings(cells):
        if np.isnat(dates.starts).mean() > 0.1:
            continue
        rows = np.flatnonzero(~np.isnat(dates.starts) & (dates.units == dates.units[0]))
        distinct, position = np.unique(dates.starts[rows], return_inverse=True)
        if len(distinct) < 2:
            continue
        spacing = find_spacing(dates.index(rows).unique().sort_values())
        steps = np.diff(spacing.slots[position])
        steps = steps[steps != 0]
        even = max((steps == 1).sum(), (steps == -1).sum()) >= 0.75 * max(len(steps), 1)
        if even and _is_usual(spacing.calendar(1).freq, len(distinct)) and _is_exact(dates, cells):
            return True
    return False


def _is_exact(dates: Dates, cells: list[str]) -> bool:
    """A series may rise by about 1 or about 30 a row. Decimal years and serial numbers do so exactly."""
    if not all(NUMBER.fullmatch(cell) for cell in cells) or not dates.how:
        return True
    steps = np.diff(np.unique([float(cell.replace(",", ".")) for cell in cells]))
    if dates.how == "decimal years":
        return bool((np.abs(steps - np.median(steps)) < 0.011).mean() >= 0.75)
    days = pd.DatetimeIndex(dates.starts).day
    return bool(np.median(steps) < 28 or days.nunique() == 1 or days.min() >= 26 or days.max() <= 4)


def _is_usual(step: pd.DateOffset | None, count: int) -> bool:
    if step is None or isinstance(step, pd.offsets.Tick) and step.rule_code not in ("h", "D"):
        return False
    return step.n == 1 or (count > 3 and f"{step.n}{step.rule_code[0]}" in ("2Q", "2Y", "5Y", "10Y"))
