"""Results as text for a terminal."""

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast import tables
from linwalk_fast._core.printable import counted, printable
from linwalk_fast._result.assembly import window_label
from linwalk_fast._states.words import state_in_words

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
_NOISE = {
    "position_error": "{space}",
    "diffusion_coefficient": "{space}²/{time}",
    "persistence": "",
    "noise_sigma": "{space}",
    "noise_correlation": "",
}


def grid(table: pd.DataFrame, most: int = _MOST_ROWS) -> str:
    shown = table.head(most).copy()
    for name, column in shown.items():
        if column.dtype.kind in "mM":
            shown[name] = column.dt.as_unit("ms")
        elif column.dtype.kind == "f":
            digits = (
                ".7g"
                if str(name).partition(" ")[0] in ("time", "start", "end")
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
    more = f"\n... and {len(table) - most:,} more" if len(table) > most else ""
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
    lines = [f"{windows}{settings_line(result)}"]
    parts = tables(result)
    tracks = parts["tracks"]
    changes = parts["changes"]
    if "columns" in result.attrs:
        zone = f"; times in {result.attrs['time_zone']}" if "time_zone" in result.attrs else ""
        lines.append(printable(f"columns: {result.attrs['columns']}{zone}"))
    if "track" in result.dims:
        counts = ", ".join(
            f"{n:,} {status}" for status, n in tracks["status"].value_counts().items()
        )
        lines.append(f"{counted(len(tracks), 'track')}: {counts}")
    if "sample_state" in result:
        lines += _state_lines(result)
        lines.append(f"{counted(tracks['n_outliers'].sum(), 'outlier')} set aside")
    elif tracks["statistic"].notna().any():
        lines += _verdict(tracks, result)
    else:
        return "\n".join([*lines, "Nothing could be tested, so nothing is known about changes."])
    if changes.empty:
        return "\n".join([*lines, "0 changes"])
    shown = changes[[name for name in _SHOWN if name in changes]]
    units = {
        "time": _unit(result, "{time}", shown["time"]),
        "angle": "rad",
        "size": _unit(result, "{space}"),
    }
    units["speed_change"] = _unit(result, "{space}/{time}")
    shown = shown.rename(columns={"speed": "speed_change"})
    shown = shown.rename(columns=lambda name: with_unit(name, units.get(name, "")))
    return "\n".join([*lines, f"{counted(len(changes), 'change')}:", grid(shown)])


def _state_lines(result: xr.Dataset) -> list[str]:
    return [printable(f"state {state_in_words(result, k)}") for k in result["state"].values]


def describe_states(result: xr.Dataset) -> str:
    return "\n".join([f"{counted(result.sizes['state'], 'state')}:", *_state_lines(result)])


def _unit(result: xr.Dataset, form: str, column: pd.Series | None = None) -> str:
    """Empty unless all its parts are known. Dates speak for themselves."""
    known = {name: result.attrs.get(f"{name}_unit") for name in ("space", "time")}
    if any(f"{{{name}}}" in form and not unit for name, unit in known.items()):
        return ""
    return (
        "" if column is not None and column.dtype.kind in "mM" else printable(form.format(**known))
    )


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def describe_comparison(compared: xr.Dataset) -> str:
    unit = compared.attrs["unit"]
    table = tables(compared)["comparison"]
    counts = zip(compared["condition"].values, compared["n_units"].values, strict=True)
    forms = {"share": "", "dwell": "{time}", "speed": "{space}/{time}", "length": "{space}"}
    at_rest = table["state_kind"].isin(["paused", "still"])  # their speed is only noise
    table = table[~(at_rest & table["quantity"].isin(["speed", "length"]))].copy()
    table["quantity"] = [
        with_unit(name, _unit(compared, forms[name])) for name in table["quantity"]
    ]
    table["state"] = table["state"].astype(str) + ": " + table["state_kind"]
    shown = table[["state", "quantity", "condition", "estimate", "lower", "upper", "p_value"]]
    lines = [
        printable(
            f"The unit is the {unit} ({', '.join(f'{name}: {n:,}' for name, n in counts)}); "
            f"p-values are against {compared.attrs['reference']}."
        ),
        grid(shown.sort_values(["state", "quantity"], kind="stable"), len(shown)),
    ]
    if unit == "track":
        lines.insert(
            1, "If the tracks of a dish or an animal resemble each other, give --replicate."
        )
    return "\n".join(lines)


def _verdict(tracks: pd.DataFrame, result: xr.Dataset) -> list[str]:
    tested = tracks[tracks["statistic"].notna()]
    alpha = result.attrs["alpha"]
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
    return [line, *_how_well(tested, result)]


def _how_well(tested: pd.DataFrame, result: xr.Dataset) -> list[str]:
    """How much was tested, or what the noise was."""
    if "share_tested" in tested:
        shares = tested["share_tested"]
        least = (
            f" (the least in one track: {shares.min():.0%})" if shares.min() < shares.max() else ""
        )
        return [f"share tested {shares.mean():.0%}{least}"]
    noise = ", ".join(
        f"{name.replace('_', ' ')} {tested[name].median():.3g} {_unit(result, form)}".strip()
        for name, form in _NOISE.items()
        if name in tested
    )
    median = "median " if len(tested) > 1 else ""
    lines = [f"{median}{noise}; {counted(tested['n_outliers'].sum(), 'outlier')} set aside"]
    if "time_share_1" in tested:
        share = np.average(tested["time_share_1"], weights=tested["duration"])
        lines.append(
            f"moving {share:.0%} of the time, in {counted(tested['n_bouts_1'].sum(), 'bout')}"
        )
    return lines
