"""The stepper of the three-phase vector kernel, which solves eight steps in each operation."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Complex, Index, Real
from ...kernels.flows import allowed_imbalance_pu
from ...kernels.phases.assembly import PhaseAssembly
from ...kernels.phases.ports import Ports
from ...kernels.phases.series.blocks import Plan, equations_of, recovery_of
from ...kernels.phases.series.chunk import Chunk, Places, branch_scales
from ...kernels.phases.series.circuit import WIDTH, circuit_of
from ...kernels.phases.series.iteration import Terms
from ...kernels.phases.windings import rating_factors
from ...kernels.series.factors import SOLVER, UnsymmetricPatternError
from ...kernels.series.peaks import Peaks
from ...partitioning.subsystems import FIXED
from ..flow.controls import has_controls
from ..flow.three_phase import phase_admittances
from ..model.phases.network import PhaseModel
from .fallback import Attempts, Fallback
from .job import Job
from .kept_steps import Step
from .tally import Failure, Tally


class PhasePlan(NamedTuple):
    """What the threads of one job share."""

    plan: Plan
    places: Places
    assembly: PhaseAssembly


def phase_plan(job: Job) -> PhasePlan | None:
    """Return None for controls, for conductors beyond a, b, c and n, and if steps are kept."""
    prepared, admittances = job.prepared, phase_admittances(job.solver.admittances)
    model, assembly, tolerance_pu = admittances.model, admittances.assembly, job.settings.tolerance
    network, subsystem = model.network, prepared.topology["subsystem"]
    if job.writer or has_controls(prepared) or len(network.controls.bus) or network.width != WIDTH:
        return None

    def terms(ports: Ports) -> Terms:
        s_pu = prepared.scale.apply(ports.s_pu, ports.element)
        return Terms.of(ports, s_pu, (job.uses.active, job.uses.reactive))

    on_rows = assembly.system.injections
    assert isinstance(on_rows, Ports)
    try:
        equations = equations_of(assembly, terms(on_rows), float(tolerance_pu))
    except UnsymmetricPatternError:
        return None
    fixed = np.flatnonzero(subsystem == FIXED).astype(np.int32)
    unloaded_pu, loaded_pu = allowed_imbalance_pu(np.array([0.0, 1.0]), tolerance_pu).tolist()
    plan = Plan(
        equations,
        assembly.v_known_pu,
        recovery_of(assembly),
        terms(network.ports),
        network.lines,
        circuit_of(network, prepared.links, model.into, subsystem, fixed),
        prepared.topology["substation"],
        unloaded_pu + admittances.rounding_pu,
        loaded_pu - unloaded_pu,
    )
    return PhasePlan(plan, _places(job, model), assembly)


class PhaseStepper:
    """One thread's run of steps. A subsystem's step that fails gets an ordinary load flow."""

    def __init__(self, job: Job, shared: PhasePlan, fallback: Fallback) -> None:
        self._job, self._assembly, self._fallback = job, shared.assembly, fallback
        limits = {name: (watch.limit, watch.band) for name, watch in job.watches.items()}
        limits["neutral_current"] = limits["current"]
        length, takes_means = job.calendar.chunk_steps, job.calendar.mean_steps > 1
        self._chunk = Chunk(shared.plan, shared.places, limits, length, takes_means)
        self._tally = Tally()

    def advance(self, first: int, multipliers: Real) -> Real:
        layout, attempts = self._assembly.layout, Attempts(first, multipliers, self._tally)
        solved = len(multipliers) * len(layout.radial)
        for offset, failed, collapsed in self._chunk.solve(first, multipliers):
            solved -= int(failed.sum())
            for mended in self._fallback.mend(attempts, failed, collapsed, offset):
                kept = layout.kept[slice(*layout.offsets[mended.subsystem :][:2])]
                has_row = self._assembly.row_of_node[kept] < self._assembly.system.size
                self._chunk.put(mended.step, mended.subsystem, mended.v_pu(WIDTH)[has_row])
        if solved or not len(layout.radial):
            self._tally.solved_by["successive"] += solved
            self._tally.solvers.add(SOLVER)
        return self._chunk.curves()

    def steps(self) -> Iterator[Step]:
        raise AssertionError("A job that keeps its steps has no plan for this kernel.")

    def voltages_pu(self, buses: Index) -> Complex:
        return self._chunk.voltages_pu(buses)

    def outside(self) -> Index:
        return self._job.outside(self._chunk.outside)

    @property
    def failures(self) -> Mapping[int, Failure]:
        return self._tally.failures

    def finish(self) -> Tally:
        tally, read, prepared = self._tally, self._chunk.read, self._job.prepared
        squares = read.buses.conductors.ravel()
        tally.peaks = self._chunk.peaks()
        tally.peaks["conductors"] = Peaks.empty(len(squares))._replace(highest=squares)
        tally.sums["loss_kw"] = self._chunk.losses_kw() * prepared.live_branches
        tally.sums["branch_steps"] = read.branches.solved_steps * prepared.live_branches
        tally.sums["bus_steps"] = read.buses.solved_steps * ~prepared.dead_buses
        tally.iterations = np.maximum(tally.iterations, read.iterations)
        return tally


def _places(job: Job, model: PhaseModel) -> Places:
    prepared, ratings, legs = job.prepared, job.ratings, model.legs
    topology, branches = prepared.topology, prepared.network.branches
    rating_pu = ratings.rating_pu * rating_factors(model.network, branches)
    per_pu = ratings._replace(rating_pu=rating_pu).scales(branches)
    scales = branch_scales(*per_pu, prepared.live_branches & ~job.lost["branch"])

    bus, whole = prepared.grid["loads"]["bus_id"], ~(legs.cut_off | job.lost["customer"])[legs.row]
    starts = np.searchsorted(legs.row[whole], np.arange(len(bus) + 1)).astype(np.int32)
    busbars = np.column_stack([topology[name][bus] for name in ("busbar", "lv_busbar")])
    ends = legs.first[whole], legs.second[whole], legs.rated_pu[whole]
    return Places(
        (model.live, model.unearthed),
        (*scales, ratings.profile, topology["branch_substation"]),
        (starts, *ends, bus, busbars, topology["substation"][bus]),
        len(prepared.substations),
    )
