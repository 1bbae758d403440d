"""Spanning trees of any graph, and where their nodes stand in a diagram.

A forest is each node's parent, and a root is its own. Nothing here loops over nodes or levels.
"""

from typing import Any

import numpy as np

from .arrays import Index, Real
from .trees import sum_above, sum_behind


def components(ends: Index, count: int) -> Index:
    """Return the number of each node's connected piece. `ends` is (edge, 2)."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(_graph(ends, np.ones(len(ends)), count), directed=False)[1]


def spanning_forest(ends: Index, lengths: Real, roots: np.ndarray, count: int) -> Index:
    """Return the shortest paths to the roots. A piece without one hangs from its first node."""
    from scipy.sparse.csgraph import dijkstra

    piece = components(ends, count)
    first = np.unique(piece, return_index=True)[1]
    roots = np.concatenate([roots, np.delete(first, piece[roots])])
    graph = _graph(ends, lengths, count)
    parent = dijkstra(graph, False, roots, return_predecessors=True, min_only=True)[1]
    return np.where(parent < 0, np.arange(count), parent)


def roots_of(parent: np.ndarray) -> Index:
    while not np.array_equal(further := parent[parent], parent):
        parent = further
    return parent


def depths(parent: Index) -> Real:
    return sum_above(above := _above(parent), (above >= 0).astype(np.float64))


def diagram_rows(parent: Index) -> Real:
    """Return each node's row, such that no edges cross if the columns are the depths.

    Each leaf has a row of its own. A node shares that of the child with the most leaves.
    """
    count, above = len(parent), _above(parent)
    is_leaf = np.bincount(above[above >= 0], minlength=count) == 0
    leaves = sum_behind(above, is_leaf.astype(np.float64))
    # Siblings stand together in this order, and each is below the leaves of those before it.
    order = np.lexsort((-leaves, above))
    before = np.cumsum(leaves[order]) - leaves[order]
    offset = np.empty(count)
    offset[order] = before - before[np.searchsorted(above[order], above[order])]
    return sum_above(above, offset)


def _above(parent: Index) -> Index:
    return np.where(parent == np.arange(len(parent)), -1, parent)


def _graph(ends: Index, lengths: Real, count: int) -> Any:
    """Of parallel edges only the shortest counts, where SciPy would add them up."""
    from scipy.sparse import csr_array

    order = np.argsort(lengths, kind="stable")
    pairs = ends[order, 0].astype(np.int64) * count + ends[order, 1]
    kept = order[np.unique(pairs, return_index=True)[1]]
    return csr_array((lengths[kept], tuple(ends[kept].T.astype(np.int32))), (count, count))
