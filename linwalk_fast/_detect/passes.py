"""What `detect` does with some tracks: all of a batch in memory, or one part of a larger one."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from linwalk_fast._batch.batch import Prepared
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._damage.clean import list_damage
from linwalk_fast._detect.analysis import Analysis
from linwalk_fast._detect.calibrate import Simulation, simulate_thresholds
from linwalk_fast._detect.contrast import backend_for
from linwalk_fast._input.convert import Reading
from linwalk_fast._input.maps import CENTRE
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._result.chunks import Chunk, Findings, analyse_in_chunks, spans_of
from linwalk_fast._result.places import place_on_samples
from linwalk_fast.models import Model, Windows, parts_of, prepare
from linwalk_kernels.arrays import Doubles

_CHUNK_SCORES = 2**19  # on a CPU thread: enough to hide Python's share, and within the cache
_CLUSTER_SCALE = 8  # how many times larger a chunk is on a cluster


@dataclass(frozen=True)
class Trimming:
    """The `Preparation` of a part: it does what the model needs, and drops missing ends."""

    model: Model

    def __call__(self, samples: Samples, threads: int) -> Prepared:
        samples = prepare(self.model, samples, None, Reading())[1].trimmed()
        return Prepared(samples, samples.lengths)


@dataclass(frozen=True)
class Detection:
    """The `Work` that tests tracks, given their "status" and as a rule their "threshold".

    Beside the variables of the result, its findings have each track's "_status", "_statistic" and
    "_threshold", and the damage as the table "defect".
    """

    model: Model
    windows: Windows
    keep_process: bool
    explain: bool
    # Nulls that are fitted to each track's samples are simulated here, and give its "_p_value".
    own_simulation: Simulation | None = None

    def __call__(self, prepared: Prepared, given: Arrays, runtime: Runtime) -> Findings:
        parts = parts_of(self.model)
        samples = prepared.samples
        if given["status"] is not samples.status:
            samples = replace(samples, status=given["status"])
        known = {name: own for name, own in given.items() if name not in ("status", "_lengths")}
        thresholds = None
        if self.own_simulation:
            thresholds = simulate_thresholds(
                parts, samples, self.windows, self.own_simulation, runtime
            )
            known = {"threshold": thresholds.values, **thresholds.estimates}

        analysis = Analysis(self.model, self.windows, runtime, self.keep_process, self.explain)
        findings = _analyse_all_tracks(analysis, samples, known)
        tracks = findings.tracks
        samples = _mark_sparse(samples, tracks["_statistic"])
        tracks |= {"_status": samples.status, "_threshold": known.pop("threshold")}
        tracks |= {name: np.where(samples.ok, values, np.nan) for name, values in known.items()}
        if CENTRE[0] in samples.per_track and "segment_drift" in findings.tables["segment"]:
            place_on_samples(samples, findings.tables)
        if parts.data.kind != "events":
            moves = parts.data.kind == "tracks"
            findings.tables["defect"] = list_damage(samples, moves=moves, threads=runtime.threads)
        if thresholds is None or self.own_simulation is None:
            return findings
        tracks["_p_value"] = thresholds.p_values(tracks["_statistic"], self.own_simulation.alpha)
        backends = findings.backends | thresholds.backends
        return replace(findings, backends=backends, notes=[thresholds.attrs])


def _analyse_all_tracks(analysis: Analysis, samples: Samples, given: Arrays) -> Findings:
    """Run the analysis over all tracks, in chunks on threads or on a Dask cluster."""
    runtime = analysis.runtime
    client = runtime.client
    scale = _CLUSTER_SCALE
    workers = 1
    chosen = runtime.backend
    session: AbstractContextManager[None] = nullcontext()
    if client is None:
        backend = backend_for(samples, analysis.windows, runtime)
        scale = backend.buffer_scale
        workers = backend.workers(runtime.threads)
        session = backend.session()
        chosen = backend.name
    spans = spans_of(samples, _CHUNK_SCORES * scale // len(analysis.windows))
    if len(spans) == 1 and client is None:  # its samples are spread over the threads instead
        return analysis(Chunk(0, samples, given))
    serial = replace(analysis, runtime=Runtime(chosen, threads=1, progress=False))
    with session:
        return analyse_in_chunks(
            serial, samples, given, spans, workers=workers, client=client, progress=runtime.progress
        )


def _mark_sparse(samples: Samples, statistic: Doubles) -> Samples:
    """Mark the tracks whose gaps left no score as "too_sparse"; raise if it is a lone one."""
    sparse = samples.ok & np.isnan(statistic)
    if not sparse.any():
        return samples
    if samples.track_names is None:
        raise ValueError(
            "The data is too sparse: no time has ¾ of its samples (or three events) in both "
            "windows. Use segment, larger windows, or a coarser grid with step=."
        )
    return replace(samples, status=np.where(sparse, "too_sparse", samples.status))
