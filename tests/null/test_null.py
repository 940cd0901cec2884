import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import linwalk_fast as lw
from linwalk_fast._null import quantiles
from linwalk_kernels.cpu.backend import CpuBackend
from linwalk_kernels.null.running_maxima import Records, pack
from tests import naive
from tests.helpers import assert_close, assert_rate, noise, slow


@pytest.mark.parametrize(
    ("model", "dim", "length", "windows", "limit", "exact", "true_level"),
    [
        ("lw", 2, 400, [10], 4.154, 4.793, 0.231),
        ("lw", 2, 400, [30], 3.969, 4.113, 0.078),
        ("lw", 2, 400, [50], 3.827, 3.904, 0.063),
        ("lw", 2, 530, [30, 50, 100], 4.219, 4.353, 0.078),
        ("lw", 3, 400, [30], 4.284, 4.400, 0.072),
        ("rw", 2, 400, [30], 3.951, 4.101, 0.079),
    ],
)
def test_reference_thresholds(model, dim, length, windows, limit, exact, true_level):
    options = {"model": model, "dim": dim, "n_paths": 200_000}
    for calibration, expected in ("limit", limit), ("exact", exact):
        result = lw.threshold(length, windows, calibration=calibration, **options)
        assert abs(result["threshold"] - expected) < 3 * np.hypot(result["threshold_error"], 0.005)
    assert_rate(lw.null_maxima(length, windows, **options)["maximum"] > limit, true_level, 100_000)


@pytest.mark.parametrize(
    ("length", "windows", "expected"),
    [(1000, [50], 4.12), (1000, range(50, 151), 4.50)]
    + [
        (n, range(50, 151, 10), q)
        for n, q in [(500, 4.14), (1000, 4.39), (2000, 4.60), (5000, 4.83)]
    ],
)
def test_published_meanvar_thresholds(length, windows, expected):
    result = lw.threshold(length, windows, model="meanvar", n_paths=50_000)
    # The paper gives two decimals.
    assert abs(result["threshold"] - expected) < 0.005 + 3 * np.hypot(
        result["threshold_error"], 0.005
    )


@pytest.mark.parametrize("model", ["lw", "rw"])
@pytest.mark.parametrize("window", [5, *slow(10, 30, 50)])
def test_exact_calibration_keeps_its_level(model, window):
    tracks = lw.simulate_track(
        400, directions=0.6, speeds=0.5, sigma=0.7, model=model, n_tracks=10_000, seed=window
    )
    assert_rate(lw.detect(tracks, window, model=model)["rejected"], 0.05, 100_000)


def test_threshold_error_is_the_spread_over_seeds():
    results = [lw.threshold(100, 10, n_paths=4000, seed=seed) for seed in range(200)]
    spread = np.std([result["threshold"] for result in results], ddof=1)
    assert np.mean([result["threshold_error"] for result in results]) == pytest.approx(
        spread, rel=3.5 / np.sqrt(400)
    )


def test_threshold_is_an_order_statistic_of_the_maxima():
    ordered = np.sort(lw.null_maxima(200, 20, n_paths=999)["maximum"])
    result = lw.threshold(200, 20, alpha=[0.1, 0.05, 0.001], n_paths=999)
    np.testing.assert_array_equal(result["threshold"], ordered[[-100, -50, -1]])
    assert result["alpha"].values.tolist() == [0.1, 0.05, 0.001]
    assert lw.threshold(200, 20, n_paths=999)["threshold"].dims == ()


@given(st.integers(1, 10**9), st.floats(1e-9, 0.999))
def test_rank_agrees_with_the_p_value(n_paths, alpha):
    if 1 / (1 + n_paths) > alpha:
        with pytest.raises(ValueError, match="too small"):
            quantiles.rank_of(alpha, n_paths)
    else:
        rank = quantiles.rank_of(alpha, n_paths)
        assert rank / (1 + n_paths) <= alpha < (rank + 1) / (1 + n_paths)


@given(st.integers(0, 2**32), st.integers(1, 12), st.integers(1, 40))
def test_records_answer_as_the_full_matrix_would(seed, lengths, paths):
    rng = np.random.default_rng(seed)
    maxima = np.maximum.accumulate(rng.integers(-9, 9, (lengths, paths)) / 4 + 0.125).astype(
        np.float32
    )
    records = Records(
        [pack(part) for part in np.array_split(maxima, min(paths, 3), axis=1)], lengths
    )
    for rank in 1, (paths + 1) // 2, paths:
        np.testing.assert_array_equal(records.largest(rank), np.sort(maxima)[:, -rank])
    cells = rng.integers(0, lengths, 30)
    values = rng.integers(-20, 20, 30) / 8 + rng.choice([-1e-12, 0, 1e-12], 30)
    np.testing.assert_array_equal(
        records.count_at_least(cells, values), (maxima[cells] >= values[:, None]).sum(axis=1)
    )


def test_a_short_path_is_the_start_of_a_long_one():
    short, long = (lw.null_paths(n, 20, n_paths=k)["Gamma"] for n, k in [(100, 5), (300, 30)])
    np.testing.assert_array_equal(short[:, :, :80], long[:5, :, :80])


def test_long_paths_do_not_drift():
    gamma = lw.null_paths(2_000_000, 30, n_paths=1, dim=1)["Gamma"].values[0, 0]
    z = CpuBackend.normals(0, 0, 1, 2_000_000, 1)[0].astype(np.float64)
    assert_close(gamma[-200:-30], naive.gamma(z[-300:], 30, "lw")[100:-30], 1e-4)


@pytest.mark.parametrize("window", [700, 740, 20_000])
def test_large_windows_do_not_overflow(window):
    z = CpuBackend.normals(0, 0, 4, 2 * window + 3000, 2)
    expected = lw.process(z.astype(float), window)["score"].max(["window", "time"])
    assert_close(lw.null_maxima(z.shape[1], window, n_paths=4)["maximum"], expected, 1e-4)


def test_thresholds_are_reused(monkeypatch):
    lw.clear_cache()
    first = lw.threshold(150, 25, n_paths=5000)
    monkeypatch.setattr(CpuBackend, "sorted_maxima", lambda *_: pytest.fail("simulated again"))
    assert lw.threshold(150, 25, alpha=0.01, n_paths=5000)["threshold"] > first["threshold"]
    assert lw.detect(noise(150, 2), 25, n_paths=5000)["threshold"] == first["threshold"]
    with pytest.raises(pytest.fail.Exception):
        lw.threshold(150, 25, n_paths=5000, seed=1)


def test_default_paths_and_fresh_seeds_are_recorded():
    assert lw.threshold(100, 10).attrs["n_paths"] == 100_000
    assert quantiles.paths_for(None, cost=5e6) == 2000
    drawn = lw.null_maxima(100, 10, n_paths=5, seed=None)
    assert drawn.identical(lw.null_maxima(100, 10, n_paths=5, seed=drawn.attrs["seed"]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lw.threshold(59, 30), "too short for a window of 30.*at most 29"),
        (lambda: lw.threshold(60, 30, model="rw"), "needs 61"),
        (lambda: lw.threshold(100, 2), "at least 3"),
        (lambda: lw.threshold(100, 10.5), "whole number"),
        (lambda: lw.threshold(100, []), "empty"),
        (lambda: lw.threshold(100, "10"), "whole number"),
        (lambda: lw.threshold(100, 10, alpha=5), "between 0 and 1"),
        (lambda: lw.threshold(100, 10, alpha=np.nan), "finite"),
        (
            lambda: lw.threshold(100, 10, alpha=1e-4, n_paths=1000, sampler="plain"),
            "at least 10,000",
        ),
        (lambda: lw.threshold(100, 10, n_paths=0), "n_paths"),
        (lambda: lw.threshold(100, 10, seed=-1), "seed"),
        (lambda: lw.threshold(100, 10, threads=0), "threads"),
        (lambda: lw.threshold(100, 10, model="walk"), "'lw', 'rw'"),
        (lambda: lw.threshold(100, 10, backend="gpu"), "cuda:N"),
        (lambda: lw.threshold(100, 10, calibration="bootstrap"), "'exact', 'limit', 'ar1'"),
        (lambda: lw.threshold(100, 10, model="mean", calibration="bootstrap"), "only detect"),
        (lambda: lw.threshold(100, 10, calibration="ar1"), "correlation="),
        (lambda: lw.threshold(100, 10, correlation=0.5), 'needs calibration="ar1"'),
        (lambda: lw.threshold(100, 10, model="direction"), "speed_to_noise"),
        (lambda: lw.threshold(100, 10, model="peaks", dim=2), "1 dimension"),
        (lambda: lw.null_paths(10**6, 30, n_paths=10**7), "GB.*null_maxima"),
        (lambda: lw.null_maxima(100, 30, n_paths=10**13), "GB.*quantile_table"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("lw", {}),
        ("rw", {"dim": 1}),
        ("peaks", {}),
        ("lw", {"calibration": "ar1", "correlation": 0.8}),
    ],
)
@pytest.mark.parametrize("windows", [(24, 30, 50, 100), (40, 400, 3000)])
def test_blocks_that_are_passed_over_change_no_bit(model, options, windows, monkeypatch):
    def maxima():
        lw.clear_cache()
        settings = {"model": model, "calibration": "exact", "backend": "cpu"} | options
        length = 6 * windows[-1] + 2011  # blocks are passed over only late in a path
        return lw.null_maxima(length, windows, n_paths=10**6 // length, **settings)[
            "maximum"
        ].values

    quick = maxima()
    monkeypatch.setattr("linwalk_kernels.cpu.null_paths.maxima._FEWEST_TO_SKIP", 99)
    np.testing.assert_array_equal(quick, maxima())
