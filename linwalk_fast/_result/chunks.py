"""A batch's tracks go through an analysis in chunks, on threads or on a cluster."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from linwalk_fast._core.cluster import Client, completed_on_cluster
from linwalk_fast._core.progress import progress_of
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_kernels import parallel


@dataclass(frozen=True)
class Chunk:
    first_track: int
    samples: Samples
    given: Arrays  # what is known of each track already, such as its threshold


@dataclass(frozen=True)
class Findings:
    tracks: Arrays  # names that begin with an underscore are not reported
    rows: dict[str, Arrays]  # the variables on "change", "segment" and other flat dimensions
    process: Arrays = field(default_factory=dict)  # (window, sample, …)
    backends: frozenset[str] = frozenset()

    @classmethod
    def join(cls, parts: Sequence["Findings"]) -> "Findings":
        def joined(arrays: list[Arrays], axis: int = 0) -> Arrays:
            return {name: np.concatenate([a[name] for a in arrays], axis) for name in arrays[0]}

        if len(parts) == 1:
            return parts[0]
        return cls(
            joined([part.tracks for part in parts]),
            {dim: joined([part.rows[dim] for part in parts]) for dim in parts[0].rows},
            joined([part.process for part in parts], axis=1),
            frozenset().union(*(part.backends for part in parts)),
        )


def spans_of(samples: Samples, size: int) -> list[tuple[int, int]]:
    """Ranges of whole tracks with about `size` samples each."""
    bounds = samples.batch.bounds
    if bounds[-1] <= size:
        return [(0, samples.count)]
    edges = np.searchsorted(bounds[:-1], np.arange(size, bounds[-1], size))
    return list(pairwise(np.unique([0, *edges, samples.count]).tolist()))


def analyse_in_chunks(
    analysis: Callable[[Chunk], Findings],
    samples: Samples,
    given: Arrays,
    spans: Sequence[tuple[int, int]],
    *,
    workers: int,
    client: Client | None,
    progress: bool | None,
) -> Findings:
    chunks = (
        Chunk(a, samples.select(a, b), {name: values[a:b] for name, values in given.items()})
        for a, b in spans
    )
    if client is None:
        finished = parallel.completed(analysis, chunks, workers)
    else:
        finished = completed_on_cluster(client, analysis, chunks, scatter=True)
    parts = {}
    with closing(finished), progress_of(samples.count, "tracks", progress) as advance:
        for chunk, findings in finished:
            parts[chunk.first_track] = findings
            advance(chunk.samples.count)
    return Findings.join([parts[first] for first, _ in spans])
