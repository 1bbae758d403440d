"""Generators that hold a voltage, within the successive approximations of a block of steps.

Each iteration corrects their reactive powers by ΔQ = X⁻¹·(V_set − |V|), with X = ∂|V|/∂Q taken
once, at no load. X only sets the pace: the iteration ends where the voltages are held.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Index, Real
from ..compiling import inlined
from .factors import Factors, solve_once
from .lanes import larger, phasors, reals, root, smaller, spread, squared, store

# With limits there is no inverse to use, and Gauss-Seidel sweeps clip each Q as they go.
SWEEPS = 20


class Holders(NamedTuple):
    """The rows whose voltage is held, in rising order. Subsystem k has those from `offsets[k]`.

    Holder h's Q is the multiplier `first_column + h`. `response` is (holder, nth of its subsystem):
    X where the subsystem `is_limited`, and else X⁻¹.
    """

    row: Index
    v_pu: Real
    q_min_pu: Real
    q_max_pu: Real
    first_column: int
    offsets: Index
    is_limited: np.ndarray
    response: Real


def with_responses(holders: Holders, factors: Factors, v_no_load_pu: Complex) -> Holders:
    """Return them with their `response`, which is NaN where more Q would not raise a voltage."""
    row, offsets, counts = holders.row, holders.offsets, np.diff(holders.offsets)
    nth, v_pu = np.arange(len(row)) - np.repeat(offsets[:-1], counts), v_no_load_pu[row]
    response = np.zeros((len(row), counts.max(initial=0)))
    # Subsystems do not touch, so one solve serves a holder of each.
    for column in range(response.shape[1]):
        i_pu = np.zeros(len(v_no_load_pu), np.complex128)
        i_pu[row[nth == column]] = np.conj(1j / v_pu[nth == column])
        response[:, column] = (solve_once(factors, i_pu)[row] * v_pu.conj()).real / np.abs(v_pu)
    is_limited = np.zeros(len(counts), np.bool_)
    for subsystem in np.flatnonzero(counts).tolist():
        own = slice(*offsets[subsystem : subsystem + 2])
        x_pu = response[own, : counts[subsystem]]
        is_limited[subsystem] = np.isfinite([holders.q_min_pu[own], holders.q_max_pu[own]]).any()
        if not (np.isfinite(x_pu).all() and np.linalg.eigvalsh(x_pu + x_pu.T)[0] > 1e-12):
            x_pu[:], is_limited[subsystem] = np.nan, False
        elif not is_limited[subsystem]:
            x_pu[:] = np.linalg.inv(x_pu)
    return holders._replace(is_limited=is_limited, response=response)


@inlined
def hold(holders: Holders, subsystem: int, v_pu: Real, multipliers: Real, short_pu: Real):  # noqa: ANN201
    """Correct each Q, and return the largest square of a shortfall that could be made up."""
    top, end = holders.offsets[subsystem], holders.offsets[subsystem + 1]
    response, worst = holders.response, spread(0.0)
    for k in range(top, end):
        store(short_pu, k, holders.v_pu[k] - root(squared(phasors(v_pu, holders.row[k]))))
    if not holders.is_limited[subsystem]:
        for k in range(top, end):
            q = reals(multipliers, holders.first_column + k)
            for other in range(top, end):
                q = q + response[k, other - top] * reals(short_pu, other)
            store(multipliers, holders.first_column + k, q)
            worst = larger(worst, reals(short_pu, k) * reals(short_pu, k))
        return worst
    for _ in range(SWEEPS if end - top > 1 else 1):
        for k in range(top, end):
            before, own = reals(multipliers, holders.first_column + k), response[k, k - top]
            q = before + reals(short_pu, k) * (1 / own)
            q = smaller(larger(q, holders.q_min_pu[k]), holders.q_max_pu[k])
            store(multipliers, holders.first_column + k, q)
            for other in range(top, end):
                rise = response[other, k - top] * (q - before)
                store(short_pu, other, reals(short_pu, other) - rise)
            worst = larger(worst, (own * own) * (q - before) * (q - before))
    return worst
