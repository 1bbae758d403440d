"""The objects of a document, with errors that say which one is wrong."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...conductors import Conductors, parse_conductors
from ...errors import Finding, InputError
from ...long_ids import FIRST_INEXACT, KEEP_DIGITS, ROUNDED
from ..rows import Place

T = TypeVar("T")

_PHASES = ("ab", "bc", "ca", "an", "bn", "cn", "abn", "bcn", "can", "abc", "abcn")
# Far beyond any physical value, and small enough that products of a few cannot overflow.
_LARGEST_NUMBER = 1e30


@dataclass
class Item:
    """One object of a list. Its row is its place there, from 1."""

    place: Place
    data: dict[str, Any]

    def error(self, key: str, problem: str, remedy: str = "Correct it") -> InputError:
        value = self.data.get(key)
        shown = None if value is None else str(value)[:60]
        return InputError(Finding(problem, remedy, "error", "input", *self.place, key, shown))

    def has(self, key: str) -> bool:
        return self.data.get(key) is not None

    def text(self, key: str = "id") -> str:
        value = self.data.get(key)
        if isinstance(value, float) and value.is_integer():
            if abs(value) >= FIRST_INEXACT:
                raise self.error(key, ROUNDED, KEEP_DIGITS)
            value = int(value)
        if not isinstance(value, str | int) or isinstance(value, bool):
            raise self.error(key, "is missing, or is no text")
        return str(value)

    def numbers(self, key: str, *shape: int) -> NDArray[np.float64]:
        try:
            values = np.array(self.data.get(key), float)
        except (ValueError, TypeError, OverflowError):
            values = np.array(np.nan)
        if values.shape != shape or not np.all(np.abs(values) < _LARGEST_NUMBER):
            wanted = f"{' × '.join(map(str, shape))} numbers" if shape else "a number"
            raise self.error(key, f"is not {wanted}")
        return values

    def positive(self, key: str) -> float:
        if not (value := float(self.numbers(key))) > 1 / _LARGEST_NUMBER:
            raise self.error(key, "is not above 0")
        return value

    def complexes(self, key: str, *shape: int) -> NDArray[np.complex128]:
        return self.numbers(key, *shape, 2).view(np.complex128)[..., 0]

    def matrix(self, key: str, size: int) -> NDArray[np.complex128]:
        real, imag = self.numbers(key, 2, size, size)
        matrix = real + 1j * imag
        if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
            raise self.error(key, "is not symmetric")
        return matrix

    def phases(self, key: str = "phases") -> Conductors:
        if self.text(key) not in _PHASES:
            raise self.error(key, "is not a set of phases", f"Use one of {', '.join(_PHASES)}")
        return parse_conductors(self.text(key))

    def target(self, key: str, targets: Mapping[str, T], what: str) -> T:
        if self.text(key) not in targets:
            raise self.error(key, f"is not in {what}", "Correct the id, or add it there")
        return targets[self.text(key)]

    def inner(self, key: str) -> "Item":
        if not isinstance(self.data.get(key), dict):
            raise self.error(key, "is missing, or is no object")
        return Item(self.place, self.data[key])


def items(file: str, document: dict[str, Any], name: str) -> dict[str, Item]:
    """Return the objects of a list by their ids."""
    listed = document.get(name, [])
    if not isinstance(listed, list) or not all(isinstance(data, dict) for data in listed):
        problem = f"has `{name}` that are not a list of objects"
        raise InputError(Finding(problem, "Export it again", code="syntax", file=file))
    found: dict[str, Item] = {}
    for row, data in enumerate(listed, 1):
        item = Item(Place(f"{file}, {name}", row), data)
        if found.setdefault(item.text(), item) is not item:
            raise item.error("id", "is used twice", "Give each its own")
    return found
