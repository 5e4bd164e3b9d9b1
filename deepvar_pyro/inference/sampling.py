"""The NUTS driver and the SVI driver. They take any target, and return its draws with a verdict on them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from deepvar_pyro.data.limits import MAX_DRAWS
from deepvar_pyro.inference.convergence import (
    LARGEST_R_HAT,
    LEAST_DRAWS,
    Verdict,
    effective_size,
    nuts_verdict,
    pareto_k,
    r_hat,
    svi_verdict,
)
from deepvar_pyro.inference.frames import Density, Frame, learn_frame
from deepvar_pyro.inference.methods import NUTS, SVI
from deepvar_pyro.inference.nuts import Chains, as_chains, sample_nuts
from deepvar_pyro.inference.runtime import Progress, Stream, generator

if TYPE_CHECKING:
    from deepvar_pyro.inference.svi import Approximation

MOST_RUNS = 3
LONGER = 3  # times the draws asked for, in a later run of chains that mixed too slowly
STRICTER = 5  # times fewer rejections, in a run that follows divergences
LEAST_WARMUP_TO_SHARE = 200  # steps of each chain, for half of them to go to a pilot run
LEAST_PILOT_DRAWS = 300

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class SamplingTarget:
    """A posterior over flat, unconstrained points. Samplers move in coordinates z, about standard normal."""

    density: Density  # of z
    shapes: Mapping[str, tuple[int, ...]]  # of the Pyro model's latent sites, in their order in a point
    pyro_model: Callable[[], Callable[[], Any]]  # makes the Pyro model, and is called only for Pyro's engine
    frame: Frame | None = None  # turns z into a point; None where they are the same
    density_in: Callable[[Frame], Density] | None = None  # for any other frame; lets NUTS learn a better one

    @property
    def size(self) -> int:
        """The length of a point."""
        return sum(math.prod(shape) for shape in self.shapes.values())

    def points(self, z: np.ndarray) -> np.ndarray:
        """The points at these coordinates, along the last axis."""
        return z if self.frame is None else self.frame.unwhiten(z)

    def adapted_to(self, points: np.ndarray) -> "SamplingTarget":
        """In coordinates learnt from these draws (chain, draw, size), if it can change them."""
        if self.frame is None or self.density_in is None:
            return self
        frame = learn_frame(self.frame, points)
        return replace(self, density=self.density_in(frame), frame=frame)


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

    # A run that fails its checks is more warm-up for the next, which is judged alone. Joining runs end to end
    # would hide any drift within them from split R-hat.
    draws = settings.chains * settings.draws
    pilot_seed, *later_seeds = generator(seed, Stream.SECOND_RUN).integers(2**31, size=MOST_RUNS).tolist()
    plan = _Plan(settings)
    if pilot := _pilot(target, settings):
        target = target.adapted_to(
            run_chains(target, pilot, pilot_seed, _named(progress, "Warming up")).draws
        )
        plan = _Plan(replace(settings, warmup=settings.warmup - pilot.warmup - pilot.draws), adapted=True)
    for run, run_seed in enumerate([seed, *later_seeds], 1):
        whole = replace(plan.settings, draws=plan.thinning * settings.draws)
        report = progress if run == 1 else _named(progress, f"Sampling, run {run}")
        chains = thin(run_chains(target, whole, run_seed, report, by_variance=plan.adapted), plan.thinning)
        result = convert(chains.draws)
        columns = monitored(result)
        checks = _Checks(
            float(np.nanmax(r_hat(columns))),
            float(np.nanmin(effective_size(columns))),
            int(chains.statistics["diverging"].sum()),
        )
        if run == MOST_RUNS or not _worth_another_run(checks, plan, chains.statistics):
            break
        target = target.adapted_to(chains.draws)
        plan = _next_plan(plan, checks, settings.warmup, adapted=target.density_in is not None)
    return Sampled(chains.draws, result, nuts_verdict(*checks, draws, runs=run), chains.statistics)


def run_chains(
    target: SamplingTarget, settings: NUTS, seed: int, progress: Progress, *, by_variance: bool = False
) -> Chains:
    """One run of NUTS by the engine that the settings name, as points. `by_variance` is `sample_nuts`'s."""
    if settings.engine == "pyro":
        from deepvar_pyro.inference.pyro_nuts import model_density, sample_pyro

        density = model_density(target.pyro_model(), target.shapes, target.frame)
        chains = sample_pyro(density, target.size, settings, seed, progress)
    else:
        chains = sample_nuts(target.density, target.size, settings, seed, progress, by_variance=by_variance)
    return Chains(target.points(chains.draws), chains.statistics)


def thin(chains: Chains, step: int) -> Chains:
    """Every step-th draw. A draw answers for the divergences of those dropped."""
    statistics: dict[str, Any] = {
        str(name): values.to_numpy()[:, ::step] for name, values in chains.statistics.items()
    }
    diverging = chains.statistics["diverging"].to_numpy()
    statistics["diverging"] = diverging.reshape(len(diverging), -1, step).any(axis=-1)
    return as_chains(chains.draws[:, ::step], statistics)


class _Plan(NamedTuple):
    """How to make one run."""

    settings: NUTS
    thinning: int = 1
    adapted: bool = False  # the coordinates were learnt from draws


class _Checks(NamedTuple):
    r_hat: float
    effective: float
    divergences: int

    @property
    def slow(self) -> bool:
        return self.r_hat > LARGEST_R_HAT or self.effective < LEAST_DRAWS


def _pilot(target: SamplingTarget, settings: NUTS) -> NUTS | None:
    """The first half of the warm-up, as a run whose chains pool their draws; None if those are too few."""
    steps = settings.warmup // 2
    kept = 3 * steps // 4
    too_short = settings.warmup < LEAST_WARMUP_TO_SHARE or settings.chains * kept < LEAST_PILOT_DRAWS
    if too_short or target.density_in is None or settings.engine == "pyro":
        return None
    return replace(settings, warmup=steps - kept, draws=kept, target_accept=settings.target_accept**2)


def _worth_another_run(checks: _Checks, plan: _Plan, statistics: xr.Dataset) -> bool:
    """Whether it failed, but narrowly. Never for a short run, which was asked for to save time."""
    draws = plan.settings.chains * plan.settings.draws
    if plan.settings.engine == "pyro" or not 10 * LEAST_DRAWS <= draws <= MAX_DRAWS // LONGER:
        return False
    crawled = float(statistics["n_steps"].mean()) > 200
    hopeless = (
        not (checks.r_hat < 1.1 and checks.effective > LEAST_DRAWS / 10) or checks.divergences > draws / 20
    )
    stuck = checks.slow and plan.thinning == LONGER and checks.r_hat > 1.02
    return (checks.slow or checks.divergences > 0) and not (crawled or hopeless or stuck)


def _next_plan(plan: _Plan, checks: _Checks, warmup: int, *, adapted: bool) -> _Plan:
    """Smaller steps after divergences, and longer chains after slow ones."""
    accept = plan.settings.target_accept
    if checks.divergences:
        accept = 1 - (1 - accept) / STRICTER
    settings = replace(plan.settings, warmup=warmup, target_accept=accept)
    return _Plan(settings, LONGER if checks.slow else plan.thinning, adapted)


def _named(progress: Progress, stage: str) -> Progress:
    return lambda _, done, total: progress(stage, done, total)
