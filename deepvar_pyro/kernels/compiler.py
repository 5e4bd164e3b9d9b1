"""How every kernel is compiled: float64, without the GIL, and cached on disk where that is possible.

Numba checks only a function's own file for changes. After editing a kernel that others call, delete
kernels/__pycache__.
"""

from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

# No fastmath: it lets a freshly compiled kernel round differently from a cached one, and optimisers and
# samplers amplify that until a seed no longer reproduces a fit. Hot loops vectorise without reordered sums.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

Array = {count: numba.types.Array(numba.float64, count, "C") for count in range(1, 5)}  # by dimensions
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


def by_name(compiled: Any, *arguments: Any) -> Any:
    """Compile a kernel for these types now, and return a call to it for other kernels.

    Called directly, it would be optimised and compiled again inside each caller, and each of theirs.
    """
    compiled.compile(arguments)
    found, symbol = compiled.overloads[arguments], f"deepvar_pyro_{compiled.__name__}"
    llvmlite.binding.add_symbol(symbol, found.library.get_pointer_to_function(found.fndesc.mangled_name))
    result = found.signature.return_type

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        calls, given = context.call_conv, cgutils.unpack_tuple(builder, values[0])
        function = cgutils.get_or_insert_function(
            builder.module, calls.get_function_type(result, arguments), symbol
        )
        status, value = calls.call_function(builder, function, result, arguments, given)
        with cgutils.if_unlikely(builder, status.is_error):
            calls.return_status_propagate(builder, status)
        return value

    def call(_typing: Any, *given: Any) -> Any:
        return (result(numba.types.StarArgTuple.from_types(given)), generate) if given == arguments else None

    return intrinsic(call)


def _cached(compiler: Any, function: Callable[..., Any], *signature: Any, **options: Any) -> Any:
    try:
        return compiler(*signature, cache=True, **options)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        return compiler(*signature, **options)(function)
