"""The `linwalk` program. Unlike `cli.main`, it owns its process, and takes short cuts with it."""

import atexit
import os
import sys

from linwalk_fast.cli import _ahead, main


def run() -> None:
    if not any(argument.startswith("--scheduler") for argument in sys.argv):
        # xarray would import Dask, and that CuPy, only to find that no array is theirs.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
    # No matrix here is large, and idle BLAS threads spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _ahead.allow()
    try:
        main(prog_name="linwalk")
    except SystemExit as end:
        if "distributed" in sys.modules or sys.gettrace() or sys.getprofile():
            raise
        # Every file is closed by now, and taking the libraries apart would take another while.
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(end.code if isinstance(end.code, int) else 1)


if __name__ == "__main__":
    run()
