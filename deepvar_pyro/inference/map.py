"""The paper's estimator: least squares for the trend, then the likelihood over everything."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from deepvar_pyro.inference.map_compiled import CompiledEngine, Engine
from deepvar_pyro.inference.methods import MAP
from deepvar_pyro.inference.points import Network, Point
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.inference.selection import Sites
from deepvar_pyro.inference.starts import interpolated, regress, var_sites, var_start
from deepvar_pyro.kernels.training import pretrain, trend_forward
from deepvar_pyro.models.problem import Problem
from deepvar_pyro.models.states import Clock, initial_parameters

CHECKPOINTS = 50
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
    if settings.engine == "pyro":
        from deepvar_pyro.inference.map_pyro import auto_delta

        with auto_delta(problem, inputs, hidden, sites, settings) as engine:
            losses, checkpoints, converged = _optimise(engine, settings, progress)
    else:
        compiled = CompiledEngine(problem, inputs, hidden, sites, settings)
        losses, checkpoints, converged = _optimise(compiled, settings, progress)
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


def _optimise(engine: Engine, settings: MAP, progress: Progress) -> tuple[np.ndarray, dict[int, Sites], bool]:
    losses: list[float] = []
    checkpoints, every = {}, max(1, settings.max_steps // CHECKPOINTS)
    for step in range(settings.max_steps + 1):
        losses.append(engine.loss())
        if not np.isfinite(losses[-1]):
            raise ValueError(f"MAP broke down at step {step}. Lower trend_rate and var_rate, or hidden_size.")
        changes = [abs(new - old) <= settings.tolerance * abs(old) for old, new in pairwise(losses[-3:])]
        settled = settings.tolerance > 0 and changes == [True, True]
        last = settled or step == settings.max_steps
        if last or step % every == 0:
            checkpoints[step] = engine.sites()
            progress("Phase 2, the likelihood", settings.max_steps if last else step, settings.max_steps)
        if last:
            break
        engine.step()
    return np.array(losses), checkpoints, settled
