"""MAP estimates of any Pyro model, by an AutoDelta guide."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyro
import torch
from pyro.infer import SVI
from pyro.infer.autoguide import AutoDelta, init_to_value

from deepvar_pyro.inference.frames import Density
from deepvar_pyro.inference.point import Optimised, Sites, StepPlan, follow_plan
from deepvar_pyro.inference.point_svi import JointOptim, PointELBO
from deepvar_pyro.inference.runtime import Progress, isolated_torch


def fit_autodelta(model: Callable[[], Any], start: Sites, plan: StepPlan, progress: Progress) -> Optimised:
    """Train an AutoDelta guide with Pyro's SVI, from these values of the model's real-valued sites."""
    with _guide_at(model, start) as (guide, parameters):
        svi = SVI(model, guide, JointOptim(parameters, plan), PointELBO())
        sites = start | {site: parameter.detach().numpy() for site, parameter in parameters.items()}
        return follow_plan(plan, svi.step, sites, progress)


@contextmanager
def autodelta_density(model: Callable[[], Any], start: Sites) -> Iterator[Density]:
    """An AutoDelta guide's ELBO, as a function of a flat vector of the sites of `start`.

    This is for L-BFGS, which Pyro's optimisers lack.
    """
    with _guide_at(model, start) as (guide, parameters):

        def density(point: np.ndarray) -> tuple[float, np.ndarray]:
            torch.nn.utils.vector_to_parameters(torch.tensor(point), parameters.values())
            elbo = -PointELBO().differentiable_loss(model, guide)
            gradients = torch.autograd.grad(elbo, list(parameters.values()))
            return elbo.item(), np.concatenate([gradient.numpy().ravel() for gradient in gradients])

        yield density


@contextmanager
def _guide_at(model: Callable[[], Any], start: Sites) -> Iterator[tuple[AutoDelta, dict[str, torch.Tensor]]]:
    """A guide with a parameter store of its own, and its parameter for each site that has entries."""
    values = {site: torch.tensor(each) for site, each in start.items() if each.size}
    with isolated_torch(0), pyro.validation_enabled(False):
        guide = AutoDelta(model, init_loc_fn=init_to_value(values=values))
        guide()
        yield guide, {site: guide.get_parameter(f"{site}_unconstrained") for site in values}
