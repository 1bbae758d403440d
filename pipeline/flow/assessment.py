"""What a load flow means to a planner: loadings, customers' voltage drops, totals by substation."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ...data_schemas.stores.groups import Variable
from ...data_schemas.stores.results_store import DEENERGISED, FAILED, OK, STATUSES, PartResult
from ...kernels import measures
from ...kernels.arrays import Mask, Real, empty_result
from ...kernels.flows import Flows
from ...kernels.methods import METHODS
from ..model.branches import BranchModel
from ..model.prepared import Prepared
from .settings import Limits
from .solver import LoadFlow, collapse_facts

YES_NO = ("no", "yes")


class BySubstation:
    """Totals over rows, given each row's substation. NaN values are left out."""

    def __init__(self, substation: np.ndarray, count: int) -> None:
        self._substation, self._count = substation, count

    def count(self, rows: Mask | None = None) -> np.ndarray:
        if self._count == 1:
            return np.array([len(self._substation) if rows is None else np.count_nonzero(rows)])
        chosen = self._substation if rows is None else self._substation[rows]
        return np.bincount(chosen, minlength=self._count)

    def sum(self, values: Real) -> Real:
        if self._count == 1:
            is_real = values.dtype == np.float64
            return np.array([measures.total_known(values) if is_real else values.sum()])
        return np.bincount(self._substation, np.nan_to_num(values), self._count).astype(float)

    def min(self, values: Real) -> Real:
        return self._extreme(np.fmin, values)

    def max(self, values: Real) -> Real:
        return self._extreme(np.fmax, values)

    def _extreme(self, choose: np.ufunc, values: Real) -> Real:
        if self._count == 1:
            return np.array([choose.reduce(values, initial=np.nan)])
        extreme = np.full(self._count, np.nan)
        choose.at(extreme, self._substation, values)
        return extreme


def by_substation(prepared: Prepared) -> dict[str, BySubstation]:
    """Return the totals for each of "bus", "branch", "customer" and "subsystem"."""
    layout, count = prepared.layout, len(prepared.substations)
    if count == 1:
        sizes = {
            "bus": prepared.own_buses,
            "branch": len(prepared.model.in_service),
            "customer": len(prepared.grid["loads"]),
            "subsystem": len(layout.radial),
        }
        return {name: BySubstation(np.zeros(size, np.int8), 1) for name, size in sizes.items()}
    of_bus = prepared.topology["substation"]
    rows = {
        "bus": of_bus[: prepared.own_buses],
        "branch": prepared.topology["branch_substation"],
        "customer": of_bus[prepared.grid["loads"]["bus_id"]],
        "subsystem": of_bus[layout.kept[layout.offsets[1:] - 1]],
    }
    return {name: BySubstation(of, count) for name, of in rows.items()}


def loadings_percent(model: BranchModel, flows: Flows) -> Real:
    """Return each branch's current over its rated current, at the worse end."""
    loading, plain = empty_result(len(flows.current_a)), flows.plain_count
    np.divide(flows.current_a[:plain], model.rating_a, out=loading[:plain])
    loading[plain:] = np.maximum(*np.abs(flows.i_ends_pu) / model.rating_pu.T)
    loading *= 100
    return loading


def customer_drops_percent(prepared: Prepared, voltage_pu: Real) -> tuple[Real, Real]:
    """Return each customer's drop from the busbar, and from the transformer if it is on LV."""
    bus, drops = prepared.grid["loads"]["bus_id"], []
    for name in ("busbar", "lv_busbar"):
        drops.append(measures.drops_percent(voltage_pu, bus, prepared.topology[name]))
        drops[-1][~prepared.is_customer] = np.nan
    return drops[0], drops[1]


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
    size, own = len(layout.radial) + 2, subsystem[: prepared.own_buses]
    buses = np.bincount(own + 2, minlength=size)[2:]
    connected = grid["loads"]["bus_id"][prepared.is_customer]
    customers = np.bincount(subsystem[connected] + 2, minlength=size)[2:]
    nearest_first = np.argsort(prepared.topology["distance_km"][: len(own)], kind="stable")
    first_bus = np.full(size, -1)
    first_bus[own[nearest_first[::-1]] + 2] = nearest_first[::-1]
    bus_ids = np.append(grid["buses"].strings("bus_id"), "")
    root = layout.kept[layout.offsets[1:] - 1]
    return [
        {
            "substation_id": prepared.substations[prepared.topology["substation"][root[block]]],
            "first_bus_id": bus_ids[first_bus[block + 2]],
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
    solved, q_pu = ~failed[topology["subsystem"][controls.bus]], flow.solution.q_control_pu
    by = BySubstation(topology["substation"][controls.bus], len(flow.prepared.substations))
    past_pu = np.maximum(q_pu - controls.q_max_pu, controls.q_min_pu - q_pu)
    return {
        "generators_at_q_limit": by.count(solved & (np.abs(past_pu) <= 1e-8)),
        "generators_beyond_q_limit": by.count(solved & (past_pu > 1e-8)),
    }


class Readings(NamedTuple):
    """By bus, then by branch, then by customer. With three phases `voltage_pu` is the lowest."""

    voltage_pu: Real
    highest_pu: Real
    angle_deg: Real
    current_a: Real
    loading_percent: Real
    loss_kw: Real
    drop_percent: Real
    lv_drop_percent: Real
    customer_highest_pu: Real
    status: dict[str, np.ndarray]


def assess(flow: LoadFlow, limits: Limits) -> PartResult:
    prepared = flow.prepared
    voltage_pu, angle_deg = measures.polar(flow.v_pu)
    if flow.method in METHODS and not METHODS[flow.method].has_angles:
        angle_deg[:] = np.nan
    current_a, loss_kw = flow.flows.current_a, flow.flows.loss_kw
    readings = Readings(
        voltage_pu,
        voltage_pu,
        angle_deg,
        current_a,
        loadings_percent(prepared.model, flow.flows),
        loss_kw,
        *customer_drops_percent(prepared, voltage_pu),
        voltage_pu.take(prepared.grid["loads"]["bus_id"]),
        statuses(prepared, np.isnan(voltage_pu), np.isnan(loss_kw)),
    )
    return judge(flow, readings, limits)


def judge(flow: LoadFlow, readings: Readings, limits: Limits) -> PartResult:
    prepared, solution, own = flow.prepared, flow.solution, flow.prepared.own_buses
    voltage_pu, highest_pu, angle_deg, current_a, loading_percent, loss_kw = readings[:6]
    drop_percent, lv_drop_percent, customer_highest_pu, status = readings[6:]
    solved = status["customer"] == OK
    problem, lv_problem = (
        drop_percent > limits.drop_percent,
        lv_drop_percent > limits.lv_drop_percent,
    )
    overvoltage = solved & (customer_highest_pu > limits.overvoltage_pu)
    failed = np.zeros(len(solution.iterations), np.bool_)
    failed[list(solution.failures)] = True

    def flag(values: Mask, known: Mask) -> Variable:
        codes = (values & known).view(np.int8) - (~known).view(np.int8)
        return Variable(("customer",), codes, labels=YES_NO)

    method_names = list(dict.fromkeys([flow.method, *solution.methods.values()]))
    method = np.zeros(len(failed), np.int8)
    method[list(solution.methods)] = [
        method_names.index(name) for name in solution.methods.values()
    ]
    arrays = {f"{row}_status": Variable((row,), status[row], labels=STATUSES) for row in status} | {
        "voltage_pu": Variable(("bus",), voltage_pu[:own], "p.u.", packed=False),
        "angle_deg": Variable(("bus",), angle_deg[:own], "degrees", packed=False),
        "current_a": Variable(("branch",), current_a, "A", packed=False),
        "loading_percent": Variable(("branch",), loading_percent, "%", packed=False),
        "loss_kw": Variable(("branch",), loss_kw, "kW", packed=False),
        "drop_percent": Variable(("customer",), drop_percent, "%", packed=False),
        "lv_drop_percent": Variable(("customer",), lv_drop_percent, "%", packed=False),
        "voltage_problem": flag(problem, solved),
        "lv_voltage_problem": flag(lv_problem, ~np.isnan(lv_drop_percent)),
        "overvoltage": flag(overvoltage, solved),
        "subsystem_status": Variable(("subsystem",), failed * np.int8(FAILED), labels=STATUSES),
        "iterations": Variable(("subsystem",), solution.iterations),
        "method": Variable(("subsystem",), method, labels=tuple(method_names)),
    }
    by = by_substation(prepared)
    table = counts(prepared, by, status, failed) | {
        "iterations": np.fmax(by["subsystem"].max(solution.iterations.astype(float)), 0).astype(
            int
        ),
        "min_voltage_pu": by["bus"].min(voltage_pu[:own]),
        "max_voltage_pu": by["bus"].max(highest_pu[:own]),
        "max_drop_percent": by["customer"].max(drop_percent),
        "losses_kw": by["branch"].sum(loss_kw),
        "customers_with_voltage_problem": by["customer"].count(problem),
        "customers_with_lv_voltage_problem": by["customer"].count(lv_problem),
        "customers_with_both_problems": by["customer"].count(problem & lv_problem),
        "customers_with_overvoltage": by["customer"].count(overvoltage),
        "overloaded_branches": by["branch"].count(loading_percent > limits.loading_percent),
        "max_loading_percent": by["branch"].max(loading_percent),
    }
    if flow.error_pu is not None:
        arrays["error_estimate_pu"] = Variable(("subsystem",), flow.error_pu, "p.u.")
        table["max_error_estimate_pu"] = by["subsystem"].max(flow.error_pu)
        unknown = np.isnan(flow.error_pu) & ~failed
        table["subsystems_without_error_estimate"] = by["subsystem"].count(unknown)
    if flow.tap_position is not None and flow.tap_in_band is not None:
        arrays["tap_position"] = Variable(("branch",), flow.tap_position)
        arrays["tap_in_band"] = Variable(("branch",), flow.tap_in_band, labels=YES_NO)
        table["regulators_out_of_band"] = by["branch"].count(flow.tap_in_band == 0)
    if len(prepared.network.controls.bus):
        table |= _reactive_limits(flow, failed)
    # With nothing solved, the busbar's own voltage and a loss of 0 would pass for good health.
    nothing = (table["failed_subsystems"] > 0) & (table["failed_subsystems"] == table["subsystems"])
    nothing |= table["deenergised_buses"] == table["buses"]
    for name in ("min_voltage_pu", "max_voltage_pu", "losses_kw", "max_loading_percent"):
        table[name][nothing] = np.nan
    solved_by = Counter(method_names[code] for code in method[~failed].tolist())
    failures = describe_failures(prepared, solution.failures)
    facts = collapse_facts(flow)
    for failure, block in zip(failures, sorted(solution.failures), strict=True):
        failure |= facts.get(block, {})
    details = flow.details | {"solved_by": dict(solved_by)}
    return PartResult(arrays, table, failures, solution.solvers, details)
