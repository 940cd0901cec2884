"""Segments and bouts as lines, and stops and changes as points, for a map (RFC 7946)."""

import json
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._input.conditions import KEPT
from linwalk_fast._input.samples import Labels
from linwalk_fast._input.time import in_seconds, is_temporal
from linwalk_fast._result.intervals import Intervals, overlap, track_and_time
from linwalk_fast._result.tables import tables
from linwalk_kernels.arrays import Doubles, Flags, Ints

MARK = "linwalk_fast"  # by which the command knows a file as its own
_DIGITS = 7  # 1 cm
_STOPS = ("still", "confined", "paused")  # the kinds of state that stay in one place


Geometry = dict[str, Any]


def geojson(result: xr.Dataset) -> bytes:
    """A geographic result as a FeatureCollection, with its tables' columns as the properties.

    A result without smoothed samples, as from `detect` or with `keep_samples=False`, has a point at
    the centre of each segment and bout.
    """
    if "segment_longitude" not in result or result["segment_longitude"].isnull().any():
        raise ValueError(
            "GeoJSON needs tracks in longitude and latitude. Name those columns with columns= "
            "(--column), or save in another format."
        )
    parts = tables(result)
    has_paths = "sample_longitude" in result and result.sizes["sample"] > 0
    paths = _Paths.of(result) if has_paths else None
    features = []
    for kind in "segment", "change", "bout":
        if f"{kind}s" not in parts:
            continue
        table = parts[f"{kind}s"]
        if "state" in table:
            table["state_kind"] = result["state_kind"].values[table["state"]]
        shapes = [_point(place) for place in table[["longitude", "latitude"]].to_numpy()]
        if paths is not None and kind != "change":
            firsts, lasts = paths.ends_of_segments() if kind == "segment" else paths.ends_of_bouts()
            for k in np.flatnonzero(~table["state_kind"].isin(_STOPS)):
                shapes[k] = paths.line(firsts[k], lasts[k]) or shapes[k]
        table = _with_kept_columns(table, result, _track_of(result, kind))
        features += _features(kind, _with_offsets(table, result), shapes)
    collection = {
        "type": "FeatureCollection",
        "generator": MARK,
        "format_version": int(result.attrs["format_version"]),
        "units": _units(parts["units"]),
        "features": features,
    }
    if "skipped" in parts:
        collection["skipped"] = parts["skipped"].to_dict("records")
    return json.dumps(collection, allow_nan=False, ensure_ascii=False).encode()


def _units(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """The rows of the table of units that describe the features' measured properties."""
    is_drawn = table["table"].isin(["segments", "changes", "bouts"])
    return table[is_drawn & (table["unit"] != "")].to_dict("records")


# Properties


def _features(kind: str, table: pd.DataFrame, shapes: list[Geometry]) -> list[dict[str, Any]]:
    """A feature for each row. pandas writes its cells, so that NaN is null and dates are ISO."""
    rows = json.loads(table.to_json(orient="records", date_format="iso", double_precision=15))
    return [
        {"type": "Feature", "properties": {"feature": kind, **row}, "geometry": shape}
        for row, shape in zip(rows, shapes, strict=True)
    ]


def _track_of(result: xr.Dataset, dim: str) -> Ints:
    """For each entry of one of a result's tables, the index of its track."""
    if "track" not in result.dims:
        return np.zeros(result.sizes[dim], np.int64)
    return result.indexes["track"].get_indexer(result[f"{dim}_track"].values)


def _with_kept_columns(table: pd.DataFrame, result: xr.Dataset, track: Ints) -> pd.DataFrame:
    """Add the kept columns of each row's track, under their own names where those are free."""
    columns = {}
    for name in map(str, result.data_vars):
        if name.startswith(KEPT):
            header = name.removeprefix(KEPT)
            is_taken = header in table or header == "feature"
            columns[name if is_taken else header] = np.atleast_1d(result[name].values)[track]
    return pd.concat([table, pd.DataFrame(columns, table.index)], axis=1)


def _with_offsets(table: pd.DataFrame, result: xr.Dataset) -> pd.DataFrame:
    """Write dates that have a time zone as text with its offset, which pandas would make UTC."""
    if "time_zone" not in result.attrs:
        return table
    for name, column in table.items():
        if column.dtype.kind == "M":
            dates = column.dt.tz_localize("UTC") if column.dt.tz is None else column
            table[name] = [
                None if pd.isna(date) else date.isoformat(timespec="milliseconds") for date in dates
            ]
    return table


# Geometry


def _point(place: Doubles) -> Geometry:
    return {"type": "Point", "coordinates": place.round(_DIGITS).tolist()}


def _keys(result: xr.Dataset, dim: str, time: str) -> Labels:
    """The track and time of each entry of a table, as keys that sort by both."""
    times = result[f"{dim}_{time}"].values
    if is_temporal(times):  # equal times must give equal numbers, in every table
        times = in_seconds((times - result["sample_time"].values[0]).astype("m8[ns]"))
    return track_and_time(_order_of_tracks(result)[_track_of(result, dim)], times)


def _order_of_tracks(result: xr.Dataset) -> Ints:
    """Each track's place in the tables, which a selection of tracks leaves in their old order."""
    in_order = pd.unique(_track_of(result, "segment"))
    places = np.full(result.sizes.get("track", 1), -1)
    places[in_order] = np.arange(len(in_order))
    return places


class _Paths(NamedTuple):
    """The smoothed tracks end to end, with a vertex at each sample and each change."""

    result: xr.Dataset
    keys: Labels  # (vertex,) its track as the real part, and its time as the imaginary one
    places: Doubles  # (vertex, 2) in degrees
    follows_gap: Flags  # (vertex,) whether the way to it is unobserved

    @classmethod
    def of(cls, result: xr.Dataset) -> Self:
        def places_of(dim: str) -> Doubles:
            return np.column_stack([result[f"{dim}_longitude"], result[f"{dim}_latitude"]])

        # A sample at the very time of a change gives way to the change's own place.
        changes = _keys(result, "change", "time")
        samples = _keys(result, "sample", "time")
        stays = ~np.isin(samples, changes)
        keys = np.concatenate([samples[stays], changes])
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        places = np.concatenate([places_of("sample")[stays], places_of("change")])[order]

        follows_gap = np.zeros(len(keys), bool)
        if result.sizes.get("gap"):
            starts = _keys(result, "gap", "start")
            gaps = Intervals(starts.real, starts.imag, _keys(result, "gap", "end").imag)
            ends = 1 + np.flatnonzero(np.diff(keys.real) == 0)
            steps = Intervals(keys.real[ends], keys.imag[ends - 1], keys.imag[ends])
            follows_gap[ends[overlap(steps, gaps)[1]]] = True
        return cls(result, keys, places, follows_gap)

    def ends_of_segments(self) -> tuple[Ints, Ints]:
        """Each segment's first and last vertex: those of its changes, or its track's ends."""
        track = _keys(self.result, "segment", "start").real
        changes = self.keys.searchsorted(_keys(self.result, "change", "time"))
        continues = np.diff(track, prepend=-1) == 0
        firsts = self.keys.real.searchsorted(track, "left")
        lasts = self.keys.real.searchsorted(track, "right") - 1
        firsts[continues] = changes
        lasts[np.roll(continues, -1)] = changes
        return firsts, lasts

    def ends_of_bouts(self) -> tuple[Ints, Ints]:
        """Each bout's first and last vertex."""
        firsts = self._nearest(_keys(self.result, "bout", "start"))
        lasts = self._nearest(_keys(self.result, "bout", "end"))
        return firsts, lasts

    def _nearest(self, keys: Labels) -> Ints:
        """The vertex of each key's track that is nearest in time, which allows for rounding."""
        first = self.keys.real.searchsorted(keys.real, "left")
        last = self.keys.real.searchsorted(keys.real, "right") - 1
        after = np.minimum(self.keys.searchsorted(keys), last)
        before = np.maximum(after - 1, first)
        is_before = np.abs(self.keys[before] - keys) < np.abs(self.keys[after] - keys)
        return np.where(is_before, before, after)

    def line(self, first: int, last: int) -> Geometry | None:
        """The line between two vertices, without its gaps; None if what is left has no length."""
        places = self.places[first : last + 1]
        stretches = np.split(places, 1 + np.flatnonzero(self.follows_gap[first + 1 : last + 1]))
        parts = [part.round(_DIGITS) for each in stretches for part in _cut_at_date_line(each)]
        coordinates = [part.tolist() for part in parts if (part != part[:1]).any()]
        if len(coordinates) > 1:
            return {"type": "MultiLineString", "coordinates": coordinates}
        return {"type": "LineString", "coordinates": coordinates[0]} if coordinates else None


def _cut_at_date_line(points: Doubles) -> list[Doubles]:
    """The parts of a line on either side of the date line. Uncut, it would go round the globe."""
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
    return parts
