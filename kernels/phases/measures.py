"""What the voltages of a bus's conductors come to."""

from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Mask, Real, scaled, squared
from ..compiling import inlined, unsigned
from .methods import NEAR_EARTH_PU
from .network import POSITIVE, phases_at

# On a bus without n, the numbered conductor nearest earth, if under this, is the neutral.
NEUTRAL_BELOW_PU = 0.5

_TURN = complex(POSITIVE[2])


class BusVoltages(NamedTuple):
    """Over the live phases of each (step, bus). The unbalance is |V₂|/|V₁|, and needs all three."""

    lowest_pu: Real
    highest_pu: Real
    mean_pu: Real
    unbalance_percent: Real


def bus_voltages(v_pu: Complex, live: Mask, unearthed: Mask) -> BusVoltages:
    """Measure to the neutral, or else to earth; but between the phases of an `unearthed` bus."""
    found = BusVoltages(*np.empty((4, len(v_pu), len(live))))
    _measure(v_pu, live, unearthed, *found)
    return found


@unsigned
def _measure(
    v_pu: Complex,
    live: Mask,
    unearthed: Mask,
    lowest_pu: Real,
    highest_pu: Real,
    mean_pu: Real,
    unbalance_percent: Real,
) -> None:
    for step in range(len(v_pu)):
        v = v_pu[step]
        for bus in range(len(live)):
            whole = live[bus, 0] & live[bus, 1] & live[bus, 2]
            a, b, c = phases_at(v, bus)
            if whole and not unearthed[bus] and (live[bus, 3] or live.shape[1] == 4):
                n = v[bus, 3]
                x, y, z = np.sqrt(squared(a - n)), np.sqrt(squared(b - n)), np.sqrt(squared(c - n))
                low, high, mean = min(x, y, z), max(x, y, z), (x + y + z) * (1 / 3)
            else:
                low, high, mean = _of_any_bus(v, live, bus, unearthed[bus])
            lowest_pu[step, bus], highest_pu[step, bus] = (
                (low, high) if mean == mean else (mean, mean)
            )
            mean_pu[step, bus] = mean
            own, turned = a + scaled(b + c, _TURN.real), scaled(b - c, _TURN.imag)
            turned = complex(-turned.imag, turned.real)
            # The smaller over the larger, also where the phases run the other way round.
            one, two = squared(own + turned), squared(own - turned)
            less, more = (two, one) if two < one else (one, two)
            unbalance_percent[step, bus] = 100 * np.sqrt(less / more) if whole else np.nan


@inlined
def _of_any_bus(v_pu: Complex, live: Mask, bus: int, unearthed: bool) -> tuple[float, float, float]:
    """Return the lowest, the highest and the mean voltage."""
    phases = int(live[bus, 0]) + int(live[bus, 1]) + int(live[bus, 2])
    between = unearthed and phases > 1
    neutral, least = 3, NEUTRAL_BELOW_PU**2
    for slot in range(4, 4 if live[bus, 3] else live.shape[1]):
        if live[bus, slot] and squared(v_pu[bus, slot]) < least:
            neutral, least = slot, squared(v_pu[bus, slot])
    low, high, total, count = np.inf, 0.0, 0.0, 0
    for slot in range(3 if phases else live.shape[1]):
        back = (slot + 1) % 3 if between else neutral
        if live[bus, slot] and (live[bus, back] or not between):
            size = np.sqrt(squared(v_pu[bus, slot] - v_pu[bus, back]))
            if between:
                size *= 3**-0.5
            # A bus with numbered conductors only does not say which of them are phases.
            if phases or not size < NEAR_EARTH_PU:
                low, high, total, count = min(low, size), max(high, size), total + size, count + 1
    return low, high, total / count
