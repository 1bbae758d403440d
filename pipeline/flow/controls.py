"""Controls that act in steps: load flows are repeated until all of them are at rest."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernels import sensors
from ...kernels.arrays import Index, Mask, Real
from ...kernels.methods.capacitors import CapacitorSearch
from ...kernels.methods.taps import TapSearch
from ...kernels.network import BASE_KVA
from ..model.capacitors import Switched, find_switched
from ..model.prepared import Prepared
from ..model.regulators import Regulated, find_regulated
from .load_flow import LoadFlow

Solve = Callable[[Prepared], LoadFlow]


def has_controls(prepared: Prepared) -> bool:
    """Return whether the network, or what an inverter gives, may change with the solution."""
    return has_regulators(prepared) or has_switched_capacitors(prepared) or has_inverters(prepared)


def has_regulators(prepared: Prepared) -> bool:
    return bool(prepared.grid["tap_regulators"]["in_service"].any())


def has_switched_capacitors(prepared: Prepared) -> bool:
    return bool(prepared.grid["capacitor_controls"]["in_service"].any())


def has_inverters(prepared: Prepared) -> bool:
    return prepared.inverters is not None


class Measured(NamedTuple):
    """What the regulators see, then what the capacitor controls see, and which of those failed."""

    regulated_pu: Real
    voltage_pu: Real
    flow: Real
    failed: Mask


def regulate(prepared: Prepared, solve: Solve, solve_exactly: Solve | None = None) -> LoadFlow:
    """Return the load flow with the controls at rest. `solve` leaves them where they are.

    Where it fails, `solve_exactly` tells the next step: a method's failure must not move a tap.
    """
    if not (has_regulators(prepared) or has_switched_capacitors(prepared)):
        return solve(prepared)
    regulated, switched = find_regulated(prepared), find_switched(prepared)
    taps = TapSearch(regulated.regulators, regulated.position)
    steps = CapacitorSearch(switched.capacitors, switched.steps_on)
    while True:
        grid = prepared.grid
        if not np.array_equal(taps.position, regulated.position):
            grid = regulated.with_taps(grid, taps.position)
        if not np.array_equal(steps.steps_on, switched.steps_on):
            grid = switched.with_steps(grid, steps.steps_on)
        state = prepared if grid is prepared.grid else prepared.with_values(grid)
        flow = solve(state)
        measured = _measured(flow, regulated, switched)
        no_tap = np.isnan(measured.regulated_pu)
        if solve_exactly and (no_tap.any() or measured.failed.any()):
            exact = _measured(solve_exactly(state), regulated, switched)
            missing = (no_tap, *[measured.failed] * 3)
            measured = Measured._make(map(np.where, missing, exact, measured))
        if not _advance(taps, steps, regulated.delay_s, measured):
            return flow.with_taps(regulated, taps.position) if has_regulators(prepared) else flow


def _advance(taps: TapSearch, steps: CapacitorSearch, tap_s: Real, measured: Measured) -> bool:
    """Of the controls of a subsystem that want to act, let those with the shortest delay do so."""
    if not len(steps.steps_on):
        return taps.advance(measured.regulated_pu)
    of_tap, of_step = taps.regulators.subsystem, steps.capacitors.subsystem
    step_s, before = steps.sample(*measured[1:]), taps.position
    tapped = taps.advance(measured.regulated_pu, tap_s > _shortest(step_s, of_step, of_tap))
    moved_s = np.where(taps.position != before, tap_s, np.inf)
    first_s = np.minimum(_shortest(step_s, of_step, of_step), _shortest(moved_s, of_tap, of_step))
    has_switched = steps.advance(step_s <= first_s)
    taps.forget(np.isin(of_tap, of_step[steps.moved]) & ~np.isnan(measured.regulated_pu))
    return tapped or has_switched


def _shortest(delay_s: Real, subsystem: Index, asked: Index) -> Real:
    """Return the shortest delay in each of the subsystems `asked`."""
    names, place = np.unique(np.append(subsystem, asked), return_inverse=True)
    shortest_s = np.full(len(names), np.inf)
    np.minimum.at(shortest_s, place[: len(subsystem)], delay_s)
    return shortest_s[place[len(subsystem) :]]


def _measured(flow: LoadFlow, regulated: Regulated, switched: Switched) -> Measured:
    return Measured(flow.regulated_pu(regulated), *capacitor_readings(flow, switched))


def capacitor_readings(flow: LoadFlow, switched: Switched) -> tuple[Real, Real, Mask]:
    """Return the voltage and the flow (A or kvar) that each control sees, and which cannot tell.

    A bus or a branch without supply reads 0, as its instrument would.
    """
    prepared, bus = flow.prepared, switched.bus
    v_pu = np.where(prepared.dead_buses[bus, None], 0, flow.phasors_pu(bus))
    voltage_pu = sensors.voltages_pu(v_pu, switched.slots, switched.rule)
    through = np.zeros(len(bus))
    if len(own := np.flatnonzero(np.append(prepared.live_branches, False)[switched.branch])):
        branch, at_start = switched.branch[own], switched.at_start[own]
        ends = prepared.network.branches
        end = np.where(at_start, ends.from_bus[branch], ends.to_bus[branch])
        v_pu, i_pu = flow.phasors_pu(end), flow.end_currents_pu(branch, at_start)
        current_pu = sensors.magnitudes(i_pu, v_pu, switched.current_slot[own], switched.rule[own])
        through[own] = np.where(
            switched.by_power[own],
            sensors.powers_pu(v_pu, i_pu).imag * BASE_KVA,
            current_pu * prepared.model.base_a[end],
        )
    at_capacitor_pu = flow.phasors_pu(prepared.grid["shunts"]["bus_id"][switched.shunt])[:, 0]
    return voltage_pu, through, np.isnan(voltage_pu + through + at_capacitor_pu)
