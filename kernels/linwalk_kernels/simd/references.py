"""Records that kernels hand on by their address.

Numba copies a NamedTuple into every call, field by field and seven words for an array. For records
of many arrays, that was much of the code to compile.
"""

from typing import Any, Protocol, TypeVar, cast

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from linwalk_kernels.simd.codegen import Builder, Context, Definition, Signature, Type, Value

R = TypeVar("R")


class ReferenceType(types.Type):  # type: ignore[misc]
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(name=f"Reference({record})")

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        return self.record.instance_class.__name__, (self._code,)

    def field(self, name: str) -> Type:
        kind = self.record[self.record.fields.index(name)]
        return ReferenceType(kind) if self.refers_on(name) else kind

    def refers_on(self, name: str) -> bool:
        """An inner record of plain numbers is small, and is copied."""
        kind = self.record[self.record.fields.index(name)]
        return isinstance(kind, types.BaseNamedTuple) and not all(
            isinstance(member, types.Number | types.Boolean) for member in kind
        )


@register_model(ReferenceType)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: ReferenceType) -> None:
        super().__init__(manager, kind, manager.lookup(kind.record).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = ReferenceType

    def generic_resolve(self, kind: ReferenceType, name: str) -> Type | None:
        return kind.field(name) if name in kind.record.fields else None


@lower_getattr_generic(ReferenceType)  # type: ignore[untyped-decorator]
def _field(context: Context, builder: Builder, kind: ReferenceType, at: Value, name: str) -> Value:
    address = cgutils.gep_inbounds(builder, at, 0, kind.record.fields.index(name))
    return address if kind.refers_on(name) else builder.load(address)


def _by_reference(_: object, record: Type) -> Definition:
    def generate(
        context: Context, builder: Builder, signature: Signature, values: list[Value]
    ) -> Value:
        return cgutils.alloca_once_value(builder, values[0])

    return ReferenceType(record)(record), generate


class _Referrer(Protocol):
    def __call__(self, record: R) -> R: ...


by_reference = cast(_Referrer, intrinsic(_by_reference))
"""Its fields read as before. It lives on the caller's stack, so it must not be returned."""
