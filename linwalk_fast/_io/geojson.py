"""Segments as lines and changes as points, for a map (RFC 7946)."""

import json
from itertools import islice, pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._result.tables import tables
from linwalk_kernels.arrays import Doubles

MARK = "linwalk_fast"  # by which the command knows a file as its own
_DIGITS = 7  # 1 cm


Geometry = dict[str, Any]


def geojson(result: xr.Dataset) -> bytes:
    """A geographic result as a FeatureCollection, with its tables' columns as the properties.

    A result without smoothed samples, as from `detect`, has a point at each segment's centre.
    """
    if "segment_longitude" not in result or result["segment_longitude"].isnull().any():
        raise ValueError(
            "GeoJSON needs tracks in longitude and latitude. Name those columns with columns= "
            "(--column), or save in another format."
        )
    parts = tables(result)
    segments = parts["segments"]
    changes = parts["changes"]
    if "state" in segments:
        segments["state_kind"] = result["state_kind"].values[segments["state"]]
    if "sample_longitude" in result:
        segment_shapes = _segment_lines(result, segments, changes)
    else:
        segment_shapes = _points(segments)
    features = _features("segment", segments, segment_shapes)
    features += _features("change", changes, _points(changes))
    collection = {
        "type": "FeatureCollection",
        "generator": MARK,
        "format_version": int(result.attrs["format_version"]),
        "features": features,
    }
    return json.dumps(collection, allow_nan=False, ensure_ascii=False).encode()


def _features(kind: str, table: pd.DataFrame, shapes: list[Geometry]) -> list[dict[str, Any]]:
    """A feature for each row. pandas writes its cells, so that NaN is null and dates are ISO."""
    rows = json.loads(table.to_json(orient="records", date_format="iso", double_precision=15))
    return [
        {"type": "Feature", "properties": {"feature": kind, **row}, "geometry": shape}
        for row, shape in zip(rows, shapes, strict=True)
    ]


def _places(table: pd.DataFrame) -> Doubles:
    return table[["longitude", "latitude"]].to_numpy()


def _points(table: pd.DataFrame) -> list[Geometry]:
    places = _places(table).round(_DIGITS).tolist()
    return [{"type": "Point", "coordinates": place} for place in places]


def _segment_lines(
    result: xr.Dataset, segments: pd.DataFrame, changes: pd.DataFrame
) -> list[Geometry]:
    """Each segment as a line along the smoothed track, from the change before to the one after."""
    points = np.column_stack([result["sample_longitude"], result["sample_latitude"]])
    times = result["sample_time"].values
    track = result["sample_track"].values if "sample_track" in result else np.zeros(len(times))
    track_bounds = [0, *np.flatnonzero(track[1:] != track[:-1]) + 1, len(times)]
    segments_per_track = np.diff([*np.flatnonzero(segments["number"] == 0), len(segments)])
    remaining_changes = iter(zip(result["change_time"].values, _places(changes), strict=True))

    lines = []
    for (start, stop), n_segments in zip(pairwise(track_bounds), segments_per_track, strict=False):
        previous_change: list[Doubles] = []
        for time, place in islice(remaining_changes, n_segments - 1):
            # A sample at the very time of the change gives way to the change's own place.
            before = start + np.searchsorted(times[start:stop], time, "left")
            after = start + np.searchsorted(times[start:stop], time, "right")
            lines.append(_line(np.vstack([*previous_change, points[start:before], place])))
            previous_change = [place]
            start = after
        lines.append(_line(np.vstack([*previous_change, points[start:stop]])))
    return lines


def _line(points: Doubles) -> Geometry:
    """A line through places in degrees, cut at the date line, or a map would go round the globe."""
    if len(points) == 1:
        points = points.repeat(2, axis=0)  # a line needs two
    parts = []
    start = 0
    entry = np.empty((0, 2))  # where the current part comes in across the date line
    for k in np.flatnonzero(np.abs(np.diff(points[:, 0])) > 180).tolist():
        longitude_before, latitude_before = points[k]
        longitude_after, latitude_after = points[k + 1]
        # Counted on through 180°, the longitude goes from |before| to 360° − |after|.
        unwrapped = [abs(longitude_before), 360 - abs(longitude_after)]
        latitude = np.interp(180, unwrapped, [latitude_before, latitude_after])
        edge = np.copysign(180, longitude_before)
        parts.append(np.vstack([entry, points[start : k + 1], [edge, latitude]]))
        start = k + 1
        entry = np.array([[-edge, latitude]])
    parts.append(np.vstack([entry, points[start:]]))

    coordinates = [part.round(_DIGITS).tolist() for part in parts]
    if len(coordinates) == 1:
        return {"type": "LineString", "coordinates": coordinates[0]}
    return {"type": "MultiLineString", "coordinates": coordinates}
