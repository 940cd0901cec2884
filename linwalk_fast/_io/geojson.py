"""Segments as lines and changes as points, for a map (RFC 7946)."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._result.tables import tables
from linwalk_kernels.arrays import Doubles

MARK = "linwalk_fast"
_DIGITS = 7  # 1 cm


def geojson(result: xr.Dataset) -> bytes:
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
    lines = _lines(result, segments, changes) if "sample_longitude" in result else _points(segments)
    features = _features("segment", segments, lines) + _features(
        "change", changes, _points(changes)
    )
    collection = {
        "type": "FeatureCollection",
        "generator": MARK,
        "format_version": int(result.attrs["format_version"]),
        "features": features,
    }
    return json.dumps(collection, allow_nan=False, ensure_ascii=False).encode()


def _features(kind: str, table: pd.DataFrame, shapes: list[dict[str, Any]]) -> list[dict[str, Any]]:
    rows = json.loads(table.to_json(orient="records", date_format="iso", double_precision=15))
    return [
        {"type": "Feature", "properties": {"feature": kind, **row}, "geometry": shape}
        for row, shape in zip(rows, shapes, strict=True)
    ]


def _places(table: pd.DataFrame) -> Doubles:
    return table[["longitude", "latitude"]].to_numpy()


def _points(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [{"type": "Point", "coordinates": p} for p in _places(table).round(_DIGITS).tolist()]


def _lines(
    result: xr.Dataset, segments: pd.DataFrame, changes: pd.DataFrame
) -> list[dict[str, Any]]:
    """Along the smoothed track, from the change before to the change after."""
    points = np.column_stack([result["sample_longitude"], result["sample_latitude"]])
    times = result["sample_time"].values
    corners = iter(zip(result["change_time"].values, _places(changes), strict=True))
    owners = result["sample_track"].values if "sample_track" in result else np.zeros(len(times))
    bounds = [0, *np.flatnonzero(owners[1:] != owners[:-1]) + 1, len(times)]
    counts = np.diff([*np.flatnonzero(segments["number"] == 0), len(segments)])
    lines = []
    for start, stop, count in zip(bounds, bounds[1:], counts, strict=False):
        opening: list[Doubles] = []
        for _ in range(count - 1):
            time, corner = next(corners)
            before, after = (
                start + np.searchsorted(times[start:stop], time, side) for side in ("left", "right")
            )
            lines.append(_line(np.vstack([*opening, points[start:before], corner])))
            opening = [corner]
            start = after
        lines.append(_line(np.vstack([*opening, points[start:stop]])))
    return lines


def _line(points: Doubles) -> dict[str, Any]:
    """It is cut at the date line, as a map would draw it the long way round."""
    parts = []
    start = 0
    opening = np.empty((0, 2))
    for k in np.flatnonzero(np.abs(np.diff(points[:, 0])) > 180).tolist():
        (west, south) = points[k]
        (east, north) = points[k + 1]
        edge = np.copysign(180, points[k, 0])
        latitude = np.interp(180, [abs(west), 360 - abs(east)], [south, north])
        parts.append(np.vstack([opening, points[start : k + 1], [edge, latitude]]))
        start = k + 1
        opening = np.array([[-edge, latitude]])
    parts.append(np.vstack([opening, points[start:]]).repeat(2 if len(points) == 1 else 1, axis=0))
    lists = [part.round(_DIGITS).tolist() for part in parts]
    if len(lists) == 1:
        return {"type": "LineString", "coordinates": lists[0]}
    return {"type": "MultiLineString", "coordinates": lists}
