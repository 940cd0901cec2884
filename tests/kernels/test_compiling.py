"""The quick pipeline gives what Numba's own does, or steps aside."""

import os
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.compiler import Compiler

from linwalk_kernels.simd import linking
from linwalk_kernels.simd.compile import Doubles2D, OutBytes, OutDoubles, OutInts, kernel, routine
from linwalk_kernels.simd.references import by_reference

quick_only = pytest.mark.skipif(
    numba.version_info.short < linking._OLDEST_TRIED, reason="this Numba compiles the usual way"
)


class Inner(NamedTuple):
    counts: OutInts
    flags: OutBytes


class Outer(NamedTuple):
    table: Doubles2D
    inner: Inner
    step: int


@routine
def _fill(record: Outer, out: OutDoubles) -> None:
    table = record.table
    inner = record.inner
    for row in range(len(table)):
        a = table[row, 0]
        b = table[np.uintp(row), -2]
        c = table[row - len(table)][2]
        out[3 * row] = max(a, b, c)
        out[3 * row + 1] = min(a, row, b)
        out[3 * row + 2] = c**3 + (row - 3) // record.step + (row - 3) % record.step
        inner.counts[-1 - row] += row << 2
        inner.flags[row] = a > b


def _as_python(record: Outer, out: OutDoubles) -> None:
    _fill(record, out)


@kernel
def _as_kernel(record: Outer, out: OutDoubles) -> None:
    _fill(by_reference(record), out)


def test_indices_operators_and_records_mean_what_they_do_in_python():
    table = np.random.default_rng(0).integers(-9, 9, (12, 3)).astype(float)
    table[1, 0] = table[2, 1] = np.nan
    results = []
    for run in _as_python, _as_kernel:
        inner = Inner(np.arange(12), np.zeros(12, np.uint8))
        out = np.zeros(36)
        fixed = table.copy()
        fixed.flags.writeable = False
        run(Outer(fixed, inner, 2), out)
        results.append(np.concatenate([out, *inner]))
    np.testing.assert_array_equal(*results)


@quick_only
@pytest.mark.parametrize("fault", [None, "raises", "miscompiles"])
def test_a_later_numba_gets_the_quick_pipeline_only_if_it_works(monkeypatch, fault):
    from linwalk_kernels.simd import lowering

    monkeypatch.setattr(linking, "_NEWEST_TRIED", (0, 0))
    if fault == "raises":
        monkeypatch.setattr(lowering, "_names_element", None)
    elif fault == "miscompiles":
        monkeypatch.setitem(lowering._BEATS, max, lowering._BEATS[min])
    assert (linking._compilers.__wrapped__().kernel is Compiler) == bool(fault)


@quick_only
@pytest.mark.slow
def test_both_pipelines_give_the_same_bits(tmp_path):
    code = (
        "import sys, linwalk_fast as lw; from linwalk_kernels.simd import linking\n"
        "if sys.argv[1] == 'usual': linking._OLDEST_TRIED = 99, 0\n"
        "x = lw.simulate_track(300, directions=[0, 1], speeds=1, sigma=1, change_points=[99], "
        "n_tracks=9, seed=0)\n"
        "for r in lw.detect(x, [20, 40], n_paths=999, keep_process=True), lw.segment(x):\n"
        "    for v in r.data_vars.values(): sys.stdout.buffer.write(v.values.tobytes())"
    )
    quick, usual = (
        subprocess.check_output(
            [sys.executable, "-c", code, name],
            env=os.environ | ({"NUMBA_CACHE_DIR": str(tmp_path)} if name == "usual" else {}),
        )
        for name in ("quick", "usual")
    )
    assert quick == usual
