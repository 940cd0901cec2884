"""A batch that is read part by part, on threads or on a Dask cluster.

Each part is first read and prepared as if it were alone. The batch then decides on its units and
coordinates, and the few parts that would have decided otherwise are done again. Later passes read
anew those parts for which there was no room in memory.
"""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from linwalk_fast._batch import shards
from linwalk_fast._batch.batch import Prepared, TrackBatch, Work
from linwalk_fast._batch.checkpoint import Checkpoint
from linwalk_fast._batch.joining import (
    CommonLabels,
    join_findings,
    join_outlines,
    join_samples,
    joined_attrs,
)
from linwalk_fast._batch.kept import KeptParts
from linwalk_fast._batch.notices import warn_for_all, warn_of_skipped
from linwalk_fast._batch.packing import digest_of
from linwalk_fast._batch.remote import completed_remotely
from linwalk_fast._batch.source import Conversion, Source
from linwalk_fast._batch.tasks import Adjustment, Job, Outcome, Recipe, Survey, Task
from linwalk_fast._batch.whole import WholeBatch
from linwalk_fast._core import checks
from linwalk_fast._core.progress import progress_of
from linwalk_fast._core.release import release
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._damage.clean import warn_of_damage
from linwalk_fast._input.common_units import Factors, common_units
from linwalk_fast._input.conditions import KEPT
from linwalk_fast._input.joining import check_same_columns
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.subsample import Pieces, compacted, gather
from linwalk_fast._result.chunks import Findings
from linwalk_kernels import parallel

_UNIT_KEYS = ("space_unit", "time_unit")
_COPIES_IN_MEMORY = 6  # of the positions: as parts and joined, with their times, damage and fit


class PartedBatch(TrackBatch):
    """Work gets one part at a time, and only its findings come back."""

    def __init__(
        self, source: Source, recipe: Recipe, runtime: Runtime, checkpoint: object = None
    ) -> None:
        self.runtime = runtime
        self.is_shard = source.shard is not None
        self.parts_stand_alone = source.parts_stand_alone
        self._source = source
        self._recipe = recipe._replace(reading=replace(recipe.reading, is_part=True))
        self._own_parts = source.parts(recipe.reading)
        self._checkpoint = None if checkpoint is None else Checkpoint(checkpoint)
        self._n_passes = 0
        self._result_size: tuple[Callable[[int], float], str] | None = None
        self._kept = KeptParts()
        # These are set by the first pass, for the parts that could be read.
        self._outline: Prepared | None = None
        self._surveys: dict[int, Survey] = {}
        self._adjustments: dict[int, Adjustment] = {}
        self._skipped: dict[str, str] = {}
        self._labels = CommonLabels([], [], [])

    @property
    def outline(self) -> Prepared:
        if self._outline is None:
            self._first_pass(None, keep=True)
        assert self._outline is not None
        return self._outline

    def map(self, work: Work, given: Arrays | None = None, *, last: bool = True) -> Findings:
        if self._outline is None:
            outcomes = self._first_pass(work, keep=not last)
        else:
            outcomes = self._later_pass(work, self._split(given or {}))
        parts = []
        for k, (index, outcome) in enumerate(outcomes.items()):
            assert outcome.findings is not None
            self._unify_labels(k, self._surveys[index], outcome.findings)
            parts.append(outcome.findings)
        return join_findings(parts, self._n_tracks())

    def gather(self, pieces: Pieces) -> Samples:
        outline = self.outline.samples
        first_tracks = np.cumsum([0, *self._n_tracks()])
        place = first_tracks.searchsorted(pieces.track, "right") - 1
        order = np.argsort(place, kind="stable")
        places, starts = np.unique(place[order], return_index=True)
        indices = list(self._surveys)
        wanted = {}
        for k, own in zip(places, np.split(order, starts[1:]), strict=True):
            chosen = pieces.take(own)
            wanted[indices[k]] = chosen._replace(track=chosen.track - first_tracks[k])._asdict()
        outcomes = self._later_pass(_gather_pieces, wanted)
        joined = join_samples([_samples_in(outcome) for outcome in outcomes.values()])
        in_order = gather(joined, Pieces.whole(joined, np.argsort(order)))
        return replace(in_order, attrs=outline.attrs)

    def in_memory(self) -> TrackBatch:
        remedy = "Use keep_process=False (and no --pages)."
        self.check_result_fits(lambda dim: 8 * _COPIES_IN_MEMORY * dim, remedy)
        outline = self.outline
        outcomes = self._later_pass(_all_samples, self._split({}))
        parts = []
        for k, own in enumerate(map(_samples_in, outcomes.values())):
            labels = self._labels.of_samples(
                k, own.per_sample, own.per_track, own.track_of_each_row()
            )
            parts.append(replace(own, per_sample=own.per_sample | labels, per_track={}))
        samples = replace(
            join_samples(parts), attrs=outline.samples.attrs, per_track=outline.samples.per_track
        )
        return _Loaded(outline._replace(samples=samples), self)

    def check_result_fits(self, bytes_per_sample: Callable[[int], float], remedy: str) -> None:
        if self._outline is not None:
            WholeBatch(self._outline, self.runtime).check_result_fits(bytes_per_sample, remedy)
            return
        if n_samples := self._source.n_samples():
            checks.fits_in_memory(n_samples * bytes_per_sample(1), "The result", remedy)
        self._result_size = bytes_per_sample, remedy  # the first part will tell more

    def refuse_as_empty(self, reason: str) -> NoReturn:
        if self._source.shard is None:
            raise ValueError(reason)
        reasons = {part.name: self._skipped.get(part.name, reason) for part in self._own_parts}
        raise shards.EmptyShard(reason, reasons, self._source.shard, self._source.settings())

    def finish(self, result: xr.Dataset, for_merge: dict[str, Any] | None = None) -> xr.Dataset:
        result = shards.with_skipped(result, self._skipped).assign_attrs(self._source.attrs())
        if self._source.shard is None:
            return result
        kept = (for_merge or {}) | {"spellings": self._labels.spellings}
        return shards.as_shard(result, self._source.shard, self._source.settings(), kept)

    def _n_tracks(self) -> list[int]:
        return [survey.outline.samples.n_tracks for survey in self._surveys.values()]

    def _split(self, given: Arrays) -> dict[int, Arrays]:
        """Return each part's rows of arrays (track, …), with the lengths that it had before."""
        given = given | {"_lengths": self.outline.samples.lengths}
        edges = np.cumsum([0, *self._n_tracks()])
        return {
            index: {name: values[edges[k] : edges[k + 1]] for name, values in given.items()}
            for k, index in enumerate(self._surveys)
        }

    def _unify_labels(self, place: int, survey: Survey, findings: Findings) -> None:
        """Bring the labels in a part's table of samples to the batch's form, in place."""
        table = findings.tables.get("sample")
        if table is None:
            return
        names = [name for name in table if name.startswith(f"sample_{KEPT}")]
        own = {name.removeprefix("sample_"): table.pop(name) for name in names}
        of_tracks = survey.outline.samples.per_track
        labels = self._labels.of_samples(place, own, of_tracks, table["sample_track"])
        table |= {f"sample_{name}": values for name, values in labels.items()}

    def _first_pass(self, work: Work | None, keep: bool) -> dict[int, Outcome]:
        """Read all parts and do the work, and settle all that concerns the whole batch."""
        if self._checkpoint:
            self._checkpoint.remove_leftovers()
        tasks = [Task(k, part, Adjustment(), {}) for k, part in enumerate(self._own_parts)]
        outcomes = self._run(work, tasks, keep)
        for index, outcome in list(outcomes.items()):
            if outcome.failure is not None:
                self._skipped[self._own_parts[index].name] = _reason(outcomes.pop(index).failure)
        if not outcomes:
            first = next(iter(self._skipped.values()))
            self.refuse_as_empty(f"None of the {self._source.noun} can be read. The first: {first}")
        warn_of_skipped(self._skipped)

        self._take_surveys(outcomes)
        warn_for_all((self._own_parts[k].name, own.notices) for k, own in self._surveys.items())
        units = self._adjust()
        again = [Task(k, self._own_parts[k], own, {}) for k, own in self._adjustments.items()]
        for task in again:
            self._kept.drop(task.number)
        outcomes |= self._run(work, again, keep, may_skip=False)
        self._take_surveys(outcomes)
        self._join_outlines(units)
        warn_for_all((self._own_parts[k].name, own.notices) for k, own in outcomes.items())
        return outcomes

    def _later_pass(self, work: Work, given: dict[int, Arrays]) -> dict[int, Outcome]:
        """Do the work on those parts for which something is `given`."""
        tasks = [
            Task(
                k,
                self._own_parts[k],
                self._adjustments.get(k, Adjustment()),
                own,
                self._kept.get(k),
            )
            for k, own in given.items()
        ]
        outcomes = self._run(work, tasks, keep=False, may_skip=False)
        warn_for_all((self._own_parts[k].name, own.notices) for k, own in outcomes.items())
        return outcomes

    def _take_surveys(self, outcomes: dict[int, Outcome]) -> None:
        self._surveys = {k: own.survey for k, own in outcomes.items() if own.survey is not None}

    def _adjust(self) -> dict[str, str]:
        """Decide on units and coordinates, and note which parts must follow. Returns the units."""
        named = {self._own_parts[k].name: survey for k, survey in self._surveys.items()}
        check_same_columns({name: survey.columns for name, survey in named.items()})
        units = common_units({name: own.outline.samples.attrs for name, own in named.items()})
        common = {key: units.attrs[key] for key in _UNIT_KEYS if key in units.attrs}
        varying = sorted({axis for survey in named.values() for axis in survey.varying})
        for (index, survey), factors in zip(self._surveys.items(), units.factors, strict=True):
            lacks_unit = common.keys() - survey.outline.samples.attrs.keys()
            if factors != Factors() or lacks_unit or survey.varying != varying:
                self._adjustments[index] = Adjustment(Conversion(factors, common), varying)
        return units.attrs

    def _join_outlines(self, units: dict[str, str]) -> None:
        surveys = self._surveys.values()
        parts = [survey.outline for survey in surveys]
        self._labels = CommonLabels(
            [part.samples.per_track for part in parts],
            [part.samples.per_sample for part in parts],
            [survey.spellings for survey in surveys],
        )
        outline = join_outlines(parts, self._labels)
        attrs = {
            self._own_parts[k].name: own.outline.samples.attrs for k, own in self._surveys.items()
        }
        samples = replace(outline.samples, attrs=joined_attrs(attrs) | units)
        self._outline = outline._replace(samples=samples)
        warn_of_damage(samples, outline.defects)

    def _run(
        self, work: Work | None, tasks: list[Task], keep: bool, may_skip: bool = True
    ) -> dict[int, Outcome]:
        """Return the outcome of each task by its part's index: from the checkpoint, or done now."""
        self._n_passes += 1
        if not tasks:
            return {}
        stage = str(self._n_passes)
        checkpoint = self._checkpoint
        outcomes: dict[int, Outcome] = {}
        keys = {}
        if checkpoint:
            settings = digest_of(release(), self._recipe, work, self.runtime.backend)
            for task in tasks:
                key = digest_of(settings, task.part.fingerprint(), task.adjustment, task.given)
                keys[task.number] = key
                if stored := checkpoint.restore(task.part.name, stage, key):
                    outcomes[task.number] = Outcome.from_tree(stored)

        to_do = [task for task in tasks if task.number not in outcomes]
        finished = self._completed(work, to_do, keep)
        progress = progress_of(len(tasks), self._source.noun, self.runtime.progress, len(outcomes))
        with closing(finished), progress as advance:
            for task, outcome in finished:
                if outcome.failure is not None and not (may_skip and self._source.skip_bad):
                    raise outcome.failure
                outcome = self._noted(task, outcome)
                if checkpoint and outcome.failure is None:
                    checkpoint.store(task.part.name, stage, keys[task.number], outcome.as_tree())
                outcomes[task.number] = outcome
                advance(1)
        return {task.number: outcomes[task.number] for task in tasks}

    def _completed(
        self, work: Work | None, tasks: Sequence[Task], keep: bool
    ) -> Generator[tuple[Task, Outcome], None, None]:
        """Yield each task with its outcome as it finishes."""
        runtime = self.runtime
        client = runtime.client
        if client is not None and tasks:
            job = Job(self._recipe, work, Runtime(runtime.backend, 1), returns_prepared=False)
            yield from completed_remotely(client, job, tasks, self._source.bundle_size)
        elif len(tasks) < runtime.threads or runtime.backend.startswith("cuda"):
            # Each part in turn gets all threads, or all GPUs.
            job = Job(self._recipe, work, Runtime(runtime.backend, runtime.threads), keep)
            yield from ((task, job(task)) for task in tasks)
        else:
            job = Job(self._recipe, work, Runtime(runtime.backend, 1), keep)
            yield from parallel.completed(job, tasks, runtime.threads)

    def _noted(self, task: Task, outcome: Outcome) -> Outcome:
        """Keep a prepared part if there is room, judge the result's size, and drop the rest."""
        if outcome.prepared is not None:
            self._kept.offer(task.number, outcome.prepared)
        if self._result_size and outcome.survey is not None:
            bytes_per_sample, remedy = self._result_size
            self._result_size = None
            outline = outcome.survey.outline
            share = task.part.size() / max(sum(part.size() for part in self._own_parts), 1)
            n_samples = outline.n_present[outline.samples.ok].sum() / max(share, 1e-12)
            size = n_samples * bytes_per_sample(outline.samples.batch.dim)
            checks.fits_in_memory(size, "The result", remedy)
        survey = outcome.survey if self._outline is None else None
        return outcome._replace(prepared=None, survey=survey)


class _Loaded(WholeBatch):
    """A parted batch that has been brought into memory, and still knows what it skipped."""

    def __init__(self, prepared: Prepared, origin: PartedBatch) -> None:
        super().__init__(prepared, origin.runtime)
        self._origin = origin

    def finish(self, result: xr.Dataset, for_merge: dict[str, Any] | None = None) -> xr.Dataset:
        return self._origin.finish(result, for_merge)


def _reason(error: Exception | None) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)


def _gather_pieces(prepared: Prepared, given: Arrays, runtime: Runtime) -> Findings:
    pieces = compacted(gather(prepared.samples, Pieces(**given)))
    measured = {k: own for k, own in pieces.per_sample.items() if not k.startswith(KEPT)}
    return Findings({}, {}, notes=[{"samples": replace(pieces, per_sample=measured)}])


def _all_samples(prepared: Prepared, given: Arrays, runtime: Runtime) -> Findings:
    return Findings({}, {}, notes=[{"samples": prepared.samples}])


def _samples_in(outcome: Outcome) -> Samples:
    assert outcome.findings is not None
    samples: Samples = outcome.findings.notes[0]["samples"]
    return samples
