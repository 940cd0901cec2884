// The rate process of cpu/processes/events.py. `offset` is the index of times[0] in the batch.
#include "warp.cuh"

// The mean and variance of the intervals in the window that starts at each grid point. An item is
// a train's grid point, taken by one warp.
extern "C" __global__ void interval_moments(
    i64 first_item, i64 items, const double* times, i64 offset, const i64* counts, i64 points, int h,
    double* means, double* variances) {
    if (warp_index() >= items) return;
    const i64 item = first_item + warp_index();
    if (item % points + h >= points) return;
    const i64 low = counts[item] - offset, high = counts[item + h] - 1 - offset, n = high - low;
    double mean = not_a_number(), variance = not_a_number();
    if (n >= 2) {
        mean = (times[high] - times[low]) / n;
        double squares = 0;
        for (i64 i = low + lane_index(); i < high; i += WARP) {
            const double y = times[i + 1] - times[i] - mean;
            squares += y * y;
        }
        variance = warp_scan(squares) / (n - 1);
    }
    if (lane_index() == WARP - 1) {
        means[item] = mean > 0 ? mean : not_a_number();
        variances[item] = variance;
    }
}

// Compares the windows on either side of each grid point. An item is a train's grid point.
//     G = (N_right − N_left)/√(h·(σ²/μ³ on the left + σ²/μ³ on the right))
// N counts a window's events, and μ and σ² are its intervals' moments. `full` asks for all outputs.
extern "C" __global__ void rate_contrast(
    i64 first_item, i64 items, const i64* counts, i64 points, int h, const double* means,
    const double* variances, double resolution, int full, double* score, double* G,
    double* mean_left, double* mean_right, double* sigma_left, double* sigma_right) {
    if (thread_index() >= items) return;
    const i64 i = first_item + thread_index();
    const bool defined = i % points >= h && i % points + h < points;
    const double nan = not_a_number(), floor = resolution * resolution;
    const double mu_left = defined ? means[i - h] : nan, var_left = defined ? variances[i - h] : nan;
    const double mu_right = defined ? means[i] : nan, var_right = defined ? variances[i] : nan;
    const double variance = fmax(var_left, floor) / (mu_left * mu_left * mu_left)
                          + fmax(var_right, floor) / (mu_right * mu_right * mu_right);
    double value = defined ? (counts[i + h] - 2 * counts[i] + counts[i - h]) / sqrt(h * variance) : nan;

    // A clockwork train's counts differ by one through the grid's phase alone.
    if (fmax(var_left, var_right) <= floor && fabs(mu_right - mu_left) <= 2 * resolution) value = 0;
    score[i] = fabs(value);
    if (!full) return;
    G[i] = value;
    mean_left[i] = mu_left;
    mean_right[i] = mu_right;
    sigma_left[i] = sqrt(var_left);
    sigma_right[i] = sqrt(var_right);
}
