"""Time series with three phases. Weeks, pieces and most results are those of a balanced series."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cache

import numpy as np

from ...data_schemas.stores.groups import Variable
from ...data_schemas.stores.results_store import DEENERGISED, FAILED, OK, PartResult
from ...kernels.arrays import Index, Real
from ...kernels.network import BASE_KVA
from ...kernels.phases.flows import terminal_currents_pu
from ...kernels.phases.network import NEUTRAL_SLOT
from ...kernels.phases.peaks import squared_range, watch
from ...kernels.phases.series.stepping import Memory
from ...kernels.series.lanes import LANES
from ...kernels.series.peaks import Peaks
from ...partitioning.subsystems import FIXED
from ..assessing import YES_NO, by_substation
from ..settings import Limits
from ..studies.cases import Case
from ..studies.series import running
from ..studies.series.assessing import highest
from ..studies.series.kind import Series
from ..studies.series.stepping import (
    HIGHEST_PU,
    LOW_PU,
    LOWEST_PU,
    Keeper,
    Step,
    split,
    step_through,
)
from ..studies.series.stored import Multipliers
from ..studies.series.tally import Tally
from ..studies.series.uses import Uses, find_uses
from . import readings
from .assessing import conductor_statuses, element_scale, polar_by_slot
from .network import phase_model
from .readings import UNBALANCE_PERCENT
from .side_by_side import Kernel, kernel_for
from .solving import PhaseFlow, PhaseSolver

# What is judged week by week: buses and customers under the band, and customers' unbalance.
_WEEKLY = ("low_voltage", "customer_low", "customer_unbalance")


def tally_steps(series: Series, case: Case, piece: int, piece_count: int, threads: int) -> Tally:
    """Solve one of `piece_count` runs of steps."""
    prepared, calendar = case.assets.prepared, running._calendar(series, case)
    if not (chunks := split(calendar.chunks, piece_count)[piece]):
        return Tally()
    uses, keeper = find_uses(prepared.grid, series.defaults), None
    scale = element_scale(prepared, case.load_scale, case.generation_scale)
    if series.kept(case.info):
        keeper = Keeper(case.folder, calendar, {row: case.own(row) for row in ("bus", "branch")})
    settings, kernel = case.settings, None
    if series.has_kernel and not keeper:
        kernel = kernel_for(PhaseSolver(prepared, settings), settings, uses, scale)
    with ExitStack() as stack:

        def start() -> tuple[PhaseStepper, Multipliers]:
            solver = cache(lambda: stack.enter_context(PhaseSolver(prepared, settings)))
            stepper = PhaseStepper(kernel, solver, uses, scale, settings.limits, bool(keeper))
            return stepper, Multipliers(case.work.results, uses.names)

        return step_through(start, calendar, chunks, keeper, threads)


class PhaseStepper:
    """One thread's run of steps. Every step starts from the grid as given, also with its taps.

    What the kernel does not solve gets ordinary load flows, from a solver that is made only then.
    """

    def __init__(
        self,
        kernel: Kernel | None,
        solver: Callable[[], PhaseSolver],
        uses: Uses,
        scale: Real,
        limits: Limits,
        keep: bool,
    ) -> None:
        self._solver, self._uses, self._scale, self._limits = solver, uses, scale, limits
        self._kernel = kernel and (kernel, Memory.of(kernel.plan))
        self._tally, self._kept = Tally(), list[Step]() if keep else None

    def advance(self, first: int, multipliers: Real) -> Real:
        if self._kept:
            self._kept.clear()
        if not self._kernel:
            return self._load_flows(first, multipliers)
        kernel, memory = self._kernel
        curves, done = [], 0
        while done < len(multipliers):
            tally, solved = kernel.advance(memory, first + done, multipliers[done:])
            if steps := solved.shape[1]:
                self._tally.join(tally)
                curves.append(solved)
                done += steps
            if done < len(multipliers):
                curves.append(self._load_flows(first + done, multipliers[done : done + LANES]))
                done += LANES
        return np.concatenate(curves, axis=1)

    def _load_flows(self, first: int, multipliers: Real) -> Real:
        p_scale = self._scale * multipliers[:, self._uses.active]
        q_scale = self._scale * multipliers[:, self._uses.reactive]
        solver = self._solver()
        # Equal runs share one factorisation.
        runs = -(-len(multipliers) // solver.steps_at_once)
        size = -(-len(multipliers) // runs)
        curves = [
            self._note(solver.solve(p_scale[k : k + size], q_scale[k : k + size]), first + k)
            for k in range(0, len(multipliers), size)
        ]
        return np.concatenate(curves, axis=1)

    def steps(self) -> Iterator[Step]:
        yield from self._kept or ()

    def low_steps(self) -> Index:
        return np.concatenate([self._tally.peaks[name].count for name in _WEEKLY])

    def finish(self) -> Tally:
        return self._tally

    def _see(
        self, name: str, values: Real, first: int, limit: float = np.inf, sign: float = 1
    ) -> None:
        if name not in self._tally.peaks:
            self._tally.peaks[name] = Peaks.empty(values.shape[1])
        values = np.ascontiguousarray(values)
        watch(values, float(sign), float(sign * limit), first, *self._tally.peaks[name])

    def _note(self, flow: PhaseFlow, first: int) -> Real:
        tally, limits, see = self._tally, self._limits, self._see
        buses, branches = readings.buses(flow), readings.branches(flow)
        customers = readings.customers(flow, buses)
        see("high_voltage", buses.highest_pu, first, limits.overvoltage_pu)
        see("low_voltage", buses.lowest_pu, first, LOW_PU, -1)
        see("unbalance", buses.unbalance_percent, first, UNBALANCE_PERCENT)
        see("current", branches.current_a, first)
        see("loading", branches.loading_percent, first, limits.loading_percent)
        see("neutral_current", readings.conductor_currents_a(flow, NEUTRAL_SLOT), first)
        see("drop", customers.drop_percent, first, limits.drop_percent)
        see("lv_drop", customers.lv_drop_percent, first, limits.lv_drop_percent)
        see("customer_high", customers.highest_pu, first, limits.overvoltage_pu)
        see("customer_low", customers.lowest_pu, first, LOW_PU, -1)
        see("customer_unbalance", customers.unbalance_percent, first, UNBALANCE_PERCENT)
        see(
            "conductors", squared_range(flow.v_pu.reshape(len(flow.v_pu), -1)).reshape(1, -1), first
        )
        if flow.error_pu is not None:
            see("error", flow.error_pu.reshape(len(flow.v_pu), -1), first)
        solved = ~np.isnan(branches.loss_kw)
        tally.add("loss_kw", branches.loss_kw.sum(axis=0, where=solved))
        tally.add("branch_steps", solved.sum(axis=0))
        tally.add("bus_steps", (~np.isnan(flow.v_pu[:, :-1, 0].real)).sum(axis=0))
        self._note_solution(flow, first)
        if self._kept is not None:
            for step in range(len(flow.v_pu)):
                flows = (values[step] for values in branches)
                self._kept.append(Step(*polar_by_slot(flow, step), *flows))
        topology, count = flow.prepared.topology, len(flow.prepared.substations)
        of_customer = topology["substation"][flow.prepared.grid["loads"]["bus_id"]]
        return np.stack(
            [
                _supply_kw(flow),
                _by_substation(np.fmin, customers.lowest_pu, of_customer, count),
                _by_substation(np.fmax, customers.highest_pu, of_customer, count),
                _by_substation(
                    np.fmax, branches.loading_percent, topology["branch_substation"], count
                ),
            ]
        )

    def _note_solution(self, flow: PhaseFlow, first: int) -> None:
        tally, solution, solved = self._tally, flow.solution, ~flow.failed
        for block, reason in sorted(solution.failures.items()):
            step, subsystem = divmod(block, solved.shape[1])
            tally.fail(subsystem, first + step, reason)
        iterations = solution.iterations.reshape(solved.shape) * solved
        tally.iterations = np.maximum(tally.iterations, iterations.max(axis=0))
        others = [name for block, name in solution.methods.items() if solved.flat[block]]
        tally.solved_by.update(others)
        tally.solved_by[flow.method] += int(solved.sum()) - len(others)
        tally.solvers |= solution.solvers


def _by_substation(choose: np.ufunc, values: Real, substation: Index, count: int) -> Real:
    if count == 1:
        return choose.reduce(values, axis=1, initial=np.nan, keepdims=True)
    extreme = np.full((len(values), count), np.nan)
    choose.at(extreme.T, substation, values.T)
    return extreme


def _supply_kw(flow: PhaseFlow) -> Real:
    """An ideal source supplies what is missing at its bus, and at the buses merged with it."""
    network, v_pu = flow.model.network, flow.v_pu.reshape(len(flow.v_pu), -1)
    topology = flow.prepared.topology
    fixed = np.flatnonzero(topology["subsystem"] == FIXED)
    buses: list[np.ndarray] = [fixed]
    taken = [(flow.v_pu[:, fixed] * flow.flows.i_left_pu[:, fixed].conj())[..., :3]]
    for group in network.elements:
        if group.i_source_pu is not None:
            buses.append(group.nodes[:, 0] // network.width)
            taken.append(v_pu[:, group.nodes] * terminal_currents_pu(group, v_pu).conj())
    supply_kw = np.zeros((len(v_pu), len(flow.prepared.substations)))
    for bus, s_pu in zip(buses, taken, strict=True):
        p_kw = s_pu.real.sum(axis=2) * (BASE_KVA / 3)
        np.subtract.at(supply_kw.T, topology["substation"][bus], p_kw.T)
    return supply_kw


def part_result(series: Series, case: Case, tally: Tally) -> PartResult:
    prepared, calendar = case.assets.prepared, running._calendar(series, case)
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

    def add(name: str, dimension: str, values: Real, unit: str) -> Real:
        arrays[name] = Variable((dimension,), values, unit, packed=False)
        return values

    arrays["bus_status"].values[~model.supplied[:own]] = DEENERGISED
    status = arrays["customer_status"].values
    status[model.legs.cut_off] = DEENERGISED
    sure = (status == OK) & (tally.sums["bus_steps"][bus] == calendar.steps)
    low_pu = add("customer_min_voltage_pu", "customer", -highest(tally, "customer_low"), "p.u.")
    high_pu = add("customer_max_voltage_pu", "customer", highest(tally, "customer_high"), "p.u.")
    add("customer_max_unbalance_percent", "customer", highest(tally, "customer_unbalance"), "%")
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
        arrays[name] = Variable(
            ("customer",), np.where(yes | sure, yes, np.int8(-1)), labels=YES_NO
        )
    unbalance = add("max_unbalance_percent", "bus", highest(tally, "unbalance")[:own], "%")
    neutral_a = add("max_neutral_current_a", "branch", highest(tally, "neutral_current"), "A")

    squares = highest(tally, "conductors").reshape(2, count + 1, -1)[:, :own]
    extremes_pu = np.where(model.live[:own], np.sqrt(np.abs(squares)), np.nan)
    arrays |= conductor_statuses(model, arrays["bus_status"].values == FAILED)
    for name, values in zip(("min", "max"), extremes_pu, strict=True):
        variable = Variable(("bus", "phase"), values, "p.u.", packed=False)
        arrays[f"conductor_{name}_voltage_pu"] = variable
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
