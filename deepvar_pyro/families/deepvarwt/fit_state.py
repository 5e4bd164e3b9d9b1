"""The `State` that a fit keeps, from a point estimate or from a user's own draws of the Pyro sites."""

from dataclasses import replace

import numpy as np
import xarray as xr

from deepvar_pyro.api.draws import labelled
from deepvar_pyro.api.given_draws import given_verdict
from deepvar_pyro.api.state import State
from deepvar_pyro.errors import DataError
from deepvar_pyro.families.deepvarwt.design import Design
from deepvar_pyro.families.deepvarwt.draws import as_posterior, latent_group, start_group, traces_group
from deepvar_pyro.families.deepvarwt.given_parameters import likelihood_at
from deepvar_pyro.families.deepvarwt.map import Point
from deepvar_pyro.families.deepvarwt.posterior import Parameters, complete
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.families.deepvarwt.sites import fitted_problem
from deepvar_pyro.families.deepvarwt.swallowing import swallowed_dynamics
from deepvar_pyro.families.deepvarwt.underfitting import leaves_trend
from deepvar_pyro.families.deepvarwt.weight_draws import weights_posterior, weights_problem
from deepvar_pyro.inference.convergence import point_verdict
from deepvar_pyro.inference.point import Sites
from deepvar_pyro.inference.runtime import Stream, generator


def point_state(design: Design, point: Point, seed: int) -> State:
    """The state of a MAP fit. `design` holds the trained trend, if there is one."""
    state = _state_at(design, point.sites, seed)
    assert state.loglik is not None
    problem = replace(design.point_problem(), blocks=())
    checkpoints = {step: problem.join(sites) for step, sites in point.checkpoints.items()}
    traces = traces_group(design, problem, point.losses + design.log_jacobian, checkpoints)
    if point.pretrain_losses is not None and len(point.pretrain_losses):
        traces["pretrain_loss"] = ("pretrain_step", point.pretrain_losses)
    steps = len(point.losses) - 1
    verdict = point_verdict(state.loglik, steps, point.converged, scheduled=point.network is not None)
    return replace(state, verdict=verdict, traces=traces)


def given_state(design: Design, earlier: State, sites: Sites, chains: int, *, of_map: bool) -> State:
    """The state with these draws (n, ...) of the sites of a fit's Pyro model, or of a MAP fit's."""
    problem = fitted_problem(design, earlier.posterior, point=of_map)
    each = [{site: values[at] for site, values in sites.items()} for at in range(len(sites["log_shock_sd"]))]
    if extreme := sum(not np.isfinite(problem.log_density(problem.join(draw))[0]) for draw in each):
        raise DataError(
            f"{extreme} of the {len(each)} draws are too extreme to have a density. Check that their run "
            "converged, and that they are on the sites' own scale, as to_pyro().samples are."
        )
    rng = generator(earlier.seed, Stream.LINEAR_PART)
    if of_map and len(each) == 1:
        design = replace(design, weights=each[0].get("trend"), drawn_weights=None)
        state = _state_at(design, each[0], earlier.seed)
        state.verdict.doubts.extend(trend_doubts(design))
        return state
    if of_map:
        design = replace(design, weights=None, drawn_weights=sites.get("trend"))
        problem = design.point_problem()
        trends = design.network.trend(sites["trend"]) if design.network else np.zeros(len(each))
        parts = [_complete_given_mean(problem, *pair, rng) for pair in zip(each, trends, strict=True)]
        drawn = Parameters(*map(np.concatenate, zip(*parts, strict=True)))
        posterior = as_posterior(design, problem, drawn, chains)
        if design.network:
            posterior["trend_weights"] = labelled(sites["trend"], chains, weight=range(design.network.size))
    elif design.drawn_weights is not None:
        whole = weights_problem(design, problem)
        theta = np.array([whole.template.join(draw) for draw in each])
        with_weights = whole.complete(
            np.hstack([theta, sites["log_weight_scale"], sites["weight_latent"]]), rng
        )
        problem, drawn = whole.template, with_weights.parameters
        posterior = weights_posterior(design, whole, with_weights, chains)
    else:
        drawn = complete(problem, np.array([problem.join(draw) for draw in each]), rng)
        posterior = as_posterior(design, problem, drawn, chains)
    groups = saved_groups(design, latent_group(design, problem, drawn, chains), problem.split(drawn.theta[0]))
    state = State(
        design.sample, earlier.seed, posterior, given_verdict(posterior), groups=groups, facts=earlier.facts
    )
    state.verdict.doubts.extend(trend_doubts(design))
    return state


def saved_groups(design: Design, latent: xr.Dataset, peak: Sites) -> dict[str, xr.Dataset]:
    """A state's own arrays: the latent values, the sites from which an update starts, and the trend."""
    return {"latent": latent, "start": start_group(peak)} | design.trend_groups()


def saved_facts(design: Design) -> dict[str, int]:
    """Record the number of known sums. A fit without it, as of format 1, treats their cells as gaps."""
    return {"known_sums": len(design.sums)} if design.sums else {}


def trend_doubts(design: Design) -> list[str]:
    """The warnings for a network that looks ahead, and for a trained trend that fits too much or little."""
    doubts = []
    if design.network is not None and design.network.looks_ahead:
        doubts.append(
            "The trend in each period depends on later rows, so it may jump where the forecast begins. "
            "Make the module causal, for instance by masking its attention."
        )
    if not design.trend_is_fixed:
        return doubts
    problem = design.problem()
    doubts += swallowed_dynamics(
        design.standardised, design.fixed_trend, problem.columns, problem.lags, design.sample.names
    )
    if leaves_trend(problem.y, problem.columns, problem.lags):
        doubts.append(
            "The trend is underfitted: the series keep slow swings around it, which bias the VAR's "
            "coefficients. Raise MAP's trend_steps or restarts, or the size of the network."
        )
    return doubts


def _state_at(design: Design, sites: Sites, seed: int) -> State:
    """The state of one value of every site, with its log-likelihood."""
    problem = design.point_problem()
    drawn = _complete_given_mean(problem, sites, 0.0, None)
    mean = design.fixed_trend + problem.columns @ drawn.coefficients[0]
    gaps = problem.unobserved
    tied = int(gaps[len(gaps) - design.tied_rows :].sum())
    given = likelihood_at(replace(problem, y=design.standardised - mean, blocks=()), drawn.theta[0], tied)
    latent = latent_group(design, problem, drawn, 1)
    units = design.series_sd[np.nonzero(gaps)[1]]
    latent["missing_sd"] = ("cell", given.sd * units)
    if tied:
        covariance = given.covariance * np.outer(units[-tied:], units[-tied:])
        latent["last_covariance"] = (("last_cell", "other_last_cell"), covariance)
    posterior = as_posterior(design, problem, drawn, 1)
    return State(
        design.sample,
        seed,
        posterior,
        given_verdict(posterior),
        loglik=given.loglik - design.log_jacobian,
        groups=saved_groups(design, latent, problem.split(drawn.theta[0])),
        facts=saved_facts(design),
    )


def _complete_given_mean(
    problem: Problem, sites: Sites, trend: np.ndarray | float, rng: np.random.Generator | None
) -> Parameters:
    """One draw whose trend and coefficients are known, so that only the missing cells are left to infer."""
    coefficients = sites.get("coefficients", problem.y[:0])
    mean = trend + problem.columns @ coefficients
    rest = replace(problem, y=problem.y - mean, blocks=())
    drawn = complete(rest, rest.join(sites)[None], rng)
    return drawn._replace(coefficients=coefficients[None], missing=drawn.missing + mean[problem.unobserved])
