"""A numbering in which connected buses lie close together, and so share the processor's cache."""

import numpy as np

from .arrays import Compiler, Index, adjacency


def depth_first_rank(ends: Index, bus_count: int, roots: Index, compiler: Compiler) -> Index:
    """Return each bus's place in a depth-first walk from the roots, and then from any bus left."""
    half_edges, starts = adjacency(ends, bus_count, compiler)
    rank = np.full(bus_count, -1, np.int32)
    roots = np.concatenate([roots, np.arange(bus_count, dtype=np.int32)])
    stack = np.empty(len(half_edges) + 1, np.int32)
    compiler(_walk)(ends.ravel(), half_edges, starts, roots, stack, rank)
    return rank


def _walk(
    bus_of: Index, half_edges: Index, starts: Index, roots: Index, stack: Index, rank: Index
) -> None:
    count = 0
    for root in roots:
        stack[0], top = root, 1
        while top:
            top -= 1
            bus = stack[top]
            if rank[bus] >= 0:
                continue
            rank[bus] = count
            count += 1
            for slot in range(starts[bus], starts[bus + 1]):
                other = bus_of[half_edges[slot] ^ 1]
                if rank[other] < 0:
                    stack[top] = other
                    top += 1
