"""The highest of many steps' values."""

import numpy as np

from ..arrays import Complex, Index, Real, squared
from ..compiling import compiled


@compiled
def watch(
    values: Real, sign: float, limit: float, first: int, highest: Real, step: Index, count: Index
) -> None:
    """Fold `sign` times the values (step, item) into the last three. NaN is left out."""
    for time in range(len(values)):
        for item in range(values.shape[1]):
            value = sign * values[time, item]
            higher = value > highest[item]
            highest[item] = value if higher else highest[item]
            step[item] = np.int32(first + time) if higher else step[item]
            count[item] += value > limit


def squared_range(v_pu: Complex) -> Real:
    """Return minus the least and the most |V|² over the steps of (step, node); −∞ for none."""
    low, high = np.full(v_pu.shape[1], np.inf), np.full(v_pu.shape[1], -np.inf)
    _widen(v_pu, low, high)
    return np.stack((-low, high))


@compiled
def _widen(v_pu: Complex, low: Real, high: Real) -> None:
    for time in range(len(v_pu)):
        for node in range(v_pu.shape[1]):
            value = squared(v_pu[time, node])
            low[node] = value if value < low[node] else low[node]
            high[node] = value if value > high[node] else high[node]
