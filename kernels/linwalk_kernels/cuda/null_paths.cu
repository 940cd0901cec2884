// Whole null paths Γ. Options: those of ring.cuh.
#include "warp.cuh"
#include "random.cuh"
#include "ring.cuh"

// Fills the defined part of Γ as (path, window, time, component). An item is a Tile.
extern "C" __global__ void null_paths(
    i64 first_item, i64 items, u64 seed, u64 first_path, u32 paths, u32 tiles, int tile_size, int lead_in,
    i64 length, word* scratch, int lag, const int* sizes, const real* scales, int n_windows, float* out) {
    Ring& ring = own_ring(scratch);
    for (u32 item = warp_index(); item < (u32)items; item += warp_count()) {
        const Tile tile((u32)first_item + item, tiles, tile_size, lead_in, length);
        ring.begin();
        for (int t = 0; t < tile.high; t += STEP) {
            ring.extend(seed, first_path + tile.path, (u32)(tile.begin / 4), t, [](int, float (&)[4]) {});
            if (t < tile.low || tile.path >= paths) continue;
            for (int w = 0; w < n_windows; ++w) {
                const int h = sizes[w];
                const i64 origin = (((i64)tile.path * n_windows + w) * (length + lag) + tile.begin + t - h + lag) * DIM;
                for (int i = member(); i < STEP * DIM; i += TEAM) {  // neighbours write neighbours
                    const int end = t + 1 + i / DIM;
                    if (end >= 2 * h && end <= tile.high)
                        out[origin + i] = (float)(ring.contrast(i % DIM, Site(end, h)) * scales[w]);
                }
            }
        }
    }
}
