// The histogram of null maxima.
// Options: BINS_PER_UNIT, DENSE_BINS and CELL_SHIFT, as in histogram.py.
#include "warp.cuh"

// Counts maxima(cell, path) in bins, and lists the few beyond them. An item is a path.
extern "C" __global__ void tally(
    i64 first_item, i64 items, const float* maxima, u32 cells, u32 paths, u64* dense, u64* n_outside,
    int* outside_cells, float* outside_values) {
    if (thread_index() >= items) return;
    maxima += first_item + thread_index();
#pragma unroll 1
    for (u32 cell = 0; cell < cells; ++cell, maxima += paths, dense += DENSE_BINS) {
        const float value = *maxima, scaled = value * BINS_PER_UNIT;
        if (scaled >= 0 && scaled < DENSE_BINS) {
            atomicAdd(dense + (u32)scaled, 1ull);
        } else if (value > minus_infinity()) {
            const u64 at = atomicAdd(n_outside, 1ull);
            outside_cells[at] = (int)cell;
            outside_values[at] = value;
        }
    }
}

// Lists the occupied bins in order, so that only they are copied. An item is a cell, taken by one
// warp. A first launch, without `listing`, counts them; a second writes each cell's from its start.
extern "C" __global__ void occupied_bins(
    i64 first_item, i64 items, const u64* dense, int listing, i64* starts, i64* keys, i64* counts) {
    const u32 item = warp_index();
    if (item >= items) return;
    const i64 cell = first_item + item;
    i64 next = listing ? starts[cell] : 0;
    for (int bin = lane_index(); bin < DENSE_BINS; bin += WARP) {
        const u64 count = dense[cell * DENSE_BINS + bin];
        const int so_far = warp_scan((int)(count != 0));
        if (listing && count) {
            keys[next + so_far - 1] = (cell << CELL_SHIFT) + (1ll << (CELL_SHIFT - 1)) + bin;
            counts[next + so_far - 1] = (i64)count;
        }
        next += __shfl_sync(ALL_LANES, so_far, WARP - 1);
    }
    if (!listing && !lane_index()) starts[cell] = next;
}
