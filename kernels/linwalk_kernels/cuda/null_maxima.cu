// The largest score of each null path, as in cpu/null_paths/maxima.py.
// Options: those of ring.cuh and scores.cuh, and CORRELATED.
#include "warp.cuh"
#include "random.cuh"
#include "ring.cuh"
#include "ordered.cuh"
#include "scores.cuh"

// White noise to AR(1) noise: a scan in which each step also decays by phi. `latest` carries the
// last value from step to step.
__device__ inline void correlate(float phi, bool first_step, float& latest, float (&z)[4]) {
    const float innovation = sqrtf(1 - phi * phi);
    if (member()) z[0] *= innovation;
    else if (!first_step) z[0] = fmaf(latest, phi, z[0] * innovation);
#pragma unroll
    for (int k = 1; k < 4; ++k) z[k] = fmaf(z[k - 1], phi, z[k] * innovation);

    // Each lane has run x(t) = φ·x(t − 1) + √(1 − φ²)·z(t) over its own four samples. Now it adds
    // what they inherit from the lanes below.
    float last = z[3], decay = phi * phi * phi * phi;
#pragma unroll
    for (int distance = 1; distance < TEAM; distance *= 2, decay *= decay) {
        const float below = __shfl_up_sync(ALL_LANES, last, distance);
        if (member() >= distance) last = fmaf(below, decay, last);
    }
    float inherited = __shfl_up_sync(ALL_LANES, last, 1);
    if (!member()) inherited = 0;
#pragma unroll
    for (int k = 0; k < 4; ++k) z[k] += inherited *= phi;
    __syncwarp();
    if (member() == TEAM - 1) latest = z[3];
}

// The common variants are held to the fewest registers that they fit without spills: 64, or 72.
#if __CUDA_ARCH__ < 900
constexpr int MOST_BLOCKS = 8;
#else
constexpr int MOST_BLOCKS = 7;
#endif
constexpr int LEAN_BLOCKS = DIM <= 2 && !WIDE && SHARED_RING && !CORRELATED ? MOST_BLOCKS : 1;

// Raises best(group, cell, path), where a group holds the windows that belong to the same sets.
// An item is a Tile. perf/gpu_code.py counts on the four loops: items, steps, groups, windows.
extern "C" __global__ void __launch_bounds__(4 * WARP, LEAN_BLOCKS) null_maxima(
    i64 first_item, i64 items, u64 seed, u64 first_path, u32 paths, u32 tiles, int tile_size, int lead_in,
    i64 length, word* scratch, float phi, const real* windows, int groups, const u32* ends, u32 last_row,
    u32 group_stride, u32* best) {
    Ring& ring = own_ring(scratch);
#pragma unroll 1
    for (u32 item = warp_index(); item < (u32)items; item += warp_count()) {
        const Tile tile((u32)first_item + item, tiles, tile_size, lead_in, length);
        const int high = tile.path < paths ? tile.high : 0;
        float records = minus_infinity();  // each of the first groups has its own in one lane
        ring.begin();
#pragma unroll 1
        for (int t = 0; t < tile.high; t += STEP) {
            ring.extend(seed, first_path + tile.path, (u32)((u64)tile.begin / 4), t, [&](int c, float (&z)[4]) {
                if (CORRELATED) correlate(phi, t == 0, ring.notes[c].at[0], z);
            });
            if (t < tile.low) continue;
            const int end = t + 1 + member();
            const Places places((const Ends*)ends, (u32)((u64)tile.begin / WARP) + (u32)t / WARP, last_row, paths, tile.path);

            // For each group, the best score of its windows at each of this lane's four times.
            const Window* next = (const Window*)windows;
            int group = 0;
#pragma unroll 1
            do {
                float top[4] = {minus_infinity(), minus_infinity(), minus_infinity(), minus_infinity()};
                Window window;
#pragma unroll 1
                do {
                    window = *next++;
                    const int h = (int)fabs(window.signed_size);
#pragma unroll
                    for (int k = 0; k < 4; ++k) {
                        const int own = end + k * TEAM;
                        const float score = raw_score(ring, Site(own, h), window);
                        top[k] = fmaxf(top[k], own >= 2 * h ? score : minus_infinity());
                    }
                } while (window.signed_size > 0);
#pragma unroll
                for (int k = 0; k < 4; ++k)
                    if (end + k * TEAM > high) top[k] = minus_infinity();
                float record = minus_infinity();
                if (MANY_LENGTHS && group < TEAM) record = __shfl_sync(ALL_LANES, records, team() * TEAM + group);
                record = places.raise(best, group * group_stride, top, record);
                if (MANY_LENGTHS && group == member()) records = record;
            } while (++group < groups);
        }
    }
}
