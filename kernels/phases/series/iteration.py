"""Successive approximations on the rows of the reduced system. Phasors are (row, 2, lane)."""

from typing import NamedTuple

import numpy as np

from ...arrays import Complex, Index, Real
from ...compiling import compiled, inlined
from ...injections import POWER
from ...methods.auto import STALLED_ITERATIONS
from ...methods.successive import DIVERGED_STEP_PU
from ...series.factors import Factors, backward, forward
from ...series.iteration import SETTLING_ITERATIONS, UNSETTLED_STEP_PU
from ...series.lanes import (
    ALL_LANES,
    LANES,
    above,
    larger,
    phasor,
    phasors,
    reals,
    root,
    spread,
    squared,
    store,
)
from ...series.upper_rows import UpperRows, factorise_upper, solve_upper
from ..ports import EDGE_EXPONENT, HIGHEST, LOW, LOWEST, RATED, Ports, admittance_factor

# Near a collapse the iteration crawls, and is still far cheaper than Newton's method on conductors.
# Its error is then many times its change, which must get down to this share of the tolerance.
MAX_ITERATIONS, STALLED_SHARE = 300, 0.05


class Terms(NamedTuple):
    """`Ports`, with the profiles of their two powers. `second` is `first` where there is no gap.

    Between the two values of `plain` for |U|², a term has constant power.
    """

    first: Index
    second: Index
    offset_pu: Complex
    s_pu: Complex
    exponent: Real
    ranges: Real
    plain: Real
    p_profile: Index
    q_profile: Index

    @staticmethod
    def of(ports: Ports, s_pu: Complex, profiles: tuple[Index, Index]) -> "Terms":
        """Return the ports with the powers `s_pu`. `profiles` are by element."""
        ranges = ports.ranges
        lowest = np.maximum(ranges[:, LOWEST], ranges[:, LOW])
        lowest[ports.exponent != POWER] = np.inf
        return Terms(
            ports.bus,
            ports.bus + ports.gap,
            ports.offset_pu,
            s_pu,
            ports.exponent,
            ranges,
            (np.column_stack([lowest, ranges[:, HIGHEST]]) * ranges[:, RATED, None]) ** 2,
            *(profile[ports.element] for profile in profiles),
        )


class Equations(NamedTuple):
    """Subsystem k has the rows from `offsets[k]`, and the terms from `term_offsets[k]`."""

    factors: Factors
    v_no_load_pu: Complex
    terms: Terms
    offsets: Index
    term_offsets: Index
    tolerance_pu: float
    upper: UpperRows


class Room(NamedTuple):
    """What one thread iterates in. `v_pu` goes on from the rows through the known voltages.

    `moved` and `pace` are (subsystem, lane): the squares of the last change, and of its ratio to
    the one before.
    """

    v_pu: Real
    i_pu: Real
    moved: Real
    pace: Real
    upper: Real
    work: Real


@compiled
def add_currents(
    terms: Terms, first: int, stop: int, multipliers: Real, v_pu: Real, i_pu: Real, work: Real
) -> None:
    for term in range(first, stop):
        one, other = terms.first[term], terms.second[term]
        u = phasors(v_pu, one) + terms.offset_pu[term]
        if other != one:
            u = u - phasors(v_pu, other)
        size = squared(u)
        factor = 1.0 / size
        if above(size, terms.plain[term, 0]) & ~above(size, terms.plain[term, 1]) != ALL_LANES:
            store(work, 0, size)
            own = terms.ranges[term]
            limits = own[RATED], own[LOWEST], own[HIGHEST], own[LOW], own[EDGE_EXPONENT]
            for lane in range(LANES):
                work[0, lane] = admittance_factor(work[0, lane], terms.exponent[term], limits)
            factor = reals(work, 0)
        i = _conjugate_power(terms, term, multipliers) * (u * factor)
        store(i_pu, one, phasors(i_pu, one) + i)
        if other != one:
            store(i_pu, other, phasors(i_pu, other) - i)


@compiled
def iterate(
    equations: Equations, subsystem: int, multipliers: Real, changes_pu: Real, most: int, room: Room
) -> int:
    """Return the iterations that all lanes took, or 0 if any did not settle within `most`.

    `changes_pu` is (entry, 2, lane): how the taps change the matrix.
    """
    v_pu, i_pu, moved, work = room.v_pu, room.i_pu, room.moved, room.work
    factorise_upper(equations.upper, subsystem, changes_pu, room.upper)
    store(moved, subsystem, np.nan)
    top, end = equations.offsets[subsystem], equations.offsets[subsystem + 1]
    first, stop = equations.term_offsets[subsystem], equations.term_offsets[subsystem + 1]
    # Not from an earlier step: a load with a voltage range can have two solutions.
    for row in range(top, end):
        store(v_pu, row, equations.v_no_load_pu[row])
    for iteration in range(1, most + 1):
        for row in range(top, end):
            store(i_pu, row, 0j)
        add_currents(equations.terms, first, stop, multipliers, v_pu, i_pu, work)
        forward(equations.factors, i_pu, top, end)
        solve_upper(equations.upper, subsystem, room.upper, i_pu)
        change = spread(0.0)
        for row in range(end - 1, top - 1, -1):
            rise = backward(equations.factors, i_pu, i_pu, row)
            new = equations.v_no_load_pu[row] + rise
            # This drops a NaN, which the current balance then finds.
            change = larger(change, squared(new - phasors(v_pu, row)))
            store(i_pu, row, rise)
            store(v_pu, row, new)
        store(room.pace, subsystem, change / reals(moved, subsystem))
        store(moved, subsystem, change)
        share = 1.0 if iteration <= STALLED_ITERATIONS else STALLED_SHARE
        converged = above((share * equations.tolerance_pu) ** 2, change)
        if converged == ALL_LANES:
            return iteration
        hopeless_pu = DIVERGED_STEP_PU if iteration < SETTLING_ITERATIONS else UNSETTLED_STEP_PU
        if not above(hopeless_pu**2, change) & ~converged:
            break
    return 0


@inlined
def total_power_pu(equations: Equations, subsystem: int, multipliers: Real):  # noqa: ANN201
    """Return the sum of the sizes of a subsystem's terms."""
    total = spread(0.0)
    for term in range(equations.term_offsets[subsystem], equations.term_offsets[subsystem + 1]):
        total = total + root(squared(_conjugate_power(equations.terms, term, multipliers)))
    return total


@inlined
def _conjugate_power(terms: Terms, term: int, multipliers: Real):  # noqa: ANN202
    p_pu = terms.s_pu[term].real * reals(multipliers, terms.p_profile[term])
    return phasor(p_pu, -terms.s_pu[term].imag * reals(multipliers, terms.q_profile[term]))
