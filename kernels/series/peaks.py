"""The highest value of each quantity, its step, and how many steps were above a limit.

A form is bounded by the ranges of its pair's features over a chunk of steps. Most forms can then
set no record and pass no limit, and are not evaluated at all. A step that is NaN is left out.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Index, Real
from ..compiling import inlined, unsigned
from . import lanes
from .forms import Pairs, features
from .lanes import above, count_bits, larger, reals, smaller, spread, store

# A row's blocks lie far apart, in more streams than the processor follows by itself.
AHEAD = 2


class Peaks(NamedTuple):
    """`step` is the first with the highest value. Without any step, they are −1 and −∞."""

    highest: Real
    step: Index
    count: Index  # pyright: ignore[reportIncompatibleMethodOverride]

    @staticmethod
    def empty(size: int) -> "Peaks":
        return Peaks(np.full(size, -np.inf), np.full(size, -1, np.int32), np.zeros(size, np.int32))


class Gauges(NamedTuple):
    """Quantities sorted by pair: those of pair k are `starts[k]:starts[k + 1]`.

    `forms` is (gauge, side, 4), flattened, and a gauge reads the larger side. Its reading times
    its `weight` counts towards the highest of its `zone` at each step, unless `weight` is empty.
    """

    starts: Index
    sides: int
    forms: Real
    limit: Real
    weight: Real
    zone: Index


class Envelope(NamedTuple):
    """The highest reading of each zone as (zone, block, lane), and the least of those by zone."""

    highest: Real
    floor: Real


class Customers(NamedTuple):
    """Rows with a customer. `reference` is (customer, 2): the busbar and the LV busbar."""

    row: Index
    reference: Index
    zone: Index


@unsigned
def watch_pairs(
    pairs: Pairs,
    gauges: tuple[Gauges, ...],
    v_pu: Real,
    first_step: int,
    peaks: tuple[Peaks, ...],
    envelope: Envelope,
    sums: Real,
    work: Real,
) -> None:
    """Fold a chunk into the peaks, and into `sums`: each pair's four features and its steps.

    `work` is (5, block, lane).
    """
    for pair in range(len(pairs.first)):
        steps, coming = 0, min(pair + AHEAD, len(pairs.first) - 1)
        for block in range(len(v_pu)):
            lanes.prefetch(v_pu, (block, pairs.first[coming]))
            lanes.prefetch(v_pu, (block, pairs.second[coming]))
            found = features(pairs, pair, v_pu, block)
            # All four are NaN if either row is.
            store(work, (0, block), found[0] + 0.0 * found[1])
            store(work, (1, block), found[1])
            store(work, (2, block), found[2])
            store(work, (3, block), found[3])
            steps += count_bits(lanes.equal(found[1], found[1]))
        if steps == 0:
            continue
        sums[pair, 4] += steps
        spans = (
            _span(work, 0, sums, pair),
            _span(work, 1, sums, pair),
            _span(work, 2, sums, pair),
            _span(work, 3, sums, pair),
        )
        for kind in range(len(gauges)):
            _watch(gauges[kind], pair, spans, first_step, peaks[kind], envelope, work)


@unsigned
def watch_customers(
    customers: Customers,
    v_pu: Real,
    reference_pu: Real,
    first_step: int,
    limits_pu: Real,
    peaks: tuple[Peaks, Peaks],
    range_pu: Real,
    work: Real,
) -> None:
    """Fold a chunk into the peaks of the drops from the two references.

    `reference_pu` is (reference, block, lane). `range_pu` is (2, zone, block, lane), and is widened
    to each zone's lowest and highest voltage.
    """
    for customer in range(len(customers.row)):
        row, zone = customers.row[customer], customers.zone[customer]
        coming = customers.row[min(customer + AHEAD, len(customers.row) - 1)]
        for block in range(len(v_pu)):
            lanes.prefetch(v_pu, (block, coming))
            own = lanes.root(lanes.squared(lanes.phasors(v_pu, (block, row))))
            store(work, (0, block), own)
            store(range_pu, (0, zone, block), smaller(reals(range_pu, (0, zone, block)), own))
            store(range_pu, (1, zone, block), larger(reals(range_pu, (1, zone, block)), own))
        for kind in range(2):
            reference, top, count = customers.reference[customer, kind], spread(-np.inf), 0
            for block in range(len(v_pu)):
                drop = reals(reference_pu, (reference, block)) - reals(work, (0, block))
                store(work, (4, block), drop)
                top = larger(top, drop)
                count += count_bits(above(drop, limits_pu[kind]))
            _record(peaks[kind], customer, lanes.largest(top), count, first_step, work)


@inlined
def _span(work: Real, feature: int, sums: Real, pair: int) -> tuple[float, float]:
    """Add a feature to its sum, and return the middle of its range and half the width."""
    low, high, total = spread(np.inf), spread(-np.inf), spread(0.0)
    for block in range(work.shape[1]):
        value = reals(work, (feature, block))
        low, high, total = smaller(low, value), larger(high, value), total + lanes.known(value)
    sums[pair, feature] += lanes.total(total)
    least, most = lanes.smallest(low), lanes.largest(high)
    return 0.5 * (most + least), 0.5 * (most - least)


@inlined
def _bound(forms: Real, first: int, spans: tuple) -> float:
    a, b, c, d = forms[first], forms[first + 1], forms[first + 2], forms[first + 3]
    middle = (a * spans[0][0] + b * spans[1][0]) + (c * spans[2][0] + d * spans[3][0])
    return middle + (
        (abs(a) * spans[0][1] + abs(b) * spans[1][1])
        + (abs(c) * spans[2][1] + abs(d) * spans[3][1])
    )


@inlined
def _watch(
    gauges: Gauges,
    pair: int,
    spans: tuple,
    first_step: int,
    peaks: Peaks,
    envelope: Envelope,
    work: Real,
) -> None:
    flat, sides, blocks = gauges.forms, gauges.sides, work.shape[1]
    for gauge in range(gauges.starts[pair], gauges.starts[pair + 1]):
        bound, limit = _bound(flat, 4 * sides * gauge, spans), gauges.limit[gauge]
        if sides == 2:
            bound = max(bound, _bound(flat, 8 * gauge + 4, spans))
        weight, zone, leads = 0.0, 0, False
        if len(gauges.weight):
            weight, zone = gauges.weight[gauge], gauges.zone[gauge]
            leads = weight > 0 and bound * weight > envelope.floor[zone]
        if not (leads or bound > min(peaks.highest[gauge], limit)):
            continue
        top, count = spread(-np.inf), 0
        for side in range(sides):
            first = 4 * (sides * gauge + side)
            a, b, c, d = (
                flat[first],
                flat[first + 1],
                flat[first + 2],
                flat[first + 3],
            )
            top, count = spread(-np.inf), 0
            for block in range(blocks):
                value = a * reals(work, (0, block)) + b * reals(work, (1, block))
                value = value + c * reals(work, (2, block)) + d * reals(work, (3, block))
                if side:
                    value = larger(value, reals(work, (4, block)))
                store(work, (4, block), value)
                top = larger(top, value)
                count += count_bits(above(value, limit))
        _record(peaks, gauge, lanes.largest(top), count, first_step, work)
        if leads:
            floor = spread(np.inf)
            for block in range(blocks):
                reading = weight * reals(work, (4, block))
                highest = larger(reals(envelope.highest, (zone, block)), reading)
                store(envelope.highest, (zone, block), highest)
                floor = smaller(floor, highest)
            envelope.floor[zone] = lanes.smallest(floor)


@inlined
def _record(peaks: Peaks, item: int, top: float, count: int, first_step: int, work: Real) -> None:
    """Note a chunk's highest value, which stands somewhere in `work[4]`."""
    peaks.count[item] += count
    if top > peaks.highest[item]:
        blocks = work.shape[1]
        step = blocks * lanes.LANES
        for block in range(blocks):
            bits = lanes.equal(reals(work, (4, block)), top)
            # Without a bit this counts 64 lanes, which is past the chunk's end.
            step = min(step, count_bits(~bits & (bits - 1)) * blocks + block)
        peaks.highest[item], peaks.step[item] = top, first_step + step
