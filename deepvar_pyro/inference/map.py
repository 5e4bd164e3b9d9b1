"""The paper's estimator: least squares for the trend, then the likelihood over everything by AutoDelta."""

from collections.abc import Sequence

import numpy as np
import pyro
import torch
from pyro import poutine
from pyro.infer.autoguide import AutoDelta, init_to_value

from deepvar_pyro.inference.descent import Descent
from deepvar_pyro.inference.methods import MAP
from deepvar_pyro.inference.points import Network, Point
from deepvar_pyro.inference.runtime import Progress, isolated_torch
from deepvar_pyro.inference.starts import interpolated, regress, var_sites, var_start
from deepvar_pyro.kernels.training import pretrain, trend_forward
from deepvar_pyro.models.problem import Problem
from deepvar_pyro.models.program import PointProgram
from deepvar_pyro.models.states import Clock, initial_parameters

CHECKPOINTS = 100
PRETRAIN_CHUNK = 200_000  # periods times steps between chances to report progress or take Ctrl-C


def train(
    problem: Problem, shapes: Sequence[tuple[int, Clock]], settings: MAP, seed: int, progress: Progress
) -> Point:
    """Both phases for each restart of each (hidden size, clock); the best objective is kept."""
    tries = [shape for shape in shapes for _ in range(settings.restarts)]
    points = []
    for number, ((hidden, clock), rng) in enumerate(
        zip(tries, np.random.default_rng(seed).spawn(len(tries)), strict=True)
    ):

        def report(stage: str, done: int, total: int, before: int = number) -> None:
            progress(stage, before * total + done, len(tries) * total)

        start = initial_parameters(hidden, clock.inputs(1).shape[1], problem.y.shape[1], rng)
        network = Network(start, hidden, clock)
        losses = _pretrain(problem, network, settings, report)
        points.append(descend_likelihood(problem, network, settings, report)._replace(pretrain_losses=losses))
    return min(points, key=lambda point: point.losses[-1])


def descend_likelihood(problem: Problem, network: Network | None, settings: MAP, progress: Progress) -> Point:
    """Phase 2, with the VAR started from least squares on the detrended series."""
    weights, hidden = (network.parameters, network.hidden) if network else (np.empty(0), 0)
    inputs = network.clock.inputs(len(problem.y)) if network else np.empty((0, 0))
    trend = trend_forward(weights, inputs, hidden)[0] if network else 0.0
    coefficients, u = regress(problem.y - trend, problem.columns)
    sites = problem.split(problem.join(var_sites(*var_start(u, problem.lags))))
    sites |= {"trend": weights, "coefficients": coefficients}
    program = PointProgram(problem, inputs, hidden, len(weights), settings.priors)
    with isolated_torch(0), pyro.validation_enabled(False):
        guide = AutoDelta(
            program, init_loc_fn=init_to_value(values={k: torch.tensor(v) for k, v in sites.items()})
        )
        guide()
        losses, checkpoints, converged = _optimise(program, guide, settings, progress)
    sites |= checkpoints[max(checkpoints)]
    trained = network._replace(parameters=sites["trend"]) if network else None
    return Point(sites, sites["coefficients"], losses, checkpoints, converged, trained)


def _pretrain(problem: Problem, network: Network, settings: MAP, progress: Progress) -> np.ndarray:
    """Phase 1, in place."""
    target = problem.y
    if problem.columns.size:
        # Take out the season and regressors, as judged beside a rough trend, lest the network learn them.
        rough = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(target)), 5)
        slopes = regress(target, np.hstack([problem.columns, rough]))[0]
        target = target - problem.columns @ slopes[: problem.columns.shape[1]]
    if settings.smooth:
        target = _moving_average(interpolated(target), settings.smooth)
    inputs, steps = network.clock.inputs(len(target)), settings.trend_steps
    moments, losses = np.zeros((2, len(network.parameters))), np.empty(steps)
    chunk, adam = max(1, PRETRAIN_CHUNK // len(target)), settings.optimizer != "adagrad"
    for start in range(0, steps, chunk):
        span = (start, min(start + chunk, steps))
        pretrain(
            network.parameters,
            inputs,
            network.hidden,
            target,
            moments,
            losses,
            span,
            float(settings.pretrain_rate),
            adam,
        )
        progress("Phase 1, the trend", span[1], steps)
    return losses


def _moving_average(y: np.ndarray, half_width: int) -> np.ndarray:
    """Two-sided, over as much of the window as lies in the sample."""
    t, sums = np.arange(len(y)), np.vstack([0 * y[:1], y.cumsum(axis=0)])
    low, high = np.maximum(t - half_width, 0), np.minimum(t + half_width + 1, len(y))
    return (sums[high] - sums[low]) / (high - low)[:, None]


def _optimise(
    program: PointProgram, guide: AutoDelta, settings: MAP, progress: Progress
) -> tuple[np.ndarray, dict[int, dict[str, np.ndarray]], bool]:
    descent = Descent(
        guide,
        lambda name: settings.trend_rate if "trend" in name else settings.var_rate,
        adam=settings.optimizer != "adagrad",
    )
    # Every site is unconstrained, so the guide's values are its parameters and need be fetched only once.
    values = {site: getattr(guide, site) for site, _ in guide.prototype_trace.iter_stochastic_nodes()}
    conditioned, every = (
        poutine.trace(poutine.condition(program, values)),
        max(1, settings.max_steps // CHECKPOINTS),
    )
    losses: list[float] = []
    checkpoints = {}
    for step in range(settings.max_steps + 1):
        loss = -conditioned.get_trace().log_prob_sum()
        losses.append(loss.item())
        recent = np.array(losses[-3:])
        settled = len(recent) == 3 and bool(
            (np.abs(np.diff(recent)) <= settings.tolerance * np.abs(recent[:2])).all()
        )
        last = settled or step == settings.max_steps
        if last or step % every == 0:
            checkpoints[step] = {site: value.detach().numpy().copy() for site, value in values.items()}
            progress("Phase 2, the likelihood", settings.max_steps if last else step, settings.max_steps)
        if not last:
            loss.backward()
        if not (np.isfinite(losses[-1]) and (last or descent.step())):
            raise ValueError(f"MAP broke down at step {step}. Lower trend_rate and var_rate, or hidden_size.")
        if last:
            break
    return np.array(losses), checkpoints, settled
