"""The conductors of each bus, and which of them hang together."""

from dataclasses import dataclass, field, replace

import numpy as np

from ....data_schemas.conductors import EARTH, HIGHEST_CONDUCTOR, NEUTRAL, parse_conductors
from ....data_schemas.grid import Grid
from ....kernels.arrays import Index, Mask
from ....kernels.phases.lines import most_wires
from ....kernels.phases.network import NEUTRAL_SLOT, Elements, PlainLines
from ..conductors import SIDES, coded

_COLUMNS = {
    "lines": ("phases", "to_phases"),
    "sources": ("phases",),
    "earthings": ("between",),
    **{name: tuple(f"{side}_phases" for side in sides) for name, sides in SIDES.items()},
}
Pairs = list[tuple[Index, Index]]


def conductors_of(grid: Grid) -> list[int]:
    """Return the conductor in each slot: a, b, c and n, and any other that the grid has."""
    found = {
        conductor
        for table, columns in _COLUMNS.items()
        for column in columns
        if column in grid[table]
        for text in coded(grid[table], column)[0]
        for conductor in parse_conductors(text)
    }
    return sorted((found | {1, 2, 3, NEUTRAL}) - {EARTH})


@dataclass
class Wiring:
    """The elements of a network while it is built, and the pairs of nodes that they join.

    `feeds` pass energy on, also through transformers. `ties` conduct, and `leaks` are the nodes
    with a capacitance to earth. `into` is the bus that stands for each one.
    """

    conductors: list[int]
    into: Index
    elements: list[Elements] = field(default_factory=list)
    feeds: Pairs = field(default_factory=list)
    ties: Pairs = field(default_factory=list)
    leaks: list[Index] = field(default_factory=list)
    earthed: list[Index] = field(default_factory=list)
    #: Whether everything has all three phases, so that they are live wherever the bus is.
    is_whole: bool = True

    def __post_init__(self) -> None:
        self.width = len(self.conductors)
        self.earth = len(self.into) * self.width
        self._present = np.zeros((len(self.into) + 1, self.width), np.bool_)
        self._slot = np.full(HIGHEST_CONDUCTOR + 1, -1, np.int32)
        self._slot[self.conductors] = np.arange(self.width)

    def copy(self) -> "Wiring":
        """Return one to which more can be added, while this one stays as it is."""
        lists = ("elements", "feeds", "ties", "leaks", "earthed")
        other = replace(self, **{name: list(getattr(self, name)) for name in lists})
        other._present = self._present.copy()
        return other

    def nodes(self, bus: Index, conductors: np.ndarray | tuple[int, ...]) -> Index:
        """Return (row, terminal) for lists of conductors; −1 for one that no bus has."""
        conductors = np.asarray(conductors)
        slot = self._slot.take(conductors)
        nodes = (bus[:, None] * self.width + slot).astype(np.int32, copy=False)
        np.copyto(nodes, -1, where=slot < 0)
        np.copyto(nodes, self.earth, where=conductors == EARTH)
        return nodes

    def standing(self, nodes: Index) -> Index:
        """Return the nodes that stand for these, where buses are merged."""
        bus, slot = np.divmod(nodes, self.width)
        return (np.append(self.into, len(self.into))[bus] * self.width + slot).astype(np.int32)

    def mark(self, nodes: Index) -> None:
        self._present.ravel()[nodes] = True

    def mark_lines(self, lines: PlainLines) -> None:
        wires = most_wires(lines.from_bus, lines.to_bus, lines.wires, len(self._present))
        for least, slots in ((3, range(3)), (4, [NEUTRAL_SLOT])):
            for slot in slots:
                self._present[:, slot] |= wires >= least

    def present(self, merged: Index) -> Mask:
        """Return (bus, slot) so far. Merged buses have all of each other's conductors."""
        present = self._present[:-1]
        np.logical_or.at(present, merged[:, 1], present[merged[:, 0]])
        present[merged[:, 0]] = present[merged[:, 1]]
        return present

    def neutral_or_earth(self, bus: Index) -> Index:
        has_neutral = self._present[bus, NEUTRAL_SLOT]
        return np.where(has_neutral, bus * self.width + NEUTRAL_SLOT, self.earth).astype(np.int32)

    def add(self, group: Elements) -> None:
        if len(group.nodes):
            self.elements.append(group)
            self.mark(group.nodes)

    def tie(self, nodes: Index) -> None:
        """Note that the terminals in each row of (row, terminal) conduct to each other."""
        self.ties.append((nodes[:, :-1].ravel(), nodes[:, 1:].ravel()))

    def feed(self, nodes: Index) -> None:
        """Note that each row's terminals are live together, but for neutrals and earth."""
        self.is_whole &= nodes.shape[1] == 8 and self.width == 4
        carries = (nodes != self.earth) & (nodes % self.width != NEUTRAL_SLOT)
        first = nodes[np.arange(len(nodes)), carries.argmax(axis=1)]
        self.feeds.append((np.broadcast_to(first[:, None], nodes.shape)[carries], nodes[carries]))
