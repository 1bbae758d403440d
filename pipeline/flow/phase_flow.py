"""A three-phase load flow, and its readings. All arrays have the step first."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data_schemas.conductors import PHASES
from ...data_schemas.grid import Grid
from ...kernels import sensors
from ...kernels.arrays import Complex, Index, Mask, Real
from ...kernels.injections import Injections
from ...kernels.inverters import Outputs, WithInverters
from ...kernels.linear_solvers import SolverOptions
from ...kernels.measures import polar
from ...kernels.network import BASE_KVA
from ...kernels.phases import windings
from ...kernels.phases.flows import (
    AT_END,
    AT_START,
    PhaseFlows,
    conductor_link_currents_pu,
    end_currents_pu,
    supplies_pu,
)
from ...kernels.phases.measures import bus_voltages
from ...partitioning.subsystems import FIXED
from ..model.capacitors import sensor_slots
from ..model.conductors import of_conductors
from ..model.phases.injections import Legs
from ..model.phases.network import PhaseModel
from ..model.regulators import Regulated
from .load_flow import LoadFlow, with_link_currents
from .readings import Readings


@dataclass(frozen=True, kw_only=True)
class PhaseFlow(LoadFlow):
    """`v_pu` is (step, bus, slot), to earth. It is 0 for conductors that a bus lacks.

    One more bus, the last, stands for earth.
    """

    model: PhaseModel
    flows: PhaseFlows
    terms: Injections

    @property
    def step_count(self) -> int:
        return len(self.v_pu)

    def _read(self) -> Readings:
        buses = bus_voltages(self.v_pu, self.model.live, self.model.unearthed)
        bus = self.prepared.grid["loads"]["bus_id"].astype(np.intp)
        lowest_pu, highest_pu = self.customer_voltages_pu()
        current_a, loading_percent = self._currents()

        def drop_percent(busbar: str) -> Real:
            reference = self.prepared.topology[busbar].take(bus)
            drop_pu = buses.mean_pu.take(reference, 1) - lowest_pu
            return np.where(reference < 0, np.nan, 100 * drop_pu)

        at_customers = np.where(np.isnan(lowest_pu), np.nan, buses.unbalance_percent.take(bus, 1))
        return Readings(
            voltage_pu=buses.lowest_pu,
            highest_pu=buses.highest_pu,
            current_a=current_a,
            loading_percent=loading_percent,
            loss_kw=self.flows.loss_pu * BASE_KVA,
            drop_percent=drop_percent("busbar"),
            lv_drop_percent=drop_percent("lv_busbar"),
            customer_lowest_pu=lowest_pu,
            customer_highest_pu=highest_pu,
            unbalance_percent=buses.unbalance_percent,
            customer_unbalance_percent=at_customers,
        )

    @property
    def has_no_voltage(self) -> Mask:
        return np.isnan(self.v_pu[:, :-1, 0].real)

    @property
    def angle_deg(self) -> Real:
        return self._first_polar[1][:, 0]

    @property
    def q_control_pu(self) -> Real:
        held, controls = self.model.network.controls, self.prepared.network.controls
        subsystem = self.prepared.topology["subsystem"]
        element = held.element[subsystem[held.bus // self.model.network.width] >= 0]
        size = int(controls.element.max(initial=0)) + 1
        q_pu = np.bincount(element, self.solution.q_control_pu[: len(element)] / 3, size)
        return q_pu[controls.element[subsystem[controls.bus] >= 0]].astype(float)

    @property
    def bus_voltages_pu(self) -> Complex:
        return self.v_pu[0]

    def _blank(self, buses: Mask, branches: Index) -> None:
        self.v_pu[:, :-1][:, buses] = np.nan
        self.flows.current_pu[..., branches] = self.flows.loss_pu[:, branches] = np.nan

    def conductor_polar(self, step: int = 0) -> tuple[Real, Real]:
        return self._first_polar if step == 0 else self._polar(step)

    def supplies_pu(self) -> tuple[Index, Complex]:
        fixed = np.flatnonzero(self.prepared.topology["subsystem"] == FIXED).astype(np.int32)
        return supplies_pu(self.model.network, self.flows, self.v_pu, fixed)

    def regulated_pu(self, regulated: Regulated) -> Real:
        table, of_rows = self.prepared.grid["tap_regulators"], regulator_weights(self.prepared.grid)
        at_winding_pu = windings.compensated_voltages_pu(
            self.model.network,
            self.v_pu[0],
            regulated.branch,
            regulated.at_start,
            of_rows[regulated.regulator],
            regulated.compensation_pu,
        )
        if not regulated.remote.any():
            return at_winding_pu
        slots = sensor_slots(table, "phase")[regulated.regulator]
        rule = np.full(len(slots), sensors.POSITIVE_SEQUENCE, np.int32)
        at_bus_pu = sensors.voltages_pu(self.phasors_pu(regulated.bus), slots, rule)
        return np.where(regulated.remote, at_bus_pu, at_winding_pu)

    def phasors_pu(self, bus: Index) -> Complex:
        return self.v_pu[0, bus]

    def end_currents_pu(self, branch: Index, at_start: Mask) -> Complex:
        network, links, into = self.model.network, self.prepared.links, self.model.into
        i_pu = end_currents_pu(network, self.v_pu[0], branch, at_start)
        if not self.prepared.model.is_link[branch].any():
            return i_pu
        i_link_pu = conductor_link_currents_pu(network, self.flows, links, into, SolverOptions())
        return with_link_currents(i_pu, branch, at_start, links.edges[:, 0], i_link_pu[0])

    def inverter_outputs(self) -> Outputs | None:
        terms = self.terms
        return terms.outputs(self.v_pu[0].ravel()) if isinstance(terms, WithInverters) else None

    def customer_voltages_pu(self) -> tuple[Real, Real]:
        return leg_voltages_pu(self.model.legs, self.v_pu)

    def conductor_currents_a(self, slot: int | slice) -> Real:
        """Return the current in a, b, c or n. A transformer's is at its low-voltage side."""
        model = self.prepared.model
        return self.flows.current_pu[:, slot] * model.base_a.take(model.branches.to_bus)

    def conductor_voltages(self, step: int = 0) -> tuple[Index, Index, Complex]:
        """Return the bus, the conductor and the volts to earth of each; NaN if it is not live."""
        own = self.prepared.own_buses
        bus, slot = np.nonzero(self.model.network.present[:own])
        v_pu = np.where(self.model.live[bus, slot], self.v_pu[step, bus, slot], np.nan)
        volts: np.ndarray = (
            v_pu.astype(complex) * self.prepared.model.nominal_kv[bus] * (1000 / 3**0.5)
        )
        return bus.astype(np.int32), np.array(self.model.conductors, np.int32)[slot], volts

    def _currents(self) -> tuple[Real, Real]:
        """Return each branch's largest current, and its loading."""
        model, current_pu = self.prepared.model, self.flows.current_pu
        ends, plain = model.branches, model.branches.plain_count
        current_a = np.maximum(
            current_pu[:, AT_START] * model.base_a.take(ends.from_bus),
            current_pu[:, AT_END] * model.base_a.take(ends.to_bus),
        )
        loading_percent = np.empty_like(current_a)
        np.multiply(current_a[:, :plain], 100 / model.rating_a, out=loading_percent[:, :plain])
        rated_pu = model.rating_pu * windings.rating_factors(self.model.network, ends)
        share = current_pu[:, AT_START:, plain:] / rated_pu.T
        loading_percent[:, plain:] = 100 * np.maximum(share[:, 0], share[:, 1])
        return current_a, loading_percent

    @cached_property
    def _first_polar(self) -> tuple[Real, Real]:
        return self._polar(0)

    def _polar(self, step: int) -> tuple[Real, Real]:
        live = self.model.live
        (voltage_pu, angle_deg), dead = polar(self.v_pu[step, :-1].ravel()), np.flatnonzero(~live)
        voltage_pu[dead] = angle_deg[dead] = np.nan
        return voltage_pu.reshape(live.shape), angle_deg.reshape(live.shape)


def regulator_weights(grid: Grid) -> Complex:
    """Return the `terminal_weights` of each row of the table of regulators."""

    def weights(found: tuple[int, ...]) -> Complex:
        return windings.terminal_weights([PHASES.index(k) for k in found if k in PHASES])

    return of_conductors(grid["tap_regulators"], "phase", weights)


def leg_voltages_pu(legs: Legs, v_pu: Complex) -> tuple[Real, Real]:
    """Return the lowest and highest voltage across each load's terminals; NaN if it is off."""
    v_pu = v_pu.reshape(len(v_pu), -1)
    across_pu = np.abs(v_pu.take(legs.first, 1) - v_pu.take(legs.second, 1)) / legs.rated_pu
    lowest_pu, highest_pu = np.full((2, len(v_pu), len(legs.cut_off)), np.nan)
    if len(starts := np.flatnonzero(np.diff(legs.row, prepend=-1))):
        rows = legs.row.take(starts).astype(np.intp)
        lowest_pu[:, rows] = np.minimum.reduceat(across_pu, starts, axis=1)
        highest_pu[:, rows] = np.maximum.reduceat(across_pu, starts, axis=1)
    lowest_pu[:, legs.cut_off] = highest_pu[:, legs.cut_off] = np.nan
    return lowest_pu, highest_pu
