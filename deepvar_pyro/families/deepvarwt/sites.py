"""The draws of a fit's Pyro sites, recovered from the labelled ones, and their prior density."""

import numpy as np
import xarray as xr
from scipy.special import logit
from scipy.stats import norm

from deepvar_pyro.api.draws import flat, labelled
from deepvar_pyro.api.state import State
from deepvar_pyro.families.deepvarwt.causal_map import free_matrices
from deepvar_pyro.families.deepvarwt.design import Design
from deepvar_pyro.families.deepvarwt.kernels.volatility import MIN_DEGREES, mixing_multiplier, spectrum
from deepvar_pyro.families.deepvarwt.priors import distributions, moments
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.families.deepvarwt.starts import var_sites
from deepvar_pyro.inference.point import Sites


def fitted_problem(design: Design, posterior: xr.Dataset, *, point: bool = False) -> Problem:
    """The problem with the shocks that the fit chose."""
    return design.problem(stochastic="volatility_step" in posterior, student="nu" in posterior, point=point)


def sites_of(design: Design, problem: Problem, state: State) -> Sites:
    """Recover the draws of the problem's sites, in order, by inverting `as_posterior` and `latent_group`."""
    posterior = state.posterior
    latent = state.groups["latent"]
    series_sd = design.series_sd
    m = len(series_sd)
    As = flat(posterior["A"]) * series_sd / series_sd[:, None]
    Sigmas = flat(posterior["Sigma"]) / np.outer(series_sd, series_sd)
    each = [
        var_sites(free_matrices(A, Sigma), np.linalg.cholesky(Sigma))
        for A, Sigma in zip(As, Sigmas, strict=True)
    ]
    sites = {site: np.array([draw[site] for draw in each]) for site in each[0]}
    if scales := [flat(posterior[f"{block.name}_scale"]) for block in problem.scaled_blocks]:
        sites["log_column_scale"] = np.log(np.stack(scales, axis=1) / series_sd)
    if problem.stochastic:
        steps = np.log(flat(posterior["volatility_step"]))
        sites["volatility_hyper"] = np.column_stack([steps, logit(flat(posterior["volatility_persistence"]))])
        multipliers = [
            spectrum(hyper, problem.target.frequencies, m)[1] for hyper in sites["volatility_hyper"]
        ]
        sites["volatility_latent"] = problem.target.rotation @ flat(latent["log_volatility"]) / multipliers
    if problem.student:
        log_excess = np.log(flat(posterior["nu"]) - MIN_DEGREES)
        sites["log_excess_degrees"] = log_excess[:, None]
        sites["mixing_latent"] = (
            flat(latent["log_mixing"]) / np.c_[[mixing_multiplier(x, m) for x in log_excess]]
        )
    return {site: sites[site] for site in problem.shapes if site in sites}


def map_sites(design: Design, problem: Problem, posterior: xr.Dataset) -> Sites:
    """The sites that only MAP's model has: the network's weights, and the columns' coefficients (n, K, m)."""
    blocks = [_coefficients(design, posterior, block.name) for block in problem.blocks]
    weights = design.drawn_weights if design.weights is None else design.weights[None]
    sites = {} if weights is None else {"trend": weights}
    return sites | ({"coefficients": np.hstack(blocks)} if blocks else {})


def log_prior(design: Design, problem: Problem, state: State) -> xr.Dataset:
    """Each draw's log prior density, with a variable for each field of `Priors` that the problem uses.

    Priors whose scales are learnt are left out, as power-scaling wants only the top of a hierarchy.
    """
    sites = sites_of(design, problem, state)
    entries: dict[str, list[np.ndarray]] = {}
    for site, fields in problem.prior_fields.items():
        multiplier = problem.dynamics_multiplier if site == "dynamics" else 1.0
        for name in filter(None, np.unique(fields).tolist()):
            entries.setdefault(name, []).append((sites[site] / multiplier)[:, fields == name])
    for block in problem.blocks:
        if block.prior and not block.log_scale:
            values = _coefficients(design, state.posterior, block.name)
            entries.setdefault(block.prior, []).append(values.reshape(len(values), -1))
    densities = {name: _log_density(problem, name, np.hstack(parts)) for name, parts in entries.items()}
    return xr.Dataset({name: labelled(each.sum(axis=1), state.chains) for name, each in densities.items()})


def _log_density(problem: Problem, field: str, values: np.ndarray) -> np.ndarray:
    if (own := distributions(problem.priors).get(field)) is None:
        return norm.logpdf(values, *moments(problem.priors, field))
    import torch

    return own.in_pyro().log_prob(torch.tensor(values)).numpy()


def _coefficients(design: Design, posterior: xr.Dataset, block: str) -> np.ndarray:
    """The draws (n, k, m) of one block's coefficients, on the standardised scale."""
    drawn = flat(posterior[block])
    values = drawn.reshape(len(drawn), -1, len(design.series_sd))
    if block == "intercept":
        values = values - design.centre
    elif block == "effect":
        values = values * design.regressor_sd[:, None]
    return values / design.series_sd
