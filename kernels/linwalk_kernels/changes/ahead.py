"""Run as a program, this compiles what finds and explains a walk's changes in the plane."""

import gc

import numpy as np

from linwalk_kernels.changes.drift_tests import drift_tests
from linwalk_kernels.changes.range_fits import fit_ranges, tile_ranges
from linwalk_kernels.changes.refine import refine
from linwalk_kernels.changes.residuals import pool_residuals
from linwalk_kernels.changes.search import search
from linwalk_kernels.changes.wander import SIZES, best_bends, fit_wander
from linwalk_kernels.jobs import Batch, Fit

if __name__ == "__main__":
    gc.disable()
    batch = Batch.of_equal_tracks(np.random.default_rng(0).normal(size=(1, 40, 2)))
    starts, stops = batch.bounds[:1], batch.bounds[1:]
    one = np.ones(1)
    # In the order in which `detect` calls them.
    search(np.ones((1, 40)), np.ones((1, 40)), batch.bounds, one, [3])
    blocks = fit_ranges(batch, Fit.SLOPE, starts, stops)
    refine(batch, stops // 2, stops // 4, lines=True)
    drift_tests((one, one), (one, one), (one, one), one)
    fit_wander(batch, starts, stops, np.zeros(1), np.ones(SIZES))
    tile_ranges(starts, stops, 20)
    pool_residuals(blocks, starts, 1, Fit.SLOPE)
    best_bends(batch, starts, stops)
