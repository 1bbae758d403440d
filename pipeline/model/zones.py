"""Some subsystems of a part as a grid of their own, which has the same load flow."""

import numpy as np

from ...kernels.arrays import Index
from ...partitioning.subsystems import FIXED
from .prepared import Prepared, prepare


def excerpt(prepared: Prepared, subsystems: Index) -> tuple[Prepared, Index]:
    """Return them with the fixed busbars, and which loads and then generators they have."""
    grid, of_bus = prepared.grid, prepared.topology["subsystem"]
    inside, fixed = np.isin(of_bus, subsystems[subsystems >= 0]), of_bus == FIXED
    needed, kept = np.zeros(len(grid["buses"]), np.bool_), {}
    for name, table in grid.tables.items():
        if table.schema.bus_columns:
            ends = np.column_stack([table[column] for column in table.schema.bus_columns])
            kept[name] = inside[ends].any(axis=1) | fixed[ends].all(axis=1)
            # The far end of an open branch comes along, without anything else that it has.
            needed[ends[kept[name]]] = True
    regulators = grid["tap_regulators"]
    regulated = [
        np.append(kept.get(column.references, []), False)[regulators[column.name]]
        for column in regulators.schema.columns
        if column.references
    ]
    kept |= {"tap_regulators": np.any(regulated, axis=0), "buses": needed}
    rows = {name: np.flatnonzero(mask) for name, mask in kept.items()}
    loads, generators = (rows.get(name, np.zeros(0, int)) for name in ("loads", "generators"))
    elements = np.concatenate([loads, generators + len(grid["loads"])]).astype(np.int32)
    taken = grid.take({name: own for name, own in rows.items() if name in grid.tables})
    return prepare(taken), elements
