"""Short ways through Numba's typing and lowering for what kernels are made of.

Numba resolves every `a + b` anew against all that it knows, and spells `array[i]` in dozens of
instructions that LLVM then has to fold. Results keep their bits without either.
"""

import operator
from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler import Flags
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.targetconfig import ConfigStack
from numba.core.typed_passes import NativeLowering

from linwalk_kernels.simd.codegen import Signature, Type, Value
from linwalk_kernels.simd.references import ReferenceType

_signatures: dict[object, Signature] = {}
_operations: dict[object, Any] = {}
_BEATS = {min: operator.lt, max: operator.gt}

# Numba compiles a function again for each set of options that its callers have.
_CALLER = Flags()
_CALLER.nrt = False


class RememberingTypes:
    """A typing context that resolves a function once for its arguments' types."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Signature:
        if keywords:
            return self._context.resolve_function_type(function, arguments, keywords)
        if (key := (function, *arguments)) not in _signatures:
            _signatures[key] = self._resolve(function, arguments)
        return _signatures[key]

    def _resolve(self, function: Any, arguments: Any) -> Signature:
        if _compares(function, arguments):
            plain = list(map(types.unliteral, arguments))
            return self._context.unify_types(*plain)(*plain)
        with ConfigStack().enter(_CALLER):
            return self._context.resolve_function_type(function, arguments, {})


def _compares(function: Any, arguments: Any) -> bool:
    """Whether this is `min` or `max` of numbers, which Numba would compile as functions."""
    numbers = all(isinstance(each, types.Number) for each in arguments)
    return numbers and len(arguments) > 1 and getattr(function, "typing_key", None) in _BEATS


def _names_element(array: Type, index: Type) -> bool:
    if not isinstance(array, types.Array) or array.layout != "C":
        return False
    parts = index.types if isinstance(index, types.BaseTuple) else [index]
    return len(parts) == array.ndim and all(isinstance(part, types.Integer) for part in parts)


class _KernelLower(Lower):  # type: ignore[misc]
    def extract_function_arguments(self) -> list[Value]:
        arguments = super().extract_function_arguments()
        for argument, kind in zip(arguments, self.fndesc.argtypes, strict=True):
            if isinstance(kind, ReferenceType):  # nothing changes it, so loops need not reload it
                argument.add_attribute("noalias")
                argument.attributes.align = 8
                argument.attributes.dereferenceable = self.context.get_abi_sizeof(
                    argument.type.pointee
                )
        return arguments

    def lower_binop(self, result: Type, expression: ir.Expr, function: Any) -> Value:
        if function in (operator.pow, operator.ipow):  # a constant exponent becomes products
            return super().lower_binop(result, expression, function)
        context = self.context
        signature = self.fndesc.calltypes[expression]
        if (key := (function, signature)) not in _operations:
            known = context.typing_context.resolve_value_type(function)
            exact = known.get_call_type(context.typing_context, signature.args, {})
            _operations[key] = context.get_function(known, exact)
        operands = tuple(map(self._cast_var, (expression.lhs, expression.rhs), signature.args))
        value = _operations[key](self.builder, operands)
        return context.cast(self.builder, value, signature.return_type, result)

    def lower_call(self, result: Type, expression: ir.Expr) -> Value:
        function = self.typeof(expression.func.name)
        signature = self.fndesc.calltypes[expression]
        if not _compares(function, signature.args):
            return super().lower_call(result, expression)
        kind = signature.return_type
        beats = self.context.get_function(_BEATS[function.typing_key], types.boolean(kind, kind))
        best, *others = (self._cast_var(each, kind) for each in expression.args)
        for other in others:
            best = self.builder.select(beats(self.builder, (other, best)), other, best)
        return self.context.cast(self.builder, best, kind, result)

    def lower_getitem(
        self, result: Type, expression: ir.Expr, array: ir.Var, index: ir.Var, signature: Signature
    ) -> Value:
        if (address := self._element(array, index)) is None:
            return super().lower_getitem(result, expression, array, index, signature)
        dtype = self.typeof(array.name).dtype
        value = self.context.unpack_value(self.builder, dtype, address)
        return self.context.cast(self.builder, value, dtype, result)

    def lower_setitem(
        self, array: ir.Var, index: ir.Var, value: ir.Var, signature: Signature
    ) -> None:
        if (address := self._element(array, index)) is None:
            super().lower_setitem(array, index, value, signature)
        else:
            dtype = self.typeof(array.name).dtype
            self.context.pack_value(self.builder, dtype, self._cast_var(value, dtype), address)

    def _element(self, array: ir.Var, index: ir.Var) -> Value | None:
        """Its address, if the index names one. A negative index counts from the end."""
        kind = self.typeof(array.name)
        index_kind = self.typeof(index.name)
        if not _names_element(kind, index_kind):
            return None
        builder = self.builder
        model = self.context.data_model_manager[kind]
        whole = self.loadvar(array.name)
        given = self.loadvar(index.name)
        parts = [(given, index_kind)]
        if isinstance(index_kind, types.BaseTuple):
            parts = [(builder.extract_value(given, k), part) for k, part in enumerate(index_kind)]
        offset = None
        for axis, (value, part) in enumerate(parts):
            at = self.context.cast(builder, value, part, types.intp)
            size = builder.extract_value(whole, [model.get_field_position("shape"), axis])
            if part.signed:
                negative = builder.icmp_signed("<", at, at.type(0))
                at = builder.select(negative, builder.add(at, size), at)
            offset = at if offset is None else builder.add(builder.mul(offset, size), at)
        return builder.gep(model.get(builder, whole, "data"), [offset])


@register_pass(mutates_CFG=True, analysis_only=False)
class KernelLowering(NativeLowering):  # type: ignore[misc]
    _name = "linwalk_lowering"
    lowering_class = _KernelLower
