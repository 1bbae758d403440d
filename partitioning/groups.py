"""Which buses hang together, by union-find. Edges can be added a table at a time."""

import numpy as np

from .arrays import Compiler, Index, Mask

_NONE = np.zeros(0, np.bool_)


class Groups:
    """Disjoint groups of buses, each named by its lowest bus."""

    def __init__(self, bus_count: int, compiler: Compiler, roots: Index | None = None) -> None:
        """Begin with each bus alone, or go on from what `roots` would return."""
        self._parent = np.arange(bus_count, dtype=np.int32) if roots is None else _plain(roots)
        self._join, self._flatten = compiler(_join), compiler(_flatten)

    def join(self, first: Index, second: Index) -> None:
        self._join(self._parent, _plain(first), _plain(second), _NONE, _NONE)

    def join_finding_loops(self, first: Index, second: Index) -> Mask:
        """Join the pairs in turn, and return which were in one group already."""
        closes = np.zeros(len(first), np.bool_)
        self._join(self._parent, _plain(first), _plain(second), _NONE, closes)
        return closes

    def attach(self, first: Index, second: Index, anchors: Index) -> None:
        """Join the pairs, except where that would put the groups of two anchors together."""
        anchored = np.zeros(len(self._parent), np.bool_)
        anchored[self.roots()[anchors]] = True
        self._join(self._parent, _plain(first), _plain(second), anchored, _NONE)

    def roots(self) -> Index:
        """Return each bus's group. The array is valid until the next change."""
        self._flatten(self._parent)
        return self._parent


def _plain(buses: Index) -> Index:
    """Give the compiler one type of array."""
    return np.ascontiguousarray(buses, np.int32)


def _join(parent: Index, first: Index, second: Index, anchored: Mask, closes: Mask) -> None:
    for edge in range(len(first)):
        a, b = first[edge], second[edge]
        while parent[a] != a:
            parent[a] = parent[parent[a]]
            a = parent[a]
        while parent[b] != b:
            parent[b] = parent[parent[b]]
            b = parent[b]
        if len(closes):
            closes[edge] = a == b
        low, high = min(a, b), max(a, b)
        if len(anchored):
            if anchored[low] and anchored[high]:
                continue
            anchored[low] |= anchored[high]
        parent[high] = low


def _flatten(parent: Index) -> None:
    # A parent is never higher than its child, so it is final by the time the child is reached.
    for bus in range(len(parent)):
        parent[bus] = parent[parent[bus]]
