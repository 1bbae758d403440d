"""An optimal power flow, as every formulation sees it.

    minimise f(x)  such that  V ⊙ conj(Y·V) = Σ (s + D·x)·|V|^e  at each node, and all limits hold.

The variables x are real powers in p.u.: a generator's P or Q, or a cut in feed-in or load. Nodes
are the rows of the reduced system and the sources. The voltage of every bus is linear in theirs.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial
from scipy.sparse import csr_array

from ..arrays import Complex, Index, Mask, Real
from ..injections import Injections, sum_by_bus

# Solvers aim this far inside a limit, so that it holds in the load flow that verifies them.
VOLTAGE_MARGIN_PU = 1e-6
FLOW_MARGIN = 1e-5


@dataclass(frozen=True)
class Costs:
    """Each variable costs a polynomial, plus the highest of its lines if it has any.

    `coefficients` is (variable, power), from the constant up. The others are (line,).
    """

    coefficients: Real
    variable: Index
    slope: Real
    offset: Real

    def of(self, x: Real) -> Real:
        highest = np.full(len(x), -np.inf)
        np.maximum.at(highest, self.variable, self.offset + self.slope * x[self.variable])
        return self.smooth(x) + np.where(highest == -np.inf, 0, highest)

    def smooth(self, x: Real, derivative: int = 0) -> Real:
        coefficients = polynomial.polyder(self.coefficients.T, derivative)
        return np.asarray(polynomial.polyval(x, coefficients, tensor=False), float)

    def steepest(self, x: Real) -> float:
        """Return the largest marginal cost, by which a solver can scale the objective."""
        return float(np.abs(np.append(self.smooth(x, 1), self.slope)).max(initial=0)) or 1.0

    def take(self, variables: Index) -> "Costs":
        """Return the costs of these variables, which are in rising order."""
        mine = np.isin(self.variable, variables)
        variable = np.searchsorted(variables, self.variable[mine]).astype(np.int32)
        return Costs(self.coefficients[variables], variable, self.slope[mine], self.offset[mine])


@dataclass(frozen=True)
class References:
    """Nodes with a given angle, and the variable that takes up the active balance at each."""

    node: Index
    angle_rad: Real
    p_variable: Index


@dataclass(frozen=True)
class Held:
    """Nodes whose |V| a load flow is given, and the variable that takes up the reactive balance.

    The set point may be chosen from `lower_pu` to `upper_pu`. Every reference is among them.
    """

    node: Index
    lower_pu: Real
    upper_pu: Real
    q_variable: Index


@dataclass(frozen=True)
class VoltageLimits:
    """Each bus has the voltage `of_nodes`·V. Buses of one `zone` tend to break a limit together."""

    of_nodes: csr_array
    lower_pu: Real
    upper_pu: Real
    zone: Index


@dataclass(frozen=True)
class FlowLimits:
    """Branch ends at a `bus`, with the current I = `of_nodes`·V + `of_terms`·I_term.

    Only an ideal link's current depends on the terms. The limit is on |V·Ī| where `is_power`, and
    otherwise on |I|.
    """

    bus: Index
    of_nodes: csr_array
    of_terms: csr_array
    is_power: Mask
    limit_pu: Real

    def take(self, rows: np.ndarray) -> "FlowLimits":
        return FlowLimits(
            self.bus[rows],
            self.of_nodes[rows],
            self.of_terms[rows],
            self.is_power[rows],
            self.limit_pu[rows],
        )


@dataclass(frozen=True)
class AngleLimits:
    """Limits on the angle of one node less that of another."""

    start: Index
    end: Index
    lower_rad: Real
    upper_rad: Real


@dataclass(frozen=True)
class Problem:
    """`terms` has s, and `per_variable` is D, as (term, variable). A missing limit is infinite."""

    y_pu: csr_array
    terms: Injections
    per_variable: csr_array
    lower: Real
    upper: Real
    costs: Costs
    references: References
    held: Held
    voltages: VoltageLimits
    flows: FlowLimits
    angles: AngleLimits

    @property
    def size(self) -> int:
        return len(self.y_pu.indptr) - 1

    @cached_property
    def dependent(self) -> Index:
        """The variables that a load flow finds, rather than is given."""
        return np.concatenate([self.references.p_variable, self.held.q_variable])

    @cached_property
    def unit_pu(self) -> float:
        """A typical power, by which solvers scale: 100 for transmission, 0.01 for a street."""
        sizes = np.abs(np.concatenate([self.terms.s_pu, self.upper]))
        sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
        return float(10 ** np.ceil(np.log10(np.median(sizes)))) if len(sizes) else 1.0

    @cached_property
    def magnitude_range_pu(self) -> tuple[Real, Real]:
        """Each node's range of |V|, from its set point and the buses that it stands for."""
        lower, upper = np.zeros(self.size), np.full(self.size, np.inf)
        voltages, own, node = self.voltages, self.is_node, self._node_of_bus
        np.maximum.at(lower, node, voltages.lower_pu[own])
        np.minimum.at(upper, node, voltages.upper_pu[own])
        lower, upper = narrowed(lower, upper, VOLTAGE_MARGIN_PU)
        held = self.held
        lower[held.node] = np.clip(lower[held.node], held.lower_pu, held.upper_pu)
        upper[held.node] = np.clip(upper[held.node], held.lower_pu, held.upper_pu)
        return lower, upper

    @cached_property
    def is_node(self) -> Mask:
        """Which buses have the very voltage of a node."""
        matrix = self.voltages.of_nodes
        return (np.diff(matrix.indptr) == 1) & (matrix.data[matrix.indptr[:-1]] == 1)

    @cached_property
    def _node_of_bus(self) -> np.ndarray:
        matrix = self.voltages.of_nodes
        return matrix.indices[matrix.indptr[:-1][self.is_node]]

    def has_crossed_limits(self) -> bool:
        return bool(
            (self.lower > self.upper).any()
            or (self.voltages.lower_pu > self.voltages.upper_pu).any()
            or (self.angles.lower_rad > self.angles.upper_rad).any()
        )

    def holds_past_a_limit(self) -> bool:
        """Whether a set point that cannot move lies outside the limits of its own bus."""
        voltages, own = self.voltages, self.is_node
        lower, upper = (side[self._node_of_bus] for side in self.magnitude_range_pu)
        past_pu = np.maximum(lower - voltages.upper_pu[own], voltages.lower_pu[own] - upper)
        return bool((past_pu > VOLTAGE_MARGIN_PU).any())

    def injections(self, x: Real) -> Injections:
        return replace(self.terms, s_pu=self.terms.s_pu + self.per_variable @ x)

    def term_powers_pu(self, v_pu: Complex, x: Real) -> Complex:
        terms = self.injections(x)
        return terms.s_pu * np.abs(v_pu[terms.bus]) ** terms.exponent

    def currents_pu(self, v_pu: Complex, x: Real) -> Complex:
        """Return I at each limited branch end."""
        i_term_pu = np.conj(self.term_powers_pu(v_pu, x) / v_pu[self.terms.bus])
        return self.flows.of_nodes @ v_pu + self.flows.of_terms @ i_term_pu

    def balanced(self, v_pu: Complex, x: Real) -> Real:
        """Return x with the dependent variables that belong to a load flow's voltages."""
        given_pu = sum_by_bus(self.terms.bus, self.term_powers_pu(v_pu, x), self.size)
        missing_pu, x = v_pu * np.conj(self.y_pu @ v_pu) - given_pu, x.copy()
        x[self.references.p_variable] += missing_pu.real[self.references.node]
        x[self.held.q_variable] += missing_pu.imag[self.held.node]
        return x


def narrowed(lower: Real, upper: Real, margin: float | Real) -> tuple[Real, Real]:
    """Return limits that lie a margin further in, but do not cross."""
    margin = np.clip((upper - lower) / 2, 0, margin)
    return lower + margin, np.maximum(upper - margin, lower + margin)
