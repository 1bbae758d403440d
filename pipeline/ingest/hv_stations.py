"""Where an HV grid is cut, so that the substations under it are separate parts.

Each HV bus goes with the source that it reaches through the least impedance. So does a station that
stands at that source, or is the only one under it. Any other becomes a substation of its own, which
is named after its first transformer.
"""

from typing import NamedTuple

import numpy as np

from ...data_schemas.arrow import pick
from ...data_schemas.grid import Grid
from ...kernels.arrays import Index, Mask, Real
from ..model.connections import is_connected
from ..model.graphs import Groups, trace_supply
from ..model.topology import source_substations
from .survey import impedances_pu

# A smaller MV grid gains nothing from a task of its own.
LEAST_BUSES = 1000
# The current through a shorter line cannot be told well from the voltages at its ends.
LEAST_CUT_OHM = 0.01
# The tables of transformers, with the column by which a regulator refers to each.
_TRANSFORMERS = {
    "transformers": "transformer_id",
    "three_winding_transformers": "three_winding_transformer_id",
}


class HvEdges(NamedTuple):
    """Closed `rows` of a table, between two buses of which one or both are HV."""

    table: str
    rows: np.ndarray
    first: Index
    second: Index


class Stations(NamedTuple):
    """A bus in each station that has a name of its own, and the branches that may be cut.

    The row of such a branch goes into the part of its `first` bus.
    """

    bus: Index
    names: list[str]
    cuts: list[HvEdges]


NO_STATIONS = Stations(np.zeros(0, np.int32), [], [])


def join_hv_grid(
    grid: Grid, groups: Groups, is_hv: Mask, edges: list[HvEdges], always_cut: bool
) -> Stations:
    """Join the `groups`, which are the MV grids so far, by those edges that cannot be cut."""
    bus = np.concatenate([np.column_stack([e.first, e.second]) for e in edges])
    # The lower end comes first.
    bus = np.where(is_hv[bus[:, :1]] & ~is_hv[bus[:, 1:]], bus[:, ::-1], bus)
    root, sources = groups.roots(), grid["sources"]
    nodes, place = np.unique(root[np.append(bus, sources["bus_id"])], return_inverse=True)
    ends, at_source = place[: bus.size].reshape(-1, 2).astype(np.int32), place[bus.size :]
    low, high = ends.T
    steps_down, kv = ~is_hv[bus[:, 0]], grid["buses"]["nominal_kv"][bus[:, 1]]
    z_pu = np.concatenate([_impedances_pu(grid, e) for e in edges])
    is_large = np.bincount(root)[nodes] >= (1 if always_cut else LEAST_BUSES)
    is_link = ~steps_down & (z_pu * kv**2 < LEAST_CUT_OHM)
    can_cut = np.concatenate([_can_cut(grid, e, is_hv) for e in edges]) & ~is_link
    can_cut &= is_large[low] | ~steps_down
    hv_grid = _components(len(nodes), ends)
    large_count = np.bincount(hv_grid[np.unique(low[can_cut & steps_down])], minlength=len(nodes))
    live, no_length = is_connected(sources), np.zeros(len(ends))
    source_node = at_source[live].astype(np.int32)
    supply = trace_supply(ends, z_pu, no_length, np.ones(len(nodes)), source_node)
    can_cut &= (always_cut | (large_count[hv_grid[low]] > 1)) & (supply.source[low] >= 0)

    yard = _components(len(nodes), ends[is_link])
    feeds = can_cut & steps_down & (supply.edge[low] == np.arange(len(ends)))
    away = ~np.isin(yard[high], yard[at_source])
    substation = np.unique(source_substations(grid), return_inverse=True)[1]
    above = np.append(substation[live], len(substation))[supply.source]
    station_count = np.bincount(above[np.unique(yard[high[feeds]])], minlength=len(substation) + 1)
    apart = feeds & away & (always_cut | (station_count[above[high]] > 1))
    joins = ~can_cut | (np.isin(np.arange(len(ends)), supply.edge) & ~apart) | (steps_down & ~away)
    # An MV grid that goes with a source takes along all the HV buses that feed it.
    together = _components(len(nodes), ends[joins])
    joins |= steps_down & np.isin(together[low], together[at_source])
    groups.join(*bus[joins].T)

    named = np.flatnonzero(steps_down & ~joins)
    ids = [name for e in edges for name in _ids(grid, e)] if len(named) else []
    first_id: dict[int, str] = {}
    for edge in sorted(named.tolist(), key=ids.__getitem__):
        first_id.setdefault(int(yard[high[edge]]), ids[edge])
    stops = np.cumsum([len(e.rows) for e in edges])[:-1]
    cuts = [
        HvEdges(e.table, e.rows[cut], *pairs[cut].T)
        for e, cut, pairs in zip(edges, np.split(can_cut, stops), np.split(bus, stops), strict=True)
        if cut.any()
    ]
    return Stations(bus[named, 0], [first_id[node] for node in yard[high[named]]], cuts)


def _components(count: int, ends: Index) -> Index:
    groups = Groups(count)
    groups.join(*ends.T)
    return groups.roots()


def _ids(grid: Grid, edges: HvEdges) -> list[str]:
    if edges.table not in _TRANSFORMERS:
        return [""] * len(edges.rows)
    return pick(grid[edges.table].ids, edges.rows)


def _impedances_pu(grid: Grid, edges: HvEdges) -> Real:
    return impedances_pu(grid, edges.table, edges.rows, grid["buses"]["nominal_kv"][edges.second])


def _can_cut(grid: Grid, edges: HvEdges, is_hv: Mask) -> Mask:
    """Lines can be cut, and transformers that have only their first winding in the HV grid."""
    if edges.table == "lines":
        return is_hv[edges.first] & is_hv[edges.second]
    if edges.table not in _TRANSFORMERS:
        return np.zeros(len(edges.rows), np.bool_)
    table, regulators = grid[edges.table], grid["tap_regulators"]
    can_cut = ~np.any([is_hv[table[c][edges.rows]] for c in table.schema.bus_columns[1:]], axis=0)
    # A regulator must measure in its own part.
    looks_up = regulators[_TRANSFORMERS[edges.table]][regulators.is_choice("control_side", "hv")]
    return can_cut & ~np.isin(edges.rows, looks_up)
