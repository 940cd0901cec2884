// Turns the raw maxima of null_maxima.cu and null_weighted.cu into scores.
// Options: FINISH, as in null.Finish.
#include "warp.cuh"
#include "ordered.cuh"

constexpr int ROOT = 1, ARC = 2;

// Joins groups into window sets and cells into lengths: out(set, length, path). `members` lists each
// set's groups. An item is a set's path.
extern "C" __global__ void finish_maxima(
    i64 first_item, i64 items, const u32* best, const int* members, const int* member_bounds,
    u32 cells, u32 paths, float* out) {
    if (thread_index() >= items) return;
    const u32 item = (u32)(first_item + thread_index()), set = item / paths, stride = cells * paths;
    const int *first = members + member_bounds[set], *stop = members + member_bounds[set + 1];
    u32 key = 0, at = item % paths;
#pragma unroll 1
    do {
        const int* group = first;
#pragma unroll 1
        do key = larger(key, best[*group * stride + at]);
        while (++group < stop);
        float value = from_ordered(key);
        if (FINISH == ROOT) value = copysignf(sqrtf(fabsf(value)), value);
        if (FINISH == ARC && value >= 0) value = atan2f(fminf(value, 2 - value), 1 - value);
        out[set * stride + at] = value;
    } while ((at += paths) < stride);
}
