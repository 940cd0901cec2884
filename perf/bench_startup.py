"""How soon the command starts, with and without compiled kernels on disk, and stops."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from perf.bench_data import ragged_table
from perf.timing import table

_ONE_TRACK = """
import timeit, linwalk_fast as lw
turn = {"directions": [0, 1], "speeds": 1, "change_points": [200]}
track = lw.simulate_track(400, sigma=1, seed=0, **turn).values
call = lambda: lw.detect(track, [30, 50, 100], threshold=4.3)
print(min(timeit.repeat(call, number=20, repeat=30)) / 20)
"""


def _timings(tree: Path, folder: Path) -> dict[str, Callable[[], float]]:
    """Each returns its seconds. A first run gets an empty cache; the others share one."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tree, tree / "kernels")))}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)

    def python(*arguments: str, cache: str = "shared") -> bytes:
        command = [sys.executable, *arguments]
        variables = environment | {"NUMBA_CACHE_DIR": str(folder / cache)}
        done = subprocess.run(command, env=variables, cwd=folder, capture_output=True)
        assert bool(done.returncode) == ("--alpha" in arguments), done.stderr
        return done.stdout

    def timed(*arguments: str, **options: str) -> float:
        start = time.perf_counter()
        python(*arguments, **options)
        return time.perf_counter() - start

    def first(*arguments: str) -> float:
        return command(*arguments, cache=tempfile.mkdtemp(dir=folder))

    command = partial(timed, "-m", "linwalk_fast")
    python("-m", "compileall", "-q", str(tree / "linwalk_fast"), str(tree / "kernels"))
    (folder / "in.csv").write_text(ragged_table(1).to_csv(index=False))
    timings = {"first `linwalk demo`, compiling": partial(first, "demo")}
    if any(tree.glob("linwalk_fast/*segment*")):  # the first release had no `segment`
        timings["first `linwalk segment`, compiling"] = partial(first, "segment", "in.csv")
    return timings | {
        "later `linwalk demo`": partial(command, "demo"),
        "later `linwalk demo --no-plot`": partial(command, "demo", "--no-plot"),
        "`linwalk --help`": partial(command, "--help"),
        "a mistake in the arguments": partial(command, "detect", "in.csv", "--alpha", "5"),
        "importing Numba and xarray": partial(timed, "-c", "import numba, xarray"),
        "`detect` on 400 samples with a known threshold": lambda: float(python("-c", _ONE_TRACK)),
    }


def startup(against: str | None) -> None:
    root = Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        trees = [_timings(root, Path(ours))]
        if against:
            archive = subprocess.check_output(["git", "-C", root, "archive", against])
            subprocess.run(["tar", "x", "-C", theirs], input=archive, check=True)
            (Path(theirs) / "work").mkdir()
            trees.append(_timings(Path(theirs), Path(theirs, "work")))

        def row(name: str) -> list[object]:
            runs = [tree[name] for tree in trees if name in tree]
            rounds = [[run() for run in runs] for _ in range(2 if "first" in name else 8)]
            best = [min(column) for column in zip(*rounds, strict=True)]
            return [name, *best, *([best[0] / best[1]] if len(best) > 1 else [])]

        table(["", "s", *([f"s at {against}", "ratio"] if against else [])], map(row, trees[0]))
    print(f"\nFrom Ctrl-C to exit, on paths of 10⁹ samples: {_interrupt():.2f} s")


def _interrupt() -> float:
    code = (
        "import signal, linwalk_fast as lw\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "for length in 100, 10**9: lw.threshold(length, 30, backend='cpu', sampler='plain'); "
        "print(flush=True)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as run:
        run.stdout.readline()
        time.sleep(1)
        start = time.perf_counter()
        run.send_signal(signal.SIGINT)
    return time.perf_counter() - start
