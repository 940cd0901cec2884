"""`--shard` and `linwalk merge` give the result of one run, or refuse."""

from pathlib import Path

import pandas as pd
import pytest

import linwalk_fast as lw
from linwalk_fast._states import passes
from linwalk_kernels.states.tuning import TUNING
from tests.batch.study import assert_same, write_study

pytestmark = pytest.mark.filterwarnings("ignore::linwalk_fast.ModelWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The command, in a folder with a study of five files. These tests ignore its warnings."""
    from click.testing import CliRunner

    from linwalk_fast.cli import main

    monkeypatch.chdir(tmp_path)
    write_study("study", 5, length=200)

    def invoke(line, fails=False):
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert (result.exit_code != 0) == fails, result.output
        return result.output

    return invoke


def assert_merged_is_one_run(run, line):
    for k in 3, 1, 2:
        run(f"{line} --shard {k}/3 -o part{k}.nc")
    run("merge part2.nc part3.nc part1.nc -o merged.nc")
    run(f"{line} -o whole.nc")
    assert_same(lw.load("merged.nc"), lw.load("whole.nc"))


@pytest.mark.parametrize("line", ["detect study", "segment study", "segment study --no-samples"])
def test_merged_shards_are_one_run(run, line):
    assert_merged_is_one_run(run, line)
    assert lw.load("part1.nc").sizes["track"] == 22


@pytest.mark.parametrize("is_large", [False, True])
def test_states_are_measured_on_the_whole_batch(run, is_large, monkeypatch):
    for path in Path("study").iterdir():  # in pixels, so that they are dithered
        pd.read_csv(path).round(1).to_csv(path, index=False)
    run("states study/f0.csv --states 2 -o like.nc")
    if is_large:
        monkeypatch.setattr(passes, "TUNING", TUNING._replace(fit_samples=3000, piece_length=64))
    assert_merged_is_one_run(run, "states study --like like.nc --no-samples")


@pytest.mark.filterwarnings("always:Skipped as unreadable")
def test_conditions_are_compared_and_bad_files_listed_once_merged(run):
    Path("study/f9.csv").write_text("nothing")
    line = "segment study --by drug --replicate file --skip-bad"
    assert_merged_is_one_run(run, line)
    assert lw.load("merged.nc")["skipped_file"].values.tolist() == ["f9.csv"]
    assert Path("merged_comparison.csv").read_text() == Path("whole_comparison.csv").read_text()


def test_what_needs_the_whole_batch_is_refused(run):
    for line, reason in [
        ("states study", "need --like"),
        ("segment study --noise shared", "shared noise"),
        ("detect study --sampler importance", "--table"),
        ("segment study/f0.csv", "need as many files"),
    ]:
        assert reason in run(f"{line} --shard 0/2 -o part.nc", fails=True)
    assert "-o FILE.nc" in run("segment study --shard 0/2 -o part.csv", fails=True)


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        ("study --shard 1/2 --alpha 0.01", "alpha is 0.01, not 0.05"),
        ("study --shard 1/2 --pixel-size 2", "pixel_size is 2, not None"),
        ("study --shard 1/2 --no-clean", "clean is False, not True"),
        ("study --shard 1/2 --no-samples", "table of samples"),
        ("study/f1.csv study/f2.csv --shard 1/2", "list of files"),
        ("study --shard 1/3", "shards is 3, not 2"),
        ("study --shard 2/2", "is repeated"),
        ("study", "was not made with --shard"),
    ],
)
def test_merge_refuses_shards_that_do_not_belong_together(run, other, reason):
    run("segment study --shard 0/2 -o a.nc")
    run(f"segment {other} -o b.nc")
    assert reason in run("merge a.nc b.nc -o all.nc", fails=True)
    assert "missing shards: 1/2" in run("merge a.nc", fails=True)


def test_a_folder_without_data_is_refused(run):
    Path("empty").mkdir()
    assert "holds no file" in run("detect empty", fails=True)


def test_a_folder_does_not_take_in_its_own_output(run):
    for _ in range(2):
        assert "55 tracks" in run("segment study -o study/out.csv --checkpoint study/done")


@pytest.mark.filterwarnings("always:Skipped as unreadable", "always:All files of this shard")
@pytest.mark.parametrize("method", ["segment", "detect"])
def test_a_shard_of_only_bad_files_does_not_hold_up_the_others(run, method):
    Path("study/f0.csv").write_text("nothing")  # the whole of the first shard
    assert_merged_is_one_run(run, f"{method} study --skip-bad")
    assert lw.load("merged.nc")["skipped_file"].values.tolist() == ["f0.csv"]


@pytest.mark.filterwarnings("always:All files of this shard")
def test_shards_that_are_all_empty_are_refused_with_the_first_reason(run):
    for path in Path("study").iterdir():
        path.write_text("")
    for k in range(2):
        run(f"detect study --skip-bad --shard {k}/2 -o part{k}.nc")
    message = run("merge part1.nc part0.nc -o merged.nc", fails=True)
    assert "No shard has a track. The first reason: " in message
    assert "f0.csv: The file is empty." in message
    assert not Path("merged.nc").exists()


@pytest.mark.filterwarnings("always:All files of this shard")
def test_a_shard_whose_tracks_are_all_too_short_for_states_is_listed_as_skipped(run):
    pd.read_csv("study/f0.csv").query("frame < 2").to_csv("study/f0.csv", index=False)
    run("states study/f1.csv --states 2 -o like.nc")
    for k in range(3):
        run(f"states study --like like.nc --shard {k}/3 -o part{k}.nc")
    run("merge part0.nc part1.nc part2.nc -o merged.nc")
    merged = lw.load("merged.nc")
    assert merged.sizes["track"] == 4 * 11
    assert merged["skipped_file"].values.tolist() == ["f0.csv"]
    assert "too_short" in merged["skipped_reason"].item()


def test_a_shard_with_other_windows_gets_advice(run):
    run("detect study --shard 0/2 -o part0.nc")
    run("detect study --shard 1/2 -w 30 -o part1.nc")
    message = run("merge part0.nc part1.nc", fails=True)
    assert "give all jobs --windows" in message


def test_an_earlier_result_in_the_folder_is_not_read_as_tracks(run):
    run("segment study -o study/first")
    run("segment study -o second.nc")
    assert lw.load("second.nc").sizes["track"] == 5 * 11
