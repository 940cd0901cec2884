"""Names states, and describes each in one line of text, for the terminal and for legends."""

import numpy as np
import xarray as xr

from linwalk_fast._input.samples import Labels
from linwalk_fast._input.units import display_unit, unit_for_duration
from linwalk_fast._result.names import state_names

_Z = 1.96
_MOST_DECIMALS = 6  # beyond which a number gets an exponent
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


def _format_estimate(value: float, error: float) -> str:
    """Format a number with its standard error, both to the error's second digit, if it has one."""
    if not (0 < error < np.inf and np.isfinite(value)):
        return _format_number(value)
    decimals = 1 - int(np.floor(np.log10(error)))
    if not -_MOST_DECIMALS <= decimals <= _MOST_DECIMALS:
        return f"{value:.4g} ± {error:.2g}"
    return " ± ".join(f"{round(x, decimals):,.{max(decimals, 0)}f}" for x in (value, error))


def _format_duration(value: float, error: float, unit: str) -> str:
    """Format a time, in a unit that suits its size."""
    unit, length = unit_for_duration(value, unit)
    plural = "frames" if unit == "frame" else unit
    return f"{_format_estimate(value / length, error / length)} {plural}".strip()


def state_in_words(result: xr.Dataset, state: int) -> str:
    """Return a state's name, share and dwell time, and after a semicolon its main numbers.

    For example, "1: directed, 40% of the time, for 25 s; speed 1.02 µm/s, position error 0.5 µm".
    """
    return "; ".join(filter(None, use_and_motion(result, state, with_errors=False)))


def use_and_motion(result: xr.Dataset, state: int, *, with_errors: bool) -> tuple[str, str]:
    """Return the two halves of `state_in_words`. The second is empty for a state never seen."""
    space_unit = display_unit(str(result.attrs.get("space_unit", "")))
    time_unit = display_unit(str(result.attrs.get("time_unit", "")))
    per_time = f"/{time_unit}" if time_unit else " per unit of time"
    place = list(result["state"].values.flat).index(state)
    kind = str(result["state_kind"].values.flat[place])

    def value(name: str) -> float:
        return float(result[f"state_{name}"].values.flat[place])

    def shown_error(name: str) -> float:
        is_shown = with_errors and f"state_{name}_error" in result
        return value(f"{name}_error") if is_shown else np.nan

    def quantity(word: str, name: str, unit: str) -> str:
        """Format the variable `state_{name}` after a `word`, and with a unit if space has one."""
        number = _format_estimate(value(name), shown_error(name))
        standard_error = value(f"{name}_error")
        if standard_error > value(name):  # the data give only a bound
            number = f"under {_format_number(value(name) + _Z * standard_error)}"
        return f"{word} {number} {unit if space_unit else ''}".strip()

    share = f"{value('share'):.0%}"
    if shown_error("share") > 0:
        share = f"{value('share'):.1%} ± {shown_error('share'):.1%}"
    bouts = f"{state}: {state_names(result)[place]}, {share} of the time"
    if np.isnan(value("speed")):  # a state of `like` that these tracks lack
        return bouts, ""
    if np.isfinite(value("dwell")):
        dwell = _format_duration(value("dwell"), shown_error("dwell"), time_unit)
        bouts += f", dwell time {dwell}" if with_errors else f", for {dwell}"
    motion = {
        "still": [],
        "diffusing": [quantity("D", "diffusion_coefficient", f"{space_unit}²{per_time}")],
        "confined": [quantity("radius", "radius", space_unit)],
        "directed": [quantity("speed", "speed", f"{space_unit}{per_time}")],
    }[kind]
    return bouts, ", ".join([*motion, quantity("position error", "position_error", space_unit)])
