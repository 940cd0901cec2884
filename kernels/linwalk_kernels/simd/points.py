"""Vectors that hold one or several points, each with a lane for every component.

`point` arguments are any vector of one point; only their length matters.
"""

from collections.abc import Iterable

from llvmlite import ir
from numba import types
from numba.core import cgutils

from linwalk_kernels.simd.codegen import Builder, Context, Definition, Signature, Type, Value
from linwalk_kernels.simd.compile import Doubles, helper
from linwalk_kernels.simd.lanes import (
    Vector,
    VectorType,
    address_of,
    broadcast,
    lane,
    load,
    primitive,
)


@helper
def observation(values: Doubles, i: int, lag: int, point: Vector, dim: int) -> Vector:
    """Sample i, or with a lag of 1 the increment that follows it."""
    value = load(values, (i + lag) * dim, point)
    return value - load(values, i * dim, point) if lag else value


@helper
def is_present(value: Vector) -> bool:
    return lane(value, 0) == lane(value, 0)


def pick(builder: Builder, vector: Value, lanes: Iterable[int], other: Value = None) -> Value:
    chosen = list(lanes)
    mask = ir.VectorType(ir.IntType(32), len(chosen))(chosen)
    return builder.shuffle_vector(vector, vector if other is None else other, mask)


def _addresses(
    context: Context,
    builder: Builder,
    signature: Signature,
    values: list[Value],
    point: Value,
    count: int,
) -> Value:
    stride = context.cast(builder, values[2], signature.args[2], types.intp)
    first = address_of(context, builder, signature, values, point)
    scalars = builder.bitcast(first, context.get_value_type(point.dtype).as_pointer())
    for k in range(count):
        yield builder.bitcast(
            builder.gep(scalars, [builder.mul(stride, stride.type(k))]), first.type
        )


@primitive
def gather(
    _: object, array: Type, index: Type, stride: Type, point: VectorType, like: VectorType
) -> Definition:
    """As many points as fill `like` (a power of two), from index, index + stride, …"""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        addresses = _addresses(
            context, builder, signature, values, point, like.count // point.count
        )
        parts = [builder.load(address, align=8) for address in addresses]
        while len(parts) > 1:
            lanes = range(2 * parts[0].type.count)
            parts = [
                pick(builder, a, lanes, b) for a, b in zip(parts[::2], parts[1::2], strict=True)
            ]
        return parts[0]

    return like(array, index, stride, point, like), generate


@primitive
def scatter(
    _: object, array: Type, index: Type, stride: Type, point: VectorType, vector: VectorType
) -> Definition:
    """The reverse of `gather`."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        size = point.count
        for k, address in enumerate(
            _addresses(context, builder, signature, values, point, vector.count // size)
        ):
            builder.store(
                pick(builder, values[4], range(k * size, (k + 1) * size)),
                address,
                align=vector.dtype.bitwidth // 8,
            )
        return context.get_dummy_value()

    return types.none(array, index, stride, point, vector), generate


@primitive
def store_first(_: object, array: Type, index: Type, vector: VectorType, count: Type) -> Definition:
    """Store at most `count` lanes. Slow on some CPUs, unless `count` is a constant."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        address = address_of(context, builder, signature, values, vector)
        numbers = VectorType(types.int64, vector.count)
        limit = broadcast(context, builder, values[3], count, numbers)
        mask = builder.icmp_signed("<", limit.type(list(range(vector.count))), limit)
        operands = values[2], address, ir.IntType(32)(8), mask
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        name = f"llvm.masked.store.v{vector.count}f64.p0"
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)
        return context.get_dummy_value()

    return types.none(array, index, vector, count), generate


@primitive
def totals(_: object, vector: VectorType, point: VectorType) -> Definition:
    """Each point's sum over its components, first to last."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        result = pick(builder, values[0], range(0, vector.count, point.count))
        for c in range(1, point.count):
            result = builder.fadd(
                result, pick(builder, values[0], range(c, vector.count, point.count))
            )
        return result

    return VectorType(vector.dtype, vector.count // point.count)(vector, point), generate


@primitive
def firsts(_: object, vector: VectorType, point: VectorType) -> Definition:
    """Each point's first component."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        return pick(builder, values[0], range(0, vector.count, point.count))

    return VectorType(vector.dtype, vector.count // point.count)(vector, point), generate


@primitive
def repeat(_: object, vector: VectorType, point: VectorType) -> Definition:
    """Each lane as a point with that value in every component."""
    count = vector.count * point.count

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        return pick(builder, values[0], (k // point.count for k in range(count)))

    return VectorType(vector.dtype, count)(vector, point), generate
