"""`linwalk doctor`."""

import platform
import time
from importlib import metadata

import click

import linwalk_fast as lw
from linwalk_kernels import probes
from linwalk_kernels.backend import CPU, Backend, choose
from linwalk_kernels.cuda.device import device_count, open_device
from linwalk_kernels.parallel import available_threads
from linwalk_kernels.vectors.lanes import describe_vectors

_PACKAGES = (
    "numpy",
    "numba",
    "llvmlite",
    "scipy",
    "pandas",
    "xarray",
    "distributed",
    "cupy",
    "cupy-cuda12x",
    "cupy-cuda13x",
)
_TIMED_SECONDS = 0.2


@click.command()
def doctor() -> None:
    """Show this machine's versions and devices, and check and time every backend."""
    click.echo(
        f"linwalk_fast {lw.__version__}, Python {platform.python_version()}, {platform.platform()}"
    )
    click.echo(", ".join(filter(None, map(_version, _PACKAGES))))
    click.echo(f"cpu: {available_threads()} threads, {describe_vectors()}")
    difference = probes.cpu_difference(CPU)
    sound = _verdict("cpu", "exact maxima against G on the same noise", difference, 2e-4)
    click.echo(f"cpu: {_paths_per_second('cpu'):,.0f} paths/s (lw, exact, T = 400, h = 30)")
    try:
        count = device_count()
    except lw.BackendError as error:
        click.echo(f"cuda: not available. {error}")
        count = 0
        sound &= isinstance(error, lw.NoCuPyError | lw.NoDriverError)
    else:
        click.echo(f"cuda: {count} devices")
    for index in range(count):
        try:
            device = open_device(index)
            click.echo(
                f"cuda:{index}: {device.title}, {device.multiprocessors} multiprocessors, "
                f"{device.total_bytes / 2**30:.1f} GiB"
            )
            sound &= _compare(choose(f"cuda:{index}", 0))
        except lw.BackendError as error:
            click.echo(f"cuda:{index}: FAILED. {error}")
            sound = False
    if not sound:
        raise click.ClickException("A backend failed or gave wrong results; do not use it.")
    click.echo("All available backends agree.")


def _version(package: str) -> str | None:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return None


def _verdict(backend: str, what: str, difference: float, tolerance: float) -> bool:
    agrees = difference <= tolerance
    click.echo(f"{backend}: {what}: {'ok' if agrees else 'MISMATCH'} (differ by {difference:.1e})")
    return agrees


def _compare(backend: Backend) -> bool:
    verdicts = [
        _verdict(backend.name, p.name, p.difference(backend, CPU), p.tolerance) for p in probes.ALL
    ]
    click.echo(f"{backend.name}: {_paths_per_second(backend.name):,.0f} paths/s")
    return all(verdicts)


def _paths_per_second(backend: str) -> float:
    paths = 16
    lw.null_maxima(400, 30, n_paths=paths, backend=backend)
    while True:
        start = time.perf_counter()
        lw.null_maxima(400, 30, n_paths=paths, backend=backend, progress=False)
        if (seconds := time.perf_counter() - start) > _TIMED_SECONDS:
            return paths / seconds
        paths *= 4
