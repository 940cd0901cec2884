"""Describes a state in one line of text, for the terminal and for legends."""

import numpy as np
import xarray as xr

from linwalk_fast._input.columns.names import seconds_in

_LONGER_UNITS = ("days", 86400), ("h", 3600), ("min", 60)
_Z = 1.96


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
    """Return a state's kind, share and dwell time, and after a semicolon its main numbers.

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

    bouts = f"{state}: {kind}, {value('share'):.0%} of the time"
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
