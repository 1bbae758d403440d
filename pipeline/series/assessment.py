"""What a tally means to a planner: extremes, hours beyond limits, energy lost and verdicts."""

from typing import Any

import numpy as np

from ...data_schemas.results import BUILT_IN
from ...data_schemas.stores.results_store import DEENERGISED, FAILED, OK, PartResult
from ...kernels.arrays import Mask, Real
from ..flow.assessment import counts, describe_failures, statuses
from ..flow.settings import Limits
from ..flow.totals import by_substation
from ..model.prepared import Prepared
from .driver import HIGHEST_PU, LOWEST_PU, Calendar
from .tally import CURVES, Tally
from .times import HOUR_S, time_text

DURATION_POINTS = 101


def highest(tally: Tally, name: str) -> Real:
    """Return a peak's values, with NaN where no step was solved."""
    peaks = tally.peaks[name]
    return np.where(peaks.step < 0, np.nan, peaks.highest)


def breaks_en50160(tally: Tally, calendar: Calendar) -> Mask:
    bad = (highest(tally, "high_voltage") > HIGHEST_PU) | tally.bad_week
    for low_steps in tally.low_steps.values():
        bad |= calendar.has_too_many(low_steps)
    return bad | (-highest(tally, "low_voltage") < LOWEST_PU)


def duration_curves(tally: Tally) -> dict[str, Real]:
    """Return for each curve (substation, point): the value that 0%, 1%, ... of the steps pass."""
    by_step = np.concatenate([tally.curves[first] for first in sorted(tally.curves)], axis=1)
    curves = {}
    for values, (name, high_is_worst) in zip(by_step, CURVES.items(), strict=True):
        ranked = -np.sort(-values.T) if high_is_worst else np.sort(values.T)
        last = np.maximum((ranked == ranked).sum(axis=1, keepdims=True) - 1, 0)
        places = np.rint(last * np.linspace(0, 1, DURATION_POINTS)).astype(int)
        curves[name] = np.take_along_axis(ranked, places, axis=1)
    return curves


def assess_series(
    prepared: Prepared,
    tally: Tally,
    limits: Limits,
    calendar: Calendar,
    time_s: np.ndarray,
    interval_s: int,
    is_absolute: bool,
) -> PartResult:
    """A value covers the steps that were solved. A flag says no only if all of them were."""
    own, bus, steps = prepared.own_buses, prepared.grid["loads"]["bus_id"], calendar.steps
    step_h, sums = interval_s / HOUR_S, tally.sums
    status = statuses(prepared, sums["bus_steps"] == 0, sums["branch_steps"] == 0)
    low_pu, high_pu = -highest(tally, "low_voltage"), highest(tally, "high_voltage")
    loading, drop, lv_drop = (highest(tally, name) for name in ("loading", "drop", "lv_drop"))
    solved_steps = np.where(sums["branch_steps"] > 0, sums["branch_steps"], np.nan)
    loss_kw = sums["loss_kw"] / solved_steps
    loss_kwh = loss_kw * solved_steps * step_h
    solved, always = status["customer"] == OK, sums["bus_steps"] == steps
    violation = breaks_en50160(tally, calendar)
    problem, lv_problem = tally.peaks["drop"].count > 0, tally.peaks["lv_drop"].count > 0
    overvoltage = solved & (tally.peaks["high_voltage"].count[bus] > 0)
    failed = np.zeros(len(prepared.layout.radial), np.bool_)
    failed[list(tally.failures)] = True

    def when(name: str) -> Real:
        step = tally.peaks[name].step
        return np.where(step < 0, np.nan, time_s[step])

    def hours(name: str) -> Real:
        peaks = tally.peaks[name]
        return np.where(peaks.step < 0, np.nan, peaks.count * step_h)

    def flag(yes: Mask, is_sure: Mask) -> np.ndarray:
        return np.where(yes | is_sure, yes, np.int8(-1))

    def failed_steps(row: str) -> np.ndarray:
        missed = steps - sums[f"{row}_steps"][: len(status[row])]
        return np.where(status[row] == DEENERGISED, 0, missed).astype(np.int32)

    sure = solved & always[bus]
    iterations = np.broadcast_to(tally.iterations, len(failed)).astype(np.int32)
    values = {f"{row}_status": status[row] for row in status} | {
        "min_voltage_pu": low_pu[:own],
        "min_voltage_time": when("low_voltage")[:own],
        "max_voltage_pu": high_pu[:own],
        "max_voltage_time": when("high_voltage")[:own],
        "undervoltage_h": hours("low_voltage")[:own],
        "overvoltage_h": hours("high_voltage")[:own],
        "en50160_violation": flag(violation, always)[:own],
        "bus_failed_steps": failed_steps("bus"),
        "current_a": highest(tally, "current"),
        "loading_percent": loading,
        "loss_kw": loss_kw,
        "max_current_a": highest(tally, "current"),
        "max_loading_percent": loading,
        "max_loading_time": when("loading"),
        "overload_h": hours("loading"),
        "loss_kwh": loss_kwh,
        "branch_failed_steps": failed_steps("branch"),
        "max_drop_percent": drop,
        "max_drop_time": when("drop"),
        "max_lv_drop_percent": lv_drop,
        "voltage_problem_h": hours("drop"),
        "voltage_problem": flag(problem, sure),
        "lv_voltage_problem": flag(lv_problem, sure & ~np.isnan(lv_drop)),
        "overvoltage": flag(overvoltage, sure),
        "customer_en50160_violation": flag(solved & violation[bus], sure),
        "subsystem_status": failed * np.int8(FAILED),
        "iterations": iterations,
    }
    curves, by = duration_curves(tally), by_substation(prepared)
    values |= {f"duration_{name}": curve for name, curve in curves.items()}
    arrays = BUILT_IN.variables(values, is_absolute=is_absolute)
    most_failed = by["bus"].max(arrays["bus_failed_steps"].values.astype(float))
    table = counts(prepared, by, status, failed) | {
        "iterations": np.nan_to_num(by["subsystem"].max(iterations.astype(float))).astype(int),
        "min_voltage_pu": by["bus"].min(low_pu[:own]),
        "max_voltage_pu": by["bus"].max(high_pu[:own]),
        "max_drop_percent": by["customer"].max(drop),
        "losses_kw": by["branch"].sum(loss_kw),
        "losses_kwh": by["branch"].sum(loss_kwh),
        "customers_with_voltage_problem": by["customer"].count(problem),
        "customers_with_lv_voltage_problem": by["customer"].count(lv_problem),
        "customers_with_both_problems": by["customer"].count(problem & lv_problem),
        "customers_with_overvoltage": by["customer"].count(overvoltage),
        "customers_violating_en50160": by["customer"].count(solved & violation[bus]),
        "overloaded_branches": by["branch"].count(tally.peaks["loading"].count > 0),
        "max_loading_percent": by["branch"].max(loading),
        "max_supply_kw": curves["supply_kw"][:, 0],
        "min_supply_kw": curves["supply_kw"][:, -1],
        "max_steps": np.full(len(prepared.substations), steps),
        "max_failed_steps": np.nan_to_num(most_failed).astype(int),
    }
    if "error" in tally.peaks:
        table["max_error_estimate_pu"] = by["subsystem"].max(highest(tally, "error"))
    # With nothing solved, the busbar's own voltage and a loss of 0 would pass for good health.
    never = np.zeros_like(failed)
    never[[block for block, failure in tally.failures.items() if failure.steps == steps]] = True
    nothing = (table["subsystems"] > 0) & (by["subsystem"].count(never) == table["subsystems"])
    nothing |= table["deenergised_buses"] == table["buses"]
    for name in (
        "min_voltage_pu",
        "max_voltage_pu",
        "losses_kw",
        "losses_kwh",
        "max_loading_percent",
        "max_supply_kw",
        "min_supply_kw",
    ):
        table[name] = np.where(nothing, np.nan, table[name])
    failures = _failures(prepared, tally, time_s, is_absolute)
    details = {"solved_by": dict(+tally.solved_by)}
    return PartResult(arrays, table, failures, tally.solvers, details, tally.written)


def _failures(
    prepared: Prepared, tally: Tally, time_s: np.ndarray, is_absolute: bool
) -> list[dict[str, Any]]:
    facts, reasons = [], {}
    for block, failure in sorted(tally.failures.items()):
        first = time_text(time_s[failure.first_step], is_absolute)
        facts.append({"failed_steps": failure.steps, "first_failed_time": first})
        reasons[block] = (
            f"{failure.steps:,} of {len(time_s):,} steps, first {first}: {failure.reason}"
        )
    return [a | b for a, b in zip(describe_failures(prepared, reasons), facts, strict=True)]
