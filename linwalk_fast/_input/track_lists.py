"""Several tracks in a list or mapping, of any lengths."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._input.arrays import component_names
from linwalk_fast._input.long_form import LongForm, long_form
from linwalk_fast._input.reread import as_read
from linwalk_fast._input.samples import OK, STATUS_DTYPE, Samples, bounds_of
from linwalk_fast._input.table import FrameTable, as_pandas
from linwalk_fast._input.values import MOST_COMPONENTS, as_doubles, checked
from linwalk_kernels.jobs import Batch


def is_collection(data: object) -> bool:
    """Whether this holds tracks that one array could not, or that have columns of their own."""
    if isinstance(data, Mapping):
        return (
            not isinstance(data, xr.Dataset)
            and len(data) > 0
            and all(np.ndim(v) > 1 for v in data.values())
        )
    if not isinstance(data, list | tuple) or not data or not hasattr(data[0], "__len__"):
        return False
    if isinstance(data[0], str) or not all(hasattr(each, "__len__") for each in data):
        return False
    return isinstance(as_pandas(data[0]), pd.DataFrame) or len(set(map(len, data))) > 1


def members_of(data: Any) -> dict[Any, Any]:
    pairs = data.items() if isinstance(data, Mapping) else enumerate(data)
    return {name: _as_table(as_pandas(each)) for name, each in pairs}


def _as_table(track: object) -> Any:
    """Labelled tracks keep their times."""
    if isinstance(track, pd.Series):
        return track.to_frame("value")
    if isinstance(track, xr.DataArray) and "time" in track.coords and track.ndim <= 2:
        values = track.transpose("time", ...).to_numpy().reshape(track.sizes["time"], -1)
        names = ["value"] if values.shape[1] == 1 else component_names(values.shape[1]).tolist()
        return pd.DataFrame(values, columns=names).assign(time=track["time"].to_numpy())
    return track


def samples_of_arrays(members: Mapping[Any, Any]) -> Samples:
    converted = [as_doubles(each) for each in members.values()]
    tracks = [values[:, None] if values.ndim == 1 else values for values, _ in converted]
    shapes = {track.shape[1:] for track in tracks}
    if len(shapes) > 1 or tracks[0].ndim != 2 or not 0 < tracks[0].shape[1] <= MOST_COMPONENTS:
        raise ValueError(
            "Each track must be (time,) or (time, component), with the same components; got shapes "
            f"{[track.shape for track in tracks[:5]]}."
        )
    lengths = np.array(list(map(len, tracks)))
    count = len(tracks)
    resolution = max(each for _, each in converted)
    return Samples(
        Batch(checked(np.concatenate(tracks)), bounds_of(lengths), resolution),
        np.arange(1, lengths.max() + 1),
        np.zeros(count, np.int64),
        np.ones(count),
        np.full(count, OK, STATUS_DTYPE),
        component_names(tracks[0].shape[1]),
        np.array(list(members)),
    )


def joined_tables(
    members: Mapping[Any, Any], named: Mapping[str, Any] | None, grid: bool
) -> LongForm:
    """Each table's columns are decided on their own. Its place in the list names it."""
    read = {name: as_read(pd.DataFrame(table), named, grid) for name, table in members.items()}
    parts = {name: long_form(FrameTable(table), own) for name, (table, own) in read.items()}
    first = next(iter(parts.values()))

    def kind(part: LongForm) -> tuple[Any, ...]:
        dated = None if part.time is None else part.time.dtype.kind in "mM"
        units = (part.attrs.get(key) for key in ("space_unit", "time_unit"))
        return part.components, part.frame is None, part.errors is None, dated, *units

    for name, part in parts.items():
        if kind(part) != kind(first):
            raise ValueError(
                f"Table {name!r} ({part.attrs['columns']}) differs from the first "
                f"({first.attrs['columns']}) in its columns or units. Analyse them apart."
            )
    several = any(part.track is not None and part.track.nunique() > 1 for part in parts.values())

    def track(name: object, part: LongForm) -> pd.Series:
        if not several:
            return pd.Series([name]).repeat(len(part.values))
        own = pd.Series(0, range(len(part.values))) if part.track is None else part.track
        return (f"{name}/" + own.astype(str)).where(own.notna().to_numpy())

    def stacked(columns: Sequence[pd.Series | None]) -> pd.Series | None:
        return None if columns[0] is None else pd.concat(columns)

    hidden = [
        np.zeros(len(p.values), bool) if p.disowned is None else p.disowned for p in parts.values()
    ]
    return replace(
        first,
        track=stacked([track(name, part) for name, part in parts.items()]),
        frame=stacked([part.frame for part in parts.values()]),
        time=stacked([part.time for part in parts.values()]),
        errors=stacked([part.errors for part in parts.values()]),
        values=np.concatenate([part.values for part in parts.values()]),
        resolution=max(part.resolution for part in parts.values()),
        disowned=np.concatenate(hidden),
    )
