"""The HDF5 files of DeepLabCut, SLEAP and idtracker.ai, as wide tables."""

import io
import json
import pickletools
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._input.table import MOST_COLUMNS
from linwalk_fast._io.source import unpacked_limit

# The order of the axes in SLEAP's default layout, which is transposed for MATLAB.
_SLEAP_DIMS = {
    "tracks": ["track", "xy", "node", "frame"],
    "point_scores": ["track", "node", "frame"],
}


class _RefusalError(ValueError):
    """A file that is understood, and refused; unlike h5py's errors, its message is for users."""


def read_hdf5(data: bytes) -> pd.DataFrame:
    """A wide table with a column "frame", and "body.x" and so on for each body."""
    import h5py

    try:
        with h5py.File(io.BytesIO(data)) as file:
            return _Contents(file, unpacked_limit(len(data))).table()
    except _RefusalError as error:
        raise ValueError(str(error)) from None
    except Exception as error:  # a damaged file can make h5py raise nearly anything
        raise ValueError(
            f"It is not a text file but HDF5, and is cut short, damaged or laid out in an unknown "
            f"way ({str(error)[:200]})."
        ) from None


class _Contents:
    """An open HDF5 file from which at most `limit` bytes may be unpacked in all."""

    def __init__(self, file: Any, limit: int) -> None:
        self._file = file
        self._limit = limit

    def _node(self, parent: Any, name: str) -> Any:
        """A group or dataset of this file. Links and external storage could lead to any other."""
        import h5py

        inside = isinstance(parent.get(name, getlink=True), h5py.HardLink)
        node = parent[name] if inside else None
        if node is None or (isinstance(node, h5py.Dataset) and (node.is_virtual or node.external)):
            raise _RefusalError(f"The HDF5 file lacks {name!r}, or refers to another file for it.")
        return node

    def _array(self, parent: Any, name: str) -> Any:
        """A dataset's values, which count towards the limit before they are read."""
        dataset = self._node(parent, name)
        self._limit -= dataset.size * max(dataset.dtype.itemsize, 8)
        if self._limit < 0:
            raise _RefusalError("The HDF5 file unpacks to over the limit for its size.")
        return dataset[()]

    def _texts(self, parent: Any, name: str) -> list[str]:
        values = self._array(parent, name)
        return [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values]

    def table(self) -> pd.DataFrame:
        """Recognise the program by the names in the file, and read its tracks."""
        names = set(self._file)
        if {"tracks", "node_names"} <= names:
            return self._sleap()
        if "trajectories" in names:
            return self._idtracker()
        if {"pred_points", "frames"} <= names:
            raise _RefusalError(
                "It is a SLEAP project (.slp). In SLEAP, export it as an analysis HDF5 or CSV file."
            )
        nodes = [self._node(self._file, name) for name in sorted(names)]
        groups = [node for node in nodes if "pandas_type" in node.attrs]
        if len(groups) == 1:
            return self._deeplabcut(groups[0])
        if "_NCProperties" in self._file.attrs:
            raise _RefusalError(
                "It is a netCDF file. Open a result with load, and other data with xarray."
            )
        raise _RefusalError(
            f"It is an HDF5 file that holds {sorted(names)[:10]}. Only those of DeepLabCut, SLEAP "
            "and idtracker.ai are read; save the positions as CSV, Parquet or .npy."
        )

    def _sleap(self) -> pd.DataFrame:
        """SLEAP's analysis file, with a body "track/node" for each node of each animal."""

        def ordered(name: str, wanted: list[str]) -> Any:
            dims = json.loads(self._node(self._file, name).attrs.get("dims", "null"))
            if not dims:
                is_transposed = self._file.attrs.get("transpose", True)
                dims = _SLEAP_DIMS[name] if is_transposed else _SLEAP_DIMS[name][::-1]
            return self._array(self._file, name).transpose([dims.index(dim) for dim in wanted])

        points = ordered("tracks", ["frame", "track", "node", "xy"])
        parts = ["x", "y"]
        if "point_scores" in self._file:
            scores = ordered("point_scores", ["frame", "track", "node"])
            points = np.concatenate([points, scores[..., None]], axis=-1)
            parts = [*parts, "likelihood"]
        tracks = self._texts(self._file, "track_names") if "track_names" in self._file else []
        prefixes = [f"{track}/" for track in tracks] or [""]
        nodes = self._texts(self._file, "node_names")
        bodies = [prefix + node for prefix in prefixes for node in nodes]
        return _wide(points, [f"{body}.{part}" for body in bodies for part in parts])

    def _idtracker(self) -> pd.DataFrame:
        """idtracker.ai's trajectories, with animals numbered from 1, and times if it has a rate."""
        points = self._array(self._file, "trajectories")  # (frame, animal, xy)
        table = _wide(points, [f"{k + 1}.{axis}" for k in range(points.shape[1]) for axis in "xy"])
        rate = float(self._file.attrs.get("frames_per_second", 0))
        if rate > 0:
            table["time"] = table["frame"] / rate
            table.attrs["time_unit"] = "s"
        return table

    def _deeplabcut(self, group: Any) -> pd.DataFrame:
        """A DataFrame as pandas stores it, in its "table" or its "fixed" format.

        pandas itself would unpickle parts of the file, which could run code.
        """
        if "table" in group:
            rows = self._array(group, "table")
            frames = rows["index"]
            values = rows["values_block_0"]
            levels = _pickled_tuples(self._node(group, "table").attrs["values_block_0_kind"])
            is_one_block = len(rows.dtype.names) == 2
        else:
            frames = self._array(group, "axis1")
            values = self._array(group, "block0_values")
            header_rows = []
            for k in range(int(group.attrs.get("block0_items_nlevels", 0))):
                labels = np.array(self._texts(group, f"block0_items_level{k}"))
                header_rows.append(labels[self._array(group, f"block0_items_label{k}")])
            levels = list(zip(*header_rows, strict=True))
            is_one_block = group.attrs["nblocks"] == 1
        # Each column is named by (scorer, [individual,] body part, coordinate).
        has_pose_headers = levels and min(map(len, levels)) >= 3
        if not (is_one_block and has_pose_headers and frames.dtype.kind in "iu"):
            raise _RefusalError(
                "It is a pandas table in HDF5, but not DeepLabCut's analysis of a video. Read it "
                "with pandas.read_hdf if you trust it, and pass the table."
            )
        headers = [f"{'/'.join(parts[1:-1])}.{parts[-1]}" for parts in levels]
        if len(set(headers)) < len(headers):
            raise _RefusalError("The file repeats a body part; keep one scorer.")
        return _wide(values, headers, frames)


def _wide(points: Any, headers: list[str], frames: Any = None) -> pd.DataFrame:
    """Points (frame, …) in pixels as a table with a row for each frame."""
    if len(headers) > MOST_COLUMNS:
        raise _RefusalError(
            f"A table can have at most {MOST_COLUMNS:,} columns; this has {len(headers):,}."
        )
    table = pd.DataFrame(points.reshape(len(points), -1), columns=headers)
    table["frame"] = np.arange(len(table)) if frames is None else frames
    table.attrs = {"space_unit": "px", "name_bodies": True}
    return table


def _pickled_tuples(pickled: bytes) -> list[tuple[str, ...]]:
    """The tuples of text in a pickle. Its instructions are only read, never carried out."""
    tuples: list[tuple[str, ...]] = []
    stack: list[str] = []
    memo: dict[Any, str] = {}  # a pickle writes a repeated text once, and then refers to it
    previous = ""
    for operation, argument, _ in pickletools.genops(bytes(pickled)):
        name = operation.name
        if "UNICODE" in name or "STRING" in name:
            stack.append(str(argument))
        elif name.endswith("PUT") and ("UNICODE" in previous or "STRING" in previous):
            memo[argument] = stack[-1]
        elif name.endswith("GET") and argument in memo:
            stack.append(memo[argument])
        elif name.startswith("TUPLE"):
            tuples.append(tuple(stack))
            stack.clear()
        elif name in ("GLOBAL", "STACK_GLOBAL", "INST", "REDUCE"):
            raise _RefusalError("Its column names are a pickle that would run code; it is refused.")
        previous = name
    return tuples
