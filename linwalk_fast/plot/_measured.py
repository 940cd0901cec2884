"""What the measured positions show of each state: its displacements and its bouts."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.geometry import norm
from linwalk_fast._input.time import times_to_numbers
from linwalk_fast.plot import _by_state, _gaps, _marks
from linwalk_fast.plot import _style as style
from linwalk_kernels.arrays import Doubles, Flags, Ints
from linwalk_kernels.states.tuning import TUNING

_LONGEST_LAG = 64  # in samples, and in usual steps
_LAG_RATIO = 1.25  # time lags within this factor of each other count as alike
_FEWEST_PAIRS = 10  # the mean square of fewer displacements is mostly noise
_MOST_PAIRS = 50_000  # of one state and lag; more would be slow, and look the same


def observed_positions(result: xr.Dataset) -> Doubles | None:
    """Each sample's position as measured (sample, component), or None if the result lacks it.

    A result stored without `sample_observed` may still hold the data over time, as `observed`.
    """
    if "sample_observed" in result:
        return result["sample_observed"].values
    if not all(name in result for name in ("observed", "smoothed", "sample_time")):
        return None
    if "track" in result.dims:  # a selection may have put the tracks in another order
        result = result.sel(track=pd.unique(result["sample_track"].values))
    is_sample = ~np.isnan(result["smoothed"].values[..., 0])
    positions = result["observed"].values[is_sample]
    return positions if len(positions) == result.sizes["sample"] else None


def _is_listed(result: xr.Dataset, dim: str, time: str, which: Flags | slice) -> Flags:
    """Whether each sample has the track and the `time` of one of these entries along `dim`."""
    times = result["sample_time"].values
    listed = result[f"{dim}_{time}"].values[which]
    found = np.isin(times, listed)
    if "sample_track" in result and found.any():
        entries = pd.MultiIndex.from_arrays([result[f"{dim}_track"].values[which], listed])
        suspects = pd.MultiIndex.from_arrays([result["sample_track"].values[found], times[found]])
        found[found] = suspects.isin(entries)
    return found


class Measured(NamedTuple):
    """The sound samples of a result, with its tracks end to end.

    A sample's state is that of the step that leads to it. A *stretch* is a part of a track without
    a long gap.
    """

    times: Doubles  # (sample,) in the data's unit, or for dates in seconds
    positions: Doubles  # (sample, component)
    states: Ints  # (sample,)
    begins_stretch: Flags  # (sample,)
    follows_jump: Flags  # (sample,)

    @classmethod
    def of(cls, result: xr.Dataset) -> Self | None:
        """The samples without outliers and damage; None if the measured positions were not kept."""
        positions = observed_positions(result)
        if positions is None:
            return None
        sound = ~np.isnan(positions[:, 0]) & ~_is_listed(result, "outlier", "time", slice(None))
        jumps_so_far = np.zeros(len(sound), np.int64)
        if result.sizes.get("defect"):
            jumps_so_far = _is_listed(result, "defect", "end", _marks.is_jump(result)).cumsum()
        track = np.cumsum(~_by_state.continues_track(result, "sample"))[sound]
        times = times_to_numbers(result["sample_time"].values)[0][sound]

        begins_stretch = np.diff(track, prepend=0) > 0
        if "gap" in result.dims:
            begins_stretch |= _gaps.samples_after_gaps(result, sound)
        elif not begins_stretch.all():
            dt = np.diff(times, prepend=times[:1])
            # The upper quartile, so that frames in close pairs have no long gap between the pairs.
            begins_stretch |= dt > TUNING.long_lag * np.quantile(dt[~begins_stretch], 0.75)
        follows_jump = np.diff(jumps_so_far[sound], prepend=0) > 0
        states = result["sample_state"].values[sound]
        return cls(times, positions[sound], states, begins_stretch, follows_jump)

    def usual_step(self) -> float:
        """The median of the time steps, taken as one that occurs; 1 if there are none."""
        dt = np.diff(self.times)[~self.begins_stretch[1:]]
        return float(np.quantile(dt[dt > 0], 0.5, method="lower")) if dt.any() else 1.0

    def commonest_step(self, state: int, unit: float) -> float:
        """A state's commonest time step in whole multiples of `unit`; loggers may slow at rest."""
        dt = np.diff(self.times)[(~self.begins_stretch & (self.states == state))[1:]]
        multiples = np.clip(np.round(dt / unit), 1, _LONGEST_LAG).astype(np.int64)
        return unit * float(1 + np.bincount(multiples - 1, minlength=1).argmax())

    def stretch_durations(self) -> Doubles:
        """The time from each stretch's first sample to its last."""
        ends_stretch = np.roll(self.begins_stretch, -1)
        return self.times[ends_stretch] - self.times[self.begins_stretch]

    def _displacements(self, state: int) -> Iterator[tuple[Doubles, Doubles]]:
        """The time lags and distances between samples of one bout that are 1, 2, … apart."""
        in_state = (self.states == state) & ~self.begins_stretch & ~self.follows_jump
        ends = np.flatnonzero(in_state)
        ends = ends[:: style.thinning(len(ends), _MOST_PAIRS)]
        for apart in range(1, _LONGEST_LAG + 1):
            starts = ends - apart
            lags = self.times[ends] - self.times[starts]
            yield lags, norm(self.positions[ends] - self.positions[starts])
            ends = ends[in_state[starts]]

    def step_lengths(self, state: int, step: float) -> Doubles:
        """The distances that a state covers in about this time, within its bouts."""
        lengths = [
            distances[(step / _LAG_RATIO < lags) & (lags < step * _LAG_RATIO)]
            for lags, distances in self._displacements(state)
        ]
        return np.concatenate(lengths)

    def mean_squared_displacement(self, state: int) -> tuple[Doubles, Doubles]:
        """Some time lags, and for each the mean of |x(t + lag) − x(t)|² within a state's bouts."""
        lags, distances = map(np.concatenate, zip(*self._displacements(state), strict=True))
        in_steps = lags / self.usual_step()
        shown = (in_steps > 0) & (in_steps <= _LONGEST_LAG)
        pairs = pd.DataFrame({"lag": lags[shown], "square": distances[shown] ** 2})
        alike = pairs.groupby(np.round(np.log(in_steps[shown]) / np.log(_LAG_RATIO)))
        means = alike.mean()[alike.size() >= _FEWEST_PAIRS]
        return means["lag"].to_numpy(), means["square"].to_numpy()

    def bout_survival(self, state: int) -> tuple[Doubles, Doubles]:
        """Some durations from zero, and the share of a state's bouts that last longer than each.

        Only bouts that are seen to begin count. One that is cut short by a long gap or its track's
        end counts for as long as it was seen (Kaplan and Meier 1958). Without bouts both are empty.
        """
        # No step leads to the first sample of a stretch, so that is in no bout.
        states = np.where(self.begins_stretch, -1, self.states)
        firsts = np.flatnonzero(np.diff(states, prepend=-1))
        stops = np.append(firsts, len(states))[1:]
        counts = (states[firsts] == state) & (states[firsts - 1] >= 0)
        firsts = firsts[counts]
        stops = stops[counts]
        if not len(firsts):
            return np.empty(0), np.empty(0)
        has_ended = np.append(states, -1)[stops] >= 0
        step = self.usual_step()
        in_steps = (self.times[stops - 1] - self.times[firsts - 1]) / step
        durations, which = np.unique(in_steps.round(3) * step, return_inverse=True)

        # S(t) = Π (1 − ended / at risk) over the durations up to t. Whether a bout that was cut
        # would have ended with its last step is unknown, so it is not at risk there.
        n_ended = np.bincount(which, has_ended)
        n_longer = len(which) - np.bincount(which).cumsum()
        survival = np.cumprod(1 - n_ended / np.maximum(n_longer + n_ended, 1))
        return np.append(0, durations), np.append(1, survival)
