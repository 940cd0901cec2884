"""Several files make one batch, and options reach the method as they were given."""

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

import linwalk_fast as lw
from tests import scene
from tests.helpers import noise


def test_series_from_several_files_are_the_tracks_of_one_batch(linwalk):
    levels = {"two.txt": [0, 9, 0], "none.txt": [0, 0, 0], "one.txt": [0, 0, 9]}
    for seed, (name, means) in enumerate(levels.items()):
        np.savetxt(name, np.repeat(means, 50) + noise(150, seed=seed))
    linwalk("detect", *levels, "-m", "mean", "-w", 20, "-n", 999, "-a", 0.01, "-o", "out.nc")
    result = lw.load("out.nc")
    assert result["n_changes"].to_series().to_dict() == {"two.txt": 2, "none.txt": 0, "one.txt": 1}
    assert result["change_track"].values.tolist() == ["two.txt", "two.txt", "one.txt"]
    assert result["change_time"].values.tolist() == [50, 100, 100]
    np.testing.assert_allclose(result["q_value"], false_discovery_control(result["p_value"]))


def test_the_options_of_segment_are_those_of_its_result(linwalk):
    scene.rows("b").to_csv("in.csv", index=False)
    options = {"min_length": 5, "min_speed": 0.5, "alpha": 0.02, "noise": "white", "seed": 7}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    linwalk("segment", "in.csv", *flags, "-o", "out.nc")
    assert options.items() <= lw.load("out.nc").attrs.items()


def test_the_options_of_detect_are_those_of_its_result(linwalk):
    np.savetxt("in.txt", noise(100))
    options = {"calibration": "bootstrap", "block_size": 4, "n_paths": 99, "detrend": 50, "seed": 7}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    linwalk("detect", "in.txt", "-m", "peaks", "-w", "10:20:5", *flags, "-o", "out.nc")
    result = lw.load("out.nc")
    assert options.items() <= result.attrs.items()
    assert result["window"].values.tolist() == [10, 15, 20]


def test_columns_are_counted_from_zero(linwalk):
    table = pd.DataFrame(noise(60, 3) + np.array([0, 100, 200]), columns=["a", "b", "c"])
    table.to_csv("in.csv", index=False)
    flags = "-m", "mean", "-w", 20, "--threshold", 9, "--column", "value=1"
    linwalk("detect", "in.csv", *flags, "-o", "out.nc")
    np.testing.assert_allclose(lw.load("out.nc")["observed"][:, 0], table["b"])
