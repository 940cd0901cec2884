"""What a model tells the rest of the package. The hooks are internal; options are public."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from linwalk_fast import _checks
from linwalk_fast._input.arrays import component_names
from linwalk_fast._input.convert import to_samples
from linwalk_fast._input.samples import OK, Labels, Samples
from linwalk_fast._input.values import MOST_COMPONENTS
from linwalk_fast.models import _blocks
from linwalk_fast.models._calibration import Calibration
from linwalk_fast.models._nulls import GaussianNull, Null, SeriesBootstrap
from linwalk_kernels.backend import Backend
from linwalk_kernels.changes.range_fits import fit_ranges
from linwalk_kernels.fixed_point import LARGEST_WINDOW_TIMES_DIM
from linwalk_kernels.jobs import Batch, Contrast, Doubles, Fit, Floats, Ints, NullJob, Score

Arrays = dict[str, NDArray[Any]]
Windows = tuple[int, ...]


@dataclass(frozen=True)
class FittedNulls:
    """The null of each track, and the estimates that chose it."""

    nulls: Sequence[Null]
    of_track: Ints
    estimates: Arrays = field(default_factory=dict)


@dataclass(frozen=True)
class Model:
    """A multiple-filter test. Pass an instance, or its name, as `model=`."""

    name: ClassVar[str]
    _calibrations: ClassVar[tuple[str, ...]]  # the default comes first
    _advised_windows: ClassVar[Windows]
    _default_dim: ClassVar[int] = 1
    _fixed_dim: ClassVar[bool] = False
    _data_kind: ClassVar[str] = "series"  # or "tracks" or "events"
    _centre: ClassVar[str] = "mean"  # what the left and right estimates are called
    _score_needs_estimates: ClassVar[bool] = False
    _search_needs_estimates: ClassVar[bool] = False
    _adopted_options: ClassVar[tuple[str, ...]] = ()  # taken from a table when left at None
    _grid_offset: ClassVar[int] = 0  # samples that a length in the user's unit does not count

    @property
    def _fit(self) -> Fit:
        return Fit.LEVEL

    @property
    def _moves(self) -> bool:
        return self._data_kind == "tracks"

    @property
    def _null_score(self) -> Score:
        return Score.NORM

    @property
    def _attrs(self) -> dict[str, Any]:
        """The name and options, in types that netCDF stores."""
        options = {f.name: getattr(self, f.name) for f in fields(self)}
        plain = {
            k: int(v) if isinstance(v, bool) else v for k, v in options.items() if v is not None
        }
        return {"model": self.name, **plain}

    # Arguments

    def _dim(self, dim: Any) -> int:
        dim = self._default_dim if dim is None else _checks.whole("dim", dim, 1, MOST_COMPONENTS)
        if self._fixed_dim and dim != self._default_dim:
            raise ValueError(
                f"Model {self.name!r} works in {self._default_dim} dimension(s), not {dim}. "
                + (
                    "Give many series as (track, time, 1)."
                    if self._default_dim == 1
                    else "Project tracks onto their plane with project=True."
                )
            )
        return dim

    def _calibration(
        self, name: str | None, seed: Any, block_size: Any = None, correlation: Any = None
    ) -> Calibration:
        name = self._calibrations[0] if name is None else name
        _checks.one_of(f"calibration for model {self.name!r}", name, self._calibrations)
        return Calibration.of(name, seed, block_size, correlation)

    def _for_windows(self, windows: Sequence[Any]) -> Self:
        """This model with any option that follows from the windows filled in."""
        return self

    def _length_in_samples(self, length: Any) -> int:
        return _checks.whole("length", length, 1, 2**34 - 256)  # the generator's counter

    def _window_in_samples(self, window: Any) -> int:
        name = f"For model {self.name!r}, a window (counted in samples)"
        return _checks.whole(name, window, self._fit.parameters + 1)

    def _windows(self, windows: Any, dim: int) -> Windows:
        sizes = sorted({self._window_in_samples(h) for h in _checks.several("windows", windows)})
        if sizes[-1] * dim > LARGEST_WINDOW_TIMES_DIM:
            limit = LARGEST_WINDOW_TIMES_DIM // dim
            raise ValueError(
                f"Windows end at {limit:,} samples; thin the data to use {sizes[-1]:,}."
            )
        return tuple(sizes)

    def _windows_for(self, windows: Any, length: int, dim: int, *, all_fit: bool = True) -> Windows:
        """The windows asked for, or those of the papers' advice that fit."""
        if windows is None:
            fitting = [h for h in self._advised_windows if self._shortest(h) <= length]
            sizes = tuple(fitting or self._advised_windows[:1])
        else:
            sizes = self._windows(windows, dim)
        if all_fit and self._shortest(sizes[-1]) > length:
            largest = (length - self._fit.lag) // 2
            advice = f"windows of at most {self._in_units(largest):.10g}, or " * (
                largest > self._fit.parameters
            )
            raise ValueError(
                f"A length of {self._in_units(length - self._grid_offset):.10g} is too short for a "
                f"window of {self._in_units(sizes[-1]):.10g}, which needs "
                f"{self._in_units(self._shortest(sizes[-1]) - self._grid_offset):.10g}. "
                f"Use {advice}more data."
            )
        return sizes

    def _shortest(self, window: int) -> int:
        return 2 * window + self._fit.lag

    def _in_units(self, samples: Any) -> Any:
        """A number of samples in the unit in which the user gives windows."""
        return samples

    # Data

    def _prepare(
        self, data: Any, windows: Any, step: Any, project: bool
    ) -> tuple[Self, Samples, Any]:
        """The model, validated data and windows, after each has had its say about the others."""
        least = self._default_dim if self._fixed_dim else 1
        samples = to_samples(data, step=step, project=project, least_dim=least)
        self._dim(samples.batch.dim)
        return self, samples, windows

    def _allocate(self, windows: int, batch: Batch, *, full: bool) -> Contrast:
        return Contrast.allocate(windows, len(batch.values), batch.dim, batch.dim, full=full)

    def _fill(
        self,
        backend: Backend,
        batch: Batch,
        windows: Sequence[int],
        start: int,
        stop: int,
        out: Contrast,
    ) -> None:
        backend.drift_process(batch, self._fit, windows, start, stop, out)

    def _finish(self, contrast: Contrast) -> Contrast:
        """Turn the kernel's output into this model's G and score."""
        return contrast

    def _scores(self, backend: Backend, batch: Batch, windows: Sequence[int]) -> Doubles:
        out = self._allocate(len(windows), batch, full=self._score_needs_estimates)
        self._fill(backend, batch, windows, 0, len(batch.values), out)
        return self._finish(out).score

    def _priority(self, contrast: Contrast) -> Doubles:
        """What picks a change among the times whose score is too high."""
        return contrast.score

    def _components(self, names: Labels) -> Labels:
        """The labels of G's components, given those of the data."""
        return names

    def _estimates(self, contrast: Contrast, samples: Samples) -> Arrays:
        """The left and right estimates, as (window, sample[, component])."""
        left, right = contrast.centre_left, contrast.centre_right
        if self._centre == "drift" and (samples.steps != 1).any():
            steps = np.repeat(samples.steps, samples.lengths)[:, None]
            left, right = np.divide(left, steps, out=left), np.divide(right, steps, out=right)
        if self._fixed_dim and self._default_dim == 1:
            left, right = left[..., 0], right[..., 0]
        return {
            f"{self._centre}_left": left,
            f"{self._centre}_right": right,
            "sigma_left": contrast.sigma_left,
            "sigma_right": contrast.sigma_right,
        }

    # Null

    def _gamma(self, dim: int, seed: int) -> NullJob:
        return NullJob(self._fit, dim, seed)

    def _finish_gamma(self, paths: Floats) -> None:
        """Change the kernel's Γ into this model's, in place."""

    def _null_times(self, samples: int) -> Labels:
        return np.arange(1, samples + 1)

    def _gamma_components(self, dim: int) -> Labels:
        return self._components(component_names(dim))

    def _null(self, calibration: Calibration, dim: int) -> Null:
        """A null that needs no data."""
        if calibration.name == "bootstrap":
            raise ValueError(
                'calibration="bootstrap" resamples the data, so only detect offers it.'
            )
        if calibration.name == "ar1" and calibration.correlation is None:
            raise ValueError('Without data, calibration="ar1" needs the coefficient: correlation=.')
        studentized, phi = calibration.name != "limit", calibration.correlation or 0.0
        return GaussianNull(
            NullJob(self._fit, dim, calibration.seed, studentized, self._null_score, phi)
        )

    def _fitted_nulls(
        self, calibration: Calibration, samples: Samples, windows: Windows
    ) -> FittedNulls:
        dim = samples.batch.dim
        if calibration.name == "bootstrap":
            usable = np.flatnonzero(samples.status == OK).tolist()
            nulls = [self._bootstrap(calibration, samples.select(k, k + 1)) for k in usable]
            return FittedNulls(nulls, np.cumsum(samples.status == OK) - 1)
        if calibration.name != "ar1":
            return FittedNulls([self._null(calibration, dim)], np.zeros(samples.count, np.int64))
        if calibration.correlation is None:
            phi = _blocks.autoregression(samples.batch, self._fit, windows[0])
        else:
            phi = np.full(samples.count, calibration.correlation)
        distinct, of_track = np.unique(phi, return_inverse=True)
        nulls = [
            self._null(Calibration("ar1", calibration.seed, 1, float(p)), dim) for p in distinct
        ]
        return FittedNulls(nulls, of_track, {"ar1_coefficient": phi})

    def _bootstrap(self, calibration: Calibration, track: Samples) -> Null:
        if track.batch.dim > 1:
            raise ValueError('calibration="bootstrap" takes series of one component.')
        calibration.check_blocks_fit(int(np.isfinite(track.batch.values).sum()), "values")
        return SeriesBootstrap(
            calibration.seed, self, calibration.block_size, track.batch.values.tobytes()
        )

    # Results

    def _describe_changes(
        self, contrast: Contrast, window: Ints, sample: Ints, sizes: Ints, samples: Samples
    ) -> Arrays:
        """Variables on `change`. `window` indexes the contrast; `sizes` are in samples."""
        return {}

    def _describe_segments(
        self, samples: Samples, track: Ints, starts: Ints, stops: Ints
    ) -> Arrays:
        """Variables on `segment`, for the flat ranges [start, stop)."""
        fits = fit_ranges(samples.batch, Fit.LEVEL, starts, stops)
        mean = fits.centre[:, 0] if samples.batch.dim == 1 else fits.centre
        return {"segment_mean": mean, "segment_sigma": np.sqrt(fits.variance(Fit.LEVEL))}

    def _check_assumptions(
        self,
        samples: Samples,
        contrast: Contrast,
        windows: Windows,
        track: Ints,
        starts: Ints,
        stops: Ints,
    ) -> Arrays:
        """Variables on `track` that `_complaints` judges, given the segments."""
        return {}

    def _complaints(self, tracks: Arrays) -> list[str]:
        return []
