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
from deepvar_pyro.inference.nuts import MOST_DEPTH, Chains, as_chains, sample_nuts
from deepvar_pyro.inference.runtime import Progress, Stream, generator

if TYPE_CHECKING:
    from deepvar_pyro.inference.svi import Approximation

MOST_RUNS = 3  # after any quick one
# Most posteriors pass their checks on trajectories of 15 steps, at half the cost of running each to its turn.
QUICK_DEPTH = 4
EASY_STEPS = 20  # a draw, in the pilot; beyond that a quick run would be wasted
LONGER = 3  # times the draws asked for, in a later run of chains that mixed too slowly
STRICTER = 5  # times fewer rejections, in a run that follows divergences
MANY_DIVERGENCES = 0.01  # of the draws; one such step would not remove them, so the next run takes two
STRICTEST = 0.995  # an acceptance rate beyond which smaller steps cost more than they mend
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
    particles: int | None = None  # of each step of SVI, where gradients are too dear for the usual number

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

        fitted = run_svi(target, settings, seed, progress)
        points = target.points(fitted.draws)[None]
        verdict = svi_verdict(pareto_k(fitted.log_ratios), len(fitted.losses), fitted.converged)
        return Sampled(points, convert(points), verdict, approximation=fitted)

    return _sample_until_converged(target, settings, seed, progress, convert, monitored)


def _sample_until_converged(
    target: SamplingTarget,
    settings: NUTS,
    seed: int,
    progress: Progress,
    convert: Callable[[np.ndarray], Result],
    monitored: Callable[[Result], np.ndarray],
) -> Sampled[Result]:
    """Run NUTS, and again with more care while it narrowly fails its checks.

    A run that fails is more warm-up for the next, which is judged alone. Joining runs end to end would hide
    any drift within them from split R-hat.
    """
    pilot_seed, *seeds = generator(seed, Stream.SECOND_RUN).integers(2**31, size=MOST_RUNS + 1).tolist()
    plan = _Plan(settings)
    if pilot := _pilot(target, settings):
        chains = run_chains(target, pilot, pilot_seed, _named(progress, "Warming up"))
        target = target.adapted_to(chains.draws)
        rest = replace(settings, warmup=settings.warmup - pilot.warmup - pilot.draws)
        easy = _may_repeat(settings) and float(chains.statistics["n_steps"].mean()) < EASY_STEPS
        plan = _Plan(rest, by_variance=not easy, most_depth=QUICK_DEPTH if easy else MOST_DEPTH)
    most_runs = MOST_RUNS + plan.quick
    for run, run_seed in enumerate([seed, *seeds], 1):
        whole = replace(plan.settings, draws=plan.thinning * settings.draws)
        report = progress if run == 1 else _named(progress, f"Sampling, run {run}")
        tuning = {"by_variance": plan.by_variance, "most_depth": plan.most_depth}
        chains = thin(run_chains(target, whole, run_seed, report, **tuning), plan.thinning)
        result = convert(chains.draws)
        columns = monitored(result)
        checks = _Checks(
            float(np.nanmax(r_hat(columns))),
            float(np.nanmin(effective_size(columns))),
            int(chains.statistics["diverging"].sum()),
        )
        if run == most_runs or not _worth_another_run(checks, plan, chains.statistics):
            break
        target = target.adapted_to(chains.draws)
        plan = _next_plan(plan, checks, settings.warmup, adapted=target.density_in is not None)
    verdict = nuts_verdict(*checks, settings.chains * settings.draws, runs=run)
    return Sampled(chains.draws, result, verdict, chains.statistics)


def run_chains(
    target: SamplingTarget, settings: NUTS, seed: int, progress: Progress, **tuning: Any
) -> Chains:
    """One run of NUTS by the engine that the settings name, as points. `tuning` goes to `sample_nuts`."""
    if settings.engine == "pyro":
        from deepvar_pyro.inference.pyro_nuts import model_density, sample_pyro

        density = model_density(target.pyro_model(), target.shapes, target.frame)
        chains = sample_pyro(density, target.size, settings, seed, progress)
    else:
        chains = sample_nuts(target.density, target.size, settings, seed, progress, **tuning)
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
    by_variance: bool = False  # as `sample_nuts` has these
    most_depth: int = MOST_DEPTH

    @property
    def quick(self) -> bool:
        return self.most_depth < MOST_DEPTH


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


def _may_repeat(settings: NUTS) -> bool:
    """Whether a failed run may be followed by another. Never a short one, asked for to save time."""
    draws = settings.chains * settings.draws
    return settings.engine != "pyro" and 10 * LEAST_DRAWS <= draws <= MAX_DRAWS // LONGER


def _worth_another_run(checks: _Checks, plan: _Plan, statistics: xr.Dataset) -> bool:
    """Whether the run failed, and either was a quick one or failed narrowly."""
    if not _may_repeat(plan.settings) or not (checks.slow or checks.divergences):
        return False
    draws = plan.settings.chains * plan.settings.draws
    crawled = float(statistics["n_steps"].mean()) > 200
    hopeless = (
        not (checks.r_hat < 1.1 and checks.effective > LEAST_DRAWS / 10) or checks.divergences > draws / 20
    )
    stuck = checks.slow and plan.thinning == LONGER and checks.r_hat > 1.02
    strictest = checks.divergences > 0 and plan.settings.target_accept > STRICTEST
    return plan.quick or not (crawled or hopeless or stuck or strictest)


def _next_plan(plan: _Plan, checks: _Checks, warmup: int, *, adapted: bool) -> _Plan:
    """Smaller steps after divergences, and after slow mixing whole trajectories, then longer chains."""
    accept = plan.settings.target_accept
    if checks.divergences:
        many = checks.divergences > MANY_DIVERGENCES * plan.settings.chains * plan.settings.draws
        accept = 1 - (1 - accept) / STRICTER ** (2 if many and not plan.quick else 1)
    settings = replace(plan.settings, warmup=warmup, target_accept=accept)
    return _Plan(settings, LONGER if checks.slow and not plan.quick else plan.thinning, adapted)


def _named(progress: Progress, stage: str) -> Progress:
    return lambda _, done, total: progress(stage, done, total)
