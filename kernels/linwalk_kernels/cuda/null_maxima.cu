// Options: those of ring.cuh, and SCORE as in jobs.Score.
#include "warp.cuh"
#include "random.cuh"
#include "ring.cuh"
#include "ordered.cuh"

constexpr int DROP = 1, ANGLE = 2;

// A cheap value that grows with the score: its signed square, or for an angle the distance along
// a diamond. The constants are those of fixed_point.window_constants.
__device__ inline float raw_score(
    const Ring& ring, u32 t, u32 h, real per_sample, real per_weight, real factor) {
    if (SCORE == ANGLE) {
        const real x_left = to_real(ring.fitted(0, t - h, h)) + factor;
        const real x_right = to_real(ring.fitted(0, t, h)) + factor;
        const real y_left = to_real(ring.fitted(1, t - h, h)), y_right = to_real(ring.fitted(1, t, h));
        const real cross = fabs(x_left * y_right - y_left * x_right);
        const real dot = x_left * x_right + y_left * y_right;
        const real share = cross / (cross + fabs(dot));
        return (float)(dot > 0 ? share : 2 - share);
    }
    real contrast = 0, levels = 0, trends = 0;
#pragma unroll 2
    for (int c = 0; c < DIM; ++c) {
        real difference;
        if (STUDENTIZED) {
            real left = to_real(ring.plain(c, t - h, h)), right = to_real(ring.plain(c, t, h));
            levels = fma(left, left, fma(right, right, levels));
            if (SLOPE) {
                left = to_real(ring.fitted(c, t - h, h)), right = to_real(ring.fitted(c, t, h));
                trends = fma(left, left, fma(right, right, trends));
            }
            difference = right - left;
        } else {
            difference = ring.contrast(c, t, h);
        }
        contrast = fma(difference, SCORE == DROP ? -fabs(difference) : difference, contrast);
    }
    if (!STUDENTIZED) return (float)(contrast * factor);
    const real squares = to_real(ring.plain(PLANES - 1, t, 2 * h)) * SQUARE_UNIT;
    const real residual = squares - fma(trends, per_weight, levels * per_sample);
    return __fdividef((float)(contrast * factor), fmaxf((float)residual, 0.25f));
}

// Raises best(group, cell, path), where a cell holds the times since the previous length and a
// group the windows that belong to the same sets. An item is a Tile.
extern "C" __global__ void null_maxima(
    i64 first_item, i64 items, u64 seed, u64 first_path, i64 tile_size, i64 lead_in, word* scratch,
    int ring_rows, float phi, const i64* lengths, int cells, const int* windows,
    const real* constants, const int* group_bounds, int groups, i64 paths, u32* best) {
    if (warp_index() >= items) return;
    const Tile tile(first_item + warp_index(), tile_size, lengths[cells - 1], lead_in);
    const Ring ring(scratch, ring_rows);
    ring.begin((u32)tile.begin);
    for (i64 t = tile.begin; t < tile.high; t += STEP) {
        ring.extend(seed, first_path + tile.path, t, phi, t == tile.begin);
        if (t < tile.low) continue;
        const int count = (int)smaller<i64>(STEP, tile.high - t);
        const int cell = (int)count_below(lengths, cells - 1, t + 1);
        for (int group = 0; group < groups; ++group) {
            float top[4] = {minus_infinity(), minus_infinity(), minus_infinity(), minus_infinity()};
            for (int w = group_bounds[group]; w < group_bounds[group + 1]; ++w) {
                const int h = windows[w], skipped = (int)larger<i64>(2 * h - t - 1, 0);
                const real* c = constants + 3 * w;
                const real per_sample = c[0], per_weight = c[1], factor = c[2];
#pragma unroll
                for (int k = 0; k < 4; ++k) {
                    const int i = k * WARP + lane_index();
                    if (i >= skipped && i < count)
                        top[k] = fmaxf(top[k], raw_score(ring, (u32)t + 1 + i, h, per_sample, per_weight, factor));
                }
            }
            u32* column = best + (i64)group * cells * paths + tile.path;
            if (t + count <= lengths[cell]) {
                const float peak = warp_max(fmaxf(fmaxf(top[0], top[1]), fmaxf(top[2], top[3])));
                if (!lane_index()) atomicMax(column + cell * paths, to_ordered(peak));
                continue;
            }
#pragma unroll
            for (int k = 0; k < 4; ++k) {
                const int i = k * WARP + lane_index();
                if (i < count)
                    atomicMax(column + count_below(lengths, cells - 1, t + 1 + i) * paths, to_ordered(top[k]));
            }
        }
    }
}

// Joins groups into window sets and cells into lengths: out(set, length, path). An item is a
// set's path.
extern "C" __global__ void finish_maxima(
    i64 first_item, i64 items, const u32* best, const int* membership, int groups, int cells,
    i64 paths, float* out) {
    if (thread_index() >= items) return;
    const i64 set = (first_item + thread_index()) / paths, path = (first_item + thread_index()) % paths;
    u32 key = 0;
    for (i64 cell = 0; cell < cells; ++cell) {
        for (i64 group = 0; group < groups; ++group)
            if (membership[set * groups + group]) key = larger(key, best[(group * cells + cell) * paths + path]);
        float value = from_ordered(key);
        if (SCORE != ANGLE) value = copysignf(sqrtf(fabsf(value)), value);
        else if (value >= 0) value = atan2f(fminf(value, 2 - value), 1 - value);
        out[(set * cells + cell) * paths + path] = value;
    }
}
