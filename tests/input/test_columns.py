"""Which column is what: files as trackers write them, and the advice given where it is unclear."""

import ast
import io
import pickle
import re
import shlex

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._io import sheet, source
from tests.helpers import DATA, noise, table_of, turning, warns_of
from tests.io.test_readers import CLEAN, FORMATS

CASES = DATA / "cases"
WARNINGS = {
    "time_column_unknown.csv": "barely tested",
    "imaris_birth.csv": "barely tested",
    "trackmate_headless.csv": "80 rows .* were left out|the test is conservative",
    "all_sparse.csv": "too many gaps",
    "mostly_untested.csv": "barely tested",
    "diffusion_plus_error.csv": "Use segment",
    "dlc_low_likelihood.csv": "likelihood below|a lost position",
}


def detect(data, **options):
    return lw.detect(data, 30, n_paths=999, **options)


@pytest.mark.parametrize(
    ("name", "tracks", "changes", "said"),
    [
        ("time_column_unknown.csv", 1, [], "time 'fix_timestamp'"),
        ("ethovision_clean.txt", 1, [2.8], "time 'Trial time'"),
        ("ethovision_dash.txt", 1, [2.8], "3 rows without a position"),
        ("imaris_birth.csv", 1, [], "time 'Birth [s]'"),
        ("trex_timestamp_us.csv", 1, [2.8], "time 'time'"),
        ("trex_two_frame_columns.csv", 1, [2.8], "frame 'frame'"),
        ("cellprofiler.csv", 2, [], "track 'TrackObjects_Label_50'"),
        ("two_fish.csv", 2, [120, 120], "track 'Fish'"),
        ("track_column_unknown_no_time.csv", 2, [], "track 'path'"),
        ("track_column_unknown_float_times.csv", 2, [], "track 'path_no'"),
        ("mtrackj_points.xls", 2, [], "'CID', 'TID'"),
        ("dlc3_undetected.csv", 1, [], "7 rows without a position"),
        ("trackmate_headless.csv", 1, [], "track 'TRACK_ID'"),
        ("sleap_centroid_node.csv", 2, [70], "'nose.x'"),
        ("sleap_analysis.csv", 4, [70] * 4, "side by side"),
        ("sleap_untracked.csv", 1, [70], "one track"),
        ("trackpy_filtered.csv", 1, [], "track 'particle'"),
        ("tracker_multi.txt", 2, [2.33, 2.33], "'mass A.x'"),
        ("isbi.xml", 1, [70], "frame"),
        ("dlc.h5", 1, [70], "'nose.x'"),
        ("tracks.parquet", 2, [70, 70], "track 'track_id'"),
    ],
)
def test_tracks(name, tracks, changes, said):
    with warns_of(WARNINGS.get(name)):
        result = detect(lw.read_tracks(CASES / name))
    assert result["status"].values.tolist() == ["ok"] * tracks
    assert result["change_time_refined"].values == pytest.approx(changes, rel=0.02)
    assert said in result.attrs["columns"]


def test_units_and_dates():
    assert lw.read_tracks(CASES / "ethovision_clean.txt").attrs["space_unit"] == "cm"
    assert detect(lw.read_tracks(CASES / "walk.gpx"))["change_time"] == np.datetime64(
        "2024-05-01T10:01:09"
    )
    in_memory, read = (
        detect(t)
        for t in (pd.read_csv(CASES / "dateline.csv"), lw.read_tracks(CASES / "dateline.csv"))
    )
    assert in_memory["change_time"].values == read["change_time"].values


@pytest.mark.parametrize("name", ["series_header_with_spaces.csv", "series_header_word_time.csv"])
def test_series(name):
    assert detect(lw.read_series(CASES / name), model="mean")[
        "change_time"
    ].values == pytest.approx([0.149])


@pytest.mark.parametrize(
    ("name", "flags", "fails", "message"),
    [
        ("series_below_limit.csv", "-m mean", True, "Row 2.*'<0.5'"),
        ("matlab.mat", "", True, "MATLAB.*writetable"),
        ("one_repeated_second.csv", "", True, "10:00:29 twice"),
        ("all_sparse.csv", "", False, "(?s)too many gaps.*Nothing could be tested"),
        (
            "mostly_untested.csv",
            "",
            False,
            "(?s)barely tested.*Gaps left 9% of the times to be tested",
        ),
        ("diffusion_plus_error.csv", "--calibration ar1 -n 999", False, "Use segment"),
        ("dlc_low_likelihood.csv", "", False, r"6 positions \(2.1%\)"),
    ],
)
def test_messages(linwalk, name, flags, fails, message):
    output = linwalk("detect", CASES / name, *flags.split(), fails=fails, warns=WARNINGS.get(name))
    assert re.search(message, output)
    assert name != "all_sparse.csv" or "0 changes" not in output


def test_advice_on_the_command_line_works(linwalk):
    assert "1 ok" in linwalk(
        "detect", CASES / "one_repeated_second.csv", "--step", 1, warns="left out"
    )
    assert "1 ok" in linwalk("segment", CASES / "all_sparse.csv")
    assert "0 changes" in linwalk(
        "detect", CASES / "dlc_low_likelihood.csv", "--min-likelihood", 0.3
    )


def straight(length=120, seed=0):
    return pd.DataFrame(
        np.arange(length)[:, None] + 0.3 * noise(length, 2, seed=seed), columns=["x", "y"]
    )


DOUBTFUL = {
    "time": straight().assign(
        **{"odd = name": np.cumsum(np.arange(120) % 7 == 0) + np.arange(120)}
    ),
    "track": straight().assign(t=np.arange(120), **{"it's a bout": np.arange(120) // 60}),
}


@pytest.mark.parametrize("role", DOUBTFUL)
def test_a_doubtful_column_is_named_and_either_advice_works(linwalk, role):
    table = DOUBTFUL[role]
    with pytest.warns(lw.InputWarning, match=f"could be the {role}") as caught:
        detect(table)
    advice = re.findall(r"columns=(\{.*?\}) \((--column .*?)\)[,.]", str(caught[0].message))
    table.to_csv("in.csv", index=False)
    for (columns, flags), used in zip(advice, (True, False), strict=True):
        # The odd column skips a number now and then, which as a time bends the straight track.
        bent = "correlat" if used and role == "time" else None
        with warns_of(bent):
            for call in lw.detect, lw.segment, lambda *a, **k: lw.process(*a, 20, **k):
                said = call(table, columns=ast.literal_eval(columns)).attrs["columns"]
                assert (repr(table.columns[-1]) in said) == used
        assert "could be" not in linwalk("detect", "in.csv", *shlex.split(flags), warns=bent)


def test_an_array_with_ids_and_frames():
    array = np.loadtxt(CASES / "napari_array.csv", delimiter=",")
    with pytest.warns(lw.InputWarning, match="ids and frames|1 jump") as caught:
        detect(array)
    columns = ast.literal_eval(re.search(r"columns=(\{.*?\})", str(caught[0].message))[1])
    assert detect(array, columns=columns).sizes["component"] == 2


@pytest.mark.parametrize(
    ("headers", "names"),
    [
        ("x1,y1,x2,y2", ["1", "2"]),
        ("x_a,y_a,x_b,y_b", ["a", "b"]),
        ("fish_a_x,fish_a_y,fish_d_x,fish_d_y", ["fish_a", "fish_d"]),
        ("nose_x,nose_y,nose_v_x,nose_v_y", [0]),
        ("x,y,x,y", ["1", "2"]),
        ("X nose (cm),Y nose (cm),X tail (cm),Y tail (cm)", ["nose", "tail"]),
    ],
)
def test_wide_tables(headers, names):
    table = lw.read_tracks(io.StringIO(f"time,{headers}\n0,1,2,3,4\n1,5,6,7,8\n"))
    assert table["track"].unique().tolist() == names
    assert table["x"].tolist() == [1, 5, 3, 7][: 2 * len(names)]


@pytest.mark.parametrize(
    "name",
    [
        "sleap_matlab.h5",
        "sleap_standard.h5",
        "sleap.csv",
        "deeplabcut_table.h5",
        "deeplabcut_fixed.h5",
    ],
)
def test_files_written_by_the_trackers_own_packages(name):
    table = lw.read_tracks(FORMATS / name)
    noses = table[table["track"].str.endswith("nose")]
    assert noses["track"].tolist() == ["m1/nose"] * 3 + ["m2/nose"] * 2
    np.testing.assert_array_equal(noses[["frame", "x", "y"]], CLEAN[["frame", "x", "y"]])


def test_gpx_written_by_gpxpy():
    table = lw.read_tracks(FORMATS / "two_walks.gpx")
    assert (set(table["track"]), table.attrs["space_unit"]) == ({"out", "back"}, "m")


def test_npy(tmp_path):
    np.save(path := tmp_path / "track.npy", turning())
    np.testing.assert_array_equal(lw.read_tracks(path)[["x", "y"]], turning())


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("code from the file ran",)


def test_reading_runs_no_code(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([Bomb()]), allow_pickle=True)
    (tmp_path / "table.pkl").write_bytes(pickle.dumps(Bomb()))
    (tmp_path / "dlc.h5").write_bytes((FORMATS / "deeplabcut_table.h5").read_bytes())
    with h5py.File(tmp_path / "dlc.h5", "r+") as file:
        next(iter(file.values()))["table"].attrs["values_block_0_kind"] = np.bytes_(
            pickle.dumps(Bomb(), 0)
        )
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=path.name):
            lw.read_tracks(path)


def test_a_large_file_is_streamed_to_the_same_table(tmp_path, monkeypatch):
    table_of({"007": turning(), "b": turning(seed=1)}).to_csv(
        path := tmp_path / "in.csv", index=False
    )
    whole = lw.read_tracks(path)
    monkeypatch.setattr(source, "BLOCK_BYTES", 1000)
    pd.testing.assert_frame_equal(lw.read_tracks(path), whole)


@pytest.mark.parametrize("name", ["deeplabcut_multi.csv", "sleap.csv"])
def test_the_order_of_columns_does_not_matter(name):
    lines = (FORMATS / name).read_text().splitlines()
    mirrored = "".join(",".join([*line.split(",")[::-1], "note"]) + "\n" for line in lines)
    pd.testing.assert_frame_equal(
        lw.read_tracks(io.StringIO(mirrored)), lw.read_tracks(FORMATS / name)
    )


def test_a_row_of_dashes_under_the_header_holds_no_track():
    table = lw.read_tracks(io.StringIO("particle,frame,x,y\n-,-,-,-\n1.0,1,2,3\n"))
    assert table["track"].tolist() == [1]


@pytest.mark.parametrize("order", [["track", "frame"], ["frame", "track"], ["y"]])
def test_streaming_outgrows_its_guess_of_the_rows_and_their_type(tmp_path, monkeypatch, order):
    rows = pd.DataFrame({"track": np.arange(900) // 3 + 5, "frame": np.arange(900) % 3})
    rows = rows.assign(time=rows["frame"], x=np.arange(900.0), y=np.arange(900) * 7 % 900)
    lines = [",".join(map(str, row)) for row in rows.sort_values(order).astype(int).to_numpy()]
    # Long rows come first, and whole numbers before any with a point.
    lines = [f"{line},{'a' * 90}" for line in lines[:30]] + [f"{line}," for line in lines[30:]]
    lines[-1] = ",".join(f"{v}.0" if k == 2 else v for k, v in enumerate(lines[-1].split(",")))
    (path := tmp_path / "in.csv").write_text("\n".join(["track,frame,time,x,y,note", *lines]))
    monkeypatch.setattr(source, "BLOCK_BYTES", 300)
    monkeypatch.setattr(sheet, "parse_lines", None)  # the way for a whole file
    table = lw.read_tracks(path)
    pd.testing.assert_frame_equal(table, rows.astype({"time": float, "y": float}))
    table.loc[0, "x"] = -1
    assert table.loc[0].tolist() == [5, 0, 0, -1, 0]


@pytest.mark.parametrize("names", [["x", "y"], ["y", "x"], ["x", "y", "likelihood"]])
def test_columns_of_one_array_keep_their_roles_and_values(names):
    array = np.column_stack([turning(), np.full(len(turning()), 0.9)])[:, : len(names)].copy()
    array[5, 2:] = -1
    before = array.copy()
    table = pd.DataFrame(dict(zip(names, array.T, strict=True)), copy=False)
    result = lw.detect(table, 30, threshold=5)
    xr.testing.assert_identical(result, lw.detect(table.copy(), 30, threshold=5))
    np.testing.assert_array_equal(result["observed"][:5], table[["x", "y"]][:5])
    np.testing.assert_array_equal(array, before)
