"""What a model computes on data: the process G, its score, and the estimates behind them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from linwalk_fast._input.samples import Arrays, Labels, Samples
from linwalk_kernels.arrays import Doubles
from linwalk_kernels.jobs import Batch, Contrast, Detail, Estimator
from linwalk_kernels.protocol import Backend


@dataclass(frozen=True)
class Statistic:
    """The right window's fit less the left one's, over its standard error."""

    fit: Estimator
    centre: str = "mean"  # what the left and right estimates are called
    scalar: bool = False  # whether they lack a dimension for components

    # How much of the process must be computed for the score, and for `detect`.
    score_needs: ClassVar[Detail] = Detail.SCORE
    search_needs: ClassVar[Detail] = Detail.SCORE

    def allocate(self, windows: int, batch: Batch, detail: Detail) -> Contrast:
        """Return an unfilled contrast for this many windows over the batch's samples."""
        return Contrast.allocate(windows, len(batch.values), batch.dim, batch.dim, detail)

    def fill(
        self,
        backend: Backend,
        batch: Batch,
        windows: Sequence[int],
        start: int,
        stop: int,
        out: Contrast,
    ) -> None:
        """Have the backend compute samples start … stop − 1 of the process into `out`."""
        backend.drift_process(batch, self.fit, windows, start, stop, out)

    def finish(self, contrast: Contrast) -> Contrast:
        """Turn the kernel's output into this model's G and score."""
        return contrast

    def scores(self, backend: Backend, batch: Batch, windows: Sequence[int]) -> Doubles:
        """Return the scores of a whole batch as (window, sample), computed on this thread."""
        out = self.allocate(len(windows), batch, self.score_needs)
        self.fill(backend, batch, windows, 0, len(batch.values), out)
        return self.finish(out).score

    def priority(self, contrast: Contrast) -> Doubles:
        """Return the values whose largest picks a change, among the times above the threshold."""
        return contrast.score

    def components(self, names: Labels) -> Labels:
        """Return the labels of G's components, given those of the data."""
        return names

    def estimates(self, contrast: Contrast, samples: Samples) -> Arrays:
        """Return the left and right estimates by name, as (window, sample[, component]).

        Drifts are turned from per sample into per unit of time, in place.
        """
        left = contrast.centre_left
        right = contrast.centre_right
        if self.centre == "drift" and (samples.time_steps != 1).any():
            steps = np.repeat(samples.time_steps, samples.lengths)[:, None]
            steps = np.asarray(steps, like=left)  # on the GPU, if the estimates are
            left = np.divide(left, steps, out=left)
            right = np.divide(right, steps, out=right)
        if self.scalar:
            left = left[..., 0]
            right = right[..., 0]
        return {
            f"{self.centre}_left": left,
            f"{self.centre}_right": right,
            "sigma_left": contrast.sigma_left,
            "sigma_right": contrast.sigma_right,
        }
