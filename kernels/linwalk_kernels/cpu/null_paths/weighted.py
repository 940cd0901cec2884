"""Null paths with a planted site, their maxima, and the sums that give their weights.

`planting` has the method. The tiles of noise that hold the planted double window are drawn first,
into `patch`, and altered there; the pass along the path then takes them in place of fresh ones. All
lanes of a vector share the site, and each has its own target.
"""

import functools
from collections.abc import Callable
from typing import Annotated

import numba
import numpy as np

from linwalk_kernels import fixed_point
from linwalk_kernels.cpu.null_paths.normals import TILE, slot
from linwalk_kernels.cpu.null_paths.ring import (
    NullVariant,
    Ring,
    accumulate,
    aligned,
    before_wrap,
    clear_first_row,
    draw,
    row_size,
    rows_of,
    workspace_for,
)
from linwalk_kernels.cpu.null_paths.scores import DROP, raw_score
from linwalk_kernels.integers import round_up
from linwalk_kernels.jobs import Cells, NullJob
from linwalk_kernels.parallel import raise_if_stopped, stop_flag
from linwalk_kernels.planting import (
    BIN_SHIFT,
    FIRST_BIN,
    GROUP,
    Proposal,
    Weighted,
    bin_edges,
    plants_of,
)
from linwalk_kernels.simd.compile import (
    Doubles2D,
    Floats,
    Ints,
    OutBytes,
    OutFloats,
    Seed,
    array_of,
    helper,
    kernel,
)
from linwalk_kernels.simd.lanes import (
    WIDTH,
    Vector,
    absolute,
    any_greater,
    convert,
    fill,
    fma,
    load,
    look_up,
    maximum,
    reinterpret,
    sqrt,
    store,
    to_real,
    where_greater,
    zeros,
)


@helper
def _patch_index(n: int, component: int, dim: int) -> int:
    """Return where a run of tiles keeps one component of its sample n."""
    return ((n // TILE) * dim + component) * TILE * WIDTH + slot(n % TILE)


@helper
def _fit_double_window(
    patch: OutFloats, sums: OutFloats, first: int, h: int, sum_ww: float, variant: NullVariant
) -> tuple[Vector, Vector, Vector]:
    """Fit the two windows from sample `first` on; return Γ², their RSS, and a signed contrast.

    That contrast is the last component's Σw·x on the right less that on the left. `sums` gets Σx
    and Σw·x for each component and side. `sum_ww` is Σw² over one window.
    """
    zero = zeros(np.float32, WIDTH)
    dim = variant.dim
    trend_weight = 1 / sum_ww if variant.slope else 0.0
    rss = contrast = difference = zero
    for c in range(dim):
        for side in range(2):
            sum_x = sum_wx = zero
            for j in range(h):
                x = load(patch, _patch_index(first + side * h + j, c, dim), zero)
                sum_x = sum_x + x
                sum_wx = fma(x, 2 * j + 1 - h, sum_wx)
                rss = fma(x, x, rss)
            # RSS = Σx² − (Σx)²/h − (Σw·x)²/Σw²
            rss -= sum_x * sum_x * (1 / h) + sum_wx * sum_wx * trend_weight
            store(sums, (4 * c + 2 * side) * WIDTH, sum_x)
            store(sums, (4 * c + 2 * side + 1) * WIDTH, sum_wx if variant.slope else sum_x)
        difference = load(sums, (4 * c + 3) * WIDTH, zero) - load(sums, (4 * c + 1) * WIDTH, zero)
        contrast = fma(difference, difference * (0.5 / sum_ww), contrast)
    return contrast, rss, difference


@helper
def _plant(
    patch: OutFloats,
    sums: OutFloats,
    first: int,
    h: int,
    target: Vector,
    score: int,
    variant: NullVariant,
) -> None:
    """Give the double window from sample `first` on the squared score `target`.

    The contrast is stretched. For G the residuals shrink as well, so that the sum of the two's
    squares stays what it was: the score does not depend on that sum, so its distribution must not
    change.
    """
    zero = fill(target, 0.0)
    dim = variant.dim
    sum_ww = (float(h) ** 3 - h) / 3 if variant.slope else float(h)

    contrast, rss, difference = _fit_double_window(patch, sums, first, h, sum_ww, variant)
    contrast = maximum(contrast, 1e-20)
    rss = maximum(rss, 1e-12)

    # The factors for the residuals and the contrast. G² = contrast·dof/RSS.
    shrink = zero + 1.0
    if variant.studentized:
        n_parameters = 2 if variant.slope else 1
        dof = 2 * dim * (h - n_parameters)
        share = (contrast + rss) / (target + dof)
        target = target * share
        shrink = sqrt(share * dof / rss)
    stretch = sqrt(target / contrast)
    if score == DROP:
        # Only a fall counts, so a rise is turned over.
        stretch = where_greater(difference, 0.0, 0.0 - stretch, stretch)
    for c in range(dim):
        difference = load(sums, (4 * c + 3) * WIDTH, zero) - load(sums, (4 * c + 1) * WIDTH, zero)
        for side in range(2):
            # x ← shrink·x + (1 − shrink)·its fit, and the two fits are pushed apart equally.
            push = (stretch - 1.0) * difference * ((side - 0.5) / sum_ww)
            level = load(sums, (4 * c + 2 * side) * WIDTH, zero) * (1.0 - shrink) * (1 / h)
            trend = load(sums, (4 * c + 2 * side + 1) * WIDTH, zero) * (1.0 - shrink) * (1 / sum_ww)
            if variant.slope:
                trend = trend + push
            else:
                level = level + push
                trend = zero
            for j in range(h):
                at = _patch_index(first + side * h + j, c, dim)
                store(
                    patch, at, fma(load(patch, at, zero), shrink, fma(trend, 2 * j + 1 - h, level))
                )


@functools.cache
def _weighted_kernel(variant: NullVariant, score: int) -> Callable[..., None]:
    """Return the kernel for importance sampling, compiled for this variant and `Score`."""
    word = array_of(numba.int64 if variant.wide else numba.int32, writable=True)

    @kernel
    def weighted(
        seed: Seed,
        first: int,
        sizes: Ints,
        ends: Ints,
        targets: Floats,
        lengths: Ints,
        windows: Ints,
        constants: Doubles2D,
        density: Floats,
        lowest: float,
        highest: float,
        ring: Annotated[Ring, word],
        mask: int,
        noise: OutFloats,
        patch: OutFloats,
        sums: OutFloats,
        out: OutFloats,
        stop: OutBytes,
    ) -> None:
        """Simulate paths from `first` on, each with its planted site, and fill `out`.

        `sizes`, `ends` and `targets` are the fields of `Plants`. `out` is flat (length + 1, path):
        the largest squared score at each length, and then the sum of `density` over all sites.
        Squared scores up to `lowest` have no density, and those above `highest` share the last bin.
        """
        zero = zeros(np.float32, WIDTH)
        real = to_real(zeros(ring.dtype, WIDTH))
        count = len(sizes)
        tile_size = variant.dim * TILE * WIDTH
        for group in range(0, count, WIDTH):
            size = sizes[group]
            end = ends[group]
            path = first + group

            # Draw the tiles that hold the planted double window, and alter them.
            low = (end - 2 * size) // TILE * TILE
            high = end if size else 0
            for start in range(low, high, TILE):
                tile = patch[(start - low) // TILE * tile_size :]
                draw(tile, seed, path, start, min(TILE, lengths[-1] - start), 0.0, variant)
            if size:
                _plant(
                    patch,
                    sums,
                    end - 2 * size - low,
                    size,
                    load(targets, group, zero),
                    score,
                    variant,
                )

            # Score every site along the path, with those tiles in place of fresh ones.
            clear_first_row(ring, mask, variant)
            top = zero - np.inf
            total = zero
            cell = 0
            for start in range(0, lengths[-1], TILE):
                if stop[0]:
                    return
                n = min(TILE, lengths[-1] - start)
                tile = noise
                if low <= start < high:
                    tile = patch[(start - low) // TILE * tile_size :]
                else:
                    draw(noise, seed, path, start, n, 0.0, variant)
                accumulate(ring, mask, tile, start, n, variant)
                done = start
                while done < start + n:
                    until = min(start + n, lengths[cell])
                    for k in range(len(windows)):
                        h = windows[k]
                        c = constants[k]
                        scales = fill(real, c[0]), fill(real, c[1]), fill(real, c[2])
                        t = max(done + 1, 2 * h)
                        while t <= until:
                            a, b, e = rows_of(t, h, mask, variant)
                            run = min(until + 1 - t, before_wrap(t, h, mask))
                            for i in range(run):
                                offset = i * row_size(variant)
                                raw = raw_score(
                                    ring,
                                    (a + offset, b + offset, e + offset),
                                    h,
                                    scales,
                                    score,
                                    variant,
                                )
                                raw = absolute(raw) if score != DROP else raw
                                square = convert(raw * scales[2], np.float32)
                                top = maximum(square, top)
                                if any_greater(square, lowest):
                                    inside = where_greater(
                                        square, highest, highest, maximum(square, lowest)
                                    )
                                    bins = (reinterpret(inside, np.int32) >> BIN_SHIFT) - FIRST_BIN
                                    total += look_up(density, bins)
                            t += run
                    if until == lengths[cell]:
                        store(out, cell * count + group, top)
                        cell += 1
                    done = until
            store(out, len(lengths) * count + group, total)

    return weighted


def weighted_maxima(
    job: NullJob, cells: Cells, proposal: Proposal, first: int, count: int
) -> Weighted:
    """Return the maxima and density sums of paths first … first + count − 1 of a proposal."""
    variant, workspace = workspace_for(job, cells.windows, wide=proposal.wide)

    # The kernel takes whole groups, which share their planted site.
    skipped = first % GROUP
    padded = round_up(skipped + count, GROUP)
    out = np.empty((len(cells.lengths) + 1, padded), np.float32)
    edges = bin_edges(len(proposal.density))
    _weighted_kernel(variant, int(job.score))(
        job.seed,
        first - skipped,
        *plants_of(proposal, job.seed, first - skipped, padded),
        cells.length_array - job.fit.lag,
        np.array(cells.windows),
        fixed_point.window_constants(job, cells.windows),
        proposal.density,
        edges[proposal.lowest - 1],
        edges[-1],
        *workspace,
        aligned((2 * cells.windows[-1] + 2 * TILE) * job.dim * WIDTH, np.float32),
        aligned(4 * job.dim * WIDTH, np.float32),
        out.reshape(-1),
        stop_flag(),
    )
    raise_if_stopped()
    out = out[:, skipped : skipped + count]
    return Weighted(out[:-1], out[-1])
