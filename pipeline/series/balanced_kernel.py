"""The stepper of the balanced vector kernel, which solves eight steps in each operation."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...kernels import measures
from ...kernels.arrays import Complex, Index, Real
from ...kernels.assembly import assemble
from ...kernels.series.chunk import Chunk
from ...kernels.series.controls import as_terms
from ...kernels.series.factors import SOLVER
from ...kernels.series.gauges import VoltageLimits, ammeters
from ...kernels.series.plan import Plan, make_plan
from ...kernels.series.statistics import Statistics, Supplied, supplied_customers
from ..flow.balanced import loadings_percent
from ..flow.controls import has_switched_capacitors
from ..flow.settings import require_method_fits
from ..model.conductors import require_balanced
from ..model.prepared import with_q_limits
from .fallback import Attempts, Fallback
from .job import Job
from .kept_steps import Step
from .tally import Failure, Tally
from .tapped_branches import TappedReadings, find_tapped

_DROPS = ("voltage_problem", "lv_voltage_problem")


class BalancedPlan(NamedTuple):
    """What the threads of one job share."""

    plan: Plan
    supplied: Supplied


def balanced_plan(job: Job) -> BalancedPlan | None:
    """Return None for controls that the kernel does not follow, and for loadings by power."""
    prepared, watches = job.prepared, job.watches
    network, topology = with_q_limits(prepared, job.settings.enforce_q_limits), prepared.topology
    if has_switched_capacitors(prepared) or not np.isnan(prepared.model.rated_power_pu).all():
        return None
    require_balanced(prepared.grid)
    inverters = len(prepared.inverters.element) if prepared.inverters else 0
    require_method_fits(job.settings.method, prepared.voltage_controls, inverters)
    is_live, tapped = prepared.live_branches.copy(), None
    if job.regulated and len(job.regulated.branch):
        tapped = find_tapped(prepared, job.regulated)
        is_live[tapped.branch] = False
        # Another tap would part the buses that such a transformer merges.
        if prepared.model.is_link[tapped.branch].any():
            return None
    assembly, element = assemble(network, prepared.layout), network.injections.element
    profiles, count = (job.uses.active[element], job.uses.reactive[element]), job.uses.column_count
    if not (controls := as_terms(network, assembly, profiles, count, prepared.inverters, tapped)):
        return None
    low, high = watches["low_voltage"], watches["high_voltage"]
    limit, substation = watches["overload"].limit, topology["branch_substation"]
    plan = make_plan(
        controls,
        assembly,
        prepared.links,
        topology["subsystem"],
        is_live,
        VoltageLimits(-low.limit, float(high.limit), -low.band, high.band),
        ammeters(network.branches, job.ratings, is_live & ~job.lost["branch"], limit, substation),
    )
    supplied = supplied_customers(
        assembly.row_of_bus,
        prepared.grid["loads"]["bus_id"],
        prepared.is_customer & ~job.lost["customer"],
        np.column_stack([topology["busbar"], topology["lv_busbar"]]),
        topology["substation"],
        np.array([watches[name].limit for name in _DROPS]) / 100,
    )
    return BalancedPlan(plan, supplied)


class BalancedStepper:
    """One thread's run of steps. A subsystem's step that fails gets an ordinary load flow."""

    def __init__(self, job: Job, shared: BalancedPlan, fallback: Fallback) -> None:
        self._job, self._fallback, self._tally = job, fallback, Tally()
        length, tolerance_pu = job.calendar.chunk_steps, float(job.settings.tolerance)
        self._chunk = Chunk(shared.plan, length, tolerance_pu, job.taps_stay)
        substations = job.prepared.topology["substation"], len(job.prepared.substations)
        self._statistics = Statistics(self._chunk, shared.supplied, *substations)
        self._tapped = TappedReadings(job, self._chunk) if job.regulated else None
        self._multipliers = np.zeros(0)

    def advance(self, first: int, multipliers: Real) -> Real:
        self._multipliers = multipliers
        self._chunk.begin(multipliers)
        with np.errstate(all="ignore"):
            notes = self._solve(first)
            # Where taps stay, those of an ordinary load flow move the start of the later steps.
            while self._chunk.taps and not self._chunk.taps.is_settled():
                notes = self._solve(first)
        self._tally.join(notes)
        curves = self._statistics.fold(first)
        if self._tapped:
            np.fmax(curves[-1], self._tapped.fold(first, multipliers), out=curves[-1])
        return curves

    def _solve(self, first: int) -> Tally:
        """Solve the chunk, and return the notes on how that went."""
        chunk, taps, notes = self._chunk, self._chunk.taps, Tally()
        failed = chunk.solve()
        if solved := failed.size - int(failed.sum()):
            notes.solved_by[self._job.settings.method] += solved
            notes.solvers.add(SOLVER)
        if failed.any():
            start = taps.start if taps and taps.stays else None
            attempts = Attempts(first, self._multipliers, notes, start)
            for mended in self._fallback.mend(attempts, failed, chunk.collapsed()):
                q_pu = mended.flow.q_control_pu if mended.flow else None
                chunk.put(mended.step, mended.subsystem, mended.v_pu(), q_pu)
                if taps:
                    taps.put(mended.step, mended.subsystem, mended.tap_positions())
            chunk.complete()
        return notes

    def steps(self) -> Iterator[Step]:
        prepared = self._job.prepared
        by_step = self._chunk.flows(prepared.model.base_a, prepared.links.edges[:, 0])
        for number, (v_pu, flows) in enumerate(by_step):
            flows.blank(prepared.dead_branches)
            polar = measures.polar(v_pu)
            loading_percent = loadings_percent(prepared.model, flows, polar[0])
            loading_percent = self._job.rated(loading_percent, self._multipliers[number])
            step = Step(*polar, flows.current_a, loading_percent, flows.loss_kw)
            yield self._tapped.in_step(step, number) if self._tapped else step

    def voltages_pu(self, buses: Index) -> Complex:
        return self._chunk.bus_voltages_pu(buses)

    def outside(self) -> Index:
        return self._statistics.outside_band()

    @property
    def failures(self) -> Mapping[int, Failure]:
        return self._tally.failures

    def finish(self) -> Tally:
        seen, tally, prepared = self._statistics, self._tally, self._job.prepared
        peaks, loads = tally.peaks, np.flatnonzero(prepared.is_customer).astype(np.int32)
        peaks["high_voltage"], peaks["low_voltage"] = seen.voltages()
        peaks["current"], peaks["overload"] = seen.currents()
        peaks |= zip(_DROPS, seen.drops(), strict=True)
        at_customers = peaks["high_voltage"].take(prepared.grid["loads"]["bus_id"][loads])
        peaks["overvoltage"] = at_customers.placed(loads, len(prepared.is_customer))
        tally.sums["bus_steps"], tally.sums["branch_steps"] = seen.solved_steps()
        tally.sums["loss_kw"] = seen.losses_kw()
        if self._tapped:
            self._tapped.enter(tally)
        tally.iterations = np.maximum(tally.iterations, self._chunk.iterations)
        return tally
