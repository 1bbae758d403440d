"""The stepper of the balanced vector kernel, which solves eight steps in each operation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels import measures
from ...kernels.arrays import Complex, Index, Real
from ...kernels.assembly import assemble
from ...kernels.series.chunk import Chunk
from ...kernels.series.factors import SOLVER
from ...kernels.series.gauges import VoltageLimits, ammeters
from ...kernels.series.plan import Plan, make_plan
from ...kernels.series.statistics import Statistics, Supplied, supplied_customers
from ..flow.balanced import loadings_percent
from ..flow.controls import has_controls
from ..model.conductors import require_balanced
from .fallback import Attempts, Fallback
from .job import Job
from .kept_steps import Step
from .tally import Tally

_DROPS = ("voltage_problem", "lv_voltage_problem")


class BalancedPlan(NamedTuple):
    """What the threads of one job share."""

    plan: Plan
    supplied: Supplied


def balanced_plan(job: Job) -> BalancedPlan | None:
    """Return None for controls that the kernel does not follow, and for loadings by power."""
    prepared, watches = job.prepared, job.watches
    network, topology, is_live = prepared.network, prepared.topology, prepared.live_branches
    if has_controls(prepared) or len(network.controls.bus):
        return None
    if not np.isnan(prepared.model.rated_power_pu).all():
        return None
    require_balanced(prepared.grid)
    assembly, element = assemble(network, prepared.layout), network.injections.element
    low, high = watches["low_voltage"], watches["high_voltage"]
    limit, substation = watches["overload"].limit, topology["branch_substation"]
    plan = make_plan(
        network,
        assembly,
        prepared.links,
        topology["subsystem"],
        is_live,
        (job.uses.active[element], job.uses.reactive[element]),
        VoltageLimits(-low.limit, float(high.limit), -low.band, high.band),
        ammeters(network.branches, job.ratings, is_live, limit, substation),
    )
    supplied = supplied_customers(
        assembly.row_of_bus,
        prepared.grid["loads"]["bus_id"],
        prepared.is_customer,
        np.column_stack([topology["busbar"], topology["lv_busbar"]]),
        topology["substation"],
        np.array([watches[name].limit for name in _DROPS]) / 100,
    )
    return BalancedPlan(plan, supplied)


class BalancedStepper:
    """One thread's run of steps. A subsystem's step that fails gets an ordinary load flow."""

    def __init__(self, job: Job, shared: BalancedPlan, fallback: Fallback) -> None:
        self._job, self._fallback, self._tally = job, fallback, Tally()
        self._chunk = Chunk(shared.plan, job.calendar.chunk_steps, float(job.settings.tolerance))
        substations = job.prepared.topology["substation"], len(job.prepared.substations)
        self._statistics = Statistics(self._chunk, shared.supplied, *substations)
        self._multipliers = np.zeros(0)

    def advance(self, first: int, multipliers: Real) -> Real:
        chunk, tally, self._multipliers = self._chunk, self._tally, multipliers
        with np.errstate(all="ignore"):
            failed = chunk.solve(multipliers)
        if solved := failed.size - int(failed.sum()):
            tally.solved_by[self._job.settings.method] += solved
            tally.solvers.add(SOLVER)
        if failed.any():
            attempts = Attempts(first, multipliers, tally)
            for mended in self._fallback.mend(attempts, failed, chunk.collapsed()):
                chunk.put(mended.step, mended.subsystem, mended.v_pu())
            chunk.complete()
        return self._statistics.fold(first)

    def steps(self) -> Iterator[Step]:
        prepared = self._job.prepared
        by_step = self._chunk.flows(prepared.model.base_a, prepared.links.edges[:, 0])
        for (v_pu, flows), multipliers in zip(by_step, self._multipliers, strict=True):
            flows.blank(prepared.dead_branches)
            polar = measures.polar(v_pu)
            loading_percent = loadings_percent(prepared.model, flows, polar[0])
            loading_percent = self._job.rated(loading_percent, multipliers)
            yield Step(*polar, flows.current_a, loading_percent, flows.loss_kw)

    def voltages_pu(self, buses: Index) -> Complex:
        return self._chunk.bus_voltages_pu(buses)

    def outside(self) -> Index:
        return self._statistics.outside_band()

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
        tally.iterations = np.maximum(tally.iterations, self._chunk.iterations)
        return tally
