"""How every kernel is compiled: float64, without the GIL, and cached on disk where that is possible.

Numba checks only a function's own file for changes. After editing a kernel that others call, delete
kernels/__pycache__.
"""

from collections.abc import Callable
from typing import Any

import numba

# No fastmath: it lets a freshly compiled kernel round differently from a cached one, and optimisers and
# samplers amplify that until a seed no longer reproduces a fit. Hot loops vectorise without reordered sums.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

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
