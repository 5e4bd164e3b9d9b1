"""Identification by the signs of responses, with optional zeros."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from deepvar_pyro.analysis.impact import Identification, Impact, ReducedForm
from deepvar_pyro.analysis.paths import responses
from deepvar_pyro.analysis.rotations import Constraints, search
from deepvar_pyro.data.limits import MAX_HORIZON, check_cells, check_count
from deepvar_pyro.data.names import find_name
from deepvar_pyro.errors import DataError

SIGNS = {"+": 1, "-": -1, "0": 0, 1: 1, -1: -1, 0: 0}
ROTATIONS = 1000  # at a point estimate, to trace out the identified set
MAX_TRIES = 100_000
MOST_DROPPED = 0.1  # a larger share of the draws is worth a warning

Cells = dict[tuple[int, int], int]
"""One shock's signs, by (horizon, position of the series)."""


class Restriction(NamedTuple):
    series: str
    horizon: int
    sign: int


@dataclass(frozen=True)
class SignRestrictions(Identification):
    """signs: for each named shock, "+", "-" or 0 by series, as in {"demand": {"gdp": "+", "rate": 0}}.

    A sign holds from impact to `horizon`, and a zero on impact. A key (series, h) applies at h alone.
    tries: the rotations to try for each draw before dropping it.
    """

    signs: Mapping[str, Mapping[Any, Any]]
    _: KW_ONLY
    horizon: int = 0
    tries: int = 2000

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

    def _cells(self, shock: str, names: list[str]) -> Cells:
        cells: Cells = {}
        for series, step, sign in self._restrictions(shock):
            if cells.setdefault((step, find_name(series, names)), sign) != sign:
                raise ValueError(f"The shock {shock!r} has two signs for {series!r} at horizon {step}.")
        return cells

    def _identify(self, form: ReducedForm, rng: np.random.Generator) -> Impact:
        cells = {shock: self._cells(shock, form.names) for shock in self.signs}
        order = _most_zeros_first(cells, len(form.names))
        steps = 1 + max(step for own in cells.values() for step, _ in own)
        pick = np.arange(len(form.A)) if len(form.A) > 1 or form.resampled else np.zeros(ROTATIONS, dtype=int)
        check_cells("These restrictions", len(pick) * steps * form.L[0].size, "restrict fewer horizons")
        theta = responses(form.A, form.L, steps)[pick]
        result = search([_constraints(theta, cells[shock]) for shock in order], self.tries, rng)
        if not result.found.any():
            raise DataError(
                f"None of {result.pilot_size:,} rotations met the sign restrictions: they contradict each "
                "other or the data. Drop some, shorten their horizon, or raise tries."
            )
        kept, dropped = pick[result.found], 1 - result.found.mean()
        B = form.L[kept] @ result.Q[result.found][..., [order.index(shock) for shock in cells]]
        for column, own in enumerate(cells.values()):  # zeros, rather than rounding error
            B[:, [row for (step, row), sign in own.items() if step == 0 and not sign], column] = 0.0
        note = f"Sign restrictions, met by {100 * result.acceptance_rate:.3g}% of rotations."
        lost = f"{len(pick) - len(kept):,} of {len(pick):,} draws met them in none of {self.tries:,} tries"
        doubt = f"The sign restrictions are hard to meet: {lost}. Drop some, or raise tries."
        return Impact(
            B,
            kept,
            list(cells),
            [
                next((row for (step, row), sign in own.items() if sign and not step), None)
                for own in cells.values()
            ],
            f"{note} Left out: {lost}." if dropped else note,
            acceptance_rate=result.acceptance_rate,
            doubt=doubt if dropped > MOST_DROPPED else "",
        )


def _most_zeros_first(cells: Mapping[str, Cells], m: int) -> list[str]:
    """The order in which to draw the shocks, so that each has a direction left."""
    if len(cells) > m:
        raise DataError(f"{m} series have at most {m} shocks, and {len(cells)} are named. Drop some.")
    zeros = {shock: list(own.values()).count(0) for shock, own in cells.items()}
    order = sorted(cells, key=lambda shock: -zeros[shock])
    for earlier, shock in enumerate(order):
        if zeros[shock] + earlier >= m:
            raise DataError(
                f"The shock {shock!r} has too many zeros: with {m} series, one shock may have {m - 1}, "
                "and each further shock one fewer. Drop some."
            )
    return order


def _constraints(theta: np.ndarray, cells: Cells) -> Constraints:
    """The response to L q is theta @ q, so each restriction is a row of theta (n, steps, m, m)."""
    (steps, rows), signs = np.array(list(cells)).T, np.array(list(cells.values()))
    chosen = theta[:, steps, rows]
    return Constraints((chosen * signs[:, None])[:, signs != 0], chosen[:, signs == 0])
