"""The compiled twin of map.py's two phases: the same objectives and steps, without torch or Pyro."""

from dataclasses import replace

import numpy as np

from deepvar_pyro.families.deepvarwt.kernels.likelihood import HALF_LOG_TWO_PI
from deepvar_pyro.families.deepvarwt.kernels.posterior import log_posterior
from deepvar_pyro.families.deepvarwt.kernels.rows import lagged, make_rows
from deepvar_pyro.families.deepvarwt.kernels.training import pretrain
from deepvar_pyro.families.deepvarwt.kernels.whiten import data_gradient
from deepvar_pyro.families.deepvarwt.network import LSTM, Network
from deepvar_pyro.families.deepvarwt.priors import moments
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.inference.point import Optimised, Sites, StepPlan, fit_density
from deepvar_pyro.inference.runtime import Progress

CHUNK = 200_000  # periods times steps between chances to report progress or take Ctrl-C


def phase_1(
    network: Network, target: np.ndarray, start: np.ndarray, plan: StepPlan, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Fit the LSTM to the target by least squares. Return its weights, and the loss before each step."""
    assert isinstance(network, LSTM)
    weights = start.copy()
    inputs = network.inputs(len(target))
    state = np.zeros((2, len(weights)))
    losses = np.empty(plan.max_steps)
    rate = float(plan.rates["trend"])
    chunk = max(1, CHUNK // len(target))
    for first in range(0, plan.max_steps, chunk):
        steps = (first, min(first + chunk, plan.max_steps))
        pretrain(weights, inputs, network.hidden, target, state, losses, steps, rate, plan.adam)
        progress(plan.stage, steps[1], plan.max_steps)
    return weights, losses


def phase_2(
    problem: Problem, network: Network | None, start: Sites, plan: StepPlan, progress: Progress
) -> Optimised:
    """Maximise the log density of `Program(problem, network, point=True)`.

    `start` holds the problem's sites, then "trend", then "coefficients".
    """
    periods, m = problem.y.shape
    errors = replace(problem, blocks=())
    rows = make_rows(problem.y, problem.y[:, :0], problem.lags, compress=False, slack=problem.slack)
    seen = ~np.isnan(problem.y)
    y = np.nan_to_num(problem.y)
    first = int(errors.target.starts[-1])
    last = first + len(start["trend"])
    weights_sd = moments(problem.priors, "weights")[1]
    prior_sd = np.append(np.full(last - first, weights_sd), np.repeat(problem.target.column_sd, m))

    def density(point: np.ndarray) -> tuple[float, np.ndarray]:
        theta, weights, coefficients = point[:first], point[first:last], point[last:].reshape(-1, m)
        trend, tape = network.forward(weights, periods) if network else (0.0, None)
        u = (y - trend - problem.columns @ coefficients) * seen
        value, theta_bar, whitening = log_posterior(
            theta, rows._replace(y=lagged(u, problem.lags)), errors.target
        )
        mean_bar = -data_gradient(*whitening)
        weights_bar = network.backward(tape, mean_bar) if network else weights
        gradient = np.concatenate([theta_bar, weights_bar, (problem.columns.T @ mean_bar).ravel()])
        if not problem.masked:
            z = point[first:] / prior_sd
            value -= (0.5 * z**2 + np.log(prior_sd) + HALF_LOG_TWO_PI).sum()
            gradient[first:] -= z / prior_sd
        return value, gradient

    return fit_density(density, start, plan, progress)
