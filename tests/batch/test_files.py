"""`open_tracks`: files that are read one by one give what their rows give as one table."""

import os
from functools import partial

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw
from linwalk_fast._batch import kept
from linwalk_fast._core import checks
from linwalk_fast._io import files
from linwalk_fast._states import passes
from linwalk_kernels.states.tuning import TUNING
from tests.batch.study import as_one_table, assert_same, rows_of_file, write_study

pytestmark = pytest.mark.filterwarnings("ignore::linwalk_fast.ModelWarning")

METHODS = {
    "detect": partial(lw.detect, n_paths=500),
    "detect with ar1": partial(lw.detect, windows=30, calibration="ar1", n_paths=99),
    "segment": lw.segment,
    "shared noise": partial(lw.segment, noise="shared"),
    "states": partial(lw.states, n_states=2),
}


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"))


@pytest.fixture
def reads(monkeypatch):
    """The names of the files that are read, in turn."""
    names = []
    read_file = files.read_file

    def noting(path, *arguments, **options):
        names.append(path.name)
        return read_file(path, *arguments, **options)

    monkeypatch.setattr(files, "read_file", noting)
    return names


@pytest.mark.parametrize("name", METHODS)
def test_files_give_the_result_of_one_table(paths, name, monkeypatch):
    method = METHODS[name]
    expected = method(as_one_table(paths, keep="drug"))
    assert_same(method(lw.open_tracks(paths[::-1], keep="drug")), expected)
    monkeypatch.setattr(kept, "free_memory", lambda: 0)  # so that no file is kept
    assert_same(method(lw.open_tracks(paths, keep="drug"), threads=1), expected)


@pytest.mark.parametrize("name", ["detect", "segment", "states"])
def test_the_process_can_be_kept(paths, name):
    method = partial(METHODS[name], keep_process=True)
    assert_same(method(lw.open_tracks(paths)), method(as_one_table(paths)))


def test_a_large_batch_is_fitted_on_the_same_pieces(paths, monkeypatch):
    monkeypatch.setattr(passes, "TUNING", TUNING._replace(fit_samples=2000, piece_length=50))
    assert_same(METHODS["states"](lw.open_tracks(paths)), METHODS["states"](as_one_table(paths)))


@pytest.mark.parametrize("name", ["segment", "states"])
def test_without_samples_all_else_stays(paths, name):
    for data in lw.open_tracks(paths), as_one_table(paths):
        whole = METHODS[name](data)
        assert_same(METHODS[name](data, keep_samples=False), whole.drop_dims("sample"))


@pytest.mark.parametrize("limit", ["free memory", "most bytes"])
@pytest.mark.parametrize("n_kept", [0, 2, 4])
def test_only_the_files_without_room_are_read_again(tmp_path, reads, monkeypatch, limit, n_kept):
    for k in range(4):
        rows_of_file(0).to_csv(tmp_path / f"f{k}.csv", index=False)
    room = (n_kept + 0.5) * len(rows_of_file(0)) * 24  # x, y and the time have 8 bytes each
    if limit == "free memory":
        monkeypatch.setattr(kept, "free_memory", lambda: room / kept.TUNING.kept_share)
    else:
        monkeypatch.setattr(kept, "TUNING", kept.TUNING._replace(most_kept_bytes=room))
    METHODS["detect"](lw.open_tracks(tmp_path), threads=1)
    assert reads[4:] == [f"f{k}.csv" for k in range(n_kept, 4)]


def test_nothing_is_read_until_it_is_analysed(paths, reads, tmp_path):
    (listed := tmp_path / "files.txt").write_text("".join(f"{path}\n" for path in paths))
    for given in paths, paths[0].parent, listed, str(paths[0].parent / "f*.csv"):
        assert list(lw.open_tracks(given).paths.values()) == paths
    assert not reads
    lw.segment(lw.open_tracks(paths))
    assert sorted(reads) == [path.name for path in paths]


def test_units_and_coordinates_are_decided_for_the_whole_batch(tmp_path):
    in_um = rows_of_file(0).rename(columns={"x": "x [um]", "y": "y [um]"})
    in_nm = rows_of_file(1).assign(x=lambda rows: 1000 * rows["x"], y=5000.0)
    in_um.to_csv(tmp_path / "a.csv", index=False)
    in_nm.rename(columns={"x": "x [nm]", "y": "y [nm]"}).to_csv(tmp_path / "b.csv", index=False)
    paths = sorted(tmp_path.iterdir())
    result = lw.segment(lw.open_tracks(paths), clean=False)
    assert_same(result, lw.segment(as_one_table(paths), clean=False))
    assert result["sample_observed"][-1].values.tolist() == pytest.approx(
        [in_nm.query("track == 9")["x"].iloc[-1] / 1000, 5]
    )

    in_nm.rename(columns={"x": "x [px]", "y": "y [px]"}).to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(ValueError, match=r"b\.csv has values in px, but a\.csv"):
        lw.segment(lw.open_tracks(paths, skip_bad=True))


def test_labels_are_brought_to_one_form(tmp_path):
    columns = [{"clone": "1.1", "phase": "early"}, {"clone": "1.10", "phase": None}]
    for k, own in enumerate(columns):
        rows = rows_of_file(k).assign(**own)
        if k:
            rows["phase"] = np.where(rows["frame"] < 50, "early", "late")
        rows.to_csv(tmp_path / f"{k}.csv", index=False)
    paths = sorted(tmp_path.iterdir())
    result = lw.segment(lw.open_tracks(paths, keep=["clone", "phase"]))
    assert_same(result, lw.segment(as_one_table(paths, keep=["clone", "phase"])))
    assert set(result["kept_clone"].values) == {"1.1", "1.10"}


def test_a_file_of_one_unsound_track_is_a_status(paths, tmp_path):
    twice = rows_of_file(0).query("track == 1")
    pd.concat([twice, twice.assign(x=twice["x"] + 9)]).to_csv(tmp_path / "z.csv", index=False)
    files = lw.open_tracks([paths[0], tmp_path / "z.csv"], columns={"track": "track"})
    for name in "detect", "segment", "states":
        assert METHODS[name](files)["status"].sel(track="z.csv:1") == "duplicate_frames"


def test_bad_files_stop_all_or_are_listed(paths, tmp_path):
    (bad := tmp_path / "bad.csv").write_text("track,frame,x,y\n1,1,2,oops\n")
    given = [*paths, bad, tmp_path / "gone.csv"]
    with pytest.raises(ValueError, match=r"bad\.csv.*oops"):
        lw.segment(lw.open_tracks(given[:-1]))
    with pytest.warns(lw.InputWarning, match=r"Skipped as unreadable: bad\.csv, gone\.csv"):
        result = METHODS["states"](lw.open_tracks(given, skip_bad=True))
    assert lw.tables(result)["skipped"]["file"].tolist() == ["bad.csv", "gone.csv"]
    assert_same(result.drop_dims("skipped"), METHODS["states"](lw.open_tracks(paths)))
    with pytest.raises(ValueError, match="None of the files can be read"):
        lw.segment(lw.open_tracks(given[-2:], skip_bad=True))


def test_a_warning_of_many_files_is_given_once(tmp_path):
    for k in range(5):
        rows = rows_of_file(k)
        rows.loc[rows.index[-1 - k :], "track"] = -1
        rows.to_csv(tmp_path / f"{k}.csv", index=False)
    with pytest.warns(lw.InputWarning, match=r"0\.csv.*same goes for 1\.csv.*and 1 more") as given:
        lw.segment(lw.open_tracks(tmp_path))
    assert [each.category for each in given].count(lw.InputWarning) == 1


@pytest.mark.parametrize("name", ["detect", "segment", "states"])
def test_a_checkpoint_repeats_only_what_is_missing_or_changed(name, reads, tmp_path):
    paths = write_study(tmp_path / "in")
    folder = tmp_path / "checkpoint"
    method = METHODS[name]
    if name == "states":
        method = partial(lw.states, like=method(lw.open_tracks(paths[:2])))

    def run():
        reads.clear()
        result = method(lw.open_tracks(paths), checkpoint=folder)
        were_read = set(reads)
        assert_same(result, method(lw.open_tracks(paths)))
        return were_read

    assert len(run()) == 4
    assert run() == set()
    # Its size and its time of modification stay the same.
    before = paths[1].stat()
    paths[1].write_text(paths[1].read_text().replace("track,frame,x,y", "track,frame,y,x"))
    os.utime(paths[1], ns=(before.st_atime_ns, before.st_mtime_ns))
    assert run() == {"f1.csv"}
    stored = sorted(folder.iterdir())
    stored[0].unlink()
    assert len(run()) == 1
    stored[0].write_bytes(stored[0].read_bytes()[:100])
    with pytest.warns(lw.InputWarning, match="cut short"):
        assert len(run()) == 1


def test_a_checkpoint_does_not_serve_other_settings(paths, tmp_path):
    lw.segment(lw.open_tracks(paths), checkpoint=tmp_path)
    for given, options in (
        (lw.open_tracks(paths), {"alpha": 1e-9}),
        (lw.open_tracks(paths, pixel_size=2), {}),
    ):
        assert_same(lw.segment(given, checkpoint=tmp_path, **options), lw.segment(given, **options))
    with pytest.raises(ValueError, match="needs open_tracks"):
        lw.segment(as_one_table(paths), checkpoint=tmp_path)


def test_a_result_that_cannot_fit_is_refused_after_one_file(paths, reads, monkeypatch):
    monkeypatch.setattr(checks, "_SMALL_RESULT", 0)
    original = checks.fits_in_memory

    def with_little_memory(size, what, remedy):
        original(size * 1e9 if what == "The result" else 0, what, remedy)

    monkeypatch.setattr(checks, "fits_in_memory", with_little_memory)
    with pytest.raises(ValueError, match="keep_samples=False"):
        lw.segment(lw.open_tracks(paths), threads=1)
    assert len(reads) < len(paths)
    assert "sample" not in lw.segment(lw.open_tracks(paths), keep_samples=False).dims


@pytest.mark.parametrize("name", ["detect", "segment", "states"])
def test_workers_read_their_own_files(paths, name, client, reads):
    expected = METHODS[name](as_one_table(paths))
    assert_same(METHODS[name](lw.open_tracks(paths), client=client), expected)
    assert not reads


def write_walk_near_tokyo(path, longitude, zone):
    """Rests for ten minutes at 35° north, and then walks north."""
    noise = np.random.default_rng(0).normal(0, 1e-5, (2, 120))
    north = 1e-4 * np.maximum(np.arange(120) - 60, 0)
    times = pd.date_range("2024-03-01", periods=120, freq="10s", tz=zone)
    rows = {"timestamp": times, "lon": longitude + noise[0], "lat": 35 + north + noise[1]}
    pd.DataFrame(rows).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("method", [lw.segment, partial(lw.detect, n_paths=500)])
def test_files_and_lists_of_tables_keep_their_places_on_earth(tmp_path, method):
    paths = [write_walk_near_tokyo(tmp_path / f"{k}.csv", 139 + k, "UTC") for k in range(2)]
    for data in lw.open_tracks(paths), [lw.read_tracks(path) for path in paths]:
        result = method(data)
        np.testing.assert_allclose(result["change_longitude"], [139, 140], atol=2e-4)
        np.testing.assert_allclose(result["change_latitude"], [35, 35], atol=2e-4)


def test_dates_without_a_zone_beside_dates_with_one_get_a_warning(tmp_path):
    paths = [
        write_walk_near_tokyo(tmp_path / "zoned.csv", 139, "Etc/GMT-9"),
        write_walk_near_tokyo(tmp_path / "bare.csv", 139, None),
    ]
    for data in lw.open_tracks(paths), [lw.read_tracks(path) for path in paths]:
        with pytest.warns(lw.InputWarning, match="(bare.csv|Table 1) have no time zone"):
            assert lw.segment(data).attrs["time_zone"] == "UTC"
