"""Results as text for a terminal."""

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast import tables
from linwalk_fast._base.printable import counted, printable
from linwalk_fast._results.assembly import window_label
from linwalk_fast.switching._words import state_in_words

_MOST_ROWS = 20
_SHOWN = (
    "track",
    "time",
    "window",
    "score",
    "time_refined",
    "time_lower",
    "time_upper",
    "from",
    "to",
    "probability",
    "kind",
    "angle",
    "speed",
    "size",
    "strength",
    "interval",
)
_NOISE = (
    "position_error",
    "diffusion_coefficient",
    "persistence",
    "noise_sigma",
    "noise_correlation",
)


def grid(table: pd.DataFrame) -> str:
    shown = table.head(_MOST_ROWS).copy()
    for name, column in shown.items():
        if column.dtype.kind in "mM":
            shown[name] = column.dt.as_unit("ms")
        elif column.dtype.kind == "f":
            digits = (
                ".7g"
                if name in ("time", "start", "end")
                else ".5g"
                if str(name).startswith("time")
                else ".4g"
            )
            large = (column.abs() >= 1e4).any() and (column.abs() < 1e15).all()
            shown[name] = [
                "-" if np.isnan(v) else format(v, ".1f" if large else digits) for v in column
            ]
        elif column.dtype.kind not in "iub":
            shown[name] = column.map(printable)
    more = f"\n... and {len(table) - _MOST_ROWS:,} more" if len(table) > _MOST_ROWS else ""
    return shown.to_string(index=False) + more


def settings_line(result: xr.Dataset) -> str:
    attrs = result.attrs
    if attrs.get("method") == "states":
        return f"{counted(attrs['n_states'], 'state')}, seed {attrs['seed']}"
    if attrs.get("method") == "segment":
        return f"signal {attrs['signal']}, noise {attrs['noise']}, backend {attrs['backend']}"
    paths = "weighted paths" if attrs.get("sampler") == "importance" else "paths"
    simulated = f" ({attrs['n_paths']:,} {paths}, seed {attrs['seed']})" if attrs["n_paths"] else ""
    return (
        f"model {attrs['model']}, {attrs['calibration']} threshold{simulated}, backend "
        f"{attrs['backend']}"
    )


def describe(result: xr.Dataset) -> str:
    """The summary of a result of `states`, `segment` or `detect`."""
    windows = (
        f"windows {window_label(result['window'].values)}, " if "window" in result.coords else ""
    )
    lines, parts = [f"{windows}{settings_line(result)}"], tables(result)
    tracks, changes = parts["tracks"], parts["changes"]
    if "columns" in result.attrs:
        zone = f"; times in {result.attrs['time_zone']}" if "time_zone" in result.attrs else ""
        lines.append(printable(f"columns: {result.attrs['columns']}{zone}"))
    if "track" in result.dims:
        counts = ", ".join(
            f"{n:,} {status}" for status, n in tracks["status"].value_counts().items()
        )
        lines.append(f"{counted(len(tracks), 'track')}: {counts}")
    if "state" in result.dims:
        lines += [printable(f"state {state_in_words(result, k)}") for k in result["state"].values]
        lines.append(f"{counted(tracks['n_outliers'].sum(), 'outlier')} set aside")
    elif tracks["statistic"].notna().any():
        lines += _verdict(tracks, result.attrs["alpha"])
    else:
        return "\n".join([*lines, "Nothing could be tested, so nothing is known about changes."])
    if changes.empty:
        return "\n".join([*lines, "0 changes"])
    shown = changes[[name for name in _SHOWN if name in changes]]
    return "\n".join([*lines, f"{counted(len(changes), 'change')}:", grid(shown)])


def _verdict(tracks: pd.DataFrame, alpha: float) -> list[str]:
    tested = tracks[tracks["statistic"].notna()]
    if len(tracks) > 1:
        line = f"{tracks['rejected'].sum():,} with a change at alpha {alpha:g}"
        if tracks["q_value"].notna().any():
            line += f"; {(tracks['q_value'] <= alpha).sum():,} with a q-value of at most {alpha:g}"
    else:
        one = tested.iloc[0]
        line = (
            f"statistic {one['statistic']:.4g}, threshold {one['threshold']:.4g} at alpha {alpha:g}"
        )
        if np.isfinite(one["p_value"]):
            line += f", p = {one['p_value']:.3g}"
    return [line, *_how_well(tested)]


def _how_well(tested: pd.DataFrame) -> list[str]:
    """How much was tested, or what the noise was."""
    if "share_tested" in tested:
        shares = tested["share_tested"]
        least = (
            f" (the least in one track: {shares.min():.0%})" if shares.min() < shares.max() else ""
        )
        return [f"share tested {shares.mean():.0%}{least}"]
    noise = ", ".join(
        f"{name.replace('_', ' ')} {tested[name].median():.3g}" for name in _NOISE if name in tested
    )
    median = "median " if len(tested) > 1 else ""
    return [f"{median}{noise}; {counted(tested['n_outliers'].sum(), 'outlier')} set aside"]
