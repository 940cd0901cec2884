"""A small study in several files, and the same rows as one table."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import linwalk_fast as lw
from linwalk_fast._input.joining import join_files
from tests.helpers import table_of, turning

REST = {"position_error": 0.3, "dwell": 60}
RUN = {"position_error": 0.3, "speed": 1.5, "dwell": 50}


def rows_of_file(k, n_tracks=11, length=120):
    """Its tracks differ in length, and the first is too short for any method but `states`."""
    positions = lw.simulate_states([REST, RUN], length + 7 * k, n_tracks=n_tracks, seed=k).values
    track, frame = np.indices(positions.shape[:2]).reshape(2, -1)
    rows = pd.DataFrame({"track": track, "frame": frame})
    rows[["x", "y"]] = positions.reshape(-1, 2)
    return rows[(track > 0) | (frame < 5)].assign(drug="ab"[k % 2])


def write_study(folder, n_files=4, **options):
    Path(folder).mkdir(exist_ok=True)
    paths = [Path(folder, f"f{k}.csv") for k in range(n_files)]
    for k, path in enumerate(paths):
        rows_of_file(k, **options).to_csv(path, index=False)
    return paths


def write_turns(folder, n_files):
    """Files of two tracks that each turn once, in white noise."""
    folder.mkdir()
    paths = [folder / f"f{k}.csv" for k in range(n_files)]
    for k, path in enumerate(paths):
        table_of({j: turning(seed=2 * k + j) for j in range(2)}).to_csv(path, index=False)
    return paths


def as_one_table(paths, **options):
    return join_files({path.name: lw.read_tracks(path, **options) for path in paths})


def assert_same(result, expected):
    """Every variable is equal, and so is every attribute but the notes on reading."""
    xr.testing.assert_equal(result, expected)

    def settings(each):
        notes = "columns", "named_columns", "folders"
        return {k: v for k, v in each.attrs.items() if k not in notes}

    assert settings(result) == settings(expected)
