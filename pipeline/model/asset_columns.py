"""Any column of a table by the name that a user knows, to select, group or label its rows."""

from typing import Any

import numpy as np

from ...data_schemas.catalogue import TYPE_KINDS
from ...data_schemas.grid import Grid, GridTable
from ...data_schemas.stores.grid_store import StoredPart
from ...data_schemas.tables.own import held_name
from ...partitioning.supply import HIGHEST_LV_KV, HIGHEST_MV_KV
from .kinds import KINDS, branch_slices
from .prepared import load_part
from .supply_zones import NONE, feeders, transformers

_LEVELS = ("LV", "MV", "HV")


def cells(grid: Grid, table: str, heading: str) -> Any:
    """Return a declared or an own column of a table in Arrow, or None if it has no such column.

    `type` is a cable's or a transformer's, and `voltage_level` is such as "LV" or "MV/LV".
    """
    import pyarrow as pa

    rows = grid[table]
    if heading == "type" and table in TYPE_KINDS:
        heading = TYPE_KINDS[table].column
    if heading == "voltage_level" and (table == "buses" or rows.schema.bus_columns):
        return _voltage_levels(grid, rows)
    by_name = rows.schema.by_name
    if (column := by_name.get(heading) or by_name.get(held_name(heading))) is None:
        return None
    if column.is_text:
        text = rows.text(column.name).cast(pa.string())
        return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    values = rows[column.name]
    if column.references or column.choices:
        words = grid[column.references].ids if column.references else pa.array(column.choices)
        return words.take(pa.array(values, mask=values < 0)).cast(pa.string())
    if heading == "nominal_kv" and "nominal_known" in rows:
        values = np.where(rows["nominal_known"], values, np.nan)
    return pa.array(values, from_pandas=True)


def cells_or_bus(grid: Grid, table: str, heading: str) -> Any:
    """Return a table's column, or else that of each row's bus: its last that has a value."""
    if (own := cells(grid, table, heading)) is not None or not grid[table].schema.bus_columns:
        return own
    if (of_buses := cells(grid, "buses", heading)) is None:
        return None
    from ...data_schemas.arrow import pc

    ends = reversed(grid[table].schema.bus_columns)
    return pc.coalesce(*(of_buses.take(grid[table][name]) for name in ends))


def zone_cells(part: StoredPart, table: str, heading: str) -> Any:
    """Return the "feeder_id" or the "transformer_id" of each row of a part's table."""
    import pyarrow as pa

    grid, kinds = part.grid, [kind.name for kind in KINDS if kind.table == table]
    zoning = (feeders if heading == "feeder_id" else transformers)(load_part(part))
    if kinds:
        branch = zoning.branch[branch_slices(grid)[kinds[0]]]
    else:
        of_bus = np.append(zoning.bus, np.full(len(grid["buses"]) - len(zoning.bus), NONE))
        branch = of_bus if table == "buses" else of_bus[grid[table]["bus_id"]]
    ids = pa.concat_arrays([cells(grid, k.table, grid[k.table].schema.key) for k in KINDS])
    return ids.take(pa.array(branch, mask=branch == NONE))


def _voltage_levels(grid: Grid, rows: GridTable) -> Any:
    import pyarrow as pa

    level = np.searchsorted([HIGHEST_LV_KV, HIGHEST_MV_KV], grid["buses"]["nominal_kv"])
    ends = [level[rows[name]] for name in rows.schema.bus_columns] or [level]
    names = [a if a == b else f"{a}/{b}" for a in _LEVELS for b in _LEVELS]
    return pa.array(names).take(np.max(ends, axis=0) * len(_LEVELS) + np.min(ends, axis=0))
