"""A folder of finished chunks. Counts add exactly, so any chunks that do not overlap will serve."""

import json
import os
import re
from pathlib import Path
from typing import Any

from linwalk_fast._core.files import StrPath, check_format, write_atomically
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._null.grid import differences
from linwalk_fast._null.pieces import DamagedPieceError, Piece, format_of, read_piece, write_piece

Span = tuple[int, int]


def sampler_in(folder: StrPath | None) -> str | None:
    """That of a checkpoint which has been begun, so that the same call always resumes it."""
    try:
        settings = json.loads(Path(folder or os.devnull, "settings.json").read_bytes())["settings"]
        return str(settings.get("sampler", "plain"))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


class Checkpoint:
    def __init__(self, folder: StrPath, settings: dict[str, Any]) -> None:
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
        self._check(header)

    def _check(self, header: dict[str, Any]) -> None:
        if different := differences(self._settings, header["settings"]):
            raise ValueError(
                f"The checkpoint {self._folder} was made with other settings: its {different}. "
                "Use the same settings, or another folder."
            )

    def restore(self, start: int, stop: int) -> tuple[Piece, list[Span]]:
        """The sum of the stored chunks within [start, stop), and the spans that remain to do."""
        stored = []
        for path in self._folder.iterdir():
            match = re.fullmatch(r"\.?paths-(\d+)-(\d+)\.chunk(\.\w+\.tmp)?", path.name)
            if match and start <= int(match[1]) < int(match[2]) <= stop:
                if match[3]:
                    path.unlink(missing_ok=True)  # left by a run that was killed while writing
                else:
                    stored.append((int(match[1]), -int(match[2]), path))
        total = Piece.empty()
        remaining = []
        for first, negated_stop, path in sorted(stored):
            if first < start or not (piece := self._read(path, (first, -negated_stop))):
                continue
            total += piece
            remaining.append((start, first))
            start = -negated_stop
        return total, [(a, b) for a, b in [*remaining, (start, stop)] if a < b]

    def _read(self, path: Path, span: Span) -> Piece | None:
        try:
            piece, header = read_piece(path)
            self._check(header)
            if tuple(header["paths"]) != span:
                raise DamagedPieceError(f"{path} holds other paths than its name says")
        except DamagedPieceError as error:
            warn(f"{error}; its paths will be simulated again.", InputWarning)
            return None
        return piece

    def save(self, span: Span, piece: Piece) -> None:
        path = self._folder / "paths-{}-{}.chunk".format(*span)
        write_piece(path, piece, {"settings": self._settings, "paths": span})
