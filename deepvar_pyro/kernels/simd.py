"""Two operations spelt out for the processor, where the compiler may not reorder sums by itself."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from deepvar_pyro.kernels.compiler import kernel


def _multiply_add(builder: Any, *values: Any) -> Any:
    kind = values[0].type
    name = f"llvm.fmuladd.v{kind.count}f64" if isinstance(kind, ir.VectorType) else "llvm.fmuladd.f64"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * 3), name), values
    )


def _fma(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it."""
    double = numba.float64
    return double(double, double, double), lambda _context, builder, _, values: _multiply_add(
        builder, *values
    )


fma: Any = intrinsic(_fma)


def _columns(width: int) -> Any:
    """out[row, at : at + width] = vectors[t] @ matrix[:, at : at + width], summed in registers."""
    lanes = ir.VectorType(ir.DoubleType(), width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def address(argument: int, *index: Any) -> Any:
            kind = signature.args[argument]
            array = context.make_array(kind)(context, builder, values[argument])
            return cgutils.get_item_pointer(context, builder, kind, array, index)

        _, row, _, t, _, count, at = values
        total = cgutils.alloca_once_value(builder, lanes([0.0] * width))
        with cgutils.for_range(builder, count) as loop:
            one = builder.insert_element(
                lanes(None), builder.load(address(2, t, loop.index)), ir.IntType(32)(0)
            )
            spread = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), width)([0] * width))
            part = builder.load(builder.bitcast(address(4, loop.index, at), lanes.as_pointer()), align=8)
            builder.store(_multiply_add(builder, spread, part, builder.load(total)), total)
        builder.store(builder.load(total), builder.bitcast(address(0, row, at), lanes.as_pointer()), align=8)

    @intrinsic
    def product(
        _typing: Any, out: Any, row: Any, vectors: Any, t: Any, matrix: Any, count: Any, at: Any
    ) -> Any:
        array, index = numba.float64[:, ::1], numba.intp
        return numba.void(array, index, array, index, array, index, index), generate

    return product


_twenty, _four, _one = _columns(20), _columns(4), _columns(1)


@kernel
def vector_times_matrix(out: np.ndarray, row: int, vectors: np.ndarray, t: int, matrix: np.ndarray) -> None:
    """out[row] = vectors[t] @ matrix: at an LSTM's sizes, twice as fast as a call to BLAS."""
    count, columns = matrix.shape
    for at in range(0, columns - 19, 20):
        _twenty(out, row, vectors, t, matrix, count, at)
    for at in range(columns - columns % 20, columns - 3, 4):
        _four(out, row, vectors, t, matrix, count, at)
    for at in range(columns - columns % 4, columns):
        _one(out, row, vectors, t, matrix, count, at)
