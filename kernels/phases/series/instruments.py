"""The peaks of what instruments would show, as `measures` defines it for a single step.

Buses and branches are watched by the squares of their readings, which spares the roots. A lowest
value is kept as the peak of its negative.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Index, Mask, Real
from ...compiling import compiled, inlined
from ...series import lanes
from ...series.lanes import (
    above,
    count_bits,
    larger,
    phasors,
    reals,
    root,
    smaller,
    spread,
    squared,
    store,
)
from ...series.peaks import Peaks, first_lane
from ..network import NEUTRAL_SLOT, POSITIVE
from .circuit import END, LOSS, NEUTRAL, START, WIDTH

# The rows of the curves, which are (curve, substation, lane).
SUPPLY, LOWEST, HIGHEST, LOADING = range(4)
_TURN = complex(POSITIVE[2])


class Block(NamedTuple):
    """The number of the first step, and a bit for each lane that holds a step."""

    first: int
    filled: int


class Watch(NamedTuple):
    """Peaks with the limits that they count steps above. `band` is by item, or empty."""

    peaks: Peaks
    limit: float
    band: Real


class Buses(NamedTuple):
    """The instruments at buses. `conductors` is (2, node): minus the least |V|², and the most."""

    live: Mask
    unearthed: Mask
    high: Watch
    low: Watch
    unbalance: Watch
    conductors: Real
    solved_steps: Index


class Branches(NamedTuple):
    """The instruments on branches.

    `scale` is (branch, 2, end): from |I|² to the squares of amperes and percent, or else NaN.
    `rating_profile` is the column of multipliers that scales a rating, or negative.
    """

    scale: Real
    neutral_scale: Real
    rating_profile: Index
    substation: Index
    current: Watch
    loading: Watch
    neutral: Watch
    loss_pu: Real
    solved_steps: Index


class Customers(NamedTuple):
    """Customer k has the legs from `starts[k]`. `busbars` is (customer, 2), and −1 for none."""

    starts: Index
    first: Index
    second: Index
    rated_pu: Real
    bus: Index
    busbars: Index
    substation: Index
    drop: Watch
    lv_drop: Watch
    high: Watch
    low: Watch
    unbalance: Watch


@compiled
def watch_buses(buses: Buses, v_pu: Real, block: Block) -> None:
    for bus in range(len(buses.live)):
        buses.solved_steps[bus] += _count_known(lanes.real(phasors(v_pu, WIDTH * bus)), block)
        low, high = spread(np.inf), spread(-np.inf)
        for slot in range(WIDTH):
            if buses.live[bus, slot]:
                size = squared(phasors(v_pu, WIDTH * bus + slot))
                _raise(buses.conductors[0], WIDTH * bus + slot, -1.0 * size)
                _raise(buses.conductors[1], WIDTH * bus + slot, size)
            if _is_measured(buses, bus, slot):
                size = _across_squared(buses, v_pu, bus, slot)
                low, high = smaller(low, size), larger(high, size)
        _see(buses.high, bus, high, block)
        _see(buses.low, bus, -1.0 * low, block)
        if _phase_count(buses, bus) == 3:
            _see(buses.unbalance, bus, _unbalance_squared(v_pu, bus), block)


@compiled
def watch_branches(
    branches: Branches, readings: Real, multipliers: Real, block: Block, weight: Real, curves: Real
) -> None:
    """`weight` is 1 in the lanes that hold a step, and else 0."""
    scale = branches.scale
    for branch in range(len(scale)):
        loss = reals(readings, (branch, LOSS))
        # This is NaN at a step without a solution, and else 0. `larger` keeps its first NaN.
        blank = 0.0 * loss
        at_start, at_end = reals(readings, (branch, START)) + blank, reals(readings, (branch, END))
        current = larger(at_start * scale[branch, 0, 0], at_end * scale[branch, 0, 1])
        loading = larger(at_start * scale[branch, 1, 0], at_end * scale[branch, 1, 1])
        if branches.rating_profile[branch] >= 0:
            factor = reals(multipliers, branches.rating_profile[branch])
            loading = loading / (factor * factor)
        neutral = reals(readings, (branch, NEUTRAL)) * branches.neutral_scale[branch] + blank
        _see(branches.current, branch, current, block)
        _see(branches.loading, branch, loading, block)
        _see(branches.neutral, branch, neutral, block)
        branches.loss_pu[branch] += lanes.total(lanes.known(loss) * reals(weight, 0))
        branches.solved_steps[branch] += _count_known(loss, block)
        curve = LOADING, branches.substation[branch]
        store(curves, curve, larger(reals(curves, curve), loading))


@compiled
def watch_customers(
    customers: Customers, buses: Buses, v_pu: Real, block: Block, curves: Real
) -> None:
    # Neighbours in the table mostly share their busbars.
    busbar = lv_busbar = -1
    mean_pu = lv_mean_pu = spread(np.nan)
    for customer in range(len(customers.bus)):
        if customers.starts[customer] == customers.starts[customer + 1]:
            continue
        low, high = spread(np.inf), spread(-np.inf)
        for leg in range(customers.starts[customer], customers.starts[customer + 1]):
            across = phasors(v_pu, customers.first[leg]) - phasors(v_pu, customers.second[leg])
            size = root(squared(across)) * (1 / customers.rated_pu[leg])
            low, high = smaller(low, size), larger(high, size)
        if customers.busbars[customer, 0] != busbar:
            busbar = customers.busbars[customer, 0]
            mean_pu = _mean_pu(buses, v_pu, busbar)
        if customers.busbars[customer, 1] != lv_busbar:
            lv_busbar = customers.busbars[customer, 1]
            lv_mean_pu = _mean_pu(buses, v_pu, lv_busbar)
        _see(customers.drop, customer, 100.0 * (mean_pu - low), block)
        _see(customers.lv_drop, customer, 100.0 * (lv_mean_pu - low), block)
        _see(customers.high, customer, high, block)
        _see(customers.low, customer, -1.0 * low, block)
        bus, substation = customers.bus[customer], customers.substation[customer]
        if _phase_count(buses, bus) == 3:
            _see(customers.unbalance, customer, root(_unbalance_squared(v_pu, bus)), block)
        store(curves, (LOWEST, substation), smaller(reals(curves, (LOWEST, substation)), low))
        store(curves, (HIGHEST, substation), larger(reals(curves, (HIGHEST, substation)), high))


@inlined
def _phase_count(buses: Buses, bus: int) -> int:
    return int(buses.live[bus, 0]) + int(buses.live[bus, 1]) + int(buses.live[bus, 2])


@inlined
def _back(buses: Buses, bus: int, slot: int) -> int:
    """Return the conductor to which a phase is measured."""
    between = buses.unearthed[bus] and _phase_count(buses, bus) > 1
    return (slot + 1) % 3 if between else NEUTRAL_SLOT


@inlined
def _is_measured(buses: Buses, bus: int, slot: int) -> bool:
    if slot == NEUTRAL_SLOT or not buses.live[bus, slot]:
        return False
    back = _back(buses, bus, slot)
    return back == NEUTRAL_SLOT or buses.live[bus, back]


@inlined
def _across_squared(buses: Buses, v_pu: Real, bus: int, slot: int):  # noqa: ANN202
    back = _back(buses, bus, slot)
    size = squared(phasors(v_pu, WIDTH * bus + slot) - phasors(v_pu, WIDTH * bus + back))
    return size if back == NEUTRAL_SLOT else size * (1 / 3)


@inlined
def _mean_pu(buses: Buses, v_pu: Real, bus: int):  # noqa: ANN202
    total, count = spread(0.0), 0.0
    for slot in range(3 if bus >= 0 else 0):
        if _is_measured(buses, bus, slot):
            total, count = total + root(_across_squared(buses, v_pu, bus, slot)), count + 1
    return total / count


@inlined
def _unbalance_squared(v_pu: Real, bus: int):  # noqa: ANN202
    b, c = phasors(v_pu, WIDTH * bus + 1), phasors(v_pu, WIDTH * bus + 2)
    own, turned = phasors(v_pu, WIDTH * bus) + _TURN.real * (b + c), (1j * _TURN.imag) * (b - c)
    one, two = squared(own + turned), squared(own - turned)
    return 1e4 * (smaller(one, two) / larger(one, two))


@inlined
def _count_known(values, block: Block) -> int:  # noqa: ANN001
    return count_bits(lanes.equal(values, values) & block.filled)


@inlined
def _see(watch: Watch, item: int, values, block: Block) -> None:  # noqa: ANN001
    peaks = watch.peaks
    if watch.limit < np.inf:
        peaks.count[item] += count_bits(above(values, watch.limit) & block.filled)
    if len(watch.band):
        peaks.outside[item] += count_bits(above(values, watch.band[item]) & block.filled)
    if _raise(peaks.highest, item, values):
        bits = lanes.equal(values, peaks.highest[item])
        peaks.step[item] = block.first + first_lane(bits)


@inlined
def _raise(highest: Real, item: int, values) -> bool:  # noqa: ANN001
    if not above(values, highest[item]):
        return False
    highest[item] = lanes.largest(larger(spread(-np.inf), values))
    return True
