"""Adam or AdaGrad over a guide's parameters, by the compiled step: torch.optim takes seconds to import."""

from collections.abc import Callable

import numpy as np
from torch import nn

from deepvar_pyro.kernels.descent import descend


class Descent:
    def __init__(self, module: nn.Module, rate: Callable[[str], float], *, adam: bool = True) -> None:
        """`rate` gives a parameter's learning rate from its name."""
        self.adam = adam
        self.steps = 0
        self.parts = []
        for name, parameter in module.named_parameters():
            parameter.data = parameter.data.contiguous()
            values = parameter.detach().numpy().reshape(-1)  # a view, so steps reach the parameter
            self.parts.append((parameter, values, np.zeros((2, len(values))), rate(name)))

    @property
    def values(self) -> list[np.ndarray]:
        return [values for _, values, _, _ in self.parts]

    def step(self, factor: float = 1.0) -> bool:
        """Use and clear the gradients. False, with nothing moved, if any is not finite."""
        gradients = [parameter.grad.numpy().ravel() for parameter, *_ in self.parts]  # type: ignore[union-attr]
        finite = all(np.isfinite(gradient).all() for gradient in gradients)
        self.steps += finite
        for (parameter, values, moments, rate), gradient in zip(self.parts, gradients, strict=True):
            parameter.grad = None
            if finite:
                descend(values, gradient, moments, self.steps, factor * rate, self.adam)
        return finite
