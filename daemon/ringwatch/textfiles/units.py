"""The units that a file's numbers may be in, their usual spellings, and conversion."""

import functools
import math
import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

LENGTH, TEMPERATURE, ANGLE, DURATION = "length", "temperature", "angle", "duration"


@dataclass(frozen=True, slots=True)
class Unit:
    """(value + shift) × scale is the value in the base unit of the quantity."""

    name: str
    quantity: str
    scale: float = 1.0
    shift: float = 0.0


class Conversion(NamedTuple):
    """new = old × scale + offset"""

    scale: float = 1.0
    offset: float = 0.0


DECIMALS = 9
"""Rounding a converted value makes 5.221048 m the very number that 5221.048 mm is."""

MM = Unit("mm", LENGTH)
METRE = Unit("m", LENGTH, 1000.0)
CELSIUS = Unit("°C", TEMPERATURE)
KELVIN = Unit("K", TEMPERATURE, 1.0, -273.15)
DEGREES = Unit("deg", ANGLE)
SECOND = Unit("s", DURATION)
LENGTHS = (
    MM,
    METRE,
    Unit("cm", LENGTH, 10.0),
    Unit("um", LENGTH, 0.001),
    Unit("in", LENGTH, 25.4),
    Unit("ft", LENGTH, 304.8),
)
_LENGTH_WORDS = (
    "mm millimeter millimetre",
    "m meter metre",
    "cm centimeter centimetre",
    "um μm micron micrometer micrometre",
    "in inch inches zoll",
    "ft foot feet",
)
_IN_ANY_CASE = {
    **dict(zip(LENGTHS, _LENGTH_WORDS, strict=True)),
    Unit("km", LENGTH, 1e6): "km kilometer kilometre",
    Unit("dm", LENGTH, 100.0): "decimeter decimetre",
    Unit("nm", LENGTH, 1e-6): "nanometer nanometre",
    Unit("usft", LENGTH, 1_200_000 / 3937): "usft ftus ussurveyfoot ussurveyfeet",
    Unit("thou", LENGTH, 0.0254): "thou mil mils",
    CELSIUS: "c celsius centigrade",
    Unit("°F", TEMPERATURE, 5 / 9, -32.0): "f fahrenheit",
    KELVIN: "k kelvin",
    DEGREES: "° deg degree",
    Unit("dms", ANGLE): "dms d-m-s °'\"",
    Unit("gon", ANGLE, 0.9): "gon gons grad",
    Unit("mgon", ANGLE, 0.9e-3): "mgon",
    Unit("cc", ANGLE, 0.9e-4): "cc",
    Unit("arcsec", ANGLE, 1 / 3600): "arcsec \" '' ′′",
    Unit("rad", ANGLE, math.degrees(1)): "rad radian",
    Unit("mrad", ANGLE, math.degrees(1e-3)): "mrad",
    SECOND: "s sec secs second",
    Unit("ms", DURATION, 0.001): "ms msec millisecond",
    Unit("min", DURATION, 60.0): "min mins minute",
    Unit("h", DURATION, 3600.0): "h hr hrs hour",
    Unit("d", DURATION, 86400.0): "d day days",
    Unit("%", "percentage"): "% percent pct",
    Unit("hPa", "pressure", 100.0): "hpa mbar",
    Unit("bar", "pressure", 1e5): "bar",
    Unit("psi", "pressure", 6894.757293168): "psi",
    Unit("m3", "volume"): "m3 m^3",
    Unit("l", "volume", 0.001): "l liter litre",
    Unit("kg", "mass"): "kg",
    Unit("m/s", "speed"): "m/s meters/second metres/second",
    Unit("km/h", "speed", 1 / 3.6): "km/h kph",
    Unit("mph", "speed", 0.44704): "mph",
    Unit("V", "voltage"): "volt",
    Unit("ohm", "resistance"): "ohm ohms ω",
    Unit("microstrain", "strain"): "microstrain με ue",
    Unit("digits", "raw value"): "digit digits",
    Unit("counts", "raw value, in counts"): "count counts",
}
_WORDS = {word: unit for unit, words in _IN_ANY_CASE.items() for word in words.split()}
# Here the case matters: a mW is not a MW.
_SYMBOLS = {
    "t": Unit("t", "mass", 1000.0),
    "nm": _WORDS["nanometre"],
    "dm": _WORDS["decimetre"],
} | {
    prefix + symbol: Unit(prefix + symbol, quantity, scale)
    for prefix, scale in (("m", 1e-3), ("", 1.0), ("k", 1e3), ("M", 1e6))
    for symbol, quantity in (
        ("Pa", "pressure"),
        ("N", "force"),
        ("A", "current"),
        ("V", "voltage"),
        ("W", "power"),
        ("Hz", "frequency"),
    )
}
# What stands in for the degree sign. U+FFFD is one that an earlier program lost. The others are
# that sign in UTF-8 and in the code pages of East Asia, the Mac and DOS, read as Windows-1252.
DEGREE_SIGN = r"(?:Â?[°º˚\ufffd]|¡[ãÆ]?|[\x81\ufffd]?‹|ø(?=(?-i:[CF])))"
_DEGREE = re.compile(rf"(?i)^(?:{DEGREE_SIGN}|[*?o]|deg(?:rees?)?\.?|grad)[\s_]*(?=[cfk])")
_MAX_LENGTH = 40


@functools.lru_cache(maxsize=4096)
def find_unit(text: str) -> Unit | None:
    """The unit that `mm`, `[µm]`, `Deg C` or `metres` names."""
    if len(text) > _MAX_LENGTH:
        return None
    word = _DEGREE.sub("", text.strip().strip("()[] ")).replace("Âµ", "µ")
    word = re.sub(r"°(?=[CF])|[\s_]|\.$", "", unicodedata.normalize("NFKC", word))
    if word in _SYMBOLS:
        return _SYMBOLS[word]
    word = word.casefold()
    return _WORDS.get(word) or (_WORDS.get(word.removesuffix("s")) if len(word) > 4 else None)


def any_unit(text: str) -> Unit:
    """As `find_unit`; an unknown unit is a quantity of its own, which converts only to itself."""
    name = " ".join(unicodedata.normalize("NFKC", text).split())
    name = name[1:-1].strip() if name[:1] + name[-1:] in ("()", "[]") else name
    name = (
        name if re.search(r"\d |[^\W\d]{4} | [^\W\d]{4}", name) else name.replace(" ", "")
    )  # `mV / V`
    return find_unit(text) or Unit(name, f"value in {name}")


def is_foreign(unit: Unit) -> bool:
    """Whether it is unknown, or of a quantity that neither rings nor surveys are measured in."""
    return unit.quantity not in (LENGTH, TEMPERATURE, ANGLE, DURATION)


def _unit_names(quantity: str) -> str:
    units = dict.fromkeys((*_IN_ANY_CASE, *_SYMBOLS.values()))
    return ", ".join(unit.name.lstrip("°") for unit in units if unit.quantity == quantity)


def require_convertible(what: str, old: Unit, new: Unit) -> None:
    """Raises ValueError unless `what`, which is kept in `new`, can be given in `old`."""
    if old.quantity == new.quantity:
        return
    if find_unit(old.name) and find_unit(new.name):
        article = "an" if new.quantity == ANGLE else "a"
        raise ValueError(f"{what} is {article} {new.quantity}, which can't be in {old.name}")
    raise ValueError(
        f"the unit {old.name[:40]!r} is not one of {_unit_names(new.quantity) or new.name}"
    )


def conversion(old: Unit, new: Unit) -> Conversion:
    """Between two units of one quantity."""
    scale = old.scale / new.scale
    return Conversion(scale, old.shift * scale - new.shift)


def convert(value: float, old: Unit, new: Unit) -> float:
    scale, offset = conversion(old, new)
    return value if old == new else round(value * scale + offset, DECIMALS)
