"""Which places controls tie together: that of the asset that one moves, and those it watches."""

from collections.abc import Iterator

import numpy as np

from ...data_schemas.grid import Grid
from ...kernels.arrays import Index


def watched_pairs(grid: Grid) -> tuple[Index, Index]:
    """Return pairs of buses, of which a control at the first watches something at the second."""
    pairs = [np.zeros((2, 0), np.int32)]
    for table in grid.tables.values():
        given = [c for c in table.schema.columns if c.references and c.name in table]
        for watch in (column for column in given if column.watched):
            for asset in (column for column in given if not column.watched):
                both = (table[asset.name] >= 0) & (table[watch.name] >= 0)
                moved, seen = (
                    list(_buses(grid, str(column.references), table[column.name][both]))
                    for column in (asset, watch)
                )
                pairs += [np.array([first, second]) for first in moved for second in seen]
    first, second = np.concatenate(pairs, axis=1, dtype=np.int32)
    return first, second


def _buses(grid: Grid, table: str, rows: Index) -> Iterator[Index]:
    if table == "buses":
        yield rows
    for column in grid[table].schema.bus_columns:
        yield grid[table][column][rows]


def controlled_buses(grid: Grid) -> Index:
    """Return the buses of all that the controls in service move or watch."""
    found = [np.zeros(0, np.int32)]
    for table in (grid["tap_regulators"], grid["capacitor_controls"]):
        for column in (c for c in table.schema.columns if c.references and c.name in table):
            rows = table[column.name][table["in_service"]]
            found += _buses(grid, str(column.references), rows[rows >= 0])
    return np.concatenate(found)
