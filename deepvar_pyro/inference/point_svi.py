"""Pyro's `Trace_ELBO` and optimiser, less the work that an AutoDelta guide does not need.

A step of MAP is so small that Pyro's bookkeeping would take most of its time. The results are the same.
"""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from pyro.distributions import Unit
from pyro.distributions.util import scale_and_mask
from pyro.infer import Trace_ELBO
from pyro.optim import PyroOptim
from pyro.poutine.messenger import Messenger
from pyro.poutine.util import site_is_subsample
from torch import Tensor

from deepvar_pyro.inference.point import StepPlan


class PointELBO(Trace_ELBO):
    """`Trace_ELBO` for an AutoDelta guide, and a model that does not subsample.

    A point mass has a log density of 0 at its own value, so the ELBO is the model's log density there.
    """

    def differentiable_loss(self, model: Callable[[], Any], guide: Callable[[], Any]) -> Tensor:
        with _LogJoint(guide()) as joint:
            model()
        return -sum(joint.terms[1:], joint.terms[0])

    def loss_and_grads(self, model: Callable[[], Any], guide: Callable[[], Any]) -> float:
        loss = self.differentiable_loss(model, guide)
        loss.backward()
        return loss.item()


class _LogJoint(Messenger):
    """An effect handler that gives latent sites these values, and collects every site's log density."""

    def __init__(self, values: Mapping[str, Tensor]) -> None:
        self.values = values
        self.terms: list[Tensor] = []

    def _pyro_sample(self, site: Any) -> None:
        if site_is_subsample(site):  # a plate's indices
            return
        if not site["is_observed"]:
            site["value"] = self.values[site["name"]]
        fn = site["fn"]
        if getattr(fn, "_mask", True) is False:  # a flat prior, made by `.mask(False)`
            return
        term = fn.log_factor if isinstance(fn, Unit) else fn.log_prob(site["value"])
        term = scale_and_mask(term, site["scale"], site["mask"])
        self.terms.append(term.sum() if term.dim() else term)


class JointOptim(PyroOptim):
    """Pyro's Adam or AdaGrad with one torch optimiser for all sites, where Pyro makes one for each."""

    def __init__(self, parameters: Mapping[str, Tensor], plan: StepPlan) -> None:
        optimiser = torch.optim.Adam if plan.adam else torch.optim.Adagrad
        super().__init__(optimiser, {"fused": True})
        by_rate: dict[float, list[Tensor]] = {}
        for site, parameter in parameters.items():
            by_rate.setdefault(plan.rates[site], []).append(parameter)
        groups = [{"params": group, "lr": rate} for rate, group in by_rate.items()]
        self.joint = optimiser(groups, fused=True)

    def __call__(self, params: Any, *args: Any, **kwargs: Any) -> None:
        self.joint.step()
        for parameter in params:
            parameter.grad = None  # or SVI would make a tensor of zeros for the next gradient to be added to
