"""`compare` on results of `states`: recordings that differ, pairs, phases, ratios and order."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import linwalk_fast as lw
from linwalk_fast._compare import from_samples
from linwalk_fast._compare.inference import Contrast
from perf import comparing_recordings as recordings
from perf.comparing_recordings import Factors, diffusing, running
from tests import known_warnings
from tests.helpers import assert_rate_at_most

pytestmark = [
    known_warnings.real_tracks_may_be_damaged,
    known_warnings.real_tracks_may_ask_for_another_state,
    known_warnings.indistinct_states_may_fit_two_models,
]


def analysed(rows, **options):
    return lw.states(rows, n_states=2, sort_by="motion", **options)


def assert_within_errors(cell, truth):
    """The truth lies within 1.5 times the 95 % interval, which is about three standard errors."""
    reach = 1.5 * (cell["upper"] - cell["lower"]) / 2
    assert (abs(cell["estimate"] - truth) < reach).all(), cell["estimate"].values


@pytest.fixture(scope="module")
def paired_rows():
    """Five days of unlike speeds. The drug takes a fifth off on each."""
    parts = []
    for day, speed in enumerate([1, 1.3, 1.7, 2.2, 2.9]):
        for drug, factor in ("none", 1), ("some", 0.8):
            rows = running(Factors(speed=speed * factor, tracks=0.25, error=0.5), len(parts))
            parts.append(rows.assign(track=rows["track"] + 10 * len(parts), day=day, drug=drug))
    return pd.concat(parts, ignore_index=True)


@pytest.fixture(scope="module")
def paired_result(paired_rows):
    return analysed(paired_rows)


def test_short_tracks_give_the_dwell_and_diffusion_of_long_ones():
    result = analysed(recordings.study(diffusing, Factors(length=10, tracks=0.1), 0))
    compared = lw.compare(result, "condition")
    assert compared["quantity"].values[-1] == "diffusion_coefficient"
    assert_within_errors(compared.sel(quantity="dwell"), 12)
    diffusion = compared.sel(quantity="diffusion_coefficient")
    assert_within_errors(diffusion, xr.DataArray([0.05, 0.5], dims="state"))
    assert (diffusion["upper"] < 1.6 * diffusion["lower"]).all()


def test_position_error_is_not_taken_for_speed():
    result = analysed(recordings.study(running, Factors(error=2), 0))
    speed = lw.compare(result, "condition").sel(quantity="speed")
    np.testing.assert_allclose(speed["estimate"], [[0, 1], [0, 1]], atol=0.03)
    assert speed["p_value"].sel(state=0).isnull().all()


def test_unequal_frame_rates_leave_diffusion_equal_and_the_advice_works():
    rows = recordings.study(diffusing, Factors(interval=2, length=2), 0)
    with pytest.warns(lw.InputWarning, match=r"different intervals \('a' every 1, 'b' every 2\)"):
        fast = lw.compare(analysed(rows), "condition").sel(state=1)
    assert_within_errors(fast.sel(quantity="diffusion_coefficient"), 0.5)
    assert fast["ratio"].sel(condition="b", quantity="speed") == pytest.approx(0.5**0.5, rel=0.1)
    with pytest.warns(lw.InputWarning, match="With step=2"):
        thinned = lw.compare(analysed(rows, step=2), "condition").sel(state=1)
    assert thinned["ratio"].sel(condition="b", quantity="speed") == pytest.approx(1, rel=0.1)


def test_each_replicate_is_measured_on_its_own_samples(paired_result):
    compared = lw.compare(paired_result, "drug", replicate="day", paired=True)
    table = lw.tables(compared)["replicates"].query("state == 1 and quantity == 'speed'")
    assert table["condition"].tolist() == 5 * ["none"] + 5 * ["some"]
    assert table["replicate"].tolist() == 2 * [0, 1, 2, 3, 4]
    expected = np.outer([1, 0.8], [1, 1.3, 1.7, 2.2, 2.9]).ravel()
    np.testing.assert_allclose(table["value"], expected, rtol=0.03)


def test_pairs_get_students_paired_test_and_are_suggested(paired_result):
    with pytest.warns(lw.InputWarning, match="same replicates.*paired=True"):
        apart = lw.compare(paired_result, "drug", replicate="day")
    assert apart["p_value"].sel(condition="some", state=1, quantity="speed") > 0.2

    compared = lw.compare(paired_result, "drug", replicate="day", paired=True).sel(state=1)
    speed = compared.sel(condition="some", quantity="speed")
    before, after = np.log(speed["replicate_value"].values.reshape(2, 5))
    expected = stats.ttest_rel(after, before)
    assert speed["p_value"] == pytest.approx(expected.pvalue)
    assert speed["ratio"] == pytest.approx(0.8, rel=0.02)
    interval = np.exp(expected.confidence_interval())
    np.testing.assert_allclose([speed["ratio_lower"], speed["ratio_upper"]], interval)
    share = compared.sel(condition="some", quantity="share")
    expected = stats.ttest_rel(*share["replicate_value"].values.reshape(2, 5))
    assert share["p_value"] == pytest.approx(expected.pvalue)


def test_replicates_without_a_partner_are_named(paired_result):
    day = paired_result["kept_day"].to_series()
    renamed = day.where((day < 4) | (day.index < 90), 7)
    with pytest.warns(lw.InputWarning, match="leave them out: 4, 7"):
        lw.compare(paired_result, "drug", replicate=renamed, paired=True)
    with pytest.raises(ValueError, match="needs the same tracks"):
        lw.compare(paired_result, "drug", paired=True)
    with pytest.raises(ValueError, match="True or False"):
        lw.compare(paired_result, "drug", paired="day")


@known_warnings.a_few_tracks_may_be_unsuited
@pytest.mark.parametrize("method", [lw.states, lw.segment])
def test_a_condition_may_change_within_a_track(method):
    """Each track runs for 30 of its first 50 steps, and for 10 of the next 50 at half the speed."""
    rng = np.random.default_rng(0)
    parts = []
    for track, speed in enumerate(np.geomspace(2, 4, 12)):
        speeds = np.repeat([0, speed, 0, speed / 2, 0], [10, 30, 30, 10, 20])
        x = np.append(0, speeds.cumsum())
        x, y = np.array([x, 0 * x]) + rng.normal(0, 0.05, (2, 101))
        phase = np.where(np.arange(101) <= 50, "before", "after")
        parts.append(
            pd.DataFrame({"track": track, "frame": range(101), "x": x, "y": y, "phase": phase})
        )
    options = {"n_states": 2, "sort_by": "motion"} if method is lw.states else {"min_speed": 0.5}
    result = method(pd.concat(parts, ignore_index=True), **options)
    compared = lw.compare(result, "phase", reference="before", paired=True).sel(state=1)
    np.testing.assert_allclose(compared["estimate"].sel(quantity="share"), [0.2, 0.6], atol=0.01)
    np.testing.assert_allclose(compared["estimate"].sel(quantity="dwell"), [10, 30], rtol=0.05)
    speed = compared.sel(condition="after", quantity="speed")
    # The tracks differ twofold, and only their pairing gives so short an interval.
    assert 0.48 < speed["ratio_lower"] < speed["ratio_upper"] < 0.52
    with pytest.warns(lw.InputWarning, match="same tracks occur in every condition"):
        lw.compare(result, "phase")


@pytest.mark.filterwarnings("ignore:The conditions differ in their unobserved time")
@known_warnings.much_time_may_be_unobserved
@known_warnings.a_few_tracks_may_be_unsuited
@pytest.mark.parametrize("method", [analysed, lw.segment])
def test_a_long_gap_counts_for_nothing(method):
    rows = running(Factors(error=0.4), 0)
    broken = rows.assign(track=rows["track"] + 100, time=rows["time"] + 1e4 * (rows["time"] > 50))
    result = method(pd.concat([rows, broken], ignore_index=True))
    bouts = lw.tables(result)["bouts"].assign(broken=lambda table: table["track"] >= 100)
    times = bouts.groupby(["broken", "state"])["duration"].sum().unstack().to_numpy()
    assert times.sum(axis=1) == pytest.approx([40 * 99, 40 * 98])
    for stored in result, result.drop_dims("gap"):
        estimates = lw.compare(stored, lambda track: track >= 100)["estimate"]
        shares = times / times.sum(axis=1, keepdims=True)
        np.testing.assert_allclose(estimates.sel(quantity="share"), shares, atol=0.005)
        assert (estimates.sel(quantity="dwell") < 50).all()  # with the gap it would be thousands
    with pytest.warns(lw.InputWarning, match=r"unobserved time \(False 0 %, True 99 %\)"):
        lw.compare(result, lambda track: track >= 100)


def test_conditions_that_are_left_out_are_named(paired_rows):
    brief = paired_rows[paired_rows["time"] < 2].head(6)
    rows = pd.concat([paired_rows, brief.assign(track=brief["track"] + 900, drug="toxic")])
    result = analysed(
        pd.concat([rows, brief[:1].assign(track=999, drug="lost", x=np.nan, y=np.nan)])
    )
    with pytest.warns(lw.InputWarning, match=r"'toxic' is left out.*\(3 too_short\).*'lost'"):
        assert lw.compare(result, "drug")["condition"].values.tolist() == ["none", "some"]
    with pytest.raises(ValueError, match="reference 'toxic' cannot be used"):
        lw.compare(result, "drug", reference="toxic")
    with pytest.warns(lw.InputWarning, match="'some' is left out, as none .* has a replicate"):
        lw.compare(result, "drug", replicate={0: 1, 1: 2})


def test_order_is_natural_or_the_categories_and_the_reference_stays(paired_result):
    doses = ["0.5 µM", "2 µM", "10 µM"]
    by = pd.Series({track: doses[track % 3] for track in range(100)})
    for labels, order in (by, doses), (by.astype(pd.CategoricalDtype(doses[::-1])), doses[::-1]):
        compared = lw.compare(paired_result.sel(track=range(30)), labels)
        assert lw.tables(compared)["comparison"]["condition"].unique().tolist() == order
        assert compared["condition"].values.tolist() == sorted(doses)
        assert compared.attrs["reference"] == "0.5 µM"


def test_a_state_that_a_replicate_lacks_has_no_value_there_and_keeps_its_identity():
    rows = running(Factors(error=0.4), 0)
    resting = running(Factors(speed=0, tracks=0.25, error=0.4), 1)
    rows = pd.concat([rows, resting.assign(track=resting["track"] + 40)], ignore_index=True)
    result = analysed(rows)
    with pytest.warns(lw.InputWarning, match="'all' is the only condition"):
        compared = lw.compare(result, lambda _: "all", replicate=lambda track: track // 10)
    runs = compared.sel(state=1)
    assert runs["replicate_value"].sel(quantity="share")[-1] < 0.01
    assert runs["replicate_value"].sel(quantity="speed").isnull().values.tolist() == [0] * 4 + [1]
    table = lw.tables(compared)["comparison"].query("state == 1").set_index("quantity")
    assert table["n_units"][["share", "speed"]].tolist() == [5, 4]
    with pytest.warns(lw.ModelWarning, match="'directed' hardly occurs in 1"):
        p_values = lw.compare(result, lambda track: track // 40)["p_value"].sel(
            condition=1, state=1
        )
    assert p_values.notnull().values.tolist() == [True, False, False, False, False]


def test_replicates_with_few_bouts_do_not_bias_the_dwell():
    result = analysed(recordings.study(running, Factors(length=0.2, tracks=5, error=0.5), 0))
    compared = lw.compare(result, "condition", replicate=lambda track: track)
    assert_within_errors(compared.sel(quantity="dwell"), xr.DataArray([30, 20], dims="state"))


def test_rests_that_a_logger_sleeps_through_keep_their_dwell():
    rng = np.random.default_rng(0)
    parts = []
    for track in range(20):
        moves = np.tile(np.repeat([True, False], [15, 45]), 6)
        path = np.cumsum(moves * np.exp(2j * np.pi * rng.random(6)).repeat(60))
        x, y = np.array([path.real, path.imag]) + rng.normal(0, 0.05, (2, 360))
        is_logged = moves | np.roll(moves, -1) | (track < 10)
        parts.append(pd.DataFrame({"track": track, "t": range(360), "x": x, "y": y})[is_logged])
    rows = pd.concat(parts)
    # Each track has six rests of 45 steps, of which five end.
    dwell = lw.compare(analysed(rows, max_gap="inf"), lambda track: track // 10)["estimate"]
    np.testing.assert_allclose(dwell.sel(state=0, quantity="dwell"), [54, 45], rtol=0.05)
    asleep = analysed(rows[rows["track"] >= 10], max_gap="inf")
    assert asleep["state_dwell"][0] == pytest.approx(45, rel=0.1)


def test_a_column_in_place_of_its_name_is_refused(paired_rows, paired_result):
    with pytest.raises(ValueError, match="by='drug'"):
        lw.compare(paired_result, paired_rows["drug"])


def test_the_tables_of_a_selection_are_those_rows_of_the_whole(paired_result):
    compared = lw.compare(paired_result, "drug", replicate="day", paired=True)
    some = lw.tables(compared.sel(state=1, condition="some"))
    for name in "comparison", "replicates":
        whole = lw.tables(compared)[name].query("state == 1 and condition == 'some'")
        pd.testing.assert_frame_equal(some[name], whole.reset_index(drop=True))


def test_states_of_speed_are_compared_by_their_paths():
    rng = np.random.default_rng(0)
    parts = []
    for track in range(12):
        speeds = np.where(np.arange(400) // 25 % 2, 4.0, 1.0) * (1 + track % 2 * 0.25)
        steps = speeds * np.exp(0.1 * rng.normal(size=400) + 1j * rng.normal(0, 0.2, 400).cumsum())
        path = steps.cumsum()
        parts.append(
            pd.DataFrame({"track": track, "t": range(400), "x": path.real, "y": path.imag})
        )
    result = lw.states(pd.concat(parts), sort_by="speed", n_states=2)
    estimates = lw.compare(result, lambda track: track % 2)["estimate"]
    np.testing.assert_allclose(estimates.sel(quantity="speed"), [[1, 4], [1.25, 5]], rtol=0.02)
    assert estimates.sel(quantity="diffusion_coefficient").isnull().all()


def test_threads_chunks_and_the_order_of_tracks_change_nothing(paired_result, monkeypatch):
    whole = lw.compare(paired_result, "drug", threads=1)
    monkeypatch.setattr(from_samples, "_CHUNK_STEPS", 700)
    xr.testing.assert_allclose(lw.compare(paired_result, "drug", threads=2), whole)
    backwards = lw.compare(paired_result.isel(track=slice(None, None, -1)), "drug")
    xr.testing.assert_allclose(backwards["estimate"], whole["estimate"], rtol=1e-4, atol=1e-6)


def test_a_result_without_measured_samples_is_compared_by_its_segments(paired_result):
    with pytest.warns(lw.InputWarning, match="no measured samples"):
        compared = lw.compare(paired_result.drop_vars("sample_observed"), "drug")
    assert compared["quantity"].values.tolist() == ["share", "dwell", "speed", "length"]
    np.testing.assert_allclose(compared["track_value"][..., 0], paired_result["time_share"])


@pytest.mark.parametrize("covariance", [0, 0.004])
def test_fiellers_limits_are_the_ratios_that_are_just_rejected(covariance):
    numbers = [np.array(each) for each in (0.6, 0.4, 0.01, 0.005, covariance, 9.0, False)]
    found = Contrast(*numbers).test()
    for limit in found["ratio_lower"], found["ratio_upper"]:
        error = np.sqrt(0.01 - 2 * limit * covariance + limit**2 * 0.005)
        assert abs(0.6 - limit * 0.4) / error == pytest.approx(stats.t.ppf(0.975, 9))
    assert found["ratio_lower"] < found["ratio"] == pytest.approx(1.5)
    unsure = Contrast(*numbers)._replace(variance_b=np.array(1.0))
    assert unsure.test()["ratio_upper"] == np.inf


@pytest.mark.slow
@pytest.mark.parametrize("name", ["track length", "position error"])
def test_equal_motion_is_seldom_called_different(name):
    p_values = recordings.comparisons(diffusing, recordings.RECORDINGS[name], 30)["p_value"]
    # One quantity of each state, as those of one study go together.
    chosen = p_values.isel(unit=1).sel(quantity=["dwell", "diffusion_coefficient"])
    assert_rate_at_most((chosen.values < 0.05).ravel(), 0.07)
