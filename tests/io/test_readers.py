import contextlib
import gzip
import io
import traceback
import warnings
import zipfile
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import linwalk_fast as lw
from linwalk_fast._io import source
from tests.helpers import DATA, warns_of

FORMATS = DATA / "formats"
PLAIN = (FORMATS / "plain.csv").read_text()
CLEAN = pd.DataFrame(
    {
        "track": [0, 0, 0, 1, 1],
        "frame": [1, 2, 4, 2, 3],
        "time": [0.5, 1, 2, 1, 1.5],
        "x": [1.5, 2.5, 4.5, 20.125, 21.125],
        "y": [10.25, 11.25, 13.25, 7, 6],
    }
)
HEADER, BODY = PLAIN.split("\n", 1)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        # No suffix: formats are known by content.
        (path := tmp_path / "export").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return path

    return save


def workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "options", "differs", "units"),
    [
        ("plain.csv", {}, {}, {}),
        ("trackmate7.csv", {}, {}, {"space_unit": "micron", "time_unit": "sec"}),
        ("trackmate_old.csv", {}, {}, {}),
        ("trackmate_tracks.xml", {}, {}, {"space_unit": "µm", "time_unit": "s"}),
        ("trackmate_model.xml", {}, {}, {"space_unit": "pixel", "time_unit": "sec"}),
        (
            "imaris.csv",
            {},
            {"time": CLEAN["frame"], "z": CLEAN["frame"] + 0.5},
            {"space_unit": "um", "time_unit": "frame"},
        ),
        ("trackpy.csv", {}, {"time": CLEAN["frame"]}, None),
        ("mosaic.csv", {"step": 0.5}, {}, {}),
        ("mtrackj.mdf", {}, {"time": CLEAN["frame"]}, None),
        (
            "deeplabcut.csv",
            {"min_likelihood": 0.5, "step": 0.5},
            {"track": ["nose"] * 3 + ["tail"] * 2},
            None,
        ),
        ("deeplabcut_multi.csv", {"step": 0.5}, {"track": ["m1/nose"] * 3 + ["m2/nose"] * 2}, None),
    ],
)
def test_formats(saved, name, options, differs, units):
    with warns_of("1 rows belong to no track" if name == "trackmate_old.csv" else None):
        table = lw.read_tracks(saved((FORMATS / name).read_bytes()), **options)
    pd.testing.assert_frame_equal(table, CLEAN.assign(**differs))
    assert "position" in table.attrs.pop("columns")
    assert units is None or table.attrs == units


def test_movebank():
    with pytest.warns(lw.InputWarning, match="1 rows.*outliers"):
        table = lw.read_tracks(FORMATS / "movebank.csv")
    assert table["track"].tolist() == ["007"] * 4
    assert table["frame"].tolist() == [0, 1, 3, 4]
    assert table["time"].diff().dt.total_seconds().tolist()[1:] == [900, 1800, 900]
    np.testing.assert_allclose(
        table[["x", "y"]].diff()[1:], np.array([[1, 0], [2, 0], [1, 1]]) * 111.195, atol=0.01
    )


UNSUITED = "lag-1 correlation"
REAL_WARNINGS = {  # of reading, and of `detect`
    "trackmate_tracks.xml": ("announces 521 tracks", None),
    "imaris_position.csv": (None, "1 burst of outliers"),
    "trackpy_linked.csv": (None, "No track could be tested"),
    "movebank_fisher.csv": ("equally precise", f"barely tested|{UNSUITED}"),
    "movebank_geese.csv": (None, f"barely tested|{UNSUITED}"),
}


@pytest.mark.parametrize(
    ("name", "options", "tracks", "rows", "axes", "statuses"),
    [
        ("trackmate7_spots.csv", {}, 15, 2700, "xy", {"ok": 15}),
        ("trackmate_tracks.xml", {}, 176, None, "xy", {}),
        ("trackmate_model.xml", {}, 4, None, "xy", {"duplicate_frames": 2}),
        ("mosaic.csv", {}, 6, None, "xy", {"ok": 6}),
        ("imaris_position.csv", {}, 137, 1713, "xyz", {"duplicate_frames": 2}),
        ("trackpy_linked.csv", {}, 412, 1881, "xy", {"too_short": 412}),
        ("mtrackj.mdf", {}, 2, 109, "xy", {"ok": 2}),
        ("deeplabcut.csv", {}, 2, 2000, "xy", {"ok": 2}),
        ("movebank_fisher.csv", {}, 1, 919, "xy", {"ok": 1}),
        ("movebank_geese.csv", {"step": "1h"}, 4, 4134, "xy", {}),
    ],
)
def test_real_files(real, name, options, tracks, rows, axes, statuses):
    of_reading, of_detect = REAL_WARNINGS.get(name, (None, UNSUITED))
    with warns_of(of_reading):
        table = lw.read_tracks(real / "tracks" / name, **options)
    jittered = ["recorded_time"] * ("fisher" in name)
    on_the_map = ["longitude", "latitude"] * ("movebank" in name)
    assert list(table) == ["track", "frame", "time", *axes, *jittered, *on_the_map]
    assert table["track"].nunique() == tracks
    assert rows in (None, len(table))
    assert table.equals(table.sort_values(["track", "frame"], kind="stable"))
    with warns_of(of_detect):
        counts = lw.detect(table, 5, n_paths=999)["status"].to_series().value_counts()
    assert statuses.items() <= counts.to_dict().items()


def test_details_of_real_files(real):
    assert 129 not in lw.read_tracks(real / "tracks/trackmate7_spots.csv")["frame"].values
    with pytest.warns(lw.InputWarning, match="announces 521"):
        table = lw.read_tracks(real / "tracks/trackmate_tracks.xml")
    assert (table["time"] == 60 * table["frame"]).all()
    with pytest.warns(lw.InputWarning, match="equally precise"):
        fisher = lw.read_tracks(real / "tracks/movebank_fisher.csv")
    assert (fisher["time"].diff().dt.total_seconds() / fisher["frame"].diff())[1:].eq(900).all()
    utm = pd.read_csv(real / "tracks/movebank_fisher.csv")[["utm-easting", "utm-northing"]].dropna()
    np.testing.assert_allclose(
        *(np.hypot(*np.diff(xy, axis=0).T) for xy in (fisher[["x", "y"]], utm)),
        rtol=0.005,
        atol=0.1,
    )
    with pytest.raises(ValueError, match=r"1h \(59%\), 2h.*step="):
        lw.detect(lw.read_tracks(real / "tracks/movebank_geese.csv"))
    assert len(lw.read_events(real / "events/grasshopper_spike_times1.txt")) == 929
    assert len(lw.read_series(real / "series/well_log.txt")) == 4050


AS_PEOPLE_SAVE = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": PLAIN.encode("utf-16-be"),
    "code page": PLAIN.replace("x,y", "x (µm),y (µm)").encode("cp1252"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "tabs and decimal commas": PLAIN.replace(",", "\t")
    .replace(".", ",")
    .replace("20,125", "20,1250"),
    "spaces": PLAIN.replace(",", "   "),
    "space after the comma": PLAIN.replace(",", ", "),
    "padding": PLAIN.replace(",", " , "),
    "case and spaces": " Track ID ,FRAME,Time,Position X,pos_Y\n" + BODY,
    "units": "track,frame,t [s],x_um,y / um\n" + BODY,
    "a row of units": HEADER + "\n-,-,s,mm,mm\n" + BODY,
    "titles": "sep=,\nExperiment 7, x and y\nfps,2\n\n" + PLAIN,
    "comments": "# it's \"raw, x, y\n"
    + HEADER
    + "\n"
    + BODY.replace("\n", "\n# checked, twice\n", 1),
    "commented header": "# " + PLAIN.replace(",", " "),
    "empty rows": PLAIN.replace("\n", "\n\n,,,,\n"),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "trailing separators in the body": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "gzip": gzip.compress(PLAIN.encode("utf-16")),
    "missing values": PLAIN + "1,4,2.0,NaN,#N/A\n1,5,2.5,,\n",
    "xlsx": workbook(notes=pd.DataFrame({"note": ["hello"]}), data=CLEAN),
}


@pytest.mark.parametrize("variant", AS_PEOPLE_SAVE)
def test_files_as_people_save_them(saved, variant):
    pd.testing.assert_frame_equal(lw.read_tracks(saved(AS_PEOPLE_SAVE[variant])), CLEAN)


def test_user_named_columns(saved):
    names = {"track": "Zelle", "frame": "Bild", "time": "Zeit", "x": "rechts", "y": "hoch"}
    pd.testing.assert_frame_equal(
        lw.read_tracks(saved(",".join(names.values()) + "\n" + BODY), columns=names), CLEAN
    )
    pd.testing.assert_frame_equal(
        lw.read_tracks(saved(BODY), columns={role: k for k, role in enumerate(names)}), CLEAN
    )


def test_names_stay_text(saved):
    names = ["#1", "007", "1e3", "7", "=1+1", "NA", "None", "a, b"]
    path = saved(pd.DataFrame({"track": names, "x": 1.0, "y": 2.0}).to_csv(index=False))
    assert lw.read_tracks(path)["track"].tolist() == names
    path = saved("track,x,y\nЖук,1,2\n".encode("cp1251"))
    with pytest.warns(lw.InputWarning, match="encoding="):
        lw.read_tracks(path)
    assert lw.read_tracks(path, encoding="cp1251")["track"].tolist() == ["Жук"]


def test_thousands_separators(saved):
    assert lw.read_tracks(saved("frame;x;y\n1.000;1.234,5;2,5\n")).iloc[0].tolist() == [
        0,
        1000,
        1000,
        1234.5,
        2.5,
    ]
    assert lw.read_tracks(saved('x,y\n"1,234.5",−2.5\n'))[["x", "y"]].iloc[0].tolist() == [
        1234.5,
        -2.5,
    ]
    for decimal, expected in (",", 1.234), (".", 1234):
        assert lw.read_tracks(saved("x\ty\n1,234\t5\n"), decimal=decimal)["x"].tolist() == [
            expected
        ]


@pytest.mark.parametrize(
    ("dates", "options", "first"),
    [
        (["12/02/2024 10:00", "13/02/2024 10:00"], {}, "2024-02-12 10:00"),
        (["02/12/2024 1:00 PM", "02/13/2024 1:00 PM"], {}, "2024-02-12 13:00"),
        (["01.02.2024", "02.02.2024"], {"dayfirst": True}, "2024-02-01"),
        (["01/02/24", "02/02/24"], {"dayfirst": False}, "2024-01-02"),
        (["2024-03-31T01:30+01:00", "2024-03-31T03:30+02:00"], {}, "2024-03-31 00:30"),
        (["1 Feb 2024", "2 Feb 2024"], {}, "2024-02-01"),
    ],
)
def test_dates(saved, dates, options, first):
    table = lw.read_tracks(saved("time,x,y\n" + "".join(f"{d},1,2\n" for d in dates)), **options)
    assert (table["time"][0], table["frame"].tolist()) == (pd.Timestamp(first), [0, 1])


def test_clock_times_take_their_day_from_the_date_column(saved):
    table = lw.read_tracks(
        saved("Date,Time,x,y\n2024-01-02,00:00:00,2,2\n2024-01-01,23:59:30,1,2\n")
    )
    assert table["x"].tolist() == [1, 2]
    assert table["time"].diff()[1].total_seconds() == 30


def test_projection_keeps_distances_within_the_plane(saved):
    table = lw.read_tracks(saved("x,y,z\n0,0,0\n1,1,0\n1,1,3\n2,2,1\n"), project=True)
    assert list(table)[3:] == ["x", "y"]
    np.testing.assert_allclose((table[["x", "y"]].diff()[1:] ** 2).sum(axis=1), [2, 9, 6])


def as_npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def zip_bomb():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", bytes(2**27 + 1))
    return buffer.getvalue()


REFUSED = {
    "Row 4, column 'x': 'oops' is not a number": lambda: (
        "Title\n" + PLAIN.replace("2.5,11", "oops,11")
    ),
    "Row 2, column 'x': 'True'": lambda: "x,y\nTrue,1\nFalse,2\n",
    "Row 3 has more fields": lambda: PLAIN.replace("2.5,11.25", "2,5,11,25"),
    "rows do not fit the header.*row 1207": lambda: (
        PLAIN + "0,9,1,1,1\n" * 1200 + "1,2,3,4,5,6,7,8\n"
    ),
    "Row 2 has a quote": lambda: 'track,x,y\n"a,1,2\nb,3,4\nc",5,6\n',
    "day/month or month/day.*dayfirst": lambda: "time,x,y\n01/02/2024,1,2\n02/02/2024,1,2\n",
    "not a whole date": lambda: "time,x,y\n12:30.5,1,2\n12:31.5,1,2\n",
    "decimal comma or a thousands": lambda: "x\ty\n1,234\t5\n",
    "as its decimal mark": lambda: "x;y\n1,5;2,5\n1.5;2,5\n",
    "No position columns": lambda: "a,b\n1,2\n",
    "No position columns.*hoch": lambda: "x,hoch\n1,2\n",
    "No header row": lambda: BODY,
    "empty": lambda: " \n",
    "no rows": lambda: HEADER,
    "unpacks to .* over the limit": lambda: pd.DataFrame({"x": np.zeros(2 * 10**7)}).to_parquet(),
    "20,000 columns": lambda: ",".join(["x"] * 20_001) + "\n" + ",".join(["1"] * 20_001),
    "nested over 100": lambda: "<gpx>" + "<a>" * 200,
    "cut short": lambda: as_npy(np.zeros((100, 2)))[:-9],
    "not a text file": lambda: b"\1\2\0\0\3\0\4" + b"x" * 50,
    "HDF5": lambda: b"\x89HDF\r\n\x1a\n\0\0\0\1" + b"x" * 50,
    "gzip file is cut short": lambda: gzip.compress(PLAIN.encode())[:-9],
    "unpacks to over": lambda: gzip.compress(bytes(2**28), 9),
    "over the limit": zip_bomb,
    "choose one with sheet=": lambda: workbook(a=CLEAN, b=CLEAN),
    "declares entities": lambda: '<!DOCTYPE a [<!ENTITY e "x">]><Tracks>&e;</Tracks>',
    "XML is cut short": lambda: (FORMATS / "trackmate_model.xml").read_text()[:500],
    "x is '1,5', not a number": lambda: (
        (FORMATS / "trackmate_tracks.xml").read_text().replace('"1.5"', '"1,5"')
    ),
    "MTrackJ file is cut short": lambda: (FORMATS / "mtrackj.mdf").read_text()[:-30],
}


@pytest.mark.parametrize("message", REFUSED)
def test_unclear_files_name_the_cause(saved, message):
    with pytest.raises(ValueError, match=f"export: .*{message}"):
        lw.read_tracks(saved(REFUSED[message]()))


def test_a_file_beyond_the_size_limit_is_not_read(saved):
    with (path := saved("x,y\n")).open("r+b") as file:
        file.truncate(2**34)
    with pytest.raises(ValueError, match="8 GiB"):
        lw.read_tracks(path)


def test_a_huge_gap_is_not_allocated(saved):
    with pytest.raises(ValueError, match="stray frame"):
        lw.detect(lw.read_tracks(saved("frame,x,y\n0,1,2\n1000000000000,3,4\n")))


@pytest.mark.parametrize(
    ("content", "options", "times"),
    [
        ("1.5\n-2\nNaN\n4\n", {}, None),
        ('# note\npulse\n1.5\n-2\n""\n4\n\n', {}, None),
        ("Recording 5\n\nPuls\n1,5\n-2\nNA\n4\n".encode("utf-16"), {}, None),
        ("1,5\n-2\nnan\n4\n", {"decimal": ","}, None),
        (",0\n0,1.5\n1,-2\n2,\n3,4\n", {}, None),
        ("t (s);depth\n0;1,5\n0,5;-2\n1;\n1,5;4\n", {}, [0, 0.5, 1, 1.5]),
        ("a,b\n0,1.5\n0,-2\n0,\n0,4\n", {"column": "B"}, None),
    ],
)
def test_series(saved, content, options, times):
    series = lw.read_series(saved(content), **options)
    np.testing.assert_array_equal(series, [1.5, -2, np.nan, 4])
    assert series["time"].values.tolist() == (times or [1, 2, 3, 4])


def test_unclear_series(saved):
    for content, message in (
        ("1,5\n2,5\n", "column=.*decimal="),
        ("1\n2\nx\n4\n", "Row 3.*'x'"),
        ("track,v\na,1\na,2\nb,3\n", "several series"),
    ):
        with pytest.raises(ValueError, match=message):
            lw.read_series(saved(content))
    with pytest.warns(lw.InputWarning, match="1 empty"):
        lw.read_series(saved("1\n\n2\n"))


def test_events(saved):
    assert lw.read_events(saved("# unit: ms\n30\n10\n")).tolist() == [30, 10]
    assert lw.read_events(
        saved("size,timestamp\n5,2024-01-01 00:00:00\n6,2024-01-01 00:01:00.5\n")
    ).tolist() == [0, 60.5]


SAMPLES = [path.read_bytes() for path in sorted(FORMATS.iterdir())] + [
    AS_PEOPLE_SAVE[k] for k in ("UTF-16", "gzip", "xlsx")
]
SAMPLES += [
    CLEAN.to_parquet(),
    as_npy(CLEAN[["x", "y"]].to_numpy()),
    (DATA / "cases/isbi.xml").read_bytes()[:600] + b"</particle></TrackContestISBI2012></root>",
]
JUNK = st.binary(max_size=3) | st.sampled_from(
    [
        b'"',
        b",",
        b";",
        b"\n",
        b"\t",
        b"#",
        b"-",
        b"e999",
        b"inf",
        b"nan",
        b"9" * 25,
        b"/",
        b":",
        b" ",
        b"x",
    ]
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 0, 1, 1, 4, 30, 10**6]), JUNK),
    min_size=1,
    max_size=4,
)


def damaged(tmp_path_factory, data, edits):
    for place, length, junk in edits:
        at = int(place * len(data))
        data = data[:at] + junk + data[at + length :]
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(data)
    return path


@settings(max_examples=200)
@given(st.sampled_from(sorted(FORMATS.glob("*.csv"))), EDITS | st.just([]), st.integers(1, 60))
@example(FORMATS / "deeplabcut.csv", [(0.375, 10**6, b"")], 1)
@example(FORMATS / "movebank.csv", [(0.9921875, 4, b"")], 1)  # cut short inside a quoted name
@example(FORMATS / "mosaic.csv", [(0.5, 0, b'"')], 1)
def test_a_file_parsed_in_pieces_reads_as_it_does_whole(tmp_path_factory, file, edits, size):
    path = damaged(tmp_path_factory, file.read_bytes(), edits)

    def outcome():
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                return lw.read_tracks(path).to_csv()
        except ValueError as error:
            return str(error)

    whole = outcome()
    with mock.patch.object(source, "BLOCK_BYTES", size):
        assert outcome() == whole


@pytest.mark.parametrize("examples", [80, pytest.param(1000, marks=pytest.mark.slow)])
def test_a_damaged_file_gives_a_result_or_a_clear_error(tmp_path_factory, examples):
    @settings(max_examples=examples)
    @given(st.sampled_from(SAMPLES), EDITS)
    def check(data, edits):
        path = damaged(tmp_path_factory, data, edits)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            for read in (
                lw.read_series,
                lw.read_events,
                lambda path: lw.detect(lw.read_tracks(path), 3, threshold=9),
                lambda path: lw.segment(lw.read_tracks(path)),
            ):
                with only_our_errors():
                    read(path)

    check()


@contextlib.contextmanager
def only_our_errors():
    """A ValueError from deep inside NumPy or pandas would not be a clear one."""
    try:
        yield
    except ValueError as error:
        while isinstance(error.__context__, ValueError) and str(error).endswith(
            str(error.__context__)
        ):
            error = error.__context__
        last = traceback.extract_tb(error.__traceback__)[-1]
        if "linwalk_fast" not in last.filename or not last.line.startswith("raise"):
            raise


def test_a_folder_points_to_open_tracks(tmp_path):
    with pytest.raises(ValueError, match=r"is a folder.*open_tracks"):
        lw.read_tracks(tmp_path)
