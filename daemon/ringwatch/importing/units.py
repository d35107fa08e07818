"""The units that a file's readings may be in, and their conversion to mm and °C."""

import re
import unicodedata
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Unit:
    name: str
    is_temperature: bool
    scale: float = 1.0
    shift: float = 0.0

    def convert(self, value: float) -> float:
        """To mm or °C. Rounding makes 5.221048 m the very number that 5221.048 mm is."""
        if self.scale == 1 and not self.shift:
            return value
        return round((value + self.shift) * self.scale, 9)


MM = Unit("mm", False)
CELSIUS = Unit("°C", True)
_SPELLINGS = {
    MM: "mm millimeter millimetre",
    Unit("m", False, 1000.0): "m meter metre",
    Unit("cm", False, 10.0): "cm centimeter centimetre",
    Unit("um", False, 0.001): "um μm micron micrometer micrometre",
    Unit("in", False, 25.4): "in inch inches",
    Unit("ft", False, 304.8): "ft foot feet",
    CELSIUS: "c celsius",
    Unit("°F", True, 5 / 9, -32.0): "f fahrenheit",
    Unit("K", True, 1.0, -273.15): "k kelvin",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
LENGTHS = tuple(unit for unit in _SPELLINGS if not unit.is_temperature)
UNIT_NAMES = "mm, m, cm, um, in, ft, C, F or K"


def find_unit(text: str) -> Unit | None:
    """The unit that `mm`, `[µm]`, `Deg C` or `metres` names."""
    # º and ˚ stand in for the degree sign; U+FFFD is one that an earlier program lost.
    word = unicodedata.normalize("NFKC", re.sub("[°º˚\ufffd](?=[CFcf])", "", text)).casefold()
    word = re.sub(r"^deg(?:rees?)?|[°\s_]", "", word.strip(" ()[]"))
    return _UNITS.get(word) or (_UNITS.get(word.removesuffix("s")) if len(word) > 4 else None)
