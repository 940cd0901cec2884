// The noise of null paths itself, for calibrations that run a process on it.
#include "warp.cuh"
#include "random.cuh"

// Fills (path, time, component). An item is four times of one component.
extern "C" __global__ void normals(
    i64 first_item, i64 items, u64 seed, u64 first_path, i64 length, int dim, float* out) {
    if (thread_index() >= items) return;
    const i64 item = first_item + thread_index(), blocks = (length + 3) / 4;
    const i64 component = item % dim, block = item / dim % blocks, path = item / dim / blocks;
    float z[4];
    four_normals(seed, first_path + path, (u32)component, (u32)block, z);
#pragma unroll
    for (int k = 0; k < 4; ++k)
        if (4 * block + k < length) out[(path * length + 4 * block + k) * dim + component] = z[k];
}
