import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import linwalk_fast as lw
from linwalk_kernels.detect.search import search
from tests import naive
from tests.helpers import assert_rate, found_near, noise, turning, with_gaps


@given(
    st.integers(0, 2**32),
    st.integers(1, 400),
    st.sets(st.integers(1, 40), min_size=1, max_size=4),
    st.booleans(),
)
def test_search_follows_the_algorithm(seed, length, windows, own_priority):
    rng = np.random.default_rng(seed)
    windows = sorted(windows)
    score = rng.integers(0, 12, (len(windows), 2 * length)).astype(float)  # with many ties
    score[rng.random(score.shape) < 0.1] = np.nan
    priority = rng.integers(0, 5, score.shape) * 1.0 if own_priority else score
    found = search(
        score, priority, np.array([0, length, 2 * length]), np.array([8.0, 10.0]), windows
    )
    expected = []
    for start, threshold in (0, 8), (length, 10):
        part = slice(start, start + length)
        accepted, candidates = naive.search(score[:, part], windows, threshold, priority[:, part])
        expected += [(start + c, h) for c, h in accepted]
        assert [np.flatnonzero(row).tolist() for row in found.candidate[:, part]] == candidates
        np.testing.assert_equal(
            found.statistic[start // length], np.fmax.reduce(score[:, part], None)
        )
    assert list(zip(found.sample, np.take(windows, found.window), strict=True)) == expected


def test_figure_5e():
    tracks = lw.simulate_track(
        530,
        directions=np.radians([55, -55, -45, -45]),
        speeds=[1, 1, 1, 0.85],
        sigma=3,
        change_points=[50, 110, 345],
        n_tracks=2000,
        seed=0,
    )
    result = lw.detect(tracks, [30, 50, 100])
    # The reference saw no miss in 400 tracks, which allows a rate of up to 1.5 %.
    assert found_near(result, 50, 10).mean() > 0.985
    assert found_near(result, 345, 33).mean() > 0.985
    assert_rate(found_near(result, 110, 10), 0.67, 400)


def test_the_result_of_one_track():
    x = turning(300, 120, speeds=[1, 2])
    result = lw.detect(x)
    assert result["window"].values.tolist() == [30, 50, 100]
    assert result["statistic"] == result["score"].max()
    assert result["threshold"] == lw.threshold(300, [30, 50, 100])["threshold"]
    assert 0 < result["p_value"] < 1e-50
    assert lw.detect(x, sampler="plain")["p_value"] == 1 / 100_001
    (change,) = result["change_time"].values
    assert result["change_score"] == result["score"].sel(window=30, time=change)
    assert result["segment_start"].values.tolist() == [1, change + 1]
    assert result["segment_end"].values.tolist() == [change, 300]
    for k, part in enumerate([x[:change], x[change:]]):
        drift, variance, _ = naive.fit(part, slope=True)
        expected = np.array([np.arctan2(*drift[::-1]), np.hypot(*drift), np.sqrt(variance)], float)
        np.testing.assert_allclose(
            [result[f"segment_{n}"][k] for n in ("direction", "speed", "sigma")], expected
        )
    assert {
        "model": "lw",
        "calibration": "exact",
        "seed": 0,
        "n_paths": 100_000,
        "version": lw.__version__,
    }.items() <= result.attrs.items()


def test_random_walk_segments_use_every_increment():
    x = with_gaps(turning(300, 150, model="rw", directions=[0, 2]), 0.03)
    result = lw.detect(x, 40, model="rw")
    steps = np.diff(x, axis=0)
    (change,) = result["change_time"].values
    np.testing.assert_allclose(
        result["segment_drift"], [np.nanmean(p, axis=0) for p in np.split(steps, [change - 1])]
    )


def test_p_values_count_the_null_maxima_and_agree_with_the_threshold():
    result = lw.detect(noise(3000, 100, 2), 20, n_paths=199, alpha=0.07)
    maxima = lw.null_maxima(100, 20, n_paths=199)["maximum"].values
    np.testing.assert_array_equal(
        result["p_value"], (1 + (maxima >= result["statistic"].values[:, None]).sum(axis=1)) / 200
    )
    for same in (
        result["p_value"] <= 0.07,
        result["statistic"] > result["threshold"],
        result["n_changes"] > 0,
    ):
        np.testing.assert_array_equal(result["rejected"], same)


def test_level_with_missing_samples():
    assert_rate(lw.detect(with_gaps(noise(10_000, 400, 2), axis=1), 30)["rejected"], 0.055, 10_000)


def test_a_batch_equals_its_tracks():
    tracks = with_gaps(turning(n_tracks=4), axis=1)
    tracks[2, :17] = tracks[2, 170:] = np.nan
    batch = lw.detect(tracks, [20, 40], keep_process=True)
    assert "G" not in lw.detect(tracks, [20, 40])
    for k, x in enumerate(tracks):
        ours = lw.select_track(batch, k).drop_vars(
            ["track", "status", "length", "q_value", "n_changes"]
        )
        xr.testing.assert_equal(ours, lw.detect(x, [20, 40]).sel(time=ours["time"]))
    span = np.ptp(np.flatnonzero(np.isfinite(tracks[2, :, 0]))) + 1
    assert batch["threshold"][2] == lw.threshold(span, [20, 40])["threshold"]


@pytest.mark.parametrize("model", ["lw", "rw"])
def test_a_flat_stretch_hides_nothing(model):
    x = turning(600, 450, directions=[0, 2], model=model)
    x[:200] = x[200]
    result = lw.detect(x, 30, model=model)
    assert np.isfinite(result["score"][0, 30:570]).all()
    np.testing.assert_allclose(result["change_time"], [201, 450], atol=8)


def test_thousands_of_changes():
    truth = np.arange(100, 300_000, 100)
    x = lw.simulate_track(
        300_000, directions=np.arange(3000) % 2, speeds=1, sigma=0.3, change_points=truth, seed=0
    )
    np.testing.assert_allclose(
        lw.detect(x, [30, 45], threshold=7)["change_time_refined"], truth, atol=1
    )


def test_a_constant_coordinate_is_dropped():
    x = turning()
    flat = lw.detect(np.column_stack([x, np.full(200, 7.0)]), 30)
    assert flat.attrs["dropped_components"] == "z"
    xr.testing.assert_equal(flat, lw.detect(x, 30))
    north = lw.detect(np.column_stack([np.zeros(200), np.arange(200.0)]), 30)
    assert north["segment_direction"] == np.pi / 2


def test_projection_finds_the_plane():
    x = turning()
    rotation = np.linalg.qr(noise(3, 3))[0]
    projected = lw.detect(np.column_stack([x, np.zeros(200)]) @ rotation + 5, 30, project=True)
    np.testing.assert_allclose(projected["score"], lw.detect(x, 30)["score"], 1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0}, "between 0 and 1"),
        ({"alpha": 1e-7, "sampler": "plain"}, "too small for 100,000 paths"),
        ({"threshold": np.nan}, "finite"),
        ({"threshold": -1}, "negative"),
        ({"windows": [30, 101]}, "too short"),
        ({"block_size": 5}, "bootstrap"),
        ({"step": 2}, "bare array"),
        ({"client": "tcp://127.0.0.1:1"}, "distributed.Client"),
        ({"data": np.full((200, 2), np.nan)}, "missing"),
        ({"data": with_gaps(noise(200, 2), 0.6)}, "too sparse"),
        ({"data": noise(50, 2)}, "too short for a window of 30"),
        ({"data": noise(200, 3), "model": "direction"}, "project=True"),
        ({"model": "meanvar"}, r"\(track, time, 1\)"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        lw.detect(**{"data": turning()} | options)
