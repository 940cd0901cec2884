"""The options of `segment`, the penalties that follow from them, and one run of its kernels."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linwalk_fast._core.statistics import chi_square_point
from linwalk_fast._input.samples import Samples
from linwalk_fast._segment.axes import Axes, equal_axes, principal_axes
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.jobs import Batch
from linwalk_kernels.segment.output import SegmentOutput
from linwalk_kernels.segment.prepare import SampleFacts
from linwalk_kernels.segment.records import MEAN, VELOCITY, Noise, Settings
from linwalk_kernels.segment.survey import survey_noise
from linwalk_kernels.segment.tracks import segment_tracks
from linwalk_kernels.segment.tuning import TUNING

SIGNALS = {"velocity": VELOCITY, "mean": MEAN}
WHITE = Noise(share=0.0, persistence=0.0)
_NO_FACTS = SampleFacts(np.empty(0), np.empty(0, np.int64))
_NO_SHAPES = np.empty((0, 2))
_EPSILON = 2e-15  # of float64, after some arithmetic


class KernelRun(NamedTuple):
    """The kernels' output for some tracks, with what is needed to read it."""

    out: SegmentOutput
    axes: Axes  # on which the tracks were searched
    dither_sizes: Doubles  # (track, component); see `linwalk_kernels.segment.dither`


def sample_facts(samples: Samples) -> SampleFacts:
    """Return the samples' stated position errors and their jumps, as the kernels take them."""
    return SampleFacts(
        np.array(samples.per_sample.get("error", ()), np.float64), samples.jump_counts()
    )


@dataclass(frozen=True)
class Method:
    """One variant of the search: what changes, and what is assumed about the noise."""

    signal: str  # a key of `SIGNALS`
    noise: str  # "auto", "white" or "shared"
    min_length: int = 2  # the fewest samples in a segment
    dither_phase: float = 0.0
    # With shared noise: its shape, the time step that this refers to, and its axes.
    shape: Noise = WHITE
    usual_step: float = 0.0
    axes: Axes | None = None

    @property
    def has_velocity(self) -> bool:
        return self.signal == "velocity"

    def penalty_terms(self, dim: int) -> tuple[float, float]:
        """Return `base` and `least` of the kernels' `Penalties`, for data of `dim` components.

        Both are higher unless the noise is known to be white, as changes can follow other noise.
        """
        base = dim + TUNING.penalty_per_root * math.sqrt(dim)
        if self.has_velocity:
            base -= TUNING.bend_rebate
        if self.noise != "auto" and self.shape == WHITE:
            return base, base + TUNING.least_choice
        n_followed_axes = dim if self.has_velocity else dim - 1
        base += TUNING.following_penalty * n_followed_axes
        return base, base + TUNING.least_choice_in_diffusion

    def single_penalty(self, dim: int, lengths: Ints) -> Doubles:
        """Return the penalty of one change, as twice the log likelihood, for each track length."""
        base, least = self.penalty_terms(dim)
        return np.maximum(base + np.log(np.maximum(lengths, 1)), least)

    def settings(self, batch: Batch) -> Settings:
        """Return these options as the kernels take them, with the χ² limits for this batch."""
        median = chi_square_point(0.5, batch.dim)
        return Settings(
            signal=SIGNALS[self.signal],
            fit_noise=self.noise == "auto",
            given_noise=self.shape,
            usual_step=self.usual_step,
            robust=self.noise != "white",
            min_length=self.min_length,
            resolution=max(batch.resolution, _EPSILON),
            dither_phase=self.dither_phase,
            chi2_median=median,
            far_ratio=chi_square_point(TUNING.end_outlier_probability, batch.dim) / median,
            outlier_ratio=chi_square_point(TUNING.outlier_probability, batch.dim) / median,
        )

    def run(
        self,
        batch: Batch,
        times: Doubles,
        chosen: Ints,
        n_present: Ints,
        penalties: Doubles,
        facts: SampleFacts = _NO_FACTS,
        *,
        shapes: Doubles = _NO_SHAPES,
        keep_fitted: bool = False,
    ) -> KernelRun:
        """Survey the noise of the `chosen` tracks, choose their axes, and search them for changes.

        `n_present` and `penalties` have a row for every track of the batch. `shapes` are further
        shapes of noise whose likelihood is wanted; see `segment_tracks`.
        """
        settings = self.settings(batch)
        dither_sizes, scatter = survey_noise(batch, times, chosen, settings)
        scatter = scatter.reshape(-1, batch.dim, batch.dim)
        if self.axes is not None:
            axes = self.axes.scaled_to(scatter, n_present)
        elif self.noise == "auto" and not len(facts.stated_errors):
            axes = principal_axes(scatter, n_present)
        else:
            axes = equal_axes(scatter, n_present)
        out = segment_tracks(
            batch,
            times,
            chosen,
            penalties,
            facts,
            axes.whitening(dither_sizes),
            settings,
            shapes=shapes,
            keep_fitted=keep_fitted,
        )
        return KernelRun(out, axes, dither_sizes)
