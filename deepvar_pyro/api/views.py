"""Views: figures as they are published, such as growth, annual averages and spreads.

A view is a tree whose leaves are series. Each node has its own periods, the history and then the future, and
computes any rows of them from the rows of its parts. Values come with time as the first axis.
"""

import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import frequency_text, future_index, label_text
from deepvar_pyro.data.limits import MAX_ROWS, check_cells, check_count
from deepvar_pyro.errors import DataError
from deepvar_pyro.options import check_choice

FREQUENCIES = {"annual": "Y", "quarterly": "Q", "monthly": "M", "weekly": "W", "daily": "D"}
PERIOD_NAMES = dict(zip(FREQUENCIES, ("year", "quarter", "month", "week", "day"), strict=True))
AGGREGATES = {"mean": "average", "sum": "total", "last": "closing value"}
CHANGES = ("change", "growth", "annualised")
OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}

Read = Callable[["SeriesView", slice], np.ndarray]  # a series' values over some of its rows


@dataclass(frozen=True, eq=False)
class View:
    """Figures for each period of `index`, of which the first `known` rest on history alone.

    `str(view)` is its text, which parses back to the same view.
    """

    index: pd.Index
    known: int

    @property
    def times(self) -> pd.Index:
        """The periods that are forecast."""
        return self.index[self.known :]

    @property
    def future(self) -> slice:
        """The rows that are forecast."""
        return slice(self.known, len(self.index))

    def require_future(self) -> None:
        """Refuse a view of a slower series whose next figure lies past the horizon."""
        if not len(self.times):
            raise DataError(f"The forecast ends before the next figure of '{self}'. Lengthen the horizon.")

    # Views of this view.

    def change(self, periods: int, percent: bool) -> "View":
        """Each figure less, or in percent over, that of `periods` before."""
        check_choice("percent", percent, (False, True))
        return self.compared(periods, "growth" if percent else "change")

    def compared(self, periods: int, kind: str) -> "View":
        """Each figure against that of `periods` before, in one of the ways of CHANGES."""
        check_count("The periods of a change", periods, maximum=MAX_ROWS)
        if kind != "change" and (modelled := [each for each in self.series if each.modelled]):
            raise DataError(
                f"{modelled[0].name!r} is forecast as modelled ({modelled[0].modelled}), so a percentage "
                "change of it would not be its growth. Forecast with levels=True (--levels)."
            )
        if periods > self.known or periods == len(self.index):
            raise DataError(
                f"A change over {periods} periods needs that much history, and there are {self.known}."
            )
        per_year = periods_per_year(self.index)
        if kind == "annualised" and per_year is None:
            raise DataError("These rows have no dates, so they have no annual rate. Date the data.")
        return Change(self.index[periods:], self.known - periods, self, periods, kind, per_year)

    def aggregate(self, frequency: str, how: str) -> "View":
        """Whole calendar periods of a lower frequency; one that the horizon cuts short is left out."""
        check_choice("The frequency", frequency, tuple(FREQUENCIES))
        check_choice("how", how, tuple(AGGREGATES))
        groups = _longer_periods(self.index, frequency)
        bounds = np.flatnonzero(groups[1:] != groups[:-1])
        known = int((bounds[1:] <= self.known).sum())
        if len(self.times) and known >= len(bounds) - 1:
            raise DataError(
                f"The forecast ends at {label_text(self.index[-1])}, before {groups[-1]} is complete. "
                "Lengthen the horizon."
            )
        if len(bounds) < 2:
            raise DataError(f"The data hold no whole {PERIOD_NAMES[frequency]}.")
        return Aggregate(groups[1:][bounds[:-1]], known, self, frequency, how, bounds)

    def by_year(self) -> "View":
        """The figure that is published for a year: by default, the average."""
        return self if period_name(self.index) == "year" else self.aggregate("annual", "mean")

    # What it is.

    @property
    def base(self) -> "View":
        """The series or the arithmetic that the changes and aggregates start from."""
        return self

    @property
    def label(self) -> str:
        """What is done to `base`, in words; empty if nothing."""
        return ""

    @property
    def subject(self) -> str:
        """The view as a message names it."""
        name = self.base.name if isinstance(self.base, SeriesView) else str(self.base)
        return f"{name!r} ({self.label})" if self.label else repr(name)

    @property
    def words(self) -> str:
        """The view for a reader who does not know its text: "cpi, % change on a year before"."""
        return f"{self.base.words}, {self.label}"

    @property
    def phrase(self) -> str:
        """The same within a sentence: "cpi (% change on a year before)"."""
        return f"{self.base.words} ({self.label})" if self.label else self.words

    @property
    def floor(self) -> float | None:
        """The value that the figures stay above because the model takes logarithms, if any."""
        return None

    @property
    def series(self) -> list["SeriesView"]:
        """The series that the view is made from, once for each use."""
        return [each for each, _ in self.sources(slice(0, len(self.index)))]

    # Its figures.

    def parts(self, rows: slice) -> list[tuple["View", slice]]:
        """The views that these rows are computed from, each with the rows that are needed of it."""
        raise NotImplementedError

    def apply(self, values: list[np.ndarray], rows: slice) -> np.ndarray:
        """These rows, from the values of `parts(rows)`."""
        raise NotImplementedError

    def compute(self, read: Read, rows: slice) -> np.ndarray:
        """These rows, from the series as `read` gives them."""
        values = [part.compute(read, needed) for part, needed in self.parts(rows)]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return self.apply(values, rows)

    def sources(self, rows: slice) -> Iterator[tuple["SeriesView", slice]]:
        """Each series that these rows rest on, with its rows."""
        for part, needed in self.parts(rows):
            yield from part.sources(needed)

    def reach(self, rows: slice) -> int:
        """How many periods ahead the paths must run for these rows; not positive if the sample holds them."""
        return max(each.reach(needed) for each, needed in self.sources(rows))

    def history(self) -> pd.Series:
        """The figures that the data give; NaN where there is a gap, or a division by zero."""
        figures = self.compute(lambda each, rows: each.observed[rows], slice(0, self.known))
        return pd.Series(np.where(np.isfinite(figures), figures, np.nan), self.index[: self.known])


@dataclass(frozen=True, eq=False)
class SeriesView(View):
    """One series: its data, and how to read it from simulated paths."""

    name: str
    observed: np.ndarray  # (known,)
    draw: Callable[[Any, slice], np.ndarray] | None = None  # from paths and rows to (rows, n, j)
    span: int = 1  # periods of the paths in each of its own
    overhang: int = 0  # periods of the paths by which its last known one ends before the forecast starts
    modelled: str = ""  # its transform, if that is not undone
    positive: bool = False  # whether it is the exponential of what is modelled
    published: "SeriesView | None" = None  # for a slower series whose latent path is not in the data's units

    def __str__(self) -> str:
        return quoted_name(self.name)

    @property
    def words(self) -> str:
        return self.name

    @property
    def floor(self) -> float | None:
        return 0.0 if self.positive else None

    def compared(self, periods: int, kind: str) -> View:
        if self.published is not None:
            raise DataError(
                f"{self.name!r} is slower than the rows, and has no level in each of them to compare. "
                f"Aggregate first, or take the view '{self}:{kind}', which is of its published figures."
            )
        return super().compared(periods, kind)

    def aggregate(self, frequency: str, how: str) -> View:
        if self.published is not None:
            return self.published.aggregate(frequency, how)
        return super().aggregate(frequency, how)

    def compute(self, read: Read, rows: slice) -> np.ndarray:
        return read(self, rows)

    def sources(self, rows: slice) -> Iterator[tuple["SeriesView", slice]]:
        yield self, rows

    def reach(self, rows: slice) -> int:
        return (rows.stop - self.known) * self.span - self.overhang


@dataclass(frozen=True, eq=False)
class Change(View):
    """A view against its own figure of some periods before."""

    of: View
    periods: int
    kind: str  # one of CHANGES
    per_year: float | None

    def __str__(self) -> str:
        return f"{_bracketed(self.of)}:{self.kind}{self.periods if self.periods > 1 else ''}"

    @property
    def base(self) -> View:
        return self.of.base

    @property
    def label(self) -> str:
        period = period_name(self.index)
        if self.periods == 1:
            before = f"the {period}"
        else:
            before = "a year" if self.periods == self.per_year else f"{self.periods} {period}s"
        own = f"{'' if self.kind == 'change' else '% '}change on {before} before"
        return ", ".join(filter(None, [self.of.label, own, "annualised" * (self.kind == "annualised")]))

    @property
    def floor(self) -> float | None:
        return -100.0 if self.kind != "change" and self.of.floor == 0 else None

    def by_year(self) -> View:
        """Growth over a year or less becomes the growth of the year's figure."""
        per_year = self.per_year or 1
        if self.kind != "change" and per_year > 1 and self.periods <= per_year:
            return self.of.by_year().compared(1, "growth")
        return super().by_year()

    def parts(self, rows: slice) -> list[tuple[View, slice]]:
        return [(self.of, slice(rows.start, rows.stop + self.periods))]

    def apply(self, values: list[np.ndarray], rows: slice) -> np.ndarray:
        now, before = values[0][self.periods :], values[0][: -self.periods]
        if self.kind == "change":
            return now - before
        ratio = now / before
        if self.kind == "annualised" and self.per_year:
            # An even power would hide a change of sign.
            ratio = np.where(ratio < 0, np.nan, ratio) ** (self.per_year / self.periods)
        return 100 * (ratio - 1)


@dataclass(frozen=True, eq=False)
class Aggregate(View):
    """A view's mean, sum or last figure in each longer calendar period."""

    of: View
    frequency: str
    how: str
    bounds: np.ndarray  # the first row of each whole period, and the row after the last

    def __str__(self) -> str:
        return f"{_bracketed(self.of)}:{self.frequency}{'' if self.how == 'mean' else f'-{self.how}'}"

    @property
    def base(self) -> View:
        return self.of.base

    @property
    def label(self) -> str:
        return ", ".join(filter(None, [self.of.label, f"{self.frequency} {AGGREGATES[self.how]}"]))

    @property
    def floor(self) -> float | None:
        return None if self.how == "sum" and self.of.floor else self.of.floor

    def by_year(self) -> View:
        return self if self.frequency == "annual" else self.of.aggregate("annual", self.how)

    def parts(self, rows: slice) -> list[tuple[View, slice]]:
        return [(self.of, slice(int(self.bounds[rows.start]), int(self.bounds[rows.stop])))]

    def apply(self, values: list[np.ndarray], rows: slice) -> np.ndarray:
        bounds = self.bounds[rows.start : rows.stop + 1] - self.bounds[rows.start]
        if self.how == "last":
            return values[0][bounds[1:] - 1]
        totals = np.add.reduceat(values[0], bounds[:-1], axis=0)
        return totals if self.how == "sum" else (totals.T / np.diff(bounds)).T

    def history(self) -> pd.Series:
        # A first year that starts in the future rests on no rows of the data.
        return super().history() if self.known else pd.Series(np.nan, self.index[:0])


@dataclass(frozen=True, eq=False)
class Operation(View):
    """The sum, difference, product or ratio of two views, or of a view and a number."""

    symbol: str  # one of OPERATIONS
    left: View | float
    right: View | float

    def __str__(self) -> str:
        return self._written(str)

    @property
    def words(self) -> str:
        return self._written(lambda view: view.phrase)

    @property
    def floor(self) -> float | None:
        sides = (self.left, self.right)
        positive = all(side.floor == 0 if isinstance(side, View) else side > 0 for side in sides)
        return 0.0 if positive and self.symbol != "-" else None

    def parts(self, rows: slice) -> list[tuple[View, slice]]:
        views = [side for side in (self.left, self.right) if isinstance(side, View)]
        return [(view, rows_like(view, self.index, rows)) for view in views]

    def apply(self, values: list[np.ndarray], rows: slice) -> np.ndarray:
        left = values[0] if isinstance(self.left, View) else self.left
        right = values[-1] if isinstance(self.right, View) else self.right
        return OPERATIONS[self.symbol](left, right)

    def _written(self, write: Callable[[View], str]) -> str:
        def side(part: View | float, is_left: bool) -> str:
            if not isinstance(part, View):
                return repr(part).removesuffix(".0")
            if not isinstance(part, Operation):
                return write(part)
            tighter = part.symbol in "*/" and self.symbol in "+-"
            in_order = is_left and (part.symbol in "*/" or self.symbol in "+-")
            return write(part) if tighter or in_order else f"({write(part)})"

        return f"{side(self.left, True)} {self.symbol} {side(self.right, False)}"


def combined(symbol: str, left: View | float, right: View | float) -> View | float:
    """Two views or numbers joined by one of OPERATIONS, over the periods that both have."""
    if symbol == "/" and right == 0:
        raise DataError("This divides by zero.")
    views = [side for side in (left, right) if isinstance(side, View)]
    if not views:
        return OPERATIONS[symbol](left, right)
    return Operation(*shared_periods(views), symbol, left, right)


def quoted_name(name: str) -> str:
    """A series' name as the text of a view, in quotes if it could be misread."""
    return name if re.fullmatch(r"[^\W\d]\w*", name) else '"' + name.replace('"', '""') + '"'


def have_same_periods(one: View, other: View) -> bool:
    """Whether two views have the same frequency. Those of one forecast then end together."""
    count = min(len(one.index), len(other.index), 2)
    return one.index.dtype == other.index.dtype and one.index[-count:].equals(other.index[-count:])


def frequency_groups(views: Mapping[str, View]) -> list[dict[str, View]]:
    """Named views, grouped by their frequency."""
    groups: dict[View, dict[str, View]] = {}
    for name, view in views.items():
        first = next((other for other in groups if have_same_periods(other, view)), view)
        groups.setdefault(first, {})[name] = view
    return list(groups.values())


def shared_periods(views: Sequence[View]) -> tuple[pd.Index, int]:
    """The periods that all these views have, and how many of them are known for all."""
    for other in views[1:]:
        if not have_same_periods(views[0], other):
            raise DataError(
                f"'{views[0]}' is {_frequency(views[0])} and '{other}' is {_frequency(other)}. "
                "Give them one frequency, as with :annual or :quarterly, or take them separately."
            )
    index = min((view.index for view in views), key=len)
    return index, max(len(index) - max(len(view.times) for view in views), 0)


def rows_like(view: View, index: pd.Index, rows: slice) -> slice:
    """The view's own rows for these rows of an index that ends where the view does."""
    earlier = len(view.index) - len(index)
    return slice(rows.start + earlier, rows.stop + earlier)


def measure(wanted: Sequence[tuple[View, slice]], simulated: Any) -> list[np.ndarray]:
    """These rows of each view on the simulated paths, as (rows, n, j). Each series is read once."""
    needed: dict[SeriesView, slice] = {}
    for view, rows in wanted:
        for series, own in view.sources(rows):
            so_far = needed.get(series, own)
            needed[series] = slice(min(own.start, so_far.start), max(own.stop, so_far.stop))
    values = {}
    for series, rows in needed.items():
        check_cells("This view", (rows.stop - rows.start) * len(simulated.pick), "look less far back")
        assert series.draw is not None
        values[series] = series.draw(simulated, rows)

    def read(series: SeriesView, rows: slice) -> np.ndarray:
        first = needed[series].start
        return values[series][rows.start - first : rows.stop - first]

    return [view.compute(read, rows) for view, rows in wanted]


def period_name(index: pd.Index) -> str:
    """What one of these periods is called, such as "quarter"."""
    return PERIOD_NAMES.get(frequency_text(index), "period")


def periods_per_year(index: pd.Index) -> float | None:
    """How many of these periods make a year, such as 4 or 52.18; None without dates."""
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) or len(index) < 2:
        return None
    if isinstance(index.freq, pd.offsets.BusinessDay | pd.offsets.CustomBusinessDay):
        return 252 / index.freq.n  # the convention for trading days
    first, last = index[[0, -1]].to_timestamp() if isinstance(index, pd.PeriodIndex) else index[[0, -1]]
    days = (last.toordinal() - first.toordinal() + _day_part(last) - _day_part(first)) / (len(index) - 1)
    months = 12 * days / 365.25
    whole_months = (12 * (last.year - first.year) + last.month - first.month) / (len(index) - 1)
    if whole_months >= 1 and whole_months.is_integer() and abs(months - whole_months) < 0.1:
        return 12 / whole_months
    return 24.0 if frequency_text(index) == "twice a month" else 365.25 / days


def _day_part(time: pd.Timestamp) -> float:
    return (time - time.normalize()) / pd.Timedelta(days=1)


def _frequency(view: View) -> str:
    slower = any(each.span > 1 for each in view.series) and not isinstance(view.index, pd.PeriodIndex)
    return "slower than the rows" if slower else frequency_text(view.index).replace("no frequency", "undated")


def _bracketed(view: View) -> str:
    return f"({view})" if isinstance(view, Operation) else str(view)


def _longer_periods(index: pd.Index, frequency: str) -> pd.PeriodIndex:
    """The longer period that holds each label, with one more label at each end to tell which are whole."""
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        raise DataError(f"These rows have no dates, so they have no {frequency} figures. Date the data.")
    step = index.freq or pd.tseries.frequencies.to_offset(index.inferred_freq)
    if step is None:
        raise DataError(f"These dates are not evenly spaced, so they have no {frequency} figures.")
    if isinstance(index, pd.PeriodIndex):
        wider = index.insert(0, index[0] - 1).append(future_index(index, 1))
        unit, _, year_end = index.freqstr.partition("-")
        fiscal = f"-{year_end}" if unit in ("Q", "Y") and frequency == "annual" else ""
        groups = wider.asfreq(FREQUENCIES[frequency] + fiscal, how="end")
    else:
        wider = index.insert(0, index[0] - step).insert(len(index) + 1, index[-1] + step)
        groups = wider.tz_localize(None).to_period(FREQUENCIES[frequency])
    if (np.diff(groups.asi8) > 1).any() and groups.is_unique:
        raise DataError(f"The data are {frequency_text(index)}, so they have no {frequency} figures.")
    return groups
