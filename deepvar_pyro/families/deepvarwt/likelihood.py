"""The exact likelihood as a Pyro distribution, for our models and for users' own.

With u = y - mu, errors e_t, and R_p the stationary covariance of the first p periods, stacked:

    -2 log p(y) = m T log(2 pi) + log|R_p| + u_{1:p}' R_p^-1 u_{1:p}
                  + sum_{t>p} (log|Sigma| + e_t' Sigma^-1 e_t)

kernels/reference.py has this and the causal map in plain torch; compiled kernels do the same work faster.
"""

from copy import copy
from typing import Any, ClassVar

import numpy as np
import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Tensor

from deepvar_pyro.families.deepvarwt.causal_map import free_parameters
from deepvar_pyro.families.deepvarwt.kernels.autograd import log_likelihood
from deepvar_pyro.families.deepvarwt.kernels.reference import colour, predictors


class CausalVAR(TorchDistribution):
    """T periods of m series: `loc` plus a stationary VAR(p), its first periods included.

    NaN cells of a value are integrated out. The arithmetic is float64 on the CPU. Values and gradients come
    from compiled code, and higher derivatives from plain torch.

    Parameters
    ----------
    U : Tensor (..., p, m, m)
        Any real matrices; every U gives a causal VAR.
    L : Tensor (..., m, m)
        The Cholesky factor of the innovations' covariance.
    loc : Tensor (..., T, m)
        The mean.
    log_scales : Tensor (..., T, m), optional
        Makes the innovations L diag(exp(log_scales_t)) eps_t.
    columns : Tensor (..., T, K), optional
        Columns of a regression in the mean, whose coefficients are integrated out.
    column_sd : Tensor (..., m, K), optional
        The sd of those coefficients' normal priors, which have mean 0.
    validate_args : bool, optional
        As for any torch distribution.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "U": constraints.independent(constraints.real, 3),
        "L": constraints.lower_cholesky,
        "loc": constraints.independent(constraints.real, 2),
    }
    support = constraints.independent(constraints.real, 2)
    has_rsample = True

    def __init__(
        self,
        U: Tensor,
        L: Tensor,
        loc: Tensor,
        *,
        log_scales: Tensor | None = None,
        columns: Tensor | None = None,
        column_sd: Tensor | None = None,
        validate_args: bool | None = None,
    ) -> None:
        m = L.shape[-1]
        if U.dim() < 3 or loc.dim() < 2 or (*U.shape[-2:], *L.shape[-2:], loc.shape[-1]) != (m,) * 5:
            shapes = ", ".join(str(tuple(part.shape)) for part in (U, L, loc))
            raise ValueError(f"U, L and loc must end in (p, m, m), (m, m) and (T, m); got {shapes}.")
        self.U = U
        self.L = L
        self.loc = loc
        periods = loc.shape[-2]
        self.log_scales = loc.new_zeros(periods, m) if log_scales is None else log_scales
        self.columns = loc.new_zeros(periods, 0) if columns is None else columns
        self.column_sd = loc.new_zeros(m, 0) if column_sd is None else column_sd
        if self.log_scales.shape[-2:] != (periods, m):
            raise ValueError(f"log_scales must end in {(periods, m)}; got {tuple(self.log_scales.shape)}.")
        if (*self.columns.shape[-2:-1], *self.column_sd.shape[-2:]) != (periods, m, self.columns.shape[-1]):
            raise ValueError(f"Give columns ({periods}, K) with column_sd ({m}, K), or neither.")
        matrices = L, loc, self.log_scales, self.columns, self.column_sd
        batches = [U.shape[:-3], *(part.shape[:-2] for part in matrices)]
        batch = np.broadcast_shapes(*batches) if any(batches) else ()
        super().__init__(torch.Size(batch), loc.shape[-2:], validate_args)

    @classmethod
    def from_coefficients(cls, A: Any, Sigma: Any, loc: Tensor) -> "CausalVAR":
        """The distribution of a known VAR, by the inverse map. No gradient flows to A or Sigma.

        Parameters
        ----------
        A : array (p, m, m)
            The coefficients of a stationary VAR.
        Sigma : array (m, m)
            The innovations' covariance.
        loc : Tensor (T, m)
            The mean.

        Returns
        -------
        CausalVAR
        """
        U, L = free_parameters(A, Sigma)
        return cls(torch.tensor(U), torch.tensor(L), loc)

    @property
    def A(self) -> Tensor:
        """The coefficients (..., p, m, m), differentiable in U and L."""
        blocks = predictors(self.U.double(), self.L.double())[-1][0]
        A = torch.stack(blocks, dim=-3) if blocks else self.U.double()
        return A.expand(self.batch_shape + self.U.shape[-3:])

    @property
    def mean(self) -> Tensor:
        return self.loc.expand(self.shape())

    def expand(self, batch_shape: Any, _instance: Any = None) -> "CausalVAR":
        """The same distribution over a larger batch, as a plate asks for.

        Parameters
        ----------
        batch_shape : tuple of int
            A shape to which the present batch broadcasts.

        Returns
        -------
        CausalVAR
        """
        expanded = copy(self)
        expanded._batch_shape = torch.Size(np.broadcast_shapes(self.batch_shape, tuple(batch_shape)))
        return expanded

    def log_prob(self, value: Tensor) -> Tensor:
        """The exact log density.

        Parameters
        ----------
        value : Tensor (..., T, m)
            The series, NaN where missing.

        Returns
        -------
        Tensor
            One number for each member of the batch.
        """
        if value.shape[-2:] != self.event_shape:
            raise ValueError(f"The value must end in {tuple(self.event_shape)}; got {tuple(value.shape)}.")
        parts = self.U, self.L, value - self.loc, self.log_scales, self.columns, self.column_sd
        density = log_likelihood(*(part.double() for part in parts), **self._kernel_options(value))
        if density.shape != self.batch_shape:
            density = density.expand(np.broadcast_shapes(density.shape, self.batch_shape))
        return density.to(self.loc.dtype)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        """Draw whole tables, stationary from their first period.

        Parameters
        ----------
        sample_shape : tuple of int
            Leading dimensions, for several draws.

        Returns
        -------
        Tensor
            (*sample_shape, ..., T, m)
        """
        with torch.no_grad():
            return self.rsample(sample_shape)

    def rsample(self, sample_shape: Any = ()) -> Tensor:
        """Draw as `sample` does, differentiably in the parameters.

        Parameters
        ----------
        sample_shape : tuple of int
            Leading dimensions, for several draws.

        Returns
        -------
        Tensor
            (*sample_shape, ..., T, m)
        """
        shape = self.shape(torch.Size(sample_shape))
        shocks = torch.randn(shape, dtype=torch.float64) * self.log_scales.exp()
        coefficients = self.column_sd * torch.randn(
            shape[:-2] + self.column_sd.shape[-2:], dtype=torch.float64
        )
        u = colour(self.U.double(), self.L.double(), shocks) + self.columns.double() @ coefficients.mT
        return self.loc + u.to(self.loc.dtype)

    def _kernel_options(self, value: Tensor) -> dict[str, Any]:
        """Return extra arguments for the likelihood's kernel, which a subclass may know in advance."""
        return {}
