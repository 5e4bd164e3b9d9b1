"""Point estimates by gradient steps: the plan of steps, its stopping rule, and the driver without Pyro.

autodelta.py takes the same steps with Pyro's SVI.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from deepvar_pyro.inference.frames import Density
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.kernels.descent import descend

CHECKPOINTS = 50

Sites = dict[str, np.ndarray]
"""A value for each latent site of a model, by name."""


class StepPlan(NamedTuple):
    """How to take gradient steps, and when to stop."""

    stage: str  # names the work, for progress bars and errors
    rates: Mapping[str, float]  # the learning rate of each site
    max_steps: int
    tolerance: float = 0.0  # stop once two relative changes of the loss in a row are at most this
    adam: bool = True  # or else AdaGrad


class Optimised(NamedTuple):
    """The course of an optimisation."""

    losses: np.ndarray  # minus the log density: at the start, and after each step
    checkpoints: dict[int, Sites]  # by step, the last among them
    converged: bool

    @property
    def sites(self) -> Sites:
        """The values at the last step."""
        return self.checkpoints[max(self.checkpoints)]


def follow_plan(plan: StepPlan, step: Callable[[], float], sites: Sites, progress: Progress) -> Optimised:
    """Call `step` until the plan ends. It returns the loss at `sites`, and then moves them in place."""
    losses: list[float] = []
    checkpoints = {}
    every = max(1, plan.max_steps // CHECKPOINTS)
    for done in range(plan.max_steps + 1):
        # The rule can end only after a small change, so other steps need no copy of where they began.
        due = done % every == 0 or done == plan.max_steps
        could_settle = len(losses) > 1 and _changed_little(losses[-2:], plan.tolerance)
        before = {site: values.copy() for site, values in sites.items()} if due or could_settle else {}
        losses.append(step())
        if not np.isfinite(losses[-1]):
            raise ValueError(f"MAP broke down at step {done} ({plan.stage}). Lower its learning rates.")
        settled = could_settle and _changed_little(losses[-3:], plan.tolerance)
        if due or settled:
            checkpoints[done] = before
            progress(plan.stage, plan.max_steps if settled else done, plan.max_steps)
        if settled:
            break
    return Optimised(np.array(losses), checkpoints, settled)


def _changed_little(losses: list[float], tolerance: float) -> bool:
    return tolerance > 0 and all(abs(new - old) <= tolerance * abs(old) for old, new in pairwise(losses))


def fit_density(density: Density, start: Sites, plan: StepPlan, progress: Progress) -> Optimised:
    """Maximise a compiled log density, whose flat vector holds the sites of `start` in order."""
    point = np.concatenate([values.ravel() for values in start.values()])
    stops = np.cumsum([values.size for values in start.values()])
    parts = {site: slice(stop - start[site].size, stop) for site, stop in zip(start, stops, strict=True)}
    moving = [
        (part, float(plan.rates[site]), np.zeros((2, start[site].size)))
        for site, part in parts.items()
        if start[site].size
    ]
    taken = 0

    def step() -> float:
        nonlocal taken
        taken += 1
        value, gradient = density(point)
        downhill = -gradient
        for part, rate, moments in moving:
            descend(point[part], downhill[part], moments, taken, rate, plan.adam)
        return -value

    sites = {site: point[part].reshape(start[site].shape) for site, part in parts.items()}
    return follow_plan(plan, step, sites, progress)
