"""Results say in which units their numbers are, and those units can be chosen."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._result.units import annotation_units

# Numbers that only name something, and those whose unit depends on their place in the array.
LABELS = {"track", "state", "next_state", "condition", "condition_order", "replicate_name"}
LABEL_ENDINGS = ("_track", "_state", "_from", "_to", "_bout", "_number", "_condition", "_replicate")
MIXED = {"estimate", "lower", "upper", "track_value", "replicate_value", "model_scale"}


def two_speeds(space="um", time="s", per_um=1.0, per_s=1.0):
    """Tracks that diffuse with D = 0.01 µm²/s for 30 s, and then with D = 1."""
    sample = np.tile(np.arange(120), 8)
    steps = np.random.default_rng(0).normal(size=(960, 2)) * np.where(sample < 60, 0.1, 1)[:, None]
    x, y = steps.cumsum(axis=0).T * per_um
    track = np.repeat(range(8), 120)
    columns = {f"time [{time}]": sample / 2 * per_s, f"x [{space}]": x, f"y [{space}]": y}
    return pd.DataFrame({"track": track, **columns, "dose": track % 2, "dish": track})


@pytest.fixture(scope="module")
def fitted():
    return lw.states(two_speeds(), n_states=2, exposure="10ms", focal_depth="5um")


def in_degrees():
    table = two_speeds().set_axis(["track", "t", "longitude", "latitude", "dose", "dish"], axis=1)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(table.pop("t") * 120, "s")
    return table.assign(time=dates, longitude=table.longitude / 1e4, latitude=table.latitude / 1e4)


def series():
    values = np.random.default_rng(0).normal(size=400) + np.repeat([0, 3], 200)
    time = xr.Variable("time", np.arange(400), {"units": "seconds"})
    return xr.DataArray(values, {"time": time}, "time", attrs={"units": "mM"})


def all_kinds_of_result(fitted):
    yield fitted
    yield lw.compare(fitted, "dose", replicate="dish")
    yield lw.states(in_degrees(), n_states=2, sort_by="speed")
    yield lw.segment(in_degrees(), keep_process=True)
    yield lw.segment(series(), signal="mean")
    yield lw.process(two_speeds(), 20)
    yield lw.detect(two_speeds(), 20, calibration="ar1", n_paths=200)
    yield lw.detect(two_speeds(), 20, model="direction", n_paths=200, keep_process=True)
    for model in "mean", "meanvar", "peaks":
        yield lw.detect(series(), model=model, threshold=4)


@pytest.mark.filterwarnings("ignore::linwalk_fast.ModelWarning")
def test_every_measured_variable_has_units_that_survive_saving(fitted, tmp_path):
    for result in all_kinds_of_result(fitted):
        lacking = [
            name
            for name, variable in result.variables.items()
            if variable.dtype.kind in "iuf" and "units" not in variable.attrs
            if name not in LABELS | MIXED
            if not name.endswith(LABEL_ENDINGS) and "kept_" not in name
        ]
        assert lacking == []
        lw.save(result, tmp_path / "saved.nc")
        loaded = xr.load_dataset(tmp_path / "saved.nc", decode_timedelta=True)
        xr.testing.assert_identical(loaded, result)


def test_units_are_spelled_as_cf_asks(fitted):
    assert fitted["state_diffusion_coefficient_error"].units == "um2 s-1"
    assert fitted["transition_rate"].units == "s-1"
    assert fitted["change_angle"].units == "rad"
    assert annotation_units(fitted) == {
        "state_probability": "1",
        "x_smoothed": "um",
        "y_smoothed": "um",
    }
    of_series = lw.detect(series(), model="mean", threshold=4)
    assert (of_series["segment_mean"].units, of_series["time"].units) == ("mM", "s")


def test_a_unit_that_the_data_do_not_name_is_not_guessed():
    result = lw.detect(series().values, model="mean", threshold=4)
    assert "units" not in result["segment_mean"].attrs
    units = lw.tables(result)["units"].set_index(["table", "column"])["unit"]
    assert units["segments", "mean"] == "unknown"


def test_the_table_of_units_has_every_column(fitted):
    parts = lw.tables(fitted)
    units = parts.pop("units").set_index(["table", "column"])["unit"]
    assert list(units.index) == [(name, column) for name in parts for column in parts[name]]
    expected = {
        ("segments", "drift_x"): "um s-1",
        ("segments", "length"): "um",
        ("tracks", "length"): "1",
        ("tracks", "time_share_1"): "1",
        ("tracks", "focal_depth"): "um",
        ("tracks", "dose"): "",
        ("states", "dwell_error"): "s",
        ("transitions", "rate"): "s-1",
        ("samples", "observed_y"): "um",
    }
    assert units[list(expected)].to_dict() == expected


def test_the_command_writes_one_table_of_units_and_protects_a_users(linwalk):
    two_speeds("nm", "ms", 1000, 1000).to_csv("a.csv", index=False)
    options = ["--states", 2, "--by", "dose", "--space-unit", "um", "--time-unit", "s", "-o", "out"]
    for _ in range(2):
        linwalk("states", "a.csv", *options)
    units = pd.read_csv("out/units.csv").set_index(["table", "column"])["unit"]
    assert units["states", "diffusion_coefficient"] == "um2 s-1"
    assert units["comparison", "ratio"] == "1"
    assert pd.read_csv("out/states.csv")["diffusion_coefficient"][1] == pytest.approx(1, rel=0.2)
    compared = pd.read_csv("out/comparison.csv")
    assert set(compared["quantity_units"][compared["quantity"] == "speed"]) == {"um s-1"}
    Path("out/units.csv").write_text("mouse,unit\n1,A\n")
    assert "units.csv exists" in linwalk("states", "a.csv", *options, fails=True)


@pytest.mark.parametrize("interval", ["50fps", "50 Hz", "0.05 kHz", "20ms"])
def test_a_frame_rate_gives_times(tmp_path, interval):
    (tmp_path / "a.csv").write_text("frame,x,y\n0,1,2\n1,2,4\n2,3,5\n")
    table = lw.read_tracks(tmp_path / "a.csv", frame_interval=interval, time_unit="s")
    assert table["time"].tolist() == pytest.approx([0, 0.02, 0.04])
    with pytest.raises(ValueError, match=r"unit of length is not known.*pixel_size"):
        lw.read_tracks(tmp_path / "a.csv", space_unit="um")


def test_dates_can_give_hours(tmp_path):
    in_degrees().to_csv(tmp_path / "a.csv", index=False)
    table = lw.read_tracks(tmp_path / "a.csv", time_unit="h")
    assert table["time"][:2].tolist() == pytest.approx([0, 1 / 60])
    assert lw.detect(table, 20, threshold=99, explain=False)["segment_speed"].units == "m h-1"


def test_like_is_converted_to_the_units_of_the_data(fitted):
    result = lw.states(two_speeds("nm", "ms", 1000, 1000), like=fitted)
    assert (result["sample_state"] == fitted["sample_state"]).all()
    expected = 1000 * fitted["state_diffusion_coefficient"].values
    assert result["state_diffusion_coefficient"].values == pytest.approx(expected)
    assert (result.exposure, result.focal_depth) == pytest.approx((10, 5000))
    assert result.attrs["converted_units"] == "like from um to nm; like from s to ms"
    with pytest.raises(ValueError, match="like has values in um, but the data has values in px"):
        lw.states(two_speeds("px"), like=fitted)


def test_a_like_that_lacks_a_variable_works_or_says_so(fitted):
    data = two_speeds()
    for name in fitted.variables:
        if name.startswith(("state", "model", "transition", "component")):
            try:
                lw.states(data, like=fitted.drop_vars(name))
            except ValueError as error:
                message = str(error)
            else:
                continue
            assert "like" in message


def test_stated_errors_keep_their_scale_under_like():
    def with_error(size):
        table = two_speeds()
        table[["x [um]", "y [um]"]] += np.random.default_rng(1).normal(0, size, (960, 2))
        return table.assign(e=size)

    earlier = lw.states(with_error(0.1), n_states=2, columns={"error": "e"})
    unmarked = earlier.copy()
    del unmarked.attrs["reference_error"]  # as earlier releases stored it
    for like in earlier, unmarked:
        with warnings.catch_warnings(action="ignore", category=lw.ModelWarning):
            result = lw.states(with_error(0.6), like=like, columns={"error": "e"})
        assert result.attrs["reference_error"] == 0.1
        assert np.mean(result["sample_state"] == (result["sample_time"] >= 30)) > 0.85


def test_the_mean_warns_of_unequal_scales_and_its_advice_works():
    values = np.random.default_rng(0).normal(size=(400, 3))
    values[200:, 2] += 2
    values = values * [1000, 1, 0.001]
    with pytest.warns(lw.ModelWarning, match="unequal scales"):
        lw.detect(values, model="mean", threshold=4.5)
    values = values / np.nanstd(np.diff(values, axis=-2), axis=-2, keepdims=True)
    changes = lw.detect(values, model="mean", threshold=4.5)["change_time"]
    assert changes.values == pytest.approx([200], abs=5)
