"""Successive approximations, V ← Y⁻¹·(I_source + conj(S(V) / V)), for a block of steps at once.

Voltages are (block, row, 2, lane) and multipliers (block, profile, lane). One subsystem goes
through all blocks before the next begins, so that its factors stay in the cache, and each block
starts from the solution of the one before: a step earlier in every lane.
"""

from typing import NamedTuple

from ..arrays import Complex, Index, Real
from ..compiling import inlined, unsigned
from ..injections import CURRENT, IMPEDANCE, POWER
from ..methods.successive import DIVERGED_STEP_PU
from . import lanes
from .factors import Factors, backward, forward
from .lanes import (
    ALL_LANES,
    above,
    larger,
    phasor,
    phasors,
    reals,
    spread,
    squared,
    store,
)

# A step that needs more is near voltage collapse, where Newton's method is the better one.
MAX_ITERATIONS = 60
# At the very nose of the curve, the last of the iterations moves a voltage by about 1e-4 p.u.
UNSETTLED_STEP_PU = 0.01
# So few rows are still in the nearest cache when their currents are passed on.
ROWS_AT_A_TIME = 64


class Terms(NamedTuple):
    """Injections sorted by row, with the profiles that multiply their two powers."""

    row: Index
    s_pu: Complex
    exponent: Real
    p_profile: Index
    q_profile: Index


class Equations(NamedTuple):
    """Subsystem k has the rows from `offsets[k]`, and row r the terms from `term_starts[r]`."""

    factors: Factors
    i_source_pu: Complex
    v_no_load_pu: Complex
    terms: Terms
    offsets: Index
    term_starts: Index


@inlined
def admittance_pu(terms: Terms, term: int, multipliers: Real, v_squared):  # noqa: ANN001, ANN201
    """Return conj(s)·|V|^(e−2), which times V is the injected current."""
    s_pu, exponent = terms.s_pu[term], terms.exponent[term]
    if exponent == POWER:
        factor = 1.0 / v_squared
    elif exponent == IMPEDANCE:
        factor = spread(1.0)
    elif exponent == CURRENT:
        factor = 1.0 / lanes.root(v_squared)
    else:
        factor = lanes.power(v_squared, 0.5 * exponent - 1.0)
    p_pu = s_pu.real * reals(multipliers, terms.p_profile[term])
    minus_q_pu = -s_pu.imag * reals(multipliers, terms.q_profile[term])
    return phasor(p_pu, minus_q_pu) * factor


@inlined
def add_currents(
    terms: Terms, first: int, stop: int, multipliers: Real, v_pu: Real, into: Index, i_pu: Real
) -> None:
    """Add the current of each of these terms to its row `into` of `i_pu`."""
    for term in range(first, stop):
        v = phasors(v_pu, terms.row[term])
        i = admittance_pu(terms, term, multipliers, squared(v)) * v
        store(i_pu, into[term], phasors(i_pu, into[term]) + i)


@unsigned
def iterate(
    equations: Equations,
    multipliers: Real,
    tolerance_pu: float,
    v_pu: Real,
    i_pu: Real,
    moved: Real,
    iterations: Index,
) -> None:
    """Solve every subsystem, and raise `iterations` to the most that a converged block took.

    `moved` is (block, subsystem, lane), and gets the square of each step's last change.
    """
    for subsystem in range(len(iterations)):
        most = _iterate(equations, subsystem, multipliers, tolerance_pu, v_pu, i_pu, moved)
        iterations[subsystem] = max(iterations[subsystem], most)


@inlined
def _iterate(
    equations: Equations,
    subsystem: int,
    multipliers: Real,
    tolerance_pu: float,
    v_pu: Real,
    i_pu: Real,
    moved: Real,
) -> int:
    factors, terms, most, warm = equations.factors, equations.terms, 0, False
    top, end = equations.offsets[subsystem], equations.offsets[subsystem + 1]
    for row in range(top, end):
        store(i_pu, row, equations.i_source_pu[row])
    for block in range(len(v_pu)):
        v = v_pu[block]
        before = v_pu[block - 1] if warm else v
        if not warm:
            for row in range(top, end):
                store(v, row, equations.v_no_load_pu[row])
        for iteration in range(1, MAX_ITERATIONS + 1):
            for row in range(top, end, ROWS_AT_A_TIME):
                last = min(row + ROWS_AT_A_TIME, end)
                first, stop = equations.term_starts[row], equations.term_starts[last]
                add_currents(terms, first, stop, multipliers[block], before, terms.row, i_pu)
                forward(factors, i_pu, row, last)
            change = spread(0.0)
            for row in range(end - 1, top - 1, -1):
                new = backward(factors, i_pu, v, row)
                # A NaN reaches every row of its subsystem, so the last row keeps it here.
                change = larger(squared(new - phasors(before, row)), change)
                store(v, row, new)
                store(i_pu, row, equations.i_source_pu[row])
            before = v
            store(moved, (block, subsystem), change)
            converged = above(tolerance_pu**2, change)
            warm = converged == ALL_LANES
            if warm:
                most = max(most, iteration)
            if not above(DIVERGED_STEP_PU**2, change) & ~converged:
                break
    return most
