"""Data and comparisons that many tests share."""

import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw

DATA = Path(__file__).parent / "data"


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def turning(length=200, at=100, **options):
    options = {"directions": [0, 1], "speeds": 1, "sigma": 0.5, "seed": 0} | options
    return lw.simulate_track(length, change_points=[at], **options).values


def with_gaps(x, share=0.1, seed=0, axis=0):
    """Samples missing at random, but never the first or last."""
    x = np.array(x, np.float64)
    missing = np.random.default_rng(seed).random(x.shape[: axis + 1]) < share
    missing[..., [0, -1]] = False
    x[missing] = np.nan
    return x


def table_of(tracks):
    """A long table from a mapping of names to (time, 2) arrays. Frames count from 1."""
    return pd.concat(
        (
            pd.DataFrame(
                {"track": name, "frame": np.arange(1, len(x) + 1), "x": x[:, 0], "y": x[:, 1]}
            )
            for name, x in tracks.items()
        ),
        ignore_index=True,
    )


def assert_close(actual, expected, tolerance):
    """Relative to max(1, |expected|), with NaN in the same places."""
    actual = np.asarray(actual, np.float64)
    expected = np.asarray(expected, np.float64)
    np.testing.assert_array_equal(np.isnan(actual), np.isnan(expected))
    assert np.nanmax(np.abs(actual - expected) / np.maximum(1, np.abs(expected))) <= tolerance


def warns_of(pattern):
    """For cases of which only some warn: expect warnings that match, or with None, no warning."""
    if pattern is None:
        return nullcontext()
    return pytest.warns((lw.InputWarning, lw.ModelWarning), match=pattern)


def wait_until(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def slow(*cases):
    """Cases of a test that only `make test-slow` runs."""
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]


def assert_rate(hits, expected, reference_trials=np.inf):
    """The share of True agrees with `expected` within 3.5 standard errors of the difference."""
    hits = np.asarray(hits)
    error = np.sqrt(expected * (1 - expected) * (1 / hits.size + 1 / reference_trials))
    assert abs(hits.mean() - expected) <= 3.5 * error, (hits.mean(), expected, error)


def found_near(result, truth, distance):
    """For each track of a batch, whether a change lies within the distance."""
    close = np.abs(result["change_time"].values - truth) <= distance
    return np.isin(result["track"], result["change_track"].values[close])


def assert_rate_at_most(hits, limit):
    assert np.mean(hits) <= limit + 2 * np.sqrt(limit * (1 - limit) / len(hits))
