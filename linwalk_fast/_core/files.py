"""Writing a file whole or not at all, and the format version of what is stored."""

import errno
import os
import secrets
import shutil
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
"""Of what has the layout of the first release. docs/formats.md describes each file."""

NEWEST_FORMAT = 2
"""Of tables that hold their tails, and of the pieces of importance sampling."""

StrPath = str | os.PathLike[str]


def write_atomically(contents: Mapping[Path, bytes]) -> None:
    """Replace all of these files or none. Links and modes stay as they are."""
    targets = {path: path.resolve() for path in contents}

    def beside(real: Path) -> Path:
        return real.with_name(f".{real.name}.{secrets.token_hex(6)}.tmp")

    staged, saved = ({path: beside(real) for path, real in targets.items()} for _ in range(2))
    replaced: list[tuple[Path, bool]] = []
    try:
        for path, data in contents.items():
            with _naming(path):
                _write_like(staged[path], data, targets[path])
        for path, target in targets.items():
            with _naming(path):
                shared = target.exists() and target.stat().st_nlink > 1
                if target.exists() and len(contents) > 1:
                    _keep(target, saved[path], copy=shared)
                _put(staged[path], target, shared)
            replaced.append((path, shared))
        for folder in {target.parent for target in targets.values()}:
            _sync(folder)
    except BaseException:
        for path, shared in replaced if len(replaced) < len(contents) else ():
            if saved[path].exists():
                _put(saved[path], targets[path], shared)
            else:
                targets[path].unlink()
        raise
    finally:
        for temporary in *staged.values(), *saved.values():
            temporary.unlink(missing_ok=True)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """An error names the user's file, not a temporary one."""
    try:
        yield
    except OSError as error:
        advice = ". If it is open in another program, close it" * isinstance(error, PermissionError)
        raise OSError(error.errno, f"{error.strerror or error}{advice}", str(path)) from error


def _keep(file: Path, place: Path, *, copy: bool) -> None:
    with suppress(OSError):  # some file systems have no links
        if not copy:
            os.link(file, place)
            return
    shutil.copy2(file, place)


def _put(new: Path, target: Path, shared: bool) -> None:
    if shared:
        shutil.copyfile(new, target)  # a rename would part it from its other names
    else:
        new.replace(target)


def _write_like(path: Path, data: bytes, replaced: Path) -> None:
    old = replaced.stat() if replaced.exists() else None
    if old and not stat.S_ISREG(old.st_mode):
        raise OSError(errno.EEXIST, "It is a folder or a device")
    with open(
        path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if old else 0o666)
    ) as file:
        if old:
            with suppress(OSError, AttributeError):  # only some may give a file away
                os.chown(path, old.st_uid, old.st_gid)
            path.chmod(stat.S_IMODE(old.st_mode))
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _sync(folder: Path) -> None:
    """Without this, a crash can undo a rename. Windows and some network drives cannot do it."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def check_format(attrs: Mapping[Any, Any], what: str) -> None:
    version = attrs.get("format_version")
    if version is None:
        raise ValueError(f"{what} has no format version, so linwalk_fast did not write it.")
    if version not in range(1, NEWEST_FORMAT + 1):
        raise ValueError(
            f"{what} has format version {version}, but this release reads up to {NEWEST_FORMAT}. "
            "Upgrade linwalk_fast."
        )
