"""The load-flow equations and their Jacobian, for Newton and its relatives.

The current mismatch is F = I_source + I(V) − jQ/V̄ − Y·V, and the power mismatch is V̄·F. A step ΔV
that cancels either solves A·ΔV + B·conj(ΔV) = F, with A = Y − ∂I/∂V and B = −∂I/∂V̄ − jQ/V̄². The
power form adds −F/V̄ to B.

Each bus's step is written along and across its voltage, ΔV = (a + jb)·V/|V|. Each equation is
turned the same way, and by another 45°. That gives every resistance and inductance a large positive
real part, so the real matrix factorises in the order of Y and needs no pivoting. Where a generator
holds |V|, the two equations are a = its error, and the balance of active power.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.sparse import bsr_array, csr_array

from ..arrays import Complex, Index, Mask, Real
from ..linear_solvers import Structure

TURN = np.exp(0.25j * np.pi)


class Currents(Protocol):
    """All that Newton needs to know of loads and generators."""

    def current_pu(self, v_pu: Complex) -> Complex:
        """Return the current injected into each row."""
        ...

    def derivatives_pu(self, v_pu: Complex) -> tuple[Index, Index, Complex, Complex]:
        """Return entries (row, column, ∂I/∂V, ∂I/∂V̄), always at the same places. Repeats add up."""
        ...


@dataclass(frozen=True)
class Equations:
    """Blocks `offsets[k]:offsets[k + 1]` are independent. The rows `held` keep `v_held_pu`.

    The rows `by_current` have the current mismatch also where the others have that of power.
    """

    y_pu: csr_array
    i_source_pu: Complex
    currents: Currents
    offsets: Index
    structure: Structure
    held: Index | None = None
    v_held_pu: Real | None = None
    by_current: Mask | None = None

    def largest(self, values: np.ndarray) -> np.ndarray:
        """Return each block's largest value, or NaN if it has one."""
        return np.maximum.reduceat(values, self.offsets[:-1])

    def on_rows(self, of_block: np.ndarray) -> np.ndarray:
        return np.repeat(of_block, np.diff(self.offsets))

    def mismatch_pu(self, v_pu: Complex, q_pu: Real) -> Complex:
        """Return F, given the reactive power that voltage controls inject into each row."""
        i_pu = self.i_source_pu + self.currents.current_pu(v_pu) - self.y_pu @ v_pu
        rows = np.flatnonzero(q_pu)
        i_pu[rows] -= 1j * q_pu[rows] / np.conj(v_pu[rows])
        return i_pu

    def balanced_q_pu(self, v_pu: Complex, q_pu: Real) -> Real:
        """Return Q with, at each held row, what closes its reactive balance."""
        if self.held is None:
            return q_pu
        q_pu = q_pu.copy()
        q_pu[self.held] += (np.conj(v_pu) * self.mismatch_pu(v_pu, q_pu)).imag[self.held]
        return q_pu

    @cached_property
    def rounding_pu(self) -> Real:
        """The mismatch that each row has from rounding alone, at 1 p.u."""
        return 4 * np.finfo(float).eps * (abs(self.y_pu) @ np.ones(len(self.i_source_pu)))

    @cached_property
    def pattern(self) -> "_Pattern":
        size, y_pu = len(self.i_source_pu), self.y_pu.tocoo()
        row, column, _, _ = self.currents.derivatives_pu(np.exp(1j * np.arange(size)))
        own = np.arange(size)
        rows, columns = (
            np.concatenate(at) for at in ([y_pu.row, own, row], [y_pu.col, own, column])
        )
        values = np.concatenate([y_pu.data, np.zeros(size + len(row))])
        padded = csr_array((values, (rows, columns)), shape=(size, size))
        row_of_entry = np.repeat(own, np.diff(padded.indptr))
        keys = row_of_entry * size + padded.indices
        diagonal = np.flatnonzero(row_of_entry == padded.indices)
        terms = np.searchsorted(keys, row.astype(np.int64) * size + column)
        return _Pattern(padded, row_of_entry, diagonal, terms)


@dataclass(frozen=True)
class _Pattern:
    """Y with room for the derivatives, and where its rows, diagonal and those derivatives are."""

    y_pu: Any
    row: np.ndarray
    diagonal: np.ndarray
    terms: np.ndarray


class Linearised:
    """The equations near one point. Rows that are not `active` stay where they are."""

    def __init__(
        self, equations: Equations, v_pu: Complex, q_pu: Real, power: bool, active: Mask
    ) -> None:
        self._equations, self._active, self._v_pu = equations, active, v_pu
        self.magnitude_pu = np.abs(v_pu)
        self.along = np.where(self.magnitude_pu > 0, v_pu / self.magnitude_pu, 1)
        self.mismatch_pu = equations.mismatch_pu(v_pu, q_pu)
        pattern = equations.pattern
        _, _, by_v, by_conjugate = equations.currents.derivatives_pu(v_pu)
        self._a, self._b = pattern.y_pu.data.copy(), np.zeros_like(pattern.y_pu.data)
        np.subtract.at(self._a, pattern.terms, by_v)
        np.subtract.at(self._b, pattern.terms, by_conjugate)
        rows = np.flatnonzero(q_pu)
        self._b[pattern.diagonal[rows]] -= 1j * q_pu[rows] / np.conj(v_pu[rows]) ** 2
        if power:
            of_power = self.mismatch_pu / np.conj(v_pu)
            if equations.by_current is not None:
                of_power[equations.by_current] = 0
            self._b[pattern.diagonal] -= of_power
        self._turn = np.conj(self.along) * TURN
        if (held := equations.held) is not None:
            self._turn[held] = 1j * np.conj(self.along[held])

    def right_side(self, i_pu: Complex, rise_pu: Real | None) -> Complex:
        """Return the right side for these currents, and for these rises of the held voltages."""
        side = self._turn * i_pu
        if rise_pu is not None:
            side.real[self._equations.held] = rise_pu
        return np.where(self._active, side, 0)

    def residual(self) -> Complex:
        """Return the right side of a Newton step."""
        held, v_held_pu = self._equations.held, self._equations.v_held_pu
        rise_pu = None if v_held_pu is None else v_held_pu - self.magnitude_pu[held]
        return self.right_side(self.mismatch_pu, rise_pu)

    def jacobian(self, damping_pu: Real | None = None) -> csr_array:
        """Return the real matrix for (a₀, b₀, a₁, b₁, ...). Damping resists a change of angle."""
        pattern, held = self._equations.pattern, self._equations.held
        by_a, by_b = self._columns()
        if held is not None:
            is_held = np.zeros(len(self._active), np.bool_)
            is_held[held] = True
            by_a.real[is_held[pattern.row]] = by_b.real[is_held[pattern.row]] = 0
            by_a.real[pattern.diagonal[held]] = 1
            if damping_pu is not None:
                by_b.imag[pattern.diagonal[held]] += damping_pu[held]
        self._rest(by_a, 1)
        self._rest(by_b, 1j)
        blocks = np.stack([by_a.real, by_b.real, by_a.imag, by_b.imag], axis=1).reshape(-1, 2, 2)
        size = 2 * len(self._active)
        matrix = bsr_array((blocks, pattern.y_pu.indices, pattern.y_pu.indptr), shape=(size, size))
        return csr_array(matrix.tocsr())

    def complex_jacobian(self) -> csr_array:
        """Return the derivative along V as if it held across V too, which halves the size."""
        by_a, _ = self._columns()
        self._rest(by_a, 1)
        return self._like_y(by_a)

    def q_step_pu(self, step: Complex, i_pu: Complex | None = None) -> Real:
        """Return ΔQ at the held rows, from the equations that the Jacobian leaves out there.

        The step answers the currents `i_pu`, or else the mismatch.
        """
        dv_pu = step * self.along
        left = (self.mismatch_pu if i_pu is None else i_pu) - self._like_y(self._a) @ dv_pu
        left -= self._like_y(self._b) @ np.conj(dv_pu)
        return (np.conj(self._v_pu) * left).imag[self._equations.held]

    def _columns(self) -> tuple[Complex, Complex]:
        pattern = self._equations.pattern
        turn, along = self._turn[pattern.row], self.along[pattern.y_pu.indices]
        a, b = self._a * along, self._b * np.conj(along)
        return turn * (a + b), 1j * turn * (a - b)

    def _rest(self, entries: Complex, on_diagonal: complex) -> None:
        if not self._active.all():
            pattern = self._equations.pattern
            entries[~self._active[pattern.row]] = 0
            entries[pattern.diagonal[~self._active]] = on_diagonal

    def _like_y(self, entries: Complex) -> csr_array:
        y_pu = self._equations.pattern.y_pu
        return csr_array((entries, y_pu.indices, y_pu.indptr), shape=y_pu.shape)
