"""Unbalanced load flows of a prepared grid, in memory: assemble, solve, recover, check."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...data_schemas.errors import InputError
from ...data_schemas.grid import Grid
from ...kernels.arrays import Complex, Index, Mask, Real
from ...kernels.flows import BALANCE_TOLERANCES, ROUNDING, total_admittances_pu
from ...kernels.linear_solvers import SolverSetupError
from ...kernels.network import BASE_KVA
from ...kernels.phases import flows as flow_kernels
from ...kernels.phases import methods
from ...kernels.phases.assembly import assemble
from ...kernels.phases.flows import PhaseFlows
from ...kernels.system import Factors, Solution, System
from ..model.phases.network import PhaseModel, phase_model
from ..model.phases.zero_sequence import require_zero_sequence
from ..model.prepared import Prepared, prepare
from .settings import SolveSettings, require_method_fits
from .solver import LARGEST_ERROR_PU, kernel_settings, with_q_limits

# Steps are solved side by side up to this many buses in all. More would gain nothing.
BUSES_AT_ONCE = 32_000
NO_EARTH = (
    "loads draw current to earth or to a neutral that has no path back to the supply; "
    "earth the star point, or connect them between phases"
)


class PhaseFlow(NamedTuple):
    """The load flows of one or more steps. All is NaN where there is no solution.

    `v_pu` is (step, bus, slot), to earth, and 0 for conductors that a bus lacks. The blocks of
    `solution` are the subsystems of one step after another, and `error_pu` follows them.
    """

    prepared: Prepared
    model: PhaseModel
    method: str
    v_pu: Complex
    flows: PhaseFlows
    solution: Solution
    error_pu: Real | None = None
    tap_position: Real | None = None
    tap_in_band: np.ndarray | None = None

    @property
    def failed(self) -> Mask:
        """Which (step, subsystem) have no solution."""
        failed = np.zeros(len(self.solution.iterations), np.bool_)
        failed[list(self.solution.failures)] = True
        return failed.reshape(len(self.v_pu), -1)

    def conductor_voltages(self, step: int = 0) -> tuple[Index, Index, Complex]:
        """Return the bus, the conductor and the volts to earth of each; NaN if it is not live."""
        own = self.prepared.own_buses
        bus, slot = np.nonzero(self.model.network.present[:own])
        v_pu = np.where(self.model.live[bus, slot], self.v_pu[step, bus, slot], np.nan)
        volts: np.ndarray = (
            v_pu.astype(complex) * self.prepared.model.nominal_kv[bus] * (1000 / 3**0.5)
        )
        return bus.astype(np.int32), np.array(self.model.conductors, np.int32)[slot], volts


def solve_grid(grid: Grid, settings: SolveSettings | None = None) -> PhaseFlow:
    settings = settings or SolveSettings(phases=True)
    if not settings.assume_zero_sequence:
        require_zero_sequence(grid)
    with PhaseSolver(prepare(grid), settings) as solver:
        return solver.solve()


class PhaseSolver:
    """Load flows of one network with any injections, on one factorisation. Use it in `with`.

    Elements count through the loads and then the generators. Their powers come from the grid's
    tables, not from `prepared.network`. With tap regulators it takes one step at a time.
    """

    def __init__(self, prepared: Prepared, settings: SolveSettings) -> None:
        self.prepared, self._settings = prepared, settings
        self._numerics = kernel_settings(settings)
        limits = with_q_limits(prepared, settings.enforce_q_limits).controls
        self.model = phase_model(prepared, limits)
        network = self.model.network
        self.assembly = assemble(network, prepared.layout)
        require_method_fits(settings.method, len(self.assembly.system.controls.bus))
        self.is_regulated = bool(prepared.grid["tap_regulators"]["in_service"].any())
        self._stacks: dict[int, System] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._stacks:
            if factors := self._stacks.popitem()[1].factors:
                factors.close()

    @property
    def steps_at_once(self) -> int:
        """How many steps to give each call, for the best speed."""
        return 1 if self.is_regulated else max(BUSES_AT_ONCE // self.model.network.bus_count, 1)

    def solve(self, scale: Real | float = 1.0, q_scale: Real | None = None) -> PhaseFlow:
        """Solve with the powers times `scale`: one factor, (element,) or (step, element)."""
        ports = self.model.network.ports
        return self._solve(_times(ports.s_pu, ports.element, scale, q_scale))

    def solve_powers(self, s_kva: Complex) -> PhaseFlow:
        """Solve with (step, element) kW + j·kvar in place of the tables', even over its phases."""
        element = self.model.network.ports.element
        return self._solve(_times(self.model.unit_pu, element, s_kva.real, s_kva.imag))

    def _solve(self, s_pu: Complex) -> PhaseFlow:
        try:
            if not self.is_regulated:
                return self.at_fixed_taps(s_pu)
            from .phase_tap_control import regulate

            return regulate(self, self.prepared, self._settings, s_pu)
        except SolverSetupError as error:
            raise InputError(str(error)) from error

    def at_fixed_taps(self, s_pu: Complex) -> PhaseFlow:
        """Solve with these powers of the network's terms, as (step, term)."""
        method, assembly, steps = self._settings.method, self.assembly, len(s_pu)
        if steps not in self._stacks:
            stack = methods.side_by_side(assembly.system, steps)
            self._stacks[steps] = replace(stack, factors=self._factors(steps))
        stack = self._stacks[steps]
        terms = replace(stack.injections, s_pu=s_pu[:, assembly.terms].ravel())
        exact = replace(stack, injections=terms)
        system = replace(exact, injections=terms.as_impedances()) if method == "linear" else exact
        with np.errstate(all="ignore"):
            solution = methods.solve(method, system, self._numerics, assembly.first_row)
            error_pu = self._error_pu(exact, solution) if method == "linear" else None
            v_pu, flows = self._checked_flows(s_pu, system, solution)
        for block, collapse in solution.collapses.items():
            # Collapses are told by bus, and here a bus has several rows.
            top = self.prepared.layout.offsets[block % (system.block_count // steps)]
            bus = np.searchsorted(
                assembly.first_row, assembly.first_row[top] + collapse.row, "right"
            )
            solution.collapses[block] = collapse._replace(row=int(bus - 1 - top))
        if error_pu is not None:
            error_pu[list(solution.failures)] = np.nan
        return PhaseFlow(self.prepared, self.model, method, v_pu, flows, solution, error_pu)

    def _factors(self, steps: int) -> Factors:
        """Steps side by side share the factors of one, where the series kernel may solve."""
        system = self.assembly.system
        if steps > 1 and system.size and self._settings.allows_series_kernel:
            from ...kernels.series.copies import CopiesSolver
            from ...kernels.series.factors import UnsymmetricPatternError

            with suppress(UnsymmetricPatternError):
                return Factors({(0, steps * system.block_count): CopiesSolver(system.y_rows_pu)})
        return Factors({})

    def _error_pu(self, system: System, solution: Solution) -> Real:
        """Compare with the exact load flow, solved just far enough to show the error's digits."""
        if not system.size:
            return np.zeros(0)
        rough = replace(self._numerics, tolerance_pu=1e-4)
        exact = methods.solve("auto", system, rough, self.assembly.first_row)
        error_pu = np.maximum.reduceat(np.abs(exact.v_pu - solution.v_pu), system.offsets[:-1])
        for block in np.flatnonzero(error_pu > LARGEST_ERROR_PU).tolist():
            reason = f"the linear method is {error_pu[block]:.2g} p.u. off here; use auto"
            solution.failures[block] = reason
        solution.failures |= exact.failures
        return error_pu

    def _checked_flows(
        self, s_pu: Complex, system: System, solution: Solution
    ) -> tuple[Complex, PhaseFlows]:
        """Return all voltages and flows, and add any subsystem out of balance to the failures."""
        prepared, network, steps = self.prepared, self.model.network, len(s_pu)
        subsystem, count = prepared.topology["subsystem"], len(prepared.layout.radial)
        v_pu = self.assembly.voltages_pu(solution.v_pu.reshape(steps, -1))
        v_pu[:, self._dead_buses] = np.nan
        ports = (
            network.ports.as_impedances() if self._settings.method == "linear" else network.ports
        )
        q_pu = np.zeros((steps, len(network.controls.bus)))
        q_pu[:, self.assembly.controls] = solution.q_control_pu.reshape(steps, -1)
        flows = flow_kernels.branch_flows(network, v_pu, ports, s_pu, q_pu)
        error_pu = flow_kernels.imbalance_pu(
            network, flows, prepared.layout.merged, subsystem, count
        ).ravel()
        terms = system.injections
        load_pu = np.bincount(system.block_of_row[terms.bus], np.abs(terms.s_pu), len(error_pu))
        allowed_pu = BALANCE_TOLERANCES * self._numerics.tolerance_pu * (load_pu / 3 + 1e-3)
        if solution.failures or not np.all(error_pu <= allowed_pu):
            allowed_pu += np.tile(self.rounding_pu, steps)
        for block in np.flatnonzero(~(error_pu <= allowed_pu)).tolist():
            missed = (
                f"the solution misses the power balance by {error_pu[block] * BASE_KVA:.3g} kVA"
            )
            solution.failures.setdefault(block, missed)
        if solution.failures:
            self._name_missing_earths(v_pu, solution, allowed_pu)
            failed = np.zeros((steps, count + 2), np.bool_)
            failed[np.divmod(list(solution.failures), count)] = True
            v_pu[:, :-1][failed[:, subsystem]] = np.nan
            flows = flow_kernels.branch_flows(network, v_pu, ports, s_pu, q_pu)
        flow_kernels.add_link_currents(
            network, flows, prepared.links, self.model.into, self._numerics.solver
        )
        flows.current_pu[..., prepared.dead_branches] = np.nan
        flows.loss_pu[:, prepared.dead_branches] = np.nan
        return v_pu, flows

    def _name_missing_earths(self, v_pu: Complex, solution: Solution, allowed_pu: Real) -> None:
        network, count = self.model.network, len(self.prepared.layout.radial)
        for pins in network.pins:
            i_pu = flow_kernels.terminal_currents_pu(pins, v_pu.reshape(len(v_pu), -1))
            subsystem = self.prepared.topology["subsystem"][pins.nodes[:, 0] // network.width]
            blocks = subsystem + count * np.arange(len(v_pu))[:, None]
            for block in blocks[np.abs(i_pu).sum(axis=2) > allowed_pu[blocks]].tolist():
                if block in solution.failures:
                    solution.failures[block] = NO_EARTH
                    solution.collapses.pop(block, None)

    @cached_property
    def _dead_buses(self) -> Index:
        return np.flatnonzero(self.prepared.topology["subsystem"] < -1).astype(np.int32)

    @cached_property
    def rounding_pu(self) -> Real:
        """What rounding alone leaves of each subsystem's balance. It grows with the admittances."""
        subsystem, count = self.prepared.topology["subsystem"], len(self.prepared.layout.radial)
        total_pu = total_admittances_pu(self.prepared.network, subsystem, count)
        own = np.append(subsystem + 2, np.int32(0))
        for group in self.model.network.elements:
            bus = group.nodes.min(axis=1) // self.model.network.width
            largest_pu = np.abs(np.einsum("eii->ei", group.y_pu)).max(axis=1)
            total_pu += np.bincount(own[bus], largest_pu, count + 2)[2:]
        return 4 * ROUNDING * total_pu


def _times(s_pu: Complex, element: Index, scale: Real | float, q_scale: Real | None) -> Complex:
    def of_terms(factor: Real | float) -> Real:
        return np.atleast_2d(factor)[:, element] if np.ndim(factor) else np.full((1, 1), factor)

    if q_scale is None:
        return s_pu * of_terms(scale)
    return s_pu.real * of_terms(scale) + 1j * (s_pu.imag * of_terms(q_scale))
