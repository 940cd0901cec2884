"""The findings of `detect`, `segment` and `states`."""

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast._core.printable import counted, p_value_in_words, printable
from linwalk_fast._result.kinds import Kind, kind_of
from linwalk_fast._result.names import state_names
from linwalk_fast._result.selection import SELECTED, own_tracks_only
from linwalk_fast._states.words import use_and_motion
from linwalk_fast._summary import layout
from linwalk_fast._summary.settings import method_lines

_UNUSED_TABLES = ("sample_", "segment_", "bout_", "outlier_")
# What describes a change, most telling first, each with its header and the form of its unit.
_OF_CHANGE = {
    "kind": ("kind", ""),
    "probability": ("probability", ""),
    "angle": ("angle", "rad"),
    "speed": ("speed change", "{space}/{time}"),
    "size": ("size", "{space}"),
    "strength": ("strength", ""),
    "interval": ("time to next", "{time}"),
    "window": ("window", ""),
    "score": ("score", ""),
}
_OF_NOISE = {
    "position_error": ("position error", "{space}"),
    "diffusion_coefficient": ("diffusion coefficient", "{space}²/{time}"),
    "persistence": ("persistence", ""),
    "noise_sigma": ("standard deviation", "{space}"),
    "noise_correlation": ("correlation", ""),
}


def _needed_part(result: xr.Dataset) -> xr.Dataset:
    """A result without its large arrays. One selected entry becomes a table of one row."""
    unused = [name for name in result.data_vars if str(name).startswith(_UNUSED_TABLES)]
    # The segments' tracks show whether tracks were selected, even if the others have no change.
    unused = [name for name in unused if name != "segment_track"]
    part = result.drop_vars(unused).drop_dims("time", errors="ignore")
    part = part.drop_vars("observed", errors="ignore")
    for dim in {"change", "segment", "gap", "defect"} - set(part.dims):
        names = [name for name in part.data_vars if str(name).startswith(f"{dim}_")]
        part = part.assign({name: part[name].expand_dims(dim) for name in names})
    return part


def _rounded_times(changes: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The times of some changes, to two decimals, or more if their intervals are narrow."""
    widths = changes["time_upper"] - changes["time_lower"]
    if not np.any(widths > 0):
        return {}
    decimals = max(2, 1 - int(np.floor(np.log10(widths[widths > 0].min()))))
    return {
        name: times.round(decimals) for name, times in changes.items() if name.startswith("time")
    }


class Analysis:
    """The parts of the summary of one result. Its processes and samples are never read."""

    def __init__(self, result: xr.Dataset) -> None:
        self._kind = kind_of(result)
        self._result = own_tracks_only(_needed_part(result)).compute()
        self._tracks = pd.DataFrame(
            {
                name: np.broadcast_to(variable.values, result.sizes.get("track", 1))
                for name, variable in self._result.data_vars.items()
                if variable.dims in ((), ("track",))
            }
        )

    def findings(self, *, list_changes: bool = True) -> list[str]:
        """The verdict or the states, the first changes, and the noise."""
        if self._kind is Kind.STATES:
            is_batch = len(self._tracks) != 1
            changes = self._change_table() if list_changes and not is_batch else []
            return [*self.states(), self._switches(), *changes]
        tested = self._tracks[self._tracks["statistic"].notna()]
        if tested.empty:
            return ["Nothing could be tested, so nothing is known about changes."]
        lines = self._verdict(tested)
        if list_changes:
            lines += self._change_table()
        if self._kind is Kind.SEGMENT:
            lines += self._time_moving(tested) + self._noise(tested)
        return lines

    def states(self) -> list[str]:
        """Two lines for each state: how it is used, and how it moves."""
        result = self._result
        n_states = result.attrs.get("n_states", result["state"].size)
        is_one_of_batch = "track" in result.coords and "track" not in result.dims
        origin = " in the whole batch" if is_one_of_batch or SELECTED in result.attrs else ""
        lines = [f"{counted(n_states, 'state')} found{origin} (estimates ± standard errors):"]
        for state in np.atleast_1d(result["state"].values):
            use, motion = use_and_motion(result, state, with_errors=True)
            lines.append(printable(f"  state {use}"))
            if motion:
                lines.append(printable(f"           {motion}"))
        return lines

    def background(self) -> list[str]:
        """What was and was not used of the data, and how the result was made."""
        result = self._result
        tracks = self._tracks
        notes = []
        if "status" in tracks and len(tracks):
            counts = [f"{n:,} {status}" for status, n in tracks["status"].value_counts().items()]
            notes.append(f"{counted(len(tracks), 'track')}: {', '.join(counts)}")
        if n_skipped := result.sizes.get("skipped"):
            notes.append(f"{counted(n_skipped, 'file')} skipped (see the table skipped)")
        if "n_outliers" in tracks and (n_outliers := int(tracks["n_outliers"].sum())):
            notes.append(f"{counted(n_outliers, 'outlier')} set aside")
        if n_defects := result.sizes.get("defect"):
            notes.append(f"{counted(n_defects, 'defect')} of the tracking (see the table defects)")
        lines = layout.wrapped("; ".join(notes)) + self._unobserved() + self._untested()
        return lines + method_lines(self._kind.name.lower(), result)

    def _n_changes(self) -> str:
        result = self._result
        if result.attrs.get("model") != "peaks":
            return counted(result["change_time"].size, "change")
        n_troughs = int((result["change_kind"] == "trough").sum())
        peaks = counted(result["change_time"].size - n_troughs, "peak")
        return f"{peaks} and {counted(n_troughs, 'trough')}" if n_troughs else peaks

    def _switches(self) -> str:
        tracks = self._tracks
        n_analysed = (tracks["status"] == "ok").sum() if "status" in tracks else len(tracks)
        where = f" in {counted(n_analysed, 'track')}" if len(tracks) != 1 else ""
        return f"{self._n_changes()} of state or direction{where}."

    def _verdict(self, tested: pd.DataFrame) -> list[str]:
        """How many tracks of a batch have a change; for one track, its test."""
        alpha = self._result.attrs["alpha"]
        found = f"{self._n_changes()} found"
        if len(self._tracks) == 1:
            one = tested.iloc[0]
            has_p_value = np.isfinite(one["p_value"])
            p_value = f" ({p_value_in_words(one['p_value'], 3)})" if has_p_value else ""
            relation = "exceeds" if one["rejected"] else "does not exceed"
            return [
                f"{found}{p_value}. The statistic {one['statistic']:.4g} {relation} the threshold "
                f"{one['threshold']:.4g} at alpha {alpha:g}."
            ]
        n_tested = counted(len(tested), "tested track")
        lines = [f"{found}, in {tested['rejected'].sum():,} of {n_tested} at alpha {alpha:g}."]
        if tested["rejected"].any() and tested["q_value"].notna().any():
            n_clear = counted((tested["q_value"] <= alpha).sum(), "track")
            lines.append(
                f"Allowing for the number of tests leaves {n_clear} (q-value at most {alpha:g})."
            )
        return lines

    def _change_table(self) -> list[str]:
        """The first changes, with as many of their columns as fit in a line."""
        result = self._result
        n_changes = result["change_time"].size
        if not n_changes:
            return []
        first = {
            str(name).removeprefix("change_"): np.atleast_1d(variable.values)[: layout.MOST_ROWS]
            for name, variable in result.data_vars.items()
            if str(name).startswith("change_")
        }
        is_number = first["time"].dtype.kind in "iuf"
        if is_number and "time_lower" in first:
            first |= _rounded_times(first)

        def times(name: str) -> list[str]:
            return layout.times(first[name], result)

        columns = [("track", layout.cells(first["track"], 15))] if "track" in first else []
        columns.append((layout.with_unit("time", result, "{time}" * is_number), times("time")))
        if "from" in first:
            names = dict(zip(result["state"].values.flat, state_names(result), strict=True))
            for end in "from", "to":
                columns.append((end, [printable(names.get(k, k)) for k in first[end]]))
        n_needed = len(columns)
        refined = [("refined", times("time_refined"))] if "time_refined" in first else []
        interval = []
        if "time_lower" in first:
            ends = (
                times(end) if is_number else layout.offsets(first[end], first["time"])
                for end in ("time_lower", "time_upper")
            )
            interval = [("95% interval", layout.spans(*ends))]
        described = [
            (layout.with_unit(header, result, form), layout.cells(first[name]))
            for name, (header, form) in _OF_CHANGE.items()
            if name in first
        ]
        # Dates are wide, and would crowd out what changed.
        columns += refined + interval + described if is_number else interval + described + refined
        return layout.narrow_table(columns, n_needed) + layout.rows_left_out(n_changes)

    def _time_moving(self, tested: pd.DataFrame) -> list[str]:
        """How much of the time lies in the moving segments of `segment`."""
        result = self._result
        if "time_share" not in result or 1 not in result.indexes.get("state", []):
            return []
        moving = result[["time_share", "n_bouts"]].sel(state=1)
        shares = np.atleast_1d(moving["time_share"].values)[tested.index]
        unobserved = tested.get("unobserved_time", 0)
        observed = tested["duration"] - unobserved
        share = (shares * observed).sum() / observed.sum()
        of_what = "the observed time" if np.any(unobserved) else "the time"
        bouts = counted(int(moving["n_bouts"].sum()), "bout")
        return [f"Moving {share:.0%} of {of_what}, in {bouts}."]

    def _noise(self, tested: pd.DataFrame) -> list[str]:
        """The noise that `segment` fitted."""
        parameters = [
            f"{word} {tested[name].median():.3g} {layout.unit(self._result, form)}".strip()
            for name, (word, form) in _OF_NOISE.items()
            if name in tested
        ]
        heading = "Median noise" if len(tested) > 1 else "Noise"
        return layout.wrapped(f"{heading}: {', '.join(parameters)}.")

    def _unobserved(self) -> list[str]:
        """How much of the time lies in long gaps, if any does."""
        result = self._result
        if not result.sizes.get("gap"):
            return []
        share = float(result["unobserved_time"].sum() / result["duration"].sum())
        gaps = counted(result.sizes["gap"], "long gap")
        return [f"{100 * share:.3g}% of the time was unobserved, in {gaps} (max_gap=, --max-gap)"]

    def _untested(self) -> list[str]:
        """At what share of its times a window test could be made, if gaps prevented any."""
        if "share_tested" not in self._tracks:
            return []
        shares = self._tracks.loc[self._tracks["statistic"].notna(), "share_tested"]
        if not shares.min() < 1:
            return []
        line = f"Gaps left {shares.mean():.0%} of the times to be tested"
        if shares.min() < shares.max():
            line += f" (the least in one track: {shares.min():.0%})"
        return [line]
