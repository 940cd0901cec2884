"""The findings of any method as a Dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from linwalk_fast._core.dataset import Variables, dataset
from linwalk_fast._core.statistics import q_values
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.maps import CENTRE
from linwalk_fast._input.samples import Arrays, Labels, Samples
from linwalk_fast._result import assembly
from linwalk_fast._result.assembly import Layout
from linwalk_fast._result.chunks import Findings
from linwalk_fast._result.places import in_degrees, place_on_samples

_PRINTED_FIRST = ("change_track", "change_time")
_OWN_DIMS = {"sample_probability": ("sample", "state")}
_REASONS = {
    "duplicate_frames": (
        'have several rows for one frame; name a track column with columns={"track": …} (--column '
        "track=…)"
    ),
    "uneven_times": "have uneven times; use segment, or give a grid with step= (--step)",
    "infinite_values": "have infinite positions; mark those with NaN",
    "span_too_long": "span too many frames for their rows; look for a stray frame number",
    "beyond_table": "are longer than the table reaches",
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
    layout: Layout | None,
    data_dim: str = "component",
    over_samples: Arrays | None = None,
    shared: Variables | None = None,
    defects: Arrays | None = None,
) -> xr.Dataset:
    """`verdicts` hold each track's statistic, threshold, p-value and `rejected`, if it was tested.

    With a `layout`, the result also gets the process, the data, and all else that is
    `over_samples`. What is `shared` by all tracks comes first.
    """
    tracks = dict(verdicts)
    rows = {dim: dict(arrays) for dim, arrays in findings.rows.items()}
    rows |= {} if defects is None else {"defect": dict(defects)}
    if CENTRE[0] in samples.about and "segment_drift" in rows["segment"]:
        if "change_position" not in rows["change"]:
            place_on_samples(samples, rows)
        in_degrees(samples, rows)
    if samples.tracks is not None:
        tracks = {"status": samples.status, "length": samples.lengths, **tracks}
        if "p_value" in tracks:
            tracks["q_value"] = q_values(tracks["p_value"])
        tracks["n_changes"] = np.bincount(rows["change"]["change_track"], minlength=samples.count)
        coords["track"] = samples.tracks
    tracks |= {name: values for name, values in findings.tracks.items() if name[0] != "_"}
    variables: Variables = {}
    for name, values in (tracks | samples.about).items():
        dims = ("track", "state")[: values.ndim]
        variables[name] = (dims[1:], values[0, ...]) if samples.tracks is None else (dims, values)
    for dim, arrays in rows.items():
        if samples.tracks is None:
            del arrays[f"{dim}_track"]
        else:
            # Text of a fixed width would take more room than all else about a sample.
            many = dim == "sample" and samples.tracks.dtype.kind == "U"
            names = samples.tracks.astype(object) if many else samples.tracks
            arrays[f"{dim}_track"] = names[arrays[f"{dim}_track"]]
        dims = dim, "component" if dim == "change" else data_dim
        for name, array in arrays.items():
            own = (dim, data_dim) if name == "change_position" else dims[: array.ndim]
            variables[name] = _OWN_DIMS.get(name, own), array
    if layout:
        coords["time"] = layout.axis
        variables |= assembly.over_time(findings.process, samples, layout)
        plain = {
            "observed": samples.along.get("observed", samples.batch.values).copy(),
            **(over_samples or {}),
        }
        for name, array in plain.items():
            axes, laid = assembly.over_time({name: array[None]}, samples, layout)[name]
            variables[name] = (*axes[:-3], "time", data_dim), laid[..., 0, :, :]
    if any(data_dim in axes for axes, _ in variables.values()):
        coords[data_dim] = samples.components
    # Printing shows only the first few variables.
    early = {name: variables[name] for name in _PRINTED_FIRST if name in variables}
    return dataset((shared or {}) | early | variables, coords, attrs)


def why_untested(samples: Samples, too_short: str) -> str:
    """`too_short` says what a track needs, and what to do about it."""
    reasons = _REASONS | {"too_short": f"are too short: {too_short}"}
    statuses, counts = np.unique(samples.status, return_counts=True)
    return " ".join(f"{n:,} ({s}) {reasons[s]}." for s, n in zip(statuses, counts, strict=True))


def warn_if_nothing_was_tested(samples: Samples, too_short: str) -> bool:
    if samples.ok.any():
        return False
    warn(f"No track could be tested. {why_untested(samples, too_short)}", InputWarning)
    return True
