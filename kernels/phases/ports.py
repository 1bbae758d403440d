"""Loads and generators between two conductors, with the voltage ranges of their models."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Complex, Index, Mask, Real, squared
from ..compiling import compiled, unsigned
from ..injections import IMPEDANCE, POWER, Injections

# The columns of `Ports.ranges`. The last is the exponent that gives the power at the range's edges.
RATED, LOWEST, HIGHEST, LOW, EDGE_EXPONENT = range(5)


@dataclass(frozen=True)
class Ports(Injections):
    """Terms that drive a current into row `bus`, and draw it from row `bus + gap` if gap ≠ 0.

    The voltage across a term is U = V[bus] − V[bus + gap] + offset, where the offset stands for
    voltages that are known. With m = |U| / rated, it injects s·mᵉ inside its range.
    """

    gap: Index
    offset_pu: Complex
    ranges: Real

    def as_impedances(self) -> "Ports":
        ranges = self.ranges.copy()
        ranges[:, LOWEST], ranges[:, HIGHEST] = 0, np.inf
        return replace(self, exponent=np.full(len(self.bus), IMPEDANCE), ranges=ranges)

    def across_pu(self, v_pu: Complex) -> Complex:
        """Return U for V of shape (row,) or (step, row)."""
        back_pu = np.where(self.gap != 0, v_pu[..., self.bus + self.gap], 0)
        return v_pu[..., self.bus] - back_pu + self.offset_pu

    def current_pu(self, v_pu: Complex) -> Complex:
        i_pu = np.zeros((1, len(v_pu)), np.complex128)
        self.add_currents(i_pu, v_pu[None], self.s_pu[None])
        return i_pu[0]

    def add_currents(self, i_pu: Complex, v_pu: Complex, s_pu: Complex) -> None:
        """Add to I, given V as (step, row) and s as (step, term)."""
        v_pu, s_pu = np.ascontiguousarray(v_pu), np.ascontiguousarray(s_pu)
        places = self.bus, self.gap, self.offset_pu
        _add_currents(i_pu, v_pu, s_pu, *places, self.exponent, self.ranges, self._limitless)

    @cached_property
    def _limitless(self) -> Mask:
        """Which terms have constant power at any voltage. Most do, and they are the quickest."""
        lowest, highest, low = (self.ranges[:, column] for column in (LOWEST, HIGHEST, LOW))
        return (self.exponent == POWER) & (lowest + low == 0) & (highest == np.inf)

    def derivatives_pu(self, v_pu: Complex) -> tuple[Index, Index, Complex, Complex]:
        """Return the entries (row, column, ∂I/∂V, ∂I/∂V̄). Repeats add up."""
        u_pu = self.across_pu(v_pu)
        factor, slope = self.factors(u_pu)
        rows, columns, term, sign = self._entries()
        by_u = np.conj(self.s_pu) * (factor + slope)
        by_conjugate = np.conj(self.s_pu) * slope * np.exp(2j * np.angle(u_pu))
        return rows, columns, np.multiply(by_u[term], sign), np.multiply(by_conjugate[term], sign)

    def factors(self, u_pu: Complex) -> tuple[Real, Real]:
        factor, slope = np.empty(len(u_pu)), np.zeros(len(u_pu))
        _factors_and_slopes(u_pu, self.exponent, self.ranges, factor, slope)
        return factor, slope

    def _entries(self) -> tuple[Index, Index, np.ndarray, np.ndarray]:
        two = np.flatnonzero(self.gap)
        first, second = self.bus[two], (self.bus + self.gap)[two]
        return (
            np.concatenate([self.bus, second, first, second]),
            np.concatenate([self.bus, second, second, first]),
            np.concatenate([np.arange(len(self.bus)), two, two, two]),
            np.repeat([1.0, -1.0], [len(self.bus) + len(two), 2 * len(two)]),
        )


def constant_power_ports(first: Index, second: Index, s_pu: Complex) -> Ports:
    """Return terms between these nodes that keep their power at any voltage, of no element."""
    count = len(first)
    ranges = np.zeros((count, 5))
    ranges[:, RATED], ranges[:, HIGHEST] = 1, np.inf
    no_element, no_offset_pu = np.full(count, -1, np.int32), np.zeros(count, np.complex128)
    exponent = np.full(count, POWER)
    return Ports(first, s_pu, exponent, no_element, second - first, no_offset_pu, ranges)


@compiled
def admittance_factor(
    u_squared: float, exponent: float, ranges: tuple[float, float, float, float, float]
) -> float:
    """Return g, such that a term injects the current conj(s)·g·U."""
    rated, lowest, highest, low, edge_exponent = ranges
    rated_squared = rated * rated
    if u_squared > highest * highest * rated_squared:
        return highest ** (edge_exponent - 2.0) / rated_squared
    if u_squared <= low * low * rated_squared:
        return 1.0 / rated_squared
    if u_squared < lowest * lowest * rated_squared:
        m, at_lowest = np.sqrt(u_squared / rated_squared), lowest ** (edge_exponent - 1.0)
        return (low + (at_lowest - low) * (m - low) / (lowest - low)) / (m * rated_squared)
    if exponent == POWER:
        return 1.0 / u_squared
    if exponent == IMPEDANCE:
        return 1.0 / rated_squared
    return (u_squared / rated_squared) ** (0.5 * exponent - 1.0) / rated_squared


@unsigned
def _add_currents(
    i_pu: Complex,
    v_pu: Complex,
    s_pu: Complex,
    row: Index,
    gap: Index,
    offset_pu: Complex,
    exponent: Real,
    ranges: Real,
    limitless: Mask,
) -> None:
    for step in range(len(i_pu)):
        v, into = v_pu[step], i_pu[step]
        for term in range(len(row)):
            first, second, s = row[term], row[term] + gap[term], s_pu[step, term]
            if s == 0:
                continue
            u = v[first] + offset_pu[term] - (v[second] if second != first else 0j)
            if limitless[term]:
                factor = 1.0 / squared(u)
            else:
                own = ranges[term]
                limits = own[RATED], own[LOWEST], own[HIGHEST], own[LOW], own[EDGE_EXPONENT]
                factor = admittance_factor(squared(u), exponent[term], limits)
            i = s.conjugate() * complex(u.real * factor, u.imag * factor)
            into[first] += i
            if second != first:
                into[second] -= i


@compiled
def _factors_and_slopes(
    u_pu: Complex, exponent: Real, ranges: Real, factor: Real, slope: Real
) -> None:
    """Fill in g, and |U|²·dg/d|U|²."""
    for term in range(len(u_pu)):
        own = (ranges[term, 0], ranges[term, 1], ranges[term, 2], ranges[term, 3], ranges[term, 4])
        factor[term] = admittance_factor(squared(u_pu[term]), exponent[term], own)
        rated, lowest, highest, low, edge_exponent = own
        m = np.sqrt(squared(u_pu[term])) / rated
        if max(lowest, low) <= m <= highest:
            slope[term] = (0.5 * exponent[term] - 1.0) * factor[term]
        elif low < m < lowest:
            rise = (lowest ** (edge_exponent - 1.0) - low) / (lowest - low)
            slope[term] = 0.5 * (rise / rated**2 - factor[term])
