"""From a sample to a fit of DeepVARwT or VAR, by MAP, SVI or NUTS."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from deepvar_pyro.api.causal_draws import as_posterior, latent_part, start_part, traces_part
from deepvar_pyro.api.causal_fit import CausalFit
from deepvar_pyro.api.causal_guards import allowed_shocks, check_size, overlooked_season
from deepvar_pyro.api.causal_sampling import Estimate, by_nuts, by_svi
from deepvar_pyro.api.design import Design
from deepvar_pyro.api.fit import Fit
from deepvar_pyro.api.sample import Sample
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.inference.methods import MAP, NUTS, SVI
from deepvar_pyro.inference.points import Point, likelihood_at
from deepvar_pyro.inference.posterior import announce_if_long, complete
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.inference.selection import choose_shocks, choose_trend
from deepvar_pyro.inference.verdicts import point_verdict

if TYPE_CHECKING:
    from deepvar_pyro.api.causal_model import CausalModel


def estimate(
    model: "CausalModel",
    sample: Sample,
    method: MAP | SVI | NUTS,
    seed: int,
    progress: Progress,
    previous: Fit | None,
) -> Fit:
    design = Design(model, sample)
    check_size(design, point=isinstance(method, MAP) and not method.priors)
    if isinstance(method, MAP):
        result = _from_point(*model._point(design, method, seed, progress, previous))
    else:
        result = _posterior(model._designs(design, seed, progress), method, seed, progress, previous)
    parts = result.parts | ({"trend": result.design.basis.to_dataset()} if result.design.basis else {})
    info = result.info | {"convergence": result.verdict.line, "warnings": result.verdict.doubts}
    fit = CausalFit(model, method, seed, sample, result.posterior, parts, info)
    result.verdict.doubts.extend(overlooked_season(fit) if model.season is False else [])
    return fit


def earlier_sites(previous: Fit | None) -> dict[str, np.ndarray] | None:
    if previous is None:
        return None
    return {str(site): value.to_numpy() for site, value in previous._parts["start"].items()}


def _from_point(design: Design, point: Point) -> Estimate:
    problem = design.problem(**design.model._shocks(), point=True)
    # Given every parameter, only the missing cells are left to infer.
    mean = problem.columns @ point.coefficients
    rest = replace(problem, y=problem.y - mean, blocks=())
    theta, gaps = rest.join(point.sites), np.isnan(problem.y)
    drawn = complete(rest, theta[None], None)
    drawn = drawn._replace(coefficients=point.coefficients[None], missing=drawn.missing + mean[gaps])
    checkpoints = {step: rest.join(sites) for step, sites in point.checkpoints.items()}
    traces = traces_part(design, rest, point.losses + design.log_jacobian, checkpoints)
    if point.pretrain_losses is not None and len(point.pretrain_losses):
        traces["pretrain_loss"] = ("pretrain_step", point.pretrain_losses)
    unrounded = replace(rest, y=design.standardised - design.fixed_trend - mean)
    loglik, missing_sd = likelihood_at(unrounded, theta)
    loglik -= design.log_jacobian
    latent = latent_part(design, problem, drawn, 1)
    latent["missing_sd"] = ("cell", missing_sd * design.spread[np.nonzero(gaps)[1]])
    verdict = point_verdict(
        loglik, len(point.losses) - 1, point.converged, scheduled=point.network is not None
    )
    parts = {"latent": latent, "traces": traces, "start": start_part(point.sites)}
    return Estimate(design, as_posterior(design, problem, drawn, 1), parts, verdict, {"loglik": loglik})


def _posterior(
    designs: list[Design], method: SVI | NUTS, seed: int, progress: Progress, previous: Fit | None
) -> Estimate:
    model, candidates = designs[0].model, [design.problem() for design in designs]
    varying = model.volatility != "constant"
    announced = isinstance(method, NUTS) and announce_if_long(candidates[0], method, varying=varying)
    progress("Finding the mode", 0, 1)
    problem, mode = choose_trend(candidates, earlier_sites(previous))
    design = designs[candidates.index(problem)]
    problem, mode = choose_shocks(problem, mode, *allowed_shocks(design))
    chains = method.chains if isinstance(method, NUTS) else 1
    check_cells(
        "These draws", 4 * chains * method.draws * (len(mode.point) + len(problem.rows.gaps)), "Take fewer."
    )
    progress("Finding the mode", 1, 1)
    if isinstance(method, NUTS):
        if not announced:  # a richer trend may have been chosen since
            announce_if_long(problem, method, varying=problem.stochastic or problem.student)
        result = by_nuts(design, problem, mode, method, seed, progress)
    else:
        result = by_svi(design, problem, mode, method, seed, progress)
    return result._replace(parts={"start": start_part(problem.split(mode.point))} | result.parts)
