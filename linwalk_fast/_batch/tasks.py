"""What a thread or a worker does with one part: read it, prepare it, and work on it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from linwalk_fast._batch.batch import Preparation, Prepared, Work
from linwalk_fast._batch.source import Conversion, Part
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._core.warnings import collected_warnings
from linwalk_fast._input.conditions import KEPT
from linwalk_fast._input.convert import Reading, on_varying_axes
from linwalk_fast._input.joining import kind_of_times
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast._input.spellings import SPELLINGS
from linwalk_fast._input.values import varying_axes
from linwalk_fast._result.chunks import Findings

Notices = list[tuple[str, str]]
"""Warnings that were held back, each as the name of its category and its message."""


class Adjustment(NamedTuple):
    """What the batch has decided for a part, where that is not what it would do alone."""

    conversion: Conversion = Conversion()
    varying: list[int] | None = None  # the components that vary in any part


class Survey(NamedTuple):
    """What the batch must know of a part to decide on units, coordinates and labels."""

    outline: Prepared
    columns: str  # its coordinates and kind of times, in words
    varying: list[int]  # of all its components
    spellings: str  # how its numeric labels were typed
    notices: Notices


class Task(NamedTuple):
    number: int  # of the part
    part: Part
    adjustment: Adjustment
    given: Arrays
    prepared: Prepared | None = None  # from an earlier pass, if that was kept


class Outcome(NamedTuple):
    survey: Survey | None = None  # None if the part was prepared before, or could not be read
    findings: Findings | None = None
    notices: Notices = ()  # type: ignore[assignment]
    prepared: Prepared | None = None  # if it is wanted for the next pass
    failure: Exception | None = None  # why the part could not be read

    def as_tree(self) -> dict[str, Any]:
        """Return what a checkpoint keeps of it."""
        findings = self.findings
        if findings is not None:
            findings = vars(findings) | {"backends": sorted(findings.backends)}  # type: ignore[assignment]
        return {"survey": self.survey, "findings": findings, "notices": self.notices}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> Self:
        survey = findings = None
        if tree["survey"]:
            outline, *others = tree["survey"]
            survey = Survey(Prepared(*outline), *others)
        if own := tree["findings"]:
            findings = Findings(**own | {"backends": frozenset(own["backends"])})
        return cls(survey, findings, tree["notices"])


class Recipe(NamedTuple):
    """How every part of a batch is made ready."""

    reading: Reading
    least_dim: int
    preparation: Preparation


@dataclass(frozen=True)
class Job:
    """One pass over the parts."""

    recipe: Recipe
    work: Work | None
    runtime: Runtime  # for one part
    returns_prepared: bool

    def __call__(self, task: Task) -> Outcome:
        survey = None
        prepared = task.prepared
        if prepared is None:
            with collected_warnings() as of_reading:
                try:
                    whole, attrs = task.part.read(self.recipe.reading, task.adjustment.conversion)
                except (ValueError, OSError) as error:
                    return Outcome(failure=error.with_traceback(None))
                varying = varying_axes(whole.batch.values, whole.batch.bounds)
                prepared = self._prepared(whole, task.adjustment.varying or varying)
            spellings = attrs.get(SPELLINGS, "{}")
            survey = Survey(
                _outline_of(prepared), _columns_of(whole), varying, spellings, of_reading
            )
            del whole

        lengths = task.given.get("_lengths")
        if lengths is not None and not np.array_equal(lengths, prepared.samples.lengths):
            raise ValueError(f"{task.part.name} has changed while it was analysed. Run again.")
        with collected_warnings() as of_work:
            findings = self.work(prepared, task.given, self.runtime) if self.work else None
        return Outcome(survey, findings, of_work, prepared if self.returns_prepared else None)

    def _prepared(self, whole: Samples, varying: list[int]) -> Prepared:
        reading, least_dim, preparation = self.recipe
        samples = on_varying_axes(whole, varying, reading, least_dim)
        return preparation(samples, self.runtime.threads)


def _outline_of(prepared: Prepared) -> Prepared:
    """Return the tracks without their samples. Labels of samples leave their distinct values."""
    samples = prepared.samples
    labels = {name: values for name, values in samples.per_sample.items() if name.startswith(KEPT)}
    outline = replace(
        samples,
        batch=replace(samples.batch, values=samples.batch.values[:0].copy()),
        times=samples.times if samples.shared_axis else samples.times[:0].copy(),
        per_sample={name: np.unique(values) for name, values in labels.items()},
        movies="",
    )
    return prepared._replace(samples=outline)


def _columns_of(samples: Samples) -> str:
    """Return in words what must be the same in all parts."""
    columns = samples.components.tolist() + ["position_error"] * ("error" in samples.per_sample)
    return f"coordinates {columns} and {kind_of_times(samples.times)} for times"
