"""Ghosts are a part's copies of other parts' buses: holding them, or putting the real ones back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...data_schemas.grid import Grid, references_to
from ...kernels.arrays import Complex, Index
from ...partitioning.arrays import indices
from ...partitioning.supply import HIGHEST_MV_KV
from .connections import is_connected


class Holding(NamedTuple):
    """A part with ideal sources at its live ghosts. The last `untraced` supply none of its buses.

    Branches of other parts may end at the buses to `keep`.
    """

    grid: Grid
    untraced: int
    keep: Index


def live_ghosts(grid: Grid, own_buses: int) -> Index:
    """Return the ghosts that something closed ends at. Only a cut in an HV grid makes such."""
    found = [np.zeros(0, np.int32)]
    for table in grid.tables.values() if len(grid["buses"]) > own_buses else ():
        for column in table.schema.bus_columns if len(table.schema.bus_columns) > 1 else ():
            bus = table[column]
            if (away := bus >= own_buses).any():
                found.append(bus[away & is_connected(table, column)])
    return np.unique(np.concatenate(found))


def hold_ghosts(grid: Grid, own_buses: int, substations: Sequence[str]) -> Holding:
    """Give the sources no voltage yet, so that the part cannot be solved alone by mistake."""
    keep = indices(grid["buses"]["nominal_kv"] > HIGHEST_MV_KV)
    if not len(ghosts := live_ghosts(grid, own_buses)):
        return Holding(grid, 0, keep)
    # A station without a source is named after a transformer, and is supplied through that.
    named: dict[int, str] = {}
    for table in (grid["transformers"], grid["three_winding_transformers"]):
        if len(substations) > 1 and len(rows := indices(np.isin(table["hv_bus"], ghosts))):
            pairs = zip(table["hv_bus"][rows], table.strings(table.schema.key)[rows], strict=True)
            named |= {int(bus): name for bus, name in pairs if name in substations}
    order = sorted(ghosts.tolist(), key=lambda bus: bus not in named)
    names = [named.get(bus, substations[0]) for bus in order]
    held = with_sources(grid, np.array(order, np.int32), np.full(len(order), np.nan + 0j), names)
    has_source = is_connected(grid["sources"]).any()
    return Holding(held, len(order) - len(named) if has_source else 0, keep)


def with_sources(grid: Grid, bus: Index, v_pu: Complex, substations: Sequence[str]) -> Grid:
    """Return the grid with an ideal source at each of these buses."""
    import pyarrow as pa

    ids = pa.array([f"boundary {number}" for number in range(len(bus))], pa.string())
    columns = {
        "source_id": ids,
        "bus_id": bus,
        "voltage_pu": np.abs(v_pu),
        "angle_deg": np.angle(v_pu, deg=True),
        "substation_id": pa.array(substations, pa.string()),
    }
    return grid.extended(Grid.from_columns({"sources": columns}))


def without_ghosts(grids: Sequence[Grid], own_buses: Sequence[int]) -> tuple[Grid, Index]:
    """Return the parts as one grid, and the row there of each of their buses in turn.

    Each ghost's real bus is put in its place. Ghosts of yet other parts come last.
    """
    from ...data_schemas.validation.ids import IdIndex
    from ...kernels import hashing

    grid = Grid.concatenate(grids)
    is_own = np.concatenate(
        [np.arange(len(g["buses"])) < own for g, own in zip(grids, own_buses, strict=True)]
    )
    real, own, ghosts = np.arange(len(is_own), dtype=np.int32), indices(is_own), indices(~is_own)
    if not len(ghosts):
        return grid, real
    ids = grid["buses"].ids
    found = IdIndex(ids.filter(is_own).chunks, hashing).find(ids.filter(~is_own).combine_chunks())
    real[ghosts[found >= 0]] = own[found[found >= 0]]
    # The extra last entry keeps a blank reference, -1, blank.
    real_or_blank = np.append(real, np.int32(-1))
    for table, column in references_to("buses"):
        if column in grid[table]:
            grid = grid.changed(table, **{column: real_or_blank[grid[table][column]]})
    kept, row = np.concatenate([own, ghosts[found < 0]]), np.empty_like(real)
    row[kept] = np.arange(len(kept))
    return grid.take({"buses": kept}), row[real]
