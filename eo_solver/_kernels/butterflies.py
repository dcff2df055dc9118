"""Walsh-Hadamard stages in registers, in LLVM IR.

A *row* is eight float32, which is one AVX register. A vector of several rows is only a way to name
them together: LLVM splits it up again. Offsets and strides count elements, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from .simd import Vector, address_in, pick

ROW = 8
_ROW_TYPE = ir.VectorType(ir.FloatType(), ROW)


def _split(builder: Any, vector: Any) -> list[Any]:
    return [pick(builder, vector, range(k, k + ROW)) for k in range(0, vector.type.count, ROW)]


def _join(builder: Any, rows: list[Any]) -> Any:
    while len(rows) > 1:
        lanes = range(2 * rows[0].type.count)
        rows = [pick(builder, a, lanes, b) for a, b in zip(rows[::2], rows[1::2], strict=True)]
    return rows[0]


def _strided(context: Any, builder: Any, kind: Any, args: Any, count: int) -> list[Any]:
    """The addresses of `count` elements, for the arguments (array, offset, stride)."""
    array, offset, stride = args
    first = address_in(context, builder, kind, (array, offset), context.get_data_type(kind.dtype))
    return [builder.gep(first, [builder.mul(stride, stride.type(k))]) for k in range(count)]


def _load_row(builder: Any, address: Any) -> Any:
    return builder.load(builder.bitcast(address, _ROW_TYPE.as_pointer()), align=4)


@intrinsic(prefer_literal=True)
def load_rows(_: Any, array: Any, offset: Any, stride: Any, rows: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addresses = _strided(context, builder, array, args[:3], rows.literal_value)
        return _join(builder, [_load_row(builder, each) for each in addresses])

    result = Vector(types.float32, ROW * rows.literal_value)
    return result(array, types.intp, types.intp, rows), emit


@intrinsic
def store_rows(_: Any, array: Any, offset: Any, stride: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        rows = _split(builder, args[3])
        addresses = _strided(context, builder, array, args[:3], len(rows))
        for row, address in zip(rows, addresses, strict=True):
            builder.store(row, builder.bitcast(address, _ROW_TYPE.as_pointer()), align=4)

    return types.void(array, types.intp, types.intp, vector), emit


@intrinsic(prefer_literal=True)
def look_up(_: Any, table: Any, keys: Any, offset: Any, stride: Any, rows: Any) -> Any:
    """For each of `rows` bytes of `keys`, that row of the table."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, found = context.make_array(table)(context, builder, args[0]).data, []
        for address in _strided(context, builder, keys, args[1:4], rows.literal_value):
            key = builder.zext(builder.load(address), ir.IntType(64))
            found.append(_load_row(builder, builder.gep(data, [builder.mul(key, key.type(ROW))])))
        return _join(builder, found)

    result = Vector(types.float32, ROW * rows.literal_value)
    return result(table, keys, types.intp, types.intp, rows), emit


def _stage(builder: Any, rows: list[Any], distance: int) -> list[Any]:
    """(a, b) → (a + b, a - b), for all lanes that are that far apart."""
    if distance >= ROW:
        apart = distance // ROW
        return [
            builder.fsub(rows[k ^ apart], row) if k & apart else builder.fadd(row, rows[k ^ apart])
            for k, row in enumerate(rows)
        ]
    # A product with ±1 is exact, so it makes no difference whether the processor fuses this.
    kind = ir.FunctionType(_ROW_TYPE, [_ROW_TYPE] * 3)
    multiply_add = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v8f32")
    signs = _ROW_TYPE([-1.0 if lane & distance else 1.0 for lane in range(ROW)])
    partners = [lane ^ distance for lane in range(ROW)]
    return [builder.call(multiply_add, [row, signs, pick(builder, row, partners)]) for row in rows]


def _stages(vector: Any, least: Any, order: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = _split(builder, args[0])
        powers = range(least.literal_value.bit_length(), vector.lanes.bit_length())
        for power in powers[::order]:
            rows = _stage(builder, rows, 1 << power - 1)
        return _join(builder, rows)

    return vector(vector, least), emit


@intrinsic(prefer_literal=True)
def rise(_: Any, vector: Any, least: Any) -> Any:
    """The stages from the distance `least` up to half the lanes."""
    return _stages(vector, least, 1)


@intrinsic(prefer_literal=True)
def fall(_: Any, vector: Any, least: Any) -> Any:
    """The same stages, from the largest distance down."""
    return _stages(vector, least, -1)
