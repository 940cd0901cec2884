"""How soon the command starts, with and without compiled kernels on disk, and stops."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial

from perf.timing import race, table


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)

        def python(*arguments: str) -> None:
            subprocess.run(
                [sys.executable, *arguments],
                env=environment,
                cwd=folder,
                check=True,
                capture_output=True,
            )

        demo = partial(python, "-m", "linwalk_fast", "demo")
        start = time.perf_counter()
        demo()
        seconds = {"first `linwalk demo`, compiling": time.perf_counter() - start}
        first_use = "numba.njit(lambda: 0)(); xarray.DataArray([0], {'t': [0]})"
        seconds |= race(
            {
                "later `linwalk demo`": demo,
                "later `linwalk demo --no-plot`": partial(demo, "--no-plot"),
                "importing Numba and xarray": partial(python, "-c", "import numba, xarray"),
                "and using each once": partial(python, "-c", f"import numba, xarray; {first_use}"),
            },
            5,
        )
    seconds["from Ctrl-C to exit, on paths of 10⁹ samples"] = _interrupt()
    table(["", "s"], seconds.items())


def _interrupt() -> float:
    code = (
        "import signal, linwalk_fast as lw\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "for length in 100, 10**9: lw.threshold(length, 30, backend='cpu'); print(flush=True)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as run:
        run.stdout.readline()
        time.sleep(1)
        start = time.perf_counter()
        run.send_signal(signal.SIGINT)
    return time.perf_counter() - start
