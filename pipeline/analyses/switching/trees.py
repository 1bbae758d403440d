"""Which node is supplied along which edges, and the moves that close no loop."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Index, Mask, Real
from ....partitioning.arrays import indices
from ...model.graphs import trace_supply
from .graph import NONE, SwitchGraph

# So long that a path leads through an LV grid only where there is no other.
_LV_DETOUR = 1e6


class Plan(NamedTuple):
    """The edges to close and to open, each sorted."""

    closes: tuple[int, ...] = ()
    opens: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return len(self.closes) + len(self.opens)

    def then(self, closes: Iterable[int] = (), opens: Iterable[int] = ()) -> "Plan":
        """Return it with further moves. One that undoes an earlier one leaves neither."""
        closed, opened = {*self.closes, *closes}, {*self.opens, *opens}
        return Plan(tuple(sorted(closed - opened)), tuple(sorted(opened - closed)))

    def applied(self, conducts: Mask) -> Mask:
        conducts = conducts.copy()
        conducts[list(self.closes)], conducts[list(self.opens)] = True, False
        return conducts


class Tree:
    """The supply of a graph in which these edges conduct. `edge` leads to each node's parent."""

    def __init__(self, graph: SwitchGraph, conducts: Mask, sources: Index) -> None:
        self.graph, self.conducts = graph, conducts
        edges = indices(conducts)
        in_lv = graph.touches_lv[edges].astype(float)
        weight = 1 + _LV_DETOUR * in_lv
        supply = trace_supply(graph.node[edges], weight, in_lv, graph.nominal_kv, sources)
        self.order, self.is_live = supply.order, supply.source >= 0
        self.edge = np.append(edges, NONE)[supply.edge]
        #: The MV nodes that have supply only backwards, through an LV mesh.
        self.is_backfed = ~graph.is_lv & (supply.distance_km > 0)
        self._paths: dict[int, frozenset[int]] = {}

    @cached_property
    def parent(self) -> Index:
        both = np.append(self.graph.node.sum(axis=1), 0)[self.edge]
        return np.where(self.edge < 0, NONE, both - np.arange(len(both)))

    def path(self, node: int) -> frozenset[int]:
        """Return the edges from a node to its source."""
        if node not in self._paths:
            (edge, parent), found, here = self._lists, [], node
            while edge[here] >= 0:
                found.append(edge[here])
                here = parent[here]
            self._paths[node] = frozenset(found)
        return self._paths[node]

    def loop(self, edge: int) -> frozenset[int]:
        """Return the edges with which this one makes a loop, or a path between two sources."""
        first, second = self.graph.node[edge].tolist()
        return self.path(first) ^ self.path(second)

    @cached_property
    def meshed(self) -> frozenset[int]:
        """The edges on loops above LV that are closed already. Opening one cuts nothing off."""
        graph = self.graph
        spare = self.conducts & ~graph.touches_lv & self.is_live[graph.node[:, 0]]
        spare[self.edge[self.edge >= 0]] = False
        return frozenset().union(*(self.loop(edge) for edge in indices(spare).tolist()))

    def exchanges(self, tie: int) -> list[int]:
        """Return the edges of which one must open if this tie closes between live nodes."""
        can_open = self.graph.can_open
        return sorted(edge for edge in self.loop(tie) - self.meshed if can_open[edge])

    def behind(self, values: Real) -> Real:
        """Return for each node the sum over itself and all that it supplies."""
        total, parent = values.tolist(), self._lists[1]
        for node in self.order[::-1].tolist():
            if parent[node] >= 0:
                total[parent[node]] += total[node]
        return np.array(total)

    @cached_property
    def _lists(self) -> tuple[list[int], list[int]]:
        return self.edge.tolist(), self.parent.tolist()
