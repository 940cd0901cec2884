"""The findings of `detect` as a Dataset."""

import numpy as np
import xarray as xr

from linwalk_fast import _results
from linwalk_fast._input.samples import OK, Labels, Samples
from linwalk_fast._statistics import q_values
from linwalk_fast.detection._analysis import Findings
from linwalk_fast.detection._calibrate import Thresholds
from linwalk_fast.models._base import Model, Windows
from linwalk_kernels.jobs import Ints


def report(
    model: Model,
    samples: Samples,
    windows: Windows,
    alpha: float,
    thresholds: Thresholds,
    findings: Findings,
    layout: tuple[Labels, Ints | None] | None,
) -> xr.Dataset:
    statistic, tested = findings.tracks["statistic"], samples.status == OK
    tracks = {
        "statistic": statistic,
        "threshold": np.where(tested, thresholds.values, np.nan),
        "p_value": thresholds.p_values(statistic),
        "rejected": statistic > thresholds.values,
    }
    changes, segments = dict(findings.changes), dict(findings.segments)
    if samples.tracks is None:
        del changes["change_track"], segments["segment_track"]
    else:
        tracks = {"status": samples.status, "length": samples.lengths, **tracks}
        tracks["q_value"] = q_values(tracks["p_value"])
        tracks["n_changes"] = np.bincount(changes["change_track"], minlength=samples.count)
        changes["change_track"] = samples.tracks[changes["change_track"]]
        segments["segment_track"] = samples.tracks[segments["segment_track"]]
    tracks |= {name: values for name, values in findings.tracks.items() if name[0] != "_"}
    tracks |= {
        name: np.where(tested, values, np.nan) for name, values in thresholds.estimates.items()
    }

    data_dim = _results.data_dim(model, samples)
    variables: _results.Variables = {
        name: ((), values[0]) if samples.tracks is None else (("track",), values)
        for name, values in tracks.items()
    }
    variables |= {name: (("change", "component")[: a.ndim], a) for name, a in changes.items()}
    variables |= {name: (("segment", data_dim)[: a.ndim], a) for name, a in segments.items()}
    if layout:
        variables |= _results.over_time(findings.process, samples, *layout)
        dims, observed = _results.over_time(
            {"x": samples.batch.values[None].copy()}, samples, *layout
        )["x"]
        variables["observed"] = (*dims[:-3], "time", data_dim), observed[..., 0, :, :]
    coords = _results.coordinates(model, samples, windows, layout[0] if layout else None)
    if any(data_dim in dims for dims, _ in variables.values()):
        coords[data_dim] = samples.components
    backends = ",".join(sorted(findings.backends | thresholds.backends))
    attrs = _results.attrs_of(model, backends, alpha=alpha, **thresholds.attrs, **samples.attrs)
    return xr.Dataset(variables, coords, attrs)
