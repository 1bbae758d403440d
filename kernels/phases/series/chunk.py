"""Take chunks of steps through the three-phase kernel, and keep what its instruments read."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...arrays import Complex, Index, Mask, Real
from ...injections import POWER
from ...network import BASE_KVA
from ...series import lanes
from ...series.iteration import UNSETTLED_STEP_PU
from ...series.lanes import LANES
from ...series.peaks import Peaks
from . import instruments
from .blocks import Given, Instruments, Memory, Plan, step_blocks
from .circuit import WIDTH
from .taps import Tapped, Trials, changes_in_blocks, in_blocks

#: The readings, in the order of the fields of `Buses`, `Branches` and `Customers`.
OF_BUSES = ("high_voltage", "low_voltage", "unbalance")
OF_BRANCHES = ("current", "overload", "neutral_current")
OF_CUSTOMERS = (
    "voltage_problem",
    "lv_voltage_problem",
    "overvoltage",
    "customer_low",
    "unbalance_problem",
)
_SQUARED = (*OF_BUSES, *OF_BRANCHES)


class Places(NamedTuple):
    """Where the instruments stand: the first fields of `Buses`, `Branches` and `Customers`."""

    buses: tuple
    branches: tuple
    customers: tuple
    substation_count: int


class Failed(NamedTuple):
    """Which (step, subsystem) failed, from the chunk's step `first` on, and which `collapsed`."""

    first: int
    failed: Mask
    collapsed: Mask


def branch_scales(amperes: Real, percent: Real, is_live: Mask) -> tuple[Real, Real]:
    """Return the two scales of `Branches`, given the readings of 1 p.u. as (branch, end)."""
    scale = np.stack([amperes, percent], axis=1) ** 2
    scale[~is_live] = np.nan
    neutral_scale = scale[:, 0, 1].copy()
    # If either end's reading is unknown, so is the branch's.
    scale[np.isnan(scale[..., 0] + scale[..., 1])] = np.nan
    return scale, neutral_scale


class Chunk:
    """One thread's memory and instruments. `limits` has each reading's limit and band.

    With `keeps_voltages`, it has every node's voltage at each step of the last chunk.
    """

    def __init__(
        self,
        plan: Plan,
        places: Places,
        limits: Mapping[str, tuple[float, Real]],
        length: int,
        keeps_voltages: bool,
    ) -> None:
        self._plan, self._memory, self._length = plan, Memory.of(plan), 0
        buses, branches, nodes = (
            len(places.buses[0]),
            len(places.branches[0]),
            len(plan.circuit.balanced),
        )
        self._peaks: dict[str, Peaks] = {}

        def watches(names: tuple[str, ...], size: int) -> Iterator[instruments.Watch]:
            for name in names:
                limit, band = limits[name]
                if name in _SQUARED:
                    limit, band = limit * abs(limit), band * abs(band)
                self._peaks[name] = Peaks.empty(size)
                yield instruments.Watch(self._peaks[name], float(limit), band)

        blocks = -(-length // LANES)
        self.read = Instruments(
            instruments.Buses(
                *places.buses,
                *watches(OF_BUSES, buses),
                conductors=np.full((2, nodes), -np.inf),
                solved_steps=np.zeros(buses, np.int32),
            ),
            instruments.Branches(
                *places.branches,
                *watches(OF_BRANCHES, branches),
                loss_pu=np.zeros(branches),
                solved_steps=np.zeros(branches, np.int32),
            ),
            instruments.Customers(
                *places.customers, *watches(OF_CUSTOMERS, len(places.customers[0]) - 1)
            ),
            np.zeros(len(plan.allowed_pu), np.int32),
            lanes.zeros(blocks, 4, places.substation_count),
            lanes.zeros(blocks, nodes * keeps_voltages, 2),
        )
        terms, offsets = plan.equations.terms, plan.equations.term_offsets
        varies = (terms.exponent != POWER) | (terms.plain[:, 0] > 0) | (terms.plain[:, 1] < np.inf)
        self.has_constant_powers = np.diff(np.append(0, np.cumsum(varies))[offsets]) == 0

    def trials(self, tapped: Tapped, multipliers: Real) -> Trials:
        """Return the steps of (step, profile) for a search of the taps."""
        return Trials(self._plan, self._memory, tapped, multipliers)

    def collapsed(self, moved: Real) -> Mask:
        """Only with constant powers does an iteration that runs away prove a collapse."""
        return (moved > UNSETTLED_STEP_PU**2) & self.has_constant_powers

    def solve(
        self, first: int, multipliers: Real, changes_pu: Complex, refused: Mask
    ) -> Iterator[Failed]:
        """Solve and read the steps of (step, profile), pausing at each block with failures.

        `changes_pu` is (step, entry), and the (step, subsystem) that are `refused` count as failed.
        The caller must `put` each failed step's voltages before it goes on.
        """
        memory, curves, self._length = self._memory, self.read.curves, len(multipliers)
        bits = (in_blocks(refused) @ (1 << np.arange(LANES))).astype(np.int32)
        given = Given(in_blocks(multipliers), changes_in_blocks(changes_pu), bits)
        curves[:, instruments.SUPPLY], curves[:, instruments.LOWEST] = 0, np.inf
        curves[:, instruments.HIGHEST :] = -np.inf
        state, block = (self._plan, memory, given, first, self._length), -1
        while (block := step_blocks(*state, block, self.read)) < len(bits):
            lane = np.arange(min(LANES, self._length - block * LANES))
            failed = (memory.failed >> lane[:, None] & 1).astype(np.bool_)
            memory.needed[failed.any(axis=0)] = 0
            yield Failed(block * LANES, failed, self.collapsed(memory.room.moved.T[lane]))

    def put(self, step: int, subsystem: int, v_pu: Complex) -> None:
        """Take the voltages of a subsystem's rows, which are NaN where there is no solution."""
        rows, lane = slice(*self._plan.equations.offsets[subsystem : subsystem + 2]), step % LANES
        own = slice(lane, LANES if step == self._length - 1 else lane + 1)
        self._memory.room.v_pu[rows, :, own] = np.column_stack([v_pu.real, v_pu.imag])[..., None]

    def curves(self) -> Real:
        """Return the last chunk's, as (curve, step, substation)."""
        by_step = self.read.curves.transpose(1, 0, 3, 2)
        curves = by_step.reshape(4, -1, by_step.shape[-1])[:, : self._length]
        curves = np.where(np.isfinite(curves), curves, np.nan)
        curves[instruments.SUPPLY] *= BASE_KVA / 3
        curves[instruments.LOADING] **= 0.5
        return curves

    def voltages_pu(self, buses: Index) -> Complex:
        """Return the last chunk's, as (step, bus, slot)."""
        parts = self.read.v_pu[:, WIDTH * buses[:, None] + np.arange(WIDTH)]
        v_pu = np.moveaxis(parts[..., 0, :] + 1j * parts[..., 1, :], -1, 1)
        return v_pu.reshape(-1, len(buses), WIDTH)[: self._length]

    def outside(self, name: str) -> Index:
        """Return for each item how many steps so far were beyond its band."""
        return self._peaks[name].outside

    def peaks(self) -> dict[str, Peaks]:
        """Return those of all steps so far."""
        peaks = dict(self._peaks)
        for name in _SQUARED:
            squares = peaks[name].highest
            peaks[name] = peaks[name]._replace(highest=np.copysign(abs(squares) ** 0.5, squares))
        return peaks

    def losses_kw(self) -> Real:
        """Return each branch's loss, summed over the steps."""
        return self.read.branches.loss_pu * (BASE_KVA / 3)
