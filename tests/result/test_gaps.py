"""The one rule for gaps, and the table of bouts, on tracks whose stays are known."""

import datetime

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw
from linwalk_fast._batch import pipeline
from linwalk_fast._result.bouts import Pieces
from linwalk_fast._result.intervals import Intervals
from linwalk_fast._result.path_speed import path_speeds_of_steps
from tests import known_warnings

pytestmark = known_warnings.a_few_tracks_may_be_unsuited

ERROR = 0.1
METHODS = {
    "segment": lambda data, **options: lw.segment(data, min_speed=0.5, **options),
    "motion": lambda data, **options: lw.states(data, n_states=2, sort_by="motion", **options),
    "speed": lambda data, **options: lw.states(data, n_states=2, sort_by="speed", **options),
}
each_method = pytest.mark.parametrize("analyse", METHODS.values(), ids=METHODS)


def walk(stays, n_tracks=4):
    """Tracks along x. Each stay has a number of steps, the time that each takes, and a speed."""
    counts, time_steps, speeds = np.transpose(stays)
    dt = np.repeat(time_steps, counts.astype(int))
    times = np.cumsum([0, *dt])
    x = np.cumsum([0, *(dt * np.repeat(speeds, counts.astype(int)))])
    errors = ERROR * np.random.default_rng(0).normal(size=(n_tracks, 2, len(x)))
    return pd.concat(
        [
            pd.DataFrame({"track": k, "time": times, "x": x + ex, "y": ey})
            for k, (ex, ey) in enumerate(errors)
        ],
        ignore_index=True,
    )


def with_a_gap_in_a_run():
    """A rest of 60, a run of 20, a gap of 1000 at the same speed, a run of 20, a rest of 60."""
    return walk([(60, 1, 0), (20, 1, 3), (1, 1000, 3), (20, 1, 3), (60, 1, 0)])


@each_method
def test_a_gap_ends_a_bout_and_counts_for_no_state(analyse):
    with pytest.warns(
        lw.InputWarning, match="86 % of the time is unobserved, in 4 gaps.*only the observed time"
    ):
        result = analyse(with_a_gap_in_a_run())
    parts = lw.tables(lw.select_track(result, 2))
    bouts = parts["bouts"]
    assert bouts["state"].tolist() == [0, 1, 1, 0]
    assert bouts["cut"].all()
    assert bouts["start"].tolist() == pytest.approx([0, 60, 1080, 1100], abs=0.1)
    assert bouts["end"].tolist() == pytest.approx([60, 80, 1100, 1160], abs=0.1)
    assert bouts["centre_x"].tolist() == pytest.approx([0, 30, 3090, 3120], abs=2)
    assert bouts["extent"].tolist() == pytest.approx(
        [ERROR * 2**0.5, 18, 18, ERROR * 2**0.5], rel=0.2
    )
    assert parts["gaps"].to_numpy()[0] == pytest.approx([80, 1080, 1000, 3000], abs=0.5)
    segments = parts["segments"]
    # The speed model gives the gap a segment of its own, and the others run on across it.
    assert segments["bout"].tolist() in ([0, 1, 3], [0, 1, -1, 2, 3])
    assert segments["cut"].all()
    totals = segments[["duration", "unobserved_time", "length"]][1:-1].sum()
    assert totals.tolist() == pytest.approx([1040, 1000, 120], abs=1)

    assert (result["unobserved_time"] == 1000).all()
    assert (result["n_bouts"] == 2).all()
    assert result["bout_duration"].sum() == pytest.approx(4 * 160)
    assert result["time_share"].values[:, 0] == pytest.approx(0.75, abs=0.01)
    if "state_share" in result:
        assert result["state_share"].values == pytest.approx([0.75, 0.25], abs=0.01)
        assert result["state_dwell"].values == pytest.approx([120, 40], rel=0.1)


@each_method
def test_the_advice_for_a_logger_that_sleeps_gives_the_true_share(analyse):
    data = walk([(30, 1, 3), (8, 1, 0), (3, 100, 0), (8, 1, 0)] * 3 + [(30, 1, 3)])
    with pytest.warns(lw.InputWarning, match='stood still.*max_gap="inf"'):
        assert analyse(data)["time_share"].values[:, 0] == pytest.approx(48 / 168, abs=0.03)
    result = analyse(data, max_gap="inf")
    assert result["time_share"].values[:, 0] == pytest.approx(948 / 1068, abs=0.01)
    assert (result.sizes["gap"], result.attrs["max_gap"]) == (0, "inf")
    assert result["bout_cut"].values[:7].tolist() == [True, *[False] * 5, True]


@known_warnings.much_time_may_be_unobserved
def test_the_way_across_a_gap_is_no_part_of_a_path():
    data = walk([(50, 1, 1), (1, 100, 1), (50, 1, 1)], n_tracks=1)
    data["x"] += np.cumsum(np.random.default_rng(1).normal(size=len(data)) * 0.1)
    data.loc[51:, "x"] += 30
    result = lw.states(data, n_states=1, sort_by="speed", clean=False)
    assert result["segment_speed"].item() == pytest.approx(1.15, abs=0.03)
    assert result["segment_path_speed"].item() == pytest.approx(1, abs=0.03)


def test_the_usual_step_is_each_tracks_own_and_missing_rows_make_gaps(monkeypatch):
    data = walk([(300, 1, 1)], n_tracks=3)
    data.loc[data["track"] == 0, "time"] *= 50
    data.loc[(data["track"] == 1) & data["time"].between(101, 111), ["x", "y"]] = np.nan
    data.loc[(data["track"] == 2) & data["time"].between(101, 112), ["x", "y"]] = np.nan
    monkeypatch.setattr(pipeline, "TUNING", pipeline.TUNING._replace(chunk_values=100))
    result = lw.segment(data)
    assert result["unobserved_time"].values.tolist() == [0, 0, 13]
    assert result["gap_track"].values.tolist() == [2]
    assert lw.segment(data, max_gap=11)["unobserved_time"].values.tolist() == [0, 12, 13]
    assert lw.tables(result.sel(track=[0, 1]))["gaps"].empty


def test_damage_makes_a_gap_and_gets_one_warning():
    data = walk([(150, 1, 1)], n_tracks=1)
    data.loc[101:120, ["x", "y"]] = data.loc[100, ["x", "y"]].to_numpy()
    with pytest.warns(lw.InputWarning, match="damaged"):
        result = lw.segment(data)
    assert result["gap_duration"].values == pytest.approx([21], abs=1)
    data.loc[140:, ["time", "x"]] += 100
    with (
        pytest.warns(lw.InputWarning, match="damaged"),
        pytest.warns(lw.InputWarning, match="2 gaps"),
    ):
        lw.segment(data)


@pytest.mark.parametrize("limit", ["20min", datetime.timedelta(minutes=20), "1200s", 20, "20"])
def test_dates_and_degrees_survive_a_file(limit, tmp_path):
    data = walk([(200, 1, 0), (1, 15, 0), (100, 1, 0), (1, 25, 0), (100, 1, 0)], n_tracks=2)
    start = pd.Timestamp("2024-05-01", tz="Europe/Oslo")
    fixes = data[["track"]].assign(
        time=start + pd.to_timedelta(data["time"], "min"),
        longitude=10 + data["x"] * 1e-4,
        latitude=60 + data["y"] * 1e-4,
    )
    lw.save(lw.segment(fixes, max_gap=limit, min_speed=1), tmp_path / "result.nc")
    parts = lw.tables(lw.load(tmp_path / "result.nc"))
    assert parts["gaps"]["start"].tolist() == [start + pd.Timedelta("315min")] * 2
    bouts = parts["bouts"]
    assert bouts["duration"].tolist() == [315 * 60, 100 * 60] * 2
    assert set(bouts["state_name"]) == {"paused"}
    assert np.allclose(bouts[["longitude", "latitude"]], [10, 60], rtol=0, atol=5e-6)


@pytest.mark.parametrize("method", [lw.segment, lw.states])
@pytest.mark.parametrize("limit", [0, 0.5, -1, np.nan, True, "long", "-6h", "6 parsecs", [12]])
def test_a_bad_limit_is_refused_before_the_data_is_read(method, limit):
    with pytest.raises(ValueError, match="max_gap must be"):
        method(None, max_gap=limit)


def test_a_duration_needs_a_unit_and_must_leave_some_time():
    data = walk([(50, 1, 1)])
    with pytest.raises(ValueError, match="only if the times are dates"):
        lw.segment(data, max_gap="6h")
    data.attrs["time_unit"] = "min"
    with pytest.raises(ValueError, match="shorter than every step"):
        lw.states(data, max_gap="30s")


def test_pieces_at_the_edges_of_gaps():
    """The second segment is a gap, the third has no duration, and the last holds a lone sample."""
    segments = Intervals(np.zeros(4, int), np.array([0.0, 2, 5, 5]), np.array([2.0, 5, 5, 20]))
    gaps = Intervals(np.zeros(3, int), np.array([2.0, 7, 10]), np.array([5.0, 10, 15]))
    pieces = Pieces.of(segments, gaps)
    assert pieces.segment.tolist() == [0, 2, 3, 3]
    assert pieces.times.durations.tolist() == [2, 0, 2, 5]
    assert pieces.resumes.tolist() == [True, True, False, True]
    assert pieces.unobserved.tolist() == [0, 3, 0, 8]


def test_samples_keep_their_stated_error_and_kept_columns():
    data = walk([(50, 1, 1)]).assign(sd=lambda rows: ERROR + rows["time"] / 1000)
    result = lw.segment(
        data.assign(phase=np.where(data["time"] < 25, "a", "b")), columns={"error": "sd"}
    )
    assert result["sample_error"].values == pytest.approx(data["sd"])
    assert "sample_error" not in lw.segment(data.drop(columns="sd"))
    assert result["sample_kept_phase"].values.tolist() == (["a"] * 25 + ["b"] * 26) * 4


def test_path_speeds_of_steps_in_any_order():
    """A square of unit steps, a straight line, and a segment without steps."""
    steps = np.array([[1.0, 0], [2, 0], [0, 1], [-1, 0], [2, 0], [0, -1]])
    drifts = np.array([[0.0, 0], [2, 0], [3, 4]])
    segment = np.array([0, 1, 0, 0, 1, 0])
    assert path_speeds_of_steps(steps, np.ones(6), segment, drifts, np.zeros(3)).tolist() == [
        1,
        2,
        5,
    ]
