"""`states` on tracks whose truth is known by construction."""

import signal
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._batch import pipeline
from linwalk_fast._states import fit, passes, polish
from linwalk_fast._states.scaling import fit_scaling
from linwalk_fast._states.words import state_in_words
from linwalk_kernels.states.tuning import TUNING
from perf import labelled
from perf.bench_states import THREE_STATES
from perf.states_accuracy import MIXTURES, ONE_STATE, changes_against, parameters_against
from tests import known_warnings
from tests.helpers import assert_rate, noise, table_of, turning

KINDS = {"radius": "confined", "speed": "directed", "diffusion_coefficient": "diffusing"}
BOUND_OR_FREE = [
    {"position_error": 0.5, "dwell": 40},
    {"position_error": 0.5, "diffusion_coefficient": 4, "dwell": 20},
]


@pytest.fixture(scope="module")
def tracks():
    return lw.simulate_states(BOUND_OR_FREE, 100, n_tracks=30, seed=0)


@pytest.fixture(scope="module")
def result(tracks):
    return lw.states(tracks)


def rest_run_turn():
    """At rest until 50 s; east at 4 per s until 100 s; north at 6 per s. Two samples a second."""
    times = np.arange(301) / 2
    path = np.column_stack([7 + 4 * np.clip(times - 50, 0, 50), 6 * np.maximum(times - 100, 0)])
    rows = pd.DataFrame(path + noise(301, 2) / 20, columns=["x", "y"]).assign(time=times)
    rows.loc[30, "y"] += 9
    return rows, path


def test_every_variable_of_one_track():
    rows, path = rest_run_turn()
    found = lw.states(rows, n_states=2)
    exact = {
        "state_kind": ["still", "directed"],
        "change_time": [50, 100],
        "change_time_lower": [50, 100],
        "change_time_upper": [50, 100],
        "change_from": [0, 1],
        "change_to": [1, 1],
        "segment_start": [0, 50.5, 100.5],
        "segment_end": [50, 100, 150],
        "segment_state": [0, 1, 1],
        "segment_duration": [50, 50, 50],
        "outlier_time": [15],
        "n_outliers": 1,
        "sample_time": rows["time"],
        "sample_state": rows["time"] > 50,
        "observed": rows[["x", "y"]],
    }
    close = {
        "state_share": [1 / 3, 2 / 3],
        "state_position_error": [0.05, 0.05],
        "state_diffusion_coefficient": [0, 0],
        "state_radius": [np.nan, np.nan],
        "change_probability": [1, 1],
        "change_angle": [np.nan, np.pi / 2],
        "change_position": path[[100, 200]],
        "segment_speed": [0, 4, 6],
        "segment_drift": [[0, 0], [4, 0], [0, 6]],
        "segment_origin": path[[0, 100, 200]],
        "sample_probability": np.eye(2)[(rows["time"] > 50) * 1],
        "sample_position": path,
        "smoothed": path,
    }
    for name, expected in exact.items():
        np.testing.assert_array_equal(found[name], expected, name)
    for name, expected in close.items():
        # A line's end is known to 2σ/√n = 0.01, and σ to σ/√400.
        np.testing.assert_allclose(found[name], expected, atol=0.04, err_msg=name)
    np.testing.assert_allclose(found["segment_direction"][1:], [0, np.pi / 2], atol=0.001)
    assert found["outlier_offset"].item() == pytest.approx(9, abs=0.2)
    assert found["state_speed"][1] == pytest.approx(np.sqrt((16 + 36) / 2), rel=0.15)
    assert found["state_dwell"].values.tolist() == [pytest.approx(50, rel=0.2), np.inf]
    np.testing.assert_allclose(found["transition_rate"], [[0, 0.02], [0, 0.01]], atol=0.004)


@pytest.mark.parametrize("name", MIXTURES)
def test_parameters_probabilities_and_intervals_hold(name):
    truth, (count, length) = MIXTURES[name]
    tracks = lw.simulate_states(truth, length, n_tracks=count, seed=100)
    found = lw.states(tracks)
    kinds = [next((k for key, k in KINDS.items() if key in state), "still") for state in truth]
    assert found["state_kind"].values.tolist() == kinds
    for quantity, true, estimate, error in parameters_against(found, truth):
        assert abs(estimate - true) < 3.5 * error < 0.5 * max(true, 1), quantity
        if length == 8 and quantity != "position_error":
            assert estimate == pytest.approx(true, rel=0.1)
    # One sample of each track, as neighbours are not independent.
    chances = found["sample_probability"].values[length // 2 :: length]
    right = tracks["state"].values[:, length // 2] == chances.argmax(axis=1)
    assert_rate(right, chances.max(axis=1).mean())
    held, real = changes_against(found, tracks)
    assert held[real].mean() > 0.88
    assert held.mean() == pytest.approx(found["change_probability"].values.mean(), abs=0.05)


def test_errors_are_those_of_counting(tracks, result):
    """The states are so distinct that bouts are all but counted."""
    exits = np.bincount(tracks["state"].values[:, :-1][np.diff(tracks["state"]) != 0])
    relative = result["state_dwell_error"] / result["state_dwell"]
    np.testing.assert_allclose(relative, exits**-0.5, rtol=0.25)
    rates = result["transition_rate_error"] / result["transition_rate"]
    np.testing.assert_allclose(rates.values[[0, 1], [1, 0]], relative, rtol=1e-3)
    between_tracks = tracks["state"].mean("time").std(ddof=1) / np.sqrt(30)
    np.testing.assert_allclose(result["state_share_error"], between_tracks, rtol=0.4)


@pytest.mark.parametrize(
    "name",
    [
        name
        if name in ("1 % outliers", "whole pixels")
        else pytest.param(name, marks=pytest.mark.slow)
        for name in ONE_STATE
    ],
)
@known_warnings.outliers_may_come_in_bursts
@known_warnings.indistinct_states_may_fit_two_models  # a D for each track, in two groups or three
@known_warnings.much_time_may_be_unobserved
def test_one_state_gets_no_changes(name):
    found = lw.states(ONE_STATE[name](np.random.default_rng(7), (60, 150, 2)))
    assert (found["n_changes"] > 0).mean() <= 0.05


@pytest.mark.parametrize("seed", range(6))
def test_only_axes_that_the_tracks_share_are_the_batch_s(seed):
    def ratio(tracks):
        moves = np.diff(tracks, axis=1, append=np.nan).reshape(-1, 2)
        return fit_scaling(np.where(np.isnan(moves[:, 0]), np.nan, 1), moves)[1]

    rng = np.random.default_rng(seed)
    stretched = rng.standard_normal((60, 150, 2)) * [3, 1]
    turns = np.linalg.qr(rng.standard_normal((60, 2, 2)))[0]
    assert ratio(stretched @ turns) == 1
    assert ratio(stretched @ turns[0]) == pytest.approx(9, rel=0.2)


def test_one_track_shows_a_change_of_diffusion_and_not_its_absence():
    steps = noise(300, 2, seed=3)
    assert lw.states(steps.cumsum(axis=0)).sizes["change"] == 0
    found = lw.states((steps * np.where(np.arange(300) < 150, 1, 10)[:, None]).cumsum(axis=0))
    assert found["change_time"].item() == pytest.approx(150, abs=2)
    np.testing.assert_allclose(found["state_diffusion_coefficient"], [0.5, 50], rtol=0.35)


@pytest.mark.parametrize(
    "form",
    [
        "z error",
        pytest.param("z unit", marks=known_warnings.known_fault_interpolation_in_sound_data),
        "one axis",
        "five axes",
        "gaps",
        "pixels",
    ],
)
def test_awkward_data(form):
    dim = {"one axis": 1, "five axes": 5}.get(form, 3)
    truth = lw.simulate_states(BOUND_OR_FREE, 100, n_tracks=20, dim=dim, seed=1)
    values = truth.values.copy()
    rng = np.random.default_rng(0)
    if form == "z error":
        values[..., 2] += 2 * rng.standard_normal((20, 100))
    values[..., -1] *= 1000 if form == "z unit" else 1
    if form == "gaps":
        values[rng.random((20, 100)) < 0.3] = np.nan
    found = lw.states(np.round(values) if form == "pixels" else values)
    assert found["state_kind"].values.tolist() == ["still", "diffusing"]
    assert np.mean(found["sample_state"] == truth["state"].values[~np.isnan(values[..., 0])]) > 0.93
    if form != "z unit":
        error = float(found["state_diffusion_coefficient_error"][1])
        assert found["state_diffusion_coefficient"][1] == pytest.approx(4, abs=3.5 * error)


def test_uneven_and_repeated_dates_give_rates_per_second():
    fine = lw.simulate_states(BOUND_OR_FREE, 8000, step=0.25, seed=2)
    rng = np.random.default_rng(0)
    at = np.sort(rng.integers(8000, size=2000))
    rows = pd.DataFrame(fine["expected"].values[at] + 0.5 * noise(2000, 2), columns=["x", "y"])
    rows["time"] = pd.Timestamp("2024-05-01") + pd.to_timedelta(fine["time"].values[at], "s")
    found = lw.states(rows)
    np.testing.assert_array_equal(found["sample_time"], rows["time"])
    for quantity, true, estimate, error in parameters_against(found, BOUND_OR_FREE):
        assert abs(estimate - true) < 3.5 * error, quantity


def test_data_without_noise_or_motion():
    assert lw.states(np.ones((30, 2)))["state_kind"].values.tolist() == ["still"]
    assert lw.states(turning(sigma=0))["change_time"].values.tolist() == [100]


def test_units_scale_the_numbers_and_nothing_else(tracks, result):
    other = lw.states((tracks * 1024).assign_coords(time=tracks["time"] * 0.25))
    np.testing.assert_array_equal(other["sample_state"], result["sample_state"])
    factors = {"dwell": 0.25, "position_error": 1024, "diffusion_coefficient": 4 * 1024**2}
    for name, factor in factors.items():
        for end in "", "_error":
            np.testing.assert_allclose(
                other[f"state_{name}{end}"], factor * result[f"state_{name}{end}"]
            )


def test_one_seed_gives_one_result_anywhere(tracks, client, monkeypatch):
    pixels = tracks[:12].round()
    expected = lw.states(pixels, threads=1, seed=5)
    monkeypatch.setattr(pipeline, "TUNING", pipeline.TUNING._replace(chunk_values=100))
    xr.testing.assert_identical(lw.states(pixels, threads=3, seed=5), expected)
    xr.testing.assert_identical(lw.states(pixels, client=client, seed=5), expected)


def test_a_large_batch_is_fitted_on_a_part(monkeypatch):
    small = TUNING._replace(search_samples=1500, fit_samples=4000)
    monkeypatch.setattr(passes, "TUNING", small)
    monkeypatch.setattr(fit, "TUNING", small)
    truth = lw.simulate_states(BOUND_OR_FREE, 20_000, seed=0)
    assert np.mean(lw.states(truth)["sample_state"].values == truth["state"].values) > 0.98


def test_like_applies_a_stored_model(tracks, result, tmp_path):
    lw.save(result, tmp_path / "model.nc")
    stored = lw.load(tmp_path / "model.nc")
    again = lw.states(tracks, like=stored)
    xr.testing.assert_identical(*(r.drop_vars("state_share_error") for r in (again, result)))
    resting = lw.states(noise(3, 2) / 2, like=stored)
    assert resting["sample_state"].values.tolist() == [0, 0, 0]
    np.testing.assert_array_equal(resting["state_dwell"], [np.inf, np.nan])  # never left; absent
    with (
        pytest.warns(lw.InputWarning, match="usual time between samples is 0.01, but was 1"),
        pytest.warns(lw.ModelWarning, match="in like do not suit"),
    ):
        lw.states(tracks.assign_coords(time=tracks["time"] / 100), like=stored)


def test_min_length_merges_bouts(tracks, result):
    def bouts(found):
        return (found["segment_end"] - found["segment_start"] + 1).values

    assert bouts(result).min() < 6
    merged = lw.states(tracks, like=result, min_length=6)
    assert bouts(merged).min() >= 6
    np.testing.assert_array_equal(
        merged["sample_state"], np.repeat(merged["segment_state"].values, bouts(merged))
    )
    assert np.mean(merged["sample_state"] == result["sample_state"]) > 0.95


def test_statuses_selection_and_tables(tracks, result):
    named = {"a": tracks.values[0], "b": tracks.values[1, :2], "c": tracks.values[2, :3]}
    found = lw.states(table_of(named), like=result, keep_process=True)
    assert found["status"].values.tolist() == ["ok", "too_short", "ok"]
    parts = lw.tables(found)
    assert parts["samples"]["track"].tolist() == ["a"] * 100 + ["c"] * 3
    np.testing.assert_array_equal(
        parts["samples"]["probability_1"], found["sample_probability"][:, 1]
    )
    assert parts["states"]["kind"].tolist() == ["still", "diffusing"]
    rates = parts["transitions"].set_index(["state", "next_state"])["rate"]
    assert rates[1, 0] == pytest.approx(1 / found["state_dwell"][1].item())
    one = lw.select_track(found, "c")
    assert (one.sizes["sample"], one.sizes["time"], one.sizes["segment"]) == (3, 3, 1)


def test_it_says_when_the_number_of_states_is_off(tracks):
    three = lw.simulate_states(THREE_STATES, 200, n_tracks=10, seed=0)
    with pytest.warns(lw.ModelWarning, match=r"further state .* n_states=3"):
        lw.states(three, n_states=2)
    assert lw.states(three, n_states=3)["state_kind"].values.tolist() == [
        "still",
        "diffusing",
        "directed",
    ]
    with pytest.warns(lw.ModelWarning, match="do not support 4 states"):
        assert lw.states(tracks[:5], n_states=4).sizes["state"] == 4
    with pytest.warns(lw.ModelWarning, match="3 samples are too few"):
        lw.states(noise(3, 2))


def test_it_says_when_the_fit_did_not_settle(tracks, monkeypatch):
    def from_far_off(model, *others):
        model.parameters[:, 0] *= 30
        return polish.polish(model, *others)

    monkeypatch.setattr(fit, "TUNING", TUNING._replace(newton_steps=1))
    monkeypatch.setattr(fit, "polish", from_far_off)
    with pytest.warns(lw.ModelWarning, match="did not settle"):
        lw.states(tracks[:10], n_states=2)


def test_mistakes_name_their_cause(tracks, result):
    for data, options, message in [
        (tracks, {"n_states": 9}, "from 1 to 8"),
        (noise(25, 2), {"n_states": 3}, "3 states need at least 30 steps .* has 24"),
        (noise(2, 2), {}, "2 samples. states needs 3"),
        (noise(5, 2, 2), {}, r"No track can be used. 5 \(too_short\)"),
        (tracks, {"like": "model.nc"}, "like must be a result of states"),
        (tracks, {"like": result.isel(state=[0])}, "not as states left it"),
        (tracks, {"like": result, "n_states": 3}, "like has 2 states"),
        (noise(50, 3), {"like": result}, r"coordinates \['x', 'y'\]"),
        (
            tracks.assign_attrs(space_unit="px"),
            {"like": result.assign_attrs(space_unit="µm")},
            "px.*µm|µm.*px",
        ),
        (tracks, {"min_length": 0}, "min_length"),
    ]:
        with pytest.raises(ValueError, match=message):
            lw.states(data, **options)


def test_a_sample_needs_under_300_bytes(result):
    track = lw.simulate_states(result, 400_000, seed=0).values
    tracemalloc.start()
    lw.states(track, like=result)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300 * len(track)


@pytest.mark.slow
def test_ctrl_c_stops_it():
    code = (
        "import signal, numpy as np, linwalk_fast as lw\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "track = np.random.default_rng(0).normal(size=(10**6, 2)).cumsum(axis=0)\n"
        "lw.states(track[:100]); print('warm', flush=True); lw.states(track, n_states=8)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as run:
        try:
            assert run.stdout.readline() == "warm\n"
            time.sleep(1)
            run.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in run.communicate(timeout=15)[1]
        finally:
            run.kill()


def test_simulated_states_have_their_moments():
    def one(**state):
        return lw.simulate_states([state], 21, n_tracks=4000, step=0.5, seed=0)

    def assert_square(vectors, expected):
        # A χ² with two degrees of freedom has its mean as its deviation.
        assert (vectors**2).sum("component").mean() == pytest.approx(expected, rel=3.5 / 4000**0.5)

    def way(tracks):
        return tracks[:, 20] - tracks[:, 0]

    assert_square(way(one(position_error=3)), 4 * 9)
    assert_square(way(one(diffusion_coefficient=2)), 4 * 2 * 10)
    assert_square(way(one(speed=3)), 30**2)
    assert_square(way(one(speed=3, memory=2)), 2 * 9 * 4 * (5 - 1 + np.exp(-5)))
    assert_square(way(one(radius=2, diffusion_coefficient=5)), 2 * 4)
    rates = [[0.1, 0.2], [0.4, 0]]
    drawn = lw.simulate_states([{"speed": 1}, {}], 3, n_tracks=9000, rates=rates, step=0.5, seed=0)
    before, after, new = *drawn["state"].values.T[1:], drawn["segment"].values[:, 2] > 0
    assert_rate(before, 1 / 3)
    assert_rate(after[before == 0], 0.1)
    assert_rate((new & (after == 0))[before == 0], 0.05)
    for described in [{"D": 1}], [{"radius": 1}], [{"dwell": 0.1}, {}], [{"speed": -1}]:
        with pytest.raises(ValueError, match=r"state|negative"):
            lw.simulate_states(described, 10)


def test_tracks_simulated_from_a_result_are_like_its_own(result):
    again = lw.states(lw.simulate_states(result, 100, n_tracks=30, seed=1))
    for name in "state_dwell", "state_position_error", "state_diffusion_coefficient":
        assert (np.abs(again[name] - result[name]) <= 3.5 * again[f"{name}_error"]).all()


def test_the_command(tracks, result, linwalk, tmp_path):
    table_of({f"={k}": track for k, track in enumerate(tracks.values[:6])}).to_csv(
        "in.csv", index=False
    )
    lw.save(result, "model.nc")
    for _ in range(2):
        printed = linwalk("states", "in.csv", "--like", "model.nc", "-o", "out", "--plot")
    assert "state 1: diffusing" in printed
    samples = pd.read_csv("out/samples.csv")
    np.testing.assert_array_equal(samples["state"], result["sample_state"][:600])
    assert samples["track"][0] == "'=0"
    assert "samples.csv is from an earlier run" in linwalk(
        "segment", "in.csv", "-o", "out", warns="earlier run|use states"
    )
    (tmp_path / "out/states.csv").write_text("state,capital\nOhio,Columbus\n")
    assert "--force" in linwalk("states", "in.csv", "-o", "out", fails=True)
    assert "is an input" in linwalk(
        "states", "in.csv", "--like", "model.nc", "-o", "model.nc", fails=True
    )
    printed = linwalk(
        "states", "in.csv", "--states", "2", "--min-length", "4", "--pages", "all.pdf"
    )
    assert "Wrote all.pdf" in printed


def test_a_number_that_the_data_only_bound_is_told_as_a_bound(result):
    hidden = result.assign(state_position_error_error=("state", [0.01, 10]))
    assert state_in_words(hidden, 0).endswith(
        f"position error {result['state_position_error'][0]:.3g}"
    )
    assert "position error under 20." in state_in_words(hidden, 1)


def test_plots_colour_each_step_and_bout_by_its_state():
    from matplotlib import pyplot

    rows, path = rest_run_turn()
    found = lw.states(rows.assign(track="$a"), n_states=2)
    where, what, when = lw.plot.summary(found).axes
    still, *_, directed = where.lines
    np.testing.assert_allclose(np.nanmax(still.get_xydata(), axis=0), path[0], atol=0.1)
    np.testing.assert_allclose(np.nanmax(directed.get_xydata(), axis=0), path[-1], atol=0.1)
    bouts = when.collections[0]
    assert [each.vertices[:2, 0].tolist() for each in bouts.get_paths()] == [
        [0, 50],
        [50, 100],
        [100, 150],
    ]
    colours = [still.get_color(), directed.get_color(), directed.get_color()]
    np.testing.assert_array_equal(bouts.get_facecolor()[:, :3], np.array(colours)[:, :3])
    assert what.lines[0].get_label().startswith("0: still, 33% of the time")
    np.testing.assert_allclose(
        what.lines[0].get_ydata(), 2 * found["state_position_error"][0].item()
    )
    assert lw.plot.speed(lw.states(rows)).lines
    pyplot.close("all")


@pytest.mark.slow
@known_warnings.real_tracks_may_be_damaged
@known_warnings.real_tracks_may_ask_for_another_state
@known_warnings.real_tracks_may_leave_the_fit_unsettled
@known_warnings.real_tracks_may_not_suit  # fractional motion, and an eye tracker's filter
@known_warnings.indistinct_states_may_fit_two_models
def test_labelled_data(real):
    scores = {}
    for number, best_peer in {1: 0.46, 3: 0.94, 7: 0.51, 9: 0.74}.items():
        tracks, truth = labelled.andi(number)
        found = lw.states(tracks, min_length=3 if number == 9 else None)
        scores[number] = labelled.jaccard(labelled.changes_by_track(found), truth)
        assert scores[number] >= best_peer
    for name, least in {"gannet": 0.85, "gaze": 0.72}.items():
        rows, labels = labelled.recording(name)
        states = lw.states(rows)["sample_state"].values
        assert labelled.kappa(states, labels, labelled.ACTIVITIES[name]) >= least
