"""Loads and generators. Every load model is a sum of terms s·|V|^e."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from .arrays import Complex, Index, Mask, Real, Scalar, squared
from .compiling import compiled

POWER, CURRENT, IMPEDANCE = 0.0, 1.0, 2.0


@dataclass(frozen=True)
class Injections:
    """Terms s·|V|^e of injected power; loads are negative. All arrays are (term,).

    `element` says which load or generator a term belongs to, so that studies can scale it.
    """

    bus: Index
    s_pu: Complex
    exponent: Real
    element: Index

    def take(self, terms: Index | Mask | slice) -> Self:
        # Time must not grow with all terms, for a caller that takes a few at a time.
        is_index = isinstance(terms, np.ndarray) and terms.dtype != np.bool_
        chosen = np.asarray(terms, np.intp) if is_index else np.arange(len(self.bus))[terms]
        return type(self)(*(getattr(self, f.name).take(chosen, axis=0) for f in fields(self)))

    def joined(self, more: Self) -> Self:
        """Return these terms, followed by `more`."""
        pairs = ((getattr(self, f.name), getattr(more, f.name)) for f in fields(self))
        return type(self)(*map(np.concatenate, pairs))

    def scaled(self, factor: float | Real) -> "Injections":
        return replace(self, s_pu=self.s_pu * factor)

    def as_impedances(self) -> "Injections":
        """Return the constant impedances that take the same power at nominal voltage."""
        return replace(self, exponent=np.full(len(self.bus), IMPEDANCE))

    def nominal_power_pu(self, bus_count: int) -> Complex:
        """Return S at each bus, at 1 p.u."""
        return sum_by_bus(self.bus, self.s_pu, bus_count)

    def across_pu(self, v_pu: Complex) -> Complex:
        """Return the voltage U across each term."""
        return v_pu[..., self.bus]

    def factors(self, u_pu: Complex) -> tuple[Real, Real]:
        """Return g, with which each term injects conj(s)·g·U, and |U|²·dg/d|U|²."""
        factor = np.abs(u_pu) ** (self.exponent - 2)
        return factor, (self.exponent / 2 - 1) * factor

    def current_pu(self, v_pu: Complex) -> Complex:
        """Return I = conj(S(V) / V) at each bus."""
        i_pu = np.zeros(len(v_pu), np.complex128)
        add_currents(i_pu, v_pu, self.bus, self.s_pu, self.exponent)
        return i_pu

    def derivatives_pu(self, v_pu: Complex) -> tuple[Index, Index, Complex, Complex]:
        """Return each term's (row, column, ∂I/∂V, ∂I/∂V̄), from I = s̄·V^(e/2)·V̄^(e/2 − 1)."""
        v_pu, half = v_pu[self.bus], self.exponent / 2
        y_pu = np.conj(self.s_pu) * np.abs(v_pu) ** (self.exponent - 2)
        return (
            self.bus,
            self.bus,
            np.asarray(half * y_pu, np.complex128),
            (half - 1) * y_pu * v_pu / np.conj(v_pu),
        )


@dataclass(frozen=True)
class VoltageControls:
    """Generators that hold |V| with reactive power. Their active power is among the injections.

    All arrays are (generator,); a missing limit is infinite.
    """

    bus: Index
    v_pu: Real
    q_min_pu: Real
    q_max_pu: Real
    element: Index

    def take(self, rows: Index | Mask | slice) -> "VoltageControls":
        return VoltageControls(
            self.bus[rows],
            self.v_pu[rows],
            self.q_min_pu[rows],
            self.q_max_pu[rows],
            self.element[rows],
        )


@compiled
def term_current_pu(s_pu: complex, exponent: float, v_pu: Scalar) -> complex:
    """Return conj(s·|V|^e / V) = conj(s)·V·|V|^(e−2)."""
    if exponent == POWER:
        factor = 1.0 / squared(v_pu)
    elif exponent == IMPEDANCE:
        factor = 1.0
    elif exponent == CURRENT:
        factor = 1.0 / np.sqrt(squared(v_pu))
    else:
        factor = squared(v_pu) ** (0.5 * exponent - 1.0)
    i_pu = s_pu.conjugate() * v_pu
    return complex(i_pu.real * factor, i_pu.imag * factor)


@compiled
def add_currents(i_pu: Complex, v_pu: Complex, bus: Index, s_pu: Complex, exponent: Real) -> None:
    for term in range(len(bus)):
        i_pu[bus[term]] += term_current_pu(s_pu[term], exponent[term], v_pu[bus[term]])


def sum_by_bus(bus: Index, values: Complex, bus_count: int) -> Complex:
    total = np.zeros(bus_count, np.complex128)
    np.add.at(total, bus, values)
    return total
