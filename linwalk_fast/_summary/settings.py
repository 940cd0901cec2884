"""How a result was made, and from what."""

import numpy as np
import xarray as xr

from linwalk_fast._core.printable import printable
from linwalk_fast._input.common_units import CONVERTED
from linwalk_fast._summary.layout import number, wrapped


def settings(result: xr.Dataset) -> str:
    """Those of the settings that a result has, such as its windows, model and seed."""
    attrs = dict(result.attrs)
    if "window" in result.coords:
        attrs["windows"] = ",".join(map(_window, np.atleast_1d(result["window"].values)))
    parts = [f"length {attrs['length']:.12g}"] if "length" in attrs else []
    parts += [f"{key} {attrs[key]}" for key in ("windows", "signal", "noise") if key in attrs]
    if "model" in attrs:
        parts.append(f"model {attrs['model']}")
    if "sort_by" in attrs:
        parts.append(f"{attrs['sort_by']} model")
    if "n_states_was" in attrs:
        parts.append(f"number of states {attrs['n_states_was']}")
    if "calibration" in attrs:
        parts.append(_simulation(result))
    elif "seed" in attrs:
        parts.append(f"seed {attrs['seed']}")
    parts.append(f"backend {attrs['backend']}")
    return printable(", ".join(parts))


def _window(size: float) -> str:
    """A window as it was given; or to four digits, if it has too many to have been typed."""
    in_full = f"{size:.12g}"
    return in_full if float(in_full) == float(f"{size:.6g}") else number(size)


def _simulation(result: xr.Dataset) -> str:
    """The calibration, and the null paths behind it unless it came from a formula."""
    attrs = result.attrs
    calibration = f"calibration {attrs['calibration']}"
    if not attrs.get("n_paths"):
        return calibration
    paths = "weighted paths" if attrs.get("sampler") == "importance" else "paths"
    return f"{calibration} ({attrs['n_paths']:,} {paths}, seed {attrs['seed']})"


def method_lines(function: str, result: xr.Dataset) -> list[str]:
    """The function and its settings, the columns that were read, and any conversion of units."""
    lines = wrapped(f"{function}: {settings(result)}")
    zone = f"times in {result.attrs['time_zone']}" if "time_zone" in result.attrs else ""
    if "columns" in result.attrs:
        lines += wrapped(f"columns: {result.attrs['columns']}{zone and '; '}{zone}")
    elif zone:
        lines.append(printable(zone))
    if CONVERTED in result.attrs:
        lines += wrapped(f"converted: {result.attrs[CONVERTED]}")
    return lines
