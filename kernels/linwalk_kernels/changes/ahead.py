"""Run as a program, this compiles what explains a walk's changes in the plane."""

import gc

import numpy as np

from linwalk_kernels.changes.range_fits import fit_ranges
from linwalk_kernels.changes.refine import refine
from linwalk_kernels.changes.wander import SIZES, best_bends, fit_wander
from linwalk_kernels.jobs import Batch, Fit

if __name__ == "__main__":
    gc.disable()
    batch = Batch.of_equal_tracks(np.random.default_rng(0).normal(size=(1, 40, 2)))
    starts, stops = batch.bounds[:1], batch.bounds[1:]
    refine(batch, stops // 2, stops // 4, lines=True)
    fit_wander(batch, starts, stops, np.zeros(1), np.ones(SIZES))
    best_bends(batch, starts, stops)
    fit_ranges(batch, Fit.SLOPE, starts, stops)
