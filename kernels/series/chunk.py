"""The voltages of a chunk of steps. One thread solves chunk after chunk in the same memory.

Unless taps stay, no chunk depends on another, and so the results do not depend on how the
steps are shared out.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Complex, Index, Mask, Real
from ..flows import Flows, add_link_currents, allowed_imbalance_pu, branch_flows
from ..injections import POWER
from . import lanes
from .balance import net_power
from .curves import set_powers
from .iteration import MAX_ITERATIONS, UNSETTLED_STEP_PU, State, iterate
from .lanes import LANES, to_lanes, to_steps
from .plan import Plan
from .tap_changers import TapChangers, error_bounds_pu

# A tap's trial position gets the first number of iterations, and then each further one.
TRIAL_ITERATIONS = (2, 1, 2, MAX_ITERATIONS)


class Chunk:
    """Holds up to `length` steps. `iterations` is the most that each subsystem has needed.

    With `taps_stay`, each step's taps start where the last left them, also from chunk to chunk.
    """

    def __init__(self, plan: Plan, length: int, tolerance_pu: float, taps_stay: bool) -> None:
        self.plan, self._tolerance_pu = plan, tolerance_pu
        self.blocks, system, controls = -(-length // LANES), plan.assembly.system, plan.controls
        shape, equations = (self.blocks, system.block_count), plan.equations
        self.v_pu = lanes.zeros(self.blocks, plan.terminals.row_count, 2)
        self.multipliers = lanes.zeros(self.blocks, controls.column_count)
        self.iterations, self.length = np.zeros(system.block_count, np.int32), 0
        self._load_pu, self._net_pu = lanes.zeros(*shape), lanes.zeros(*shape, 2)
        self._state = State(
            self.v_pu,
            lanes.zeros(system.size, 2),
            self.multipliers,
            lanes.zeros(self.blocks, 4 * len(plan.tapped_ends), 2),
            lanes.zeros(self.blocks),
            np.zeros(shape, np.bool_),
            np.zeros(shape, np.int32),
            lanes.zeros(*shape),
            lanes.zeros(*shape),
            lanes.zeros(*shape),
            lanes.zeros(len(equations.upper.values), 2),
            lanes.zeros(len(equations.holders.row)),
            lanes.zeros(len(equations.curves.row), 3),
        )
        plain, count = equations.plain, equations.holders.first_column
        self._sizes_pu = np.bincount(plain.p_profile, np.abs(plain.s_pu), count).astype(float)
        self.taps = None
        self._two_ports_pu = np.zeros((0, 0, 4), np.complex128)
        if tapped := controls.tapped:
            # The pace tells the error only if no other control acts within the iteration.
            trials = TRIAL_ITERATIONS[-1 if len(equations.steered.row) else 0 :]
            count = system.block_count
            self.taps = TapChangers(tapped.regulators, tapped.position, count, taps_stay, trials)

    def begin(self, multipliers: Real) -> None:
        """Go on to the steps of (step, profile)."""
        self.length = len(multipliers)
        self.multipliers[:, : multipliers.shape[1]] = self._in_lanes(multipliers)
        self._state.trend[2:] = _trend(self.multipliers[:, : len(self._sizes_pu)], self._sizes_pu)
        if self.taps:
            self.taps.begin(self.length)

    def solve(self) -> Mask:
        """Solve the steps. Return as (step, subsystem) where that failed."""
        plan, system, state = self.plan, self.plan.assembly.system, self._state
        known_pu = np.append(plan.assembly.v_fixed_pu, 1)
        self.v_pu[:, system.size : system.size + len(known_pu)] = _parts(known_pu)[..., None]
        state.iterations[:], state.moved[:], state.error[:] = 0, np.nan, np.nan
        failed = np.zeros((self.length, system.block_count), np.bool_)
        if self.taps:
            failed = self.taps.search(self)
        self.iterate(~(failed | self._has_converged()), MAX_ITERATIONS)
        is_whole = (state.error < self._tolerance_pu**2).all(axis=2)
        np.maximum(self.iterations, (state.iterations * is_whole).max(axis=0), out=self.iterations)
        self.complete()
        return failed | ~(self._has_converged() & self._is_balanced())

    def iterate(self, wanted: Mask, most: int) -> None:
        """Iterate on the blocks that hold any of these (step, subsystem), up to so many times."""
        self._state.is_wanted[:] = self._in_lanes(wanted).any(axis=2)
        if wanted.any():
            iterate(self.plan.equations, self._state, self._tolerance_pu, most)

    def set_taps(self, position: Real, changed: Mask) -> None:
        """Take positions as (step, regulator), which are new for the `changed` steps."""
        assert self.plan.controls.tapped
        self._two_ports_pu = self.plan.controls.tapped.two_ports_pu(position)
        changes_pu = (self._two_ports_pu - self.plan.two_ports_pu).reshape(self.length, -1)
        self._state.changes_pu[:], is_new = (
            self._in_lanes(_parts(changes_pu)),
            self._in_lanes(changed),
        )
        self._state.moved[is_new] = self._state.error[is_new] = np.nan

    def errors_pu(self) -> tuple[Real, Real]:
        """Return as (step, subsystem) a bound on the error, and the last change."""
        moved, pace = self._steps(self._state.moved), self._steps(self._state.pace)
        return error_bounds_pu(moved, pace, self._has_converged())

    def measure(self) -> tuple[Real, Real]:
        """Return what the regulators read, and the size of their compensation's part in it."""
        tapped, i_pu = self.plan.controls.tapped, self.tapped_flows_pu()[1]
        assert tapped
        drop_pu = tapped.compensation_pu * i_pu[:, tapped.watches, tapped.side]
        return np.abs(self.bus_voltages_pu(tapped.bus) + drop_pu), np.abs(drop_pu)

    def tapped_flows_pu(self) -> tuple[Complex, Complex]:
        """Return the tapped branches' voltages and currents in, as (step, branch, end)."""
        ends = self.plan.tapped_ends
        v_pu = self.bus_voltages_pu(ends.ravel()).reshape(-1, *ends.shape)
        y_pu = self._two_ports_pu.reshape(*v_pu.shape, 2)
        return v_pu, y_pu[..., 0] * v_pu[..., :1] + y_pu[..., 1] * v_pu[..., 1:]

    def collapsed(self) -> Mask:
        """Return as (step, subsystem) where the iteration shows that there is no solution.

        With constant powers it settles up to the point of collapse, however slowly. With other
        load models, or with generators that follow the voltage, it can run away from a solution.
        """
        equations, system = self.plan.equations, self.plan.assembly.system
        terms, collapsed = equations.terms, self._steps(self._state.moved) > UNSETTLED_STEP_PU**2
        rows = np.concatenate(
            [terms.row[terms.exponent != POWER], equations.holders.row, equations.curves.row]
        )
        collapsed[:, system.block_of_row[rows[rows < system.size]]] = False
        return collapsed

    def put(self, step: int, subsystem: int, v_pu: Complex, q_control_pu: Real | None) -> None:
        """Take the voltages of a subsystem's rows, which are NaN where there is no solution.

        `q_control_pu` is that of each of its voltage controls. Call `complete` afterwards.
        """
        equations, (lane, block) = self.plan.equations, divmod(step, self.blocks)
        self.v_pu[block, slice(*equations.offsets[subsystem : subsystem + 2]), :, lane] = _parts(
            v_pu
        )
        top, end = equations.holders.offsets[subsystem : subsystem + 2]
        if top < end and q_control_pu is not None:
            holder = self.plan.controls.holder_of
            total_pu = np.bincount(holder[(holder >= top) & (holder < end)] - top, q_control_pu)
            self.multipliers[block, equations.holders.first_column + np.arange(top, end), lane] = (
                total_pu
            )

    def complete(self) -> None:
        """Work out the multipliers and the rows that follow from the voltages."""
        set_powers(self.plan.equations.curves, self.v_pu, self.multipliers)
        if self.taps and (tapped := self.plan.controls.tapped):
            self._two_ports_pu = tapped.two_ports_pu(self.taps.known_position)
            v_pu, i_pu = self.tapped_flows_pu()
            fed_pu = _parts(-v_pu * i_pu.conj()).reshape(self.length, -1)
            self.multipliers[:, self.plan.controls.first_tap_column :] = self._in_lanes(fed_pu)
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
        rows, weights = self.plan.anchors.rows[buses], self.plan.anchors.weights[buses]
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

    def _has_converged(self) -> Mask:
        return self._steps(self._state.error) < self._tolerance_pu**2

    def _is_balanced(self) -> Mask:
        plan, system = self.plan, self.plan.assembly.system
        losses = plan.pairs, plan.pair_offsets, plan.balance_forms
        net_power(plan.equations, *losses, self.multipliers, self.v_pu, self._net_pu, self._load_pu)
        error_pu = self._complex(self._net_pu) + self.rows(plan.terminals.inflow).conj()
        _, row, s_pu = self._behind_impedances()
        free = row < system.size
        np.add.at(error_pu.T, system.block_of_row[row[free]], s_pu.T[free])
        allowed_pu = allowed_imbalance_pu(self._steps(self._load_pu), self._tolerance_pu)
        return abs(error_pu) <= allowed_pu + plan.rounding_pu

    def _in_lanes(self, values: np.ndarray) -> np.ndarray:
        """Turn (step, ...) into (block, ..., lane). The spare lanes repeat the last step."""
        return to_lanes(values[np.arange(self.blocks * LANES).clip(max=self.length - 1)])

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


def _trend(multipliers: Real, sizes_pu: Real) -> Real:
    """Fit each step's change of the powers as a multiple of the change before, by least squares.

    It is about 1 for smooth profiles, and guards against those that jump about.
    """
    change_pu = np.diff(multipliers, axis=0) * sizes_pu[:, None]
    along = np.einsum("bpl,bpl->bl", change_pu[1:], change_pu[:-1])
    size = np.einsum("bpl,bpl->bl", change_pu[:-1], change_pu[:-1])
    return np.clip(along / (size + 1e-30), -1, 2)


def _parts(values: Complex) -> Real:
    return np.stack([values.real, values.imag], axis=-1)
