"""Options that several commands share. Libraries load only once the arguments are checked."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from linwalk_fast.models import Model

Decorator = Callable[[Any], Any]

MODELS = ("lw", "rw", "direction", "mean", "meanvar", "peaks", "rate")
MODEL_OPTIONS = (
    "region",
    "two_sided",
    "detrend",
    "walk",
    "speed_to_noise",
    "start",
    "stop",
    "step",
)
FILE = click.Path(path_type=Path)
_LONGEST_RANGE = 10**6


def numbers(text: str) -> list[float]:
    """The numbers in a list such as "30,50", whose parts may be ranges such as "50:150:10"."""
    values = [value for part in _parts(text) for value in _number_or_range(part)]
    return [int(value) if value.is_integer() else value for value in values]


def _parts(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _number_or_range(part: str) -> list[float]:
    """The values of NUMBER, FIRST:LAST or FIRST:LAST:STEP. A range includes its end."""
    try:
        given = [float(piece) for piece in part.split(":")]
        first = given[0]
        last = given[1] if len(given) > 1 else first
        step = given[2] if len(given) > 2 else 1.0
        count = math.floor((last - first) / step + 1e-9) + 1
    except (ValueError, ArithmeticError):
        count = 0
    if not 0 < count <= _LONGEST_RANGE or part.count(":") > 2:
        raise ValueError(f"{part!r} is neither a number nor a range FIRST:LAST[:STEP].")
    return [first, *(round(first + k * step, 12) for k in range(1, count))]


def all_numbers(texts: Iterable[str]) -> list[float] | None:
    """The numbers of an option that may be repeated; None if it was not given."""
    return [value for text in texts for value in numbers(text)] or None


def windows_in(texts: Iterable[str]) -> list[float | str] | None:
    """Like `all_numbers`, but durations such as 60s are allowed too, and stay text."""
    windows: list[float | str] = []
    for text in texts:
        for part in _parts(text):
            is_duration = re.fullmatch(r"[\d.]+[A-Za-z]+", part)
            windows += [part] if is_duration else numbers(part)
    return windows or None


def options(*decorators: Decorator) -> Decorator:
    """Several click options as one decorator, in the order in which the help lists them."""

    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


windows_option = click.option(
    "-w",
    "--windows",
    "--window",
    multiple=True,
    metavar="LIST",
    help="Such as 30,50,100 or 50:150:10; for files also 60s,2min.",
)
backend_options = options(
    click.option(
        "--backend",
        default="auto",
        show_default=True,
        help="auto, cpu, cuda, cuda:N, cuda:N,M or cuda:all.",
    ),
    click.option("--threads", type=int, help="[default: all that this process may use]"),
)
null_options = options(
    click.option("-m", "--model", type=click.Choice(MODELS), help="[default: lw]"),
    click.option("--region", help="meanvar: circle, ellipse or square."),
    click.option("--two-sided", is_flag=True, default=None, help="peaks: find troughs too."),
    click.option("--walk", help="direction: lw or rw."),
    click.option("--speed-to-noise", type=float, help="direction: the step length over sigma."),
    click.option("--step", help="The spacing of the time grid; for dates, such as 15min."),
    click.option("--calibration", help="exact, limit, ar1 or bootstrap.  [default: the model's]"),
    click.option("--correlation", type=float, help="ar1: the noise's coefficient."),
    click.option(
        "-n",
        "--paths",
        "--n-paths",
        "n_paths",
        type=float,
        metavar="N",
        help="Null paths, such as 1e6.",
    ),
    click.option(
        "--sampler",
        type=click.Choice(["plain", "importance"]),
        help="How null paths are drawn.  [default: plain, but for small alphas and long tracks]",
    ),
    click.option("--seed", type=int, help="[default: 0]"),
    backend_options,
)
force_option = click.option(
    "--force", is_flag=True, help="Replace a file even if linwalk did not write it."
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
dim_option = click.option("-d", "--dim", type=int, help="[default: 2 for tracks]")
alphas_option = click.option(
    "-a", "--alpha", "--alphas", "alphas", multiple=True, metavar="LIST", help="Levels."
)


def given(values: dict[str, Any]) -> dict[str, Any]:
    """The options that the user gave, so that the library's defaults apply to the others."""
    return {name: value for name, value in values.items() if value is not None}


def take_model(settings: dict[str, Any], leave: str = "") -> "Model":
    """Take the model and its options out of the settings, and build it.

    An option of another model is an error, but for the one to `leave`, which also has a meaning
    outside the models.
    """
    from linwalk_fast.models import from_attrs

    name = settings.pop("model", "lw")
    own = {field.name for field in fields(from_attrs({"model": name}))}
    chosen = {
        key: settings.pop(key)
        for key in MODEL_OPTIONS
        if key in settings and (key in own or key != leave)
    }
    if foreign := sorted(chosen.keys() - own):
        raise ValueError(f"--{foreign[0].replace('_', '-')} does not apply to model {name!r}.")
    if isinstance(chosen.get("step"), str):
        chosen["step"] = click.FLOAT.convert(chosen["step"], None, None)
    return from_attrs({"model": name, **chosen})


def check_levels(alphas: Iterable[float]) -> None:
    for alpha in alphas:
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must lie strictly between 0 and 1, such as 0.05; got {alpha}.")


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """Yield a client of the Dask scheduler at this address, or None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask: install linwalk_fast with the extra 'cluster'."
        ) from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client
