"""Spare Numba the work that these kernels do not need, which was most of the wait for them.

Numba optimises each function, makes machine code of it, and does both again inside every caller.
Helpers are never called from Python, so they go only as far as LLVM's intermediate code, and a
kernel is optimised once. All this leans on Numba's internals; `linking` decides whether to use it.
"""

from collections.abc import Iterable
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NativeLowering

from linwalk_kernels.simd.lowering import KernelLowering, RememberingTypes

# They serve array expressions, closures, with-blocks and reference counting.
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
    """With all that they call, once each. LLVM only takes in a function that is called already."""
    order: dict[Any, None] = {}

    def visit(library: Any) -> None:
        if library not in order:
            for callee in getattr(library, "callees", ()):
                visit(callee)
            order[library] = None

    for library in libraries:
        visit(library)
    return list(reversed(order))


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    def finalize(self) -> None:
        self._linking_libraries: list[Any] = _callers_first(self._linking_libraries)
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _LinkOnlyLibrary(_KernelLibrary):
    def finalize(self) -> None:
        self.callees = self._linking_libraries
        self._finalized = True

    @property
    def codegen(self) -> _NoEnvironment:
        return _NoEnvironment(self._codegen)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class KernelCompiler(Compiler):  # type: ignore[misc]
    library = _KernelLibrary

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (KernelLowering if step is NativeLowering else step, description)
            for step, description in pipeline.passes
            if step.__name__ not in _IDLE_PASSES
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        self.state.typingctx = RememberingTypes(self.state.typingctx)
        return super().compile_extra(function)


class HelperCompiler(KernelCompiler):
    library = _LinkOnlyLibrary
