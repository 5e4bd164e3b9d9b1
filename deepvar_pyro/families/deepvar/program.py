"""A fitted Deep VAR as a Pyro program: of its networks for MAP, and of its last layer for a posterior."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyro
import torch

from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.pyro_program import PyroProgram, as_program
from deepvar_pyro.api.state import State
from deepvar_pyro.families.deepvar.last_layer import LastLayer, last_layer
from deepvar_pyro.families.deepvar.model import network_model
from deepvar_pyro.families.deepvar.predictor import Predictor
from deepvar_pyro.families.deepvar.training import Recipe, retrace


def deepvar_program(state: State, recipe: Recipe, predictor: Predictor) -> PyroProgram:
    """The model that the fit's sampler or optimiser worked on."""
    errors = state.groups["held_out"]["errors"].to_numpy()[recipe.shape.lags :]
    exog = state.sample.exog.to_numpy(dtype=float)
    point = retrace(state.sample.data.to_numpy(), exog, recipe, predictor, errors)
    scale = predictor.scale
    if state.count == 1:
        inputs, targets = (
            torch.tensor(np.tile(rows.T, (recipe.members, 1, 1)), dtype=torch.float32)
            for rows in (predictor.inputs.for_network(point.features), point.linear.residuals / scale)
        )
        shape = replace(recipe.shape, dropout=0.0)  # or the density would be random
        model = partial(
            network_model, shape, inputs, targets, rows=len(errors), priors=recipe.schedule.priors
        )
        return as_program(model, {"weights": predictor.weights.reshape(1, -1, shape.size)}, state)
    layer = last_layer(point, predictor, linear=recipe.linear)
    slopes = (predictor.coefficients - point.linear.coefficients)[:, : None if recipe.linear else 1]
    moves = np.concatenate([slopes, predictor.readout], axis=1) / scale
    L = np.linalg.cholesky(flat(state.posterior["Sigma"])) / scale[:, None]
    sites = layer.sites(moves.mT.reshape(state.count, -1), L)
    return as_program(partial(_with_sigma, layer, scale), sites, state)


def _with_sigma(layer: LastLayer, scale: np.ndarray) -> None:
    """The last layer's model, with one more site: "Sigma" in the user's units."""
    root = torch.tensor(scale)[:, None] * layer.model()
    pyro.deterministic("Sigma", root @ root.mT, event_dim=2)
