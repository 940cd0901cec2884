// G on users' data, in float64, with the groups and the rule for noise-free data of cpu/processes/window_groups.py.
//
// Tracks are treated as one long series: a window's sums hold only its own samples, so those that
// straddle two tracks spoil nothing and are dropped at the end.
// Options: SLOPE, LAG (fit increments), MOMENTS (mean and variance).
#include "warp.cuh"

constexpr int SUMS = MOMENTS ? 5 : SLOPE ? 6 : 3;

// The columns of the table of fits; one of centres for each component follows.
constexpr int VARIANCE = 0, WEIGHT = 1, ROUNDING = 2, THIRD = 3, SPREAD = 4, CENTRE = 5;

// The observations of a piece of the batch: its values, or with LAG their increments. They are NaN
// where missing, and beyond the end.
struct Series {
    const double* values;
    i64 size;
    int dim;

    __device__ double at(i64 i, int c) const {
        if (i + LAG >= size) return not_a_number();
        return LAG ? values[(i + 1) * dim + c] - values[i * dim + c] : values[i * dim + c];
    }
    __device__ bool has(i64 i) const { return at(i, 0) == at(i, 0); }
};

// Adds the terms of this lane and all lower ones to `carry`, and advances the carry past the warp.
__device__ inline void scan_terms(double y, double t, double (&carry)[SUMS], double (&sums)[SUMS]) {
    const double terms[6] = {1, y, y * y, MOMENTS ? y * y * y : t * y, MOMENTS ? y * y * y * y : t, t * t};
#pragma unroll
    for (int j = 0; j < SUMS; ++j) {
        sums[j] = carry[j] + warp_scan(y == y ? terms[j] : 0.0);
        carry[j] = __shfl_sync(ALL_LANES, sums[j], WARP - 1);
    }
}

// Fills the table's row for the window that starts at each sample. An item is a group of windows,
// taken by one warp. `offset` is the place of values[0] in the batch.
extern "C" __global__ void window_fits(
    i64 first_item, i64 items, const double* values, i64 size, int dim, i64 offset,
    const i64* bounds, i64 n_bounds, int h, double resolution, double* suffixes, double* table) {
    if (warp_index() >= items) return;
    const Series series{values, size, dim};
    const int before_core = h - (h / 4 + 2), stride = before_core + 1;
    // Groups are aligned to the batch, so the pieces of a job cannot change a bit.
    const i64 first = (first_item + warp_index()) * stride - offset % stride, core = first + before_core;

    // Values count from the line through a and b, the first and last samples present in the core.
    i64 a = core, b = first + h - 1;
    while (a < b && !series.has(a)) ++a;
    while (b > a && !series.has(b)) --b;
    if (a >= size) return;

    double magnitude = 0, pace = 0;
    for (int c = 0; c < dim; ++c) {
        const double anchor = series.at(a, c);
        const double guess = SLOPE ? (series.at(b, c) - anchor) / larger<i64>(b - a, 1) : 0;
        magnitude += values[a * dim + c] * values[a * dim + c];
        pace += LAG ? anchor * anchor : guess * guess;
        const double reach = (double)(offset + a + h - bounds[count_below(bounds, n_bounds, offset + a + 1) - 1]);
        const double coarse = 0.6 * resolution, fine = 2.220446049250313e-16 * fmax(2.0, h / 8.0);
        const double rounding = fmax(
            (magnitude + pace * reach * reach) * fine * fine, (magnitude + pace * h * h) * coarse * coarse);

        // Backwards from the core: the suffix sums. Then forwards, the prefix sums and the fits.
        double carry[SUMS] = {}, sums[SUMS];
        for (i64 top = core - 1; top >= larger<i64>(first, 0); top -= WARP) {
            const i64 i = top - lane_index();
            const bool inside = i >= larger<i64>(first, 0);
            const double t = (double)(i - a);
            scan_terms(inside ? fma(guess, -t, series.at(i, c) - anchor) : not_a_number(), t, carry, sums);
            if (!inside) continue;
#pragma unroll
            for (int j = 0; j < SUMS; ++j) suffixes[j * size + i] = sums[j];
        }
        __syncwarp();
#pragma unroll
        for (int j = 0; j < SUMS; ++j) carry[j] = 0;
        for (i64 bottom = core; bottom < core + h; bottom += WARP) {
            const i64 i = bottom + lane_index(), row = i - h + 1;
            const double t = (double)(i - a);
            scan_terms(fma(guess, -t, series.at(i, c) - anchor), t, carry, sums);
            if (row < larger<i64>(first, 0) || row > core || i >= size) continue;

            // The window's Σ1, Σy and Σy²; then Σty, Σt and Σt² for a slope, or Σy³ and Σy⁴.
            double s[6] = {};
#pragma unroll
            for (int j = 0; j < SUMS; ++j) s[j] = sums[j] + (row < core ? suffixes[j * size + row] : 0);
            const double n = s[0];
            double weight = n >= h - h / 4 && n > 1 + SLOPE ? 1 / n : not_a_number();
            const double mean = s[1] * weight;
            double centre = anchor + mean, residual = s[2] - s[1] * mean;
            if (SLOPE) {
                const double middle = s[4] * weight, moment = s[3] - s[1] * middle;
                weight = 1 / (s[5] - s[4] * middle);
                centre = guess + moment * weight;
                residual -= moment * weight * moment;
            }
            const double variance = fabs(residual) / (MOMENTS ? n : dim * (n - 1 - SLOPE));
            if (MOMENTS) {
                const double m2 = s[2] * weight, m3 = s[3] * weight, m4 = s[4] * weight;
                const double fourth = m4 - mean * (4 * m3 - mean * (6 * m2 - 3 * mean * mean));
                table[THIRD * size + row] = m3 - mean * (3 * m2 - 2 * mean * mean);
                table[SPREAD * size + row] = fabs(fourth - variance * variance);
            }
            table[(CENTRE + c) * size + row] = centre;
            table[VARIANCE * size + row] = variance + (c ? table[VARIANCE * size + row] : 0);
            table[WEIGHT * size + row] = weight;
            table[ROUNDING * size + row] = rounding;
        }
        __syncwarp();
    }
}

// Returns 1/√variance, where a variance within rounding of zero counts as `floor`. If the squared
// difference is within rounding too, returns 0: an exact line has no change.
__device__ inline double studentizer(double squared, double variance, double floor, int h) {
    if (!(variance <= floor)) return 1 / sqrt(variance);
    return squared > floor * (6.0 * h) ? 1 / sqrt(floor) : 0;
}

// Compares the fits on either side of each sample. An item is sample start + item of the batch.
extern "C" __global__ void window_contrast(
    i64 first_item, i64 items, const double* table, i64 size, int dim, i64 offset, const i64* bounds,
    i64 n_bounds, int h, i64 start, int region, int detail, double* score, double* G,
    double* centre_left, double* centre_right, double* sigma_left, double* sigma_right,
    double* correlation) {
    if (thread_index() >= items) return;
    const i64 out = first_item + thread_index(), sample = start + out;
    const i64 track = count_below(bounds, n_bounds, sample + 1) - 1;
    const bool defined = sample >= bounds[track] + LAG + h - 1 && sample < bounds[track + 1] - h;
    const i64 row = sample - offset - LAG - h + 1;
    const auto left = [&](int column) { return defined ? table[column * size + row] : not_a_number(); };
    const auto right = [&](int column) { return defined ? table[column * size + row + h] : not_a_number(); };
    const double w_left = left(WEIGHT), w_right = right(WEIGHT);
    const auto pooled = [&](int column) { return left(column) * w_left + right(column) * w_right; };

    double squared = 0;
    for (int c = 0; c < dim; ++c) {
        const double difference = right(CENTRE + c) - left(CENTRE + c);
        squared += difference * difference;
    }
    const double rounding = fmax(left(ROUNDING), right(ROUNDING));
    const double scale = studentizer(squared, pooled(VARIANCE), rounding * (w_left + w_right), h);
    if (MOMENTS) {
        // E and V are the differences of the means and of the variances, in standard errors.
        const double both = left(VARIANCE) + right(VARIANCE), growth = right(VARIANCE) - left(VARIANCE);
        const double floor = (1e-13 * both * both + (4 * both + rounding) * rounding) * (w_left + w_right);
        const double variance_scale = studentizer(growth * growth, pooled(SPREAD), floor, h);
        const double e = (right(CENTRE) - left(CENTRE)) * scale, v = growth * variance_scale;
        const double rho = pooled(THIRD) * scale * variance_scale, rest = v - rho * e;
        score[out] = region == 0 ? sqrt(e * e + v * v)  // as in jobs.Region
                   : region == 1 ? sqrt(e * e + rest * rest / fmax(1 - rho * rho, 1e-12))
                                 : fmax(fabs(e), fabs(v));
        if (detail) G[2 * out] = e, G[2 * out + 1] = v, correlation[out] = rho;
    } else {
        score[out] = sqrt(squared) * scale;
    }
    if (!detail) return;  // as in jobs.Detail
    for (int c = 0; c < dim; ++c) {
        const double before = left(CENTRE + c), after = right(CENTRE + c);
        if (detail == 2) centre_left[out * dim + c] = before, centre_right[out * dim + c] = after;
        if (!MOMENTS) G[out * dim + c] = (after - before) * scale;
    }
    if (detail < 2) return;
    sigma_left[out] = sqrt(left(VARIANCE));
    sigma_right[out] = sqrt(right(VARIANCE));
}
