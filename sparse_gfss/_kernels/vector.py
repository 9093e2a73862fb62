"""An explicit SIMD value for Numba: one node's row of a block of interleaved signals.

A block is a C-ordered (nodes, width) array. Kernels take `lanes`, a tuple whose length is that
width, because a tuple's length is part of its type: each width compiles to its own vector code.
LLVM lowers the vectors to whatever the CPU has.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_I32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(f"Vector({dtype}x{width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


def _convert(context: Any, builder: Any, value: Any, source: Any, target: Vector) -> Any:
    """A scalar or vector as the target vector type."""
    llvm_type = context.get_value_type(target)
    if not isinstance(source, Vector):
        scalar = context.cast(builder, value, source, target.dtype)
        first = builder.insert_element(ir.Constant(llvm_type, None), scalar, _I32(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_I32, target.width), None))
    if source.dtype == target.dtype:
        return value
    return (builder.fpext if target.dtype == types.float64 else builder.fptrunc)(value, llvm_type)


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    start = builder.gep(data, [builder.mul(row, row.type(vector.width))])
    return builder.bitcast(start, context.get_value_type(vector).as_pointer())


def _define_arithmetic(function: Any, instruction: str) -> None:
    @type_callable(function)
    def result_type(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            return left if isinstance(left, Vector) and isinstance(right, Vector | types.Number) else None

        return typer

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        right = _convert(context, builder, args[1], signature.args[1], signature.return_type)
        # Fusing a multiply with an add is the only liberty taken: NaNs and order are kept.
        return getattr(builder, instruction)(args[0], right, flags=("contract",))

    for right_type in (Vector, types.Number):
        lower_builtin(function, Vector, right_type)(generate)


# The left operand is a vector and fixes the precision; the right one is converted to it.
for _function, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.isub, "fsub"),
    (operator.mul, "fmul"),
):
    _define_arithmetic(_function, _instruction)


@intrinsic
def load(typing: Any, block: Any, row: Any, lanes: Any) -> Any:
    """block[row, :]"""
    vector = Vector(block.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args, vector), align=4)

    return (vector(block, row, lanes), generate) if block.layout == "C" else None


@intrinsic
def store(typing: Any, block: Any, row: Any, value: Any) -> Any:
    """block[row, :] = value"""
    vector = Vector(block.dtype, value.width)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        converted = _convert(context, builder, args[2], value, vector)
        builder.store(converted, _row_pointer(context, builder, signature, args, vector), align=4)

    return (types.void(block, row, value), generate) if block.layout == "C" else None


@intrinsic
def add_to(typing: Any, block: Any, row: Any, value: Any, lanes: Any) -> Any:
    """block[row, :] += value"""
    vector = Vector(block.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _row_pointer(context, builder, signature, args, vector)
        added = _convert(context, builder, args[2], value, vector)
        builder.store(
            builder.fadd(builder.load(pointer, align=4), added, flags=("contract",)), pointer, align=4
        )

    return (types.void(block, row, value, lanes), generate) if block.layout == "C" else None


@intrinsic
def scaled(typing: Any, value: Any, factors: Any, i: Any) -> Any:
    """value * factors[i], for a vector or a float. No factors means that all are 1."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if factors is types.none:
            return args[0]
        array = context.make_array(factors)(context, builder, args[1])
        index = context.cast(builder, args[2], i, types.intp)
        factor = builder.load(cgutils.get_item_pointer(context, builder, factors, array, [index]))
        cast = _convert if isinstance(value, Vector) else type(context).cast
        return builder.fmul(
            args[0], cast(context, builder, factor, factors.dtype, value), flags=("contract",)
        )

    return value(value, factors, i), generate


@intrinsic
def zeros(typing: Any, block: Any, lanes: Any) -> Any:
    """A row of zeros in the block's precision."""
    vector = Vector(block.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return ir.Constant(context.get_value_type(vector), None)

    return vector(block, lanes), generate


@intrinsic
def load_column(typing: Any, rows: Any, column: Any, lanes: Any) -> Any:
    """rows[:, column] in float64. Lanes past the last row repeat it."""
    vector = Vector(types.float64, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(rows)(context, builder, args[0])
        count = builder.extract_value(array.shape, 0)
        last = builder.sub(count, count.type(1))
        index = context.cast(builder, args[1], column, types.intp)
        result = ir.Constant(context.get_value_type(vector), None)
        for lane in range(vector.width):
            row = builder.select(builder.icmp_signed("<", last.type(lane), last), last.type(lane), last)
            value = builder.load(cgutils.get_item_pointer(context, builder, rows, array, [row, index]))
            value = context.cast(builder, value, rows.dtype, types.float64)
            result = builder.insert_element(result, value, _I32(lane))
        return result

    return vector(rows, column, lanes), generate


@intrinsic
def load_scattered(typing: Any, values: Any, indices: Any, start: Any, lanes: Any) -> Any:
    """values.flat[indices[start : start + width]]"""
    vector = Vector(values.dtype, len(lanes))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, places = (context.make_array(signature.args[k])(context, builder, args[k]).data for k in (0, 1))
        first = builder.gep(places, [args[2]])
        result = ir.Constant(context.get_value_type(vector), None)
        for lane in range(vector.width):
            place = context.cast(
                builder, builder.load(builder.gep(first, [_I32(lane)])), indices.dtype, types.intp
            )
            result = builder.insert_element(result, builder.load(builder.gep(data, [place])), _I32(lane))
        return result

    return vector(values, indices, start, lanes), generate


@intrinsic
def prefetch(typing: Any, block: Any, row: Any, lanes: Any) -> Any:
    """Start fetching block[row, :] into cache."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _row_pointer(context, builder, signature, args, Vector(block.dtype, len(lanes)))
        declaration = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, declaration, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), _I32(0), _I32(3), _I32(1)])

    return types.void(block, row, lanes), generate


@intrinsic
def positive_lanes(typing: Any, value: Any) -> Any:
    """A bit for each lane, set if it is above zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        above = builder.fcmp_ordered(">", args[0], ir.Constant(args[0].type, None))
        return builder.zext(builder.bitcast(above, ir.IntType(value.width)), ir.IntType(64))

    return types.int64(value), generate


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate


@intrinsic
def bits_of(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], _I32), ir.IntType(64))

    return types.int64(types.float32), generate


@intrinsic
def lane_of(typing: Any, value: Any, lane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.cast(builder, builder.extract_element(args[0], args[1]), value.dtype, types.float64)

    return types.float64(value, types.int64), generate
