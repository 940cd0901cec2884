"""Tracks that several columns name, and the movies that they belong to."""

import io

import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw
from linwalk_fast._damage.clean import set_aside_damage
from linwalk_fast._input.convert import Reading, to_samples
from linwalk_fast._input.joining import join_files
from linwalk_fast.cli._request import _roles

NAMES = [f"{movie}/{k}" for movie in "ab" for k in range(3)]


def two_movies(movie="file", track="particle", delay=0):
    """Three tracks of 60 frames in each of the movies a and b; b starts after a `delay`."""
    table = pd.MultiIndex.from_product(
        [list("ab"), range(3), range(60)], names=[movie, track, "frame"]
    ).to_frame(index=False)
    table[["x", "y"]] = np.random.default_rng(0).normal(size=(360, 2)) / 10
    table["x"] += table["frame"]
    table.loc[180:, "frame"] += delay
    return table


def read(table, **options):
    return lw.read_tracks(io.StringIO(table.to_csv(index=False)), **options)


def names(table, **options):
    return read(table, **options)["track"].unique().tolist()


def test_listed_columns_name_a_track_together_also_for_annotate():
    table = two_movies("Tier", "Lauf")
    columns = {"track": ["Tier", "Lauf"]}
    assert names(table, columns=columns) == names(table, columns={"track": (0, 1)}) == NAMES
    result = lw.segment(table, columns=columns, threads=1)
    assert result["kept_Tier"].values.tolist() == list("aaabbb")
    assert lw.annotate(table, result)["segment"].notna().all()
    with pytest.raises(ValueError, match="Only track takes a list"):
        read(table, columns={"x": ["x", "y"]})


def test_only_the_track_may_be_repeated_on_the_command_line():
    assert _roles(["track=a", "x=u", "track=0"]) == {"track": ["a", 0], "x": "u"}
    with pytest.raises(ValueError, match="x=u and x=v"):
        _roles(["x=u", "x=v"])


def test_columns_that_only_together_tell_repeated_times_apart_are_used():
    assert names(two_movies("subject_id", "trial_id")) == NAMES


def test_a_column_that_would_split_tracks_is_offered():
    table = two_movies(delay=1000)
    with pytest.warns(lw.InputWarning, match="--column track=file --column track=particle"):
        assert len(names(table)) == 3
    assert len(names(table, columns={"track": "particle"})) == 3
    with pytest.warns(lw.InputWarning, match="--column track=trial --column track=Tier"):
        read(two_movies("trial", "Tier"), columns={"track": "Tier"})


@pytest.mark.parametrize("parents", [False, True])
def test_any_key_of_cellprofilers_metadata_may_name_the_movie(parents):
    table = two_movies("Metadata_Embryo", "TrackObjects_Label_50", delay=60)
    table = table.rename(columns={"frame": "ImageNumber"})
    table["TrackObjects_Label_50"] += 1
    table["Metadata_T"] = table["ImageNumber"] % 60
    if parents:
        table["Metadata_Phase"] = table["Metadata_T"] // 30
        table["TrackObjects_ParentImageNumber_50"] = table["ImageNumber"] * (table.Metadata_T > 0)
    assert names(table) == [f"{movie}/{k}" for movie in "ab" for k in (1, 2, 3)]


@pytest.mark.parametrize("form", ["table", "file", "unique ids", "list", "files"])
def test_a_shift_of_the_stage_belongs_to_its_own_movie(form):
    table = two_movies()
    table.loc[(table["file"] == "a") & (table["frame"] >= 30), "y"] += 50
    parts = {name: part.drop(columns="file") for name, part in table.groupby("file")}
    data = {
        "table": lambda: table,
        "file": lambda: read(table),
        "unique ids": lambda: read(table.assign(particle=np.arange(360) // 60)),
        "list": lambda: list(parts.values()),
        "files": lambda: join_files({name: read(part) for name, part in parts.items()}),
    }[form]()
    samples = to_samples(data, Reading(grid=False))
    assert "movies" not in samples.attrs
    defects = set_aside_damage(samples, wanted=True, moves=True, threads=1).defects
    assert np.ptp(samples.batch.values[:, 1].reshape(6, 60)[defects["defect_track"]], 1).min() > 40
