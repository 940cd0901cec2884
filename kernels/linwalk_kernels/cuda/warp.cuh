// Types and warp-wide operations. NVRTC has no standard headers.

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned int u32;

constexpr int WARP = 32;
constexpr u32 ALL_LANES = 0xffffffffu;

__device__ inline int lane_index() { return threadIdx.x % WARP; }
__device__ inline i64 thread_index() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }
// The shuffle tells the compiler that all lanes agree, which spares registers and branches.
__device__ inline u32 warp_in_block() { return __shfl_sync(ALL_LANES, threadIdx.x / WARP, 0); }
__device__ inline u32 warp_index() { return blockIdx.x * (blockDim.x / WARP) + warp_in_block(); }
__device__ inline u32 warp_count() { return gridDim.x * (blockDim.x / WARP); }
__device__ inline double not_a_number() { return __longlong_as_double(0x7ff8000000000000LL); }
__device__ inline float minus_infinity() { return __uint_as_float(0xff800000u); }

template <typename T> __device__ inline T smaller(T a, T b) { return a < b ? a : b; }
template <typename T> __device__ inline T larger(T a, T b) { return a > b ? a : b; }

// The sum over this lane and all lower ones of its group of WIDTH lanes.
template <int WIDTH = WARP, typename T> __device__ inline T warp_scan(T value) {
#pragma unroll
    for (int distance = 1; distance < WIDTH; distance *= 2) {
        const T below = __shfl_up_sync(ALL_LANES, value, distance);
        if (lane_index() % WIDTH >= distance) value += below;
    }
    return value;
}

// Gives every lane the sum over the warp, by a butterfly of shuffles.
template <typename T> __device__ inline T warp_sum(T value) {
#pragma unroll
    for (int distance = WARP / 2; distance; distance /= 2) value += __shfl_xor_sync(ALL_LANES, value, distance);
    return value;
}

// Gives every lane the maximum over its group of WIDTH lanes.
template <int WIDTH> __device__ inline float warp_max(float value) {
#pragma unroll
    for (int distance = WIDTH / 2; distance; distance /= 2)
        value = fmaxf(value, __shfl_xor_sync(ALL_LANES, value, distance));
    return value;
}

// The number of entries of an ascending array that are below `value`.
__device__ inline i64 count_below(const i64* sorted, i64 size, i64 value) {
    i64 low = 0;
    while (low < size) {
        const i64 middle = (low + size) / 2;
        if (sorted[middle] < value) low = middle + 1; else size = middle;
    }
    return low;
}
