"""What feeds a fault: sources and machines as impedances, and inverters as currents."""

from typing import NamedTuple

import numpy as np

from ....data_schemas.errors import InputError
from ....data_schemas.grid import Grid, GridTable
from ....kernels.arrays import Complex, Index, Mask, Real
from ....kernels.elements import source_admittance_pu
from ....kernels.faults import standard
from ....kernels.network import BASE_KVA
from ...model.connections import is_connected
from .gaps import first_given, inverter_kva, is_model, source_mva
from .settings import FaultSettings


class Infeeds(NamedTuple):
    """Corrected admittances to earth. `y_peak_pu` has the resistances that hold for the peak."""

    bus: Index
    y_pu: Complex
    y_peak_pu: Complex


class Unit(NamedTuple):
    """A power station unit, whose machine is the infeed `machine`.

    Seen from outside, both the machine and the transformer are multiplied by `correction`. In a
    fault at the machine's `bus`, only the machine is, by `own_correction`, and the voltage is
    `voltage_pu` of the nominal one.
    """

    transformer: int
    machine: int
    bus: int
    correction: float
    own_correction: float
    voltage_pu: float


def grid_infeeds(grid: Grid, nominal_kv: Real, chosen: FaultSettings) -> tuple[Mask, Complex]:
    """Return which sources are a grid above, and their admittances: |Z| = c/Sk″."""
    sources, case = grid["sources"], chosen.case
    rows = is_model(sources, "grid")
    c = standard.voltage_factor(nominal_kv[sources["bus_id"]], case, chosen.lv_tolerance_percent)
    r_x = first_given(sources[f"fault_{case}_r_x_ratio"], sources["r_x_ratio"])
    return rows, source_admittance_pu(source_mva(sources, case) / c, r_x)[rows]


def find_infeeds(grid: Grid, nominal_kv: Real, chosen: FaultSettings) -> tuple[Infeeds, list[Unit]]:
    machines, units = _synchronous(grid, nominal_kv, chosen)
    rows, y_pu = grid_infeeds(grid, nominal_kv, chosen)
    found = [machines, Infeeds(grid["sources"]["bus_id"][rows], y_pu, y_pu)]
    for name in ("generators", "loads") if chosen.is_max else ("generators",):
        if len(rows := np.flatnonzero(is_model(grid[name], "asynchronous"))):
            found.append(_asynchronous(grid[name].take(rows), nominal_kv))
    return Infeeds(*map(np.concatenate, zip(*found, strict=True))), units


def inverter_currents_pu(grid: Grid, dead_buses: Mask) -> tuple[Index, Real]:
    generators = grid["generators"]
    bus, ratio = generators["bus_id"], generators["fault_current_ratio"]
    rows = is_model(generators, "inverter") & ~dead_buses[bus] & (ratio > 0)
    return bus[rows], (ratio * inverter_kva(generators))[rows] / BASE_KVA


def _asynchronous(table: GridTable, nominal_kv: Real) -> Infeeds:
    kv = nominal_kv[table["bus_id"]]
    mva = table["fault_current_ratio"] * table["machine_kva"] / 1000
    mva *= (kv / first_given(table["machine_kv"], kv)) ** 2
    y_pu = source_admittance_pu(mva, table["fault_r_x_ratio"])
    return Infeeds(table["bus_id"], y_pu, y_pu)


def _synchronous(grid: Grid, nominal_kv: Real, chosen: FaultSettings) -> tuple[Infeeds, list[Unit]]:
    tables = [(grid[n], is_model(grid[n], "synchronous")) for n in ("sources", "generators")]

    def column(name: str) -> np.ndarray:
        return np.concatenate([table[name][rows] for table, rows in tables])

    bus, x_pu, kva = column("bus_id"), column("subtransient_x_pu"), column("machine_kva")
    kv, sin_phi = nominal_kv[bus], np.sqrt(1 - column("machine_cos_phi") ** 2)
    rated_kv, raised = (
        first_given(column("machine_kv"), kv),
        1 + column("machine_voltage_percent") / 100,
    )
    c_max = standard.voltage_factor(kv, "max", chosen.lv_tolerance_percent)
    at_terminals = c_max / (1 + x_pu * sin_phi)
    correction = kv / (rated_kv * raised) * at_terminals

    units, transformers = [], grid["transformers"]
    for row in np.flatnonzero(transformers["power_station_unit"] & is_connected(transformers)):
        if not len(own := np.flatnonzero(bus == transformers["lv_bus"][row])):
            continue
        if len(own) > 1 or any(unit.machine == own[0] for unit in units):
            raise InputError(
                f"The power station unit {transformers.strings('transformer_id')[row]!r} shares "
                "its lv_bus with a second machine or unit. Set its power_station_unit to false."
            )
        k, one = int(own[0]), transformers.take(np.array([row]))
        ratio = float((nominal_kv[one["hv_bus"]] / rated_kv[k] * one["lv_kv"] / one["hv_kv"])[0])
        if one["unit_on_load_taps"][0]:
            x_t = standard.reactance_pu(one["uk_percent"], one["load_loss_kw"], one["rating_kva"])
            inside = at_terminals[k]
            correction[k] = ratio**2 * c_max[k] / (1 + abs(x_pu[k] - x_t[0]) * sin_phi[k])
        else:
            inside = at_terminals[k] / raised[k]
            correction[k] = ratio * (1 + one["unit_tap_percent"][0] / 100) * inside
        units.append(Unit(int(row), k, bus[k], correction[k], inside, rated_kv[k] / kv[k]))

    x_ohm, y_base = x_pu * rated_kv**2 / (kva / 1000), kv**2 / correction
    y_pu = y_base / (column("stator_r_ohm") + 1j * x_ohm)
    y_peak_pu = y_base / (x_ohm * (standard.peak_r_x_ratio(rated_kv, kva) + 1j))
    return Infeeds(bus, np.asarray(y_pu, np.complex128), y_peak_pu), units
