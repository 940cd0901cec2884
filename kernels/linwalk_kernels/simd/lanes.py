"""A SIMD vector type for Numba, and its operations. `codegen` explains how a primitive is defined.

The auto-vectoriser gives up silently on small changes to a loop. Values of this type are LLVM
vectors, so kernels are vector code by construction, on any CPU, and keep their state in registers.
Arithmetic takes two vectors of one type, or a vector and a scalar. Integers wrap. Nothing is
reassociated, so a lane's result does not depend on its neighbours.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from linwalk_kernels.simd.codegen import (
    Builder,
    Context,
    Definition,
    Signature,
    Type,
    Value,
    call_llvm,
)
from linwalk_kernels.simd.compile import cpu_features

Vector = Any

WIDTH = 16 if "+avx512f" in cpu_features() else 8
"""Paths that one null kernel advances together."""


_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits of a float64
_MANTISSA_BITS = 52  # of a float64; its exponent lies above them
_EXPONENT_BIAS = 1023
# LLVM's feature, its name and its vectors' bits, widest first.
_INSTRUCTION_SETS = (("+avx512f", "AVX-512", 512), ("+avx2", "AVX2", 256), ("+neon", "NEON", 128))


def describe_vectors() -> str:
    """Return a line for the user that names this CPU's widest vector instructions."""
    name = "baseline"
    bits = 128
    for feature, its_name, its_bits in _INSTRUCTION_SETS:
        if feature in cpu_features():
            name = its_name
            bits = its_bits
            break
    return f"vector width {bits} bits ({name}), {WIDTH} paths at a time"


class VectorType(types.Type):  # type: ignore[misc]
    """Numba's type for a SIMD vector of `count` lanes, each of the scalar type `dtype`."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype = dtype
        self.count = count
        super().__init__(name=f"Vector({dtype} x {count})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells Numba that a `VectorType` is held as a native LLVM vector."""

    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _is_float(vector: VectorType) -> bool:
    return isinstance(vector.dtype, types.Float)


def broadcast(
    context: Context, builder: Builder, value: Value, source: Type, vector: VectorType
) -> Value:
    """Emit a vector with the scalar `value`, of type `source`, in every lane.

    A value that is a vector already is returned as it is.
    """
    if isinstance(source, VectorType):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, source, vector.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))

    # A shuffle whose mask is all zeros copies lane 0 to every lane.
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), vector.count)(None))


def _common_vector_type(*operands: Type) -> VectorType | None:
    """Return the one vector type among the operands, or None if there is none or they differ."""
    vectors = {operand for operand in operands if isinstance(operand, VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def _broadcasting_generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Turn `emit(builder, type, *vectors)` into a code generator that broadcasts scalars."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Broadcast each scalar argument to the result's vector type, and emit the operation."""
        vector = signature.return_type
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, vector, *(broadcast(context, builder, *p, vector) for p in pairs))

    return generate


def _define_operator(
    functions: list[Any], on_floats: str, on_signed: str, on_unsigned: str
) -> None:
    """Teach Numba a Python operator, lane by lane, for two vectors or a vector and a scalar.

    `functions` are its forms in `operator`. The strings name the method of LLVM's builder for each
    kind of lane, and are empty where the operator does not apply.
    """

    def emit(builder: Builder, vector: VectorType, left: Value, right: Value) -> Value:
        """Emit the operator's instruction for this vector's kind of lane."""
        if _is_float(vector):
            return getattr(builder, on_floats)(left, right)
        return getattr(builder, on_signed if vector.dtype.signed else on_unsigned)(left, right)

    operand_types = (VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)
    for function in functions:
        type_callable(function)(
            lambda context: lambda left, right: _common_vector_type(left, right)
        )
        for operands in operand_types:
            lower_builtin(function, *operands)(_broadcasting_generator(emit))


_define_operator([operator.add, operator.iadd], "fadd", "add", "add")
_define_operator([operator.sub, operator.isub], "fsub", "sub", "sub")
_define_operator([operator.mul, operator.imul], "fmul", "mul", "mul")
_define_operator([operator.truediv], "fdiv", "", "")
_define_operator([operator.and_], "", "and_", "and_")
_define_operator([operator.or_], "", "or_", "or_")
_define_operator([operator.xor], "", "xor", "xor")
_define_operator([operator.lshift], "", "shl", "shl")
_define_operator([operator.rshift], "", "ashr", "lshr")


def _llvm_function(name: str) -> Callable[..., Any]:
    """Return a code generator that applies `llvm.<name>`, such as sqrt, to vectors of floats."""

    def emit(builder: Builder, vector: VectorType, *operands: Value) -> Value:
        """Emit the call. LLVM's name for it ends in the vector's type, as in `.v8f32`."""
        full_name = f"llvm.{name}.v{vector.count}f{vector.dtype.bitwidth}"
        return call_llvm(builder, full_name, operands[0].type, operands)

    return _broadcasting_generator(emit)


def primitive(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that emits LLVM code where a kernel calls it. It sees constants' values."""
    return intrinsic(prefer_literal=True)(definition)


@primitive
def zeros(_: object, dtype: Any, count: Type) -> Definition:
    """Return a vector of `count` zeros of type `dtype`. `count` must be a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    vector = VectorType(getattr(dtype, "dtype", dtype), count.literal_value)
    return vector(dtype, count), lambda context, *_: context.get_value_type(vector)(None)


@primitive
def fill(_: object, like: Type, value: Type) -> Definition:
    """Return a vector of the same type as `like`, with the scalar `value` in every lane."""
    return like(like, value), _broadcasting_generator(lambda builder, vector, like, value: value)


@primitive
def lane_numbers(_: object, like: VectorType) -> Definition:
    """Return the vector 0, 1, 2, … of the same type as `like`."""
    numbers = list(range(like.count))
    return like(like), lambda context, *_: context.get_value_type(like)(numbers)


def address_of(
    context: Context, builder: Builder, signature: Signature, values: list[Value], vector: Value
) -> Value:
    """Emit the address of array[index] as a pointer to a vector of the type `vector`.

    The array and the flat index are the first two arguments of the primitive that is being emitted.
    """
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), context.get_value_type(vector).as_pointer())


@primitive
def load(_: object, array: types.Array, index: Type, like: VectorType) -> Definition:
    """Read as many elements as `like` has lanes, from a flat index of an array. Unchecked."""
    vector = VectorType(array.dtype, like.count)

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit a vector load that needs only the alignment of one element."""
        address = address_of(context, builder, signature, values, vector)
        return builder.load(address, align=vector.dtype.bitwidth // 8)

    return vector(array, index, like), generate


@primitive
def store(_: object, array: types.Array, index: Type, vector: VectorType) -> Definition:
    """Write a vector's lanes to a contiguous array, from a flat index on. Unchecked."""
    if array.dtype != vector.dtype:
        return None

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit a vector store that needs only the alignment of one element."""
        address = address_of(context, builder, signature, values, vector)
        builder.store(values[2], address, align=vector.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, index, vector), generate


@primitive
def lane(_: object, vector: VectorType, index: Type) -> Definition:
    """Return the scalar in lane `index` of a vector."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit the extraction of one lane."""
        return builder.extract_element(*values)

    return vector.dtype(vector, index), generate


@primitive
def total(_: object, vector: VectorType) -> Definition:
    """Return the sum of a float vector's lanes, added from first to last."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit the extraction of every lane, and their addition in order."""
        parts = [builder.extract_element(values[0], ir.IntType(32)(i)) for i in range(vector.count)]
        return functools.reduce(builder.fadd, parts)

    return vector.dtype(vector), generate


def _combine_lanes(
    builder: Builder, vector: Value, combine: Callable[[Value, Value], Value]
) -> Value:
    """Emit a butterfly reduction, after which every lane holds all lanes combined.

    The two halves are combined first, then the quarters, and so on. The number of lanes must be a
    power of two.
    """
    count = vector.type.count
    for level in range(1, count.bit_length()):
        distance = count >> level
        partners = ir.VectorType(ir.IntType(32), count)([i ^ distance for i in range(count)])
        vector = combine(vector, builder.shuffle_vector(vector, vector, partners))
    return vector


@primitive
def sum_of(_: object, vector: VectorType) -> Definition:
    """Return the sum of a float vector's lanes, added in pairs.

    A recursion waits less for this than for `total`, which rounds differently.
    """

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit a butterfly of additions, and take the sum from lane 0."""
        return builder.extract_element(
            _combine_lanes(builder, values[0], builder.fadd), ir.IntType(32)(0)
        )

    return vector.dtype(vector), generate


@primitive
def greatest_lane(_: object, vector: VectorType) -> Definition:
    """Return the index of the first lane with the largest value; with a NaN, of some lane."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit the maximum over the lanes, and the index of the first lane that equals it."""

        def larger_of(a: Value, b: Value) -> Value:
            return builder.select(builder.fcmp_ordered(">", a, b), a, b)

        largest = _combine_lanes(builder, values[0], larger_of)
        found = builder.fcmp_unordered(">=", values[0], largest)
        # With a bit for each lane, the count of trailing zeros is the first lane found.
        bits = builder.zext(builder.bitcast(found, ir.IntType(vector.count)), ir.IntType(64))
        return builder.cttz(bits, ir.IntType(1)(1))

    return types.int64(vector), generate


@primitive
def convert(_: object, vector: VectorType, dtype: Any) -> Definition:
    """Convert each lane's value to `dtype`. Integers count as signed, and floats are truncated."""
    target = VectorType(getattr(dtype, "dtype", dtype), vector.count)
    wider = target.dtype.bitwidth > vector.dtype.bitwidth

    # LLVM's instruction, by whether the source and the target are floats.
    instruction = {
        (True, True): "fpext" if wider else "fptrunc",
        (True, False): "fptosi",
        (False, True): "sitofp",
        (False, False): "sext" if wider else "trunc",
    }[_is_float(vector), _is_float(target)]

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit the conversion instruction, or nothing if the type is right already."""
        if target == vector:
            return values[0]
        return getattr(builder, instruction)(values[0], context.get_value_type(target))

    return target(vector, dtype), generate


@primitive
def to_real(_: object, words: VectorType) -> Definition:
    """Convert integer lanes to floats of their width: int32 to float32, or int64 to float64.

    An int64 must be below 2⁵¹ in size.
    """
    wide = words.dtype.bitwidth == 64
    target = VectorType(types.float64 if wide else types.float32, words.count)

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit the conversion of signed integer lanes to floats of the same width."""
        real = context.get_value_type(target)
        if not wide:
            return builder.sitofp(values[0], real)
        # Only AVX-512 converts 64-bit lanes; adding to the bits of 1.5·2⁵² works anywhere.
        offset = real([_ROUNDER] * words.count)
        shifted = builder.add(values[0], builder.bitcast(offset, values[0].type))
        return builder.fsub(builder.bitcast(shifted, real), offset)

    return target(words), generate


@primitive
def reinterpret(_: object, vector: VectorType, dtype: Any) -> Definition:
    """Return a vector's bits unchanged, read as another type of the same width."""
    target = VectorType(dtype.dtype, vector.count)

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit a bit cast, which costs no instruction."""
        return builder.bitcast(values[0], context.get_value_type(target))

    return target(vector, dtype), generate


@primitive
def fma(_: object, a: Type, b: Type, c: Type) -> Definition:
    """Return a·b + c in each lane, with a single rounding where the CPU can fuse the two."""
    return _common_vector_type(a, b, c)(a, b, c), _llvm_function("fmuladd")  # type: ignore[misc]


@primitive
def sqrt(_: object, vector: Type) -> Definition:
    """Return the square root of each lane."""
    return vector(vector), _llvm_function("sqrt")


@primitive
def absolute(_: object, vector: Type) -> Definition:
    """Return the absolute value of each lane of a float vector."""
    return vector(vector), _llvm_function("fabs")


@primitive
def rint(_: object, vector: Type) -> Definition:
    """Round each lane to the nearest whole number, ties to even. The lanes stay floats."""
    return vector(vector), _llvm_function("rint")


@primitive
def copysign(_: object, vector: Type, sign: Type) -> Definition:
    """Return each lane's magnitude with the sign of the same lane of `sign`."""
    return vector(vector, sign), _llvm_function("copysign")


@primitive
def where_greater(_: object, left: Type, right: Type, then: Type, otherwise: Type) -> Definition:
    """Return `then` in the lanes where left > right, and `otherwise` in the rest.

    A NaN compares false. All arguments but `left` may be scalars.
    """

    def emit(
        builder: Builder,
        vector: VectorType,
        left: Value,
        right: Value,
        then: Value,
        otherwise: Value,
    ) -> Value:
        """Emit a comparison and a select, without a branch."""
        return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)

    return left(left, right, then, otherwise), _broadcasting_generator(emit)


@primitive
def maximum(_: object, left: Type, right: Type) -> Definition:
    """Return the larger of two values in each lane; `right` where either is NaN."""

    def emit(builder: Builder, vector: VectorType, left: Value, right: Value) -> Value:
        """Emit left > right ? left : right, which x86 has as one instruction."""
        return builder.select(builder.fcmp_ordered(">", left, right), left, right)

    return left(left, right), _broadcasting_generator(emit)


@primitive
def exp_minus(_: object, vector: VectorType) -> Definition:
    """Return exp(−x) for float64 lanes x from 0 to 700, to within rounding."""

    def emit(builder: Builder, vector: VectorType, x: Value) -> Value:
        """Emit exp(−x) by range reduction and a Taylor series."""
        words = ir.VectorType(ir.IntType(64), vector.count)

        def constant(value: float) -> Value:
            return x.type([value] * vector.count)

        # exp(−x) = 2⁻ⁿ·exp(r), with n = round(x/log 2) and the small rest r = n·log 2 − x.
        halvings = builder.fadd(builder.fmul(x, constant(1 / math.log(2))), constant(_ROUNDER))
        whole = builder.fsub(halvings, constant(_ROUNDER))
        rest = builder.fsub(builder.fmul(whole, constant(math.log(2))), x)

        # exp(r) by its Taylor series up to r¹², in Horner's scheme.
        series = constant(1 / math.factorial(12))
        for power in range(11, -1, -1):
            series = builder.fadd(builder.fmul(series, rest), constant(1 / math.factorial(power)))

        # Dividing by 2ⁿ subtracts n, which is in the low bits of `halvings`, from the exponent.
        exponent = builder.shl(
            builder.bitcast(halvings, words), words([_MANTISSA_BITS] * vector.count)
        )
        return builder.bitcast(builder.sub(builder.bitcast(series, words), exponent), x.type)

    return vector(vector), _broadcasting_generator(emit)


@primitive
def log(_: object, vector: VectorType) -> Definition:
    """Return the natural logarithm of positive, normal float64 lanes, to within rounding."""

    def emit(builder: Builder, vector: VectorType, x: Value) -> Value:
        """Emit log x by splitting off the exponent, and a series for the rest."""

        def constant(value: float) -> Value:
            return x.type([value] * vector.count)

        def bits(value: Value) -> Value:
            return builder.bitcast(value, words)

        # x = 2ⁿ·m with m from √½ to √2, and log m = 2 atanh((m − 1)/(m + 1)).
        words = ir.VectorType(ir.IntType(64), vector.count)
        shift = words([_MANTISSA_BITS] * vector.count)
        from_root = builder.sub(bits(constant(1.0)), bits(constant(math.sqrt(0.5))))
        biased = builder.lshr(builder.add(bits(x), from_root), shift)
        power = builder.sub(biased, words([_EXPONENT_BIAS] * vector.count))
        m = builder.bitcast(builder.sub(bits(x), builder.shl(power, shift)), x.type)

        # n·log 2, with n converted to a float as in `to_real`.
        rounded = builder.bitcast(builder.add(power, bits(constant(_ROUNDER))), x.type)
        whole = builder.fmul(builder.fsub(rounded, constant(_ROUNDER)), constant(math.log(2)))

        # 2 atanh z = 2z + 2z³/3 + 2z⁵/5 + …
        ratio = builder.fdiv(builder.fsub(m, constant(1.0)), builder.fadd(m, constant(1.0)))
        terms = [constant(2 / odd) for odd in range(1, 21, 2)]
        series = _polynomial(builder, terms, builder.fmul(ratio, ratio))
        return builder.fadd(builder.fmul(series, ratio), whole)

    return vector(vector), _broadcasting_generator(emit)


def _polynomial(builder: Builder, terms: list[Value], x: Value) -> Value:
    """Emit Σ terms[k]·xᵏ by Estrin's scheme, whose steps wait less for each other than Horner's."""
    if len(terms) == 1:
        return terms[0]
    pairs = [
        builder.fadd(low, builder.fmul(high, x))
        for low, high in zip(terms[::2], terms[1::2], strict=False)
    ]
    return _polynomial(builder, pairs + terms[2 * len(pairs) :], builder.fmul(x, x))


@primitive
def any_greater(_: object, vector: VectorType, limit: Type) -> Definition:
    """Return whether any lane of a float vector exceeds `limit`. A NaN does not."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit a comparison with a bit for each lane, and a test of whether any is set."""
        greater = builder.fcmp_ordered(
            ">", values[0], broadcast(context, builder, values[1], limit, vector)
        )
        bits = builder.bitcast(greater, ir.IntType(vector.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(vector, limit), generate


@primitive
def lanes_below(_: object, vector: VectorType, limit: Type, count: Type) -> Definition:
    """Return how many of the first `count` lanes of a float vector are below `limit`."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit two comparisons with a bit for each lane, and count the bits set in both."""
        numbers = VectorType(types.int64, vector.count)
        end = broadcast(context, builder, values[2], count, numbers)
        counted = builder.icmp_signed("<", end.type(list(range(vector.count))), end)
        below = builder.fcmp_ordered(
            "<", values[0], broadcast(context, builder, values[1], limit, vector)
        )
        bits = builder.bitcast(builder.and_(counted, below), ir.IntType(vector.count))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return types.int64(vector, limit, count), generate


@primitive
def look_up(_: object, array: types.Array, indices: VectorType) -> Definition:
    """Return the vector of array[index] for the index in each lane (a gather). Unchecked."""
    vector = VectorType(array.dtype, indices.count)

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit a scalar load for each lane's index, and collect the values in a vector."""
        data = context.make_array(array)(context, builder, values[0]).data
        result = context.get_value_type(vector)(None)
        for k in map(ir.IntType(32), range(vector.count)):
            value = builder.load(builder.gep(data, [builder.extract_element(values[1], k)]))
            result = builder.insert_element(result, value, k)
        return result

    return vector(array, indices), generate
