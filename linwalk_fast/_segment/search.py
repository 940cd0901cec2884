"""The work of `segment` on some tracks: it finds their thresholds, and searches them."""

from dataclasses import dataclass, replace

import numpy as np

from linwalk_fast._batch import pipeline
from linwalk_fast._batch.batch import Prepared
from linwalk_fast._core import checks
from linwalk_fast._core.runtime import Runtime
from linwalk_fast._input.samples import Arrays
from linwalk_fast._result.chunks import Findings
from linwalk_fast._segment import suitability
from linwalk_fast._segment.calibration import NullTail, penalty_rows
from linwalk_fast._segment.label import Segmentation
from linwalk_fast._segment.method import Method
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.segment.tracks import workspace_bytes


@dataclass(frozen=True)
class Search:
    """Its findings have each track's verdict too, under names that begin with an underscore."""

    analysis: Segmentation
    alpha: float
    simulated: tuple[Doubles, Ints] | None = None  # the null of a shared noise that is not white

    def __call__(self, prepared: Prepared, given: Arrays, runtime: Runtime) -> Findings:
        samples = prepared.samples
        n_present = prepared.n_present
        dim = samples.batch.dim
        scratch = workspace_bytes(samples.longest, dim) * min(runtime.threads, samples.n_tracks)
        checks.fits_in_memory(scratch, "The longest tracks", "Use fewer threads, or split them.")

        method = replace(self.analysis.method, min_length=prepared.min_length)
        tail = self._null_tail(method, prepared)
        penalties = penalty_rows(method, tail, dim, n_present, self.alpha)
        per_track = {"penalties": penalties, "n_present": n_present}
        analysis = replace(self.analysis, method=method)
        findings = pipeline.analyse(analysis, samples, per_track, runtime)
        verdicts = tail.verdicts(findings.tracks["_excess"], self.alpha)
        findings.tracks.update({f"_{name}": values for name, values in verdicts.items()})
        advice = suitability.advice_on_counts(method, samples) if samples.ok.any() else None
        return replace(findings, notes=[{"advice": advice}])

    def _null_tail(self, method: Method, prepared: Prepared) -> NullTail:
        """Return the distribution of each track's statistic if it has no change."""
        dim = prepared.samples.batch.dim
        if self.simulated is None:
            tabulated = Method(method.signal, "auto" if method.noise == "auto" else "white")
            return NullTail.tabulated(tabulated, dim, prepared.n_present)
        lengths = np.where(prepared.samples.ok, prepared.n_present, 0)
        return NullTail(method, dim, *self.simulated, lengths)
