"""Unbalanced steps as ordinary load flows, and the tally of their readings."""

from collections.abc import Callable, Iterator

import numpy as np

from ...kernels.arrays import Index, Real
from ...kernels.phases.network import NEUTRAL_SLOT
from ...kernels.phases.peaks import squared_range, watch
from ...kernels.series.peaks import Peaks
from ..flow.limits import UNBALANCE_PERCENT
from ..flow.phase_flow import PhaseFlow
from ..flow.settings import Limits
from ..flow.solver import Solver
from ..flow.totals import extreme_by_substation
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
        solver: Callable[[], Solver],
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
        curves = []
        for flow in self._solver().solve_steps(p_scale, q_scale):
            assert isinstance(flow, PhaseFlow)
            curves.append(self._note(flow, first))
            first += flow.step_count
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
        read = flow.step_readings
        assert read.unbalance_percent is not None and read.customer_unbalance_percent is not None
        see("high_voltage", read.highest_pu, first, limits.overvoltage_pu)
        see("low_voltage", read.voltage_pu, first, LOW_PU, -1)
        see("unbalance", read.unbalance_percent, first, UNBALANCE_PERCENT)
        see("current", read.current_a, first)
        see("loading", read.loading_percent, first, limits.loading_percent)
        see("neutral_current", flow.conductor_currents_a(NEUTRAL_SLOT), first)
        see("drop", read.drop_percent, first, limits.drop_percent)
        see("lv_drop", read.lv_drop_percent, first, limits.lv_drop_percent)
        see("customer_high", read.customer_highest_pu, first, limits.overvoltage_pu)
        see("customer_low", read.customer_lowest_pu, first, LOW_PU, -1)
        see("customer_unbalance", read.customer_unbalance_percent, first, UNBALANCE_PERCENT)
        see(
            "conductors", squared_range(flow.v_pu.reshape(len(flow.v_pu), -1)).reshape(1, -1), first
        )
        if flow.error_pu is not None:
            see("error", flow.error_pu.reshape(len(flow.v_pu), -1), first)
        solved = ~np.isnan(read.loss_kw)
        tally.add("loss_kw", read.loss_kw.sum(axis=0, where=solved))
        tally.add("branch_steps", solved.sum(axis=0))
        tally.add("bus_steps", (~np.isnan(flow.v_pu[:, :-1, 0].real)).sum(axis=0))
        self._note_solution(flow, first)
        if self._kept is not None:
            for step in range(len(flow.v_pu)):
                flows = (
                    values[step] for values in (read.current_a, read.loading_percent, read.loss_kw)
                )
                self._kept.append(Step(*flow.conductor_polar(step), *flows))
        topology, count = flow.prepared.topology, len(flow.prepared.substations)
        of_customer = topology["substation"][flow.prepared.grid["loads"]["bus_id"]]
        return np.stack(
            [
                flow.supply_kw(),
                extreme_by_substation(np.fmin, read.customer_lowest_pu, of_customer, count),
                extreme_by_substation(np.fmax, read.customer_highest_pu, of_customer, count),
                extreme_by_substation(
                    np.fmax, read.loading_percent, topology["branch_substation"], count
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
