import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import linwalk_fast as lw
from tests import known_warnings, naive
from tests.helpers import assert_rate, noise, slow, turning, with_gaps


def ar1(phi, tracks, length=400, dim=2):
    return lfilter([1], [1, -phi], noise(tracks, length + 100, dim), axis=1)[:, 100:]


SUITED = {
    "straight": lambda: (turning(400, directions=0, n_tracks=3000), "lw"),
    "short": lambda: (turning(70, 35, n_tracks=3000), "lw"),
    "gaps": lambda: (with_gaps(turning(400, n_tracks=3000), axis=1), "lw"),
    "random walk": lambda: (turning(400, model="rw", n_tracks=3000), "rw"),
    "many corners": lambda: (
        lw.simulate_track(
            400,
            directions=np.arange(8) % 2 * 2,
            speeds=2,
            sigma=0.2,
            change_points=range(50, 400, 50),
            n_tracks=3000,
            seed=0,
        ),
        "lw",
    ),
}


@pytest.mark.parametrize("case", SUITED)
def test_suited_tracks_are_rarely_flagged_and_a_batch_of_them_never_warns(case):
    tracks, model = SUITED[case]()
    result = lw.detect(tracks, 30, model=model)
    assert result["noise_suits"].mean() > 0.965
    assert abs(result["noise_correlation"].mean()) < 0.01


@pytest.mark.parametrize(
    ("data", "model", "remedy"),
    [
        (ar1(0.3, 1)[0], "lw", 'calibration="ar1"'),
        (turning(400, model="rw"), "lw", "Use segment"),
        (turning(400), "rw", "Use segment"),
        (noise(400, 2) * [1, 2], "lw", "unequal between axes"),
        (ar1(0.3, 50) * [1, 2], "lw", "correlation.*of 50 tracks.*unequal"),
    ],
)
def test_one_warning_names_the_remedy(data, model, remedy):
    with pytest.warns(lw.ModelWarning, match=remedy) as caught:
        result = lw.detect(data, 30, model=model)
    assert [warning.filename for warning in caught] == [__file__]
    assert not result["noise_suits"].any()


def test_the_reported_noise_is_the_true_one():
    with pytest.warns(lw.ModelWarning, match="lag-1 correlation.*unequal between axes"):
        result = lw.detect(ar1(0.2, 2000) * [1, 1.5], 30, threshold=100)
    assert result["noise_correlation"].mean() == pytest.approx(0.2, abs=0.02)
    assert result["noise_axis_ratio"].median() == pytest.approx(1.5, abs=0.03)


def test_correlated_noise_breaks_the_white_threshold():
    with pytest.warns(lw.ModelWarning, match="lag-1 correlation"):
        assert_rate(lw.detect(ar1(0.2, 3000), 30)["rejected"], 0.36, 2000)


@pytest.mark.parametrize("phi", [0.35, *slow(0, 0.1, 0.2, 0.5)])
@known_warnings.known_fault_interpolation_in_sound_data
def test_ar1_calibration_keeps_false_alarms_under_seven_percent(phi):
    result = lw.detect(ar1(phi, 6000), 30, calibration="ar1", n_paths=20_000)
    assert 0.03 < result["rejected"].mean() < 0.07
    assert result["ar1_coefficient"].median() == pytest.approx(phi, abs=0.03)


@pytest.mark.parametrize("model", ["mean", "peaks"])
def test_ar1_calibration_for_series(model):
    result = lw.detect(ar1(0.4, 3000, 1000, 1), 50, model=model, calibration="ar1", n_paths=10_000)
    assert 0.03 < result["rejected"].mean() < 0.075


def test_ar1_still_finds_changes_and_widens_their_intervals():
    with warnings.catch_warnings(action="error"):
        result = lw.detect(
            ar1(0.5, 1500) + turning(400, 200, sigma=0), 30, calibration="ar1", n_paths=5000
        )
    near = result.isel(change=(abs(result["change_time"] - 200) < 15).values)
    assert near.sizes["change"] == 1500
    assert (
        0.92
        < ((near["change_time_lower"] <= 200) & (near["change_time_upper"] >= 200)).mean()
        < 0.99
    )
    assert (near["change_kind"] == "direction").mean() > 0.95


def test_ar1_warns_about_a_random_walk():
    with pytest.warns(lw.ModelWarning, match="Use segment"):
        lw.detect(turning(400, model="rw"), 30, calibration="ar1", n_paths=1000)


@pytest.mark.parametrize("calibration", ["exact", "ar1"])
def test_slight_diffusion_is_flagged(calibration):
    white = noise(200, 400, 2)
    diffusing = white + 0.1 * np.cumsum(noise(200, 400, 2, seed=1), axis=1)
    of_white = lw.detect(white, calibration=calibration, n_paths=999)
    with pytest.warns(lw.ModelWarning, match="diffuse as well as scatter"):
        of_diffusing = lw.detect(diffusing, calibration=calibration, n_paths=999)
    assert of_white["noise_suits"].mean() >= 0.95 - 2 * np.sqrt(0.05 * 0.95 / 200)
    assert of_diffusing["noise_suits"].mean() <= 0.1 + 2 * np.sqrt(0.1 * 0.9 / 200)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_pooled_noise_follows_its_formulas(dim):
    bend = 2 * np.abs(np.arange(333) - 150.5)[:, None]
    tracks = with_gaps(ar1(0.3, 4, 333, dim) * np.arange(1, dim + 1) + bend, axis=1)
    tracks[:, [0, -1]] = bend[[0, -1]]
    with pytest.warns(lw.ModelWarning, match="lag-1 correlation"):
        result = lw.detect(tracks, 30, threshold=15)
    for k, track in enumerate(tracks):
        one = lw.select_track(result, k)
        expected = naive.pooled_noise(track, one["change_time_refined"].values.astype(int), 30)
        assert one.sizes["change"] == 1
        np.testing.assert_allclose([one["noise_correlation"], one["noise_axis_ratio"]], expected)
