"""Changes in the rate of events, after Messer et al. (2014) and Messer and Schneider (2017)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar, Self

import numpy as np

from linwalk_fast import _checks
from linwalk_fast._input.events import event_times, samples_of_events
from linwalk_fast._input.samples import Labels, Samples
from linwalk_fast.models._base import Arrays, Model, Windows
from linwalk_fast.models._calibration import Calibration
from linwalk_fast.models._nulls import IntervalBootstrap, Null
from linwalk_kernels.backend import Backend
from linwalk_kernels.jobs import Batch, Contrast, Fit, Ints

_STEPS_PER_WINDOW = 20
_ADVISED_EVENTS = 150  # in the smallest window, for the limit to hold
_ADVISED_MULTIPLES = (1, 2, 4)
_SLACK = 1e-9


@dataclass(frozen=True)
class Rate(Model):
    """`"rate"`: data are event times; lengths and windows are in their unit.

    The events in (`start`, `stop`] are counted on a grid of spacing `step`. By default these are
    the first event, the last, and about a twentieth of the smallest window.
    """

    start: float | None = None
    stop: float | None = None
    step: float | None = None

    name: ClassVar[str] = "rate"
    _calibrations: ClassVar[tuple[str, ...]] = ("limit", "bootstrap")
    _fixed_dim: ClassVar[bool] = True
    _search_needs_estimates: ClassVar[bool] = True
    _data_kind: ClassVar[str] = "events"
    _centre: ClassVar[str] = "interval"
    _adopted_options: ClassVar[tuple[str, ...]] = ("step",)
    _grid_offset: ClassVar[int] = 1

    def __post_init__(self) -> None:
        for name in "start", "stop", "step":
            if (value := getattr(self, name)) is not None:
                check = _checks.positive if name == "step" else _checks.finite
                object.__setattr__(self, name, check(name, value))
        if self.start is not None and self.stop is not None and self.start >= self.stop:
            raise ValueError(f"start ({self.start:g}) must lie before stop ({self.stop:g}).")

    @property
    def _fit(self) -> Fit:
        return Fit.STEP  # of the counting process on the grid

    @property
    def _step(self) -> float:
        assert self.step is not None
        return self.step

    def _for_windows(self, windows: Sequence[Any]) -> Self:
        if any(window is None for window in windows):
            raise ValueError("Model 'rate' has no default windows without data; give some.")
        sizes = sorted(_checks.positive("A window", window) for window in windows)
        if self.step is not None:
            return self
        ratios = [Fraction(size / sizes[0]).limit_denominator(1000) for size in sizes]
        parts = math.lcm(*(ratio.denominator for ratio in ratios))
        if parts > 1000 or any(
            abs(r * sizes[0] / s - 1) > _SLACK for r, s in zip(ratios, sizes, strict=True)
        ):
            raise ValueError(
                f"The windows {sizes} share no common step; round them to multiples of one."
            )
        return replace(self, step=sizes[0] / (parts * math.ceil(_STEPS_PER_WINDOW / parts)))

    def _length_in_samples(self, length: Any) -> int:
        steps = _checks.positive("length", length) / self._step
        return super()._length_in_samples(math.floor(min(steps + 1e-6, 2.0**62)) + 1)

    def _window_in_samples(self, window: Any) -> int:
        steps = _checks.positive("A window", window) / self._step
        if not 0.5 < steps < 2**62 or abs(steps / round(steps) - 1) > _SLACK:
            raise ValueError(
                f"The window {window:g} is not a multiple of step={self._step:g}; change either."
            )
        return round(steps)

    def _in_units(self, samples: Any) -> Any:
        # Twelve digits undo the rounding in step, so that windows come back as they were given.
        exact = np.asarray(samples) * self._step
        return np.reshape([float(f"{value:.12g}") for value in exact.flat], exact.shape)[()]

    def _prepare(
        self, data: Any, windows: Any, step: Any, project: bool
    ) -> tuple[Self, Samples, Any]:
        if step is not None or project:
            raise ValueError("For events, set the grid with Rate(step=…); project= does not apply.")
        times, resolution = event_times(data)
        start = float(times[0]) if self.start is None else self.start
        stop = float(times[-1]) if self.stop is None else self.stop
        inside = int(np.sum((times >= start) & (times <= stop)))
        if inside < 6 or stop <= start:
            raise ValueError(
                f"Only {inside} events lie from {start:g} to {stop:g}, or all at one time; the "
                "test needs more."
            )
        if windows is None:
            windows = self._advice(stop - start, inside)
        model = replace(
            self._for_windows(_checks.several("windows", windows)), start=start, stop=stop
        )
        return model, samples_of_events(times, resolution, start, stop, model._step), windows

    def _advice(self, duration: float, events: int) -> list[float]:
        smallest = duration * _ADVISED_EVENTS / (events - 1)
        if self.step is not None:
            smallest = math.ceil(smallest / self.step) * self.step
        windows = [k * smallest for k in _ADVISED_MULTIPLES if 2 * k * smallest <= duration]
        if not windows:
            raise ValueError(
                f"{events} events are too few for the default windows, which hold "
                f"{_ADVISED_EVENTS} "
                'each. Give smaller windows, best with calibration="bootstrap".'
            )
        return windows

    def _fill(
        self,
        backend: Backend,
        batch: Batch,
        windows: Sequence[int],
        start: int,
        stop: int,
        out: Contrast,
    ) -> None:
        assert batch.events
        if start == 0:  # a train is one pass, however the grid was cut
            backend.event_process(batch.events, windows, out)

    def _components(self, names: Labels) -> Labels:
        return np.array(["rate"])

    def _estimates(self, contrast: Contrast, samples: Samples) -> Arrays:
        return {
            name: steps * self._step
            for name, steps in super()._estimates(contrast, samples).items()
        }

    def _null_times(self, samples: int) -> Labels:
        return (self.start or 0.0) + self._step * np.arange(samples)

    def _bootstrap(self, calibration: Calibration, track: Samples) -> Null:
        assert track.batch.events
        intervals = np.diff(
            track.batch.events.times[
                track.batch.events.counts[0, 0] : track.batch.events.counts[0, -1]
            ]
        )
        calibration.check_blocks_fit(int(np.sum(intervals > 0)), "intervals")
        return IntervalBootstrap(
            calibration.seed,
            calibration.block_size,
            track.batch.events.resolution,
            intervals.tobytes(),
        )

    def _describe_segments(
        self, samples: Samples, track: Ints, starts: Ints, stops: Ints
    ) -> Arrays:
        assert samples.batch.events
        assert self.start is not None
        edges = np.append(self.start, samples.times[stops - 1])
        counts = np.diff(samples.batch.events.counts[0, np.append(0, stops - 1)])
        return {
            "segment_start": edges[:-1],
            "segment_events": counts,
            "segment_rate": counts / np.diff(edges),
        }

    def _check_assumptions(
        self,
        samples: Samples,
        contrast: Contrast,
        windows: Windows,
        track: Ints,
        starts: Ints,
        stops: Ints,
    ) -> Arrays:
        mean, sigma = contrast.centre_left[0, :, 0], contrast.sigma_left[0]
        variance = (2 * windows[0] * sigma**2 / mean**3)[~np.isnan(mean)]
        regular = len(variance) > 0 and 1e-12 < np.median(variance) < 1
        return {"too_regular": np.array([regular])}

    def _complaints(self, tracks: Arrays) -> list[str]:
        return [
            "The events are so regular that counts in the smallest window vary by less than one, "
            'where the limit does not hold. Use larger windows, or calibration="bootstrap".'
        ] * bool(tracks["too_regular"].any())
