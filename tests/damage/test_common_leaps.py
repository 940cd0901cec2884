"""Leaps that are common are motion, and true damage among them is still found."""

import numpy as np
import pandas as pd

from perf.damage import defects_in


def camps(n_tracks=4, length=200):
    """Animals that stay within 100 m of a camp, and on one day in twelve move it by some km."""
    rng = np.random.default_rng(0)
    shape = n_tracks, length, 2
    moves = (rng.random((n_tracks, length, 1)) < 1 / 12) * rng.normal(0, 2000, shape)
    return moves.cumsum(axis=1) + rng.normal(0, 100, shape)


def test_moves_of_a_single_step_are_no_jumps():
    assert defects_in(camps()).empty


def test_a_jump_far_beyond_the_common_leaps_is_found():
    tracks = camps()
    tracks[2, 120:] += 30_000
    assert defects_in(tracks)[["track", "kind", "end"]].values.tolist() == [[2, "jump", 121]]


def test_frames_in_close_pairs_are_no_damage():
    rng = np.random.default_rng(0)
    dt = np.resize([0.098, 0.002], (30, 80))
    diffusion = np.where(np.arange(30) % 2, 2, 0.05)[:, None]
    steps = np.sqrt(2 * diffusion * dt)[..., None] * rng.standard_normal((30, 80, 2))
    x, y = (steps.cumsum(axis=1) + rng.normal(0, 0.03, steps.shape)).reshape(-1, 2).T
    table = {"track": np.arange(30).repeat(80), "time": dt.cumsum(axis=1).ravel(), "x": x, "y": y}
    assert defects_in(pd.DataFrame(table)).empty


def test_one_jump_in_each_of_many_short_tracks_is_not_common():
    rng = np.random.default_rng(0)
    tracks = rng.standard_normal((50, 25, 2))
    angles = rng.uniform(0, 2 * np.pi, (50, 1))
    tracks[:, 12:] += 100 * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    assert defects_in(tracks)["kind"].tolist() == ["jump"] * 50


def test_frequent_outliers_do_not_hide_a_jump():
    track = np.random.default_rng(0).standard_normal((600, 2))
    track[7::15] += 40
    track[300:] += 100
    assert defects_in(track).query("kind == 'jump'")["end"].tolist() == [301]
