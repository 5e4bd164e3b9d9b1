"""How every kernel is compiled: float64, without the GIL, and cached on disk where that is possible.

Numba checks only a function's own file for changes. After editing a kernel that others call, delete
kernels/__pycache__.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

# No fastmath: it lets a freshly compiled kernel round differently from a cached one, and optimisers and
# samplers amplify that until a seed no longer reproduces a fit. Hot loops vectorise without reordered sums.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

Matrix = numba.float64[:, :]  # any strides, so that one compiled copy serves transposes and slices


def kernel(function: Callable[..., Any]) -> Any:
    return _cached(numba.njit, function, **OPTIONS)


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """A kernel that only others call, which spares compiling its way in from Python."""
    return register_jitable(**OPTIONS, **options)(function)


def in_place(function: Callable[..., Any]) -> Any:
    """`inner`, allocating nothing and returning no array, so that its views need no reference counts."""
    return inner(function, _nrt=False)


def in_place_on(*arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """`in_place`, compiled once for these argument types."""
    return lambda function: _cached(numba.njit, function, numba.void(*arguments), _nrt=False, **OPTIONS)


def c_function(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """A kernel that is called by its address."""
    return lambda function: _cached(numba.cfunc, function, signature, error_model="numpy")


def _cached(compiler: Any, function: Callable[..., Any], *signature: Any, **options: Any) -> Any:
    try:
        return compiler(*signature, cache=True, **options)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        return compiler(*signature, **options)(function)
