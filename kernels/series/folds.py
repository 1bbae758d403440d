"""Fold the readings of ordinary load flows into peaks, as the vector kernels fold their own."""

import numpy as np

from ..arrays import Complex, Real, squared
from ..compiling import compiled
from .peaks import Peaks


@compiled
def fold(values: Real, sign: float, limit: float, band: Real, first: int, peaks: Peaks) -> None:
    """Fold `sign` times the values (step, item) into the peaks. NaN is left out.

    `band` has a second limit for each item, or is empty.
    """
    highest, step = peaks.highest, peaks.step
    for time in range(len(values)):
        for item in range(values.shape[1]):
            value = sign * values[time, item]
            higher = value > highest[item]
            highest[item] = value if higher else highest[item]
            step[item] = np.int32(first + time) if higher else step[item]
            peaks.count[item] += value > limit
        for item in range(len(band)):
            peaks.outside[item] += sign * values[time, item] > band[item]


def squared_range(v_pu: Complex) -> Real:
    """Return minus the least and the most |V|² over the steps of (step, node); −∞ for none."""
    low, high = np.full(v_pu.shape[1], np.inf), np.full(v_pu.shape[1], -np.inf)
    _widen(v_pu, low, high)
    return np.stack((-low, high))


def mean_phasors(v_pu: Complex, steps: int) -> Complex:
    """Return the mean of each run of so many steps of (step, ...). A last short run counts too.

    It has the mean magnitude, which a swing of the angle must not lower. Steps that are NaN are
    left out.
    """
    starts, is_known = np.arange(0, len(v_pu), steps), ~np.isnan(v_pu)
    known_pu = np.where(is_known, v_pu, 0)
    total_pu, size_pu = (np.add.reduceat(x, starts) for x in (known_pu, np.abs(known_pu)))
    with np.errstate(invalid="ignore"):
        size_pu /= np.add.reduceat(is_known, starts, dtype=np.int32)
    return size_pu * np.exp(1j * np.angle(total_pu))


@compiled
def _widen(v_pu: Complex, low: Real, high: Real) -> None:
    for time in range(len(v_pu)):
        for node in range(v_pu.shape[1]):
            value = squared(v_pu[time, node])
            low[node] = value if value < low[node] else low[node]
            high[node] = value if value > high[node] else high[node]
