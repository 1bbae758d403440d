"""Inverters: power that follows the voltage, by Q(U) and P(U) curves, a rating and a current limit.

An inverter has one term for each of its phases, and shares its power evenly among them. The terms
keep the power that is available, so that profiles and scales act on them as on any other.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .arrays import Complex, Index, Mask, Real
from .compiling import compiled, inlined
from .injections import Injections

# The columns of `Inverters.settings`. All are finite, but for the limits that an inverter lacks.
(Q_V1, Q_V2, Q_V3, Q_V4, Q_LOW, Q_HIGH, Q_BASE, Q_MIN, Q_MAX) = range(9)
(P_V1, P_V2, P_HIGH, P_BASE, RATING, KEEPS_P, MAX_CURRENT, RATED_VOLTAGE) = range(9, 17)
SETTING_COUNT = 17
# The values of Q_BASE.
OF_RATING, OF_HEADROOM, OF_ACTIVE_POWER = range(3)
# Slopes are central differences over this step, which is exact between the bends of a curve.
_STEP_PU = 1e-7


class Inverters(NamedTuple):
    """`settings` is (inverter, column), in per unit, and `element` rises.

    Each bend of a curve is rounded over `rounding_pu` on either side: for all, or by inverter.
    """

    element: Index
    settings: Real
    rounding_pu: float | Real = 0.0


@inlined
def _past(gap_pu: float, rounding_pu: float) -> float:
    """Return max(gap, 0), with its bend rounded."""
    if abs(gap_pu) < rounding_pu:
        return (gap_pu + rounding_pu) ** 2 / (4.0 * rounding_pu)
    return max(gap_pu, 0.0)


@inlined
def _ramp(voltage_pu: float, start_pu: float, end_pu: float, rounding_pu: float) -> float:
    """Return 0 up to the start, 1 from the end on, and a straight line between."""
    rise_pu = _past(voltage_pu - start_pu, rounding_pu) - _past(voltage_pu - end_pu, rounding_pu)
    return rise_pu / (end_pu - start_pu)


@inlined
def _rest(whole: float, part: float) -> float:
    return np.sqrt(max(whole * whole - part * part, 0.0))


@compiled
def inverter_power_pu(
    available_pu: complex, mean_pu: float, own_pu: float, row: Real, rounding_pu: float
) -> complex:
    """Return the power of a whole inverter, of which one phase gives its even share.

    `row` has its settings. The curves follow `mean_pu`, the mean of its phases' |V|, and the
    current limit follows `own_pu`, that phase's. Both are relative to its rated voltage.
    """
    p, rating = available_pu.real, row[RATING]
    fall = (1.0 - row[P_HIGH]) * _ramp(mean_pu, row[P_V1], row[P_V2], rounding_pu)
    if p > 0.0:
        p = min(p, (p if np.isinf(row[P_BASE]) else row[P_BASE]) * (1.0 - fall))
    p = max(min(p, rating), -rating)
    share = row[Q_LOW] * (1.0 - _ramp(mean_pu, row[Q_V1], row[Q_V2], rounding_pu))
    share += row[Q_HIGH] * _ramp(mean_pu, row[Q_V3], row[Q_V4], rounding_pu)
    q = available_pu.imag
    if row[Q_BASE] == OF_ACTIVE_POWER:
        q += share * abs(p)
    elif share != 0.0:
        q += share * (_rest(rating, p) if row[Q_BASE] == OF_HEADROOM else rating)
    q = max(min(q, row[Q_MAX]), row[Q_MIN])
    most_q = _rest(rating, p) if row[KEEPS_P] else rating
    q = max(min(q, most_q), -most_q)
    if not row[KEEPS_P]:
        p = max(min(p, _rest(rating, q)), -_rest(rating, q))
    size = np.sqrt(p * p + q * q)
    most = row[MAX_CURRENT] * own_pu * (size if np.isinf(rating) else rating)
    left = most / size if size > most else 1.0
    return complex(p * left, q * left)


@compiled
def _powers(
    out_pu: Complex,
    available_pu: Complex,
    mean_pu: Real,
    own_pu: Real,
    inverter: Index,
    settings: Real,
    rounding_pu: Real,
) -> None:
    for term in range(len(inverter)):
        row, rounding = settings[inverter[term]], float(rounding_pu[inverter[term]])
        available = complex(available_pu[term])
        out_pu[term] = inverter_power_pu(available, mean_pu[term], own_pu[term], row, rounding)


class Outputs(NamedTuple):
    """By inverter: the voltage that its curves follow, its power, and the power that it had."""

    voltage_pu: Real
    s_pu: Complex
    available_pu: Complex


class _Legs:
    """The terms that belong to inverters, as plain terms that see each other's voltages."""

    def __init__(self, whole: "WithInverters") -> None:
        terms, inverters = whole.plain, whole.inverters
        place = np.searchsorted(inverters.element, terms.element)
        is_own = np.append(inverters.element, -2)[place] == terms.element
        own = np.flatnonzero(is_own)
        self.own = own[np.argsort(place[own], kind="stable")].astype(np.int32)
        self.inverters, self.inverter = inverters, place[self.own].astype(np.int32)
        self.terms, self.others = terms.take(self.own), terms.take(~is_own)
        self.count = np.bincount(self.inverter)[self.inverter]
        self.gap, self.rated_pu = whole.gaps_and_rated_pu(self.own, self.inverter)
        self.share = whole.BASES / self.count

    def voltages_pu(self, v_pu: Complex) -> tuple[Real, Real]:
        """Return for each term the mean over its inverter, and its own."""
        own_pu = np.abs(self.terms.across_pu(v_pu)) / self.rated_pu
        return np.bincount(self.inverter, own_pu)[self.inverter] / self.count, own_pu

    def powers_pu(self, mean_pu: Real, own_pu: Real) -> Complex:
        s_pu, (_, settings, rounding_pu) = np.empty(len(self.own), np.complex128), self.inverters
        available_pu, rounding_pu = (
            self.terms.s_pu / self.share,
            np.zeros(len(settings)) + rounding_pu,
        )
        _powers(s_pu, available_pu, mean_pu, own_pu, self.inverter, settings, rounding_pu)
        s_pu *= self.share
        return s_pu

    def held(self, v_pu: Complex) -> Injections:
        """Return the terms with the powers that they have at V."""
        return replace(self.terms, s_pu=self.powers_pu(*self.voltages_pu(v_pu)))

    def following_pu(self, v_pu: Complex) -> tuple[Index, Index, Complex, Complex]:
        """Return the entries (row, column, ∂I/∂V, ∂I/∂V̄) that are due to the change of power."""
        (mean_pu, own_pu), u_pu, (term, seen) = (
            self.voltages_pu(v_pu),
            self.terms.across_pu(v_pu),
            self._pairs,
        )
        by_mean, by_own = (
            (self.powers_pu(mean_pu + a, own_pu + b) - self.powers_pu(mean_pu - a, own_pu - b))
            / (2 * _STEP_PU)
            for a, b in ((_STEP_PU, 0), (0, _STEP_PU))
        )
        slope = (by_mean / self.count)[term] + by_own[term] * (term == seen)
        factor = self.terms.factors(u_pu)[0]
        # I = conj(s)·g·U, and |U| changes by the real part of ΔU·conj(U) / |U|.
        by_size = np.conj(slope) * (factor * u_pu)[term] / (2 * self.rated_pu[seen])
        along = np.exp(1j * np.angle(u_pu))[seen]
        ends = np.array([self.terms.bus, self.terms.bus + self.gap])
        signs = np.array([np.ones(len(self.gap)), -1.0 * (self.gap != 0)])
        into, of = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
        sign = signs[into][:, term] * signs[of][:, seen]
        used, by_size = sign != 0, sign * by_size
        rows, columns = ends[into][:, term][used], ends[of][:, seen][used]
        return rows, columns, (by_size * along.conj())[used], (by_size * along)[used]

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each term, with each term of the same inverter."""
        term = np.repeat(np.arange(len(self.count)), self.count)
        nth = np.arange(len(term)) - (np.cumsum(self.count) - self.count)[term]
        return term, np.searchsorted(self.inverter, self.inverter)[term] + nth


class WithInverters:
    """Terms among which some are inverters'. To a load-flow method they are like any others."""

    inverters: Inverters
    PLAIN: ClassVar[type[Injections]]
    #: What the powers of an inverter's terms add up to, for each unit of its own.
    BASES: ClassVar[int]

    @classmethod
    def of(cls, terms: Injections, inverters: Inverters | None) -> Injections:
        """Return plain terms of one step, with those of these inverters following the voltage."""
        kind: Any = cls
        values = (getattr(terms, field.name) for field in fields(terms))
        return terms if inverters is None else kind(*values, inverters)

    def gaps_and_rated_pu(self, terms: Index, inverter: Index) -> tuple[Index, Real]:
        """Return how far off each of these terms' return row is, and its rated voltage."""
        return np.zeros(len(terms), np.int32), self.inverters.settings[inverter, RATED_VOLTAGE]

    @cached_property
    def plain(self) -> Injections:
        """The terms at the powers that are available."""
        return self.PLAIN(*(getattr(self, field.name) for field in fields(self.PLAIN)))

    @cached_property
    def _legs(self) -> _Legs:
        return _Legs(self)

    @property
    def inverter_rows(self) -> Index:
        return self._legs.terms.bus

    def rounded(self, by_row_pu: Real) -> Injections:
        """Return the terms with the bends of each curve rounded over what its row has here."""
        rounding_pu = np.zeros(len(self.inverters.element))
        rounding_pu[self._legs.inverter] = by_row_pu[self.inverter_rows]
        return self.of(self.plain, self.inverters._replace(rounding_pu=rounding_pu))

    def take(self, terms: Index | Mask | slice) -> Self:
        taken: Any = self.of(self.plain.take(terms), self.inverters)
        return taken

    def current_pu(self, v_pu: Complex) -> Complex:
        return self._legs.others.current_pu(v_pu) + self._legs.held(v_pu).current_pu(v_pu)

    def derivatives_pu(self, v_pu: Complex) -> tuple[Index, Index, Complex, Complex]:
        legs = self._legs
        parts = (terms.derivatives_pu(v_pu) for terms in (legs.others, legs.held(v_pu)))
        rows, columns, by_v, by_conjugate = map(
            np.concatenate, zip(*parts, legs.following_pu(v_pu), strict=True)
        )
        return rows, columns, by_v, by_conjugate

    def powers_pu(self, v_pu: Complex) -> Complex:
        """Return the powers with which plain terms draw the same currents at V."""
        s_pu = self.plain.s_pu.copy()
        s_pu[self._legs.own] = self._legs.held(v_pu).s_pu
        return s_pu

    def outputs(self, v_pu: Complex) -> Outputs:
        """Return how each inverter stands at V, with NaN for one that has no term."""
        legs, count = self._legs, len(self.inverters.element)
        voltage_pu = np.full(count, np.nan)
        voltage_pu[legs.inverter] = legs.voltages_pu(v_pu)[0]
        held = legs.held(v_pu)
        # Outside its voltage range it is an impedance.
        u_pu = held.across_pu(v_pu)
        s_pu = held.s_pu * held.factors(u_pu)[0] * np.abs(u_pu) ** 2
        sums = np.zeros((2, count), np.complex128)
        for total, of_terms in zip(sums, (s_pu, legs.terms.s_pu), strict=True):
            np.add.at(total, legs.inverter, of_terms / (legs.share * legs.count))
        sums[:, np.isnan(voltage_pu)] = complex(np.nan, np.nan)
        return Outputs(voltage_pu, *sums)


@dataclass(frozen=True)
class InverterTerms(WithInverters, Injections):
    """Those of a balanced grid."""

    inverters: Inverters

    PLAIN = Injections
    BASES = 1


def powers_at_pu(terms: Injections, v_pu: Complex) -> Complex:
    """Return the terms' powers, with those of inverters as they are at V."""
    return terms.powers_pu(v_pu) if isinstance(terms, WithInverters) else terms.s_pu
