"""A causal fit as a Pyro program: its model, its guide and its draws."""

from dataclasses import dataclass, replace

import numpy as np
import pyro
import torch

from deepvar_pyro.api.pyro_program import PyroProgram, as_program
from deepvar_pyro.api.state import State
from deepvar_pyro.families.deepvarwt.design import DIGITS, Design
from deepvar_pyro.families.deepvarwt.likelihood import CausalVAR
from deepvar_pyro.families.deepvarwt.model import Program
from deepvar_pyro.families.deepvarwt.sites import fitted_problem, map_sites, sites_of
from deepvar_pyro.families.deepvarwt.weight_draws import weight_sites, weights_problem
from deepvar_pyro.families.deepvarwt.weights_model import WeightsProgram
from deepvar_pyro.inference.methods import MAP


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


def causal_program(design: Design, settings: MAP | None, state: State) -> PyroProgram:
    """The model that the fit's sampler worked on or, given MAP's settings, its optimiser."""
    problem = fitted_problem(design, state.posterior, point=settings is not None)
    if settings is not None:
        y = np.round(design.standardised, DIGITS)  # with the trend, which is a site again
        model = Program(replace(problem, y=y, masked=not settings.priors), design.network, point=True)
        sites = sites_of(design, problem, state) | map_sites(design, problem, state.posterior)
    elif design.drawn_weights is not None:
        whole = weights_problem(design, problem)
        model = WeightsProgram(whole)
        sites = sites_of(design, whole.template, state) | weight_sites(whole, state.posterior)
    else:
        model, sites = Program(problem), sites_of(design, problem, state)
    return as_program(InUsersUnits(model, design.series_sd), sites, state)
