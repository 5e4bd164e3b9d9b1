"""How every kernel is compiled: float64, without the GIL, and cached on disk where that is possible.

Numba checks only a function's own file for changes. After editing a kernel that others call, delete
kernels/__pycache__.
"""

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}

Matrix = numba.float64[:, :]  # any strides, so that one compiled copy serves transposes and slices


def kernel(function: Callable[..., Any], signature: Any = None) -> Any:
    try:
        return numba.njit(signature, cache=True, **OPTIONS)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        return numba.njit(signature, **OPTIONS)(function)


def typed_kernel(*arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """A kernel that returns nothing, compiled once for these argument types."""
    return lambda function: kernel(function, numba.void(*arguments))
