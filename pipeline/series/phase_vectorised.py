"""Unbalanced steps solved by the compiled kernel, and tallied as those solved one by one are."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...kernels.arrays import Mask, Real
from ...kernels.network import BASE_KVA
from ...kernels.phases.series import watching
from ...kernels.phases.series.circuit import WIDTH, circuit_of
from ...kernels.phases.series.iteration import Terms
from ...kernels.phases.series.stepping import (
    Instruments,
    Memory,
    Plan,
    equations_of,
    step_blocks,
    way_back_of,
)
from ...kernels.phases.windings import rating_factors
from ...kernels.series import lanes
from ...kernels.series.factors import SOLVER, UnsymmetricPatternError
from ...kernels.series.peaks import Peaks
from ...partitioning.subsystems import DEENERGISED, FIXED
from ..flow.controls import has_controls
from ..flow.limits import UNBALANCE_PERCENT
from ..flow.settings import Limits, SolveSettings
from ..flow.solver import Solver
from ..flow.three_phase import phase_admittances
from .driver import LOW_PU
from .phase_single_steps import PhaseStepper
from .profile_uses import Uses
from .tally import Tally

# The kernel has the squares of these.
_SQUARED = ("high_voltage", "low_voltage", "unbalance", "current", "loading", "neutral_current")


class Kernel(NamedTuple):
    """The plan for a part, and where its readings are taken. Threads share it."""

    solver: Solver
    limits: Limits
    plan: Plan
    is_live: Mask
    branches: tuple
    customers: tuple

    def advance(self, memory: Memory, first: int, multipliers: Real) -> tuple[Tally, Real]:
        """Solve (step, profile) as far as all goes well. Return those steps' tally and curves."""
        padded = np.pad(multipliers, ((0, -len(multipliers) % lanes.LANES), (0, 0)), "edge")
        by_block = padded.reshape(-1, lanes.LANES, padded.shape[1]).swapaxes(1, 2).copy()
        tally = Tally(solvers={SOLVER})
        read = self._instruments(tally, len(by_block))
        steps = step_blocks(self.plan, memory, by_block, first, len(multipliers), read)
        for name in _SQUARED:
            squares = tally.peaks[name].highest
            np.copysign(np.sqrt(np.abs(squares)), squares, out=squares)
        conductors = tally.peaks["conductors"]
        conductors.step[conductors.highest > -np.inf] = first
        tally.add("loss_kw", read.branches.loss_pu * (BASE_KVA / 3) * self.is_live)
        tally.add("branch_steps", steps * self.is_live)
        tally.add("bus_steps", steps * (self.solver.prepared.topology["subsystem"] != DEENERGISED))
        tally.iterations = read.iterations
        tally.solved_by = Counter(successive=steps * len(read.iterations))
        curves = read.curves.transpose(1, 0, 3, 2).reshape(4, len(padded), -1)[:, :steps]
        curves = np.where(np.isfinite(curves), curves, np.nan)
        curves[watching.SUPPLY] *= BASE_KVA / 3
        curves[watching.LOADING] **= 0.5
        return tally, curves

    def _instruments(self, tally: Tally, blocks: int) -> Instruments:
        model, prepared, limits = (
            phase_admittances(self.solver.admittances).model,
            self.solver.prepared,
            self.limits,
        )

        def watches(size: int, **by_name: float) -> Any:
            tally.peaks |= {name: Peaks.empty(size) for name in by_name}
            return [
                watching.Watch(tally.peaks[name], float(at * abs(at) if name in _SQUARED else at))
                for name, at in by_name.items()
            ]

        high_pu, count = limits.overvoltage_pu, len(self.is_live)
        high, low, unbalance = watches(
            len(model.live), high_voltage=high_pu, low_voltage=-LOW_PU, unbalance=UNBALANCE_PERCENT
        )
        branches = watches(
            count, current=np.inf, loading=limits.loading_percent, neutral_current=np.inf
        )
        customers = watches(
            len(prepared.grid["loads"]),
            drop=limits.drop_percent,
            lv_drop=limits.lv_drop_percent,
            customer_high=high_pu,
            customer_low=-LOW_PU,
            customer_unbalance=UNBALANCE_PERCENT,
        )
        (conductors,) = watches(2 * len(self.plan.circuit.balanced), conductors=np.inf)
        curves = lanes.zeros(blocks, 4, len(prepared.substations))
        curves[:, watching.LOWEST], curves[:, watching.HIGHEST :] = np.inf, -np.inf
        return Instruments(
            watching.Buses(
                model.live,
                model.unearthed,
                high,
                low,
                unbalance,
                conductors.peaks.highest.reshape(2, -1),
            ),
            watching.Branches(*self.branches, *branches, loss_pu=np.zeros(count)),
            watching.Customers(*self.customers, *customers),
            np.zeros(len(self.plan.rounding_pu), np.int32),
            curves,
        )


class SideBySide(PhaseStepper):
    """A block of steps in which the kernel fails gets ordinary load flows."""

    def __init__(
        self,
        kernel: Kernel,
        solver: Callable[[], Solver],
        uses: Uses,
        scale: Real,
        limits: Limits,
    ) -> None:
        super().__init__(solver, uses, scale, limits, keep=False)
        self._kernel, self._memory = kernel, Memory.of(kernel.plan)

    def advance(self, first: int, multipliers: Real) -> Real:
        curves, done = [], 0
        while done < len(multipliers):
            tally, solved = self._kernel.advance(self._memory, first + done, multipliers[done:])
            if steps := solved.shape[1]:
                self._tally.join(tally)
                curves.append(solved)
                done += steps
            if done < len(multipliers):
                curves.append(super().advance(first + done, multipliers[done : done + lanes.LANES]))
                done += lanes.LANES
        return np.concatenate(curves, axis=1)


def kernel_for(solver: Solver, settings: SolveSettings, uses: Uses, scale: Real) -> Kernel | None:
    """Return None if taps or generators follow the solution, or conductors go beyond a, b, c, n."""
    prepared, model, assembly = (
        solver.prepared,
        phase_admittances(solver.admittances).model,
        phase_admittances(solver.admittances).assembly,
    )
    network, subsystem = model.network, prepared.topology["subsystem"]
    if has_controls(prepared) or len(network.controls.bus) or network.width != WIDTH:
        return None
    profiles = uses.active, uses.reactive
    try:
        on_rows = Terms.of(assembly.system.injections, scale, profiles)  # pyright: ignore[reportArgumentType]
        equations = equations_of(assembly, on_rows, float(settings.tolerance))
    except UnsymmetricPatternError:
        return None
    is_live = prepared.live_branches
    fixed = np.flatnonzero(subsystem == FIXED).astype(np.int32)
    plan = Plan(
        equations,
        assembly.v_known_pu,
        way_back_of(assembly),
        Terms.of(network.ports, scale, profiles),
        network.lines,
        circuit_of(network, prepared.links, model.into, subsystem, fixed),
        prepared.topology["substation"],
        phase_admittances(solver.admittances).rounding_pu,
    )
    return Kernel(
        solver, settings.limits, plan, is_live, _branches(solver, is_live), _customers(solver)
    )


def _branches(solver: Solver, is_live: Mask) -> tuple:
    prepared, model = solver.prepared, solver.prepared.model
    amperes = model.base_a[np.column_stack([model.branches.from_bus, model.branches.to_bus])]
    amperes[~is_live] = np.nan
    rated_pu = model.rating_pu * rating_factors(
        phase_admittances(solver.admittances).model.network, model.branches
    )
    percent = 100 * np.concatenate(
        [amperes[: len(model.rating_a)] / model.rating_a[:, None], 1 / rated_pu]
    )
    percent[~is_live] = np.nan
    scale = np.stack([amperes, percent], axis=1) ** 2
    # If either end's reading is unknown, so is the branch's.
    scale += 0 * scale[..., ::-1]
    return scale, amperes[:, 1] ** 2, prepared.topology["branch_substation"]


def _customers(solver: Solver) -> tuple:
    topology, legs = solver.prepared.topology, phase_admittances(solver.admittances).model.legs
    bus, whole = solver.prepared.grid["loads"]["bus_id"], ~legs.cut_off[legs.row]
    starts = np.searchsorted(legs.row[whole], np.arange(len(bus) + 1)).astype(np.int32)
    busbars = np.column_stack([topology[name][bus] for name in ("busbar", "lv_busbar")])
    ends = legs.first[whole], legs.second[whole], legs.rated_pu[whole]
    return starts, *ends, bus, busbars, topology["substation"][bus]
