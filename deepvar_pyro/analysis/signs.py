"""Identification by the signs of responses, with optional zeros and narrative restrictions."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from deepvar_pyro.analysis.impact import Identification, Impact, ReducedForm
from deepvar_pyro.analysis.narrative import Event, History, Narrative
from deepvar_pyro.analysis.paths import CHUNK_CELLS, responses
from deepvar_pyro.analysis.rotations import (
    Constraints,
    LogWeight,
    Rotations,
    independent_rows,
    log_zero_volume,
    search,
    weighted_search,
)
from deepvar_pyro.data.limits import MAX_HORIZON, check_cells, check_count
from deepvar_pyro.data.names import find_name, listing
from deepvar_pyro.errors import DataError

SIGNS = {"+": 1, "-": -1, "0": 0, 1: 1, -1: -1, 0: 0}
ROTATIONS = 1000  # at a point estimate, to trace out the identified set
MAX_TRIES = 100_000
MOST_DROPPED = 0.1  # a larger share of the draws is worth a warning
LEAST_EFFECTIVE = 100  # a smaller effective size is worth a warning, if it is also under a third of the draws

Cells = dict[tuple[int, int], int]
"""One shock's signs, by (horizon, position of the series)."""


class Restriction(NamedTuple):
    """The sign of one response: 1, -1 or 0."""

    series: str
    horizon: int
    sign: int


@dataclass(frozen=True)
class SignRestrictions(Identification):
    """Shocks known by the signs of their effects, by zeros, and by what they did at certain dates.

    Parameters
    ----------
    signs : mapping
        For each named shock, "+", "-" or 0 by series. A sign holds from impact to `horizon`, and a zero on
        impact. A key (series, h) applies at horizon h alone.
    horizon : int, default 0
        The last period after the shock at which the signs hold.
    tries : int, default 2000
        The most rotations to try for each draw.
    narrative : Narrative or sequence of Narrative, optional
        What is known of these shocks at certain dates.

    Examples
    --------
    >>> policy = SignRestrictions({"policy": {"rate": "+", "inflation": "-", "gdp": 0}}, horizon=1)
    """

    signs: Mapping[str, Mapping[Any, Any]]
    _: KW_ONLY
    horizon: int = 0
    tries: int = 2000
    narrative: Sequence[Narrative] = ()

    def __post_init__(self) -> None:
        check_count("horizon", self.horizon, minimum=0, maximum=MAX_HORIZON)
        check_count("tries", self.tries, maximum=MAX_TRIES)
        nested = isinstance(self.signs, Mapping) and all(isinstance(x, Mapping) for x in self.signs.values())
        if not nested or not self.signs:
            raise ValueError('Give signs by shock and then by series, as in {"demand": {"gdp": "+"}}.')
        object.__setattr__(self, "signs", {str(shock): dict(own) for shock, own in self.signs.items()})
        for shock in self.signs:
            if not any(restriction.sign for restriction in self._restrictions(shock)):
                raise ValueError(f'The shock {shock!r} needs at least one "+" or "-" to fix its direction.')
        told = self.narrative if isinstance(self.narrative, list | tuple) else [self.narrative]
        object.__setattr__(self, "narrative", tuple(told))
        for each in self.narrative:
            if not isinstance(each, Narrative):
                raise ValueError(f'narrative takes dv.Narrative(shock, date, sign="+"), not {each!r:.60}.')
            find_name(each.shock, list(self.signs), "shock")

    def _restrictions(self, shock: str) -> list[Restriction]:
        found = []
        for key, mark in self.signs[shock].items():
            if not isinstance(mark, str | int | float | np.number) or mark not in SIGNS:
                raise ValueError(f'The sign of {key!r} under {shock!r} must be "+", "-" or 0, not {mark!r}.')
            if isinstance(key, tuple) and len(key) == 2:
                step = check_count(f"The horizon of {key[0]!r}", key[1], minimum=0, maximum=MAX_HORIZON)
                found.append(Restriction(key[0], step, SIGNS[mark]))
            else:
                steps = range(self.horizon + 1 if SIGNS[mark] else 1)
                found += [Restriction(key, step, SIGNS[mark]) for step in steps]
        return found

    def _reach(self) -> int:
        return max(each.horizon for shock in self.signs for each in self._restrictions(shock))

    def _cells(self, shock: str, form: ReducedForm) -> Cells:
        cells: Cells = {}
        for series, step, sign in self._restrictions(shock):
            if cells.setdefault((step, find_name(series, form.names)), sign) != sign:
                raise ValueError(f"The shock {shock!r} has two signs for {series!r} at horizon {step}.")
        if not any(sign and series in form.foreign for (_, series), sign in cells.items()):
            cells |= {(0, series): 0 for series in form.foreign}  # a domestic shock
        return cells

    def _identify(self, form: ReducedForm, rng: np.random.Generator) -> Impact:
        m, lags = len(form.names), form.A.shape[1]
        asked = {shock: self._cells(shock, form) for shock in self.signs}
        steps = 1 + self._reach()
        pick = np.arange(len(form.A)) if len(form.A) > 1 or form.resampled else np.zeros(ROTATIONS, dtype=int)
        check_cells("These restrictions", len(pick) * steps * m**2, "restrict fewer horizons")
        # In units of each series' errors, since the zeros' weights would otherwise depend on the data's.
        error_sd = np.linalg.norm(form.L, axis=2).mean(axis=0)
        theta = responses(form.A, form.L, steps)[pick] / error_sd[:, None]
        cells = _in_drawing_order({shock: _without_idle_zeros(own, theta) for shock, own in asked.items()}, m)
        constraints = [_constraints(theta, own) for own in cells.values()]
        history = History(self.narrative, list(cells), form, rng) if self.narrative else None
        events = history.events if history else []
        exact = all(len(_zeros(own)) + place == m - 1 for place, own in enumerate(cells.values()))
        # Zeros that leave no choice of rotation restrict nothing, so they call for no weights.
        zeros = (
            [] if exact else [(*cell, at) for at, own in enumerate(cells.values()) for cell in _zeros(own)]
        )
        if zeros or history:
            result = weighted_search(constraints, _target(theta, zeros, lags, history, pick), self.tries, rng)
        else:
            result = search(constraints, self.tries, rng)
        kind = "sign and narrative" if history else "sign"
        if not len(result.draws):
            raise DataError(
                f"None of {result.tried:,} rotations met the {kind} restrictions: they contradict each "
                "other or the data. Drop some, shorten their horizon, or raise tries."
            )
        kept = pick[result.draws]
        B = form.L[kept] @ result.Q[..., [list(cells).index(shock) for shock in asked]]
        for column, own in enumerate(asked.values()):  # zeros, rather than rounding error
            B[:, [series for step, series in _zeros(own) if step == 0], column] = 0.0
        notes = [
            f"{kind.capitalize()} restrictions, met by {100 * result.acceptance_rate:.3g}% of rotations."
        ]
        notes.append("The zeros identify the shocks exactly." if exact else "They identify a set of answers.")
        doubts = []
        for more_notes, more_doubts in (_sampling(result, len(pick), self.tries), _likeness(cells, events)):
            notes += more_notes
            doubts += more_doubts
        if history and history.filled_in:
            doubts.append(
                f"The data at {listing(history.filled_in)} are missing or named as outliers, so the "
                "narrative there restricts values that the model filled in. Drop it, or keep those data."
            )
        return Impact(
            B,
            form.L[kept],
            kept,
            list(asked),
            [_anchor(own) for own in asked.values()],
            " ".join(notes),
            acceptance_rate=result.acceptance_rate,
            effective_size=result.effective_size,
            doubts=tuple(doubts),
        )


def _zeros(cells: Cells) -> list[tuple[int, int]]:
    return sorted(cell for cell, sign in cells.items() if not sign)


def _anchor(cells: Cells) -> int | None:
    """The first series with a sign on impact."""
    return next((series for (step, series), sign in cells.items() if sign and not step), None)


def _without_idle_zeros(cells: Cells, theta: np.ndarray) -> Cells:
    """Less the zeros that follow from the shock's others, as later ones do in an exogenous block."""
    zeros = _zeros(cells)
    if not zeros:
        return cells
    steps, series = np.array(zeros).T
    needed = dict(zip(zeros, independent_rows(theta[:, steps, series]), strict=True))
    return {cell: sign for cell, sign in cells.items() if sign or needed[cell]}


def _in_drawing_order(cells: Mapping[str, Cells], m: int) -> dict[str, Cells]:
    """The shock with the most zeros first, so that each has a direction left."""
    if len(cells) > m:
        raise DataError(f"{m} series have at most {m} shocks, and {len(cells)} are named. Drop some.")
    order = sorted(cells, key=lambda shock: (-len(_zeros(cells[shock])), _zeros(cells[shock])))
    for earlier, shock in enumerate(order):
        if len(_zeros(cells[shock])) + earlier >= m:
            raise DataError(
                f"The shock {shock!r} has too many zeros: with {m} series, one shock may have {m - 1}, "
                "and each further shock one fewer. Drop some."
            )
    return {shock: cells[shock] for shock in order}


def _constraints(theta: np.ndarray, cells: Cells) -> Constraints:
    """The response to L q is theta @ q, so each restriction is a row of theta (n, steps, m, m)."""
    steps, series = np.array(list(cells)).T
    signs = np.array(list(cells.values()))
    chosen = theta[:, steps, series]
    return Constraints((chosen * signs[:, None])[:, signs != 0], chosen[:, signs == 0])


def _target(
    theta: np.ndarray, zeros: list[tuple[int, int, int]], lags: int, history: History | None, pick: np.ndarray
) -> LogWeight:
    """The weight that the zeros, each a horizon, series and shock, and the narrative give a candidate."""

    def log_weight(draws: np.ndarray, Q: np.ndarray) -> np.ndarray:
        total = history.log_weight(pick[draws], Q) if history else np.zeros(len(Q))
        if zeros:
            passed = np.flatnonzero(np.isfinite(total))
            size = max(1, CHUNK_CELLS // (theta[0].size * len(zeros)))
            for start in range(0, len(passed), size):
                chunk = passed[start : start + size]
                total[chunk] += log_zero_volume(theta[draws[chunk]], Q[chunk], np.array(zeros), lags)
        return total

    return log_weight


def _sampling(result: Rotations, count: int, tries: int) -> tuple[list[str], list[str]]:
    """Notes and doubts on how many of `count` draws the result rests on."""
    if result.effective_size is not None:
        size = f"an effective size of {result.effective_size:,.0f} in {count:,} draws"
        doubt = f"The restrictions are hard to meet: their weights leave {size}. Drop some, or raise tries."
        few = result.effective_size < min(LEAST_EFFECTIVE, count / 3)
        return [f"Resampled by importance weights, with {size}."], [doubt] * few
    dropped = count - len(result.draws)
    lost = f"{dropped:,} of {count:,} draws met them in none of {tries:,} tries"
    doubt = f"The sign restrictions are hard to meet: {lost}. Drop some, or raise tries."
    return [f"Left out: {lost}."] * (dropped > 0), [doubt] * (dropped > MOST_DROPPED * count)


def _likeness(cells: Mapping[str, Cells], events: Sequence[Event]) -> tuple[list[str], list[str]]:
    """Notes and doubts on the pairs of shocks that could swap names, either way up, in some rotation."""
    notes, doubts = [], []
    told = {list(cells)[event.shock] for event in events}
    for (first, one), (second, other) in combinations(cells.items(), 2):
        if _zeros(one) != _zeros(other):
            continue
        shared = [cell for cell in one if one[cell] and cell in other]
        if len({one[cell] * other[cell] for cell in shared}) > 1:  # some signs agree and some differ
            continue
        pair = f"{first!r} and {second!r}"
        if told & {first, second}:
            notes.append(f"Only the narrative tells {pair} apart.")
        elif one.keys() <= other.keys() or other.keys() <= one.keys():
            doubts.append(
                f"The signs do not tell {pair} apart: any shock that fits one pattern fits the other, or "
                "does with its sign turned. Give them one sign that agrees and one that differs, or a zero."
            )
        else:
            notes.append(f"The patterns of {pair} overlap, so one shock may fit both.")
    return notes, doubts
