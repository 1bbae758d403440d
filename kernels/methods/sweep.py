"""The backward/forward sweep: sum currents towards the supply, then drop voltages away from it.

On a mesh the sweep takes its matrix form, V ← V₀ + (Aᵀ·Y_branch·A)⁻¹·I(V) with the incidence matrix
A. That product is Y, so the factors of successive approximations serve (Herrera-Briñez et al.,
"The equivalence between successive approximations and matricial load flow formulations").
"""

from functools import partial
from typing import Any

import numpy as np

from ..arrays import Complex, Index, inverse
from ..compiling import compiled
from ..linear_solvers import LinearSolver
from ..system import Settings, Solution, System
from . import successive
from .batches import in_batches


def solve(system: System, settings: Settings) -> Solution:
    return in_batches(partial(successive.iterate, factorise=_sweeper), system, settings)


def _sweeper(system: System, settings: Settings) -> successive.Factorised:
    return _Tree(system) if system.radial.all() else successive.factorised(system, settings)


class _Tree(LinearSolver):
    """Rows run from the leaves inwards. Each has one branch, to its parent in a later row.

    `z` is that branch's impedance with the shunts beyond it folded in. `up` and `down` are the
    shares of current and voltage that pass it: 1, but for those shunts and a transformer's ratio.
    """

    name = "sweep"

    def __init__(self, system: System) -> None:
        y_pu: Any = system.y_pu
        self._parent = np.arange(system.size, dtype=np.int32)
        self._z_pu, self._up, self._down = np.zeros((3, system.size), np.complex128)
        _branches(y_pu.indptr, y_pu.indices, y_pu.data, *self._arrays())

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        v_pu = np.zeros_like(right_side)
        _sweep(right_side.copy(), v_pu, *self._arrays())
        return v_pu

    def close(self) -> None:
        """It holds nothing but arrays."""

    def _arrays(self) -> tuple[Index, Complex, Complex, Complex]:
        return self._parent, self._z_pu, self._up, self._down


@compiled
def _branches(
    indptr: Index,
    indices: Index,
    y_pu: Complex,
    parent: Index,
    z_pu: Complex,
    up: Complex,
    down: Complex,
) -> None:
    for row in range(len(parent)):
        y_own = y_parent = 0j
        for entry in range(indptr[row], indptr[row + 1]):
            other = indices[entry]
            if other < row:
                up[other] = -y_pu[entry] * z_pu[other]
                y_own += y_pu[entry] * down[other]
            elif other == row:
                y_own += y_pu[entry]
            else:
                parent[row], y_parent = other, y_pu[entry]
        z_pu[row] = inverse(y_own)
        down[row] = -y_parent * z_pu[row]


@compiled
def _sweep(
    i_pu: Complex, v_pu: Complex, parent: Index, z_pu: Complex, up: Complex, down: Complex
) -> None:
    for row in range(len(parent)):
        i_pu[parent[row]] += up[row] * i_pu[row]
    for row in range(len(parent) - 1, -1, -1):
        v_pu[row] = down[row] * v_pu[parent[row]] + z_pu[row] * i_pu[row]
