"""Point estimates. The paper's: least squares for the trend, then the likelihood over everything.

A model without a network can also be maximised directly.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import spsolve_triangular

from deepvar_pyro.analysis.columns import cosine_basis
from deepvar_pyro.families.deepvarwt.causal_map import filters
from deepvar_pyro.families.deepvarwt.kernels.coordinates import free_from_dynamics
from deepvar_pyro.families.deepvarwt.kernels.gaps import inverse_in_band
from deepvar_pyro.families.deepvarwt.kernels.likelihood import HALF_LOG_TWO_PI, solve
from deepvar_pyro.families.deepvarwt.kernels.posterior import log_posterior, unpack
from deepvar_pyro.families.deepvarwt.kernels.rows import lagged, make_rows
from deepvar_pyro.families.deepvarwt.kernels.target import VOLATILITY
from deepvar_pyro.families.deepvarwt.kernels.training import pretrain, trend_backward, trend_forward
from deepvar_pyro.families.deepvarwt.kernels.whiten import data_gradient, reciprocal_scales
from deepvar_pyro.families.deepvarwt.posterior import complete
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.families.deepvarwt.selection import Sites, start_from
from deepvar_pyro.families.deepvarwt.starts import interpolated, regress, var_sites, var_start
from deepvar_pyro.families.deepvarwt.states import Clock, initial_parameters
from deepvar_pyro.inference.least_squares import lagged_design
from deepvar_pyro.inference.methods import MAP
from deepvar_pyro.inference.mode import Density, Mode, climb
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.kernels.descent import descend

CHECKPOINTS = 50
PRETRAIN_CHUNK = 200_000  # periods times steps between chances to report progress or take Ctrl-C
SPARE_STARTS = 2  # beyond those asked for, when the trend is left underfitted
COSINE_COUNTS = (4, 8, 16, 32, 64)
ROWS_PER_COLUMN = 8
DECISIVE = 20.0  # nats; with fewer, a root near 1 passes for a trend


class Network(NamedTuple):
    parameters: np.ndarray  # flat, as families/deepvarwt/kernels/training.py lays them out
    hidden: int
    clock: Clock

    def trend(self) -> np.ndarray:
        """Over the sample: (T, m)."""
        return trend_forward(self.parameters, self.clock.inputs(self.clock.periods), self.hidden)[0]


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

    with _engine(settings, frame.whitened, 0 * start) as density:
        result = climb(density, 0 * start, steps=max(settings.max_steps, 1), tolerance=1e-6, callback=record)
    theta = frame.unwhiten(result.x)
    coefficients = complete(profile, theta[None], None).coefficients[0]
    converged = bool(np.abs(result.jac).max() < 1e-2)
    return Point(profile.split(theta), coefficients, np.array(losses), checkpoints, converged)


class GivenParameters(NamedTuple):
    """What is left of a problem without columns once its parameters are known."""

    loglik: float  # given any volatility
    sd: np.ndarray  # of each unobserved cell
    covariance: np.ndarray  # of the last of them


def likelihood_at(problem: Problem, theta: np.ndarray, last_cells: int) -> GivenParameters:
    """For a problem without columns. `last_cells` is the size of the covariance that is wanted."""
    dynamics, L, sd, log_scales = unpack(theta, problem.rows, problem.target)
    weights, value = reciprocal_scales(log_scales)
    solution = solve(filters(free_from_dynamics(dynamics)[0], L), problem.rows, weights, sd, True)
    band = solution.gaps.band
    patterns = problem.gap_patterns
    if not len(band):
        return GivenParameters(
            value + solution.value, np.zeros(patterns.shape[1]), np.zeros((last_cells,) * 2)
        )
    # Gaps that move the same cell are near enough to lie within the band.
    factor, inverse = (_from_band(each) for each in (band, inverse_in_band(band)))
    variances = (patterns * ((inverse + sparse.triu(inverse.T, 1)) @ patterns)).sum(axis=0)
    loadings = patterns[:, patterns.shape[1] - last_cells :].toarray()
    if last_cells:
        loadings = spsolve_triangular(factor, loadings)
    return GivenParameters(value + solution.value, np.sqrt(variances), loadings.T @ loadings)


def _from_band(band: np.ndarray) -> sparse.csr_array:
    """The lower-triangular matrix whose entry (c, c - d) is band[c, d]."""
    distances = range(band.shape[1])
    return sparse.diags_array([band[d:, d] for d in distances], offsets=[-d for d in distances], format="csr")


class Objective:
    """Phase 2's log density, compiled, over one vector: the sites, the network, the coefficients."""

    def __init__(self, problem: Problem, network: Network | None, priors: bool) -> None:
        self.problem = problem
        self.priors = priors
        self.hidden = network.hidden if network else 0
        self.inputs = network.clock.inputs(len(problem.y)) if network else np.empty((0, 0))
        self.errors = replace(problem, blocks=(), masked=not priors)
        self.rows = make_rows(problem.y, problem.y[:, :0], problem.lags, compress=False, slack=problem.slack)
        self.seen = ~np.isnan(problem.y)
        self.y = np.nan_to_num(problem.y)
        first = int(self.errors.target.starts[-1])
        self.weights = slice(first, first + (len(network.parameters) if network else 0))
        self.prior_sd = np.append(
            np.full(self.weights.stop - first, problem.priors.weights),
            np.repeat(problem.target.column_sd, problem.y.shape[1]),
        )

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        theta, weights, coefficients = self._parts(point)
        columns = self.problem.columns
        trend, tape = trend_forward(weights, self.inputs, self.hidden) if self.hidden else (0.0, None)
        u = (self.y - trend - columns @ coefficients) * self.seen
        rows = self.rows._replace(y=lagged(u, self.problem.lags))
        value, theta_bar, whitening = log_posterior(theta, rows, self.errors.target)
        mean_bar = -data_gradient(*whitening)
        weights_bar = trend_backward(weights, self.inputs, tape, mean_bar) if self.hidden else weights
        gradient = np.concatenate([theta_bar, weights_bar, (columns.T @ mean_bar).ravel()])
        if self.priors:
            z = point[len(theta) :] / self.prior_sd
            value -= (0.5 * z**2 + np.log(self.prior_sd) + HALF_LOG_TWO_PI).sum()
            gradient[len(theta) :] -= z / self.prior_sd
        return value, gradient

    def sites(self, point: np.ndarray) -> Sites:
        """A copy of the point's values, by the names that `PointProgram` gives them."""
        theta, weights, coefficients = self._parts(point.copy())
        return self.errors.split(theta) | {"trend": weights, "coefficients": coefficients}

    def _parts(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        coefficients = point[self.weights.stop :].reshape(-1, self.y.shape[1])
        return point[: self.weights.start], point[self.weights], coefficients


def train(
    problem: Problem, shapes: Sequence[tuple[int, Clock]], settings: MAP, seed: int, progress: Progress
) -> Point:
    """Both phases for each restart of each (hidden size, clock); the best objective is kept.

    While that leaves the trend underfitted, its network starts again, up to SPARE_STARTS times.
    """
    planned = [shape for shape in shapes for _ in range(settings.restarts)]
    points: list[Point] = []

    def report(stage: str, done: int, total: int) -> None:
        if len(points) < len(planned):
            progress(stage, len(points) * total + done, len(planned) * total)
        else:
            progress(f"{stage}, start {len(points) + 1}", done, total)

    def run(hidden: int, clock: Clock) -> Point:
        start = initial_parameters(hidden, clock.inputs(1).shape[1], problem.y.shape[1], rng.spawn(1)[0])
        network = Network(start, hidden, clock)
        losses = _pretrain(problem, network, settings, report)
        points.append(descend_likelihood(problem, network, settings, report)._replace(pretrain_losses=losses))
        return min(points, key=lambda point: point.losses[-1])

    rng = np.random.default_rng(seed)
    for shape in planned:
        best = run(*shape)
    for _ in range(SPARE_STARTS):
        assert best.network is not None
        if not leaves_trend(problem.y - best.network.trend(), problem.columns, problem.lags):
            break
        best = run(best.network.hidden, best.network.clock)
    return best


def leaves_trend(detrended: np.ndarray, columns: np.ndarray, lags: int) -> bool:
    """Whether slow cosines would improve a least-squares VAR decisively, by Hannan and Quinn's criterion."""
    periods, m = detrended.shape
    u = regress(detrended, columns)[1]

    def criterion(count: int) -> float:
        design = lagged_design(u, np.hstack([np.ones((periods, 1)), cosine_basis(count, periods).T]), lags)
        errors = regress(design[:, -m:], design[:, :-m])[1]
        return len(errors) * np.linalg.slogdet(errors.T @ errors)[1] / 2 + m * count * np.log(np.log(periods))

    counts = [count for count in COSINE_COUNTS if ROWS_PER_COLUMN * (count + m * lags) <= periods]
    return bool(counts) and criterion(0) - min(map(criterion, counts)) > DECISIVE


def descend_likelihood(problem: Problem, network: Network | None, settings: MAP, progress: Progress) -> Point:
    """Phase 2, with the VAR started from least squares on the detrended series."""
    objective = Objective(problem, network, settings.priors)
    coefficients, u = regress(problem.y - (network.trend() if network else 0.0), problem.columns)
    theta = objective.errors.join(var_sites(*var_start(u, problem.lags)))
    start = np.concatenate([theta, network.parameters if network else [], coefficients.ravel()])
    with _engine(settings, objective, start) as density:
        losses, points, converged = _optimise(density, start, objective.weights, settings, progress)
    checkpoints = {step: objective.sites(point) for step, point in points.items()}
    sites = checkpoints[max(checkpoints)]
    trained = network._replace(parameters=sites["trend"]) if network else None
    return Point(sites, sites["coefficients"], losses, checkpoints, converged, trained)


def _engine(settings: MAP, density: Density, start: np.ndarray) -> AbstractContextManager[Density]:
    """The density as the optimiser sees it: through an AutoDelta guide, or directly."""
    if settings.engine == "compiled":
        return nullcontext(density)
    from deepvar_pyro.inference.autoguides import auto_delta

    return auto_delta(density, start)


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


def _optimise(
    density: Density, start: np.ndarray, weights: slice, settings: MAP, progress: Progress
) -> tuple[np.ndarray, dict[int, np.ndarray], bool]:
    """The losses, some points by step, and whether the loss settled. `weights` have their own rate."""
    point = start.copy()
    groups = [
        (part, float(rate), np.zeros((2, len(point[part]))))
        for part, rate in [
            (slice(weights.start), settings.var_rate),
            (weights, settings.trend_rate),
            (slice(weights.stop, None), settings.var_rate),
        ]
    ]
    losses: list[float] = []
    checkpoints = {}
    every = max(1, settings.max_steps // CHECKPOINTS)
    for step in range(settings.max_steps + 1):
        value, gradient = density(point)
        if not np.isfinite(value):
            raise ValueError(f"MAP broke down at step {step}. Lower trend_rate and var_rate, or hidden_size.")
        losses.append(-value)
        changes = [abs(new - old) <= settings.tolerance * abs(old) for old, new in pairwise(losses[-3:])]
        settled = settings.tolerance > 0 and changes == [True, True]
        last = settled or step == settings.max_steps
        if last or step % every == 0:
            checkpoints[step] = point.copy()
            progress("Phase 2, the likelihood", settings.max_steps if last else step, settings.max_steps)
        if last:
            break
        for part, rate, moments in groups:
            descend(point[part], -gradient[part], moments, step + 1, rate, settings.optimizer != "adagrad")
    return np.array(losses), checkpoints, settled
