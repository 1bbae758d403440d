"""What a load flow means to a planner: statuses, verdicts, and totals by substation."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ...data_schemas.results import BUILT_IN
from ...data_schemas.results.declaration import CONDITIONAL, OK
from ...data_schemas.stores.results_store import DEENERGISED, FAILED, PartResult
from ...kernels.arrays import Mask
from ..model.prepared import Prepared
from .collapses import collapse_facts
from .control_assessment import control_results
from .failed_zones import conditional_subsystems, describe_zones, zones_by_substation
from .load_flow import LoadFlow
from .phase_assessment import mark_missing_conductors, phase_arrays, phase_totals
from .phase_flow import PhaseFlow
from .readings import Readings
from .settings import Limits
from .totals import BySubstation, by_substation

_EMPTY_IF_NOTHING_SOLVED = {
    "min_voltage_pu",
    "max_voltage_pu",
    "losses_kw",
    "inverter_curtailed_kw",
    "max_loading_percent",
    "max_unbalance_percent",
    "max_neutral_voltage_v",
    "max_neutral_current_a",
}


def statuses(prepared: Prepared, no_voltage: Mask, no_flow: Mask) -> dict[str, np.ndarray]:
    """Return the status of each bus, branch and customer, given which have no numbers."""
    bus, branch = (blank.view(np.int8) * np.int8(FAILED) for blank in (no_voltage, no_flow))
    bus[prepared.dead_buses] = DEENERGISED
    branch[prepared.dead_branches] = DEENERGISED
    customer = bus.take(prepared.grid["loads"]["bus_id"])
    customer[~prepared.is_customer] = DEENERGISED
    return {"bus": bus[: prepared.own_buses], "branch": branch, "customer": customer}


def describe_failures(prepared: Prepared, reasons: dict[int, str]) -> list[dict[str, Any]]:
    """Return what a planner needs to find each failed subsystem: its size, and a bus in it."""
    if not reasons:
        return []
    subsystem, layout, grid = prepared.topology["subsystem"], prepared.layout, prepared.grid
    count, own = len(layout.radial), subsystem[: prepared.own_buses]
    of_customer = subsystem[grid["loads"]["bus_id"][prepared.is_customer]]
    buses, customers = (np.bincount(of[of >= 0], minlength=count) for of in (own, of_customer))
    inwards = np.argsort(prepared.topology["distance_km"][: len(own)], kind="stable")[::-1]
    inwards = inwards[own[inwards] >= 0]
    # The last to be entered is the nearest. A subsystem of ghosts alone keeps −1, and no id.
    first_bus = np.full(count, -1)
    first_bus[own[inwards]] = inwards
    bus_ids = np.append(grid["buses"].strings("bus_id"), "")
    root = layout.kept[layout.offsets[1:] - 1]
    return [
        {
            "substation_id": prepared.substations[prepared.topology["substation"][root[block]]],
            "first_bus_id": bus_ids[first_bus[block]],
            "buses": int(buses[block]),
            "customers": int(customers[block]),
            "reason": reason,
        }
        for block, reason in sorted(reasons.items())
    ]


def counts(
    prepared: Prepared, by: dict[str, BySubstation], status: dict[str, np.ndarray], failed: Mask
) -> dict[str, Any]:
    """Return the columns that every table by substation begins with."""
    customer = prepared.is_customer
    return {
        "buses": by["bus"].count(),
        "subsystems": by["subsystem"].count(),
        "failed_subsystems": by["subsystem"].count(failed),
        "failed_buses": by["bus"].count(status["bus"] == FAILED),
        "deenergised_buses": by["bus"].count(status["bus"] == DEENERGISED),
        "customers": by["customer"].count(customer),
        "failed_customers": by["customer"].count(status["customer"] == FAILED),
        "deenergised_customers": by["customer"].count(
            customer & (status["customer"] == DEENERGISED)
        ),
    }


def _reactive_limits(flow: LoadFlow, failed: Mask) -> dict[str, np.ndarray]:
    """Count the generators that have let go of their voltage, and those that should have."""
    topology, controls = flow.prepared.topology, flow.prepared.network.controls
    controls = controls.take(topology["subsystem"][controls.bus] >= 0)
    solved, q_pu = ~failed[topology["subsystem"][controls.bus]], flow.q_control_pu
    by = BySubstation(topology["substation"][controls.bus], len(flow.prepared.substations))
    past_pu = np.maximum(q_pu - controls.q_max_pu, controls.q_min_pu - q_pu)
    return {
        "generators_at_q_limit": by.count(solved & (np.abs(past_pu) <= 1e-8)),
        "generators_beyond_q_limit": by.count(solved & (past_pu > 1e-8)),
    }


def mark_conditional(status: dict[str, np.ndarray], prepared: Prepared, subsystems: Mask) -> None:
    """Mark all that is solved in these subsystems."""
    of_bus = np.isin(prepared.topology["subsystem"], np.flatnonzero(subsystems))
    start, end = prepared.network.branches[:2]
    rows = {
        "bus": of_bus[: prepared.own_buses],
        "branch": of_bus[start] | of_bus[end],
        "customer": of_bus[prepared.grid["loads"]["bus_id"]],
    }
    for name, inside in rows.items():
        status[name][inside & (status[name] == OK)] = CONDITIONAL


def flag(yes: Mask, known: Mask) -> np.ndarray:
    """Return a verdict on each customer: yes, no, or −1 where it is not known."""
    return (yes & known).view(np.int8) - (~known).view(np.int8)


def assess(flow: LoadFlow, limits: Limits, readings: Readings | None = None) -> PartResult:
    """Return what is stored of a load flow: its readings, their verdicts, and the totals.

    `readings` take the place of its own.
    """
    prepared, solution, own = flow.prepared, flow.solution, flow.prepared.own_buses
    read, failed = readings or flow.readings, flow.failed[0]
    violations = replace(flow.check(limits), readings=read)
    status = statuses(prepared, flow.has_no_voltage[0], np.isnan(read.loss_kw))
    if isinstance(flow, PhaseFlow):
        mark_missing_conductors(status, flow.model)
    is_conditional = conditional_subsystems(prepared, flow.failed_zones, flow.conditional_buses)
    if flow.is_conditional:
        mark_conditional(status, prepared, is_conditional)
    problem, lv_problem = map(violations.broken, ("voltage_problem", "lv_voltage_problem"))
    overvoltage = violations.broken("overvoltage")
    method_names = list(dict.fromkeys([flow.method, *solution.methods.values()]))
    method = np.zeros(len(failed), np.int8)
    method[list(solution.methods)] = [
        method_names.index(name) for name in solution.methods.values()
    ]
    values = {f"{row}_status": status[row] for row in status} | {
        "voltage_pu": read.voltage_pu[:own],
        "angle_deg": flow.angle_deg[:own],
        "current_a": read.current_a,
        "loading_percent": read.loading_percent,
        "loss_kw": read.loss_kw,
        "drop_percent": read.drop_percent,
        "lv_drop_percent": read.lv_drop_percent,
        "voltage_problem": flag(problem, violations.known("voltage_problem")),
        "lv_voltage_problem": flag(lv_problem, violations.known("lv_voltage_problem")),
        "overvoltage": flag(overvoltage, violations.known("overvoltage")),
        "subsystem_status": failed * np.int8(FAILED) + is_conditional * np.int8(CONDITIONAL),
        "iterations": solution.iterations,
    }
    arrays = BUILT_IN.variables(values)
    arrays["method"] = BUILT_IN.variable("method", method, labels=method_names)
    by = by_substation(prepared)
    table = counts(prepared, by, status, failed) | {
        "iterations": np.fmax(by["subsystem"].max(solution.iterations.astype(float)), 0).astype(
            int
        ),
        "min_voltage_pu": by["bus"].min(read.voltage_pu[:own]),
        "max_voltage_pu": by["bus"].max(read.highest_pu[:own]),
        "max_drop_percent": by["customer"].max(read.drop_percent),
        "losses_kw": by["branch"].sum(read.loss_kw),
        "customers_with_voltage_problem": by["customer"].count(problem),
        "customers_with_lv_voltage_problem": by["customer"].count(lv_problem),
        "customers_with_both_problems": by["customer"].count(problem & lv_problem),
        "customers_with_overvoltage": by["customer"].count(overvoltage),
        "overloaded_branches": by["branch"].count(violations.broken("overload")),
        "max_loading_percent": by["branch"].max(read.loading_percent),
    }
    if flow.error_pu is not None:
        arrays |= BUILT_IN.variables({"error_estimate_pu": flow.error_pu})
        table["max_error_estimate_pu"] = by["subsystem"].max(flow.error_pu)
        unknown = np.isnan(flow.error_pu) & ~failed
        table["subsystems_without_error_estimate"] = by["subsystem"].count(unknown)
    if flow.tap_position is not None and flow.tap_in_band is not None:
        taps = {"tap_position": flow.tap_position, "tap_in_band": flow.tap_in_band}
        arrays |= BUILT_IN.variables(taps)
        table["regulators_out_of_band"] = by["branch"].count(flow.tap_in_band == 0)
    control_arrays, control_figures = control_results(flow)
    arrays, table = arrays | control_arrays, table | control_figures
    if len(prepared.network.controls.bus):
        table |= _reactive_limits(flow, failed)
    if isinstance(flow, PhaseFlow):
        unbalance = violations.broken("unbalance_problem")
        arrays |= phase_arrays(flow)
        if flow.failed_zones:
            of_conductor = arrays["conductor_status"].values
            of_conductor[(of_conductor == OK) & (status["bus"] == CONDITIONAL)[:, None]] = (
                CONDITIONAL
            )
        verdict = flag(unbalance, violations.known("unbalance_problem"))
        arrays |= BUILT_IN.variables({"unbalance_problem": verdict})
        table |= phase_totals(flow, arrays, by, unbalance)
    # With nothing solved, the busbar's own voltage and a loss of 0 would pass for good health.
    nothing = (table["failed_subsystems"] > 0) & (table["failed_subsystems"] == table["subsystems"])
    nothing |= table["deenergised_buses"] == table["buses"]
    for name in table.keys() & _EMPTY_IF_NOTHING_SOLVED:
        table[name][nothing] = np.nan
    if flow.is_conditional:
        table["failed_subsystems"] += zones_by_substation(prepared, flow.failed_zones)
        table["conditional_buses"] = by["bus"].count(status["bus"] == CONDITIONAL)
        table["conditional_customers"] = by["customer"].count(status["customer"] == CONDITIONAL)
    solved_by = Counter(method_names[code] for code in method[~failed].tolist())
    failures = describe_failures(prepared, solution.failures)
    facts = collapse_facts(prepared, solution)
    for failure, block in zip(failures, sorted(solution.failures), strict=True):
        failure |= facts.get(block, {})
    failures += describe_zones(prepared, flow.failed_zones)
    details = {"solved_by": dict(solved_by)}
    return PartResult(arrays, table, failures, solution.solvers, details)
