"""TrackMate's two XML forms: the "Tracks" export and the full model."""

import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import pandas as pd
from defusedxml import DefusedXmlException, ElementTree

from linwalk_fast._warnings import InputWarning, warn
from linwalk_fast.io._fields import parse_names

_COLUMNS = ["track", "frame", "time", "x", "y", "z"]


def is_xml(data: bytes) -> bool:
    return bool(re.match(rb"\s*<[?!A-Za-z]", data[:4096]))


def read_trackmate_xml(data: bytes) -> pd.DataFrame:
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", data.decode(), count=1)  # it is decoded already
    try:
        root = ElementTree.fromstring(text)
    except DefusedXmlException:
        raise ValueError(
            "The XML declares entities, which TrackMate never does; they are refused."
        ) from None
    except ParseError as error:
        raise ValueError(f"The XML is cut short or damaged: {error}.") from None
    if root.tag == "Tracks":
        rows, units = _from_tracks(root), (root.get("spaceUnits"), root.get("timeUnits"))
    elif (model := root.find("Model")) is not None:
        rows, units = _from_model(model), (model.get("spatialunits"), model.get("timeunits"))
    else:
        raise ValueError(
            f"The XML begins with <{root.tag}>; TrackMate's has <Tracks>, or <TrackMate> with a "
            "<Model>."
        )
    if not rows:
        raise ValueError("The XML holds no tracks.")
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table["track"] = parse_names(table["track"])
    table.attrs = {"space_unit": (units[0] or "").strip(), "time_unit": (units[1] or "").strip()}
    return table


def _number(element: Element, name: str, default: str | None = None) -> float:
    text = element.get(name, default)
    try:
        return float(text)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        shown = " ".join(f'{key}="{value}"' for key, value in list(element.attrib.items())[:4])
        raise ValueError(
            f"In <{element.tag} {shown[:200]}>, {name} is {text!r}, not a number."
        ) from None


def _from_tracks(root: Element) -> list[tuple[Any, ...]]:
    interval, particles = _number(root, "frameInterval", "1"), root.findall("particle")
    if root.get("nTracks", str(len(particles))) != str(len(particles)):
        warn(
            f"The file's header announces {root.get('nTracks')} tracks, but it holds "
            f"{len(particles)}.",
            InputWarning,
        )
    return [
        (
            str(k),
            (t := _number(spot, "t")),
            t * interval,
            _number(spot, "x"),
            _number(spot, "y"),
            _number(spot, "z", "0"),
        )
        for k, particle in enumerate(particles)
        for spot in particle.findall("detection")
    ]


def _from_model(model: Element) -> list[tuple[Any, ...]]:
    """The tracks that passed TrackMate's filters."""
    spots = {spot.get("ID"): spot for spot in model.iter("Spot")}
    filtered = model.find("FilteredTracks")
    kept = None if filtered is None else {each.get("TRACK_ID") for each in filtered}
    rows = []
    for track in model.iter("Track"):
        name = track.get("TRACK_ID")
        if kept is not None and name not in kept:
            continue
        ends = (
            edge.get(f"SPOT_{end}_ID")
            for edge in track.findall("Edge")
            for end in ("SOURCE", "TARGET")
        )
        for identifier in dict.fromkeys(ends):
            if identifier not in spots:
                raise ValueError(f"Track {name} links spot {identifier}, which the file lacks.")
            spot = spots[identifier]
            rows.append(
                (name, _number(spot, "FRAME"), *(_number(spot, f"POSITION_{a}") for a in "TXYZ"))
            )
    return rows
