"""The exact MLE of a VAR without a network, whose likelihood has a maximum that L-BFGS can reach."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np
from scipy.optimize import OptimizeResult

from deepvar_pyro.families.deepvarwt.kernels.target import VOLATILITY
from deepvar_pyro.families.deepvarwt.map import Point
from deepvar_pyro.families.deepvarwt.posterior import complete
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.families.deepvarwt.selection import start_from
from deepvar_pyro.inference.frames import Density, Frame
from deepvar_pyro.inference.methods import MAP
from deepvar_pyro.inference.mode import Mode, climb
from deepvar_pyro.inference.point import Sites


def maximise(problem: Problem, settings: MAP, earlier: Sites | None) -> Point:
    """Run L-BFGS on the VAR block. The columns' coefficients are solved for exactly at each step."""
    profile = replace(problem, integrate=False, masked=not settings.priors)
    start = profile.join(earlier or start_from(profile, detrended=True))
    value = profile.log_density(start)[0]
    # Curvature at the start makes the coordinates about orthonormal, so few steps are needed.
    root = Mode(profile.log_density, start, value, int(profile.target.starts[VOLATILITY])).root
    losses = [-value]
    checkpoints = {0: profile.split(start)}

    def record(intermediate_result: OptimizeResult) -> None:
        checkpoints[len(losses)] = profile.split(frame.unwhiten(intermediate_result.x))
        losses.append(intermediate_result.fun)

    with _objective(profile, start, settings) as density:
        frame = Frame(density, start, root)
        steps = max(settings.max_steps, 1)
        result = climb(frame.whitened, 0 * start, steps=steps, tolerance=1e-6, callback=record)
    theta = frame.unwhiten(result.x)
    coefficients = complete(profile, theta[None], None).coefficients[0]
    checkpoints[len(losses) - 1] = profile.split(theta) | {"coefficients": coefficients}
    return Point(np.array(losses), checkpoints, bool(np.abs(result.jac).max() < 1e-2))


def _objective(profile: Problem, start: np.ndarray, settings: MAP) -> AbstractContextManager[Density]:
    """The log density that the optimiser sees: an AutoDelta guide's ELBO, or its compiled twin."""
    if settings.engine == "compiled":
        return nullcontext(profile.log_density)
    from deepvar_pyro.families.deepvarwt.model import Program
    from deepvar_pyro.inference.autodelta import autodelta_density

    return autodelta_density(Program(profile), profile.split(start))
