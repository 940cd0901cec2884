"""`compare` takes files and folders as conditions and replicates, as the command does."""

from pathlib import Path

import pytest
import xarray as xr

import linwalk_fast as lw
from tests.batch.study import rows_of_file

pytestmark = pytest.mark.filterwarnings("ignore::linwalk_fast.InputWarning")


def study(names, **columns):
    """Two folders with two files each, whose tracks have a colon in their names."""
    for k, name in enumerate(names):
        path = Path("study", "ko" if k < 2 else "wt", f"{name}.csv")
        path.parent.mkdir(parents=True, exist_ok=True)
        rows = rows_of_file(k, n_tracks=4).query("track > 0")
        rows.assign(track="cell:" + rows["track"].astype(str), **columns).to_csv(path, index=False)
    return lw.segment(lw.open_tracks("study", keep=list(columns) or None))


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("names", "paired"), [("abcd", False), ("abab", False), ("abab", True)])
def test_folders_and_files_mean_the_same_as_in_the_command(names, paired, linwalk):
    result = lw.load(*lw.save(study(names), "own.nc"))
    compared = lw.compare(result, "folder", replicate="file", paired=paired)
    assert compared["condition"].values.tolist() == ["ko", "wt"]
    assert compared["n_units"].values.tolist() == [2, 2]
    assert len(set(compared["replicate_name"].values)) == (2 if paired else 4)
    assert "folders" not in lw.tables(result)["tracks"]

    flags = ["--by", "folder", "--replicate", "file", *["--paired"] * paired]
    linwalk("segment", "study", *flags, "-o", "command.nc")
    expected = lw.compare(lw.load("command.nc"), "folder", replicate="file", paired=paired)
    xr.testing.assert_identical(compared, expected)


def test_merged_shards_know_their_folders(linwalk):
    expected = lw.compare(study("abcd"), "folder")
    for k in 1, 2:
        linwalk("segment", "study", "--shard", f"{k}/2", "-o", f"{k}.nc")
    linwalk("merge", "1.nc", "2.nc", "-o", "all.nc")
    xr.testing.assert_identical(lw.compare(lw.load("all.nc"), "folder"), expected)


def test_a_kept_column_goes_first():
    result = study("abcd", folder=lambda rows: "own " + rows["drug"])
    assert lw.compare(result, "folder")["condition"].values.tolist() == ["own a", "own b"]


def test_the_advice_suits_the_result():
    with pytest.raises(ValueError, match=r"keep='dose'.*say 'file' or 'folder'"):
        lw.compare(study("abcd"), "dose")
    with pytest.raises(ValueError, match="several files together with open_tracks"):
        lw.compare(lw.segment(lw.open_tracks("study/ko/a.csv")), "folder")
