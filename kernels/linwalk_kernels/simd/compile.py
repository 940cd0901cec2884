"""Compile kernels on first use, from their annotations, with a disk cache that is safe to share."""

import functools
import hashlib
import os
import sys
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, ParamSpec, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types
from numba.extending import register_jitable
from numpy.typing import NDArray

from linwalk_kernels.errors import BackendError
from linwalk_kernels.simd import numba_internals
from linwalk_kernels.simd.numba_internals import compiler_lock
from linwalk_kernels.simd.pipeline_choice import jit_options

P = ParamSpec("P")
R = TypeVar("R")


def array_of(dtype: Any, ndim: int = 1, *, writable: bool = False) -> Any:
    """Return Numba's type of a C-contiguous array, to annotate a kernel's argument with."""
    return types.Array(dtype, ndim, "C", readonly=not writable)


# Annotations that serve both mypy and Numba. A kernel can write only to the `Out…` arrays.
Doubles = Annotated[NDArray[np.float64], array_of(types.float64)]
Doubles2D = Annotated[NDArray[np.float64], array_of(types.float64, 2)]
Floats = Annotated[NDArray[np.float32], array_of(types.float32)]
Floats2D = Annotated[NDArray[np.float32], array_of(types.float32, 2)]
Ints = Annotated[NDArray[np.int64], array_of(types.int64)]
OutBytes = Annotated[NDArray[np.uint8], array_of(types.uint8, writable=True)]
OutBytes2D = Annotated[NDArray[np.uint8], array_of(types.uint8, 2, writable=True)]
OutDoubles = Annotated[NDArray[np.float64], array_of(types.float64, writable=True)]
OutDoubles2D = Annotated[NDArray[np.float64], array_of(types.float64, 2, writable=True)]
OutFloats = Annotated[NDArray[np.float32], array_of(types.float32, writable=True)]
OutFloats2D = Annotated[NDArray[np.float32], array_of(types.float32, 2, writable=True)]
OutInts = Annotated[NDArray[np.int64], array_of(types.int64, writable=True)]
Seed = Annotated[int, types.uint64]

# Numba compiles a routine anew for each literal that it is called with. These hide the literal.
any_int = cast(Callable[[int], int], np.int64)
any_bool = cast(Callable[[bool], bool], np.bool_)

_SETTINGS_THAT_CHANGE_CODE = (
    "OPT",
    "BOUNDSCHECK",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "ENABLE_AVX",
    "CPU_NAME",
    "DEBUGINFO_DEFAULT",
    "EXTEND_VARIABLE_LIFETIMES",
    "DISABLE_INTEL_SVML",
)
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}

# A child forked while another thread compiles would inherit a lock that nobody releases.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=compiler_lock.acquire,
        after_in_parent=compiler_lock.release,
        after_in_child=compiler_lock.release,
    )


@functools.cache
def _announce_compiling() -> None:
    """Tell someone at a terminal what they are waiting for. Being cached, this runs only once."""
    if sys.stderr and sys.stderr.isatty():
        print("Compiling kernels; later runs will not have to.", file=sys.stderr, flush=True)


def cpu_features() -> str:
    """Return the features that Numba compiles for, in LLVM's form: "+avx2,-avx512f,…"."""
    features = numba.config.CPU_FEATURES
    return llvm.get_host_cpu_features().flatten() if features is None else features


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that only kernels call. It is inlined, so constant arguments fold away."""
    return register_jitable(forceinline=True, **jit_options(entry_point=False))(function)


def routine(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a large function that only kernels call, and that is not worth inlining."""
    return register_jitable(forceinline=False, **jit_options(entry_point=False))(function)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Mark an entry point, which Python calls. It is compiled from its annotations on first use.

    Variants of one kernel are closures over plain constants.
    """

    @functools.cache
    def compiled() -> Callable[P, R]:
        return _compile(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        return compiled()(*args, **kwargs)

    return call


def _numba_type(hint: Any) -> Any:
    """Return Numba's type for an annotation: a NamedTuple, a scalar, or an `Annotated` type."""
    if hasattr(hint, "_fields"):
        members = typing.get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types([_numba_type(member) for member in members], hint)
    return _SCALARS.get(hint) or hint.__metadata__[0]


def _compile(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a kernel for the types in its annotations, or load it from the disk cache."""
    if numba.config.DISABLE_JIT:
        raise BackendError(
            "NUMBA_DISABLE_JIT is set, but these kernels cannot run as plain Python: they are "
            "built from LLVM's vector instructions. Unset it."
        )
    hints = typing.get_type_hints(function, include_extras=True)
    del hints["return"]
    signature = tuple(map(_numba_type, hints.values()))

    numba_internals.create_contexts()
    with compiler_lock, numba_internals.on_compiling(_announce_compiling):
        # Numba names cache files after the function. One name per variant, source and CPU makes
        # edits to helpers take effect, and keeps processes from racing over a shared index.
        constants = [cell.cell_contents for cell in function.__closure__ or ()]
        variant = repr((constants, signature, _build_digest())).encode()
        function.__qualname__ = f"{function.__name__}_{hashlib.sha256(variant).hexdigest()[:16]}"
        try:
            return _compile_for_signature(function, signature, cache=True)
        except numba.NumbaError:
            raise
        except Exception:
            # No writable folder, a full disk, or a damaged file that cannot be replaced.
            return _compile_for_signature(function, signature, cache=False)


def _compile_for_signature(
    function: Callable[P, R], signature: Any, *, cache: bool
) -> Callable[P, R]:
    """Return the function compiled for this signature alone; other types then raise TypeError."""
    dispatcher = numba.njit(nogil=True, **jit_options(entry_point=True))(function)
    if cache and numba_internals.AVAILABLE:
        from linwalk_kernels.simd.cache import enable_cache

        enable_cache(dispatcher)
    elif cache:
        dispatcher.enable_caching()
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


@functools.cache
def _build_digest() -> str:
    """Return a hash of all that shapes the machine code: CPU, versions, settings and sources."""
    settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS_THAT_CHANGE_CODE]
    machine = llvm.get_host_cpu_name(), cpu_features(), numba.__version__, sys.version_info[:2]
    digest = hashlib.sha256(repr((machine, settings, numba_internals.AVAILABLE)).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()
