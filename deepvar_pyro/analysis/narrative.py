"""Narrative restrictions: what history says of a shock at a date (Antolín-Díaz and Rubio-Ramírez 2018).

They truncate the likelihood, not the prior. So a candidate that meets them is weighted by one over the
probability that freshly drawn shocks would meet them too; otherwise they would favour the parameters under
which the story is likely anyway.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.impact import ReducedForm
from deepvar_pyro.analysis.paths import CHUNK_CELLS, responses
from deepvar_pyro.data.calendar import label_text, locate_span
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.data.names import find_name
from deepvar_pyro.errors import DataError
from deepvar_pyro.options import check_choice

CONTRIBUTIONS = ("most", "overwhelming", "least", "negligible")
SIMULATIONS = 1000  # of the shocks, for each candidate's weight


@dataclass(frozen=True)
class Narrative:
    """What is known of one shock at one date, for `SignRestrictions(narrative=...)`.

    Parameters
    ----------
    shock : str
        One of the shocks that the signs name.
    date : str or label
        A period of the data, or a span: "1979-10..1979-12", or a longer period such as "1979Q4".
    sign : {"+", "-"}, optional
        The shock's sign, in every period of the span.
    series : str, optional
        The series whose unexpected change, from before the span to its end, `contribution` speaks of.
    contribution : {"most", "overwhelming", "least", "negligible"}, optional
        The size of the shock's part in that change: larger than any other shock's ("most", the default once
        `series` is given), larger than all the others' sizes together, smaller than any other's, or smaller
        than the others' together.

    Examples
    --------
    >>> volcker = Narrative("policy", "1979-10", sign="+", series="rate", contribution="overwhelming")
    """

    shock: str
    date: Any
    _: KW_ONLY
    sign: str | None = None
    series: str | None = None
    contribution: str | None = None

    def __post_init__(self) -> None:
        if self.sign is not None:
            check_choice("A narrative's sign", self.sign, ("+", "-"))
        if self.series is not None:
            object.__setattr__(self, "contribution", self.contribution or "most")
            check_choice("contribution", self.contribution, CONTRIBUTIONS)
        elif self.contribution is not None:
            raise ValueError(f"The contribution of {self.shock!r} at {self.date} is to a series: name it.")
        elif self.sign is None:
            raise ValueError(
                f'Say something of {self.shock!r} at {self.date}: its sign="+" or "-", or the series= that '
                "it moved most."
            )


class Event(NamedTuple):
    """A narrative in positions."""

    shock: int
    rows: range
    sign: int  # 0 if it is free
    series: int | None
    contribution: str | None


def _as_event(narrative: Narrative, shocks: Sequence[str], data: pd.DataFrame, first: int) -> Event:
    """Find a narrative's shock, periods and series, or say which is lacking. Shocks start in row `first`."""
    rows = range(len(data))[locate_span(data.index, narrative.date)]
    if rows.start < first:
        raise DataError(
            f"The narrative at {narrative.date} is too early: the first shock is that of "
            f"{label_text(data.index[first])}. Drop it, or fit earlier data."
        )
    if narrative.series is not None and data.shape[1] == 1:
        raise DataError("One series has one shock, so there are no contributions to compare. Give a sign.")
    return Event(
        find_name(narrative.shock, shocks, "shock"),
        rows,
        {"+": 1, "-": -1, None: 0}[narrative.sign],
        None if narrative.series is None else find_name(narrative.series, list(data.columns)),
        narrative.contribution,
    )


class History:
    """Judges candidate rotations by the events. Its `log_weight` is their part of an importance weight."""

    def __init__(
        self,
        narratives: Sequence[Narrative],
        shocks: Sequence[str],
        form: ReducedForm,
        rng: np.random.Generator,
    ) -> None:
        errors, rows, observed = form.errors()
        self.events = events = [_as_event(each, shocks, form.data, int(rows[0][0])) for each in narratives]
        self._rng = rng
        self._episodes = _overlapping(events)
        periods = sorted({row for event in events for row in event.rows})
        self.filled_in = [label_text(form.data.index[row]) for row in periods if not observed[row]]
        whitened = errors[:, np.searchsorted(rows[0], periods)] @ np.linalg.inv(form.L).mT
        self._whitened = {row: whitened[:, at] for at, row in enumerate(periods)}
        steps = max(len(event.rows) for event in events)
        check_cells("These narratives", form.L.size * steps, "shorten their spans")
        self._theta = responses(form.A, form.L, steps)
        self._simulated = rng.standard_normal((len(periods), len(form.names), SIMULATIONS))
        self._place = {row: at for at, row in enumerate(periods)}

    def log_weight(self, draws: np.ndarray, Q: np.ndarray) -> np.ndarray:
        """For candidates' draws (c,) and named columns (c, m, k); -inf where an event fails."""
        size = max(1, CHUNK_CELLS // (Q.shape[1] * SIMULATIONS))
        Q = _completed(Q, self._rng)
        passed = np.arange(len(Q))
        for episode in self._episodes:
            for event in episode:
                whitened = np.stack([self._whitened[row][draws[passed]] for row in event.rows], axis=1)
                actual = (whitened @ Q[passed])[..., None]
                passed = passed[self._holds(event, draws[passed], Q[passed], actual)[:, 0]]
        log_weights = np.full(len(Q), -np.inf)
        for start in range(0, len(passed), size):
            chunk = passed[start : start + size]
            log_weights[chunk] = -self._log_probability(draws[chunk], Q[chunk])
        return log_weights

    def _log_probability(self, draws: np.ndarray, Q: np.ndarray) -> np.ndarray:
        """That new shocks meet the events, up to a constant. Episodes are independent, so it is a product."""
        total = np.zeros(len(Q))
        for episode in self._episodes:
            if all(event.series is None for event in episode):  # signs alone are as likely under any Q
                continue
            shocks = self._with_signs(episode)
            met = np.ones((len(Q), SIMULATIONS), dtype=bool)
            for event in episode:
                met &= self._holds(event, draws, Q, shocks[None, [self._place[row] for row in event.rows]])
            total += np.log((met.sum(axis=1) + 1) / (SIMULATIONS + 1))  # whose reciprocal is all but unbiased
        return total

    def _with_signs(self, episode: list[Event]) -> np.ndarray:
        """The simulated shocks with the episode's signs imposed, so that none is wasted on them."""
        shocks = self._simulated.copy()
        for event in episode:
            if event.sign:
                cells = [self._place[row] for row in event.rows], event.shock
                shocks[cells] = event.sign * np.abs(shocks[cells])
        return shocks

    def _holds(self, event: Event, draws: np.ndarray, Q: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """Whether the event holds for shocks (c or 1, span, m, versions): (c, versions)."""
        met = (event.sign * shocks[:, :, event.shock] >= 0).all(axis=1)
        if event.series is None:
            return met
        effects = self._theta[draws, : len(event.rows), event.series][:, ::-1] @ Q
        sizes = np.abs(sum(effects[:, at, :, None] * shocks[:, at] for at in range(len(event.rows))))
        own, others = sizes[:, event.shock], np.delete(sizes, event.shock, axis=1)
        match event.contribution:
            case "most":
                return met & (own > others.max(axis=1))
            case "overwhelming":
                return met & (own > others.sum(axis=1))
            case "least":
                return met & (own < others.min(axis=1))
        return met & (own < others.sum(axis=1))


def _overlapping(events: Sequence[Event]) -> list[list[Event]]:
    """The events in groups that share no period."""
    episodes: list[list[Event]] = []
    reached = -1
    for event in sorted(events, key=lambda event: event.rows.start):
        if event.rows.start > reached:
            episodes.append([])
        episodes[-1].append(event)
        reached = max(reached, event.rows[-1])
    return episodes


def _completed(Q: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Q (c, m, k) with uniformly drawn columns for the shocks that have no name, up to their signs."""
    count, m, named = Q.shape
    whole = np.linalg.qr(np.concatenate([Q, rng.standard_normal((count, m, m - named))], axis=2))[0]
    whole[..., :named] = Q
    return whole
