"""The statistics of a balanced series: folded in chunk by chunk, and given by bus and branch."""

from typing import NamedTuple

import numpy as np

from ..arrays import Index, Mask, Real
from ..network import BASE_KVA
from . import lanes
from .chunk import Chunk
from .gauges import NONE
from .peaks import STEPS, Customers, Envelope, Factors, Peaks, watch_customers, watch_pairs
from .plan import Plan


class Supplied(NamedTuple):
    """The `loads` that have a voltage, among `count` in all, and the rows of their `busbars`.

    `limits_pu` are those on the drops from the busbar and from the LV busbar.
    """

    customers: Customers
    loads: Index
    count: int  # pyright: ignore[reportIncompatibleMethodOverride]
    busbars: Index
    limits_pu: Real


def supplied_customers(
    row_of_bus: Index, bus: Index, is_on: Mask, busbars: Index, substation: Index, limits_pu: Real
) -> Supplied:
    """`bus` and `is_on` are by load. `busbars` is (bus, 2), and −1 where there is none."""
    loads = np.flatnonzero(is_on & (row_of_bus[bus] >= 0))
    loads = loads[np.argsort(row_of_bus[bus[loads]])].astype(np.int32)
    own = bus[loads]
    # A busbar has a source or a transformer, and so it has a row.
    of_busbars = np.where(busbars[own] < 0, NONE, row_of_bus[busbars[own]])
    rows, reference = np.unique(of_busbars, return_inverse=True)
    reference = reference.reshape(-1, 2).astype(np.int32)
    customers = Customers(row_of_bus[own], reference, substation[own].astype(np.int32))
    return Supplied(customers, loads, len(bus), rows, limits_pu)


class Statistics:
    """What one thread has seen of its steps. `substation` is that of each bus."""

    def __init__(self, chunk: Chunk, supplied: Supplied, substation: Index, count: int) -> None:
        self._chunk, self._supplied = chunk, supplied
        self._substation, self._substation_count = substation, count
        self._plan: Plan = chunk.plan
        self._peaks = tuple(Peaks.empty(len(gauges.limit)) for gauges in self._plan.gauges)
        self._drops = Peaks.empty(len(supplied.loads)), Peaks.empty(len(supplied.loads))
        self._sums = np.zeros((len(self._plan.pairs.first), STEPS + 1))
        self._work = lanes.zeros(5, chunk.blocks)

    def fold(self, first: int) -> Real:
        """Take in the chunk, whose first step this is. Return (curve, step, substation).

        The curves are the supply in kW, the customers' lowest and highest voltage, and the highest
        loading.
        """
        self._chunk.drop_padding()
        return np.stack([self._supply_kw(), *self._customers(first), self._pairs(first)])

    def voltages(self) -> tuple[Peaks, Peaks]:
        """Return the peaks of |V| and of −|V|, by bus."""
        place = self._plan.buses, self._plan.network.bus_count
        high, low = self._peaks[0], self._peaks[1]
        low = low._replace(highest=-np.sqrt(abs(low.highest)))
        return high._replace(highest=_root(high.highest)).placed(*place), low.placed(*place)

    def outside_band(self) -> Index:
        """Return for each bus how many steps were above or below its band."""
        outside = self._peaks[0].outside + self._peaks[1].outside
        return _placed(outside, self._plan.buses, self._plan.network.bus_count)

    def currents(self) -> tuple[Peaks, Peaks]:
        """Return the peaks of amperes and of percent, by branch."""
        asked, order, squares = self._plan.ammeters, self._plan.ammeter_order, self._peaks[2]
        # `NONE` counts from the end, where one more gauge has seen nothing.
        read = squares._replace(highest=_root(squares.highest)).placed(order, len(order) + 1)
        loading = read.take(asked.loading)
        return read.take(asked.current), loading._replace(
            highest=loading.highest * asked.to_percent
        )

    def drops(self) -> list[Peaks]:
        """Return the peaks of the drops in percent from the busbar and the LV busbar, by load."""
        place = self._supplied.loads, self._supplied.count
        return [peaks._replace(highest=100 * peaks.highest).placed(*place) for peaks in self._drops]

    def losses_kw(self) -> Real:
        """Return each branch's loss, summed over the steps."""
        plan = self._plan
        loss_pu = np.einsum("ij,ij->i", plan.loss_forms, self._sums[plan.loss_pair, :STEPS])
        return _placed(loss_pu * BASE_KVA, plan.live, len(plan.current_pair))

    def solved_steps(self) -> tuple[Index, Index]:
        """Return how many steps each bus and each branch had a solution."""
        plan, of_pair = self._plan, self._sums[:, STEPS].astype(np.int32)
        of_bus = of_pair.repeat(np.diff(plan.gauges[0].starts))
        of_branch = _placed(
            of_pair[plan.current_pair[plan.live]], plan.live, len(plan.current_pair)
        )
        return _placed(of_bus, plan.buses, plan.network.bus_count), of_branch

    def _supply_kw(self) -> Real:
        bus, s_pu = self._chunk.supplies_pu()
        supply_kw = np.zeros((self._substation_count, self._chunk.length))
        np.add.at(supply_kw, self._substation[bus], s_pu.real.T * BASE_KVA)
        return supply_kw.T

    def _pairs(self, first: int) -> Real:
        """Return the highest loading of each substation, as (step, substation)."""
        plan, chunk, count = self._plan, self._chunk, self._substation_count
        # Spare lanes start at infinity, so that they are never the envelope's lowest point.
        start = np.where(np.arange(chunk.blocks * lanes.LANES) < chunk.length, -np.inf, np.inf)
        highest = np.ascontiguousarray(np.tile(lanes.to_lanes(start), (count, 1, 1)))
        envelope = Envelope(highest, np.full(count, -np.inf))
        by_step = np.ascontiguousarray(chunk.multipliers[:, plan.rating_profiles].swapaxes(0, 1))
        factors = Factors(by_step**-2, by_step.min(axis=(1, 2)) ** -2)
        state = self._peaks, envelope, self._sums, self._work
        watch_pairs(plan.pairs, plan.gauges, factors, chunk.v_pu, first, *state)
        return self._by_step(_root(highest))

    def _customers(self, first: int) -> tuple[Real, Real]:
        """Return the lowest and the highest voltage at each substation's customers."""
        supplied, chunk = self._supplied, self._chunk
        v_pu = chunk.v_pu[:, supplied.busbars].swapaxes(0, 1)
        reference_pu = np.ascontiguousarray(np.sqrt(v_pu[:, :, 0] ** 2 + v_pu[:, :, 1] ** 2))
        reference_pu[supplied.busbars == NONE] = np.nan
        range_pu = lanes.zeros(2, self._substation_count, chunk.blocks)
        range_pu[0], range_pu[1] = np.inf, -np.inf
        state = supplied.limits_pu, self._drops, range_pu, self._work
        watch_customers(supplied.customers, chunk.v_pu, reference_pu, first, *state)
        return self._by_step(range_pu[0]), self._by_step(range_pu[1])

    def _by_step(self, by_substation: Real) -> Real:
        values = lanes.to_steps(by_substation.swapaxes(0, 1))[: self._chunk.length]
        return np.where(np.isfinite(values), values, np.nan)


def _root(squares: Real) -> Real:
    """Rounding can leave a square just below zero. Nothing seen, which is −∞, stays so."""
    return np.where(squares == -np.inf, squares, np.sqrt(squares.clip(min=0)))


def _placed(values: np.ndarray, rows: Index, count: int) -> np.ndarray:
    everywhere = np.zeros(count, values.dtype)
    everywhere[rows] = values
    return everywhere
