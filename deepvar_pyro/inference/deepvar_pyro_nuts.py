"""Pyro's own NUTS on the model of a Deep VAR's last layer: slow, and independent of the numpy density."""

import numpy as np
import torch
from pyro.infer import NUTS as Kernel
from pyro.infer.autoguide import init_to_uniform

from deepvar_pyro.inference.methods import NUTS
from deepvar_pyro.inference.nuts import Chains, as_chains
from deepvar_pyro.inference.runtime import Progress, isolated_torch
from deepvar_pyro.models.network_last_layer import LastLayer


def sample_layer_by_pyro(layer: LastLayer, settings: NUTS, seed: int, progress: Progress) -> Chains:
    steps = settings.warmup + settings.draws
    points = np.empty((settings.chains, steps, layer.size))
    diverging = np.zeros((settings.chains, settings.draws), dtype=bool)
    for chain, own_seed in enumerate(np.random.default_rng([seed, 3]).integers(2**62, size=settings.chains)):
        with isolated_torch(int(own_seed)):
            kernel = Kernel(
                layer.model,
                target_accept_prob=settings.target_accept,
                init_strategy=init_to_uniform(radius=1),
            )
            kernel.setup(settings.warmup)
            sites = kernel.initial_params
            for step in range(steps):
                sites = kernel.sample(sites)
                points[chain, step] = torch.cat([sites["u"], sites["v"]]).detach().numpy()
                progress("Sampling", chain * steps + step + 1, settings.chains * steps)
            diverging[chain, kernel.diagnostics()["divergences"]] = True
    return as_chains(points[:, settings.warmup :], {"diverging": diverging})
