"""Inverters whose power follows their voltage, within the iteration of a block of steps.

A steep curve would throw a plain iteration to and fro. So each inverter follows a voltage u of its
own, which moves a share ω of the way to |V|. Aitken's rule finds ω from the last two gaps.
"""

from typing import NamedTuple

import numpy as np

from .. import inverters as at
from ..arrays import Complex, Index, Real
from ..compiling import inlined, unsigned
from .lanes import larger, magnitude, phasors, reals, root, smaller, spread, squared, store

LEAST_SHARE = 0.05
#: What an inverter remembers between iterations: u, the last gap |V| − u, and ω.
FOLLOWED, GAP, SHARE = range(3)


class Curves(NamedTuple):
    """Inverters sorted by row, with their `settings` as in `Inverters`.

    The power available is `s_pu` times its two profiles. Inverter k's P is the multiplier
    `first_column + 2·k`, and its Q the next. Subsystem k has the inverters from `offsets[k]`, and
    those at fixed voltages come last.
    """

    row: Index
    s_pu: Complex
    p_profile: Index
    q_profile: Index
    settings: Real
    first_column: int
    offsets: Index


@inlined
def follow(  # noqa: ANN201
    curves: Curves, subsystem: int, iteration: int, v_pu: Real, multipliers: Real, memory: Real
):
    """Set the powers for the next iteration, and return the largest square of a gap."""
    worst = spread(0.0)
    for k in range(curves.offsets[subsystem], curves.offsets[subsystem + 1]):
        followed = root(squared(phasors(v_pu, curves.row[k])))
        gap, share = spread(0.0), spread(1.0)
        if iteration > 1:
            before = reals(memory, (k, FOLLOWED))
            gap = followed - before
            if iteration > 2:
                last = reals(memory, (k, GAP))
                # Without any gap this is NaN, which `smaller` drops.
                share = smaller(share, reals(memory, (k, SHARE)) * last / (last - gap))
                share = larger(magnitude(share), LEAST_SHARE)
                share = smaller(share, 1.0)
            followed = before + share * gap
        store(memory, (k, FOLLOWED), followed)
        store(memory, (k, GAP), gap)
        store(memory, (k, SHARE), share)
        _set_power(curves, k, followed, multipliers)
        worst = larger(worst, (1.0 - share) * (1.0 - share) * gap * gap)
    return worst


@unsigned
def set_powers(curves: Curves, v_pu: Real, multipliers: Real) -> None:
    """Set each inverter's power to exactly what it gives at the voltages of a whole chunk."""
    for block in range(len(v_pu)):
        for k in range(len(curves.row)):
            voltage_pu = root(squared(phasors(v_pu, (block, curves.row[k]))))
            _set_power(curves, k, voltage_pu, multipliers[block])


@inlined
def _set_power(curves: Curves, k: int, voltage_pu, multipliers: Real) -> None:  # noqa: ANN001
    """Do in every lane what `inverter_power_pu` does, leaving out what an inverter lacks."""
    row = curves.settings[k]
    p = curves.s_pu[k].real * reals(multipliers, curves.p_profile[k])
    q = curves.s_pu[k].imag * reals(multipliers, curves.q_profile[k])
    own_pu, rating = voltage_pu * (1 / row[at.RATED_VOLTAGE]), row[at.RATING]
    if row[at.P_HIGH] != 1 or not np.isinf(row[at.P_BASE]):
        left = 1.0 - (1.0 - row[at.P_HIGH]) * _ramp(own_pu, row[at.P_V1], row[at.P_V2])
        base = larger(p, 0.0) if np.isinf(row[at.P_BASE]) else spread(row[at.P_BASE])
        p = smaller(p, base * left)
    p = _within(p, spread(rating))
    share = row[at.Q_LOW] * (1.0 - _ramp(own_pu, row[at.Q_V1], row[at.Q_V2]))
    share = share + row[at.Q_HIGH] * _ramp(own_pu, row[at.Q_V3], row[at.Q_V4])
    if row[at.Q_BASE] == at.OF_ACTIVE_POWER:
        q = q + share * magnitude(p)
    elif row[at.Q_LOW] != 0 or row[at.Q_HIGH] != 0:
        q = q + share * (_rest(rating, p) if row[at.Q_BASE] == at.OF_HEADROOM else spread(rating))
    q = larger(smaller(q, row[at.Q_MAX]), row[at.Q_MIN])
    if row[at.KEEPS_P]:
        q = _within(q, _rest(rating, p))
    else:
        q = _within(q, spread(rating))
        p = _within(p, _rest(rating, q))
    if not np.isinf(row[at.MAX_CURRENT]):
        most = row[at.MAX_CURRENT] * own_pu
        left = smaller(
            spread(1.0), most if np.isinf(rating) else most * rating / root(p * p + q * q)
        )
        p, q = p * left, q * left
    store(multipliers, curves.first_column + 2 * k, p)
    store(multipliers, curves.first_column + 2 * k + 1, q)


@inlined
def _ramp(voltage_pu, start_pu: float, end_pu: float):  # noqa: ANN001, ANN202
    return smaller(larger((voltage_pu - start_pu) * (1 / (end_pu - start_pu)), 0.0), 1.0)


@inlined
def _rest(whole: float, part):  # noqa: ANN001, ANN202
    return root(larger(whole * whole - part * part, 0.0))


@inlined
def _within(value, most):  # noqa: ANN001, ANN202
    return larger(smaller(value, most), -1.0 * most)
