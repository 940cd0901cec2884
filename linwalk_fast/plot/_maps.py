"""Tracks that lie far apart each have a map of their own, so together they are shown in degrees."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from linwalk_fast._input.maps import CENTRE, wrap_longitudes

_DEGREES = "°"


def on_one_map(result: xr.Dataset) -> xr.Dataset:
    """With places as longitude and latitude, if its metres cannot share axes."""
    if CENTRE[0] not in result or "segment_longitude" not in result:
        return result
    used = (
        result[list(CENTRE)]
        .to_array()
        .values.reshape(2, -1)[:, np.ravel(result.get("status", "ok") == "ok")]
    )
    if not used.size or np.ptp(used, axis=1).max() < 1e-6:
        return result
    # The seam goes where the tracks are not.
    middle = np.degrees(np.angle(np.nanmean(np.exp(1j * np.radians(used[0])))))
    places = {}
    for name in "sample_position", "change_position", "segment_centre":
        if f"{(dim := name.partition('_')[0])}_longitude" in result:
            east, north = (result[f"{dim}_{each}"].values for each in ("longitude", "latitude"))
            places[name] = (
                (dim, "component"),
                np.column_stack([middle + wrap_longitudes(east - middle), north]),
            )
    mapped = result.drop_dims("component").assign(places)
    return mapped.assign_coords(component=["longitude", "latitude"]).assign_attrs(
        space_unit=_DEGREES
    )


def stretch_of(result: xr.Dataset) -> float:
    """How much longer a unit is upwards than sideways."""
    if result["component"].values[0] != "longitude":
        return 1.0
    return 1 / max(np.cos(np.radians(float(result["segment_latitude"].median()))), 0.2)


def equal_scales(ax: Axes, result: xr.Dataset) -> None:
    ax.set_aspect(stretch_of(result), adjustable="datalim")
