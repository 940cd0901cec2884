"""The `linwalk` command."""

import gc
import io
import sys
import warnings
from typing import Any

import click

from linwalk_fast._core.printable import printable
from linwalk_fast._version import __version__
from linwalk_fast.cli._compile import compile_kernels
from linwalk_fast.cli._demo import demo
from linwalk_fast.cli._detect import detect
from linwalk_fast.cli._doctor import doctor
from linwalk_fast.cli._merge import merge
from linwalk_fast.cli._segment import segment
from linwalk_fast.cli._states import states
from linwalk_fast.cli._table import table
from linwalk_fast.cli._threshold import threshold
from linwalk_kernels.errors import BackendError


def _plain(message: object) -> str:
    """A message made safe for a terminal, with its own line breaks kept."""
    return "\n".join(map(printable, str(message).split("\n")))


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {_plain(message)}", err=True)


class _PlainErrors(click.Group):
    """A group of commands whose mistakes end in one message, and whose warnings take one line."""

    def main(self, *args: Any, **options: Any) -> Any:
        """Run the command, with output that cannot fail on a character."""
        for stream in sys.stdout, sys.stderr:  # a legacy code page lacks some signs and names
            if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
                stream.reconfigure(errors="backslashreplace")
        return super().main(*args, **options)

    def invoke(self, ctx: click.Context) -> Any:
        """Run a subcommand. Errors that a user can mend are shown without a traceback."""
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except OSError as error:
            message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        except (ValueError, BackendError) as error:
            message = str(error)
        except MemoryError:
            message = (
                "Out of memory. Work on fewer tracks at a time, or on a smaller table of "
                "thresholds."
            )
        raise click.ClickException(_plain(message))


@click.group(
    cls=_PlainErrors,
    commands=[demo, states, segment, detect, threshold, table, merge, compile_kernels, doctor],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="linwalk")
def main() -> None:
    """Fast change-point statistics for tracks, on CPU and GPU.

    Use states to find what tracks are doing and when, segment to find where they turn or change
    speed, and detect for the published window tests.

    Start with `linwalk demo`. Each command has its own help, such as `linwalk states --help`.
    """
    # The command owns its process. Importing and compiling make many objects that stay.
    gc.freeze()
    gc.set_threshold(1_000_000)
