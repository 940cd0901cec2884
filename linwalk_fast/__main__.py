"""The `linwalk` program. Unlike `cli.main`, it owns its process, and takes short cuts with it."""

import atexit
import os
import sys

from linwalk_fast.cli import _shortcuts, main


def run() -> None:
    _shortcuts.allow()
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
