"""What particular trackers mean by their columns."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._input.choice import Decision
from linwalk_fast._input.columns import POSITIONS, role_of, split_unit
from linwalk_fast._input.text import looks_dated

CLUSTERS = ("cid", "cluster", "clusterid")  # MTrackJ numbers tracks within their cluster
_MOVIES = re.compile(r"groupnumber|metadata(plate|well|site|series|position|movie)")
_COARSE = 1e-3  # of a step

Bare = dict[str, int]


def apply_tracker_rules(
    decision: Decision, named: Mapping[str, Any], found: dict[str, list[int]]
) -> None:
    """`found` holds the columns that were known by name; a rule may put others in their place."""
    table = decision.table
    bare = {split_unit(table.headers[k])[0]: k for k in reversed(range(len(table.headers)))}
    free = set(decision.unused)
    if (
        "time" not in named
        and decision.time == bare.get("timestamp", -1)
        and bare.get("time") in free
    ):
        _choose_clock(decision, bare["timestamp"], bare["time"])
    if {"x", "xwcentroid", "ywcentroid"} <= bare.keys() and not named.keys() & POSITIONS:
        # TRex's plain X is the head, which it does not know without a posture.
        head = pd.to_numeric(table.peek([bare["x"]])[bare["x"]], errors="coerce")
        if not np.isfinite(head).any():
            found["x"] = [bare["xwcentroid"]]
            found["y"] = [bare["ywcentroid"]]
    if "positionx" in bare and bare.keys() & {"category", "collection", "birth"}:
        _imaris(decision, named, bare)
    if "imagenumber" in bare:
        _cellprofiler(decision, named, bare)
    if bare.get("trackvisible") in free and decision.track:
        decision.marks["filtered"] = bare["trackvisible"]
    if bare.get("visible") in free and "longitude" in map(role_of, table.headers):
        decision.marks["visible"] = bare["visible"]
    if "track" not in named and decision.track == [bare.get("tid")]:
        decision.track = [bare[name] for name in CLUSTERS if name in bare][:1] + decision.track


def _choose_clock(decision: Decision, stamp: int, time: int) -> None:
    """TRex has a timestamp in microseconds, and the time in seconds, which it may round."""
    stamps, times = decision.table.peek([stamp, time]).values()
    dated = stamps.dtype.kind in "mM" or (stamps.dtype.kind == "O" and looks_dated(stamps))
    if dated or times.dtype.kind not in "iuf" or times.nunique() < 2:
        return
    decision.time = time
    if stamps.dtype.kind in "iuf" and stamps.max() > 0 < times.max():
        scale = 10.0 ** np.round(np.log10(times.max() / stamps.max()))
        off = (stamps * scale - times).abs().max()
        step = stamps.diff().abs().median() * scale
        if _COARSE * step < off < 10 * step and stamps.diff().std() * scale < times.diff().std():
            decision.time = stamp
            decision.time_scale = scale
            decision.time_unit = split_unit(decision.table.headers[time])[1] or "s" * bool(
                scale == 1e-6
            )


def _imaris(decision: Decision, named: Mapping[str, Any], bare: Bare) -> None:
    """Its "Time" counts frames."""
    if "unit" in bare:
        decision.marks["unit"] = bare["unit"]
    headers = decision.table.headers
    counts = decision.time == bare.get("time", -1) and not split_unit(headers[bare["time"]])[1]
    if counts and decision.frame is None and "time" not in named:
        decision.frame = decision.time
        decision.time = None


def _cellprofiler(decision: Decision, named: Mapping[str, Any], bare: Bare) -> None:
    """TrackObjects' label is the track. Labels start again in each movie, and images do not."""

    def measurement(name: str) -> list[int]:
        return [
            k for header, k in bare.items() if re.fullmatch(rf".*trackobjects{name}\d*", header)
        ]

    if len(labels := measurement("label")) != 1:
        return
    if decision.frame is None and "frame" not in named and bare["imagenumber"] in decision.unused:
        decision.frame = bare["imagenumber"]
    if decision.track != labels and "track" in named:
        return
    candidates = sorted(k for header, k in bare.items() if _MOVIES.fullmatch(header))
    images, *columns = decision.table.peek([bare["imagenumber"], *candidates]).values()
    movies = [
        k
        for k, column in zip(candidates, columns, strict=True)
        if 1 < column.nunique() <= images.nunique() / 2
    ]
    decision.track = [*movies, *labels]
    decision.track_is_known = True
    if not movies and (parents := measurement("parentimagenumber")):
        decision.marks["parent"] = parents[0]


def movie_numbers(decision: Decision) -> pd.Series | None:
    """CellProfiler's movies begin where no object has a parent, and label 1 is back."""
    if "parent" not in decision.marks or decision.frame is None:
        return None
    image = decision.taken[decision.frame]
    label = decision.taken[decision.track[-1]]
    parent = pd.to_numeric(decision.taken[decision.marks["parent"]].astype(object), errors="coerce")
    orphans = parent.fillna(0).eq(0).groupby(image).all()
    starts = orphans.index[orphans & label.eq(1).groupby(image).any()]
    return (
        pd.Series(np.searchsorted(starts, image, "right"), image.index) if len(starts) > 1 else None
    )
