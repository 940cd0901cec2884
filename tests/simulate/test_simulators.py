"""Formulas and simulators, each held against the other."""

import numpy as np
import pytest
from scipy import stats

import linwalk_fast as lw
from tests.helpers import assert_rate, turning
from tests.naive import fit

FIGURE_4 = [((1, 5), (0.25, 5)), ((2, 10), (2, 20))]  # gamma shape and rate, before and after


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
