"""Numba's disk cache, made to serve from a folder that cannot be written to as well.

Numba passes over such a folder, although an image or another user may have filled it. A file
that is damaged gets replaced. Import this module only if `numba_internals.AVAILABLE`.
"""

import glob
import os
import pickle
import zlib
from pathlib import Path
from typing import Any

import numba

from linwalk_kernels.simd.numba_internals import CompileResultCacheImpl, FunctionCache, dumps

_LOADS_WITHOUT_IMPORTS = (0, 68)  # the first Numba known to allow the short cut below


def _adapt_locator(locator: Any, *, filled: bool) -> Any:
    """Subclass one of Numba's finders of a cache folder, so that it ignores the sources' times.

    With `filled`, it accepts a folder that already has the kernel, even a read-only one. Otherwise
    it accepts one that can be written to, as Numba does.
    """

    class Locator(locator):  # type: ignore[misc]
        """Finds the cache folder of one kernel."""

        def __init__(self, function: Any, file: str) -> None:
            super().__init__(function, file)
            self.pattern = f"*.{glob.escape(function.__qualname__)}-*.nbc"

        def get_source_stamp(self) -> int:
            """A kernel's name holds a digest of the sources, which outlives their files' times."""
            return 0

        def ensure_cache_path(self) -> None:
            """Raise OSError if this folder will not do, so that Numba tries the next."""
            if not filled:
                super().ensure_cache_path()
                return
            files = Path(self.get_cache_path()).glob(self.pattern)
            if not any(os.access(file, os.R_OK) for file in files):
                raise FileNotFoundError(self.pattern)

    return Locator


class _CacheFiles(CompileResultCacheImpl):  # type: ignore[misc]
    """Keeps a kernel's files in the first folder that has them already, or can take them."""

    # Numba's first three are NUMBA_CACHE_DIR, `__pycache__`, and the user's own folder.
    _usual = getattr(CompileResultCacheImpl, "_locator_classes", [])
    _locator_classes = (
        *(_adapt_locator(each, filled=filled) for each in _usual[:3] for filled in (True, False)),
        *_usual[3:],
    )

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        """Return what is stored of a kernel, after its checksum."""
        content = dumps(super().reduce(compiled))
        return zlib.crc32(content), content

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        """Return a stored kernel. Damaged machine code would crash, or give wrong numbers."""
        checksum, content = stored
        if zlib.crc32(content) != checksum:
            raise ValueError("The cached kernel is damaged.")
        return super().rebuild(context, pickle.loads(content))


class _KernelCache(FunctionCache):  # type: ignore[misc]
    """The disk cache of one kernel."""

    _impl_class = _CacheFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel from the disk, or None if it is not there or is damaged.

        Numba then compiles it and writes it anew, for which the index must be readable.
        """
        try:
            return self._load(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            self.flush()  # empties the index, which lists only this kernel
            return None

    def _load(self, signature: Any, context: Any) -> Any:
        if numba.version_info.short < _LOADS_WITHOUT_IMPORTS or not hasattr(self, "_load_overload"):
            return super().load_overload(signature, context)
        # Loading needs none of the implementations that Numba would first import.
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def enable_cache(dispatcher: Any) -> None:
    """Give a Numba function this module's disk cache, or the usual one if Numba has changed."""
    if (
        hasattr(dispatcher, "_cache")
        and hasattr(FunctionCache, "_impl_class")
        and _CacheFiles._usual
    ):
        dispatcher._cache = _KernelCache(dispatcher.py_func)
    else:
        dispatcher.enable_caching()
