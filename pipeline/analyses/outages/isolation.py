"""What can fail, and the switching points that cut it out."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Index, Mask
from ....partitioning.arrays import indices
from ...model.connections import is_connected
from ..switching.actions import Action, end_actions
from ..switching.graph import SWITCH, WINDING_LV, WINDING_MV, SwitchGraph
from ..switching.trees import Tree


class Isolation(NamedTuple):
    """The `edges` and `nodes` that stay out until the repair, and the `actions` that see to it."""

    edges: Mask
    nodes: Mask
    actions: tuple[Action, ...]


def failing_edges(graph: SwitchGraph, tree: Tree) -> Index:
    """Return the live MV sections and transformers. One winding stands for all three."""
    is_section = graph.is_mv[graph.node].any(axis=1) & (graph.kind != SWITCH)
    is_live = (tree.is_live[graph.node] & graph.closed).any(axis=1)
    is_further = np.isin(graph.kind, (WINDING_MV, WINDING_LV))
    return indices((is_section | graph.is_transformer) & is_live & ~is_further)


def first_branch(graph: SwitchGraph, tree: Tree, edge: int) -> int:
    """Return the branch that names a section: the one at the end from which it is supplied."""
    from_far_end = tree.edge[graph.node[edge, 0]] == edge or not graph.closed[edge, 0]
    return int(graph.branch[edge, int(from_far_end)])


def isolate(graph: SwitchGraph, failed: int) -> Isolation:
    """Spread out from a failed edge as far as the nearest switching points, and open those."""
    edges, nodes = np.zeros(len(graph.kind), np.bool_), np.zeros(graph.node_count, np.bool_)
    edges[failed] = True
    opened: set[tuple[int, int]] = set()
    inside, outwards = {failed}, [(failed, 0), (failed, 1)]
    while outwards:
        edge, end = outwards.pop()
        if not graph.closed[edge, end]:
            continue
        if graph.switchable[edge, end]:
            opened.add((edge, end))
        elif not nodes[node := graph.node[edge, end]]:
            nodes[node] = True
            for other, near in graph.ends_at[node]:
                edges[other] = True
                if other in inside or not graph.closed[other, near]:
                    continue
                if graph.switchable[other, near]:
                    opened.add((other, near))
                else:
                    inside.add(other)
                    outwards.append((other, 1 - near))
    actions = end_actions(graph, sorted(opened), False)
    if nodes[graph.sources].any():
        sources = graph.prepared.grid["sources"]
        rows = indices(is_connected(sources) & nodes[graph.node_of_bus[sources["bus_id"]]])
        actions += [Action(False, "sources", row, (), ()) for row in rows.tolist()]
    return Isolation(edges, nodes, tuple(actions))
