"""Every variable of `compare`, on tracks whose runs and pauses are known by construction."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import linwalk_fast as lw
from tests.helpers import noise

DURATION = 120
SIGMA = 1e-5
EXACT = 1e-4  # ten times the error of one sample, and far more than that of any fit
DISHES = {"control": [0, 1, 2], "treated": [3, 4, 5, 6]}
RUNNING = 1


def schedule():
    """Each track pauses, runs east, turns north, pauses, and runs east to its end."""
    rng = np.random.default_rng(0)
    dish = np.arange(7).repeat(2)
    tracks = pd.DataFrame({"dish": dish, "drug": np.where(dish < 3, "control", "treated")})
    tracks["first_pause"] = rng.integers(12, 30, len(tracks))
    tracks["second_pause"] = rng.integers(12, 30, len(tracks))
    tracks["speed"] = rng.uniform(1, 2, len(tracks)) * np.where(dish < 3, 1, 1.5)
    tracks["paused"] = tracks["first_pause"] + tracks["second_pause"]
    tracks["running"] = DURATION - tracks["paused"]
    tracks["way"] = tracks["running"] * tracks["speed"]
    return tracks


TRACKS = schedule()


def rows_of(name, track):
    headings = [[0, 0], [1, 0], [0, 1], [0, 0], [1, 0]]
    durations = [track.first_pause, 20, 20, track.second_pause, track.running - 40]
    steps = track.speed * np.repeat(headings, durations, axis=0)
    path = np.vstack([[0, 0], steps.cumsum(axis=0)])
    x, y = (path + SIGMA * noise(*path.shape, seed=name)).T
    columns = {"track": name, "time": np.arange(DURATION + 1.0), "x": x, "y": y}
    return pd.DataFrame(columns).assign(drug=track.drug, dish=f"dish {track.dish}")


def while_running(tracks):
    """The four quantities of these tracks together. In each, one bout and two runs end."""
    return pd.Series(
        {
            "share": tracks["running"].sum() / (DURATION * len(tracks)),
            "dwell": tracks["running"].sum() / len(tracks),
            "speed": tracks["way"].sum() / tracks["running"].sum(),
            "length": tracks["way"].sum() / (2 * len(tracks)),
        }
    )


def of_each_dish(condition):
    dishes = DISHES[condition]
    return pd.DataFrame([while_running(TRACKS[TRACKS["dish"] == dish]) for dish in dishes])


@pytest.fixture(scope="module")
def result():
    parts = [rows_of(name, track) for name, track in TRACKS.iterrows()]
    too_short = parts[0][:4].assign(track=99)
    rows = pd.concat([*parts, too_short], ignore_index=True)
    rows.attrs = {"space_unit": "µm", "time_unit": "s"}
    return lw.segment(rows, noise="white", alpha=1e-4, min_speed=0.5)


@pytest.fixture(scope="module")
def by_dish(result):
    return lw.compare(result, "drug", replicate="dish")


@pytest.fixture(scope="module")
def by_track(result):
    return lw.compare(result, "drug")


def test_each_track_has_its_own_quantities(by_track):
    expected = [while_running(TRACKS.loc[[name]]) for name in TRACKS.index]
    assert by_track["quantity"].values.tolist() == ["share", "dwell", "speed", "length"]
    assert by_track["track"].values.tolist() == TRACKS.index.tolist()
    assert by_track["track_condition"].values.tolist() == TRACKS["drug"].tolist()
    np.testing.assert_allclose(by_track["track_value"].sel(state=RUNNING), expected, EXACT)


def test_pauses_have_their_own_share_and_dwell(by_track):
    paused = by_track["track_value"].sel(state=0)
    assert by_track["state_kind"].values.tolist() == ["paused", "moving"]
    np.testing.assert_allclose(paused.sel(quantity="share"), TRACKS["paused"] / DURATION, EXACT)
    np.testing.assert_allclose(paused.sel(quantity="dwell"), TRACKS["paused"] / 2, EXACT)


def test_each_replicate_pools_its_tracks(by_dish):
    expected = pd.concat([of_each_dish("control"), of_each_dish("treated")])
    np.testing.assert_allclose(by_dish["replicate_value"].sel(state=RUNNING), expected, EXACT)
    assert by_dish["replicate_name"].values.tolist() == [f"dish {k}" for k in range(7)]
    assert by_dish["replicate_condition"].values.tolist() == 3 * ["control"] + 4 * ["treated"]
    assert by_dish["track_replicate"].values.tolist() == TRACKS["dish"].tolist()


def test_a_track_that_was_not_tested_is_no_unit(result, by_track, by_dish):
    assert result["status"].sel(track=99) == "too_short"
    assert by_track["n_units"].to_series().to_dict() == {"control": 6, "treated": 8}
    assert by_dish["n_units"].to_series().to_dict() == {"control": 3, "treated": 4}


def test_the_attrs_name_the_unit_the_reference_and_the_datas_units(result, by_dish):
    expected = {"method": "compare", "unit": "replicate", "reference": "control"}
    assert expected.items() <= by_dish.attrs.items()
    assert (by_dish.attrs["space_unit"], by_dish.attrs["time_unit"]) == ("µm", "s")
    assert lw.compare(result, "drug", reference="treated").attrs["reference"] == "treated"


@pytest.mark.parametrize("condition", DISHES)
def test_a_share_has_students_interval_over_the_replicates(by_dish, condition):
    shares = of_each_dish(condition)["share"]
    interval = stats.ttest_1samp(shares, 0).confidence_interval()
    found = by_dish.sel(condition=condition, state=RUNNING, quantity="share")
    assert found["estimate"].item() == pytest.approx(shares.mean(), EXACT)
    assert (found["lower"].item(), found["upper"].item()) == pytest.approx(interval, EXACT)


@pytest.mark.parametrize("condition", DISHES)
@pytest.mark.parametrize("quantity", ["dwell", "speed", "length"])
def test_other_quantities_have_students_interval_on_a_log_scale(by_dish, condition, quantity):
    values = of_each_dish(condition)[quantity]
    log_interval = stats.t.interval(
        0.95, len(values) - 1, np.log(values.mean()), values.sem() / values.mean()
    )
    found = by_dish.sel(condition=condition, state=RUNNING, quantity=quantity)
    assert found["estimate"].item() == pytest.approx(values.mean(), EXACT)
    np.testing.assert_allclose([found["lower"], found["upper"]], np.exp(log_interval), EXACT)


@pytest.mark.parametrize("quantity", ["dwell", "speed", "length"])
def test_the_p_value_is_welchs_on_a_log_scale(by_dish, quantity):
    def log_mean_deviation_and_count(condition):
        values = of_each_dish(condition)[quantity]
        return np.log(values.mean()), values.std() / values.mean(), len(values)

    welch = stats.ttest_ind_from_stats(
        *log_mean_deviation_and_count("control"),
        *log_mean_deviation_and_count("treated"),
        equal_var=False,
    )
    found = by_dish["p_value"].sel(state=RUNNING, quantity=quantity)
    np.testing.assert_allclose(found, [np.nan, welch.pvalue], 10 * EXACT)


def test_tracks_of_equal_duration_get_welchs_test_of_their_shares(by_track):
    control, treated = (own["running"] / DURATION for _, own in TRACKS.groupby("drug"))
    welch = stats.ttest_ind(control, treated, equal_var=False)
    found = by_track["p_value"].sel(state=RUNNING, quantity="share")
    np.testing.assert_allclose(found, [np.nan, welch.pvalue], 10 * EXACT)


def test_without_replicates_the_speed_is_a_ratio_of_sums_with_the_jackknifes_error(by_track):
    tracks = TRACKS[TRACKS["drug"] == "treated"]
    speed = while_running(tracks)["speed"]
    without_one = np.array([while_running(tracks.drop(name))["speed"] for name in tracks.index])
    standard_error = np.sqrt((len(tracks) - 1) * np.mean((without_one - speed) ** 2))
    effective_tracks = tracks["running"].sum() ** 2 / (tracks["running"] ** 2).sum()  # Kish's
    log_interval = stats.t.interval(
        0.95, effective_tracks - 1, np.log(speed), standard_error / speed
    )
    found = by_track.sel(condition="treated", state=RUNNING, quantity="speed")
    assert found["estimate"].item() == pytest.approx(speed, EXACT)
    np.testing.assert_allclose([found["lower"], found["upper"]], np.exp(log_interval), EXACT)


@pytest.mark.parametrize("condition", DISHES)
def test_the_share_of_time_below_each_speed_has_students_band(by_track, condition):
    tracks = TRACKS[TRACKS["drug"] == condition]
    levels = by_track["speed"].values
    # At a level that is a segment's own speed, rounding decides the side.
    distances = np.abs(levels[:, None] - [0, *TRACKS["speed"]])
    levels = levels[distances.min(axis=1) > EXACT]
    runs_count = tracks["speed"].to_numpy() <= levels[:, None]
    shares = np.where(runs_count, 1, tracks["paused"] / DURATION)
    half_width = stats.t.ppf(0.975, len(tracks) - 1) * stats.sem(shares, axis=1)

    found = by_track.sel(condition=condition, speed=levels)
    mean = shares.mean(axis=1)
    assert len(levels) > 20
    np.testing.assert_allclose(found["slower_estimate"], mean, atol=EXACT)
    np.testing.assert_allclose(found["slower_lower"], np.maximum(mean - half_width, 0), atol=EXACT)
    np.testing.assert_allclose(found["slower_upper"], np.minimum(mean + half_width, 1), atol=EXACT)


def test_the_table_has_a_row_for_each_condition_state_and_quantity(by_dish):
    table = lw.tables(by_dish)["comparison"]
    assert len(table) == 2 * 2 * 4
    for row in table.itertuples():
        cell = by_dish.sel(condition=row.condition, state=row.state, quantity=row.quantity)
        for name in "state_kind", "estimate", "lower", "upper", "p_value", "n_units":
            np.testing.assert_equal(getattr(row, name), cell[name].item())
        assert (row.unit, row.reference) == ("replicate", "control")
