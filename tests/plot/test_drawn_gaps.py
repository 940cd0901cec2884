"""Every plot draws the result's own gaps in grey, and nothing else across them."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection

import linwalk_fast as lw
from linwalk_fast.plot._measured import Measured
from tests.helpers import noise
from tests.plot.artists import drawn, labelled, points, without_breaks

GAP = [29, 35]  # under twelve steps, so that only `max_gap` makes it one


@pytest.fixture(scope="module", params=["states", "segment"])
def batch(request):
    """Two tracks that run along x at a speed of 1. The second has the gap."""
    time = np.tile(np.arange(100.0), 2)
    x, y = 0.05 * noise(200, 2).T
    rows = pd.DataFrame({"track": np.repeat(["a", "b"], 100), "time": time, "x": time + x, "y": y})
    rows = rows.drop(range(101 + GAP[0], 100 + GAP[1]))
    options = {"n_states": 1} if request.param == "states" else {}
    return getattr(lw, request.param)(rows, max_gap=4, keep_process=True, **options)


def corners(ax):
    (bar,) = labelled(ax.collections, "no samples").get_paths()
    return bar.vertices.min(axis=0), bar.vertices.max(axis=0)


@pytest.mark.parametrize("plot", [lw.plot.series, lw.plot.speed])
def test_a_gap_is_a_bar_against_time(batch, plot):
    low, high = corners(drawn(plot, lw.select_track(batch, "b")))
    assert [low[0], high[0]] == GAP
    _, names = drawn(plot, lw.select_track(batch, "a")).get_legend_handles_labels()
    assert "no samples" not in names


def test_a_gap_lies_on_its_tracks_row(batch):
    low, high = corners(drawn(lw.plot.change_times, batch))
    np.testing.assert_allclose([low, high], [[GAP[0], 0.6], [GAP[1], 1.4]])


@pytest.mark.parametrize("plot", [lw.plot.track, lw.plot.tracks])
def test_only_the_grey_line_crosses_a_gap_in_a_path(batch, plot):
    ax = drawn(plot, batch if plot is lw.plot.tracks else lw.select_track(batch, "b"))
    np.testing.assert_allclose(without_breaks(points(ax, "no samples"))[:, 0], GAP, atol=0.3)
    lines = [line.get_xydata() for line in ax.lines if line.get_linestyle() == "-"]
    for each in ax.collections:
        lines += each.get_segments() if isinstance(each, LineCollection) else []
    steps = np.concatenate([np.diff(line[:, 0]) for line in lines])
    assert steps[np.isfinite(steps)].max() < 2


@pytest.mark.parametrize("batch", ["states"], indirect=True)
def test_the_check_of_the_fit_uses_the_results_gaps_or_else_its_own_rule(batch):
    assert Measured.of(batch).stretch_durations().tolist() == [99, GAP[0], 99 - GAP[1]]
    assert Measured.of(batch.drop_dims("gap")).stretch_durations().tolist() == [99, 99]
