"""Estimation of DeepVARwT or VAR from a design, by MAP, SVI or NUTS, with the checks before and after."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from deepvar_pyro.analysis.residuals import seasonal_series
from deepvar_pyro.api.draws import as_columns
from deepvar_pyro.api.state import State
from deepvar_pyro.data.calendar import season_phase, seasonal_period
from deepvar_pyro.data.checks import check_series, require_rows
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.errors import DataError, FitWarning
from deepvar_pyro.families.deepvarwt.design import Design, design_of
from deepvar_pyro.families.deepvarwt.draws import as_posterior, latent_group, traces_group
from deepvar_pyro.families.deepvarwt.fit import CausalFit
from deepvar_pyro.families.deepvarwt.fit_state import point_state, saved_facts, saved_groups, trend_doubts
from deepvar_pyro.families.deepvarwt.lstm import TrendOptions, posterior_designs
from deepvar_pyro.families.deepvarwt.map import phase_2
from deepvar_pyro.families.deepvarwt.mle import maximise
from deepvar_pyro.families.deepvarwt.options import CausalModel
from deepvar_pyro.families.deepvarwt.posterior import Parameters, announce_if_long, complete, sampling_target
from deepvar_pyro.families.deepvarwt.priors import distributions
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.families.deepvarwt.selection import choose_model, pegged_series
from deepvar_pyro.families.deepvarwt.training import trained_design
from deepvar_pyro.families.deepvarwt.weight_draws import weights_posterior, weights_problem
from deepvar_pyro.families.deepvarwt.weight_starts import choose_start
from deepvar_pyro.inference.methods import MAP, NUTS, SVI, Method
from deepvar_pyro.inference.point import Sites
from deepvar_pyro.inference.runtime import Progress, Stream, generator
from deepvar_pyro.inference.sampling import SamplingTarget, sample_posterior

LEAST_VALUES = 5  # of each series
MOST_PARAMETERS = 4000  # in A: curvature takes their square in memory, and their cube in time


def fit_causal(
    design: Design,
    trend: TrendOptions | None,
    method: Method,
    seed: int,
    progress: Progress,
    previous: State | None,
) -> CausalFit:
    """Fit around an LSTM trend with these options, or around the design's own columns if there are none."""
    assert isinstance(method, MAP | SVI | NUTS)
    asked, method = method, design.model._runnable(method)
    _check_size(design, point=isinstance(method, MAP) and not method.priors)
    start = earlier = None
    if previous is not None:
        earlier = design_of(design.model, previous)
        start = {str(site): value.to_numpy() for site, value in previous.groups["start"].items()}
    with threadpool_limits(1, user_api="blas"):  # small matrices, and the same sums on every machine
        if not isinstance(method, MAP):
            progress("Finding the mode", 0, 1)
            if trend is not None and trend.trend_uncertainty == "weights":
                posterior = _over_weights(design, trend.training or MAP(), method, seed, progress)
            else:
                designs = posterior_designs(trend, design, seed, progress, earlier) if trend else [design]
                posterior = _over_columns(designs, method, start)
            progress("Finding the mode", 1, 1)
            state = _posterior_state(posterior, method, seed, progress)
        elif trend is not None:
            state = point_state(*trained_design(design, method, seed, progress, earlier), seed)
        elif method.optimizer in (None, "lbfgs"):
            state = point_state(design, maximise(design.point_problem(), method, start), seed)
        else:
            state = point_state(
                design, phase_2(design.point_problem(), None, np.empty(0), method, progress), seed
            )
        state = replace(
            state,
            verdict=state.verdict._replace(
                line=state.verdict.line + _engine_note(design.model, asked, method)
            ),
        )
        state.verdict.doubts.extend(trend_doubts(design_of(design.model, state)) if trend else [])
        if design.model.season is False:
            few_draws = replace(state, posterior=state.posterior.isel(draw=slice(20)))  # enough to see one
            residuals = CausalFit(design.model, method, few_draws).residuals
            state.verdict.doubts.extend(_overlooked_season(residuals))
    return CausalFit(design.model, method, state)


def _engine_note(model: CausalModel, asked: MAP | SVI | NUTS, method: MAP | SVI | NUTS) -> str:
    """Say which engine ran, where that is not simply the method's usual one."""
    if method.engine != asked.engine:
        return " Pyro's engine ran, since the compiled one cannot run this trend or these priors."
    if distributions(model.priors) and method.engine == "nutpie":
        return " Pyro evaluated the priors that are not normal, which the compiled density cannot."
    return " The compiled engine ran." if method.engine == "compiled" else ""


class _Posterior(NamedTuple):
    """A posterior that is ready to be sampled."""

    design: Design
    problem: Problem  # whose sites come first in each of the target's points
    target: SamplingTarget
    label: Callable[
        [np.ndarray, int, np.random.Generator], tuple[xr.Dataset, Parameters]
    ]  # points, by chains


def _over_columns(designs: list[Design], method: SVI | NUTS, start: Sites | None) -> _Posterior:
    """The posterior whose trend is made of fixed columns: those of the design that the evidence chooses."""
    candidates = [design.problem() for design in designs]
    varying = designs[0].model.volatility != "constant"
    announced = isinstance(method, NUTS) and announce_if_long(candidates[0], method, varying=varying)
    position, problem, mode = choose_model(candidates, *_allowed_shocks(designs[0]), start)
    if isinstance(method, NUTS) and not announced:  # a richer trend may have been chosen since
        announce_if_long(problem, method, varying=problem.stochastic or problem.student)

    def label(points: np.ndarray, chains: int, rng: np.random.Generator) -> tuple[xr.Dataset, Parameters]:
        drawn = complete(problem, points, rng)
        return as_posterior(designs[position], problem, drawn, chains), drawn

    return _Posterior(designs[position], problem, sampling_target(problem, mode), label)


def _over_weights(
    design: Design, training: MAP, method: SVI | NUTS, seed: int, progress: Progress
) -> _Posterior:
    """The posterior over the weights of the model's network."""
    design = replace(design, network=design.model._network(*design.observed.shape))
    problem = weights_problem(design, design.problem())
    check_cells("These draws", 4 * _draw_count(method) * len(problem.prior.group), "Take fewer.")
    rng = generator(seed, Stream.WEIGHTS)
    problem, frame, rich = choose_start(problem, _allowed_shocks(design), training, rng, progress)
    if isinstance(method, NUTS):
        assert design.network is not None
        announce_if_long(problem.template, method, varying=True, network=design.network, rich=rich)

    def label(points: np.ndarray, chains: int, rng: np.random.Generator) -> tuple[xr.Dataset, Parameters]:
        drawn = problem.complete(points, rng)
        return weights_posterior(design, problem, drawn, chains), drawn.parameters

    def pyro_model() -> Callable[[], object]:
        from deepvar_pyro.families.deepvarwt.weights_model import WeightsProgram

        return WeightsProgram(problem)

    target = SamplingTarget(frame.whitened, problem.shapes, pyro_model, frame, particles=1)
    return _Posterior(design, problem.template, target, label)


def _posterior_state(posterior: _Posterior, method: SVI | NUTS, seed: int, progress: Progress) -> State:
    design, problem, target, _ = posterior
    check_cells(
        "These draws", 4 * _draw_count(method) * (target.size + problem.unobserved.sum()), "Take fewer."
    )

    def label(points: np.ndarray) -> tuple[xr.Dataset, xr.Dataset]:
        rng = generator(seed, Stream.LINEAR_PART)
        parameters, drawn = posterior.label(points.reshape(-1, target.size), len(points), rng)
        return parameters, latent_group(design, problem, drawn, len(points))

    def sites_at(z: np.ndarray) -> np.ndarray:
        return target.points(z)[: problem.target.starts[-1]]

    if isinstance(method, SVI) and method.guide == "auto" and design.network and not design.trend_is_fixed:
        method = replace(method, guide="meanfield")  # one particle cannot learn a full covariance
    sampled = sample_posterior(target, method, seed, progress, label, lambda groups: as_columns(groups[0])[1])
    parameters, latent = sampled.result
    traces = None
    groups = saved_groups(design, latent, problem.split(sites_at(np.zeros(target.size))))
    if fitted := sampled.approximation:
        locations = {step: sites_at(z) for step, z in fitted.locations.items()}
        traces = traces_group(design, problem, fitted.losses, locations)
        groups |= fitted.groups(target.points)
    return State(
        design.sample,
        seed,
        parameters,
        sampled.verdict,
        sample_stats=sampled.statistics,
        traces=traces,
        groups=groups,
        facts=saved_facts(design),
    )


def _draw_count(method: SVI | NUTS) -> int:
    return method.draws * (method.chains if isinstance(method, NUTS) else 1)


def _allowed_shocks(design: Design) -> tuple[tuple[bool, ...], tuple[bool, ...]]:
    """The values of `stochastic` and of `student` that the evidence may choose from."""
    allowed = {"auto": (False, True), "stochastic": (True,), "student": (True,)}
    model = design.model
    pegged = pegged_series(design.observed)
    if pegged and model.volatility == "stochastic":
        warnings.warn(
            f"{design.sample.names[pegged[0]]!r} stays fixed for long, where its volatility has no floor. "
            'If the fit is slow or diverges, use volatility="constant".',
            FitWarning,
            stacklevel=2,
        )
    volatility = "constant" if pegged and model.volatility == "auto" else model.volatility
    return allowed.get(volatility, (False,)), allowed.get(model.errors, (False,))


def _check_size(design: Design, *, point: bool) -> None:
    data = design.sample.data
    lags = int(design.model.lags)
    m = len(design.sample.names)
    if lags * m * m > MOST_PARAMETERS:
        raise DataError(
            f"{m} series with {lags} lags make {lags * m * m} coefficients; the limit is {MOST_PARAMETERS}. "
            "Choose fewer columns or lags, or use MinnesotaVAR."
        )
    # Without priors each equation needs more rows than coefficients, or the likelihood has no maximum.
    per_equation = lags * m + design.sample.exog.shape[1] + design.trend_degree
    needed = lags + m + 2 + per_equation if point else max(2 * lags + m + 2, 10)
    require_rows(data, needed, f"{type(design.model).__name__} with {m} series and {lags} lags")
    for name, count in zip(data.columns, design.counted.sum(axis=0), strict=True):
        if count < min(LEAST_VALUES, needed):
            raise DataError(
                f"{name!r} has only {count} usable values; it needs {LEAST_VALUES}. Leave it out."
            )
    if design.model.outliers:
        check_series(data.mask(np.isnan(design.published)))


def _overlooked_season(residuals: pd.DataFrame) -> list[str]:
    period = seasonal_period(residuals.index)
    phase = season_phase(residuals.index, np.arange(len(residuals)), period)
    flagged = seasonal_series(residuals.to_numpy(), period, phase) if period > 1 else []
    names = ", ".join(repr(name) for name in residuals.columns[flagged])
    return (
        [f"The residuals of {names} are seasonal. Fit with season=True (--season auto)."] if flagged else []
    )
