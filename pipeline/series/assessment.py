"""What a tally means to a planner: extremes, hours beyond limits, energy lost and verdicts."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...data_schemas.results import BUILT_IN
from ...data_schemas.results.declaration import CONDITIONAL
from ...data_schemas.stores.results_store import DEENERGISED, FAILED, OK, PartResult
from ...kernels.arrays import Mask, Real
from ...kernels.phases.network import NEUTRAL_SLOT
from ..flow.assessment import counts, describe_failures, mark_conditional, statuses
from ..flow.failed_zones import conditional_subsystems, describe_zones, zones_by_substation
from ..flow.limits import RULES
from ..flow.phase_assessment import conductor_statuses, mark_missing_conductors
from ..flow.totals import BySubstation, by_substation
from ..model.phases.network import PhaseModel
from ..model.prepared import Prepared
from .job import Job, extremes
from .tally import CURVES, Tally
from .times import HOUR_S, time_text

DURATION_POINTS = 101
# With nothing solved, the busbar's own voltage and a loss of 0 would pass for good health.
_EMPTY_IF_NOTHING_SOLVED = (
    "min_voltage_pu",
    "max_voltage_pu",
    "losses_kw",
    "losses_kwh",
    "max_loading_percent",
    "max_supply_kw",
    "min_supply_kw",
)


class Clock(NamedTuple):
    """When each step starts, how long it lasts, and whether those times are in UTC."""

    time_s: np.ndarray
    interval_s: int
    is_absolute: bool


class Verdicts(NamedTuple):
    """Which rows break each of the rules, and which buses and customers break EN 50160."""

    broken: dict[str, Mask]
    buses_violating: Mask
    customers_violating: Mask


def judge(job: Job, tally: Tally) -> Verdicts:
    """A limit is broken if it is at any step. Unbalance is judged by the week, as in EN 50160."""
    standard, prepared = job.standard, job.prepared
    violated = standard.ever_beyond(extremes(job, tally)) & (job.calendar.mean_steps == 1)
    violated |= tally.violated
    for outside in tally.open_weeks.values():
        violated |= standard.too_often(outside)
    of_buses, of_customers, unbalanced = standard.split(violated)
    broken = {name: tally.peaks[name].count > 0 for name in RULES if name in job.watches}
    if job.settings.phases:
        broken["unbalance_problem"] = unbalanced
        return Verdicts(broken, of_buses, of_customers | unbalanced)
    at_customers = of_buses[prepared.grid["loads"]["bus_id"]] & prepared.is_customer
    return Verdicts(broken, of_buses, at_customers)


def assess_series(job: Job, tally: Tally, clock: Clock) -> PartResult:
    """A value covers the steps that were solved. A flag says no only if all of them were."""
    prepared, steps, sums = job.prepared, job.calendar.steps, tally.sums
    own, step_h = prepared.own_buses, clock.interval_s / HOUR_S
    status = statuses(prepared, sums["bus_steps"] == 0, sums["branch_steps"] == 0)
    if job.phase_model:
        mark_missing_conductors(status, job.phase_model)
    zones = tally.failed_zones
    is_conditional = conditional_subsystems(prepared, zones)
    sure = status["customer"] == OK
    if zones:
        mark_conditional(status, prepared, is_conditional)
    worst, verdicts, by = extremes(job, tally), judge(job, tally), by_substation(prepared)
    solved_steps = np.where(sums["branch_steps"] > 0, sums["branch_steps"], np.nan)
    loss_kw = sums["loss_kw"] / solved_steps
    loss_kwh = loss_kw * solved_steps * step_h
    always = sums["bus_steps"] == steps
    sure &= always[prepared.grid["loads"]["bus_id"]]
    failed = np.zeros(len(prepared.layout.radial), np.bool_)
    failed[list(tally.failures)] = True
    iterations = np.broadcast_to(tally.iterations, len(failed)).astype(np.int32)

    def when(name: str) -> Real:
        step = tally.peaks[name].step
        return np.where(step < 0, np.nan, clock.time_s[step])

    def hours(name: str) -> Real:
        return np.where(np.isnan(worst[name]), np.nan, tally.peaks[name].count * step_h)

    def failed_steps(row: str) -> np.ndarray:
        missed = steps - sums[f"{row}_steps"][: len(status[row])]
        return np.where(status[row] == DEENERGISED, 0, missed).astype(np.int32)

    of_buses = {
        "min_voltage_pu": worst["low_voltage"],
        "min_voltage_time": when("low_voltage"),
        "max_voltage_pu": worst["high_voltage"],
        "max_voltage_time": when("high_voltage"),
        "undervoltage_h": hours("low_voltage"),
        "overvoltage_h": hours("high_voltage"),
        "en50160_violation": _flag(verdicts.buses_violating, always),
        "bus_failed_steps": failed_steps("bus"),
    }
    curves = duration_curves(tally)
    arrays = {
        **{f"{row}_status": values for row, values in status.items()},
        **{name: values[:own] for name, values in of_buses.items()},
        "current_a": worst["current"],
        "loading_percent": worst["overload"],
        "loss_kw": loss_kw,
        "max_current_a": worst["current"],
        "max_loading_percent": worst["overload"],
        "max_loading_time": when("overload"),
        "overload_h": hours("overload"),
        "loss_kwh": loss_kwh,
        "branch_failed_steps": failed_steps("branch"),
        "max_drop_percent": worst["voltage_problem"],
        "max_drop_time": when("voltage_problem"),
        "max_lv_drop_percent": worst["lv_voltage_problem"],
        "voltage_problem_h": hours("voltage_problem"),
        **_customer_flags(verdicts, sure, worst),
        "subsystem_status": failed * np.int8(FAILED) + is_conditional * np.int8(CONDITIONAL),
        "iterations": iterations,
        **{f"duration_{name}": values for name, values in curves.items()},
    }
    broken = verdicts.broken
    table = counts(prepared, by, status, failed) | {
        "iterations": _most(by["subsystem"], iterations),
        "min_voltage_pu": by["bus"].min(arrays["min_voltage_pu"]),
        "max_voltage_pu": by["bus"].max(arrays["max_voltage_pu"]),
        "max_drop_percent": by["customer"].max(worst["voltage_problem"]),
        "losses_kw": by["branch"].sum(loss_kw),
        "losses_kwh": by["branch"].sum(loss_kwh),
        **{RULES[k].column: by[RULES[k].dimension].count(rows) for k, rows in broken.items()},
        "customers_with_both_problems": by["customer"].count(
            broken["voltage_problem"] & broken["lv_voltage_problem"]
        ),
        "customers_violating_en50160": by["customer"].count(verdicts.customers_violating),
        "max_loading_percent": by["branch"].max(worst["overload"]),
        "max_supply_kw": curves["supply_kw"][:, 0],
        "min_supply_kw": curves["supply_kw"][:, -1],
        "max_steps": np.full(len(prepared.substations), steps),
        "max_failed_steps": _most(by["bus"], arrays["bus_failed_steps"]),
    }
    if "error" in tally.peaks:
        table["max_error_estimate_pu"] = by["subsystem"].max(tally.highest("error"))
    never = np.zeros_like(failed)
    never[[block for block, failure in tally.failures.items() if failure.steps == steps]] = True
    nothing = (table["subsystems"] > 0) & (by["subsystem"].count(never) == table["subsystems"])
    nothing |= table["deenergised_buses"] == table["buses"]
    for name in _EMPTY_IF_NOTHING_SOLVED:
        table[name] = np.where(nothing, np.nan, table[name])
    if tally.taps:
        arrays |= {name: job.on_branches(own) for name, own in tally.taps.arrays(step_h).items()}
        table["tap_moves"] = np.rint(by["branch"].sum(arrays["tap_moves"])).astype(int)
        table["regulators_out_of_band"] = by["branch"].count(arrays["tap_out_of_band_h"] > 0)
    if zones:
        table["failed_subsystems"] += zones_by_substation(prepared, zones)
        table["conditional_buses"] = by["bus"].count(status["bus"] == CONDITIONAL)
        table["conditional_customers"] = by["customer"].count(status["customer"] == CONDITIONAL)
    if job.writer:
        arrays["time"] = clock.time_s
    variables = {}
    if model := job.phase_model:
        arrays |= _phase_arrays(model, tally, worst, own)
        table |= _phase_totals(prepared, arrays, by)
        variables = conductor_statuses(model, status["bus"] == FAILED)
        codes = variables["conductor_status"].values
        codes[(codes == OK) & (status["bus"] == CONDITIONAL)[:, None]] = CONDITIONAL
    variables |= BUILT_IN.variables(arrays, is_absolute=clock.is_absolute)
    failures, details = _failures(prepared, tally, clock), {"solved_by": dict(+tally.solved_by)}
    return PartResult(variables, table, failures, tally.solvers, details, tally.written)


def duration_curves(tally: Tally) -> dict[str, Real]:
    """Return for each curve (substation, point): the value that 0%, 1%, ... of the steps pass."""
    by_step = np.concatenate([tally.curves[first] for first in sorted(tally.curves)], axis=1)
    curves = {}
    for values, (name, high_is_worst) in zip(by_step, CURVES.items(), strict=True):
        # Either way the steps without a value come last, and the points spread over the others.
        ranked = -np.sort(-values.T) if high_is_worst else np.sort(values.T)
        last = np.maximum(np.sum(~np.isnan(ranked), axis=1, keepdims=True) - 1, 0)
        places = np.rint(last * np.linspace(0, 1, DURATION_POINTS)).astype(int)
        curves[name] = np.take_along_axis(ranked, places, axis=1)
    return curves


def _flag(yes: Mask, is_sure: Mask) -> np.ndarray:
    return np.where(yes | is_sure, yes, np.int8(-1))


def _most(by: BySubstation, values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(by.max(values.astype(float))).astype(int)


def _customer_flags(verdicts: Verdicts, sure: Mask, worst: Mapping[str, Real]) -> dict[str, Any]:
    flags = {k: yes for k, yes in verdicts.broken.items() if RULES[k].dimension == "customer"}
    flags["customer_en50160_violation"] = verdicts.customers_violating
    codes = {name: _flag(yes, sure) for name, yes in flags.items()}
    codes["lv_voltage_problem"][np.isnan(worst["lv_voltage_problem"])] = -1
    return codes


def _phase_arrays(
    model: PhaseModel, tally: Tally, worst: Mapping[str, Real], own: int
) -> dict[str, Real]:
    # Minus the least and the most |V|² of each node, with earth as a last bus.
    squares = tally.highest("conductors").reshape(2, len(model.live) + 1, -1)[:, :own]
    lowest_pu, highest_pu = np.where(model.live[:own], np.sqrt(np.abs(squares)), np.nan)
    return {
        "customer_min_voltage_pu": worst["customer_low"],
        "customer_max_voltage_pu": worst["overvoltage"],
        "customer_max_unbalance_percent": worst["unbalance_problem"],
        "max_unbalance_percent": worst["unbalance"][:own],
        "max_neutral_current_a": tally.highest("neutral_current"),
        "conductor_min_voltage_pu": lowest_pu,
        "conductor_max_voltage_pu": highest_pu,
    }


def _phase_totals(
    prepared: Prepared, arrays: Mapping[str, Any], by: dict[str, BySubstation]
) -> dict[str, Real]:
    base_v = prepared.model.nominal_kv[: prepared.own_buses] * (1000 / 3**0.5)
    neutral_v = arrays["conductor_max_voltage_pu"][:, NEUTRAL_SLOT] * base_v
    return {
        "max_unbalance_percent": by["bus"].max(arrays["max_unbalance_percent"]),
        "max_neutral_voltage_v": by["bus"].max(neutral_v),
        "max_neutral_current_a": by["branch"].max(arrays["max_neutral_current_a"]),
    }


def _failures(prepared: Prepared, tally: Tally, clock: Clock) -> list[dict[str, Any]]:
    facts, reasons, steps = [], {}, len(clock.time_s)
    for block, failure in sorted(tally.failures.items()):
        first = time_text(clock.time_s[failure.first_step], clock.is_absolute)
        facts.append({"failed_steps": failure.steps, "first_failed_time": first})
        reasons[block] = f"{failure.steps:,} of {steps:,} steps, first {first}: {failure.reason}"
    found = [a | b for a, b in zip(describe_failures(prepared, reasons), facts, strict=True)]
    for zone in describe_zones(prepared, tally.failed_zones):
        found.append(
            zone
            | {"failed_steps": steps, "reason": f"at its heaviest step, {zone['reason']} at most"}
        )
    return found
