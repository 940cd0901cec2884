"""Choose between the quick pipeline and Numba's usual one, which gives the same numbers."""

import functools
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import register_jitable

from linwalk_kernels.arrays import Doubles
from linwalk_kernels.simd import numba_internals
from linwalk_kernels.simd.references import by_reference

# Kernels allocate nothing, so reference counting is off: it would cost more than small helpers do.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_OLDEST_TRIED = (0, 68)
_NEWEST_TRIED = (0, 68)


class _Compilers(NamedTuple):
    """Numba's compiler classes for entry points, and for the functions that only kernels call."""

    kernel: Any
    helper: Any


def jit_options(*, entry_point: bool) -> dict[str, Any]:
    """Return the options of `numba.njit` for a kernel, or for a function that only kernels call.

    The pipeline is chosen when Numba first compiles, so a run from the cache never loads it.
    """
    if not numba_internals.AVAILABLE:
        return OPTIONS
    return OPTIONS | {"pipeline_class": _kernel_compiler if entry_point else _helper_compiler}


def _kernel_compiler(*arguments: object) -> Any:
    """Make the chosen compiler for an entry point. Numba calls this as if it were the class."""
    return _compilers().kernel(*arguments)


def _helper_compiler(*arguments: object) -> Any:
    """Make the chosen compiler for a helper. Numba calls this as if it were the class."""
    return _compilers().helper(*arguments)


@functools.cache
def _compilers() -> _Compilers:
    """Return the quick compilers if they suit this Numba, and its usual one otherwise.

    A Numba later than those tried must first get a small kernel right with the quick ones.
    """
    usual = _Compilers(numba_internals.Compiler, numba_internals.Compiler)
    version = numba.version_info.short
    if version < _OLDEST_TRIED or numba.config.BOUNDSCHECK:  # the quick ones check no index
        return usual
    try:
        from linwalk_kernels.simd.pipeline import HelperCompiler, KernelCompiler

        quick = _Compilers(KernelCompiler, HelperCompiler)
        return quick if version <= _NEWEST_TRIED or _passes_trial(quick) else usual
    except Exception:
        return usual


class _TrialRecord(NamedTuple):
    """The record that the trial kernel hands on by reference."""

    table: Doubles
    least: float


def _passes_trial(compilers: _Compilers) -> bool:
    """Whether these compilers get right a small kernel that uses each of their short cuts."""

    def add_up(trial: _TrialRecord) -> float:
        for row in range(len(trial.table)):
            trial.table[0, -1] += max(trial.table[row, 0] * 2, trial.least)
        return trial.table[0, 2] ** 2

    def run(trial: _TrialRecord) -> float:
        return add_up(by_reference(trial))

    register_jitable(pipeline_class=compilers.helper, **OPTIONS)(add_up)
    compiled = numba.njit(pipeline_class=compilers.kernel, **OPTIONS)(run)

    # The first row's last element, 2, gains max(2·0, 1) and max(2·3, 1).
    return compiled(_TrialRecord(np.arange(6.0).reshape(2, 3), 1.0)) == (2 + 1 + 6) ** 2
