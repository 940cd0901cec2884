"""The plane in which paths are drawn: two components, the principal plane of more, or a map."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from linwalk_fast._input.maps import CENTRE, DEGREES, to_degrees, wrap_longitudes
from linwalk_fast._input.samples import Labels
from linwalk_fast.plot import _style as style
from linwalk_kernels.arrays import Doubles

_MOST_STRETCH = 5  # near the poles, a map with true angles would be too tall
_PLACES = {"sample": "position", "change": "position", "segment": "centre", "bout": "centre"}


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


def label_plane(ax: Axes, result: xr.Dataset, names: list[str]) -> None:
    """Give a plot of paths equal scales, so that angles are true, and label its axes."""
    ax.set_aspect(stretch_of(result), adjustable="datalim")
    unit = style.space_unit(result)
    style.label(ax, style.with_unit(names[0], unit), style.with_unit(names[1], unit))


def on_one_map(result: xr.Dataset) -> xr.Dataset:
    """The result with its places in degrees, if its tracks lie on different maps; else itself.

    Tracks that lie far apart each have a map of their own, so their metres cannot share axes.
    """
    if CENTRE[0] not in result or "segment_longitude" not in result:
        return result
    is_analysed = np.ravel(result.get("status", "ok") == "ok")
    all_centres = result[list(CENTRE)].to_array().values.reshape(2, -1)
    centres = all_centres[:, is_analysed]
    if not centres.size or np.ptp(centres, axis=1).max() < 1e-6:
        return result

    # Longitudes are wrapped about their circular mean, so the seam goes where the tracks are not.
    middle = np.degrees(np.angle(np.nanmean(np.exp(1j * np.radians(centres[0])))))
    places = {}
    for dim, name in _PLACES.items():
        if f"{dim}_longitude" in result:
            longitude = middle + wrap_longitudes(result[f"{dim}_longitude"].values - middle)
            degrees = np.column_stack([longitude, result[f"{dim}_latitude"].values])
            places[f"{dim}_{name}"] = (dim, "component"), degrees
    if "sample_observed" in result:
        track = result.indexes["track"].get_indexer(result["sample_track"].values)
        degrees = to_degrees(result["sample_observed"].values, all_centres.T[track])
        degrees[:, 0] = middle + wrap_longitudes(degrees[:, 0] - middle)
        places["sample_observed"] = ("sample", "component"), degrees
    in_degrees = result.drop_dims("component").assign(places)
    return in_degrees.assign_coords(component=DEGREES).assign_attrs(space_unit="°")


def stretch_of(result: xr.Dataset) -> float:
    """How much longer a unit is upwards than sideways: 1 / cos(latitude) for degrees, else 1."""
    if "segment_latitude" not in result or result["component"].values[0] != "longitude":
        return 1.0
    latitude = np.radians(float(result["segment_latitude"].median()))
    return 1 / max(np.cos(latitude), 1 / _MOST_STRETCH)
