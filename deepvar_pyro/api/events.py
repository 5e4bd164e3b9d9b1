"""Events over a path, such as "inflation > 3 in 2026Q4" or "gdp:growth < 0 for 2 within 4".

event   = clauses joined by "and" and "or", of which "and" binds first
clause  = view, one of > >= < <=, a number or a view, then any "for N", then any window
window  = "in DATES", "within N" or "throughout", which may have DATES too
"""

import operator
from typing import Any, NamedTuple

import numpy as np

from deepvar_pyro.api.view_text import Scope, ViewReader
from deepvar_pyro.api.views import View, combined, measure, period_name
from deepvar_pyro.data.calendar import future_index, label_text, locate_span
from deepvar_pyro.data.limits import check_count
from deepvar_pyro.errors import DataError

COMPARISONS = {
    ">": (operator.gt, "above"),
    ">=": (operator.ge, "at least"),
    "<": (operator.lt, "below"),
    "<=": (operator.le, "at most"),
}
_DATES = r"[^<>\s]+"
_EXAMPLES = "'rate > 4 in 2027', 'rate > 4 throughout 2027' or 'gdp:growth < 0 for 2 within 4'"


class Clause(NamedTuple):
    """A comparison that holds in `run` consecutive periods, somewhere among some rows."""

    left: View
    margin: View  # the left side less the right
    symbol: str  # one of COMPARISONS
    rows: slice
    run: int
    comparison: str  # in words

    def holds(self, simulated: Any) -> np.ndarray:
        """Whether it holds on each path."""
        (margin,) = measure([(self.margin, self.rows)], simulated)
        return has_run(COMPARISONS[self.symbol][0](margin[..., 0], 0), self.run)

    @property
    def words(self) -> str:
        """The clause with its dates spelled out."""
        times = self.margin.index[self.rows]
        if len(times) == 1:
            return f"{self.comparison} in {label_text(times[0])}"
        period = period_name(self.margin.index)
        how_often = f"in at least one {period}" if self.run == 1 else f"for {self.run} {period}s in a row"
        if self.run == len(times):
            how_often = f"in every {period}"
        return f"{self.comparison} {how_often} from {label_text(times[0])} to {label_text(times[-1])}"


class Event(NamedTuple):
    """It happens when all the clauses of any one alternative hold."""

    alternatives: list[list[Clause]]

    @property
    def subjects(self) -> list[View]:
        """The left side of each comparison."""
        return [each.left for clauses in self.alternatives for each in clauses]

    def probability(self, simulated: Any) -> float:
        """The share of paths on which it happens."""
        met = [np.all([each.holds(simulated) for each in clauses], axis=0) for clauses in self.alternatives]
        return float(np.any(met, axis=0).mean())

    @property
    def words(self) -> str:
        """The event with its dates spelled out."""
        return "; or ".join(", and ".join(each.words for each in clauses) for clauses in self.alternatives)


def parse_event(text: str, scope: Scope) -> Event:
    """The event that `text` spells, or a DataError that points at the mistake."""
    reader = ViewReader(text, scope, "event")
    alternatives = [[_clause(reader)]]
    while link := reader.take(r"(and|or)\b"):
        if link[0] == "or":
            alternatives.append([])
        alternatives[-1].append(_clause(reader))
    reader.finish(f"Expected 'for', 'in', 'within', 'throughout', 'and' or 'or', as in {_EXAMPLES}.")
    return Event(alternatives)


def has_run(met: np.ndarray, run: int) -> np.ndarray:
    """Whether each column of `met` (periods, paths) is true in `run` consecutive periods."""
    windows = np.lib.stride_tricks.sliding_window_view(met, run, axis=0)
    return np.any(windows.all(axis=-1), axis=0)


def window_rows(view: View, dates: object) -> slice:
    """The view's rows at these dates. They may start in the history, but must end within the forecast."""
    span = f"the forecast, {label_text(view.times[0])} to {label_text(view.times[-1])}"
    try:
        rows = locate_span(view.index.append(future_index(view.index, 1)), dates)
    except DataError as error:
        if "not in the data" not in str(error):
            raise
        raise DataError(f"{label_text(dates)!r} is not a date within {span}.") from None
    if rows.stop > len(view.index):
        raise DataError(f"{label_text(dates)} runs past {span}. Lengthen the horizon.")
    if rows.stop <= view.known:
        raise DataError(f"{label_text(dates)} is over before {span}.")
    return rows


def _clause(reader: ViewReader) -> Clause:
    start = reader.skip_spaces()
    left = reader.view()
    dates = reader.take(rf"@\s*({_DATES})")  # as a condition is dated
    symbol = reader.take("[<>]=?")
    if not symbol:
        raise reader.mistake(f"Expected > or < and a number, as in {_EXAMPLES}.")
    right = reader.sum()
    with reader.pointing_at(symbol.start()):
        margin = combined("-", left, right)
        assert isinstance(margin, View)
        margin.require_future()
    run = reader.take(r"for\s+(\d{1,9})\b(\s+in a row\b)?")
    throughout = None if run else reader.take(r"throughout\b")
    dates = dates or reader.take(rf"(?!and\b|or\b)({_DATES})" if throughout else rf"(?:in\b|@)\s*({_DATES})")
    within = None if dates else reader.take(r"within\s+(\d{1,9})\b")
    rows = margin.future
    if window := dates or within:
        with reader.pointing_at(window.start(1)):
            rows = window_rows(margin, window[1]) if dates else _first_rows(margin, int(window[1]))
    count = rows.stop - rows.start
    with reader.pointing_at(run.start(1) if run else start):
        periods = check_count("The periods in a row", int(run[1]), maximum=count) if run else 1
    bound = right.phrase if isinstance(right, View) else f"{right:g}"
    comparison = f"{left.phrase} is {COMPARISONS[symbol[0]][1]} {bound}"
    return Clause(left, margin, symbol[0], rows, count if throughout else periods, comparison)


def _first_rows(view: View, count: int) -> slice:
    if not 1 <= count <= len(view.times):
        raise DataError(
            f"The forecast has {len(view.times)} period(s). Lengthen the horizon, or ask for fewer."
        )
    return slice(view.known, view.known + count)
