import pickle
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import linwalk_fast as lw
from tests.helpers import DATA, noise, table_of, turning

FORMAT_1 = DATA / "format1"
RESULTS = {
    "process": lambda: lw.process(turning(n_tracks=2), 30),
    "null_paths": lambda: lw.null_paths(50, 10, n_paths=2),
    "null_maxima": lambda: lw.null_maxima(50, 10, n_paths=5, seed=None),
    "threshold": lambda: lw.threshold(50, 10),
    "one track": lambda: lw.detect(turning()),
    "segment": lambda: lw.segment(turning(n_tracks=2), keep_process=True),
    "states": lambda: lw.states(
        table_of({"é": turning(), "007": turning()[:2]}), keep_process=True
    ),
    "no change": lambda: lw.detect(turning(directions=0)),
    "named tracks": lambda: lw.detect(
        table_of({"é": turning(), "007": turning(directions=0)[:9]}), keep_process=True
    ),
    "dates": lambda: lw.detect(
        xr.DataArray(
            turning(), {"time": pd.date_range("2020", periods=200, freq="h")}, ("time", "component")
        )
    ),
    "direction": lambda: lw.detect(turning(), model="direction"),
    "meanvar": lambda: lw.detect(turning()[:, 1], model="meanvar"),
    "peaks": lambda: lw.detect(noise(200), model=lw.Peaks(True, 50)),
    "rate": lambda: lw.detect(
        lw.simulate_events(200, rates=[5, 9], change_points=[100], seed=0), model="rate"
    ),
}


@pytest.mark.parametrize("name", RESULTS)
def test_results_survive_netcdf_and_export(name, tmp_path):
    result = RESULTS[name]()
    result.to_netcdf(tmp_path / "plain.nc")
    lw.save(result, tmp_path / "saved.nc")
    for file in "plain.nc", "saved.nc":
        xr.testing.assert_identical(lw.load(tmp_path / file), result)
    how = "method" if name in ("segment", "states") else "model"
    assert {how, "backend", "version", "format_version"} <= result.attrs.keys()
    for path, table in zip(
        lw.save(result, tmp_path / "out"), lw.tables(result).values(), strict=True
    ):
        assert pd.read_csv(path).shape == table.shape


def test_track_names_stay_text(tmp_path):
    names = ["#N/A", "007", "=1+1", 'say "a,b"']
    result = lw.detect(table_of(dict.fromkeys(names, turning())), 30)
    for path in lw.save(result, tmp_path / "safe.csv")[:-1]:  # the table of units names no track
        assert '\n"\'=1+1",' in path.read_text()
    *paths, units = lw.save(result, tmp_path / "out.csv", verbatim=True)
    assert units.name == "out_units.csv"
    assert [path.name for path in paths] == ["out.csv", "out_segments.csv", "out_tracks.csv"]
    for path in paths:
        assert (
            pd.read_csv(path, dtype={"track": str}, keep_default_na=False)["track"]
            .unique()
            .tolist()
            == names
        )
        assert '\n"007",' in path.read_text()
    for sheet in openpyxl.load_workbook(*lw.save(result, tmp_path / "out.xlsx")).worksheets[:-1]:
        assert {(cell.value, cell.data_type) for cell in sheet["A"][1:]} == {
            (name, "s") for name in names
        }
    assert lw.load(*lw.save(result, tmp_path / "out.nc"))["track"].values.tolist() == names


def test_other_files_are_refused(tmp_path):
    table = lw.load(FORMAT_1 / "table.nc")
    for attrs, message in (
        ({}, "no format version"),
        (table.attrs | {"format_version": 3}, "version 3.*Upgrade"),
    ):
        xr.Dataset(table.data_vars, attrs=attrs).to_netcdf(tmp_path / "t.nc")
        with pytest.raises(ValueError, match=message):
            lw.load(tmp_path / "t.nc")
    (tmp_path / "t.nc").write_bytes((FORMAT_1 / "table.nc").read_bytes()[:3000])
    with pytest.raises(ValueError, match="cut short"):
        lw.load(tmp_path / "t.nc")


def test_format_1_opens_whole(tmp_path, linwalk):
    table = lw.load(FORMAT_1 / "table.nc")
    settings = {"n_paths": 200, "seed": 3, "backend": "cpu"}
    xr.testing.assert_allclose(
        table, lw.quantile_table([40, 200], [[10], [10, 30]], **settings)[list(table)], atol=0.001
    )
    linwalk("merge", FORMAT_1 / "shard-0", FORMAT_1 / "shard-1", "-o", "merged.nc")
    xr.testing.assert_equal(lw.load("merged.nc")[list(table)], table)
    folder = shutil.copytree(FORMAT_1 / "checkpoint", tmp_path / "checkpoint")
    xr.testing.assert_equal(
        lw.quantile_table([40, 200], [[10], [10, 30]], checkpoint=folder, **settings)[list(table)],
        table,
    )
    assert len(list(folder.iterdir())) == 3

    result = lw.load(FORMAT_1 / "result.nc")
    again = lw.detect(result["observed"], [10, 30], threshold=table)
    xr.testing.assert_allclose(
        again[list(result)].drop_vars("change_kind"), result.drop_vars("change_kind")
    )
    assert result["change_kind"].values.tolist() == ["direction"]
    np.testing.assert_allclose(lw.fit_walk(result).sigma, 0.5, rtol=0.2)


def test_models_pickled_by_the_first_release_load():
    models = pickle.loads((FORMAT_1 / "models.pickle").read_bytes())
    assert models == [
        *(lw.LinearWalk(), lw.RandomWalk(), lw.Direction("rw", 2.0), lw.Mean()),
        *(lw.MeanVariance("circle"), lw.Peaks(True, 50), lw.Rate(0, 100, 2)),
    ]
    assert all(lw.threshold(100, 20, model=m, n_paths=19)["threshold"] > 0 for m in models[:2])


def test_objects_pickled_under_earlier_module_names_load():
    walk = lw.fit_walk(lw.detect(turning(), 30))
    for thing, earlier in [
        (walk, b"linwalk_fast.simulation._fitted"),
        (lw.InputWarning("text"), b"linwalk_fast._base.warnings"),
    ]:
        # Protocol 0 is plain text, in which a module's name can be exchanged.
        stored = pickle.dumps(thing, 0).replace(type(thing).__module__.encode(), earlier)
        assert earlier in stored
        assert repr(pickle.loads(stored)) == repr(thing)


def test_results_share_nothing_that_can_be_changed():
    first = lw.process(turning(), 30)
    first["time"].attrs["units"] = "s"
    assert not lw.process(turning(), 30)["time"].attrs
