"""Damage is found, listed and left out; real motion is not."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import linwalk_fast as lw
from linwalk_fast._core.statistics import f_points
from linwalk_kernels.damage.measures import find_top_speeds
from perf import damage
from perf.damage import DAMAGE, SOUND, defects_in, walks
from tests import known_warnings
from tests.helpers import DATA, assert_rate, noise, turning

CASES = DATA / "cases"


def damaged(method, data, **options):
    with pytest.warns(lw.InputWarning, match="The data is damaged") as caught:
        result = method(data, **options)
    assert len(caught) == 1
    return result


def listed(result):
    table = lw.tables(result)["defects"]
    return list(zip(table["kind"], table["start"], table["end"], strict=True))


def at(seconds):
    return pd.Timestamp("2024-05-14 10:00") + pd.Timedelta(seconds, "s")


@pytest.mark.parametrize("method", [lw.segment, lw.states])
@pytest.mark.parametrize(
    ("name", "defects", "turns"),
    [
        ("null_island_start", [("lost", at(0), at(19))], 1),
        ("gps_burst", [("outlier", at(40), at(44))], 1),
        ("held_position", [("held", 80, 99)], 0),
        ("identity_swap", [("jump", 74, 75)] * 2, 0),
        ("stage_bump", [("stage_jump", 29, 30)] * 5, 0),
        ("interpolated_gaps", None, 0),
    ],
)
def test_cases(method, name, defects, turns):
    table = lw.read_tracks(CASES / f"{name}.csv")
    result = damaged(method, table)
    if defects is None:
        filled = pd.read_csv(CASES / f"{name}.csv").query("interpolated")["frame"].to_numpy()
        defects = [("interpolated", run[0], run[-1]) for run in filled.reshape(3, -1)]
    assert listed(result) == defects
    assert result.sizes["change"] == turns
    if turns:
        assert abs(result["change_time"].values[0] - at(100)) <= pd.Timedelta(2, "s")
        np.testing.assert_allclose(result["segment_speed"], 1.4, atol=0.03)
    if name == "gps_burst":
        burst = result["outlier_offset"].values > 300
        np.testing.assert_allclose(result["outlier_offset"][burst], np.full(5, 400), rtol=0.02)
    if method is lw.states:
        assert result.sizes["sample"] == len(table)


def test_it_can_be_turned_off_and_detect_only_warns(linwalk):
    table = lw.read_tracks(CASES / "held_position.csv")
    with pytest.warns(lw.ModelWarning, match="changes its size"):
        raw = lw.segment(table, clean=False)
    assert (raw.sizes["defect"], raw.sizes["change"]) == (0, 3)
    assert "3 changes" in linwalk(
        "segment", CASES / "held_position.csv", "--no-clean", warns="changes its size"
    )
    with pytest.warns(lw.InputWarning, match=r"held position \(at 80\). detect takes it for real"):
        tested = lw.detect(table, 20, keep_process=True)
    np.testing.assert_array_equal(tested["observed"][0], table[["x", "y"]])
    for _ in range(2):
        linwalk("segment", CASES / "held_position.csv", "-o", "out", warns="held position")
    assert pd.read_csv("out/defects.csv").to_numpy().tolist() == [[0, "held", 80, 99]]
    with pytest.raises(ValueError, match="clean must be"):
        lw.segment(table, clean="no")


@pytest.mark.parametrize("code", [0, -1, -9999, 1e8])
@pytest.mark.parametrize("share", [0.1, 0.5])
def test_codes_are_known_by_their_behaviour(code, share):
    track = 300 + turning()
    lost = np.random.default_rng(0).random(200) < share
    coded = track.copy()
    gappy = np.where(lost[:, None], np.nan, track)
    coded[lost] = code
    result = damaged(lw.segment, coded)
    assert set(result["defect_kind"].values) == {"lost"}
    np.testing.assert_array_equal(result["observed"], gappy)
    for name in "change_time", "segment_origin", "position_error":
        np.testing.assert_allclose(result[name], lw.segment(gappy)[name], rtol=1e-9)


def test_a_code_in_one_coordinate_or_a_series():
    track = turning()
    track[30:50, 1] = -9999
    assert listed(damaged(lw.segment, track)) == [("lost", 31, 50)]
    series = noise(200) + 30 * (np.arange(200) >= 120)
    series[10:14] = -999
    result = damaged(lw.segment, series, signal="mean")
    assert (listed(result), result["change_time"].values.tolist()) == ([("lost", 11, 14)], [120])


@pytest.mark.parametrize("method", [lw.segment, lw.states])
def test_the_fit_follows_the_wraps_of_a_periodic_box(method):
    path = turning(sigma=0)
    wrapped = path + noise(200, 2) / 5 - 60 * ((path + 0.3) // 60)
    result = damaged(method, wrapped)
    truth = path - 60 * ((path + 0.3) // 60)
    wraps = np.flatnonzero(np.abs(np.diff(truth, axis=0)).max(axis=1) > 30) + 1
    assert listed(result) == [("jump", k, k + 1) for k in wraps]
    assert result["change_time"].item() == pytest.approx(100, abs=1)
    np.testing.assert_allclose(result["segment_speed"], 1, atol=0.01)
    np.testing.assert_array_equal(result["observed"], wrapped)
    np.testing.assert_allclose(
        result["fitted" if method is lw.segment else "smoothed"], truth, atol=0.25
    )
    np.testing.assert_allclose(result["segment_origin"][1], truth[99], atol=0.6)
    figure = lw.plot.summary(result, figure=Figure())
    figure.savefig(io.BytesIO(), dpi=30)
    marks = [line for ax in figure.axes for line in ax.lines if line.get_label() == "jump"]
    np.testing.assert_allclose(marks[0].get_xydata(), truth[wraps - 1], atol=0.8)
    np.testing.assert_array_equal(marks[1].get_xdata()[::3], wraps)


@known_warnings.a_few_tracks_may_be_unsuited
def test_a_jump_does_not_raise_the_level():
    tracks = noise(400, 100, 2)
    tracks[:, 40:] += 30 * noise(400, 1, 2, seed=1) + 100 * np.sign(noise(400, 1, 2, seed=1))
    with pytest.warns(lw.InputWarning, match="400 jumps"):
        result = lw.segment(tracks, noise="white")
    assert result["defect_kind"].values.tolist().count("jump") == 400
    assert result["noise_suits"].mean() > 0.95
    assert_rate(result["rejected"], 0.05)


@pytest.mark.parametrize("name", DAMAGE)
@pytest.mark.parametrize("step", [0.3, np.inf])
def test_damage_is_found(name, step):
    """Beside position error, a jump of 10σ is only 7σ of a step, and lies at the limit."""
    kind, spoil = DAMAGE[name]
    found = defects_in(spoil(walks(np.random.default_rng(1), 200, step)))
    assert found[found["kind"] == kind]["track"].nunique() >= (
        100 if ("10σ" in name and step < 1) else 190
    )


@pytest.mark.parametrize("name", SOUND)
def test_sound_tracks_get_no_defects(name):
    found = defects_in(SOUND[name](np.random.default_rng(1), (500, 200, 2)))
    assert found[found["kind"] != "outlier"]["track"].nunique() <= 5


@pytest.mark.parametrize("run", [2, 3])
def test_scattered_outliers_in_a_row_are_no_jump(run):
    tracks = walks(np.random.default_rng(0), 500, 0.3)
    tracks[:, 80 : 80 + run] += 12 * noise(500, run, 2)
    assert "jump" not in set(defects_in(tracks)["kind"])


def test_the_long_steps_of_a_particle_that_is_free_at_times_are_no_jumps():
    states = [{"position_error": 0.5, "dwell": 40}, {"diffusion_coefficient": 4, "dwell": 20}]
    found = defects_in(lw.simulate_states(states, 100, n_tracks=500, dim=1, seed=1))
    assert found[found["kind"] != "outlier"]["track"].nunique() <= 5


def test_real_motion_survives():
    rests = {
        "directions": [0, 0, 1, 0],
        "speeds": [0, 2.3, 0, 1.0004],
        "change_points": [50, 90, 150],
    }
    exact = lw.simulate_track(200, sigma=0, **rests).values
    angles = np.cumsum(np.arange(200) // 40 % 2) / 10
    racetrack = np.column_stack([np.cos(angles), np.sin(angles)]).cumsum(axis=0)
    for track in exact, exact.round(3), (exact + noise(200, 2) / 5).round(), racetrack:
        assert defects_in(track).empty
    roosts = noise(100, 2) / 10_000 + np.where(np.arange(100) < 50, 0, 0.5)[:, None] + [10, 50]
    bird = pd.DataFrame(roosts, columns=["lon", "lat"])
    assert defects_in(bird.assign(time=pd.date_range("2024", periods=100, freq="h"))).empty
    too_fast = defects_in(bird.assign(time=pd.date_range("2024", periods=100, freq="s")))
    assert too_fast["kind"].tolist() == ["jump"]


def test_saccades_are_not_set_aside(real):
    assert damage.share_in_saccades() < 0.2


def test_top_speeds_against_their_definition():
    rng = np.random.default_rng(0)
    times = rng.exponential(size=300).cumsum()
    values = rng.standard_t(2, (300, 2)).cumsum(axis=0)
    bounds = np.arange(0, 301, 30)
    top_speeds = np.empty(10)
    find_top_speeds(times, values, bounds, top_speeds)

    def speed(a, b):
        return np.linalg.norm(values[b] - values[a]) / max(times[b] - times[a], 1)

    def kept_up(i):
        return min(
            [speed(k, k + 1) for k in range(i, i + 4)]
            + [2 * speed(k, k + 2) for k in range(i, i + 3)]
        )

    expected = [max(map(kept_up, range(start, start + 26))) for start in bounds[:-1]]
    np.testing.assert_allclose(np.sqrt(top_speeds), expected)


@pytest.mark.parametrize("tail", [1e-3, 1e-7, 1e-12])
def test_the_limit_for_jumps_holds_far_in_the_tail(tail):
    freedom = np.array([2.0, 10, 100, 128])
    # On two axes the F distribution has a closed form.
    exact = freedom / 2 * (tail ** (-2 / freedom) - 1)
    np.testing.assert_allclose(f_points(tail, 2, freedom), exact, rtol=1e-9)


def test_damage_goes_through_chunks_selection_and_files(client, tmp_path):
    tracks = walks(np.random.default_rng(0), 700, 0)
    tracks[650, 100:] += 50
    tracks[3, :195] = 0
    result = damaged(lw.segment, tracks, keep_process=True)
    assert result["status"][3] == "too_short"
    assert listed(lw.select_track(result, 650)) == [("jump", 100, 101)]
    xr.testing.assert_identical(
        damaged(lw.segment, tracks, keep_process=True, client=client), result
    )
    lw.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(lw.load(tmp_path / "result.nc"), result)


@pytest.mark.parametrize("method", [lw.segment, lw.states])
def test_stated_errors_weigh_the_rows(method):
    errors = np.random.default_rng(0).choice([0.1, 0.1, 10], 300)
    path = np.outer(np.arange(300), [1, 0.5])
    rows = pd.DataFrame(path + errors[:, None] * noise(300, 2), columns=["x", "y"])
    result = method(rows.assign(sd=errors), columns={"error": "sd"})
    assert result.sizes["change"] == result.sizes["defect"] == 0
    # The good rows alone fix the slope to 0.1/√(200·300²/12); all alike would be 50 times worse.
    np.testing.assert_allclose(result["segment_drift"][0], [1, 0.5], atol=3.5 * 8.2e-5)
    if method is lw.segment:
        assert result["position_error"] == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.1)
    else:
        assert result["state_position_error"].item() == pytest.approx(0.1, rel=0.1)
    with pytest.raises(ValueError, match="Row 0, column 'sd': a position error must be positive"):
        method(rows.assign(sd=-errors), columns={"error": "sd"})
    with pytest.raises(ValueError, match="equally precise"):
        lw.detect(rows.assign(sd=errors), columns={"error": "sd"})


def test_the_speed_along_a_loop_and_along_a_line():
    loop = lw.read_tracks(CASES / "round_trip.csv")
    flown = np.hypot(loop["x"].diff(), loop["y"].diff()).mean() / 5400
    with pytest.warns(lw.ModelWarning, match="so smooth"):
        segmented = lw.segment(loop)
    for result in segmented, lw.states(loop):
        speed = np.average(result["segment_path_speed"], weights=result["segment_duration"])
        assert speed == pytest.approx(flown, rel=0.01)
    for method in lw.segment, lw.states:
        line = method(turning(speeds=[0.3, 0], sigma=1))
        np.testing.assert_allclose(line["segment_path_speed"], [0.3, 0], atol=0.02)


@pytest.mark.parametrize("size", [200, 1000, 10**6])
@pytest.mark.parametrize("dim", [1, 2])
def test_the_samples_between_lone_outliers_are_not_interpolated(size, dim):
    time = np.arange(300)
    tracks = np.random.default_rng(0).normal(size=(10, 300, dim)) + abs(time - 120)[:, None]
    tracks[:, [50, 100, 110, 200]] += size
    result = lw.segment(tracks)
    assert result.sizes["defect"] == 0
    assert np.isin([51, 101, 111, 201], result["outlier_time"]).all()
    assert len(set(result["change_track"][abs(result["change_time"] - 121) < 2].values)) == 10
