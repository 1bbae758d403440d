"""Results as Arrow tables with ids, one part at a time."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from ...data_schemas.errors import InputError
from ...data_schemas.results import BUILT_IN, Result, Schema
from ...data_schemas.results.declaration import ASSET_TABLES
from ...data_schemas.results.growth import YEARLY
from ...data_schemas.results.series import BATTERY_ARRAYS, TAP_ARRAYS
from ...data_schemas.stores.grid_store import StoredPart
from ...data_schemas.stores.groups import Group
from ...data_schemas.stores.results_store import ResultsStore
from ..model.kinds import KINDS, STAR
from .columns import arrow_type, as_declared, stored_column
from .conductors import conductor_rows
from .row_tables import row_tables
from .steps import has_steps, step_tables
from .years import has_years, year_rows


def table_names(store: ResultsStore) -> list[str]:
    """Return the tables that these results have."""
    figures = {""}.union(*(store.substation_columns(name, None) for name in store.scenarios))
    own = [
        table.name
        for table in store.schema.tables
        if table.analysis in ("", store.analysis) and table.with_figure in figures
    ]
    return [*ASSET_TABLES, "substations", *["years"] * has_years(store), *own]


def require_table(store: ResultsStore, table: str) -> None:
    if table in (*ASSET_TABLES, "substations") or table in (names := table_names(store)):
        return
    if table == "years":
        raise InputError(f"{store.folder} has no years. They come from a study with [growth].")
    if declared := store.schema.table_by_name.get(table):
        raise InputError(f"{store.folder} has no {table}. They come from {declared.made_by}.")
    raise InputError(f"The table is {table!r}. Choose from {', '.join(names)}.")


def result_tables(
    store: ResultsStore,
    table: str,
    substation: str | None,
    scenario: str | None,
    steps: bool = False,
) -> Iterator[pa.Table]:
    """Yield the rows of one of `table_names`, a part at a time."""
    steps = steps and has_steps(store, table, substation)
    optional = _optional_arrays(store, table)
    for name in store.scenarios if scenario is None else [scenario]:
        if declared := store.schema.table_by_name.get(table):
            for rows in row_tables(store, declared, name, substation):
                yield _marked(store, rows)
            continue
        if table == "years":
            if rows := year_rows(store, name, substation):
                yield _marked(store, _years(store.schema, rows))
            continue
        if table == "substations":
            yield _marked(store, _substations(store, name, substation))
            continue
        for info, group in store.parts(name, substation):
            rows = part_table(
                store.grid.part(info), group, table, name, None if steps else substation, True
            )
            rows = _marked(store, _ending_with(rows, optional))
            yield from step_tables(store, rows, group, table, substation) if steps else [rows]


def _optional_arrays(store: ResultsStore, table: str) -> list[Result]:
    """Return the arrays that only some parts may store, although all rows need the same columns."""
    arrays = [array for array in (store.schema - BUILT_IN).arrays if "*" not in array.name]
    series = store.attributes["settings"].get("series")
    if series and series.get("batteries"):
        arrays += BATTERY_ARRAYS
    if any(part.features.get("tap_regulators") for part in store.grid.parts):
        arrays += TAP_ARRAYS if series else ()
        arrays += map(store.schema.array, ("tap_position", "tap_in_band"))
    return [array for array in arrays if array.dimensions == (ASSET_TABLES.get(table),)]


def _ending_with(rows: pa.Table, arrays: list[Result]) -> pa.Table:
    for array in arrays:
        name = array.column
        values = rows[name] if name in rows.column_names else pa.nulls(len(rows))
        rows = rows.select([other for other in rows.column_names if other != name])
        rows = rows.append_column(name, as_declared(values, array))
    return rows


def part_table(
    part: StoredPart,
    group: Group,
    table: str,
    scenario: str,
    substation: str | None = None,
    by_conductor: bool = False,
) -> pa.Table:
    """Return a part's rows: their ids, the results on their dimension, and where they are."""
    dimension = ASSET_TABLES[table]
    ids, of_substation, places = LABELS[table](part)
    names = pa.array([name or None for name in part.info.substations], pa.string())
    columns = ids | {
        "substation_id": names.take(of_substation),
        "scenario": pa.repeat(scenario, len(of_substation)),
    }
    if table == "customers":
        bus = part.grid["loads"]["bus_id"]
        at_bus = [
            name
            for name in ("voltage_pu", "min_voltage_pu", "max_voltage_pu")
            if name in group and f"customer_{name}" not in group
        ]
        places = {name: stored_column(group, name).take(bus) for name in at_bus} | places
    for name, entry in group.entries.items():
        if entry["dimensions"] == [dimension]:
            columns[name.removeprefix(f"{dimension}_")] = stored_column(group, name)
    rows = pa.table(columns | places)
    if by_conductor and table == "buses" and "conductor_status" in group:
        rows, bus = conductor_rows(rows, group)
        of_substation = of_substation[bus]
    if substation is not None and len(names) > 1:
        rows = rows.filter(of_substation == part.info.substations.index(substation))
    return rows


def _buses(part: StoredPart) -> tuple[dict, np.ndarray, dict]:
    buses, own = part.grid["buses"], part.info.buses
    nominal_kv = np.where(buses["nominal_known"], buses["nominal_kv"], np.nan)
    places = {"nominal_kv": pa.array(nominal_kv[:own], from_pandas=True)}
    return {"bus_id": buses.ids[:own]}, part.topology("substation")[:own], places


def _branches(part: StoredPart) -> tuple[dict, np.ndarray, dict]:
    grid = part.grid
    bus_ids, sizes = grid["buses"].ids, [len(grid[kind.table]) for kind in KINDS]

    def ends(side: str) -> Any:
        rows = np.concatenate(
            [
                np.full(size, -1)
                if (column := getattr(kind, side)) == STAR
                else grid[kind.table][column]
                for kind, size in zip(KINDS, sizes, strict=True)
            ]
        )
        return bus_ids.take(pa.array(rows, mask=rows < 0))

    ids = {
        "branch_id": pa.concat_arrays([grid[kind.table].ids for kind in KINDS]),
        "kind": pa.array([kind.name for kind in KINDS]).take(np.repeat(range(len(KINDS)), sizes)),
    }
    places = {"from_bus": ends("from_column"), "to_bus": ends("to_column")}
    return ids, part.topology("branch_substation"), places


def _customers(part: StoredPart) -> tuple[dict, np.ndarray, dict]:
    loads, buses = part.grid["loads"], part.grid["buses"]
    bus = loads["bus_id"]
    ids = {"load_id": loads.ids, "bus_id": buses.ids.take(bus)}
    return ids, part.topology("substation")[bus], {"postcode": buses.text("postcode").take(bus)}


LABELS = {"buses": _buses, "branches": _branches, "customers": _customers}


def _substations(store: ResultsStore, scenario: str, substation: str | None) -> pa.Table:
    table = store.substation_columns(scenario, substation)
    ids = table.pop("substation_id")
    # A subsystem across a closed tie counts in one substation, but has buses in both.
    counts = ("failed_subsystems", "failed_buses", "deenergised_buses", "buses")
    status = [
        "failed" if failed or lost else "deenergised" if 0 < dead == buses else "ok"
        for failed, lost, dead, buses in zip(*(table.get(name, []) for name in counts), strict=True)
    ]
    columns = {
        "substation_id": pa.array([name or None for name in ids], pa.string()),
        "scenario": pa.repeat(scenario, len(ids)),
        "status": pa.array(status, pa.string()),
    }
    for name, values in table.items():
        whole = all(isinstance(value, int) for value in values)
        columns[name] = pa.array(values, pa.int64() if whole else pa.float64())
    details = store.grid.attributes["details"]
    if total := details.get("skipped_subsystems"):
        listed = Counter(entry["substation_id"] or "" for entry in details["skipped"])
        # Past the length of that list, a count would be too low.
        counted = [listed[name] if listed.total() == total else None for name in ids]
        columns["skipped_subsystems"] = pa.array(counted, pa.int64())
    return pa.table(columns)


def _years(schema: Schema, rows: list[dict[str, Any]]) -> pa.Table:
    types = {"substation_id": pa.string(), "scenario": pa.string(), "year": pa.int64()}
    # The rows of a part that was lost have fewer columns.
    names = [name for name in max(rows, key=len) if name not in types]
    types |= {name: arrow_type(schema.array(YEARLY + name)) for name in names}
    return pa.Table.from_pylist(rows, pa.schema(types))


def _marked(store: ResultsStore, rows: pa.Table) -> pa.Table:
    """Rows of a made-up grid say so, wherever they end up."""
    if store.grid.synthetic:
        return rows.append_column("synthetic", pa.repeat(True, rows.num_rows))
    return rows
