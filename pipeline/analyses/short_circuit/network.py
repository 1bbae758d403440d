"""The positive sequence as IEC 60909 has it: no loads, no shunts, and corrected impedances."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....data_schemas.grid import Grid, GridTable
from ....kernels.arrays import Complex, Real
from ....kernels.assembly import Layout
from ....kernels.faults import standard
from ....kernels.faults.impedances import Impedances, without_fixed_buses
from ...model.branches import branch_model
from ...model.kinds import branch_slices
from ...model.prepared import Prepared
from .infeeds import Infeeds, Unit, find_infeeds
from .settings import FaultSettings

_PAIRS = (("hv", "mv"), ("hv", "lv"), ("mv", "lv"))


@dataclass(frozen=True)
class FaultNetwork:
    """`grid` is that of `prepared`, with its blanks filled. Arrays are by branch, as the model's.

    `correction` is the factor that each two-winding transformer's impedance has had, and `warming`
    that of the lines' resistances.
    """

    prepared: Prepared
    grid: Grid
    chosen: FaultSettings
    layout: Layout
    y_series_pu: Complex
    ratio: Complex
    infeeds: Infeeds
    units: list[Unit]
    correction: Real
    warming: Real | float

    @cached_property
    def impedances(self) -> Impedances:
        return self._impedances(self.y_series_pu.copy(), self.infeeds.y_pu)

    def peak_factor(self) -> Real:
        slow = [
            standard.rescaled_pu(y_pu, 1.0, standard.PEAK_FREQUENCY_RATIO)
            for y_pu in (self.y_series_pu, self.infeeds.y_peak_pu)
        ]
        return standard.peak_factor(self._impedances(*slow).own_pu)

    def inside(self, unit: Unit) -> "FaultNetwork":
        """Return it for a fault between a power station unit's machine and its transformer."""
        y_series_pu, factor = self.y_series_pu.copy(), np.ones(len(self.infeeds.bus))
        y_series_pu[branch_slices(self.grid)["transformer"]][unit.transformer] *= unit.correction
        factor[unit.machine] = unit.correction / unit.own_correction
        bus, y_pu, y_peak_pu = self.infeeds
        infeeds = Infeeds(bus, y_pu * factor, y_peak_pu * factor)
        return replace(self, y_series_pu=y_series_pu, infeeds=infeeds)

    def _impedances(self, y_series_pu: Complex, y_infeed_pu: Complex) -> Impedances:
        y_earth_pu = np.zeros(self.prepared.network.bus_count, np.complex128)
        np.add.at(y_earth_pu, self.infeeds.bus, y_infeed_pu)
        return Impedances(self.layout, y_series_pu, self.ratio, y_earth_pu)


def fault_network(prepared: Prepared, grid: Grid, chosen: FaultSettings) -> FaultNetwork:
    model, lines, transformers = prepared.model, grid["lines"], grid["transformers"]
    infeeds, units = find_infeeds(grid, model.nominal_kv, chosen)
    correction = np.ones(len(transformers))
    if chosen.is_max:
        lv_kv = model.nominal_kv[transformers["lv_bus"]]
        c_max = standard.voltage_factor(lv_kv, "max", chosen.lv_tolerance_percent)
        nameplate = (transformers[name] for name in ("uk_percent", "load_loss_kw", "rating_kva"))
        correction = standard.transformer_correction(standard.reactance_pu(*nameplate), c_max)
        correction[transformers["power_station_unit"]] = 1
    for unit in units:
        correction[unit.transformer] = unit.correction

    # Only the branches with a ratio are modelled anew. The lines are those of the load flow.
    tables = {name: grid[name] for name in ("buses", "branches")} | {
        "transformers": _at_neutral(transformers),
        "three_winding_transformers": _three_windings(grid["three_winding_transformers"], chosen),
    }
    tail = branch_model(Grid(tables)).branches
    tail.y_series_pu[: len(correction)] /= correction
    y_plain_pu = model.branches.y_series_pu[: model.branches.plain_count]
    y_series_pu, warming = np.concatenate([y_plain_pu, tail.y_series_pu]), 1.0
    if not chosen.is_max:
        warming = 1 + standard.RESISTANCE_PER_KELVIN * (lines["end_temperature_c"] - 20)
        y_series_pu[: len(lines)] = standard.rescaled_pu(y_series_pu[: len(lines)], warming, 1.0)
    layout = without_fixed_buses(
        prepared.layout, prepared.network, model.in_service & ~model.is_link
    )
    ratio = np.abs(tail.ratio).astype(np.complex128)
    return FaultNetwork(
        prepared, grid, chosen, layout, y_series_pu, ratio, infeeds, units, correction, warming
    )


def _at_neutral(table: GridTable) -> GridTable:
    """Return transformers at their rated ratio, and without a core."""
    none = np.zeros(len(table))
    return table.changed(
        tap_position=table["tap_neutral"], no_load_loss_kw=none, no_load_current_percent=none
    )


def _three_windings(table: GridTable, chosen: FaultSettings) -> GridTable:
    """Each pair of windings has a correction of its own."""
    columns = {}
    for first, second in _PAIRS if chosen.is_max and len(table) else ():
        names = f"uk_{first}_{second}_percent", f"load_loss_{first}_{second}_kw"
        kva = np.minimum(table[f"{first}_rating_kva"], table[f"{second}_rating_kva"])
        x_pu = standard.reactance_pu(table[names[0]], table[names[1]], kva)
        factor = standard.transformer_correction(x_pu, standard.HV_FACTORS["max"])
        columns |= {name: table[name] * factor for name in names}
    return _at_neutral(table.changed(**columns))
