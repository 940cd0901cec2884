"""How a job's paths are laid over warps. `ring.cuh` describes how a warp works through one."""

import math
from collections.abc import Sequence

import numpy as np

from linwalk_kernels import fixed_point
from linwalk_kernels.cuda.device import BLOCK, LAUNCH_WORK, SHARED_BYTES, WARP, Argument, Device
from linwalk_kernels.cuda.program import Program
from linwalk_kernels.jobs import Estimator, NullJob

FEWEST_WARPS = 8
"""On a multiprocessor. Rings that would leave fewer go to global memory."""
GLOBAL_WARPS = 16
"""On a multiprocessor with rings in global memory. Each reuses its own, which so stays in cache."""

_FILLING_WARPS = 64
LONGEST_TILE = 2**16
_FORGOTTEN = 1e-8  # what is left of an AR(1) start after the lead-in
_RESERVED_SHARED = 1024  # bytes that recent cards add to each block


def _in_steps(samples: int) -> int:
    return -(-samples // (4 * WARP)) * 4 * WARP


class Rings:
    def __init__(
        self,
        job: NullJob,
        windows: Sequence[int],
        shared_bytes: int,
        *,
        wide: bool = False,
        whole_warps: bool = False,
    ) -> None:
        """`shared_bytes` is the shared memory of one multiprocessor."""
        self.job = job
        self.windows = windows
        self.wide = wide or fixed_point.needs_wide_words(job, windows)
        self.word = np.dtype("u8" if self.wide else "u4")
        self.real = np.dtype("f8" if self.wide else "f4")
        whole, half = (
            1 << (2 * max(windows) + 4 * lanes).bit_length() for lanes in (WARP, WARP // 2)
        )
        # Two teams to a warp, where their two rings take no more memory than one team's.
        self.teams, self.rows = (2, half) if half < whole and not whole_warps else (1, whole)
        words = self.rows * fixed_point.planes(job) + (0 if job.studentized else 4)
        self.bytes = self.teams * (words * self.word.itemsize + 16 * job.dim)  # of a warp

        def resident(warps: int) -> int:
            return shared_bytes // (warps * self.bytes + _RESERVED_SHARED) * warps

        sizes = [warps for warps in (BLOCK // WARP, 2, 1) if warps * self.bytes <= SHARED_BYTES]
        self.shared = any(resident(warps) >= FEWEST_WARPS for warps in sizes)
        self.block_warps = max(sizes, key=resident) if self.shared else BLOCK // WARP
        self.resident_warps = resident(self.block_warps) if self.shared else GLOBAL_WARPS

    def program(self, file: str, **defines: int) -> Program:
        return Program.of(
            file,
            DIM=self.job.dim,
            SLOPE=self.job.fit is Estimator.SLOPE,
            STUDENTIZED=self.job.studentized,
            WIDE=self.wide,
            TEAM=WARP // self.teams,
            ROWS=self.rows,
            SHARED_RING=self.shared,
            **defines,
        )

    def launch_tiles(
        self, device: Device, program: Program, first: int, paths: int, length: int, *rest: Argument
    ) -> None:
        """Few paths are cut in time to fill the GPU, but not so finely that lead-ins dominate."""
        lead_in = 2 * max(self.windows)
        if self.job.correlation:
            lead_in += math.ceil(math.log(_FORGOTTEN) / math.log(abs(self.job.correlation)))
        lead_in = _in_steps(min(lead_in, length, 2**26))
        filling = paths * length // (device.multiprocessors * _FILLING_WARPS)
        tile = _in_steps(max(min(filling, LONGEST_TILE), 4 * lead_in))
        tiles = -(-length // tile)
        layout = (
            np.uint32(paths),
            np.uint32(tiles),
            np.int32(tile),
            np.int32(lead_in),
            np.int64(length),
        )
        items = -(-paths // self.teams) * tiles
        each = min(tile, length) * self.teams
        self.launch(device, program, first, items, each, layout, rest)

    def launch(
        self,
        device: Device,
        program: Program,
        first: int,
        items: int,
        samples_each: int,
        layout: Sequence[Argument],
        rest: Sequence[Argument],
    ) -> None:
        work = samples_each * self.job.dim * (1 + len(self.windows))
        most = min(max(LAUNCH_WORK // work, device.multiprocessors), items)
        warps = most
        block_warps = self.block_warps
        if not self.shared:
            warps = min(most, device.multiprocessors * GLOBAL_WARPS, device.fitting(self.bytes))
            block_warps = min(block_warps, warps)
            warps -= warps % block_warps
        words = 1 if self.shared else warps * self.bytes // self.word.itemsize
        counters = np.uint64(self.job.seed), np.uint64(first)
        device.launch(
            program,
            program.file.removesuffix(".cu"),
            items,
            *(*counters, *layout, device.empty(words, self.word), *rest),
            threads_each=WARP,
            most=most,
            most_threads=warps * WARP,
            block=block_warps * WARP,
            shared_bytes=block_warps * self.bytes if self.shared else 0,
        )
