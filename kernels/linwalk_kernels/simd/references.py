"""Records that kernels hand on by their address.

Numba copies a NamedTuple into every call, field by field and seven words for an array. For records
of many arrays, that was much of the code to compile. Without `numba_internals` they are copied all
the same.
"""

from typing import Any, Protocol, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from linwalk_kernels.simd import numba_internals
from linwalk_kernels.simd.codegen import Builder, Context, Definition, Signature, Type, Value

R = TypeVar("R")


class ReferenceType(types.Type):  # type: ignore[misc]
    """Numba's type for the address of a NamedTuple, whose own type is `record`."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(name=f"Reference({record})")

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        """A short, unique name for this type in symbols, which would otherwise list every field."""
        return self.record.instance_class.__name__, (self._code,)

    def field(self, name: str) -> Type:
        """Return the type that reading this field gives: its own, or a further reference."""
        kind = self.record[self.record.fields.index(name)]
        return ReferenceType(kind) if self.stays_reference(name) else kind

    def stays_reference(self, name: str) -> bool:
        """Whether reading this field gives a reference too, and not a copy.

        That holds for an inner record, unless it has only plain numbers and so is small.
        """
        kind = self.record[self.record.fields.index(name)]
        return isinstance(kind, types.BaseNamedTuple) and not all(
            isinstance(member, types.Number | types.Boolean) for member in kind
        )


@register_model(ReferenceType)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells Numba that a reference is an LLVM pointer to the record."""

    def __init__(self, manager: Any, kind: ReferenceType) -> None:
        super().__init__(manager, kind, manager.lookup(kind.record).get_value_type().as_pointer())


if numba_internals.AVAILABLE:

    @infer_getattr
    class _FieldTypes(numba_internals.AttributeTemplate):  # type: ignore[misc]
        """Tells Numba the type of `reference.name`."""

        key = ReferenceType

        def generic_resolve(self, kind: ReferenceType, name: str) -> Type | None:
            """Return the type of the record's field, or None if it has none of that name."""
            return kind.field(name) if name in kind.record.fields else None


@lower_getattr_generic(ReferenceType)  # type: ignore[untyped-decorator]
def _field(context: Context, builder: Builder, kind: ReferenceType, at: Value, name: str) -> Value:
    """Emit `reference.name` for the record at the address `at`."""
    index = ir.IntType(32)
    address = builder.gep(at, [index(0), index(kind.record.fields.index(name))], inbounds=True)
    return address if kind.stays_reference(name) else builder.load(address)


def _by_reference(_: object, record: Type) -> Definition:
    """Define `by_reference(record)`: copy the record to the stack, and give its address."""
    if not numba_internals.AVAILABLE:  # a reference's fields could not be typed, so keep the record
        return record(record), lambda context, builder, signature, values: values[0]

    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        """Emit a copy of the record on the stack, and return its address."""
        # Reserved on entry to the function, so that a loop does not grow the stack.
        with builder.goto_entry_block():
            address = builder.alloca(values[0].type)
        builder.store(values[0], address)
        return address

    return ReferenceType(record)(record), generate


class _Referrer(Protocol):
    """Tells mypy that a reference can be used like the record itself."""

    def __call__(self, record: R) -> R: ...


by_reference = cast(_Referrer, intrinsic(_by_reference))
"""Its fields read as before. It lives on the caller's stack, so it must not be returned."""
