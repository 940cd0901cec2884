"""Labels that look like numbers or blanks still tell videos, tracks and conditions apart."""

import pandas as pd
import pytest

import linwalk_fast as lw
from tests.helpers import turning

TRACK = pd.DataFrame(turning(60, 30), columns=["x", "y"]).assign(frame=range(60))


@pytest.mark.parametrize("videos", [("1.1", "1.10"), ("007", "7")])
def test_videos_that_are_one_number_are_two_videos(videos, tmp_path):
    rows = [TRACK.assign(track=track, video=video) for video in videos for track in (1, 2)]
    pd.concat(rows).to_csv(tmp_path / "in.csv", index=False)
    assert lw.read_tracks(tmp_path / "in.csv")["track"].nunique() == 4


def test_track_names_that_differ_by_a_space_are_named(tmp_path):
    names = ["a"] * 59 + ["a "]
    TRACK.assign(track=names).to_csv(tmp_path / "in.csv", index=False)
    with pytest.warns(lw.InputWarning, match="'a' and 'a '"):
        assert lw.read_tracks(tmp_path / "in.csv")["track"].tolist() == ["a"] * 60


def test_na_is_a_label_beside_other_files_with_text(linwalk):
    for region in "NA", "EU":
        TRACK.assign(region=region).to_csv(f"{region}.csv", index=False)
    linwalk("segment", "NA.csv", "EU.csv", "--keep", "region", "-o", "out.nc")
    assert lw.load("out.nc")["kept_region"].values.tolist() == ["EU", "NA"]


def test_a_pixel_size_is_no_time(tmp_path):
    TRACK.to_csv(tmp_path / "in.csv", index=False)
    with pytest.raises(ValueError, match="unit of length"):
        lw.read_tracks(tmp_path / "in.csv", pixel_size="5ms")
