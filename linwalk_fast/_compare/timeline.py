"""The times of a result's segments, gaps and samples, as numbers within each track."""

from functools import cached_property

import numpy as np
import xarray as xr

from linwalk_fast._input.samples import Labels
from linwalk_fast._input.time import in_seconds, is_temporal
from linwalk_fast._result.gaps import MaxGap
from linwalk_fast._result.intervals import Intervals
from linwalk_kernels.arrays import Doubles, Ints

_TABLES = ("segment", "change", "sample", "outlier", "defect", "gap")


class Timeline:
    """A batch result whose tables are in the order of its tracks, with each row's track and time.

    Dates count seconds from the start of their own track, which keeps their digits.
    """

    def __init__(self, result: xr.Dataset) -> None:
        self._tracks: dict[str, Ints] = {}
        for dim in _TABLES:
            if f"{dim}_track" not in result:
                continue
            track = result.indexes["track"].get_indexer(result[f"{dim}_track"].values)
            if (track[1:] < track[:-1]).any():  # the user has reordered the tracks
                order = np.argsort(track, kind="stable")
                result = result.isel({dim: order})
                track = track[order]
            self._tracks[dim] = track
        self.result = result
        self.n_tracks = result.sizes["track"]

    def track_of(self, dim: str) -> Ints:
        """Return the index of the track to which each row of a table belongs."""
        return self._tracks[dim]

    def times(self, name: str) -> Doubles:
        """Return a variable of times, such as "gap_start", as numbers."""
        variable = self.result[name]
        if not is_temporal(variable):
            return variable.values.astype(np.float64)
        track = self.track_of(str(variable.dims[0]))
        return np.asarray(in_seconds(variable.values - self._origins[track]), np.float64)

    @cached_property
    def _origins(self) -> Labels:
        starts = self.result["segment_start"].values
        tracks, first_segments = np.unique(self.track_of("segment"), return_index=True)
        origins = np.zeros(self.n_tracks, starts.dtype)
        origins[tracks] = starts[first_segments]
        return origins

    @cached_property
    def sample_times(self) -> Doubles:
        return self.times("sample_time")

    @cached_property
    def segments(self) -> Intervals:
        """The time that each segment covers, from the change before it to the one after."""
        track = self.track_of("segment")
        durations = np.nan_to_num(self.result["segment_duration"].values)
        is_first = np.diff(track, prepend=-1) != 0
        is_last = np.roll(is_first, -1)
        begins = self.times("segment_start")
        ends = np.empty_like(begins)
        begins[~is_first] = ends[~is_last] = self.times("change_time")
        opens = is_first & ~is_last
        begins[opens] = ends[opens] - durations[opens]
        ends[is_last] = begins[is_last] + durations[is_last]
        return Intervals(track, begins, ends)

    @cached_property
    def observed(self) -> Intervals:
        """The stretches between each track's long gaps; its first and last have no end."""
        gap_track, gap_starts, gap_ends = self._gaps()
        tracks = np.arange(self.n_tracks)
        first_gap = np.searchsorted(gap_track, tracks, "left")
        after_last_gap = np.searchsorted(gap_track, tracks, "right")
        return Intervals(
            track=np.insert(gap_track, first_gap, tracks),
            begins=np.insert(gap_ends, first_gap, -np.inf),
            ends=np.insert(gap_starts, after_last_gap, np.inf),
        )

    def _gaps(self) -> Intervals:
        """Return the result's gaps; if it was stored without them, those of its samples."""
        if "gap_track" in self.result:
            return Intervals(self.track_of("gap"), self.times("gap_start"), self.times("gap_end"))
        if "sample_observed" not in self.result:
            return Intervals(np.empty(0, np.int64), np.empty(0), np.empty(0))
        rows = np.flatnonzero(~np.isnan(self.result["sample_observed"].values[:, 0]))
        track = self.track_of("sample")[rows]
        times = self.sample_times[rows]
        dt = np.diff(times, prepend=0) * (np.diff(track, prepend=-1) == 0)
        bounds = np.searchsorted(track, np.arange(self.n_tracks + 1))
        after = MaxGap().exceeded_by(dt, bounds, time_unit="")
        return Intervals(track[after], times[after - 1], times[after])
