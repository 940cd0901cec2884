"""Damage is listed as the right kind, at the right time and in the right track."""

import numpy as np
import pytest

import linwalk_fast as lw
from tests.helpers import noise, table_of

LENGTH = 60


def runs(names):
    """Straight runs that are named by letters. Frames count from 1."""
    line = np.outer(np.arange(LENGTH), [1, 0.5])
    return {name: line + 0.2 * noise(LENGTH, 2, seed=k) for k, name in enumerate(names)}


def defects_of(tracks, warning="The data is damaged"):
    with pytest.warns(lw.InputWarning, match=warning):
        result = lw.segment(table_of(tracks), alpha=0.001)
    return lw.tables(result)["defects"][["track", "kind", "start", "end"]].to_numpy().tolist()


@pytest.mark.parametrize("count", [1, 3])
def test_displaced_samples_at_the_start_are_outliers_and_no_jump(count):
    tracks = runs("ab")
    tracks["b"][:count] += [0, 50]
    assert defects_of(tracks) == [["b", "outlier", 1, count]]


@pytest.mark.parametrize("count", [1, 3])
def test_displaced_samples_at_the_end_are_outliers_and_no_jump(count):
    tracks = runs("ab")
    tracks["a"][-count:] += [0, 50]
    assert defects_of(tracks) == [["a", "outlier", LENGTH - count + 1, LENGTH]]


@pytest.mark.parametrize("jumping", ["ab", "abc"])
def test_a_jump_of_no_more_than_half_the_tracks_is_their_own(jumping):
    tracks = runs("abcdef")
    for name in jumping:
        tracks[name][30:] += [0, 50]
    assert defects_of(tracks) == [[name, "jump", 30, 31] for name in jumping]


def test_a_jump_of_most_tracks_is_the_stages_and_counts_for_all():
    tracks = runs("abcdef")
    for name in "abcd":
        tracks[name][30:] += [0, 50]
    assert defects_of(tracks) == [[name, "stage_jump", 30, 31] for name in "abcdef"]


def test_two_tracks_that_swap_do_not_move_the_stage():
    tracks = runs("ab")
    tracks["a"][30:] += [0, 50]
    tracks["b"][30:] -= [0, 50]
    assert defects_of(tracks) == [["a", "jump", 30, 31], ["b", "jump", 30, 31]]


def test_the_warning_counts_each_kind_and_names_the_track_and_time_of_its_first():
    tracks = runs("abcd")
    tracks["b"][10:14] = -9999
    tracks["d"][40:44] = -9999
    tracks["c"][30:] += [0, 50]
    warning = (
        r"2 runs of a code for a lost position \(the first at 11 in track b\); "
        r"1 jump as from a swap of identities or a wrap around a periodic box \(at 31 in track c\)"
    )
    expected = [["b", "lost", 11, 14], ["c", "jump", 30, 31], ["d", "lost", 41, 44]]
    assert defects_of(tracks, warning) == expected
