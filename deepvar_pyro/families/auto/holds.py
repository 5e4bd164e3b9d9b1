"""Series that hold still: policy rates, pegs, administered prices and rare events.

Each period such a series rests with some chance, at its last value or at zero, and otherwise moves. Its
filter sees only the moves. The chance depends on the period's *situation*: how long the series has rested, or
the place in a season. Each situation's chance has a Beta prior, so its posterior is exact.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc, betaln

# Where a series rests. A total rests at the sum of its parts, and never moves off it.
NOWHERE, AT_LAST_VALUE, AT_ZERO, AT_SUM = range(4)

SEASON_HANDICAP = 3.0  # in log evidence: few series rest by the calendar
SPELLS = (1, 3, 6, 12)  # the periods at rest with which each later situation starts
PRIOR_WEIGHTS = (0.5, 6.0, 20.0, 60.0)  # in periods; the evidence picks one
# Of the values within one tick of rest, the most that rounding a smooth series puts exactly at rest.
ROUNDING_SHARE = 0.6
SIGNIFICANCE = 0.05
_TOLERANCE = 1e-4  # of a tick: closer values are equal


class Holds(NamedTuple):
    """How each series holds still, with an entry for each series."""

    rests: np.ndarray  # one of NOWHERE, AT_LAST_VALUE, AT_ZERO and AT_SUM
    tick: np.ndarray  # its smallest move
    season: np.ndarray  # the period whose places are its situations; 0 if the spells at rest are
    prior: np.ndarray  # (2, m): the Beta prior's counts of rests and of moves

    @classmethod
    def none(cls, m: int) -> "Holds":
        """For m series that always move."""
        return cls(np.zeros(m, dtype=int), np.ones(m), np.zeros(m, dtype=int), np.ones((2, m)))

    @property
    def by_chance(self) -> np.ndarray:
        """Flag the series that sometimes rest and sometimes move."""
        return (self.rests == AT_LAST_VALUE) | (self.rests == AT_ZERO)

    @property
    def situation_count(self) -> int:
        """The most situations that any series has."""
        return max(len(SPELLS) + 1, int(self.season.max())) if self.by_chance.any() else 0

    def moved(self, values: Any, previous: Any, xp: Any = np) -> Any:
        """Flag the values (..., m) that are not at rest."""
        at_rest = xp.where(xp.asarray(self.rests == AT_ZERO), 0 * previous, previous)
        away = abs(values - at_rest) > xp.asarray(_TOLERANCE * self.tick)
        return xp.asarray(self.rests == NOWHERE) | (xp.asarray(self.by_chance) & away)

    def situations(self, spell: Any, places: np.ndarray, xp: Any = np) -> Any:
        """Number each series' situation, from its periods at rest so far and its place in its season."""
        by_spell = sum((spell >= start) * 1 for start in SPELLS)
        return xp.where(xp.asarray(self.season > 0), xp.asarray(places), by_spell)


def find_holds(values: np.ndarray, phases: dict[int, np.ndarray]) -> Holds:
    """Find the series of `values` (T, m) that rest more often than rounding explains.

    `phases` gives each row's place in the seasons that the calendar has, by their period.
    """
    holds = Holds.none(values.shape[1])
    for series, each in enumerate(values.T):
        steps = {AT_LAST_VALUE: np.diff(each, prepend=np.nan), AT_ZERO: each}
        tick, resting = _ticks_and_rests(each, list(steps.values()))
        if not resting.any():
            continue
        kind = list(steps)[int(resting.argmax())]
        moved = np.abs(steps[kind]) > _TOLERANCE * tick
        counted = ~np.isnan(steps[AT_LAST_VALUE])
        share = ((~moved & counted).sum() + 1) / (counted.sum() + 2)
        situations = {0: np.searchsorted(SPELLS, spells(moved[:, None])[:-1, 0], "right"), **phases}
        options = [
            (season, weight * np.array([share, 1 - share]))
            for season, weight in product(situations, PRIOR_WEIGHTS)
        ]
        evidence = [
            (betaln(*(prior[:, None] + tally(situations[season], moved, counted))) - betaln(*prior)).sum()
            - SEASON_HANDICAP * bool(season)
            for season, prior in options
        ]
        holds.rests[series], holds.tick[series] = kind, tick
        holds.season[series], holds.prior[:, series] = options[int(np.argmax(evidence))]
    return holds


def _ticks_and_rests(values: np.ndarray, ways: Sequence[np.ndarray]) -> tuple[float, np.ndarray]:
    """The smallest move, and for each way of measuring moves the rests, or 0 if rounding explains them."""
    changes = np.abs(np.diff(values[~np.isnan(values)]))
    tick = changes[changes > 1e-9 * changes.max()].min()
    rests = np.array([(np.abs(each) <= _TOLERANCE * tick).sum() for each in ways])
    near = np.array([(np.abs(each) < 1.5 * tick).sum() for each in ways])
    return tick, rests * (bdtrc(rests - 1, near, ROUNDING_SHARE) < SIGNIFICANCE)


def spells(moved: np.ndarray) -> np.ndarray:
    """(T + 1, m): the periods that each series has rested before each row, and after the last."""
    rows = np.arange(len(moved))[:, None]
    since = rows - np.maximum.accumulate(np.where(moved, rows, 0), axis=0)
    return np.vstack([np.zeros_like(since[:1]), since])


def tally(situations: np.ndarray, moved: np.ndarray, counted: np.ndarray, size: int = 0) -> np.ndarray:
    """(2, situations): one series' rests and moves in each situation, over the counted rows."""
    size = max(size, situations.max() + 1)
    return np.array([np.bincount(situations[counted & each], minlength=size) for each in (~moved, moved)])
