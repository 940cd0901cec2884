"""Formulas and simulators, each held against the other."""

import numpy as np
import pytest
from scipy import stats

import linwalk_fast as lw
from tests.helpers import assert_rate, turning
from tests.naive import fit

FIGURE_4 = [((1, 5), (0.25, 5)), ((2, 10), (2, 20))]  # gamma shape and rate, before and after


@pytest.mark.parametrize("model", ["lw", "rw"])
def test_autocovariance_is_that_of_the_weights_and_tends_to_kappa(model):
    weights = 2.0 * np.arange(1, 8) - 8 if model == "lw" else np.ones(7)
    both = np.append(-weights, weights)
    expected = np.append(np.correlate(both, both, "full")[13:] / (both @ both), [0, 0])
    np.testing.assert_allclose(
        lw.autocovariance(-np.arange(16), 7, model=model), expected, atol=1e-14
    )
    lags = np.arange(0, 25_000, 500)
    np.testing.assert_allclose(
        lw.autocovariance(lags, 10_000, model=model),
        lw.kappa(lags / 10_000, model=model),
        atol=1e-7,
    )
    gamma = lw.null_paths(40, 7, model=model, n_paths=40_000)["Gamma"].values[:, 0, 8:24, 0]
    np.testing.assert_allclose(
        (gamma[:, :1] * gamma).mean(axis=0), expected, atol=4 * np.sqrt(2 / 40_000)
    )


def test_kappa_values():
    np.testing.assert_allclose(lw.kappa([0, 0.5, 1, 1.5, 2, 9]), [1, -0.125, -0.5, 0.125, 0, 0])


@pytest.mark.parametrize("laws", FIGURE_4)
def test_mean_of_g_follows_the_distorted_shark_fin(laws):
    shapes, rates = np.transpose(laws)
    law = {"change": 500, "means": shapes / rates, "variances": shapes / rates**2}
    trains = (
        lw.simulate_events(1000, rates=rates / shapes, shapes=shapes, change_points=[500], seed=s)
        for s in range(400)
    )
    G = np.array(
        [
            lw.process(train, 150, model=lw.Rate(0, 1000, 10))["G"].values[0, 15:-15, 0]
            for train in trains
        ]
    )
    times = np.arange(150, 851, 10)
    fin = lw.shark_fin(times, 150, **law)
    error = G.std(axis=0) / 20
    # The limit leaves out a bias of order 1/events, about 0.3 % here.
    assert (
        np.abs(G.mean(axis=0) - fin * lw.distortion(times, 150, **law)) < 4 * error + 0.005 * fin
    ).all()
    assert (np.abs(G.mean(axis=0) - fin) > 8 * error).any()


def test_distortion_is_one_at_the_change_and_for_equal_means():
    assert lw.distortion(
        [0, 50, 100], 20, change=50, means=[1, 2], variances=[1, 3]
    ) == pytest.approx(1)
    assert lw.distortion(np.arange(100), 20, change=50, means=1, variances=[1, 3]) == pytest.approx(
        1
    )


def test_limit_process_has_the_covariance_of_equation_8():
    times, law = (
        np.array([10, 35, 45, 50, 62, 90]),
        {"change": 50, "means": [1, 0.5], "variances": [1, 0.5]},
    )
    paths = lw.limit_process(times, 20, n_paths=40_000, **law).values
    s = np.arange(-10, 110) + 0.5
    weights = np.sign(s - times[:, None]) * (abs(s - times[:, None]) < 20) * np.where(s > 50, 2, 1)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    np.testing.assert_allclose(np.cov(paths.T), weights @ weights.T, atol=4 * np.sqrt(2 / 40_000))


def test_power_bound_and_smallest_window():
    law = {"means": [0.2, 1 / 6], "variances": [0.04, 1 / 36]}
    assert lw.power_bound(100, 3.5, **law) == pytest.approx(stats.norm.sf(3.5 - 10 / np.sqrt(11)))
    window = lw.smallest_window(0.8, 3.5, **law)
    assert lw.power_bound(window, 3.5, **law) == pytest.approx(0.8)
    trains = (
        lw.simulate_events(1000, rates=[5, 6], change_points=[500], seed=s) for s in range(200)
    )
    assert (
        np.mean(
            [lw.detect(train, window, model="rate", threshold=3.5)["rejected"] for train in trains]
        )
        > 0.8
    )
    with pytest.raises(ValueError, match="does not change"):
        lw.smallest_window(0.8, 3.5, means=1, variances=1)


@pytest.mark.parametrize(
    ("distribution", "shape"), [("normal", {}), ("gamma", {"skewness": [1, 1], "kurtosis": 4.5})]
)
def test_meanvar_follows_its_centring_curves(distribution, shape):
    setting = {"means": [2, 3], "sigmas": [1, 1.5], "change_points": [4000]}
    G = lw.process(
        lw.simulate_series(8000, distribution=distribution, n_tracks=400, seed=0, **setting),
        2000,
        model="meanvar",
    )["G"][:, 0]
    curves = lw.centring_curves(8000, 2000, **setting, **shape)
    assert curves.max() > 20
    np.testing.assert_allclose(G.mean("track"), curves, atol=4.5 * 1.5 / 20, rtol=0.005)


def test_dartboards_are_contours():
    x = lw.simulate_series(
        600, means=[1, 3], sigmas=[1, 2], change_points=[300], distribution="gamma", seed=0
    )
    result = lw.detect(x, 100, model="meanvar").isel(change=[0])
    offsets, rho = (
        lw.dartboard(result).values[0] - result["change_G"].values,
        result["change_rho"].item(),
    )
    distance = np.einsum("lpa,ab,lpb->lp", offsets, np.linalg.inv([[1, rho], [rho, 1]]), offsets)
    np.testing.assert_allclose(
        distance, np.broadcast_to(stats.chi2.ppf([[0.66], [0.95]], 2), distance.shape)
    )


def test_power_rises_with_the_window_and_is_alpha_without_a_change():
    result = lw.power(300, [15, 30, 60], directions=[0, 0.1], speeds=1, sigma=1.5, n_tracks=2000)
    assert (result["power"].diff("window_set") > 0).all()
    assert result["power"][-1] > result["found"][-1, 0] > 0.8
    assert lw.power(300, [30], directions=0, speeds=1, sigma=1, n_tracks=4000)[
        "power"
    ].item() == pytest.approx(0.05, abs=0.012)


def test_expected_process():
    x = lw.simulate_track(
        4,
        directions=[0, np.pi / 2],
        speeds=[1, 2],
        sigma=5,
        change_points=[2],
        model="expected",
        start=[10, 0],
    )
    np.testing.assert_allclose(x, [[11, 0], [12, 0], [12, 2], [12, 4]])
    np.testing.assert_array_equal(x, x["expected"])
    assert lw.simulate_track(5, drifts=[[1, 2, 3]], sigma=0, n_tracks=2).shape == (2, 5, 3)


@pytest.mark.parametrize(("model", "growth"), [("lw", 1), ("rw", 50)])
def test_walk_variance(model, growth):
    x = lw.simulate_track(50, directions=1, speeds=1, sigma=2, model=model, n_tracks=5000, seed=0)
    assert ((x - x["expected"])[:, -1] ** 2).mean() == pytest.approx(
        4 * growth, rel=4 * np.sqrt(2 / 10_000)
    )


def test_correlated_walk_continues_its_last_step():
    np.testing.assert_allclose(turning(model="crw", sigma=0), turning(sigma=0), atol=1e-9)
    steps = np.diff(turning(model="crw", speeds=[1, 2], n_tracks=2000) @ [1, 1j])
    relative = (steps[:, 1:] * np.exp(-1j * np.angle(steps[:, :-1]))).mean(axis=0)
    np.testing.assert_allclose(
        relative,
        np.select([np.arange(198) < 98, np.arange(198) == 98], [1, 2 * np.exp(1j)], 2),
        atol=5 * 0.5 / np.sqrt(2000),
    )


@pytest.mark.parametrize(
    ("distribution", "skew"),
    [("normal", [0, 0]), ("gamma", [1, 1]), ("uniform", [0, 0]), ("periodic", [0.986, -0.986])],
)
def test_series_moments(distribution, skew):
    x = lw.simulate_series(
        8,
        means=[4, 10],
        sigmas=[2, 5],
        change_points=[4],
        distribution=distribution,
        period=4,
        n_tracks=100_000,
        seed=0,
    ).values
    z = (x - np.repeat([4, 10], 4)) / np.repeat([2, 5], 4)
    for power, expected in (1, 0), (2, 1), (3, np.tile(np.repeat(skew, 2), 2)):
        assert (
            np.abs((z**power).mean(axis=0) - expected)
            < 4 * (z**power).std(axis=0) / np.sqrt(100_000)
        ).all()


def test_peak_shapes_and_event_intervals():
    x = lw.simulate_peaks(8, peaks=[3], heights=4, widths=2, falls=4, sigma=0, baseline=1)
    np.testing.assert_allclose(x, [1, 3, 5, 4, 3, 2, 1, 1])
    events = lw.simulate_events(
        4000, rates=[5, 2], shapes=[4, 0.5], change_points=[2000], seed=0
    ).values
    for part, shape, rate in (events[events < 2000], 4, 5), (events[events > 2000], 0.5, 2):
        assert (
            stats.kstest(np.diff(part), stats.gamma(shape, scale=1 / (shape * rate)).cdf).pvalue
            > 1e-3
        )
    assert_rate(
        [len(lw.simulate_events(0.1, rates=1, shapes=20, seed=s)) for s in range(2000)], 0.1
    )


@pytest.mark.parametrize("model", ["lw", "rw"])
def test_fitted_walk_gives_look_alikes(model):
    x = lw.simulate_track(
        900,
        directions=[0, 2, 1],
        speeds=[1, 2, 1],
        sigma=0.4,
        change_points=[300, 600],
        model=model,
        seed=0,
    )
    result = lw.detect(x, 30, model=model)
    fitted = lw.fit_walk(result)
    starts = [
        s
        for s in range(900)
        if not any(s < c < s + 60 + (model == "rw") for c in [*fitted.change_points, 900])
    ]
    y = np.diff(x.values, axis=0) if model == "rw" else x.values
    assert fitted.sigma**2 == pytest.approx(
        float(np.median([fit(y[s : s + 60], model == "lw")[1] for s in starts]))
    )
    assert fitted.sigma == pytest.approx(0.4, rel=0.06)
    alike = fitted.simulate(3, seed=1)
    assert alike.shape == (3, 900, 2)
    assert abs(alike["expected"].values - x.values).max() < (4 if model == "lw" else 20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"directions": [0, 1, 2]}, "each of the 2 segments"),
        ({"change_points": [100]}, "from 1 to 99"),
        ({"change_points": [5, 5]}, "increase"),
        ({"sigma": -1}, "at least 0"),
        ({"drifts": [1, 1]}, "either"),
        ({"n_tracks": 10**12}, "GB"),
    ],
)
def test_bad_simulation_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        lw.simulate_track(
            100, **{"directions": 0, "speeds": 1, "sigma": 1, "change_points": [50]} | options
        )
