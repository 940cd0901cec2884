"""Longitude and latitude to metres and back, by the azimuthal equidistant projection of a sphere.

A map is known by its centre (λ₀, φ₀), and has no seam at the date line. Seen from that centre, the
point with longitude λ and latitude φ is the unit vector

    east  = cos φ · sin(λ − λ₀)
    north = cos φ₀ · sin φ − sin φ₀ · cos φ · cos(λ − λ₀)
    up    = sin φ₀ · sin φ + cos φ₀ · cos φ · cos(λ − λ₀)

At the angle c = arccos(up) from the centre, it is drawn at (x, y) = R · (east, north) · c / sin c.
Arrays of places have the shape (row, 2): longitude and latitude, or metres east and north.
"""

import numpy as np

from linwalk_kernels.arrays import Doubles, Flags, Ints

EARTH_RADIUS = 6_371_008.8  # metres; the mean radius
DEGREES = ["longitude", "latitude"]
CENTRE = "map_longitude", "map_latitude"
"""The variables of a result that hold the centre of each track's map."""

_ONE_MAP_WITHIN = 500e3  # metres, where the map's scale is still right to 0.1 %
_CENTRE_DECIMALS = 9  # 0.1 mm
_SAME_PLACE = 1e-5  # degrees, or about a metre


def to_metres(degrees: Doubles, track: Ints, n_tracks: int) -> tuple[Doubles, Doubles]:
    """Each row's metres east and north, and the centre of each track's map in degrees.

    Tracks close together share a map, so that they can be drawn together. Otherwise each has its
    own.
    """
    radians = np.radians(degrees)
    # 0° 0° stands for a lost fix, and must not draw the map's centre away.
    is_fix = (degrees[:, 0] != 0) | (degrees[:, 1] != 0)
    centres = _mean_places(radians, np.zeros_like(track), is_fix, 1).repeat(n_tracks, axis=0)
    metres = _project(radians, centres[track])
    if (np.hypot(*metres[is_fix].T) > _ONE_MAP_WITHIN).any():
        centres = _mean_places(radians, track, is_fix, n_tracks)
        metres = _project(radians, centres[track])
    return metres, np.degrees(centres).round(_CENTRE_DECIMALS)


def _mean_places(radians: Doubles, group: Ints, is_fix: Flags, n_groups: int) -> Doubles:
    """The direction of each group's summed unit vectors, as longitude and latitude (radians)."""
    longitude, latitude = radians.T

    def total(coordinate: Doubles) -> np.ndarray:
        return np.bincount(group, np.nan_to_num(coordinate) * is_fix, n_groups)

    x = total(np.cos(latitude) * np.cos(longitude))
    y = total(np.cos(latitude) * np.sin(longitude))
    z = total(np.where(np.isfinite(longitude), np.sin(latitude), np.nan))
    return np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def _project(radians: Doubles, centres: Doubles) -> Doubles:
    """Each place in metres on the map with its centre; both are given in radians."""
    turn = radians[:, 0] - centres[:, 0]  # λ − λ₀
    latitude = radians[:, 1]  # φ
    tilt = centres[:, 1]  # φ₀
    east = np.cos(latitude) * np.sin(turn)
    north = np.cos(tilt) * np.sin(latitude) - np.sin(tilt) * np.cos(latitude) * np.cos(turn)
    up = np.sin(tilt) * np.sin(latitude) + np.cos(tilt) * np.cos(latitude) * np.cos(turn)
    angle = np.arctan2(np.hypot(east, north), up)  # c
    # np.sinc(c / π) is sin c / c, and is right at the centre too.
    return EARTH_RADIUS * np.column_stack([east, north]) / np.sinc(angle / np.pi)[:, None]


def _unit_vectors(metres: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    """The parts east, north and up of places on a map, as seen from its centre."""
    angle = np.hypot(metres[:, 0], metres[:, 1]) / EARTH_RADIUS  # c
    east, north = metres[:, :2].T / EARTH_RADIUS * np.sinc(angle / np.pi)
    return east, north, np.cos(angle)


def wrap_longitudes(longitudes: Doubles) -> Doubles:
    """The same angles in degrees, from −180 up to 180."""
    return (longitudes + 180) % 360 - 180


def to_degrees(metres: Doubles, centres: Doubles) -> Doubles:
    """Undo the projection. Each row has the centre of its own map, in degrees."""
    east, north, up = _unit_vectors(metres)
    tilt = np.radians(centres[:, 1])  # φ₀
    # Rotating by φ₀ about the axis east gives cos φ · cos(λ − λ₀) and sin φ.
    outward = np.cos(tilt) * up - np.sin(tilt) * north
    polar = np.sin(tilt) * up + np.cos(tilt) * north
    latitude = np.degrees(np.arctan2(polar, np.hypot(east, outward)))
    longitude = centres[:, 0] + np.degrees(np.arctan2(east, outward))
    return np.column_stack([wrap_longitudes(longitude), latitude])


def recover_centres(metres: Doubles, degrees: Doubles, track: Ints, n_tracks: int) -> Doubles:
    """Find the centre of each track's map from its places, given both in metres and in degrees.

    The place nearest to the centre determines it, and all others must agree. If they do not, as
    after the user has changed x or y, the track's centre is NaN.
    """
    by_distance = np.lexsort((np.hypot(metres[:, 0], metres[:, 1]), track))
    nearest = by_distance[np.flatnonzero(np.diff(track[by_distance], prepend=-1))]
    east, north, up = _unit_vectors(metres[nearest])
    longitude, latitude = np.radians(degrees[nearest]).T

    # sin φ = up · sin φ₀ + north · cos φ₀ = √(up² + north²) · sin(φ₀ + arctan(north / up))
    sine = np.clip(np.sin(latitude) / np.hypot(up, north), -1, 1)
    tilt = np.arcsin(sine) - np.arctan2(north, up)  # φ₀
    turn = np.arctan2(east, np.cos(tilt) * up - np.sin(tilt) * north)  # λ − λ₀
    centres = np.full((n_tracks, 2), np.nan)
    centres[track[nearest], 0] = wrap_longitudes(np.degrees(longitude - turn))
    centres[track[nearest], 1] = np.degrees(tilt)

    misses = np.abs(wrap_longitudes(to_degrees(metres, centres[track]) - degrees)).max(axis=1)
    disagrees = ~(misses < _SAME_PLACE)  # NaN disagrees too
    centres[np.bincount(track, disagrees, n_tracks) > 0] = np.nan
    return centres.round(_CENTRE_DECIMALS)
