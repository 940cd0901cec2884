"""Whatever the format, a file read back by another library holds the result's tables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import linwalk_fast as lw
from tests import scene
from tests.helpers import turning

TABLES = ["changes", "segments", "tracks", "outliers", "defects"]
OF_STATES = ["states", "transitions", "samples"]
OF_BOUTS = ["bouts", "gaps"]
READERS = {
    ".csv": pd.read_csv,
    ".tsv": lambda path: pd.read_csv(path, sep="\t"),
    ".parquet": pd.read_parquet,
}


def assert_same_table(written, table):
    assert written.columns.tolist() == table.columns.tolist()
    assert len(written) == len(table)
    for header, column in table.items():
        if column.dtype.kind in "biuf":
            np.testing.assert_allclose(written[header].astype(float), column, 1e-12, err_msg=header)
        else:
            assert ["" if pd.isna(each) else each for each in written[header]] == column.tolist(), (
                header
            )


@pytest.mark.parametrize("suffix", READERS)
def test_each_table_gets_a_file_beside_the_first(suffix, tmp_path):
    result = scene.batch("states")
    tables = lw.tables(result)
    paths = lw.save(result, tmp_path / f"out{suffix}")
    names = [*TABLES, *OF_STATES, *OF_BOUTS, "units"]
    assert [path.stem for path in paths] == ["out", *(f"out_{name}" for name in names[1:])]
    for path, name in zip(paths, names, strict=True):
        assert_same_table(READERS[suffix](path), tables[name])


def test_a_folder_gets_a_csv_file_named_for_each_table(tmp_path):
    result = scene.batch("segment")
    lw.save(result, tmp_path / "out")
    for name in TABLES + OF_BOUTS:
        assert_same_table(pd.read_csv(tmp_path / "out" / f"{name}.csv"), lw.tables(result)[name])


def test_a_workbook_gets_a_sheet_named_for_each_table(tmp_path):
    result = scene.batch("segment")
    sheets = pd.read_excel(*lw.save(result, tmp_path / "out.xlsx"), sheet_name=None)
    assert list(sheets) == [*TABLES, *OF_BOUTS, "units"]
    for name, table in lw.tables(result).items():
        assert_same_table(sheets[name], table)


def test_a_workbook_has_durations_in_seconds_and_dates_with_their_zone(tmp_path):
    def last_end(times):
        result = lw.detect(pd.DataFrame(turning(), columns=["x", "y"]).assign(time=times), 30)
        return pd.read_excel(*lw.save(result, tmp_path / "out.xlsx"), "segments")["end"].iloc[-1]

    minutes = pd.to_timedelta(np.arange(200), "min")
    assert last_end(minutes) == 199 * 60
    noon = pd.Timestamp("2024-07-01 12:00", tz="Asia/Tokyo")
    assert last_end(noon + minutes) == "2024-07-01T15:19:00+09:00"


def test_netcdf_opens_in_xarray_with_only_the_selected_tracks(tmp_path):
    (path,) = lw.save(scene.batch("segment").sel(track=["b"]), tmp_path / "out.nc")
    written = xr.load_dataset(path, engine="h5netcdf")
    assert written["segment_track"].values.tolist() == ["b", "b"]
    assert written["change_time"].values == pytest.approx([40], abs=scene.NEAR / 5)
    assert written.attrs["space_unit"] == "µm"


def test_a_quantile_table_has_a_row_for_each_cell(tmp_path):
    options = {"alphas": [0.1, 0.05], "n_paths": 199, "sampler": "plain"}
    table = lw.quantile_table([50, 90], [[10], [10, 20]], **options)
    written = pd.read_csv(*lw.save(table, tmp_path / "out.csv"), dtype={"window_set": str})
    assert len(written) == 2 * 2 * 2
    for row in written.itertuples():
        cell = table.sel(window_set=row.window_set, length=row.length, alpha=row.alpha)
        assert row.threshold == pytest.approx(cell["threshold"].item())
        assert row.threshold_error == pytest.approx(cell["threshold_error"].item())
