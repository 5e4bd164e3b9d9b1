"""The NUTS driver and the SVI driver. They take any target, and return its draws with a verdict on them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import xarray as xr

from deepvar_pyro.data.limits import MAX_DRAWS
from deepvar_pyro.inference.convergence import (
    Verdict,
    effective_size,
    nearly_converged,
    nuts_verdict,
    pareto_k,
    r_hat,
    svi_verdict,
)
from deepvar_pyro.inference.methods import NUTS, SVI
from deepvar_pyro.inference.mode import Density, Mode
from deepvar_pyro.inference.nuts import Chains, as_chains, sample_nuts
from deepvar_pyro.inference.runtime import Progress, Stream, generator

if TYPE_CHECKING:
    from deepvar_pyro.inference.svi import Approximation

LONGER = 3  # times the draws asked for, in the second run of chains that only just failed

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class SamplingTarget:
    """A posterior over flat, unconstrained points. Samplers move in coordinates z, about standard normal."""

    density: Density  # of z
    shapes: Mapping[str, tuple[int, ...]]  # of the Pyro model's latent sites, in their order in a point
    pyro_model: Callable[[], Callable[[], Any]]  # makes the Pyro model, and is called only for Pyro's engine
    mode: Mode | None = None  # turns z into a point; None where they are the same

    @property
    def size(self) -> int:
        """The length of a point."""
        return sum(math.prod(shape) for shape in self.shapes.values())

    def points(self, z: np.ndarray) -> np.ndarray:
        """The points at these coordinates, along the last axis."""
        return z if self.mode is None else self.mode.unwhiten(z)


@dataclass(frozen=True, eq=False)
class Sampled(Generic[Result]):
    """What a driver found."""

    points: np.ndarray  # (chain, draw, size)
    result: Result  # the points, converted
    verdict: Verdict
    statistics: xr.Dataset | None = None  # of NUTS
    approximation: "Approximation | None" = None  # of SVI, in the coordinates z


def sample_posterior(
    target: SamplingTarget,
    settings: NUTS | SVI,
    seed: int,
    progress: Progress,
    convert: Callable[[np.ndarray], Result],
    monitored: Callable[[Result], np.ndarray],
) -> Sampled[Result]:
    """Draws by either method.

    `convert` makes whatever the caller wants of the points (chain, draw, size). `monitored` takes from that
    the quantities (chain, draw, quantity) by which NUTS is judged.
    """
    if isinstance(settings, SVI):
        from deepvar_pyro.inference.svi import run_svi

        fitted = run_svi(target.density, target.size, settings, seed, progress)
        points = target.points(fitted.draws)[None]
        verdict = svi_verdict(pareto_k(fitted.log_ratios), len(fitted.losses), fitted.converged)
        return Sampled(points, convert(points), verdict, approximation=fitted)

    # Chains that only just fail are replaced by longer ones. Joining runs end to end would hide any drift
    # within them from split R-hat.
    draws = settings.chains * settings.draws
    chains = run_chains(target, settings, seed, progress)
    for run in (1, 2):
        result = convert(chains.draws)
        columns = monitored(result)
        divergences = int(chains.statistics["diverging"].sum())
        checks = float(np.nanmax(r_hat(columns))), float(np.nanmin(effective_size(columns))), divergences
        too_costly = settings.engine == "pyro" or LONGER * draws > MAX_DRAWS
        if run == 2 or too_costly or not nearly_converged(*checks, draws):
            break
        longer = replace(settings, draws=LONGER * settings.draws)
        second_seed = int(generator(seed, Stream.SECOND_RUN).integers(2**31))
        chains = thin(run_chains(target, longer, second_seed, _second_run(progress)), LONGER)
    return Sampled(chains.draws, result, nuts_verdict(*checks, draws, runs=run), chains.statistics)


def run_chains(target: SamplingTarget, settings: NUTS, seed: int, progress: Progress) -> Chains:
    """One run of NUTS by the engine that the settings name, as points."""
    if settings.engine == "pyro":
        from deepvar_pyro.inference.pyro_nuts import model_density, sample_pyro

        density = model_density(target.pyro_model(), target.shapes, target.mode)
        chains = sample_pyro(density, target.size, settings, seed, progress)
    else:
        chains = sample_nuts(target.density, target.size, settings, seed, progress)
    return Chains(target.points(chains.draws), chains.statistics)


def thin(chains: Chains, step: int) -> Chains:
    """Every step-th draw. A draw answers for the divergences of those dropped."""
    statistics: dict[str, Any] = {
        str(name): values.to_numpy()[:, ::step] for name, values in chains.statistics.items()
    }
    diverging = chains.statistics["diverging"].to_numpy()
    statistics["diverging"] = diverging.reshape(len(diverging), -1, step).any(axis=-1)
    return as_chains(chains.draws[:, ::step], statistics)


def _second_run(progress: Progress) -> Progress:
    return lambda stage, done, total: progress(f"{stage}, run 2", done, total)
