"""Longitude and latitude to metres."""

import numpy as np

from linwalk_kernels.jobs import Doubles, Ints

EARTH_RADIUS = 6_371_008.8
_ONE_MAP_WITHIN = 500e3  # where the map's scale is still right to 0.1 %


def to_metres(degrees: Doubles, track: Ints) -> Doubles:
    """Metres east and north on an azimuthal equidistant map, which has no seam at the date line.

    Tracks that lie close together share one map; otherwise each is centred on itself.
    """
    longitude, latitude = degrees.T
    if (np.abs(latitude) > 90).any() or (np.abs(longitude) > 360).any():
        raise ValueError(
            "Latitudes must lie within ±90° and longitudes within ±360°. Are the two swapped, or "
            "already in metres? Then name the columns as x and y."
        )
    together = _project(np.radians(degrees), np.zeros_like(track))
    if not (np.hypot(*together.T) > _ONE_MAP_WITHIN).any():
        return together
    return _project(np.radians(degrees), track)


def _project(radians: Doubles, group: Ints) -> Doubles:
    lon, lat = radians.T
    points = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat) + 0 * lon
    a, b, c = (np.bincount(group, np.nan_to_num(p))[group] for p in points)
    turn, centre = lon - np.arctan2(b, a), np.arctan2(c, np.hypot(a, b))
    east = np.cos(lat) * np.sin(turn)
    north = np.cos(centre) * np.sin(lat) - np.sin(centre) * np.cos(lat) * np.cos(turn)
    up = np.sin(centre) * np.sin(lat) + np.cos(centre) * np.cos(lat) * np.cos(turn)
    angle = np.arctan2(np.hypot(east, north), up)
    return EARTH_RADIUS * np.column_stack([east, north]) / np.sinc(angle / np.pi)[:, None]
