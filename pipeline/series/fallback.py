"""Ordinary load flows for the steps at which a vector kernel fails, of the subsystem alone."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from threading import Lock
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Complex, Index, Mask, Real
from ..flow.load_flow import LoadFlow
from ..flow.phase_flow import PhaseFlow
from ..flow.solver import Solver
from ..model.powers import Scale
from ..model.prepared import Prepared
from ..model.regulators import find_regulated, with_start
from ..model.zones import of_subsystems
from .job import Job
from .tally import Tally

NOT_TRIED = "the iteration diverged, and there is no solution at a smaller load either"


class Alone(NamedTuple):
    """A subsystem as a grid of its own, with the numbers that its rows have in the whole.

    The last two go the other way. They have the own number of each of the subsystem's kept buses,
    and of each regulator's branch, with −1 for those of other subsystems.
    """

    solver: Solver
    elements: Index
    branches: Index
    kept: Index
    regulated: Index


class Mended(NamedTuple):
    """A failed step of a subsystem. `flow` is that of `alone`, and None if it was not tried."""

    step: int
    subsystem: int
    alone: Alone
    flow: LoadFlow | None

    def v_pu(self, *slots: int) -> Complex:
        """Return the voltages of the subsystem's kept buses, with NaN where there are none."""
        if self.flow is None:
            return np.full((len(self.alone.kept), *slots), complex(np.nan, np.nan))
        v_pu = self.flow.v_pu[0] if isinstance(self.flow, PhaseFlow) else self.flow.v_pu
        return v_pu[self.alone.kept]

    def tap_misses(self, others: Mask) -> Mask:
        """Return which regulators are outside their bands, given that of other subsystems."""
        own = self.alone.regulated
        if self.flow is None or self.flow.tap_in_band is None:
            return others
        return np.where(own < 0, others, self.flow.tap_in_band[own] == 0)

    def tap_positions(self) -> Real:
        """Return each regulator's, with NaN for another subsystem's and without a solution."""
        own = self.alone.regulated
        if self.flow is None or self.flow.tap_position is None:
            return np.full(len(own), np.nan)
        return np.where(own < 0, np.nan, self.flow.tap_position[own])


@dataclass
class Attempts:
    """What the ordinary load flows of one chunk have shown.

    `most_pu` is the most net power that has a solution, by subsystem and by whether it feeds in.
    A heavier step is not tried if its own iteration ran away too, since a hopeless feeder would
    take hours. `tap_start` is (step, regulator), if taps do not start where the grid has them.
    """

    first: int
    multipliers: Real
    tally: Tally
    tap_start: Real | None = None
    most_pu: dict[tuple[int, bool], float] = field(default_factory=dict)

    def learn(self, way: tuple[int, bool], size_pu: float, flow: LoadFlow, ran_away: bool) -> None:
        if flow.solution.failures:
            # Only the method auto finds out how much would solve.
            share = min((found.share for found in flow.solution.collapses.values()), default=1)
            self.most_pu[way] = min(share * size_pu, self.most_pu.get(way, np.inf))
        elif ran_away:
            self.most_pu.pop(way, None)


class Fallback:
    """Threads share it and take turns, since PETSc is for one at a time."""

    def __init__(self, job: Job) -> None:
        self._job, self._turn = job, Lock()
        self._alone: dict[int, Alone] = {}

    def mend(
        self, attempts: Attempts, failed: Mask, collapsed: Mask, offset: int = 0
    ) -> Iterator[Mended]:
        """Solve the failed (step, subsystem), from the chunk's step `offset` on, lightest first.

        `collapsed` says where the kernel's own iteration shows that there is no solution.
        """
        uses = self._job.uses
        for subsystem in np.flatnonzero(failed.any(axis=0)).tolist():
            steps = offset + np.flatnonzero(failed[:, subsystem])
            with self._turn:
                alone = self._cut_out(subsystem)
            own = attempts.multipliers[steps]
            factors = [own[:, use[alone.elements]] for use in (uses.active, uses.reactive)]
            net_pu = _net_powers_pu(alone.solver.prepared, Scale(*factors))
            for k in np.argsort(abs(net_pu), kind="stable").tolist():
                step, size_pu, flow = int(steps[k]), float(abs(net_pu[k])), None
                way = subsystem, bool(net_pu[k].real > 0)
                is_heavier = size_pu >= attempts.most_pu.get(way, np.inf)
                if not (is_heavier and collapsed[step - offset, subsystem]):
                    with self._turn:
                        state = self._state(alone, attempts, step)
                        flow = alone.solver.solve(state.with_scale(Scale(*(x[k] for x in factors))))
                    attempts.learn(way, size_pu, flow, collapsed[step - offset, subsystem])
                self._note(attempts.tally, attempts.first + step, subsystem, flow)
                yield Mended(step, subsystem, alone, flow)

    def _state(self, alone: Alone, attempts: Attempts, step: int) -> Prepared:
        """Return the subsystem with its taps where this step starts."""
        prepared = alone.solver.prepared
        if attempts.tap_start is None:
            return prepared
        own = find_regulated(prepared)
        start = self._job.on_branches(attempts.tap_start[step])[alone.branches[own.branch]]
        return with_start(prepared, own, start)

    def _note(self, tally: Tally, step: int, subsystem: int, flow: LoadFlow | None) -> None:
        if flow is None or flow.solution.failures:
            reason = next(iter(flow.solution.failures.values())) if flow else NOT_TRIED
            tally.fail(subsystem, step, reason)
            return
        solution, iterations = flow.solution, np.zeros(len(self._job.prepared.layout.radial), int)
        iterations[subsystem] = solution.iterations.max(initial=0)
        tally.iterations = np.maximum(tally.iterations, iterations)
        tally.solvers |= solution.solvers
        tally.solved_by[next(iter(solution.methods.values()), flow.method)] += 1

    def _cut_out(self, subsystem: int) -> Alone:
        if subsystem not in self._alone:
            whole = self._job.prepared
            zone, layout = of_subsystems(whole, np.array([subsystem])), whole.layout
            branches, own = zone.branches(whole), zone.prepared.network.branches
            # Star points and open ends are in no table, so they are found through their branches.
            number = np.zeros(whole.network.bus_count, np.int32)
            number[zone.rows["buses"]] = np.arange(len(zone.rows["buses"]))
            number[whole.network.branches.from_bus[branches]] = own.from_bus
            number[whole.network.branches.to_bus[branches]] = own.to_bus
            kept = number[layout.kept[layout.offsets[subsystem] : layout.offsets[subsystem + 1]]]
            place = np.full(len(whole.model.in_service), -1, np.int32)
            place[branches] = np.arange(len(branches))
            regulated = place[self._job.regulated.branch] if self._job.regulated else place[:0]
            solver = Solver(zone.prepared, self._job.settings)
            self._alone[subsystem] = Alone(solver, zone.elements(whole), branches, kept, regulated)
        return self._alone[subsystem]


def _net_powers_pu(prepared: Prepared, scale: Scale) -> Complex:
    """Return what the one subsystem feeds in at nominal voltage, at each step of `scale`."""
    terms = prepared.network.injections
    terms = terms.take(prepared.topology["subsystem"][terms.bus] >= 0)
    return scale.apply(terms.s_pu, terms.element).sum(axis=1)
