"""`linwalk doctor`: the report of `_diagnosis.py`, as text or JSON."""

import json
from collections.abc import Iterator
from typing import Any

import click


@click.command(short_help="Check and time the CPU and every GPU.")
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Print the whole report as JSON, to attach to a bug report.",
)
def doctor(as_json: bool) -> None:
    """Check that this machine computes correctly, and how fast.

    This prints the installed versions and the GPUs that were found. It then runs small simulations
    on the CPU and on every GPU, checks their results, and times them.
    """
    from linwalk_fast.cli._diagnosis import diagnose

    report = diagnose()
    click.echo(json.dumps(report, indent=2) if as_json else "\n".join(_lines(report)))
    if not report["ok"]:
        raise click.ClickException("A backend failed or gave wrong results; do not use it.")


def _lines(report: dict[str, Any]) -> Iterator[str]:
    """The report as lines for a terminal."""
    cpu = report["cpu"]
    cuda = report["cuda"]
    yield "linwalk_fast {linwalk_fast}, Python {python}, {platform}".format(**report)
    yield ", ".join(map(" ".join, report["packages"].items()))
    yield "cpu: {threads} threads, {vectors}".format(**cpu)
    yield from _verdicts("cpu", cpu)
    yield f"cpu: {cpu['paths_per_second']:,.0f} paths/s ({report['timed_job']})"
    if "error" in cuda:
        yield f"cuda: not available. {cuda['error']}"
    else:
        yield f"cuda: {len(cuda['devices'])} devices"
    for gpu in cuda["devices"]:
        name = gpu["backend"]
        if "title" in gpu:
            size = f"{gpu['multiprocessors']} multiprocessors, {gpu['total_bytes'] / 2**30:.1f} GiB"
            yield f"{name}: {gpu['title']}, {size}"
        yield from _verdicts(name, gpu)
        if "error" in gpu:
            yield f"{name}: FAILED. {gpu['error']}"
        else:
            yield f"{name}: {gpu['paths_per_second']:,.0f} paths/s"
    if "paths_per_second" in cuda:
        yield f"cuda:all: {cuda['paths_per_second']:,.0f} paths/s"
    if report["ok"]:
        yield "All available backends agree."


def _verdicts(backend: str, report: dict[str, Any]) -> Iterator[str]:
    """A line for each of a backend's checks."""
    for check in report["checks"]:
        difference = check["difference"]
        detail = "some values are missing" if difference is None else f"differ by {difference:.1e}"
        yield f"{backend}: {check['name']}: {'ok' if check['ok'] else 'MISMATCH'} ({detail})"
