"""Links: the order in which the series are modelled, and which earlier series each one follows.

A linked series is a distributed lag of its *leaders*, in levels or in logs, plus a remainder that has a
filter of its own. The choice rests on the data alone, so the order of the columns does not matter.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from deepvar_pyro.families.auto.regression import Regression, left_over, regress, robust_weights

TRAIL_MEMORIES = (0.0, 0.6, 0.9)  # of the moving averages through which an effect builds up and fades
TERMS = 1 + len(TRAIL_MEMORIES)  # for each leader: its value, and each average's distance from that

FEWEST_ROWS = 24
MOST_LEADERS = 2  # but for the parts of a sum
CANDIDATES = 2
MANY_SERIES = 7
# A link must leave less than these shares of a series' spread about its line, and of its changes over a few
# years. A looser relation is only a correlation, which the spillovers carry.
LARGEST_REMAINDER = np.array([0.65, 0.75])
LOGS_ADVANTAGE = 10.0  # in log evidence, for series that grow
SUM_REMAINDER = 0.02  # of a series' changes: less than this is rounding
EXACT_REMAINDER = 1e-6
_SPARE_ROWS = 8


class Links(NamedTuple):
    """The links of m series, each with room for S leaders. An empty place has no slope and no prior sd."""

    order: np.ndarray  # (m): each series is modelled given those before it
    leaders: np.ndarray  # (S, m): -1 for none
    centres: np.ndarray  # (S, m): of each leader's values, on the link's scale
    slopes: np.ndarray  # (S, m): by least squares, on that scale
    in_logs: np.ndarray  # (m): 1 or 0
    least: np.ndarray  # (S, m): the leader's value below which its log stays level

    @classmethod
    def none(cls, m: int) -> "Links":
        """For m series that follow no other."""
        empty = np.zeros((0, m))
        return cls(np.arange(m), empty.astype(int), empty, empty, np.zeros(m), empty)

    @property
    def linked(self) -> np.ndarray:
        """Flag the series that have a leader."""
        return np.count_nonzero(self.leaders >= 0, axis=0) > 0

    @property
    def depth(self) -> int:
        """The length of the longest chain of followers."""
        depths = np.zeros(len(self.order) + 1, dtype=int)  # the last stands for no leader
        for series in self.order[self.linked[self.order]]:
            depths[series] = 1 + depths[self.leaders[:, series]].max()
        return int(depths.max())

    def inputs(self, values: Any, series: slice = slice(None), xp: Any = np) -> Any:
        """(..., S, m): the leaders of these series on each link's scale, from everyone's values (..., m)."""
        leaders = self.leaders[:, series]
        led = values[..., np.maximum(leaders, 0)]
        if self.in_logs[series].any():
            logs = xp.log(xp.clip(led, xp.asarray(self.least[:, series]), None))
            led = xp.where(xp.asarray(self.in_logs[series] > 0), logs, led)
        return (led - xp.asarray(self.centres[:, series])) * xp.asarray(leaders >= 0)

    def input_slopes(self, values: np.ndarray) -> np.ndarray:
        """(S, m): the slope of each of `inputs` in its leader's own units, at these values (m)."""
        return np.where(self.in_logs > 0, 1 / np.maximum(values[self.leaders], self.least), 1.0) * (
            self.leaders >= 0
        )


class Link(NamedTuple):
    """One series' leaders, with the least-squares coefficients (leaders, TERMS) that centre its prior."""

    leaders: list[int]
    in_logs: bool
    coefficients: np.ndarray
    is_sum: bool = False
    is_exact: bool = False


class Table(NamedTuple):
    """What the search for links reads."""

    values: np.ndarray  # (T, m), with gaps interpolated
    seen: np.ndarray  # (T, m)
    columns: np.ndarray  # (T, K): seasons and regressors
    used: np.ndarray  # (K, m): the columns that each series has
    loggable: np.ndarray  # (m): whether it keeps clear of zero
    growing: np.ndarray  # (m)
    holding: np.ndarray  # (m): whether it holds still, and so follows nothing but an exact sum
    anchored: np.ndarray  # (m): whether it follows nothing at all
    span: int  # the rows in a few years

    @property
    def may_follow(self) -> np.ndarray:
        """Flag the series that may have any link."""
        return ~self.holding & ~self.anchored


def trails(x: np.ndarray) -> np.ndarray:
    """(T, ..., memories): each moving average of the earlier rows of x (T, ...), less the present row."""
    start = x - x[0]
    return np.stack(
        [lfilter([0, 1 - each], [1, -each], start, axis=0) - start for each in TRAIL_MEMORIES], -1
    )


def lag_columns(x: np.ndarray) -> np.ndarray:
    """(T, leaders x TERMS): each column of x (T, leaders), followed by its `trails`."""
    return np.concatenate([x[..., None], trails(x)], axis=-1).reshape(len(x), -1)


def find_links(table: Table) -> tuple[np.ndarray, dict[int, Link]]:
    """Return the order of the series, and the link of each series that has one."""
    order, likeness = _leaders_first(table)
    order, links = _sums_last(table, order)
    for place, series in enumerate(order):
        if series in links or not table.may_follow[series] or table.seen[:, series].sum() < FEWEST_ROWS:
            continue
        earlier = [each for each in order[:place] if table.seen[table.seen[:, series], each].all()]
        candidates = sorted(earlier, key=lambda each: -likeness[series, each])[:CANDIDATES]
        # The best of many series comes close by chance.
        largest = LARGEST_REMAINDER * min(1, MANY_SERIES / max(len(earlier), 1)) ** 0.1
        if link := _best_link(table, series, candidates, largest):
            links[series] = link
    return np.array(order), links


def _leaders_first(table: Table) -> tuple[list[int], np.ndarray]:
    """Order the series, and say how alike (m, m) each is to the others' present and past.

    Those that run longest come first, so that a series is never modelled given one that is missing. Among
    equals, those come first whose errors foretell the others' more than the others' foretell theirs.
    """
    scaled = np.where(table.growing, np.log(np.maximum(table.values, 1e-300)), table.values)
    errors = np.column_stack([_own_errors(table, scaled[:, at], at) for at in range(scaled.shape[1])])
    averages = (lfilter([0, 1], [1, -each], errors, axis=0) for each in TRAIL_MEMORIES)
    foretold = np.max([_squared_correlations(errors, each) for each in averages], axis=0)
    lead = foretold.sum(axis=0) - foretold.sum(axis=1)
    last = len(errors) - table.seen[::-1].argmax(axis=0)
    order = np.lexsort([-lead, table.may_follow, -table.seen.sum(axis=0), -last])
    changes = scaled[table.span :] - scaled[: -table.span]
    return order.tolist(), np.maximum(foretold, _squared_correlations(changes, changes))


def _own_errors(table: Table, values: np.ndarray, series: int) -> np.ndarray:
    """A series' errors about two lags and its own columns, with even variance; zero where it has none."""
    rows = _usable_rows(table, series)
    errors = np.zeros(len(values))
    known = np.column_stack([rows**0, rows, values[rows - 1], values[rows - 2]])
    known = np.hstack([known, table.columns[np.ix_(rows, table.used[:, series])]])
    if len(rows) > known.shape[1] + 2:
        left = left_over(known, values[rows])
        errors[rows] = left * robust_weights(left)
    return errors


def _usable_rows(table: Table, series: int) -> np.ndarray:
    seen = table.seen[:, series]
    return np.flatnonzero(seen[2:] & seen[1:-1] & seen[:-2]) + 2


def _squared_correlations(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    one, other = (each - each.mean(axis=0) for each in (one, other))
    return (one.T @ other) ** 2 / (np.outer((one**2).sum(axis=0), (other**2).sum(axis=0)) + 1e-300)


def _sums_last(table: Table, order: list[int]) -> tuple[list[int], dict[int, Link]]:
    """Move to the end each series that is a weighted sum of others, exactly or but for rounding."""
    free: list[int] = []
    sums: dict[int, list[int]] = {}
    for series in order:
        parts = _parts(table, series, free)
        free.append(series)
        if not parts:
            continue
        members = [*parts, series]
        link = _sum_link(table, series, parts)
        sizes = np.abs([*link.coefficients[:, 0], 1] * table.values[:, members])
        may_follow = ~table.anchored if link.is_exact else table.may_follow
        # The total follows its parts, unless a part is missing where the total is known.
        for member in np.array(members)[np.argsort(-sizes.mean(axis=0))].tolist():
            if may_follow[member] and table.seen[table.seen[:, member]][:, members].all():
                free.remove(member)
                sums[member] = [each for each in members if each != member]
                break
    # A later sum may have taken one of an earlier sum's parts as its total.
    return free + list(sums)[::-1], {total: _sum_link(table, total, parts) for total, parts in sums.items()}


def _parts(table: Table, series: int, others: list[int]) -> list[int]:
    """Those of `others` of which the series is a weighted sum, or none."""
    # A short series would hide a sum among the long ones.
    others = [each for each in others if table.seen[table.seen[:, series], each].mean() > 0.5]
    changes = np.diff(table.values[table.seen[:, [*others, series]].all(axis=1)], axis=0)
    spare = len(changes) - len(others)
    if len(others) < 2 or spare < _SPARE_ROWS:
        return []
    changes = changes / (np.linalg.norm(changes, axis=0) + 1e-300)
    weights = np.linalg.lstsq(changes[:, others], changes[:, series], rcond=None)[0]
    left = np.linalg.norm(changes[:, series] - changes[:, others] @ weights) * np.sqrt(len(changes) / spare)
    parts = [each for each, weight in zip(others, weights, strict=True) if abs(weight) > max(left, 1e-8)]
    return parts if left < SUM_REMAINDER and len(parts) > 1 else []


def _sum_link(table: Table, total: int, parts: list[int]) -> Link:
    values = table.values[table.seen[:, [*parts, total]].all(axis=1)]
    values = values - values.mean(axis=0)
    sizes = np.linalg.norm(values[:, parts], axis=0)
    weights = np.linalg.lstsq(values[:, parts] / sizes, values[:, total], rcond=None)[0] / sizes
    left = np.abs(values[:, total] - values[:, parts] @ weights).max()
    is_exact = bool(left < EXACT_REMAINDER * np.abs(np.diff(values[:, total])).mean())
    return Link(parts, False, np.pad(weights[:, None], ((0, 0), (0, TERMS - 1))), True, is_exact)


def _best_link(table: Table, series: int, candidates: list[int], largest: np.ndarray) -> Link | None:
    """Add leaders while one both raises the evidence and takes a good share off the remainder."""
    best = None
    leaders: list[int] = []
    while len(leaders) < MOST_LEADERS:
        options = []
        for candidate in set(candidates) - set(leaders):
            members = [series, *leaders, candidate]
            logs = table.loggable[members].all() and table.growing[members].any()
            for in_logs in (False, True) if logs else (False,):
                before = _fit_link(table, series, leaders, in_logs)
                after = _fit_link(table, series, members[1:], in_logs)
                shrinks = all(_spread(table, series, after) < largest * _spread(table, series, before))
                slopes = after.coefficients[-TERMS * len(members[1:]) :].reshape(-1, TERMS)
                passes = shrinks and after.log_evidence > before.log_evidence
                options.append(
                    (
                        after.log_evidence + LOGS_ADVANTAGE * in_logs,
                        passes,
                        Link(members[1:], in_logs, slopes),
                    )
                )
            # Only a pair's better scale may link it: any two series that grow are alike in levels.
            if logs:
                options.remove(min(options[-2:], key=lambda option: option[0]))
        if not (passing := [option for option in options if option[1]]):
            break
        best = max(passing, key=lambda option: option[0])[2]
        leaders = best.leaders
    return best


def _fit_link(table: Table, series: int, leaders: list[int], in_logs: bool) -> Regression:
    """The series on its own columns and these leaders; with no leader, a line takes their place."""
    values = table.values[:, [series, *leaders]]
    scaled = np.log(values) if in_logs else values
    rows = _usable_rows(table, series)
    own = table.columns[:, table.used[:, [series, *leaders]].any(axis=1)]
    trend = (
        lag_columns(scaled[:, 1:] - scaled[:, 1:].mean(axis=0)) if leaders else np.arange(len(own))[:, None]
    )
    found = regress(scaled[:, 0], np.hstack([own, trend]), rows)
    return found._replace(log_evidence=found.log_evidence - in_logs * scaled[rows, 0].sum())


def _spread(table: Table, series: int, regression: Regression) -> np.ndarray:
    """The sd of the remainder, and that of its changes over a few years."""
    remainder = regression.remainder[table.seen[:, series]]
    span = min(table.span, len(remainder) // 2)
    return np.array([np.std(remainder), np.std(remainder[span:] - remainder[:-span])])
