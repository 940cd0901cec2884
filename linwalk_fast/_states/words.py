"""Names states, and describes each in one line of text, for the terminal and for legends."""

import numpy as np
import xarray as xr

from linwalk_fast._input.samples import Labels
from linwalk_fast._input.units import seconds_in
from linwalk_fast._result.names import state_names

_LONGER_UNITS = ("days", 86400), ("h", 3600), ("min", 60)
_Z = 1.96
_PACES = {2: ("slow", "fast"), 3: ("slow", "medium", "fast")}


def plain_names(kinds: Labels) -> Labels:
    """Return a different name for each state, from the states' kinds, slowest first.

    A state is called by its kind, unless it shares that. Then moving states are told apart by their
    pace, as "slow" or "fast diffusing", and others by a number, as "confined 2".
    """
    names = []
    for state, kind in enumerate(kinds.tolist()):
        n_alike = int(np.count_nonzero(kinds == kind))
        rank = int(np.count_nonzero(kinds[:state] == kind))
        if n_alike == 1:
            names.append(kind)
        elif n_alike not in _PACES or kind in ("still", "confined"):
            names.append(f"{kind} {rank + 1}")
        elif kind == "directed":
            names.append(_PACES[n_alike][rank])
        else:
            names.append(f"{_PACES[n_alike][rank]} {kind}")
    return np.array(names)


def _format_number(value: float) -> str:
    """Format a number to three digits, or in full with commas from a hundred to ten million."""
    return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:.3g}"


def _format_duration(value: float, unit: str) -> str:
    """Format a time with its unit. Seconds become the longest unit of which they make two."""
    if seconds_in(unit) == 1:
        for name, seconds in _LONGER_UNITS:
            if value >= 2 * seconds:
                return f"{_format_number(value / seconds)} {name}"
    plural = "frames" if unit == "frame" else unit
    return f"{_format_number(value)} {plural}".strip()


def state_in_words(result: xr.Dataset, state: int) -> str:
    """Return a state's name, share and dwell time, and after a semicolon its main numbers.

    For example, "1: directed, 40% of the time, for 25 s; speed 1.02 µm/s, error 0.5 µm".
    """
    space_unit = str(result.attrs.get("space_unit", ""))
    time_unit = str(result.attrs.get("time_unit", ""))
    per_time = f"/{time_unit}" if time_unit else " per unit of time"
    kind = str(result["state_kind"].values[state])

    def value(name: str) -> float:
        return float(result[f"state_{name}"].values[state])

    def quantity(word: str, name: str, unit: str) -> str:
        """Format the variable `state_{name}` after a `word`, and with a unit if space has one."""
        number = _format_number(value(name))
        standard_error = value(f"{name}_error")
        if standard_error > value(name):  # the data give only a bound
            number = f"under {_format_number(value(name) + _Z * standard_error)}"
        return f"{word} {number} {unit if space_unit else ''}".strip()

    name = state_names(result)[state]
    bouts = f"{state}: {name}, {value('share'):.0%} of the time"
    if np.isnan(value("speed")):  # a state of `like` that these tracks lack
        return bouts
    if np.isfinite(value("dwell")):
        bouts += f", for {_format_duration(value('dwell'), time_unit)}"
    motion = {
        "still": [],
        "diffusing": [quantity("D", "diffusion_coefficient", f"{space_unit}²{per_time}")],
        "confined": [quantity("radius", "radius", space_unit)],
        "directed": [quantity("speed", "speed", f"{space_unit}{per_time}")],
    }[kind]
    numbers = [*motion, quantity("error", "position_error", space_unit)]
    return f"{bouts}; {', '.join(numbers)}"
