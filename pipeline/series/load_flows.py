"""The stepper that makes an ordinary load flow of each step. It takes any method and control."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack

import numpy as np

from ...kernels.arrays import Complex, Index, Real
from ...kernels.phases.network import NEUTRAL_SLOT
from ...kernels.series.folds import squared_range
from ..flow.load_flow import LoadFlow
from ..flow.phase_flow import PhaseFlow
from ..flow.solver import Solver
from ..flow.totals import extreme_by_substation
from ..model.regulators import with_start
from .job import Job
from .kept_steps import Step
from .tally import Failure, Tally
from .taps import TapHistory


class LoadFlowStepper:
    """One thread's run of steps, balanced or with three phases. Close it to free its factors.

    `observe` is shown each load flow, with the number of its first step.
    """

    def __init__(self, job: Job, observe: Callable[[LoadFlow, int], None] | None = None) -> None:
        self._job, self._observe, self._tally = job, observe, Tally()
        self._stack = ExitStack()
        self._solver = self._stack.enter_context(Solver(job.prepared, job.settings))
        self._steps: list[Step] = []
        self._v_pu: list[Complex] = []

    def advance(self, first: int, multipliers: Real) -> Real:
        uses, curves, done = self._job.uses, [], 0
        self._steps, self._v_pu = [], []
        scales = multipliers[:, uses.active], multipliers[:, uses.reactive]
        for flow in self._solve(*scales):
            own = multipliers[done : done + flow.step_count]
            curves.append(self._note(flow, first + done, own))
            done += flow.step_count
        return np.concatenate(curves, axis=1)

    def steps(self) -> Iterator[Step]:
        return iter(self._steps)

    def voltages_pu(self, buses: Index) -> Complex:
        return np.concatenate([v_pu[:, buses] for v_pu in self._v_pu])

    def outside(self) -> Index:
        return self._job.outside(lambda name: self._tally.peaks[name].outside)

    @property
    def failures(self) -> Mapping[int, Failure]:
        return self._tally.failures

    def finish(self) -> Tally:
        return self._tally

    def close(self) -> None:
        self._stack.close()

    def _solve(self, p_scale: Real, q_scale: Real) -> Iterator[LoadFlow]:
        """Each load flow is noted before the next is asked for, and so are its taps."""
        job = self._job
        if not (job.taps_stay and job.regulated):
            yield from self._solver.solve_steps(p_scale, q_scale)
            return
        for p, q in zip(p_scale[:, None], q_scale[:, None], strict=True):
            left_at = self._tally.taps.last if self._tally.taps else np.nan
            yield from self._solver.solve_steps(
                p, q, with_start(job.prepared, job.regulated, left_at)
            )

    def _note(self, flow: LoadFlow, first: int, multipliers: Real) -> Real:
        job, tally, steps = self._job, self._tally, flow.step_count
        if self._observe:
            self._observe(flow, first)
        read = flow.step_readings
        read = read._replace(loading_percent=job.rated(read.loading_percent, multipliers))
        if job.failed_zones:
            own = {watch.reading: job.lost[watch.dimension] for watch in job.watches.values()}
            own["customer_lowest_pu"] = job.lost["customer"]
            read = read._replace(**{k: np.where(own[k], np.nan, getattr(read, k)) for k in own})
        for name, watch in job.watches.items():
            tally.see(name, getattr(read, watch.reading), first, *watch[1:])
        if isinstance(flow, PhaseFlow):
            tally.see("neutral_current", flow.conductor_currents_a(NEUTRAL_SLOT), first)
            squares = squared_range(flow.v_pu.reshape(steps, -1))
            tally.see("conductors", squares.reshape(1, -1), first)
        if flow.error_pu is not None:
            tally.see("error", flow.error_pu.reshape(steps, -1), first)
        solved = ~np.isnan(read.loss_kw)
        tally.add("loss_kw", read.loss_kw.sum(axis=0, where=solved))
        tally.add("branch_steps", solved.sum(axis=0))
        tally.add("bus_steps", (~flow.has_no_voltage).sum(axis=0))
        self._note_solution(flow, first)
        if job.regulated and flow.tap_position is not None and flow.tap_in_band is not None:
            own = None, job.regulated.branch
            tally.see_taps(TapHistory.of(flow.tap_position[own], flow.tap_in_band[own] == 0))
        if job.calendar.mean_steps > 1:
            self._v_pu.append(flow.v_pu if isinstance(flow, PhaseFlow) else flow.v_pu[None])
        for step in range(steps if job.writer else 0):
            flows = read.current_a[step], read.loading_percent[step], read.loss_kw[step]
            self._steps.append(Step(*flow.conductor_polar(step), *flows, flow.tap_position))

        topology, count = job.prepared.topology, len(job.prepared.substations)
        of_customer = topology["substation"][job.prepared.grid["loads"]["bus_id"]]
        extremes = (
            (np.fmin, read.customer_lowest_pu, of_customer),
            (np.fmax, read.customer_highest_pu, of_customer),
            (np.fmax, read.loading_percent, topology["branch_substation"]),
        )
        return np.stack([flow.supply_kw(), *(extreme_by_substation(*x, count) for x in extremes)])

    def _note_solution(self, flow: LoadFlow, first: int) -> None:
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
