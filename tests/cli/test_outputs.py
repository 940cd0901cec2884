"""Commands replace only what they wrote."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._io.csv_writer import delimited_text
from tests.helpers import DATA, table_of, turning

DETECT = "detect", "in.csv", "-n", 999


@pytest.fixture(autouse=True)
def tracks(linwalk):
    table_of({"a": turning()}).to_csv("in.csv", index=False)


@pytest.mark.parametrize(
    ("command", "victim"),
    [
        ((*DETECT, "-o", "."), "tracks.csv"),
        ((*DETECT, "-o", "out.csv"), "out.csv"),
        ((*DETECT, "-o", "out.csv"), "out_segments.csv"),
        ((*DETECT, "-o", "out.tsv"), "out.tsv"),
        ((*DETECT, "-o", "out.parquet"), "out.parquet"),
        ((*DETECT, "-o", "out.xlsx"), "out.xlsx"),
        ((*DETECT, "--plot", "photo.png"), "photo.png"),
        (("segment", "in.csv", "-o", "out.nc"), "out.nc"),
        (("table", "-T", 50, "-w", 10, "-n", 999, "-o", "out.csv"), "out.csv"),
        (("table", "-T", 50, "-w", 10, "-n", 999, "--shard", "0/2", "-o", "part"), "part"),
    ],
)
def test_only_own_output_is_replaced(linwalk, command, victim):
    raw = Path("in.csv").read_bytes()
    Path(victim).write_bytes(raw)
    assert "--force" in linwalk(*command, fails=True)
    assert Path(victim).read_bytes() == raw
    linwalk(*command, "--force")
    linwalk(*command)
    assert Path(victim).read_bytes() != raw


def test_an_input_is_never_replaced(linwalk):
    assert "is an input" in linwalk(*DETECT, "-o", "in.csv", "--force", fails=True)


def test_output_of_the_first_format_is_replaced(linwalk):
    Path("old.nc").write_bytes((DATA / "format1/result.nc").read_bytes())
    linwalk(*DETECT, "-o", "old.nc")
    assert lw.load("old.nc")["track"].values.tolist() == ["a"]


def test_mode_and_link_are_kept(linwalk):
    linwalk(*DETECT, "-o", "real.nc")
    Path("real.nc").chmod(0o600)
    Path("link.nc").symlink_to("real.nc")
    linwalk(*DETECT, "-o", "link.nc", "--alpha", 0.01)
    assert Path("link.nc").is_symlink()
    assert (Path("real.nc").stat().st_mode & 0o777, lw.load("real.nc").attrs["alpha"]) == (
        0o600,
        0.01,
    )


@pytest.mark.parametrize("name", ["res.xls", "-", "res.txt"])
def test_other_suffixes_are_not_made_folders(linwalk, name):
    assert "cannot be written" in linwalk(*DETECT, "-o", name, fails=True)
    assert not Path(name).exists()


def test_formulas_stay_text_and_numbers_stay_numbers():
    names = ["+cmd", "-2+3", "-7", "=1+1", "@A1"]
    result = lw.detect(table_of(dict.fromkeys(names, turning(directions=[1, 0]))), 30)
    for suffix, separator in (".csv", ","), (".tsv", "\t"):
        changes = pd.read_csv(lw.save(result, f"out{suffix}")[0], sep=separator)
        assert changes["track"].tolist() == ["'+cmd", "'-2+3", "-7", "'=1+1", "'@A1"]
        assert (changes["angle"] < 0).all()


def test_netcdf_3_is_read():
    result = lw.detect(turning(), 30)
    result.to_netcdf("classic.nc", engine="scipy")
    xr.testing.assert_equal(lw.load("classic.nc"), result)


def test_help_needs_no_library_and_no_unicode():
    code = (
        "import sys, linwalk_fast.cli as cli\n"
        "for name in [None, *cli.main.commands]:\n"
        "    cli.main([name, '--help'] if name else ['--help'], standalone_mode=False)\n"
        "sys.exit(len({'numpy', 'numba', 'pandas'} & sys.modules.keys()))"
    )
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment)
    assert b"segment" in output
    assert not any(line.endswith(b"...") for line in output.splitlines() if b"Usage" not in line)


@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_a_long_table_is_spelt_as_pandas_would(delimiter):
    rng = np.random.default_rng(0)
    edges = [0.0, -0.0, np.nan, np.inf, -np.inf, 1e-4, 1e-5, 1e-9, 1e-10, 1e9, 1e15, 1e16, 5e-324]
    floats = np.concatenate(
        [
            edges,
            np.nextafter(edges, 0),
            rng.integers(0, 2**63, 2000).view(np.float64),
            rng.normal(size=3000) * 10.0 ** rng.integers(-14, 20, 3000),
            rng.normal(size=1000).round(2) * 100,
        ]
    )
    table = pd.DataFrame(
        {
            "float": floats,
            'a "name"': rng.choice(
                ["007", "", 'say "a"', "a,b\tc", "two\nlines", "é"], len(floats)
            ),
            "seed": rng.integers(0, 2**64, len(floats), np.uint64),
            "count": rng.integers(-9, 9, len(floats)),
            "flag": rng.random(len(floats)) < 0.5,
        }
    )
    unusual = [np.datetime64("2020-01-01"), np.float32(0.1), None]
    for each in table, *(table.assign(more=value) for value in unusual):
        expected = each.to_csv(
            sep=delimiter, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
        )
        assert delimited_text(each, delimiter) == expected.encode()


@pytest.mark.parametrize(
    ("output", "stale"), [("out", "outliers.csv"), ("o.csv", "o_outliers.csv")]
)
def test_outliers_of_an_earlier_run_are_pointed_out_and_kept(linwalk, output, stale):
    assert stale not in linwalk(*DETECT, "-o", output)
    assert "earlier" not in linwalk("segment", "in.csv", "-o", output)
    assert f"{stale} is from an earlier run" in linwalk(*DETECT, "-o", output, warns="earlier run")
    assert list(Path().rglob(stale))
