"""A user's torch module as the network that draws the trend."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from deepvar_pyro.families.deepvarwt.network import Network, consecutive
from deepvar_pyro.inference.runtime import isolated_torch
from deepvar_pyro.options import code_name

CONTRACT = (
    "trend(inputs, series) must make a torch Module that maps a tensor (periods, inputs) to "
    "(periods, series), for any number of periods."
)


@dataclass(frozen=True, eq=False)
class UserNetwork(Network):
    """The module that `make(inputs, series)` returns, in evaluation mode. Its parameters are the weights."""

    make: Callable[[int, int], nn.Module]

    def __post_init__(self) -> None:
        """Try the module, so that a fault in it shows before any training."""
        name = code_name(self.make)
        stop = self.clock.periods + 1
        try:
            shapes = [self._run(self._module, self._probe, rows).shape for rows in (stop - 1, stop)]
        except Exception as error:  # the user's code can fail in any way
            raise ValueError(
                f"The trend {name} failed ({type(error).__name__}: {error}). {CONTRACT}"
            ) from error
        if shapes != [(stop - 1, self.series), (stop, self.series)]:
            raise ValueError(
                f"The trend {name} gave the shapes {tuple(shapes[0])} and {tuple(shapes[1])} for "
                f"{stop - 1} and {stop} periods of {self.series} series. {CONTRACT}"
            )
        again = self._run(self._made(0, self._dtype), self._probe, stop - 1).numpy()
        if not np.allclose(again, self.fingerprint(), equal_nan=True):
            raise ValueError(
                f"Two copies of the trend {name} differ at the same weights, so a fit could not be restored. "
                "Draw its fixed random numbers with torch, or seed them, and draw none in forward."
            )

    @cached_property
    def groups(self) -> dict[str, slice]:
        return consecutive({name: shape.numel() for name, shape in self._shapes.items()})

    def initial(self, rng: np.random.Generator) -> np.ndarray:
        """Draw weights as the module does when it is made."""
        module = self._made(int(rng.integers(2**62)), torch.float64)
        return np.concatenate([module.get_parameter(name).detach().numpy().ravel() for name in self._shapes])

    def forward(self, weights: np.ndarray, stop: int) -> tuple[np.ndarray, Any]:
        with torch.enable_grad():
            leaf = torch.tensor(weights, requires_grad=True)
            mu = self._run(self._module, leaf, stop)
        return mu.detach().numpy(), (leaf, mu)

    def backward(self, tape: Any, mu_bar: np.ndarray) -> np.ndarray:
        leaf, mu = tape
        return torch.autograd.grad(mu, leaf, torch.tensor(mu_bar), retain_graph=True)[0].numpy()

    def torch_trend(self, weights: Tensor) -> Tensor:
        periods = self.clock.periods
        each = [self._run(self._module, row, periods) for row in weights.reshape(-1, self.size)]
        return torch.stack(each).reshape(*weights.shape[:-1], periods, self.series)

    @cached_property
    def looks_ahead(self) -> bool:
        periods = self.clock.periods
        longer = self._run(self._module, self._probe, periods + 1 + periods // 10).numpy()
        return not np.allclose(longer[:periods], self.fingerprint(), rtol=1e-5, atol=1e-6, equal_nan=True)

    def _path(self, weights: np.ndarray, stop: int) -> np.ndarray:
        def run(rows: int) -> np.ndarray:
            return self._run(self._module, torch.from_numpy(weights), rows).numpy()

        if stop == self.clock.periods or not self.looks_ahead:
            return run(stop)
        # The sample keeps the trend that was fitted, and no forecast depends on the horizon asked for.
        periods = self.clock.periods
        return np.vstack([run(periods), *(run(rows)[-1:] for rows in range(periods + 1, stop + 1))])[:stop]

    def _run(self, module: nn.Module, weights: Tensor, stop: int) -> Tensor:
        dtype = next(module.parameters()).dtype
        parts = weights.to(dtype).split([shape.numel() for shape in self._shapes.values()])
        parameters = {
            name: part.view(shape) for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }
        mu = torch.func.functional_call(module, parameters, torch.tensor(self.inputs(stop), dtype=dtype))
        if not isinstance(mu, Tensor):
            raise TypeError(f"it returned a {type(mu).__name__}, not a tensor")
        return mu.double()

    def _made(self, seed: int, dtype: torch.dtype) -> nn.Module:
        with isolated_torch(seed):
            module = self.make(self.clock.width, self.series)
        if not isinstance(module, nn.Module):
            raise TypeError(f"it made a {type(module).__name__}, not a Module")
        return deepcopy(module).to("cpu", dtype).eval()

    @cached_property
    def _module(self) -> nn.Module:
        """The module that is run. Its seed is fixed, so its random buffers are part of the model."""
        return self._made(0, self._dtype)

    @cached_property
    def _dtype(self) -> torch.dtype:
        """Double precision, unless the module makes single-precision tensors of its own."""
        try:
            self._run(self._made(0, torch.float64), self._probe, self.clock.periods)
        except (RuntimeError, ValueError):
            return torch.float32
        return torch.float64

    @cached_property
    def _shapes(self) -> dict[str, torch.Size]:
        parameters = self._made(0, torch.float64).named_parameters()
        shapes = {name: parameter.shape for name, parameter in parameters if parameter.requires_grad}
        if not shapes:
            raise TypeError("it has no parameters to learn")
        return shapes

    @property
    def _probe(self) -> Tensor:
        return torch.from_numpy(self.arbitrary_weights)
