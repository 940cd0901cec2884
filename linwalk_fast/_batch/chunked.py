"""A Dask-backed array of many tracks, as a source of parts."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._batch.source import Conversion, Part, Source
from linwalk_fast._batch.tuning import TUNING
from linwalk_fast._core import checks
from linwalk_fast._core.lazy import is_lazy
from linwalk_fast._input.convert import Reading, with_all_components
from linwalk_fast._input.labelled_arrays import identify_dims, positions_in
from linwalk_fast._input.samples import Samples
from linwalk_kernels.integers import ceil_div

_COPIES_OF_A_TRACK = 4  # as it is read, cleaned and analysed


def as_source(data: Any) -> Any:
    """Return a Dask array of several tracks as a `Source`, and all other data as they are.

    A track is analysed as a whole, so a single one is refused if it would not fit in memory.
    """
    if not is_lazy(data) or hasattr(type(data), "divisions"):  # a Dask table may split a track
        return data
    if isinstance(data, xr.Dataset | xr.DataArray):
        array = positions_in(data)
        if array.chunks is None:
            return data
    elif data.ndim == 3:
        array = xr.DataArray(data, dims=("track", "time", "component"))
    else:
        array = xr.DataArray(
            data, dims=("time", "component")[: data.ndim] if data.ndim < 3 else None
        )
    track_dims = identify_dims(array).tracks if array.size else []
    n_tracks = array.sizes[track_dims[0]] if track_dims else 1
    checks.fits_in_memory(
        8 * _COPIES_OF_A_TRACK * array.size / n_tracks,
        "One track",
        "Cut it into pieces and give those as tracks, or use process, which works along time.",
    )
    return _ChunkedArray(array, track_dims) if track_dims else data


@dataclass(frozen=True)
class _Tracks(Part):
    """Some successive tracks of the array."""

    name: str
    array: xr.DataArray

    def size(self) -> int:
        return self.array.size

    def fingerprint(self) -> object:
        from dask.base import tokenize

        return tokenize(self.array)

    def read(self, how: Reading, conversion: Conversion) -> tuple[Samples, dict[str, Any]]:
        return with_all_components(self.array.compute(), how), {}

    def for_cluster(self, client: Any) -> Any:
        """The cluster computes the chunks where their inputs are, which may be its own memory."""
        from dask.delayed import delayed

        empty = replace(self, array=xr.DataArray())
        return client.compute(delayed(_with_array)(_Opaque(empty), self.array))


class _Opaque:
    """Keeps Dask from taking a dataclass apart."""

    def __init__(self, part: _Tracks) -> None:
        self.part = part


def _with_array(held: _Opaque, array: xr.DataArray) -> _Tracks:
    return replace(held.part, array=array)


class _ChunkedArray(Source):
    noun = "chunks"

    def __init__(self, array: xr.DataArray, track_dims: list[Hashable]) -> None:
        # A track that has no label is called by its place in the whole array.
        unlabelled = [dim for dim in track_dims if dim not in array.coords]
        self._array = array.assign_coords({dim: np.arange(array.sizes[dim]) for dim in unlabelled})
        self._dim = track_dims[0]

    def n_samples(self) -> int:
        components = identify_dims(self._array).component
        return self._array.size // (self._array.sizes[components[0]] if components else 1)

    def parts(self, how: Reading) -> list[Part]:
        """Return the array's own chunks of tracks, with large ones split and small ones joined."""
        array = self._array
        values_per_track = array.size // array.sizes[self._dim]
        most_tracks = max(TUNING.most_part_values // values_per_track, 1)
        fewest_values = min(TUNING.fewest_part_values, array.size // TUNING.fewest_parts)
        fewest_tracks = fewest_values // values_per_track
        edges = [0]
        for stop in np.cumsum(array.chunksizes[self._dim]).tolist():
            n_tracks = stop - edges[-1]
            if n_tracks and (n_tracks >= fewest_tracks or stop == array.sizes[self._dim]):
                n_parts = ceil_div(n_tracks, most_tracks)
                edges += [edges[-1] + n_tracks * k // n_parts for k in range(1, n_parts + 1)]
        return [
            _Tracks(f"tracks {first} to {stop - 1}", array.isel({self._dim: slice(first, stop)}))
            for first, stop in pairwise(edges)
        ]
