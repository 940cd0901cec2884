"""Run benchmarks and print Markdown tables. Every ratio compares timings of this one run."""

import platform
from importlib import metadata

import click

from linwalk_kernels.parallel import available_threads
from linwalk_kernels.vectors.lanes import describe_vectors
from perf import accuracy, bench_data, bench_null, bench_peers, bench_startup, bench_tables

SECTIONS = {
    "null": bench_null.against_peers,
    "yardstick": bench_null.yardstick,
    "gpu": bench_null.gpu,
    "process": bench_data.process,
    "scaling": bench_data.scaling,
    "batch": bench_data.batch,
    "explain": bench_data.explain,
    "table": bench_tables.many_lengths,
    "memory": bench_tables.memory,
    "dask": bench_tables.dask,
    "startup": bench_startup.startup,
    "peers": bench_peers.other_packages,
    "accuracy": accuracy.accuracy,
}


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
def main(sections: tuple[str, ...]) -> None:
    """Run the named SECTIONS, or all of them (about twenty minutes)."""
    versions = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("numpy", "numba", "pandas")
    )
    print(f"{platform.machine()}, {available_threads()} threads, {describe_vectors()}; {versions}")
    for name in sections or SECTIONS:
        print(f"\n## {name}\n")
        SECTIONS[name]()


if __name__ == "__main__":
    main()
