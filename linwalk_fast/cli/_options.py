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
    """ "30,50" is a list, and "50:150:10" a range that includes its end."""
    values: list[float] = []
    for part in text.replace(",", " ").split():
        try:
            parts = [float(piece) for piece in part.split(":")]
            first, last, step = [*parts, 1.0][:3] if len(parts) > 1 else (parts[0], parts[0], 1.0)
            count = math.floor((last - first) / step + 1e-9) + 1
        except (ValueError, ArithmeticError):
            count = 0
        if not 0 < count <= _LONGEST_RANGE or part.count(":") > 2:
            raise ValueError(f"{part!r} is neither a number nor a range FIRST:LAST[:STEP].")
        values += [round(first + k * step, 12) if k else first for k in range(count)]
    return [int(value) if value.is_integer() else value for value in values]


def joined(texts: Iterable[str]) -> list[float] | None:
    return [value for text in texts for value in numbers(text)] or None


def windows_in(texts: Iterable[str]) -> list[float | str] | None:
    """Numbers, ranges, and durations such as 60s."""
    parts = [part for text in texts for part in text.replace(",", " ").split()]
    return [
        value
        for part in parts
        for value in ([part] if re.fullmatch(r"[\d.]+[A-Za-z]+", part) else numbers(part))
    ] or None


def options(*decorators: Decorator) -> Decorator:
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
    return {name: value for name, value in values.items() if value is not None}


def take_model(settings: dict[str, Any], leave: str = "") -> "Model":
    """Remove the model and its options from the settings. One it lacks is an error, but `leave`."""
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
