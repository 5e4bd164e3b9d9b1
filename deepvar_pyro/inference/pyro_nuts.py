"""Pyro's own NUTS on a Pyro model: slow, and independent of the compiled density."""

from collections.abc import Callable

import numpy as np
import torch
from pyro.infer import NUTS as Kernel
from pyro.infer.autoguide import init_to_value

from deepvar_pyro.inference.methods import NUTS
from deepvar_pyro.inference.nuts import Chains, as_chains
from deepvar_pyro.inference.runtime import Progress, isolated_torch

Start = Callable[[np.random.Generator], dict[str, np.ndarray]]
"""A chain's first values, by site. Draws hold the sites in this order; all must be unconstrained."""


def sample_pyro(
    model: Callable[[], None], start: Start, settings: NUTS, seed: int, progress: Progress
) -> Chains:
    """Chains run one after another: Pyro's parallel ones need pickling, and share seeds between runs."""
    steps, draws = settings.warmup + settings.draws, []
    diverging = np.zeros((settings.chains, settings.draws), dtype=bool)
    for chain, rng in enumerate(np.random.default_rng([seed, 3]).spawn(settings.chains)):
        values = {site: torch.tensor(value) for site, value in start(rng).items() if value.size}
        with isolated_torch(int(rng.integers(2**62))):
            kernel = Kernel(
                model, target_accept_prob=settings.target_accept, init_strategy=init_to_value(values=values)
            )
            kernel.setup(settings.warmup)
            position = kernel.initial_params
            for _ in range(steps):
                position = kernel.sample(position)
                draws.append(torch.cat([position[site].detach().ravel() for site in values]).numpy())
                progress("Sampling", len(draws), settings.chains * steps)
            diverging[chain, kernel.diagnostics()["divergences"]] = True
    return as_chains(
        np.reshape(draws, (settings.chains, steps, -1))[:, settings.warmup :], {"diverging": diverging}
    )
