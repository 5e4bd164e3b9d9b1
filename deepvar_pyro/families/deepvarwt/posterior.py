"""Draws from a problem's posterior: sample what is not linear, then draw the linear part exactly."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from deepvar_pyro.families.deepvarwt.causal_map import colour, filters, from_filter
from deepvar_pyro.families.deepvarwt.kernels.coordinates import free_from_dynamics
from deepvar_pyro.families.deepvarwt.kernels.posterior import expand, unpack
from deepvar_pyro.families.deepvarwt.kernels.volatility import MIN_DEGREES, mixing_multiplier, spectrum
from deepvar_pyro.families.deepvarwt.network import Network
from deepvar_pyro.families.deepvarwt.priors import distributions
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.inference.frames import Density, Frame
from deepvar_pyro.inference.methods import NUTS
from deepvar_pyro.inference.mode import Mode
from deepvar_pyro.inference.point import Sites
from deepvar_pyro.inference.runtime import isolated_torch
from deepvar_pyro.inference.sampling import SamplingTarget
from deepvar_pyro.kernels.primitives import NATIVE, warn_of_plain_kernels

LONG_FIT_SECONDS = {"nutpie": 300, "pyro": 60}  # by engine; the slow one has a ready remedy


class Parameters(NamedTuple):
    """Draws of the sites, the VAR, the columns' coefficients and the missing cells, all standardised."""

    theta: np.ndarray  # (n, size): the flat sites
    A: np.ndarray
    L: np.ndarray
    coefficients: np.ndarray  # (n, K, m)
    missing: np.ndarray  # (n, cells), in order of time


def sampling_target(problem: Problem, mode: Mode) -> SamplingTarget:
    """Wrap the problem's posterior for the samplers in deepvar_pyro.inference."""

    def pyro_model() -> Callable[[], object]:
        from deepvar_pyro.families.deepvarwt.model import Program

        return Program(problem)

    if distributions(problem.priors):  # the mode, which was found under normal priors, is only a start
        from deepvar_pyro.families.deepvarwt.site_priors import exact_density

        frame = Frame(exact_density(problem), mode.point, mode.root, mode.tail)
        return SamplingTarget(frame.whitened, problem.shapes, pyro_model, frame, lambda new: new.whitened)
    compile_in = partial(_compiled_density, problem)
    return SamplingTarget(compile_in(mode), problem.shapes, pyro_model, mode, compile_in)


def _compiled_density(problem: Problem, frame: Frame) -> Density:
    """Return the whitened log posterior as a C function, or a Python one if numba cannot make that."""
    if NATIVE:
        try:
            from deepvar_pyro.families.deepvarwt.addresses import CompiledDensity
        except Exception as error:  # a change of internals can fail in any way
            warn_of_plain_kernels(error)
        else:
            return CompiledDensity(problem, frame)
    return frame.whitened


def complete(problem: Problem, theta: np.ndarray, rng: np.random.Generator | None) -> Parameters:
    """Draw the coefficients and missing cells given each theta; without `rng`, take their means."""
    m = problem.y.shape[1]
    size = problem.y.shape[1] * problem.columns.shape[1]
    shape = (len(theta), size + len(problem.rows.gaps))
    noise = np.zeros(shape) if rng is None else rng.standard_normal(shape)
    each = [expand(point, problem.rows, problem.target, z) for point, z in zip(theta, noise, strict=True)]
    W, linear = (np.array(part) for part in zip(*each, strict=True))
    return Parameters(
        theta, *from_filter(W), linear[:, :size].reshape(len(theta), m, -1).mT, problem.fill(linear[:, size:])
    )


def draw_prior(problem: Problem, count: int, rng: np.random.Generator) -> tuple[Parameters, np.ndarray]:
    """Draw parameters from the prior, with the data (n, T, m) that each draw would give."""
    periods, m = problem.y.shape
    each = []
    for given in _own_prior_draws(problem, count, rng):
        theta = _prior_sites(problem, given, rng)
        dynamics, L, sd, log_scales = unpack(theta, problem.rows, problem.target)
        W = filters(free_from_dynamics(dynamics)[0], L)
        coefficients = (sd * rng.standard_normal(len(sd))).reshape(m, -1).T
        scales = np.exp(log_scales.T) if problem.stochastic or problem.student else 1.0
        y = problem.columns @ coefficients + colour(W, scales * rng.standard_normal((periods, m)))
        each.append((theta, W[-1], coefficients, y))
    thetas, last, drawn, data = (np.array(part) for part in zip(*each, strict=True))
    return Parameters(thetas, *from_filter(last), drawn, data[:, problem.unobserved]), data


def announce_if_long(
    problem: Problem, settings: NUTS, *, varying: bool, network: Network | None = None, rich: bool = False
) -> bool:
    """Warn before a long run. Its length is judged from a count of operations, not by timing.

    `network` is one whose weights are sampled too, and `rich` says that the data pin them down.
    """
    periods, m = problem.y.shape
    p = problem.lags
    rows = periods if varying else problem.rows.y.shape[-1]
    K = problem.columns.shape[1]
    gradient = 5e-5 + (3 * rows * m * (min(m, p + 1) * K) ** 2 + 4 * (m * K) ** 3 + 60 * p**2 * m**3) / 2e10
    steps = 15 * np.sqrt(1 + p * m**2 / 100) * settings.chains * (settings.warmup + settings.draws)
    if network is not None:
        gradient += 5e-4 + periods * network.size / 2e9
        steps *= 30 if rich else 3
    seconds = steps * (gradient + (8e-3 if settings.engine == "pyro" else 0))
    if seconds > LONG_FIT_SECONDS[settings.engine]:
        faster = 'engine="nutpie"' if settings.engine == "pyro" else 'The method "svi"'
        warnings.warn(
            f"NUTS may need {seconds / 60:.0f} minutes of processor time. {faster} is faster.", stacklevel=2
        )
    return bool(seconds > LONG_FIT_SECONDS[settings.engine])


def _own_prior_draws(problem: Problem, count: int, rng: np.random.Generator) -> list[Sites]:
    """Draws by Pyro of the sites, if any prior is a distribution other than a normal; else empty ones."""
    if not distributions(problem.priors):
        return [{}] * count
    from deepvar_pyro.families.deepvarwt.site_priors import site_priors

    priors = site_priors(problem)
    with isolated_torch(int(rng.integers(2**62))):
        return [{site: priors[site].sample().numpy() for site in problem.normal_priors} for _ in range(count)]


def _prior_sites(problem: Problem, given: Sites, rng: np.random.Generator) -> np.ndarray:
    periods, m = problem.y.shape
    sites = given or {site: rng.normal(*prior) for site, prior in problem.normal_priors.items()}
    if problem.stochastic:
        precision = spectrum(sites["volatility_hyper"], problem.target.frequencies, m)[0]
        sites["volatility_latent"] = rng.normal(0.0, precision**-0.5)
    if problem.student:
        log_excess = sites["log_excess_degrees"][0]
        shape = (MIN_DEGREES + np.exp(log_excess)) / 2
        sites["mixing_latent"] = np.log(rng.gamma(shape, 1 / shape, periods)) / mixing_multiplier(
            log_excess, m
        )
    return problem.join(sites)
