"""SVI with Pyro's normal guides, on a Pyro model or on its compiled twin."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyro
import pyro.distributions as dist
import torch
import xarray as xr
from pyro.infer import Trace_ELBO
from pyro.infer.autoguide import AutoContinuous

from deepvar_pyro.inference.autoguides import log_jacobian, normal_guide
from deepvar_pyro.inference.descent import Descent
from deepvar_pyro.inference.frames import Density, Frame
from deepvar_pyro.inference.methods import SVI
from deepvar_pyro.inference.runtime import Progress, isolated_torch
from deepvar_pyro.kernels.autograd import LogDensity

LARGE = 1000  # dimensions, beyond which a step must be cheap
PARTICLES = 8
PARTICLES_IF_LARGE = 2
BLOCK = 100  # steps over which the ELBO and the parameters are averaged
PLATEAUS = 3  # the learning rate falls at each; the last one stops the fit
DECAY = 0.4  # of the learning rate, at each plateau


class Posterior(Protocol):
    """What SVI reads of a `SamplingTarget`."""

    @property
    def density(self) -> Density: ...
    @property
    def shapes(self) -> Mapping[str, tuple[int, ...]]: ...
    @property
    def pyro_model(self) -> Callable[[], Callable[[], Any]]: ...
    @property
    def frame(self) -> Frame | None: ...
    @property
    def size(self) -> int: ...
    @property
    def particles(self) -> int | None: ...


class Approximation(NamedTuple):
    """A fitted normal guide, in the target's coordinates z."""

    draws: np.ndarray  # (draws, dimension)
    log_ratios: np.ndarray  # log posterior - log guide at each draw
    losses: np.ndarray  # -ELBO at each step
    locations: dict[int, np.ndarray]  # the guide's mean, by step
    converged: bool
    root: np.ndarray | None  # of the guide's covariance; None if that is too large to keep

    def groups(self, points: Callable[[np.ndarray], np.ndarray]) -> dict[str, xr.Dataset]:
        """The guide's moments to save, after the affine map `points`."""
        if self.root is None:
            return {}
        mean = self.locations[max(self.locations)]
        root = (points(mean + self.root.T) - points(mean)).T
        return {"guide": xr.Dataset({"mean": ("entry", points(mean)), "root": (("entry", "noise"), root)})}


def run_svi(target: Posterior, settings: SVI, seed: int, progress: Progress) -> Approximation:
    """Fit a normal guide, from about a standard normal in the target's coordinates."""
    size = target.size
    kind = settings.guide if settings.guide != "auto" else "full" if size <= LARGE else "meanfield"
    particles = target.particles or (PARTICLES if size <= LARGE else PARTICLES_IF_LARGE)
    elbo = Trace_ELBO(num_particles=particles, vectorize_particles=True, max_plate_nesting=0)

    def rate(parameter: str) -> float:
        # Noise in a row of correlations adds up over its entries, so those step more gently in a large model.
        return settings.learning_rate * (min(1.0, 3 / size**0.5) if "tril" in parameter else 3.0)

    with isolated_torch(seed), pyro.validation_enabled(False), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered NaN")  # such a step is passed over
        if settings.engine == "pyro":
            guide = normal_guide(
                model := target.pyro_model(), kind, settings.rank, target.shapes, target.frame
            )
            steps = _pyro_steps(model, guide, elbo, rate)
        else:
            guide = normal_guide(model := _twin(target), kind, settings.rank, {"z": (size,)}, None)
            steps = _compiled_steps(model, guide, elbo, rate)
        losses, locations, converged = _optimise(guide, steps, settings, progress)
        normal = guide.whitened_posterior()
        draws = normal.sample((settings.draws,))
        log_ratios = (LogDensity.apply(draws, target.density) - normal.log_prob(draws)).detach().numpy()
        root = None
        if size <= LARGE:
            root = (normal.stddev.diag() if kind == "meanfield" else normal.scale_tril).detach().numpy()
    return Approximation(
        draws.numpy(), np.nan_to_num(log_ratios, nan=-np.inf), losses, locations, converged, root
    )


class _Steps(NamedTuple):
    """One engine's way to train a guide."""

    take: Callable[[], float]  # a step, which returns its loss
    slow_down: Callable[[], object]


def _pyro_steps(model: Any, guide: AutoContinuous, elbo: Trace_ELBO, rate: Callable[[str], float]) -> _Steps:
    optimiser = pyro.optim.PyroLRScheduler(
        torch.optim.lr_scheduler.ExponentialLR,
        {"optimizer": torch.optim.Adam, "optim_args": lambda name: {"lr": rate(name)}, "gamma": DECAY},
    )
    for parameter in guide.parameters():  # a particle may land where the density overflows
        parameter.register_hook(lambda gradient: gradient.where(gradient.isfinite().all(), 0.0))
    return _Steps(pyro.infer.SVI(model, guide, optimiser, elbo).step, optimiser.step)


def _compiled_steps(
    model: Any, guide: AutoContinuous, elbo: Trace_ELBO, rate: Callable[[str], float]
) -> _Steps:
    descent = Descent(guide, rate)
    plateaus: list[int] = []

    def take() -> float:
        loss = elbo.differentiable_loss(model, guide)
        loss.backward()
        return loss.item() if descent.step(DECAY ** len(plateaus)) else np.nan

    return _Steps(take, lambda: plateaus.append(descent.steps))


def _twin(target: Posterior) -> Callable[[], None]:
    """The compiled density as a Pyro model with one site, which holds the coordinates z."""
    flat = dist.Normal(torch.zeros(target.size, dtype=torch.float64), 1.0).to_event().mask(False)
    constant = log_jacobian(target.frame)

    def model() -> None:
        pyro.factor("density", LogDensity.apply(pyro.sample("z", flat), target.density) + constant)

    return model


def _optimise(
    guide: AutoContinuous, steps: _Steps, settings: SVI, progress: Progress
) -> tuple[np.ndarray, dict[int, np.ndarray], bool]:
    """Take blocks of steps, each ending at its average parameters, until the ELBO has levelled off."""
    parameters = [parameter.detach().numpy() for parameter in guide.parameters()]
    losses: list[float] = []
    locations = {0: guide.loc.detach().numpy().copy()}
    plateaus = 0
    best = np.inf
    while len(losses) < settings.max_steps and plateaus < PLATEAUS:
        progress("Variational fit", len(losses), settings.max_steps)
        count = min(BLOCK, settings.max_steps - len(losses))
        averages = [np.zeros_like(values) for values in parameters]
        for _ in range(count):
            losses.append(steps.take())
            for average, values in zip(averages, parameters, strict=True):
                average += values / count
        for average, values in zip(averages, parameters, strict=True):
            values[:] = average
        locations[len(losses)] = guide.loc.detach().numpy().copy()
        level = np.median(np.nan_to_num(losses[-count:], nan=np.inf))
        if settings.tolerance and level > best - settings.tolerance:
            plateaus += 1
            steps.slow_down()
        best = min(best, level)
    progress("Variational fit", settings.max_steps, settings.max_steps)
    return np.array(losses), locations, plateaus == PLATEAUS
