"""A part under an HV grid, solved alone: how its feeders respond, and what the rest gives it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...data_schemas.grid import default_value
from ...kernels.arrays import Complex, Index, Real
from ...kernels.flows import ROUNDING, allowed_imbalance_pu
from ...kernels.network import Sources
from ...kernels.system import Solution
from ..model.heads import Busbars, Head
from ..model.powers import AddedLoads
from ..model.prepared import Prepared
from .balanced import BalancedEquations
from .containment import solve_contained
from .failed_zones import FailedZone
from .load_flow import Equations, LoadFlow
from .settings import SolveSettings
from .solver import Solver, kernel_settings

#: The feeders are solved with their busbars at these voltages, as long as they have a solution.
SAMPLED_PU = (1.0, 1.03, 0.97, 0.93)
# Behind this admittance a source all but fixes a busbar, and the stored layout still serves.
_STIFF_PU = -1e7j


class NeedsWholeError(Exception):
    """Passes cannot give this load flow, so the joined parts must be solved as one."""


class Samples(NamedTuple):
    """The feeders' powers at some magnitudes of their busbars' voltages, as (sample, busbar)."""

    voltage_pu: Real
    s_pu: Complex
    failed_zones: tuple[FailedZone, ...]


class Outcome(NamedTuple):
    """A held part's voltages in its head, and its feeders' powers by busbar.

    Those may miss what the HV grid was solved for by `allowed_pu` in all.
    """

    v_pu: Complex
    s_pu: Complex
    allowed_pu: float
    failed_zones: tuple[FailedZone, ...]


@dataclass(frozen=True)
class Held:
    """All that a part needs of the others to have the load flow of the whole.

    `v_pu` is at its live ghosts, and `added` is what other parts' branches draw from its buses.
    `positions` has, by table and column, some rows with the values that their controls rest at.
    The buses `conditional` share a subsystem with a zone that has failed, here or elsewhere.
    """

    v_pu: Complex
    added: AddedLoads
    positions: dict[tuple[str, str], tuple[Index, Real]]
    failed_zones: tuple[FailedZone, ...]
    conditional: tuple[int, ...]

    def apply(self, prepared: Prepared) -> Prepared:
        grid = prepared.grid
        changes = dict(self.positions)
        if len(self.v_pu):
            rows = np.arange(-len(self.v_pu), 0, dtype=np.int32)
            changes["sources", "voltage_pu"] = rows, np.abs(self.v_pu)
            changes["sources", "angle_deg"] = rows, np.angle(self.v_pu, deg=True)
        for (table, name), (rows, values) in changes.items():
            column = grid[table][name].copy()
            column[rows] = values
            grid = grid.changed(table, **{name: column})
        if "prefer" in (regulators := grid["tap_regulators"]):
            # They have searched their bands already, against the HV grid's true response.
            first_met = default_value(regulators.schema.by_name["prefer"])
            grid = grid.changed("tap_regulators", prefer=np.full(len(regulators), first_met))
        held = prepared.with_values(grid)
        return held.with_added(self.added) if len(self.added.bus) else held

    def solve(self, solver: Solver, prepared: Prepared) -> LoadFlow:
        """Return the load flow of a state that `apply` gave."""
        flow = solve_contained(solver, prepared, self.failed_zones)
        return replace(flow, conditional_buses=self.conditional) if self.conditional else flow


def sample_feeders(prepared: Prepared, head: Head, settings: SolveSettings) -> Samples:
    """Solve the feeders at several voltages of their busbars, on one factorisation."""
    busbars, zones = head.busbars, ()
    if not len(busbars.bus):
        return Samples(np.ones((1, 0)), np.zeros((1, 0), np.complex128), zones)
    state = _with_stiff_busbars(prepared, head)
    with Solver(state, settings) as solver:
        if not (found := _samples(solver, state, busbars, False)):
            flow = solve_contained(solver, state)
            _require_healthy_head(flow, head.inside)
            found, zones = _samples(solver, flow.prepared, busbars, True), flow.failed_zones
    if not found:
        raise NeedsWholeError("a feeder has no solution")
    return Samples(np.array([v for v, _ in found]), np.array([s for _, s in found]), zones)


def outcome_of(flow: LoadFlow, inside: Index, busbars: Busbars, tolerance_pu: float) -> Outcome:
    """Return what tells whether a held part's load flow fits that of the HV grid."""
    _require_healthy_head(flow, inside)
    v_pu, network = _bus_voltages_pu(flow.equations, flow.solution), flow.prepared.network
    terms = network.injections
    load_pu = np.abs(terms.s_pu[~np.isin(terms.bus, inside, kind="table")]).sum()
    rounding_pu = ROUNDING * np.abs(network.branches.y_series_pu[busbars.branch]).sum()
    # The other half of what the balance check allows is for the part's own solve.
    allowed_pu = allowed_imbalance_pu(load_pu, tolerance_pu) / 2 + rounding_pu
    s_pu = busbars.powers_pu(network.branches, v_pu)
    return Outcome(v_pu[inside], s_pu, float(allowed_pu), flow.failed_zones)


def _require_healthy_head(flow: LoadFlow, inside: Index) -> None:
    if flow.solution.failures or any(np.isin(inside, z.buses).any() for z in flow.failed_zones):
        raise NeedsWholeError(f"substation {flow.prepared.substations[0]} has no solution")


def _bus_voltages_pu(equations: Equations, solution: Solution) -> Complex:
    """Unlike those of a load flow, these cover the failed zones too."""
    assert isinstance(equations, BalancedEquations)
    return equations.assembly.bus_voltages_pu(solution.v_pu)


def _with_stiff_busbars(prepared: Prepared, head: Head) -> Prepared:
    """Return the part with its busbars at 1 p.u., and with nothing in its head that could fail."""
    factor, grid = np.ones(prepared.network.bus_count), prepared.grid
    factor[head.inside] = 0
    state = prepared.with_bus_scale(factor) if np.size(head.scale.p) else prepared
    network, count = state.network, len(head.busbars.bus)
    sources = Sources(
        np.append(network.sources.bus, head.busbars.bus),
        np.append(np.nan_to_num(network.sources.v_pu, nan=1), np.ones(count)).astype(complex),
        np.append(network.sources.y_pu, np.full(count, _STIFF_PU)),
    )
    for name in ("tap_regulators", "capacitor_controls"):
        if len(grid[name]):
            grid = grid.changed(name, in_service=np.zeros(len(grid[name]), np.bool_))
    no_controls = network.controls.take(np.zeros(0, np.int32))
    return replace(
        state, grid=grid, network=network._replace(sources=sources, controls=no_controls)
    )


def _samples(
    solver: Solver, state: Prepared, busbars: Busbars, rescues: bool
) -> list[tuple[Real, Complex]]:
    equations, found = solver.admittances.equations(state), []
    assert isinstance(equations, BalancedEquations)
    system, assembly = equations.system, equations.assembly
    numerics = replace(kernel_settings(solver.settings), rescues=rescues)
    for voltage_pu in SAMPLED_PU:
        # All sources rise together, which changes only the right-hand side.
        equations.system = replace(system, i_source_pu=voltage_pu * system.i_source_pu)
        equations.assembly = assembly._replace(v_fixed_pu=voltage_pu * assembly.v_fixed_pu)
        if (solution := equations.solve(numerics)).failures:
            break
        v_pu = _bus_voltages_pu(equations, solution)
        found.append((np.abs(v_pu[busbars.bus]), busbars.powers_pu(state.network.branches, v_pu)))
    return found
