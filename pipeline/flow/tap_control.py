"""Load flows repeated until the automatic tap changers are at rest."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...data_schemas.grid import Grid
from ...kernels.arrays import Complex, Index, Mask, Real
from ...kernels.methods.taps import Regulators, TapSearch
from ..model.connections import is_connected
from ..model.kinds import branch_slices
from ..model.prepared import Prepared
from .solver import LoadFlow

_TABLES = {
    "transformers": "transformer_id",
    "three_winding_transformers": "three_winding_transformer_id",
}
_WINDINGS = ("hv", "mv", "lv")


@dataclass(frozen=True)
class Regulated:
    """The regulators that can act. Each measures at `bus`, where its `branch` starts or ends.

    `row` is its transformer in the table number `table` of two-winding and three-winding ones.
    """

    regulators: Regulators
    position: Real
    table: Index
    row: Index
    branch: Index
    at_start: Mask
    bus: Index
    compensation_pu: Complex

    def measured_pu(self, flow: LoadFlow) -> Real:
        """Return |V − Z·I|, with the current I that the transformer delivers to the bus."""
        i_ends_pu = flow.flows.i_ends_pu[:, self.branch - flow.flows.plain_count]
        i_in_pu = np.where(self.at_start, *i_ends_pu)
        return np.abs(flow.v_pu[self.bus] + self.compensation_pu * i_in_pu)

    def with_taps(self, grid: Grid, position: Real) -> Grid:
        for number, name in enumerate(_TABLES):
            if (mine := self.table == number).any():
                column = grid[name]["tap_position"].copy()
                column[self.row[mine]] = position[mine]
                grid = grid.changed(name, tap_position=column)
        return grid


def regulate(
    prepared: Prepared,
    solve: Callable[[Prepared], LoadFlow],
    surest: Callable[[Prepared], LoadFlow] | None = None,
) -> LoadFlow:
    """Where `solve` fails, `surest` tells the next step: a method's failure must not move a tap."""
    regulated, terms = find_regulated(prepared), prepared.network.injections
    search = TapSearch(regulated.regulators, regulated.position)
    while True:
        if not np.array_equal(search.position, regulated.position):
            tapped = prepared.with_values(regulated.with_taps(prepared.grid, search.position))
            network = tapped.network._replace(injections=terms, controls=prepared.network.controls)
            tapped = replace(tapped, network=network)
        else:
            tapped = prepared
        flow = solve(tapped)
        measured_pu = steering_pu = regulated.measured_pu(flow)
        if surest and (failed := np.isnan(measured_pu)).any():
            steering_pu = np.where(failed, regulated.measured_pu(surest(tapped)), measured_pu)
        if not search.advance(steering_pu):
            break
    count, solved = len(flow.flows.loss_kw), ~np.isnan(measured_pu)
    tap_position, in_band = np.full(count, np.nan), np.full(count, -1, np.int8)
    tap_position[regulated.branch[solved]] = search.position[solved]
    in_band[regulated.branch[solved]] = regulated.regulators.excess_pu(measured_pu)[solved] == 0
    return replace(flow, tap_position=tap_position, tap_in_band=in_band)


def find_regulated(prepared: Prepared) -> Regulated:
    table, branches = prepared.grid["tap_regulators"], prepared.network.branches
    found = [_of_table(prepared.grid, number) for number in range(len(_TABLES))]
    columns = {name: np.concatenate([each[name] for each in found]) for name in found[0]}
    branch = columns["branch"]
    columns["bus"] = np.where(
        columns["at_start"], branches.from_bus[branch], branches.to_bus[branch]
    )
    # No tap moves the voltage of an ideal source or of a dead bus.
    subsystem = prepared.topology["subsystem"][columns["bus"]]
    columns = {name: values[subsystem >= 0] for name, values in columns.items()}
    own, bus = columns.pop("regulator"), columns["bus"]
    prefer = 1 * table.is_choice("prefer", "max_voltage") - table.is_choice("prefer", "min_voltage")
    regulators = Regulators(
        columns.pop("lowest"),
        columns.pop("highest"),
        columns.pop("rise_pu"),
        table["voltage_pu"][own],
        table["band_pu"][own],
        prefer[own].astype(np.int32),
        subsystem[subsystem >= 0],
        _regulators_upstream(prepared, columns["branch"])[bus],
    )
    z_ohm = (table["compensation_r_ohm"] + 1j * table["compensation_x_ohm"])[own]
    compensation_pu = z_ohm / prepared.model.nominal_kv[bus] ** 2
    return Regulated(regulators, compensation_pu=compensation_pu, **columns)


def _of_table(grid: Grid, number: int) -> dict[str, np.ndarray]:
    name, reference = list(_TABLES.items())[number]
    regulators, table, where = grid["tap_regulators"], grid[name], branch_slices(grid)
    own = np.flatnonzero(regulators["in_service"] & (regulators[reference] >= 0))
    row = regulators[reference][own]
    side = sum(k * regulators.is_choice("control_side", _WINDINGS[k])[own] for k in range(3))
    choices = table.schema.by_name["tap_side"].choices
    tap_side = np.array([_WINDINGS.index(word) for word in choices])[table["tap_side"][row]]
    closed = np.array([is_connected(table, f"{winding}_bus") for winding in _WINDINGS])
    step_pu = table["tap_step_percent"][row] / 100
    acts = closed[side, row] & closed[tap_side, row] & (step_pu != 0)
    if name == "transformers":
        acts &= closed[:, row].all(axis=0)
        branch, at_start = where["transformer"].start + row, side == 0
    else:
        starts = np.array([where[f"winding_{winding}"].start for winding in _WINDINGS])
        branch, at_start = starts[side] + row, np.ones(len(row), np.bool_)
    columns = {
        "regulator": own,
        "table": np.full(len(row), number),
        "row": row,
        "branch": branch,
        "at_start": at_start,
        "position": table["tap_position"][row],
        "lowest": np.minimum(table["tap_min"], table["tap_max"])[row],
        "highest": np.maximum(table["tap_min"], table["tap_max"])[row],
        "rise_pu": np.where(side == tap_side, step_pu, -step_pu),
    }
    return {key: np.asarray(values)[acts] for key, values in columns.items()}


def _regulators_upstream(prepared: Prepared, regulated: Index) -> Index:
    """Return how many regulated branches lie between each bus and its source."""
    branches, supply = prepared.network.branches, prepared.topology["supply_branch"]
    bus = np.arange(len(supply))
    parent = np.where(supply < 0, bus, branches.from_bus[supply] + branches.to_bus[supply] - bus)
    count = np.isin(supply, regulated).astype(np.int32)
    # Each round doubles the length of path that a bus has summed.
    while not np.array_equal(parent, further := parent[parent]):
        count, parent = count + count[parent], further
    return count
