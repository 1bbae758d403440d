"""Where the rows of a results table lie, for maps."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from ...data_schemas.arrow import pc
from ...data_schemas.errors import InputError
from ...data_schemas.formats.map_layers import Features
from ...data_schemas.grid import Grid
from ...data_schemas.routes import UNREAD_ROUTES, Bends, Paths, paths, read_routes
from ...data_schemas.stores.grid_store import GridStore
from ...data_schemas.stores.results_store import ResultsStore
from ..model.kinds import KINDS
from ..model.topology import source_substations
from .derived_tables import ZONE_TABLES
from .states import State


def with_places(
    results: ResultsStore, table: str, batches: Iterable[pa.Table]
) -> Iterator[Features]:
    """Yield each batch with its shapes: the routes of branches, and else the places of buses."""
    store, zones = results.grid, tuple(ZONE_TABLES)
    for rows in batches:
        if (
            table not in ("branches", "substations", "years", *zones)
            and "bus_id" not in rows.column_names
        ):
            raise InputError(
                f"{table.capitalize()} have no one kind of place. Export them as a table."
            )
        if not len(rows):
            continue
        names = rows["substation_id"]
        if table in ("substations", "years"):
            busbars = [_busbar(store, name or "") for name in names.to_pylist()]
            yield Features.at_points(rows, np.array(busbars))
            continue
        info = store.part_of(names[0].as_py() or "")
        state = State(results, rows["scenario"][0].as_py(), info)
        grid = state.assets.prepared.grid
        if table in zones:
            buses = _first_buses(state, rows, ZONE_TABLES[table])
            yield Features.at_points(rows, _places(grid)[buses])
            continue
        ends = [rows["bus_id"]] if "bus_id" in rows.column_names else []
        if table == "branches":
            # A winding of a three-winding transformer has only one bus.
            ends = [rows["from_bus"], pc.coalesce(rows["to_bus"], rows["from_bus"])]
        # A bus that is not found gets the row -1, which is the blank one.
        ids, places = grid["buses"].ids, _places(grid)
        at = [places[pc.index_in(end, ids).fill_null(-1).to_numpy()] for end in ends]
        if len(at) == 1:
            yield Features.at_points(rows, at[0])
        else:
            yield Features(rows, _routes(grid, rows, np.stack(at, axis=1)), are_lines=True)


def _routes(grid: Grid, rows: pa.Table, ends: np.ndarray) -> Paths:
    lines = grid["lines"]
    if "route_wkt" not in lines:
        return paths(ends, Bends())
    ids = pc.if_else(pc.equal(rows["kind"].cast(pa.string()), "line"), rows["branch_id"], None)
    bends, unread = read_routes(lines.text("route_wkt").take(pc.index_in(ids, lines.ids)), ends)
    if unread:
        warnings.warn(f"{UNREAD_ROUTES}: {unread:,}.", stacklevel=2)
    return paths(ends, bends)


def _first_buses(state: State, rows: pa.Table, column: str) -> np.ndarray:
    """Return the bus at the start of the branch that names each feeder or transformer."""
    grid = state.assets.prepared.grid
    starts = np.concatenate([grid[kind.table][kind.from_column] for kind in KINDS])
    wanted, known = (
        pc.binary_join_element_wise(kinds, ids, " ")
        for kinds, ids in ((rows["kind"], rows[column]), (state.branch_kinds, state.branch_ids))
    )
    return starts[pc.index_in(wanted, known).to_numpy()]


def _places(grid: Grid) -> np.ndarray:
    """Return the coordinates of the buses, and a last blank row."""
    places = np.column_stack([grid["buses"]["longitude"], grid["buses"]["latitude"]])
    return np.vstack([places, [np.nan, np.nan]])


def _busbar(store: GridStore, substation: str) -> np.ndarray:
    grid = store.part(store.part_of(substation)).grid
    buses = grid["sources"]["bus_id"][np.array(source_substations(grid), object) == substation]
    return _places(grid)[buses[0] if len(buses) else -1]
