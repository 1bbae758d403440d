"""The results of an unbalanced load flow: those of a balanced one, and each conductor's."""

from dataclasses import replace

import numpy as np

from ...data_schemas.conductors import conductor_name
from ...data_schemas.stores.groups import Variable
from ...data_schemas.stores.results_store import DEENERGISED, FAILED, STATUSES, PartResult
from ...kernels.arrays import Mask, Real
from ...kernels.measures import polar
from ...kernels.phases.network import NEUTRAL_SLOT
from ..model.phases.network import PhaseModel
from ..model.prepared import Prepared
from . import phase_readings as readings
from .assessment import YES_NO, Readings, by_substation, judge, statuses
from .phase_readings import UNBALANCE_PERCENT
from .phase_solver import PhaseFlow, PhaseSolver
from .settings import Limits, SolveSettings
from .solver import LoadFlow, explain_collapses

CURRENT_NAMES = ("phase_a_current_a", "phase_b_current_a", "phase_c_current_a", "neutral_current_a")


def element_scale(
    prepared: Prepared, load_scale: Real | float, generation_scale: Real | float
) -> Real:
    scales = {"loads": load_scale, "generators": generation_scale}
    return np.concatenate(
        [np.broadcast_to(k, len(prepared.grid[name])) for name, k in scales.items()]
    )


def solve_and_assess(
    prepared: Prepared,
    settings: SolveSettings,
    load_scale: Real | float,
    generation_scale: Real | float,
) -> PartResult:
    with PhaseSolver(prepared, settings) as solver:
        flow = solver.solve(element_scale(prepared, load_scale, generation_scale))
    return assess(flow, settings.limits)


def assess(flow: PhaseFlow, limits: Limits) -> PartResult:
    """Return the results of the flow's first step."""
    prepared, own = flow.prepared, flow.prepared.own_buses
    at_buses, flows = readings.buses(flow), readings.branches(flow)
    customers = readings.customers(flow, at_buses)
    no_voltage = np.isnan(flow.v_pu[0, :-1, 0])
    status = phase_statuses(flow, no_voltage, np.isnan(flows.loss_kw[0]))
    voltage_pu, angle_deg = polar_by_slot(flow, 0)
    arrays = conductor_statuses(flow.model, no_voltage[:own]) | {
        "conductor_voltage_pu": Variable(("bus", "phase"), voltage_pu[:own], "p.u.", packed=False),
        "conductor_angle_deg": Variable(("bus", "phase"), angle_deg[:own], "degrees", packed=False),
    }
    found = Readings(
        at_buses.lowest_pu[0],
        at_buses.highest_pu[0],
        angle_deg[:, 0],
        flows.current_a[0],
        flows.loading_percent[0],
        flows.loss_kw[0],
        customers.drop_percent[0],
        customers.lv_drop_percent[0],
        customers.highest_pu[0],
        status,
    )
    result = judge(_as_one_phase(flow), found, limits)

    def add(name: str, dimension: str, values: np.ndarray, unit: str) -> np.ndarray:
        arrays[name] = Variable((dimension,), values, unit, packed=False)
        return values

    model, by = prepared.model, by_substation(prepared)
    unbalance = add("unbalance_percent", "bus", at_buses.unbalance_percent[0, :own], "%")
    add("highest_voltage_pu", "bus", at_buses.highest_pu[0, :own], "p.u.")
    currents_a = readings.conductor_currents_a(flow, slice(len(CURRENT_NAMES)))[0]
    for name, current_a in zip(CURRENT_NAMES, currents_a, strict=True):
        add(name, "branch", current_a, "A")
    lowest_pu = add("customer_voltage_pu", "customer", customers.lowest_pu[0], "p.u.")
    add("customer_highest_voltage_pu", "customer", customers.highest_pu[0], "p.u.")
    base_v = model.nominal_kv * (1000 / 3**0.5) + 0 * model.base_a
    across_v, legs = base_v[prepared.grid["loads"]["bus_id"]], flow.model.legs
    across_v[legs.row[legs.rated_pu != 1]] *= 3**0.5
    add("customer_voltage_v", "customer", lowest_pu * across_v, "V")
    at_customers = add(
        "customer_unbalance_percent", "customer", customers.unbalance_percent[0], "%"
    )
    problem = at_customers > UNBALANCE_PERCENT
    flags = np.where(np.isnan(at_customers), np.int8(-1), problem)
    arrays["unbalance_problem"] = Variable(("customer",), flags, labels=YES_NO)
    neutral_v = voltage_pu[:own, NEUTRAL_SLOT] * base_v[:own]
    table = {
        "max_unbalance_percent": by["bus"].max(unbalance),
        "customers_with_unbalance_problem": by["customer"].count(problem),
        "max_neutral_voltage_v": by["bus"].max(neutral_v),
        "max_neutral_current_a": by["branch"].max(arrays["neutral_current_a"].values),
    }
    nothing = np.isnan(result.substations["min_voltage_pu"])
    table |= {name: np.where(nothing, np.nan, table[name]) for name in table if "max_" in name}
    return replace(result, arrays=result.arrays | arrays, substations=result.substations | table)


def phase_statuses(flow: PhaseFlow, no_voltage: Mask, no_flow: Mask) -> dict[str, np.ndarray]:
    """A bus with no live conductor is de-energised, and so is a customer that lacks one."""
    status = statuses(flow.prepared, no_voltage, no_flow)
    status["bus"][~flow.model.supplied[: flow.prepared.own_buses]] = DEENERGISED
    status["customer"][flow.model.legs.cut_off] = DEENERGISED
    return status


def polar_by_slot(flow: PhaseFlow, step: int) -> tuple[Real, Real]:
    """Return the magnitudes and angles as (bus, slot), with NaN for what is not live."""
    live = flow.model.live
    (voltage_pu, angle_deg), dead = polar(flow.v_pu[step, :-1].ravel()), np.flatnonzero(~live)
    voltage_pu[dead] = angle_deg[dead] = np.nan
    return voltage_pu.reshape(live.shape), angle_deg.reshape(live.shape)


def conductor_statuses(model: PhaseModel, failed: Mask) -> dict[str, Variable]:
    """Return the names and statuses of the conductors of the buses that `failed` covers."""
    own = len(failed)
    live = model.live[:own]
    status = ~live * np.int8(DEENERGISED)
    status[failed] += live[failed] * np.int8(FAILED)
    status[~model.network.present[:own]] = -1
    return {
        "phase": Variable(("phase",), [conductor_name(found) for found in model.conductors]),
        "conductor_status": Variable(("bus", "phase"), status, labels=STATUSES),
    }


def _as_one_phase(flow: PhaseFlow) -> LoadFlow:
    """Return how the subsystems fared, as a balanced load flow tells it."""
    prepared, solution, held = flow.prepared, flow.solution, flow.model.network.controls
    subsystem, controls = prepared.topology["subsystem"], prepared.network.controls
    acts = subsystem[held.bus // flow.model.network.width] >= 0
    size = int(controls.element.max(initial=0)) + 1
    q_pu = np.bincount(held.element[acts], solution.q_control_pu / 3, size)
    q_pu = q_pu[controls.element[subsystem[controls.bus] >= 0]].astype(float)
    solution = replace(solution, q_control_pu=q_pu)
    balanced = LoadFlow(
        prepared,
        flow.method,
        flow.v_pu[0, :-1, 0],
        None,  # pyright: ignore[reportArgumentType] - `judge` takes the flows from the readings.
        solution,
        flow.error_pu,
        tap_position=flow.tap_position,
        tap_in_band=flow.tap_in_band,
    )
    explain_collapses(balanced)
    return balanced
