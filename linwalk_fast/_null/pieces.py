"""The counted maxima of a range of paths, as a file: a checkpoint's chunk, or a shard."""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from linwalk_fast._core.files import FORMAT_VERSION, NEWEST_FORMAT, check_format, write_atomically
from linwalk_kernels.null.histogram import Histogram


class DamagedPieceError(ValueError):
    """A file of counted maxima cannot be trusted, so its paths must be simulated again."""


@dataclass(frozen=True)
class Piece:
    """The histogram of some paths' maxima, and the backends that simulated them. Pieces add up."""

    histogram: Histogram
    backends: frozenset[str]

    @classmethod
    def empty(cls) -> "Piece":
        return cls(Histogram.empty(), frozenset())

    def __add__(self, other: "Piece") -> "Piece":
        return Piece(self.histogram + other.histogram, self.backends | other.backends)


def format_of(settings: dict[str, Any]) -> int:
    """Return the version of the file format that pieces with these settings need.

    Pieces of plain paths keep the first format, so that every release can add to them.
    """
    return NEWEST_FORMAT if "sampler" in settings else FORMAT_VERSION


def write_piece(path: Path, piece: Piece, header: dict[str, Any]) -> None:
    """Write a piece and its header as a zip archive, which appears whole or not at all.

    The histogram's keys are stored as differences, which compress well.
    """
    header = {
        "format_version": format_of(header["settings"]),
        "backends": sorted(piece.backends),
        **header,
    }
    steps = np.diff(piece.histogram.keys, prepend=0)
    counts = piece.histogram.counts
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("header.json", json.dumps(header))
        archive.writestr("key_steps", steps.astype("<i8").tobytes())
        archive.writestr("counts", counts.astype("<i8").tobytes())
    write_atomically({path: data.getvalue()})


def read_piece(path: Path) -> tuple[Piece, dict[str, Any]]:
    """Return the piece and the header in a file, or raise DamagedPieceError.

    The archive's checksums show a file that was cut short or altered.
    """
    data = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            header = json.loads(archive.read("header.json"))
            check_format(header, str(path))
            steps = np.frombuffer(archive.read("key_steps"), "<i8")
            counts = np.frombuffer(archive.read("counts"), "<i8")
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, OSError, RuntimeError) as error:
        raise DamagedPieceError(
            f"{path} is cut short or damaged, or holds no counted maxima"
        ) from error
    if len(steps) != len(counts):
        raise DamagedPieceError(f"{path} is damaged")
    histogram = Histogram(np.cumsum(steps), counts.astype(np.int64))
    return Piece(histogram, frozenset(header["backends"])), header
