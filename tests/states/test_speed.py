"""Sorting smooth tracks by speed, on boats whose speeds and bouts are known by construction."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._batch import pipeline
from linwalk_kernels.states import plain
from linwalk_kernels.states.records import Chain, Steps

SPEEDS = np.array([0.9, 3.8])
DWELLS = np.array([600, 300])
STEP = 10


def boats(seed, speeds=SPEEDS, dwells=DWELLS, turning=0.3, n_tracks=20, length=400):
    """Boats that meander. Their speeds are uniform within a state, so not the model's own."""
    rng = np.random.default_rng(seed)
    state = np.empty((n_tracks, length), int)
    state[:, 0] = rng.random(n_tracks) < dwells[1] / dwells.sum()
    for t in range(1, length):
        state[:, t] = state[:, t - 1] ^ (rng.random(n_tracks) < STEP / dwells[state[:, t - 1]])
    lengths = STEP * speeds[state] * rng.uniform(0.85, 1.15, state.shape)
    headings = rng.uniform(0, 7, (n_tracks, 1)) + rng.normal(0, turning, state.shape).cumsum(axis=1)
    path = np.cumsum(lengths * np.exp(1j * headings), axis=1).ravel()
    rows = {
        "track": np.repeat(np.arange(n_tracks), length),
        "time": np.tile(STEP * np.arange(length), n_tracks),
        "x": path.real + rng.normal(0, 0.2, path.shape),
        "y": path.imag + rng.normal(0, 0.2, path.shape),
    }
    return pd.DataFrame(rows), state.ravel()


def assert_within_errors(result, name, truth):
    assert (np.abs(result[name] - truth) < 4 * result[f"{name}_error"]).all()


@pytest.fixture(scope="module")
def result():
    return lw.states(boats(0)[0])


def test_the_plain_pass_sums_over_all_paths():
    rng = np.random.default_rng(0)
    n_steps = 5
    dt = np.array([1, 1, 1, 3, 3, 1.0])
    first = np.eye(n_steps + 1, dtype=np.uint8)[0]
    steps = Steps(first, dt, np.zeros((6, 1)), np.ones(6), np.zeros(6))
    switches = rng.uniform(0.05, 0.2, (3, 3)) * (1 - np.eye(3))
    chain = Chain(np.array([0.2, 0.5, 0.3]), switches)
    densities = np.vstack([np.ones(3), rng.random((n_steps, 3))])
    posterior, log_densities = plain.forward_backward(steps, densities, chain)

    one_step = switches + np.diag(1 - switches.sum(axis=1))
    total = 0
    states = np.zeros((n_steps, 3))
    entered = np.zeros((n_steps, 3))
    transitions = np.zeros((3, 3))
    for path in itertools.product(range(3), repeat=n_steps):
        weight = chain.initial[path[0]] * densities[1:][range(n_steps), path].prod()
        for t in range(1, n_steps):
            between = int((dt[t] + dt[t + 1]) / 2)
            weight *= np.linalg.matrix_power(one_step, between)[path[t - 1], path[t]]
        total += weight
        states[range(n_steps), path] += weight
        for t in np.flatnonzero(np.diff(path)) + 1:
            entered[t, path[t]] += weight
            transitions[path[t - 1], path[t]] += weight
    assert log_densities.sum() == pytest.approx(np.log(total))
    np.testing.assert_allclose(posterior.states[1:], states / total)
    np.testing.assert_allclose(posterior.entered[1:], entered / total, rtol=1e-6)
    np.testing.assert_allclose(posterior.n_transitions, transitions / total)


def test_boats_are_sorted_by_speed(result):
    assert result.attrs["sort_by"] == "speed"
    assert result["state_name"].values.tolist() == ["slow", "fast"]
    assert result["state_kind"].values.tolist() == ["directed", "directed"]
    assert result["state_suits"].all()
    assert np.mean(result["sample_state"].values == boats(0)[1]) > 0.995
    np.testing.assert_allclose(result["state_speed"], SPEEDS, rtol=0.01)
    assert_within_errors(result, "state_dwell", DWELLS)
    assert_within_errors(result, "state_share", DWELLS / DWELLS.sum())
    assert (result["state_position_error"] > 0.2).all()  # an upper limit
    assert (result["change_time_lower"] <= result["change_time"]).all()
    assert (result["change_time"] <= result["change_time_upper"]).all()


def test_gaps_and_uneven_times_change_no_speed():
    rows, truth = boats(1, turning=0.1)  # so that the chord across a gap is about the path
    kept = np.random.default_rng(0).random(len(rows)) > 0.3
    kept &= ~rows["time"].between(1000, 1500).to_numpy()
    with pytest.warns(lw.InputWarning, match="unobserved"):
        found = lw.states(rows[kept], clean=False)
    assert found.attrs["sort_by"] == "speed"
    assert np.mean(found["sample_state"].values == truth[kept]) > 0.98
    np.testing.assert_allclose(found["state_speed"], SPEEDS, rtol=0.03)  # steps span changes
    assert_within_errors(found, "state_dwell", DWELLS)


def test_a_state_that_goes_nowhere_is_still():
    rows, _ = boats(2, speeds=np.array([0, 1.0]))
    found = lw.states(rows, sort_by="speed")
    assert found["state_name"].values.tolist() == ["still", "directed"]
    assert_within_errors(found, "state_speed", [0, 1])
    assert (found["state_speed_error"] < 0.02).all()
    assert_within_errors(found, "state_position_error", 0.2)


@pytest.mark.parametrize(
    "states",
    [
        [{"position_error": 0.02, "dwell": 15}, {"position_error": 0.02, "speed": 1, "dwell": 45}],
        [{"position_error": 0.05, "speed": 1, "memory": 20}],
    ],
)
def test_precise_runs_keep_the_motion_model(states):
    found = lw.states(lw.simulate_states(states, 300, n_tracks=10, seed=3))
    assert found.attrs["sort_by"] == "motion"
    assert found.sizes["state"] == len(states)


def test_speeds_that_overlap_are_still_sorted_by_speed():
    rows, truth = boats(5, speeds=np.array([2, 3.5]), turning=0.05, n_tracks=8)
    found = lw.states(rows, clean=False)  # one fast step in a straight run passes for a jump
    assert found.attrs["sort_by"] == "speed"
    assert np.mean(found["sample_state"].values == truth) > 0.99


def with_rests(rows, moving, seed):
    """The boats, each of which then lies still for twice as long, under the same error."""
    at_rest = rows.groupby("track").tail(1)
    at_rest = at_rest.loc[at_rest.index.repeat(800)].reset_index(drop=True)
    at_rest["time"] += STEP * (1 + at_rest.index % 800)
    at_rest[["x", "y"]] += np.random.default_rng(seed).normal(0, 0.2, (len(at_rest), 2))
    joined = pd.concat([rows.assign(truth=1 + moving), at_rest.assign(truth=0)])
    joined = joined.sort_values(["track", "time"])
    return joined.drop(columns="truth"), joined["truth"].to_numpy()


@pytest.mark.parametrize("decimals", [0, 9])
def test_long_rests_do_not_take_up_two_states(decimals):
    rows, truth = with_rests(*boats(6, n_tracks=6), seed=0)
    found = lw.states(rows.round(decimals), sort_by="speed")
    assert found["state_name"].values.tolist() == ["still", "slow", "fast"]
    assert np.mean(found["sample_state"].values == truth) > 0.99


def test_a_sprint_is_no_rest():
    """The speeds at rest are spread so widely that their normal outlasts the narrow fast one."""
    earlier = lw.states(with_rests(*boats(6, n_tracks=6), seed=0)[0], sort_by="speed")
    rows, sprinting = boats(7, speeds=np.array([0.9, 20]), dwells=np.array([900, 300]))
    with pytest.warns(lw.ModelWarning, match="in like do not suit"):
        found = lw.states(rows, like=earlier, clean=False)
    assert np.mean(found["sample_state"].values[sprinting == 1] == 2) > 0.99


def test_a_simulated_rest_stays_where_it_is():
    earlier = lw.states(boats(2, speeds=np.array([0, 1.0]))[0], sort_by="speed")
    tracks = lw.simulate_states(earlier, 40, n_tracks=2000, seed=0)
    resting = tracks.values[(tracks["state"] == 0).all("time")]
    squares = np.mean((resting[:, [13, 37]] - resting[:, [5]]) ** 2, axis=(0, 2))
    assert squares[1] < 1.3 * squares[0]  # a random walk would give four times as much


def test_one_skewed_speed_is_one_state():
    diffusion = np.random.default_rng(0).normal(size=(20, 200, 2)).cumsum(axis=1)
    assert lw.states(diffusion, sort_by="speed").sizes["state"] == 1
    with pytest.warns(lw.ModelWarning, match="do not support 2 states"):
        lw.states(diffusion, sort_by="speed", n_states=2)


def test_like_measures_the_new_boats(result, tmp_path):
    lw.save(result.assign(state_name=("state", ["fishing", "travel"])), tmp_path / "boats.nc")
    stored = lw.load(tmp_path / "boats.nc")
    found = lw.states(boats(4, speeds=0.8 * SPEEDS, dwells=DWELLS / 2)[0], like=stored)
    assert found["state_name"].values.tolist() == ["fishing", "travel"]
    np.testing.assert_allclose(found["state_speed"], 0.8 * SPEEDS, rtol=0.01)
    assert_within_errors(found, "state_dwell", DWELLS / 2)
    with pytest.warns(lw.ModelWarning, match="in like do not suit"):
        faster = lw.states(boats(4, speeds=6 * SPEEDS)[0], like=stored)
    assert not faster["state_suits"][1]
    with pytest.raises(ValueError, match="like was sorted by speed"):
        lw.states(boats(4)[0], like=stored, sort_by="motion")


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_simulated_walks_give_the_model_back(result, dim):
    model = result
    if dim != 2:
        walks = np.abs(boats(0)[0][["x", "y"]].diff().to_numpy() @ [1, 1j]).reshape(20, -1)[:, 1:]
        along_a_line = np.cumsum(walks, axis=1)[..., None] * np.ones(dim)
        model = lw.states(along_a_line, sort_by="speed", clean=False)
    simulated = lw.simulate_states(model, 400, n_tracks=20, seed=0)
    found = lw.states(simulated, sort_by="speed", clean=False)
    for name in "model_log_speed_deviation", "model_cosine":
        np.testing.assert_allclose(found[name], model[name], atol=0.01)
    assert_within_errors(found, "state_speed", model["state_speed"])
    assert_within_errors(found, "state_dwell", model["state_dwell"])


def test_chunks_and_a_cluster_give_one_result(result, client, monkeypatch):
    monkeypatch.setattr(pipeline, "TUNING", pipeline.TUNING._replace(chunk_values=500))
    xr.testing.assert_identical(lw.states(boats(0)[0], client=client), result)


def test_the_plots_draw_states_of_speed(result):
    assert len(lw.plot.fit(result).axes) == 6
    lags, distances = lw.plot.states(result).lines[0].get_data()
    assert distances[0] / lags[0] == pytest.approx(SPEEDS[0], rel=0.02)


def stops_and_flights(seed, dim, errors=(15, 15, 15, 15)):
    """Four stops with these white position errors, and three flights between them."""
    rng = np.random.default_rng(seed)
    lengths = [96, 24, 192, 16, 48, 32, 144]
    flies = np.repeat([0, 1, 0, 1, 0, 1, 0], lengths)
    path = np.cumsum(flies * 12500 * rng.lognormal(0, 0.1, flies.size))
    error = np.repeat(np.repeat(errors, 2)[:-1], lengths)[:, None]
    return np.outer(path, np.eye(dim)[0]) + error * rng.normal(size=(flies.size, dim))


@pytest.mark.parametrize(("seed", "dim"), [(0, 2), (2, 2), (6, 2), (0, 3), (3, 3)])
def test_white_error_at_stops_is_one_state(seed, dim):
    found = lw.states(stops_and_flights(seed, dim), sort_by="speed")
    assert found.sizes["state"] == 2
    assert found.sizes["change"] == 6
    np.testing.assert_allclose(found["state_position_error"], 15, rtol=0.1)


def test_stops_whose_errors_really_differ_stay_apart():
    found = lw.states(stops_and_flights(0, 2, errors=(15, 60, 60, 15)), sort_by="speed")
    assert found.sizes["state"] == 3
    assert found.sizes["change"] == 6


def test_a_brief_bout_of_diffusion_is_not_taken_for_error():
    diffuses = np.repeat([0, 1, 0], [96, 24, 30])[:, None]
    for seed in range(8):
        rng = np.random.default_rng(seed)
        track = np.cumsum(diffuses * rng.normal(0, 60, (150, 2)), axis=0)
        found = lw.states(track + rng.normal(0, 15, track.shape), sort_by="speed", clean=False)
        assert found.sizes["state"] == 2
