"""Run benchmarks and print Markdown tables. Every ratio compares timings of this one run."""

import platform
import warnings
from importlib import metadata

import click

from linwalk_fast import InputWarning
from linwalk_kernels.limits import available_threads
from linwalk_kernels.simd.lanes import describe_vectors
from perf import (
    accuracy,
    bench_data,
    bench_files,
    bench_gpu_host,
    bench_lazy,
    bench_null,
    bench_paths,
    bench_peers,
    bench_reading,
    bench_segment,
    bench_startup,
    bench_states,
    bench_tables,
    bench_tails,
    comparing,
    comparing_recordings,
    damage,
    gpu_code,
    segment_accuracy,
    segment_limits,
    segment_tuning,
    states_accuracy,
)

SECTIONS = {
    "paths": bench_paths.report,
    "jax": bench_paths.against_jax,
    "null": bench_null.against_peers,
    "tails": bench_tails.speed,
    "tails-accuracy": bench_tails.accuracy,
    "gpu": bench_null.gpu,
    "gpu-code": gpu_code.report,
    "gpu-host": bench_gpu_host.host_share,
    "reading": bench_reading.reading,
    "hundred-files": bench_reading.hundred_files,
    "process": bench_data.process,
    "scaling": bench_data.scaling,
    "batch": bench_data.batch,
    "explain": bench_data.explain,
    "table": bench_tables.many_lengths,
    "memory": bench_tables.memory,
    "lazy": bench_lazy.report,
    "dask": bench_tables.dask,
    "files": bench_files.report,
    "startup": bench_startup.startup,
    "peers": bench_peers.other_packages,
    "segment": bench_segment.speed,
    "segment-long": bench_segment.long_tracks,
    "segment-wide": bench_segment.wide_tracks,
    "segment-peers": bench_peers.segmenters,
    "segment-alarms": segment_accuracy.false_alarms,
    "segment-counts": segment_accuracy.counts,
    "segment-intervals": segment_accuracy.intervals,
    "segment-worst": segment_limits.worst_case,
    "segment-tails": segment_limits.tails,
    "segment-noise": segment_limits.noise_and_speed,
    "segment-short": segment_limits.short_tracks,
    "segment-outside": segment_limits.outside,
    "segment-tuning": segment_tuning.report,
    "states": bench_states.beside_peers,
    "states-speed": bench_states.speed,
    "states-alarms": states_accuracy.false_alarms,
    "states-honesty": states_accuracy.honesty,
    "states-cameras": states_accuracy.cameras,
    "damage": damage.report,
    "compare": comparing.levels,
    "compare-sampling": comparing_recordings.false_differences,
    "compare-effects": comparing_recordings.true_differences,
    "noise-check": segment_accuracy.detects_noise_check,
    "accuracy": accuracy.accuracy,
}


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--against", metavar="REVISION", help="For startup: also time this Git revision.")
def main(sections: tuple[str, ...], against: str | None) -> None:
    """Run the named SECTIONS, or all of them (about two hours)."""
    versions = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("numpy", "numba", "pandas")
    )
    print(f"{platform.machine()}, {available_threads()} threads, {describe_vectors()}; {versions}")
    warnings.simplefilter("ignore", InputWarning)  # of the damage that rough noise looks like
    for name in sections or SECTIONS:
        print(f"\n## {name}\n")
        SECTIONS[name](*([against] if name == "startup" else []))


if __name__ == "__main__":
    main()
