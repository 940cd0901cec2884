// Options: BINS_PER_UNIT and DENSE_BINS, as in histogram.py.
#include "warp.cuh"

// Counts maxima(cell, path) in bins, and lists the few beyond them. An item is a maximum.
extern "C" __global__ void tally(
    i64 first_item, i64 items, const float* maxima, i64 paths, u64* dense, u64* n_outside,
    int* outside_cells, float* outside_values) {
    if (thread_index() >= items) return;
    const i64 item = first_item + thread_index(), cell = item / paths;
    const float value = maxima[item], scaled = value * BINS_PER_UNIT;
    if (scaled >= 0 && scaled < DENSE_BINS) {
        atomicAdd(dense + cell * DENSE_BINS + (int)scaled, 1ull);
    } else if (value > minus_infinity()) {
        const u64 at = atomicAdd(n_outside, 1ull);
        outside_cells[at] = (int)cell;
        outside_values[at] = value;
    }
}
