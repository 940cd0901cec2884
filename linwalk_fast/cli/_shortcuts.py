"""What the `linwalk` program does to its own process to start sooner. A library must not."""

import atexit
import os
import subprocess
import sys

_allowed = False


def allow() -> None:
    global _allowed
    _allowed = True
    if not any(argument.startswith("--scheduler") for argument in sys.argv):
        # xarray would import Dask, and that CuPy, only to find that no array is theirs.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
    # No matrix here is large, and idle BLAS threads spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def expect_tracks(threads: int | None) -> None:
    """On a first run, a second process compiles the later kernels of `detect` beside this one.

    They meet in the cache on disk, so neither waits for the other.
    """
    from linwalk_kernels.parallel import available_threads
    from linwalk_kernels.vectors.compile import before_first_compile

    if _allowed and (threads or available_threads()) > 1:
        before_first_compile(_compile_ahead)


def _compile_ahead() -> None:
    command = [sys.executable, "-P", "-m", "linwalk_kernels.changes.ahead"]
    quiet = subprocess.DEVNULL
    atexit.register(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet).kill)


def expect_plots() -> None:
    """Half of Matplotlib's import goes to tables of properties in docstrings."""
    if _allowed:
        from matplotlib import artist

        artist.kwdoc = lambda artist: ""
        artist.Artist._update_set_signature_and_docstring = lambda: None  # type: ignore[attr-defined]
