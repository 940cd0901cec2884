"""Turns rows that hold one item in each lane into one run of memory for each item."""

from llvmlite import ir
from numba import types

from linwalk_kernels.simd.codegen import Builder, Context, Definition, Signature, Type, Value
from linwalk_kernels.simd.compile import OutFloats, helper
from linwalk_kernels.simd.lanes import WIDTH, VectorType, primitive


def _transposed(builder: Builder, rows: list[Value]) -> list[Value]:
    """Emit the transpose of n vectors of n lanes, where n is a power of two.

    A round interleaves row i with row i + n/2. That rotates the bits of an element's place
    (row, lane) by one, so that log₂ n rounds exchange the row and the lane.
    """
    n = len(rows)
    half = n // 2
    mask = ir.VectorType(ir.IntType(32), n)
    lower = mask([k // 2 + k % 2 * n for k in range(n)])
    upper = mask([half + k // 2 + k % 2 * n for k in range(n)])
    for _ in range(n.bit_length() - 1):
        rows = [
            builder.shuffle_vector(rows[i], rows[i + half], lanes)
            for i in range(half)
            for lanes in (lower, upper)
        ]
    return rows


@primitive
def _transpose_square(
    _: object, source: types.Array, first: Type, target: types.Array, at: Type, stride: Type
) -> Definition:
    """Set target[at + j·stride + i] = source[first + i·WIDTH + j] for i, j < WIDTH. Unchecked."""
    vector = VectorType(source.dtype, WIDTH)
    alignment = source.dtype.bitwidth // 8

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit the loads of the rows, their transpose, and the stores of the columns."""
        source_data = context.make_array(source)(context, builder, values[0]).data
        target_data = context.make_array(target)(context, builder, values[2]).data
        pointer = context.get_value_type(vector).as_pointer()

        def address(data: Value, start: Value, step: Value, k: int) -> Value:
            index = builder.add(start, builder.mul(step, step.type(k)))
            return builder.bitcast(builder.gep(data, [index]), pointer)

        width = values[1].type(WIDTH)
        rows = [
            builder.load(address(source_data, values[1], width, i), align=alignment)
            for i in range(WIDTH)
        ]
        for j, column in enumerate(_transposed(builder, rows)):
            builder.store(column, address(target_data, values[3], values[4], j), align=alignment)
        return context.get_dummy_value()

    return types.none(source, types.intp, target, types.intp, types.intp), generate


@helper
def write_lanes(
    rows: OutFloats, n_rows: int, n_lanes: int, target: OutFloats, at: int, stride: int
) -> None:
    """Set target[at + j·stride + i] = rows[i·WIDTH + j], for the first rows i and lanes j."""
    if n_lanes == WIDTH and n_rows >= WIDTH:
        for start in range(0, n_rows, WIDTH):
            i = min(start, n_rows - WIDTH)  # the last square overlaps the one before it
            _transpose_square(rows, i * WIDTH, target, at + i, stride)
    else:
        for j in range(n_lanes):
            for i in range(n_rows):
                target[at + j * stride + i] = rows[i * WIDTH + j]
