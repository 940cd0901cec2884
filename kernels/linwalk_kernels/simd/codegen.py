"""Names for what Numba hands to the functions that define a primitive."""

from collections.abc import Callable

from llvmlite.ir import IRBuilder as Builder
from llvmlite.ir import Value
from numba.core.base import BaseContext as Context
from numba.core.types import Type
from numba.core.typing.templates import Signature

__all__ = ["Builder", "Context", "Definition", "Generator", "Signature", "Type", "Value"]

Generator = Callable[[Context, Builder, Signature, list[Value]], Value]
Definition = tuple[Signature, Generator] | None
"""A primitive is called with its arguments' types, and returns this; None if they do not suit."""
