import numpy as np
import pytest
from scipy import stats

import linwalk_fast as lw
from linwalk_fast._detect.explain import Side, compare_drifts
from tests import naive
from tests.helpers import turning, warns_of, with_gaps


def errors_and_coverage(result, truth):
    """Over the changes found within a window of a true one."""
    near = result.isel(change=(abs(result["change_time"] - truth) < 25).values)
    covered = (near["change_time_lower"] <= truth) & (truth <= near["change_time_upper"])
    rmse = [
        float(np.sqrt(((near[name] - truth) ** 2).mean()))
        for name in ("change_time", "change_time_refined")
    ]
    return *rmse, float(covered.mean())


def figure_6(**options):
    return turning(directions=np.radians([35, 25]), speeds=0.5, n_tracks=4000, **options)


def test_figure_6_scenario_1():
    result = lw.detect(figure_6(), 30)
    published, refined, coverage = errors_and_coverage(result, 100)
    assert result["rejected"].mean() > 0.995
    assert published == pytest.approx(4.7, abs=0.3)
    assert refined <= 2.2
    assert 0.92 <= coverage <= 0.99


@pytest.mark.parametrize("gap", ["random", "at the change"])
def test_coverage_with_gaps(gap):
    tracks = with_gaps(figure_6(), 0.1 * (gap == "random"), axis=1)
    if gap != "random":
        tracks[:, 97:103] = np.nan
    with warns_of("One track was barely tested" if gap == "random" else None):
        result = lw.detect(tracks, 30)
    published, refined, coverage = errors_and_coverage(result, 100)
    assert refined < 0.5 * published
    assert 0.92 <= coverage <= 0.99


def test_a_change_reported_twice_is_refined_to_one_time():
    tracks = figure_6()
    tracks[:, 97:103] = np.nan
    result = lw.detect(tracks, 30)
    track = result["change_track"].values
    time = result["change_time"].values
    near = abs(time - 100) < 25
    twice = np.flatnonzero(near[:-1] & near[1:] & (np.diff(track) == 0))
    assert len(twice) >= 10
    refined = result["change_time_refined"].values
    assert np.mean(refined[twice] == refined[twice + 1]) > 0.5
    assert (np.diff(refined)[np.diff(track) == 0] >= 0).all()


def test_a_neighbour_that_the_search_missed_hardly_biases_the_time():
    tracks = lw.simulate_track(
        280,
        directions=np.radians([0, 20, 14]),
        speeds=0.5,
        sigma=0.5,
        change_points=[100, 140],
        n_tracks=3000,
        seed=0,
    )
    with pytest.warns(lw.ModelWarning, match="unequal between axes"):  # from the missed turn
        result = lw.detect(tracks, 30, threshold=8)
    assert result["n_changes"].mean() < 1.02
    published, refined, coverage = errors_and_coverage(result, 100)
    assert refined < 0.7 * published
    assert coverage > 0.88


def test_coverage_with_neighbours():
    truth = [80, 140, 200]
    tracks = lw.simulate_track(
        280,
        directions=[0, 0.5, -0.2, -0.2],
        speeds=[1, 1, 1, 1.5],
        sigma=1,
        change_points=truth,
        n_tracks=3000,
        seed=0,
    )
    result = lw.detect(tracks, 25)
    for change in truth:
        published, refined, coverage = errors_and_coverage(result, change)
        assert refined < 0.7 * published
        assert 0.92 <= coverage <= 0.99


def test_random_walk_coverage():
    result = lw.detect(turning(300, 150, model="rw", sigma=1, n_tracks=3000), 50, model="rw")
    published, refined, coverage = errors_and_coverage(result, 150)
    assert refined < published
    assert 0.92 <= coverage <= 0.99


@pytest.mark.parametrize("missing", [0, 0.08])
def test_refined_time_is_the_least_squares_hinge(missing):
    x = with_gaps(turning(150, 70, sigma=2), missing)
    result = lw.detect(x, 30).isel(change=0)
    grid = np.arange(55, 85, 0.01)
    squares = np.array([naive.hinge_squares(x, tau) for tau in grid])
    assert result["change_time_refined"] == pytest.approx(grid[squares.argmin()], abs=0.011)
    freedom = 2 * (np.isfinite(x[:, 0]).sum() - 3) - 1
    inside = grid[(squares / squares.min() - 1) * freedom <= 3.87]
    assert [result["change_time_lower"], result["change_time_upper"]] == pytest.approx(
        inside[[0, -1]], abs=0.1
    )


@pytest.mark.parametrize("seed", range(4))
def test_random_walk_refinement_maximises_the_likelihood(seed):
    x = turning(180, 90, model="rw", sigma=0.6, seed=seed)
    x[[88, 89, 91, 120]] = np.nan
    squares = [naive.shift_squares(x, tau) for tau in range(60, 120)]
    assert lw.detect(x, 50, model="rw")["change_time_refined"].values.tolist() == [
        60 + np.argmin(squares)
    ]


@pytest.mark.parametrize("model", ["lw", "rw"])
@pytest.mark.parametrize(
    ("directions", "speeds", "kind"),
    [
        ([0, 1], 1, "direction"),
        ([0, np.pi], 1, "direction"),
        (0, [1, 2], "speed"),
        ([0, -1], [1, 2], "both"),
        ([0, 2], [1, 0], "speed"),
        ([0, 2], [0, 1], "speed"),
    ],
)
def test_kinds(model, directions, speeds, kind):
    result = lw.detect(
        turning(directions=directions, speeds=speeds, model=model, n_tracks=500), 30, model=model
    )
    near = result.isel(change=(abs(result["change_time"] - 100) < 15).values)
    assert near.sizes["change"] >= 490
    assert (near["change_kind"] == kind).mean() >= 0.9


def test_standard_errors_match_the_spread():
    result = lw.detect(
        turning(directions=[0, -0.7], speeds=[1, 1.4], sigma=1, n_tracks=3000), 30, threshold=6
    )
    for name, truth in ("angle", -0.7), ("speed", 0.4):
        z = (result[f"change_{name}"] - truth) / result[f"change_{name}_error"]
        assert abs(z.mean()) < 4 / np.sqrt(3000)
        assert z.std() == pytest.approx(1, abs=4 / np.sqrt(6000))


def test_a_false_alarm_is_mostly_unclear():
    result = lw.detect(turning(400, directions=0, n_tracks=4000), 30)
    assert (result["change_kind"] == "unclear").mean() > 0.6


@pytest.mark.parametrize("model", ["lw", "rw"])
def test_exact_corners(model):
    x = lw.simulate_track(
        400,
        directions=[0.3, 1.3, 1.3, 0],
        speeds=[1, 1, 2, 0],
        sigma=0,
        change_points=[100, 200, 300],
        start=5e6,
    )
    result = lw.detect(x, 30, model=model)
    np.testing.assert_allclose(result["change_time_refined"], [100, 200, 300], atol=1e-4)
    np.testing.assert_allclose(result["change_angle"], [1, 0, np.nan], atol=1e-8)
    assert result["change_kind"].values.tolist() == ["direction", "speed", "speed"]


def test_three_dimensions():
    x = lw.simulate_track(
        200, drifts=[[1, 0, 0], [0, 0, 1]], sigma=0.3, change_points=[100], seed=0
    )
    result = lw.detect(x, 30).isel(change=0)
    assert result["change_kind"] == "direction"
    assert result["change_angle"] == pytest.approx(
        np.pi / 2, abs=4 * result["change_angle_error"].item()
    )


def test_explaining_can_be_left_out():
    assert not {"change_kind", "noise_suits"} & set(lw.detect(turning(), 30, explain=False))


def test_the_tests_of_a_change_follow_their_formulas():
    rng = np.random.default_rng(0)
    drifts = rng.normal(size=(2, 30, 2))
    variances = rng.uniform(0.005, 0.05, (2, 30))
    sides = (Side(drift, each, each) for drift, each in zip(drifts, variances, strict=True))
    found = compare_drifts(*sides, np.full(30, 50.0), 2.0)
    speeds = np.linalg.norm(drifts, axis=2)
    error = np.sqrt(variances.sum(axis=0))
    moving = stats.f.sf((speeds**2 / variances).min(axis=0) / 2, 2, 50) < 0.01
    turns = [naive.turn_statistic(*drifts[:, k], *variances[:, k]) for k in range(30)]
    expected = {
        "change_speed": (speeds[1] - speeds[0]) / 2,
        "change_speed_error": error / 2,
        "change_speed_p_value": 2 * stats.t.sf(abs(speeds[1] - speeds[0]) / error, 50),
        "change_angle_error": np.where(moving, np.hypot(*(variances**0.5 / speeds)), np.nan),
        "change_angle_p_value": np.where(moving, stats.f.sf(turns, 1, 50), np.nan),
    }
    assert 0 < moving.sum() < 30
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-4, err_msg=name)
