"""The tables that no solve stores: feeders, transformers, sources and generators."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...data_schemas.results.declaration import ASSET_TABLES, DEENERGISED, STATUSES
from ..model.connections import is_connected
from .asset_labels import beside, carried_columns, own_columns, power_columns
from .group_totals import as_column, totals_with_assets
from .scope import Scope
from .states import State

ZONE_TABLES = {"feeders": "feeder_id", "transformers": "transformer_id"}
SUPPLY_TABLES = {"sources": "source", "generators": "generator"}
_OF_THE_ASSET = ("type", "rating_kva", "area")


def status_of(figures: dict[str, Any]) -> str:
    """Return the status of a substation or another zone, given its figures."""
    # A subsystem across a closed tie counts in one substation, but has buses in both.
    if figures.get("failed_subsystems") or figures.get("failed_buses"):
        return "failed"
    if figures.get("conditional_buses"):
        return "conditional"
    if figures.get("conditional_buses"):
        return "conditional"
    return "deenergised" if 0 < (figures["deenergised_buses"] or 0) == figures["buses"] else "ok"


def zone_table(state: State, table: str, scope: Scope) -> pa.Table:
    """Return a row for each feeder, or for each MV/LV transformer with its LV grid."""
    column, schema = ZONE_TABLES[table], state.store.schema
    of_branch = state.zones(column, "branch")
    heads = np.unique(of_branch[(of_branch >= 0) & scope.rows(state, "branch")])
    if not scope.zones:
        heads = heads[scope.rows(state, "branch")[heads]]
    # The further last entry keeps a row without a zone in none.
    number = np.full(len(of_branch) + 1, -1)
    number[heads] = np.arange(len(heads))
    grouping = {d: number[state.zones(column, d)] for d in ASSET_TABLES.values()}
    found = totals_with_assets(state, grouping, len(heads))
    figures = {name: as_column(schema.figure(name), values) for name, values in found.items()}
    statuses = [status_of(row) for row in pa.table(figures).to_pylist()]
    # One that supplies no bus, such as a spare transformer, has the status of its first branch.
    of_head = np.array(STATUSES)[state["branch_status"][heads]]
    carried = carried_columns(state, "branch")
    columns = {
        column: state.branch_ids.take(heads),
        "kind": state.branch_kinds.take(heads),
        "substation_id": state.substation_ids("branch").take(heads),
        "scenario": pa.repeat(state.scenario, len(heads)),
        "status": pa.array(np.where(found["buses"] > 0, statuses, of_head).tolist(), pa.string()),
    }
    if table == "transformers":
        columns |= {name: carried[name].take(heads) for name in ("feeder_id", *_OF_THE_ASSET)}
    loading = state.get("loading_percent")
    own_loading = np.full(len(heads), np.nan) if loading is None else loading[heads]
    columns["loading_percent"] = pa.array(own_loading, from_pandas=True)
    columns |= power_columns(state.supplied_kva(heads)) | figures
    own = own_columns(state, "branch") if table == "transformers" else {}
    theirs = state.store.grid.own_columns.get("transformers", {})
    return pa.table(beside(columns, {n: own[n].take(heads) for n in own if n in theirs}))


def supply_table(state: State, table: str, scope: Scope) -> pa.Table:
    """Return a row for each source or generator, with the power that it feeds in."""
    dimension, rows = SUPPLY_TABLES[table], state.assets.prepared.grid[table]
    bus, s_kva = rows["bus_id"], getattr(state.powers, f"{dimension}_kva")
    status = np.where(is_connected(rows), state["bus_status"][bus], DEENERGISED)
    columns = {
        rows.schema.key: state.ids(table),
        "bus_id": state.ids("buses").take(bus),
        "substation_id": state.substation_ids(dimension),
        "scenario": pa.repeat(state.scenario, len(rows)),
        "status": pa.array(STATUSES).take(status),
        **power_columns(s_kva),
    }
    if (voltage_pu := state.get("voltage_pu")) is not None:
        columns["voltage_pu"] = pa.array(voltage_pu[bus], from_pandas=True)
    columns = beside(columns | carried_columns(state, dimension), own_columns(state, dimension))
    return pa.table(columns).filter(scope.rows(state, dimension))
