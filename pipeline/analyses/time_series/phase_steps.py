"""Time series with three phases. Weeks, pieces and most results are those of a balanced series."""

from contextlib import ExitStack
from dataclasses import replace
from functools import cache

import numpy as np

from ....data_schemas.results import BUILT_IN
from ....data_schemas.stores.results_store import DEENERGISED, FAILED, OK, PartResult
from ....kernels.arrays import Real
from ....kernels.phases.network import NEUTRAL_SLOT
from ...flow.phase_assessment import conductor_statuses
from ...flow.solver import Solver
from ...flow.totals import by_substation
from ...model.phases.network import phase_model
from ...series.assessment import highest
from ...series.driver import HIGHEST_PU, LOWEST_PU, split, step_through
from ...series.phase_single_steps import PhaseStepper
from ...series.phase_vectorised import SideBySide, kernel_for
from ...series.profile_store import Multipliers
from ...series.profile_uses import find_uses
from ...series.tally import Tally
from ...studies.cases import Case
from . import steps as running
from .settings import SeriesSettings


def tally_steps(
    series: SeriesSettings, case: Case, piece: int, piece_count: int, threads: int
) -> Tally:
    """Solve one of `piece_count` runs of steps."""
    prepared, calendar = case.assets.prepared, running.calendar_of(series, case)
    if not (chunks := split(calendar.chunks, piece_count)[piece]):
        return Tally()
    uses, keeper = find_uses(prepared.grid, series.defaults), running.keeper_of(series, case)
    scale = prepared.by_element(case.load_scale, case.generation_scale)
    settings, kernel = case.settings, None
    if series.has_kernel and not keeper:
        kernel = kernel_for(Solver(prepared, settings), settings, uses, scale)
    with ExitStack() as stack:

        def start() -> tuple[PhaseStepper, Multipliers]:
            solver = cache(lambda: stack.enter_context(Solver(prepared, settings)))
            given = solver, uses, scale, settings.limits
            stepper = SideBySide(kernel, *given) if kernel else PhaseStepper(*given, bool(keeper))
            return stepper, Multipliers(case.work.results, uses.names)

        return step_through(start, calendar, chunks, keeper, threads)


def part_result(series: SeriesSettings, case: Case, tally: Tally) -> PartResult:
    prepared, calendar = case.assets.prepared, running.calendar_of(series, case)
    own, count, bus = (
        prepared.own_buses,
        prepared.network.bus_count,
        prepared.grid["loads"]["bus_id"],
    )
    bad_week = np.zeros(count + 2 * len(bus), np.bool_) | tally.bad_week
    for low_steps in tally.low_steps.values():
        bad_week |= calendar.has_too_many(low_steps)
    result = running.part_result(
        series, case, replace(tally, low_steps={}, bad_week=bad_week[:count])
    )
    model, arrays, by = (
        phase_model(prepared, prepared.network.controls),
        result.arrays,
        by_substation(prepared),
    )

    def add(name: str, values: np.ndarray) -> Real:
        arrays[name] = BUILT_IN.variable(name, values)
        return values

    arrays["bus_status"].values[~model.supplied[:own]] = DEENERGISED
    status = arrays["customer_status"].values
    status[model.legs.cut_off] = DEENERGISED
    sure = (status == OK) & (tally.sums["bus_steps"][bus] == calendar.steps)
    low_pu = add("customer_min_voltage_pu", -highest(tally, "customer_low"))
    high_pu = add("customer_max_voltage_pu", highest(tally, "customer_high"))
    add("customer_max_unbalance_percent", highest(tally, "customer_unbalance"))
    often_low, often_unbalanced = bad_week[count:].reshape(2, -1)
    flags = {
        "overvoltage": tally.peaks["customer_high"].count > 0,
        "unbalance_problem": often_unbalanced,
        "customer_en50160_violation": often_low
        | often_unbalanced
        | (low_pu < LOWEST_PU)
        | (high_pu > HIGHEST_PU),
    }
    for name, yes in flags.items():
        add(name, np.where(yes | sure, yes, np.int8(-1)))
    unbalance = add("max_unbalance_percent", highest(tally, "unbalance")[:own])
    neutral_a = add("max_neutral_current_a", highest(tally, "neutral_current"))

    squares = highest(tally, "conductors").reshape(2, count + 1, -1)[:, :own]
    extremes_pu = np.where(model.live[:own], np.sqrt(np.abs(squares)), np.nan)
    arrays |= conductor_statuses(model, arrays["bus_status"].values == FAILED)
    for name, values in zip(("min", "max"), extremes_pu, strict=True):
        add(f"conductor_{name}_voltage_pu", values)
    base_v = prepared.model.nominal_kv[:own] * (1000 / 3**0.5)
    table = {
        "deenergised_buses": by["bus"].count(arrays["bus_status"].values == DEENERGISED),
        "deenergised_customers": by["customer"].count(
            (status == DEENERGISED) & prepared.grid["loads"]["in_service"]
        ),
        "customers_with_overvoltage": by["customer"].count(flags["overvoltage"]),
        "customers_violating_en50160": by["customer"].count(flags["customer_en50160_violation"]),
        "customers_with_unbalance_problem": by["customer"].count(often_unbalanced),
        "max_unbalance_percent": by["bus"].max(unbalance),
        "max_neutral_voltage_v": by["bus"].max(extremes_pu[1, :, NEUTRAL_SLOT] * base_v),
        "max_neutral_current_a": by["branch"].max(neutral_a),
    }
    return replace(result, substations=result.substations | table)
