"""A causal fit as a Pyro program. The sites' values come back from the labelled draws, as they were saved."""

from dataclasses import dataclass, replace

import numpy as np
import pyro
import torch
import xarray as xr
from scipy.special import logit

from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.pyro_program import PyroProgram, as_program
from deepvar_pyro.api.state import State
from deepvar_pyro.families.deepvarwt.causal_map import free_matrices
from deepvar_pyro.families.deepvarwt.design import DIGITS, Design
from deepvar_pyro.families.deepvarwt.kernels.volatility import MIN_DEGREES, mixing_multiplier, spectrum
from deepvar_pyro.families.deepvarwt.likelihood import CausalVAR
from deepvar_pyro.families.deepvarwt.model import Program
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.families.deepvarwt.starts import var_sites
from deepvar_pyro.families.deepvarwt.weight_draws import weight_sites, weights_problem
from deepvar_pyro.families.deepvarwt.weights_model import WeightsProgram
from deepvar_pyro.inference.methods import MAP, Method


@dataclass(frozen=True, eq=False)
class InUsersUnits:
    """A model with two more sites, "A" and "Sigma", in the user's units."""

    model: Program
    series_sd: np.ndarray

    def __call__(self) -> None:
        U, L = self.model()
        series_sd = torch.tensor(self.series_sd)
        A = CausalVAR(U, L, self.model.zero, validate_args=False).A
        root = series_sd[:, None] * L
        pyro.deterministic("A", series_sd[:, None] * A / series_sd, event_dim=3)
        pyro.deterministic("Sigma", root @ root.mT, event_dim=2)


def causal_program(design: Design, method: Method, state: State) -> PyroProgram:
    """The model that the fit's sampler or optimiser worked on."""
    posterior = state.posterior
    problem = design.problem(
        stochastic="volatility_step" in posterior, student="nu" in posterior, point=isinstance(method, MAP)
    )
    if design.drawn_weights is not None:
        whole = weights_problem(design, problem)
        sites = _sites(whole.template, posterior, state.groups["latent"], design.series_sd)
        sites |= weight_sites(whole, posterior)
        return as_program(InUsersUnits(WeightsProgram(whole), design.series_sd), sites, state)
    sites = _sites(problem, posterior, state.groups["latent"], design.series_sd)
    if not isinstance(method, MAP):
        return as_program(InUsersUnits(Program(problem), design.series_sd), sites, state)
    weights = np.empty(0) if design.weights is None else design.weights
    sites |= {"trend": weights[None], "coefficients": _coefficients(design, problem, posterior)[None]}
    y = np.round(design.standardised, DIGITS)  # with the trend, which is a site again
    model = Program(replace(problem, y=y, masked=not method.priors), design.network, point=True)
    return as_program(InUsersUnits(model, design.series_sd), sites, state)


def _sites(
    problem: Problem, posterior: xr.Dataset, latent: xr.Dataset, series_sd: np.ndarray
) -> dict[str, np.ndarray]:
    """The inverse of `as_posterior` and `latent_group`, in the order of the problem's sites."""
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


def _coefficients(design: Design, problem: Problem, posterior: xr.Dataset) -> np.ndarray:
    """A point estimate's coefficients of the problem's columns, standardised: (K, m)."""
    m = len(design.series_sd)
    blocks = [np.empty((0, m))]
    for block in problem.blocks:
        values = posterior[block.name].to_numpy().reshape(-1, m)
        if block.name == "intercept":
            values = values - design.centre
        elif block.name == "effect":
            values = values * design.regressor_sd[:, None]
        blocks.append(values)
    return np.vstack(blocks) / design.series_sd
