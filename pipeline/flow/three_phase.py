"""The model with a row for each conductor: assemble, solve, recover and check."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...kernels.arrays import Complex, Index, Real
from ...kernels.flows import allowed_imbalance_pu, total_admittances_pu
from ...kernels.injections import Injections
from ...kernels.inverters import powers_at_pu
from ...kernels.phases import flows as flow_kernels
from ...kernels.phases import methods
from ...kernels.phases.assembly import PhaseAssembly, assemble
from ...kernels.phases.inverters import InverterPorts
from ...kernels.phases.ports import Ports
from ...kernels.system import Factors, Settings, Solution, System
from ..model.phases.added_loads import added_ports
from ..model.phases.network import phase_model
from ..model.powers import Scale
from ..model.prepared import Prepared, with_q_limits
from .load_flow import Admittances, Equations, missed_balance
from .phase_flow import PhaseFlow
from .settings import SolveSettings

# Steps are solved together up to this many buses in all. More would gain nothing.
BUSES_AT_ONCE = 32_000
NO_EARTH = (
    "loads or generators draw current to earth or to a neutral that has no path back to the "
    "supply; earth the star point, or connect them between phases"
)


class PhaseAdmittances(Admittances):
    """The conductors of a grid. Several steps are solved as one system, of a copy for each."""

    def __init__(self, prepared: Prepared, settings: SolveSettings, numerics: Settings) -> None:
        super().__init__(prepared, settings, numerics)
        controls = with_q_limits(prepared, settings.enforce_q_limits).controls
        self.model = phase_model(prepared, controls)
        self.assembly = assemble(self.model.network, prepared.layout)
        self.steps_at_once = max(BUSES_AT_ONCE // self.model.network.bus_count, 1)
        self._stacks: dict[int, System] = {}

    @staticmethod
    def are_shared(first: Prepared, second: Prepared) -> bool:
        return first.grid is second.grid and first.topology is second.topology

    def equations(self, prepared: Prepared, steps: Scale | None = None) -> "PhaseEquations":
        scale = prepared.scale if steps is None else prepared.scale.times(steps)
        ports, assembly = self.model.network.ports, self.assembly
        if len(prepared.added.bus):
            ports = ports.joined(added_ports(self.model, prepared.added))
            assembly = assembly.with_ports(ports)
        s_pu = np.atleast_2d(scale.apply(ports.s_pu, ports.element))
        system = self._stack(len(s_pu))
        if assembly is not self.assembly:
            system = replace(methods.stacked(assembly.system, len(s_pu)), factors=system.factors)
        terms = replace(system.injections, s_pu=s_pu[:, assembly.terms].ravel())
        if self.settings.method == "linear":
            ports, terms = ports.as_impedances(), terms.as_impedances()
        system = replace(system, injections=InverterPorts.of(terms, prepared.inverters))
        return PhaseEquations(prepared, system, self, assembly, ports, s_pu)

    def close(self) -> None:
        for stack in self._stacks.values():
            if stack.factors:
                stack.factors.close()
        self._stacks.clear()

    @cached_property
    def rounding_pu(self) -> Real:
        """What rounding alone leaves of each subsystem's balance."""
        subsystem, count = self.prepared.topology["subsystem"], len(self.prepared.layout.radial)
        branches_pu = total_admittances_pu(self.prepared.network, subsystem, count)
        return flow_kernels.rounding_errors_pu(self.model.network, branches_pu, subsystem)

    @cached_property
    def dead_buses(self) -> Index:
        return np.flatnonzero(self.prepared.dead_buses).astype(np.int32)

    def _stack(self, steps: int) -> System:
        if steps not in self._stacks:
            stack = methods.stacked(self.assembly.system, steps)
            self._stacks[steps] = replace(stack, factors=self._factors(steps))
        return self._stacks[steps]

    def _factors(self, steps: int) -> Factors:
        """The copies share the factors of one, where the series kernel may solve."""
        system = self.assembly.system
        if steps > 1 and system.size and self.settings.allows_series_kernel:
            from ...kernels.series.copies import CopiesSolver
            from ...kernels.series.factors import UnsymmetricPatternError

            with suppress(UnsymmetricPatternError):
                return Factors({(0, steps * system.block_count): CopiesSolver(system.y_rows_pu)})
        return Factors({})


def phase_admittances(admittances: Admittances) -> PhaseAdmittances:
    """Return a three-phase solver's admittances as what they are."""
    if not isinstance(admittances, PhaseAdmittances):
        raise TypeError("These admittances are of a balanced solver.")
    return admittances


@dataclass
class PhaseEquations(Equations):
    """`ports` are the loads and generators between their nodes, and `s_pu` (step, port)."""

    prepared: Prepared
    system: System
    admittances: PhaseAdmittances
    assembly: PhaseAssembly
    ports: Ports
    s_pu: Complex

    def solve(self, numerics: Settings | None = None) -> Solution:
        method, first_row = self.admittances.settings.method, self.assembly.first_row
        numerics, layout = numerics or self.admittances.numerics, self.prepared.layout
        with np.errstate(all="ignore"):
            solution = methods.solve(method, self.system, numerics, first_row)
        for block, collapse in solution.collapses.items():
            # Collapses are told by bus, and here a bus has several rows.
            top = layout.offsets[block % len(layout.radial)]
            bus = np.searchsorted(first_row, first_row[top] + collapse.row, "right") - 1
            solution.collapses[block] = collapse._replace(row=int(bus - top))
        return solution

    @cached_property
    def terms(self) -> Injections:
        """The first step's loads and generators between their nodes, with inverters as such."""
        return InverterPorts.of(replace(self.ports, s_pu=self.s_pu[0]), self.prepared.inverters)

    def measured_pu(self, solution: Solution) -> Complex:
        return self.assembly.to_neutral_pu(solution.v_pu.reshape(len(self.s_pu), -1)).ravel()

    def load_flow(self, solution: Solution) -> PhaseFlow:
        with np.errstate(all="ignore"):
            v_pu, flows = self._checked_flows(solution)
        return PhaseFlow(
            equations=self,
            model=self.admittances.model,
            terms=self.terms,
            method=self.admittances.settings.method,
            v_pu=v_pu,
            flows=flows,
            solution=solution,
        )

    def _checked_flows(self, solution: Solution) -> tuple[Complex, flow_kernels.PhaseFlows]:
        prepared, model, numerics = self.prepared, self.admittances.model, self.admittances.numerics
        network, steps, subsystem = model.network, len(self.s_pu), prepared.topology["subsystem"]
        count, terms = len(prepared.layout.radial), self.system.injections
        v_pu = self.assembly.voltages_pu(solution.v_pu.reshape(steps, -1))
        v_pu[:, self.admittances.dead_buses] = np.nan
        q_pu = np.zeros((steps, len(network.controls.bus)))
        q_pu[:, self.assembly.controls] = solution.q_control_pu.reshape(steps, -1)
        s_pu = powers_at_pu(self.terms, v_pu.ravel())[None] if prepared.inverters else self.s_pu
        flows = flow_kernels.branch_flows(network, v_pu, self.ports, s_pu, q_pu)
        merged = prepared.layout.merged
        error_pu = flow_kernels.imbalance_pu(network, flows, merged, subsystem, count).ravel()
        block = self.system.block_of_row[terms.bus]
        load_pu = np.bincount(block, np.abs(terms.s_pu), len(error_pu)) / 3
        allowed_pu = allowed_imbalance_pu(load_pu, numerics.tolerance_pu)
        if solution.failures or not np.all(error_pu <= allowed_pu):
            allowed_pu += np.tile(self.admittances.rounding_pu, steps)
        for block in np.flatnonzero(~(error_pu <= allowed_pu)).tolist():
            solution.failures.setdefault(block, missed_balance(error_pu[block]))
        if solution.failures:
            self._name_missing_earths(v_pu, solution, allowed_pu)
            failed = np.zeros((steps, count), np.bool_)
            failed[np.divmod(list(solution.failures), count)] = True
            v_pu[:, :-1][failed[:, subsystem.clip(min=0)] & (subsystem >= 0)] = np.nan
            flows = flow_kernels.branch_flows(network, v_pu, self.ports, s_pu, q_pu)
        flow_kernels.add_link_currents(network, flows, prepared.links, model.into, numerics.solver)
        flows.current_pu[..., prepared.dead_branches] = np.nan
        flows.loss_pu[:, prepared.dead_branches] = np.nan
        return v_pu, flows

    def _name_missing_earths(self, v_pu: Complex, solution: Solution, allowed_pu: Real) -> None:
        network, count = self.admittances.model.network, len(self.prepared.layout.radial)
        for pins in network.pins:
            i_pu = flow_kernels.terminal_currents_pu(pins, v_pu.reshape(len(v_pu), -1))
            subsystem = self.prepared.topology["subsystem"][pins.nodes[:, 0] // network.width]
            blocks = subsystem + count * np.arange(len(v_pu))[:, None]
            for block in blocks[np.abs(i_pu).sum(axis=2) > allowed_pu[blocks]].tolist():
                if block in solution.failures:
                    solution.failures[block] = NO_EARTH
                    solution.collapses.pop(block, None)
