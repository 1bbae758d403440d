"""The branches that cause the most customers' problems."""

import numpy as np
import pyarrow as pa

from ...partitioning.trees import sum_above, sum_behind
from .asset_labels import beside, carried_columns, own_columns
from .scope import Scope
from .states import State

RANKED_BY = [("customers_affected", "descending"), ("loading_percent", "descending")]


def bottleneck_table(state: State, scope: Scope) -> pa.Table:
    """Return a row for each branch that is overloaded, or has a share in a voltage problem."""
    prepared = state.assets.prepared
    supply, count = prepared.topology["supply_branch"], len(state.branch_ids)
    fed, bus = np.flatnonzero(supply >= 0), prepared.grid["loads"]["bus_id"]

    def by_branch(of_node: np.ndarray) -> np.ndarray:
        return np.bincount(supply[fed], of_node[fed], count)

    customers = np.bincount(bus, prepared.is_customer, len(supply)).astype(float)
    behind = by_branch(sum_behind(prepared.parent, customers))
    low, high = (state.first(f"{end}_voltage_pu", "voltage_pu") for end in ("min", "max"))
    drop = by_branch(_shares(state, "voltage_problem", low, 1))
    rise = by_branch(_shares(state, "overvoltage", high, -1))
    loading = state.get("loading_percent")
    loading = np.full(count, np.nan) if loading is None else loading
    is_over = loading > state.limits["loading_percent"]
    columns = {
        "branch_id": state.branch_ids,
        "kind": state.branch_kinds,
        "substation_id": state.substation_ids("branch"),
        "scenario": pa.repeat(state.scenario, count),
        "status": state.statuses("branch"),
        "customers_affected": np.maximum(behind * is_over, drop + rise),
        "customers_behind": behind.astype(np.int64),
        "voltage_problems_caused": drop,
        "overvoltages_caused": rise,
        "loading_percent": pa.array(loading, from_pandas=True),
    }
    columns = beside(columns | carried_columns(state, "branch"), own_columns(state, "branch"))
    return pa.table(columns).filter((is_over | (drop + rise > 0)) & scope.rows(state, "branch"))


def voltage_steps_pu(state: State, voltage_pu: np.ndarray) -> np.ndarray:
    """Return for each node by how much the voltage falls on the branch that supplies it.

    A star point has no stored voltage, so the winding after it gets the whole fall.
    """
    parent = state.assets.prepared.parent
    level = np.full(len(parent), np.nan)
    level[: len(voltage_pu)] = voltage_pu
    level[len(voltage_pu) :] = level[parent[len(voltage_pu) :]]
    return np.where(parent < 0, 0, level[parent] - level)


def _shares(state: State, problem: str, voltage: str | None, sign: int) -> np.ndarray:
    """Share each customer with a problem out over its path from the busbar, by the voltage lost."""
    prepared = state.assets.prepared
    parent, busbar = prepared.parent, prepared.topology["busbar"]
    if voltage is None or (flag := state.get(problem)) is None:
        return np.zeros(len(parent))
    if sign < 0 and voltage == "voltage_pu":
        voltage = state.first("highest_voltage_pu") or voltage
    parent = np.where(busbar == np.arange(len(parent)), -1, parent)
    step_pu = np.nan_to_num(sign * voltage_steps_pu(state, state[voltage])).clip(min=0)
    step_pu[parent < 0] = 0
    path_pu = sum_above(parent, step_pu)
    troubled = np.bincount(prepared.grid["loads"]["bus_id"], flag > 0, len(parent))
    weight = np.divide(troubled, path_pu, out=np.zeros(len(parent)), where=path_pu > 0)
    return step_pu * sum_behind(parent, weight)
