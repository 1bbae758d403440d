"""Tap regulators in a three-phase series: the trials of the search, and the taps' admittances.

A trial iterates on the rows alone, without flows or instruments. The final positions then go with
the steps through the whole kernel, as changes to the matrix and to the transformers' currents.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Complex, Index, Mask, Real
from ...compiling import unsigned
from ...methods.taps import Regulators
from ...series import lanes
from ...series.lanes import LANES, phasors, reals, store
from ...series.tap_changers import error_bounds_pu
from .blocks import Memory, Plan
from .iteration import MAX_ITERATIONS, iterate

# A trial starts without load each time. It gets more iterations while its outcome is in doubt.
TRIAL_ITERATIONS = (4, 7, MAX_ITERATIONS)


class Tapped(NamedTuple):
    """The entries of the transformers' admittance matrices that taps change, and the regulators.

    `changes_pu` turns positions (step, regulator) into (step, entry): how each differs from
    `y_pu`, which the plan has. A regulator reads |V + Z·I|. Its V is the voltages of `rows` times
    `voltage_weights`, as (row, regulator). Its Z·I is each entry times the voltage of its `column`
    among those rows, times `drop_weights`, as (entry, regulator).
    """

    regulators: Regulators
    position: Real
    changes_pu: Callable[[Real], Complex]
    y_pu: Complex
    rows: Index
    column: Index
    voltage_weights: Any
    drop_weights: Any


def in_blocks(values: np.ndarray) -> np.ndarray:
    """Turn (step, ...) into (block, ..., lane). The spare lanes repeat the last step."""
    steps = np.arange(-(-len(values) // LANES) * LANES).clip(max=len(values) - 1)
    return np.ascontiguousarray(np.moveaxis(values[steps.reshape(-1, LANES)], 1, -1))


def changes_in_blocks(changes_pu: Complex) -> Real:
    """Turn (step, entry) into (block, entry, 2, lane)."""
    return in_blocks(np.stack([changes_pu.real, changes_pu.imag], axis=-1))


class Trials:
    """The steps of one chunk, as the search for taps sees them."""

    def __init__(self, plan: Plan, memory: Memory, tapped: Tapped, multipliers: Real) -> None:
        self._plan, self._memory, self._tapped = plan, memory, tapped
        self._length, self._multipliers = len(multipliers), in_blocks(multipliers)
        shape = len(self._multipliers), len(plan.allowed_pu)
        self._v_pu = lanes.zeros(shape[0], len(tapped.rows), 2)
        self._moved, self._pace = lanes.zeros(2, *shape)
        self._changes_pu = np.zeros((self._length, len(tapped.y_pu)), np.complex128)

    def set_taps(self, position: Real, changed: Mask) -> None:
        self._changes_pu = self._tapped.changes_pu(position)

    def iterate(self, wanted: Mask, most: int) -> None:
        given = (
            self._multipliers,
            changes_in_blocks(self._changes_pu),
            np.logical_or.reduce(in_blocks(wanted), axis=2),
        )
        found = self._v_pu, self._moved, self._pace
        _try_blocks(self._plan, self._memory, *given, most, self._tapped.rows, *found)

    def errors_pu(self) -> tuple[Real, Real]:
        moved, tolerance_pu = self.moved(), self._plan.equations.tolerance_pu
        return error_bounds_pu(moved, self._by_step(self._pace), moved < tolerance_pu**2)

    def measure(self) -> tuple[Real, Real]:
        tapped, parts = self._tapped, self._by_step(self._v_pu)
        v_pu = parts[..., 0] + 1j * parts[..., 1]
        drop_pu = ((tapped.y_pu + self._changes_pu) * v_pu[:, tapped.column]) @ tapped.drop_weights
        return np.abs(v_pu @ tapped.voltage_weights + drop_pu), np.abs(drop_pu)

    def moved(self) -> Real:
        """Return as (step, subsystem) the square of the last change."""
        return self._by_step(self._moved)

    def _by_step(self, values: Real) -> Real:
        return np.moveaxis(values, -1, 1).reshape(-1, *values.shape[1:-1])[: self._length]


@unsigned
def _try_blocks(
    plan: Plan,
    memory: Memory,
    multipliers: Real,
    changes_pu: Real,
    is_wanted: Mask,
    most: int,
    rows: Index,
    v_pu: Real,
    moved: Real,
    pace: Real,
) -> None:
    """Iterate on each wanted (block, subsystem), and keep the voltages of `rows`."""
    equations = plan.equations
    for subsystem in range(is_wanted.shape[1]):
        top, end = equations.offsets[subsystem], equations.offsets[subsystem + 1]
        for block in range(len(is_wanted)):
            if not is_wanted[block, subsystem]:
                continue
            iterate(equations, subsystem, multipliers[block], changes_pu[block], most, memory.room)
            store(moved, (block, subsystem), reals(memory.room.moved, subsystem))
            store(pace, (block, subsystem), reals(memory.room.pace, subsystem))
            for k in range(len(rows)):
                if top <= rows[k] < end or rows[k] >= len(equations.v_no_load_pu):
                    store(v_pu, (block, k), phasors(memory.room.v_pu, rows[k]))
