"""The quick pipeline: Numba's compiler, less the work that these kernels do not need.

That work was most of the wait for them. Results keep their bits without it:

- Numba resolves every `a + b` anew against all that it knows. Here each is resolved once.
- It spells `array[i]` in dozens of instructions that LLVM then has to fold. Here it is an address.
- It optimises each function, makes machine code of it, and does both again inside every caller.
  Helpers are never called from Python, so here they go only as far as LLVM's intermediate code,
  and a kernel is optimised once.

All this leans on `numba_internals`. `pipeline_choice` decides whether to import and use it.
"""

import operator
from collections.abc import Iterable
from typing import Any

from numba import types

from linwalk_kernels.simd.codegen import Signature, Type, Value
from linwalk_kernels.simd.numba_internals import (
    Compiler,
    ConfigStack,
    Expr,
    Flags,
    JITCodeLibrary,
    Lower,
    NativeLowering,
    Var,
    register_pass,
)
from linwalk_kernels.simd.references import ReferenceType

_signatures: dict[object, Signature] = {}  # by (function, *argument types)
_operations: dict[object, Any] = {}  # code generators, by (operator, signature)
_BEATS = {min: operator.lt, max: operator.gt}  # when a value replaces the best so far

# Numba compiles a function again for each set of options that its callers have.
_CALLER = Flags()
_CALLER.nrt = False


class _CachingTypingContext:
    """A typing context that resolves a function once for its arguments' types."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Signature:
        """Return the signature of a call with these argument types, cached after the first time."""
        if keywords:
            return self._context.resolve_function_type(function, arguments, keywords)
        key = (function, *arguments)
        if key not in _signatures:
            _signatures[key] = self._resolve(function, arguments)
        return _signatures[key]

    def _resolve(self, function: Any, arguments: Any) -> Signature:
        """Work out a call's signature. That of `min` or `max` has its arguments' common type."""
        if _is_min_or_max(function, arguments):
            plain = list(map(types.unliteral, arguments))
            return self._context.unify_types(*plain)(*plain)
        with ConfigStack().enter(_CALLER):
            return self._context.resolve_function_type(function, arguments, {})


def _is_min_or_max(function: Any, arguments: Any) -> bool:
    """Whether a call is `min` or `max` of several numbers, which Numba would compile separately."""
    numbers = all(isinstance(each, types.Number) for each in arguments)
    return numbers and len(arguments) > 1 and getattr(function, "typing_key", None) in _BEATS


def _indexes_one_element(array: Type, index: Type) -> bool:
    """Whether `array[index]` is one element of a C-contiguous array: an integer for each axis."""
    if not isinstance(array, types.Array) or array.layout != "C":
        return False
    parts = index.types if isinstance(index, types.BaseTuple) else [index]
    return len(parts) == array.ndim and all(isinstance(part, types.Integer) for part in parts)


class _KernelLower(Lower):  # type: ignore[misc]
    """Turns Numba's typed code into LLVM's, with short cuts for operators and array elements."""

    def extract_function_arguments(self) -> list[Value]:
        """Return the function's LLVM arguments, with records by reference marked as unaliased."""
        arguments = super().extract_function_arguments()
        for argument, kind in zip(arguments, self.fndesc.argtypes, strict=True):
            if isinstance(kind, ReferenceType):  # nothing changes it, so loops need not reload it
                argument.add_attribute("noalias")
                argument.attributes.align = 8
                record_bytes = self.context.get_abi_sizeof(argument.type.pointee)
                argument.attributes.dereferenceable = record_bytes
        return arguments

    def lower_binop(self, result: Type, expression: Expr, function: Any) -> Value:
        """Emit a binary operator, looking up its code generator only once for each signature."""
        if function in (operator.pow, operator.ipow):  # a constant exponent becomes products
            return super().lower_binop(result, expression, function)
        context = self.context
        signature = self.fndesc.calltypes[expression]
        key = (function, signature)
        if key not in _operations:
            known = context.typing_context.resolve_value_type(function)
            exact = known.get_call_type(context.typing_context, signature.args, {})
            _operations[key] = context.get_function(known, exact)
        operands = tuple(map(self._cast_var, (expression.lhs, expression.rhs), signature.args))
        value = _operations[key](self.builder, operands)
        return context.cast(self.builder, value, signature.return_type, result)

    def lower_call(self, result: Type, expression: Expr) -> Value:
        """Emit a call. `min` and `max` of numbers become a chain of selects, in Python's order."""
        function = self.typeof(expression.func.name)
        signature = self.fndesc.calltypes[expression]
        if not _is_min_or_max(function, signature.args):
            return super().lower_call(result, expression)
        kind = signature.return_type
        beats = self.context.get_function(_BEATS[function.typing_key], types.boolean(kind, kind))
        best, *others = [self._cast_var(argument, kind) for argument in expression.args]
        for other in others:
            best = self.builder.select(beats(self.builder, (other, best)), other, best)
        return self.context.cast(self.builder, best, kind, result)

    def lower_getitem(
        self, result: Type, expression: Expr, array: Var, index: Var, signature: Signature
    ) -> Value:
        """Emit `array[index]` as a plain load if it is one element, and in Numba's way if not."""
        address = self._element_address(array, index)
        if address is None:
            return super().lower_getitem(result, expression, array, index, signature)
        dtype = self.typeof(array.name).dtype
        value = self.context.unpack_value(self.builder, dtype, address)
        return self.context.cast(self.builder, value, dtype, result)

    def lower_setitem(self, array: Var, index: Var, value: Var, signature: Signature) -> None:
        """Emit `array[index] = value` as a plain store if it is one element, or in Numba's way."""
        address = self._element_address(array, index)
        if address is None:
            super().lower_setitem(array, index, value, signature)
        else:
            dtype = self.typeof(array.name).dtype
            self.context.pack_value(self.builder, dtype, self._cast_var(value, dtype), address)

    def _element_address(self, array: Var, index: Var) -> Value | None:
        """Emit the address of `array[index]`; return None if that is not a single element.

        A negative index counts from the end. No bound is checked.
        """
        array_type = self.typeof(array.name)
        index_type = self.typeof(index.name)
        if not _indexes_one_element(array_type, index_type):
            return None
        builder = self.builder
        model = self.context.data_model_manager[array_type]
        array_struct = self.loadvar(array.name)
        index_value = self.loadvar(index.name)
        parts = [(index_value, index_type)]
        if isinstance(index_type, types.BaseTuple):
            parts = [
                (builder.extract_value(index_value, k), part) for k, part in enumerate(index_type)
            ]

        # In C order, the offset is (i₀·n₁ + i₁)·n₂ + i₂ … for indices i and sizes n.
        offset = None
        for axis, (value, part) in enumerate(parts):
            position = self.context.cast(builder, value, part, types.intp)
            size = builder.extract_value(array_struct, [model.get_field_position("shape"), axis])
            if part.signed:
                negative = builder.icmp_signed("<", position, position.type(0))
                position = builder.select(negative, builder.add(position, size), position)
            offset = (
                position if offset is None else builder.add(builder.mul(offset, size), position)
            )
        return builder.gep(model.get(builder, array_struct, "data"), [offset])


@register_pass(mutates_CFG=True, analysis_only=False)
class _KernelLoweringPass(NativeLowering):  # type: ignore[misc]
    """The compiler pass that lowers with `_KernelLower`, in place of Numba's own."""

    _name = "linwalk_lowering"
    lowering_class = _KernelLower


# These passes serve array expressions, closures, with-blocks and reference counting.
_IDLE_PASSES = ("NopythonRewrites", "InlineClosureLikes", "WithLifting", "IRLegalization")


class _NoEnvironment:
    """A code generator that sets no environment, as there is no machine code to hold one."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: object) -> None:
        pass


def _callers_first(libraries: Iterable[Any]) -> list[Any]:
    """Return these code libraries and all that they call, once each, callers before callees.

    LLVM's linker takes in a function only if something already linked calls it.
    """
    order: dict[Any, None] = {}

    def visit(library: Any) -> None:
        """Add a library to `order` after all its callees (depth first, post-order)."""
        if library not in order:
            for callee in getattr(library, "callees", ()):
                visit(callee)
            order[library] = None

    for library in libraries:
        visit(library)
    return list(reversed(order))


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel: linked with all its helpers, and then optimised once as a whole."""

    def finalize(self) -> None:
        """Link in the helpers at every depth, which have not linked their own, and compile."""
        self._linking_libraries: list[Any] = _callers_first(self._linking_libraries)
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        """Skip Numba's optimising of single functions, but set the data layout as it does."""
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Run LLVM's full optimisation once, without Numba's cheaper pass before it."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _LinkOnlyLibrary(_KernelLibrary):
    """The code of a helper, which stays as LLVM's intermediate code until a kernel links it."""

    def finalize(self) -> None:
        """Only note the helpers that this one calls, for the kernel to link."""
        self.callees = self._linking_libraries
        self._finalized = True

    @property
    def codegen(self) -> _NoEnvironment:
        return _NoEnvironment(self._codegen)

    def get_pointer_to_function(self, name: str) -> int:
        """Return a null pointer, as a helper has no machine code of its own."""
        self._ensure_finalized()
        return 0


class KernelCompiler(Compiler):  # type: ignore[misc]
    """Numba's compiler for an entry point, with the short cuts of this module."""

    library = _KernelLibrary

    def define_pipelines(self) -> Any:
        """Return Numba's passes without the idle ones, and with the quick lowering."""
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_KernelLoweringPass if step is NativeLowering else step, description)
            for step, description in pipeline.passes
            if step.__name__ not in _IDLE_PASSES
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        """Compile a function into this class's kind of library, with cached typing."""
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        self.state.typingctx = _CachingTypingContext(self.state.typingctx)
        return super().compile_extra(function)


class HelperCompiler(KernelCompiler):
    """The compiler for a function that only kernels call. It makes no machine code."""

    library = _LinkOnlyLibrary
