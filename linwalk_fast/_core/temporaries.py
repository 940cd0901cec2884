"""Names for temporary files that say whose they are, so that those of a killed job can go."""

import os
import platform
import re
import secrets
import shutil
import time
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_TEMPORARY = re.compile(
    r"\.(?P<target>.+)\.(?:(?P<host>[0-9a-f]{8})-(?P<pid>\d{1,9})-)?[0-9a-f]{12}\.tmp"
)
_ABANDONED = 600  # seconds without a change, after which another machine's write has surely died


def temporary_name(target: Path) -> Path:
    """A hidden name in the target's folder, from which a rename cannot cross file systems."""
    return target.with_name(f".{target.name}.{_HOST}-{os.getpid()}-{secrets.token_hex(6)}.tmp")


def remove_leftovers(targets: Iterable[Path]) -> None:
    """Remove the temporary files that killed processes left when they wrote these same files."""
    targets = set(targets)
    for folder in {target.parent for target in targets}:
        names = {target.name for target in targets if target.parent == folder}
        remove_abandoned(folder, names.__contains__)


def remove_abandoned(folder: Path, is_target: Callable[[str], bool]) -> None:
    """Remove a folder's abandoned temporary files, if they were meant to get such a name."""
    with suppress(OSError):  # the files are written, and that is what matters
        for path in folder.glob(".*.tmp"):
            match = _TEMPORARY.fullmatch(path.name)
            if not match or not is_target(match["target"]):
                continue
            if path.is_dir():  # a store may take hours to write, so its age says nothing
                if _has_died(match):
                    shutil.rmtree(path)
            elif _is_abandoned(path, match):
                path.unlink(missing_ok=True)


def _is_abandoned(path: Path, name: re.Match[str]) -> bool:
    """Whether no living process is still writing a temporary file."""
    if name["host"] is None:  # the name says nothing, as in files from earlier releases
        return True
    return _has_died(name) or time.time() - path.stat().st_ctime > _ABANDONED


def _has_died(name: re.Match[str]) -> bool:
    """Whether the process that gave this name ran on this machine, and has ended."""
    if name["host"] == _HOST and os.name == "posix":
        try:
            os.kill(int(name["pid"]), 0)  # sends nothing, but fails if there is no such process
        except ProcessLookupError:
            return True
        except PermissionError:  # it is another user's
            pass
    return False
