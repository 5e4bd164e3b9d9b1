"""Point estimates. The paper's: least squares for the trend, then the likelihood over everything.

A model without a network can also be maximised directly.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import OptimizeResult

from deepvar_pyro.inference.methods import MAP
from deepvar_pyro.inference.mode import Mode, climb
from deepvar_pyro.inference.posterior import complete
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.inference.selection import Sites, start_from
from deepvar_pyro.inference.starts import interpolated, regress, var_sites, var_start
from deepvar_pyro.kernels.coordinates import free_from_dynamics
from deepvar_pyro.kernels.gaps import inverse_in_band
from deepvar_pyro.kernels.likelihood import HALF_LOG_TWO_PI, solve
from deepvar_pyro.kernels.posterior import log_posterior, unpack
from deepvar_pyro.kernels.rows import lagged, make_rows
from deepvar_pyro.kernels.target import VOLATILITY
from deepvar_pyro.kernels.training import descend, pretrain, trend_backward, trend_forward
from deepvar_pyro.kernels.whiten import data_gradient, reciprocal_scales
from deepvar_pyro.models.causal import filters
from deepvar_pyro.models.problem import Problem
from deepvar_pyro.models.states import Clock, initial_parameters

CHECKPOINTS = 50
PRETRAIN_CHUNK = 200_000  # periods times steps between chances to report progress or take Ctrl-C


class Network(NamedTuple):
    parameters: np.ndarray  # flat, as kernels/training.py lays them out
    hidden: int
    clock: Clock


class Point(NamedTuple):
    sites: dict[str, np.ndarray]
    coefficients: np.ndarray  # (K, m)
    losses: np.ndarray  # the objective at each step, on the standardised scale
    checkpoints: dict[int, dict[str, np.ndarray]]  # the sites, by step
    converged: bool
    network: Network | None = None
    pretrain_losses: np.ndarray | None = None


def maximise(problem: Problem, settings: MAP, earlier: dict[str, np.ndarray] | None) -> Point:
    """L-BFGS on the compiled density, the coefficients being solved for exactly at each step."""
    profile = replace(problem, integrate=False, masked=not settings.priors)
    start = profile.join(earlier or start_from(profile, detrended=True))
    # Curvature at the start makes the coordinates about orthonormal, so few steps are needed.
    frame = Mode(
        profile.log_density, start, profile.log_density(start)[0], int(profile.target.starts[VOLATILITY])
    )
    losses = [-frame.value]
    checkpoints = {0: profile.split(start)}

    def record(intermediate_result: OptimizeResult) -> None:
        checkpoints[len(losses)] = profile.split(frame.unwhiten(intermediate_result.x))
        losses.append(intermediate_result.fun)

    result = climb(
        frame.whitened, 0 * start, steps=max(settings.max_steps, 1), tolerance=1e-6, callback=record
    )
    theta = frame.unwhiten(result.x)
    coefficients = complete(profile, theta[None], None).coefficients[0]
    converged = bool(np.abs(result.jac).max() < 1e-2)
    return Point(profile.split(theta), coefficients, np.array(losses), checkpoints, converged)


def likelihood_at(problem: Problem, theta: np.ndarray) -> tuple[float, np.ndarray]:
    """For a problem without columns: the log-likelihood given any volatility, and each missing cell's sd."""
    dynamics, L, sd, log_scales = unpack(theta, problem.rows, problem.target)
    weights, value = reciprocal_scales(log_scales)
    solution = solve(filters(free_from_dynamics(dynamics)[0], L), problem.rows, weights, sd, True)
    return value + solution.value, np.sqrt(inverse_in_band(solution.band)[:, 0])


class Engine(Protocol):
    def loss(self) -> float:
        """The negative log density at the present values."""

    def step(self) -> None:
        """Move down the gradient of the last loss."""

    def sites(self) -> Sites:
        """A copy of the present values."""


class CompiledEngine:
    """Phase 2's objective and steps on the compiled density, without torch."""

    def __init__(
        self, problem: Problem, inputs: np.ndarray, hidden: int, start: Sites, settings: MAP
    ) -> None:
        self.problem = problem
        self.inputs = inputs
        self.hidden = hidden
        self.settings = settings
        self.errors = replace(problem, blocks=(), masked=not settings.priors)
        self.rows = make_rows(problem.y, problem.y[:, :0], problem.lags, compress=False)
        self.seen = ~np.isnan(problem.y)
        self.y = np.nan_to_num(problem.y)
        self.values = [self.errors.join(start), start["trend"].copy(), start["coefficients"].flatten()]
        self.prior_sds = [
            np.array(problem.priors.weights),
            np.repeat(problem.target.column_sd, problem.y.shape[1]),
        ]
        self.moments = [np.zeros((2, len(values))) for values in self.values]
        self.steps = 0

    def loss(self) -> float:
        theta, weights, coefficients = self.values
        columns = self.problem.columns
        trend, tape = trend_forward(weights, self.inputs, self.hidden) if self.hidden else (0.0, None)
        u = (self.y - trend - columns @ coefficients.reshape(-1, self.y.shape[1])) * self.seen
        rows = self.rows._replace(y=lagged(u, self.problem.lags))
        value, gradient, whitening = log_posterior(theta, rows, self.errors.target)
        mean_bar = data_gradient(*whitening)  # the loss's gradient in the mean, by two changes of sign
        weights_bar = trend_backward(weights, self.inputs, tape, mean_bar) if self.hidden else weights
        self.gradients = [-gradient, weights_bar, (columns.T @ mean_bar).ravel()]
        if self.settings.priors:
            for values, bar, sd in zip(self.values[1:], self.gradients[1:], self.prior_sds, strict=True):
                value -= (0.5 * (values / sd) ** 2 + np.log(sd) + HALF_LOG_TWO_PI).sum()
                bar += values / sd**2
        return -value

    def step(self) -> None:
        self.steps += 1
        settings = self.settings
        rates = (settings.var_rate, settings.trend_rate, settings.var_rate)
        adam = settings.optimizer != "adagrad"
        for values, gradient, moments, rate in zip(
            self.values, self.gradients, self.moments, rates, strict=True
        ):
            descend(values, gradient, moments, self.steps, float(rate), adam)

    def sites(self) -> Sites:
        theta, weights, coefficients = (values.copy() for values in self.values)
        return self.errors.split(theta) | {
            "trend": weights,
            "coefficients": coefficients.reshape(-1, self.y.shape[1]),
        }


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
    inputs = network.clock.inputs(len(target))
    steps = settings.trend_steps
    moments = np.zeros((2, len(network.parameters)))
    losses = np.empty(steps)
    chunk = max(1, PRETRAIN_CHUNK // len(target))
    adam = settings.optimizer != "adagrad"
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
    t = np.arange(len(y))
    sums = np.vstack([0 * y[:1], y.cumsum(axis=0)])
    low = np.maximum(t - half_width, 0)
    high = np.minimum(t + half_width + 1, len(y))
    return (sums[high] - sums[low]) / (high - low)[:, None]


def _optimise(engine: Engine, settings: MAP, progress: Progress) -> tuple[np.ndarray, dict[int, Sites], bool]:
    losses: list[float] = []
    checkpoints = {}
    every = max(1, settings.max_steps // CHECKPOINTS)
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
