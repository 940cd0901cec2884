"""What `segment` was asked for, and one run of its kernels over some tracks."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linwalk_fast._core.statistics import chi_square_point
from linwalk_fast._input.samples import Samples
from linwalk_fast._segment.axes import Axes, equal_axes, principal_axes
from linwalk_kernels.arrays import Doubles, Ints
from linwalk_kernels.jobs import Batch
from linwalk_kernels.segment.prepare import Known
from linwalk_kernels.segment.records import MEAN, VELOCITY, Noise, Settings
from linwalk_kernels.segment.report import Output
from linwalk_kernels.segment.survey import survey
from linwalk_kernels.segment.tracks import segment_tracks
from linwalk_kernels.segment.tuning import TUNING

SIGNALS = {"velocity": VELOCITY, "mean": MEAN}
WHITE = Noise(0.0, 0.0)
NOTHING_KNOWN = Known(np.empty(0), np.empty(0, np.int64))
_NO_SHAPES = np.empty((0, 2))
_EPSILON = 2e-15  # of float64, after some arithmetic


class Run(NamedTuple):
    out: Output
    axes: Axes
    ripples: Doubles


def known_of(samples: Samples) -> Known:
    return Known(np.array(samples.along.get("error", ()), np.float64), samples.pieces())


@dataclass(frozen=True)
class Method:
    signal: str
    noise: str
    margin: int = 2  # the fewest samples in a segment
    phase: float = 0.0
    # With shared noise: its shape, the step of time that this refers to, and its axes.
    shape: Noise = WHITE
    unit: float = 0.0
    axes: Axes | None = None

    @property
    def has_velocity(self) -> bool:
        return self.signal == "velocity"

    def price_terms(self, dim: int) -> tuple[float, float]:
        """`each` and `least` of `Prices`."""
        each = dim + TUNING.price_per_root * math.sqrt(dim) - TUNING.bend_rebate * self.has_velocity
        if self.noise != "auto" and self.shape == WHITE:
            return each, each + TUNING.least_choice
        each += TUNING.following * (dim - 1 + self.has_velocity)
        return each, each + TUNING.least_choice_in_wander

    def single_price(self, dim: int, lengths: Ints) -> Doubles:
        each, least = self.price_terms(dim)
        return np.maximum(each + np.log(np.maximum(lengths, 1)), least)

    def settings(self, batch: Batch) -> Settings:
        chances = 0.5, TUNING.end_outlier_chance, TUNING.outlier_chance
        median, far, outlying = (chi_square_point(chance, batch.dim) for chance in chances)
        return Settings(
            signal=SIGNALS[self.signal],
            fitted=self.noise == "auto",
            given=self.shape,
            unit=self.unit,
            robust=self.noise != "white",
            margin=self.margin,
            resolution=max(batch.resolution, _EPSILON),
            phase=self.phase,
            median=median,
            far=far / median,
            outlying=outlying / median,
        )

    def run(
        self,
        batch: Batch,
        times: Doubles,
        chosen: Ints,
        present: Ints,
        prices: Doubles,
        known: Known = NOTHING_KNOWN,
        *,
        shapes: Doubles = _NO_SHAPES,
        fitted: bool = False,
    ) -> Run:
        settings = self.settings(batch)
        ripples, scatter = survey(batch, times, chosen, settings)
        scatter = scatter.reshape(-1, batch.dim, batch.dim)
        if self.axes is not None:
            axes = self.axes.scaled_to(scatter, present)
        elif self.noise == "auto" and not len(known.errors):
            axes = principal_axes(scatter, present)
        else:
            axes = equal_axes(scatter, present)
        given = known, axes.frames(ripples), settings
        out = segment_tracks(batch, times, chosen, prices, *given, shapes=shapes, fitted=fitted)
        return Run(out, axes, ripples)
