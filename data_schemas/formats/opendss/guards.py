"""Slips that OpenDSS does not catch, and that would bring the whole process down with it."""

import re
from copy import deepcopy
from dataclasses import dataclass, field

from ...conductors import HIGHEST_CONDUCTOR
from . import allowed
from .syntax import BadWord, Word, split_words

_BUS = re.compile(r"[^.]+(\.[0-9]{1,3}){0,33}\.?")
_ONE_WIRE = ("wire", "cncable", "tscable")
_ALL_WIRES = ("wires", "cncables", "tscables")
_POINTS = ("mult", "pmult", "qmult", "hour", "xarray", "yarray", "c_array", "t_array", "year")
# The properties that a later one depends on.
WATCHED = frozenset(
    ("like", "geometry", "spacing", "npts", "derlist", *_ONE_WIRE, *_ALL_WIRES, *_POINTS)
)


@dataclass
class _Object:
    """`size` is its number of conductors or points, and `filled` which of them have data."""

    size: int = 0
    phases: int = 0
    active: int = 1
    filled: set[int] = field(default_factory=set)
    geometry: str = ""
    lacks_wires: bool = False


class Guards:
    """What is known of each object so far, to check its next property against."""

    def __init__(self) -> None:
        self._objects: dict[tuple[str, str], _Object] = {("loadshape", "default"): _Object(24)}

    def check(self, kind: str, name: str, word: Word, value_type: str) -> None:
        """Check a property before OpenDSS gets it, and note what later ones depend on."""
        if value_type.startswith("Bus"):
            _check_buses(word.value, value_type.startswith("Buses"))
        if word.name == "like" and kind == "invcontrol":
            problem = "is more than OpenDSS can copy of an InvControl"
            raise BadWord(f"like={word.value}", problem, "Write its properties out")
        if word.name == "derlist":
            _check_inverters(word.value)
        count = _count(kind, word) if word.name in allowed.COUNTS else 0
        if word.name == "like" and (kind, word.value.lower()) in self._objects:
            self._objects[kind, name] = deepcopy(self._objects[kind, word.value.lower()])
        elif kind == "linegeometry":
            self._note_conductors(self._object(kind, name), word.name, count)
        elif word.name == "geometry":
            self._object(kind, name).geometry = word.value.lower()
            self.check_line(name)
        elif word.name in ("spacing", *_ALL_WIRES):
            self._object(kind, name).lacks_wires = word.name == "spacing"
        elif word.name == "npts":
            curve = self._object(kind, name)
            if curve.filled and count > curve.size:
                raise BadWord(f"npts={word.value}", "comes after the points", "Put it first")
            curve.size = count
        elif word.name in _POINTS:
            self._object(kind, name).filled = {1}

    def lines(self) -> list[str]:
        """Return the lines that have a geometry or a spacing."""
        return [name for kind, name in self._objects if kind == "line"]

    def check_line(self, name: str) -> None:
        line = self._objects.get(("line", name), _Object())
        if line.lacks_wires:
            raise BadWord(f"line.{name}", "has a spacing, but no wires or cables after it")
        geometry = self._objects.get(("linegeometry", line.geometry))
        if geometry and not geometry.filled >= set(range(1, geometry.size + 1)):
            raise BadWord(line.geometry, "has a conductor without a wire or cable")
        if geometry and geometry.phases > geometry.size:
            raise BadWord(line.geometry, "has more phases than conductors")

    def _object(self, kind: str, name: str) -> _Object:
        return self._objects.setdefault((kind, name), _Object())

    @staticmethod
    def _note_conductors(geometry: _Object, name: str, count: int) -> None:
        if name == "nconds":
            geometry.size, geometry.active, geometry.filled = count, 1, set()
        elif name == "nphases":
            geometry.phases = count
        elif name == "cond":
            geometry.active = count
        elif name in _ONE_WIRE:
            geometry.filled.add(geometry.active)
        elif name in _ALL_WIRES:
            geometry.filled.update(range(1, geometry.size + 1))


def _check_buses(value: str, is_list: bool) -> None:
    for bus in [word.value for word in split_words(value)] if is_list else [value]:
        if not _BUS.fullmatch(bus.strip()):
            raise BadWord(bus, f"is no bus with nodes from 0 to {HIGHEST_CONDUCTOR}")


def _check_inverters(value: str) -> None:
    for name in (word.value for word in split_words(value)):
        if not name.lower().startswith(("pvsystem.", "storage.")):
            raise BadWord(name, "is no PV system or storage unit", "Write it as in PVSystem.roof")


def _count(kind: str, word: Word) -> int:
    least, most = allowed.COUNTS[word.name]
    most = 3 if word.name == "phases" and kind in allowed.AT_MOST_THREE_PHASES else most
    try:
        if least <= float(word.value) <= most:
            return round(float(word.value))
    except ValueError:
        pass
    raise BadWord(f"{word.name}={word.value}", f"is not a number from {least} to {most:,}")
