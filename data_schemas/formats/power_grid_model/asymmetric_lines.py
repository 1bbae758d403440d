"""Lines that power-grid-model describes by their matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..records import Floats, Records
from ..windings import Complexes


def phase_impedances_ohm(line: Records) -> Complexes:
    """Return (line, 3, 3), with any neutral eliminated as if it were at earth potential."""
    has_neutral = ~np.isnan(line.number("r_nn"))
    needed = np.column_stack([np.ones((len(line), 3), bool), has_neutral])
    z = _matrix(line, "r", "abcn", needed) + 1j * _matrix(line, "x", "abcn", needed)
    z_nn = np.where(has_neutral, z[:, 3, 3], np.inf)[:, None, None]
    return z[:, :3, :3] - z[:, :3, 3:] * z[:, 3:, :3] * (1 / z_nn)


def positive_sequence(line: Records) -> tuple[Complexes, Floats]:
    """Return the impedance in ohms and the capacitance in farads of a balanced solve."""
    z = phase_impedances_ohm(line)
    singular = ~(np.abs(np.linalg.det(z)) > 0) | ~np.isfinite(z).all(axis=(1, 2))
    line.reject(singular, "has a singular impedance matrix", "Correct its r_* and x_*")
    z[singular] = np.eye(3)
    return 1 / _self_minus_mutual(np.linalg.inv(z)), _self_minus_mutual(capacitances_farad(line))


def capacitances_farad(line: Records) -> Floats:
    """Return (line, 3, 3), from the sequence values where both are given."""
    c1, c0 = (line.number(name)[:, None, None] for name in ("c1", "c0"))
    by_matrix = np.isnan(c1 + c0)
    matrix = _matrix(line, "c", "abc", np.repeat(by_matrix[:, 0], 3, axis=1))
    return np.where(by_matrix, matrix, c1 * np.eye(3) + (c0 - c1) / 3)


def _matrix(line: Records, quantity: str, conductors: str, needed: NDArray[np.bool_]) -> Floats:
    matrix = np.zeros((len(line), len(conductors), len(conductors)))
    for i, first in enumerate(conductors):
        for j, second in enumerate(conductors[: i + 1]):
            values = line.required(f"{quantity}_{first}{second}", needed[:, i])
            matrix[:, i, j] = matrix[:, j, i] = np.where(needed[:, i], values, 0)
    return matrix


def _self_minus_mutual(matrices: Any) -> Any:
    diagonal = np.trace(matrices, axis1=1, axis2=2)
    return diagonal / 3 - (matrices.sum(axis=(1, 2)) - diagonal) / 6
