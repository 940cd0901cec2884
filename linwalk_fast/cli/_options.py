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
    help="The sizes of the windows in samples, such as 30,50,100, or 50:150:10 for 50 to 150 "
    "in steps of 10. When analysing files with times, durations such as 60s,2min work "
    "too. For the model rate, they are in the unit of the event times.  [default: the "
    "model's own, 30,50,100 for lw]",
)
backend_options = options(
    click.option(
        "--backend",
        default="auto",
        show_default=True,
        help="Where to compute: cpu, cuda for a GPU, cuda:1 or cuda:0,2 for certain GPUs, cuda:all "
        "for all of them, or auto, which takes a GPU for large jobs. The methods segment and "
        "states always run on the CPU.",
    ),
    click.option(
        "--threads",
        type=int,
        help="The number of CPU threads to use.  [default: all that are available]",
    ),
)
null_options = options(
    click.option(
        "-m",
        "--model",
        type=click.Choice(MODELS),
        help="The test to use. For tracks, lw assumes that positions scatter about straight "
        "pieces, rw that random steps add up, and direction that the speed is constant. For "
        "series, mean finds changes of the mean, meanvar of mean and variance, and peaks "
        "finds peaks. For event times, rate finds changes of the rate.  [default: lw]",
    ),
    click.option(
        "--region",
        help="For the model meanvar, how the changes in mean and in variance are combined into one "
        "score: circle for symmetric noise, ellipse to estimate the effect of skewed noise, "
        "or square, which is cautious whatever the skew.  [default: square]",
    ),
    click.option(
        "--two-sided",
        is_flag=True,
        default=None,
        help="For the model peaks, find troughs as well as peaks.",
    ),
    click.option(
        "--walk",
        help="For the model direction, the kind of noise: lw if positions scatter independently, "
        "or rw if random steps add up.  [default: lw]",
    ),
    click.option(
        "--speed-to-noise",
        type=float,
        help="For the model direction, the distance moved per sample divided by the standard "
        "deviation of the noise. If it is not given, detect estimates it from each track.",
    ),
    click.option(
        "--step",
        help="Thin the data to one sample in this time, given as a number or a duration such as "
        "15min. A file with frames but no times is not thinned; its times become frame * step. "
        "For the model rate, events are counted in bins of this width.",
    ),
    click.option(
        "--calibration",
        help="What is simulated to find the threshold: exact for Gaussian noise, limit for the "
        "long-window limit of the published tests, ar1 for noise that is correlated in time, "
        "or (only in detect) bootstrap to resample your data.  [default: exact, but limit for "
        "meanvar and rate]",
    ),
    click.option(
        "--correlation",
        type=float,
        help="With --calibration ar1, the correlation between the noise of successive samples. If "
        "it is not given, detect estimates it from each track.",
    ),
    click.option(
        "-n",
        "--paths",
        "--n-paths",
        "n_paths",
        type=float,
        metavar="N",
        help="The number of tracks without a change (null paths) to simulate, such as 1e6. More "
        "give a more precise threshold.  [default: 100000, or fewer for long tracks and "
        "weighted paths]",
    ),
    click.option(
        "--sampler",
        type=click.Choice(["plain", "importance"]),
        help="How null paths are simulated: plain draws them as they come, and importance draws "
        "weighted paths, which reach a very small alpha or a very long track quickly.  "
        "[default: plain, unless alpha is too small or the track too long for it]",
    ),
    click.option(
        "--seed",
        type=int,
        help="The seed of the random numbers. The same seed gives the same result.  [default: 0]",
    ),
    backend_options,
)
force_option = click.option(
    "--force",
    is_flag=True,
    help="Replace an existing output file even if linwalk did not write it.",
)
scheduler_option = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on the Dask cluster whose scheduler has this address, such as tcp://node1:8786.",
)
dim_option = click.option(
    "-d",
    "--dim",
    type=int,
    help="The number of coordinates of each sample.  [default: 2 for tracks, 1 for series]",
)
alphas_option = click.option(
    "-a",
    "--alpha",
    "--alphas",
    "alphas",
    multiple=True,
    metavar="LIST",
    help="The probabilities of a false alarm on one track for which to give thresholds, such "
    "as 0.05,0.01.  [default: 0.05 for threshold, and 0.1,0.05,0.01 for table]",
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
