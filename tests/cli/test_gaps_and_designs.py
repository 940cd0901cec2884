"""The command's options for gaps and for comparisons, with what they print and write."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw
from linwalk_fast._summary.layout import cells
from tests.helpers import noise

STUDY = "segment", "study.csv", "--min-speed", 0.3, "--by", "dose", "--replicate", "day"


def rest_then_run(speed, n_tracks=1):
    """Tracks that rest for 40 s and then run for 60 s."""
    time = np.tile(np.arange(101.0), n_tracks)
    x, y = 0.02 * noise(len(time), 2).T
    x = x + np.repeat(speed, 101) * np.maximum(time - 40, 0)
    return pd.DataFrame({"track": np.arange(len(time)) // 101, "time (s)": time, "x": x, "y": y})


@pytest.fixture(autouse=True)
def files(linwalk):
    """A track with a gap of 8 s in its rest; and three days on which a dose of 10 slows the run."""
    rest_then_run(1).drop(range(11, 18)).to_csv("gap.csv", index=False)
    study = rest_then_run([1, 2, 3, 0.79, 1.6, 2.43], 6)
    study["dose"] = np.where(study["track"] < 3, 2.0, 10.0)
    study["day"] = study["track"] % 3
    study.to_csv("study.csv", index=False)


@pytest.mark.parametrize("method", [("segment", "--min-speed", 0.3), ("states", "--states", 2)])
@pytest.mark.parametrize(("max_gap", "n_gaps"), [("5", 1), ("5s", 1), ("inf", 0)])
def test_max_gap_is_a_number_of_steps_or_a_duration(linwalk, method, max_gap, n_gaps):
    printed = linwalk(*method, "gap.csv", "--max-gap", max_gap, "-o", "out")
    assert pd.read_csv("out/gaps.csv")["duration"].tolist() == n_gaps * [8]
    assert len(pd.read_csv("out/bouts.csv")) == 2 + n_gaps
    assert ("8% of the time was unobserved, in 1 long gap" in printed) == bool(n_gaps)


def test_the_share_spent_moving_is_of_the_observed_time(linwalk):
    printed = linwalk("segment", "gap.csv", "--min-speed", 0.3, "--max-gap", 5)
    assert f"Moving {60 / 92:.0%} of the observed time" in printed


def test_each_printed_value_has_its_own_digits():
    assert cells([0.001234, 56789.0, np.nan]) == ["0.001234", "56789", "-"]


@pytest.mark.parametrize(
    ("output", "victim"),
    [
        ("out.csv", "out_bouts.csv"),
        ("out.parquet", "out_gaps.parquet"),
        (".", "replicates.csv"),
        ("out.tsv", "out_replicates.tsv"),
        ("out.xlsx", "out_replicates.csv"),
    ],
)
def test_only_own_tables_are_replaced(linwalk, output, victim):
    command = *STUDY, "--paired", "-o", output
    Path(victim).write_text("day,weather\n0,rain\n")
    assert f"{victim} exists" in linwalk(*command, fails=True)
    linwalk(*command, "--force")
    assert f"Wrote {victim}" in linwalk(*command)


def test_a_users_own_table_is_not_taken_for_an_earlier_runs(linwalk):
    Path("replicates.csv").write_text("day,weather\n0,rain\n")
    assert "earlier" not in linwalk("segment", "gap.csv", "-o", ".")


def test_a_paired_comparison_is_made_once_and_printed_with_its_ratio(linwalk, monkeypatch):
    calls = []
    compare = lw.compare

    def counting(*args, **options):
        calls.append(options)
        return compare(*args, **options)

    monkeypatch.setattr(lw, "compare", counting)
    printed = linwalk(*STUDY, "--paired", "--reference", "10")
    assert len(calls) == 1
    assert "compare: reference 10.0, paired by" in printed
    assert "2.0 compared with 10.0:" in printed
    (row,) = re.findall(r" speed +(.*)", printed)
    ratio, lower, upper, *_, n = map(float, re.split(r" to |,? +", row))
    assert 1.15 < lower < 1.25 < upper < 1.35
    assert (ratio, n) == (pytest.approx(1.25, abs=0.01), 3)
    assert "dwell" not in printed.partition("1: moving")[2]  # no run is seen to end
