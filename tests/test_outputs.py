"""Commands replace only what they wrote."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import linwalk_fast as lw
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
