"""Formulas and simulators, each held against the other."""

import numpy as np
import pytest
from scipy import stats

import linwalk_fast as lw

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
    times = np.array([10, 35, 45, 50, 62, 90])
    law = {"change": 50, "means": [1, 0.5], "variances": [1, 0.5]}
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
    offsets = lw.dartboard(result).values[0] - result["change_G"].values
    rho = result["change_rho"].item()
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
