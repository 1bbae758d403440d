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
#: A pair's sums are those of its four features, and then this: the number of its solved steps.
STEPS = 4
# The row of the work array, after the features, with the readings of the gauge at hand.
_READ = 4


class Peaks(NamedTuple):
    """The highest value of each item, and the first `step` with it; −∞ and −1 without any step.

    `count` is the number of steps above a common limit, and `outside` above the item's own band.
    """

    highest: Real
    step: Index
    count: Index  # pyright: ignore[reportIncompatibleMethodOverride]
    outside: Index

    @staticmethod
    def empty(size: int) -> "Peaks":
        step, counts = np.full(size, -1, np.int32), np.zeros((2, size), np.int32)
        return Peaks(np.full(size, -np.inf), step, *counts)

    def take(self, rows: Index) -> "Peaks":
        return Peaks._make(values[rows] for values in self)

    def placed(self, rows: Index, size: int) -> "Peaks":
        """Return `size` peaks, of which `rows` are these and the others have seen nothing."""
        everywhere = Peaks.empty(size)
        for whole, values in zip(everywhere, self, strict=True):
            whole[rows] = values
        return everywhere

    def then(self, later: "Peaks") -> "Peaks":
        """Return the peaks of these steps and some later ones together."""
        higher = later.highest > self.highest
        return Peaks(
            np.where(higher, later.highest, self.highest),
            np.where(higher, later.step, self.step),
            self.count + later.count,
            self.outside + later.outside,
        )


class Gauges(NamedTuple):
    """Quantities sorted by pair: those of pair k are `starts[k]:starts[k + 1]`.

    `forms` is (gauge, side, 4), flattened, and a gauge reads the larger side. The arrays after
    `limit` may be empty. `band` is a second limit. A reading times its `weight` counts towards the
    `Envelope` of its `substation`. `factor` is its row of `Factors`, or negative.
    """

    starts: Index
    sides: int
    forms: Real
    limit: Real
    band: Real
    weight: Real
    substation: Index
    factor: Index


class Factors(NamedTuple):
    """What multiplies some readings, as (row, block, lane), and the most in each row."""

    by_step: Real
    most: Real


class Envelope(NamedTuple):
    """Each substation's highest reading at each step, as (substation, block, lane).

    A gauge that stays under `lowest`, the envelope's lowest point, cannot raise it anywhere.
    """

    highest: Real
    lowest: Real


class Customers(NamedTuple):
    """Rows with a customer. `reference` is (customer, 2): the busbar and the LV busbar."""

    row: Index
    reference: Index
    substation: Index


@unsigned
def watch_pairs(
    pairs: Pairs,
    gauges: tuple[Gauges, ...],
    factors: Factors,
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
            # The other three are NaN if either row is, and 0 times one of them makes this so too.
            store(work, (0, block), found[0] + 0.0 * found[1])
            store(work, (1, block), found[1])
            store(work, (2, block), found[2])
            store(work, (3, block), found[3])
            steps += count_bits(lanes.equal(found[1], found[1]))
        if steps == 0:
            continue
        sums[pair, STEPS] += steps
        spans = (
            _span(work, 0, sums, pair),
            _span(work, 1, sums, pair),
            _span(work, 2, sums, pair),
            _span(work, 3, sums, pair),
        )
        for kind in range(len(gauges)):
            _watch(gauges[kind], factors, pair, spans, first_step, peaks[kind], envelope, work)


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

    `reference_pu` is (reference, block, lane). `range_pu` is (2, substation, block, lane), and is
    widened to each substation's lowest and highest voltage.
    """
    for customer in range(len(customers.row)):
        row, substation = customers.row[customer], customers.substation[customer]
        coming = customers.row[min(customer + AHEAD, len(customers.row) - 1)]
        for block in range(len(v_pu)):
            lanes.prefetch(v_pu, (block, coming))
            own = lanes.root(lanes.squared(lanes.phasors(v_pu, (block, row))))
            store(work, (0, block), own)
            store(
                range_pu,
                (0, substation, block),
                smaller(reals(range_pu, (0, substation, block)), own),
            )
            store(
                range_pu,
                (1, substation, block),
                larger(reals(range_pu, (1, substation, block)), own),
            )
        for kind in range(2):
            reference, top, count = customers.reference[customer, kind], spread(-np.inf), 0
            for block in range(len(v_pu)):
                drop = reals(reference_pu, (reference, block)) - reals(work, (0, block))
                store(work, (_READ, block), drop)
                top = larger(top, drop)
                count += count_bits(above(drop, limits_pu[kind]))
            _record(peaks[kind], customer, lanes.largest(top), count, first_step, work)


@inlined
def first_lane(bits: int) -> int:
    """Return the place of the lowest bit, by counting the zeros below it. Without any, it is 64."""
    return count_bits(~bits & (bits - 1))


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
    factors: Factors,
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
        factor = gauges.factor[gauge] if len(gauges.factor) else -1
        if factor >= 0:
            bound *= factors.most[factor]
        band = gauges.band[gauge] if len(gauges.band) else np.inf
        weight, substation, leads = 0.0, 0, False
        if len(gauges.weight):
            weight, substation = gauges.weight[gauge], gauges.substation[gauge]
            leads = weight > 0 and bound * weight > envelope.lowest[substation]
        if not (leads or bound > min(peaks.highest[gauge], limit, band)):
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
                if factor >= 0:
                    value = value * reals(factors.by_step, (factor, block))
                if side:
                    value = larger(value, reals(work, (_READ, block)))
                store(work, (_READ, block), value)
                top = larger(top, value)
                count += count_bits(above(value, limit))
        _record(peaks, gauge, lanes.largest(top), count, first_step, work)
        if bound > band:
            for block in range(blocks):
                peaks.outside[gauge] += count_bits(above(reals(work, (_READ, block)), band))
        if leads:
            lowest = spread(np.inf)
            for block in range(blocks):
                reading = weight * reals(work, (_READ, block))
                highest = larger(reals(envelope.highest, (substation, block)), reading)
                store(envelope.highest, (substation, block), highest)
                lowest = smaller(lowest, highest)
            envelope.lowest[substation] = lanes.smallest(lowest)


@inlined
def _record(peaks: Peaks, item: int, top: float, count: int, first_step: int, work: Real) -> None:
    """Note a chunk's highest value, which stands somewhere in `work[_READ]`."""
    peaks.count[item] += count
    if top > peaks.highest[item]:
        blocks = work.shape[1]
        step = blocks * lanes.LANES
        for block in range(blocks):
            bits = lanes.equal(reals(work, (_READ, block)), top)
            step = min(step, first_lane(bits) * blocks + block)
        peaks.highest[item], peaks.step[item] = top, first_step + step
