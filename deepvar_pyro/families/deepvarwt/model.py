"""DeepVARwT (Li and Yuan, 2025) as a Pyro model. For m series, T periods and p lags:

    y_t  = mu_t + u_t
    mu_t = W h_t + b,    h_t = LSTM(h_{t-1}, x_t),    x_t = (s, s^2, s^3),    s = t / T
    u_t  = A_1 u_{t-1} + ... + A_p u_{t-p} + e_t,     e_t ~ N(0, Sigma),      Sigma = L L'

Any p real matrices U_1, ..., U_p map, with L, to the A_1, ..., A_p of a causal VAR (Ansley and Kohn, 1986).
`CausalVAR(U, L, mu)`, in likelihood.py, is the exact distribution of y. map.py has the paper's two phases of
training: on `TrendAlone`, then on `Program`.

Beyond the paper, the mean may have columns (a season, regressors, the states of an untrained LSTM), and the
shocks' scales may change. The series are standardised. kernels/posterior.py is the same density, compiled.
"""

from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from deepvar_pyro.families.deepvarwt.kernels.autograd import free_matrices
from deepvar_pyro.families.deepvarwt.kernels.volatility import INFORMATION, MIN_DEGREES
from deepvar_pyro.families.deepvarwt.likelihood import CausalVAR
from deepvar_pyro.families.deepvarwt.network import Network
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.families.deepvarwt.site_priors import site_priors


class Program:
    """The Pyro model of a problem. Every site may have leading dimensions, as under vectorised particles.

    With a `network`, its weights are the site "trend". With `point`, the columns' coefficients are a site
    too; otherwise they are integrated out, as missing cells always are.
    """

    def __init__(self, problem: Problem, network: Network | None = None, *, point: bool = False) -> None:
        self.problem = problem
        self.network = network
        self.point = point
        self.y = torch.tensor(problem.y)
        self.zero = torch.zeros_like(self.y)
        self.columns = torch.tensor(problem.columns)
        self.priors = site_priors(problem, network.size if network else 0)
        m = self.y.shape[1]
        self.identity = torch.eye(m, dtype=torch.float64)
        self.below_diagonal = torch.ones(m, m, dtype=torch.bool).tril(-1)

    def __call__(self) -> tuple[Tensor, Tensor]:
        """Run the model, and return the VAR's U and L."""
        U, L = self.var_block()
        mu, columns = self.mean()
        column_sd = None if columns is None else self.column_sd()
        y = ProblemVAR(self, U, L, mu, log_scales=self.log_scales(), columns=columns, column_sd=column_sd)
        pyro.sample("y", y, obs=self.y)
        return U, L

    def var_block(self) -> tuple[Tensor, Tensor]:
        """U, from the coordinates of kernels/coordinates.py, and L = diag(shock sd) (I + shock links)."""
        U = free_matrices(self.site("dynamics"))
        shock_sd = self.site("log_shock_sd").exp()
        links = self.site("shock_links")
        identity = self.identity.expand(*links.shape[:-1], -1, -1)
        return U, shock_sd[..., None] * identity.masked_scatter(self.below_diagonal, links)

    def mean(self) -> tuple[Tensor, Tensor | None]:
        """mu (..., T, m), and any columns whose coefficients the likelihood is to integrate out."""
        mu = self.network.torch_trend(self.site("trend")) if self.network else self.zero
        if not self.columns.numel():
            return mu, None
        if self.point:
            return mu + self.columns @ self.site("coefficients"), None
        return mu, self.columns

    def site(self, name: str) -> Tensor:
        """Sample a site from its prior. One without entries, such as the links of one series, is left out."""
        prior = self.priors[name]
        if not prior.event_shape.numel():
            return torch.zeros(prior.event_shape, dtype=torch.float64)
        return pyro.sample(name, prior)

    # The rest is beyond the paper.

    def column_sd(self) -> Tensor:
        """The prior sd (..., m, K) of each integrated coefficient: a fixed sd, times any learnt scale."""
        target = self.problem.target
        log_scales = torch.nn.functional.pad(self.site("log_column_scale"), (0, 0, 0, 1))  # 0 for group -1
        return log_scales[..., target.column_group, :].mT.exp() * torch.from_numpy(target.column_sd)

    def log_scales(self) -> Tensor | None:
        """The shocks' log scales (..., T, m), as kernels/volatility.py describes; None if constant."""
        if not (self.problem.stochastic or self.problem.student):
            return None
        log_scales = self.log_volatility() if self.problem.stochastic else self.zero
        return log_scales - 0.5 * self.log_mixing()[..., None] if self.problem.student else log_scales

    def log_volatility(self) -> Tensor:
        """Each shock's log volatility (..., T, m): an AR(1), represented by its slowest cosines."""
        target = self.problem.target
        hyper = self.site("volatility_hyper")
        step = hyper[..., np.minimum(np.arange(len(self.identity)), 1), None].exp()
        phi = hyper[..., 2, None, None].sigmoid()
        variance = step**2 / ((1 - phi) ** 2 + phi * torch.from_numpy(target.frequencies))
        multiplier = (1 / variance + INFORMATION).rsqrt()
        latent = pyro.sample("volatility_latent", dist.Normal(0.0, variance.sqrt() / multiplier).to_event(2))
        by_shock = torch.from_numpy(target.rotation).T @ (multiplier * latent)
        return (by_shock @ torch.from_numpy(target.cosines)).mT

    def log_mixing(self) -> Tensor:
        """The log (..., T) of each period's gamma variable, which makes its errors Student-t."""
        degrees = MIN_DEGREES + self.site("log_excess_degrees").exp()
        multiplier = (2 / (degrees + len(self.identity))).sqrt()
        mixing = dist.Gamma(degrees / 2, degrees / 2).expand([*degrees.shape[:-1], len(self.y)])
        to_latent = [dist.transforms.ExpTransform().inv, dist.transforms.AffineTransform(0.0, 1 / multiplier)]
        latent = pyro.sample("mixing_latent", dist.TransformedDistribution(mixing, to_latent).to_event(1))
        return multiplier * latent


class TrendAlone:
    """The Pyro model of phase 1. Its log density is minus the mean squared error of the trend."""

    def __init__(self, network: Network, target: np.ndarray) -> None:
        self.network = network
        self.target = np.ascontiguousarray(target)
        self.flat_prior = dist.Normal(torch.zeros(network.size).double(), 1.0).to_event(1).mask(False)

    def __call__(self) -> None:
        weights = pyro.sample("trend", self.flat_prior)
        pyro.factor("least_squares", self.network.least_squares(weights, self.target))


class ProblemVAR(CausalVAR):
    """`CausalVAR` for a program's own data, which passes their known sums and layout to the kernel."""

    def __init__(self, program: Program, U: Tensor, L: Tensor, loc: Tensor, **options: Any) -> None:
        super().__init__(U, L, loc, validate_args=False, **options)
        self.program = program

    def _kernel_options(self, value: Tensor) -> dict[str, Any]:
        program = self.program
        problem = program.problem
        # With nothing learnt in the mean, the rows never change, and their cost need not grow with T.
        unchanged = value is program.y and self.loc is program.zero and self.columns is program.columns
        rows = problem.rows if unchanged else None
        return {"slack": problem.slack, "integrate": problem.integrate, "rows": rows}
