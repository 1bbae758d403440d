"""Zones: pieces of a grid that can be solved alone, given the voltages at their boundaries."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data_schemas.grid import Grid, GridTable
from ...kernels.arrays import Complex, Index, Mask
from ...kernels.phases.network import POSITIVE
from ...partitioning.arrays import indices
from ...partitioning.subsystems import DEENERGISED, FIXED
from .connections import is_connected
from .ghosts import with_sources
from .graphs import Groups
from .kinds import KINDS, branch_slices
from .powers import ANY, Factor, Scale
from .prepared import Boundary, Prepared, prepare
from .watches import watched_pairs

_STATE_COLUMNS = ("in_service", "closed")


class BoundaryError(ValueError):
    """A zone cannot be held at the voltages of its boundary."""


class Zone(NamedTuple):
    """A zone as a grid of its own, and which `rows` of each of the whole grid's tables it has."""

    prepared: Prepared
    rows: Mapping[str, Index]

    def branches(self, whole: Prepared) -> Index:
        """Return the number that each of its branches has in the whole grid."""
        where = branch_slices(whole.grid)
        return np.concatenate([where[kind.name].start + self.rows[kind.table] for kind in KINDS])

    def elements(self, whole: Prepared) -> Index:
        """Return which of the whole grid's loads, and then generators, it has."""
        return _elements(whole.grid, self.rows)


def of_subsystems(prepared: Prepared, subsystems: np.ndarray) -> Zone:
    """Return these subsystems with the fixed busbars. They have the same load flow as before."""
    of_bus = prepared.topology["subsystem"][: len(prepared.grid["buses"])]
    inside = np.isin(of_bus, _with_watched(prepared, subsystems[subsystems >= 0]))
    return _zone(prepared, prepared.grid, _rows(prepared.grid, inside, of_bus == FIXED))


def switched(prepared: Prepared, grid: Grid) -> Zone:
    """Return the feeders that other switch states touch, with those states.

    `grid` has the rows of `prepared.grid`, and differs from it in what is closed or in service.
    All other feeders keep their load flow, so they are neither laid out nor solved again.
    """
    old, count = prepared.grid, len(prepared.grid["buses"])
    of_bus, touched = prepared.topology["subsystem"][:count], np.zeros(count, np.bool_)
    for name, table in grid.tables.items():
        if table is not old[name] and table.schema.bus_columns:
            rows = _switched_rows(old[name], table)
            for column in table.schema.bus_columns:
                touched[table[column][rows]] = True
    fixed = of_bus == FIXED
    # Opening a link or a source changes which buses are fixed, and so all that hangs on them.
    if grid["sources"] is not old["sources"] or _has_switched_link(prepared, grid, fixed):
        inside = np.ones(count, np.bool_)
    else:
        subsystems = np.setdiff1d(of_bus[touched], [FIXED, DEENERGISED])
        inside = np.isin(of_bus, _with_watched(prepared, subsystems))
        inside |= _islands(prepared, touched & (of_bus == DEENERGISED))
    return _zone(prepared, grid, _rows(grid, inside, fixed))


def galvanic(prepared: Prepared, buses: np.ndarray) -> Mask:
    """Return all that lines and switches join to these buses, such as an LV grid with its ties."""
    plain_count = prepared.network.branches.plain_count
    return _joined_to(prepared, buses, indices(prepared.model.in_service[:plain_count]))


def behind(prepared: Prepared, buses: np.ndarray) -> Mask:
    """Return which buses are supplied through one of these, themselves included."""
    parent = prepared.parent
    inside, above = (
        np.zeros(len(parent), np.bool_),
        np.where(parent < 0, range(len(parent)), parent),
    )
    inside[buses] = True
    # Each round doubles the length of path that a bus has looked along.
    while True:
        inside |= inside[above]
        if np.array_equal(above, further := above[above]):
            return inside[: len(prepared.grid["buses"])]
        above = further


def cut_out(prepared: Prepared, inside: Mask, v_pu: Complex) -> Zone:
    """Return the buses `inside` with all their branches, held at `v_pu` where they meet the rest.

    `v_pu` is a load flow of `prepared`: by bus, or as (bus, phase). At those voltages the zone has
    the same readings as the whole, since the busbars from which its drops count come along. With
    three phases the boundary must have no neutral, as on the MV side of a transformer.
    """
    grid, topology, count = prepared.grid, prepared.topology, len(inside)
    inside = inside & ~prepared.dead_buses[:count]
    rows = _rows(grid, inside, np.zeros(count, np.bool_))
    held = np.zeros(prepared.network.bus_count, np.bool_)
    start, end = prepared.network.branches[:2]
    # A star point lies in the zone if any of its windings does, and so takes two rounds.
    reached = np.append(inside, np.zeros(len(held) - count, np.bool_))
    for _ in range(2):
        live = prepared.live_branches & (reached.take(start) | reached.take(end))
        held[start[live]] = held[end[live]] = True
        reached[count:] = held[count:]
    for name in ("busbar", "lv_busbar"):
        busbar = topology[name][:count][inside]
        held[busbar[busbar >= 0]] = True
    boundary = indices(held[:count] & ~inside)
    if np.isnan(v_pu[boundary]).any():
        raise BoundaryError("A zone cannot be cut out where the load flow has no solution.")
    if v_pu.ndim > 1 and v_pu[boundary, 3:].any():
        raise BoundaryError(
            "A zone cannot be cut out across a neutral that is not solidly earthed."
        )
    rows["buses"] = np.union1d(rows["buses"], boundary).astype(np.int32)
    taken, local = _taken(grid, rows), np.searchsorted(rows["buses"], boundary).astype(np.int32)
    names = np.array(prepared.substations, object)[topology["substation"][boundary]]
    first_pu = v_pu[boundary] if v_pu.ndim == 1 else v_pu[boundary, :3] @ POSITIVE.conj() / 3
    zone = _zone(prepared, grid, rows, with_sources(taken, local, first_pu, list(names)))

    own = zone.prepared
    new_bus, references = np.full(prepared.network.bus_count + 1, -1, np.int32), {}
    new_bus[rows["buses"]] = np.arange(len(rows["buses"]))
    for name in ("busbar", "lv_busbar"):
        references[name] = own.topology[name].copy()
        references[name][: len(rows["buses"])] = new_bus[topology[name][rows["buses"]]]
    by_phase = Boundary(local, v_pu[boundary, :3]) if v_pu.ndim > 1 and len(local) else None
    own = replace(own, topology={**own.topology, **references}, boundary_pu=by_phase)
    return zone._replace(prepared=own)


def _with_watched(prepared: Prepared, subsystems: np.ndarray) -> np.ndarray:
    """Return these subsystems, and all that controls tie to them by watching across."""
    of_bus = prepared.topology["subsystem"]
    first, second = (of_bus[bus] for bus in watched_pairs(prepared.grid))
    if not (across := (first != second) & (first >= 0) & (second >= 0)).any():
        return subsystems
    groups = Groups(len(prepared.layout.radial))
    groups.join(first[across], second[across])
    root = groups.roots()
    return np.flatnonzero(np.isin(root, root[subsystems]))


def _rows(grid: Grid, inside: Mask, fixed: Mask) -> dict[str, Index]:
    """Return, by table, the rows that touch a bus `inside` or lie among the `fixed` ones."""
    needed, kept = inside.copy(), {}
    for name, table in grid.tables.items():
        if table.schema.bus_columns:
            ends = [table[column] for column in table.schema.bus_columns]
            touches = np.logical_or.reduce([inside.take(bus) for bus in ends])
            kept[name] = touches | np.logical_and.reduce([fixed.take(bus) for bus in ends])
            # The far end of an open branch comes along, without anything else that it has.
            for bus in ends:
                needed[bus[kept[name]]] = True
    # A control goes with the asset that it moves, unless the zone lacks what it watches.
    for name, table in grid.tables.items():
        assets = [c for c in table.schema.columns if c.references and c.name in table]
        if assets and name not in kept:
            has = kept | {"buses": inside | fixed}
            moved, seen = np.zeros(len(table), np.bool_), np.ones(len(table), np.bool_)
            for column in (c for c in assets if c.references in has):
                found = np.append(has[str(column.references)], column.watched)[table[column.name]]
                moved, seen = (moved, seen & found) if column.watched else (moved | found, seen)
            kept[name] = moved & seen
            if "control_bus" in table:
                bus = table["control_bus"][kept[name]]
                needed[bus[bus >= 0]] = True
    every = (*(kind.table for kind in KINDS), "loads", "generators")
    none = dict.fromkeys(every, np.zeros(0, np.int32))
    return none | {name: indices(mask) for name, mask in (kept | {"buses": needed}).items()}


def _taken(grid: Grid, rows: Mapping[str, Index]) -> Grid:
    taken = grid.take({name: own for name, own in rows.items() if name in grid.tables})
    return replace(taken, tables={k: table.loaded_numbers() for k, table in taken.tables.items()})


def _zone(whole: Prepared, grid: Grid, rows: dict[str, Index], taken: Grid | None = None) -> Zone:
    """Prepare these rows of `grid`, with the scale and the added loads that `whole` has."""
    elements, buses = _elements(grid, rows), rows["buses"]
    added = whole.added.take(np.isin(whole.added.bus, buses))
    added = added.take((added.load == ANY) | np.isin(added.load, rows["loads"]))
    load = np.where(added.load == ANY, ANY, np.searchsorted(rows["loads"], added.load))
    added = added.of(np.searchsorted(buses, added.bus), added.s_kva, load, added.pair)

    def own(factor: Factor) -> Factor:
        return np.asarray(factor)[elements] if np.ndim(factor) else factor

    prepared = prepare(taken or _taken(grid, rows), whole.substations, keep=added.bus)
    return Zone(prepared.with_scale(Scale(*map(own, whole.scale))).with_added(added), rows)


def _elements(grid: Grid, rows: Mapping[str, Index]) -> Index:
    return np.concatenate([rows["loads"], rows["generators"] + len(grid["loads"])], dtype=np.int32)


def _switched_rows(old: GridTable, new: GridTable) -> Mask:
    flags = [k for k in {*old.columns, *new.columns} if k.endswith(_STATE_COLUMNS)]
    return np.logical_or.reduce([np.zeros(len(new), np.bool_), *(old[k] != new[k] for k in flags)])


def _has_switched_link(prepared: Prepared, grid: Grid, fixed: Mask) -> bool:
    """Return whether a link between two fixed buses is opened."""
    for kind in KINDS:
        old, new = prepared.grid[kind.table], grid[kind.table]
        if new is not old:
            rows = _switched_rows(old, new) & is_connected(old)
            if np.all([fixed[new[column][rows]] for column in new.schema.bus_columns], 0).any():
                return True
    return False


def _islands(prepared: Prepared, buses: Mask) -> Mask:
    """Return all that hangs together with these de-energised buses."""
    if not buses.any():
        return buses
    return _joined_to(prepared, buses, indices(prepared.model.in_service))


def _joined_to(prepared: Prepared, buses: np.ndarray, closed: Index) -> Mask:
    """Return all that the branches `closed` join to these buses."""
    branches, groups = prepared.network.branches, Groups(prepared.network.bus_count)
    groups.join(branches.from_bus.take(closed), branches.to_bus.take(closed))
    root = groups.roots()[: len(prepared.grid["buses"])]
    return np.isin(root, root[buses])
