"""The units that a mapping can convert."""

import math
from fractions import Fraction

_K = Fraction(1000)
_MICRO = Fraction(1, 10**6)
_QUANTITIES: tuple[dict[str, Fraction | int], ...] = (
    {"V": 1, "kV": _K},
    {"A": 1, "kA": _K},
    {"W": 1, "kW": _K, "MW": _K**2},
    {"var": 1, "kvar": _K, "Mvar": _K**2},
    {"VA": 1, "kVA": _K, "MVA": _K**2},
    {"Wh": 1, "kWh": _K, "MWh": _K**2},
    {"ohm": 1, "mohm": 1 / _K},
    {"S": 1, "mS": 1 / _K, "uS": _MICRO},
    {"F": 1, "uF": _MICRO, "nF": _MICRO / _K, "pF": _MICRO**2},
    {
        "m": 1,
        "km": _K,
        "cm": Fraction(1, 100),
        "ft": Fraction("0.3048"),
        "kft": Fraction("304.8"),
        "mi": Fraction("1609.344"),
    },
    {"p.u.": 1, "pu": 1, "%": Fraction(1, 100)},
    {"degrees": 1, "deg": 1, "rad": Fraction(180 / math.pi)},
    {"Hz": 1},
)
# Letter case is free, as no grid has milliwatts or megaohms.
_UNITS = {
    name.lower(): (quantity, Fraction(size))
    for quantity, units in enumerate(_QUANTITIES)
    for name, size in units.items()
}
_SPELLING = str.maketrans({"ω": "ohm", "µ": "u", "μ": "u", " ": None})


def factor(given: str, wanted: str) -> Fraction | None:
    """Return what converts `given` into `wanted`, such as ohm/m into ohm/km, if anything does."""
    parts = [unit.lower().translate(_SPELLING).split("/") for unit in (given, wanted)]
    if len(parts[0]) != len(parts[1]):
        return None
    result = Fraction(1)
    for place, (old, new) in enumerate(zip(*parts, strict=True)):
        if old not in _UNITS or new not in _UNITS or _UNITS[old][0] != _UNITS[new][0]:
            return None
        result *= (_UNITS[old][1] / _UNITS[new][1]) ** (-1 if place else 1)
    return result


def alternatives(wanted: str) -> str:
    """Return units that can be converted into this one."""
    first, slash, per = wanted.partition("/")
    names = next((units for units in _QUANTITIES if first in units), ())
    return ", ".join(f"{name}{slash}{per}" for name in names)
