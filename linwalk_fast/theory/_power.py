"""How likely each choice of windows is to find a given change in a track."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from linwalk_fast._base import checks
from linwalk_fast._results.assembly import attrs_of, window_label
from linwalk_fast.detection._detect import detect
from linwalk_fast.models import Model, parts_of, resolve
from linwalk_fast.simulation._tracks import simulate_track
from linwalk_kernels.jobs import Fit


def power(
    length: int,
    window_sets: object,
    *,
    directions: ArrayLike | None = None,
    speeds: ArrayLike | None = None,
    sigma: float,
    change_points: ArrayLike | None = None,
    drifts: ArrayLike | None = None,
    model: str | Model = "lw",
    alpha: float = 0.05,
    tolerance: float | None = None,
    n_tracks: int = 1000,
    seed: checks.Seed = 0,
    backend: str = "auto",
) -> xr.Dataset:
    """Run `detect` with each window set on the same tracks from `simulate_track`.

    `window_sets` is a list of windows or of sets, such as `[20, 30, [30, 100]]`. By default there
    is one change, in the middle. Returns `power(window_set)`, the chance of rejecting, with its
    standard error `power_error`, and `found(window_set, change)`, the chance that an estimate lies
    within `tolerance` samples of each true change (by default a third of the window that found it).
    """
    resolved, seed = resolve(model), checks.seed(seed)
    if parts_of(resolved).data.kind != "tracks":
        raise ValueError("power is for the models of tracks. For event rates, see power_bound.")
    count = checks.whole("n_tracks", n_tracks, 1)
    tracks = simulate_track(
        length,
        directions=directions,
        speeds=speeds,
        drifts=drifts,
        sigma=sigma,
        change_points=[checks.whole("length", length, 2) // 2]
        if change_points is None
        else change_points,
        model="lw" if parts_of(resolved).statistic.fit is Fit.SLOPE else "rw",
        n_tracks=count,
        seed=seed,
    )
    reach = None if tolerance is None else checks.positive("tolerance", tolerance)
    dim, truth = tracks.sizes["component"], tracks.attrs["change_points"]
    sets = [
        parts_of(resolved).windows.for_length(each, length, dim)
        for each in checks.several("window_sets", window_sets)
    ]
    rejected, found, used = [], [], set()
    for windows in sets:
        result = detect(
            tracks, windows, model=resolved, alpha=alpha, seed=seed, backend=backend, explain=False
        )
        distance = np.abs(result["change_time"].values - truth[:, None])
        close = distance <= (reach or result["change_window"].values / 3)
        rejected.append(float(result["rejected"].mean()))
        found.append([len(np.unique(result["change_track"].values[row])) / count for row in close])
        used.add(result.attrs["backend"])
    return xr.Dataset(
        {
            "power": ("window_set", rejected),
            "power_error": ("window_set", [math.sqrt(p * (1 - p) / count) for p in rejected]),
            "found": (("window_set", "change"), found),
        },
        {"window_set": [window_label(windows) for windows in sets], "change": truth},
        attrs_of(resolved, ",".join(sorted(used)), alpha=alpha, seed=seed, n_tracks=count),
    )
