"""Writing a file whole or not at all, and the format version of what is stored."""

import errno
import os
import shutil
import signal
import stat
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from linwalk_fast._core.temporaries import remove_leftovers, temporary_name

FORMAT_VERSION = 1
"""The version of files that have the first format's layout. See docs/developers/stored-files.md."""

NEWEST_FORMAT = 2
"""The version of quantile tables that hold their tails, and of pieces from importance sampling."""

StrPath = str | os.PathLike[str]
Content = bytes | Callable[[Path], None]
"""The bytes of a file, or a function that makes a folder at the path it is given, and fills it."""


def write_atomically(contents: Mapping[Path, Content], *, tidy: bool = True) -> None:
    """Replace all of these files and folders or none. Links and permissions stay as they are.

    Every file is first written under a temporary name beside its target, and only then are they
    put in place. If one of those moves fails, the files replaced so far are restored. A request to
    end the process, as a job's scheduler sends, waits until the files are all old or all new.
    With `tidy`, what killed runs left of these files is removed.
    """
    targets = {path: path.resolve() for path in contents}  # a symbolic link is written through
    files = {path: data for path, data in contents.items() if isinstance(data, bytes)}
    with ExitStack() as cleanup:
        staged = {}
        for path, fill in contents.items():
            if callable(fill):  # this may take hours, so signals are not yet held back
                staged[path] = temporary_name(targets[path])
                cleanup.callback(shutil.rmtree, staged[path], ignore_errors=True)
                with _errors_naming(path):
                    fill(staged[path])
                    _sync_all(staged[path])
        with _termination_deferred(), ExitStack() as swaps:
            for path, folder in staged.items():
                swaps.enter_context(_swapped_in(folder, targets[path]))
            _replace_all(files, {path: targets[path] for path in files})
            if tidy:
                remove_leftovers(targets.values())


@contextmanager
def _swapped_in(folder: Path, target: Path) -> Iterator[None]:
    """Move a folder to `target`. What was there is put back on an error, and otherwise removed."""
    old = temporary_name(target)
    if target.exists():
        shutil.copymode(target, folder)
        target.rename(old)
    try:
        folder.rename(target)
        yield
    except BaseException:
        if not folder.exists():
            target.rename(folder)
        if old.exists():
            old.rename(target)
        raise
    _sync(target.parent)
    shutil.rmtree(old, ignore_errors=True)


def _sync_all(folder: Path) -> None:
    """Flush a folder and all that is in it to the disk."""
    for path in *folder.rglob("*"), folder:
        _sync(path)


def _replace_all(contents: Mapping[Path, bytes], targets: Mapping[Path, Path]) -> None:
    staged = {path: temporary_name(target) for path, target in targets.items()}
    backups = {path: temporary_name(target) for path, target in targets.items()}
    touched: dict[Path, bool] = {}  # with whether each has a hard link
    try:
        for path, data in contents.items():
            with _errors_naming(path):
                _write_like(staged[path], data, targets[path])
        for path, target in targets.items():
            with _errors_naming(path):
                hard_linked = target.exists() and target.stat().st_nlink > 1
                if hard_linked or (target.exists() and len(contents) > 1):
                    _back_up(target, backups[path], copy=hard_linked)
                if hard_linked:  # a rename would part it from its other names
                    staged[path].unlink()  # which frees the room that it needs
                    touched[path] = True
                    _overwrite(target, contents[path])
                else:
                    staged[path].replace(target)
                    touched[path] = False
    except BaseException:
        for path, hard_linked in touched.items():
            backup = backups.pop(path)  # it must stay if the file cannot be restored
            if hard_linked:
                _overwrite(targets[path], backup.read_bytes())
                backup.unlink()
            elif backup.exists():
                backup.replace(targets[path])
            elif len(contents) > 1:
                targets[path].unlink()
        raise
    finally:
        for temporary in *staged.values(), *backups.values():
            temporary.unlink(missing_ok=True)
    for folder in {target.parent for target in targets.values()}:
        _sync(folder)


@contextmanager
def _termination_deferred() -> Iterator[None]:
    """Hold back the signals that would end the process, and send them again afterwards."""
    received: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():  # only that can have handlers
        for name in "SIGTERM", "SIGHUP":
            number = getattr(signal, name, None)
            # None stands for a handler that was not set from Python, and could not be put back.
            if number is not None and signal.getsignal(number) is not None:
                handlers[number] = signal.signal(number, lambda sent, _: received.append(sent))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in received:
            signal.raise_signal(number)


@contextmanager
def _errors_naming(path: Path) -> Iterator[None]:
    """Make the system's errors name the user's file, and not a temporary one."""
    try:
        yield
    except OSError as error:
        message = f"{error.strerror or error}"
        if isinstance(error, PermissionError):
            message += ". If it is open in another program, close it"
        raise OSError(error.errno, message, str(path)) from error


def _back_up(file: Path, backup: Path, *, copy: bool) -> None:
    """Keep a file's content under another name: by a hard link, unless it will be overwritten."""
    if not copy:
        with suppress(OSError):  # some file systems have no links
            os.link(file, backup)
            return
    shutil.copy2(file, backup)


def _overwrite(target: Path, data: bytes) -> None:
    """Give a file new content in place. It grows first, so a full disk stops it before any loss."""
    with target.open("r+b", buffering=0) as file:
        old_size = file.seek(0, os.SEEK_END)
        for start, stop in (old_size, len(data)), (0, min(old_size, len(data))):
            file.seek(start)
            left = memoryview(data)[start:stop]
            while left:
                left = left[file.write(left) :]
            os.fsync(file.fileno())  # a network's disk may only now say that it is full
        file.truncate(len(data))


def _write_like(path: Path, data: bytes, replaced: Path) -> None:
    """Write a new file to the disk, with the owner and permissions of the one it is to replace."""
    old = replaced.stat() if replaced.exists() else None
    if old and not stat.S_ISREG(old.st_mode):
        raise OSError(errno.EEXIST, "It is a folder or a device")
    first_mode = 0o600 if old else 0o666  # private until it has the old file's permissions
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, first_mode)) as file:
        if old:
            with suppress(OSError, AttributeError):  # only some may give a file away
                os.chown(path, old.st_uid, old.st_gid)
            path.chmod(stat.S_IMODE(old.st_mode))
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _sync(path: Path) -> None:
    """Flush a folder or file, or a crash could undo a rename. Not all systems can do it."""
    with suppress(OSError):
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def check_format(attrs: Mapping[Any, Any], what: str) -> None:
    """Refuse a stored file, which `what` names, unless this release can read its format."""
    version = attrs.get("format_version")
    if version is None:
        raise ValueError(f"{what} has no format version, so linwalk_fast did not write it.")
    if version not in range(1, NEWEST_FORMAT + 1):
        raise ValueError(
            f"{what} has format version {version}, but this release reads up to {NEWEST_FORMAT}. "
            "Upgrade linwalk_fast."
        )
