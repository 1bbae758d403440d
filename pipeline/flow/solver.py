"""One load flow of a prepared grid, in memory: assemble, solve, recover, check."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...data_schemas.errors import InputError
from ...data_schemas.grid import Grid
from ...kernels import flows as flow_kernels
from ...kernels.arrays import Complex, Real
from ...kernels.assembly import Assembly, assemble
from ...kernels.flows import Flows
from ...kernels.linear_solvers import SolverOptions, SolverSetupError
from ...kernels.methods import METHODS
from ...kernels.network import BASE_KVA, Network
from ...kernels.system import Factors, Settings, Solution, System
from ..model.conductors import require_balanced
from ..model.prepared import Prepared, prepare
from .settings import SolveSettings, require_method_fits

# An approximation that is further than this from the exact magnitudes tells a planner nothing.
LARGEST_ERROR_PU = 0.1
# Feed-in is a negative resistance there, and too much of it turns the voltage right round.
LARGEST_DISTANCE_PU = 0.5


@dataclass(frozen=True)
class LoadFlow:
    """Voltages of all buses and flows of all branches; NaN where there is no solution.

    `solution` tells how each subsystem fared. `error_pu` estimates, for each subsystem, how far an
    approximate method's voltage magnitudes are from the exact ones. Where there are tap regulators,
    `prepared` has their final positions, and `tap_position` and `tap_in_band` give them by branch.
    """

    prepared: Prepared
    method: str
    v_pu: Complex
    flows: Flows
    solution: Solution
    error_pu: Real | None = None
    details: dict = field(default_factory=dict)
    tap_position: Real | None = None
    tap_in_band: np.ndarray | None = None


def kernel_settings(settings: SolveSettings) -> Settings:
    return Settings(
        settings.tolerance,
        solver=SolverOptions(
            settings.backend, settings.petsc_options, settings.ranks, settings.ranks_from
        ),
        start=settings.start,
        voltage_estimate_pu=settings.voltage_estimate,
        acceleration=settings.acceleration,
    )


def solve_grid(grid: Grid, settings: SolveSettings | None = None) -> LoadFlow:
    return solve_prepared(prepare(grid), settings or SolveSettings())


def solve_prepared(prepared: Prepared, settings: SolveSettings) -> LoadFlow:
    return LoadFlowSolver(prepared, settings).solve(prepared)


class LoadFlowSolver:
    """Load flows of one network with other injections. In a `with` block it keeps its factors."""

    def __init__(self, prepared: Prepared, settings: SolveSettings) -> None:
        require_balanced(prepared.grid)
        self._settings, self._numerics = settings, kernel_settings(settings)
        self._method = METHODS[settings.method]
        self._model, self._assembly, self._factors = prepared.model, None, None

    def __enter__(self) -> Self:
        self._factors = Factors({})
        return self

    def __exit__(self, *_: object) -> None:
        if self._factors is not None:
            self._factors.close()
        self._factors = None

    def solve(self, prepared: Prepared) -> LoadFlow:
        require_method_fits(self._settings.method, prepared.voltage_controls)
        try:
            if prepared.grid["tap_regulators"]["in_service"].any():
                from .tap_control import regulate

                surest = None if self._settings.method == "auto" else self._by_auto
                flow = regulate(prepared, self._at_fixed_taps, surest)
            else:
                flow = self._at_fixed_taps(prepared)
            if self._method.approximation:
                flow = self._with_error(flow)
        except SolverSetupError as error:
            raise InputError(str(error)) from error
        explain_collapses(flow)
        return flow

    def _at_fixed_taps(self, prepared: Prepared, refused: dict[int, str] | None = None) -> LoadFlow:
        network = self._network(prepared)
        assembly, system = self._assembled(prepared, network)
        solution = self._method.solve(system, self._numerics)
        solution.failures |= (refused or {}) | _clashing_set_points(system)
        v_pu, flows = checked_flows(prepared, network, assembly, solution, self._numerics)
        return LoadFlow(prepared, self._settings.method, v_pu, flows, solution)

    def _by_auto(self, prepared: Prepared) -> LoadFlow:
        given = self._settings
        auto = SolveSettings(solver=given.solver, enforce_q_limits=given.enforce_q_limits)
        return LoadFlowSolver(prepared, auto)._at_fixed_taps(prepared)

    def _network(self, prepared: Prepared) -> Network:
        network = with_q_limits(prepared, self._settings.enforce_q_limits)
        if approximation := self._method.approximation:
            return approximation(network, self._numerics.voltage_estimate_pu)
        return network

    def _assembled(self, prepared: Prepared, network: Network) -> tuple[Assembly, System]:
        same = prepared.model is self._model
        if same and self._assembly is not None:
            return self._assembly, replace(
                self._assembly.for_injections(network), factors=self._factors
            )
        assembly = assemble(network, prepared.layout)
        system, start = assembly.system, self._settings.start
        if start == "flat" or (start is None and len(system.controls.bus)):
            from ...kernels.methods.starts import flat_pu

            system = replace(system, v_start_pu=flat_pu(network, prepared.layout, self._numerics))
        if same:
            self._assembly = assembly._replace(system=system)
        return assembly, replace(system, factors=self._factors if same else None)

    def _with_error(self, flow: LoadFlow) -> LoadFlow:
        """Compare with the exact load flow, solved just far enough to show the error's digits."""
        prepared = flow.prepared
        system = assemble(prepared.network, prepared.layout).system
        if not system.size:
            return replace(flow, error_pu=np.zeros(0))
        rough = Settings(1e-4, solver=SolverOptions(self._numerics.solver.backend))
        exact, v_pu = METHODS["auto"].solve(system, rough), flow.solution.v_pu
        aim_pu, starts = np.abs(exact.v_pu), system.offsets[:-1]
        error_pu = np.maximum.reduceat(np.abs(aim_pu - np.abs(v_pu)), starts)
        distance_pu = np.abs((exact.v_pu if self._method.has_angles else aim_pu) - v_pu)
        distance_pu = np.maximum.reduceat(distance_pu, starts)
        far = (error_pu > LARGEST_ERROR_PU) | (distance_pu > LARGEST_DISTANCE_PU)
        refused = {
            block: f"the {flow.method} method is {distance_pu[block]:.2g} p.u. off here; use auto"
            for block in np.flatnonzero(far).tolist()
        } | exact.failures
        if refused:
            again = self._at_fixed_taps(prepared, refused | flow.solution.failures)
            flow = replace(flow, v_pu=again.v_pu, flows=again.flows, solution=again.solution)
            flow.solution.collapses = exact.collapses
        error_pu[list(flow.solution.failures)] = np.nan
        return replace(flow, error_pu=error_pu)


def with_q_limits(prepared: Prepared, enforce_all: bool) -> Network:
    """Return the network without the reactive limits that are given, but not to be enforced."""
    network, generators = prepared.network, prepared.grid["generators"]
    if enforce_all or "q_limited" not in generators:
        return network
    controls = network.controls
    limited = generators["q_limited"][controls.element - len(prepared.grid["loads"])]
    controls = replace(
        controls,
        q_min_pu=np.where(limited, controls.q_min_pu, -np.inf),
        q_max_pu=np.where(limited, controls.q_max_pu, np.inf),
    )
    return network._replace(controls=controls)


def checked_flows(
    prepared: Prepared, network: Network, assembly: Assembly, solution: Solution, numerics: Settings
) -> tuple[Complex, Flows]:
    """Return all voltages and flows, and add any subsystem out of balance to the failures."""
    subsystem, count = prepared.topology["subsystem"], assembly.system.block_count
    v_pu = assembly.bus_voltages_pu(solution.v_pu)
    q_control_pu = np.zeros(len(network.controls.bus))
    q_control_pu[subsystem[network.controls.bus] >= 0] = solution.q_control_pu
    base_a, links = prepared.model.base_a, prepared.links
    flows = flow_kernels.branch_flows(network, base_a, v_pu, q_control_pu)
    unbalanced, error_pu = flow_kernels.unbalanced_subsystems(
        network, flows, prepared.layout.merged, subsystem, count, numerics.tolerance_pu
    )
    for block in np.flatnonzero(unbalanced).tolist():
        reason = f"the solution misses the power balance by {error_pu[block] * BASE_KVA:.3g} kVA"
        solution.failures.setdefault(block, reason)
    if solution.failures:
        v_pu[np.isin(subsystem, list(solution.failures))] = complex(np.nan, np.nan)
        flows = flow_kernels.branch_flows(network, base_a, v_pu, q_control_pu)
    i_link_pu = flow_kernels.link_currents_pu(links, flows.i_left_pu, numerics.solver)
    link = links.edges[:, 0]
    flow_kernels.add_link_currents(flows, network.branches, base_a, v_pu, link, i_link_pu)
    flows.blank(prepared.dead_branches)
    return v_pu, flows


def collapse_facts(flow: LoadFlow) -> dict[int, dict]:
    """Return, for each subsystem that is beyond its limit, how much solves and where it is weak."""
    if not flow.solution.collapses:
        return {}
    layout, model, facts = flow.prepared.layout, flow.prepared.model, {}
    ids = flow.prepared.grid["buses"].strings("bus_id")
    for block, (share, row, voltage_pu) in flow.solution.collapses.items():
        node = layout.kept[layout.offsets[block] + row]
        facts[block] = {
            "solvable_share": share,
            "weakest_bus_id": ids[node if node < len(ids) else model.extra_bus[node - len(ids)]],
            "weakest_voltage_pu": voltage_pu,
        }
    return facts


def explain_collapses(flow: LoadFlow) -> None:
    for block, facts in collapse_facts(flow).items():
        # Rounded down, so that the share that is named does solve.
        scale = 10.0 ** (2 - np.floor(np.log10(facts["solvable_share"] or 1)))
        percent = 100 * np.floor(facts["solvable_share"] * scale) / scale
        flow.solution.failures[block] = (
            f"no solution; {percent:.3g}% of its load and generation would solve, with the weakest "
            f"voltage at bus {facts['weakest_bus_id']} ({facts['weakest_voltage_pu']:.2f} p.u.)"
        )


def _clashing_set_points(system: System) -> dict[int, str]:
    if not len(system.controls.bus):
        return {}
    from ...kernels.methods.controls import disagreeing_blocks

    reason = "generators on one busbar hold different voltages; give them one voltage_pu"
    return dict.fromkeys(disagreeing_blocks(system), reason)
