"""A posterior over a network's weights, turned into labelled arrays in the user's units, and back."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.stats import norm

from deepvar_pyro.api.draws import flat, labelled
from deepvar_pyro.api.state import State
from deepvar_pyro.families.deepvarwt.design import Design
from deepvar_pyro.families.deepvarwt.draws import as_posterior
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.families.deepvarwt.sites import log_prior
from deepvar_pyro.families.deepvarwt.weight_prior import weight_prior
from deepvar_pyro.families.deepvarwt.weights import WeightDraws, WeightsProblem


def weights_problem(design: Design, problem: Problem) -> WeightsProblem:
    """Put the design's network into the mean of one of its problems."""
    assert design.network is not None
    return WeightsProblem(problem, weight_prior(design.network))


def weights_posterior(design: Design, problem: WeightsProblem, drawn: WeightDraws, chains: int) -> xr.Dataset:
    """Label the parameters that `fit.posterior` shows. The weights stay on the standardised scale."""
    posterior = as_posterior(design, problem.template, drawn.parameters, chains)
    # The weights hold the LSTM's readout and intercept.
    return posterior.drop_vars(["readout", "readout_component", "intercept"], errors="ignore").assign(
        weight_scale=labelled(np.exp(drawn.log_scales), chains, weight_group=problem.prior.names),
        trend_weights=labelled(drawn.weights, chains, weight=np.arange(drawn.weights.shape[1])),
    )


def weight_sites(problem: WeightsProblem, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Recover the draws of the network's two Pyro sites from `weights_posterior`'s."""
    log_scales = np.log(flat(posterior["weight_scale"]))
    latent = problem.prior.latent(log_scales, flat(posterior["trend_weights"]))
    return {"log_weight_scale": log_scales, "weight_latent": latent}


def weights_log_prior(design: Design, problem: WeightsProblem, state: State) -> xr.Dataset:
    """Return `log_prior`, with the prior of the weights' scales. The LSTM's intercept is a weight."""
    blocks = tuple(block for block in problem.template.blocks if block.name != "intercept")
    of_scales = norm.logpdf(np.log(flat(state.posterior["weight_scale"])), *problem.prior.log_scale)
    density = log_prior(design, replace(problem.template, blocks=blocks), state)
    return density.assign(log_weight_scale=labelled(of_scales.sum(axis=1), state.chains))
