"""Why a customer's voltage is what it is, and who loads a branch."""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from ...data_schemas.arrow import pc, to_mask
from ...data_schemas.errors import InputError
from ...data_schemas.results.declaration import time_unit
from ...data_schemas.stores.results_store import ResultsStore
from ...kernels.phases.network import NEUTRAL_SLOT
from ..model import zones
from ..model.kinds import KINDS
from ..series.times import time_text
from .asset_labels import carried_columns, power_columns
from .bottlenecks import voltage_steps_pu
from .states import State, scenario_part
from .worst_step import worst_step

Facts = dict[str, Any]
_OF_A_BRANCH = ("type", "length_km")


def explain_customer(
    store: ResultsStore, name: str, scenario: str, substation: str | None
) -> Facts:
    """Return a customer's figures, and its `path` from the busbar with each branch's drop."""
    state = state_with(store, ("loads",), name, scenario, substation, "customer")
    row = pc.index(state.ids("loads"), name).as_py()
    state, facts = _heading(state, "customer", row, "drop")
    prepared = state.assets.prepared
    bus, parent = int(prepared.grid["loads"]["bus_id"][row]), prepared.parent
    nodes, busbar = [bus], prepared.topology["busbar"][bus]
    while nodes[-1] != busbar and parent[nodes[-1]] >= 0:
        nodes.append(int(parent[nodes[-1]]))
    below = np.array(nodes[-2::-1], int)
    level_pu = _levels_pu(state, row, np.array(nodes))
    drop = _number(state.get("drop_percent"), row)
    steps = 100 * voltage_steps_pu(state, level_pu)[below]
    steps = steps if drop is not None else np.full(len(below), np.nan)
    after_pu = np.append(level_pu, np.nan)[below.clip(max=len(level_pu))]
    path = _branches(state, prepared.topology["supply_branch"][below]) | {
        "drop_percent": pa.array(steps, from_pandas=True),
        "share_percent": pa.array(100 * steps / (drop or np.nan), from_pandas=True),
        "voltage_pu": pa.array(after_pu, from_pandas=True),
    }
    return {
        "load_id": name,
        "bus_id": state.ids("buses")[bus].as_py(),
        **facts,
        "busbar_id": state.ids("buses")[busbar].as_py() if 0 <= busbar < len(level_pu) else None,
        "busbar_voltage_pu": _number(level_pu, nodes[-1]),
        "voltage_pu": _number(level_pu, bus),
        "drop_percent": drop,
        "drop_limit_percent": state.limits["drop_percent"],
        "lv_drop_percent": _number(state.get("lv_drop_percent"), row),
        "is_meshed": _is_meshed(state, bus),
        "path": pa.table(path).to_pylist(),
    }


def explain_branch(
    store: ResultsStore, name: str, scenario: str, substation: str | None, kind: str | None
) -> Facts:
    """Return a branch's figures, and the `customers` and `generators` behind it, largest first."""
    kinds = [each for each in KINDS if kind in (None, each.name)]
    state = state_with(store, {k.table for k in kinds}, name, scenario, substation, "branch")
    named = to_mask(pc.equal(state.branch_ids, name))
    named &= to_mask(pc.is_in(state.branch_kinds, pa.array([each.name for each in kinds])))
    rows = np.flatnonzero(named)
    found = state.branch_kinds.take(rows).to_pylist()
    if len(rows) > 1 and not all(each.startswith("winding") for each in found):
        raise InputError(f"{name!r} is the id of a {' and a '.join(found)}. Choose with --kind.")
    state, facts = _heading(state, "branch", row := int(rows[0]), "loading")
    prepared = state.assets.prepared
    start, end = (int(bus[row]) for bus in prepared.network.branches[:2])
    fed = np.flatnonzero(prepared.topology["supply_branch"] == row)
    behind = zones.behind(prepared, fed)
    loads, units = (_behind(state, behind, table) for table in ("loads", "generators"))
    return {
        **pa.table(_branches(state, rows[:1])).to_pylist()[0],
        **facts,
        "current_a": _number(state.get("current_a"), row),
        "is_meshed": _is_meshed(state, start) or _is_meshed(state, end),
        "customers_behind": len(loads),
        "customers": loads,
        "generators": units,
    }


def state_with(
    store: ResultsStore, tables: Any, name: str, scenario: str, substation: str | None, what: str
) -> State:
    found = []
    for info, _ in store.parts(scenario, substation):
        grid = scenario_part(store, scenario, info).grid
        if any(pc.any(pc.equal(grid[table].ids, name)).as_py() for table in tables):
            found.append(info)
            if len(tables) == 1:
                break
    if not found:
        where = "these results" if substation is None else f"substation {substation!r}"
        raise InputError(f"There is no {what} {name!r} in {where}. `export` lists the ids.")
    if len(found) > 1:
        raise InputError(f"Several kinds of branch have the id {name!r}. Choose with --kind.")
    return State(store, scenario, found[0])


def _heading(state: State, dimension: str, row: int, quantity: str) -> tuple[State, Facts]:
    """Return the load flow to explain, and where and when that is."""
    store, carried = state.store, carried_columns(state, dimension)
    facts = {
        "substation_id": state.substation_ids(dimension)[row].as_py(),
        **{name: carried[name][row].as_py() for name in ("feeder_id", "transformer_id")},
        "scenario": state.scenario,
        "status": state.statuses(dimension)[row].as_py(),
        "synthetic": store.grid.synthetic,
    }
    if year := store.attributes["settings"].get("last_year"):
        facts["year"] = year
    if state.first(times := f"max_{quantity}_time"):
        is_absolute = next(iter(state.groups.values())).entries[times]["unit"] == time_unit(True)
        state, time_s = worst_step(state, quantity, row)
        facts["time"] = None if math.isnan(time_s) else time_text(time_s, is_absolute)
    return state, facts


def _levels_pu(state: State, customer: int, nodes: np.ndarray) -> np.ndarray:
    """Return the voltages by bus from which a customer's drop follows; `nodes` lead up from it.

    With three phases they are the mean of the phases, but on its own voltage level its own phase.
    """
    prepared = state.assets.prepared
    if (magnitude_pu := state.get("conductor_voltage_pu")) is None:
        stored = state.get("voltage_pu")
        return np.full(prepared.own_buses, np.nan) if stored is None else stored
    is_live = ~np.isnan(magnitude_pu[:, :3])
    v_pu = np.nan_to_num(magnitude_pu * np.exp(1j * np.radians(state["conductor_angle_deg"])))
    phase_pu = np.abs(v_pu[:, :3] - v_pu[:, NEUTRAL_SLOT, None])
    with np.errstate(invalid="ignore"):
        level_pu = (phase_pu * is_live).sum(axis=1) / is_live.sum(axis=1)
    bus, own_pu, kv = nodes[0], state["customer_voltage_pu"][customer], prepared.model.nominal_kv
    slot = np.abs(np.where(is_live[bus], phase_pu[bus], np.inf) - np.nan_to_num(own_pu)).argmin()
    near = nodes[:-1][(kv[nodes[:-1]] == kv[bus]) & (nodes[:-1] < len(level_pu))]
    level_pu[near] = np.where(is_live[near, slot], phase_pu[near, slot], level_pu[near])
    if nodes[-1] < len(level_pu):
        level_pu[nodes[-1]] = own_pu + state["drop_percent"][customer] / 100
    level_pu[bus] = own_pu
    return level_pu


def _branches(state: State, rows: np.ndarray) -> dict[str, Any]:
    carried, loading = carried_columns(state, "branch"), state.get("loading_percent")
    loading = np.full(len(rows), np.nan) if loading is None else loading[rows]
    return {
        "kind": state.branch_kinds.take(rows),
        "branch_id": state.branch_ids.take(rows),
        **{name: carried[name].take(rows) for name in _OF_A_BRANCH},
        "loading_percent": pa.array(loading, from_pandas=True),
        **power_columns(state.supplied_kva(rows)),
    }


def _behind(state: State, behind: np.ndarray, table: str) -> list[Facts]:
    """Return the loads or generators in service at some buses, by their apparent power.

    `given_p_kw` is that of the grid's table, and ranks those whose power is not known.
    """
    own, powers = state.assets.prepared.grid[table], state.powers
    rows = np.flatnonzero(behind[own["bus_id"]] & own["in_service"])
    s_kva = (powers.load_kva if table == "loads" else powers.generator_kva)[rows]
    size_kva = np.where(np.isnan(s_kva), np.abs(own["p_kw"][rows]), np.abs(s_kva))
    total_kva = np.abs(s_kva).sum() or np.nan
    columns = {
        own.schema.key: state.ids(table).take(rows),
        "bus_id": state.ids("buses").take(own["bus_id"][rows]),
        **power_columns(s_kva),
        "share_percent": pa.array(100 * np.abs(s_kva) / total_kva, from_pandas=True),
        "given_p_kw": own["p_kw"][rows],
    }
    return pa.table(columns).take(np.argsort(-size_kva, kind="stable")).to_pylist()


def _is_meshed(state: State, node: int) -> bool:
    prepared = state.assets.prepared
    subsystem = prepared.topology["subsystem"][node]
    return bool(subsystem >= 0 and not prepared.layout.radial[subsystem])


def _number(values: np.ndarray | None, row: int) -> float | None:
    is_known = values is not None and row < len(values) and not math.isnan(values[row])
    return float(values[row]) if values is not None and is_known else None
