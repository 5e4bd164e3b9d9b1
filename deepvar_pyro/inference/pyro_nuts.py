"""Pyro's own NUTS on the Pyro model: slow, and independent of the compiled density."""

import numpy as np
import torch
from pyro.infer import NUTS as Kernel
from pyro.infer.autoguide import init_to_value

from deepvar_pyro.inference.methods import NUTS
from deepvar_pyro.inference.mode import Mode
from deepvar_pyro.inference.nuts import Chains, as_chains
from deepvar_pyro.inference.runtime import Progress, isolated_torch
from deepvar_pyro.models.problem import Problem
from deepvar_pyro.models.program import Program


def sample_pyro(problem: Problem, mode: Mode, settings: NUTS, seed: int, progress: Progress) -> Chains:
    """Chains run one after another: Pyro's parallel ones need pickling, and share seeds between runs."""
    steps = settings.warmup + settings.draws
    draws = np.empty((settings.chains, steps, len(mode.point)))
    diverging = np.zeros((settings.chains, settings.draws), dtype=bool)
    for chain, rng in enumerate(np.random.default_rng([seed, 3]).spawn(settings.chains)):
        start = problem.split(mode.unwhiten(0.5 * rng.standard_normal(len(mode.point))))
        values = {site: torch.tensor(value) for site, value in start.items()}
        with isolated_torch(int(rng.integers(2**62))):
            kernel = Kernel(
                Program(problem),
                target_accept_prob=settings.target_accept,
                init_strategy=init_to_value(values=values),
            )
            kernel.setup(settings.warmup)
            position = kernel.initial_params
            for step in range(steps):
                position = kernel.sample(position)
                draws[chain, step] = problem.join(
                    {site: value.detach().numpy() for site, value in position.items()}
                )
                progress("Sampling", chain * steps + step + 1, settings.chains * steps)
            diverging[chain, kernel.diagnostics()["divergences"]] = True
    return as_chains(draws[:, settings.warmup :], {"diverging": diverging})
