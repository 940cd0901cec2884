// The running sums of fixed_point.py for one path, advanced a step at a time by a team: a warp, or
// half of one, which wastes less of its last step.
//
// Each lane draws four neighbouring samples, and scans join them. The sums go to a ring of ROWS
// times, which spans the largest double window: in shared memory if enough warps then fit, else in
// global scratch. A component's S and A sit side by side, so that one load fetches both. Times count
// from where the team began to draw, and so fit 32 bits.
// Options: DIM, SLOPE, STUDENTIZED, WIDE, TEAM, ROWS (a power of two), SHARED_RING.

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

constexpr int STEP = 4 * TEAM, TEAMS = WARP / TEAM;
constexpr float NOISE_SCALE = 16384;

// This lane's place in its team, and its team's place in the warp.
__device__ inline int member() { return threadIdx.x % TEAM; }
__device__ inline int team() { return lane_index() / TEAM; }

template <typename T> struct __align__(16) Four { T at[4]; };

// One component's running sums up to one time.
struct __align__((1 + SLOPE) * sizeof(word)) Sums {
    word at[1 + SLOPE];  // S, then A
};

// ΣZ and Σw·Z over the h samples between two times, with w = 2j − h − 1 for a slope and else 1.
__device__ inline word plain_sum(Sums from, Sums to) { return to.at[0] - from.at[0]; }
__device__ inline word fitted_sum(Sums from, Sums to, u32 h) {
    return SLOPE ? (to.at[0] + from.at[0]) * h - (to.at[SLOPE] - from.at[SLOPE]) : plain_sum(from, to);
}

// A double window's rows in the ring, as byte offsets, which take fewer instructions than indices.
struct Site {
    static constexpr u32 ROW = sizeof(Sums), MASK = (ROWS - 1) * ROW;
    u32 h, first, middle, last;

    __device__ Site(u32 end, u32 size) : h(size), last((end - 1) * ROW & MASK) {
        middle = (last - size * ROW) & MASK;
        first = (middle - size * ROW) & MASK;
    }
};

// The running sums of one path over its latest ROWS times.
struct __align__(16) Ring {
    Sums sums[DIM][ROWS];  // row t − 1 is over the first t samples
    word squares[STUDENTIZED ? ROWS : 4];
    Four<float> notes[DIM];  // for whatever alters a component's noise

    // Sums may begin at any time, since only their differences are used.
    __device__ void begin() {
        __syncwarp();
        if (member()) return;
#pragma unroll
        for (int c = 0; c < DIM; ++c) sums[c][ROWS - 1] = Sums{};
        if (STUDENTIZED) squares[(ROWS - 1) * STUDENTIZED] = 0;
    }

    // Turns each lane's four terms into running sums.
    __device__ static void accumulate(word before, Four<word>& terms) {
#pragma unroll
        for (int k = 1; k < 4; ++k) terms.at[k] += terms.at[k - 1];
        before += warp_scan<TEAM>(terms.at[3]) - terms.at[3];
#pragma unroll
        for (int k = 0; k < 4; ++k) terms.at[k] += before;
    }

    // Draws samples t + 1 … t + STEP. `alter(component, z)` may change each lane's four normals.
    template <typename Alter> __device__ void extend(u64 seed, u64 path, u32 first_block, u32 t, Alter alter) {
        const u32 before = (t - 1) % ROWS, row = t % ROWS + 4 * member();
        real square[4] = {0, 0, 0, 0};
        __syncwarp();
#pragma unroll 2
        for (int c = 0; c < DIM; ++c) {
            float z[4];
            four_normals(seed, path, c, first_block + t / 4 + member(), z);
            alter(c, z);
            Four<word> noise, plain, area;
#pragma unroll
            for (int k = 0; k < 4; ++k) {
                // Adding 1.5·2²³ rounds on the fast pipes; a conversion would not.
                const float shifted = fmaf(z[k], NOISE_SCALE, 12582912.0f);
                const real rounded = shifted - 12582912.0f;
                plain.at[k] = noise.at[k] = (word)(i64)(__float_as_int(shifted) - 0x4B400000);
                square[k] = fma(rounded, rounded, square[k]);
            }
            const Sums last = sums[c][before];
            accumulate(last.at[0], plain);
#pragma unroll
            for (int k = 0; k < 4; ++k) area.at[k] = 2 * plain.at[k] - noise.at[k];
            if (SLOPE) accumulate(last.at[SLOPE], area);
            Four<Sums> rows;
#pragma unroll
            for (int k = 0; k < 4; ++k) rows.at[k].at[SLOPE] = area.at[k], rows.at[k].at[0] = plain.at[k];
            *(Four<Sums>*)&sums[c][row] = rows;
        }
        if (STUDENTIZED) {
            Four<word> terms;
#pragma unroll
            for (int k = 0; k < 4; ++k) terms.at[k] = (word)rint(square[k] * (1 / SQUARE_UNIT));
            accumulate(squares[before], terms);
            *(Four<word>*)&squares[row] = terms;
        }
        __syncwarp();
    }

    __device__ Sums sums_at(int c, u32 offset) const { return *(const Sums*)((const char*)sums[c] + offset); }
    // Offsets are a Site's, in bytes. A row of squares is half as wide as one of S with A.
    __device__ word squares_at(u32 offset) const { return *(const word*)((const char*)squares + (offset >> SLOPE)); }

    // The right fit's sum less the left's.
    __device__ real contrast(int c, Site site) const {
        const Sums first = sums_at(c, site.first), middle = sums_at(c, site.middle), last = sums_at(c, site.last);
        const word bend = first.at[SLOPE] + last.at[SLOPE] - 2 * middle.at[SLOPE];
        return to_real(SLOPE ? plain_sum(first, last) * site.h - bend : bend);
    }
};

extern __shared__ Four<u32> shared_rings[];

// Returns this team's ring, in shared memory or in the global `scratch`.
__device__ inline Ring& own_ring(word* scratch) {
    Ring* rings = SHARED_RING ? (Ring*)shared_rings + warp_in_block() * TEAMS : (Ring*)scratch + warp_index() * TEAMS;
    return rings[team()];
}

// A team's share of a job: the double windows of one path that end in (begin + low, begin + high].
// A warp's teams take the same times of neighbouring paths, of which the last may be one too many.
struct Tile {
    u32 path;
    i64 begin;
    int low, high;

    __device__ Tile(u32 item, u32 tiles, int size, int lead_in, i64 length) {
        const i64 first = (i64)(item % tiles) * size;
        path = item / tiles * TEAMS + team();
        low = item % tiles ? lead_in : 0;  // size and lead_in are multiples of STEP, and size is larger
        begin = first - low;
        high = low + (int)smaller<i64>(size, length - first);
    }
};
