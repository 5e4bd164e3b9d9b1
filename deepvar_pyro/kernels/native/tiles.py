"""Tiles of a matrix product, small enough to be summed in registers. Each size gets code of its own.

    tiles(matrices, (rows, width, count, tiles), weight, keep):   out <- keep * out + weight * left @ right

for that many tiles side by side, with sums of `count` terms. `matrices` holds the address, row stride and
column stride of out, left and right.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from deepvar_pyro.kernels.native.simd import (
    DOUBLE,
    INDEX,
    Strided,
    gathered,
    lanes,
    multiply_add,
    spread,
    zeros,
)

# Sized for 16 registers of VECTOR numbers. ROW is the width for a single row: the default LSTM's size.
ROWS = 4
WIDE = 8
NARROW = 4
ROW = 20
DOTS = 3
VECTOR = 4

Tile = dict[tuple[int, int], Any]  # vectors, by the row and column at which they start
Sums = Callable[[Strided, Strided, int, Any, int], Tile]


def _outer_sums(left: Strided, right: Strided, rows: int, count: Any, width: int) -> Tile:
    """Each row of the tile as a weighted sum of the rows of `right`."""
    builder = left.builder
    size = min(width, VECTOR)
    starts = range(0, width, size)
    totals = {at: cgutils.alloca_once_value(builder, zeros(size)) for at in product(range(rows), starts)}
    with cgutils.for_range(builder, count) as loop:
        for (row, column), total in totals.items():
            factor = spread(builder, left.entry(row, loop.index), size)
            part = right.load(loop.index, column, size)
            builder.store(multiply_add(builder, factor, part, builder.load(total)), total)
    return {at: builder.load(total) for at, total in totals.items()}


def _inner_sums(left: Strided, right: Strided, rows: int, count: Any, width: int) -> Tile:
    """Each entry as a dot product, for adjacent entries along `count`, which is a multiple of VECTOR."""
    builder = left.builder
    left = left._replace(packed=True)
    columns = Strided(builder, right.address, right.across, right.down, packed=True)
    totals = [[cgutils.alloca_once_value(builder, zeros(VECTOR)) for _ in range(width)] for _ in range(rows)]
    with cgutils.for_range_slice(builder, INDEX(0), count, INDEX(VECTOR)) as (at, _):
        parts = [columns.load(column, at, VECTOR) for column in range(width)]
        for row in range(rows):
            factor = left.load(row, at, VECTOR)
            for part, total in zip(parts, totals[row], strict=True):
                builder.store(multiply_add(builder, factor, part, builder.load(total)), total)
    sums = [[reduce(builder.fadd, lanes(builder, builder.load(total))) for total in row] for row in totals]
    return {(row, 0): gathered(builder, entries) for row, entries in enumerate(sums)}


def _write(out: Strided, sums: Tile, weight: Any, keep: Any) -> None:
    builder = out.builder
    for at, total in sums.items():
        size = total.type.count
        old = builder.select(keep, out.load(*at, size), zeros(size))
        out.store(*at, multiply_add(builder, spread(builder, weight, size), total, old))


def _define(module: Any, sums: Sums, rows: int, width: int, packed: bool) -> Any:
    """A function apart: inlined, the set-up of every size would be hoisted to where all calls pay for it."""
    kind = ir.FunctionType(ir.VoidType(), [*[INDEX] * 11, DOUBLE, ir.IntType(1)])
    function = ir.Function(module, kind, module.get_unique_name("tile"))
    function.linkage = "internal"
    function.attributes.add("noinline")
    builder = ir.IRBuilder(function.append_basic_block())
    *words, count, tiles, weight, keep = function.args
    out, left, right = (
        Strided(builder, words[at], words[at + 1], words[at + 2], packed and at != 3) for at in (0, 3, 6)
    )
    with cgutils.for_range(builder, tiles) as loop:
        column = builder.mul(loop.index, INDEX(width))
        _write(
            out.from_column(column), sums(left, right.from_column(column), rows, count, width), weight, keep
        )
    builder.ret_void()
    return function


def _tiles(sums: Sums, most_rows: int, widths: Sequence[int], *, packed: bool) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        *words, rows, width, count, tiles = (
            word for each in values[:2] for word in cgutils.unpack_tuple(builder, each)
        )
        done = builder.append_basic_block()
        switch = builder.switch(builder.add(builder.mul(width, INDEX(most_rows)), rows), done)
        for case_rows, case_width in product(range(1, most_rows + 1), widths):
            builder.position_at_end(builder.append_basic_block())
            switch.add_case(INDEX(case_width * most_rows + case_rows), builder.block)
            function = _define(builder.module, sums, case_rows, case_width, packed)
            builder.call(function, [*words, count, tiles, *values[2:]])
            builder.branch(done)
        builder.position_at_end(done)

    def tile(_typing: Any, matrices: Any, sizes: Any, weight: Any, keep: Any) -> Any:
        words = [numba.types.UniTuple(numba.int64, count) for count in (9, 4)]
        return numba.void(*words, numba.float64, numba.boolean), generate

    return intrinsic(tile)


wide_tiles = _tiles(_outer_sums, ROWS, [WIDE], packed=True)
row_tiles = _tiles(_outer_sums, 1, [ROW, 2 * ROW], packed=True)
narrow_tiles = _tiles(_outer_sums, ROWS, range(1, NARROW + 1), packed=False)
dot_tiles = _tiles(_inner_sums, DOTS, range(1, DOTS + 1), packed=False)
