"""On a first run, a second process compiles the later kernels of `detect` beside this one.

They meet in the cache on disk, so neither waits for the other.
"""

import atexit
import subprocess
import sys

_allowed = False


def allow() -> None:
    """Only the program does, as a library has no business starting processes."""
    global _allowed
    _allowed = True


def expect_tracks(threads: int | None) -> None:
    from linwalk_kernels.parallel import available_threads
    from linwalk_kernels.vectors.compile import before_first_compile

    if _allowed and (threads or available_threads()) > 1:
        before_first_compile(_start)


def _start() -> None:
    command = [sys.executable, "-P", "-m", "linwalk_kernels.changes.ahead"]
    quiet = subprocess.DEVNULL
    atexit.register(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet).kill)
