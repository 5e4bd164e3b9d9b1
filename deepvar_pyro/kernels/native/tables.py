"""Named tuples of arrays as one table of integers, which a C function can be handed by address."""

from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from deepvar_pyro.kernels.native.simd import INDEX


def describe(value: Any, kind: Any) -> list[int]:
    """Each array's address, shape and strides, and each number. The caller keeps the arrays alive."""
    if isinstance(value, tuple):
        return [word for pair in zip(value, kind, strict=True) for word in describe(*pair)]
    if not isinstance(value, np.ndarray):
        return [int(value)]
    if numba.typeof(value) != kind:
        raise TypeError(f"The compiled density reads {kind}, not {numba.typeof(value)}.")
    return [value.ctypes.data, *value.shape, *value.strides]


def reader_of(layout: Any) -> Any:
    """The inverse of `describe`, for kernels. Its arrays have no reference counts to fight over."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        start = builder.bitcast(values[0], INDEX.as_pointer())
        words = (builder.load(cgutils.gep(builder, start, at)) for at in range(2**31))

        def read(kind: Any) -> Any:
            if isinstance(kind, numba.types.NamedTuple):
                return context.make_tuple(builder, kind, [read(part) for part in kind.types])
            if not isinstance(kind, numba.types.Array):
                return context.cast(builder, next(words), numba.int64, kind)
            array = context.make_array(kind)(context, builder)
            data = builder.inttoptr(next(words), array.data.type)
            shape, strides = ([next(words) for _ in range(kind.ndim)] for _ in range(2))
            return populate_array(array, data, shape, strides, itemsize=8, meminfo=None)._getvalue()

        return read(layout)

    def read_table(_typing: Any, table: Any) -> Any:
        return layout(numba.types.voidptr), generate

    return intrinsic(read_table)
