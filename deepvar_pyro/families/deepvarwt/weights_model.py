"""The Pyro model of `trend_uncertainty="weights"`: model.py's, with a prior on the network's weights."""

import pyro.distributions as dist
import torch
from torch import Tensor

from deepvar_pyro.families.deepvarwt.model import Program
from deepvar_pyro.families.deepvarwt.weights import LEAST_SPREAD, WeightsProblem


class WeightsProgram(Program):
    """The paper's model with two more sites, "log_weight_scale" and "weight_latent"."""

    def __init__(self, problem: WeightsProblem) -> None:
        super().__init__(problem.template)
        self.prior = problem.prior
        zeros = torch.zeros(len(self.prior.group), dtype=torch.float64)
        self.priors["log_weight_scale"] = dist.Normal(*torch.tensor(self.prior.log_scale)).to_event(1)
        self.priors["weight_latent"] = dist.Normal(zeros, 1.0).to_event(1)

    def mean(self) -> tuple[Tensor, Tensor | None]:
        """A user's trend; or the LSTM's states as columns, whose readout the likelihood integrates out."""
        outputs = self.prior.network.torch_trend(self.weights())
        if not self.prior.gives_states:
            return outputs, self.columns if self.columns.numel() else None
        centred = outputs - outputs.mean(dim=-2, keepdim=True)
        variance = centred.square().sum(dim=(-2, -1), keepdim=True) / len(self.y) + LEAST_SPREAD
        others = self.columns[:, outputs.shape[-1] :].expand(*outputs.shape[:-1], -1)
        return self.zero, torch.cat([centred / variance.sqrt(), others], dim=-1)

    def weights(self) -> Tensor:
        """Sample the network's weights (..., size)."""
        prior = self.prior
        scaled = self.site("log_weight_scale").exp()[..., prior.group] * self.site("weight_latent")
        mixed = torch.from_numpy(prior.mixing) @ scaled.unflatten(-1, (len(prior.mixing), -1))
        fixed = torch.from_numpy(prior.fixed).expand(*scaled.shape[:-1], -1)
        return torch.cat([mixed.flatten(-2), fixed], dim=-1)
