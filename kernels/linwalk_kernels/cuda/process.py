"""Launch the kernels that work on users' data."""

from collections.abc import Sequence

import numpy as np

from linwalk_kernels.arrays import Doubles
from linwalk_kernels.cuda.device import LAUNCH_WORK, WARP, Device, DeviceArray
from linwalk_kernels.cuda.program import Program
from linwalk_kernels.integers import ceil_div
from linwalk_kernels.jobs import Batch, Contrast, Detail, Estimator, EventBatch, Region
from linwalk_kernels.parallel import spans

EVENTS = Program.of("events.cu")
# The most that process.cu keeps for a window, beside its centres.
_SUMS = 6
_COLUMNS = 5
_FLOAT64_WORK = 64  # one sample's scans, in the units of LAUNCH_WORK


def program(fit: Estimator, *, moments: bool) -> Program:
    """Return the variant of process.cu for this estimator, or for the mean and variance."""
    return Program.of("process.cu", SLOPE=fit is Estimator.SLOPE, LAG=fit.lag, MOMENTS=moments)


class _Outputs:
    """Device arrays for one window's share of a Contrast."""

    def __init__(self, device: Device, out: Contrast, start: int, stop: int) -> None:
        self._device = device
        self._targets: list[Doubles] = [array[:, start:stop] for array in out.arrays()]
        self.arrays = [
            device.empty(target.shape[1:] if target.size else 1, np.float64)
            for target in self._targets
        ]

    def deliver(self, window: int) -> None:
        """Copy the wanted arrays into the Contrast, at this window's index."""
        for array, target in zip(self.arrays, self._targets, strict=True):
            if target.size:
                self._device.deliver(array, target[window])


def window_process(
    device: Device,
    batch: Batch,
    fit: Estimator,
    region: Region | None,
    windows: Sequence[int],
    start: int,
    stop: int,
    out: Contrast,
) -> None:
    """Fill samples start … stop − 1 of `out` with a drift process, in pieces that fit the GPU.

    With a `region`, it is the mean-and-variance process instead.
    """
    source = program(fit, moments=region is not None)
    bounds = device.upload(batch.bounds, np.int64)
    if out.sigma_left.size:
        detail = Detail.ESTIMATES
    elif out.G.size:
        detail = Detail.G
    else:
        detail = Detail.SCORE
    halo = windows[-1] + 1  # samples beyond a piece that its windows reach
    bytes_in = 8 * (2 * batch.dim + _SUMS + _COLUMNS)
    bytes_out = 8 * (3 * batch.dim + 5)

    def run_piece(low: int, high: int) -> None:
        """Upload samples [low, high) and their halo, and compute the process of each window."""
        offset = max(low - halo, 0)
        values = batch.values[offset : high + halo]
        size = len(values)
        layout: tuple[DeviceArray, ...] = (
            np.int64(size),
            np.int32(batch.dim),
            np.int64(offset),
            bounds,
            np.int64(len(batch.bounds)),
        )
        series = device.upload(values, np.float64)
        suffixes = device.empty(_SUMS * size, np.float64)
        table = device.empty((_COLUMNS + batch.dim) * size, np.float64)
        outputs = _Outputs(device, out, low, high)
        for w, h in enumerate(windows):
            stride = h - h // 4 - 1  # windows in a group, as in the CPU's `window_groups`
            device.launch(
                source,
                "window_fits",
                ceil_div(size + offset % stride, stride),
                series,
                *layout,
                np.int32(h),
                np.float64(batch.resolution),
                suffixes,
                table,
                threads_each=WARP,
                most=LAUNCH_WORK // (_FLOAT64_WORK * max(h, WARP) * batch.dim),
            )
            device.launch(
                source,
                "window_contrast",
                high - low,
                table,
                *layout,
                np.int32(h),
                np.int64(low),
                np.int32(region or 0),
                np.int32(detail),
                *outputs.arrays,
            )
            outputs.deliver(w)

    piece = device.fitting(bytes_in + bytes_out, fixed=2 * halo * bytes_in)
    for low, high in spans(start, stop, piece):
        run_piece(low, high)


def event_process(device: Device, batch: EventBatch, windows: Sequence[int], out: Contrast) -> None:
    """Fill `out` with the rate process of every train, as many trains at a time as fit the GPU."""
    trains, points = batch.counts.shape
    events = int((batch.counts[:, -1] - batch.counts[:, 0]).max()) + 1

    def run_piece(first: int, last: int) -> None:
        """Upload trains [first, last); for each window, find its intervals' moments and compare."""
        offset = int(batch.counts[first, 0])
        items = (last - first) * points
        times = device.upload(batch.times[offset : batch.counts[last - 1, -1]], np.float64)
        counts = device.upload(batch.counts[first:last], np.int64)
        moments = device.empty(items, np.float64), device.empty(items, np.float64)
        outputs = _Outputs(device, out, first * points, last * points)
        for w, h in enumerate(windows):
            grid = counts, np.int64(points), np.int32(h), *moments
            device.launch(
                EVENTS,
                "interval_moments",
                items,
                times,
                np.int64(offset),
                *grid,
                threads_each=WARP,
                most=LAUNCH_WORK // (events * h // points + _FLOAT64_WORK * WARP),
            )
            settings = np.float64(batch.resolution), np.int32(out.G.size > 0)
            device.launch(EVENTS, "rate_contrast", items, *grid, *settings, *outputs.arrays[:-1])
            outputs.deliver(w)

    for first, last in spans(0, trains, device.fitting(8 * (events + 9 * points))):
        run_piece(first, last)
