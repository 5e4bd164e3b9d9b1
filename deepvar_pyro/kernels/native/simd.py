"""Vector instructions spelt out for the processor, since the compiler may not reorder sums by itself."""

from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

DOUBLE = ir.DoubleType()
INDEX = ir.IntType(64)
LANE = ir.IntType(32)
ADJACENT = 8  # the stride of neighbouring numbers


def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    suffix = f"v{a.type.count}f64" if isinstance(a.type, ir.VectorType) else "f64"
    kind = ir.FunctionType(a.type, [a.type] * 3)
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.{suffix}"), [a, b, c]
    )


def _fma(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it."""
    double = numba.float64
    return double(double, double, double), lambda _context, builder, _, values: multiply_add(builder, *values)


fma: Any = intrinsic(_fma)


def zeros(width: int) -> Any:
    return ir.VectorType(DOUBLE, width)([0.0] * width)


def spread(builder: Any, value: Any, width: int) -> Any:
    """One number in every lane."""
    first = builder.insert_element(zeros(width), value, LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(LANE, width)([0] * width))


def gathered(builder: Any, values: list[Any]) -> Any:
    vector = zeros(len(values))
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, LANE(lane))
    return vector


def lanes(builder: Any, vector: Any) -> list[Any]:
    return [builder.extract_element(vector, LANE(lane)) for lane in range(vector.type.count)]


class Strided(NamedTuple):
    """A matrix in generated code: its address, and the bytes from one row and one column to the next."""

    builder: Any
    address: Any
    down: Any
    across: Any
    packed: bool = False  # a row's entries are adjacent, so one instruction moves several

    def from_column(self, column: Any) -> "Strided":
        return self._replace(address=self.builder.add(self.address, self.builder.mul(column, self.across)))

    def load(self, row: Any, column: Any, width: int) -> Any:
        if self.packed:
            return self.builder.load(self._pointer(row, column, zeros(width).type), align=8)
        return gathered(self.builder, [self.entry(row, column + lane) for lane in range(width)])

    def entry(self, row: Any, column: Any) -> Any:
        return self.builder.load(self._pointer(row, column, DOUBLE))

    def store(self, row: int, column: int, vector: Any) -> None:
        if self.packed:
            self.builder.store(vector, self._pointer(row, column, vector.type), align=8)
            return
        for lane, value in enumerate(lanes(self.builder, vector)):
            self.builder.store(value, self._pointer(row, column + lane, DOUBLE))

    def _pointer(self, row: Any, column: Any, kind: Any) -> Any:
        address = self.address
        across = INDEX(ADJACENT) if self.packed else self.across
        for index, step in ((row, self.down), (column, across)):
            offset = self.builder.mul(INDEX(index) if isinstance(index, int) else index, step)
            address = self.builder.add(address, offset)
        return self.builder.inttoptr(address, kind.as_pointer())
