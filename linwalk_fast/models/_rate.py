"""Changes in the rate of events, after Messer et al. (2014) and Messer and Schneider (2017)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from linwalk_fast._core import checks
from linwalk_fast._input.convert import Reading
from linwalk_fast._input.events import event_times, samples_of_events
from linwalk_fast._input.samples import Arrays, Labels, Samples
from linwalk_fast.models._base import Model, Parts
from linwalk_fast.models._calibration import Calibration
from linwalk_fast.models._data_rules import DataRules, Prepared
from linwalk_fast.models._description import Description, Segments
from linwalk_fast.models._null_rules import NullRules
from linwalk_fast.models._nulls import IntervalBootstrap, Null
from linwalk_fast.models._statistic import Statistic
from linwalk_fast.models._window_rules import WindowRules, Windows
from linwalk_kernels.jobs import Batch, Contrast, Detail, Estimator
from linwalk_kernels.protocol import Backend

_STEPS_PER_WINDOW = 20  # at least, in the smallest window
_ADVISED_EVENTS = 150  # in the smallest window, for the limit to hold
_ADVISED_MULTIPLES = (1, 2, 4)  # of the smallest window
_SLACK = 1e-9  # the relative rounding allowed in a multiple of the step


@dataclass(frozen=True)
class Rate(Model):
    """The test "rate", for changes in how often events occur.

    The data are the times of the events. Lengths and windows are durations in the same unit.

    Parameters
    ----------
    start, stop : float, optional
        The beginning and the end of the recording. Events after `start`, up to and including
        `stop`, are counted. The defaults are the times of the first and the last event.
    step : float, optional
        The spacing of the grid on which events are counted. Windows must be multiples of it. The
        default is about a twentieth of the smallest window.
    """

    start: float | None = None
    stop: float | None = None
    step: float | None = None

    name: ClassVar[str] = "rate"

    def __post_init__(self) -> None:
        for name in "start", "stop", "step":
            value = getattr(self, name)
            if value is not None:
                check = checks.positive if name == "step" else checks.finite
                object.__setattr__(self, name, check(name, value))
        if self.start is not None and self.stop is not None and self.start >= self.stop:
            raise ValueError(f"start ({self.start:g}) must lie before stop ({self.stop:g}).")

    def _parts(self) -> Parts:
        """Build a test of two windows' counts of events, with windows in the events' unit."""
        # The fit is that of the counting process on the grid. Windows settle a step left open.
        step = math.nan if self.step is None else self.step
        statistic = _RateStatistic(Estimator.STEP, "interval", scalar=True, step=step)
        return Parts(
            _EventRules(self.name, "events", fixed_dim=True, adopted=("step",), model=self),
            _TimeWindows(self.name, Estimator.STEP, advised=(), start=self.start or 0.0, step=step),
            statistic,
            _IntervalNulls(self.name, statistic, ("limit", "bootstrap")),
            _RateDescription(),
        )


@dataclass(frozen=True, kw_only=True)
class _EventRules(DataRules):
    """Reads event times, and counts them on the grid that the `model` and the windows settle."""

    model: Rate

    def options_for(self, windows: Sequence[object]) -> Mapping[str, float]:
        """Return the grid's step: as given, or one that divides every window.

        That is the largest such step of at most a twentieth of the smallest window.
        """
        if any(window is None for window in windows):
            raise ValueError("Model 'rate' has no default windows without data; give some.")
        sizes = sorted(checks.positive("A window", window) for window in windows)
        if self.model.step is not None:
            return {"step": self.model.step}

        # A common step cuts the smallest window into a multiple of `parts` pieces.
        ratios = [Fraction(size / sizes[0]).limit_denominator(1000) for size in sizes]
        parts = math.lcm(*(ratio.denominator for ratio in ratios))
        inexact = any(
            abs(r * sizes[0] / s - 1) > _SLACK for r, s in zip(ratios, sizes, strict=True)
        )
        if parts > 1000 or inexact:
            raise ValueError(
                f"The windows {sizes} share no common step; round them to multiples of one."
            )
        return {"step": sizes[0] / (parts * math.ceil(_STEPS_PER_WINDOW / parts))}

    def prepare(self, data: object, windows: object, reading: Reading) -> Prepared:
        """Count the events on a grid, and settle the model's start, stop, step and any windows."""
        if reading.step is not None or reading.project:
            raise ValueError("For events, set the grid with Rate(step=…); project= does not apply.")
        times, resolution = event_times(data, reading.columns)
        start = float(times[0]) if self.model.start is None else self.model.start
        stop = float(times[-1]) if self.model.stop is None else self.model.stop
        inside = int(np.sum((times >= start) & (times <= stop)))
        if inside < 6 or stop <= start:
            raise ValueError(
                f"Only {inside} events lie from {start:g} to {stop:g}, or all at one time; the "
                "test needs more."
            )
        if windows is None:
            windows = self._default_windows(stop - start, inside)
        step = self.options_for(checks.several("windows", windows))["step"]
        samples = samples_of_events(times, resolution, start, stop, step)
        return Prepared(samples, windows, {"start": start, "stop": stop, "step": step})

    def _default_windows(self, duration: float, events: int) -> list[float]:
        """Return those of the windows with about 150, 300 and 600 events that fit twice."""
        smallest = duration * _ADVISED_EVENTS / (events - 1)
        if self.model.step is not None:
            smallest = math.ceil(smallest / self.model.step) * self.model.step
        windows = [k * smallest for k in _ADVISED_MULTIPLES if 2 * k * smallest <= duration]
        if not windows:
            raise ValueError(
                f"{events} events are too few for the default windows, which hold "
                f"{_ADVISED_EVENTS} "
                'each. Give smaller windows, best with calibration="bootstrap".'
            )
        return windows


@dataclass(frozen=True, kw_only=True)
class _TimeWindows(WindowRules):
    """Windows and lengths in the events' unit of time, on a grid of spacing `step` from `start`."""

    start: float
    step: float

    def length_in_samples(self, length: object) -> int:
        """Return the number of grid points in a duration, both ends included."""
        steps = checks.positive("length", length) / self.step
        return super().length_in_samples(math.floor(min(steps + 1e-6, 2.0**62)) + 1)

    def window_in_samples(self, window: object) -> int:
        """Return a window's number of grid steps; raise ValueError if that is not whole."""
        steps = checks.positive("A window", window) / self.step
        if not 0.5 < steps < 2**62 or abs(steps / round(steps) - 1) > _SLACK:
            raise ValueError(
                f"The window {window} is not a multiple of step={self.step:g}; change the window "
                "or the step."
            )
        return round(steps)

    def in_units(self, samples: ArrayLike) -> Labels:
        """Return the durations of these numbers of grid steps."""
        # Twelve digits undo the rounding in step, so that windows come back as they were given.
        exact = np.asarray(samples) * self.step
        return np.reshape([float(f"{value:.12g}") for value in exact.flat], exact.shape)

    def length_in_units(self, samples: ArrayLike) -> Labels:
        """Return the durations that these numbers of grid points span."""
        return self.in_units(np.asarray(samples) - 1)  # n grid points span n − 1 steps

    def times(self, samples: int) -> Labels:
        """Return the times of the first `samples` grid points."""
        return self.start + self.step * np.arange(samples)


@dataclass(frozen=True, kw_only=True)
class _RateStatistic(Statistic):
    """The difference of two windows' counts of events, over its estimated standard error."""

    step: float

    search_needs: ClassVar[Detail] = Detail.ESTIMATES

    def allocate(self, windows: int, batch: Batch, detail: Detail) -> Contrast:
        """Return an unfilled contrast, with room for the estimates whenever G is wanted."""
        # Its kernel gives G only together with the estimates.
        return super().allocate(windows, batch, Detail.ESTIMATES if detail else detail)

    def fill(
        self,
        backend: Backend,
        batch: Batch,
        windows: Sequence[int],
        start: int,
        stop: int,
        out: Contrast,
    ) -> None:
        """Compute the whole rate process in the call for the first piece; the others do nothing."""
        assert batch.events
        if start == 0:  # a train is one pass, however the grid was cut
            backend.event_process(batch.events, windows, out)

    def components(self, names: Labels) -> Labels:
        """Return the label of G's only component."""
        return np.array(["rate"])

    def estimates(self, contrast: Contrast, samples: Samples) -> Arrays:
        """Return each side's mean interval and its σ, turned from grid steps into time."""
        return {
            name: steps * self.step for name, steps in super().estimates(contrast, samples).items()
        }


class _IntervalNulls(NullRules):
    """The nulls of the rate, whose bootstrap resamples the intervals between events."""

    def bootstrap(self, calibration: Calibration, track: Samples) -> Null:
        """Return the null that resamples, in blocks, the intervals that lie within the grid."""
        events = track.batch.events
        assert events
        intervals = np.diff(events.times[events.counts[0, 0] : events.counts[0, -1]])
        calibration.check_blocks_fit(int(np.sum(intervals > 0)), "intervals")
        return IntervalBootstrap(
            calibration.seed,
            calibration.block_size,
            events.resolution,
            intervals.tobytes(),
        )


class _RateDescription(Description):
    """Describes segments by their rate of events, and checks that counts vary enough."""

    def segments(self, samples: Samples, segments: Segments) -> Arrays:
        """Return each segment's start, number of events, and events per unit of time."""
        assert samples.batch.events
        ends = np.append(0, segments.stop - 1)
        edges = samples.times[ends]
        counts = np.diff(samples.batch.events.counts[0, ends])
        return {
            "segment_start": edges[:-1],
            "segment_events": counts,
            "segment_rate": counts / np.diff(edges),
        }

    def assumptions(
        self, samples: Samples, contrast: Contrast, windows: Windows, segments: Segments
    ) -> Arrays:
        """Flag a train so regular that the counts in its smallest windows vary by less than one."""
        mean = contrast.centre_left[0, :, 0]
        sigma = contrast.sigma_left[0]

        # A renewal process's count over h steps has the variance h·σ²/μ³, and G compares two.
        variance = (2 * windows[0] * sigma**2 / mean**3)[~np.isnan(mean)]
        regular = len(variance) > 0 and 1e-12 < np.median(variance) < 1
        return {"too_regular": np.array([regular])}

    def complaints(self, tracks: Arrays) -> list[str]:
        """Return advice if the events are too regular for the limit to hold."""
        if not tracks["too_regular"].any():
            return []
        return [
            "The events are so regular that counts in the smallest window vary by less than one, "
            'so the threshold of calibration="limit" is not reliable. Use larger windows, or '
            'calibration="bootstrap".'
        ]
