"""Columns of labels reach the samples or the tracks that they describe, in a known order."""

import json

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw
from linwalk_fast._input.convert import Reading, to_samples
from linwalk_fast._input.joining import join_files

DOSES = ["none", "low", "high"]


def table():
    """Three tracks of 60 rows in random order. A row's x is its time, and it is "after" from 20."""
    rng = np.random.default_rng(0)
    time = np.tile(np.arange(60.0), 3)
    rows = pd.DataFrame({"track": np.repeat([0, 1, 2], 60), "time": time, "x": time})
    rows["y"] = rng.normal(size=180)
    rows["phase"] = np.where(time < 20, "before", "after")
    rows["brightness"] = rng.normal(size=180)
    rows["dose"] = pd.Categorical(np.repeat(DOSES, 60), DOSES)
    return rows.sample(frac=1, random_state=0, ignore_index=True)


def samples_of(data, **how):
    return to_samples(data, Reading(grid=False, **how))


def assert_phases_are_right(samples):
    expected = np.where(samples.batch.values[:, 0] < 20, "before", "after")
    np.testing.assert_array_equal(samples.per_sample["kept_phase"], expected)


@pytest.mark.filterwarnings("ignore:With step=3")
@pytest.mark.parametrize("step", [None, 3])
def test_rows_keep_their_own_label_when_sorted_dropped_or_thinned(step):
    rows = table()
    rows.loc[::7, "y"] = np.nan
    samples = samples_of(rows, step=step)
    assert_phases_are_right(samples)
    assert set(samples.per_sample) == {"kept_phase"}
    assert set(samples.per_track) == {"kept_dose"}


def test_a_blank_is_nan_among_numbers_and_empty_among_text():
    rows = table().assign(light=lambda rows: rows["time"] // 30)
    rows.loc[rows["time"] == 0, ["phase", "light"]] = np.nan
    labels = samples_of(rows).per_sample
    assert labels["kept_phase"][:2].tolist() == ["", "before"]
    np.testing.assert_array_equal(labels["kept_light"][[0, 1, 30]], [np.nan, 0, 1])


def test_several_tables_give_their_labels_and_all_their_categories():
    parts = {
        dose: part.drop(columns="track").assign(dose=part["dose"].cat.remove_unused_categories())
        for dose, part in table().groupby("dose", observed=True)
    }
    parts["high"] = parts["high"].assign(dish=7)
    samples = samples_of(parts)
    assert_phases_are_right(samples)
    assert samples.per_track["kept_dose"].tolist() == samples.track_names.tolist()
    np.testing.assert_array_equal(samples.per_track["kept_dish"], [7, np.nan, np.nan])
    assert json.loads(samples.attrs["categories"]) == {"kept_dose": DOSES}


@pytest.mark.parametrize("keep", [True, ["phase", "dose", "brightness"]])
def test_measurements_are_carried_only_by_name_and_text_has_no_order(tmp_path, keep):
    table().to_csv(tmp_path / "in.csv", index=False)
    samples = samples_of(lw.read_tracks(tmp_path / "in.csv", keep=keep))
    assert_phases_are_right(samples)
    assert ("kept_brightness" in samples.per_sample) == (keep is not True)
    assert "categories" not in samples.attrs


def test_the_order_of_a_categorical_survives_parquet_and_joining(tmp_path):
    files = {}
    for name, doses in {"a": DOSES[:2], "b": DOSES[1:]}.items():
        rows = table().query("dose in @doses")
        rows.assign(dose=rows["dose"].cat.set_categories(doses)).to_parquet(
            tmp_path / f"{name}.parquet", index=False
        )
        files[name] = lw.read_tracks(tmp_path / f"{name}.parquet", keep=["dose", "phase"])
    samples = samples_of(join_files(files))
    assert_phases_are_right(samples)
    assert json.loads(samples.attrs["categories"]) == {"kept_dose": DOSES}
