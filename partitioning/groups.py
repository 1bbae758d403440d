"""Which buses hang together, by union-find. Edges can be added a table at a time."""

import numpy as np

from .arrays import Index, Mask, compiled

_NONE = np.zeros(0, np.bool_)


class Groups:
    """Disjoint groups of buses, each named by its lowest bus."""

    def __init__(self, bus_count: int) -> None:
        self._parent = np.arange(bus_count, dtype=np.int32)

    @staticmethod
    def of_roots(roots: Index) -> "Groups":
        """Go on from what `roots` would return."""
        groups = Groups(0)
        groups._parent = _plain(roots)
        return groups

    def join(self, first: Index, second: Index) -> None:
        _join(self._parent, _plain(first), _plain(second), _NONE, _NONE)

    def join_finding_loops(self, first: Index, second: Index) -> Mask:
        """Join the pairs in turn, and return which were in one group already."""
        closes = np.zeros(len(first), np.bool_)
        _join(self._parent, _plain(first), _plain(second), _NONE, closes)
        return closes

    def attach(self, first: Index, second: Index, anchors: Index) -> None:
        """Join the pairs, except where that would put the groups of two anchors together."""
        anchored = np.zeros(len(self._parent), np.bool_)
        anchored[self.roots()[anchors]] = True
        _join(self._parent, _plain(first), _plain(second), anchored, _NONE)

    def roots(self) -> Index:
        """Return each bus's group. The array is valid until the next change."""
        _flatten(self._parent)
        return self._parent


def _plain(buses: Index) -> Index:
    """Give the compiler one type of array."""
    return np.ascontiguousarray(buses, np.int32)


@compiled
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


@compiled
def _flatten(parent: Index) -> None:
    # A parent is never higher than its child, so it is final by the time the child is reached.
    for bus in range(len(parent)):
        parent[bus] = parent[parent[bus]]
