"""Two tracks whose every number is known, and what each method finds in them.

Track "a" rests until 30 s, runs east at 4 µm/s until 70 s, and north at 6 µm/s until 100 s.
Track "b" runs north-east at 5 µm/s until 40 s, and rests until 80 s.

The results are computed once and shared, so a test must not change them.
"""

from functools import cache

import numpy as np
import pandas as pd

import linwalk_fast as lw
from tests.helpers import noise

STEP = 0.5
SIGMA = 0.05
UNITS = {"space_unit": "µm", "time_unit": "s"}
CORNER_TIMES = {"a": np.array([0, 30, 70, 100]), "b": np.array([0, 40, 80])}
CORNERS = {
    "a": np.array([[7, 3], [7, 3], [167, 3], [167, 183]]),
    "b": np.array([[-50, 20], [70, 180], [70, 180]]),
}
WINDOWS = [20, 30]

NEAR = 4 * SIGMA
"""No fitted position has a larger standard error than one sample, so it misses by less."""


def times_of(track):
    return np.arange(0, CORNER_TIMES[track][-1] + STEP, STEP)


def true_positions(track, times):
    return np.column_stack([np.interp(times, CORNER_TIMES[track], c) for c in CORNERS[track].T])


def true_path(track):
    return true_positions(track, times_of(track))


def measured(track):
    path = true_path(track)
    return path + SIGMA * noise(*path.shape, seed=ord(track))


def rows(tracks="ab"):
    parts = []
    for track in tracks:
        x, y = measured(track).T
        parts.append(pd.DataFrame({"track": track, "time": times_of(track), "x": x, "y": y}))
    table = pd.concat(parts, ignore_index=True)
    table.attrs = dict(UNITS)
    return table


def analyse(method, table, **options):
    if method == "detect":
        return lw.detect(table, WINDOWS, alpha=0.01, n_paths=1999, **options)
    if method == "segment":
        return lw.segment(table, alpha=0.01, min_speed=1, **options)
    return lw.states(table, n_states=2, **options)


@cache
def batch(method):
    return analyse(method, rows(), keep_process=True)


def track_a(method):
    return lw.select_track(batch(method), "a")
