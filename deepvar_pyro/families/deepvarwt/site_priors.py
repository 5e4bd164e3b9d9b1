"""`Priors` as the distributions of the Pyro model's sites."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor

from deepvar_pyro.families.deepvarwt.priors import distributions, moments
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.inference.frames import Density

VAR_BLOCK = ("dynamics", "log_shock_sd", "shock_links")


def site_priors(problem: Problem, weights: int = 0) -> dict[str, Any]:
    """The prior of each site that depends on no other, for a network with this many weights.

    A masked problem ignores those of the VAR and the mean, so that its mode is the MLE. Volatility and tails
    keep theirs, being unidentified without them.
    """
    m = problem.y.shape[1]
    column_sd = np.tile(problem.target.column_sd[:, None], m)
    of_columns = [[block.prior] * m for block in problem.blocks for _ in block.values.T]
    normals = problem.normal_priors | {
        "coefficients": np.stack([0 * column_sd, column_sd]),
        "trend": np.outer(moments(problem.priors, "weights"), np.ones(weights)),
    }
    fields = problem.prior_fields | {
        "coefficients": np.reshape(of_columns, (-1, m)),
        "trend": np.full(weights, "weights"),
    }
    priors = {}
    for site, (mean, sd) in normals.items():
        prior: Any = dist.Normal(torch.tensor(mean), torch.tensor(sd))
        others = {
            name: each for name, each in distributions(problem.priors).items() if name in fields[site].flat
        }
        if others:
            multiplier = problem.dynamics_multiplier if site == "dynamics" else np.ones(mean.shape)
            prior = MixedPrior(
                prior, {name: each.in_pyro() for name, each in others.items()}, fields[site], multiplier
            )
        else:
            prior = prior.to_event()
        masked = problem.masked and site in (*VAR_BLOCK, "trend", "coefficients")
        priors[site] = prior.mask(False) if masked else prior
    return priors


class MixedPrior(dist.TorchDistribution):
    """Independent entries: normal, but for those whose field has another distribution, times a multiplier."""

    arg_constraints: ClassVar[dict[str, Any]] = {}  # type: ignore[misc]

    def __init__(
        self, normal: dist.Normal, others: Mapping[str, Any], fields: np.ndarray, multiplier: np.ndarray
    ) -> None:
        self.normal = normal
        self.others = [(torch.from_numpy(fields == name), other) for name, other in others.items()]
        self.multiplier = torch.tensor(multiplier)
        super().__init__(event_shape=normal.batch_shape, validate_args=False)

    @property
    def support(self) -> Any:
        return dist.constraints.independent(dist.constraints.real, self.event_dim)

    def log_prob(self, value: Tensor) -> Tensor:
        terms = self.normal.log_prob(value)
        for entries, other in self.others:
            terms = (other.log_prob(value / self.multiplier) - self.multiplier.log()).where(entries, terms)
        return terms.flatten(-self.event_dim).sum(-1)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        value = self.normal.sample(sample_shape)
        for entries, other in self.others:
            value = (self.multiplier * other.sample(value.shape)).where(entries, value)
        return value


def exact_density(problem: Problem) -> Density:
    """The compiled log density, corrected from its normal priors to those that were given."""
    starts = dict(zip(problem.shapes, problem.target.starts, strict=False))
    priors = site_priors(problem)
    mixed = {site: priors[site] for site in problem.shapes if isinstance(priors.get(site), MixedPrior)}

    def corrected(theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = problem.log_density(theta)
        for site, prior in mixed.items():
            part = slice(starts[site], starts[site] + prior.event_shape.numel())
            if np.isnan(theta[part]).any():
                return -np.inf, gradient
            with torch.enable_grad():
                entries = torch.tensor(theta[part].reshape(prior.event_shape), requires_grad=True)
                change = prior.log_prob(entries) - prior.normal.log_prob(entries).sum()
                gradient[part] += torch.autograd.grad(change, entries)[0].numpy().ravel()
            value += change.item()
        return value, gradient

    return corrected
