import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw
from linwalk_kernels.simd import compile as compiling
from tests.helpers import DATA, noise, table_of, turning


@pytest.fixture
def tracks(linwalk):
    table = table_of({"007": turning(), "\x1b[2J": turning(seed=3), "tiny": turning()[:5]})
    table.to_csv("tracks.csv", index=False)
    return table


def test_demo_prints_true_and_found_changes_and_saves_the_summary(linwalk):
    true, found, states = re.split(r"\d+ (?:changes|states) found", linwalk("demo"))
    assert re.search(r"(?s)still.*directed", states)
    times = [[int(t) for t in re.findall(r"(?m)^ +(\d+) ", part)] for part in (true, found)]
    assert times[0] == [50, 110, 345]
    np.testing.assert_allclose(times[1], times[0], atol=10)
    assert Path("linwalk_demo.png").read_bytes().startswith(b"\x89PNG")
    assert "was not saved" in linwalk("demo", "--plot", "missing/demo.png", warns="was not saved")


def test_threshold(linwalk):
    expected = lw.threshold(
        400, [30, 40, 50], alpha=[0.1, 0.01], model="rw", calibration="limit", n_paths=5000, dim=3
    )
    output = linwalk(
        "threshold",
        "-T",
        400,
        "-w",
        "30:50:10",
        "-a",
        "0.1,0.01",
        "-m",
        "rw",
        "--calibration",
        "limit",
        "-n",
        "5e3",
        "-d",
        3,
    )
    assert re.findall(r"(?m)^threshold (\S+)", output) == [
        f"{q:.4f}" for q in expected["threshold"].values
    ]


def test_detect_sums_up_and_writes(linwalk, tracks):
    expected = lw.detect(tracks, 30)
    output = linwalk("detect", "tracks.csv", "-w", 30, "-o", "out", "--plot", "summary.svg")
    assert "3 tracks: 2 ok, 1 too_short" in output
    assert "\x1b" not in output
    assert r"\x1b[2J" in output
    assert (
        pd.read_csv("out/changes.csv")["time"].tolist() == expected["change_time"].values.tolist()
    )
    np.testing.assert_allclose(pd.read_csv("out/segments.csv")["speed"], expected["segment_speed"])
    np.testing.assert_allclose(pd.read_csv("out/tracks.csv")["q_value"], expected["q_value"])
    assert Path("summary.svg").stat().st_size > 1000


def test_detect_on_several_files_a_table_and_a_cluster(linwalk, tracks, client):
    pd.DataFrame(turning(), columns=["x", "y"]).to_csv("one.csv", index=False)
    linwalk("table", "-T", 200, "-w", 30, "-o", "table.nc")
    linwalk(
        "detect",
        "tracks.csv",
        "one.csv",
        "--table",
        "table.nc",
        "--scheduler",
        client.scheduler.address,
        "-o",
        "all.nc",
    )
    result = lw.load("all.nc").sel(track=["one.csv:0", "tracks.csv:007"])
    assert (result["threshold"] == lw.load("table.nc")["threshold"].sel(alpha=0.05).item()).all()
    np.testing.assert_allclose(result["statistic"], lw.detect(turning(), 30)["statistic"].item())


@pytest.mark.parametrize(
    ("name", "flags", "changes"),
    [
        (
            "meanvar",
            ["-w", "50,75,100,150", "--region", "circle", "--threshold", 4.3],
            [200, 260, 501, 734, 811],
        ),
        ("peaks", ["-w", "50,100,150"], [199, 344, 761]),
        ("rate", ["-w", "25,50,100", "--start", 0, "--stop", 700, "--step", 1], [201, 443, 561]),
    ],
)
def test_detect_on_series_and_events(linwalk, name, flags, changes):
    linwalk("detect", DATA / f"{name}.txt", "-m", name, *flags, "-o", "one.csv", "--plot")
    assert pd.read_csv("one.csv")["time"].tolist() == changes
    assert Path("linwalk_summary.png").exists()
    Path("copy.txt").write_bytes((DATA / f"{name}.txt").read_bytes())
    linwalk(
        "detect", DATA / f"{name}.txt", "copy.txt", "-m", name, *flags, "-o", "two.nc", "--plot"
    )
    assert lw.select_track(lw.load("two.nc"), "copy.txt")["change_time"].values.tolist() == changes


def test_detect_on_a_real_export(linwalk, real):
    output = linwalk(
        "detect",
        real / "tracks" / "trackmate7_spots.csv",
        "-o",
        "out.nc",
        warns="lag-1 correlation",
    )
    assert "15 tracks: 15 ok" in output
    assert output.count("Warning:") == 1
    assert lw.load("out.nc")["length"].values.tolist() == [181] * 15


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("detect nothing.csv", "nothing.csv: No such file"),
        ("detect tracks.csv tracks.csv", "given twice"),
        ("detect tracks.csv -w ten", "'ten' is neither a number"),
        ("detect tracks.csv -w 2", "at least 3"),
        ("detect tracks.csv -a 5", "between 0 and 1"),
        ("detect tracks.csv -o tracks.csv", "is an input"),
        ("detect tracks.csv -o no/such/out.nc", "no folder"),
        ("detect tracks.csv --plot out.doc", "must end in"),
        ("detect tracks.csv --region circle", "does not apply to model 'lw'"),
        ("detect tracks.csv --column x", "ROLE=NAME"),
        ("detect tracks.csv --column x=east", "No column is named 'east'"),
        ("detect tracks.csv --table tracks.csv", "not a netCDF"),
        ("detect tracks.csv --backend cuda:99", "CuPy|driver|GPU"),
        ("detect tracks.csv --scheduler nonsense://127.0.0.1:1", "No Dask scheduler"),
        ("threshold -T 10 -w 30", "too short"),
        ("table -T 100", "--windows"),
        ("table -T 100 -w 10 --shard 4/3 -o s", "I/N"),
        ("table -T 100 -w 10 --shard 1/3", "-o FILE"),
        ("table -T 100 -w 10 --checkpoint tracks.csv", "must be a folder"),
        ("table tracks.csv", "not valid TOML"),
        ("merge tracks.csv", "holds no counted maxima"),
    ],
)
def test_mistakes_end_in_one_message(linwalk, tracks, arguments, message):
    output = linwalk(*arguments.split(), fails=True)
    assert output.startswith("Error: ")
    assert re.search(message, output)


def test_no_output_overwrites_an_input(linwalk, tracks):
    before = Path("tracks.csv").read_bytes()
    assert "is an input" in linwalk("detect", "tracks.csv", "-o", ".", fails=True)
    assert Path("tracks.csv").read_bytes() == before


def test_compile_fills_the_cache_that_later_runs_use(linwalk, monkeypatch):
    assert linwalk("compile", "-m", "mean").startswith("mean: ")
    monkeypatch.setattr(compiling, "_compile", lambda function: pytest.fail(function.__name__))
    assert lw.detect(np.repeat([0.0, 9], 100) + noise(200), model="mean")["rejected"]


def test_the_program_ends_with_its_output_written(tmp_path):
    command = [sys.executable, "-m", "linwalk_fast", "demo"]
    assert "3 changes" in subprocess.check_output(command, cwd=tmp_path, text=True)
    assert (tmp_path / "linwalk_demo.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_program_gives_the_text_and_picture_of_the_command_in_process(linwalk):
    text = linwalk("demo")
    picture = Path("linwalk_demo.png").read_bytes()
    Path("linwalk_demo.png").unlink()
    assert (
        subprocess.check_output([sys.executable, "-m", "linwalk_fast", "demo"], text=True) == text
    )
    assert Path("linwalk_demo.png").read_bytes() == picture
