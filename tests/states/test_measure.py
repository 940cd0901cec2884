"""The reported numbers describe the given tracks, and the checks say when the model does not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import linwalk_fast as lw
from linwalk_fast._states.words import plain_names

REST = {"position_error": 0.2, "dwell": 40}
DIFFUSE = {"position_error": 0.2, "diffusion_coefficient": 1, "dwell": 30}
RUN = {"position_error": 0.2, "speed": 2, "dwell": 20}


def simulate(*states, seed=0):
    return lw.simulate_states(states, 150, n_tracks=24, seed=seed)


def assert_within_errors(result, name, state, truth):
    value, error = result[name][state], result[f"{name}_error"][state]
    assert abs(value - truth) < 4 * error < truth


@pytest.fixture(scope="module")
def diffusing():
    return lw.states(simulate(REST, DIFFUSE))


def test_like_measures_diffusion_and_dwell_anew(diffusing):
    slower = DIFFUSE | {"diffusion_coefficient": 0.7, "dwell": 15}
    found = lw.states(simulate(REST, slower, seed=1), like=diffusing)
    assert_within_errors(found, "state_diffusion_coefficient", 1, 0.7)
    assert_within_errors(found, "state_dwell", 1, 15)
    assert found["state_suits"].all()


def test_like_measures_speed_anew_and_warns_if_it_is_far_off():
    tracks = simulate(REST, RUN)
    earlier = lw.states(tracks)
    with pytest.warns(lw.ModelWarning, match=r"in state 1 \(directed\) the steps are 0.5"):
        found = lw.states(tracks - tracks["expected"] / 2, like=earlier)
    assert found["state_speed"][1] == pytest.approx(earlier["state_speed"][1].item() / 2, rel=0.05)
    assert found["state_suits"].values.tolist() == [True, False]


def test_like_warns_of_runs_that_it_never_saw(diffusing):
    with pytest.warns(lw.ModelWarning, match="keep their direction more"):
        lw.states(simulate(REST, RUN), like=diffusing)


def test_like_warns_of_other_bouts(diffusing):
    with pytest.warns(lw.ModelWarning, match=r"the bouts last 0\.[12]\d? times"):
        lw.states(simulate(REST | {"dwell": 6}, DIFFUSE), like=diffusing)


def test_a_state_that_the_tracks_lack_has_no_numbers(diffusing):
    found = lw.states(np.random.default_rng(0).normal(0, 0.2, (20, 2)), like=diffusing)
    assert np.isnan(found["state_diffusion_coefficient"][1])


def test_heavy_tails_in_the_error_are_no_diffusion():
    """The moments alone give 50 times the true D. The fit gives a quarter too much, ± 6 %."""
    rng = np.random.default_rng(0)
    shape = (100, 200, 2)
    tracks = rng.standard_t(3, shape) + 0.1 * rng.standard_normal(shape).cumsum(axis=1)
    found = lw.states(tracks, clean=False)
    assert found["state_diffusion_coefficient"].item() == pytest.approx(0.005, rel=0.4)


def test_drift_is_named_and_the_advice_works():
    tracks = simulate(REST, DIFFUSE)
    drifting = tracks + tracks["time"].values[:, None] * [0.3, -0.1]
    with pytest.warns(lw.ModelWarning, match=r"at \(0\.[23]\d*, -0\.[01]\d*\).*drift") as caught:
        assert not lw.states(drifting)["state_suits"][0]
    velocity = np.array(str(caught[0].message).split("at (")[1].split(")")[0].split(","), float)
    found = lw.states(drifting - tracks["time"].values[:, None] * velocity)
    assert found["state_kind"].values.tolist() == ["still", "diffusing"]


@pytest.mark.parametrize("smooth", [ndimage.median_filter, ndimage.uniform_filter])
def test_smoothing_is_named(smooth):
    positions = smooth(simulate(REST, DIFFUSE).values, size=(1, 5, 1), mode="nearest")
    with pytest.warns(lw.ModelWarning, match="seem to have been smoothed"):
        lw.states(positions, clean=False)


def molecules(n, n_frames, *, lit=0.0, depth=np.inf, bound=0.3):
    """Bound molecules, and free ones with D = 2 µm²/s, filmed at 100 Hz with an error of 30 nm."""
    rng = np.random.default_rng(0)
    ticks = 10
    spreads = np.where(rng.random(n) < bound, 0, np.sqrt(2 * 2 * 0.01 / ticks))
    paths = (spreads[:, None, None] * rng.normal(size=(n, n_frames * ticks, 3))).cumsum(axis=1)
    spots = paths.reshape(n, n_frames, ticks, 3)[:, :, : max(round(lit * ticks), 1)].mean(axis=2)
    height = (spots[..., 2] + rng.uniform(0, 2, (n, 1))) % 2
    seen = height < depth
    rows = {
        "track": (np.cumsum(~seen, axis=1) + (n_frames + 1) * np.arange(n)[:, None])[seen],
        "time (s)": np.nonzero(seen)[1] / 100,
        "x (µm)": spots[seen][:, 0] + rng.normal(0, 0.03, seen.sum()),
        "y (µm)": spots[seen][:, 1] + rng.normal(0, 0.03, seen.sum()),
    }
    return pd.DataFrame(rows)


def test_the_exposure_gives_back_the_position_error():
    found = lw.states(molecules(600, 10, lit=1), exposure="10ms")
    assert found.attrs["exposure"] == pytest.approx(0.01)
    np.testing.assert_allclose(found["state_position_error"], 0.03, rtol=0.1)
    assert found["state_diffusion_coefficient"][1] == pytest.approx(2, rel=0.1)


def test_the_focal_depth_gives_back_the_bound_share():
    rows = molecules(3000, 8, depth=0.5)
    with pytest.warns(lw.ModelWarning, match="Fast tracks end sooner.*focal_depth"):
        assert lw.states(rows)["state_share"][0] > 0.38
    found = lw.states(rows, focal_depth="500 nm")
    assert_within_errors(found, "state_share", 0, 0.3)
    assert found["state_share_error"][0] < 0.02
    assert lw.states(rows, like=found)["state_share"][0] == found["state_share"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exposure": 10}, "usual time between samples is only 0.01"),
        ({"exposure": -1}, "must not be negative"),
        ({"exposure": "2nm"}, 'a time such as "2ms"'),
        ({"focal_depth": "2ms"}, "a length such as"),
        ({"focal_depth": 0}, "focal_depth"),
        ({"focal_depth": 0.7, "sort_by": "speed"}, "which the speed model does not describe"),
        ({"sort_by": "size"}, "sort_by"),
    ],
)
def test_a_wrong_camera_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        lw.states(molecules(20, 8), **options)


def test_a_unit_needs_the_unit_of_the_data():
    with pytest.raises(ValueError, match="unit of length is not known"):
        lw.states(simulate(REST), focal_depth="700nm")


@pytest.mark.slow
def test_the_checks_rarely_fire_on_the_model_itself():
    confined = {"position_error": 0.2, "diffusion_coefficient": 0.3, "radius": 2, "dwell": 40}
    mixtures = (REST, DIFFUSE), (REST, RUN), (confined, RUN), (DIFFUSE, RUN | {"memory": 10})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lw.ModelWarning)  # `state_suits` counts them
        batches = [simulate(*each, seed=k) for each in mixtures for k in range(10)]
        results = [lw.states(batch, clean=False) for batch in batches]
    assert sum(not result["state_suits"].all() for result in results) <= 2


@pytest.mark.parametrize(
    ("kinds", "names"),
    [
        ("still directed directed", ["still", "slow", "fast"]),
        ("diffusing diffusing directed", ["slow diffusing", "fast diffusing", "directed"]),
        ("still still", ["still 1", "still 2"]),
        ("directed " * 4, ["directed 1", "directed 2", "directed 3", "directed 4"]),
    ],
)
def test_each_state_has_its_own_name(kinds, names):
    assert plain_names(np.array(kinds.split())).tolist() == names
