"""Dividing a grid into parts, each of which one task can solve with nothing from the others."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...data_schemas.grid import Grid, GridTable
from ...data_schemas.tables import TABLES
from ...kernels.arrays import Index
from ..model.connections import is_connected
from ..model.graphs import Groups, depth_first_rank, gather, group_rows
from ..model.topology import source_substations
from ..model.watches import watched_pairs

# Each part costs some milliseconds in files, so beyond this number small ones share a part.
MOST_PARTS = 1000
# Rows keep their order unless neighbours typically lie further apart than a cache holds.
FAR_ROWS = 2000


@dataclass(frozen=True)
class Partition:
    """How a grid is divided. For each part: its substations, its rows of each table, and
    how many of its buses it owns. The others are ghosts: copies of the far ends of open ties.

    `part` and `place` say, for each row of a table that others refer to, which part owns it and
    where it stands there. The tables `with_ghosts` refer to buses of other parts.
    """

    substations: list[list[str]]
    rows: dict[str, list[Index]]
    own_buses: list[int]
    part: dict[str, Index]
    place: dict[str, Index]
    with_ghosts: set[str]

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


def cut_into_parts(grid: Grid) -> Partition:
    part_of_bus, substations = _parts_of_buses(grid)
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
    return Partition(substations, rows, own_buses, part, place, with_ghosts)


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


def _parts_of_buses(grid: Grid) -> tuple[Index, list[list[str]]]:
    groups, opened = Groups(len(grid["buses"])), []
    for table in grid.tables.values():
        for a, b in combinations(table.schema.bus_columns, 2):
            first, second = table[a], table[b]
            closed = is_connected(table, a) & is_connected(table, b)
            if not closed.all():
                opened.append((first[~closed], second[~closed]))
                first, second = first[closed], second[closed]
            groups.join(first, second)
    groups.join(*watched_pairs(grid))
    source_bus, names = grid["sources"]["bus_id"], source_substations(grid)
    _, first_source, substation = np.unique(names, return_index=True, return_inverse=True)
    groups.join(source_bus, source_bus[first_source[substation]])
    # An island goes with a substation that could feed it, so that it is reported there.
    for first, second in opened:
        groups.attach(first, second, source_bus)

    root = groups.roots()
    # Parts follow the sorted ids of their substations, so that the order of rows does not matter.
    root_of_substation = root[source_bus[first_source]]
    fed = root_of_substation[np.sort(np.unique(root_of_substation, return_index=True)[1])]
    number = np.arange(len(fed))
    if len(fed) > MOST_PARTS:
        sizes = np.bincount(root)[fed]
        share = (np.cumsum(sizes) - sizes) * MOST_PARTS // sizes.sum()
        number = np.unique(share, return_inverse=True)[1]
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
    return part_of_bus, substations
