"""One compiled step of Adam or AdaGrad."""

import numpy as np

from deepvar_pyro.kernels.compiler import kernel


@kernel
def descend(
    values: np.ndarray, gradient: np.ndarray, moments: np.ndarray, step: int, rate: float, adam: bool
) -> None:
    """Step number `step` (from 1) of Adam or AdaGrad, in place, with torch's default constants."""
    size = rate / (1.0 - 0.9**step)
    spread = 1.0 / (1.0 - 0.999**step)
    for k in range(len(values)):
        if adam:
            moments[0, k] = 0.9 * moments[0, k] + 0.1 * gradient[k]
            moments[1, k] = 0.999 * moments[1, k] + 0.001 * gradient[k] ** 2
            values[k] -= size * moments[0, k] / (np.sqrt(spread * moments[1, k]) + 1e-8)
        else:
            moments[1, k] += gradient[k] ** 2
            values[k] -= rate * gradient[k] / (np.sqrt(moments[1, k]) + 1e-10)
