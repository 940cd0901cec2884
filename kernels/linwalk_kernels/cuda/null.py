"""Launch the null kernels. `ring.cuh` describes how a warp works through a path."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from linwalk_kernels import fixed_point
from linwalk_kernels.cuda.device import (
    BLOCK,
    LAUNCH_WORK,
    SHARED_BYTES,
    WARP,
    Device,
    DeviceArray,
)
from linwalk_kernels.cuda.program import Program
from linwalk_kernels.jobs import Cells, Fit, Floats, NullJob
from linwalk_kernels.null_samples.histogram import BINS_PER_UNIT, DENSE_BINS, Histogram
from linwalk_kernels.parallel import spans

NORMALS = Program.of("normals.cu")
TALLY = Program.of("tally.cu", BINS_PER_UNIT=BINS_PER_UNIT, DENSE_BINS=DENSE_BINS)

_STEP = 4 * WARP
_WARPS_PER_MULTIPROCESSOR = 64
_LONGEST_TILE = 2**16
_FORGOTTEN = 1e-8  # what is left of an AR(1) start after the lead-in


class Rings:
    """How a job's paths are laid over warps."""

    def __init__(self, job: NullJob, windows: Sequence[int]) -> None:
        self.job, self.windows = job, windows
        self.wide = fixed_point.needs_wide_words(job, windows)
        self.word = np.dtype("u8" if self.wide else "u4")
        self.real = np.dtype("f8" if self.wide else "f4")
        self.rows = 1 << (2 * max(windows) + _STEP).bit_length()
        self.words = self.rows * fixed_point.planes(job) + -(-job.dim // 4) * 4
        self.bytes = self.words * self.word.itemsize
        self.shared = self.bytes <= SHARED_BYTES

    def program(self, file: str) -> Program:
        return Program.of(
            file,
            DIM=self.job.dim,
            SLOPE=self.job.fit is Fit.SLOPE,
            STUDENTIZED=self.job.studentized,
            SCORE=self.job.score,
            WIDE=self.wide,
            SHARED_RING=self.shared,
        )

    def launch(
        self, device: Device, name: str, first: int, paths: int, length: int, *rest: DeviceArray
    ) -> None:
        lead_in = 2 * max(self.windows)
        if self.job.correlation:
            lead_in += math.ceil(math.log(_FORGOTTEN) / math.log(abs(self.job.correlation)))
        # Few paths are cut in time to fill the GPU, but not so finely that lead-ins dominate.
        filling = paths * length // (device.multiprocessors * _WARPS_PER_MULTIPROCESSOR)
        tile = -(-max(min(filling, _LONGEST_TILE), 4 * lead_in, 4 * _STEP) // _STEP) * _STEP
        items = paths * -(-length // tile)
        work = min(tile, length) * self.job.dim * (1 + len(self.windows))
        most = min(max(LAUNCH_WORK // work, device.multiprocessors), items)
        warps = BLOCK // WARP
        if self.shared:
            warps = min(warps, SHARED_BYTES // self.bytes)
        else:
            most = min(most, device.fitting(self.bytes))
        device.launch(
            self.program(f"{name}.cu"),
            name,
            items,
            np.uint64(self.job.seed),
            np.uint64(first),
            np.int64(tile),
            np.int64(lead_in),
            device.empty(1 if self.shared else most * self.words, self.word),
            np.int32(self.rows),
            *rest,
            threads_each=WARP,
            most=most,
            block=warps * WARP,
            shared_bytes=warps * self.bytes if self.shared else 0,
        )


def normals(device: Device, seed: int, first: int, count: int, length: int, dim: int) -> Floats:
    out = np.empty((count, length, dim), np.float32)
    for start, stop in spans(0, count, device.fitting(out[0].nbytes)):
        noise = device.empty(out[start:stop].shape, np.float32)
        items = (stop - start) * -(-length // 4) * dim
        counters = np.uint64(seed), np.uint64(first + start)
        device.launch(NORMALS, "normals", items, *counters, np.int64(length), np.int32(dim), noise)
        device.download(noise, out[start:stop])
        del noise
    return out


def null_paths(
    device: Device, job: NullJob, windows: Sequence[int], first: int, out: Floats
) -> None:
    count, _, length, _ = out.shape
    rings = Rings(job, windows)
    sizes = device.upload(np.array(windows), np.int32)
    scales = device.upload(np.sqrt(fixed_point.window_constants(job, windows)[:, 2]), rings.real)
    for start, stop in spans(0, count, device.fitting(out[0].nbytes)):
        gamma = device.empty(out[start:stop].shape, np.float32)
        arguments = np.int64(length), np.int32(job.fit.lag), sizes, scales, np.int32(len(windows))
        drawn = length - job.fit.lag
        rings.launch(device, "null_paths", first + start, stop - start, drawn, *arguments, gamma)
        device.download(gamma, out[start:stop])
        del gamma
    job.blank_undefined(out, windows)


def _maxima_on_device(
    device: Device, job: NullJob, cells: Cells, first: int, count: int
) -> Iterator[tuple[slice, DeviceArray]]:
    rings = Rings(job, cells.windows)
    # Windows that belong to the same sets share one maximum.
    membership, group_of = np.unique(cells.membership, axis=1, return_inverse=True)
    windows = np.array(cells.windows)[np.argsort(group_of.reshape(-1), kind="stable")]
    groups, n_lengths = np.int32(membership.shape[1]), np.int32(len(cells.lengths))
    arguments = (
        np.float32(job.correlation),
        device.upload(cells.length_array - job.fit.lag, np.int64),
        n_lengths,
        device.upload(windows, np.int32),
        device.upload(fixed_point.window_constants(job, windows.tolist()), rings.real),
        device.upload(np.cumsum([0, *np.bincount(group_of.reshape(-1))]), np.int32),
        groups,
    )
    members = device.upload(membership, np.int32)
    partial_cells = int(groups) * len(cells.lengths)
    drawn = cells.lengths[-1] - job.fit.lag
    # Room for the maxima of this piece and the last, and for a tally's two lists.
    for start, stop in spans(0, count, device.fitting(4 * (partial_cells + 4 * cells.size))):
        paths = stop - start
        best = device.zeros(partial_cells * paths, np.uint32)
        if drawn:
            rest = *arguments, np.int64(paths), best
            rings.launch(device, "null_maxima", first + start, paths, drawn, *rest)
        maxima = device.empty((*cells.shape, paths), np.float32)
        device.launch(
            rings.program("null_maxima.cu"),
            "finish_maxima",
            cells.shape[0] * paths,
            *(best, members, groups, n_lengths, np.int64(paths), maxima),
            most=LAUNCH_WORK // partial_cells,
        )
        del best
        yield slice(start, stop), maxima


def null_maxima(device: Device, job: NullJob, cells: Cells, first: int, count: int) -> Floats:
    out = np.empty((*cells.shape, count), np.float32)
    for paths, maxima in _maxima_on_device(device, job, cells, first, count):
        out[..., paths] = device.download(maxima)
    return out


def null_histogram(device: Device, job: NullJob, cells: Cells, first: int, count: int) -> Histogram:
    dense = device.zeros(cells.size * DENSE_BINS, np.uint64)
    outside = Histogram.empty()
    for paths, maxima in _maxima_on_device(device, job, cells, first, count):
        outside += _tally(device, maxima, cells.size, paths.stop - paths.start, dense)
    return Histogram.of_dense(device.download(dense)) + outside


def _tally(
    device: Device, maxima: DeviceArray, cells: int, paths: int, dense: DeviceArray
) -> Histogram:
    """Add the maxima to the dense bins, and return those beyond them."""
    counter = device.zeros(1, np.uint64)
    where, values = device.empty(cells * paths, np.int32), device.empty(cells * paths, np.float32)
    arguments = maxima, np.int64(paths), dense, counter, where, values
    device.launch(TALLY, "tally", cells * paths, *arguments)
    if found := int(device.download(counter)[0]):
        return Histogram.of_values(device.download(where[:found]), device.download(values[:found]))
    return Histogram.empty()
