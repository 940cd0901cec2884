"""The `linwalk` command."""

import gc
import warnings
from typing import Any

import click

from linwalk_fast import BackendError, __version__
from linwalk_fast.cli._demo import demo
from linwalk_fast.cli._detect import detect
from linwalk_fast.cli._doctor import doctor
from linwalk_fast.cli._table import merge, table
from linwalk_fast.cli._threshold import threshold


class _PlainErrors(click.Group):
    """Mistakes end in one message, and warnings take one line."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: click.echo(
                    f"Warning: {message}", err=True
                )
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{where}{error.strerror or error}") from error
        except (ValueError, BackendError) as error:
            raise click.ClickException(str(error)) from error
        except MemoryError as error:
            raise click.ClickException(
                "Out of memory. Work on fewer tracks or cells at a time."
            ) from error


@click.group(
    cls=_PlainErrors,
    commands=[demo, detect, threshold, table, merge, doctor],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="linwalk")
def main() -> None:
    """Find where a moving thing changes direction or speed, and how sure that is."""
    # The command owns its process. Collecting garbage less often takes a fifth off compiling.
    gc.freeze()
    gc.set_threshold(100_000)
