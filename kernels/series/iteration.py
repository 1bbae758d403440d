"""Successive approximations, V ← Y⁻¹·(I_source + conj(S(V) / V)), for a block of steps at once.

Voltages are (block, row, 2, lane) and multipliers (block, profile, lane). One subsystem goes
through all blocks before the next begins, so that its factors stay in the cache, and each block
starts from the solution of the one before: a step earlier in every lane.
"""

from typing import NamedTuple

from ..arrays import Complex, Index, Mask, Real
from ..compiling import inlined, unsigned
from ..injections import CURRENT, IMPEDANCE, POWER
from ..methods.successive import DIVERGED_STEP_PU
from . import lanes
from .curves import Curves, follow
from .factors import Factors, backward, forward
from .held_voltages import Holders, hold
from .lanes import (
    ALL_LANES,
    above,
    larger,
    phasor,
    phasors,
    reals,
    smaller,
    spread,
    squared,
    store,
)
from .upper_rows import UpperRows, factorise_upper, solve_upper

# A step that needs more is near voltage collapse, where Newton's method is the better one.
MAX_ITERATIONS = 60
# Even at the very nose of the curve, a voltage moves by only about 1e-3 p.u. after so many.
SETTLING_ITERATIONS, UNSETTLED_STEP_PU = 20, 0.01
# So few rows are still in the nearest cache when their currents are passed on.
ROWS_AT_A_TIME = 64
# However fast it converges, the error is taken as at least this share of the last change.
LEAST_ERROR_SHARE = 0.1


class Terms(NamedTuple):
    """Injections sorted by row, with the profiles that multiply their two powers."""

    row: Index
    s_pu: Complex
    exponent: Real
    p_profile: Index
    q_profile: Index


class Equations(NamedTuple):
    """Subsystem k has the rows from `offsets[k]`, and the `terms` from `term_offsets[k]`.

    The iteration takes those as the `plain` ones, of which row r has those from `plain_starts[r]`,
    and the ones that it has `steered`, of which subsystem k has those from `steered_offsets[k]`.
    """

    factors: Factors
    i_source_pu: Complex
    v_no_load_pu: Complex
    terms: Terms
    offsets: Index
    term_offsets: Index
    plain: Terms
    plain_starts: Index
    steered: Terms
    steered_offsets: Index
    upper: UpperRows
    holders: Holders
    curves: Curves


class State(NamedTuple):
    """What one thread iterates in.

    `changes_pu` is (block, entry, 2, lane): how the taps change the tapped branches' two-ports.
    `trend` is (block, lane): how far the loads go on as they did between the two blocks before.
    The arrays from `is_wanted` to `error` are by (block, subsystem). A block without any
    `iterations` yet is started afresh. The next three are squares: of each lane's last change, of
    its ratio to the one before, and of the error that is left. The rest is room for the controls.
    """

    v_pu: Real
    i_pu: Real
    multipliers: Real
    changes_pu: Real
    trend: Real
    is_wanted: Mask
    iterations: Index
    moved: Real
    pace: Real
    error: Real
    upper: Real
    short_pu: Real
    curves: Real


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
def iterate(equations: Equations, state: State, tolerance_pu: float, most: int) -> None:
    """Take each wanted block of each subsystem through at most so many iterations."""
    for subsystem in range(len(equations.offsets) - 1):
        for row in range(equations.offsets[subsystem], equations.offsets[subsystem + 1]):
            store(state.i_pu, row, equations.i_source_pu[row])
        for block in range(len(state.v_pu)):
            if state.is_wanted[block, subsystem]:
                if not state.iterations[block, subsystem]:
                    _start(equations, state, subsystem, block)
                _iterate(equations, state, subsystem, block, tolerance_pu, most)


@inlined
def _has_settled(state: State, subsystem: int, block: int) -> bool:
    if block < 0 or not state.iterations[block, subsystem]:
        return False
    return above(UNSETTLED_STEP_PU**2, reals(state.moved, (block, subsystem))) == ALL_LANES


@inlined
def _start(equations: Equations, state: State, subsystem: int, block: int) -> None:
    """Let a block's voltages go on from those of the two blocks before, as far as its loads do."""
    top, end = equations.offsets[subsystem], equations.offsets[subsystem + 1]
    v_pu, multipliers, holders = state.v_pu, state.multipliers[block], equations.holders
    is_warm = _has_settled(state, subsystem, block - 1)
    earlier = block - 2 if _has_settled(state, subsystem, block - 2) else block - 1
    trend = reals(state.trend, block)
    for k in range(holders.offsets[subsystem], holders.offsets[subsystem + 1]):
        q = spread(min(max(0.0, holders.q_min_pu[k]), holders.q_max_pu[k]))
        if is_warm:
            q = reals(state.multipliers, (block - 1, holders.first_column + k))
            q = q + trend * (q - reals(state.multipliers, (earlier, holders.first_column + k)))
        store(multipliers, holders.first_column + k, q)
    for row in range(top, end):
        if is_warm:
            v = phasors(v_pu, (block - 1, row))
            v = v + trend * (v - phasors(v_pu, (earlier, row)))
        else:
            v = phasor(spread(0.0), spread(0.0)) + equations.v_no_load_pu[row]
        store(v_pu, (block, row), v)


@inlined
def _iterate(
    equations: Equations, state: State, subsystem: int, block: int, tolerance_pu: float, most: int
) -> None:
    factors, upper, steered = equations.factors, equations.upper, equations.steered
    top, end = equations.offsets[subsystem], equations.offsets[subsystem + 1]
    first, stop = equations.steered_offsets[subsystem], equations.steered_offsets[subsystem + 1]
    v, i_pu, multipliers = state.v_pu[block], state.i_pu, state.multipliers[block]
    factorise_upper(upper, subsystem, state.changes_pu[block], state.upper)
    for iteration in range(1, most + 1):
        change = follow(equations.curves, subsystem, iteration, v, multipliers, state.curves)
        add_currents(steered, first, stop, multipliers, v, steered.row, i_pu)
        for row in range(top, end, ROWS_AT_A_TIME):
            last = min(row + ROWS_AT_A_TIME, end)
            own = equations.plain_starts[row], equations.plain_starts[last]
            add_currents(equations.plain, own[0], own[1], multipliers, v, equations.plain.row, i_pu)
            forward(factors, i_pu, row, last)
        solve_upper(upper, subsystem, state.upper, i_pu)
        for row in range(end - 1, top - 1, -1):
            new = backward(factors, i_pu, v, row)
            # A NaN reaches every row of its subsystem, so the last row keeps it here.
            change = larger(squared(new - phasors(v, row)), change)
            store(v, row, new)
            store(i_pu, row, equations.i_source_pu[row])
        change = larger(change, hold(equations.holders, subsystem, v, multipliers, state.short_pu))
        pace, error = change / reals(state.moved, (block, subsystem)), change
        if first == stop:
            # The next change is about this one times the pace, and the error hardly more.
            error = smaller(change, change * larger(4.0 * pace, LEAST_ERROR_SHARE**2))
        store(state.pace, (block, subsystem), pace)
        store(state.moved, (block, subsystem), change)
        store(state.error, (block, subsystem), error)
        state.iterations[block, subsystem] += 1
        hopeless_pu = DIVERGED_STEP_PU if iteration < SETTLING_ITERATIONS else UNSETTLED_STEP_PU
        if not above(hopeless_pu**2, change) & ~above(tolerance_pu**2, error):
            break
