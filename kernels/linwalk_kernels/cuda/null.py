"""Launch the CUDA kernels that simulate null paths, in pieces that fit the GPU's memory."""

import enum
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linwalk_kernels import fixed_point
from linwalk_kernels.arrays import Floats, Ints
from linwalk_kernels.cuda.device import LAUNCH_WORK, WARP, Argument, Device, DeviceArray
from linwalk_kernels.cuda.program import Program
from linwalk_kernels.cuda.rings import LONGEST_TILE, Rings
from linwalk_kernels.integers import ceil_div
from linwalk_kernels.jobs import Cells, NullJob, Score
from linwalk_kernels.null.histogram import BINS_PER_UNIT, CELL_SHIFT, DENSE_BINS, Histogram
from linwalk_kernels.parallel import spans
from linwalk_kernels.planting import BIN_SHIFT, FIRST_BIN, Proposal, Weighted, plants_of

NORMALS = Program.of("normals.cu")
RECORDS = Program.of("records.cu")
TALLY = Program.of(
    "tally.cu", BINS_PER_UNIT=BINS_PER_UNIT, DENSE_BINS=DENSE_BINS, CELL_SHIFT=CELL_SHIFT
)

_MOST_ITEMS = 2**30  # maxima or tiles in one piece, as kernels count them in 32 bits
_ROWS_A_STEP = 4  # of `Ends`
_USUAL_RECORDS = 24  # of a path, with room to spare


class Finish(enum.IntEnum):
    """What turns the kernels' raw maxima into the result."""

    NOTHING = 0
    ROOT = 1  # the signed square root of a squared score
    ARC = 2  # the angle that a raw angle score stands for


class _Layout(NamedTuple):
    """A job's cells as the kernels take them. Windows that belong to the same sets form a group."""

    windows: Ints  # by group
    group_bounds: Ints  # where each group ends
    members: Ints  # the groups of each set
    member_bounds: Ints
    ends: NDArray[np.uint32]  # `Ends` of scores.cuh


@functools.lru_cache(maxsize=8)
def layout_of(cells: Cells, lag: int) -> _Layout:
    """Group the windows of `cells`, and mark where its lengths end, as the kernels need them.

    One running maximum serves a whole group. `lag` samples of each length draw no noise.
    """
    membership, group_of = np.unique(cells.membership, axis=1, return_inverse=True)
    group_of = group_of.reshape(-1)

    # A row for every 32 samples: a bit for each length that ends there, and how many ended before.
    rows, bits = np.divmod(cells.length_array[:-1] - lag, WARP)
    ends = np.zeros((rows.max(initial=-1) + 1 + _ROWS_A_STEP, 2), np.uint32)
    np.bitwise_or.at(ends[:, 0], rows, (1 << bits).astype(np.uint32))
    ends[1:, 1] = np.cumsum(np.bitwise_count(ends[:-1, 0]))
    return _Layout(
        np.array(cells.windows)[np.argsort(group_of, kind="stable")],
        np.cumsum(np.bincount(group_of)),
        np.nonzero(membership)[1],
        np.cumsum([0, *membership.sum(axis=1)]),
        ends,
    )


def maxima_program(rings: Rings, cells: Cells) -> Program:
    """Return the variant of null_maxima.cu for this job and these cells."""
    return rings.program(
        "null_maxima.cu",
        SCORE=rings.job.score,
        MANY_LENGTHS=len(cells.lengths) > 1,
        CORRELATED=rings.job.correlation != 0,
    )


def finish_program(finish: Finish) -> Program:
    """Return the variant of finish_maxima.cu that applies this last step."""
    return Program.of("finish_maxima.cu", FINISH=finish)


def weighted_program(rings: Rings) -> Program:
    """Return the variant of null_weighted.cu, the kernel of importance sampling, for this job."""
    bins = {"BIN_SHIFT": BIN_SHIFT, "FIRST_BIN": FIRST_BIN}
    return rings.program("null_weighted.cu", SCORE=rings.job.score, MANY_LENGTHS=True, **bins)


def normals(device: Device, seed: int, first: int, count: int, length: int, dim: int) -> Floats:
    """Return the noise of paths first … first + count − 1, as (path, time, component)."""
    out = np.empty((count, length, dim), np.float32)
    for start, stop in spans(0, count, device.fitting(out[0].nbytes)):
        noise = device.empty(out[start:stop].shape, np.float32)
        items = (stop - start) * ceil_div(length, 4) * dim  # each draws four normals
        counters = np.uint64(seed), np.uint64(first + start)
        device.launch(NORMALS, "normals", items, *counters, np.int64(length), np.int32(dim), noise)
        device.download(noise, out[start:stop])
        del noise
    return out


def null_paths(
    device: Device, job: NullJob, windows: Sequence[int], first: int, out: Floats | DeviceArray
) -> None:
    """Fill `out`, (path, window, time, component), with Γ of the null paths from `first` on."""
    count, _, length, _ = out.shape
    rings = Rings(job, windows, device.shared_bytes)
    program = rings.program("null_paths.cu")
    drawn = length - job.fit.lag
    arguments = (
        np.int32(job.fit.lag),
        device.constant(np.array(windows), np.int32),
        device.constant(np.sqrt(fixed_point.window_constants(job, windows)[:, 2]), rings.real),
        np.int32(len(windows)),
    )
    if not isinstance(out, np.ndarray):  # it is on the GPU, and the kernel writes straight into it
        rings.launch_tiles(device, program, first, count, drawn, *arguments, out)
        job.blank_undefined(out, windows)
        device.synchronize()
        return
    for start, stop in spans(0, count, device.fitting(out[0].nbytes)):
        gamma = device.empty(out[start:stop].shape, np.float32)
        rings.launch_tiles(device, program, first + start, stop - start, drawn, *arguments, gamma)
        device.download(gamma, out[start:stop])
        del gamma
    job.blank_undefined(out, windows)


def _upload_windows(device: Device, rings: Rings, layout: _Layout) -> DeviceArray:
    """Return the `Window`s of scores.cuh on the GPU: each window's constants and its size.

    A negative size marks the last window of a group.
    """
    constants = fixed_point.window_constants(rings.job, layout.windows.tolist())
    signed_sizes = layout.windows.copy()
    signed_sizes[layout.group_bounds - 1] *= -1
    return device.constant(np.column_stack([constants, signed_sizes]), rings.real)


def _upload_ends(device: Device, layout: _Layout) -> tuple[Argument, ...]:
    """Return the kernel arguments that say where lengths end: the table, and its rows in use."""
    return device.constant(layout.ends, np.uint32), np.uint32(len(layout.ends) - _ROWS_A_STEP)


def _finish_maxima(
    device: Device, best: DeviceArray, layout: _Layout, cells: Cells, paths: int, finish: Finish
) -> DeviceArray:
    """Turn each group's raw maxima, `best`, into scores by (set, length, path) on the GPU."""
    maxima = device.empty((*cells.shape, paths), np.float32)
    device.launch(
        finish_program(finish),
        "finish_maxima",
        cells.shape[0] * paths,
        best,
        device.constant(layout.members, np.int32),
        device.constant(layout.member_bounds, np.int32),
        np.uint32(len(cells.lengths)),
        np.uint32(paths),
        maxima,
        most=LAUNCH_WORK // (len(layout.group_bounds) * len(cells.lengths)),
    )
    return maxima


def _maxima_on_device(
    device: Device, job: NullJob, cells: Cells, first: int, count: int
) -> Iterator[tuple[slice, DeviceArray]]:
    """Simulate `count` paths in pieces, and yield each piece's slice of them with its maxima.

    The maxima, (window set, length, path), stay on the GPU.
    """
    rings = Rings(job, cells.windows, device.shared_bytes)
    layout = layout_of(cells, job.fit.lag)
    program = maxima_program(rings, cells)
    groups = len(layout.group_bounds)
    arguments = (
        np.float32(job.correlation),
        _upload_windows(device, rings, layout),
        np.int32(groups),
        *_upload_ends(device, layout),
    )
    partial_cells = groups * len(cells.lengths)
    drawn = cells.lengths[-1] - job.fit.lag
    finish = Finish.ARC if job.score is Score.ANGLE else Finish.ROOT
    # Room for the maxima of this piece and the last, and for a tally's two lists or a sort.
    at_once = device.fitting(4 * (partial_cells + 4 * cells.size))
    at_once = min(at_once, _MOST_ITEMS // max(partial_cells, cells.size, drawn // LONGEST_TILE))
    for start, stop in spans(0, count, at_once):
        paths = stop - start
        best = device.zeros(partial_cells * paths, np.uint32)
        if drawn:
            rest = *arguments, np.uint32(len(cells.lengths) * paths), best
            rings.launch_tiles(device, program, first + start, paths, drawn, *rest)
            del rest
        maxima = _finish_maxima(device, best, layout, cells, paths, finish)
        del best
        yield slice(start, stop), maxima


def null_maxima(device: Device, job: NullJob, cells: Cells, first: int, count: int) -> Floats:
    """Return the largest scores of null paths first … first + count − 1: (set, length, path)."""
    out = np.empty((*cells.shape, count), np.float32)
    for paths, maxima in _maxima_on_device(device, job, cells, first, count):
        if paths == slice(0, count):
            device.download(maxima, out)
        else:
            out[..., paths] = device.download(maxima)
    return out


def sorted_maxima(device: Device, job: NullJob, cells: Cells, first: int, count: int) -> Floats:
    """Return the maxima of a single cell, ascending. Each piece is sorted on the GPU."""
    out = np.empty(count, np.float32)
    for paths, maxima in _maxima_on_device(device, job, cells, first, count):
        device.download(device.sorted(maxima[0, 0]), out[paths])
    if paths.start:  # there were several pieces
        out.sort()
    return out


def record_maxima(device: Device, job: NullJob, cells: Cells, first: int, count: int) -> list[Ints]:
    """Return the maxima at every length as the records of `running_maxima`, in sorted parts."""

    def pack_records(maxima: DeviceArray, paths: int, room: int) -> Ints:
        """Return a piece's sorted records, trying again if there are more than `room`."""
        counter = device.zeros(1, np.uint64)
        records = device.empty(room, np.int64)
        sizes = np.uint32(cells.size), np.uint32(paths), np.uint64(room)
        most = LAUNCH_WORK // cells.size
        device.launch(RECORDS, "records", paths, maxima, *sizes, counter, records, most=most)
        found = int(device.download(counter)[0])
        if found > room:
            del records
            return pack_records(maxima, paths, found)
        return device.download(device.sorted(records[:found]))

    parts = []
    for span, maxima in _maxima_on_device(device, job, cells, first, count):
        paths = span.stop - span.start
        room_each = min(ceil_div(cells.size, 2), _USUAL_RECORDS)
        parts.append(pack_records(maxima, paths, paths * room_each))
    return parts


def weighted_maxima(
    device: Device, job: NullJob, cells: Cells, proposal: Proposal, first: int, count: int
) -> Weighted:
    """Return the maxima and density sums of paths first … first + count − 1 of a proposal."""
    rings = Rings(job, cells.windows, device.shared_bytes, wide=proposal.wide, whole_warps=True)
    layout = layout_of(cells, job.fit.lag)
    drawn = cells.lengths[-1] - job.fit.lag
    out = Weighted(np.empty((len(cells.lengths), count), np.float32), np.empty(count, np.float32))
    arguments = (
        device.constant(proposal.density, np.float32),
        np.int32(proposal.lowest),
        np.int32(len(proposal.density) - 1),
        _upload_windows(device, rings, layout),
        np.int32(len(cells.windows)),
        *_upload_ends(device, layout),
    )

    def run_piece(start: int, stop: int) -> None:
        """Simulate paths [start, stop) with their planted sites, and download them into `out`."""
        paths = stop - start
        plants = plants_of(proposal, job.seed, first + start, paths)
        best = device.zeros(cells.size * paths, np.uint32)
        sums = device.empty(paths, np.float32)
        rest = (
            device.upload(plants.window, np.int32),
            device.upload(plants.end, np.int32),
            device.upload(plants.target, np.float32),
            *arguments,
            np.uint32(paths),
            best,
            sums,
        )
        program = weighted_program(rings)
        rings.launch(device, program, first + start, paths, drawn, [np.int32(drawn)], rest)
        squares = _finish_maxima(device, best, layout, cells, paths, Finish.NOTHING)
        out.squares[:, start:stop] = device.download(squares)[0]
        device.download(sums, out.sums[start:stop])

    for start, stop in spans(
        0, count, min(device.fitting(8 * (cells.size + 2)), _MOST_ITEMS // cells.size)
    ):
        run_piece(start, stop)
    return out


def null_histogram(device: Device, job: NullJob, cells: Cells, first: int, count: int) -> Histogram:
    """Count the maxima of `count` paths in bins on the GPU, and download only the occupied ones."""
    dense = device.zeros(cells.size * DENSE_BINS, np.uint64)
    outside = Histogram.empty()
    for paths, maxima in _maxima_on_device(device, job, cells, first, count):
        outside += _tally(device, maxima, cells.size, paths.stop - paths.start, dense)
        del maxima
    inside = _download_histogram(device, dense, cells.size)
    return inside + outside if len(outside.keys) else inside


def _tally(
    device: Device, maxima: DeviceArray, cells: int, paths: int, dense: DeviceArray
) -> Histogram:
    """Add the maxima to the dense bins, and return those beyond them."""
    counter = device.zeros(1, np.uint64)
    where = device.empty(cells * paths, np.int32)
    values = device.empty(cells * paths, np.float32)
    arguments = maxima, np.uint32(cells), np.uint32(paths), dense, counter, where, values
    device.launch(TALLY, "tally", paths, *arguments, most=LAUNCH_WORK // (16 * cells))
    if found := int(device.download(counter)[0]):
        return Histogram.of_values(device.download(where[:found]), device.download(values[:found]))
    return Histogram.empty()


def _download_histogram(device: Device, dense: DeviceArray, cells: int) -> Histogram:
    """Return the dense bins on the GPU as a sparse histogram on the host.

    One pass counts each cell's occupied bins, and a second lists them.
    """

    def launch(listing: bool, starts: DeviceArray, size: int) -> list[DeviceArray]:
        """Count the occupied bins into `starts`; or, if `listing`, return their keys and counts."""
        lists = [device.empty(max(size, 1), np.int64) for _ in range(2)]
        arguments = dense, np.int32(listing), starts, *lists
        device.launch(TALLY, "occupied_bins", cells, *arguments, threads_each=WARP)
        return lists

    found = device.empty(cells, np.int64)
    launch(False, found, 0)
    bounds = np.cumsum([0, *device.download(found)])
    if not bounds[-1]:
        return Histogram.empty()
    keys, counts = launch(True, device.upload(bounds, np.int64), int(bounds[-1]))
    return Histogram(device.download(keys), device.download(counts))
