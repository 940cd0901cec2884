// The running sums of fixed_point.py for one path, advanced by a warp 128 samples at a time.
//
// Each lane draws four neighbouring samples, and warp scans join them. The sums go to a ring that
// spans the largest double window: in shared memory if it fits, else in global scratch.
// Options: DIM, SLOPE, STUDENTIZED, WIDE, SHARED_RING.

#if WIDE
typedef u64 word;
typedef double real;
__device__ inline real to_real(word value) { return (real)(i64)value; }
constexpr real SQUARE_UNIT = 1;
#else
typedef u32 word;
typedef float real;
__device__ inline real to_real(word value) { return (real)(int)value; }
constexpr real SQUARE_UNIT = 1024;
#endif

constexpr int STEP = 4 * WARP;
constexpr int PLANES = DIM * (1 + SLOPE) + STUDENTIZED;
constexpr float NOISE_SCALE = 16384;

struct __align__(16) Four { word at[4]; };

extern __shared__ Four shared_rings[];

struct Ring {
    word* data;
    u32 rows;  // a power of two

    __device__ Ring(word* scratch, int row_count) : rows(row_count) {
        const i64 size = (i64)rows * PLANES + (DIM + 3) / 4 * 4;
        data = SHARED_RING ? (word*)shared_rings + threadIdx.x / WARP * size
                           : scratch + warp_index() * size;
    }

    // The sum over the first t samples. Only t's low bits matter.
    __device__ word& sum(int plane, u32 t) const { return data[plane * rows + ((t - 1) & (rows - 1))]; }

    // A component's latest AR(1) value, as bits.
    __device__ word& memory(int component) const { return data[PLANES * rows + component]; }

    // Sums may begin at any time, since only their differences are used.
    __device__ void begin(u32 t) const {
        for (int plane = lane_index(); plane < PLANES; plane += WARP) sum(plane, t) = 0;
    }

    // Turn each lane's four terms into running sums, and store them after time t.
    __device__ void append(int plane, u32 t, Four& terms) const {
#pragma unroll
        for (int k = 1; k < 4; ++k) terms.at[k] += terms.at[k - 1];
        const word before = sum(plane, t) + warp_scan(terms.at[3]) - terms.at[3];
#pragma unroll
        for (int k = 0; k < 4; ++k) terms.at[k] += before;
        *(Four*)&sum(plane, t + 1 + 4 * lane_index()) = terms;
    }

    // White noise to AR(1) noise: a scan in which each step also decays by phi.
    __device__ void correlate(int component, float phi, bool first_step, float (&z)[4]) const {
        const float innovation = sqrtf(1 - phi * phi);
        if (lane_index()) z[0] *= innovation;
        else if (!first_step) z[0] = fmaf(__uint_as_float((u32)memory(component)), phi, z[0] * innovation);
#pragma unroll
        for (int k = 1; k < 4; ++k) z[k] = fmaf(z[k - 1], phi, z[k] * innovation);
        float last = z[3], decay = phi * phi * phi * phi;
#pragma unroll
        for (int distance = 1; distance < WARP; distance *= 2, decay *= decay) {
            const float below = __shfl_up_sync(ALL_LANES, last, distance);
            if (lane_index() >= distance) last = fmaf(below, decay, last);
        }
        float inherited = __shfl_up_sync(ALL_LANES, last, 1);
        if (!lane_index()) inherited = 0;
#pragma unroll
        for (int k = 0; k < 4; ++k) z[k] += inherited *= phi;
        __syncwarp();
        if (lane_index() == WARP - 1) memory(component) = __float_as_uint(z[3]);
    }

    // Draw samples t + 1 … t + STEP.
    __device__ void extend(u64 seed, u64 path, i64 t, float phi, bool first_step) const {
        __syncwarp();
        real squares[4] = {0, 0, 0, 0};
#pragma unroll 2
        for (int c = 0; c < DIM; ++c) {
            float z[4];
            four_normals(seed, path, c, (u32)(t / 4) + lane_index(), z);
            if (phi != 0) correlate(c, phi, first_step, z);
            Four noise, sums;
#pragma unroll
            for (int k = 0; k < 4; ++k) {
                // Adding 1.5·2²³ rounds on the fast pipes; a conversion would not.
                const float shifted = fmaf(z[k], NOISE_SCALE, 12582912.0f);
                const real rounded = shifted - 12582912.0f;
                sums.at[k] = noise.at[k] = (word)(i64)(__float_as_int(shifted) - 0x4B400000);
                squares[k] = fma(rounded, rounded, squares[k]);
            }
            append(c, (u32)t, sums);
            if (SLOPE) {
#pragma unroll
                for (int k = 0; k < 4; ++k) sums.at[k] = 2 * sums.at[k] - noise.at[k];
                append(DIM + c, (u32)t, sums);
            }
        }
        if (STUDENTIZED) {
            Four terms;
#pragma unroll
            for (int k = 0; k < 4; ++k) terms.at[k] = (word)rint(squares[k] * (1 / SQUARE_UNIT));
            append(PLANES - 1, (u32)t, terms);
        }
        __syncwarp();
    }

    // Over the window of h samples that ends at time t: the plain sum, and the one the fit uses.
    __device__ word plain(int plane, u32 t, u32 h) const { return sum(plane, t) - sum(plane, t - h); }
    __device__ word fitted(int c, u32 t, u32 h) const {
        return SLOPE ? (sum(c, t) + sum(c, t - h)) * h - plain(DIM + c, t, h) : plain(c, t, h);
    }
    __device__ real contrast(int c, u32 t, u32 h) const {
        return to_real(fitted(c, t, h) - fitted(c, t - h, h));
    }
};

// A warp's share of a job: the double windows of one path that end in (low, high].
struct Tile {
    i64 path, low, high, begin;

    __device__ Tile(i64 item, i64 size, i64 length, i64 lead_in) {
        const i64 tiles = (length + size - 1) / size;
        path = item / tiles;
        low = item % tiles * size;
        high = smaller(low + size, length);
        begin = larger<i64>(low - lead_in, 0) / STEP * STEP;
    }
};
