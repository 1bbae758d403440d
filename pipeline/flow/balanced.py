"""The balanced model, in which one phase stands for three: assemble, solve, recover and check."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...kernels import flows as flow_kernels
from ...kernels import measures, sensors
from ...kernels.arrays import Complex, Index, Mask, Real, empty_result
from ...kernels.assembly import Assembly, assemble
from ...kernels.flows import Flows
from ...kernels.inverters import InverterTerms, Outputs, WithInverters, powers_at_pu
from ...kernels.linear_solvers import SolverOptions
from ...kernels.methods import METHODS
from ...kernels.network import Network
from ...kernels.system import Factors, Settings, Solution, System
from ..model.branches import BranchModel
from ..model.conductors import require_balanced
from ..model.powers import Scale
from ..model.prepared import Prepared, with_q_limits
from ..model.regulators import Regulated
from .load_flow import Admittances, Equations, LoadFlow, missed_balance, with_link_currents
from .readings import Readings
from .settings import SolveSettings


class BalancedAdmittances(Admittances):
    """The network as the settings' method takes it, which for a linear one is a simpler one."""

    def __init__(self, prepared: Prepared, settings: SolveSettings, numerics: Settings) -> None:
        require_balanced(prepared.grid)
        super().__init__(prepared, settings, numerics)
        self._assembly: Assembly | None = None
        self._factors = Factors({})

    @staticmethod
    def are_shared(first: Prepared, second: Prepared) -> bool:
        mine, theirs = first.network, second.network
        return first.topology is second.topology and all(
            getattr(mine, name) is getattr(theirs, name)
            for name in ("branches", "sources", "shunts")
        )

    def equations(self, prepared: Prepared, steps: Scale | None = None) -> "BalancedEquations":
        if prepared.grid is not self.prepared.grid:
            require_balanced(prepared.grid)
        if steps is not None:
            (p_scale,), (q_scale,) = np.atleast_2d(steps.p), np.atleast_2d(steps.q)
            prepared = prepared.with_scale(Scale(p_scale, q_scale))
        network = with_q_limits(prepared, self.settings.enforce_q_limits)
        if approximation := METHODS[self.settings.method].approximation:
            network = approximation(network, self.numerics.voltage_estimate_pu)
        if self._assembly is None:
            self._assembly = self._assembled(network)
            system = self._assembly.system
        else:
            system = self._assembly.for_injections(network)
        terms = InverterTerms.of(system.injections, prepared.inverters)
        system = replace(system, injections=terms, factors=self._factors)
        method, numerics = self.settings.method, self.numerics
        return BalancedEquations(prepared, system, network, self._assembly, method, numerics)

    def close(self) -> None:
        self._factors.close()

    def _assembled(self, network: Network) -> Assembly:
        layout, start = self.prepared.layout, self.settings.start
        assembly = assemble(network, layout)
        if start == "flat" or (start is None and len(assembly.system.controls.bus)):
            from ...kernels.methods.starts import flat_pu

            start_pu = flat_pu(network, layout, self.numerics)
            return assembly._replace(system=replace(assembly.system, v_start_pu=start_pu))
        return assembly


@dataclass
class BalancedEquations(Equations):
    """A row for each kept bus."""

    prepared: Prepared
    system: System
    network: Network
    assembly: Assembly
    method: str
    numerics: Settings

    def solve(self, numerics: Settings | None = None) -> Solution:
        solution = METHODS[self.method].solve(self.system, numerics or self.numerics)
        if len(self.system.controls.bus):
            from ...kernels.methods.controls import disagreeing_blocks

            reason = "generators on one busbar hold different voltages; give them one voltage_pu"
            solution.failures |= dict.fromkeys(disagreeing_blocks(self.system), reason)
        return solution

    def load_flow(self, solution: Solution) -> "BalancedFlow":
        prepared, network, numerics = self.prepared, self.network, self.numerics
        subsystem, count = prepared.topology["subsystem"], self.system.block_count
        v_pu = self.assembly.bus_voltages_pu(solution.v_pu)
        if prepared.inverters:
            s_pu = powers_at_pu(InverterTerms.of(network.injections, prepared.inverters), v_pu)
            network = network.with_injections(replace(network.injections, s_pu=s_pu))
        q_control_pu = np.zeros(len(network.controls.bus))
        q_control_pu[subsystem[network.controls.bus] >= 0] = solution.q_control_pu
        base_a, links = prepared.model.base_a, prepared.links
        flows = flow_kernels.branch_flows(network, base_a, v_pu, q_control_pu)
        unbalanced, error_pu = flow_kernels.unbalanced_subsystems(
            network, flows, prepared.layout.merged, subsystem, count, numerics.tolerance_pu
        )
        for block in np.flatnonzero(unbalanced).tolist():
            solution.failures.setdefault(block, missed_balance(error_pu[block]))
        if solution.failures:
            v_pu[np.isin(subsystem, list(solution.failures))] = complex(np.nan, np.nan)
            flows = flow_kernels.branch_flows(network, base_a, v_pu, q_control_pu)
        i_link_pu = flow_kernels.link_currents_pu(links, flows.i_left_pu, numerics.solver)
        link = links.edges[:, 0]
        flow_kernels.add_link_currents(flows, network.branches, base_a, v_pu, link, i_link_pu)
        flows.blank(prepared.dead_branches)
        return BalancedFlow(
            equations=self, method=self.method, v_pu=v_pu, flows=flows, solution=solution
        )


@dataclass(frozen=True, kw_only=True)
class BalancedFlow(LoadFlow):
    """One step, with `v_pu` by bus."""

    flows: Flows

    @property
    def step_count(self) -> int:
        return 1

    def _read(self) -> Readings:
        prepared, flows, voltage_pu = self.prepared, self.flows, self._polar[0]
        bus, absent = prepared.grid["loads"]["bus_id"], np.flatnonzero(~prepared.is_customer)
        drop_percent, lv_drop_percent = (
            measures.drops_percent(voltage_pu, bus, prepared.topology[name])
            for name in ("busbar", "lv_busbar")
        )
        customer_pu = voltage_pu.take(bus)
        drop_percent[absent] = lv_drop_percent[absent] = customer_pu[absent] = np.nan
        return Readings(
            voltage_pu=voltage_pu,
            highest_pu=voltage_pu,
            current_a=flows.current_a,
            loading_percent=loadings_percent(prepared.model, flows, voltage_pu),
            loss_kw=flows.loss_kw,
            drop_percent=drop_percent,
            lv_drop_percent=lv_drop_percent,
            customer_lowest_pu=customer_pu,
            customer_highest_pu=customer_pu,
        ).at(None)

    @property
    def has_no_voltage(self) -> Mask:
        return np.isnan(self._polar[0])[None]

    @property
    def angle_deg(self) -> Real:
        return self._polar[1]

    @property
    def q_control_pu(self) -> Real:
        return self.solution.q_control_pu

    @property
    def bus_voltages_pu(self) -> Complex:
        return self.v_pu

    def _blank(self, buses: Mask, branches: Index) -> None:
        self.v_pu[buses] = complex(np.nan, np.nan)
        self.flows.blank(branches)

    def conductor_polar(self, step: int = 0) -> tuple[Real, Real]:
        return self._polar

    def supplies_pu(self) -> tuple[Index, Complex]:
        network, layout = self.prepared.network, self.prepared.layout
        bus, s_pu = flow_kernels.supplies_pu(
            network, self.flows, self.v_pu, layout.merged, layout.fixed
        )
        return bus, s_pu[None]

    def regulated_pu(self, regulated: Regulated) -> Real:
        i_ends_pu = self.flows.i_ends_pu[:, regulated.branch - self.flows.plain_count]
        i_in_pu = np.where(regulated.at_start, *i_ends_pu)
        return np.abs(self.v_pu[regulated.bus] + regulated.compensation_pu * i_in_pu)

    def phasors_pu(self, bus: Index) -> Complex:
        return sensors.balanced(self.v_pu[bus])

    def end_currents_pu(self, branch: Index, at_start: Mask) -> Complex:
        branches, links = self.prepared.network.branches, self.prepared.links
        y_ff, y_ft, y_tf, y_tt = branches.two_ports_pu(branch)
        v_from, v_to = self.v_pu[branches.from_bus[branch]], self.v_pu[branches.to_bus[branch]]
        i_pu = sensors.balanced(
            np.where(at_start, y_ff * v_from + y_ft * v_to, y_tf * v_from + y_tt * v_to)
        )
        if not self.prepared.model.is_link[branch].any():
            return i_pu
        i_link_pu = flow_kernels.link_currents_pu(links, self.flows.i_left_pu, SolverOptions())
        by_slot_pu = sensors.balanced(i_link_pu)
        return with_link_currents(i_pu, branch, at_start, links.edges[:, 0], by_slot_pu)

    def inverter_outputs(self) -> Outputs | None:
        terms = InverterTerms.of(self.prepared.network.injections, self.prepared.inverters)
        return terms.outputs(self.v_pu) if isinstance(terms, WithInverters) else None

    @cached_property
    def _polar(self) -> tuple[Real, Real]:
        voltage_pu, angle_deg = measures.polar(self.v_pu)
        if not METHODS[self.method].has_angles:
            angle_deg[:] = np.nan
        return voltage_pu, angle_deg


def loadings_percent(model: BranchModel, flows: Flows, voltage_pu: Real) -> Real:
    """Return each branch's current or apparent power over its rating, at the worse end."""
    loading = current_loadings_percent(model, flows)
    if len(own := np.flatnonzero(~np.isnan(model.rated_power_pu))):
        rows = flows.plain_count + own
        ends = [model.branches.from_bus[rows], model.branches.to_bus[rows]]
        s_pu = np.abs(flows.i_ends_pu[:, own]) * voltage_pu[ends]
        # A star point has no rating.
        s_pu[np.isinf(model.rating_pu[own].T)] = 0
        by_power = 100 * np.fmax(*s_pu) / model.rated_power_pu[own]
        loading[rows] = np.where(np.isnan(by_power), loading[rows], by_power)
    return loading


def current_loadings_percent(model: BranchModel, flows: Flows) -> Real:
    """Return each branch's current over its rated current, at the worse end."""
    loading, plain = empty_result(len(flows.current_a)), flows.plain_count
    np.divide(flows.current_a[:plain], model.rating_a, out=loading[:plain])
    loading[plain:] = np.maximum(*np.abs(flows.i_ends_pu) / model.rating_pu.T)
    loading *= 100
    return loading
