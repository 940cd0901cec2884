"""Use the quick pipeline only with a Numba that it suits; else it works as usual."""

import functools
from typing import NamedTuple

import numba
import numpy as np
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from linwalk_kernels.arrays import Doubles
from linwalk_kernels.simd.references import by_reference

# Kernels allocate nothing, so reference counting is off: it would cost more than small helpers do.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_OLDEST_TRIED = (0, 68)
_NEWEST_TRIED = (0, 68)


class _Compilers(NamedTuple):
    kernel: type[Compiler] = Compiler
    helper: type[Compiler] = Compiler


def kernel_compiler(*arguments: object) -> Compiler:
    return _compilers().kernel(*arguments)


def helper_compiler(*arguments: object) -> Compiler:
    return _compilers().helper(*arguments)


@functools.cache
def _compilers() -> _Compilers:
    """A Numba later than those tried must first get a small kernel right with the quick ones."""
    version = numba.version_info.short
    if version < _OLDEST_TRIED or numba.config.BOUNDSCHECK:  # the quick ones check no index
        return _Compilers()
    try:
        from linwalk_kernels.simd.pipeline import HelperCompiler, KernelCompiler

        quick = _Compilers(KernelCompiler, HelperCompiler)
        return quick if version <= _NEWEST_TRIED or _passes_trial(quick) else _Compilers()
    except Exception:
        return _Compilers()


class _Trial(NamedTuple):
    table: Doubles
    least: float


def _passes_trial(compilers: _Compilers) -> bool:
    def add_up(trial: _Trial) -> float:
        for row in range(len(trial.table)):
            trial.table[0, -1] += max(trial.table[row, 0] * 2, trial.least)
        return trial.table[0, 2] ** 2

    def run(trial: _Trial) -> float:
        return add_up(by_reference(trial))

    register_jitable(pipeline_class=compilers.helper, **OPTIONS)(add_up)
    compiled = numba.njit(pipeline_class=compilers.kernel, **OPTIONS)(run)
    return compiled(_Trial(np.arange(6.0).reshape(2, 3), 1.0)) == (2 + 1 + 6) ** 2
