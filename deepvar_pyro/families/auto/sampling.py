"""The first step of a fit: the posterior of each series' own parameters, by SMC or by NUTS."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from joblib import cpu_count
from scipy.linalg import block_diag

from deepvar_pyro.data.names import listing
from deepvar_pyro.families.auto.priors import Prior
from deepvar_pyro.families.auto.series import SeriesFilter
from deepvar_pyro.inference.convergence import LARGEST_R_HAT, LEAST_DRAWS, Verdict
from deepvar_pyro.inference.frames import Frame
from deepvar_pyro.inference.methods import NUTS, SMC
from deepvar_pyro.inference.runtime import Progress, Stream, generator
from deepvar_pyro.inference.smc import Population, sample_smc, update_smc

_NUDGE = 1e-5  # of a coordinate, for its derivative


class Earlier(NamedTuple):
    """A series in the fit that is being updated."""

    filter: SeriesFilter
    points: np.ndarray  # (chain, draw, size)


class Marginals(NamedTuple):
    """The points (chain, draw, size) of each series, and the verdict on them."""

    points: list[np.ndarray]
    verdict: Verdict
    statistics: xr.Dataset | None = None


class _Whitened:
    """A series' posterior in the coordinates where its prior is standard normal."""

    def __init__(self, series: SeriesFilter, prior: Prior) -> None:
        columns = series.size - len(prior.mean)
        self.series = series
        self.mean = np.concatenate([prior.mean, np.zeros(columns)])
        self.root = block_diag(prior.root, np.eye(columns))

    def points(self, white: np.ndarray) -> np.ndarray:
        return self.mean + white @ self.root.T

    def white(self, points: np.ndarray) -> np.ndarray:
        return (points - self.mean) @ np.linalg.inv(self.root).T

    def log_likelihood(self, white: np.ndarray) -> np.ndarray:
        return self.series.run(self.points(white)).log_likelihood

    def density(self, white: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient by central differences, which the filter's lanes make as cheap as one value."""
        nudges = _NUDGE * np.eye(len(white))
        values = self.log_likelihood(np.vstack([white, white + nudges, white - nudges]))
        above, below = values[1:].reshape(2, -1)
        with np.errstate(invalid="ignore"):
            return values[0] - white @ white / 2, (above - below) / (2 * _NUDGE) - white


def by_smc(
    filters: Sequence[SeriesFilter],
    names: Sequence[str],
    prior: Prior,
    settings: SMC,
    seed: int,
    progress: Progress,
    earlier: Sequence[Earlier | None] = (),
) -> Marginals:
    """Each series on a thread, with its own random stream. `earlier` draws are reused if they can be."""
    # An update takes fresh streams, or a run of updates would make the same moves each time.
    offset = sum(len(each.counts) for each in filters) if earlier else 0
    streams = generator(seed + offset, Stream.SAMPLER).spawn(len(filters))

    def sample(series: int) -> Population:
        target = _Whitened(filters[series], prior)
        population = None
        if earlier and (old := earlier[series]):
            before = old.filter.run(old.points.reshape(-1, old.filter.size)).log_likelihood
            population = update_smc(target.log_likelihood, target.white(old.points), before, streams[series])
        # The less a season drifts, the better its waves are known: a funnel, which walkers enter slowly.
        own = replace(settings, moves=settings.moves * (2 if filters[series].seasonal else 1))
        population = population or sample_smc(target.log_likelihood, len(target.mean), own, streams[series])
        return population._replace(draws=target.points(population.draws))

    populations = _on_threads(sample, len(filters), progress)
    return Marginals([each.draws for each in populations], _verdict(populations, names))


def by_nuts(
    filters: Sequence[SeriesFilter],
    start: Marginals,
    prior: Prior,
    settings: NUTS,
    seed: int,
    progress: Progress,
) -> Marginals:
    """All series at once, in coordinates whitened by the draws of `start`."""
    from deepvar_pyro.inference.sampling import SamplingTarget, sample_posterior

    targets = [_Whitened(each, prior) for each in filters]
    cuts = np.cumsum([each.size for each in filters])[:-1]

    def density(white: np.ndarray) -> tuple[float, np.ndarray]:
        found = [each.density(part) for each, part in zip(targets, np.split(white, cuts), strict=True)]
        return sum(value for value, _ in found), np.concatenate([gradient for _, gradient in found])

    def no_pyro_model() -> Callable[[], None]:
        raise ValueError("Auto's steps run on the compiled filter.")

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


def _on_threads(work: Callable[[int], Population], count: int, progress: Progress) -> list[Population]:
    pool = ThreadPoolExecutor(min(count, cpu_count()))
    results: list[Population] = []
    try:
        progress("Sampling", 0, count)
        for result in pool.map(work, range(count)):
            results.append(result)
            progress("Sampling", len(results), count)
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C does not wait for every series
    return results


def _verdict(populations: Sequence[Population], names: Sequence[str]) -> Verdict:
    r_hat = np.max([each.r_hat for each in populations])
    effective = np.min([each.effective for each in populations])
    figures = f"R-hat at most {r_hat:.3f}, effective sample size at least {effective:.0f}"
    if not (doubtful := [name for name, each in zip(names, populations, strict=True) if not each.passes]):
        return Verdict(f"Converged: {figures}.", [])
    doubt = (
        f"The draws for {listing(doubtful)} fail their checks (R-hat up to {LARGEST_R_HAT} and an effective "
        f"size of {LEAST_DRAWS}), so the intervals are noisy. Use SMC(draws=2000, moves=50), or "
        "--model auto --draws 2000 --set moves=50."
    )
    return Verdict(f"Doubtful convergence: {figures}.", [doubt])
