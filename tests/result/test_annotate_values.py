"""Each column that `annotate` adds holds the finding for its own row."""

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw
from tests import scene


def between_changes(rows):
    """Without the samples at a corner, which belong to either side."""
    return rows[~rows["time"].isin([30, 40, 70])]


@pytest.mark.parametrize("method", ["segment", "states"])
def test_rows_get_their_true_segment_state_and_position(method):
    shuffled = scene.rows().sample(frac=1, random_state=0)
    annotated = between_changes(lw.annotate(shuffled, scene.batch(method)))
    for track, states in {"a": [0, 1, 1], "b": [1, 0]}.items():
        rows = annotated[annotated["track"] == track]
        segment = np.searchsorted(scene.CORNER_TIMES[track][1:-1], rows["time"])
        assert rows["segment"].tolist() == segment.tolist()
        assert rows["state"].tolist() == np.take(states, segment).tolist()
        positions = scene.true_positions(track, rows["time"])
        np.testing.assert_allclose(rows[["x_smoothed", "y_smoothed"]], positions, atol=scene.NEAR)


def test_the_state_probability_is_that_of_the_rows_own_state():
    """A run that is slow against the noise leaves its start in doubt."""
    times = np.arange(0, 40, scene.STEP)
    x = np.interp(times, [0, 20, 40], [0, 0, 1])
    errors = scene.SIGMA * np.random.default_rng(0).standard_normal((2, len(times)))
    table = pd.DataFrame({"time": times, "x": x + errors[0], "y": errors[1]})
    table.attrs = {"space_unit": "µm", "time_unit": "s"}
    with pytest.warns(lw.ModelWarning, match="in like do not suit"):
        result = lw.states(table, like=scene.batch("states"))
    rows = lw.annotate(table, result)
    expected = result["sample_probability"].values[np.arange(len(rows)), rows["state"].astype(int)]
    assert expected.min() < 0.9
    np.testing.assert_array_equal(rows["state_probability"], expected)


def test_rows_that_a_step_left_out_get_no_findings():
    table = scene.rows("a")
    with pytest.warns(lw.InputWarning, match="150 rows lay beside a nearer one"):
        result = scene.analyse("segment", table, step=2)
    rows = lw.annotate(table, result, step=2)
    assert rows.loc[rows["segment"].notna(), "time"].tolist() == list(range(0, 101, 2))
