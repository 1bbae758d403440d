"""Where each bus gets its power from: the path of least impedance to a source."""

import heapq
from typing import Any, NamedTuple

import numpy as np

from .arrays import Index, Real, adjacency, compiled

# The substation's busbar is the first bus at or below MV on the way from the source.
HIGHEST_MV_KV = 36.0
HIGHEST_LV_KV = 1.0


class Supply(NamedTuple):
    """For each bus; −1 or NaN where there is none. `order` has the energised ones, nearest first.

    `source` counts among the source buses given, and `edge` is the last one of the path.
    """

    order: Index
    source: Index
    edge: Index
    busbar: Index
    lv_busbar: Index
    distance_km: Real


def trace_supply(
    ends: Index, impedance_pu: Real, length_km: Real, nominal_kv: Real, source_bus: Index
) -> Supply:
    count = len(nominal_kv)
    order, source, edge, busbar, lv_busbar = np.full((5, count), -1, np.int32)
    half_edges, starts = adjacency(ends, count)
    reached = _nearest_first(
        ends.ravel(), half_edges, starts, impedance_pu, source_bus, order, source, edge
    )
    distance_km = np.full(count, np.nan)
    _follow(order[:reached], edge, ends, length_km, nominal_kv, busbar, lv_busbar, distance_km)
    return Supply(order[:reached], source, edge, busbar, lv_busbar, distance_km)


@compiled
def _nearest_first(
    bus_of: Index,
    half_edges: Index,
    starts: Index,
    impedance_pu: Real,
    source_bus: Index,
    order: Index,
    source: Index,
    edge: Index,
) -> int:
    """Dijkstra's algorithm from all sources at once."""
    distance = np.full(len(order), np.inf)
    heap: list[Any] = [(0.0, 0)]
    heap.pop()
    for number in range(len(source_bus)):
        bus = source_bus[number]
        if source[bus] < 0:
            source[bus], distance[bus] = number, 0.0
            heapq.heappush(heap, (0.0, np.int64(bus)))
    reached = 0
    while heap:
        here, bus = heapq.heappop(heap)
        if here > distance[bus]:
            continue
        order[reached] = bus
        reached += 1
        for slot in range(starts[bus], starts[bus + 1]):
            half = half_edges[slot]
            other, there = bus_of[half ^ 1], here + impedance_pu[half >> 1]
            if there < distance[other]:
                distance[other], source[other], edge[other] = there, source[bus], half >> 1
                heapq.heappush(heap, (there, np.int64(other)))
    return reached


@compiled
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
