"""The table of capacitor controls as arrays: what each one switches, and where it measures."""

from dataclasses import dataclass

import numpy as np

from ...data_schemas.conductors import EARTH, PHASES, Conductors
from ...data_schemas.grid import Grid, GridTable
from ...kernels.arrays import Index, Mask, Real
from ...kernels.methods.capacitors import Capacitors
from ...kernels.phases.network import NEUTRAL_SLOT
from ...kernels.sensors import ALL_PHASES, TO_EARTH
from .conductors import of_conductors
from .connections import is_connected
from .kinds import branch_slices
from .prepared import Prepared


@dataclass(frozen=True)
class Switched:
    """The controls that can act. `control` is each one's own row, and `shunt` its capacitor's.

    Each watches the voltage between the `slots` of `bus`, and perhaps the flow into `branch`
    (else −1): the current in `current_slot` or, `by_power`, the reactive power.
    """

    capacitors: Capacitors
    steps_on: Real
    control: Index
    shunt: Index
    bus: Index
    slots: Index
    branch: Index
    at_start: Mask
    by_power: Mask
    current_slot: Index
    rule: Index

    def with_steps(self, grid: Grid, steps_on: Real) -> Grid:
        """Return the grid with so many steps of their capacitors switched on."""
        column = grid["shunts"]["steps_on"].copy()
        column[self.shunt] = steps_on
        return grid.changed("shunts", steps_on=column)


def find_switched(prepared: Prepared) -> Switched:
    """Return the controls in service whose capacitors are connected and have a supply."""
    grid, subsystem = prepared.grid, prepared.topology["subsystem"]
    table, shunts, where = grid["capacitor_controls"], grid["shunts"], branch_slices(grid)
    has_supply = is_connected(shunts) & ~prepared.dead_buses[shunts["bus_id"]]
    own = np.flatnonzero(table["in_service"] & has_supply[table["shunt_id"]]).astype(np.int32)

    def column(name: str) -> np.ndarray:
        return table[name][own]

    shunt, line, transformer = map(column, ("shunt_id", "line_id", "transformer_id"))
    at = shunts["bus_id"][shunt]
    on_above = np.fmax(column("on_above_a"), column("on_above_kvar"))
    branch = np.select(
        [np.isnan(on_above), line >= 0, transformer >= 0],
        [-1, where["line"].start + line, where["transformer"].start + transformer],
        -1,
    )
    capacitors = Capacitors(
        shunts["steps"][shunt],
        column("on_below_pu"),
        column("off_above_pu"),
        on_above,
        np.fmax(column("off_below_a"), column("off_below_kvar")),
        *map(column, ("on_delay_s", "off_delay_s", "dead_time_s")),
        subsystem=subsystem[at],
    )
    return Switched(
        capacitors,
        np.fmin(shunts["steps_on"], shunts["steps"])[shunt],
        own,
        shunt,
        np.where(column("control_bus") < 0, at, column("control_bus")),
        sensor_slots(table, "phase")[own],
        branch.astype(np.int32),
        table.is_choice("side", "from")[own],
        ~np.isnan(column("on_above_kvar")),
        sensor_slots(table, "current_phase")[own, 0],
        column("phase_rule").astype(np.int32),
    )


def sensor_slots(table: GridTable, column: str) -> Index:
    """Return (row, 2): the two conductors between which a column says to measure."""

    def slots(found: Conductors) -> tuple[int, int]:
        first, *back = [PHASES.index(k) for k in found if k in PHASES] or [ALL_PHASES]
        return first, back[0] if back else TO_EARTH if EARTH in found else NEUTRAL_SLOT

    return of_conductors(table, column, slots).astype(np.int32)
