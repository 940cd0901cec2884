"""A full disk, a signal or a picture of the user's own must not cost a file."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

from linwalk_fast._core import files
from linwalk_fast._core.temporaries import temporary_name
from tests.helpers import turning

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

# It sends itself a signal as soon as the first of two files is in place.
SIGNALLED = """
import os, pathlib, sys
from linwalk_fast._core.files import write_atomically
replace = pathlib.Path.replace
def replace_and_signal(self, target):
    replace(self, target)
    os.kill(os.getpid(), int(sys.argv[1]))
pathlib.Path.replace = replace_and_signal
write_atomically({pathlib.Path(name).absolute(): b"new" for name in "ab"})
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def signalled(folder, number):
    for name in "ab":
        (folder / name).write_bytes(b"old")
    command = [sys.executable, "-c", SIGNALLED, str(int(number))]
    return subprocess.run(command, cwd=folder, check=False).returncode


@posix_only
def test_sigterm_waits_until_all_files_are_new(tmp_path):
    assert signalled(tmp_path, signal.SIGTERM) == -signal.SIGTERM
    assert contents(tmp_path) == {"a": b"new", "b": b"new"}


@posix_only
def test_a_rerun_removes_what_a_killed_one_left_but_not_what_a_living_one_writes(tmp_path):
    signalled(tmp_path, signal.SIGKILL)
    assert len(contents(tmp_path)) > 2
    (tmp_path / ".a.0123456789ab.tmp").write_bytes(b"")
    others = [temporary_name(tmp_path / "a"), tmp_path / ".c.0123456789ab.tmp"]
    for path in others:
        path.write_bytes(b"")
    files.write_atomically({tmp_path / name: b"again" for name in "ab"})
    assert contents(tmp_path) == {"a": b"again", "b": b"again"} | {p.name: b"" for p in others}


@pytest.mark.parametrize("failing_sync", [2, 3])
def test_a_full_disk_leaves_a_hard_linked_file_whole(tmp_path, monkeypatch, failing_sync):
    (tmp_path / "a").write_bytes(b"old")
    os.link(tmp_path / "a", tmp_path / "b")
    calls = []

    def sync(_):
        calls.append(None)
        if len(calls) == failing_sync:  # after the file has grown, or after it is overwritten
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(OSError, match="No space"):
        files.write_atomically({tmp_path / "a": b"new and longer"})
    assert contents(tmp_path) == {"a": b"old", "b": b"old"}
    files.write_atomically({tmp_path / "a": b"n"})
    assert contents(tmp_path) == {"a": b"n", "b": b"n"}


@pytest.mark.parametrize(
    ("flag", "name"),
    [("--plot", "f.png"), ("--plot", "f.svg"), ("--plot", "f.pdf"), ("--pages", "f.pdf")],
)
def test_the_users_own_plot_is_kept_and_ours_is_replaced(linwalk, flag, name):
    pd.DataFrame(turning(), columns=["x", "y"]).to_csv("in.csv", index=False)
    Figure().savefig(name)
    own = Path(name).read_bytes()
    kept = Path(name).with_stem("f_old")
    assert f"kept as {kept}" in linwalk("segment", "in.csv", flag, name)
    assert "kept as" not in linwalk("segment", "in.csv", flag, name)
    assert kept.read_bytes() == own != Path(name).read_bytes()
    assert len(list(Path().glob("f*"))) == 2
