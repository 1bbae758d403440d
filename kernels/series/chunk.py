"""The voltages of a chunk of steps. One thread solves chunk after chunk in the same memory.

No chunk depends on another, so the results do not depend on how the steps are shared out.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Complex, Index, Mask, Real
from ..flows import Flows, add_link_currents, allowed_imbalance_pu, branch_flows
from ..injections import POWER
from . import lanes
from .balance import net_power
from .iteration import UNSETTLED_STEP_PU, iterate
from .lanes import LANES, to_lanes, to_steps
from .plan import Plan


class Chunk:
    """Holds up to `length` steps. `iterations` is the most that each subsystem has needed."""

    def __init__(self, plan: Plan, length: int, tolerance_pu: float) -> None:
        self.plan, self._tolerance_pu = plan, tolerance_pu
        self.blocks, system = -(-length // LANES), plan.assembly.system
        self.v_pu = lanes.zeros(self.blocks, plan.terminals.row_count, 2)
        self.iterations = np.zeros(system.block_count, np.int32)
        self.length = 0
        self._i_pu = lanes.zeros(system.size, 2)
        self._moved = lanes.zeros(self.blocks, system.block_count)
        self._load_pu = lanes.zeros(self.blocks, system.block_count)
        self._net_pu = lanes.zeros(self.blocks, system.block_count, 2)
        self.multipliers = lanes.zeros(self.blocks, 0)

    def solve(self, multipliers: Real) -> Mask:
        """Solve the steps of (step, profile). Return as (step, subsystem) where that failed."""
        plan, system, self.length = self.plan, self.plan.assembly.system, len(multipliers)
        padded = np.pad(multipliers, ((0, self.blocks * LANES - self.length), (0, 0)), "edge")
        self.multipliers = np.ascontiguousarray(to_lanes(padded))
        known_pu = np.append(plan.assembly.v_fixed_pu, 1)
        self.v_pu[:, system.size : system.size + len(known_pu)] = _parts(known_pu)[..., None]
        state = self.v_pu, self._i_pu, self._moved, self.iterations
        iterate(plan.equations, self.multipliers, self._tolerance_pu, *state)
        self.complete()
        losses = plan.pairs, plan.pair_offsets, plan.balance_forms
        net_power(plan.equations, *losses, self.multipliers, self.v_pu, self._net_pu, self._load_pu)

        error_pu = self._complex(self._net_pu) + self.rows(plan.terminals.inflow).conj()
        _, row, s_pu = self._behind_impedances()
        free = row < system.size
        np.add.at(error_pu.T, system.block_of_row[row[free]], s_pu.T[free])
        load_pu = self._steps(self._load_pu)
        allowed_pu = allowed_imbalance_pu(load_pu, self._tolerance_pu) + plan.rounding_pu
        return ~((self._steps(self._moved) < self._tolerance_pu**2) & (abs(error_pu) <= allowed_pu))

    def collapsed(self) -> Mask:
        """Return as (step, subsystem) where the iteration shows that there is no solution.

        With constant powers it settles up to the point of collapse, however slowly. With other
        load models it can run away from a solution.
        """
        terms, system = self.plan.equations.terms, self.plan.assembly.system
        collapsed = self._steps(self._moved) > UNSETTLED_STEP_PU**2
        collapsed[:, system.block_of_row[terms.row[terms.exponent != POWER]]] = False
        return collapsed

    def put(self, step: int, subsystem: int, v_pu: Complex) -> None:
        """Take the voltages of a subsystem's rows, which are NaN where there is no solution.

        Call `complete` afterwards.
        """
        rows = slice(*self.plan.equations.offsets[subsystem : subsystem + 2])
        self.v_pu[step % self.blocks, rows, :, step // self.blocks] = _parts(v_pu)

    def complete(self) -> None:
        """Work out the rows that follow from the voltages."""
        self.plan.terminals.fill(self.multipliers, self.v_pu)

    def drop_padding(self) -> None:
        """Make the lanes past the last step NaN, which the statistics leave out."""
        spare = np.arange(self.length, self.blocks * LANES)
        self.v_pu[spare % self.blocks, :, :, spare // self.blocks] = np.nan

    def rows(self, rows: slice | Index) -> Complex:
        """Return these rows as (step, row)."""
        return self._complex(self.v_pu[:, rows])

    def bus_voltages_pu(self, buses: Index) -> Complex:
        """Return those of some energised buses as (step, bus)."""
        rows, weights = (values[buses] for values in self.plan.anchors)
        return self.rows(rows[:, 0]) * weights[:, 0] + self.rows(rows[:, 1]) * weights[:, 1]

    def flows(self, base_a: Real, links: Index) -> Iterator[tuple[Complex, Flows]]:
        """Yield each step's voltages by bus, and its flows. `links` are the links' branches."""
        plan, branches = self.plan, self.plan.network.branches
        rows = slice(plan.assembly.system.size), plan.terminals.link_starts
        for v_rows_pu, i_from_pu in zip(*map(self.rows, rows), strict=True):
            v_pu = plan.assembly.bus_voltages_pu(v_rows_pu)
            flows = branch_flows(plan.network, base_a, v_pu, np.zeros(0))
            i_link_pu = i_from_pu - branches.y_shunt_pu[links] / 2 * v_pu[branches.from_bus[links]]
            add_link_currents(flows, branches, base_a, v_pu, links, i_link_pu)
            yield v_pu, flows

    def supplies_pu(self) -> tuple[Index, Complex]:
        """Return the buses where sources feed, and the power that they feed as (step, bus)."""
        assembly = self.plan.assembly
        ideal_pu = -assembly.v_fixed_pu * self.rows(self.plan.terminals.fixed_left).conj()
        bus, _, s_pu = self._behind_impedances()
        return np.concatenate([assembly.layout.fixed, bus]), np.hstack([ideal_pu, s_pu])

    def _behind_impedances(self) -> tuple[Index, Index, Complex]:
        sources = self.plan.network.sources
        weak = ~sources.ideal
        bus, y_pu, e_pu = sources.bus[weak], sources.y_pu[weak], sources.v_pu[weak]
        row = self.plan.assembly.row_of_bus[bus]
        v_pu = self.rows(row)
        return bus, row, v_pu * np.conj(y_pu * (e_pu - v_pu))

    def _steps(self, values: Real) -> Real:
        return to_steps(values)[: self.length]

    def _complex(self, values: Real) -> Complex:
        return np.ascontiguousarray(self._steps(values)).view(np.complex128)[..., 0]


def _parts(values: Complex) -> Real:
    return np.column_stack([values.real, values.imag])
