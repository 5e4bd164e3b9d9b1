"""A scenario from request to paths: what it assumes, the shocks that drive it, and reasons to doubt it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.conditions import Drivers
from deepvar_pyro.analysis.identification import as_identification
from deepvar_pyro.analysis.impact import Identification, Impact, are_orthogonal
from deepvar_pyro.analysis.linear_process import LinearProcess
from deepvar_pyro.analysis.paths import Paths, Simulator
from deepvar_pyro.analysis.process import Process
from deepvar_pyro.analysis.scenarios import Conditioned, condition
from deepvar_pyro.api.assumptions import Assumptions, Condition, Judgement
from deepvar_pyro.api.draws import Names, positions_of
from deepvar_pyro.api.forecast_conditions import (
    AssumedRow,
    Held,
    as_targets,
    describe,
    figures_of,
    own_bounds,
    place,
)
from deepvar_pyro.api.progress import progress_display
from deepvar_pyro.api.timeline import Timeline
from deepvar_pyro.api.views import SeriesView
from deepvar_pyro.data.sums import known_sums
from deepvar_pyro.errors import FitWarning

FEWEST_EFFECTIVE_DRAWS = 100  # behind a scenario, or a tenth of a smaller posterior
LEAST_PLAUSIBILITY = 1e-4
MOST_STRAINED = 0.025  # more would reach the ends of a 95% interval
PATIENCE = 2.0  # seconds before a scenario shows its progress


class Outcome(NamedTuple):
    """A scenario's paths, and what is to be said of them."""

    paths: Paths
    pick: np.ndarray  # the posterior draw behind each path
    plausibility: float | None = None
    note: str = ""


@dataclass(frozen=True, eq=False)
class ScenarioRequest:
    """The arguments of `Fit.forecast` that state assumptions, checked. Make one with `read_request`."""

    timeline: Timeline
    held: list[Held]
    shocks: Names
    identification: Identification | None
    exog: object

    def assumptions(self, regressors: pd.DataFrame) -> Assumptions | None:
        """The record of what was assumed, if anything was."""
        if not self.held and not regressors.shape[1]:
            return None
        shocks = (self.shocks,) if isinstance(self.shocks, str) else self.shocks
        return Assumptions(
            tuple(each.dated for each in self.held),
            self.timeline.levels,
            None if shocks is None else tuple(shocks),
            self.identification,
            regressors if regressors.shape[1] else None,
        )

    def run(
        self,
        process: Process,
        impact_of: Callable[[Identification, np.random.Generator], Impact],
        pick: np.ndarray,
        rng: np.random.Generator,
        progress: bool | None,
    ) -> Outcome:
        """A path for each draw numbered in `pick`, given what is assumed."""
        if not self.held:
            return Outcome(process.paths(pick, rng), pick)
        process = self._with_unpublished_rows(process)
        simulator = process.simulator()
        drivers = self._drivers(impact_of, simulator, rng)
        figures = figures_of(self.held)
        targets, judgements = as_targets(figures, self.timeline, simulator)
        if not targets.numbers.size:
            return Outcome(process.paths(pick, rng), pick, 1.0, self._summary(drivers, 1.0))
        with progress_display(progress, after=PATIENCE) as report:
            result = condition(simulator, targets, judgements, drivers, pick, process.horizon, rng, report)
        doubt = _doubt(result, process.count, self._units_hint(figures))
        if doubt:
            warnings.warn(doubt, FitWarning, stacklevel=4)
        notes = [self._summary(drivers, result.plausibility), self._at_bounds(figures, simulator), doubt]
        paths = self._with_fixed_cells(result.paths, figures, process.horizon)
        return Outcome(paths, result.pick, result.plausibility, " ".join(filter(None, notes)))

    def _with_unpublished_rows(self, process: Process) -> Process:
        """Draw again the rows since the last known sum, so that shocks can move a slower series' nowcast."""
        slower = any(series.span > 1 for each in self.held for series in each.view.series)
        if not (slower and isinstance(process, LinearProcess)) or process.edge:
            return process
        rows = len(process.values)
        sums = known_sums(self.timeline.fitted, self.timeline.slow, np.zeros(rows, dtype=bool))
        return replace(process, edge=rows - max(process.lags, *(each.rows.stop for each in sums)))

    def _drivers(
        self,
        impact_of: Callable[[Identification, np.random.Generator], Impact],
        simulator: Simulator,
        rng: np.random.Generator,
    ) -> Drivers | None:
        if self.identification is None:
            return None
        if not are_orthogonal(self.identification):
            raise ValueError(
                'Correlated shocks cannot move alone. Use "cholesky", or another that separates them.'
            )
        impact = impact_of(self.identification, rng)
        if simulator.factors is None:
            raise ValueError("This model has no structural scenarios. Leave shocks= out, or fit a VAR.")
        for doubt in impact.doubts:
            warnings.warn(doubt, FitWarning, stacklevel=5)
        named = positions_of(self.shocks, impact.shocks, "shock")
        return Drivers(impact.pick, impact.B[..., list(named.values())], list(named))

    def _with_fixed_cells(self, paths: Paths, figures: list[AssumedRow], horizon: int) -> Paths:
        """With the very numbers that were given in place of those solved for, which differ by rounding."""
        for each in filter(_is_exact, figures):
            view = each.view
            if isinstance(view, SeriesView) and view.span == 1 and self._is_as_modelled(view):
                cell = each.row - view.known - horizon, self.timeline.sample.names.index(view.name)
                for part, value in zip(paths, (each.lower, each.lower, 0.0), strict=True):
                    if part is not None:
                        part[:, *cell] = value
        return paths

    def _is_as_modelled(self, series: SeriesView) -> bool:
        return bool(series.modelled) or self.timeline.sample.transforms[series.name] == "level"

    def _summary(self, drivers: Drivers | None, plausibility: float) -> str:
        means = "" if drivers is None else f", by shocks to {', '.join(drivers.names)} alone"
        chance = f"{plausibility:.1%}" if plausibility < 0.1 else f"{plausibility:.0%}"
        if not 0.001 <= plausibility <= 0.99:
            chance = "under 0.1%" if plausibility < 0.001 else "over 99%"
        return f"Scenario: {describe(self.held)}{means}. Plausibility: {chance}."

    def _at_bounds(self, figures: list[AssumedRow], simulator: Simulator) -> str:
        """A value at a bound means more than one just inside it, so the note says how it was read."""
        for each in filter(_is_exact, figures):
            if np.isclose(each.lower, own_bounds(each, self.timeline, simulator) or (), atol=0).any():
                return (
                    f"{each.lower:g} is the bound of {each.view.subject}, so the paths are all those that "
                    "the bound holds there, however far past it they would go. For those that only touch "
                    "it, give a value just inside."
                )
        return ""

    def _units_hint(self, figures: list[AssumedRow]) -> str:
        """For a scenario that may look unlikely only because it was given in the wrong units."""
        modelled = [series for each in figures for series in each.view.series if series.modelled]
        if self.timeline.levels or not modelled:
            return ""
        return (
            f" The condition on {modelled[0].name!r} was read as modelled ({modelled[0].modelled}): "
            "for the data's own units, use levels=True (--levels)."
        )


def read_request(
    timeline: Timeline,
    given: object,
    shocks: Names,
    identification: Identification | str | None,
    exog: object,
) -> ScenarioRequest:
    """Earlier assumptions in `given` bring their shocks and regressors, unless others are named."""
    items = [] if given is None else [given]
    kinds = Condition | Judgement | Assumptions | pd.DataFrame
    if isinstance(given, list | tuple) and (not given or any(isinstance(each, kinds) for each in given)):
        items = list(given)
    held = place(items, timeline)
    for earlier in (each for each in items if isinstance(each, Assumptions)):
        if shocks is None and held and earlier.shocks is not None:
            shocks, identification = earlier.shocks, identification or earlier.identification
        if exog is None and timeline.sample.exog.shape[1]:
            exog = earlier.exog
    if shocks is not None and not held:
        raise ValueError("shocks= names the shocks that deliver a scenario. Give its conditions with given=.")
    if identification is not None and shocks is None:
        raise ValueError("identification= applies to a structural scenario. Name its shocks with shocks=.")
    chosen = None if shocks is None else as_identification(identification or "cholesky")
    return ScenarioRequest(timeline, held, shocks, chosen, exog)


def _is_exact(figure: AssumedRow) -> bool:
    return figure.lower == figure.upper and not figure.sd and not figure.judged


def _doubt(result: Conditioned, count: int, hint: str) -> str:
    if result.effective_draws < min(FEWEST_EFFECTIVE_DRAWS, count / 10):
        few = (
            f"the paths rest on about {result.effective_draws:.0f} of {count:,} draws, "
            "so the intervals may be too narrow."
        )
        if result.plausibility > 0.5:
            return (
                f"A path this smooth is strong evidence that volatility will be low: {few} "
                "Give the conditions an sd or a range, or name the shocks that deliver them."
            )
        return (
            f"The conditions are too unlikely for the draws at hand: {few} "
            f"Fit with more draws, or ease the conditions.{hint}"
        )
    if result.plausibility >= LEAST_PLAUSIBILITY and result.strained > MOST_STRAINED:
        return (
            f"On {result.strained:.0%} of the paths the named shocks must be enormous, as they barely move "
            "what is held. The intervals mean little: identify the shocks more tightly, or name more."
        )
    if not result.settled or result.plausibility < LEAST_PLAUSIBILITY:
        return (
            "The conditions are too unlikely under this model for it to say much about what goes with them. "
            f"Check their values, or ease them.{hint}"
        )
    if result.stuck > MOST_STRAINED:
        return (
            f"The judgement could not move {result.stuck:.0%} of the paths, so the fan's shape has changed. "
            "Judge fewer figures, or by less."
        )
    return ""
