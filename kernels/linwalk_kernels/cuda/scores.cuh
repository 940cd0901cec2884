// A site's score from the ring's sums, and the running maxima over a job's lengths.
// Options: SCORE as in jobs.Score, and MANY_LENGTHS.

constexpr int DROP = 1, ANGLE = 2;

// A row of fixed_point.window_constants, then the size, negative for the last window of a group.
struct __align__(16) Window { real per_sample, per_weight, factor, signed_size; };

// A cheap value that grows with the score: its signed square, or for an angle the distance along
// a diamond.
__device__ inline float raw_score(const Ring& ring, Site site, Window window) {
    // Gives component c's sums in the left and right window: Σw·Z if `fitted`, and else ΣZ.
    const auto both = [&](int c, bool fitted, real& left, real& right) {
        const Sums first = ring.sums_at(c, site.first), middle = ring.sums_at(c, site.middle);
        const Sums last = ring.sums_at(c, site.last);
        left = to_real(fitted ? fitted_sum(first, middle, site.h) : plain_sum(first, middle));
        right = to_real(fitted ? fitted_sum(middle, last, site.h) : plain_sum(middle, last));
    };
    if (SCORE == ANGLE) {
        // The true drift lies along x. |sin|/(|sin| + |cos|) orders angles without an arctangent.
        real x_left, x_right, y_left, y_right;
        both(0, true, x_left, x_right);
        both(DIM - 1, true, y_left, y_right);
        x_left += window.factor, x_right += window.factor;
        const real cross = fabs(x_left * y_right - y_left * x_right);
        const real dot = x_left * x_right + y_left * y_right;
        const real share = cross / (cross + fabs(dot));
        return (float)(dot > 0 ? share : 2 - share);
    }
    real contrast = 0, levels = 0, trends = 0;
#pragma unroll 2
    for (int c = 0; c < DIM; ++c) {
        real difference, left, right;
        if (STUDENTIZED) {
            both(c, false, left, right);
            levels = fma(left, left, fma(right, right, levels));
            if (SLOPE) {
                both(c, true, left, right);
                trends = fma(left, left, fma(right, right, trends));
            }
            difference = right - left;
        } else {
            difference = ring.contrast(c, site);
        }
        contrast = fma(difference, SCORE == DROP ? -fabs(difference) : difference, contrast);
    }
    if (!STUDENTIZED) return (float)(contrast * window.factor);

    // RSS = ΣZ² − (ΣZ)²/h − (Σw·Z)²/Σw², over both windows
    const real squares = to_real(ring.squares_at(site.last) - ring.squares_at(site.first)) * SQUARE_UNIT;
    const real residual = squares - fma(trends, window.per_weight, levels * window.per_sample);
    return __fdividef((float)(contrast * window.factor), fmaxf((float)residual, 0.25f));
}

// Where lengths end among 32 samples, and how many have ended before them. A cell holds the times
// since the previous length, so a sample's cell is the number of lengths that ended before it.
struct __align__(8) Ends { u32 bits, before; };

// Where each of a lane's four sites of one step has its maximum: at best[group·stride + at[k]].
struct Places {
    u32 at[4];

    // The step begins at this row of `ends`, whose rows from `last_row` on serve for all later samples.
    __device__ Places(const Ends* ends, u32 row, u32 last_row, u32 paths, u32 path) {
        ends += smaller(row, last_row);
#pragma unroll
        for (int k = 0; k < 4; ++k) {
            at[k] = path;
            if (!MANY_LENGTHS) continue;
            const Ends own = ends[k / TEAMS];
            at[k] += (own.before + __popc(own.bits << (WARP - 1 - k % TEAMS * TEAM - member()))) * paths;
        }
    }

    // Cells are joined later, so only scores above the `record` of the earlier steps are written.
    // Returns the new record.
    __device__ float raise(u32* best, u32 offset, const float (&top)[4], float record) const {
        const float peak = warp_max<TEAM>(fmaxf(fmaxf(top[0], top[1]), fmaxf(top[2], top[3])));
        if (!MANY_LENGTHS && !member() && peak > record) atomicMax(best + (offset + at[0]), to_ordered(peak));
#pragma unroll
        for (int k = 0; k < 4; ++k)
            if (MANY_LENGTHS && top[k] > record) atomicMax(best + (offset + at[k]), to_ordered(top[k]));
        return fmaxf(peak, record);
    }
};
