"""Pyro's autoguides for point estimates, and fitted guides that a user can take away."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

import numpy as np
import pyro
import pyro.distributions as dist
import torch
import xarray as xr
from pyro.infer.autoguide import AutoDelta, AutoMultivariateNormal, init_to_value
from pyro.poutine.condition_messenger import ConditionMessenger
from pyro.poutine.trace_messenger import TraceMessenger
from torch import Tensor

from deepvar_pyro.inference.mode import Density
from deepvar_pyro.inference.runtime import isolated_torch
from deepvar_pyro.kernels.autograd import LogDensity


class _Unnormalised(dist.TorchDistribution):
    """A compiled density as one site's distribution: cheaper to trace than a site and a factor."""

    arg_constraints = {}
    support = dist.constraints.real_vector

    def __init__(self, density: Density, size: int) -> None:
        self.density = density
        super().__init__(event_shape=torch.Size([size]), validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        return LogDensity.apply(value, self.density)


@contextmanager
def auto_delta(density: Density, start: np.ndarray) -> Iterator[Density]:
    """The ELBO of an AutoDelta guide on this density, with its gradient, at any point of the guide."""
    posterior = _Unnormalised(density, len(start))

    def model() -> None:
        pyro.sample("point", posterior)

    with isolated_torch(0), pyro.validation_enabled(False):
        guide = AutoDelta(model, init_loc_fn=init_to_value(values={"point": torch.tensor(start)}))
        guide()
        (parameter,) = guide.parameters()

        def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
            parameter.detach().numpy()[:] = point
            guide_values = guide()
            # A point mass adds nothing to the ELBO, so the guide needs no trace of its own.
            with TraceMessenger() as tracer, ConditionMessenger(guide_values):
                model()
            elbo = torch.as_tensor(tracer.trace.log_prob_sum())
            return elbo.item(), torch.autograd.grad(elbo, parameter)[0].numpy()

        yield objective


def fitted_guide(
    model: Callable[[], Any], samples: Mapping[str, Tensor], moments: xr.Dataset | None = None
) -> AutoDelta | AutoMultivariateNormal:
    """AutoDelta at the one draw in `samples`, or a normal with these `moments` over those sites in order."""
    first = {site: draws[0].clone() for site, draws in samples.items()}
    kind = AutoDelta if moments is None else AutoMultivariateNormal
    guide = kind(model, init_loc_fn=init_to_value(values=first))
    guide._pyro_name += f"_{uuid4().hex[:8]}"  # guides of one name share their values in Pyro's global store
    with isolated_torch(0):
        guide()
        if moments is not None:
            sizes = [value.numel() for value in first.values()]
            positions = dict(zip(first, torch.arange(sum(sizes)).split(sizes), strict=True))
            order = torch.cat([positions[site] for site, _ in guide.prototype_trace.iter_stochastic_nodes()])
            root = torch.tensor(moments["root"].to_numpy())[order]
            factor = torch.linalg.cholesky(root @ root.T)
            guide.loc = torch.nn.Parameter(torch.tensor(moments["mean"].to_numpy())[order])
            guide.scale = factor.diagonal().clone()
            guide.scale_tril = factor / factor.diagonal()[:, None]
    return guide
