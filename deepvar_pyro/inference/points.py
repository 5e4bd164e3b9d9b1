"""Point estimates: what they hold, and the direct route for a model without a network."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from deepvar_pyro.inference.methods import MAP
from deepvar_pyro.inference.mode import Mode, climb
from deepvar_pyro.inference.posterior import complete
from deepvar_pyro.inference.selection import start_from
from deepvar_pyro.kernels.coordinates import free_from_dynamics
from deepvar_pyro.kernels.gaps import inverse_in_band
from deepvar_pyro.kernels.likelihood import solve
from deepvar_pyro.kernels.posterior import unpack
from deepvar_pyro.kernels.target import VOLATILITY
from deepvar_pyro.kernels.whiten import reciprocal_scales
from deepvar_pyro.models.causal import filters
from deepvar_pyro.models.problem import Problem
from deepvar_pyro.models.states import Clock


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
    losses, checkpoints = [-frame.value], {0: profile.split(start)}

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
