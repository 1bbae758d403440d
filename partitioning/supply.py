"""Where each bus gets its power from: the path of least impedance to a source."""

from typing import Any, NamedTuple

import numpy as np

from .arrays import Compiler, Index, Mask, Real, adjacency, indices

# The substation's busbar is the first bus at or below MV on the way from the source.
HIGHEST_MV_KV = 36.0
HIGHEST_LV_KV = 1.0


class Supply(NamedTuple):
    """For each bus; −1 or NaN where there is none.

    `order` has the energised ones: those on loops or between sources nearest first, and then the
    rest, each after the bus that feeds it. `source` counts among the source buses given, and `edge`
    is the last one of the path.
    """

    order: Index
    source: Index
    edge: Index
    busbar: Index
    lv_busbar: Index
    distance_km: Real


def trace_supply(
    ends: Index,
    impedance_pu: Real,
    length_km: Real,
    nominal_kv: Real,
    source_bus: Index,
    compiler: Compiler,
) -> Supply:
    count = len(nominal_kv)
    order, source, edge, busbar, lv_busbar = np.full((5, count), -1, np.int32)
    degree, last = np.zeros((2, count), np.int32)
    degree[source_bus] = 2  # So that a source is never peeled off.
    leaves, in_core = np.empty(count, np.int32), np.ones(len(ends), np.bool_)
    leaves = leaves[: compiler(_peel)(ends, degree, last, leaves, in_core)]
    core = indices(in_core)
    core_ends = ends.take(core, axis=0)
    half_edges, starts = adjacency(core_ends, count, compiler)
    room = len(half_edges) + len(source_bus)
    work = np.full(count, np.inf), np.empty(room), np.empty(room, np.int32)
    graph = core_ends.ravel(), half_edges, starts, impedance_pu.take(core)
    reached = compiler(_nearest_first)(*graph, source_bus, order, source, edge, *work)
    edge[order[:reached]] = np.append(core, -1)[edge[order[:reached]]]
    reached = compiler(_hang_on)(leaves, last, ends, reached, order, source, edge)
    distance_km = np.full(count, np.nan)
    compiler(_follow)(
        order[:reached], edge, ends, length_km, nominal_kv, busbar, lv_busbar, distance_km
    )
    return Supply(order[:reached], source, edge, busbar, lv_busbar, distance_km)


def _peel(ends: Index, degree: Index, last: Index, leaves: Index, in_core: Mask) -> int:
    """List the buses that have just one way in, leaves first. `last` is an XOR of a bus's edges."""
    for edge in range(len(ends)):
        for side in range(2):
            degree[ends[edge, side]] += 1
            last[ends[edge, side]] ^= edge
    count = 0
    for start in range(len(degree) - 1, -1, -1):
        bus = start
        while bus >= start and degree[bus] == 1:
            edge = last[bus]
            other = ends[edge, 0] + ends[edge, 1] - bus
            leaves[count], in_core[edge], degree[bus] = bus, False, 0
            degree[other] -= 1
            last[other] ^= edge
            bus, count = other, count + 1
    return count


def _hang_on(
    leaves: Index, last: Index, ends: Index, reached: int, order: Index, source: Index, edge: Index
) -> int:
    for place in range(len(leaves) - 1, -1, -1):
        bus = leaves[place]
        parent = ends[last[bus], 0] + ends[last[bus], 1] - bus
        if source[parent] >= 0:
            order[reached], source[bus], edge[bus] = bus, source[parent], last[bus]
            reached += 1
    return reached


def _nearest_first(
    bus_of: Index,
    half_edges: Index,
    starts: Index,
    impedance_pu: Real,
    source_bus: Index,
    order: Index,
    source: Index,
    edge: Index,
    distance: Real,
    keys: Real,
    heap: Index,
) -> int:
    """Dijkstra's algorithm from all sources at once. `heap` has buses, by key and number."""

    def is_before(key: float, bus: int, place: int) -> bool:
        return (key < keys[place]) | ((key == keys[place]) & (bus < heap[place]))

    def rise(key: float, bus: Any, place: int) -> None:
        while place and is_before(key, bus, (place - 1) >> 1):
            above = (place - 1) >> 1
            keys[place], heap[place], place = keys[above], heap[above], above
        keys[place], heap[place] = key, bus

    size = reached = 0
    for number in range(len(source_bus)):
        bus = source_bus[number]
        if source[bus] < 0:
            source[bus], distance[bus] = number, 0.0
            rise(0.0, bus, size)
            size += 1
    while size:
        here, bus, hole = keys[0], heap[0], 0
        size -= 1
        while 2 * hole + 1 < size:
            left = 2 * hole + 1
            child = left + int(is_before(keys[left + 1], heap[left + 1], left))
            keys[hole], heap[hole], hole = keys[child], heap[child], child
        rise(keys[size], heap[size], hole)
        if here > distance[bus]:
            continue
        order[reached] = bus
        reached += 1
        for slot in range(starts[bus], starts[bus + 1]):
            half = half_edges[slot]
            other, there = bus_of[half ^ 1], here + impedance_pu[half >> 1]
            if there < distance[other]:
                distance[other], source[other], edge[other] = there, source[bus], half >> 1
                rise(there, other, size)
                size += 1
    return reached


def _follow(
    order: Index,
    edge: Index,
    ends: Index,
    length_km: Real,
    nominal_kv: Real,
    busbar: Index,
    lv_busbar: Index,
    distance_km: Real,
) -> None:
    for bus in order:
        busbar[bus], distance_km[bus] = bus, 0.0
        if nominal_kv[bus] <= HIGHEST_LV_KV:
            lv_busbar[bus] = bus
        if edge[bus] < 0:
            continue
        parent = ends[edge[bus], 0] + ends[edge[bus], 1] - bus
        distance_km[bus] = distance_km[parent] + length_km[edge[bus]]
        if not nominal_kv[bus] <= HIGHEST_MV_KV < nominal_kv[busbar[parent]]:
            busbar[bus] = busbar[parent]
        if lv_busbar[bus] >= 0 and lv_busbar[parent] >= 0:
            lv_busbar[bus] = lv_busbar[parent]
