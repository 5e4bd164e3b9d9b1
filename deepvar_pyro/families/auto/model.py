"""Auto as a Pyro model: the definition that the compiled filter and the two steps of a fit follow."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from deepvar_pyro.families.auto.design import Design, Observed, Rows
from deepvar_pyro.families.auto.priors import COORDINATES, PRIOR
from deepvar_pyro.families.auto.recursion import SIGNALS, System
from deepvar_pyro.families.auto.spillovers import SPARE_DEGREES, log_scale_prior


class Series(dist.TorchDistribution):
    """The table (T, m) in its own units, given each series' first value. Bridged cells do not count."""

    arg_constraints: dict[str, Any] = {}
    support = dist.constraints.independent(dist.constraints.real, 2)

    def __init__(self, system: System, observed: Observed, rows: Rows) -> None:
        self.system = system
        self.observed = observed
        self.rows = rows
        drawn = system.coordinates, system.coefficients, system.spillover, system.factor
        batch = torch.broadcast_shapes(*(each.shape[:-2] for each in drawn))
        super().__init__(batch, torch.Size(observed.filled.shape), validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        """The sum over periods, each given those before it."""
        by_period: Any = value.movedim(-2, 0)[..., None, :]
        table = self.observed._replace(filled=by_period)
        steps = zip(self.system.walk(table, self.rows), table.counts, strict=True)
        terms = (self.system.log_density(step, counts) for step, counts in steps)
        return torch.stack(torch.broadcast_tensors(*terms)).sum(0)[..., 0]

    def sample(self, sample_shape: Any = ()) -> Tensor:
        """New tables from the same first values."""
        shape = (*sample_shape, *self.batch_shape, 1, *self.event_shape)
        start = self.observed._replace(last=self.observed.first)
        with torch.no_grad():
            shocks = torch.randn(shape, dtype=torch.float64)
            return self.system.simulate(self.system.before_data(), shocks, start, self.rows)[..., 0, :, :]


def auto_model(design: Design, observed: Observed, rows: Rows, roots: np.ndarray) -> Callable[[], Tensor]:
    """The joint model. Its site "free_NAME" is the unconstrained coordinate of each series' NAME."""
    m = len(design.centre)
    root = torch.tensor(PRIOR.root)
    spillover_root = torch.block_diag(*torch.tensor(roots))
    below = torch.tril_indices(m, m, -1)

    def normal(site: str, mean: Any, sd: Any, *shape: int) -> Tensor:
        if 0 in shape:
            return torch.zeros(shape, dtype=torch.float64)
        law = dist.Normal(torch.zeros(shape, dtype=torch.float64) + mean, sd)
        return pyro.sample(site, law.to_event(len(shape)))

    def model() -> Tensor:
        coordinates: list[Tensor] = []
        surprises: list[Tensor] = []
        for at, name in enumerate(COORDINATES):  # each given those before it, as the prior is correlated
            mean = PRIOR.mean[at] + sum(root[at, k] * each for k, each in enumerate(surprises))
            coordinates.append(normal(f"free_{name}", mean, root[at, at], m))
            surprises.append((coordinates[-1] - mean) / root[at, at])
        coefficients = normal("coefficients", 0.0, 1.0, *design.column_sd.shape)

        scale = normal("log_spillover_scale", *log_scale_prior(m), m).exp()
        spillover = (
            spillover_root @ normal("white_spillover", 0.0, 1.0, len(SIGNALS) * m, m) * scale[..., None, :]
        )

        # Bartlett's factor of a Wishart precision.
        degrees = m + SPARE_DEGREES - torch.arange(m, dtype=torch.float64)
        bartlett = torch.diag_embed(pyro.sample("precision_diagonal", dist.Chi2(degrees).to_event(1)).sqrt())
        bartlett[..., below[0], below[1]] = normal("precision_links", 0.0, 1.0, below.shape[1])
        factor = torch.linalg.cholesky(torch.cholesky_inverse(bartlett))

        stacked = torch.stack(torch.broadcast_tensors(*coordinates), -1)
        system = System(design, stacked, coefficients, spillover, factor)
        return pyro.sample("y", Series(system, observed, rows), obs=torch.tensor(observed.filled))

    return model


def site_values(system: System, scales: np.ndarray, roots: np.ndarray) -> dict[str, np.ndarray]:
    """The draws of `system`, whose equations have these shrinkages (n, m), as values of the model's sites."""
    n, m = scales.shape
    white = np.linalg.solve(roots, system.spillover.reshape(n, len(SIGNALS), m, m)) / scales[:, None, None]
    bartlett = np.linalg.cholesky(np.linalg.inv(system.factor @ system.factor.mT))
    return {f"free_{name}": system.coordinates[..., at] for at, name in enumerate(COORDINATES)} | {
        "coefficients": system.coefficients,
        "log_spillover_scale": np.log(scales),
        "white_spillover": white.reshape(n, -1, m),
        "precision_diagonal": np.linalg.diagonal(bartlett) ** 2,
        "precision_links": bartlett[:, *np.tril_indices(m, -1)],
    }
