// Null paths with a planted site: cpu/null_paths/weighted.py, with the method of planting.py.
//
// A first pass over the planted double window finds how its noise must change: by one factor, and by
// a level and a trend for each side and component. The pass along the path applies that as it draws.
// Options: those of ring.cuh and scores.cuh, with a whole warp as the team; BIN_SHIFT and FIRST_BIN.
#include "warp.cuh"
#include "random.cuh"
#include "ring.cuh"
#include "ordered.cuh"
#include "scores.cuh"

// A path's planted double window: the 2h samples from `first` on.
struct Plant {
    int first, h;  // h is 0 on a plain path

    // Calls visit(k, side, weight) for those of a lane's four samples that lie in the double window.
    template <typename Visit> __device__ void each_sample(int t, Visit visit) const {
#pragma unroll
        for (int k = 0; k < 4; ++k) {
            const int j = t + 4 * lane_index() + k - first, side = j >= h;
            if ((u32)j < 2u * h) visit(k, side, (float)(2 * (j - side * h) + 1 - h));
        }
    }

    // Leaves each component's level and trend, for the left and then the right, in the ring's notes.
    // Returns the factor.
    __device__ float solve(Ring& ring, u64 seed, u64 path, float target) const {
        const float size = (float)h, weights = SLOPE ? (size * size - 1) * size / 3 : size;
        float residual = 0, contrast = 0, difference = 0;
#pragma unroll 1
        for (int c = 0; c < DIM; ++c) {
            Four<float> sums{};  // plain and fitted
            float squares = 0;
            for (int t = first / 4 * 4; t < first + 2 * h; t += STEP) {
                float z[4];
                four_normals(seed, path, c, t / 4 + lane_index(), z);
                each_sample(t, [&](int k, int side, float weight) {
                    const float fitted = SLOPE ? z[k] * weight : z[k];
                    if (side) sums.at[2] += z[k], sums.at[3] += fitted;
                    else sums.at[0] += z[k], sums.at[1] += fitted;
                    squares += z[k] * z[k];
                });
            }
#pragma unroll
            for (int j = 0; j < 4; ++j) sums.at[j] = warp_sum(sums.at[j]);
            residual += warp_sum(squares) - (sums.at[0] * sums.at[0] + sums.at[2] * sums.at[2]) / size;
            if (SLOPE) residual -= (sums.at[1] * sums.at[1] + sums.at[3] * sums.at[3]) / weights;
            difference = sums.at[3] - sums.at[1];
            contrast += difference * difference * (0.5f / weights);
            if (lane_index() == c % WARP) ring.notes[c] = sums;
        }
        contrast = fmaxf(contrast, 1e-20f), residual = fmaxf(residual, 1e-12f);

        // Stretch the contrast to the target. For G, shrink the residuals too, so that the sum of
        // the two's squares stays what it was.
        float shrink = 1;
        if (STUDENTIZED) {
            const float freedom = 2.0f * DIM * (h - 1 - SLOPE), share = (contrast + residual) / (target + freedom);
            target *= share, shrink = sqrtf(share * freedom / residual);
        }
        const float stretch = sqrtf(target / contrast) * (SCORE == DROP && difference > 0 ? -1 : 1);
        for (int c = lane_index(); c < DIM; c += WARP) {
            Four<float> notes = ring.notes[c];
            const float apart = (stretch - 1) * (notes.at[3] - notes.at[1]) / weights;
#pragma unroll
            for (int side = 0; side < 2; ++side) {
                const float push = apart * (side - 0.5f), level = notes.at[2 * side] * (1 - shrink) / size;
                notes.at[2 * side] = SLOPE ? level : level + push;
                notes.at[2 * side + 1] = SLOPE ? notes.at[2 * side + 1] * (1 - shrink) / weights + push : 0;
            }
            ring.notes[c] = notes;
        }
        return shrink;
    }
};

// Raises best(cell, path) with the squared scores, and sums the density over each path's sites.
// An item is a path.
extern "C" __global__ void null_weighted(
    i64 first_item, i64 items, u64 seed, u64 first_path, int length, word* scratch,
    const int* plant_sizes, const int* plant_ends, const float* targets, const float* density,
    int lowest_bin, int last_bin, const real* windows, int n_windows,
    const u32* ends, u32 last_row, u32 paths, u32* best, float* totals) {
    Ring& ring = own_ring(scratch);
    for (u32 item = warp_index(); item < (u32)items; item += warp_count()) {
        const u32 path = (u32)first_item + item;
        const Plant plant{plant_ends[path] - 2 * plant_sizes[path], plant_sizes[path]};
        ring.begin();
        const float shrink = plant.h ? plant.solve(ring, seed, first_path + path, targets[path]) : 1;
        float record = minus_infinity(), total = 0;
        for (int t = 0; t < length; t += STEP) {
            ring.extend(seed, first_path + path, 0, t, [&](int c, float (&z)[4]) {
                plant.each_sample(t, [&](int k, int side, float weight) {
                    const float* notes = ring.notes[c].at + 2 * side;
                    z[k] = fmaf(z[k], shrink, fmaf(notes[1], weight, notes[0]));
                });
            });
            float top[4] = {minus_infinity(), minus_infinity(), minus_infinity(), minus_infinity()};
#pragma unroll 1
            for (int w = 0; w < n_windows; ++w) {
                const Window window = ((const Window*)windows)[w];
                const int h = (int)fabs(window.signed_size);
#pragma unroll
                for (int k = 0; k < 4; ++k) {
                    const int end = t + 1 + k * WARP + lane_index();
                    if (end < 2 * h || end > length) continue;
                    const float square = raw_score(ring, Site(end, h), window);
                    const int bin = smaller((__float_as_int(square) >> BIN_SHIFT) - FIRST_BIN, last_bin);
                    top[k] = fmaxf(top[k], square);
                    if (bin >= lowest_bin) total += density[bin];
                }
            }
            record = Places((const Ends*)ends, t / WARP, last_row, paths, path).raise(best, 0, top, record);
        }
        total = warp_sum(total);
        if (!lane_index()) totals[path] = total;
    }
}
