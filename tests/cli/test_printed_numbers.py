"""What the commands print and write is what the library finds, in the data's units."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import linwalk_fast as lw
from tests import scene

HEADERS = {"time": "time (s)", "x": "x (µm)", "y": "y (µm)"}
FLAGS = {
    "detect": ["--windows", "20,30", "--alpha", 0.01, "-n", 1999],
    "segment": ["--alpha", 0.01, "--min-speed", 1],
    "states": ["--like", "model.nc"],
}
THREE_DIGITS = 5e-3
FOUR_DIGITS = 5e-4


@pytest.fixture
def run(linwalk):
    """Run a method on the tracks of the scene, with the settings that the scene uses."""

    def run(method, *flags, tracks="ab"):
        scene.rows(tracks).rename(columns=HEADERS).to_csv("in.csv", index=False)
        if method == "states":
            lw.save(scene.batch("states"), "model.nc")
        return linwalk(method, "in.csv", *FLAGS[method], *flags)

    return run


def numbers_in(text, pattern):
    """The numbers that stand where the pattern has a #."""
    found = re.search(re.escape(pattern).replace(r"\#", r"([-+.\de]+)"), text)
    assert found, text
    return [float(number) for number in found.groups()]


def printed_changes(text):
    """The table of changes, whose columns are two spaces or more apart."""
    lines = re.search(r"^ +(track +)?time.*(\n  .*)+", text, re.MULTILINE)[0].splitlines()
    header, *rows = (re.split(r"  +", line.strip()) for line in lines)
    return pd.DataFrame(rows, columns=header)


def as_numbers(column):
    return [np.nan if text == "-" else float(text) for text in column]


@pytest.mark.parametrize("method", FLAGS)
def test_the_printed_changes_are_the_results(run, method):
    tracks = "a" if method == "states" else "ab"  # a batch's states are not followed by changes
    printed = printed_changes(run(method, tracks=tracks))
    expected = lw.tables(scene.batch(method).sel(track=list(tracks)))["changes"]
    assert {"time (s)", "95% interval", "angle (rad)"} <= set(printed)
    assert ("speed change (µm/s)" in printed) == (method != "states")
    printed[["time_lower", "time_upper"]] = printed.pop("95% interval").str.split(" to ").tolist()
    names = {"refined": "time_refined", "from": "from_name", "to": "to_name"}
    for header, column in printed.items():
        values = expected[names.get(header, header.split()[0])]
        if header in ("track", "kind", "from", "to"):
            assert column.tolist() == values.tolist()
        else:
            np.testing.assert_allclose(as_numbers(column), values, FOUR_DIGITS, err_msg=header)


def test_detect_sums_up_a_batch(run):
    printed = run("detect")
    assert printed.startswith("3 changes found, in 2 of 2 tested tracks at alpha 0.01.")
    assert "leaves 2 tracks (q-value at most 0.01)" in printed
    assert "2 tracks: 2 ok" in printed
    settings = "windows 20,30, model lw, calibration exact (1,999 paths, seed 0), backend cpu"
    assert f"\ndetect: {settings}" in printed
    assert "\ncolumns: " in printed


def test_tracks_with_a_change_are_counted_apart_from_those_with_a_small_q_value(linwalk):
    tracks = lw.simulate_track(
        60, directions=[0, 0.08], speeds=1, sigma=1, change_points=[30], n_tracks=30, seed=0
    )
    rows = tracks.to_dataset("component")[["x", "y"]].reset_coords(drop=True).to_dataframe()
    rows.to_csv("in.csv")
    result = lw.detect(tracks, 30, n_paths=1999)
    counts = [result["rejected"].sum().item(), (result["q_value"] <= 0.05).sum().item()]
    printed = linwalk("detect", "in.csv", "-w", 30, "-n", 1999)
    assert counts[0] > counts[1]
    assert numbers_in(printed, "in # of 30 tested") + numbers_in(printed, "leaves # ") == counts


def test_one_track_gets_its_statistic_threshold_and_p_value(run):
    printed = run("detect", tracks="b")
    result = lw.select_track(scene.batch("detect"), "b")
    statistic, threshold = numbers_in(
        printed, "(p < 1e-12). The statistic # exceeds the threshold # at alpha 0.01"
    )
    assert statistic == pytest.approx(result["statistic"].item(), FOUR_DIGITS)
    assert threshold == pytest.approx(result["threshold"].item(), FOUR_DIGITS)
    assert result["p_value"] < 1e-12


def test_a_p_value_has_three_digits_unless_it_is_the_end_of_a_table():
    turn = {"speeds": 1, "sigma": 1, "change_points": [50], "seed": 0}
    table = lw.quantile_table([100], [[30]], n_paths=1999)
    slight, sharp = (
        lw.detect(lw.simulate_track(100, directions=[0, angle], **turn), 30, threshold=table)
        for angle in (0.15, 2)
    )
    [p_value] = numbers_in(lw.summary(slight), "(p = #)")
    assert p_value == pytest.approx(slight["p_value"].item(), THREE_DIGITS, abs=0)
    assert "(p < 1e-12)" in lw.summary(sharp)


def test_segment_tells_the_median_noise_and_the_share_of_all_time_spent_moving(run):
    printed = run("segment")
    result = scene.batch("segment")
    noise = numbers_in(printed, "Median noise: position error # µm, diffusion coefficient # µm²/s")
    medians = [np.median(result[name]) for name in ("position_error", "diffusion_coefficient")]
    assert noise == pytest.approx(medians, THREE_DIGITS)
    assert "outlier" not in printed
    assert f"Moving {110 / 180:.0%} of the time, in 2 bouts" in printed


@pytest.mark.parametrize(("seconds", "told"), [(150, "2.5 min"), (10_800, "3 h")])
def test_states_tells_each_states_share_dwell_and_motion(linwalk, seconds, told):
    """The states of `--like` keep the numbers that they were saved with."""
    numbers = {
        "state_dwell": ("state", [25.0, seconds]),
        "state_dwell_error": ("state", [1, seconds / 10]),
        "state_speed": ("state", [0, 5.25]),
        "state_speed_error": ("state", [0, 0.1]),
        "state_position_error": ("state", [0.04, 0.06]),
    }
    lw.save(scene.batch("states").assign(numbers), "model.nc")
    scene.rows().rename(columns=HEADERS).to_csv("in.csv", index=False)
    printed = linwalk("states", "in.csv", "--like", "model.nc")
    estimates = re.sub(r" ± \S+", "", " ".join(printed.split()))
    still = "state 0: still, #% of the time, dwell time # s position error # µm"
    assert numbers_in(estimates, still) == pytest.approx([39, 25, 0.04], 0.01)
    dwell, unit = told.split()
    moving = f"directed, #% of the time, dwell time # {unit} speed # µm/s, position error # µm"
    assert numbers_in(estimates, moving) == pytest.approx([61, float(dwell), 5.25, 0.06], 0.01)


@pytest.mark.parametrize("method", FLAGS)
def test_the_written_result_is_the_librarys(run, method):
    run(method, "-o", "out.nc")
    written = lw.load("out.nc")
    names = [name for name in written.data_vars if name.startswith(("change_", "segment_"))]
    xr.testing.assert_allclose(written[names], scene.batch(method)[names], rtol=1e-6)


@pytest.mark.parametrize(
    ("suffix", "read"),
    [(".csv", pd.read_csv), (".parquet", pd.read_parquet), (".xlsx", pd.read_excel)],
)
def test_annotated_rows_are_the_files_own_with_their_findings(run, suffix, read):
    run("segment", "--annotate", f"rows{suffix}", tracks="b")
    rows = read(f"rows{suffix}")
    np.testing.assert_allclose(rows[["x (µm)", "y (µm)"]], scene.measured("b"))
    smoothed = rows[["x_smoothed", "y_smoothed"]]
    np.testing.assert_allclose(smoothed, scene.true_path("b"), atol=scene.NEAR)


def test_pages_has_one_for_each_track(run):
    run("segment", "--pages", "all.pdf")
    assert re.search(rb"/Count (\d+)", Path("all.pdf").read_bytes())[1] == b"2"


def test_a_comparison_is_printed_and_written_with_its_intervals(linwalk):
    parts = [
        scene.rows("a").assign(track=k, drug="xy"[k // 2]).eval(f"x = x * {factor}")
        for k, factor in enumerate([1, 1.05, 0.9, 0.97])
    ]
    rows = pd.concat(parts, ignore_index=True)
    rows.rename(columns=HEADERS).to_csv("in.csv", index=False)
    printed = linwalk("segment", "in.csv", *FLAGS["segment"], "--by", "drug", "-o", "out")
    compared = lw.compare(scene.analyse("segment", rows), "drug")
    cell = compared.sel(condition="y", state=1, quantity="speed")
    names = ["ratio", "ratio_lower", "ratio_upper", "p_value", "estimate", "lower", "upper"]
    expected = [cell[name].item() for name in names]
    of_reference = compared["estimate"].sel(condition="x", state=1, quantity="speed").item()

    assert "y compared with x:" in printed
    assert "n counts tracks" in printed
    assert "time (s)  " not in printed.partition("compared")[0]  # no table of changes
    line = re.search(r" speed \(µm/s\) +(.*)", printed.partition("1: moving")[2])[1]
    numbers = as_numbers(re.split(r" to |,? +", line))
    assert numbers == pytest.approx([*expected[:5], of_reference, 2, 2], THREE_DIGITS)
    written = pd.read_csv("out/comparison.csv").set_index(["condition", "state", "quantity"])
    assert written.loc[("y", 1, "speed"), names].tolist() == pytest.approx(expected)


def test_threshold_prints_its_error_and_its_settings(linwalk):
    expected = lw.threshold(90, [10, 20], alpha=0.1, n_paths=999, seed=4)
    printed = linwalk("threshold", "-T", 90, "-w", "10,20", "-a", 0.1, "-n", 999, "--seed", 4)
    numbers = numbers_in(printed, "threshold # ± # at alpha 0.1")
    np.testing.assert_allclose(
        numbers, [expected["threshold"], expected["threshold_error"]], atol=5e-5
    )
    assert "length 90, windows 10,20, model lw, calibration exact (999 paths, seed 4)" in printed


def test_table_prints_the_cells_of_the_librarys_table(linwalk):
    options = {"dim": 3, "model": "rw", "calibration": "limit", "seed": 4, "sampler": "plain"}
    expected = lw.quantile_table([50, 90], [10], alphas=[0.1], n_paths=999, **options)
    flags = [part for name, value in options.items() for part in (f"--{name}", value)]
    printed = linwalk("table", "-T", "50,90", "-w", 10, "-a", 0.1, "-n", 999, *flags)
    cells = np.array([line.split() for line in printed.splitlines()[-3:-1]], float)
    np.testing.assert_array_equal(cells[:, :3], [[10, 50, 0.1], [10, 90, 0.1]])
    np.testing.assert_allclose(cells[:, 3], expected["threshold"].values.ravel(), atol=1e-6)
    np.testing.assert_allclose(cells[:, 4], expected["threshold_error"].values.ravel(), atol=1e-6)
