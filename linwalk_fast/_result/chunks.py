"""Carry a batch through an analysis in chunks of whole tracks, on threads or on a cluster."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from linwalk_fast._core.cluster import Client, completed_on_cluster
from linwalk_fast._core.progress import progress_of
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_kernels import parallel

_WORTH_THREADS = 2**25  # bytes, which take some hundred times as long to copy as threads to start


@dataclass(frozen=True)
class Chunk:
    """Some successive tracks of a batch: the work of one task."""

    first_track: int  # the index of its first track in the batch
    samples: Samples
    given: Arrays  # (track, …) what is known of each track already, such as its threshold


@dataclass(frozen=True)
class Findings:
    """What an analysis found in some tracks, as plain arrays by the names of their variables."""

    tracks: Arrays  # (track, …); names that begin with an underscore are not reported
    tables: dict[str, Arrays]  # by their dimension: "change", "segment" and so on
    process: Arrays = field(default_factory=dict)  # (window, row, …)
    backends: frozenset[str] = frozenset()  # the names of those that computed it
    notes: list[dict[str, Any]] = field(default_factory=list)  # whatever else each part has to say

    @classmethod
    def join(cls, parts: Sequence["Findings"], threads: int) -> "Findings":
        """The findings of successive chunks as those of all their tracks."""
        if len(parts) == 1:
            return parts[0]
        dims = parts[0].tables
        return cls(
            tracks=_concatenated([part.tracks for part in parts], threads),
            tables={
                dim: _concatenated([part.tables[dim] for part in parts], threads) for dim in dims
            },
            process=_concatenated([part.process for part in parts], threads, axis=1),
            backends=frozenset().union(*(part.backends for part in parts)),
        )


def _concatenated(parts: list[Arrays], threads: int, axis: int = 0) -> Arrays:
    """Join each variable of the parts. Large ones take threads, as fresh memory is slow to get."""

    def join(name: str) -> np.ndarray:
        return np.concatenate([part[name] for part in parts], axis)

    names = list(parts[0])
    if len(parts) * sum(array.nbytes for array in parts[0].values()) < _WORTH_THREADS:
        return {name: join(name) for name in names}
    return dict(parallel.in_order(join, names, threads))


def spans_of(samples: Samples, size: int) -> list[tuple[int, int]]:
    """Cut a batch into ranges (first, stop) of whole tracks, with about `size` samples in each."""
    bounds = samples.batch.bounds
    if bounds[-1] <= size:
        return [(0, samples.n_tracks)]
    cuts = np.searchsorted(bounds[:-1], np.arange(size, bounds[-1], size))
    return list(pairwise(np.unique([0, *cuts, samples.n_tracks]).tolist()))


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
    """Run the analysis on each span of tracks, and join the findings in the order of the tracks."""

    def chunk_of(first: int, stop: int) -> Chunk:
        own = {name: array[first:stop] for name, array in given.items()}
        return Chunk(first, samples.select(first, stop), own)

    chunks = (chunk_of(first, stop) for first, stop in spans)  # each is made when it is needed
    if client is None:
        finished = parallel.completed(analysis, chunks, workers)
    else:
        finished = completed_on_cluster(client, analysis, chunks, scatter=True)

    by_first_track = {}
    with closing(finished), progress_of(samples.n_tracks, "tracks", progress) as advance:
        for chunk, findings in finished:
            by_first_track[chunk.first_track] = findings
            advance(chunk.samples.n_tracks)
    return Findings.join([by_first_track[first] for first, _ in spans], workers)
