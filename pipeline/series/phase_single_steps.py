"""Unbalanced steps as ordinary load flows, and the tally of their readings."""

from collections.abc import Callable, Iterator

import numpy as np

from ...kernels.arrays import Index, Real
from ...kernels.network import BASE_KVA
from ...kernels.phases.flows import terminal_currents_pu
from ...kernels.phases.network import NEUTRAL_SLOT
from ...kernels.phases.peaks import squared_range, watch
from ...kernels.series.peaks import Peaks
from ...partitioning.subsystems import FIXED
from ..flow import phase_readings as readings
from ..flow.phase_assessment import polar_by_slot
from ..flow.phase_readings import UNBALANCE_PERCENT
from ..flow.phase_solver import PhaseFlow, PhaseSolver
from ..flow.settings import Limits
from .driver import LOW_PU, Step
from .profile_uses import Uses
from .tally import Tally

# What is judged week by week: buses and customers under the band, and customers' unbalance.
_WEEKLY = ("low_voltage", "customer_low", "customer_unbalance")


class PhaseStepper:
    """One thread's run of steps. Every step starts from the grid as given, also with its taps.

    `solver` is not called until a step is to be solved.
    """

    def __init__(
        self,
        solver: Callable[[], PhaseSolver],
        uses: Uses,
        scale: Real,
        limits: Limits,
        keep: bool,
    ) -> None:
        self._solver, self._uses, self._scale, self._limits = solver, uses, scale, limits
        self._tally, self._kept = Tally(), list[Step]() if keep else None

    def advance(self, first: int, multipliers: Real) -> Real:
        if self._kept:
            self._kept.clear()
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
                extreme_by_substation(np.fmin, customers.lowest_pu, of_customer, count),
                extreme_by_substation(np.fmax, customers.highest_pu, of_customer, count),
                extreme_by_substation(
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


def extreme_by_substation(choose: np.ufunc, values: Real, substation: Index, count: int) -> Real:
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
