"""A folder that keeps what each part of a batch has given, so that a killed job can go on."""

import os
from pathlib import Path
from typing import Any

from linwalk_fast._batch.packing import digest_of, pack, unpack
from linwalk_fast._core.files import FORMAT_VERSION, write_atomically
from linwalk_fast._core.temporaries import remove_abandoned
from linwalk_fast._core.warnings import InputWarning, warn


class Checkpoint:
    """It has a file for each part and each pass over the batch.

    A file holds a *key*, which is a digest of the part's fingerprint, the settings and the release.
    It serves only a task with the same key, so whatever has changed is done again.
    """

    def __init__(self, folder: object) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise ValueError(f"checkpoint must be the path of a folder; got {folder!r}.")
        self._folder = Path(folder)
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"The checkpoint {folder} must be a folder, but is a file.")
        self._folder.mkdir(parents=True, exist_ok=True)

    def _path(self, part: str, stage: str) -> Path:
        return self._folder / f"{digest_of(part)}-{stage}.part"

    def restore(self, part: str, stage: str, key: str) -> Any:
        """Return what was stored under this key, or None."""
        path = self._path(part, stage)
        try:
            stored = unpack(path.read_bytes())
        except FileNotFoundError:
            return None
        except ValueError as error:
            warn(f"{part} is analysed again. Its checkpoint is {path}, but {error}.", InputWarning)
            return None
        return stored["content"] if stored["key"] == key else None

    def store(self, part: str, stage: str, key: str, content: Any) -> None:
        stored = {"format_version": FORMAT_VERSION, "part": part, "key": key, "content": content}
        write_atomically({self._path(part, stage): pack(stored)}, tidy=False)

    def remove_leftovers(self) -> None:
        """Remove the temporary files of killed runs, once, as the folder may be large."""
        remove_abandoned(self._folder, lambda name: name.endswith(".part"))
