"""What particular tracking programs mean by their columns, where headers alone would mislead."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._input.columns.choice import Decision
from linwalk_fast._input.columns.content import codes_of, combined
from linwalk_fast._input.columns.names import POSITIONS, bare_name, role_of, unit_in
from linwalk_fast._input.text import looks_dated
from linwalk_fast._input.time import is_temporal
from linwalk_kernels.arrays import Flags

CLUSTERS = ("cid", "cluster", "clusterid")  # MTrackJ numbers tracks within their cluster
_NAMES_MOVIE = re.compile(r"groupnumber|metadata(plate|well|site|series|position|movie)")
_METADATA = re.compile(r"(image[_ .])?metadata[_ .]", re.IGNORECASE)
# Wildlife Computers writes "FastGPS" under Type, Movebank "gps" under sensor-type, and aniMotum
# has the location class "G".
_KIND_OF_FIX = ("type", "locationtype", "sensortype", "lc", "argoslc", "locationclass", "quality")
_GPS = r"\s*(g|.*gps.*|fastloc.*)\s*"
_ROUNDING_MATTERS = 1e-3  # of a time step

ByName = dict[str, int]  # the first column with each bare name


def apply_tracker_rules(
    decision: Decision, named: Mapping[str, Any], found: dict[str, list[int]]
) -> None:
    """Recognise the program that wrote a table by its headers, and correct the decision in place.

    `found` holds the columns that were known by name; a rule may put others in their place. What
    the user has `named` always stands.
    """
    headers = decision.table.headers
    column = {bare_name(headers[k]): k for k in reversed(range(len(headers)))}
    free = set(decision.unused)

    # TRex
    took_timestamp = decision.time == column.get("timestamp", -1)
    if took_timestamp and "time" not in named and column.get("time") in free:
        _choose_trex_clock(decision, column["timestamp"], column["time"])
    if {"x", "xwcentroid", "ywcentroid"} <= column.keys() and not named.keys() & POSITIONS:
        # Its plain X is the head, which it does not know without a posture.
        head = decision.table.peek([column["x"]])[column["x"]]
        if not np.isfinite(pd.to_numeric(head, errors="coerce")).any():
            found["x"] = [column["xwcentroid"]]
            found["y"] = [column["ywcentroid"]]
    if column.get("missing") in free and "frame" in column and column.keys() & {"x", "xwcentroid"}:
        decision.marks["missing"] = column["missing"]

    if "positionx" in column and column.keys() & {"category", "collection", "birth"}:
        _apply_imaris_rules(decision, named, column)
    if "imagenumber" in column:
        _apply_cellprofiler_rules(decision, named, column)
    if column.get("trackvisible") in free and decision.track:  # TrackMate
        decision.marks["filtered"] = column["trackvisible"]
    if column.get("visible") in free and "longitude" in map(role_of, headers):  # Movebank
        decision.marks["visible"] = column["visible"]
    if "track" not in named and decision.track == [column.get("tid")]:  # MTrackJ
        clusters = [column[name] for name in CLUSTERS if name in column]
        decision.track = clusters[:1] + decision.track


def rows_marked_missing(decision: Decision) -> Flags | None:
    """The rows in which TRex did not find the individual; it may have interpolated a position.

    Returns None if the table has no such column of zeros and ones.
    """
    if "missing" not in decision.marks:
        return None
    codes, labels = pd.factorize(decision.taken[decision.marks["missing"]])
    flags = pd.to_numeric(np.asarray(labels, object), errors="coerce").astype(float)
    if not np.isin(flags[np.isfinite(flags)], (0, 1)).all():
        return None
    return np.append(flags == 1, False)[codes]  # the last entry serves the code −1


def gps_fixes(decision: Decision) -> Flags | bool:
    """Which rows of a satellite tag's table are fixes by GPS rather than by Argos."""
    table = decision.table
    columns = [k for k in decision.unused if bare_name(table.headers[k]) in _KIND_OF_FIX]
    is_gps: Flags | bool = False
    for column in table.peek(columns).values() if columns else ():
        is_gps |= column.astype(str).str.fullmatch(_GPS, case=False, na=False).to_numpy(bool)
    return is_gps


def _choose_trex_clock(decision: Decision, stamp: int, time: int) -> None:
    """Choose between TRex's timestamp in microseconds and its time in seconds, which it may round.

    The time serves, unless the timestamp is the same clock with less rounding. Then the timestamp
    is used, scaled to the time's unit.
    """
    stamps, times = decision.table.peek([stamp, time]).values()
    stamps_are_dates = is_temporal(stamps) or (stamps.dtype.kind == "O" and looks_dated(stamps))
    if stamps_are_dates or times.dtype.kind not in "iuf" or times.nunique() < 2:
        return
    decision.time = time
    if not (stamps.dtype.kind in "iuf" and stamps.max() > 0 and times.max() > 0):
        return

    scale = 10.0 ** np.round(np.log10(times.max() / stamps.max()))
    largest_difference = (stamps * scale - times).abs().max()
    usual_step = stamps.diff().abs().median() * scale
    differ_by_rounding = _ROUNDING_MATTERS * usual_step < largest_difference < 10 * usual_step
    stamps_are_steadier = stamps.diff().std() * scale < times.diff().std()
    if differ_by_rounding and stamps_are_steadier:
        decision.time = stamp
        decision.time_scale = scale
        implied_unit = "s" if scale == 1e-6 else ""
        decision.time_unit = unit_in(decision.table.headers[time]) or implied_unit


def _apply_imaris_rules(decision: Decision, named: Mapping[str, Any], column: ByName) -> None:
    """Imaris gives the unit of length in a column, and its "Time" without a unit counts frames."""
    if "unit" in column:
        decision.marks["unit"] = column["unit"]
    if decision.time != column.get("time", -1) or "time" in named or decision.frame is not None:
        return
    if not unit_in(decision.table.headers[column["time"]]):
        decision.frame = decision.time
        decision.time = None


def _apply_cellprofiler_rules(decision: Decision, named: Mapping[str, Any], column: ByName) -> None:
    """In CellProfiler's tables, the image is the frame and the label of TrackObjects the track.

    Labels start again in each movie, so a column that names the movie is part of the track's name.
    Without one, `movie_numbers` finds the movies.
    """

    def track_objects(measurement: str) -> list[int]:
        pattern = rf".*trackobjects{measurement}\d*"
        return [k for name, k in column.items() if re.fullmatch(pattern, name)]

    labels = track_objects("label")
    if len(labels) != 1:
        return
    image = column["imagenumber"]
    if decision.frame is None and "frame" not in named and image in decision.unused:
        decision.frame = image
    if decision.track != labels and "track" in named:
        return

    parents = track_objects("parentimagenumber")[:1]
    images, label, *parent = decision.table.peek([image, *labels, *parents]).values()
    first_images = _first_images(images, label, parent[0]) if parent else None
    decision.movie, n_movies = _movie_keys(decision, images, first_images)
    decision.track = [*decision.movie, *labels]
    decision.track_is_known = True
    if first_images is not None and len(first_images) > n_movies:
        decision.marks["parent"] = parents[0]


def _movie_keys(
    decision: Decision, images: pd.Series, first_images: pd.Index | None
) -> tuple[list[int], int]:
    """The columns of CellProfiler's metadata that tell its movies apart, and how many those are.

    Users choose the keys. One of no usual name counts if it divides the images further, into runs
    that begin at `first_images` where those are known; so a time point or a stage of the experiment
    does not.
    """
    headers = decision.table.headers
    usual = [k for k in decision.unused if _NAMES_MOVIE.fullmatch(bare_name(headers[k]))]
    others = [k for k in decision.unused if _METADATA.match(str(headers[k])) and k not in usual]
    if not usual + others:
        return [], 1
    numbers, rows = np.unique(images.to_numpy(), return_index=True)  # a row for each image
    most_movies = len(rows) / 2  # each has at least two images

    keys = []
    movie = np.zeros(len(rows), np.int64)
    for k, column in decision.table.labels(usual + others).items():
        codes = codes_of(column.iloc[rows])
        divided = pd.factorize(combined(movie, codes))[0]
        if k in usual:
            is_key = 1 <= codes.max() < most_movies
        else:
            changes_at = numbers[1:][np.diff(codes) != 0]
            keeps_tracks = first_images is None or np.isin(changes_at, first_images).all()
            is_key = divided.max() > movie.max() and len(changes_at) < most_movies and keeps_tracks
        if is_key:
            keys.append(k)
            movie = divided
    return keys, int(movie.max()) + 1


def _first_images(image: pd.Series, label: pd.Series, parent: pd.Series) -> pd.Index:
    """The images that begin a movie: no object has a parent, and the label 1 is back."""
    parent = pd.to_numeric(parent.astype(object), errors="coerce")
    has_only_orphans = parent.fillna(0).eq(0).groupby(image).all()
    has_label_one = label.eq(1).groupby(image).any()
    return has_only_orphans.index[has_only_orphans & has_label_one]


def movie_numbers(decision: Decision) -> pd.Series | None:
    """Each row's movie in a table of CellProfiler's that holds several without naming them."""
    if "parent" not in decision.marks or decision.frame is None:
        return None
    image = decision.taken[decision.frame]
    label = decision.taken[decision.track[-1]]
    first_images = _first_images(image, label, decision.taken[decision.marks["parent"]])
    if len(first_images) <= 1:
        return None
    return pd.Series(np.searchsorted(first_images, image, "right"), image.index)
