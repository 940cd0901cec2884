"""Results as text for a terminal."""

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast import tables
from linwalk_fast._results import printable, window_label

_MOST_ROWS = 20
_SHOWN = (
    "track",
    "time",
    "window",
    "score",
    "time_refined",
    "time_lower",
    "time_upper",
    "kind",
    "angle",
    "speed",
    "strength",
    "interval",
)


def grid(table: pd.DataFrame) -> str:
    shown = table.head(_MOST_ROWS).copy()
    for name, column in shown.items():
        if column.dtype.kind == "M":
            shown[name] = column.dt.round("ms")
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
    more = f"\n... and {len(table) - _MOST_ROWS:,} more" * (len(table) > _MOST_ROWS)
    return shown.to_string(index=False) + more


def settings_line(result: xr.Dataset) -> str:
    attrs = result.attrs
    simulated = f" ({attrs['n_paths']:,} paths, seed {attrs['seed']})" * bool(attrs["n_paths"])
    return (
        f"model {attrs['model']}, {attrs['calibration']} threshold{simulated}, backend "
        f"{attrs['backend']}"
    )


def describe(result: xr.Dataset) -> str:
    """The summary of a result of `detect`."""
    windows = (
        f"windows {window_label(result['window'].values)}, " if "window" in result.coords else ""
    )
    lines, parts = [f"{windows}{settings_line(result)}"], tables(result)
    tracks, alpha = parts["tracks"], result.attrs["alpha"]
    if "track" in result.dims:
        counts = ", ".join(
            f"{n:,} {status}" for status, n in tracks["status"].value_counts().items()
        )
        lines.append(f"{_count(len(tracks), 'track')}: {counts}")
    if len(tracks) > 1:
        controlled = f"; {(tracks['q_value'] <= alpha).sum():,} with a q-value of at most {alpha:g}"
        lines.append(
            f"{tracks['rejected'].sum():,} with a change at alpha {alpha:g}"
            + controlled * bool(tracks["q_value"].notna().any())
        )
    elif np.isfinite((one := tracks.iloc[0])["statistic"]):
        p_value = f", p = {one['p_value']:.3g}" * bool(np.isfinite(one["p_value"]))
        lines.append(
            f"statistic {one['statistic']:.4g}, threshold {one['threshold']:.4g} at alpha "
            f"{alpha:g}{p_value}"
        )
    changes = parts["changes"]
    lines.append(_count(len(changes), "change") + ":" * bool(len(changes)))
    if len(changes):
        lines.append(grid(changes[[name for name in _SHOWN if name in changes]]))
    return "\n".join(lines)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1)
