"""Vectors that hold one or several points, each with a lane for every component.

`point` arguments are any vector of one point; only their length matters.
"""

from collections.abc import Iterable

from llvmlite import ir
from numba import types

from linwalk_kernels.simd.codegen import (
    Builder,
    Context,
    Definition,
    Signature,
    Type,
    Value,
    call_llvm,
)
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
    """Return sample i of the flat (sample, component) `values`, as a vector like `point`.

    With a lag of 1, return the increment from sample i to sample i + 1.
    """
    value = load(values, (i + lag) * dim, point)
    return value - load(values, i * dim, point) if lag else value


@helper
def is_present(value: Vector) -> bool:
    """Whether a point is not missing. A missing one is NaN throughout, and NaN ≠ NaN."""
    return lane(value, 0) == lane(value, 0)


def pick(builder: Builder, vector: Value, lanes: Iterable[int], other: Value = None) -> Value:
    """Emit a vector of the chosen `lanes` of `vector`. Those of `other` are numbered after them."""
    chosen = list(lanes)
    mask = ir.VectorType(ir.IntType(32), len(chosen))(chosen)
    return builder.shuffle_vector(vector, vector if other is None else other, mask)


def _strided_addresses(
    context: Context,
    builder: Builder,
    signature: Signature,
    values: list[Value],
    point: Value,
    count: int,
) -> Value:
    """Emit and yield pointers to `count` points, at array[index], array[index + stride], …

    The array, index and stride are the first three arguments of the primitive being emitted.
    """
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
    """Load points from array[index], array[index + stride], … side by side into one vector.

    As many are loaded as fill `like`, and that must be a power of two. Unchecked.
    """

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit a load for each point, and the shuffles that join them."""
        addresses = _strided_addresses(
            context, builder, signature, values, point, like.count // point.count
        )
        parts = [builder.load(address, align=8) for address in addresses]

        # Join neighbours in pairs until one vector is left.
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
    """Store the points of `vector` at array[index], array[index + stride], … Unchecked."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit, for each point, a shuffle that cuts it out and a store."""
        size = point.count
        n_points = vector.count // size
        addresses = _strided_addresses(context, builder, signature, values, point, n_points)
        for k, address in enumerate(addresses):
            kth_point = pick(builder, values[4], range(k * size, (k + 1) * size))
            builder.store(kth_point, address, align=vector.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, index, stride, point, vector), generate


@primitive
def store_first(_: object, array: Type, index: Type, vector: VectorType, count: Type) -> Definition:
    """Store only the first `count` lanes of a float64 vector, from array[index] on.

    This masked store is slow on some CPUs, unless `count` is a constant.
    """

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit LLVM's masked store, with the lanes below `count` switched on."""
        address = address_of(context, builder, signature, values, vector)
        numbers = VectorType(types.int64, vector.count)
        limit = broadcast(context, builder, values[3], count, numbers)
        mask = builder.icmp_signed("<", limit.type(list(range(vector.count))), limit)
        operands = values[2], address, ir.IntType(32)(8), mask  # 8 is the alignment in bytes
        name = f"llvm.masked.store.v{vector.count}f64.p0"
        call_llvm(builder, name, ir.VoidType(), operands)
        return context.get_dummy_value()

    return types.none(array, index, vector, count), generate


@primitive
def totals(_: object, vector: VectorType, point: VectorType) -> Definition:
    """Return a vector with a lane for each point: the sum of its components, first to last."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit the sum of vectors that each hold one component of every point."""
        result = pick(builder, values[0], range(0, vector.count, point.count))
        for c in range(1, point.count):
            result = builder.fadd(
                result, pick(builder, values[0], range(c, vector.count, point.count))
            )
        return result

    return VectorType(vector.dtype, vector.count // point.count)(vector, point), generate


@primitive
def firsts(_: object, vector: VectorType, point: VectorType) -> Definition:
    """Return a vector with a lane for each point, which holds its first component."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit a shuffle that keeps the first lane of each point."""
        return pick(builder, values[0], range(0, vector.count, point.count))

    return VectorType(vector.dtype, vector.count // point.count)(vector, point), generate


@primitive
def repeat(_: object, vector: VectorType, point: VectorType) -> Definition:
    """Widen each lane to a point with that value in every component: (a, b) → (a, a, b, b)."""
    count = vector.count * point.count

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit a shuffle that repeats each lane once for every component."""
        return pick(builder, values[0], (k // point.count for k in range(count)))

    return VectorType(vector.dtype, count)(vector, point), generate
