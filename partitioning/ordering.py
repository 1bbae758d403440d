"""Rows in an order that factorises with little fill, one connected block after another.

A tree goes in reverse Cuthill-McKee order, from its leaves to its supply, and has no fill at all.
On a large mesh that order fills a wide band, so there it is kept for the trees and chains only, and
the core that they leave is ordered by minimum degree.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Compiler, Index, Mask, adjacency, group_rows, indices
from .reduction import eliminate


class Ordering(NamedTuple):
    """The bus of each row, where each block starts, and which are trees. Those come first."""

    buses: Index
    offsets: Index
    radial: Mask


def order_blocks(ends: Index, buses: Index, bus_count: int, compiler: Compiler) -> Ordering:
    """Order `buses`, which `ends` join among themselves. A block's first bus is its root."""
    half_edges, starts = adjacency(ends, bus_count, compiler)
    block, outwards = np.full(bus_count, -1, np.int32), np.empty(len(buses), np.int32)
    level = np.zeros(bus_count, np.int32)
    count = compiler(_breadth_first)(
        ends.ravel(), half_edges, starts, buses, block, level, outwards
    )
    sizes = np.bincount(block[buses], minlength=count)
    radial = np.bincount(block[ends[:, 0]], minlength=count) < sizes
    # Within a level, rows of one length go together: the processor then predicts the solve's loops.
    key = 4 * level[outwards] + np.minimum(np.diff(starts)[outwards], 3)
    order = outwards[group_rows(key, int(key.max(initial=0)) + 1, compiler)[0]][::-1]
    if not radial.all():
        in_tree = radial[block[order]]
        mesh = _order_mesh(ends[~radial[block[ends[:, 0]]]], order[~in_tree], bus_count, compiler)
        order = np.concatenate([order[in_tree], mesh])
    place = np.empty(count, np.int32)
    place[np.argsort(~radial, kind="stable")] = np.arange(count)
    rows, offsets = group_rows(place[block[order]], count, compiler)
    return Ordering(order[rows], offsets, np.sort(radial)[::-1].copy())


def sorted_edges(edge: Index, rows: Index) -> Index:
    """Return (edge, row at its start, row at its end), sorted by lower and then higher row."""
    low, high = np.minimum(rows[:, 0], rows[:, 1]), np.maximum(rows[:, 0], rows[:, 1])
    order = np.argsort(low.astype(np.int64) << 32 | high, kind="stable")
    return np.column_stack([edge[order], rows[order]]).astype(np.int32)


def _order_mesh(ends: Index, inwards: Index, bus_count: int, compiler: Compiler) -> Index:
    left = np.zeros(bus_count, np.bool_)
    left[inwards] = True
    steps, ends, alive = eliminate(ends, left, inwards, compiler)
    left[steps[:, 0]] = False
    core = indices(left)
    if alive.any():
        core = core[_minimum_degree(np.searchsorted(core, ends[alive]), len(core))]
    return np.concatenate([steps[:, 0], core])


def _minimum_degree(ends: np.ndarray, size: int) -> np.ndarray:
    """SciPy offers this order only as a by-product of a factorisation, here of a Laplacian."""
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import splu

    half = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(size, size))
    matrix = (diags_array(np.bincount(ends.ravel(), minlength=size) + 1.0) - half - half.T).tocsc()
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.argsort(factors.perm_c)


def _breadth_first(
    bus_of: Index,
    half_edges: Index,
    starts: Index,
    buses: Index,
    block: Index,
    level: Index,
    queue: Index,
) -> int:
    count = head = tail = 0
    for root in buses:
        if block[root] >= 0:
            continue
        block[root], queue[tail] = count, root
        tail += 1
        while head < tail:
            bus = queue[head]
            head += 1
            for slot in range(starts[bus], starts[bus + 1]):
                other = bus_of[half_edges[slot] ^ 1]
                if block[other] < 0:
                    block[other], level[other], queue[tail] = count, level[bus] + 1, other
                    tail += 1
        count += 1
    return count
