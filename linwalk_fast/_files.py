"""Writing a file whole or not at all, and the format version of what is stored."""

import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
"""Of results, tables, shards and checkpoints. docs/formats.md describes each."""

StrPath = str | os.PathLike[str]


def write_atomically(contents: Mapping[Path, bytes]) -> None:
    """Replace files only once all of the new ones are on disk."""
    staged = {path: path.with_name(f".{path.name}.{secrets.token_hex(6)}.tmp") for path in contents}
    try:
        for path, data in contents.items():
            try:
                with staged[path].open("xb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(path)) from error
        for path, temporary in staged.items():
            temporary.replace(path)
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)


def check_format(attrs: Mapping[Any, Any], what: str) -> None:
    version = attrs.get("format_version")
    if version is None:
        raise ValueError(f"{what} has no format version, so linwalk_fast did not write it.")
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{what} has format version {version}, but this release reads {FORMAT_VERSION}. "
            "Upgrade linwalk_fast."
        )
