"""Results as Arrow tables with ids, one part at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...data_schemas.arrow import pc, to_mask
from ...data_schemas.errors import InputError
from ...data_schemas.results import BUILT_IN, Result
from ...data_schemas.results.declaration import ASSET_TABLES
from ...data_schemas.results.growth import YEARLY
from ...data_schemas.results.series import BATTERY_ARRAYS, TAP_ARRAYS
from ...data_schemas.stores.grid_store import StoredPart
from ...data_schemas.stores.groups import Group
from ...data_schemas.stores.results_store import ResultsStore
from ..model.kinds import KINDS, STAR
from .asset_labels import beside, carried_columns, key_type, own_columns, power_columns
from .bottlenecks import RANKED_BY, bottleneck_table
from .columns import arrow_type, as_declared, stored_column
from .conductors import conductor_rows
from .derived_tables import SUPPLY_TABLES, ZONE_TABLES, status_of, supply_table, zone_table
from .row_tables import row_tables
from .scope import Scope
from .states import State
from .steps import has_steps, step_tables
from .year_totals import chance_table, column_types, has_seeds, year_totals
from .years import has_years, year_rows


def table_names(store: ResultsStore) -> list[str]:
    """Return the tables that these results have."""
    figures = {""}.union(*(store.substation_columns(name, None) for name in store.scenarios))
    own = [
        table.name
        for table in store.schema.tables
        if table.analysis in ("", store.analysis) and table.with_figure in figures
    ]
    years = ["years"] * has_years(store) + ["overload_chances"] * has_seeds(store)
    derived = [*ZONE_TABLES, *SUPPLY_TABLES, "bottlenecks"]
    return [*ASSET_TABLES, "substations", *derived, *years, *own]


def require_table(store: ResultsStore, table: str) -> None:
    if table in (*ASSET_TABLES, "substations") or table in (names := table_names(store)):
        return
    if table == "years":
        raise InputError(f"{store.folder} has no years. They come from a study with [growth].")
    if table == "overload_chances":
        raise InputError(f"{store.folder} has no chances. Give [growth] a list as its seed.")
    if declared := store.schema.table_by_name.get(table):
        raise InputError(f"{store.folder} has no {table}. They come from {declared.made_by}.")
    raise InputError(f"The table is {table!r}. Choose from {', '.join(names)}.")


def result_tables(
    store: ResultsStore,
    table: str,
    scope: Scope,
    scenario: str | None,
    steps: bool = False,
    by: Sequence[str] = (),
) -> Iterator[pa.Table]:
    """Yield the rows of one of `table_names`, a part at a time."""
    if by and table != "years":
        raise InputError(f"Only the years are totalled by a column, not {table}. Use summary --by.")
    home = scope.home(store, scenario)
    steps = steps and has_steps(store, table, home)
    for name in store.scenarios if scenario is None else [scenario]:
        if table == "years" and (by or scope.zones):
            yield _marked(store, _years_by(store, name, scope, by))
        else:
            yield from (_marked(store, t) for t in _of_scenario(store, table, scope, name, steps))


def _of_scenario(
    store: ResultsStore, table: str, scope: Scope, scenario: str, steps: bool
) -> Iterator[pa.Table]:
    if declared := store.schema.table_by_name.get(table):
        if not scope.zones:
            yield from row_tables(store, declared, scenario, scope.substation)
        for state in scope.states(store, scenario) if scope.zones else ():
            for name in state.assets.prepared.substations:
                for rows in row_tables(store, declared, scenario, name):
                    yield rows.filter(_in_scope(rows, table, state, scope))
    elif table == "substations" and scope.zones:
        raise InputError(f"The table {table} has whole substations. Ask for the summary instead.")
    elif table == "years":
        if rows := year_rows(store, scenario, scope.substation):
            yield _years(store, rows, year_totals(store, scenario, scope, ["substation_id"]))
    elif table == "overload_chances":
        yield from (chance_table(state, scope) for state in scope.states(store, scenario))
    elif table == "bottlenecks":
        if found := [bottleneck_table(state, scope) for state in scope.states(store, scenario)]:
            yield pa.concat_tables(found).sort_by(RANKED_BY)
    elif table == "substations":
        yield _substations(store, scenario, scope.substation)
    else:
        for state in scope.states(store, scenario):
            if table in ASSET_TABLES:
                yield from _asset_tables(state, table, scope, steps)
            else:
                yield (zone_table if table in ZONE_TABLES else supply_table)(state, table, scope)


def _asset_tables(state: State, table: str, scope: Scope, steps: bool) -> Iterator[pa.Table]:
    dimension, store = ASSET_TABLES[table], state.store
    carried, own = carried_columns(state, dimension), own_columns(state, dimension)
    if table == "branches":
        start, end = state.powers.branch_kva
        carried = power_columns(start, "_from") | power_columns(end, "_to") | carried
    inside, optional = scope.rows(state, dimension), _optional_arrays(store, table)
    for info in (member.info for member in state.members):
        if scope.substation not in (None, *info.substations):
            continue
        mine, group = (
            np.arange(len(inside))[state.assets.rows(info, dimension)],
            state.groups[info.name],
        )
        rows = _ending_with(part_table(state.part(info), group, table, state.scenario), optional)
        if table == "buses" and "conductor_status" in group:
            rows, bus = conductor_rows(rows, group)
            mine = mine[bus]
        is_whole = len(state.members) == 1 and len(mine) == len(inside)
        more, theirs = (
            columns if is_whole else {name: values.take(mine) for name, values in columns.items()}
            for columns in (carried, own)
        )
        stored = dict(zip(rows.column_names, rows.columns, strict=True))
        rows = pa.table(beside(stored | {n: v for n, v in more.items() if n not in stored}, theirs))
        if steps:
            yield from step_tables(store, rows, group, table, inside[mine])
        else:
            yield rows if inside.all() else rows.filter(inside[mine])


def _in_scope(rows: pa.Table, table: str, state: State, scope: Scope) -> np.ndarray:
    """Return which rows of an analysis's table name an asset of a feeder or a transformer."""
    named = {"load_id": "customer", "bus_id": "bus", "branch_id": "branch", "asset_id": "branch"}
    for column in (column for column in named if column in rows.column_names):
        dimension = named[column]
        ids = {"customer": "loads", "bus": "buses"}.get(dimension)
        inside = np.flatnonzero(scope.rows(state, dimension))
        wanted = (state.ids(ids) if ids else state.branch_ids).take(inside)
        return to_mask(pc.is_in(rows[column], wanted))
    raise InputError(f"The rows of {table} lie in no one feeder. Ask for a substation's.")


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


def part_table(part: StoredPart, group: Group, table: str, scenario: str) -> pa.Table:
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
    return pa.table(columns | places)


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
    status = [
        status_of(dict(zip(table, row, strict=True))) for row in zip(*table.values(), strict=True)
    ]
    columns = {
        "substation_id": pa.array([name or None for name in ids], pa.string()),
        "scenario": pa.repeat(scenario, len(ids)),
        "status": pa.array(status, pa.string()),
    }
    for name, values in table.items():
        whole = all(isinstance(value, int) for value in values if value is not None)
        whole &= store.schema.figure(name).kind == "count" or None not in values
        columns[name] = pa.array(values, pa.int64() if whole else pa.float64())
    details = store.grid.attributes["details"]
    if total := details.get("skipped_subsystems"):
        listed = Counter(entry["substation_id"] or "" for entry in details["skipped"])
        # Past the length of that list, a count would be too low.
        counted = [listed[name] if listed.total() == total else None for name in ids]
        columns["skipped_subsystems"] = pa.array(counted, pa.int64())
    return pa.table(columns)


def _years(
    store: ResultsStore, rows: list[dict[str, Any]], so_far: list[dict[str, Any]]
) -> pa.Table:
    """Return the stored figures by substation and year, with the assets overloaded `so_far`."""
    types = {"substation_id": pa.string(), "scenario": pa.string(), "year": pa.int64()}
    # The rows of a part that was lost have fewer columns.
    names = [name for name in max(rows, key=len) if name not in types]
    types |= {name: arrow_type(store.schema.array(YEARLY + name)) for name in names}
    more = {(row["substation_id"], row["year"]): row for row in so_far}
    rows = [more.get((row["substation_id"], row["year"]), {}) | row for row in rows]
    types |= {name: kind for name, kind in column_types(store).items() if name not in types}
    return pa.Table.from_pylist(rows, pa.schema(types))


def _years_by(store: ResultsStore, scenario: str, scope: Scope, by: Sequence[str]) -> pa.Table:
    types = {name: key_type(store, name) for name in by}
    types |= {"scenario": pa.string(), "year": pa.int64()} | column_types(store)
    rows = [row | {"scenario": scenario} for row in year_totals(store, scenario, scope, by)]
    return pa.Table.from_pylist(rows, pa.schema(types))


def _marked(store: ResultsStore, rows: pa.Table) -> pa.Table:
    """Rows of a made-up grid say so, wherever they end up."""
    if store.grid.synthetic:
        return rows.append_column("synthetic", pa.repeat(True, rows.num_rows))
    return rows
