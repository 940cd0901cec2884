"""The models of series and events, and direction alone."""

import json

import numpy as np
import pytest
import xarray as xr

import linwalk_fast as lw
from linwalk_kernels.cpu.null_paths.normals import integers
from tests import naive
from tests.helpers import DATA, assert_close, assert_rate, found_near, noise, turning, with_gaps

R = json.loads((DATA / "expected.json").read_text())


@pytest.mark.parametrize("region", ["circle", "square"])
def test_meanvar_matches_jcp(region):
    expected = R["meanvar"]
    h = 50
    result = lw.detect(
        np.loadtxt(DATA / "meanvar.txt"),
        expected["windows"],
        model=lw.MeanVariance(region),
        threshold=expected["threshold"],
    )
    e, v = result["G"].sel(window=h).dropna("time").values.T
    # jcp divides variances by h − 1, its paper by h.
    assert_close(e * np.sqrt((h - 1) / h), expected["E_first_window"], 1e-9)
    assert_close(v * np.sqrt(h / (h - 1)), expected["V_first_window"], 1e-9)
    assert result["change_time"].values.tolist() == expected[f"changes_{region}"]


@pytest.mark.parametrize(
    ("name", "model", "key"),
    [("peaks", lw.Peaks(), "D_first_window"), ("rate", lw.Rate(0, 700, 1), "abs_G_first_window")],
)
def test_peaks_and_rate_match_mft(name, model, key):
    result = lw.detect(
        np.loadtxt(DATA / f"{name}.txt"), R[name]["windows"], model=model, calibration="limit"
    )
    assert_close(result["score"][0].dropna("time"), R[name][key], 1e-9)
    assert result["statistic"] == pytest.approx(R[name]["statistic"], abs=1e-8)
    assert result["threshold"] == pytest.approx(
        R[name]["threshold"], abs=3 * np.hypot(0.005, 0.005)
    )
    assert result["change_time"].values.tolist() == R[name]["changes"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distribution", "period", "region", "published"),
    [
        ("normal", 2, "circle", [4963, 957, 845, 698, 854, 943]),
        # The caption names the ellipse and the circle for these two; its figures fit only these.
        ("gamma", 2, "circle", [4598, 970, 853, 662, 811, 476]),
        ("uniform", 2, "square", [4908, 989, 844, 707, 869, 987]),
        ("periodic", 2, "circle", [4953, 979, 840, 682, 867, 973]),
        ("periodic", 6, "circle", [4958, 981, 863, 701, 856, 973]),
        ("periodic", 10, "circle", [4944, 988, 856, 686, 872, 971]),
    ],
)
def test_table_2_of_messer_2022(distribution, period, region, published):
    truth = [200, 260, 500, 720, 810]
    series = lw.simulate_series(
        1000,
        means=[11, 13, 10, 8, 5, 5],
        sigmas=[1, 3, 3, 3, 4, 1.3],
        change_points=truth,
        distribution=distribution,
        period=period,
        n_tracks=2000,
        seed=0,
    )
    result = lw.detect(series, range(50, 201, 10), model=lw.MeanVariance(region))
    counts = result["n_changes"]
    assert abs(counts.mean() - published[0] / 1000) < 3.5 * counts.std() * np.sqrt(
        1 / 1000 + 1 / 2000
    )
    for change, hits in zip(truth, published[1:], strict=True):
        assert_rate(found_near(result, change, 10), hits / 1000, 1000)


def test_genome(real):
    bases = "".join((real / "series" / "MN908947.3.fasta").read_text().splitlines()[1:])
    uracil = (np.array(list(bases[: 996 * 30])) == "T").reshape(996, 30).mean(axis=1)
    assert lw.detect(uracil, range(50, 131, 20), model="meanvar")[
        "change_time"
    ].values.tolist() == [219, 391, 942]


def test_joined_purkinje_recordings(real):
    control, treated = (
        lw.read_events(real / "events" / f"purkinje_sPK_{name}.txt") for name in ("ctl", "bicu")
    )
    result = lw.detect(np.append(control, treated + 300), model="rate")
    k = int(abs(result["change_time"] - 300).argmin("change"))
    assert result["change_time"][k] == pytest.approx(300, abs=5)
    events = result["segment_events"].values
    spans = (result["segment_end"] - result["segment_start"]).values
    rates = [events[part].sum() / spans[part].sum() for part in (slice(k + 1), slice(k + 1, None))]
    assert rates == pytest.approx([7.4, 9.6], abs=0.1)


def test_pulse_beats(real):
    from scipy.signal import find_peaks

    pulse = lw.read_series(real / "series" / "ppg_heartpy_data.csv")
    beats = find_peaks(pulse.values, height=700, distance=50)[0] + 1
    result = lw.detect(pulse, 10, model="peaks")
    tall = result["change_time"].values[pulse.sel(time=result["change_time"]).values > 700]
    assert len(beats) == 24
    np.testing.assert_allclose(tall, beats, atol=3)


def test_meanvar_describes_its_changes():
    x = lw.simulate_series(
        900, means=[0, 3, 3], sigmas=[1, 1, 0.2], change_points=[300, 600], seed=1
    ).values
    result = lw.detect(x, 100, model="meanvar")
    np.testing.assert_allclose(result["change_time"], [300, 600], atol=5)
    G = result["G"].sel(window=100, time=result["change_time"].values).values
    np.testing.assert_allclose(result["change_strength"], np.hypot(*G.T) / 10)
    np.testing.assert_allclose(np.exp(1j * result["change_angle"]), [1, -1j], atol=0.3)
    parts = np.split(x, result["change_time"].values)
    np.testing.assert_allclose(result["segment_mean"], [part.mean() for part in parts])
    np.testing.assert_allclose(result["segment_sigma"], [part.std(ddof=1) for part in parts])


@pytest.mark.parametrize("model", ["mean", "meanvar", "peaks", lw.MeanVariance("ellipse")])
def test_series_without_noise(model):
    for flat in np.zeros(300), np.full(300, 5e6 + 0.1), np.tile([0.1, 0.3], 150):
        assert not lw.detect(flat, 30, model=model)["rejected"]
    t = np.arange(1, 301)
    shape = -0.1 * abs(t - 150) if model == "peaks" else 0.1 + 0.2 * (t > 150)
    assert lw.detect(shape, 30, model=model)["change_time"].values.tolist() in ([149], [150])


@pytest.mark.parametrize(
    "model", ["mean", "peaks", lw.Peaks(two_sided=True), lw.MeanVariance("circle")]
)
def test_exact_level_for_series(model):
    assert_rate(
        lw.detect(noise(6000, 200, 1), 12, model=model, calibration="exact", n_paths=30_000)[
            "rejected"
        ],
        0.05,
        30_000,
    )


def test_two_sided_peaks_and_intervals():
    x = lw.simulate_peaks(
        900, peaks=[200, 450, 700], heights=[10, -10, 10], widths=200, sigma=0.3, seed=0
    )
    result = lw.detect(x, 50, model=lw.Peaks(two_sided=True))
    strong = result.isel(change=(result["change_score"] > 16).values)  # not the feet of the peaks
    np.testing.assert_allclose(strong["change_time"], [200, 450, 700], atol=8)
    assert strong["change_kind"].values.tolist() == ["peak", "trough", "peak"]
    np.testing.assert_array_equal(
        result["change_interval"], [*np.diff(result["change_time"]), np.nan]
    )


def test_detrending_subtracts_the_kernel_mean():
    x = with_gaps(noise(400) + np.exp(-np.arange(400) / 200) * 30 + 5e6)
    t = np.arange(400)
    weights = np.exp(-0.5 * ((t[:, None] - t) / 40) ** 2) * ~np.isnan(x)
    expected = x - weights @ np.nan_to_num(x) / weights.sum(axis=1)
    assert_close(lw.detect(x, 20, model=lw.Peaks(detrend=40))["observed"][:, 0], expected, 1e-4)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_down_states_are_the_least_squares_fit(missing):
    x = with_gaps(
        lw.simulate_peaks(
            200, peaks=[50, 150], heights=6, widths=25, sigma=0.3, baseline=100, seed=0
        ),
        missing,
    )
    (state,) = lw.down_states(lw.detect(x, 25, model="peaks")).to_dataframe().itertuples()
    start, end, *beta = naive.down_state(x[state.peak_before - 1 : state.peak_after], 10)
    assert (state.down_start, state.down_end) == (
        state.peak_before + start,
        state.peak_before + end,
    )
    assert [state.level, state.fall, state.rise] == pytest.approx(beta)
    assert state.relative_duration == (end - start) / (state.peak_after - state.peak_before)
    assert state.valid


def test_down_states_exclude_wrong_slopes_and_close_peaks():
    t = np.arange(1, 401)
    rising = np.interp(t, [1, 100, 200, 260, 300, 400], [-200, 0, 5, 5, 45, -100]) + 0.1 * noise(
        400
    )
    states = lw.down_states(lw.detect(rising, 30, model="peaks", threshold=40))
    assert (states["fall"] > 0).all()
    assert states["valid"].values.tolist() == [False]
    close = lw.down_states(lw.detect(rising, 30, model="peaks", threshold=40), margin=150)
    assert close["down_start"].isnull().all()
    assert not close["valid"].any()
    with pytest.raises(ValueError, match="peaks"):
        lw.down_states(lw.detect(turning(), 30))


@pytest.mark.parametrize(
    ("unit", "origin"), [(1e-3, 0), (0.1, 0), (1 / 3, 17.3), (60, -1e5), (1e-3, 1.7e9)]
)
def test_events_on_edges_count_alike_in_any_unit(unit, origin):
    ticks = np.cumsum(np.random.default_rng(0).integers(1, 9, 1500))  # a fifth lie on an edge
    reference = lw.process(ticks, [200, 500], model=lw.Rate(0, 6500, 5))
    assert_close(reference["G"][0, :, 0], naive.rate(ticks, np.arange(0, 6501, 5), 200), 1e-9)
    shuffled = np.random.default_rng(1).permutation(ticks * unit + origin)
    result = lw.process(
        shuffled, [200 * unit, 500 * unit], model=lw.Rate(origin, 6500 * unit + origin, 5 * unit)
    )
    assert_close(result["G"], reference["G"], 1e-4)


def test_rate_defaults_do_not_depend_on_unit_or_origin():
    events = lw.simulate_events(600, rates=[5, 8], shapes=2, change_points=[250], seed=0).values
    seconds = lw.detect(events, model="rate")
    moved = lw.detect(events * 1000 + 77, model="rate")
    assert seconds.sizes["window"] == 3
    np.testing.assert_allclose(seconds["change_time"], [250], atol=6)
    np.testing.assert_allclose(seconds["segment_rate"], [5, 8], rtol=0.06)
    np.testing.assert_allclose(moved["change_time"], seconds["change_time"] * 1000 + 77)
    assert moved["threshold"] == seconds["threshold"]


def test_rate_threshold_is_that_of_the_grid():
    on_grid = lw.threshold(1400, [50, 100], model="mean", calibration="limit")["threshold"]
    assert lw.threshold(700, [25, 50], model=lw.Rate(step=0.5))["threshold"] == on_grid
    assert lw.null_paths(10, 2, model=lw.Rate(step=0.5), n_paths=1)["Gamma"].dropna("time")[
        "time"
    ].values[[0, -1]].tolist() == [2, 8]


def test_clockwork_events_and_long_pauses():
    regular = np.arange(3000) * 0.37
    assert not lw.detect(regular, [20, 50], model="rate")["rejected"]
    faster = np.append(regular, regular[-1] + np.arange(1, 3000) * 0.2)
    assert lw.detect(faster, 50, model="rate")["change_time"].values == pytest.approx(
        [regular[-1]], abs=3
    )
    with pytest.warns(lw.ModelWarning, match="so regular"):
        lw.detect(regular + 0.003 * noise(3000), 20, model="rate")
    events = np.append(-1e10, lw.simulate_events(100, rates=5, seed=0))
    model = lw.Rate(0, 100, 1)
    xr.testing.assert_equal(
        lw.process(events, 10, model=model), lw.process(events[1:], 10, model=model)
    )


@pytest.mark.parametrize(
    ("events", "windows", "model", "message"),
    [
        ([], 1, "rate", "no events"),
        ([1, 2, 3], 1, "rate", "Only 3 events"),
        (np.arange(100), None, "rate", "too few for the default"),
        (np.arange(100), 60, "rate", "too short"),
        (np.arange(100), 2.5, lw.Rate(step=1), "not a multiple"),
        (np.arange(100), [1, np.pi], "rate", "no common step"),
        (np.append(np.arange(100), 1e12), 1, "rate", "too fine"),
        (np.append(np.arange(100), np.inf), 1, "rate", "infinite"),
        (noise(100, 2), 1, "rate", "one-dimensional"),
    ],
)
def test_bad_events(events, windows, model, message):
    with pytest.raises(ValueError, match=message):
        lw.detect(events, windows, model=model)


def test_bad_model_options():
    for build, message in [
        (lambda: lw.MeanVariance("disc"), "circle"),
        (lambda: lw.Direction("crw"), "'lw'"),
        (lambda: lw.Rate(5, 1), "before"),
        (lambda: lw.Peaks(detrend=0), "positive"),
    ]:
        with pytest.raises(ValueError, match=message):
            build()


def test_series_bootstrap_is_g_on_resampled_blocks():
    x = with_gaps(noise(80), 0.05)
    pool = x[~np.isnan(x)]
    maxima = []
    for starts in integers(3, 0, 19, -(-len(pool) // 7), len(pool) - 6):
        resampled = x.copy()
        resampled[~np.isnan(x)] = np.concatenate([pool[s : s + 7] for s in starts])[: len(pool)]
        maxima.append(np.nanmax(np.abs(naive.process(resampled, 12, "mean")["G"])))
    for rank in 1, 10, 19:
        result = lw.detect(
            x,
            12,
            model="mean",
            calibration="bootstrap",
            block_size=7,
            n_paths=19,
            seed=3,
            alpha=rank / 20,
        )
        assert result["threshold"] == pytest.approx(sorted(maxima)[-rank], rel=1e-6)


def test_event_bootstrap_is_g_on_resampled_intervals():
    events = lw.simulate_events(50, rates=3, shapes=0.3, seed=0).values
    intervals = np.diff(events)
    maxima = []
    for starts in integers(3, 0, 19, 200, len(intervals) - 3):
        train = np.cumsum(np.concatenate([intervals[s : s + 4] for s in starts]))
        maxima.append(np.nanmax(np.abs(naive.rate(train, np.arange(51), 10))))
    for rank in 1, 10, 19:
        result = lw.detect(
            events,
            10,
            model=lw.Rate(0, 50, 1),
            calibration="bootstrap",
            block_size=4,
            n_paths=19,
            seed=3,
            alpha=rank / 20,
        )
        assert result["threshold"] == pytest.approx(sorted(maxima)[-rank], rel=1e-6)


@pytest.mark.slow
def test_bootstrap_keeps_the_level_where_the_limit_does_not():
    skewed = np.random.default_rng(0).exponential(size=(1000, 200, 1))
    model = lw.MeanVariance("circle")
    assert lw.detect(skewed, 15, model=model)["rejected"].mean() > 0.3
    assert_rate(
        lw.detect(skewed, 15, model=model, calibration="bootstrap", n_paths=199)["rejected"], 0.05
    )


def test_direction_is_the_signed_angle():
    x = turning(directions=[3, -2.5])
    fit = naive.process(x, 30, "lw")
    expected = np.angle((fit["right"] @ [1, 1j]) * (fit["left"] @ [1, -1j]))
    result = lw.detect(x, 30, model="direction")
    assert_close(result["G"][0, :, 0], expected, 1e-9)
    assert result["speed_to_noise"] == pytest.approx(2, rel=0.1)
    np.testing.assert_allclose(result["change_time"], [100], atol=4)


@pytest.mark.parametrize("walk", ["lw", "rw"])
def test_direction_keeps_its_level(walk):
    tracks = turning(400, directions=0.6, model=walk, n_tracks=3000)
    result = lw.detect(tracks, 30, model=lw.Direction(walk), n_paths=10_000)
    assert 0.035 < result["rejected"].mean() < 0.07
    assert result["speed_varies"].mean() < 0.01


@pytest.mark.parametrize(
    ("speeds", "message"), [([1, 2], "speed changes"), (0.01, "too small against the noise")]
)
def test_direction_warns_where_it_does_not_apply(speeds, message):
    with pytest.warns(lw.ModelWarning, match=message):
        lw.detect(turning(400, 200, speeds=speeds), 30, model="direction")


def test_direction_without_noise():
    assert not lw.detect(turning(directions=0.3, sigma=0), 30, model="direction")["rejected"]
    assert lw.detect(turning(sigma=0), 30, model="direction")["change_time"].values.tolist() in (
        [99],
        [100],
    )
