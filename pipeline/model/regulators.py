"""The table of tap regulators as arrays: what each one moves, and where it measures."""

from dataclasses import dataclass

import numpy as np

from ...data_schemas.grid import Grid
from ...kernels.arrays import Complex, Index, Mask, Real
from ...kernels.methods.taps import Regulators
from .connections import is_connected
from .kinds import KINDS, branch_slices
from .prepared import Prepared

TAPPED_TABLES = {
    "transformers": "transformer_id",
    "three_winding_transformers": "three_winding_transformer_id",
}
_WINDINGS = ("hv", "mv", "lv")


@dataclass(frozen=True)
class Regulated:
    """The regulators that can act. Each measures at `bus`, where its `branch` starts or ends.

    A `remote` one has another bus. Against capacitor controls, the shorter `delay_s` acts first.
    `row` is its transformer in the table number `table` of two-winding and three-winding ones,
    and `regulator` its own row.
    """

    regulators: Regulators
    position: Real
    regulator: Index
    table: Index
    row: Index
    branch: Index
    at_start: Mask
    bus: Index
    compensation_pu: Complex
    remote: Mask
    delay_s: Real

    def with_taps(self, grid: Grid, position: Real) -> Grid:
        """Return the grid with their transformers at these positions."""
        for number, name in enumerate(TAPPED_TABLES):
            if (mine := self.table == number).any():
                column = grid[name]["tap_position"].copy()
                column[self.row[mine]] = position[mine]
                grid = grid.changed(name, tap_position=column)
        return grid


def tapped_branches(prepared: Prepared, regulated: Regulated) -> tuple[Index, Index]:
    """Return each regulated transformer's branch, or its three windings', with their regulators."""
    where = branch_slices(prepared.grid)
    own = {name: np.flatnonzero(regulated.table == k) for k, name in enumerate(TAPPED_TABLES)}
    kinds = [kind for kind in KINDS if kind.table in own]
    branch = np.concatenate([where[k.name].start + regulated.row[own[k.table]] for k in kinds])
    regulator = np.concatenate([own[kind.table] for kind in kinds])
    return branch.astype(np.int32), regulator.astype(np.int32)


def with_start(prepared: Prepared, regulated: Regulated, position: Real | float) -> Prepared:
    """Return the state with its regulators starting from these positions, or their own for NaN."""
    position = np.where(np.isnan(position), regulated.position, position)
    if np.array_equal(position, regulated.position):
        return prepared
    return prepared.with_values(regulated.with_taps(prepared.grid, position))


def find_regulated(prepared: Prepared) -> Regulated:
    """Return the regulators in service whose taps can move what they measure."""
    table, branches = prepared.grid["tap_regulators"], prepared.network.branches
    found = [_of_table(prepared.grid, number) for number in range(len(TAPPED_TABLES))]
    columns = {name: np.concatenate([each[name] for each in found]) for name in found[0]}
    branch = columns["branch"]
    columns["bus"] = np.where(
        columns["at_start"], branches.from_bus[branch], branches.to_bus[branch]
    )
    watched = table["control_bus"][columns["regulator"]]
    columns["remote"] = watched >= 0
    columns["bus"] = np.where(watched < 0, columns["bus"], watched)
    # No tap moves the voltage of an ideal source or of a dead bus.
    subsystem = prepared.topology["subsystem"][columns["bus"]]
    columns = {name: values[subsystem >= 0] for name, values in columns.items()}
    own, bus = columns["regulator"], columns["bus"]
    prefer = 1 * table.is_choice("prefer", "max_voltage") - table.is_choice("prefer", "min_voltage")
    # Those that step by shares wait for shorter delays, not for others upstream, as in OpenDSS.
    share = table["step_share"][own]
    by_delay = np.unique(table["delay_s"][own], return_inverse=True)[1].astype(np.int32)
    upstream = np.zeros(len(own), np.int32)
    # A lone regulator waits for no other, which spares a walk over all buses.
    if len(own) > 1:
        ends = branches.from_bus[columns["branch"]], branches.to_bus[columns["branch"]]
        winding_bus = np.where(columns["at_start"], *ends)
        upstream = _regulators_upstream(prepared, columns["branch"])[winding_bus]
    regulators = Regulators(
        columns.pop("lowest"),
        columns.pop("highest"),
        columns.pop("rise_pu"),
        table["voltage_pu"][own],
        table["band_pu"][own],
        prefer[own].astype(np.int32),
        subsystem[subsystem >= 0],
        np.where(share > 0, by_delay, upstream),
        share,
    )
    z_ohm = (table["compensation_r_ohm"] + 1j * table["compensation_x_ohm"])[own]
    compensation_pu = z_ohm / prepared.model.nominal_kv[bus] ** 2
    delay_s = np.where(share > 0, table["delay_s"][own], -1.0)
    return Regulated(regulators, compensation_pu=compensation_pu, delay_s=delay_s, **columns)


def _of_table(grid: Grid, number: int) -> dict[str, np.ndarray]:
    name, reference = list(TAPPED_TABLES.items())[number]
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
