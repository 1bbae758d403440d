"""One load flow of a prepared grid, in memory: assemble, solve, recover, check."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..data_schemas.errors import InputError
from ..data_schemas.grid import Grid
from ..kernels import flows as flow_kernels
from ..kernels.arrays import Complex, Index, Real
from ..kernels.assembly import Assembly, assemble
from ..kernels.flows import Flows
from ..kernels.linear_solvers import SolverOptions, SolverSetupError
from ..kernels.methods import METHODS, successive
from ..kernels.network import BASE_KVA, Network
from ..kernels.system import Settings, Solution
from .model.prepared import Prepared, prepare
from .settings import SolveSettings


@dataclass(frozen=True)
class LoadFlow:
    """Voltages of all buses and flows of all branches; NaN where there is no solution.

    `solution` tells how each subsystem fared. `error_pu` estimates, for each subsystem, how far an
    approximate method's voltage magnitudes are from the exact ones.
    """

    prepared: Prepared
    method: str
    v_pu: Complex
    flows: Flows
    solution: Solution
    error_pu: Real | None = None
    details: dict = field(default_factory=dict)


def kernel_settings(settings: SolveSettings) -> Settings:
    options = SolverOptions(settings.backend, settings.petsc_options)
    return Settings(settings.tolerance, solver=options)


def solve_grid(grid: Grid, settings: SolveSettings | None = None) -> LoadFlow:
    return solve_prepared(prepare(grid), settings or SolveSettings())


def solve_prepared(prepared: Prepared, settings: SolveSettings) -> LoadFlow:
    method, numerics = METHODS[settings.method], kernel_settings(settings)
    network = prepared.network
    if len(network.controls.bus) or prepared.grid["tap_regulators"]["in_service"].any():
        raise InputError("Voltage-controlled generators and tap regulators cannot be solved yet.")
    if method.approximation:
        network = method.approximation(network)
    assembly = assemble(network, prepared.layout)
    try:
        solution = method.solve(assembly.system, numerics)
        v_pu, flows = checked_flows(prepared, network, assembly, solution, numerics)
        flow = LoadFlow(prepared, settings.method, v_pu, flows, solution)
        if method.approximation:
            flow = replace(flow, error_pu=_estimate_error_pu(prepared, v_pu, numerics))
    except SolverSetupError as error:
        raise InputError(str(error)) from error
    return flow


def checked_flows(
    prepared: Prepared, network: Network, assembly: Assembly, solution: Solution, numerics: Settings
) -> tuple[Complex, Flows]:
    """Return all voltages and flows, and add any subsystem out of balance to the failures."""
    subsystem, count = prepared.topology["subsystem"], assembly.system.block_count
    v_pu = assembly.bus_voltages_pu(solution.v_pu)
    q_control_pu = np.zeros(len(network.controls.bus))
    q_control_pu[subsystem[network.controls.bus] >= 0] = solution.q_control_pu
    flows = flow_kernels.branch_flows(network, v_pu, q_control_pu)
    unbalanced, error_pu = flow_kernels.unbalanced_subsystems(
        network, flows, prepared.layout.merged, subsystem, count, numerics.tolerance_pu
    )
    for block in np.flatnonzero(unbalanced).tolist():
        reason = f"the solution misses the power balance by {error_pu[block] * BASE_KVA:.3g} kVA"
        solution.failures.setdefault(block, reason)
    if solution.failures:
        v_pu[np.isin(subsystem, list(solution.failures))] = complex(np.nan, np.nan)
        flows = flow_kernels.branch_flows(network, v_pu, q_control_pu)
    flow_kernels.add_link_currents(flows, prepared.links, numerics.solver)
    for values in (flows.i_from_pu, flows.i_to_pu, flows.loss_pu):
        values[prepared.dead_branches] = np.nan
    return v_pu, flows


def _estimate_error_pu(prepared: Prepared, v_pu: Complex, numerics: Settings) -> Real:
    """Compare with the exact load flow, solved just far enough to show the error's first digits."""
    system = assemble(prepared.network, prepared.layout).system
    rough = Settings(1e-4, solver=SolverOptions(numerics.solver.backend))
    exact = successive.solve(system, rough)
    if not system.size:
        return np.zeros(0)
    kept: Index = prepared.layout.kept
    error_pu = np.maximum.reduceat(
        np.abs(np.abs(exact.v_pu) - np.abs(v_pu[kept])), system.offsets[:-1]
    )
    error_pu[list(exact.failures)] = np.nan
    return error_pu
