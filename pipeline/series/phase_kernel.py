"""The stepper of the three-phase vector kernel, which solves eight steps in each operation."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Complex, Index, Mask, Real
from ...kernels.flows import allowed_imbalance_pu
from ...kernels.phases.assembly import PhaseAssembly
from ...kernels.phases.ports import Ports
from ...kernels.phases.series.blocks import Plan, equations_of, recovery_of
from ...kernels.phases.series.chunk import Chunk, Places, branch_scales
from ...kernels.phases.series.circuit import WIDTH, circuit_of
from ...kernels.phases.series.iteration import Terms
from ...kernels.phases.series.taps import TRIAL_ITERATIONS, Tapped
from ...kernels.phases.windings import rating_factors
from ...kernels.series.factors import SOLVER, UnsymmetricPatternError
from ...kernels.series.peaks import Peaks
from ...kernels.series.tap_changers import TapChangers
from ...partitioning.subsystems import FIXED
from ..flow.controls import has_inverters, has_switched_capacitors
from ..flow.three_phase import phase_admittances
from ..model.phases.network import PhaseModel
from ..model.regulators import tapped_branches
from .fallback import Attempts, Fallback, Mended
from .job import Job
from .kept_steps import Step
from .phase_taps import find_phase_taps
from .tally import Failure, Tally
from .taps import TapHistory


class PhasePlan(NamedTuple):
    """What the threads of one job share."""

    plan: Plan
    places: Places
    assembly: PhaseAssembly
    tapped: Tapped | None


def phase_plan(job: Job) -> PhasePlan | None:
    """Return None if the kernel does not fit.

    It keeps no steps, has only the conductors a, b, c and n, and of all controls follows just the
    tap regulators that measure at their own windings.
    """
    prepared, admittances = job.prepared, phase_admittances(job.solver.admittances)
    model, assembly, tolerance_pu = admittances.model, admittances.assembly, job.settings.tolerance
    network, subsystem = model.network, prepared.topology["subsystem"]
    has_others = has_switched_capacitors(prepared) or has_inverters(prepared)
    if job.writer or has_others or len(network.controls.bus) or network.width != WIDTH:
        return None
    tapped, entries, nodes = None, None, np.zeros((0, 2), np.int32)
    if regulated := job.regulated:
        is_link = prepared.model.is_link[tapped_branches(prepared, regulated)[0]]
        if not len(regulated.row) or regulated.remote.any() or is_link.any():
            return None
        tapped, entries = find_phase_taps(prepared, regulated, network, assembly)
        nodes = np.column_stack([entries.into, entries.of])

    def terms(ports: Ports) -> Terms:
        s_pu = prepared.scale.apply(ports.s_pu, ports.element)
        return Terms.of(ports, s_pu, (job.uses.active, job.uses.reactive))

    on_rows = assembly.system.injections
    assert isinstance(on_rows, Ports)
    try:
        equations = equations_of(assembly, terms(on_rows), float(tolerance_pu), nodes)
    except UnsymmetricPatternError:
        return None
    fixed = np.flatnonzero(subsystem == FIXED).astype(np.int32)
    unloaded_pu, loaded_pu = allowed_imbalance_pu(np.array([0.0, 1.0]), tolerance_pu).tolist()
    circuit, rows = circuit_of(network, prepared.links, model.into, subsystem, fixed), nodes
    if entries:
        rows = np.column_stack(
            [circuit.first_terminal[entries.branch] + entries.terminal, entries.of]
        )
    plan = Plan(
        equations,
        assembly.v_known_pu,
        recovery_of(assembly),
        terms(network.ports),
        network.lines,
        circuit,
        prepared.topology["substation"],
        unloaded_pu + admittances.rounding_pu,
        loaded_pu - unloaded_pu,
        rows,
    )
    return PhasePlan(plan, _places(job, model), assembly, tapped)


class PhaseStepper:
    """One thread's run of steps. A subsystem's step that fails gets an ordinary load flow."""

    def __init__(self, job: Job, shared: PhasePlan, fallback: Fallback) -> None:
        self._job, self._assembly, self._fallback = job, shared.assembly, fallback
        limits = {name: (watch.limit, watch.band) for name, watch in job.watches.items()}
        limits["neutral_current"] = limits["current"]
        length, takes_means = job.calendar.chunk_steps, job.calendar.mean_steps > 1
        self._chunk = Chunk(shared.plan, shared.places, limits, length, takes_means)
        self._tally, self._tapped, self._taps = Tally(), shared.tapped, None
        if tapped := shared.tapped:
            # A load with a voltage range can jump, and its pace then says nothing of the error.
            trials = TRIAL_ITERATIONS[0 if self._chunk.has_constant_powers.all() else -1 :]
            count = len(shared.plan.allowed_pu)
            self._taps = TapChangers(
                tapped.regulators, tapped.position, count, job.taps_stay, trials
            )

    def advance(self, first: int, multipliers: Real) -> Real:
        layout, taps, length = self._assembly.layout, self._taps, len(multipliers)
        refused, early = np.zeros((length, len(layout.radial)), np.bool_), []
        changes_pu, misses = np.zeros((length, 0), np.complex128), np.zeros((length, 0), np.bool_)
        if taps and self._tapped:
            with np.errstate(all="ignore"):
                refused, early, misses = self._search(taps, self._tapped, first, multipliers)
            changes_pu = self._tapped.changes_pu(taps.known_position)
        attempts = Attempts(
            first, multipliers, self._tally, taps.start if taps and taps.stays else None
        )
        solved = refused.size
        for offset, failed, collapsed in self._chunk.solve(first, multipliers, changes_pu, refused):
            solved, stop = solved - int(failed.sum()), offset + len(failed)
            late = self._fallback.mend(attempts, failed & ~refused[offset:stop], collapsed, offset)
            for mended in (*(own for own in early if offset <= own.step < stop), *late):
                kept = layout.kept[slice(*layout.offsets[mended.subsystem :][:2])]
                has_row = self._assembly.row_of_node[kept] < self._assembly.system.size
                self._chunk.put(mended.step, mended.subsystem, mended.v_pu(WIDTH)[has_row])
                if taps:
                    taps.put(mended.step, mended.subsystem, mended.tap_positions())
                    misses[mended.step] = mended.tap_misses(misses[mended.step])
        if taps:
            self._tally.see_taps(TapHistory.of(taps.position, misses))
        if solved or not len(layout.radial):
            self._tally.solved_by["successive"] += solved
            self._tally.solvers.add(SOLVER)
        return self._chunk.curves()

    def _search(
        self, taps: TapChangers, tapped: Tapped, first: int, multipliers: Real
    ) -> tuple[Mask, list[Mended], Mask]:
        """Find the taps. Return the steps that need ordinary load flows, those, and the misses."""
        trials = self._chunk.trials(tapped, multipliers)
        taps.begin(len(multipliers))
        while True:
            refused, notes = taps.search(trials), Tally()
            attempts = Attempts(first, multipliers, notes, taps.start if taps.stays else None)
            early = list(
                self._fallback.mend(attempts, refused, self._chunk.collapsed(trials.moved()))
            )
            for mended in early:
                taps.put(mended.step, mended.subsystem, mended.tap_positions())
            # Where taps stay, those of an ordinary load flow move the start of the later steps.
            if taps.is_settled():
                self._tally.join(notes)
                return refused, early, taps.regulators.excess_pu(trials.measure()[0]) != 0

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
