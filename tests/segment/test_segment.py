"""`segment`: its fits against dense algebra, its errors against simulation, and its input."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._batch import pipeline
from linwalk_kernels.detect.local_level import fit_local_level
from linwalk_kernels.jobs import Batch
from perf import segment_accuracy as accuracy
from perf.signals import autoregressive, wandering
from tests import known_warnings, naive
from tests.helpers import DATA, assert_rate_at_most, noise, table_of, turning, warns_of, with_gaps


def zigzag(t, changes, seed=0):
    velocities = 3 * noise(len(changes) + 2, 2, seed=seed)
    return naive.path_design(t, changes) @ velocities


def rows(t, x):
    return pd.DataFrame({"time": t, "x": x[:, 0], "y": x[:, 1]})


def test_with_white_noise_it_is_the_least_squares_path():
    t = np.cumsum(np.random.default_rng(0).exponential(size=150))
    x = zigzag(t, [40, 75, 110]) + noise(150, 2)
    result = lw.segment(rows(t, x), noise="white")
    changes = result["change_time"].values
    np.testing.assert_allclose(changes, [40, 75, 110], atol=2)

    def fit(changes):
        return naive.generalised_fit(naive.path_design(t, changes), np.eye(150), x)

    estimates, covariance, squares, _ = fit(changes)
    variance = result["position_error"].item() ** 2
    assert variance == pytest.approx(squares / (2 * (150 - 5)), rel=1e-6)
    np.testing.assert_allclose(result["segment_drift"], estimates[1:], rtol=1e-6)
    np.testing.assert_allclose(
        result["fitted"], naive.path_design(t, changes) @ estimates, atol=1e-6
    )
    errors = np.sqrt(variance * np.diag(covariance)[1:])
    assert (result["segment_drift_error"][:, 0] >= 0.99 * errors).all()
    for k, shift in itertools.product(range(3), (-1, -0.3, 0.3, 1)):
        assert fit(changes + shift * np.eye(3)[k])[2] > squares - 0.5 * variance


@pytest.mark.parametrize(("step", "persistence"), [(0.3, 0), (np.inf, 0), (1, 0.6)])
def test_with_wandering_it_is_the_generalised_fit(step, persistence):
    t = np.delete(np.arange(400.0), [*range(50, 70), 300])
    x = zigzag(t, [130, 260], 1)[:, :1] * 3
    x += wandering(np.random.default_rng(1), (1, 400, 1), step, persistence)[0, t.astype(int)]
    result = lw.segment(pd.DataFrame({"time": t, "x": x[:, 0]}))
    kept = ~np.isin(t, result["outlier_time"])
    found = [
        result[name].item() for name in ("position_error", "diffusion_coefficient", "persistence")
    ]
    covariance = naive.track_covariance(t[kept], found[0] ** 2 + 1e-9, 2 * found[1], found[2])
    design = naive.path_design(t[kept], result["change_time"].values)
    estimates, spread, squares, _ = naive.generalised_fit(design, covariance, x[kept])
    assert design.shape[1] == 4
    np.testing.assert_allclose(result["segment_drift"], estimates[1:], atol=1e-4)
    np.testing.assert_allclose(
        result["segment_drift_error"][:, 0], np.sqrt(np.diag(spread)[1:]), rtol=0.3
    )
    assert squares == pytest.approx(kept.sum() - 4, rel=0.02)


def test_the_changes_of_a_mean_are_the_best_pair():
    x = np.repeat([0.0, 2, 0.3], [25, 12, 23]) + 0.6 * noise(60)
    result = lw.segment(x, signal="mean", noise="white")
    t = np.arange(1.0, 61)

    def squares(pair):
        return naive.generalised_fit(naive.path_design(t, pair, False), np.eye(60), x)[2]

    best = min(itertools.combinations(range(3, 58), 2), key=squares)
    assert tuple(result["change_time"].values) == best
    np.testing.assert_allclose(result["segment_mean"], [part.mean() for part in np.split(x, best)])


def test_the_diffusion_check_fits_by_restricted_likelihood():
    x = with_gaps(np.cumsum(noise(60, 2), axis=0))
    ratios = np.geomspace(1e-3, 10, 8)
    fits = fit_local_level(
        Batch(x, np.array([0, 60])), np.array([0]), np.array([60]), np.zeros(1), ratios
    )
    t = np.flatnonzero(~np.isnan(x[:, 0])).astype(float)
    dense = [
        naive.generalised_fit(
            naive.path_design(t, []), naive.track_covariance(t, 1, r), x[t.astype(int)]
        )[2:]
        for r in ratios
    ]
    np.testing.assert_allclose(np.column_stack([fits.rss[0], fits.log_det[0]]), dense, rtol=1e-8)


@pytest.mark.parametrize(
    ("length", "count"),
    [
        (12, 1000),
        (50, 1000),
        pytest.param(
            400,
            400,
            marks=[pytest.mark.slow, known_warnings.known_fault_interpolation_in_sound_data],
        ),
    ],
)
@pytest.mark.parametrize(("step", "dim"), [(0, 1), (0.1, 2), (1, 3), (np.inf, 2)])
@known_warnings.a_few_tracks_may_be_unsuited
@known_warnings.tracks_may_be_too_short_for_their_noise
@known_warnings.much_time_may_be_unobserved
def test_false_alarms_with_any_mix_of_error_and_diffusion(length, count, step, dim):
    rng = np.random.default_rng(length)
    shape = (count, length, dim)
    for data in wandering(rng, shape, step), accuracy.uneven(rng, (count // 2, *shape[1:]), step):
        result = lw.segment(data)
        assert_rate_at_most(result["rejected"], 0.06)
        assert (result["rejected"] == (result["n_changes"] > 0)).all()
        assert (result["rejected"] == (result["p_value"] < 0.05)).all()


@pytest.mark.parametrize("name", accuracy.ROUGH)
@known_warnings.a_few_tracks_may_be_unsuited
@known_warnings.outliers_may_come_in_bursts
def test_false_alarms_in_rough_noise(name):
    assert_rate_at_most(
        lw.segment(accuracy.ROUGH[name](np.random.default_rng(0), (400, 300, 2)))["rejected"], 0.08
    )


def test_false_alarms_in_a_correlated_series():
    series = autoregressive(np.random.default_rng(0), (500, 300, 1), 0.6)
    result = lw.segment(series, signal="mean")
    assert_rate_at_most(result["rejected"], 0.06)
    assert result["noise_correlation"].median() == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize(
    ("name", "kind", "least"),
    [
        ("wave1", "white", 0.97),
        ("wave2", "white", 0.97),
        ("dense", "white", 0.97),
        ("wave2", "auto", 0.9),
        ("fms", "white", 0.9),
    ],
)
@known_warnings.a_few_tracks_may_be_unsuited
def test_counts_on_standard_signals(name, kind, least):
    assert accuracy.right_count(name, kind, 60) / 100 >= least - 2 * np.sqrt(
        least * (1 - least) / 60
    )


@known_warnings.a_few_tracks_may_be_unsuited
def test_a_slight_turn_is_found_once_and_its_interval_covers():
    tracks = turning(200, 100, directions=np.radians([0, 3]), sigma=1, n_tracks=600)
    right, covered = accuracy.coverage_of(lw.segment(tracks), np.array([100]))
    assert right >= 85
    assert abs(covered - 95) <= 3 + 200 * np.sqrt(0.05 * 0.95 / 600)


def test_noise_comes_in_the_units_of_the_data():
    x = 5 * wandering(np.random.default_rng(0), (60, 400, 2), 0.5)
    result = lw.segment(
        xr.DataArray(x, {"time": np.arange(400) / 10}, ("track", "time", "component"))
    )
    assert result["position_error"].median() == pytest.approx(5, rel=0.05)
    assert result["diffusion_coefficient"].median() == pytest.approx(2.5**2 / 2 * 10, rel=0.15)
    assert result["noise_suits"].mean() > 0.9


def test_outliers_are_reported():
    x = turning()
    x[[40, 150]] += 30
    result = lw.segment(x)
    assert {41, 151} <= set(result["outlier_time"].values)
    assert result["change_time"].values == pytest.approx([100], abs=1)
    assert len(lw.tables(result)["outliers"]) == result["n_outliers"]


def test_noise_beyond_the_model_is_flagged():
    smooth = wandering(np.random.default_rng(0), (40, 400, 2), np.inf, 0.97)
    for data, options in (smooth, {}), (np.cumsum(noise(40, 400, 2), axis=1), {"noise": "white"}):
        with pytest.warns(lw.ModelWarning, match="noise_suits"):
            assert lw.segment(data, **options)["noise_suits"].mean() < 0.3


def test_tracks_without_noise_or_in_whole_pixels():
    exact = turning(sigma=0)
    assert lw.segment(exact)["change_time"].values == pytest.approx([100], abs=1e-3)
    assert lw.segment(np.round(exact))["change_time"].values == pytest.approx([100], abs=1)
    for straight in (
        np.zeros((50, 2)),
        np.outer(range(300), [1, 0.3]),
        np.round(np.outer(range(300), [0.05, 0.3])),
    ):
        assert not lw.segment(straight)["rejected"]


def test_two_fixes_at_one_time_are_two_measurements():
    t = np.repeat(np.arange(60.0), 2)
    table = rows(t, zigzag(t, [30]) + noise(120, 2))
    assert lw.segment(table)["change_time"].values == pytest.approx([30], abs=1)
    split = lw.segment(
        pd.concat([table.assign(frame=t, track=0), table[::2].assign(frame=t[::2], track=1)])
    )
    assert split["status"].values.tolist() == ["duplicate_frames", "ok"]


def test_a_huge_gap_needs_no_grid():
    t = np.r_[0:100, 10**12 : 10**12 + 100].astype(float)
    with pytest.warns(lw.InputWarning, match="unobserved, in one gap"):
        result = lw.segment(rows(t, noise(200, 2)))
    assert (result.sizes["time"], result["rejected"].item()) == (200, False)


def test_a_long_zigzag():
    truth = np.arange(200, 60_000, 200)
    x = lw.simulate_track(
        60_000, directions=np.arange(300) % 2, speeds=1, sigma=1, change_points=truth, seed=0
    )
    np.testing.assert_allclose(lw.segment(x)["change_time"], truth, atol=2)


def test_a_batch_is_its_tracks_however_it_is_split(monkeypatch, client, tmp_path):
    tracks = {
        "a": turning(),
        "b": turning(150, 40, seed=1),
        "short": turning()[:9],
        "c": noise(80, 2),
    }
    whole = lw.segment(table_of(tracks), keep_process=True)
    assert whole["status"].values.tolist() == ["ok", "ok", "ok", "too_short"]
    assert whole["q_value"].sel(track="a") < 1e-10
    alone = lw.segment(tracks["b"])
    chosen = lw.select_track(whole, "b")
    for name in "change_time", "segment_drift", "p_value", "fitted":
        np.testing.assert_array_equal(alone[name], chosen[name])
    monkeypatch.setattr(pipeline, "TUNING", pipeline.TUNING._replace(chunk_values=50))
    for options in {"threads": 2}, {"client": client}:
        assert lw.segment(table_of(tracks), keep_process=True, **options).identical(whole)
    xr.testing.assert_identical(lw.load(*lw.save(whole, tmp_path / "out.nc")), whole)


def test_min_length():
    x = np.repeat([0.0, 9, 0], [50, 4, 50]) + noise(104, seed=1)
    assert lw.segment(x, signal="mean", noise="white")["change_time"].values.tolist() == [50, 54]
    with pytest.warns(lw.ModelWarning, match="not white"):
        result = lw.segment(x, signal="mean", noise="white", min_length=10)
    assert (result["segment_end"] - result["segment_start"] >= 9).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signal": "speed"}, "velocity"),
        ({"noise": "pink"}, "white"),
        ({"alpha": 2}, "between 0 and 1"),
        ({"min_length": 1}, "at least 2|from 2"),
        ({"data": noise(9, 2)}, "needs 10"),
        ({"data": noise(2, 400)}, "transpose"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        lw.segment(**{"data": turning()} | options)


def test_the_command(linwalk, tmp_path):
    cases = DATA / "cases"
    assert "0 changes" in linwalk("segment", cases / "diffusion_plus_error.csv")
    for _ in range(2):
        linwalk(
            "segment", cases / "mostly_untested.csv", "-o", "out", "--plot", "--pages", "all.pdf"
        )
    assert pd.read_csv("out/changes.csv")["time"].values == pytest.approx([250], abs=2)
    assert {"linwalk_summary.png", "all.pdf"} < {path.name for path in tmp_path.iterdir()}
    assert "0.149" in linwalk("segment", cases / "series_header_word_time.csv", "--signal", "mean")


@pytest.mark.slow
def test_real_files(real):
    paths = [
        p
        for p in (real / "tracks").iterdir()
        if p.name != "trackmate_model.xml" and p.suffix != ".md"
    ]
    of_real_data = "The noise|Most tracks|damaged|equally precise|announces|no times|No track could"
    with warns_of(f"{of_real_data}|unobserved"):
        tables = {path.name: lw.read_tracks(path) for path in paths}
        results = {name: lw.segment(table) for name, table in tables.items()}
    for name, table in tables.items():
        long = table.groupby("track").size() >= 10
        status = results[name]["status"].to_series()
        assert (status[long] == "ok").sum() >= 0.95 * long.sum(), name
    assert len(paths) >= 10
