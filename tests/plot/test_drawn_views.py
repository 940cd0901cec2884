"""Plots that choose a plane, a clock or a map still draw the tracks' true shapes."""

import numpy as np
import pandas as pd

import linwalk_fast as lw
from tests import scene
from tests.helpers import noise
from tests.plot.artists import drawn, points


def test_a_track_in_space_is_drawn_in_the_plane_in_which_it_turns():
    x, z = scene.measured("a").T
    track = np.column_stack([x, scene.SIGMA * noise(len(x)), z])
    ax = drawn(lw.plot.track, lw.detect(track, 30, threshold=8, explain=False))
    steps = np.array(ax.collections[0].get_segments())
    from_start_to_end = np.linalg.norm(steps[-1, 1] - steps[0, 0])
    np.testing.assert_allclose(from_start_to_end, np.hypot(160, 180), atol=2 * scene.NEAR)


def test_tracks_from_far_apart_times_each_count_from_their_start():
    rows = scene.rows()
    rows.loc[rows["track"] == "b", "time"] += 10_000
    ax = drawn(lw.plot.change_times, scene.analyse("segment", rows))
    np.testing.assert_allclose(points(ax, "speed"), [[30, 0], [40, 1]], atol=scene.NEAR)
    assert ax.get_xlabel() == "time (s since the track's start)"


def test_tracks_from_far_apart_places_are_drawn_with_the_longitude_across():
    degrees_a_unit = 1e-4
    homes = {"a": [20, 1], "b": [-40, -2]}
    rows = scene.rows()
    places = degrees_a_unit * rows[["x", "y"]] + np.array([homes[name] for name in rows["track"]])
    fixes = pd.concat([rows[["track", "time"]], places.set_axis(["lon", "lat"], axis=1)], axis=1)
    result = scene.analyse("segment", pd.DataFrame(fixes.to_dict("list")))
    corners = [degrees_a_unit * scene.CORNERS[name][1:-1] + home for name, home in homes.items()]
    marks = points(drawn(lw.plot.tracks, result), "change")
    np.testing.assert_allclose(marks, np.vstack(corners), atol=degrees_a_unit * scene.NEAR)
    # Each track has a map of its own, centred on its samples.
    centres = places.groupby(rows["track"]).mean()
    np.testing.assert_allclose(result["map_longitude"], centres["x"], atol=degrees_a_unit / 10)
    np.testing.assert_allclose(result["map_latitude"], centres["y"], atol=degrees_a_unit / 10)


def test_states_draws_the_distance_that_diffusion_covers():
    state = {"position_error": 0.5, "diffusion_coefficient": 2}
    result = lw.states(lw.simulate_states([state], 500, step=0.5, seed=0), n_states=1)
    lags, distances = drawn(lw.plot.states, result).lines[0].get_xydata().T
    diffusion = result["state_diffusion_coefficient"].item()
    error = result["state_position_error"].item()
    np.testing.assert_allclose(distances, np.sqrt(4 * diffusion * lags + 4 * error**2))
