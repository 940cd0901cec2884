"""The `linwalk` program. Unlike `cli.main`, it owns its process."""

import os
import sys

from linwalk_fast.cli import main


def run() -> None:
    if not any(argument.startswith("--scheduler") for argument in sys.argv):
        # xarray would import Dask, and that CuPy, only to find that no array is theirs.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
    # No matrix here is large, and idle BLAS threads spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    main(prog_name="linwalk")


if __name__ == "__main__":
    run()
