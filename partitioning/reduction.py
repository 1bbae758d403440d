"""The order in which buses with at most two edges can be eliminated."""

import numpy as np

from .arrays import Compiler, Index, Mask, adjacency, group_rows

# The buses of so many steps fit in the nearest cache.
STEPS_AT_A_TIME = 256


def eliminate(
    ends: Index, removable: Mask, visit: Index, compiler: Compiler
) -> tuple[Index, Index, Mask]:
    """Remove dead ends and chains among the removable buses, trying them in the order of `visit`.

    Return the steps, the edges' new ends, and which edges remain. A step is (bus, first neighbour,
    second neighbour, edge to the first, edge to the second), with −1 for the seconds of a dead end.
    The first edge goes, and the second one is moved over to the first neighbour. No edge given may
    have equal ends, and none that remains has.
    """
    ends, alive = ends.copy(), np.ones(len(ends), np.bool_)
    half_edges, starts = adjacency(ends, len(removable), compiler)
    slot_of = np.empty_like(half_edges)
    slot_of[half_edges] = np.arange(len(half_edges), dtype=np.int32)
    steps = np.empty((int(removable.sum()), 5), np.int32)
    waiting = np.empty(len(visit) + 1, np.int32)
    count = compiler(_eliminate)(
        ends.ravel(),
        half_edges,
        starts,
        slot_of,
        np.diff(starts),
        removable.copy(),
        np.ascontiguousarray(visit),
        np.zeros(len(removable), np.bool_),
        waiting,
        alive,
        steps,
    )
    return steps[:count], ends, alive


def interleaved(steps: Index, bus_count: int, compiler: Compiler) -> Index:
    """Return the steps in an order in which each seldom waits for the one before.

    Along a chain, each division needs the last one's result. Taking turns among chains lets the
    processor overlap them.
    """
    turn = np.empty(len(steps), np.int32)
    count = compiler(_take_turns)(steps, np.zeros(bus_count, np.int32), turn)
    return steps.take(group_rows(turn, count, compiler)[0], axis=0)


def _take_turns(steps: Index, earliest: Index, turn: Index) -> int:
    """Dead ends get even turns and chains odd ones, so that like steps follow one another."""
    first = count = 0
    for step in range(len(steps)):
        if step % STEPS_AT_A_TIME == 0:
            first = count
        level = max(int(earliest[steps[step, 0]]), first)
        turn[step], count = level + (steps[step, 2] >= 0), max(count, level + 2)
        for side in range(1, 3):
            if steps[step, side] >= 0:
                earliest[steps[step, side]] = max(earliest[steps[step, side]], level + 2)
    return count


def _eliminate(
    bus_of: Index,
    half_edges: Index,
    starts: Index,
    slot_of: Index,
    degree: Index,
    removable: Mask,
    visit: Index,
    visited: Mask,
    waiting: Index,
    alive: Mask,
    steps: Index,
) -> int:
    count = 0
    for start in visit:
        visited[start] = True
        waiting[0], top = start, 1
        while top:
            top -= 1
            bus = waiting[top]
            if not removable[bus] or degree[bus] == 0 or degree[bus] > 2:
                continue
            first = second = -1
            for slot in range(starts[bus], starts[bus + 1]):
                if alive[half_edges[slot] >> 1]:
                    first, second = half_edges[slot], first
            near, far = bus_of[first ^ 1], bus_of[second ^ 1] if second >= 0 else -1
            steps[count, 0], steps[count, 1], steps[count, 2] = bus, near, far
            steps[count, 3], steps[count, 4] = first >> 1, second >> 1
            count += 1
            removable[bus] = alive[first >> 1] = False
            if second < 0:
                degree[near] -= 1
            elif far == near:
                alive[second >> 1] = False
                degree[near] -= 2
            else:
                bus_of[second], slot_of[second] = near, slot_of[first ^ 1]
                half_edges[slot_of[second]] = second
                continue
            if visited[near]:
                waiting[top] = near
                top += 1
    return count
