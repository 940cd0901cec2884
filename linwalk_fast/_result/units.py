"""The unit of each variable of a result, from its dimension and the units of the data.

Units are written as the CF conventions ask, such as "um2 s-1". A variable gets none if it needs a
unit that the data did not name, since any text there would be a guess.
"""

import functools
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from linwalk_fast._input.common_units import Factors
from linwalk_fast._input.units import symbol_of

UNKNOWN = "unknown"
"""Stands in a table of units for one that the data did not name."""


class Dimension(NamedTuple):
    """The powers of the data's two units in a quantity. A series' values count as `space`."""

    space: int = 0
    time: int = 0
    own_unit: str = "1"  # of a quantity that needs neither


_NUMBER = Dimension()
_ANGLE = Dimension(own_unit="rad")
_LENGTH = Dimension(space=1)
_TIME = Dimension(time=1)
_SPEED = Dimension(space=1, time=-1)
_DIFFUSION = Dimension(space=2, time=-1)

_NAMES = {
    _NUMBER: """
        statistic threshold p_value q_value length n_changes n_outliers n_bouts n_reversals
        time_share share_tested noise_correlation noise_axis_ratio persistence ar1_coefficient
        speed_to_noise window G score rho change_window change_score change_G change_rho
        change_strength change_probability change_angle_p_value change_speed_p_value segment_events
        sample_probability state_share ratio n_values n_units unobserved_share slower_estimate
        slower_lower slower_upper model_law model_first model_renewal model_axes model_contrast
        model_log_speed model_log_speed_deviation model_cosine
    """,
    _ANGLE: "direction change_angle segment_direction",
    _LENGTH: """
        position_error noise_sigma observed fitted smoothed mean sigma change_position change_size
        segment_origin segment_centre segment_length segment_mean segment_sigma outlier_offset
        gap_distance bout_centre bout_extent sample_position sample_observed sample_error
        state_position_error state_radius
    """,
    _TIME: """
        time duration unobserved_time interval change_time change_time_refined change_interval
        segment_start segment_end segment_duration segment_unobserved_time outlier_time defect_start
        defect_end gap_start gap_end gap_duration bout_start bout_end bout_duration sample_time
        state_dwell state_memory
    """,
    _SPEED: "drift speed change_speed segment_speed segment_drift segment_path_speed state_speed",
    _DIFFUSION: "diffusion_coefficient state_diffusion_coefficient",
    Dimension(time=-1): "transition_rate segment_rate",
    Dimension(own_unit="degrees_east"): """
        map_longitude change_longitude segment_longitude bout_longitude sample_longitude
    """,
    Dimension(own_unit="degrees_north"): """
        map_latitude change_latitude segment_latitude bout_latitude sample_latitude
    """,
}
_DIMENSIONS = {name: dimension for dimension, names in _NAMES.items() for name in names.split()}
_SUFFIXES = ("error", "lower", "upper", "left", "right")  # each keeps its variable's dimension

# The direction test scores an angle, and the rate test counts events and measures their intervals.
_IN_MODEL = {
    "direction": dict.fromkeys(["G", "score", "change_score", "statistic", "threshold"], _ANGLE),
    "rate": {"observed": _NUMBER}
    | dict.fromkeys(["window", "change_window", "sigma", "segment_sigma"], _TIME),
}

OF_QUANTITIES = {
    "share": _NUMBER,
    "dwell": _TIME,
    "speed": _SPEED,
    "length": _LENGTH,
    "diffusion_coefficient": _DIFFUSION,
}
"""The dimension of each quantity of a comparison."""

OF_ATTRS = {"exposure": _TIME, "focal_depth": _LENGTH, "reference_error": _LENGTH}
"""The dimension of each of a result's attrs that is in the data's units."""


@functools.lru_cache(maxsize=2**10)
def dimension_of(name: Hashable, model: str = "") -> Dimension | None:
    """The dimension of a variable, in a result of this `model`; None for labels and the like."""
    dimensions = _DIMENSIONS | _IN_MODEL.get(model, {})
    stem, _, suffix = str(name).rpartition("_")
    if name not in dimensions and suffix in _SUFFIXES:
        return dimensions.get(stem)
    return dimensions.get(str(name))


def unit_of(dimension: Dimension, attrs: Mapping[Any, Any]) -> str:
    """The unit of a quantity in a result with these `attrs`, or `UNKNOWN`."""
    return _composed(dimension, str(attrs.get("space_unit", "")), str(attrs.get("time_unit", "")))


@functools.lru_cache(maxsize=2**10)
def _composed(dimension: Dimension, space_unit: str, time_unit: str) -> str:
    """The product of the two units, each to its power."""
    factors = []
    for unit, power in (space_unit, dimension.space), (time_unit, dimension.time):
        if not power:
            continue
        # "days since 2020" names an origin, and would turn durations into dates when loaded.
        if not unit or "since" in unit:
            return UNKNOWN
        symbol = symbol_of(unit)
        if power != 1:
            symbol = f"{symbol}{power}" if symbol.isalpha() else f"({symbol}){power}"
        factors.append(symbol)
    return " ".join(factors) or dimension.own_unit


def variable_units(result: xr.Dataset) -> dict[Hashable, str]:
    """The unit of each measured variable and coordinate but dates, also in an earlier release's."""
    attrs = result.attrs
    model = str(attrs.get("model", ""))
    return {
        name: unit_of(dimension, attrs)
        for name, variable in result.variables.items()
        if (dimension := dimension_of(name, model)) and variable.dtype.kind in "iuf"
    }


def with_units(result: xr.Dataset) -> xr.Dataset:
    """Give the variables of a new result their attribute `units`, in place, and return it."""
    variables = result.variables
    for name, unit in variable_units(result).items():
        if unit != UNKNOWN:
            variables[name].attrs["units"] = unit
    return result


def rescaled(value: Any, dimension: Dimension, factors: Factors) -> Any:
    """A quantity of this dimension, once lengths and times are multiplied by these factors."""
    return value * (factors.space**dimension.space * factors.time**dimension.time)


def quantity_units(quantities: Any, attrs: Mapping[Any, Any]) -> np.ndarray:
    """The unit of each of these quantities of a comparison."""
    return np.array([unit_of(OF_QUANTITIES[name], attrs) for name in quantities], str)


def annotation_units(result: xr.Dataset) -> dict[str, str]:
    """The unit of each measured column that `annotate` adds, by its header."""
    of_variables = variable_units(result)
    sources = {
        "state_probability": "sample_probability",
        "longitude_smoothed": "sample_longitude",
        "latitude_smoothed": "sample_latitude",
    }
    if "sample_position" in result:
        sources |= {f"{name}_smoothed": "sample_position" for name in result["component"].values}
    return {header: of_variables[name] for header, name in sources.items() if name in of_variables}
