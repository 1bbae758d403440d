"""Which feeder and which MV/LV transformer supply each bus and branch.

Both follow the path of least impedance to a source, so in a mesh every bus still has one of each.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...data_schemas.grid import Grid
from ...data_schemas.stores.grid_store import GridStore
from ...data_schemas.tables import TABLES
from ...kernels.arrays import Index
from ...partitioning.supply import HIGHEST_LV_KV, HIGHEST_MV_KV
from .kinds import KINDS, branch_slices
from .prepared import Prepared, load_part

NONE = -1


class Zoning(NamedTuple):
    """For each bus and each branch, the branch that names its zone, or `NONE`."""

    bus: Index
    branch: Index

    def or_else(self, other: "Zoning") -> "Zoning":
        """Return it with the gaps filled from another state of the same buses and branches."""
        return Zoning._make(np.where(a == NONE, b, a) for a, b in zip(self, other, strict=True))


def feeders(prepared: Prepared) -> Zoning:
    """A feeder begins at the branch that leaves the busbar, with all that switches join to that."""
    parent, busbar = prepared.parent, prepared.topology["busbar"]
    merged, into = prepared.layout.merged, np.arange(len(parent))
    into[merged[:, 0]] = merged[:, 1]
    is_busbar = np.zeros(len(parent), np.bool_)
    is_busbar[into[busbar[busbar >= 0]]] = True
    is_top = is_busbar[into] | (parent < 0) | (prepared.model.nominal_kv > HIGHEST_MV_KV)
    first = np.where(is_top | is_top[parent], np.arange(len(parent)), parent)
    # Each round doubles the length of path that a bus has looked along.
    while not np.array_equal(first, further := first[first]):
        first = further
    of_node = np.where(is_top, NONE, prepared.topology["supply_branch"][first])
    return _zoning(prepared, of_node, _of_branches(prepared, of_node))


def transformers(prepared: Prepared) -> Zoning:
    """An MV/LV transformer's zone is itself and the LV grid that it supplies."""
    lv_busbar, (start, end) = prepared.topology["lv_busbar"], prepared.network.branches[:2]
    of_node = np.where(lv_busbar < 0, NONE, prepared.topology["supply_branch"][lv_busbar])
    of_branch = _of_branches(prepared, of_node)
    is_lv = prepared.model.nominal_kv <= HIGHEST_LV_KV
    steps_down = is_lv[start] != is_lv[end]
    where = branch_slices(prepared.grid)
    windings = slice(where["winding_hv"].start, where["winding_lv"].stop)
    steps_down[windings] = np.tile(steps_down[windings].reshape(3, -1).any(axis=0), 3)
    of_branch[steps_down] = np.flatnonzero(steps_down)
    return _zoning(prepared, of_node, of_branch)


def _of_branches(prepared: Prepared, of_node: Index) -> Index:
    """A branch goes with the bus that it supplies, and a tie with its start."""
    start, end = prepared.network.branches[:2]
    supplies_end = prepared.topology["supply_branch"][end] == np.arange(len(end))
    return np.where(supplies_end | (of_node[start] == NONE), of_node[end], of_node[start])


def _zoning(prepared: Prepared, of_node: Index, of_branch: Index) -> Zoning:
    """The windings of one transformer share its id, so its first stands for all three."""
    where = branch_slices(prepared.grid)
    name = np.append(np.arange(len(of_branch), dtype=np.int32), np.int32(NONE))
    name[where["winding_mv"]] = name[where["winding_lv"]] = name[where["winding_hv"]]
    return Zoning(name[of_node[: prepared.own_buses]], name[of_branch])


def has_branch(grid: Grid, name: str) -> bool:
    from ...data_schemas.arrow import pc

    tables = dict.fromkeys(kind.table for kind in KINDS)
    return any(pc.any(pc.equal(grid[table].ids, name)).as_py() for table in tables)


def substations_of(grid: GridStore, name: str, *kinds: Callable[[Prepared], Zoning]) -> list[str]:
    """Return the substations of the zones with this id. `kinds` are `feeders` or `transformers`."""
    found = []
    for part in (part for part in map(grid.part, grid.parts) if has_branch(part.grid, name)):
        prepared = load_part(part)
        ids = [part.grid[kind.table].strings(TABLES[kind.table].key) for kind in KINDS]
        rows = np.flatnonzero(np.concatenate(ids) == name)
        heads = [row for kind in kinds for row in rows[kind(prepared).branch[rows] == rows]]
        found += [part.info.substations[prepared.topology["branch_substation"][k]] for k in heads]
    return list(dict.fromkeys(found))
