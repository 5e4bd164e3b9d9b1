"""Auto: its equations, and the Pyro model whose posterior a fit draws.

The series are taken in an order, each given the past and those before it. Series j rests with the chance
p_t if it is one that holds still (holds.py). Otherwise, with z its Box-Cox transform in usual changes:

    z_t = level + slope + drift + cycle + season + beta' x_t + link_t + sqrt(v_t) r_t        filters.py
    link_t = sum over its leaders k of  b_k y_kt + sum_i b_ki (average_i(y_k) - y_kt)        links.py
    u_t = sign(r_t) sqrt(nu log(1 + r_t^2 / nu))
    u_t = B' signals_(t-1) + c' news_t + sigma eps_t,      eps_t ~ N(0, 1)                   spillovers.py

The states and the variance v follow the error e = sqrt(v) r (adaptive.py). Its ordinary part is
o = e (1 + q) / (1 + q + q^2) with q = r^2 / k^2; each g is a gain, and each rho a memory:

    level <- rho_l (level + slope + drift + g_l o + pi (e - o))
    slope <- rho_b (slope + g_b o),      drift <- rho_d (drift + g_d o),      season_t <- season_t + g_s o
    cycle <- phi_1 cycle + phi_2 cycle_(-1) + g_c o + echo (1 - pi) (e - o)

The news of the earlier series, and the signals of all, are functions of the data alone. So the likelihood is
a product over the series, each factor with parameters of its own, and each is sampled apart (series.py).

The variance has a fast part and a slow part w. Both move towards a target n, which no error can make large,
with an asymmetry a, a constant kappa that makes n average v, and a most v_max at which it levels off:

    1 / n = (nu + r^2) / (kappa v (r^2 + a r |r|)) + 1 / v_max
    w <- 0.98 (w + g_w (n - w)) + 0.02 v_usual,      v <- w + rho_v (v + g_v (n - v) - w)

Paths are held within each series' bounds.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from deepvar_pyro.families.auto.design import Design, Observed, Rows
from deepvar_pyro.families.auto.priors import COORDINATES, PRIOR
from deepvar_pyro.families.auto.recursion import Draws, System
from deepvar_pyro.families.auto.spillovers import Coupling, log_scale_prior


def auto_model(design: Design, coupling: Coupling, observed: Observed, rows: Rows) -> Callable[[], Tensor]:
    """The joint model. Its site "free_NAME" is the unconstrained coordinate of each series' NAME."""
    m = len(design.centre)
    root = torch.tensor(PRIOR.root)
    holds = design.holds

    def site(name: str, law: dist.TorchDistribution, *shape: int) -> Tensor:
        if 0 in shape:
            return torch.zeros(shape, dtype=torch.float64)
        return pyro.sample(name, law.to_event(len(shape)))

    def normal(name: str, mean: Any, sd: Any, *shape: int) -> Tensor:
        return site(name, dist.Normal(torch.zeros(shape, dtype=torch.float64) + mean, sd), *shape)

    def model() -> Tensor:
        coordinates: list[Tensor] = []
        surprises: list[Tensor] = []
        for at, name in enumerate(COORDINATES):  # each given those before it, as the prior is correlated
            mean = PRIOR.mean[at] + sum(root[at, k] * each for k, each in enumerate(surprises))
            coordinates.append(normal(f"free_{name}", mean, root[at, at], m))
            surprises.append((coordinates[-1] - mean) / root[at, at])
        hold_counts = torch.tensor(
            holds.prior[:, None, holds.by_chance].repeat(holds.situation_count, axis=1)
        )
        draws = Draws(
            coordinates=torch.stack(torch.broadcast_tensors(*coordinates), -1),
            coefficients=normal("coefficients", 0.0, 1.0, *design.column_sd.shape),
            log_spillover_scale=normal("log_spillover_scale", *log_scale_prior(m), m),
            white_spillover=normal("white_spillover", 0.0, 1.0, *coupling.feature_sd.shape),
            white_same_period=normal("white_same_period", 0.0, 1.0, *coupling.peers.shape),
            hold_chance=site(
                "hold_chance",
                dist.Beta(hold_counts[0], hold_counts[1], validate_args=False),
                *hold_counts.shape[1:],
            ),
            # Sigma is a constant, but in a fit that was saved in format 2.
            shock_sd=torch.tensor(coupling.shock_sd)
            if coupling.shock_sd.size
            else normal("log_shock_sd", 0.0, 1.0, m).exp(),
        )
        table = SeriesTable(System(design, coupling, draws), observed, rows)
        return pyro.sample("y", table, obs=torch.tensor(observed.filled))

    return model


class SeriesTable(dist.TorchDistribution):
    """The table (T, m) in its own units, given each series' first value. Bridged cells do not count."""

    arg_constraints: dict[str, Any] = {}
    support = dist.constraints.independent(dist.constraints.real, 2)

    def __init__(self, system: System, observed: Observed, rows: Rows) -> None:
        self.system = system
        self.observed = observed
        self.rows = rows
        own_axes = zip(system.draws, _OWN_AXES, strict=True)
        batch = torch.broadcast_shapes(*(each.shape[:-axes] for each, axes in own_axes))
        super().__init__(batch, torch.Size(observed.filled.shape), validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        """The sum over periods, each given those before it."""
        by_period: Any = value.movedim(-2, 0)[..., None, :]
        steps = self.system.walk(self.observed._replace(filled=by_period), self.rows)
        return sum((step.log_densities.sum(-1) for step in steps), torch.zeros(()))[..., 0]

    def sample(self, sample_shape: Any = ()) -> Tensor:
        """New tables from the same first values."""
        shape = torch.Size((*sample_shape, *self.batch_shape))
        draws = (
            each.detach()
            .expand(shape + each.shape[-axes:])
            .reshape(shape.numel(), *each.shape[-axes:])
            .numpy()
            for each, axes in zip(self.system.draws, _OWN_AXES, strict=True)
        )
        system = System(self.system.design, self.system.coupling, Draws(*draws))
        periods, m = self.event_shape
        shocks, noise = torch.randn((2, periods, shape.numel(), 1, m), dtype=torch.float64).numpy()
        position = system.before_data()
        table = []
        for t, given in enumerate(self.observed.filled):
            age = t - self.observed.first
            counts = (age > 0).astype(float)
            prediction = system.predict(position, self.rows, t)
            resting = system.resting(prediction, noise[t])
            values = system.draw(
                prediction, shocks[t], resting, np.where(age > 0, np.nan, given), counts
            ).values
            position = system.observe(position, prediction, values, counts, age, self.rows, t).after
            table.append(np.clip(values, *system.design.bounds))
        return torch.tensor(np.hstack(table)).reshape(shape + self.event_shape)


_OWN_AXES = Draws(2, 2, 1, 2, 2, 2, 1)


def site_values(system: System) -> dict[str, np.ndarray]:
    """The draws of `system` as values of the model's sites."""
    sites = system.draws._asdict()
    coordinates, shock_sd = sites.pop("coordinates"), sites.pop("shock_sd")
    if not system.coupling.shock_sd.size:
        sites["log_shock_sd"] = np.log(shock_sd)
    return {f"free_{name}": coordinates[..., at] for at, name in enumerate(COORDINATES)} | sites
