"""Results as text for a terminal."""

import numpy as np
import pandas as pd
import xarray as xr

from linwalk_fast import tables
from linwalk_fast._core.printable import counted, printable
from linwalk_fast._input.common_units import CONVERTED
from linwalk_fast._input.time import is_temporal
from linwalk_fast._result.assembly import window_label
from linwalk_fast._result.kinds import Kind, kind_of
from linwalk_fast._states.words import state_in_words

_MOST_ROWS = 20
_CHANGE_COLUMNS = (
    "track",
    "time",
    "window",
    "score",
    "time_refined",
    "time_lower",
    "time_upper",
    "from",
    "from_name",
    "to",
    "to_name",
    "probability",
    "kind",
    "angle",
    "speed",
    "size",
    "strength",
    "interval",
)
# The units of quantities, in terms of those of the data.
_QUANTITY_UNITS = {
    "share": "",
    "dwell": "{time}",
    "speed": "{space}/{time}",
    "length": "{space}",
    "diffusion_coefficient": "{space}²/{time}",
}
_COMPARED_COLUMNS = ["estimate", "lower", "upper", "p_value", "ratio", "ratio_lower", "ratio_upper"]
_NOISE_UNITS = {
    "position_error": "{space}",
    "diffusion_coefficient": "{space}²/{time}",
    "persistence": "",
    "noise_sigma": "{space}",
    "noise_correlation": "",
}


def _table_text(table: pd.DataFrame, most: int = _MOST_ROWS) -> str:
    """The first rows of a table in aligned columns, and a count of the others."""
    shown = table.head(most).copy()
    for name, column in shown.items():
        if is_temporal(column):
            shown[name] = column.dt.as_unit("ms")
        elif column.dtype.kind == "f":
            shown[name] = [_number_text(str(name), value) for value in column]
        elif column.dtype.kind not in "iub":
            shown[name] = column.map(printable)
    more = f"\n... and {len(table) - most:,} more" if len(table) > most else ""
    return shown.to_string(index=False) + more


def _number_text(header: str, value: float) -> str:
    """A number with its own significant digits. Times get more, and large numbers no exponent."""
    if np.isnan(value):
        return "-"
    if 1e4 <= abs(value) < 1e15:
        return f"{value:.1f}"
    if header.partition(" ")[0] in ("time", "start", "end"):
        return f"{value:.7g}"
    return f"{value:.5g}" if header.startswith("time") else f"{value:.4g}"


def _unit(result: xr.Dataset, form: str) -> str:
    """A unit such as "{space}/{time}" in the result's own; empty unless all its parts are known."""
    known = {name: result.attrs.get(f"{name}_unit") for name in ("space", "time")}
    if any(f"{{{name}}}" in form and not unit for name, unit in known.items()):
        return ""
    return printable(form.format(**known))


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def settings_line(result: xr.Dataset) -> str:
    """How a result, a threshold or a quantile table was made, in one line."""
    attrs = result.attrs
    kind = kind_of(result)
    if kind is Kind.STATES:
        return f"{counted(attrs['n_states'], 'state')}, seed {attrs['seed']}"
    if kind is Kind.SEGMENT:
        return f"signal {attrs['signal']}, noise {attrs['noise']}, backend {attrs['backend']}"
    paths = "weighted paths" if attrs.get("sampler") == "importance" else "paths"
    simulated = f" ({attrs['n_paths']:,} {paths}, seed {attrs['seed']})" if attrs["n_paths"] else ""
    return (
        f"model {attrs['model']}, {attrs['calibration']} threshold{simulated}, backend "
        f"{attrs['backend']}"
    )


def describe(result: xr.Dataset) -> str:
    """The summary of a result of `states`, `segment` or `detect`, with its first changes."""
    parts = tables(result)
    tracks = parts["tracks"]
    lines = _input_lines(result, tracks)
    if kind_of(result) is Kind.STATES:
        lines += _state_lines(result)
        lines.append(f"{counted(tracks['n_outliers'].sum(), 'outlier')} set aside")
    elif tracks["statistic"].notna().any():
        tested = tracks[tracks["statistic"].notna()]
        lines.append(_verdict(tracks, result.attrs["alpha"]))
        if kind_of(result) is Kind.SEGMENT:
            lines += _noise_lines(tested, result)
        else:
            lines.append(_share_tested(tested))
    else:
        return "\n".join([*lines, "Nothing could be tested, so nothing is known about changes."])
    lines += _unobserved_lines(result)
    return "\n".join(lines + _change_lines(parts["changes"], result))


def _input_lines(result: xr.Dataset, tracks: pd.DataFrame) -> list[str]:
    """The settings, the columns that were read, and how many tracks have each status."""
    settings = settings_line(result)
    if "window" in result.coords:
        settings = f"windows {window_label(result['window'].values)}, {settings}"
    lines = [settings]
    if "columns" in result.attrs:
        zone = f"; times in {result.attrs['time_zone']}" if "time_zone" in result.attrs else ""
        lines.append(printable(f"columns: {result.attrs['columns']}{zone}"))
    if CONVERTED in result.attrs:
        lines.append(printable(f"converted: {result.attrs[CONVERTED]}"))
    if "track" in result.dims:
        counts = [f"{n:,} {status}" for status, n in tracks["status"].value_counts().items()]
        lines.append(f"{counted(len(tracks), 'track')}: {', '.join(counts)}")
    if n_skipped := result.sizes.get("skipped"):
        lines.append(f"{counted(n_skipped, 'file')} skipped (see the table skipped)")
    return lines


def _unobserved_lines(result: xr.Dataset) -> list[str]:
    """How much of the time lies in long gaps, if any does."""
    if not result.sizes.get("gap"):
        return []
    share = float(result["unobserved_time"].sum() / result["duration"].sum())
    gaps = counted(result.sizes["gap"], "long gap")
    return [f"{100 * share:.3g}% of the time was unobserved, in {gaps} (see --max-gap)"]


def _change_lines(changes: pd.DataFrame, result: xr.Dataset) -> list[str]:
    """The number of changes, and a table of the first ones with units in its headers."""
    if changes.empty:
        return ["0 changes"]
    shown = changes[[name for name in _CHANGE_COLUMNS if name in changes]]
    shown = shown.rename(columns={"speed": "speed_change"})
    units = {
        "time": "" if is_temporal(shown["time"]) else _unit(result, "{time}"),
        "angle": "rad",
        "size": _unit(result, "{space}"),
        "speed_change": _unit(result, "{space}/{time}"),
    }
    shown = shown.rename(columns=lambda name: _with_unit(name, units.get(name, "")))
    return [f"{counted(len(changes), 'change')}:", _table_text(shown)]


def _verdict(tracks: pd.DataFrame, alpha: float) -> str:
    """How many tracks of a batch have a change; for one track, its test."""
    if len(tracks) > 1:
        line = f"{tracks['rejected'].sum():,} with a change at alpha {alpha:g}"
        if tracks["q_value"].notna().any():
            line += f"; {(tracks['q_value'] <= alpha).sum():,} with a q-value of at most {alpha:g}"
        return line
    one = tracks.iloc[0]
    line = f"statistic {one['statistic']:.4g}, threshold {one['threshold']:.4g} at alpha {alpha:g}"
    if np.isfinite(one["p_value"]):
        line += f", p = {one['p_value']:.3g}"
    return line


def _share_tested(tested: pd.DataFrame) -> str:
    """At what share of its times a window test could be made, despite gaps."""
    shares = tested["share_tested"]
    line = f"share tested {shares.mean():.0%}"
    if shares.min() < shares.max():
        line += f" (the least in one track: {shares.min():.0%})"
    return line


def _noise_lines(tested: pd.DataFrame, result: xr.Dataset) -> list[str]:
    """The noise that `segment` fitted, and how much of the time the tracks moved."""
    parameters = [
        f"{name.replace('_', ' ')} {tested[name].median():.3g} {_unit(result, form)}".strip()
        for name, form in _NOISE_UNITS.items()
        if name in tested
    ]
    median = "median " if len(tested) > 1 else ""
    outliers = counted(tested["n_outliers"].sum(), "outlier")
    lines = [f"{median}{', '.join(parameters)}; {outliers} set aside"]
    if "time_share_1" in tested:
        unobserved = tested.get("unobserved_time", 0)
        observed = tested["duration"] - unobserved
        share = (tested["time_share_1"] * observed).sum() / observed.sum()
        of_what = "the observed time" if np.any(unobserved) else "the time"
        bouts = counted(tested["n_bouts_1"].sum(), "bout")
        lines.append(f"moving {share:.0%} of {of_what}, in {bouts}")
    return lines


def _state_lines(result: xr.Dataset) -> list[str]:
    return [printable(f"state {state_in_words(result, k)}") for k in result["state"].values]


def describe_states(result: xr.Dataset) -> str:
    """Only the states of a result, a line for each."""
    return "\n".join([f"{counted(result.sizes['state'], 'state')}:", *_state_lines(result)])


def describe_comparison(compared: xr.Dataset) -> str:
    """A result of `compare`: its units and reference, and a table of estimates and effects."""
    unit = compared.attrs["unit"]
    in_order = compared.sortby("condition_order")
    sizes = zip(in_order["condition"].values, in_order["n_units"].values, strict=True)
    counts = ", ".join(f"{condition}: {n_units:,}" for condition, n_units in sizes)
    reference = compared.attrs["reference"]
    pairing = f"paired by {unit}" if compared.attrs["paired"] else "not paired"
    lines = [
        printable(f"The unit is the {unit} ({counts}); p-values are against {reference}."),
        printable(f"The reference is {reference} (see --reference). The conditions are {pairing}."),
    ]
    if unit == "track":
        lines.append("If the tracks of a dish or an animal resemble each other, give --replicate.")
    lines.append(f"Ratios are to the reference, intervals 95%, and n counts {unit}s with a value.")
    shown = _compared_rows(compared)
    return "\n".join([*lines, _table_text(shown, len(shown))])


def _compared_rows(compared: xr.Dataset) -> pd.DataFrame:
    """The rows of a comparison that say something, with each quantity's conditions together."""
    table = tables(compared)["comparison"]
    at_rest = table["state_kind"].isin(["paused", "still"])  # their speed is only noise
    table = table[~(at_rest & table["quantity"].isin(["speed", "length"]))]
    table = table.dropna(how="all", subset=_COMPARED_COLUMNS)
    place_of_quantity = compared.indexes["quantity"].get_indexer(table["quantity"])
    table = table.iloc[np.lexsort((place_of_quantity, table["state"]))]

    def heading(quantity: str) -> str:
        name = "D" if quantity == "diffusion_coefficient" else quantity
        return _with_unit(name, _unit(compared, _QUANTITY_UNITS[quantity]))

    table = table.assign(
        state=table["state"].astype(str) + ": " + table["state_name"],
        quantity=table["quantity"].map(heading),
        condition=table["condition"].astype(str),  # a label is not to be rounded
        n=table["n_units"],
    )
    return table[["state", "quantity", "condition", *_COMPARED_COLUMNS, "n"]]
