"""Dividing a grid into parts, each of which one task can solve alone, or by passes."""

import zlib
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...data_schemas.grid import Grid, GridTable
from ...data_schemas.tables import TABLES
from ...kernels.arrays import Index, Mask
from ...partitioning.supply import HIGHEST_MV_KV
from ..model.connections import is_connected
from ..model.graphs import Groups, depth_first_rank, gather, group_rows
from ..model.topology import source_substations
from ..model.watches import watched_pairs
from .hv_stations import NO_STATIONS, HvEdges, join_hv_grid

# Each part costs some milliseconds in files. So where there are many substations, small ones share
# parts of about so many buses, and beyond the most parts all of them do.
SHARED_FROM_COUNT, SHARED_BUSES, MOST_PARTS = 100, 16_000, 1000
# Rows keep their order unless neighbours typically lie further apart than a cache holds.
FAR_ROWS = 2000


@dataclass(frozen=True)
class Partition:
    """How a grid is divided. For each part: its substations, its rows of each table, and
    how many of its buses it owns. The others are ghosts: copies of the far ends of open ties.

    `part` and `place` say, for each row of a table that others refer to, which part owns it and
    where it stands there. The tables `with_ghosts` refer to buses of other parts. `hv_grid` is as
    in `PartInfo`.
    """

    substations: list[list[str]]
    rows: dict[str, list[Index]]
    own_buses: list[int]
    part: dict[str, Index]
    place: dict[str, Index]
    with_ghosts: set[str]
    hv_grid: list[int]

    def ghosts(self, part: int) -> Index:
        return self.rows["buses"][part][self.own_buses[part] :]

    def local_references(self, part: int, table: str, target: str, rows: Index) -> Index:
        """Return the references of `table` to rows of `target`, as they count in a part."""
        if not len(self.place.get(target, ())):
            return rows
        local = np.where(rows < 0, np.int32(-1), gather(self.place[target], rows))
        if target == "buses" and table in self.with_ghosts and len(ghosts := self.ghosts(part)):
            away = np.flatnonzero((rows >= 0) & (gather(self.part[target], rows) != part))
            local[away] = self.own_buses[part] + np.searchsorted(ghosts, rows[away])
        return local


def cut_into_parts(grid: Grid, always_cut: bool = False) -> Partition:
    """With `always_cut`, every station under an HV grid is a part, however small or lonely."""
    part_of_bus, substations, cuts = _parts_of_buses(grid, always_cut)
    count = len(substations)
    part, place, rows = {"buses": part_of_bus}, {}, {}
    far_ends, with_ghosts = [np.zeros((0, 2), np.int32)], set()
    referred_to = {"buses"} | {
        column.references
        for table in grid.tables.values()
        for column in table.schema.columns
        if column.name in table
    }
    for name in TABLES:
        table = grid[name]
        if not len(table):
            continue
        mine = part_of_bus if name == "buses" else _parts_of_rows(table, part)
        # A row that is closed at all its buses has joined them into one part.
        closed = [is_connected(table, column) for column in table.schema.bus_columns]
        is_plain = all(column.references in (None, "buses") for column in table.schema.columns)
        loose = np.flatnonzero(~np.all(closed, axis=0) if is_plain else np.ones(len(table)))
        for cut in (cut for cut in cuts if cut.table == name):
            mine[cut.rows], loose = part_of_bus[cut.first], np.append(loose, cut.rows)
        for column in table.schema.bus_columns:
            bus = table[column]
            away = loose[(bus[loose] >= 0) & (part_of_bus[bus[loose]] != mine[loose])]
            with_ghosts |= {name} if len(away) else set()
            far_ends.append(np.column_stack([mine[away], bus[away]]))
        order, starts = group_rows(mine, count)
        rows[name] = np.split(order, starts[1:-1])
        if name in referred_to:
            part[name], place[name] = mine, np.empty(len(table), np.int32)
            for own in rows[name]:
                place[name][own] = np.arange(len(own), dtype=np.int32)
    own_buses = [len(own) for own in rows["buses"]]
    ghost_part, ghost_bus = np.unique(np.concatenate(far_ends), axis=0).astype(np.int32).T
    starts = np.searchsorted(ghost_part, range(1, count))
    for number, ghosts in enumerate(np.split(ghost_bus, starts)):
        if len(ghosts):
            rows["buses"][number] = np.append(rows["buses"][number], ghosts)
    hv_grid = _hv_grids(cuts, part_of_bus, count).tolist()
    return Partition(substations, rows, own_buses, part, place, with_ghosts, hv_grid)


def _hv_grids(cuts: list[HvEdges], part_of_bus: Index, count: int) -> np.ndarray:
    """Number the sets of parts that the cut branches join, from 1. A part that is alone gets 0."""
    groups = Groups(count)
    for cut in cuts:
        groups.join(part_of_bus[cut.first], part_of_bus[cut.second])
    root = groups.roots()
    shared = np.bincount(root, minlength=count) > 1
    return (np.cumsum(shared) * shared)[root]


def bring_neighbours_together(grid: Grid, cut: Partition, part: int) -> None:
    """Sort a part's rows along its feeders, if they are scattered. `grid` needs its references."""
    own = cut.own_buses[part]
    if own <= FAR_ROWS:
        return

    def local_buses(name: str, rows: Index) -> list[Index]:
        buses = [gather(grid[name][column], rows) for column in TABLES[name].bus_columns]
        return [cut.local_references(part, name, "buses", bus) for bus in buses]

    tables = {name: rows[part] for name, rows in cut.rows.items() if TABLES[name].bus_columns}
    largest = max(tables, key=lambda name: len(tables[name]))
    sample = np.array(local_buses(largest, tables[largest][:1000]))
    hops = [np.abs(np.diff(sample[0])), np.abs(sample[0] - sample[-1])]
    if sample.shape[1] < 1000 or max(map(np.median, hops)) < FAR_ROWS:
        return
    buses = {name: local_buses(name, rows) for name, rows in tables.items()}
    ends = np.concatenate(
        [np.column_stack(pair) for columns in buses.values() for pair in combinations(columns, 2)]
        or [np.zeros((0, 2), np.int32)]
    )
    inner = (np.maximum(*ends.T) < own) & (np.minimum(*ends.T) >= 0)
    rank = depth_first_rank(
        ends.compress(inner, axis=0), own, buses.get("sources", [ends[:0, 0]])[0]
    )
    # Ghosts count as first, and so does a blank, whose -1 picks the one further entry.
    ranks = np.concatenate([rank, np.zeros(len(cut.ghosts(part)) + 1, np.int32)])
    keys = {
        name: np.max([gather(ranks, bus) for bus in columns], axis=0)
        for name, columns in buses.items()
    }
    for name, key in (keys | {"buses": rank}).items():
        rows = cut.rows[name][part][: len(key)]
        rows[:] = gather(rows, group_rows(key, own)[0])
        if name in cut.place:
            cut.place[name][rows] = np.arange(len(rows), dtype=np.int32)


def _parts_of_rows(table: GridTable, part: dict[str, Index]) -> Index:
    """A row goes with the first thing that it is connected to."""
    references = [c for c in table.schema.columns if c.references in part and c.name in table]
    mine, left = np.zeros(len(table), np.int32), np.ones(len(table), np.bool_)
    for closed_only in (True, False):
        for column in references:
            flag, row = column.name.removesuffix("_bus") + "_closed", table[column.name]
            use = left & (row >= 0) & (table[flag] if closed_only and flag in table else True)
            if use.any():
                np.copyto(mine, gather(part[str(column.references)], row), where=use)
                left &= ~use
    return mine


def _parts_of_buses(grid: Grid, always_cut: bool) -> tuple[Index, list[list[str]], list[HvEdges]]:
    groups, opened, upper = Groups(len(grid["buses"])), [], []
    is_hv = grid["buses"]["nominal_kv"] > HIGHEST_MV_KV
    may_cut = is_hv.any() and not np.any(grid["buses"].compact("dc"))

    def join(name: str, first: Index, second: Index, closed: Mask) -> None:
        if may_cut:
            rows = np.flatnonzero(closed & (is_hv.take(first) | is_hv.take(second)))
            upper.extend([HvEdges(name, rows, first[rows], second[rows])] * bool(len(rows)))
            closed[rows] = False
        groups.join(*((first, second) if closed.all() else (first[closed], second[closed])))

    for name, table in grid.tables.items():
        for a, b in combinations(table.schema.bus_columns, 2):
            first, second = table[a], table[b]
            closed = is_connected(table, a) & is_connected(table, b)
            if not closed.all():
                opened.append((first[~closed], second[~closed]))
            join(name, first, second, closed)
    first, second = watched_pairs(grid)
    join("tap_regulators", first, second, np.ones(len(first), np.bool_))
    stations = join_hv_grid(grid, groups, is_hv, upper, always_cut) if upper else NO_STATIONS
    # A station with a name of its own counts as a source here.
    source_bus = np.append(grid["sources"]["bus_id"], stations.bus)
    names = source_substations(grid) + stations.names
    _, first_source, substation = np.unique(names, return_index=True, return_inverse=True)
    groups.join(source_bus, source_bus[first_source[substation]])
    # An island goes with a substation that could feed it, so that it is reported there.
    for first, second in opened:
        groups.attach(first, second, source_bus)

    root = groups.roots()
    # Parts follow the sorted ids of their substations, so that the order of rows does not matter.
    root_of_substation = root[source_bus[first_source]]
    first = np.sort(np.unique(root_of_substation, return_index=True)[1])
    fed = root_of_substation[first]
    number = np.arange(len(fed))
    if len(fed) > SHARED_FROM_COUNT:
        ends = [root[bus] for cut in stations.cuts for bus in (cut.first, cut.second)]
        is_cut = np.isin(fed, np.concatenate([fed[:0], *ends]))
        first_names = [names[source] for source in first_source[first]]
        number = _shared_parts(first_names, np.bincount(root)[fed], is_cut)
    count = int(number.max(initial=-1)) + 1
    # Buses that no substation could feed go into one further part, with the number `count`.
    part_of_root = np.full(len(root), count, np.int32)
    part_of_root[fed] = number
    part_of_bus = gather(part_of_root, root)
    substations: list[list[str]] = [[] for _ in range(count)]
    for source, part in zip(first_source, part_of_root[root_of_substation], strict=True):
        substations[part].append(names[source])
    if part_of_bus.max() == count:
        substations.append([""])
    return part_of_bus, substations, stations.cuts


def _shared_parts(names: list[str], sizes: np.ndarray, alone: Mask) -> np.ndarray:
    """Return the part of each of these groups of buses. Those that stay `alone` come last."""
    # Whether a part ends after a substation depends on nothing but its own name and size. So a
    # change to one substation leaves the other parts as they are, and their results can be reused.
    hashes = np.array([zlib.crc32(name.encode()) for name in names], np.uint32)
    chance = hashes * np.uint32(0x9E3779B1) / 2**32
    is_last = chance < sizes / SHARED_BUSES
    number = np.cumsum(np.append(False, is_last[:-1]) | (sizes >= SHARED_BUSES))
    if len(np.unique(number)) > MOST_PARTS:
        number = (np.cumsum(sizes) - sizes) * MOST_PARTS // sizes.sum()
    number[alone] = number.max() + 1 + np.flatnonzero(alone)
    return np.unique(number, return_inverse=True)[1]
