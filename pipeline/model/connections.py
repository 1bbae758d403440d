"""What the branch tables connect. All branches are numbered as one list, in the order of KINDS."""

from typing import NamedTuple

import numpy as np

from ...data_schemas.grid import Grid, GridTable
from ...kernels.arrays import Index, Mask, Real
from .kinds import KINDS, STAR


class Connections(NamedTuple):
    """The ends of all branches. An open end and a star point each get a bus of their own.

    These extra buses follow the grid's; `extra_bus` is the real bus that each one lies at.
    """

    from_bus: Index
    to_bus: Index
    in_service: Mask
    extra_bus: Index


def is_connected(table: GridTable, bus_column: str | None = None) -> Mask:
    """Return which rows are in service and, if a bus column is named, closed at that end."""
    flags = ["in_service", "closed"]
    if bus_column is not None:
        flags.append(bus_column.removesuffix("_bus") + "_closed")
    connected = np.ones(len(table), np.bool_)
    for flag in flags:
        if flag in table:
            connected &= table[flag]
    return connected


def switched_share(shunts: GridTable) -> Real:
    """Return how much of each shunt is switched on."""
    return np.fmin(shunts["steps_on"] / shunts["steps"], 1)


def connections(grid: Grid) -> Connections:
    kinds = [(kind, table) for kind in KINDS if len(table := grid[kind.table])]
    stars = grid["three_winding_transformers"]["hv_bus"]
    extra, next_bus = [stars], len(grid["buses"]) + len(stars)

    def end(table: GridTable, column: str) -> Index:
        nonlocal next_bus
        if column == STAR:
            return len(grid["buses"]) + np.arange(len(stars), dtype=np.int32)
        bus, flag = table[column], column.removesuffix("_bus") + "_closed"
        if flag in table and (opened := np.flatnonzero(~table[flag])).size:
            extra.append(bus[opened])
            bus = bus.copy()
            bus[opened] = next_bus + np.arange(len(opened))
            next_bus += len(opened)
        return bus

    return Connections(
        np.concatenate([stars[:0], *(end(table, kind.from_column) for kind, table in kinds)]),
        np.concatenate([stars[:0], *(end(table, kind.to_column) for kind, table in kinds)]),
        np.concatenate([np.zeros(0, np.bool_), *(is_connected(table) for _, table in kinds)]),
        np.concatenate(extra),
    )
