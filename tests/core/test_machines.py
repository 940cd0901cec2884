"""Containers, batch jobs, read-only images, and files that are open elsewhere."""

import os
import resource
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

import linwalk_fast as lw
from linwalk_kernels import limits, parallel
from tests.helpers import turning


@pytest.fixture
def groups(tmp_path, monkeypatch):
    def lay_out(own, files):
        (tmp_path / "own").write_text(own)
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        limits._cpu_quotas.cache_clear()

    monkeypatch.setattr(limits, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    yield lay_out
    limits._cpu_quotas.cache_clear()


def test_threads_respect_slurm_and_quotas(groups, monkeypatch):
    groups("0::/job/step", {"job/step/cpu.max": "max 100000", "job/cpu.max": "550000 100000"})
    assert limits.available_threads() == 6
    for quota, threads in ("-1", 64), ("300000", 3):
        files = {"cpu,cpuacct/cpu.cfs_quota_us": quota, "cpu,cpuacct/cpu.cfs_period_us": "100000"}
        groups("4:cpu,cpuacct:/elsewhere", files)
        assert limits.available_threads() == threads
    for given, threads in ("2", 2), ("many", 3):
        monkeypatch.setenv("SLURM_CPUS_PER_TASK", given)
        assert limits.available_threads() == threads


def test_free_memory_is_what_a_group_has_left(groups, monkeypatch):
    files = {"memory.max": "900000000", "memory.current": "800000000"}
    groups(
        "0::/job",
        files | {"memory.stat": "anon 7\ninactive_file 50000000", "job/memory.max": "max"},
    )
    assert limits.free_memory() == 150_000_000
    with pytest.raises(ValueError, match=r"0\.4 GB of memory, but 0\.1 GB"):
        lw.null_maxima(100, 10, n_paths=10**8)
    limit = psutil.Process().memory_info().vms + 10**8 + limits._SPARE_ADDRESSES
    monkeypatch.setattr(resource, "getrlimit", lambda _: (limit, limit))
    assert limits.free_memory() == pytest.approx(10**8, rel=0.3)
    with pytest.raises(ValueError, match=r"ulimit -v.*ARROW_DEFAULT_MEMORY_POOL=system"):
        lw.null_maxima(100, 10, n_paths=10**8)


@pytest.mark.parametrize("tree", ["cpu,cpuacct", "cpuacct,cpu", "cpu"])
def test_a_shared_tree_is_found_under_any_of_its_names(groups, tree):
    files = {f"{tree}/job/cpu.cfs_quota_us": "300000", f"{tree}/job/cpu.cfs_period_us": "100000"}
    groups("4:cpuacct,cpu:/job", files)
    assert limits.available_threads() == 3


def test_cached_files_give_way_and_the_lower_limit_holds(groups):
    files = {"memory.max": "900", "memory.current": "600"}
    files["memory.stat"] = "file 127\nshmem 100\nactive_file 20\ninactive_file 7"
    for high, left in ("max", 327), ("700", 127):
        groups("0::/", files | {"memory.high": high})
        assert limits.free_memory() == left
    files = {"memory/memory.limit_in_bytes": "900", "memory/memory.usage_in_bytes": "600"}
    files["memory/memory.stat"] = "active_file 1\ntotal_active_file 20\ntotal_inactive_file 7"
    groups("4:memory:/", files)
    assert limits.free_memory() == 327


def test_a_huge_request_says_how_long_it_would_take():
    with pytest.raises(
        lw.BackendWarning, match=r"10,000,000,000,000 paths will take .* \d+ days on 2"
    ):
        lw.quantile_table(400, [30], n_paths=10**13, backend="cpu", threads=2)


def test_a_folder_is_never_left_half_new(tmp_path, monkeypatch):
    folder = tmp_path / "out"
    replace = Path.replace
    lw.save(lw.detect(turning(), 30, n_paths=999), folder)
    (folder / "segments.csv").unlink()
    before = {path.name: path.read_bytes() for path in folder.iterdir()}

    def locked(self, target):
        if target.name == "tracks.csv":
            raise PermissionError(13, "Access is denied", str(self))
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(PermissionError, match=r"open in another program.*tracks\.csv'"):
        lw.save(lw.detect(turning(at=70), 30, n_paths=999), folder)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_ctrl_c_between_any_two_lines_ends_the_job(monkeypatch):
    monkeypatch.setattr(parallel, "_POLL", 0.001, raising=False)

    def work(_):
        while not parallel.stop_flag()[0]:
            time.sleep(0.001)

    def interrupted(lines):
        def trace(frame, event, _):
            nonlocal lines
            if frame.f_code.co_filename == threading.__file__:
                return None  # its own locks would stay held, and no thread could start again
            if (lines := lines - (event == "line")) == 0:
                raise KeyboardInterrupt
            return trace

        def traced_job():
            sys.settrace(trace)
            list(parallel.completed(work, range(9), 1))

        with pytest.raises(KeyboardInterrupt):
            traced_job()

    callers = [threading.Thread(target=interrupted, args=(n,), daemon=True) for n in range(1, 300)]
    for caller in callers:
        caller.start()
    deadline = time.monotonic() + 60
    for caller in callers:
        caller.join(deadline - time.monotonic())
    assert not [k for k, caller in enumerate(callers) if caller.is_alive()]


KERNEL = """
import numpy as np
from linwalk_kernels.simd.compile import Doubles, kernel

@kernel
def pick(values: Doubles, index: int) -> float:
    return values[index]

def run(index=1):
    return pick(np.arange(9.0)[:3], index)
"""


def in_python(folder, code, **settings):
    (folder / "small.py").exists() or (folder / "small.py").write_text(KERNEL)
    environment = (
        os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "NUMBA_BOUNDSCHECK": "0"} | settings
    )
    return subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=100,
    )


def test_a_filled_cache_serves_where_nothing_can_be_written_but_not_other_settings(tmp_path):
    in_python(tmp_path, "import small; small.run()").check_returncode()
    os.utime(tmp_path / "small.py", (0, 0))  # as in an image
    code = (
        "import tempfile, small, numba.core.compiler as c\n"
        "def refuse(*_, **__): raise PermissionError('read-only')\n"
        "tempfile.TemporaryFile = refuse\n"
        "c.compile_extra = lambda *_, **__: exit('compiling')\n"
        "print(small.run())"
    )
    assert in_python(tmp_path, code).stdout == "1.0\n"
    assert in_python(tmp_path, code, NUMBA_OPT="0").stderr == "compiling\n"


def test_a_damaged_cache_is_repaired(tmp_path):
    code = """
import pathlib, small
from linwalk_kernels.simd import compile

def compiles():
    calls = []
    compile._announce_compiling = lambda: calls.append(None)
    small.pick.__wrapped__.__qualname__ = "pick"
    assert compile._compile(small.pick.__wrapped__)(small.np.arange(3.0), 1) == 1
    return bool(calls)

def cut(content):
    return content[: len(content) // 2]

def flipped(content):
    return cut(content) + bytes([content[len(content) // 2] ^ 1]) + content[len(content) // 2 + 1 :]

assert compiles()
for suffix, damage in ("nbi", cut), ("nbc", cut), ("nbi", lambda _: b""), ("nbc", flipped):
    (file,) = pathlib.Path("cache").glob(f"*/*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    print(compiles(), compiles())
"""
    done = in_python(tmp_path, code)
    assert done.stdout == "True False\n" * 4, done.stderr


def test_a_named_cache_is_filled_although_another_has_the_kernel(tmp_path):
    for folder in "", str(tmp_path / "cache"):
        in_python(tmp_path, "import small; small.run()", NUMBA_CACHE_DIR=folder).check_returncode()
    assert list(tmp_path.glob("__pycache__/*.nbc"))
    assert list(tmp_path.glob("cache/*/*.nbc"))


def test_bounds_are_checked_when_that_is_asked_for(tmp_path):
    assert (
        "IndexError"
        in in_python(tmp_path, "import small; small.run(5)", NUMBA_BOUNDSCHECK="1").stderr
    )


def test_a_first_njit_in_another_thread_does_not_lock_a_kernel_out(tmp_path):
    code = (
        "import threading, time, small\n"
        "from numba.core import cpu, registry\n"
        "made, inside = cpu.CPUContext.__init__, threading.Event()\n"
        "def slowly(*arguments): inside.set(); time.sleep(1); made(*arguments)\n"
        "cpu.CPUContext.__init__ = slowly\n"
        "threading.Thread(target=lambda: registry.cpu_target.target_context).start()\n"
        "inside.wait(); print(small.run())"
    )
    assert in_python(tmp_path, code).stdout == "1.0\n"
