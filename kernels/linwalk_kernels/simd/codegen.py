"""Names and tools for writing primitives: functions that kernels call, and that emit LLVM code.

Numba calls a primitive once with the types of its arguments, after a typing context that is not
needed here. It answers with a signature, written `result_type(*argument_types)`, and a generator.
Numba later calls the generator with the arguments' LLVM values, to emit the instructions.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from llvmlite.ir import IRBuilder as Builder
from llvmlite.ir import Value
from numba.types import Type

__all__ = ["Builder", "Context", "Definition", "Generator", "Signature", "Type", "Value"]

# Numba has no public names for these two.
Context = Any  # its target context, which maps Numba's types to LLVM's and casts values
Signature = Any  # has `args` and `return_type`

Generator = Callable[[Context, Builder, Signature, list[Value]], Value]
Definition = tuple[Signature, Generator] | None
"""A primitive is called with its arguments' types, and returns this; None if they do not suit."""


def call_llvm(
    builder: Builder, name: str, result_type: ir.Type, operands: tuple[Value, ...]
) -> Value:
    """Emit a call of the LLVM intrinsic `name`, and declare it if the module has not yet."""
    function = builder.module.globals.get(name)
    if function is None:
        function_type = ir.FunctionType(result_type, [operand.type for operand in operands])
        function = ir.Function(builder.module, function_type, name)
    return builder.call(function, operands)
