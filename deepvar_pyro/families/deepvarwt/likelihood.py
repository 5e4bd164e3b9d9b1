"""The exact likelihood as a Pyro distribution, for our models and for users' own."""

from typing import Any, ClassVar

import numpy as np
import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Tensor

from deepvar_pyro.families.deepvarwt.causal_map import colour, filters, free_parameters
from deepvar_pyro.families.deepvarwt.kernels.autograd import LogLikelihood
from deepvar_pyro.families.deepvarwt.kernels.reference import predictors
from deepvar_pyro.families.deepvarwt.kernels.rows import Slack


class CausalVAR(TorchDistribution):
    """T periods of m series: `loc` plus a stationary VAR(p), its first periods included.

    NaN cells of a value are integrated out. The arithmetic is float64 on the CPU, with first derivatives.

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
    columns : Tensor (T, K), optional
        Fixed columns of a regression in the mean, whose coefficients are integrated out.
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
    _slack: Slack | None = None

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
        if self.columns.requires_grad or (len(self.columns), *self.column_sd.shape[-2:]) != (
            periods,
            m,
            self.columns.shape[-1],
        ):
            raise ValueError("Give fixed columns (T, K) with column_sd (m, K). A learnt term belongs in loc.")
        batches = [U.shape[:-3], *(part.shape[:-2] for part in (L, loc, self.log_scales, self.column_sd))]
        super().__init__(torch.Size(np.broadcast_shapes(*batches)), loc.shape[-2:], validate_args)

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
        each = [
            torch.stack(predictors(U, L)[-1][0]) if len(U) else U
            for U, L, *_ in self._each(self.batch_shape, self.loc)
        ]
        return torch.stack(each).reshape(self.batch_shape + self.U.shape[-3:])

    @property
    def mean(self) -> Tensor:
        return self.loc.expand(self.shape())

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
        batch = np.broadcast_shapes(self.batch_shape, value.shape[:-2])
        each = [
            LogLikelihood.apply(*parts, self.columns, self._slack)
            for parts in self._each(batch, value - self.loc)
        ]
        return (torch.stack(each).reshape(batch) if batch else each[0]).to(self.loc.dtype)

    @torch.no_grad()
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
        shape = self.shape(torch.Size(sample_shape))
        draws = [
            torch.from_numpy(colour(filters(U.numpy(), L.numpy()), (noise * log_scales.exp()).numpy()))
            + self.columns.double() @ (sd * torch.randn(sd.shape, dtype=torch.float64)).T
            for U, L, noise, log_scales, sd in self._each(shape[:-2], torch.randn(shape, dtype=torch.float64))
        ]
        return self.loc + torch.stack(draws).reshape(shape).to(self.loc.dtype)

    def _each(self, batch: Any, series: Tensor) -> list[tuple[Tensor, ...]]:
        """(U, L, series, log_scales, column_sd) in float64, for each member of the batch."""
        parts = [part.double() for part in (self.U, self.L, series, self.log_scales, self.column_sd)]
        if not torch.is_grad_enabled():
            parts = [part.detach() for part in parts]
        if not batch:
            return [tuple(parts)]
        whole = [
            part.expand(*batch, *part.shape[-dims:])
            for part, dims in zip(parts, (3, 2, 2, 2, 2), strict=True)
        ]
        return [tuple(part[at] for part in whole) for at in np.ndindex(*batch)]


class PartlySummedVAR(CausalVAR):
    """The same, where some cells are known only through sums. `slack` says how they may move."""

    def __init__(self, U: Tensor, L: Tensor, loc: Tensor, slack: Slack | None, **options: Any) -> None:
        super().__init__(U, L, loc, **options)
        self._slack = slack
