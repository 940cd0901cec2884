"""Numba's disk cache, made to serve from a folder that cannot be written to as well.

Numba passes over such a folder, although an image or another user may have filled it. This leans on
its internals, and where those are missing the cache works as usual.
"""

import glob
import os
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache

_LOADS_WITHOUT_IMPORTS = (0, 68)


def _by_name_alone(locator: Any, *, filled: bool) -> Any:
    class Locator(locator):  # type: ignore[misc]
        def __init__(self, function: Any, file: str) -> None:
            super().__init__(function, file)
            self.pattern = f"*.{glob.escape(function.__qualname__)}-*.nbc"

        def get_source_stamp(self) -> int:
            """A kernel's name holds a digest of the sources, which outlives their files' times."""
            return 0

        def ensure_cache_path(self) -> None:
            if not filled:
                super().ensure_cache_path()
            elif not any(
                os.access(f, os.R_OK) for f in Path(self.get_cache_path()).glob(self.pattern)
            ):
                raise FileNotFoundError(self.pattern)

    return Locator


class _Files(CompileResultCacheImpl):  # type: ignore[misc]
    """The first folder that has the kernel, or can take it."""

    # Numba's first three are NUMBA_CACHE_DIR, `__pycache__`, and the user's own folder.
    _usual = getattr(CompileResultCacheImpl, "_locator_classes", [])
    _locator_classes = (
        *(_by_name_alone(each, filled=filled) for each in _usual[:3] for filled in (True, False)),
        *_usual[3:],
    )


class _Cache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Files

    def load_overload(self, signature: Any, context: Any) -> Any:
        if numba.version_info.short < _LOADS_WITHOUT_IMPORTS or not hasattr(self, "_load_overload"):
            return super().load_overload(signature, context)
        # Loading needs none of the implementations that Numba would first import.
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def enable_cache(dispatcher: Any) -> None:
    if hasattr(dispatcher, "_cache") and hasattr(FunctionCache, "_impl_class") and _Files._usual:
        dispatcher._cache = _Cache(dispatcher.py_func)
    else:
        dispatcher.enable_caching()
