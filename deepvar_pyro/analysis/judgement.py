"""Judgement: moving the medians of some figures, and keeping the spread around them.

Every path's figure moves by the same amount, through the least change in that path's shocks, so the other
series follow as they usually do. In a linear model this shifts the shocks' mean and keeps their covariance.
No path is reweighted: a judgement is no evidence about the parameters or the volatility.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deepvar_pyro.analysis.conditions import Particles, Scenario
from deepvar_pyro.analysis.projection import projectors
from deepvar_pyro.errors import DataError
from deepvar_pyro.inference.runtime import Progress

MOST_PASSES = 8  # one does, unless bounds or ranges hold some paths back
CLOSE = 1e-4  # how near its goal a median must come, in the figure's standard deviations
FAR = 0.02  # and how far off it must end for the judgement to have failed


class Judgements(NamedTuple):
    """Which of a scenario's targets are judgements, and where their medians should be."""

    judged: np.ndarray  # (k,) flags
    goals: Callable[[np.ndarray], np.ndarray]  # from the judged figures' medians as they stand


class Judged(NamedTuple):
    """The shocks after judgement."""

    z: np.ndarray
    goals: np.ndarray
    stuck: float  # the share of paths that could not be moved


def judge(scenario: Scenario, judgements: Judgements, particles: Particles, progress: Progress) -> Judged:
    """Move particles that meet the scenario's other conditions, which they go on meeting."""
    assert scenario.sizes is not None
    targets = scenario.targets
    (judged,) = np.nonzero(judgements.judged)
    values = np.flatnonzero(~judgements.judged & ~targets.ranged)
    ranges = np.flatnonzero(targets.ranged)
    # Beyond a bound no shock would move a figure, so the unbounded one is shifted.
    unbounded = replace(scenario, targets=targets._replace(censored=targets.censored & ~judgements.judged))
    moving = unbounded.solving(np.r_[values, judged])
    for settled in np.setdiff1d(judged, moving.solved):
        raise DataError(
            f"The judgement on {targets.labels[settled]} cannot move it: the other conditions and "
            "judgements settle it. Drop one."
        )
    returning = unbounded.solving(np.r_[values, ranges, judged])
    figures = _figures(scenario, particles)
    goals = judgements.goals(np.nanmedian(figures[:, judged], axis=0))
    stuck = 0.0
    for done in range(MOST_PASSES):
        change = np.zeros(len(targets.numbers))
        change[judged] = goals - np.nanmedian(figures[:, judged], axis=0)
        if (np.abs(change) <= CLOSE * scenario.sizes).all():
            break
        progress("Judgement", done, MOST_PASSES)
        moved = _shifted(moving, particles, np.broadcast_to(change, figures.shape))
        if ranges.size:
            moved = _within_ranges(returning, moved)
        failed = np.isnan(moved.z).any(axis=1)
        stuck = max(stuck, float(failed.mean()))
        particles = particles._replace(z=np.where(failed[:, None], particles.z, moved.z))
        figures = _figures(scenario, particles)
    missed = ~(np.abs(goals - np.nanmedian(figures[:, judged], axis=0)) <= FAR * scenario.sizes[judged])
    for at in judged[missed]:
        raise DataError(
            f"The median of {targets.labels[at]} cannot be moved that far. Check the judgement's value and "
            "units, and any bound or range in its way."
        )
    return Judged(particles.z, goals, stuck)


def _within_ranges(scenario: Scenario, particles: Particles) -> Particles:
    """Bring paths that have left a range back to its edge; their z is NaN if that fails."""
    targets = scenario.targets
    figures = _figures(scenario, particles)
    change = np.where(targets.ranged, np.clip(figures, targets.lower, targets.upper) - figures, 0.0)
    (outside,) = np.nonzero(np.nan_to_num(change).any(axis=1))
    if outside.size:
        back = _shifted(scenario, particles.take(outside), change[outside])
        missed = np.any(scenario.check(back, back.z)[0][:, targets.ranged], axis=1)
        particles.z[outside] = np.where(missed[:, None], np.nan, back.z)
    return particles


def _figures(scenario: Scenario, particles: Particles) -> np.ndarray:
    return scenario.figures(particles.versions, particles.scale_noise, particles.z[:, None], 0.0)[:, 0]


def _shifted(scenario: Scenario, particles: Particles, change: np.ndarray) -> Particles:
    """The particles with their solved figures moved by those columns of `change` (n, k)."""
    moved: list[np.ndarray] = []
    for projector, chunk in projectors(scenario, particles, steepest=True):
        start = sum(map(len, moved))
        moved.append(projector.shift(chunk.z, change[start : start + len(chunk.z), scenario.solved]))
    return particles._replace(z=np.concatenate(moved))
