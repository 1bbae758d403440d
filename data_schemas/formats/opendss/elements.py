"""Elements of a circuit, converted many at a time where they are alike.

A converter is written as if for one element, and is handed a group. Where it asks for a value in
which the members differ, `Unlike` is raised, and it starts again on each part of the group. It
takes what differs as a rule, such as names, buses and powers, from the `each` methods as arrays.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...conductors import Conductors, distinct
from ..rows import Matrix, Place
from .objects import Objects


class NotModelled(Exception):
    """What an element has that we cannot model, and the remedy."""


class Unlike(Exception):
    """The members of a group differ in these values."""


@dataclass
class Element:
    """One element, or several of one class that are wired alike. `index` says which."""

    objects: Objects
    index: np.ndarray
    in_service: bool
    # For each terminal: its nodes, which of them (from 0) are open, and the whole class's buses.
    nodes: list[Conductors]
    opened: list[set[int]]
    class_buses: list[np.ndarray]
    phases: int

    @property
    def kind(self) -> str:
        return self.objects.kind

    @property
    def name(self) -> str:
        return self.same(self.each_name)

    @property
    def full_name(self) -> str:
        return f"{self.kind}.{self.name}"

    @property
    def place(self) -> Place:
        return self.objects.places[self.same(self.index)]

    @property
    def buses(self) -> list[str]:
        return [self.same(self.each_bus(terminal)) for terminal in range(len(self.nodes))]

    def text(self, name: str, winding: int = 0) -> str:
        return self.same(self.objects.texts(name, winding)[self.index])

    def number(self, name: str, winding: int = 0) -> float:
        return self.same(self.each(name, winding))

    def numbers(self, name: str) -> list[float]:
        return [float(word) for word in self.text(name).strip("[]() ").replace(",", " ").split()]

    def flag(self, name: str) -> bool:
        return bool(self.number(name))

    def same(self, values: np.ndarray) -> Any:
        """Return the one value that all members have."""
        first = values.item(0)
        if len(values) > 1 and (values != first).any() and not (values != values).all():
            raise Unlike(values)
        return first

    @property
    def each_name(self) -> np.ndarray:
        return self.objects.names[self.index]

    @property
    def each_place(self) -> list[Place]:
        return list(map(self.objects.places.__getitem__, self.index.tolist()))

    def each(self, name: str, winding: int = 0) -> np.ndarray:
        return self.objects.numbers(name, winding)[self.index]

    def each_bus(self, terminal: int) -> np.ndarray:
        return self.class_buses[terminal][self.index]

    def each_admittances_s(self) -> Matrix:
        """Return the nodal admittances between the conductors of all terminals, by member."""
        matrices = self.objects.admittances_s(self.index, sum(map(len, self.nodes)))
        if not self.same(np.isfinite(matrices.sum(axis=(1, 2)))):
            raise NotModelled("an impedance that is no number", "Check its data for a zero")
        return matrices

    def admittances_s(self) -> Matrix:
        self.same(self.index)
        return self.each_admittances_s()[0]

    def is_closed(self, terminal: int) -> bool:
        """Whether a terminal that can only be switched as a whole is closed."""
        if 0 < len(self.opened[terminal]) < self.phases:
            raise NotModelled("some of its conductors open", "Open them in a line beside it")
        return not self.opened[terminal]

    def part(self, members: np.ndarray | slice) -> "Element":
        return replace(self, index=self.index[members])

    def members(self) -> Iterator["Element"]:
        return (self.part(slice(at, at + 1)) for at in range(len(self.index)))


def equal_rows(*columns: np.ndarray) -> list[np.ndarray]:
    """Return the numbers of the rows, in groups that are equal in all these columns."""
    codes = [
        distinct(column)[1] if column.dtype == object else np.unique(column, return_inverse=True)[1]
        for column in columns
    ]
    order = np.lexsort(codes)
    differs = np.any([np.diff(code[order]) != 0 for code in codes], axis=0)
    return np.split(order, np.flatnonzero(differs) + 1) if len(order) else []


class ElementClass:
    """The elements of one class: in groups that are wired alike, or singly by name."""

    def __init__(self, objects: Objects, is_wired: bool) -> None:
        self.objects, self.is_wired = objects, is_wired
        self.in_service = objects.numbers("enabled") != 0
        self.opened = objects.open_conductors() if is_wired else {}
        for at in {*self.opened, *np.flatnonzero(~self.in_service).tolist()} if is_wired else ():
            objects.connect(at)
        self.buses: list[np.ndarray] = []
        self.groups: list[Element] = []
        self._group_of = np.zeros(len(objects), int)
        self._numbers: dict[str, int] = {}

    def number_of(self, name: str) -> int | None:
        if not self._numbers:
            self._numbers = {name: at for at, name in enumerate(self.objects.names.tolist())}
        return self._numbers.get(name)

    def wire(self) -> None:
        """Find the buses and the groups, once OpenDSS has built the circuit's matrix."""
        if not len(self.objects):
            return
        objects, switched = self.objects, np.full(len(self.objects), -1)
        switched[list(self.opened)] = list(self.opened)
        columns = [switched, self.in_service, *map(objects.counts, ("Phases", "Terminals"))]
        for written in objects.terminals() if self.is_wired else ():
            parts = [text.partition(".") for text in written.tolist()]
            self.buses.append(np.array([part[0] for part in parts], object))
            columns.append(np.array([part[2] for part in parts], object))
        for index in equal_rows(*columns, objects.counts("Conductors")):
            at = index.item(0)
            nodes = objects.nodes(at) if self.is_wired else []
            opened = self.opened.get(at) or [set() for _ in nodes]
            in_service, phases = self.in_service.item(at), objects.counts("Phases").item(at)
            self._group_of[index] = len(self.groups)
            self.groups.append(
                Element(objects, index, in_service, nodes, opened, self.buses, phases)
            )

    def get(self, name: str) -> Element | None:
        at = self.number_of(name)
        return None if at is None else self.single(at)

    def values(self) -> Iterator[Element]:
        return map(self.single, range(len(self.objects)))

    def single(self, at: int) -> Element:
        return replace(self.groups[self._group_of[at]], index=np.array([at]))
