"""How every kernel is compiled: float64, without the GIL, and cached on disk where that is possible."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

from deepvar_pyro.kernels.cache import key_on_sources


def _if_known(option: str, value: bool) -> dict[str, bool]:
    """An option that numba does not document and that only adds speed, or nothing if it is gone."""
    try:
        return {option: value} if option in vars(numba.core.options.DefaultOptions) else {}
    except AttributeError:
        return {}


NO_C_WRAPPER = _if_known("no_cfunc_wrapper", True)  # less to compile
NO_REFERENCE_COUNTS = _if_known("_nrt", False)

# No fastmath: it lets a freshly compiled kernel round differently from a cached one, and optimisers and
# samplers amplify that until a seed no longer reproduces a fit. Hot loops vectorise without reordered sums.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", **NO_C_WRAPPER}

Array = {count: numba.types.Array(numba.float64, count, "C") for count in range(1, 5)}  # by dimensions
Matrix = numba.float64[:, :]  # any strides, so that one compiled copy serves transposes and slices


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on its first call, from Python or from another kernel."""
    return _cached(numba.njit, function, **OPTIONS)


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """A kernel that only others call, which spares compiling its way in from Python."""
    return register_jitable(**OPTIONS, **options)(function)


def in_place(function: Callable[..., Any]) -> Any:
    """`inner`, allocating nothing and returning no array, so that its views need no reference counts."""
    return inner(function, **NO_REFERENCE_COUNTS)


def in_place_on(*arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """`in_place`, compiled once for these argument types."""
    signature = numba.void(*arguments)
    return lambda function: _cached(numba.njit, function, signature, **NO_REFERENCE_COUNTS, **OPTIONS)


def c_function(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """A kernel that is called by its address."""
    return lambda function: _cached(numba.cfunc, function, signature, error_model="numpy")


def _cached(compiler: Any, function: Callable[..., Any], *signature: Any, **options: Any) -> Any:
    key_on_sources(function)
    try:
        return compiler(*signature, cache=True, **options)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        return compiler(*signature, **options)(function)
