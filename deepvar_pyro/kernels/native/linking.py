"""Calls from one compiled kernel to another through the linker, which spares most of the compilation."""

from typing import Any

import llvmlite.binding
import numba
from numba.core import cgutils
from numba.extending import intrinsic


def by_name(compiled: Any, *arguments: Any) -> Any:
    """Compile a kernel for these types now, and return a call to it for other kernels.

    Called directly, it would be optimised and compiled again inside each caller, and each of theirs.
    """
    compiled.compile(arguments)
    found = compiled.overloads[arguments]
    symbol = f"deepvar_pyro_{compiled.__name__}"
    llvmlite.binding.add_symbol(symbol, found.library.get_pointer_to_function(found.fndesc.mangled_name))
    result = found.signature.return_type

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        calls = context.call_conv
        given = cgutils.unpack_tuple(builder, values[0])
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
