"""The labels and errors of simulated nulls, and the tail of a quantile table."""

import numpy as np
import pytest
from scipy import stats

import linwalk_fast as lw

N_PATHS = 3999
# With a length of two windows there is one score, whose square is χ² in the limit.
ONE_SCORE = {"calibration": "limit", "n_paths": N_PATHS, "sampler": "plain"}


def standard_error_of_the_quantile(alpha):
    density = stats.chi.pdf(stats.chi.isf(alpha, 2), 2)
    return np.sqrt(alpha * (1 - alpha) / N_PATHS) / density


@pytest.fixture(scope="module")
def table():
    return lw.quantile_table([20, 60], [[10], [10, 30]], alphas=[0.2, 0.05], **ONE_SCORE)


def test_null_paths_are_labelled_and_have_the_null_maxima_as_their_largest_scores():
    gamma = lw.null_paths(60, [10, 20], n_paths=20, seed=4)["Gamma"]
    maxima = lw.null_maxima(60, [10, 20], calibration="limit", n_paths=20, seed=4)["maximum"]
    assert gamma["component"].values.tolist() == ["x", "y"]
    assert gamma.sel(window=20).dropna("time")["time"].values.tolist() == list(range(20, 41))
    scores = np.linalg.norm(gamma, axis=-1)
    np.testing.assert_allclose(maxima, np.nanmax(scores, axis=(1, 2)), rtol=1e-5)


@pytest.mark.parametrize("alpha", [0.2, 0.05])
def test_a_threshold_has_the_standard_error_of_a_quantile(table, alpha):
    expected = standard_error_of_the_quantile(alpha)
    # It is read from the spacing of the maxima within two binomial deviations to either side.
    spacings = 4 * np.sqrt(N_PATHS * alpha * (1 - alpha))
    single = lw.threshold(20, 10, alpha=alpha, **ONE_SCORE)
    for found in single, table.sel(window_set="10", length=20, alpha=alpha):
        assert found["threshold"] == pytest.approx(stats.chi.isf(alpha, 2), abs=3.5 * expected)
        assert found["threshold_error"] == pytest.approx(expected, rel=3.5 / np.sqrt(spacings))


def test_the_tail_holds_the_quantiles_of_its_levels_as_far_as_the_paths_reach(table):
    tail = table["tail"].sel(window_set="10", length=20)
    levels = tail["tail_level"].values
    steady = (levels >= 0.01) & (levels <= 0.99)
    misses = tail.values[steady] - stats.chi.isf(levels[steady], 2)
    assert (np.abs(misses) < 3.5 * standard_error_of_the_quantile(levels[steady])).all()
    np.testing.assert_array_equal(tail.isnull(), levels < 1 / (N_PATHS + 1))


def test_a_tables_threshold_is_within_its_bin_width_of_the_exact_one(table):
    exact = lw.threshold(60, [10, 30], alpha=[0.2, 0.05], **ONE_SCORE)["threshold"]
    binned = table["threshold"].sel(window_set="10,30", length=60)
    assert np.abs(binned - exact).max() <= table.attrs["bin_width"] <= 0.001


def test_a_cell_is_empty_just_where_its_largest_window_does_not_fit(table):
    empty = table["threshold"].isnull().all("alpha").transpose("window_set", "length")
    assert empty.values.tolist() == [[False, False], [True, False]]
