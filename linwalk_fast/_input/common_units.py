"""The one check that brings several inputs to the same units.

It serves the files of a command, tables in a list or a dict, the columns of one table, and new data
beside the result in `like=`. Pooling microns with pixels would give wrong numbers without any sign.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from linwalk_fast._core.printable import listed
from linwalk_fast._core.warnings import InputWarning, warn
from linwalk_fast._input.units import conversion_factor

CONVERTED = "converted_units"
"""A key in `attrs`: which inputs were converted, from which unit to which."""


class Agreement(NamedTuple):
    """How some inputs come to one unit."""

    unit: str  # that of the first input that has one; "" if none has
    factors: list[float]  # what each input's numbers are to be multiplied by
    notes: list[str]  # one for each unit that is converted


def agree_on_unit(units: Mapping[str, str], what: str, remedy: str) -> Agreement:
    """Find the common unit of the named inputs, or raise if one cannot be converted to it.

    An input without a unit is taken to be in the common one, with a warning. In messages, `what`
    says what is measured, such as "times", and `remedy` follows a refusal.
    """
    first, common = next(((name, unit) for name, unit in units.items() if unit), ("", ""))
    factors = []
    converted: dict[str, list[str]] = {}
    for name, unit in units.items():
        factor = conversion_factor(unit or common, common)
        if factor is None:
            raise ValueError(
                f"{name} has {what} in {unit}, but {first} has {what} in {common}. {remedy}"
            )
        factors.append(factor)
        if factor != 1:
            converted.setdefault(unit, []).append(name)
    if common and (bare := [name for name, unit in units.items() if not unit]):
        warn(
            f"The {what} of {listed(bare)} have no unit, and were taken to be in {common}, like "
            f"those of {first}. If they are not, name their unit in the header, as in "
            '"x [nm]" or "time [ms]".',
            InputWarning,
        )
    notes = [f"{listed(names)} from {unit} to {common}" for unit, names in converted.items()]
    return Agreement(common, factors, notes)


class Factors(NamedTuple):
    """What an input's lengths and times are to be multiplied by."""

    space: float = 1.0
    time: float = 1.0


class CommonUnits(NamedTuple):
    """The units of length and time that several inputs share once they are converted."""

    attrs: dict[str, str]  # the units that are known, and a note of all that was converted
    factors: list[Factors]  # for each input in turn


def common_units(inputs: Mapping[str, Mapping[Any, Any]]) -> CommonUnits:
    """Agree on the units of length and time of some inputs, given as their attrs by their names."""

    def agree(key: str, what: str) -> Agreement:
        units = {name: str(attrs.get(key) or "") for name, attrs in inputs.items()}
        return agree_on_unit(units, what, "Convert one of them, or analyse them apart.")

    space = agree("space_unit", "values")
    time = agree("time_unit", "times")
    earlier_notes = [attrs[CONVERTED] for attrs in inputs.values() if CONVERTED in attrs]
    notes = "; ".join(dict.fromkeys([*earlier_notes, *space.notes, *time.notes]))
    attrs = {"space_unit": space.unit, "time_unit": time.unit, CONVERTED: notes}
    attrs["time_zone"] = _common_time_zone(inputs)
    factors = list(map(Factors, space.factors, time.factors))
    return CommonUnits({key: value for key, value in attrs.items() if value}, factors)


def _common_time_zone(inputs: Mapping[str, Mapping[Any, Any]]) -> str:
    """The zone in which to show the inputs' dates; "" if none of them states one."""
    zones = {name: str(attrs.get("time_zone") or "") for name, attrs in inputs.items()}
    stated = set(zones.values()) - {""}
    without = [name for name, zone in zones.items() if not zone]
    if stated and without:
        warn(
            f"The dates of {listed(without)} have no time zone, unlike the others, and were taken "
            'to be in UTC. If they are not, add their offset, as in "2024-03-01 09:00+09:00".',
            InputWarning,
        )
    if len(stated) == 1 and not without:
        return stated.pop()
    return "UTC" if stated else ""
