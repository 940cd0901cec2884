"""Simulators start where they say, and a fitted walk retraces its track."""

import numpy as np
import pytest

import linwalk_fast as lw
from tests import scene


def test_regular_events_are_stationary_from_the_start():
    """The wait for the first of stationary events has the mean (μ² + σ²) / 2μ."""
    trains = 600
    firsts = [lw.simulate_events(20, rates=1, shapes=2, seed=seed)[0] for seed in range(trains)]
    # That wait varies less than an exponential one of the same mean.
    assert np.mean(firsts) == pytest.approx((1 + 1 / 2) / 2, rel=3.5 / np.sqrt(trains))


@pytest.mark.parametrize("method", ["detect", "segment"])
def test_a_fitted_walk_retraces_the_true_path(method):
    walk = lw.fit_walk(lw.select_track(scene.batch(method), "b"))
    expected = walk.simulate(seed=0)["expected"].values
    # Only the run is compared, as `detect` may place its end a few samples off.
    np.testing.assert_allclose(expected[:70], scene.true_path("b")[:70], atol=scene.NEAR)
    assert len(expected) == len(scene.times_of("b"))
