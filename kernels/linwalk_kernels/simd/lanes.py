"""A SIMD vector type for Numba.

The auto-vectoriser gives up silently on small changes to a loop. Values of this type are LLVM
vectors, so kernels are vector code by construction, on any CPU, and keep their state in registers.
Arithmetic takes two vectors of one type, or a vector and a scalar. Integers wrap. Nothing is
reassociated, so a lane's result does not depend on its neighbours.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from linwalk_kernels.simd.codegen import Builder, Context, Definition, Signature, Type, Value
from linwalk_kernels.simd.compile import cpu_features

Vector = Any

WIDTH = 16 if "+avx512f" in cpu_features() else 8
"""Paths that one null kernel advances together."""


_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits of a float64


def describe_vectors() -> str:
    known = (("+avx512f", "AVX-512", 512), ("+avx2", "AVX2", 256), ("+neon", "NEON", 128))
    name, bits = next((k[1:] for k in known if k[0] in cpu_features()), ("baseline", 128))
    return f"vector width {bits} bits ({name}), {WIDTH} paths at a time"


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype = dtype
        self.count = count
        super().__init__(name=f"Vector({dtype} x {count})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _is_float(vector: VectorType) -> bool:
    return isinstance(vector.dtype, types.Float)


def broadcast(
    context: Context, builder: Builder, value: Value, source: Type, vector: VectorType
) -> Value:
    if isinstance(source, VectorType):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, source, vector.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), vector.count)(None))


def _common(*operands: Type) -> VectorType | None:
    vectors = {operand for operand in operands if isinstance(operand, VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Turn `emit(builder, type, *vectors)` into a code generator that broadcasts scalars."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        vector = signature.return_type
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, vector, *(broadcast(context, builder, *p, vector) for p in pairs))

    return generate


def _define_operator(
    functions: list[Any], on_floats: str, on_signed: str, on_unsigned: str
) -> None:
    def emit(builder: Builder, vector: VectorType, left: Value, right: Value) -> Value:
        if _is_float(vector):
            return getattr(builder, on_floats)(left, right)
        return getattr(builder, on_signed if vector.dtype.signed else on_unsigned)(left, right)

    for function in functions:
        type_callable(function)(lambda context: lambda left, right: _common(left, right))
        for operands in (
            (VectorType,) * 2,
            (VectorType, types.Number),
            (types.Number, VectorType),
        ):
            lower_builtin(function, *operands)(_lowering(emit))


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
    def emit(builder: Builder, vector: VectorType, *operands: Value) -> Value:
        kind = operands[0].type
        declared = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(kind, [kind] * len(operands)),
            f"llvm.{name}.v{vector.count}f{vector.dtype.bitwidth}",
        )
        return builder.call(declared, operands)

    return _lowering(emit)


def primitive(definition: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(prefer_literal=True)(definition)


@primitive
def zeros(_: object, dtype: Any, count: Type) -> Definition:
    """A vector of `count` (a constant) zeros."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    vector = VectorType(getattr(dtype, "dtype", dtype), count.literal_value)
    return vector(dtype, count), lambda context, *_: context.get_value_type(vector)(None)


@primitive
def fill(_: object, like: Type, value: Type) -> Definition:
    return like(like, value), _lowering(lambda builder, vector, like, value: value)


@primitive
def lane_numbers(_: object, like: VectorType) -> Definition:
    numbers = list(range(like.count))
    return like(like), lambda context, *_: context.get_value_type(like)(numbers)


def address_of(
    context: Context, builder: Builder, signature: Signature, values: list[Value], vector: Value
) -> Value:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), context.get_value_type(vector).as_pointer())


@primitive
def load(_: object, array: types.Array, index: Type, like: VectorType) -> Definition:
    """As many elements as `like` has, from a flat index of a contiguous array. Unchecked."""
    vector = VectorType(array.dtype, like.count)

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        address = address_of(context, builder, signature, values, vector)
        return builder.load(address, align=vector.dtype.bitwidth // 8)

    return vector(array, index, like), generate


@primitive
def store(_: object, array: types.Array, index: Type, vector: VectorType) -> Definition:
    if array.dtype != vector.dtype:
        return None

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        address = address_of(context, builder, signature, values, vector)
        builder.store(values[2], address, align=vector.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, index, vector), generate


@primitive
def lane(_: object, vector: VectorType, index: Type) -> Definition:
    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        return builder.extract_element(*values)

    return vector.dtype(vector, index), generate


@primitive
def total(_: object, vector: VectorType) -> Definition:
    """The sum of a float vector's lanes, first to last."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        parts = [builder.extract_element(values[0], ir.IntType(32)(i)) for i in range(vector.count)]
        for part in parts[1:]:
            parts[0] = builder.fadd(parts[0], part)
        return parts[0]

    return vector.dtype(vector), generate


def _folded(builder: Builder, vector: Value, combine: Callable[[Value, Value], Value]) -> Value:
    """Every lane gets all lanes combined, halves first. Their number must be a power of two."""
    count = vector.type.count
    for distance in (count >> k for k in range(1, count.bit_length())):
        partners = ir.VectorType(ir.IntType(32), count)([i ^ distance for i in range(count)])
        vector = combine(vector, builder.shuffle_vector(vector, vector, partners))
    return vector


@primitive
def sum_of(_: object, vector: VectorType) -> Definition:
    """Like `total`, but added in pairs, which keeps a recursion waiting less."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        return builder.extract_element(_folded(builder, values[0], builder.fadd), ir.IntType(32)(0))

    return vector.dtype(vector), generate


@primitive
def greatest_lane(_: object, vector: VectorType) -> Definition:
    """The first lane that holds the largest value. With a NaN, it is still one of the lanes."""

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        def larger_of(a: Value, b: Value) -> Value:
            return builder.select(builder.fcmp_ordered(">", a, b), a, b)

        found = builder.fcmp_unordered(">=", values[0], _folded(builder, values[0], larger_of))
        bits = builder.zext(builder.bitcast(found, ir.IntType(vector.count)), ir.IntType(64))
        return builder.cttz(bits, ir.IntType(1)(1))

    return types.int64(vector), generate


@primitive
def convert(_: object, vector: VectorType, dtype: Any) -> Definition:
    """Signed integer to float, float to integer or wider float, or integer to another width."""
    target = VectorType(getattr(dtype, "dtype", dtype), vector.count)
    wider = target.dtype.bitwidth > vector.dtype.bitwidth
    instruction = {
        (True, True): "fpext" if wider else "fptrunc",
        (True, False): "fptosi",
        (False, True): "sitofp",
        (False, False): "sext" if wider else "trunc",
    }[_is_float(vector), _is_float(target)]

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        if target == vector:
            return values[0]
        return getattr(builder, instruction)(values[0], context.get_value_type(target))

    return target(vector, dtype), generate


@primitive
def to_real(_: object, words: VectorType) -> Definition:
    """float32 from int32, or float64 from an int64 below 2⁵¹."""
    wide = words.dtype.bitwidth == 64
    target = VectorType(types.float64 if wide else types.float32, words.count)

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        real = context.get_value_type(target)
        if not wide:
            return builder.sitofp(values[0], real)
        # Only AVX-512 converts 64-bit lanes; adding to the bits of 1.5·2⁵² works anywhere.
        offset = real([1.5 * 2.0**52] * words.count)
        shifted = builder.add(values[0], builder.bitcast(offset, values[0].type))
        return builder.fsub(builder.bitcast(shifted, real), offset)

    return target(words), generate


@primitive
def reinterpret(_: object, vector: VectorType, dtype: Any) -> Definition:
    """The same bits as another type of the same width."""
    target = VectorType(dtype.dtype, vector.count)

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        return builder.bitcast(values[0], context.get_value_type(target))

    return target(vector, dtype), generate


@primitive
def fma(_: object, a: Type, b: Type, c: Type) -> Definition:
    """a·b + c, fused where the CPU can."""
    return _common(a, b, c)(a, b, c), _llvm_function("fmuladd")  # type: ignore[misc]


@primitive
def sqrt(_: object, vector: Type) -> Definition:
    return vector(vector), _llvm_function("sqrt")


@primitive
def absolute(_: object, vector: Type) -> Definition:
    return vector(vector), _llvm_function("fabs")


@primitive
def rint(_: object, vector: Type) -> Definition:
    return vector(vector), _llvm_function("rint")


@primitive
def copysign(_: object, vector: Type, sign: Type) -> Definition:
    return vector(vector, sign), _llvm_function("copysign")


@primitive
def where_greater(_: object, left: Type, right: Type, then: Type, otherwise: Type) -> Definition:
    """`then` in the lanes where left > right; a NaN compares false."""

    def emit(
        builder: Builder,
        vector: VectorType,
        left: Value,
        right: Value,
        then: Value,
        otherwise: Value,
    ) -> Value:
        return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)

    return left(left, right, then, otherwise), _lowering(emit)


@primitive
def maximum(_: object, left: Type, right: Type) -> Definition:
    """The lane-wise maximum; `right` where either is NaN."""

    def emit(builder: Builder, vector: VectorType, left: Value, right: Value) -> Value:
        return builder.select(builder.fcmp_ordered(">", left, right), left, right)

    return left(left, right), _lowering(emit)


@primitive
def exp_minus(_: object, vector: VectorType) -> Definition:
    """exp(−x) of float64 lanes from 0 to 700, to within rounding."""

    def emit(builder: Builder, vector: VectorType, x: Value) -> Value:
        words = ir.VectorType(ir.IntType(64), vector.count)

        def constant(value: float) -> Value:
            return x.type([value] * vector.count)

        halvings = builder.fadd(builder.fmul(x, constant(1 / math.log(2))), constant(_ROUNDER))
        whole = builder.fsub(halvings, constant(_ROUNDER))
        rest = builder.fsub(builder.fmul(whole, constant(math.log(2))), x)
        series = constant(1 / math.factorial(12))
        for power in range(11, -1, -1):
            series = builder.fadd(builder.fmul(series, rest), constant(1 / math.factorial(power)))
        exponent = builder.shl(builder.bitcast(halvings, words), words([52] * vector.count))
        return builder.bitcast(builder.sub(builder.bitcast(series, words), exponent), x.type)

    return vector(vector), _lowering(emit)


@primitive
def log(_: object, vector: VectorType) -> Definition:
    """The natural logarithm of positive, normal float64 lanes, to within rounding."""

    def emit(builder: Builder, vector: VectorType, x: Value) -> Value:
        def constant(value: float) -> Value:
            return x.type([value] * vector.count)

        def bits(value: Value) -> Value:
            return builder.bitcast(value, words)

        # x = 2ⁿ·m with m from √½ to √2, and log m = 2 atanh((m − 1)/(m + 1)).
        words = ir.VectorType(ir.IntType(64), vector.count)
        shift = words([52] * vector.count)
        from_root = builder.sub(bits(constant(1.0)), bits(constant(math.sqrt(0.5))))
        biased = builder.lshr(builder.add(bits(x), from_root), shift)
        power = builder.sub(biased, words([1023] * vector.count))
        m = builder.bitcast(builder.sub(bits(x), builder.shl(power, shift)), x.type)
        rounded = builder.bitcast(builder.add(power, bits(constant(_ROUNDER))), x.type)
        whole = builder.fmul(builder.fsub(rounded, constant(_ROUNDER)), constant(math.log(2)))
        ratio = builder.fdiv(builder.fsub(m, constant(1.0)), builder.fadd(m, constant(1.0)))
        terms = [constant(2 / odd) for odd in range(1, 21, 2)]
        series = _polynomial(builder, terms, builder.fmul(ratio, ratio))
        return builder.fadd(builder.fmul(series, ratio), whole)

    return vector(vector), _lowering(emit)


def _polynomial(builder: Builder, terms: list[Value], x: Value) -> Value:
    """Estrin's scheme, whose steps wait less for one another than Horner's."""
    if len(terms) == 1:
        return terms[0]
    pairs = [
        builder.fadd(low, builder.fmul(high, x))
        for low, high in zip(terms[::2], terms[1::2], strict=False)
    ]
    return _polynomial(builder, pairs + terms[2 * len(pairs) :], builder.fmul(x, x))


@primitive
def any_greater(_: object, vector: VectorType, limit: Type) -> Definition:
    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        greater = builder.fcmp_ordered(
            ">", values[0], broadcast(context, builder, values[1], limit, vector)
        )
        bits = builder.bitcast(greater, ir.IntType(vector.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(vector, limit), generate


@primitive
def look_up(_: object, array: types.Array, indices: VectorType) -> Definition:
    """array[index] for each lane. Unchecked."""
    vector = VectorType(array.dtype, indices.count)

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        data = context.make_array(array)(context, builder, values[0]).data
        result = context.get_value_type(vector)(None)
        for k in map(ir.IntType(32), range(vector.count)):
            value = builder.load(builder.gep(data, [builder.extract_element(values[1], k)]))
            result = builder.insert_element(result, value, k)
        return result

    return vector(array, indices), generate
