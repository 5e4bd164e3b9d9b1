"""Model choice by evidence, before sampling: how rich a trend the data need, and how their shocks vary."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from scipy.special import digamma, gammaln

from deepvar_pyro.families.deepvarwt.causal_map import from_filter
from deepvar_pyro.families.deepvarwt.kernels.posterior import expand
from deepvar_pyro.families.deepvarwt.kernels.rows import lagged
from deepvar_pyro.families.deepvarwt.kernels.target import DEGREES, HYPER, MIXING, VOLATILITY
from deepvar_pyro.families.deepvarwt.kernels.volatility import MIN_DEGREES, mixing_multiplier
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.families.deepvarwt.starts import regress, var_sites, var_start
from deepvar_pyro.inference.mode import Mode, climb_in_turn, find_mode
from deepvar_pyro.inference.point import Sites

# Log prior odds against a richer trend. A flexible trend and a root near 1 explain persistent data about
# equally well, but only the root forecasts them honestly, so the trend has to win clearly.
RICHER_TREND_PENALTY = 10.0
STUDENT_PENALTY = 2.0  # heavy tails must also earn the latent value that they add to every period
PEGGED_PERIODS = 12
FLEXIBLE = ("bend", "readout", "tangent")


def locate_mode(problem: Problem, starts: Sequence[Sites]) -> Mode:
    """The highest of the modes reached from these starts."""
    head = int(problem.target.starts[VOLATILITY])
    modes = [find_mode(problem.log_density, problem.join(sites), head) for sites in starts]
    return max(modes, key=lambda mode: mode.value)


def start_from(problem: Problem, *, detrended: bool) -> Sites:
    """Return least-squares starting values, with the slow swings given to the trend or to the VAR."""
    blocks = [block for block in problem.blocks if detrended or block.name not in (*FLEXIBLE, "drift")]
    u = regress(problem.y, np.hstack([problem.y[:, :0], *(block.values for block in blocks)]))[1]
    sites = var_sites(*var_start(u, problem.lags, ridge=1.0))
    return sites | ({"log_column_scale": np.zeros(problem.shapes["log_column_scale"])} if detrended else {})


def choose_model(
    candidates: Sequence[Problem], stochastic: Sequence[bool], student: Sequence[bool], earlier: Sites | None
) -> tuple[int, Problem, Mode]:
    """Choose the trend and then the shocks. Return the candidate's position, its problem and its mode.

    With constant variance, a flexible trend can win by tracing a turbulent stretch. It is then not needed,
    and it makes each gradient up to 50 times dearer. So it has to win again under the chosen shocks.
    """
    *simpler, richest = _trend_winners(candidates, earlier)
    problem, mode = choose_shocks(*richest, stochastic, student)
    position = candidates.index(richest[0])
    for plainer, start in reversed(simpler if problem.stochastic or problem.student else []):
        rival, other = choose_shocks(plainer, start, [problem.stochastic], [problem.student])
        if mode.log_evidence > other.log_evidence + RICHER_TREND_PENALTY:
            break
        position, problem, mode = candidates.index(plainer), rival, other
    return position, problem, mode


def choose_trend(candidates: Sequence[Problem], earlier: Sites | None = None) -> tuple[Problem, Mode]:
    """Choose the last problem that decisively beats those before it, which have fewer trend columns."""
    return _trend_winners(candidates, earlier)[-1]


def _trend_winners(candidates: Sequence[Problem], earlier: Sites | None) -> list[tuple[Problem, Mode]]:
    """The simplest candidate, then each that decisively beats the last winner, with their modes."""
    simplest = candidates[0]
    starts = [start_from(simplest, detrended=True), earlier or start_from(simplest, detrended=False)]
    winners = [(simplest, locate_mode(simplest, starts if simplest.scaled_blocks else starts[1:]))]
    rough = [_schwarz(each) for each in candidates] if len(candidates) > 1 else []
    for position, richer in enumerate(candidates[1:], 1):
        # A richer trend that looks promising must also beat those on the way to it.
        if max(rough[position:]) > rough[0]:
            mode = locate_mode(richer, [start_from(richer, detrended=True)])
            if mode.log_evidence > winners[-1][1].log_evidence + RICHER_TREND_PENALTY:
                winners.append((richer, mode))
    return winners


def choose_shocks(
    problem: Problem, mode: Mode, stochastic: Sequence[bool], student: Sequence[bool]
) -> tuple[Problem, Mode]:
    """The allowed model of the shocks with the most evidence, judged on the constant model's errors."""
    options = list(product(stochastic, student))
    sites = problem.split(mode.point)
    if len(options) > 1:
        errors = Problem(_errors(problem, mode), 0, (), problem.priors)
        tried = [replace(errors, stochastic=varying, student=heavy) for varying, heavy in options]
        evidence = [shock_evidence(each, sites) - STUDENT_PENALTY * each.student for each in tried]
        options = [options[int(np.nanargmax(evidence))]]
    if options[0] == (False, False):
        return problem, mode
    chosen = replace(problem, stochastic=options[0][0], student=options[0][1])
    joint = locate_mode(chosen, [sites])
    if joint.settled:
        return chosen, joint
    # With many lags the VAR can fit a stretch exactly while volatility sinks there: a spike without mass.
    first = int(chosen.target.starts[HYPER])
    shocks_then_var = slice(first, None), slice(first)
    return chosen, climb_in_turn(chosen.log_density, chosen.join(sites), shocks_then_var, joint.head)


def shock_evidence(errors: Problem, start: Sites) -> float:
    """The log evidence of a problem with no lags or columns, by Laplace's method over all but any mixing."""
    if not errors.student:
        return locate_mode(errors, [start]).log_evidence
    starts = errors.target.starts
    density = partial(without_mixing, errors)
    return find_mode(density, errors.join(start)[: starts[MIXING]], int(starts[VOLATILITY])).log_evidence


def without_mixing(errors: Problem, point: np.ndarray) -> tuple[float, np.ndarray]:
    """The log density and gradient of a problem with no lags or columns, its mixing variables integrated out.

    Given the rest each is a gamma variable, whose integral is its density at its peak times a known factor.
    """
    periods, m = errors.y.shape
    at = errors.target.starts[DEGREES]
    excess = np.exp(point[at])
    multiplier = mixing_multiplier(point[at], m)
    shape = (MIN_DEGREES + excess + (~np.isnan(errors.y)).sum(axis=1)) / 2
    slopes = errors.log_density(np.append(point, np.zeros(periods)))[1][len(point) :]  # shape - rate, scaled
    with np.errstate(all="ignore"):  # a line search may try absurd points, which it then rejects
        peaks = -np.log1p(-slopes / multiplier / shape) / multiplier
        value, gradient = errors.log_density(np.append(point, peaks))
        value += (gammaln(shape) + shape * (1 - np.log(shape)) - np.log(multiplier)).sum()
        gradient[at] += excess / 2 * (digamma(shape) - np.log(shape) + multiplier**2 / 2).sum()
    return value, gradient[: len(point)]


def pegged_series(y: np.ndarray) -> list[int]:
    """Find the series that repeat one value for long. There stochastic volatility sinks, and NUTS crawls."""
    repeats = lagged(np.diff(y, axis=0) == 0, PEGGED_PERIODS - 2)
    return np.flatnonzero(repeats.prod(axis=1).sum(axis=1)).tolist()


def _errors(problem: Problem, mode: Mode) -> np.ndarray:
    """One-step errors at the mode, NaN where the data are missing."""
    m = problem.y.shape[1]
    size = problem.columns.shape[1] * problem.y.shape[1]
    W, linear = expand(mode.point, problem.rows, problem.target, np.zeros(size + len(problem.rows.gaps)))
    y = problem.y.copy()
    missing = problem.unobserved
    y[missing] = problem.fill(linear[size:])
    stack = lagged(y - problem.columns @ linear[:size].reshape(m, -1).T, problem.lags)
    errors = stack.T.reshape(len(y), -1) @ (from_filter(W)[1] @ W).T
    return np.where(missing, np.nan, errors)[problem.lags :]


def _schwarz(problem: Problem) -> float:
    """A rough evidence from least squares, to spare the search for modes that cannot win."""
    periods, m = problem.y.shape
    L = var_start(regress(problem.y, problem.columns)[1], problem.lags)[1]
    return -periods * np.log(np.diag(L)).sum() - 0.5 * m * problem.columns.shape[1] * np.log(periods)
