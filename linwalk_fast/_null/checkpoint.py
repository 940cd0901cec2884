"""A folder of finished chunks. Counts add exactly, so any chunks that do not overlap will serve."""

import json
import os
import re
from pathlib import Path
from typing import Any

from linwalk_fast._core.files import StrPath, check_format, write_atomically
from linwalk_fast._core.shard import describe_differences
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._null.pieces import DamagedPieceError, Piece, format_of, read_piece, write_piece

Span = tuple[int, int]


def sampler_in(folder: StrPath | None) -> str | None:
    """Return the sampler with which a checkpoint was begun, or None if there is none to read.

    The same call must resume with it, even if it would choose another afresh.
    """
    try:
        settings = json.loads(Path(folder or os.devnull, "settings.json").read_bytes())["settings"]
        return str(settings.get("sampler", "plain"))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


class Checkpoint:
    """A folder with a table's `settings.json`, and a file for each finished range of paths."""

    def __init__(self, folder: StrPath, settings: dict[str, Any]) -> None:
        """Open or create the folder; raise ValueError if it was made with other settings."""
        self._folder = Path(folder)
        self._settings = settings
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"The checkpoint {folder} must be a folder, but is a file.")
        self._folder.mkdir(parents=True, exist_ok=True)
        manifest = self._folder / "settings.json"
        if not manifest.exists():
            header = {"format_version": format_of(settings), "settings": settings}
            write_atomically({manifest: json.dumps(header).encode()})
        try:
            header = dict(json.loads(manifest.read_bytes()))
        except (TypeError, ValueError):
            raise ValueError(
                f"{manifest} is damaged. Delete it; the chunks beside it are kept."
            ) from None
        check_format(header, str(manifest))
        self._check_settings(header)

    def _check_settings(self, header: dict[str, Any]) -> None:
        """Raise ValueError if a stored header's settings differ from this run's."""
        different = describe_differences(self._settings, header["settings"])
        if different:
            raise ValueError(
                f"The checkpoint {self._folder} was made with other settings: its {different}. "
                "Use the same settings, or another folder."
            )

    def restore(self, start: int, stop: int) -> tuple[Piece, list[Span]]:
        """Return the sum of the stored chunks within [start, stop), and the spans still to do."""
        stored = []
        for path in self._folder.iterdir():
            match = re.fullmatch(r"\.?paths-(\d+)-(\d+)\.chunk(\.[\w-]+\.tmp)?", path.name)
            if match and start <= int(match[1]) < int(match[2]) <= stop:
                if match[3]:
                    path.unlink(missing_ok=True)  # left by a run that was killed while writing
                else:
                    stored.append((int(match[1]), -int(match[2]), path))

        # From the left, and of chunks that start together the longest first. Overlaps are skipped.
        total = Piece.empty()
        remaining = []
        for first, negated_stop, path in sorted(stored):
            if first < start:
                continue
            piece = self._read(path, (first, -negated_stop))
            if piece is None:
                continue
            total += piece
            remaining.append((start, first))
            start = -negated_stop
        return total, [(a, b) for a, b in [*remaining, (start, stop)] if a < b]

    def _read(self, path: Path, span: Span) -> Piece | None:
        """Return the chunk stored for this span of paths; if damaged, warn and return None."""
        try:
            piece, header = read_piece(path)
            self._check_settings(header)
            if tuple(header["paths"]) != span:
                raise DamagedPieceError(f"{path} holds other paths than its name says")
        except DamagedPieceError as error:
            warn(f"{error}; its paths will be simulated again.", InputWarning)
            return None
        return piece

    def save(self, span: Span, piece: Piece) -> None:
        """Store the counted maxima of a span of paths, as a file named after the span."""
        path = self._folder / "paths-{}-{}.chunk".format(*span)
        write_piece(path, piece, {"settings": self._settings, "paths": span})
