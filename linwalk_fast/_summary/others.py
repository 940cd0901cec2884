"""The summaries of thresholds, simulations, processes, powers and down states."""

import numpy as np
import xarray as xr

from linwalk_fast._core import lazy
from linwalk_fast._core.printable import counted
from linwalk_fast._summary import layout
from linwalk_fast._summary.settings import method_lines


def threshold(result: xr.Dataset) -> list[str]:
    """A line for each level."""
    columns = [result[name].values.flat for name in ("threshold", "threshold_error", "alpha")]
    lines = [
        f"threshold {value:.4f} ± {error:.4f} at alpha {alpha:g}"
        for value, error, alpha in zip(*columns, strict=True)
    ]
    return [*lines, *method_lines("simulation", result)]


def quantile_table(result: xr.Dataset) -> list[str]:
    """The first thresholds, with a column for each level."""
    dims = "window_set", "length", "alpha"
    cells = result[["threshold", "threshold_error"]]
    cells = cells.expand_dims([dim for dim in dims if dim not in cells.dims]).transpose(*dims)
    n_sets, n_lengths, n_levels = cells["threshold"].shape
    cells = cells.isel(window_set=slice(layout.MOST_ROWS), length=slice(layout.MOST_ROWS))
    rows = cells.compute().stack(row=dims[:2]).isel(row=slice(layout.MOST_ROWS))
    columns = [
        ("windows", layout.cells(rows["window_set"].values)),
        ("length", layout.cells(rows["length"].values, 12)),
    ]
    for k, alpha in enumerate(rows["alpha"].values):
        pairs = zip(rows["threshold"].values[k], rows["threshold_error"].values[k], strict=True)
        texts = ["-" if np.isnan(value) else f"{value:.3f} ± {error:.3f}" for value, error in pairs]
        columns.append((f"alpha {alpha:g}", texts))
    return [
        f"Thresholds ± standard errors for {counted(n_sets, 'window set')}, "
        f"{counted(n_lengths, 'length')} and {counted(n_levels, 'level')}:",
        *layout.narrow_table(columns, 3),
        *layout.rows_left_out(n_sets * n_lengths),
        "",
        *method_lines("quantile_table", result),
    ]


def _shape(array: xr.DataArray) -> str:
    """An array's name and dimensions, and whether it is yet to be computed."""
    sizes = ", ".join(f"{dim}: {size:,}" for dim, size in array.sizes.items())
    return f"{array.name}({sizes})" + (", not yet computed" if lazy.is_lazy(array) else "")


def _is_at_hand(array: xr.DataArray) -> bool:
    """Whether an array has values that can be read without a computation or a copy from a GPU."""
    return array.size > 0 and not lazy.is_lazy(array) and isinstance(array.data, np.ndarray)


def null_paths(result: xr.Dataset) -> list[str]:
    """The size of the simulation."""
    return [
        f"{counted(result.sizes.get('path', 1), 'null path')}: the process Γ without any change.",
        f"  {_shape(result['Gamma'])}",
        "",
        *method_lines("null_paths", result),
    ]


def null_maxima(result: xr.Dataset) -> list[str]:
    """The size of the simulation, and the spread of its maxima."""
    maxima = result["maximum"]
    lines = [f"The largest score on each of {counted(maxima.size, 'null path')}:"]
    if _is_at_hand(maxima):
        median, high, highest = np.quantile(maxima.values, [0.5, 0.95, 1])
        lines.append(f"  median {median:.4g}, 95th percentile {high:.4g}, largest {highest:.4g}")
    return [*lines, f"  {_shape(maxima)}", "", *method_lines("null_maxima", result)]


def process(result: xr.Dataset) -> list[str]:
    """The size of G, and where its score is largest."""
    score = result["score"]
    lines = ["The process G: how much the windows before and after each time differ."]
    largest = np.fmax.reduce(score.values, axis=None) if _is_at_hand(score) else np.nan
    if not np.isnan(largest):
        place = np.unravel_index(np.argmax(score.values == largest), score.shape)
        peak = score.isel(dict(zip(score.dims, place, strict=True)))
        where = [
            f"{dim} {layout.times(peak[dim].values, result)[0]}"
            for dim in ("track", "time", "window")
            if dim in peak.coords
        ]
        lines.append(f"  The largest score is {largest:.4g}, at {', '.join(where)}.")
    return [*lines, f"  {_shape(result['G'])}", "", *method_lines("process", result)]


def power(result: xr.Dataset) -> list[str]:
    """The chance of finding any change, and each true one, for each set of windows."""
    result = result.compute()
    pairs = zip(result["power"].values.flat, result["power_error"].values.flat, strict=True)
    columns = [("any change", [f"{share:.1%} ± {error:.1%}" for share, error in pairs])]
    if "window_set" in result.coords:
        columns.insert(0, ("windows", layout.cells(result["window_set"].values)))
    changes = np.atleast_1d(result["change"].values)
    found = result["found"].values.reshape(result["power"].size, len(changes))
    for time, shares in zip(changes, found.T, strict=True):
        columns.append((f"the change at {time}", [f"{share:.1%}" for share in shares]))
    tracks = counted(result.attrs["n_tracks"], "simulated track")
    method = result.attrs.get("method", "detect")
    return [
        f"The share of {tracks} in which {method} found, at alpha {result.attrs['alpha']:g}:",
        *layout.narrow_table(columns, 2),
        "",
        *method_lines("power", result),
    ]


def down_states(result: xr.Dataset) -> list[str]:
    """How many intervals between peaks have a down state, and the first ones."""
    result = result.compute()
    first = {name: np.atleast_1d(result[name].values)[: layout.MOST_ROWS] for name in result}
    columns = [
        (name.replace("_", " "), layout.times(first[name], result))
        for name in ("down_start", "down_end")
    ]
    columns += [
        (name.replace("_", " "), layout.cells(first[name]))
        for name in ("valid", "level", "fall", "rise", "relative_duration")
    ]
    valid = result["valid"]
    return [
        f"{counted(int(valid.sum()), 'valid down state')} found, in "
        f"{counted(valid.size, 'interval')} between peaks.",
        *(layout.narrow_table(columns, 4) if valid.size else []),
        *layout.rows_left_out(valid.size),
        "",
        *method_lines(f"down_states with margin {result.attrs['margin']}, after detect", result),
    ]
