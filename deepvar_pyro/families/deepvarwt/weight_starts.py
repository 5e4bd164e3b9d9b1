"""Where a posterior over a network's weights starts, and how the evidence chooses between its two modes.

Slow swings can belong to the VAR, around a gentle trend, or to a rich trend. No sampler crosses from one of
these modes to the other. Each gets a short run of SVI, whose ELBO is a lower bound on its evidence.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from deepvar_pyro.analysis.columns import polynomial
from deepvar_pyro.families.deepvarwt.map import phase_1
from deepvar_pyro.families.deepvarwt.selection import (
    RICHER_TREND_PENALTY,
    choose_shocks,
    choose_trend,
    locate_mode,
    start_from,
)
from deepvar_pyro.families.deepvarwt.starts import regress
from deepvar_pyro.families.deepvarwt.underfitting import leaves_trend
from deepvar_pyro.families.deepvarwt.weight_prior import WeightPrior, group_sizes
from deepvar_pyro.families.deepvarwt.weights import WeightsProblem
from deepvar_pyro.inference.frames import Frame
from deepvar_pyro.inference.methods import MAP, SVI
from deepvar_pyro.inference.mode import Mode, climb
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.inference.sampling import SamplingTarget

STEP_SHARPNESS = 0.3  # times the units: the slope at which neighbouring units' steps just overlap
QUIET_SCALE = 0.05  # of the weights that the steps do not use
CLIMBING_STEPS = 200
LINE_STEPS = 300  # that train a user's module to draw a straight line
WIDEST_LOG_SCALE = 0.3  # sd at the start; curvature at one point cannot see further
NARROWEST = 0.02
TRIAL = SVI(guide="meanfield", max_steps=400, tolerance=0, draws=100, engine="compiled")  # of each mode


class Start(NamedTuple):
    """Values of the network's sites, and whether the guide should start from the prior instead."""

    log_scale: np.ndarray
    latent: np.ndarray
    is_prior_draw: bool = False


def choose_start(
    problem: WeightsProblem,
    shocks: tuple[Sequence[bool], Sequence[bool]],
    training: MAP,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[WeightsProblem, Frame, bool]:
    """Return the problem with the chosen shocks, the chosen mode's frame, and whether it is the rich one.

    `shocks` has the allowed values of `stochastic` and of `student`; `training` is for a user's module.
    """
    base = problem.base
    straight = np.hstack([np.ones((len(base.y), 1)), polynomial(np.arange(len(base.y)), len(base.y), 1)])
    if problem.prior.gives_states:
        gentle = Start(problem.prior.log_scale[0], rng.standard_normal(len(problem.prior.group)), True)
    else:
        line = replace(base, y=straight @ regress(base.y, straight)[0], blocks=())
        gentle = _trained(replace(problem, base=line), MAP(trend_steps=LINE_STEPS), rng, progress)
    chosen, frame = _approximate(problem, gentle, shocks, rng)
    if not leaves_trend(base.y, np.hstack([straight, base.columns]), base.lags):
        return chosen, frame, False
    rich = _steps(problem, rng) if problem.prior.gives_states else _trained(problem, training, rng, progress)
    rival, rival_frame = _approximate(problem, rich, shocks, rng)
    frame, elbo = _after_trial(frame, rng, progress)
    rival_frame, rival_elbo = _after_trial(rival_frame, rng, progress)
    return (rival, rival_frame, True) if rival_elbo > elbo + RICHER_TREND_PENALTY else (chosen, frame, False)


def _trained(problem: WeightsProblem, settings: MAP, rng: np.random.Generator, progress: Progress) -> Start:
    """Return the start for a user's module: its weights after the paper's phase 1."""
    prior = problem.prior
    settings = replace(settings, engine="pyro")
    weights = phase_1(problem.base, prior.network, prior.network.initial(rng), settings, progress)[0]
    log_scale = np.log(group_sizes(weights, prior.group))
    return Start(log_scale, prior.latent(log_scale, weights))


def _steps(problem: WeightsProblem, rng: np.random.Generator) -> Start:
    """An LSTM whose units are smooth steps at even intervals, then fitted to the series without any VAR.

    Training from random weights draws as good a trend, but sets every weight finely, at far less evidence.
    """
    start = _even_steps(problem.prior)
    alone = replace(problem, base=replace(problem.base, lags=0))
    given = alone.given(alone.prior.forward(start.log_scale, start.latent)[0])
    frame = _frame(alone, locate_mode(given, [start_from(given, detrended=True)]), start, rng)
    held = np.zeros(len(frame.point) - len(start.latent))

    def density(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = frame.whitened(np.append(held, z))
        return value, gradient[len(held) :]

    peak = climb(density, 0 * start.latent, steps=CLIMBING_STEPS, tolerance=1e-2).x
    return start._replace(latent=frame.unwhiten(np.append(held, peak))[len(held) :])


def _even_steps(prior: WeightPrior) -> Start:
    hidden = prior.network.series
    slopes, biases = (prior.names.index(f"{source} to candidate") for source in ("time 1", "bias"))
    log_scale = np.full(len(prior.names), np.log(QUIET_SCALE))
    log_scale[[slopes, biases]] = np.log(STEP_SHARPNESS * hidden)
    latent = np.zeros(len(prior.group))
    latent[prior.group == slopes] = 1.0
    latent[prior.group == biases] = np.sqrt(3) * (
        1 - (2 * np.arange(hidden) + 1) / hidden
    )  # standardised time
    return Start(log_scale, latent)


def _approximate(
    problem: WeightsProblem,
    start: Start,
    shocks: tuple[Sequence[bool], Sequence[bool]],
    rng: np.random.Generator,
) -> tuple[WeightsProblem, Frame]:
    """Choose the shocks and find the VAR block's mode with the network held at the start."""
    given = problem.given(problem.prior.forward(start.log_scale, start.latent)[0])
    given, mode = choose_shocks(*choose_trend([given]), *shocks)
    problem = replace(problem, base=replace(problem.base, stochastic=given.stochastic, student=given.student))
    return problem, _frame(problem, mode, start, rng)


def _frame(problem: WeightsProblem, mode: Mode, start: Start, rng: np.random.Generator) -> Frame:
    """The mode's own coordinates, then the network's, scaled by the curvature along each group of them."""
    point = np.concatenate([mode.point, start.log_scale, start.latent])
    groups = len(start.log_scale)
    kind = np.concatenate([np.full(len(mode.point), -1), np.arange(groups), groups + problem.prior.group])
    sd = np.where((kind >= 0) & (kind < groups), WIDEST_LOG_SCALE, 1.0)
    if start.is_prior_draw:
        point[kind >= groups] = 0.0
    else:
        gradient = problem.log_density(point)[1]
        for members in kind == np.arange(2 * groups)[:, None]:
            step = 1e-4 * rng.choice([-1.0, 1.0], len(point)) * members
            curvature = step @ (gradient - problem.log_density(point + step)[1]) / (step @ step)
            sd[members] = np.clip(max(abs(curvature), 1.0) ** -0.5, NARROWEST, sd[members])
    return Frame(problem.log_density, point, mode.root, sd[mode.head :])


def _after_trial(frame: Frame, rng: np.random.Generator, progress: Progress) -> tuple[Frame, float]:
    """The frame of a guide after a short run of SVI from this one, and that guide's ELBO.

    An untrained guide's ELBO can be hundreds of nats below its mode's, so it cannot choose between modes.
    """
    from deepvar_pyro.inference.autoguides import log_jacobian
    from deepvar_pyro.inference.svi import run_svi

    no_pyro_model: Any = None  # the compiled engine never asks for it
    target = SamplingTarget(frame.whitened, {"point": frame.point.shape}, no_pyro_model, frame, particles=1)
    fitted = run_svi(target, TRIAL, int(rng.integers(2**31)), progress)
    centre = frame.unwhiten(fitted.locations[max(fitted.locations)])
    tail = frame.tail * fitted.draws[:, len(frame.root) :].std(axis=0)
    elbo = float(np.median(fitted.log_ratios)) + log_jacobian(frame)
    return Frame(frame.density, centre, frame.root, tail), elbo
