"""`annotate` labels only the rows that were analysed, and refuses what it cannot be sure of."""

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw
from tests import known_warnings
from tests.helpers import noise

FRAMES = np.arange(120)
PIECE = np.digitize(FRAMES, [39.5, 79.5])
METHODS = [lw.segment, lw.states, lambda table, **options: lw.detect(table, 15, **options)]


def spots():
    """Two tracks that rest, run and rest."""
    path = np.column_stack([np.clip(FRAMES - 39, 0, 40) * 3.0, np.zeros(120)])
    parts = [pd.DataFrame(path + 0.2 * noise(120, 2, seed=k), columns=["x", "y"]) for k in (0, 1)]
    parts = [part.assign(particle=k, frame=FRAMES) for k, part in enumerate(parts)]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("method", METHODS)
def test_rows_outside_the_analysed_time_get_nothing(method):
    table = spots()
    was_analysed = table["frame"].between(10, 99)
    rows = lw.annotate(table, method(table[was_analysed]))
    assert rows["segment"].notna().equals(was_analysed)
    clear = rows[was_analysed & ~rows["frame"].between(36, 42) & ~rows["frame"].between(76, 82)]
    assert (clear["segment"] == PIECE[clear["frame"]]).all()


def test_rows_that_were_filtered_out_or_thinned_get_nothing():
    table = spots()
    was_analysed = table["frame"] % 7 != 3
    assert lw.annotate(table, lw.segment(table[was_analysed]))["state"].notna().equals(was_analysed)

    timed = table.assign(time=table["frame"] + 0.1 * noise(240)).drop(columns="frame")
    with pytest.warns(lw.InputWarning, match="With step=2"):
        result = lw.segment(timed, step=2)
    for options in {"step": 2}, {}:
        rows = lw.annotate(timed, result, **options).dropna(subset="state")
        np.testing.assert_array_equal(rows[["x", "y"]], result["sample_observed"])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("interval", [0.5, 0.033, 2, 1000])
@pytest.mark.parametrize("header", ["frame", "time"])
def test_frames_against_seconds_are_refused(method, interval, header):
    table = spots()
    result = method(table.assign(time=table["frame"] * interval).drop(columns="frame"))
    if header == "time" and interval > 1 and "sample_time" not in result:
        table["frame"] *= 3 * interval  # or they could be some rows of the same, sampled densely
    with pytest.raises(ValueError, match="cannot be matched with certainty"):
        lw.annotate(table.rename(columns={"frame": header}), result)


@pytest.mark.parametrize("method", METHODS)
def test_part_of_a_table_without_times_is_refused(method):
    table = spots().drop(columns="frame")
    result = method(table)
    assert lw.annotate(table, result)["segment"].notna().all()
    for part in table[50:], table.drop(index=110):
        with pytest.raises(ValueError, match="no times or frames"):
            lw.annotate(part.reset_index(drop=True), result)


def test_the_table_may_be_in_pixels_or_uncorrected():
    table = spots()
    expected = lw.annotate(table, lw.segment(table))["state"]
    in_microns = lw.segment(table.assign(x=0.16 * table["x"], y=0.16 * table["y"]))
    assert lw.annotate(table[50:], in_microns)["state"].equals(expected[50:])
    drifting = table.assign(y=table["y"] + 0.1 * table["frame"])
    with pytest.warns(lw.InputWarning, match="238 rows have other positions"):
        assert lw.annotate(drifting, lw.segment(table))["state"].equals(expected)


def test_times_in_another_unit_are_converted():
    table = spots().rename(columns={"frame": "time [s]"})
    in_ms = spots().assign(frame=1000 * table["time [s]"]).rename(columns={"frame": "time [ms]"})
    result = lw.segment(table)
    assert lw.annotate(in_ms[50:], result)["state"].equals(lw.annotate(table, result)["state"][50:])


@known_warnings.real_tracks_may_not_suit
def test_rows_with_one_time_get_their_own_samples():
    table = spots().assign(time=lambda rows: rows["frame"] // 2).drop(columns="frame")
    result = lw.states(table, n_states=2, sort_by="motion")
    rows = lw.annotate(table, result)
    np.testing.assert_array_equal(rows["x_smoothed"], result["sample_position"][:, 0])
