"""Every private name of Numba that the kernels use. No other module imports one.

Numba may move these in any release, and they only save waiting. If any is missing, `AVAILABLE` is
false and none is used: kernels compile through Numba's usual pipeline, into its usual cache, and
copy their records. That is slower, and gives the same numbers.

The functions below work either way. The classes exist only if `AVAILABLE`, so check it first.
"""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

try:
    from numba.core.caching import CompileResultCacheImpl, FunctionCache
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler, Flags
    from numba.core.compiler_lock import global_compiler_lock as compiler_lock
    from numba.core.compiler_machinery import register_pass
    from numba.core.event import Listener, install_listener
    from numba.core.ir import Expr, Var
    from numba.core.lowering import Lower
    from numba.core.registry import cpu_target
    from numba.core.serialize import dumps
    from numba.core.targetconfig import ConfigStack
    from numba.core.typed_passes import NativeLowering
    from numba.core.typing.templates import AttributeTemplate
except ImportError:
    AVAILABLE = False
    compiler_lock = threading.RLock()  # keeps at least this package's compilations apart
else:
    AVAILABLE = True

__all__ = [
    "AVAILABLE",
    "AttributeTemplate",
    "CompileResultCacheImpl",
    "Compiler",
    "ConfigStack",
    "Expr",
    "Flags",
    "FunctionCache",
    "JITCodeLibrary",
    "Lower",
    "NativeLowering",
    "Var",
    "compiler_lock",
    "create_contexts",
    "dumps",
    "on_compiling",
    "register_pass",
]


def create_contexts() -> None:
    """Have Numba make its typing and target contexts. Call this before taking `compiler_lock`.

    Numba makes them under locks of their own, and then takes the compiler's. A thread that took
    the locks in the other order would wait for ever on one that is in its first `njit`.
    """
    if AVAILABLE:
        cpu_target.typing_context, cpu_target.target_context  # noqa: B018


def on_compiling(callback: Callable[[], None]) -> AbstractContextManager[object]:
    """Return a context in which `callback` is called whenever Numba starts to compile.

    Loading from the cache does not call it, and without Numba's internals nothing does.
    """
    if not AVAILABLE:
        return nullcontext()

    class CompileListener(Listener):  # type: ignore[misc]
        """Passes the start of each of Numba's compile events on to the callback."""

        def on_start(self, _: object) -> None:
            callback()

        def on_end(self, _: object) -> None:
            pass

    return install_listener("numba:compile", CompileListener())
