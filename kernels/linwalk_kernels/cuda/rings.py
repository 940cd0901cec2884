"""How a job's paths are laid over warps. `ring.cuh` describes how a warp works through one."""

import math
from collections.abc import Sequence

import numpy as np

from linwalk_kernels import fixed_point
from linwalk_kernels.cuda.device import BLOCK, LAUNCH_WORK, SHARED_BYTES, WARP, Argument, Device
from linwalk_kernels.cuda.program import Program
from linwalk_kernels.integers import ceil_div, round_up
from linwalk_kernels.jobs import Estimator, NullJob

FEWEST_WARPS = 8
"""On a multiprocessor. Rings that would leave fewer go to global memory."""
GLOBAL_WARPS = 16
"""On a multiprocessor with rings in global memory. Each reuses its own, which so stays in cache."""

_FILLING_WARPS = 64  # enough to keep one multiprocessor busy
LONGEST_TILE = 2**16  # samples of a path that one warp works through
_FORGOTTEN = 1e-8  # what is left of an AR(1) start after the lead-in
_RESERVED_SHARED = 1024  # bytes that recent cards add to each block


def _round_up_to_step(samples: int) -> int:
    """Round a number of samples up to whole steps of a warp, in which each thread draws four."""
    return round_up(samples, 4 * WARP)


class Rings:
    """The plan for a null job on a GPU: how large its rings of running sums are, and where.

    A team, which is a warp or half of one, works through one path with one ring. Rings lie in
    shared memory if enough warps then fit on a multiprocessor, and in global memory otherwise.
    """

    def __init__(
        self,
        job: NullJob,
        windows: Sequence[int],
        shared_bytes: int,
        *,
        wide: bool = False,
        whole_warps: bool = False,
    ) -> None:
        """Plan for a multiprocessor with `shared_bytes` of shared memory.

        `wide` forces 64-bit sums, and `whole_warps` one team to a warp.
        """
        self.job = job
        self.windows = windows
        self.wide = wide or fixed_point.needs_wide_words(job, windows)
        self.word = np.dtype("u8" if self.wide else "u4")
        self.real = np.dtype("f8" if self.wide else "f4")

        # A ring's rows are a power of two that holds a double window and one step of its team.
        rows_for_warp = 1 << (2 * max(windows) + 4 * WARP).bit_length()
        rows_for_half_warp = 1 << (2 * max(windows) + 4 * (WARP // 2)).bit_length()
        # Two teams to a warp, where their two rings take no more memory than one team's.
        split_warps = rows_for_half_warp < rows_for_warp and not whole_warps
        self.teams = 2 if split_warps else 1
        self.rows = rows_for_half_warp if split_warps else rows_for_warp
        words = self.rows * fixed_point.planes(job) + (0 if job.studentized else 4)
        self.bytes = self.teams * (words * self.word.itemsize + 16 * job.dim)  # of a warp

        def resident(warps: int) -> int:
            """Return the warps that a multiprocessor's shared memory holds, `warps` a block."""
            return shared_bytes // (warps * self.bytes + _RESERVED_SHARED) * warps

        sizes = [warps for warps in (BLOCK // WARP, 2, 1) if warps * self.bytes <= SHARED_BYTES]
        self.shared = any(resident(warps) >= FEWEST_WARPS for warps in sizes)
        self.block_warps = max(sizes, key=resident) if self.shared else BLOCK // WARP
        self.resident_warps = resident(self.block_warps) if self.shared else GLOBAL_WARPS

    def program(self, file: str, **defines: int) -> Program:
        """Return a null kernel's program with the macros of this plan, and any further ones."""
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
        """Launch a kernel on `paths` paths of `length` samples, cut in time into tiles.

        Few paths are cut so as to fill the GPU. Each tile first draws a lead-in, to fill its ring
        and forget an AR(1) start, so tiles stay long enough that lead-ins do not dominate.
        """
        lead_in = 2 * max(self.windows)
        if self.job.correlation:
            lead_in += math.ceil(math.log(_FORGOTTEN) / math.log(abs(self.job.correlation)))
        lead_in = _round_up_to_step(min(lead_in, length, 2**26))
        filling = paths * length // (device.multiprocessors * _FILLING_WARPS)
        tile = _round_up_to_step(max(min(filling, LONGEST_TILE), 4 * lead_in))
        tiles = ceil_div(length, tile)
        layout = (
            np.uint32(paths),
            np.uint32(tiles),
            np.int32(tile),
            np.int32(lead_in),
            np.int64(length),
        )
        items = ceil_div(paths, self.teams) * tiles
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
        """Launch a null kernel with a warp for each item, on the paths from `first` on.

        The kernel's arguments are the seed, `first`, the `layout`, memory for the rings, and the
        `rest`.
        """
        work = samples_each * self.job.dim * (1 + len(self.windows))
        most = min(max(LAUNCH_WORK // work, device.multiprocessors), items)
        warps = most
        block_warps = self.block_warps
        if not self.shared:
            # Only so many rings are allocated, and each warp takes several items in turn.
            warps = min(most, device.multiprocessors * GLOBAL_WARPS, device.fitting(self.bytes))
            block_warps = min(block_warps, warps)
            warps -= warps % block_warps
        words = 1 if self.shared else warps * self.bytes // self.word.itemsize
        counters = np.uint64(self.job.seed), np.uint64(first)
        device.launch(
            program,
            program.file.removesuffix(".cu"),
            items,
            *counters,
            *layout,
            device.empty(words, self.word),
            *rest,
            threads_each=WARP,
            most=most,
            most_threads=warps * WARP,
            block=block_warps * WARP,
            shared_bytes=block_warps * self.bytes if self.shared else 0,
        )
