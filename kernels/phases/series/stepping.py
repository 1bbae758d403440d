"""Take blocks of steps through the solve, the check and the instruments, while each is in cache."""

from typing import NamedTuple

import numpy as np

from ...arrays import Index, Real
from ...compiling import compiled, unsigned
from ...flows import BALANCE_TOLERANCES
from ...series import lanes
from ...series.factors import factorise, solve_in_place
from ...series.lanes import ALL_LANES, LANES, above, phasors, reals, store
from ..assembly import PhaseAssembly
from ..network import PlainLines
from .circuit import WIDTH, Circuit
from .flows import WayBack, active_power, line_flows, other_flows, recover, take_imbalance
from .iteration import Equations, Terms, add_currents, iterate, total_power_pu
from .watching import (
    SUPPLY,
    Block,
    Branches,
    Buses,
    Customers,
    watch_branches,
    watch_buses,
    watch_customers,
)


class Plan(NamedTuple):
    """All that stays the same from step to step. `terms` are on the nodes."""

    equations: Equations
    v_known_pu: np.ndarray
    way_back: WayBack
    terms: Terms
    lines: PlainLines
    circuit: Circuit
    substation: Index
    rounding_pu: Real


def equations_of(assembly: PhaseAssembly, terms: Terms, tolerance_pu: float) -> Equations:
    system = assembly.system
    factors, v_pu = factorise(system.y_rows_pu), lanes.zeros(system.size, 2)
    v_pu[:, 0, 0], v_pu[:, 1, 0] = system.i_source_pu.real, system.i_source_pu.imag
    solve_in_place(factors, v_pu)
    v_no_load_pu = (v_pu[:, 0, 0] + 1j * v_pu[:, 1, 0]).astype(np.complex128)
    term_offsets = np.searchsorted(terms.first, system.offsets).astype(np.int32)
    return Equations(factors, v_no_load_pu, terms, system.offsets, term_offsets, tolerance_pu)


def way_back_of(assembly: PhaseAssembly) -> WayBack:
    layout = assembly.layout
    nodes = (
        WIDTH * np.concatenate([layout.kept, layout.fixed])[:, None] + np.arange(WIDTH)
    ).ravel()
    rows = assembly.row_of_node.ravel()[nodes]
    return WayBack(nodes.astype(np.int32), rows, layout.steps, assembly.weights, layout.merged)


class Memory(NamedTuple):
    """What one thread works in."""

    v_rows_pu: Real
    i_rows_pu: Real
    x: Real
    readings: Real
    error_pu: Real
    needed: Index
    work: Real

    @staticmethod
    def of(plan: Plan) -> "Memory":
        size, count = len(plan.equations.v_no_load_pu), len(plan.rounding_pu)
        v_rows_pu, x = (
            lanes.zeros(size + len(plan.v_known_pu), 2),
            lanes.zeros(plan.circuit.rows, 2),
        )
        v_rows_pu[size:] = plan.v_known_pu.view(np.float64).reshape(-1, 2, 1)
        x[plan.circuit.one, 0] = 1
        readings, needed = lanes.zeros(len(plan.lines.wires), 4), np.zeros(count, np.int32)
        return Memory(
            v_rows_pu, lanes.zeros(size, 2), x, readings, lanes.zeros(count), needed, lanes.zeros(1)
        )


class Instruments(NamedTuple):
    """`iterations` is the most of each subsystem, and `curves` (block, curve, substation, lane)."""

    buses: Buses
    branches: Branches
    customers: Customers
    iterations: Index
    curves: Real


@unsigned
def step_blocks(
    plan: Plan, memory: Memory, multipliers: Real, first: int, steps: int, read: Instruments
) -> int:
    """Solve (block, profile, lane) up to the first block that fails. Return how many steps that is.

    Lanes past `steps` must repeat the last step.
    """
    x, supplies = memory.x, plan.circuit.supplies
    for number in range(len(multipliers)):
        filled, curves = min(LANES, steps - number * LANES), read.curves[number]
        if not _solve(plan, memory, multipliers[number]):
            return number * LANES
        block = Block(first + number * LANES, (1 << filled) - 1)
        for lane in range(LANES):
            memory.work[0, lane] = lane < filled
        watch_buses(read.buses, x, block)
        watch_branches(read.branches, memory.readings, block, memory.work, curves)
        watch_customers(read.customers, read.buses, x, block, curves)
        for term in range(len(supplies.owner)):
            p = active_power(phasors(x, supplies.voltage[term]), phasors(x, supplies.current[term]))
            curve = SUPPLY, plan.substation[supplies.owner[term]]
            store(curves, curve, reals(curves, curve) - p)
        for subsystem in range(len(memory.needed)):
            read.iterations[subsystem] = max(read.iterations[subsystem], memory.needed[subsystem])
    return steps


@compiled
def _solve(plan: Plan, memory: Memory, multipliers: Real) -> bool:
    """Return whether all lanes have converged, and keep Kirchhoff's current law at every node."""
    equations, x, nodes = plan.equations, memory.x, len(plan.circuit.balanced)
    for subsystem in range(len(memory.needed)):
        state = memory.v_rows_pu, memory.i_rows_pu, memory.work
        memory.needed[subsystem] = iterate(equations, subsystem, multipliers, *state)
        if not memory.needed[subsystem]:
            return False
    recover(plan.way_back, memory.v_rows_pu, x)
    add_currents(plan.terms, 0, len(plan.terms.first), multipliers, x, x[nodes:], memory.work)
    line_flows(plan.lines, x, x[nodes:], memory.readings)
    other_flows(plan.circuit, x, memory.readings)
    take_imbalance(plan.circuit.balanced, x[nodes:], memory.error_pu)
    for subsystem in range(len(memory.needed)):
        load_pu = total_power_pu(equations, subsystem, multipliers) * (1 / 3) + 1e-3
        allowed_pu = (
            BALANCE_TOLERANCES * equations.tolerance_pu * load_pu + plan.rounding_pu[subsystem]
        )
        if above(allowed_pu, reals(memory.error_pu, subsystem) * (1 / 3)) != ALL_LANES:
            return False
    return True
