"""A grid as it is switched: stations and LV grids, with sections and switches between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....data_schemas.grid import Grid
from ....kernels.arrays import Index, Mask, Real
from ....kernels.network import BASE_KVA
from ....partitioning.arrays import indices
from ....partitioning.supply import HIGHEST_LV_KV, HIGHEST_MV_KV
from ...model.graphs import Groups
from ...model.kinds import KINDS, STAR, branch_slices
from ...model.prepared import Prepared
from ...model.topology import KEPT_TABLES

LINE, SWITCH, TRANSFORMER, WINDING_HV, WINDING_MV, WINDING_LV, BRANCH = range(len(KINDS))
NONE = -1


@dataclass(frozen=True)
class SwitchGraph:
    """A node is a bus that is no mere joint, a star point, or all that LV cables join.

    An edge is a section, a switch, a transformer, a winding or an open LV cable. `node`, `branch`,
    `at_start`, `closed` and `switchable` are (edge, 2), for its two ends. An edge that `is_whole`
    is switched as one. Joints, and what is neither in service nor a tie, map to `NONE`.
    """

    prepared: Prepared
    node_of_bus: Index
    edge_of_branch: Index
    bus_of_node: Index
    kind: Index
    node: Index
    branch: Index
    at_start: Mask
    closed: Mask
    switchable: Mask
    is_whole: Mask

    @property
    def node_count(self) -> int:
        return len(self.bus_of_node)

    @cached_property
    def nominal_kv(self) -> Real:
        return self.prepared.model.nominal_kv[self.bus_of_node]

    @cached_property
    def is_lv(self) -> Mask:
        return self.nominal_kv <= HIGHEST_LV_KV

    @cached_property
    def is_mv(self) -> Mask:
        return ~self.is_lv & (self.nominal_kv <= HIGHEST_MV_KV)

    @cached_property
    def touches_lv(self) -> Mask:
        return self.is_lv[self.node[:, 0]] | self.is_lv[self.node[:, 1]]

    @cached_property
    def steps_down(self) -> Mask:
        """Which edges lead into an LV grid from above."""
        return self.touches_lv & ~self.is_lv[self.node].all(axis=1)

    @cached_property
    def is_transformer(self) -> Mask:
        return (self.kind >= TRANSFORMER) & (self.kind <= WINDING_LV)

    @cached_property
    def conducts(self) -> Mask:
        return self.closed[:, 0] & self.closed[:, 1]

    @cached_property
    def is_tie(self) -> Mask:
        """Which open edges can be closed. One that ends in a part that is not here cannot."""
        bus = self.bus_of_node
        is_ghost = (bus >= self.prepared.own_buses) & (bus < len(self.prepared.grid["buses"]))
        return ~self.conducts & ~is_ghost[self.node].any(axis=1)

    @cached_property
    def can_open(self) -> Mask:
        """Which edges can become an open point of the MV grid."""
        return (
            self.switchable.any(axis=1) & self.is_mv[self.node].all(axis=1) & ~self.is_transformer
        )

    @cached_property
    def opening_end(self) -> Index:
        """The end at which each edge is opened, where either would do."""
        return self.switchable[:, 1].astype(np.int32)

    @cached_property
    def sources(self) -> Index:
        return self.node_of_bus[self.prepared.network.sources.bus]

    @cached_property
    def node_of_load(self) -> Index:
        return self.node_of_bus[self.prepared.grid["loads"]["bus_id"]]

    @cached_property
    def customers(self) -> Real:
        return np.bincount(self.node_of_load, self.prepared.is_customer, self.node_count).astype(
            float
        )

    @cached_property
    def load_kw(self) -> Real:
        """What each load draws at nominal voltage, with the load that has been added to it."""
        terms, count = self.prepared.network.injections, len(self.node_of_load)
        own = (terms.element >= 0) & (terms.element < count)
        added = self.prepared.added.take(
            (self.prepared.added.load >= 0) & (self.prepared.added.s_kva.real > 0)
        )
        load = np.append(terms.element[own], added.load)
        return np.bincount(
            load, np.append(-BASE_KVA * terms.s_pu.real[own], added.s_kva.real), count
        ).astype(float)

    @cached_property
    def subsystem(self) -> Index:
        return self.prepared.topology["subsystem"][self.bus_of_node]

    @cached_property
    def ends_at(self) -> list[list[tuple[int, int]]]:
        """For each node, the (edge, end) that meet there."""
        found: list[list[tuple[int, int]]] = [[] for _ in range(self.node_count)]
        for place, node in enumerate(self.node.ravel().tolist()):
            found[node].append(divmod(place, 2))
        return found

    def groups(self, edges: Mask) -> Index:
        """Return a label for each node, which is the same for all that these edges join."""
        groups = Groups(self.node_count)
        groups.join(*self.node[edges].T)
        return groups.roots()


def switch_graph(prepared: Prepared, switchable: str) -> SwitchGraph:
    """Return the graph, with the switching points of `declared`, `stations` or `all`."""
    grid = prepared.grid
    kind, bus, closed, in_service = _branch_ends(grid)
    count = len(grid["buses"]) + len(grid["three_winding_transformers"])
    is_lv = prepared.model.nominal_kv[:count] <= HIGHEST_LV_KV
    is_cable = (kind == LINE) | (kind == BRANCH)
    closed &= in_service[:, None]
    in_lv = is_lv[bus[:, 0]] & is_lv[bus[:, 1]]
    inner = in_lv & is_cable & closed[:, 0] & closed[:, 1]
    rows = indices((in_service | (is_cable & (switchable == "all"))) & ~inner)
    areas = Groups(count)
    areas.join(bus[inner, 0], bus[inner, 1])
    area = areas.roots()
    # A switch whose sides an LV mesh joins anyway can neither cut off nor restore anything.
    rows = rows[~in_lv[rows] | (area[bus[rows, 0]] != area[bus[rows, 1]])]
    kind, bus, closed = kind[rows], bus[rows], closed[rows]

    def meeting(ends: Mask) -> np.ndarray:
        return np.bincount(bus[ends], minlength=count)

    is_bare = ~is_lv
    is_bare[prepared.own_buses :] = False
    for table in KEPT_TABLES:
        is_bare[grid[table]["bus_id"]] = False
    degree = meeting(np.ones_like(closed))
    lines = meeting(closed & (kind == LINE)[:, None])
    switches = meeting(np.ones_like(closed) & (kind == SWITCH)[:, None])
    is_joint = is_bare & (degree == 2) & (lines == 2) & (switchable != "all")
    # A section that ends at a switch, or in nothing, needs no further switching point there.
    needs_none = is_bare & (lines == 1) & (degree - switches == 1) & (degree <= 2)

    place, edge_of_row = _sections(bus, is_joint)
    row, side = np.divmod(place, 2)
    bus_of_node = indices((area == np.arange(count)) & ~is_joint)
    node_of_bus = np.full(count, NONE, np.int32)
    node_of_bus[bus_of_node] = np.arange(len(bus_of_node))
    node_of_bus = node_of_bus[area]
    edge_of_branch = np.full(len(in_service), NONE, np.int32)
    edge_of_branch[rows] = edge_of_row

    first, end_bus = rows[row[:, 0]], bus[row, side]
    is_whole = kind[row[:, 0]] == SWITCH
    if switchable == "all":
        is_whole |= is_cable[first]
    can_switch = ~closed[row, side] | is_whole[:, None]
    if switchable != "declared":
        is_star = end_bus >= len(grid["buses"])
        can_switch |= ~in_lv[first, None] & ~needs_none[end_bus] & ~is_star
    return SwitchGraph(
        prepared,
        node_of_bus,
        edge_of_branch,
        bus_of_node,
        kind[row[:, 0]],
        node_of_bus[end_bus],
        rows[row],
        side == 0,
        closed[row, side],
        can_switch,
        is_whole,
    )


def _branch_ends(grid: Grid) -> tuple[Index, Index, Mask, Mask]:
    """Return each branch's kind, its (branch, 2) buses and states, and whether it is in service."""
    where = branch_slices(grid)
    count = where[KINDS[-1].name].stop
    kinds, bus = np.empty(count, np.int32), np.empty((count, 2), np.int32)
    closed, in_service = np.ones((count, 2), np.bool_), np.ones(count, np.bool_)
    for number, kind in enumerate(KINDS):
        table, rows = grid[kind.table], where[kind.name]
        if not len(table):
            continue
        kinds[rows] = number
        if "in_service" in table:
            in_service[rows] = table["in_service"]
        for side, column in enumerate((kind.from_column, kind.to_column)):
            stars = len(grid["buses"]) + np.arange(len(table))
            bus[rows, side] = stars if column == STAR else table[column]
            flag = "closed" if number == SWITCH else column.removesuffix("_bus") + "_closed"
            if flag in table:
                closed[rows, side] = table[flag]
    return kinds, bus, closed, in_service


def _sections(bus: Index, is_joint: Mask) -> tuple[Index, Index]:
    """Chain rows at joints. Return each chain's two ends, as 2·row + side, and each row's chain."""
    flat = bus.ravel()
    inside = indices(is_joint[flat])
    pairs = inside[np.argsort(flat[inside], kind="stable")].reshape(-1, 2) // 2
    chains = Groups(len(bus))
    chains.join(*pairs.T)
    chain, ends = chains.roots(), indices(~is_joint[flat])
    ends = ends[np.argsort(chain[ends // 2], kind="stable")].reshape(-1, 2)
    number = np.full(len(bus), NONE, np.int32)
    number[chain[ends[:, 0] // 2]] = np.arange(len(ends))
    return ends, number[chain]
