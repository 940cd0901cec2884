"""Registers, occupancy and instructions, read from the compiled code. No GPU is timed.

It needs CuPy, NVRTC and nvdisasm: pip install cupy-cuda13x nvidia-cuda-nvrtc nvidia-cuda-nvdisasm.
Each instruction counts as often as the loops around it run, and every conditional one as if it
always ran. Left out are the subroutines for rare cases, such as the root of a subnormal number.
"""

import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
import tomllib
from pathlib import Path
from typing import NamedTuple

from linwalk_kernels.cuda import null
from linwalk_kernels.cuda.device import WARP
from linwalk_kernels.cuda.program import Program
from linwalk_kernels.cuda.rings import Rings
from linwalk_kernels.jobs import Cells, Estimator, NullJob
from perf.timing import table


class Card(NamedTuple):
    architecture: int
    shared_bytes: int  # of a multiprocessor, as are the next two
    most_warps: int
    most_blocks: int


CARDS = {
    "T4": Card(75, 64 * 1024, 32, 16),
    "A100": Card(80, 164 * 1024, 64, 32),
    "H100": Card(90, 228 * 1024, 64, 32),
}
A100_ISSUE_RATE = 108 * 4 * WARP * 1.41e9
"""Thread instructions a second at its peak: multiprocessors, schedulers, lanes, clock."""


class Resources(NamedTuple):
    registers: int
    local_bytes: int  # of spills and stack


def build(program: Program, architecture: int) -> tuple[bytes, dict[str, Resources]]:
    """The machine code, and what ptxas reports of each kernel."""
    from cupy_backends.cuda.libs import nvrtc

    os.environ["CUDA_CACHE_DISABLE"] = "1"  # a cached build prints no report
    added_by_cupy = "-ftz=true", "--device-as-default-execution-space"
    options = [*program.options, f"-arch=sm_{architecture}", "--ptxas-options=-v", *added_by_cupy]
    handle = nvrtc.createProgram(program.code, program.file, [], [])
    try:
        nvrtc.compileProgram(handle, options)
        code = nvrtc.getCUBIN(handle)
        log = nvrtc.getProgramLog(handle)
    except nvrtc.NVRTCError:
        raise RuntimeError(nvrtc.getProgramLog(handle)) from None
    finally:
        nvrtc.destroyProgram(handle)
    pattern = (
        r"properties for (\w+)\s+.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) "
        r"bytes spill loads\s+.*?Used (\d+) registers"
    )
    found = re.findall(pattern, log)
    return code, {name: Resources(int(used), sum(map(int, local))) for name, *local, used in found}


def disassembler() -> str | None:
    installed = Path(sysconfig.get_path("purelib")).glob("nvidia/*/bin/nvdisasm")
    return next(map(str, installed), shutil.which("nvdisasm"))


def instructions_by_depth(code: bytes, kernel: str) -> list[int]:
    """How many of a kernel's instructions lie within no loop, one loop, two nested ones …"""
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(code + b"\0")  # CuPy takes the last byte for the end of a string
        file.flush()
        listing = subprocess.check_output([disassembler(), "-c", file.name], text=True)
    body = listing.split(f".text.{kernel}:")[1].split("//-----")[0].split(".weak")[0]
    labels = {}
    loops = {}
    count = 0
    for line in body.splitlines():
        if label := re.match(r"(\.L_x_\d+):", line):
            labels[label[1]] = count
        elif re.match(r"\s+/\*[0-9a-f]+\*/", line) and "NOP" not in line:
            jump = re.search(r"BRA .*?\((\.L_x_\d+)\)", line)
            if jump and labels.get(jump[1], count) < count:
                loops[labels[jump[1]]] = count
            count += 1
    depths = [sum(first <= at <= last for first, last in loops.items()) for at in range(count)]
    return [depths.count(depth) for depth in range(max(depths) + 1)]


def _weighed(program: Program, kernel: str, card: Card, runs: list[float]) -> float:
    counts = instructions_by_depth(build(program, card.architecture)[0], kernel)
    return sum(count * times for count, times in zip(counts, runs, strict=True))


def instructions_a_path(job: NullJob, cells: Cells, card: Card = CARDS["A100"]) -> float:
    """In thread instructions: of which a warp's are 32, for simulating, joining and counting."""
    rings = Rings(job, cells.windows, card.shared_bytes)
    layout = null.layout_of(cells, job.fit.lag)
    steps = -(-(cells.lengths[-1] - job.fit.lag) * rings.teams // (4 * WARP))
    groups = len(layout.group_bounds)
    runs = [1, 1, steps, steps * groups, steps * len(cells.windows)]
    total = (
        WARP / rings.teams * _weighed(null.maxima_program(rings, cells), "null_maxima", card, runs)
    )
    runs = [cells.shape[0], cells.size, len(layout.members) * len(cells.lengths)]
    total += _weighed(null.finish_program(null.Finish.ROOT), "finish_maxima", card, runs)
    return total + _weighed(null.TALLY, "tally", card, [1, cells.size])


def occupancy(job: NullJob, cells: Cells, card: Card) -> tuple[int, int]:
    """The registers of a thread, and the warps that a multiprocessor holds."""
    rings = Rings(job, cells.windows, card.shared_bytes)
    registers = build(null.maxima_program(rings, cells), card.architecture)[1]["null_maxima"][0]
    by_registers = 4 * (2**14 // (-(-registers // 8) * 8 * WARP))
    warps = min(by_registers, rings.resident_warps, card.most_warps)
    return registers, min(warps // rings.block_warps, card.most_blocks) * rings.block_warps


def recipe_grid() -> Cells:
    grid = tomllib.loads((Path(__file__).parents[1] / "docs/recipes/grid.toml").read_text())
    first, last, step = map(int, grid["lengths"].split(":"))
    return Cells(tuple(range(first, last + 1, step)), tuple(map(tuple, grid["window_sets"])))


def report() -> None:
    jobs = {
        "limit": NullJob(Estimator.SLOPE, 2, 0),
        "exact": NullJob(Estimator.SLOPE, 2, 0, studentized=True),
    }
    grid = recipe_grid()

    def row(name: str, length: int, windows: tuple[int, ...]) -> list[object]:
        cells = Cells((length,), (windows,))
        each = instructions_a_path(jobs[name], cells)
        usage = occupancy(jobs[name], cells, CARDS["A100"])
        return [
            name,
            f"{length}; {windows}",
            *usage,
            each / (2 * length),
            each / A100_ISSUE_RATE * 1e9,
        ]

    cases = (400, (30,)), (530, (30, 50, 100))
    header = "lw on sm_80", "T; windows", "registers", "warps of 64", "instructions a useful normal"
    table([*header, "ns a path at an A100's peak"], (row(n, *c) for n in jobs for c in cases))
    print()
    for name, job in jobs.items():
        longest = Cells(grid.lengths[-1:], grid.window_sets)
        ratio = instructions_a_path(job, grid) / instructions_a_path(job, longest)
        print(f"grid.toml, {name}: {ratio:.2f} times the instructions of its longest length.")
    print()
    sizes = 30, 100, 200, 450, 1000
    table(
        ["warps a multiprocessor, lw exact", *(f"h = {h}" for h in sizes)],
        (
            [name, *(occupancy(jobs["exact"], Cells((4000,), ((h,),)), card)[1] for h in sizes)]
            for name, card in CARDS.items()
        ),
    )
