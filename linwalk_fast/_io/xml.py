"""Tracks in XML: TrackMate's two forms, the ISBI challenge's, and GPX. No tree is built.

The parser calls a reader at each element, which keeps only the numbers, in compact arrays.
"""

from array import array
from collections.abc import Iterable, Mapping
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd

from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.samples import Labels
from linwalk_fast._input.text import parse_dates, parse_names
from linwalk_fast._io.source import Text
from linwalk_kernels.arrays import Doubles, Ints

_DEEPEST = 100
_LONGEST_TEXT = 10_000
_AXES = ("x", "y", "z")

Attributes = Mapping[str, str]


def is_xml(data: bytes) -> bool:
    head = data[:4096].lstrip()
    return head[:1] == b"<" and (head[1:2].isalpha() or head[1:2] in (b"?", b"!"))


def _number(tag: str, attributes: Attributes, name: str, default: str | None = None) -> float:
    """An element's attribute as a number; the error shows the element if it is none."""
    text = attributes.get(name, default)
    try:
        return float(text)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        shown = " ".join(f'{key}="{value}"' for key, value in list(attributes.items())[:4])
        raise ValueError(f"In <{tag} {shown[:200]}>, {name} is {text!r}, not a number.") from None


def _units(space: str | None, time: str | None) -> dict[Any, str]:
    return {"space_unit": (space or "").strip(), "time_unit": (time or "").strip()}


def _frames(numbers: Doubles) -> Labels:
    """Frame numbers as integers if they are such, which spares later steps several copies."""
    with np.errstate(invalid="ignore"):
        whole = numbers.astype(np.int64)
    return whole if (whole == numbers).all() else numbers


def _axes(positions: Doubles) -> dict[str, Doubles]:
    return dict(zip(_AXES, positions.T, strict=True))


class _Reader:
    """Collects the tracks of one format from the elements of a document, in their order."""

    def start(self, tag: str, attributes: Attributes) -> None:
        raise NotImplementedError

    def end(self, tag: str, text: str) -> None:
        pass

    def table(self) -> pd.DataFrame:
        raise NotImplementedError


class _Particles(_Reader):
    """<particle> elements of <detection>s, as in TrackMate's "Tracks" export and ISBI's files."""

    def __init__(self, root: Attributes) -> None:
        self._root = root
        self._particles = 0
        self._track = array("q")
        self._frames = array("d")
        self._positions = array("d")

    def start(self, tag: str, attributes: Attributes) -> None:
        """Begin a track at each particle, and add a sample to it at each detection."""
        if tag == "particle":
            self._particles += 1
        elif tag == "detection" and self._particles:
            self._track.append(self._particles - 1)
            self._frames.append(_number(tag, attributes, "t"))
            self._positions.extend([_number(tag, attributes, name) for name in "xy"])
            self._positions.append(_number(tag, attributes, "z", "0"))

    def table(self) -> pd.DataFrame:
        """The samples, with times if the root gives an interval, as only TrackMate's does."""
        root = self._root
        if root.get("nTracks", str(self._particles)) != str(self._particles):
            warn(
                f"The file's header announces {root['nTracks']} tracks, but it holds "
                f"{self._particles}.",
                InputWarning,
            )
        frame = _frames(np.frombuffer(self._frames))
        positions = np.frombuffer(self._positions)
        del self._frames
        columns = {"track": np.frombuffer(self._track, np.int64), "frame": frame}
        if "frameInterval" in root or "nTracks" in root or "spaceUnits" in root:
            columns["time"] = frame * _number("Tracks", root, "frameInterval", "1")
        table = pd.DataFrame(columns | _axes(positions.reshape(-1, 3)), copy=False)
        table.attrs = _units(root.get("spaceUnits"), root.get("timeUnits"))
        return table


class _TrackMateModel(_Reader):
    """TrackMate's full model: spots, and edges that link them. Hidden tracks are left out."""

    def __init__(self) -> None:
        self._model: Attributes | None = None
        self._ids = array("d")
        self._links = array("d")  # the ids of each track's spots, track after track
        self._frames = array("d")
        self._times = array("d")
        self._positions = array("d")
        self._tracks: list[str] = []
        self._starts: list[int] = []  # of each track in `_links`
        self._shown: set[str] | None = None  # the tracks that pass TrackMate's filters

    def start(self, tag: str, attributes: Attributes) -> None:
        """Keep each spot, the ends of each edge, and the tracks that are shown."""
        if tag == "Spot":
            self._ids.append(_number(tag, attributes, "ID"))
            self._frames.append(_number(tag, attributes, "FRAME"))
            self._times.append(_number(tag, attributes, "POSITION_T"))
            for name in "POSITION_X", "POSITION_Y", "POSITION_Z":
                self._positions.append(_number(tag, attributes, name))
        elif tag == "Edge" and self._tracks:
            self._links.append(_number(tag, attributes, "SPOT_SOURCE_ID"))
            self._links.append(_number(tag, attributes, "SPOT_TARGET_ID"))
        elif tag == "Track":
            self._tracks.append(attributes.get("TRACK_ID", ""))
            self._starts.append(len(self._links))
        elif tag == "FilteredTracks":
            self._shown = set()
        elif tag == "TrackID" and self._shown is not None:
            self._shown.add(attributes.get("TRACK_ID", ""))
        elif tag == "Model":
            self._model = attributes

    def end(self, tag: str, text: str) -> None:
        if tag == "Track" and self._starts:  # its edges name most spots twice
            start = self._starts[-1]
            self._links[start:] = array("d", dict.fromkeys(self._links[start:]))

    def _linked_spots(self) -> tuple[Ints, Ints]:
        """The shown tracks' spots by their place in the file, and how many each track has."""
        ids = np.frombuffer(self._ids)  # float64, as the parser stores all numbers
        links = np.frombuffer(self._links)
        order = np.argsort(ids, kind="stable")
        rows = links.view(np.int64)  # they take the room of the links already read
        size = 0
        counts = np.zeros(len(self._tracks), np.int64)
        for k, linked in enumerate(np.split(links, self._starts)[1:]):
            if self._shown is None or self._tracks[k] in self._shown:
                linked = pd.unique(linked)
                at = np.searchsorted(ids, linked, sorter=order)
                lacking = linked
                if len(ids):
                    # An id above all known ones has at = len(ids), which wraps to a mismatch.
                    lacking = linked[ids[order[at % len(ids)]] != linked]
                if len(lacking):
                    raise ValueError(
                        f"Track {self._tracks[k]} links spot {lacking[0]:.0f}, which the file "
                        "lacks."
                    )
                rows[size : size + len(at)] = order[at]
                counts[k] = len(at)
                size += len(at)
        return rows[:size], counts

    def table(self) -> pd.DataFrame:
        """The spots of the shown tracks. `attrs["left_out"]` counts the others."""
        if self._model is None:
            raise ValueError("The TrackMate XML has no <Model>.")
        kept, counts = self._linked_spots()
        total = len(self._ids)
        # One field at a time, each freed before the next is copied.
        del self._ids, self._links
        axes = _axes(np.frombuffer(self._positions).reshape(-1, 3)[kept])
        del self._positions
        frames = _frames(np.frombuffer(self._frames)[kept])
        del self._frames
        columns = {"frame": frames, "time": np.frombuffer(self._times)[kept], **axes}
        del self._times
        names = parse_names(pd.Series(self._tracks, dtype=object)).array.repeat(counts)
        table = pd.DataFrame({"track": names, **columns}, copy=False)
        table.attrs = _units(self._model.get("spatialunits"), self._model.get("timeunits"))
        table.attrs["left_out"] = (total - len(table), "spots in no track, or in a hidden one,")
        return table


class _Gpx(_Reader):
    """Each <trk> is a track, with its segments joined; a file without any has its routes read."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._points: dict[str, list[list[Any]]] = {"trkpt": [], "rtept": []}
        self._point: list[Any] | None = None  # track, time, longitude, latitude and elevation
        self._open: list[str] = []  # the elements that the parser is inside of

    def start(self, tag: str, attributes: Attributes) -> None:
        """Begin a track, a route or a point. Extensions may reuse those tags, and are ignored."""
        self._open.append(tag)
        if "extensions" in self._open:
            return
        if tag in ("trk", "rte"):
            self._names.append(str(len(self._names)))
        elif tag in self._points and self._names:
            degrees = (_number(tag, attributes, name) for name in ("lon", "lat"))
            self._point = [len(self._names) - 1, None, *degrees, np.nan]
            self._points[tag].append(self._point)

    def end(self, tag: str, text: str) -> None:
        """Take a point's time or elevation, or a track's name, from the text of its element."""
        self._open.pop()
        parent = self._open[-1] if self._open and "extensions" not in self._open else ""
        if tag in self._points and parent:
            self._point = None
        elif tag == "time" and parent in self._points and self._point is not None:
            self._point[1] = text
        elif tag == "ele" and parent in self._points and self._point is not None:
            self._point[4] = text or np.nan
        elif tag == "name" and parent in ("trk", "rte") and text:
            self._names[-1] = text if text not in self._names else f"{text} ({len(self._names)})"

    def table(self) -> pd.DataFrame:
        """The points, with times and elevations only if any has one."""
        points = self._points["trkpt"] or self._points["rtept"]
        table = pd.DataFrame(points, columns=["track", "time", "longitude", "latitude", "ele"])
        if table["ele"].isna().all():
            table = table.drop(columns="ele")
        table = table.drop(columns="time") if table["time"].isna().all() else self._timed(table)
        names = parse_names(pd.Series(self._names, dtype=object))
        table["track"] = names.array.take(table["track"].to_numpy(np.int64))
        return table

    def _timed(self, table: pd.DataFrame) -> pd.DataFrame:
        """Parse the times.

        A track without any gets made-up ones; other points without are dropped.
        """
        table["time"] = parse_dates(table["time"], None)
        timed = table["time"].notna()
        never = ~timed.groupby(table["track"]).transform("any")  # in a track without any time
        if never.any():
            seconds = table[never].groupby("track").cumcount().to_numpy()
            table.loc[never, "time"] = seconds.astype("M8[s]")
            warn(
                f"{table['track'][never].nunique():,} of the tracks have no times. Their points "
                "were put a second apart from 1970 on, so their speeds are distances per point, "
                "and not per second.",
                InputWarning,
            )
        if stray := int((~timed & ~never).sum()):
            warn(f"{stray:,} points have no time and were left out.", InputWarning)
        table = table[timed | never].copy()
        table.attrs = {"time_zone": "UTC"}
        return table


def _reader_for(tag: str, attributes: Attributes) -> _Reader:
    """The reader for a document with this root element. Other formats are refused by name."""
    if tag in ("Tracks", "root", "TrackContestISBI2012"):
        return _Particles(attributes)
    if tag == "TrackMate":
        return _TrackMateModel()
    if tag == "gpx":
        return _Gpx()
    kinds = {
        "kml": "KML",
        "TrainingCenterDatabase": "TCX",
        "Workbook": "Excel 2003 XML",
        "html": "HTML",
    }
    raise ValueError(
        f"It is {kinds.get(tag, 'XML')} that begins with <{tag[:60]}>. Of XML, only TrackMate's, "
        "ISBI's and GPX are read; export it as one of those, or as CSV."
    )


class _Parser:
    """Runs expat over a document, and hands its elements to the reader that the root calls for."""

    _reader: _Reader
    _prefix: str  # of the root's name

    def __init__(self) -> None:
        self._expat = expat.ParserCreate("utf-8")  # it is decoded already, whatever it declares
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.EntityDeclHandler = self._refuse_entities
        self._texts: list[str] = []  # since the last element began
        self._depth = 0

    def parse(self, blocks: Iterable[bytes]) -> pd.DataFrame:
        """Parse a document that comes in blocks, and return its tracks."""
        for k, block in enumerate(blocks):
            self._expat.Parse(block if k else block.lstrip())
        self._expat.Parse(b"", True)
        del self._expat  # its handlers refer back here, which would keep the reader's arrays alive
        return self._reader.table()

    def _own_name(self, tag: str) -> str:
        """A tag without the root's prefix. An element with another one is foreign, and keeps it."""
        prefix, _, name = tag.rpartition(":")
        return name if prefix in (self._prefix, "") else tag

    def _start(self, tag: str, attributes: Attributes) -> None:
        """Pass on the start of an element. The root also chooses the reader."""
        self._depth += 1
        if self._depth > _DEEPEST:
            raise ValueError(f"The XML is nested over {_DEEPEST} deep.")
        if self._depth == 1:
            self._prefix, _, root = tag.rpartition(":")
            self._reader = _reader_for(root, attributes)
            if root == "gpx":  # the other formats hold all in attributes
                self._expat.CharacterDataHandler = self._keep_text
        self._texts.clear()
        self._reader.start(self._own_name(tag), attributes)

    def _end(self, tag: str) -> None:
        self._depth -= 1
        self._reader.end(self._own_name(tag), "".join(self._texts).strip())

    def _keep_text(self, text: str) -> None:
        if len(self._texts) < _LONGEST_TEXT:
            self._texts.append(text)

    def _refuse_entities(self, *_: object) -> None:
        """Entities can expand without bound, or name other files."""
        raise ValueError("The XML declares entities, which trackers never do; they are refused.")


def read_xml(text: Text) -> pd.DataFrame:
    """The tracks in an XML file as a table, with their units in `attrs`."""
    try:
        try:
            table = _Parser().parse(text.blocks(size=2**16))
        except expat.ExpatError:
            if text.path is None:
                raise
            table = _Parser().parse([text.data])  # further in, it may turn out not to be UTF-8
    except expat.ExpatError as error:
        raise ValueError(f"The XML is cut short or damaged: {error}.") from None
    if table.empty:
        raise ValueError("The XML holds no tracks.")
    return table
