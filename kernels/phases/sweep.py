"""The four-wire backward/forward sweep: sum currents towards the supply, then drop voltages.

It is the sweep of Hoogsteen et al., "Integrating LV network models and load-flow calculations into
smart grid planning", with a small matrix for each branch. Shunts, earthings and transformers are
folded into those matrices beforehand, so that only the loads are iterated on.
"""

from functools import partial

import numpy as np

from ..arrays import Complex, Index, inverse, squared
from ..compiling import compiled
from ..linear_solvers import LinearSolver
from ..methods import successive
from ..methods.batches import in_batches
from ..system import Settings, Solution, System


def solve(system: System, settings: Settings, first_row: Index) -> Solution:
    """Sweep the radial subsystems. A mesh takes the sweep's matrix form, as in a balanced grid."""
    sizes = np.diff(first_row)
    bus = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    bus = (bus + len(sizes) * np.arange(system.size // max(len(bus), 1))[:, None]).ravel()
    entries = system.y_pu.tocoo()
    inwards = bus[entries.col] > bus[entries.row]
    row, parent = entries.row[inwards], bus[entries.col[inwards]]
    one_parent = np.zeros(len(bus) + len(sizes), int)
    one_parent[bus[row]] = parent
    meshed = np.unique(system.block_of_row[row[one_parent[bus[row]] != parent]])
    radial = np.setdiff1d(np.arange(system.block_count), meshed)
    solution = Solution.empty(system)
    if len(meshed):
        chosen, rows = system.select(meshed)
        solution.take_over(system, meshed, rows, successive.solve(chosen, settings))
    if len(radial):
        chosen, rows = system.select(radial)
        tree = _Tree(chosen, np.unique(bus[rows], return_inverse=True)[1].astype(np.int32))
        iterate = partial(successive.iterate, factorise=lambda *_: tree)
        solution.take_over(system, radial, rows, in_batches(iterate, chosen, settings))
    return solution


class _Tree(LinearSolver):
    """Buses run from the leaves inwards, and each has one branch, to its parent.

    `z` is that branch's impedance with all beyond it folded in. `up` takes a bus's currents to its
    parent, and `down` the parent's voltages to the bus.
    """

    name = "sweep"

    def __init__(self, system: System, bus: Index) -> None:
        sizes = np.bincount(bus)
        first = np.append(0, np.cumsum(sizes)).astype(np.int32)
        entries, place = system.y_pu.tocoo(), np.arange(len(bus)) - first[bus]
        row, column = bus[entries.row], bus[entries.col]
        parent = np.full(len(sizes), -1, np.int32)
        parent[row[column > row]] = column[column > row]
        blocks = np.zeros((3, len(sizes), sizes.max(), sizes.max()), np.complex128)
        at = np.sign(column - row), np.minimum(row, column), place[entries.row], place[entries.col]
        blocks[at] = entries.data
        self._arrays = first, parent, blocks[0], blocks[1], blocks[2]
        _fold(*self._arrays, np.empty((2, *blocks.shape[2:]), np.complex128))

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        v_pu = np.zeros(len(right_side), np.complex128)
        _sweep(right_side.copy(), v_pu, *self._arrays)
        return v_pu

    def close(self) -> None:
        """It holds nothing but arrays."""


@compiled
def _invert(matrix: Complex, size: int) -> None:
    """Gauss-Jordan in place. A passive network needs no pivoting; a singular one gives NaN."""
    for pivot in range(size):
        over = inverse(matrix[pivot, pivot]) if squared(matrix[pivot, pivot]) else np.nan + 0j
        matrix[pivot, pivot] = 1
        for j in range(size):
            matrix[pivot, j] *= over
        for i in range(size):
            if i != pivot:
                factor, matrix[i, pivot] = matrix[i, pivot], 0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[pivot, j]


@compiled
def _fold(
    first: Index, parent: Index, z_pu: Complex, down: Complex, up: Complex, work: Complex
) -> None:
    """Turn Y's own, outward and inward blocks into `z`, `down` and `up`."""
    width = z_pu.shape[1]
    outward, inward = work[0], work[1]
    for bus in range(len(parent)):
        _invert(z_pu[bus], first[bus + 1] - first[bus])
        if parent[bus] < 0:
            continue
        for i in range(width):
            for j in range(width):
                outward[i, j], inward[i, j] = down[bus, i, j], up[bus, i, j]
        for i in range(width):
            for j in range(width):
                down[bus, i, j] = up[bus, i, j] = 0
                for k in range(width):
                    down[bus, i, j] -= z_pu[bus, i, k] * outward[k, j]
                    up[bus, i, j] -= inward[i, k] * z_pu[bus, k, j]
        for i in range(width):
            for j in range(width):
                for k in range(width):
                    z_pu[parent[bus], i, j] += inward[i, k] * down[bus, k, j]


@compiled
def _sweep(
    i_pu: Complex,
    v_pu: Complex,
    first: Index,
    parent: Index,
    z_pu: Complex,
    down: Complex,
    up: Complex,
) -> None:
    for bus in range(len(parent)):
        above = parent[bus]
        if above >= 0:
            for i in range(first[above + 1] - first[above]):
                for j in range(first[bus + 1] - first[bus]):
                    i_pu[first[above] + i] += up[bus, i, j] * i_pu[first[bus] + j]
    for bus in range(len(parent) - 1, -1, -1):
        above = parent[bus]
        for i in range(first[bus + 1] - first[bus]):
            for j in range(first[bus + 1] - first[bus]):
                v_pu[first[bus] + i] += z_pu[bus, i, j] * i_pu[first[bus] + j]
            if above >= 0:
                for j in range(first[above + 1] - first[above]):
                    v_pu[first[bus] + i] += down[bus, i, j] * v_pu[first[above] + j]
