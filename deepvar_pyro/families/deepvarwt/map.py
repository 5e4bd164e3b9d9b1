"""The paper's estimator, in two phases.

    Phase 1. Fit the trend alone, by least squares.
    Phase 2. Start the VAR from least squares on what the trend leaves. Then raise the likelihood in all
             parameters, at a rate eta_1 for the network and eta_2 for the rest.

Each phase trains an AutoDelta guide on a model in model.py. `MAP(engine="compiled")` takes the same steps
in map_compiled.py, and never imports Pyro.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deepvar_pyro.families.deepvarwt import map_compiled
from deepvar_pyro.families.deepvarwt.network import Network
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.families.deepvarwt.starts import interpolated, regress, var_sites, var_start
from deepvar_pyro.families.deepvarwt.underfitting import leaves_trend
from deepvar_pyro.inference.methods import MAP
from deepvar_pyro.inference.point import Sites, StepPlan
from deepvar_pyro.inference.runtime import Progress

SPARE_STARTS = 2  # beyond those asked for, when the trend is left underfitted


class Point(NamedTuple):
    """A point estimate on the standardised scale, and how it was reached."""

    losses: np.ndarray  # the objective at each step
    checkpoints: dict[int, Sites]  # by step, the last among them
    converged: bool
    network: Network | None = None
    pretrain_losses: np.ndarray | None = None  # of phase 1

    @property
    def sites(self) -> Sites:
        """The estimate: the VAR block, the network's weights as "trend", and the columns' "coefficients"."""
        return self.checkpoints[max(self.checkpoints)]


def phase_1(
    problem: Problem, network: Network, weights: np.ndarray, settings: MAP, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Fit the trend alone, from these weights. Return the new weights, and the loss before each step."""
    target = _trend_target(problem, settings.smooth)
    rates = {"trend": settings.pretrain_rate}
    plan = StepPlan("Phase 1, the trend", rates, settings.trend_steps, adam=settings.optimizer != "adagrad")
    if settings.engine == "compiled":
        return map_compiled.phase_1(network, target, weights, plan, progress)

    from deepvar_pyro.families.deepvarwt.model import TrendAlone
    from deepvar_pyro.inference.autodelta import fit_autodelta

    fitted = fit_autodelta(TrendAlone(network, target), {"trend": weights}, plan, progress)
    return fitted.sites["trend"], fitted.losses[:-1]


def phase_2(
    problem: Problem, network: Network | None, weights: np.ndarray, settings: MAP, progress: Progress
) -> Point:
    """Raise the likelihood in all parameters, from these weights. A plain VAR has no network or weights."""
    problem = replace(problem, masked=not settings.priors)
    coefficients, u = regress(problem.y - (network.trend(weights) if network else 0.0), problem.columns)
    start = problem.split(problem.join(var_sites(*var_start(u, problem.lags))))
    start |= {"trend": weights, "coefficients": coefficients}
    rates = dict.fromkeys(start, settings.var_rate) | {"trend": settings.trend_rate}
    adam = settings.optimizer != "adagrad"
    plan = StepPlan("Phase 2, the likelihood", rates, settings.max_steps, settings.tolerance, adam)
    if settings.engine == "compiled":
        return Point(*map_compiled.phase_2(problem, network, start, plan, progress), network)

    from deepvar_pyro.families.deepvarwt.model import Program
    from deepvar_pyro.inference.autodelta import fit_autodelta

    return Point(*fit_autodelta(Program(problem, network, point=True), start, plan, progress), network)


def train(
    problem: Problem, networks: Sequence[Network], settings: MAP, seed: int, progress: Progress
) -> Point:
    """Run both phases for each restart of each network, and keep the best objective.

    While that leaves the trend underfitted, its network starts again, up to SPARE_STARTS times.
    """
    planned = [network for network in networks for _ in range(settings.restarts)]
    rng = np.random.default_rng(seed)
    points: list[Point] = []

    def report(stage: str, done: int, total: int) -> None:
        if len(points) < len(planned):
            progress(stage, len(points) * total + done, len(planned) * total)
        else:
            progress(f"{stage}, start {len(points) + 1}", done, total)

    def best_after(network: Network) -> Point:
        weights, losses = phase_1(problem, network, network.initial(rng.spawn(1)[0]), settings, report)
        points.append(phase_2(problem, network, weights, settings, report)._replace(pretrain_losses=losses))
        return min(points, key=lambda point: point.losses[-1])

    for network in planned:
        best = best_after(network)
    for _ in range(SPARE_STARTS):
        assert best.network is not None
        detrended = problem.y - best.network.trend(best.sites["trend"])
        if not leaves_trend(detrended, problem.columns, problem.lags):
            break
        best = best_after(best.network)
    return best


def _trend_target(problem: Problem, smooth: int) -> np.ndarray:
    """The series that phase 1 fits: the data less any season and regressors, smoothed if asked."""
    target = problem.y
    if problem.columns.size:
        # Their effects are judged beside a rough trend, lest the network learn them.
        rough = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(target)), 5)
        slopes = regress(target, np.hstack([problem.columns, rough]))[0]
        target = target - problem.columns @ slopes[: problem.columns.shape[1]]
    return _moving_average(interpolated(target), smooth) if smooth else target


def _moving_average(y: np.ndarray, half_width: int) -> np.ndarray:
    """A two-sided moving average, over as much of the window as lies in the sample."""
    t = np.arange(len(y))
    sums = np.vstack([0 * y[:1], y.cumsum(axis=0)])
    low = np.maximum(t - half_width, 0)
    high = np.minimum(t + half_width + 1, len(y))
    return (sums[high] - sums[low]) / (high - low)[:, None]
