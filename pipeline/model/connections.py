"""What the branch tables connect. All branches are numbered as one list, in the order of KINDS."""

from typing import NamedTuple

import numpy as np

from ...data_schemas.grid import Grid, GridTable
from ...kernels.arrays import Index, Mask
from .kinds import KINDS, STAR, Kind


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


def connections(grid: Grid) -> Connections:
    stars = grid["three_winding_transformers"]["hv_bus"]
    extra, next_bus = [stars], len(grid["buses"]) + len(stars)

    def end(kind: Kind, column: str) -> Index:
        nonlocal next_bus
        if column == STAR:
            return len(grid["buses"]) + np.arange(len(stars), dtype=np.int32)
        table, flag = grid[kind.table], column.removesuffix("_bus") + "_closed"
        bus = table[column]
        if flag in table and (opened := np.flatnonzero(~table[flag])).size:
            extra.append(bus[opened])
            bus = bus.copy()
            bus[opened] = next_bus + np.arange(len(opened))
            next_bus += len(opened)
        return bus

    return Connections(
        np.concatenate([end(kind, kind.from_column) for kind in KINDS]),
        np.concatenate([end(kind, kind.to_column) for kind in KINDS]),
        np.concatenate([is_connected(grid[kind.table]) for kind in KINDS]),
        np.concatenate(extra),
    )
