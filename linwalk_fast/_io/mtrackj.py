"""The data files of MTrackJ, which list points under lines that name their cluster and track."""

import pandas as pd

from linwalk_fast._input.text import parse_names


def is_mtrackj(data: bytes) -> bool:
    return data[:4096].lstrip().startswith(b"MTrackJ")


def read_mtrackj(data: bytes) -> pd.DataFrame:
    """A table of track, frame, x, y and z in pixels, indexed by the lines of the file."""
    if b"End of MTrackJ" not in data:
        raise ValueError(
            'The MTrackJ file is cut short: it lacks its last line, "End of MTrackJ Data File".'
        )
    track: str | None = None
    cluster = "1"
    rows = {}
    for number, line in enumerate(data.decode().split("\n"), 1):
        match line.split():
            case ["Cluster", cluster, *_]:
                track = None
            case ["Track", track, *_]:
                pass  # the pattern has set `track`
            case ["Point", *fields]:
                try:
                    x, y, z, frame = map(float, fields[1:5])
                except ValueError:
                    raise ValueError(
                        f"Row {number}: {line[:80]!r} is not a point with x, y, z and time."
                    ) from None
                rows[number] = cluster, track, frame, x, y, z
    table = pd.DataFrame(rows.values(), list(rows), ["cluster", "track", "frame", "x", "y", "z"])
    if table["cluster"].nunique() > 1:  # tracks are numbered within their cluster
        table["track"] = table["cluster"] + "/" + table["track"]
    table = table.assign(track=parse_names(table["track"])).drop(columns="cluster")
    table.attrs = {"space_unit": "px"}
    return table
