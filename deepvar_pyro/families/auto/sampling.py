"""The posterior of each series' equation: a rough pilot run, and then SMC or NUTS."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr
from joblib import cpu_count
from scipy.linalg import block_diag

from deepvar_pyro.data.names import listing
from deepvar_pyro.families.auto.priors import Prior
from deepvar_pyro.families.auto.series import Equation
from deepvar_pyro.inference.convergence import LARGEST_R_HAT, LEAST_DRAWS, Verdict
from deepvar_pyro.inference.frames import Frame
from deepvar_pyro.inference.methods import NUTS, SMC
from deepvar_pyro.inference.runtime import Progress, Stream, generator
from deepvar_pyro.inference.smc import Population, cool, sample_smc, update_smc

Result = TypeVar("Result")

_NUDGE = 1e-5  # of a coordinate, for its derivative
WIDENING = 2.0  # of the pilot's covariance, for the start of the run proper


class Earlier(NamedTuple):
    """A series in the fit that is being updated."""

    points: np.ndarray  # (chain, draw, size)
    log_likelihood: np.ndarray  # (chain x draw), of the earlier data


class Marginals(NamedTuple):
    """The points (chain, draw, size) of each series, and the verdict on them."""

    points: list[np.ndarray]
    verdict: Verdict
    statistics: xr.Dataset | None = None


class _Whitened:
    """An equation's posterior in the coordinates where its prior is standard normal."""

    def __init__(self, equation: Equation, prior: Prior) -> None:
        others = equation.size - len(prior.mean)
        self.equation = equation
        self.mean = np.concatenate([prior.mean, np.zeros(others)])
        self.root = block_diag(prior.root, np.eye(others))

    def points(self, white: np.ndarray) -> np.ndarray:
        return self.mean + white @ self.root.T

    def white(self, points: np.ndarray) -> np.ndarray:
        return (points - self.mean) @ np.linalg.inv(self.root).T

    def log_likelihood(self, white: np.ndarray) -> np.ndarray:
        return self.equation.log_likelihood(self.points(white))

    def density(self, white: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient by central differences, which the filter's lanes make as cheap as one value."""
        nudges = _NUDGE * np.eye(len(white))
        values = self.log_likelihood(np.vstack([white, white + nudges, white - nudges]))
        above, below = values[1:].reshape(2, -1)
        with np.errstate(invalid="ignore"):
            return values[0] - white @ white / 2, (above - below) / (2 * _NUDGE) - white


def pilots(equations: Sequence[Equation], prior: Prior, progress: Progress) -> list[np.ndarray]:
    """Rough draws (n, size) for each equation. Their seed is fixed, since constants rest on them."""

    def run(series: int) -> np.ndarray:
        target = _Whitened(equations[series], prior)
        return target.points(cool(target.log_likelihood, len(target.mean), np.random.default_rng(0)))

    return _on_threads(run, len(equations), "Surveying", progress)


def central_point(equation: Equation, prior: Prior, points: np.ndarray) -> np.ndarray:
    """The mean of these draws; or if that falls between two modes, the likeliest of them."""
    target = _Whitened(equation, prior)
    white = target.white(np.vstack([points.mean(axis=0), points[:: max(len(points) // 63, 1)][:63]]))
    densities = target.log_likelihood(white) - np.vecdot(white, white) / 2
    return target.points(white[densities.argmax()])


def by_smc(
    equations: Sequence[Equation],
    starts: Sequence[np.ndarray],
    names: Sequence[str],
    prior: Prior,
    settings: SMC,
    seed: int,
    progress: Progress,
    earlier: Sequence[Earlier] | None,
) -> Marginals:
    """Each equation on a thread, from a normal around its `starts`, or by reusing `earlier` draws."""
    # An update takes fresh streams, or a run of updates would make the same moves each time.
    offset = sum(len(each.filter.counts) for each in equations) if earlier else 0
    streams = generator(seed + offset, Stream.SAMPLER).spawn(len(equations))

    def sample(series: int) -> Population:
        target = _Whitened(equations[series], prior)
        population = None
        if earlier:
            old = earlier[series]
            white = target.white(old.points)
            population = update_smc(target.log_likelihood, white, old.log_likelihood, streams[series])
        if population is None:
            start = target.white(starts[series])
            covariance = np.cov(start.T)
            root = np.linalg.cholesky(
                WIDENING * (0.9 * covariance + 0.1 * np.diag(np.diag(covariance) + 1e-12))
            )
            # The less a season drifts, the better its waves are known: a funnel, which walkers enter slowly.
            own = replace(
                settings, moves=settings.moves * (2 if equations[series].filter.switches.seasonal else 1)
            )
            population = sample_smc(
                target.log_likelihood, len(root), own, streams[series], (start.mean(axis=0), root)
            )
        return population._replace(draws=target.points(population.draws))

    populations = _on_threads(sample, len(equations), "Sampling", progress)
    return Marginals([each.draws for each in populations], _verdict(populations, names))


def by_nuts(
    equations: Sequence[Equation],
    start: Marginals,
    prior: Prior,
    settings: NUTS,
    seed: int,
    progress: Progress,
) -> Marginals:
    """All series at once, in coordinates whitened by the draws of `start`."""
    from deepvar_pyro.inference.sampling import SamplingTarget, sample_posterior

    targets = [_Whitened(each, prior) for each in equations]
    cuts = np.cumsum([each.size for each in equations])[:-1]

    def density(white: np.ndarray) -> tuple[float, np.ndarray]:
        found = [each.density(part) for each, part in zip(targets, np.split(white, cuts), strict=True)]
        return sum(value for value, _ in found), np.concatenate([gradient for _, gradient in found])

    def no_pyro_model() -> Callable[[], None]:
        raise ValueError("Auto's equations run on the compiled filter.")

    drawn = [
        each.white(points).reshape(-1, len(each.mean))
        for each, points in zip(targets, start.points, strict=True)
    ]
    variances, axes = np.linalg.eigh(block_diag(*(np.cov(each.T) for each in drawn)))
    frame = Frame(density, np.hstack(drawn).mean(axis=0), axes * np.sqrt(variances) @ axes.T)
    target = SamplingTarget(frame.whitened, {"white": frame.point.shape}, no_pyro_model, frame)
    sampled = sample_posterior(target, settings, seed, progress, np.asarray, np.asarray)
    parts = zip(targets, np.split(sampled.points, cuts, axis=-1), strict=True)
    return Marginals([each.points(white) for each, white in parts], sampled.verdict, sampled.statistics)


def _on_threads(work: Callable[[int], Result], count: int, stage: str, progress: Progress) -> list[Result]:
    pool = ThreadPoolExecutor(min(count, cpu_count()))
    results: list[Result] = []
    try:
        progress(stage, 0, count)
        for result in pool.map(work, range(count)):
            results.append(result)
            progress(stage, len(results), count)
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C does not wait for every series
    return results


def _verdict(populations: Sequence[Population], names: Sequence[str]) -> Verdict:
    r_hat = np.max([each.r_hat for each in populations])
    effective = np.min([each.between_chains for each in populations])
    figures = f"R-hat at most {r_hat:.3f}, least effective sample size about {effective:.0f}"
    if not (doubtful := [name for name, each in zip(names, populations, strict=True) if not each.passes]):
        return Verdict(f"Converged: {figures}.", [])
    doubt = (
        f"The draws for {listing(doubtful)} fail their checks (R-hat up to {LARGEST_R_HAT} and an effective "
        f"size of {LEAST_DRAWS}), so the intervals are noisy. Use SMC(draws=2000, moves=50), or "
        "--model auto --draws 2000 --set moves=50."
    )
    return Verdict(f"Doubtful convergence: {figures}.", [doubt])
