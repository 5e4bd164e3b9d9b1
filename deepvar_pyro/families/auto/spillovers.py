"""The second step of a fit: how the series' scores depend on each other, in closed form.

Each series' score is regressed on the signals of all the series, under a normal prior whose size is
integrated over a grid. The covariance of what is left has an inverse-Wishart posterior.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from deepvar_pyro.families.auto.priors import LOG_SPILLOVER_SCALE
from deepvar_pyro.families.auto.recursion import MEMORIES, SIGNALS

SIGNAL_SD = (0.6, 0.9, 0.9, 0.4)  # each kind's share of an equation's prior sd
USUAL_SERIES = 7  # with more, the prior sd of each coefficient falls so that their sum does not grow
FEWEST_PERIODS = 12
SPARE_DEGREES = 2  # of the inverse-Wishart prior, beyond the number of series
_ECHO_PERIODS = 15
_GRID = np.linspace(-4.5, 4.5, 61)


class Scores(NamedTuple):
    """What the first step hands over."""

    means: np.ndarray  # (T, m): over its draws, and zero where a cell does not count
    counts: np.ndarray  # (T, m)
    variances: np.ndarray  # (m): over its draws, in an average period


class Spillovers(NamedTuple):
    """n draws."""

    coefficients: np.ndarray  # (n, signals m, m)
    scales: np.ndarray  # (n, m): each equation's shrinkage
    covariance: np.ndarray  # (n, m, m)


def signals_after(scores: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """(T, signals, m) at the end of each period, from scores and distances that are zero where unknown."""
    memory = np.array(MEMORIES)[:, None]
    averages = np.sqrt(1 - memory**2) * scores[:, None]
    for t in range(1, len(scores)):
        averages[t] += memory * averages[t - 1]
    return np.concatenate([averages, distances[:, None]], axis=1)


def log_scale_prior(m: int) -> tuple[float, float]:
    """The mean and sd of the log of each equation's shrinkage, for m series.

    Among many series most pairs are unrelated, and a shock that all share once, as in 2020, passes for
    evidence of large spillovers. So the prior grows both smaller and firmer.
    """
    mean, sd = LOG_SPILLOVER_SCALE
    return mean + np.log(_crowding(m)) / 2, sd * _crowding(m)


def _crowding(m: int) -> float:
    return min(1.0, USUAL_SERIES / m)


def prior_roots(signals: np.ndarray) -> np.ndarray:
    """(signals, m, m): for each kind, R such that its coefficients are scale R z, for standard normal z.

    R undoes the correlation between the series, so that a spread between two that move together is as likely
    to matter as their sum. With many series that would drown the few sums that do, so it fades.
    """
    m = signals.shape[-1]
    crowding = _crowding(m)
    roots = []
    for kind, sd in enumerate(SIGNAL_SD):
        each = signals[:, 0 if kind < len(MEMORIES) else kind]
        each = each / np.maximum(np.linalg.norm(each, axis=0), 1e-12)
        variances, axes = np.linalg.eigh(0.93 * each.T @ each + 0.07 * np.eye(m))
        roots.append(sd * np.sqrt(crowding) * axes * variances ** (-crowding / 2) @ axes.T)
    return np.array(roots)


def draw_spillovers(
    first_step: Scores, signals: np.ndarray, roots: np.ndarray, n: int, rng: np.random.Generator
) -> Spillovers:
    """From the scores, and the signals at the end of each period."""
    scores, counts, variances = first_step
    m = scores.shape[1]
    whitened = np.einsum("tkj,kjl->tkl", signals[:-1], roots).reshape(len(scores) - 1, -1)
    by_equation = np.zeros((n, m, len(SIGNALS) * m))  # so that each one is written in one piece
    prior = log_scale_prior(m)
    scales = np.exp(rng.normal(*prior, (n, m)))
    shocks = scores[1:] * counts[1:]
    patterns, pattern_of = np.unique(counts[1:].T > 0, axis=0, return_inverse=True)
    for number, seen in enumerate(patterns):
        if seen.sum() < FEWEST_PERIODS:
            continue
        strengths, axes = np.linalg.eigh(whitened[seen].T @ whitened[seen])
        rotated = whitened[seen] @ axes
        back = (roots @ axes.reshape(len(SIGNALS), m, -1)).reshape(axes.shape)
        for series in np.flatnonzero(pattern_of == number):
            drawn, scales[:, series], shocks[seen, series] = _regress(
                rotated, np.maximum(strengths, 0), shocks[seen, series], prior, n, rng
            )
            by_equation[:, series] = drawn @ back.T
    coefficients = np.ascontiguousarray(by_equation.mT)
    _make_causal(coefficients)
    return Spillovers(coefficients, scales, _draw_covariance(shocks, counts[1:], variances, n, rng))


def _regress(
    columns: np.ndarray,
    strengths: np.ndarray,
    scores: np.ndarray,
    prior: tuple[float, float],
    n: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draws of the coefficients of orthogonal columns and of their scale, and the errors that are left."""
    log_mean, log_sd = prior
    scales = np.exp(log_mean + log_sd * _GRID)
    projections = scores @ columns
    variance = 1.0
    for _ in range(4):  # the errors' variance and the coefficients, each given the other
        precisions = strengths / variance + 1 / scales[:, None] ** 2
        means = projections / variance / precisions
        fit = (means**2 * precisions - np.log(precisions * scales[:, None] ** 2)).sum(axis=1)
        weights = softmax((fit - _GRID**2) / 2)
        used = weights @ (strengths / variance / precisions).sum(axis=1)
        errors = (scores - columns @ (weights @ means)) * np.sqrt(len(scores) / max(len(scores) - used, 1))
        variance = (errors @ errors + 1) / (len(errors) + 1)
    chosen = rng.choice(len(scales), n, p=weights)
    drawn = means[chosen] + rng.standard_normal((n, len(strengths))) / np.sqrt(precisions)[chosen]
    within_cell = log_sd * (_GRID[1] - _GRID[0]) * (rng.random(n) - 0.5)
    return drawn, scales[chosen] * np.exp(within_cell), errors


def _make_causal(coefficients: np.ndarray) -> None:
    """Shrink, in place, each draw in which the scores would feed on themselves without end."""
    pending = np.flatnonzero(_explosive(coefficients))
    while pending.size:
        coefficients[pending] *= 0.8
        pending = pending[_explosive(coefficients[pending])]


def _explosive(coefficients: np.ndarray) -> np.ndarray:
    """Whether an echo grows, which for many series is far cheaper to see than an eigenvalue."""
    n, _, m = coefficients.shape
    memory = np.repeat(MEMORIES, m)
    feedback = coefficients[:, : len(memory)]
    averages = np.tile(np.cos(np.arange(len(memory)) ** 2), (n, 1, 1))
    growth = np.zeros(n)
    for period in range(2 * _ECHO_PERIODS):
        averages = memory * averages + np.sqrt(1 - memory**2) * np.tile(averages @ feedback, len(MEMORIES))
        size = np.linalg.norm(averages, axis=-1, keepdims=True)
        averages /= size
        growth += np.log(size[:, 0, 0]) * (period >= _ECHO_PERIODS)
    return growth > 0


def _draw_covariance(
    shocks: np.ndarray, counts: np.ndarray, unseen: np.ndarray, n: int, rng: np.random.Generator
) -> np.ndarray:
    """By Bartlett's decomposition. With gaps, each pair of series is compared over the periods they share.

    `unseen` is the variance that averaging the scores over draws took out of the shocks.
    """
    m = shocks.shape[1]
    periods = counts.sum(axis=0).mean()
    shared_squares = (shocks**2).T @ counts + 1e-12
    variances, axes = np.linalg.eigh(shocks.T @ shocks / np.sqrt(shared_squares * shared_squares.T))
    correlation = axes * np.maximum(variances, 0) @ axes.T
    squares = (shocks**2).sum(axis=0) / counts.sum(axis=0) + unseen
    sd = np.sqrt(squares / np.maximum(np.diag(correlation), 1e-12))
    root = np.linalg.cholesky(np.eye(m) + periods * correlation * np.outer(sd, sd))
    bartlett = np.tril(rng.standard_normal((n, m, m)), -1)
    degrees = m + SPARE_DEGREES + periods - np.arange(m)
    bartlett[:, np.arange(m), np.arange(m)] = np.sqrt(rng.chisquare(degrees, (n, m)))
    half = np.linalg.inv(bartlett) @ root.T
    return half.mT @ half
