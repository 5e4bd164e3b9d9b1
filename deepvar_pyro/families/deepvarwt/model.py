"""The Pyro model. This is the definition; kernels/posterior.py is the same density, compiled."""

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from torch import Tensor

from deepvar_pyro.families.deepvarwt.kernels.autograd import FreeMatrices, Trend
from deepvar_pyro.families.deepvarwt.kernels.volatility import INFORMATION, MIN_DEGREES
from deepvar_pyro.families.deepvarwt.likelihood import PartlySummedVAR
from deepvar_pyro.families.deepvarwt.problem import Problem

VAR_BLOCK = ("dynamics", "log_shock_sd", "shock_links")


class Program:
    """The posterior of a problem, with its columns' coefficients and its missing cells integrated out."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.y = torch.tensor(problem.y)
        self.columns = torch.tensor(problem.columns)
        self.priors = {
            site: dist.Normal(*torch.tensor(prior)).to_event()
            for site, prior in problem.normal_priors.items()
        }
        m = self.y.shape[1]
        self.identity = torch.eye(m, dtype=torch.float64)
        self.below = tuple(torch.tril_indices(m, m, -1))

    def __call__(self) -> tuple[Tensor, Tensor]:
        """Run the model, and return the VAR's U and L."""
        U, L = self.var_block()
        likelihood = PartlySummedVAR(
            U,
            L,
            torch.zeros_like(self.y),
            self.problem.slack,
            log_scales=self.log_scales(),
            columns=self.columns,
            column_sd=self.column_sd(),
            validate_args=False,
        )
        pyro.sample("y", likelihood, obs=self.y)
        return U, L

    def normal(self, site: str) -> Tensor:
        prior = self.priors[site]
        return pyro.sample(site, prior) if prior.event_shape.numel() else prior.mean

    def var_block(self) -> tuple[Tensor, Tensor]:
        dynamics, log_sd, links = (self.normal(site) for site in VAR_BLOCK)
        return FreeMatrices.apply(dynamics), log_sd.exp()[:, None] * self.identity.index_put(
            self.below, links
        )

    def column_sd(self) -> Tensor:
        """(m, K)"""
        scales = torch.cat([self.normal("log_column_scale").exp(), torch.ones_like(self.y[:1])])
        return scales[self.problem.target.column_group].T * torch.tensor(self.problem.target.column_sd)

    def log_scales(self) -> Tensor | None:
        """(T, m), as kernels/volatility.py describes; None for constant variance."""
        parts = [self.volatility()] if self.problem.stochastic else []
        parts += [-0.5 * self.log_mixing()[:, None].expand(self.y.shape)] if self.problem.student else []
        return torch.stack(parts).sum(dim=0) if parts else None

    def volatility(self) -> Tensor:
        target = self.problem.target
        hyper = self.normal("volatility_hyper")
        step = hyper[np.minimum(np.arange(len(self.identity)), 1), None].exp()
        phi = hyper[2].sigmoid()
        variance = step**2 / ((1 - phi) ** 2 + phi * torch.tensor(target.frequencies))
        multiplier = (1 / variance + INFORMATION).rsqrt()
        latent = pyro.sample("volatility_latent", dist.Normal(0.0, variance.sqrt() / multiplier).to_event())
        return (torch.tensor(target.rotation).T @ (multiplier * latent) @ torch.tensor(target.cosines)).T

    def log_mixing(self) -> Tensor:
        degrees = MIN_DEGREES + self.normal("log_excess_degrees").exp()
        multiplier = (2 / (degrees + len(self.identity))).sqrt()
        mixing = dist.Gamma(degrees / 2, degrees / 2).expand([len(self.y)])
        to_latent = [dist.transforms.ExpTransform().inv, dist.transforms.AffineTransform(0.0, 1 / multiplier)]
        return multiplier * pyro.sample(
            "mixing_latent", dist.TransformedDistribution(mixing, to_latent).to_event()
        )


class PointProgram(Program):
    """The paper's model: the LSTM's weights and the columns' coefficients are sites like any other.

    Without `priors` these and the VAR block are masked, so that the mode is the MLE. Volatility keeps its
    prior, being unidentified without one.
    """

    def __init__(self, problem: Problem, inputs: np.ndarray, hidden: int, size: int, priors: bool) -> None:
        super().__init__(problem)
        self.inputs = inputs
        self.hidden = hidden
        self.with_priors = priors
        m = len(self.identity)
        sd = torch.tensor(problem.target.column_sd)
        weights_sd = torch.full((size,), problem.priors.weights, dtype=torch.float64)
        self.priors["trend"] = dist.Normal(0.0, weights_sd).to_event()
        self.priors["coefficients"] = dist.Normal(0.0, sd[:, None].expand(-1, m)).to_event()

    def __call__(self) -> tuple[Tensor, Tensor]:
        with poutine.mask(mask=self.with_priors):
            U, L = self.var_block()
            weights = self.normal("trend")
            coefficients = self.normal("coefficients")
        mean = self.columns @ coefficients
        if self.hidden:
            mean = mean + Trend.apply(weights, self.inputs, self.hidden)
        likelihood = PartlySummedVAR(
            U, L, mean, self.problem.slack, log_scales=self.log_scales(), validate_args=False
        )
        pyro.sample("y", likelihood, obs=self.y)
        return U, L
