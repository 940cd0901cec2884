"""The quick pipeline gives what Numba's own does, or steps aside."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.compiler import Compiler

from linwalk_kernels.simd import pipeline_choice
from linwalk_kernels.simd.compile import Doubles2D, OutBytes, OutDoubles, OutInts, kernel, routine
from linwalk_kernels.simd.references import by_reference

quick_only = pytest.mark.skipif(
    numba.version_info.short < pipeline_choice._OLDEST_TRIED,
    reason="this Numba compiles the usual way",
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
    from linwalk_kernels.simd import pipeline

    monkeypatch.setattr(pipeline_choice, "_NEWEST_TRIED", (0, 0))
    if fault == "raises":
        monkeypatch.setattr(pipeline, "_indexes_one_element", None)
    elif fault == "miscompiles":
        monkeypatch.setitem(pipeline._BEATS, max, pipeline._BEATS[min])
    assert (pipeline_choice._compilers.__wrapped__().kernel is Compiler) == bool(fault)


@quick_only
@pytest.mark.slow
def test_both_pipelines_give_the_same_bits(tmp_path):
    code = (
        "import sys, linwalk_fast as lw; from linwalk_kernels.simd import pipeline_choice\n"
        "if sys.argv[1] == 'usual': pipeline_choice._OLDEST_TRIED = 99, 0\n"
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


# Run in a fresh process. Its argument is a module of Numba that `numba_internals` alone is denied.
SMALL_KERNELS = """
import builtins, runpy, sys
import numpy as np

def denying_import(name, globals=None, *rest, usual=builtins.__import__, **options):
    if name == sys.argv[1] and globals["__name__"].endswith(".numba_internals"):
        raise ImportError(name)
    return usual(name, globals, *rest, **options)

builtins.__import__ = denying_import
from linwalk_kernels.cpu.null_paths.normals import normals
from linwalk_kernels.simd import numba_internals
from linwalk_kernels.track_spans import survey
import linwalk_fast.models, linwalk_kernels.backend

tests = runpy.run_path(sys.argv[2], run_name="__main__")
table = np.random.default_rng(0).normal(size=(4, 3))
inner = tests["Inner"](np.arange(4), np.zeros(4, np.uint8))
out = np.zeros(12)
table.flags.writeable = False
tests["_as_kernel"](tests["Outer"](table, inner, 2), out)
spans = survey(np.array([0, 0, 1]), np.array([3, 5, 2]), 2).spans

print(numba_internals.AVAILABLE, "linwalk_kernels.simd.pipeline" in sys.modules)
for result in out, *inner, normals(1, 0, 3, 9, 2), spans:
    print(result.tobytes().hex())
"""


def test_without_numbas_internals_kernels_give_the_same_numbers(tmp_path):
    def run(denied):
        command = [sys.executable, "-c", SMALL_KERNELS, denied, __file__]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output(command, env=environment, text=True).splitlines()

    with_internals, *expected = run("nothing")
    without_internals, *results = run("numba.core.event")
    assert with_internals.startswith("True")
    assert without_internals == "False False"
    assert results == expected


def _dotted_names(source):
    """Yield all that a module imports, and every chain of attributes that it reads."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute):
            yield ast.unparse(node)


def test_only_one_module_uses_private_parts_of_numba():
    def is_private(name):
        package, *parts = re.split(r"\W", name)
        if package != "numba" or not parts:
            return False
        return parts[0] not in {
            "types",
            "extending",
            "config",
            "__version__",
            *numba.__all__,
            "version_info",
        }

    root = Path(__file__).parents[2]
    sources = [*root.glob("linwalk_fast/**/*.py"), *root.glob("kernels/linwalk_kernels/**/*.py")]
    users = [
        source.name
        for source in sources
        if any(map(is_private, _dotted_names(source.read_text(encoding="utf-8"))))
    ]
    assert users == ["numba_internals.py"]
