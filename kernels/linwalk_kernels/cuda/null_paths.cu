#include "warp.cuh"
#include "random.cuh"
#include "ring.cuh"

// Fills the defined part of Γ as (path, window, time, component). An item is a Tile.
extern "C" __global__ void null_paths(
    i64 first_item, i64 items, u64 seed, u64 first_path, i64 tile_size, i64 lead_in, word* scratch,
    int ring_rows, i64 length, int lag, const int* windows, const real* scales, int n_windows,
    float* out) {
    if (warp_index() >= items) return;
    const Tile tile(first_item + warp_index(), tile_size, length - lag, lead_in);
    const Ring ring(scratch, ring_rows);
    ring.begin((u32)tile.begin);
    for (i64 t = tile.begin; t < tile.high; t += STEP) {
        ring.extend(seed, first_path + tile.path, t, 0.0f, t == tile.begin);
        if (t < tile.low) continue;
        for (int w = 0; w < n_windows; ++w) {
            const int h = windows[w];
            const i64 origin = ((tile.path * n_windows + w) * length + t - h + lag) * DIM;
            for (int i = lane_index(); i < STEP * DIM; i += WARP) {  // neighbours write neighbours
                const i64 end = t + 1 + i / DIM;
                if (end >= 2 * h && end <= tile.high)
                    out[origin + i] = (float)(ring.contrast(i % DIM, (u32)end, h) * scales[w]);
            }
        }
    }
}
