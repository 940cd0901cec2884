"""The findings of `detect`, `segment` or `states` as a labelled Dataset.

A result has variables on "track", and tables on "change", "segment" and other dimensions, whose
variables begin with the name of the dimension. In a batch, `change_track` and its like say whose
each entry is. The result for a single track has neither those nor the dimension "track".
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._core.statistics import q_values
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.maps import CENTRE
from linwalk_fast._input.samples import Arrays, Labels, Samples
from linwalk_fast._result import assembly
from linwalk_fast._result.assembly import TimeAxis, Variables
from linwalk_fast._result.chunks import Findings
from linwalk_fast._result.places import add_degrees
from linwalk_fast._result.units import with_units
from linwalk_kernels.arrays import Doubles, Ints

_PRINTED_FIRST = ("change_track", "change_time")  # xarray prints only the first few variables
_REASONS = {
    "duplicate_frames": (
        'have several rows for one frame; name a track column with columns={"track": …} (--column '
        "track=…)"
    ),
    "uneven_times": "have uneven times; use segment, or give a grid with step= (--step)",
    "infinite_values": "have infinite positions; mark those with NaN",
    "span_too_long": "span too many frames for their rows; look for a stray frame number",
    "beyond_table": "are longer than the table reaches; make a quantile table for longer tracks",
    "too_sparse": (
        "have too many gaps: no time has ¾ of the samples in both its windows. Use segment, or a "
        "coarser grid with step= (--step)"
    ),
}


def report(
    samples: Samples,
    verdicts: Arrays,
    findings: Findings,
    attrs: Mapping[str, Any],
    *,
    coords: dict[str, Labels],
    layout: TimeAxis | None,
    data_dim: str = "component",
    over_samples: Arrays | None = None,
    shared: Variables | None = None,
    defects: Arrays | None = None,
) -> xr.Dataset:
    """Build a method's result.

    Parameters
    ----------
    verdicts
        Each track's statistic, threshold, p-value and `rejected`, if the method is a test.
    layout
        The time axis, if the result is to hold the process and the data over time.
    data_dim
        The dimension of the data's components, which differ from G's in some models.
    over_samples
        Further arrays (row, component) to lay on the time axis, such as the fitted positions.
    shared
        Variables that describe the whole batch, such as its states. They come first.
    """
    tables = {
        dim: {name: array for name, array in arrays.items() if not name.startswith("_")}
        for dim, arrays in findings.tables.items()
    }
    if defects is not None:
        tables["defect"] = dict(defects)
    is_geographic = CENTRE[0] in samples.per_track
    if is_geographic and "segment_drift" in tables["segment"]:
        add_degrees(samples, tables)

    variables = _track_variables(samples, verdicts, findings)
    for dim, arrays in tables.items():
        variables |= _table_variables(samples, dim, arrays, data_dim)
    coords = dict(coords)
    if samples.track_names is not None:
        coords["track"] = samples.track_names
    if layout:
        coords["time"] = layout.axis
        variables |= assembly.over_time(findings.process, samples, layout)
        variables |= _positions_over_time(samples, over_samples or {}, layout, data_dim)
    if any(data_dim in dims for dims, _ in variables.values()):
        coords[data_dim] = samples.components

    leading = {name: variables[name] for name in _PRINTED_FIRST if name in variables}
    return with_units(xr.Dataset((shared or {}) | leading | variables, coords, attrs))


def batch_statistics(p_values: Doubles | None, n_changes: Ints) -> Arrays:
    """The variables on "track" that only a batch has, apart from each track's status and length."""
    adjusted = {} if p_values is None else {"q_value": q_values(p_values)}
    return adjusted | {"n_changes": n_changes}


def _track_variables(samples: Samples, verdicts: Arrays, findings: Findings) -> Variables:
    """What is known of each track, on (track[, state]); a single track has no such axis."""
    arrays = dict(verdicts)
    if samples.track_names is not None:
        n_changes = np.bincount(
            findings.tables["change"]["change_track"], minlength=samples.n_tracks
        )
        arrays = {"status": samples.status, "length": samples.lengths, **verdicts}
        arrays |= batch_statistics(verdicts.get("p_value"), n_changes)
    arrays |= {name: array for name, array in findings.tracks.items() if not name.startswith("_")}
    arrays |= samples.per_track

    variables: Variables = {}
    for name, array in arrays.items():
        dims = ("track", "state")[: array.ndim]
        variables[name] = (
            (dims[1:], array[0, ...]) if samples.track_names is None else (dims, array)
        )
    return variables


def _table_variables(samples: Samples, dim: str, arrays: Arrays, data_dim: str) -> Variables:
    """The variables of one table, such as the changes, with tracks by name and not by index."""
    variables: Variables = {}
    for name, array in arrays.items():
        if name != f"{dim}_track":
            variables[name] = (dim, _second_dim(name, dim, data_dim))[: array.ndim], array
        elif samples.track_names is not None:
            # Text of a fixed width would take more room than all else about a sample.
            share_strings = dim == "sample" and samples.track_names.dtype.kind == "U"
            names = samples.track_names.astype(object) if share_strings else samples.track_names
            variables[name] = (dim,), names[array]
    return variables


def _second_dim(name: str, dim: str, data_dim: str) -> str:
    """The dimension along which a table's variable has several values, if it has."""
    if name == "sample_probability":
        return "state"
    describes_g = dim == "change" and name != "change_position"
    return "component" if describes_g else data_dim


def _positions_over_time(
    samples: Samples, further: Arrays, layout: TimeAxis, data_dim: str
) -> Variables:
    """The data as `observed`, and `further` arrays like it, on ([track,] time, component)."""
    observed = samples.per_sample.get(
        "observed", samples.batch.values
    ).copy()  # it may be the user's
    variables: Variables = {}
    for name, array in {"observed": observed, **further}.items():
        # `over_time` takes an axis of windows, so one is lent and taken away again.
        dims, laid_out = assembly.over_time({name: array[None]}, samples, layout)[name]
        variables[name] = (*dims[:-3], "time", data_dim), laid_out[..., 0, :, :]
    return variables


def why_untested(samples: Samples, too_short: str) -> str:
    """Count the tracks of each status, with its remedy. `too_short` says what a track needs."""
    reasons = _REASONS | {"too_short": f"are too short: {too_short}"}
    statuses, counts = np.unique(samples.status, return_counts=True)
    return " ".join(
        f"{count:,} ({status}) {reasons[status]}."
        for status, count in zip(statuses, counts, strict=True)
    )


def warn_if_nothing_was_tested(samples: Samples, too_short: str) -> bool:
    """Warn, with the reasons, if no track of the batch is sound; returns whether it did."""
    if samples.ok.any():
        return False
    warn(f"No track could be tested. {why_untested(samples, too_short)}", InputWarning)
    return True
