"""Pyro's own NUTS on a Pyro model: slow, and independent of the compiled density."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyro
import torch
from pyro import poutine
from torch import Tensor

from deepvar_pyro.inference.frames import Frame
from deepvar_pyro.inference.methods import NUTS
from deepvar_pyro.inference.nuts import Chains, as_chains
from deepvar_pyro.inference.runtime import Progress, Stream, generator, isolated_torch

TorchDensity = Callable[[Tensor], Tensor]
"""A log density that torch can differentiate."""


def model_density(
    model: Callable[[], Any], shapes: Mapping[str, tuple[int, ...]], frame: Frame | None
) -> TorchDensity:
    """The model's log joint density over a flat vector of its sites, whitened by `frame` if there is one."""
    sizes = [math.prod(shape) for shape in shapes.values()]

    def density(point: Tensor) -> Tensor:
        if frame is not None:
            head = len(frame.root)
            moved = torch.cat(
                [point[:head] @ torch.from_numpy(frame.root), point[head:] * torch.as_tensor(frame.tail)]
            )
            point = torch.from_numpy(frame.point) + moved
        parts = zip(shapes.items(), point.split(sizes), strict=True)
        sites = {site: part.reshape(shape) for (site, shape), part in parts}
        return torch.as_tensor(poutine.trace(poutine.condition(model, sites)).get_trace().log_prob_sum())

    return density


class _Kernel(pyro.infer.NUTS):
    """Pyro's NUTS, keeping the kinetic energy of each fresh momentum, which Pyro does not report."""

    def _sample_r(self, name: str) -> Any:
        momentum, unscaled = super()._sample_r(name)
        self.kinetic_energy = float(self._kinetic_energy(unscaled))
        return momentum, unscaled


def sample_pyro(density: TorchDensity, size: int, settings: NUTS, seed: int, progress: Progress) -> Chains:
    """Chains start near 0 and run in turn: Pyro's parallel ones need pickling, and reuse seeds."""
    steps = settings.warmup + settings.draws
    draws = np.empty((settings.chains, steps, size))
    lp, energy, step_size = np.empty((3, settings.chains, steps))
    diverging = np.zeros((settings.chains, steps), dtype=bool)
    for chain, rng in enumerate(generator(seed, Stream.SAMPLER).spawn(settings.chains)):
        position = {"z": torch.from_numpy(0.5 * rng.standard_normal(size))}
        with isolated_torch(int(rng.integers(2**62))), pyro.validation_enabled(False):
            kernel = _Kernel(
                potential_fn=lambda at: -density(at["z"]), target_accept_prob=settings.target_accept
            )
            kernel.initial_params = position
            kernel.setup(settings.warmup)
            value = density(position["z"]).item()
            for step in range(steps):
                position = kernel.sample(position)
                energy[chain, step] = kernel.kinetic_energy - value  # at the start; a trajectory conserves it
                with torch.no_grad():
                    value = lp[chain, step] = density(position["z"]).item()
                draws[chain, step] = position["z"].detach().numpy()
                step_size[chain, step] = kernel.step_size
                progress("Sampling", chain * steps + step + 1, settings.chains * steps)
            diverging[chain, settings.warmup :][kernel.diagnostics()["divergences"]] = True
    statistics = {"diverging": diverging, "energy": energy, "lp": lp, "step_size": step_size}
    kept = slice(settings.warmup, None)
    return as_chains(draws[:, kept], {name: values[:, kept] for name, values in statistics.items()})
