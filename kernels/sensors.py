"""What a control measures, from voltages and currents as (sensor, slot): a, b, c, n and others."""

import numpy as np

from .arrays import Complex, Index, Mask, Real
from .phases.network import NEUTRAL_SLOT, POSITIVE

#: In place of a slot: all three phases, and earth.
ALL_PHASES, TO_EARTH = -1, -2
#: How the three phases make one value.
MEAN, LOWEST, HIGHEST, POSITIVE_SEQUENCE = range(4)


def balanced(values: Complex) -> Complex:
    """Return a, b, c and n, given phase a of a balanced system."""
    return np.multiply(values[:, None], np.append(POSITIVE, 0), dtype=np.complex128)


def voltages_pu(v_pu: Complex, slots: Index, rule: Index) -> Real:
    """Return |V| between the two `slots` of each sensor, relative to its nominal value there."""
    sensor, (first, back) = np.arange(len(v_pu)), slots.T
    back_pu = np.where(back == TO_EARTH, 0, v_pu[sensor, back])
    across_pu = np.where(v_pu[:, :3] == 0, 0, v_pu[:, :3] - back_pu[:, None])
    between_phases = (back >= 0) & (back < NEUTRAL_SLOT)
    return magnitudes(across_pu, v_pu, first, rule) / np.where(between_phases, 3**0.5, 1)


def magnitudes(values: Complex, v_pu: Complex, slot: Index, rule: Index) -> Real:
    """Return the size in one slot, or else by the rule over the phases that have a voltage."""
    size, has = np.abs(values[:, :3]), v_pu[:, :3] != 0
    by_rule = [
        size.sum(axis=1) / np.maximum(has.sum(axis=1), 1),
        np.where(has | _none(has), size, np.inf).min(axis=1),
        size.max(axis=1),
        np.abs(values[:, :3] @ POSITIVE.conj()) / 3,
    ]
    return np.where(slot == ALL_PHASES, np.choose(rule, by_rule), size[np.arange(len(size)), slot])


def _none(flags: Mask) -> Mask:
    return np.logical_not(flags.any(axis=1, keepdims=True))


def powers_pu(v_pu: Complex, i_pu: Complex) -> Complex:
    """Return the power of all conductors together."""
    return (v_pu * i_pu.conj()).sum(axis=1) / complex(3)
