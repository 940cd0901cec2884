"""Units of length and time: their spellings, their sizes, and numbers written with them."""

import functools
import re
import unicodedata
from fractions import Fraction
from typing import Literal, NamedTuple

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\D*?)\s*")
_WORD_AND_SQUARE = re.compile(r"([^\W\d_²]+)((?:\^|\*\*)?2\b)?")
_PER_UNIT = re.compile(r" (\w+)\^?-1$")
_DISPLAYED = {"um": "µm", "us": "µs", "angstrom": "Å"}

Measures = Literal["length", "time", "rate", "pixels", "frames", "angle"]


class Unit(NamedTuple):
    """A known unit. Two units can be converted into each other if they measure the same."""

    symbol: str  # as UDUNITS writes it, and never as a word that xarray takes for a timedelta
    measures: Measures
    size: Fraction  # in metres, seconds or hertz; exact, so that factors are rounded only once


def _spelled(measures: Measures, sizes: dict[str, str]) -> dict[str, Unit]:
    """Units by each of their spellings. A key lists these, with the symbol first."""
    return {
        spelling: Unit(spellings.split()[0], measures, Fraction(size))
        for spellings, size in sizes.items()
        for spelling in spellings.casefold().split()
    }


_LENGTHS = {
    "angstrom å ångström": "1e-10",
    "nm nanometer nanometre": "1e-9",
    "um μm micron micrometer micrometre": "1e-6",
    "mm millimeter millimetre": "1e-3",
    "cm centimeter centimetre": "1e-2",
    "inch inches": "0.0254",
    "ft foot feet": "0.3048",
    "m meter metre": "1",
    "km kilometer kilometre": "1e3",
}
_TIMES = {
    "ns nsec nanosecond": "1e-9",
    "us μs usec μsec microsecond": "1e-6",
    "ms msec millisecond": "1e-3",
    "s sec second": "1",
    "min minute": "60",
    "h hr hour": "3600",
    "d day": "86400",
}
_UNITS = (
    _spelled("length", _LENGTHS)
    | _spelled("time", _TIMES)
    | _spelled("rate", {"Hz hertz fps frames/s": "1", "kHz": "1e3"})
    | _spelled("pixels", {"pixel px pix": "1"})
    | _spelled("frames", {"frame": "1"})
    | _spelled("angle", {"degree deg °": "1"})
)


@functools.lru_cache(maxsize=2**10)
def known_unit(text: str) -> Unit | None:
    """The unit that a text spells, in either case and perhaps in the plural; None if unknown."""
    name = unicodedata.normalize("NFKC", text).strip().casefold()
    return _UNITS.get(name) or _UNITS.get(name.removesuffix("s"))


def size_of(text: str, measures: Measures) -> float | None:
    """The size of a unit in metres, seconds or hertz; None unless it is one that `measures` so."""
    unit = known_unit(text)
    return float(unit.size) if unit and unit.measures == measures else None


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time in seconds; None if the text is no such unit."""
    return size_of(unit, "time")


def unit_for_duration(duration: float, unit: str) -> tuple[str, float]:
    """The unit in which to show a duration that is given in `unit`, and its length in that one.

    Seconds become the longest of days, hours and minutes of which they make two.
    """
    if seconds_in(unit) == 1:
        for name, seconds in ("days", 86400), ("h", 3600), ("min", 60):
            if duration >= 2 * seconds:
                return name, seconds
    return unit, 1


def conversion_factor(old: str, new: str) -> float | None:
    """What turns a number in the unit `old` into one in `new`; None if nothing does."""
    if old == new:
        return 1.0
    source = known_unit(old)
    target = known_unit(new)
    if source is None or target is None or source.measures != target.measures:
        return None
    return float(source.size / target.size)


def symbol_of(text: str) -> str:
    """The UDUNITS symbol for a unit in any spelling. An unknown one stays as it is."""
    unit = known_unit(text)
    # A capital after a small prefix makes another unit: mM is a concentration, and mS no time.
    is_lookalike = text[:1].islower() and text != text.lower()
    return text if unit is None or is_lookalike else unit.symbol


def display_unit(unit: str) -> str:
    """A unit as people write it, for labels and text: "microns" is µm, and "um2 s-1" is µm²/s.

    Lengths and times get their symbols. Pixels, frames and unknown words stay as they are.
    """

    def written(match: re.Match[str]) -> str:
        word, square = match.groups()
        known = known_unit(word)
        if known is None:
            return match[0]
        # A single letter is a symbol already, perhaps of another unit: S is no second.
        if known.measures in ("length", "time") and len(word) > 1 and known.symbol != "d":
            word = symbol_of(word)
        return _DISPLAYED.get(word, word) + ("²" if square else "")

    return _PER_UNIT.sub(r"/\1", _WORD_AND_SQUARE.sub(written, unit))


def number_and_unit(text: str) -> tuple[float, str] | None:
    """Text such as "0.16 µm" as its number and its unit, which may be ""; None for other text."""
    match = _NUMBER_AND_UNIT.fullmatch(text)
    return (float(match[1]), match[2]) if match else None
