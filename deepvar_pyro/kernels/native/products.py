"""`add_product` and `set_product`, summed in registers. At our sizes BLAS spends longer packing."""

from typing import Any

import llvmlite.binding
import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from deepvar_pyro.kernels.compiler import c_function, in_place
from deepvar_pyro.kernels.native.simd import ADJACENT, INDEX
from deepvar_pyro.kernels.native.tiles import (
    DOTS,
    NARROW,
    ROW,
    ROWS,
    VECTOR,
    WIDE,
    dot_tiles,
    narrow_tiles,
    row_tiles,
    wide_tiles,
)

LONG_SUM = 16  # worth vectorising
STRETCH = 256  # how much of a long side is taken at once, to stay in the cache
SYMBOL = "deepvar_pyro_product"

Matrices = tuple[int, int, int, int, int, int, int, int, int]  # as tiles.py has them


@in_place
def _corner(at: Matrices, i: int, k: int, j: int) -> Matrices:
    """From row i, term k and column j on."""
    out = at[0] + i * at[1] + j * at[2]
    left = at[3] + i * at[4] + k * at[5]
    right = at[6] + k * at[7] + j * at[8]
    return out, at[1], at[2], left, at[4], at[5], right, at[7], at[8]


@in_place
def _long_sums(at: Matrices, rows: int, count: int, columns: int, weight: float, keep: bool) -> None:
    whole = columns // DOTS
    for k in range(0, count, STRETCH):
        terms = min(STRETCH, count - k)
        adding = keep or k > 0
        for i in range(0, rows, DOTS):
            height = min(DOTS, rows - i)
            dot_tiles(_corner(at, i, k, 0), (height, DOTS, terms, whole), weight, adding)
            if columns % DOTS:
                dot_tiles(_corner(at, i, k, whole * DOTS), (height, columns % DOTS, terms, 1), weight, adding)


@in_place
def _long_rows(at: Matrices, rows: int, count: int, columns: int, weight: float, keep: bool) -> None:
    for j in range(0, columns, STRETCH):
        for i in range(0, rows, ROWS):
            sizes = min(ROWS, rows - i), WIDE, count, min(STRETCH, columns - j) // WIDE
            wide_tiles(_corner(at, i, 0, j), sizes, weight, keep)


@c_function(numba.void(*[numba.int64] * 13, numba.float64))
def _product(
    out: int, out_down: int, out_across: int,
    left: int, left_down: int, left_across: int,
    right: int, right_down: int, right_across: int,
    rows: int, count: int, columns: int, keep: int, weight: float,
) -> None:  # fmt: skip
    at = out, out_down, out_across, left, left_down, left_across, right, right_down, right_across
    if rows <= ROWS and columns <= NARROW and count < LONG_SUM and rows and columns:
        narrow_tiles(at, (rows, columns, count, 1), weight, keep > 0)
        return
    if rows == 1 and columns % ROW == 0 and out_across == right_across == ADJACENT:
        width = ROW if columns % (2 * ROW) else 2 * ROW
        row_tiles(at, (1, width, count, columns // width), weight, keep > 0)
        return
    if count >= LONG_SUM and left_across == right_down == ADJACENT:
        done = count - count % VECTOR
        _long_sums(at, rows, done, columns, weight, keep > 0)
        at, count, keep, columns = _corner(at, 0, done, 0), count - done, 1, columns * (done < count)
    elif columns >= WIDE and out_across == right_across == ADJACENT:
        done = columns - columns % WIDE
        _long_rows(at, rows, count, done, weight, keep > 0)
        at = _corner(at, 0, 0, done)
        columns = columns - done
    for j in range(0, columns, NARROW):
        for i in range(0, rows, ROWS):
            sizes = min(ROWS, rows - i), min(NARROW, columns - j), count, 1
            narrow_tiles(_corner(at, i, 0, j), sizes, weight, keep > 0)


# Called by name, it is compiled once; numba would otherwise compile it again inside every caller.
llvmlite.binding.add_symbol(SYMBOL, _product.address)


def _entry(*, keep: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arrays = [context.make_array(signature.args[at])(context, builder, values[at]) for at in (0, 2, 3)]
        words = []
        for array in arrays:
            words += [builder.ptrtoint(array.data, INDEX), *cgutils.unpack_tuple(builder, array.strides)]
        words += [*cgutils.unpack_tuple(builder, arrays[1].shape), builder.extract_value(arrays[2].shape, 1)]
        words += [INDEX(int(keep)), values[1]]
        kind = ir.FunctionType(ir.VoidType(), [word.type for word in words])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, SYMBOL), words)

    def product(_typing: Any, out: Any, weight: Any, left: Any, right: Any) -> Any:
        matrices = all(each.ndim == 2 and each.dtype == numba.float64 for each in (out, left, right))
        return (numba.void(out, numba.float64, left, right), generate) if matrices else None

    return intrinsic(product)


add_product = _entry(keep=True)
set_product = _entry(keep=False)
