"""The head of a part under an HV grid: all of it but the feeders that hang on a single busbar.

Such a feeder's power depends only on the magnitude of its busbar's voltage, so a few numbers can
stand for it. A feeder stays whole if it has a second busbar, or any control, whose response has
corners that those numbers would miss.
"""

from typing import Any, NamedTuple

import numpy as np

from ...data_schemas.grid import Grid, GridTable
from ...data_schemas.tables import TABLES
from ...kernels.arrays import Complex, Index, Mask
from ...kernels.network import Branches
from ...partitioning.arrays import indices
from ...partitioning.supply import HIGHEST_MV_KV
from .graphs import Groups
from .kinds import KINDS, branch_slices
from .powers import Scale
from .prepared import Prepared
from .watches import controlled_buses

_BUS_COLUMNS = ("bus_id", "nominal_kv", "nominal_known", "dc")


class Busbars(NamedTuple):
    """The `bus`es that feeders hang on. Each feeder's first `branch` leaves number `busbar`."""

    bus: Index
    branch: Index
    at_start: Mask
    busbar: Index

    def powers_pu(self, branches: Branches, v_pu: Complex) -> Complex:
        """Return what the feeders of each busbar draw, at these voltages by bus."""
        y_ff, y_ft, y_tf, y_tt = branches.two_ports_pu(self.branch)
        v_from, v_to = v_pu[branches.from_bus[self.branch]], v_pu[branches.to_bus[self.branch]]
        i_pu = np.where(self.at_start, y_ff * v_from + y_ft * v_to, y_tf * v_from + y_tt * v_to)
        total_pu = np.zeros(len(self.bus), np.complex128)
        np.add.at(total_pu, self.busbar, i_pu)
        return v_pu[self.bus] * total_pu.conj()


class Head(NamedTuple):
    """A small grid with its `scale`, and the `rows` of the part's tables that it has.

    Its first `own_buses` are no ghosts. Of those, the part's buses `inside` have all their
    branches and powers here, and the others are far ends of something open. `held` has the part's
    ghosts in the order of their sources.
    """

    grid: Grid
    scale: Scale
    rows: dict[str, Index]
    own_buses: int
    inside: Index
    held: Index
    busbars: Busbars


def find_head(prepared: Prepared) -> Head:
    grid, own = prepared.grid, prepared.own_buses
    in_head, busbars = _divide(prepared)
    start, end = prepared.network.branches[:2]
    within = prepared.model.in_service & in_head.take(start) & in_head.take(end)
    where = branch_slices(grid)
    rows = {kind.table: indices(within[where[kind.name]]) for kind in KINDS}
    for name, table in grid.tables.items():
        if table.schema.bus_columns == ("bus_id",):
            bus = table["bus_id"]
            rows[name] = indices(in_head.take(bus) & (bus < own))
    for name in ("tap_regulators", "capacitor_controls"):
        rows[name] = _controls_within(grid, name, rows)
    rows = {name: mine for name, mine in rows.items() if len(mine)}
    ends = [grid[name][c][mine] for name, mine in rows.items() for c in TABLES[name].bus_columns]
    inside = indices(in_head[: len(grid["buses"])])
    rows["buses"] = np.unique(np.concatenate([inside, *ends]))

    loads, generators = (rows.get(name, inside[:0]) for name in ("loads", "generators"))
    elements = np.concatenate([loads, generators + len(grid["loads"])])
    scale = Scale._make(
        np.asarray(factor)[elements] if np.ndim(factor) else np.full(len(elements), factor)
        for factor in prepared.scale
    )
    source_bus = grid["sources"]["bus_id"]
    return Head(
        _taken(grid, rows),
        scale,
        rows,
        int(np.searchsorted(rows["buses"], own)),
        inside[inside < own],
        source_bus[source_bus >= own],
        busbars,
    )


def _divide(prepared: Prepared) -> tuple[Mask, Busbars]:
    """Return which buses lie in the head, and where the other feeders hang."""
    network, closed = prepared.network, prepared.model.in_service
    start, end = network.branches[:2]
    is_hv, merged = prepared.model.nominal_kv > HIGHEST_MV_KV, prepared.layout.merged
    is_top, touches = is_hv.copy(), indices(closed & (is_hv.take(start) | is_hv.take(end)))
    is_top[start[touches]] = is_top[end[touches]] = is_top[network.sources.bus] = True
    is_top[merged[is_top[merged[:, 0]], 1]] = True
    is_top[merged[:, 0]] = is_top[merged[:, 1]]

    from_top, to_top, groups = is_top.take(start), is_top.take(end), Groups(len(is_top))
    below = closed & ~from_top & ~to_top
    groups.join(start[below], end[below])
    feeder, first = groups.roots(), indices(closed & (from_top != to_top))
    at_start = from_top[first]
    bus, of_branch = np.where(at_start, [start[first], end[first]], [end[first], start[first]])
    into, of_branch = np.arange(len(is_top), dtype=np.int32), feeder[of_branch]
    into[merged[:, 0]] = merged[:, 1]
    hanging = np.unique(np.column_stack([of_branch, into[bus]]), axis=0)[:, 0]
    stays = np.zeros(len(is_top), np.bool_)
    stays[hanging[1:][hanging[1:] == hanging[:-1]]] = True
    stays[feeder[controlled_buses(prepared.grid)]] = stays[feeder[network.controls.bus]] = True
    if prepared.inverters:
        generator = prepared.inverters.element - len(prepared.grid["loads"])
        stays[feeder[prepared.grid["generators"]["bus_id"][generator]]] = True
    goes = ~stays[of_branch] & ~prepared.dead_buses[bus]
    # Unlike the bus that stands for it, the end of a closed link is sure to be a real bus.
    _, one, busbar = np.unique(into[bus[goes]], return_index=True, return_inverse=True)
    busbars = Busbars(bus[goes][one], first[goes], at_start[goes], busbar.astype(np.int32))
    return is_top | stays.take(feeder), busbars


def _controls_within(grid: Grid, name: str, rows: dict[str, Index]) -> Index:
    table = grid[name]
    within = table["in_service"].copy()
    for column in table.schema.columns:
        if column.references not in (None, "buses") and column.name in table:
            target = table[column.name]
            within &= (target < 0) | np.isin(target, rows.get(str(column.references), ()))
    return indices(within)


def _taken(grid: Grid, rows: dict[str, Index]) -> Grid:
    """Return these rows in memory. It reads less of the long tables than `Grid.take` would."""
    tables = {}
    for name, mine in rows.items():
        tables[name], table = {}, grid[name]
        for column in TABLES[name].columns:
            if column.name in table and (name != "buses" or column.name in _BUS_COLUMNS):
                values = _cells(table, column.name, mine)
                if column.references:
                    place = np.searchsorted(rows.get(column.references, mine[:0]), values)
                    values = np.where(values < 0, -1, place).astype(np.int32)
                tables[name][column.name] = values
    return Grid.from_columns(tables)


def _cells(table: GridTable, name: str, rows: Index) -> Any:
    """A store's text comes as Python strings, of which only these rows are turned into Arrow's."""
    if name not in table.plain_text:
        return table.columns[name].take(rows)
    import pyarrow as pa

    texts = table.strings(name)[rows]
    return pa.array(texts, pa.string(), mask=texts == "")
