"""Longitude and latitude to metres and back, on azimuthal equidistant maps.

Such a map has no seam at the date line. It is known by its centre, in degrees.
"""

import numpy as np

from linwalk_kernels.arrays import Doubles, Flags, Ints

EARTH_RADIUS = 6_371_008.8
CENTRE = "map_longitude", "map_latitude"
_ONE_MAP_WITHIN = 500e3  # where the map's scale is still right to 0.1 %
_DIGITS = 9  # of a centre; 0.1 mm


def to_metres(degrees: Doubles, track: Ints, tracks: int) -> tuple[Doubles, Doubles]:
    """Metres east and north, and each track's centre. Tracks close together share a map."""
    radians = np.radians(degrees)
    # 0° 0° stands for a lost fix, and must not draw the map's centre away.
    counted = (degrees[:, 0] != 0) | (degrees[:, 1] != 0)
    centres = _centres(radians, np.zeros_like(track), counted, 1).repeat(tracks, axis=0)
    metres = _project(radians, centres[track])
    if (np.hypot(*metres[counted].T) > _ONE_MAP_WITHIN).any():
        centres = _centres(radians, track, counted, tracks)
        metres = _project(radians, centres[track])
    return metres, np.degrees(centres).round(_DIGITS)


def _centres(radians: Doubles, group: Ints, counted: Flags, groups: int) -> Doubles:
    lon, lat = radians.T
    points = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat) + 0 * lon
    a, b, c = (np.bincount(group, np.nan_to_num(p) * counted, groups) for p in points)
    return np.column_stack([np.arctan2(b, a), np.arctan2(c, np.hypot(a, b))])


def _project(radians: Doubles, centres: Doubles) -> Doubles:
    turn = radians[:, 0] - centres[:, 0]
    lat = radians[:, 1]
    centre = centres[:, 1]
    east = np.cos(lat) * np.sin(turn)
    north = np.cos(centre) * np.sin(lat) - np.sin(centre) * np.cos(lat) * np.cos(turn)
    up = np.sin(centre) * np.sin(lat) + np.cos(centre) * np.cos(lat) * np.cos(turn)
    angle = np.arctan2(np.hypot(east, north), up)
    return EARTH_RADIUS * np.column_stack([east, north]) / np.sinc(angle / np.pi)[:, None]


def _on_the_globe(metres: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    """East, north and up, as seen from the centre."""
    angle = np.hypot(metres[:, 0], metres[:, 1]) / EARTH_RADIUS
    east, north = metres[:, :2].T / EARTH_RADIUS * np.sinc(angle / np.pi)
    return east, north, np.cos(angle)


def wrapped(longitudes: Doubles) -> Doubles:
    return (longitudes + 180) % 360 - 180


def to_degrees(metres: Doubles, centres: Doubles) -> Doubles:
    """Each row on its own map. Longitudes lie within ±180°."""
    (east, north, up) = _on_the_globe(metres)
    tilt = np.radians(centres[:, 1])
    outward = np.cos(tilt) * up - np.sin(tilt) * north
    latitude = np.arctan2(np.sin(tilt) * up + np.cos(tilt) * north, np.hypot(east, outward))
    longitude = centres[:, 0] + np.degrees(np.arctan2(east, outward))
    return np.column_stack([wrapped(longitude), np.degrees(latitude)])


def centres_behind(metres: Doubles, degrees: Doubles, track: Ints, tracks: int) -> Doubles:
    """The maps on which these are the same places; NaN for a track that has no such map."""
    order = np.lexsort((np.hypot(metres[:, 0], metres[:, 1]), track))
    nearest = order[np.flatnonzero(np.diff(track[order], prepend=-1))]
    (east, north, up) = _on_the_globe(metres[nearest])
    (lon, lat) = np.radians(degrees[nearest]).T
    tilt = np.arcsin(np.clip(np.sin(lat) / np.hypot(up, north), -1, 1)) - np.arctan2(north, up)
    turn = np.arctan2(east, np.cos(tilt) * up - np.sin(tilt) * north)
    centres = np.full((tracks, 2), np.nan)
    centres[track[nearest]] = np.column_stack([wrapped(np.degrees(lon - turn)), np.degrees(tilt)])
    misses = np.abs(wrapped(to_degrees(metres, centres[track]) - degrees)).max(axis=1)
    centres[np.bincount(track, ~(misses < 1e-5), tracks) > 0] = np.nan
    return centres.round(_DIGITS)
