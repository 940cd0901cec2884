"""Quick, seeded versions of `perf/segment_limits.py`."""

import numpy as np
import pytest

import linwalk_fast as lw
from perf import labelled
from perf.segment_limits import OUTSIDE, quietly, wrong_and_silent
from perf.signals import bent, wandering
from tests import known_warnings
from tests.helpers import assert_rate_at_most, noise


@pytest.mark.parametrize(("length", "step"), [(30, 2), (50, 2), (100, 2), (200, 0.5)])
def test_false_alarms_with_persistence_and_error(length, step):
    result = quietly(wandering(np.random.default_rng(0), (60_000 // length, length, 2), step, 0.7))
    assert_rate_at_most(result["rejected"], 0.07)
    assert_rate_at_most(result["p_value"] < 0.005, 0.0075)


def test_false_alarms_in_a_long_series_with_heavy_tails():
    series = np.random.default_rng(0).standard_t(3, (100, 2000, 1))
    assert_rate_at_most(quietly(series, signal="mean")["rejected"], 0.08)


def test_one_turn_seldom_brings_another():
    tracks = bent(60, 90, 4) + wandering(np.random.default_rng(0), (600, 60, 2), 0.5)
    assert_rate_at_most(quietly(tracks)["n_changes"] != 1, 0.08)


def test_long_tracks_have_no_huge_statistics_and_their_gentle_turns_are_found():
    """Those came of a fit without changes that had stopped short of its best noise."""
    rng = np.random.default_rng(0)
    tracks = np.concatenate([wandering(rng, (30, 2000, 2), *n) for n in ((0.2, 0), (0.7, 0.7))])
    tracks[:10] += bent(2000, 4)
    result = quietly(tracks)
    assert (result["p_value"][:10] < 0.004).mean() >= 0.8
    assert result["p_value"][10:].min() > 1e-4


@pytest.mark.parametrize("length", [12, 30, 100])
@pytest.mark.parametrize(("error", "step", "phi"), [(1, 0, 0), (1, 1, 0), (0.5, 1, 0.7)])
def test_intervals_of_noise_and_speed_cover(length, error, step, phi):
    rng = np.random.default_rng(0)
    shape = (300, length, 2)
    result = quietly(error * rng.standard_normal(shape) + step * wandering(rng, shape, np.inf, phi))
    truth = {"position_error": error, "diffusion_coefficient": step**2 / 2, "persistence": phi}
    for name, true in truth.items():
        assert_rate_at_most(
            (result[f"{name}_lower"] > true) | (result[f"{name}_upper"] < true), 0.1
        )
    assert_rate_at_most(result["segment_speed"] > 1.96 * result["segment_speed_error"], 0.1)
    assert step or result["position_error"].median() == pytest.approx(1, abs=0.1)


def test_with_persistence_the_coefficient_describes_one_step():
    result = quietly(wandering(np.random.default_rng(0), (50, 400, 2), np.inf, 0.7))
    assert result["diffusion_coefficient"].median() == pytest.approx(0.5, rel=0.05)
    assert result["persistence"].median() == pytest.approx(0.7, abs=0.03)


@pytest.mark.parametrize("length", [10, 16, 20, 200])
def test_white_tracks_suit_white_noise(length):
    assert_rate_at_most(~quietly(noise(300, length, 2), noise="white")["noise_suits"], 0.05)


@pytest.mark.parametrize(("length", "speed", "step"), [(12, 2, 0), (20, 1, 0), (20, 2, 0.5)])
@known_warnings.a_few_tracks_may_be_unsuited
def test_shared_noise_finds_the_right_angles_of_short_tracks(length, speed, step):
    tracks = wandering(np.random.default_rng(0), (1000, length, 2), step)
    tracks[:500] += bent(length, 90, speed)
    with pytest.warns(lw.ModelWarning, match='noise="shared"'):
        lw.segment(tracks)
    result = quietly(tracks * np.geomspace(0.1, 10, 1000)[:, None, None], noise="shared")
    assert result["rejected"][:500].mean() >= 0.9
    assert_rate_at_most(result["rejected"][500:], 0.06)
    ratio = 2 * result["diffusion_coefficient"] / result["position_error"] ** 2
    np.testing.assert_allclose(ratio, step**2, atol=0.07)


def test_shared_noise_gives_one_result_anywhere(client):
    tracks = wandering(np.random.default_rng(0), (200, 15, 2), 1)
    tracks[3, 8:] = np.nan
    whole = quietly(tracks, noise="shared", threads=1)
    assert whole["status"][3] == "too_short"
    for options in {"threads": 2}, {"client": client}:
        assert quietly(tracks, noise="shared", **options).identical(whole)


@pytest.mark.parametrize("name", [name for name in OUTSIDE if "much error" not in name])
def test_just_outside_the_model_few_tracks_are_wrong_in_silence(name):
    assert wrong_and_silent(name, 400, 100)[1] <= 10


def test_heavy_tails_cast_no_doubt_on_a_glaring_turn():
    result = quietly(bent(400, 45) + np.random.default_rng(0).standard_t(3, (200, 400, 2)))
    assert_rate_at_most(~result["noise_suits"].values, 0.05)


def test_an_unsuited_track_gets_its_cause_and_a_remedy():
    track = OUTSIDE["a run, then a calmer pause"][0](np.random.default_rng(0), (1, 200, 2))[0]
    with pytest.warns(lw.ModelWarning, match="changes its size.*use states"):
        assert lw.segment(track)["noise_fault"] == "uneven"


def test_a_saccade_is_not_taken_for_noise(real):
    result = lw.select_track(quietly(labelled.recording("gaze")[0]), "UH21_img_Rome")
    assert np.abs(result["change_time"] - 3.32).min() < 0.01
