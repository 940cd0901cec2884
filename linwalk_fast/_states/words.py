"""A state in one line, for the terminal and for legends."""

import numpy as np
import xarray as xr

from linwalk_fast._input.columns import seconds_in

_LONGER_UNITS = ("days", 86400), ("h", 3600), ("min", 60)


def _number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:.3g}"


def _duration(value: float, unit: str) -> str:
    if seconds_in(unit) == 1:
        for name, seconds in _LONGER_UNITS:
            if value >= 2 * seconds:
                return f"{_number(value / seconds)} {name}"
    return f"{_number(value)} {'frames' if unit == 'frame' else unit}".strip()


def state_in_words(result: xr.Dataset, state: int) -> str:
    """Its kind and bouts, then after a semicolon the numbers that matter for that kind."""
    space, time = (str(result.attrs.get(f"{name}_unit", "")) for name in ("space", "time"))
    kind = str(result["state_kind"].values[state])

    def value(name: str) -> float:
        return float(result[f"state_{name}"].values[state])

    def told(word: str, name: str, unit: str) -> str:
        number = _number(value(name))
        error = value(f"{name}_error")
        if error > value(name):  # the data give only a bound
            number = f"under {_number(value(name) + 1.96 * error)}"
        return f"{word} {number} {unit if space else ''}".strip()

    bouts = f"{state}: {kind}, {value('share'):.0%} of the time"
    if np.isfinite(value("dwell")):
        bouts += f", for {_duration(value('dwell'), time)}"
    per_time = f"/{time}" if time else " per unit of time"
    numbers = {
        "still": [],
        "diffusing": [told("D", "diffusion_coefficient", f"{space}²{per_time}")],
        "confined": [told("radius", "radius", space)],
        "directed": [told("speed", "speed", f"{space}{per_time}")],
    }[kind]
    return f"{bouts}; {', '.join([*numbers, told('error', 'position_error', space)])}"
