"""Take blocks of steps through the solve, the check and the instruments, while each is in cache."""

from typing import NamedTuple

import numpy as np

from ...arrays import Index, Real
from ...compiling import compiled, unsigned
from ...series import lanes
from ...series.factors import factorise, solve_once
from ...series.lanes import ALL_LANES, LANES, above, phasors, reals, store
from ...series.upper_rows import split_factors
from ..assembly import PhaseAssembly
from ..network import PlainLines
from .circuit import WIDTH, Circuit
from .flows import Recovery, active_power, line_flows, other_flows, recover, take_imbalance
from .instruments import (
    SUPPLY,
    Block,
    Branches,
    Buses,
    Customers,
    watch_branches,
    watch_buses,
    watch_customers,
)
from .iteration import MAX_ITERATIONS, Equations, Room, Terms, add_currents, iterate, total_power_pu


class Plan(NamedTuple):
    """All that stays the same from step to step. `terms` are on the nodes.

    A subsystem may miss its balance by `allowed_pu` and by `allowed_share` of its load. `tapped`
    is as in `other_flows`.
    """

    equations: Equations
    v_known_pu: np.ndarray
    recovery: Recovery
    terms: Terms
    lines: PlainLines
    circuit: Circuit
    substation: Index
    allowed_pu: Real
    allowed_share: float
    tapped: Index


def equations_of(
    assembly: PhaseAssembly, terms: Terms, tolerance_pu: float, tapped_nodes: Index
) -> Equations:
    """`tapped_nodes` is (entry, 2): the row and the column of each entry that a tap changes."""
    system = assembly.system
    factors = factorise(system.y_rows_pu)
    v_no_load_pu = solve_once(factors, system.i_source_pu)
    # The unknowns are the rises from the voltages without load.
    into, of = assembly.row_of_node.ravel()[tapped_nodes.T]
    v_given_pu = np.append(v_no_load_pu, assembly.v_known_pu)[of]
    factors, upper = split_factors(factors, system.offsets, into, of, v_given_pu)
    term_offsets = np.searchsorted(terms.first, system.offsets).astype(np.int32)
    return Equations(
        factors, v_no_load_pu, terms, system.offsets, term_offsets, tolerance_pu, upper
    )


def recovery_of(assembly: PhaseAssembly) -> Recovery:
    layout = assembly.layout
    nodes = (
        WIDTH * np.concatenate([layout.kept, layout.fixed])[:, None] + np.arange(WIDTH)
    ).ravel()
    rows = assembly.row_of_node.ravel()[nodes]
    return Recovery(nodes.astype(np.int32), rows, layout.steps, assembly.weights, layout.merged)


class Memory(NamedTuple):
    """What one thread works in."""

    room: Room
    x: Real
    readings: Real
    error_pu: Real
    needed: Index
    failed: Index

    @staticmethod
    def of(plan: Plan) -> "Memory":
        size, count = len(plan.equations.v_no_load_pu), len(plan.allowed_pu)
        v_rows_pu, x = (
            lanes.zeros(size + len(plan.v_known_pu), 2),
            lanes.zeros(plan.circuit.rows, 2),
        )
        v_rows_pu[size:] = plan.v_known_pu.view(np.float64).reshape(-1, 2, 1)
        x[plan.circuit.one, 0] = 1
        readings = lanes.zeros(len(plan.lines.wires), 4)
        (error_pu, moved, pace), (needed, failed) = (
            lanes.zeros(3, count),
            np.zeros((2, count), np.int32),
        )
        upper = lanes.zeros(len(plan.equations.upper.values), 2)
        room = Room(v_rows_pu, lanes.zeros(size, 2), moved, pace, upper, lanes.zeros(1))
        return Memory(room, x, readings, error_pu, needed, failed)


class Instruments(NamedTuple):
    """All that is read of the steps.

    `iterations` is the most of each subsystem, and `curves` (block, curve, substation, lane).
    `v_pu` is (block, node, 2, lane), and has no nodes unless every voltage is wanted.
    """

    buses: Buses
    branches: Branches
    customers: Customers
    iterations: Index
    curves: Real
    v_pu: Real


class Given(NamedTuple):
    """What differs from block to block.

    `multipliers` is (block, profile, lane), and `changes_pu` (block, entry, 2, lane) is due to the
    taps. `refused` is (block, subsystem), with a bit for each lane that is known to fail.
    """

    multipliers: Real
    changes_pu: Real
    refused: Index


@unsigned
def step_blocks(
    plan: Plan,
    memory: Memory,
    given: Given,
    first: int,
    steps: int,
    mended: int,
    read: Instruments,
) -> int:
    """Solve and read the blocks, and return the first that fails.

    `memory.failed` then has a bit for each lane that failed, by subsystem. Put their voltages in
    `memory.room.v_pu`, and call again with that block as `mended`, which at first is −1. Lanes past
    `steps` must repeat the last step.
    """
    x, supplies, multipliers = memory.x, plan.circuit.supplies, given.multipliers
    for number in range(max(mended, 0), len(multipliers)):
        own, changes_pu, curves = multipliers[number], given.changes_pu[number], read.curves[number]
        for subsystem in range(0 if number == mended else len(memory.needed)):
            state = changes_pu, MAX_ITERATIONS, memory.room
            memory.needed[subsystem] = iterate(plan.equations, subsystem, own, *state)
        _find_flows(plan, memory, own, changes_pu)
        if number != mended and not _check(plan, memory, own, given.refused[number]):
            return number
        filled = min(LANES, steps - number * LANES)
        block = Block(first + number * LANES, (1 << filled) - 1)
        for lane in range(LANES):
            memory.room.work[0, lane] = lane < filled
        watch_buses(read.buses, x, block)
        watch_branches(read.branches, memory.readings, own, block, memory.room.work, curves)
        watch_customers(read.customers, read.buses, x, block, curves)
        for term in range(len(supplies.owner)):
            p = active_power(phasors(x, supplies.voltage[term]), phasors(x, supplies.current[term]))
            curve = SUPPLY, plan.substation[supplies.owner[term]]
            store(curves, curve, reals(curves, curve) - p)
        for subsystem in range(len(memory.needed)):
            read.iterations[subsystem] = max(read.iterations[subsystem], memory.needed[subsystem])
        for node in range(read.v_pu.shape[1]):
            store(read.v_pu, (number, node), phasors(x, node))
    return len(multipliers)


@compiled
def _find_flows(plan: Plan, memory: Memory, multipliers: Real, changes_pu: Real) -> None:
    x, nodes = memory.x, len(plan.circuit.balanced)
    recover(plan.recovery, memory.room.v_pu, x)
    add_currents(plan.terms, 0, len(plan.terms.first), multipliers, x, x[nodes:], memory.room.work)
    line_flows(plan.lines, x, x[nodes:], memory.readings)
    other_flows(plan.circuit, plan.tapped, changes_pu, x, memory.readings)
    take_imbalance(plan.circuit.balanced, x[nodes:], memory.error_pu)


@compiled
def _check(plan: Plan, memory: Memory, multipliers: Real, refused: Index) -> bool:
    """Return whether all lanes have converged, and keep Kirchhoff's current law at every node."""
    equations, holds = plan.equations, True
    for subsystem in range(len(memory.needed)):
        # A conductor's base is a third of the three-phase one, in which the allowance is given.
        load_pu = total_power_pu(equations, subsystem, multipliers) * (1 / 3)
        allowed_pu = plan.allowed_share * load_pu + plan.allowed_pu[subsystem]
        good = above(allowed_pu, reals(memory.error_pu, subsystem) * (1 / 3))
        good &= above(equations.tolerance_pu**2, reals(memory.room.moved, subsystem))
        good &= ~refused[subsystem]
        memory.failed[subsystem] = ALL_LANES & ~good
        holds &= good == ALL_LANES
    return holds
