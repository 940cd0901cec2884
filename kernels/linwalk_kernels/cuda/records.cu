// Packs each path's running maximum into records, one for each of its values.
#include "warp.cuh"

// Lists the records of null/running_maxima.py in maxima(length, path), in any order. Those
// beyond `room` are only counted. An item is a path.
extern "C" __global__ void records(
    i64 first_item, i64 items, const float* maxima, u32 lengths, u32 paths, u64 room, u64* found, i64* out) {
    if (thread_index() >= items) return;
    maxima += first_item + thread_index();
    int value = __float_as_int(*maxima);
    for (u32 since = 0, stop = 1; stop <= lengths; ++stop) {
        const int next = stop < lengths ? __float_as_int(maxima[(u64)stop * paths]) : ~value;
        if (next == value) continue;
        const u32 order = ~(value ^ ((value >> 31) & 0x7FFFFFFF));
        const u64 at = atomicAdd(found, 1ull);
        if (at < room) out[at] = (i64)((u64)order << 32 | since << 16 | stop);
        since = stop, value = next;
    }
}
