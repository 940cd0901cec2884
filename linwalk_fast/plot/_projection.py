"""The plane in which paths are drawn: two components, the principal plane of more, or a map."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from linwalk_fast._input.maps import CENTRE, DEGREES, to_degrees
from linwalk_fast._input.samples import Labels
from linwalk_fast.plot import _style as style
from linwalk_kernels.arrays import Doubles

_MOST_STRETCH = 20  # reached at 87°; at the poles, a map with true angles would be endlessly tall
_MIDDLE = "middle_latitude"  # the attribute that marks a result in degrees; there angles are true
_PLACES = (
    "observed",
    "fitted",
    "smoothed",
    "sample_position",
    "sample_observed",
    "change_position",
    "segment_origin",
    "segment_stop",
    "segment_centre",
    "bout_centre",
)


class View(NamedTuple):
    """A plane in the space of the data, and the names of its two axes."""

    axes: Doubles  # (component, 2)
    names: list[str]

    def project(self, points: Doubles) -> Doubles:
        """Points (…, component) as (…, 2)."""
        return points @ self.axes


def view_of(vectors: Doubles, components: Labels) -> View:
    """The data's own plane; beyond two dimensions, that in which these vectors spread most."""
    vectors = vectors[np.isfinite(vectors).all(axis=1)]
    dim = len(components)
    if dim <= 2 or not len(vectors):
        return View(np.eye(dim)[:, :2], [str(name) for name in components[:2]])
    axes = np.linalg.eigh(vectors.T @ vectors).eigenvectors[:, :-3:-1]  # the two largest
    largest_entries = axes[np.abs(axes).argmax(axis=0), [0, 1]]
    axes *= np.sign(largest_entries)  # an eigenvector's sign is arbitrary
    return View(axes, [_name_of_axis(weights, components) for weights in axes.T])


def _name_of_axis(weights: Doubles, components: Labels) -> str:
    """An axis by its main components, such as "0.80 x -0.60 z"."""
    main = [k for k in np.argsort(-np.abs(weights))[:3] if abs(weights[k]) > 0.1]
    if len(main) == 1:
        return str(components[main[0]])
    return " ".join(f"{weights[k]:+.2f} {components[k]}" for k in main).removeprefix("+")


class _Degrees(ticker.ScalarFormatter):
    """Degrees in full. Longitudes that run on across the date line are named as on any map."""

    def __init__(self, *, are_longitudes: bool) -> None:
        super().__init__(useOffset=False)
        self.set_scientific(False)
        self._are_longitudes = are_longitudes

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not self._are_longitudes:
            return super().__call__(x, pos) if abs(x) <= 90 else ""
        return super().__call__(x - 360 * round(x / 360), pos)


def label_plane(ax: Axes, result: xr.Dataset, names: list[str]) -> None:
    """Give a plot of paths equal scales, so that angles are true, and label its axes."""
    ax.set_aspect(stretch_of(result), adjustable="datalim")
    if _MIDDLE in result.attrs:
        ax.xaxis.set_major_formatter(_Degrees(are_longitudes=True))
        ax.yaxis.set_major_formatter(_Degrees(are_longitudes=False))
    unit = style.space_unit(result)
    style.label(ax, style.with_unit(names[0], unit), style.with_unit(names[1], unit))


def is_geographic(result: xr.Dataset) -> bool:
    """Whether a result's positions are metres east and north on maps whose centres are known."""
    if CENTRE[0] not in result or "component" not in result.coords:
        return False
    is_east_and_north = result["component"].values[:2].tolist() == ["x", "y"]
    return is_east_and_north and bool(result[CENTRE[0]].count())


def in_degrees(result: xr.Dataset) -> xr.Dataset:
    """A geographic result with its places as longitude and latitude; any other as it is.

    Its other vectors, such as velocities, are dropped. Longitudes may run on beyond 180°, so that
    a track across the date line stays in one piece.
    """
    if not is_geographic(result):
        return result
    places = {name: _to_degrees(result, result[name]) for name in _PLACES if name in result}
    points = np.concatenate([np.empty((0, 2)), *(each.reshape(-1, 2) for each in places.values())])
    longitudes, latitudes = points[np.isfinite(points).all(axis=1)].T
    if not len(longitudes):
        return result
    west = _western_edge(longitudes)
    for degrees in places.values():
        degrees[..., 0] += 360 * (degrees[..., 0] < west)
    variables = {name: (result[name].dims, degrees) for name, degrees in places.items()}
    on_map = result.drop_dims("component").assign(variables).assign_coords(component=DEGREES)
    middle = (latitudes.min() + latitudes.max()) / 2
    return on_map.assign_attrs({"space_unit": "°", _MIDDLE: middle})


def _to_degrees(result: xr.Dataset, metres: xr.DataArray) -> Doubles:
    """Places (…, component) as (…, 2), each by the map of its own track."""
    centres = np.column_stack([np.ravel(result[name]) for name in CENTRE])
    if "track" in result.dims and "track" not in metres.dims:
        tracks = result[f"{metres.dims[0]}_track"].values
        centres = centres[result.indexes["track"].get_indexer(tracks)]
    elif "track" in metres.dims:
        centres = centres[:, None]
    places = metres.values[..., :2]
    centres = np.broadcast_to(centres, places.shape)
    return to_degrees(places.reshape(-1, 2), centres.reshape(-1, 2)).reshape(places.shape)


def _western_edge(longitudes: Doubles) -> float:
    """The longitude at which a map begins: after the widest span that none of these is in."""
    occupied = np.unique(np.floor(longitudes))
    return float(occupied[np.diff(occupied, prepend=occupied[-1] - 360).argmax()])


def stretch_of(result: xr.Dataset) -> float:
    """How much longer a unit is upwards than sideways: 1 / cos(latitude) for degrees, else 1."""
    return 1 / max(np.cos(np.radians(result.attrs.get(_MIDDLE, 0))), 1 / _MOST_STRETCH)
