"""SVI with Pyro's autoguides, on any log density with a gradient."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyro
import pyro.distributions as dist
import torch
import xarray as xr
from pyro.infer import Trace_ELBO, autoguide

from deepvar_pyro.inference.descent import Descent
from deepvar_pyro.inference.frames import Density
from deepvar_pyro.inference.methods import SVI
from deepvar_pyro.inference.runtime import Progress, isolated_torch
from deepvar_pyro.kernels.autograd import LogDensity

LARGE = 1000  # dimensions, beyond which a step must be cheap
PARTICLES = 8
PARTICLES_IF_LARGE = 2
BLOCK = 100  # steps over which the ELBO and the parameters are averaged
PLATEAUS = 3  # the learning rate falls at each; the last one stops the fit


class Approximation(NamedTuple):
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


def run_svi(density: Density, size: int, settings: SVI, seed: int, progress: Progress) -> Approximation:
    """The guide starts as a standard normal, so give the density in coordinates where it is about that."""
    origin = torch.zeros(size, dtype=torch.float64)

    def model() -> None:
        point = pyro.sample("point", dist.Normal(origin, 1.0).to_event().mask(False))
        pyro.factor("density", LogDensity.apply(point, density))

    with isolated_torch(seed), pyro.validation_enabled(False):
        guide = _guide(model, settings, origin)
        guide()
        losses, locations, converged = _optimise(model, guide, settings, progress)
        posterior = guide.get_posterior()
        draws = posterior.sample((settings.draws,))
        log_ratios = (LogDensity.apply(draws, density) - posterior.log_prob(draws)).detach().numpy()
        root = None
        if size <= LARGE:
            diagonal = isinstance(guide, autoguide.AutoDiagonalNormal)
            root = (posterior.stddev.diag() if diagonal else posterior.scale_tril).detach().numpy()
    return Approximation(
        draws.numpy(), np.nan_to_num(log_ratios, nan=-np.inf), losses, locations, converged, root
    )


def _guide(model: Any, settings: SVI, origin: torch.Tensor) -> Any:
    options = {"init_loc_fn": autoguide.init_to_value(values={"point": origin}), "init_scale": 0.8}
    if settings.guide == "lowrank":
        return autoguide.AutoLowRankMultivariateNormal(model, rank=min(settings.rank, len(origin)), **options)
    full = settings.guide == "full" or (settings.guide == "auto" and len(origin) <= LARGE)
    kind = autoguide.AutoMultivariateNormal if full else autoguide.AutoDiagonalNormal
    return kind(model, **options)


def _optimise(
    model: Any, guide: Any, settings: SVI, progress: Progress
) -> tuple[np.ndarray, dict[int, np.ndarray], bool]:
    particles = PARTICLES if guide.latent_dim <= LARGE else PARTICLES_IF_LARGE
    elbo = Trace_ELBO(num_particles=particles, vectorize_particles=True, max_plate_nesting=0)
    # Noise in a row of correlations adds up over its entries, so those step more gently in a large model.
    gentle = min(1.0, 3 / np.sqrt(guide.latent_dim))
    descent = Descent(guide, lambda name: settings.learning_rate * (gentle if "tril" in name else 3.0))
    losses: list[float] = []
    locations = {0: guide.loc.detach().numpy().copy()}
    plateaus = 0
    best = np.inf
    while len(losses) < settings.max_steps and plateaus < PLATEAUS:
        progress("Variational fit", len(losses), settings.max_steps)
        steps = min(BLOCK, settings.max_steps - len(losses))
        averages = [np.zeros_like(values) for values in descent.values]
        for _ in range(steps):
            loss = elbo.differentiable_loss(model, guide)
            loss.backward()
            losses.append(loss.item() if descent.step(0.4**plateaus) else np.nan)
            for average, values in zip(averages, descent.values, strict=True):
                average += values / steps
        for average, values in zip(averages, descent.values, strict=True):
            values[:] = average
        locations[len(losses)] = guide.loc.detach().numpy().copy()
        level = np.median(np.nan_to_num(losses[-steps:], nan=np.inf))
        plateaus += bool(settings.tolerance and level > best - settings.tolerance)
        best = min(best, level)
    progress("Variational fit", settings.max_steps, settings.max_steps)
    return np.array(losses), locations, plateaus == PLATEAUS
