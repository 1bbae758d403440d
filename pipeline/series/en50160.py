"""EN 50160's rules on the supply voltage, for the ten-minute means of each week.

At LV 95% of them lie within ±10% of 230 V, and all within +10% and −15%. At MV 99% lie within ±10%
of the declared voltage, and all within ±15%. At either, 95% have an unbalance of at most 2%.

Verdicts are kept in one array: those of the buses, and with three phases then those on the
customers' voltages and those on their unbalance.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Complex, Index, Mask, Real
from ..flow.limits import UNBALANCE_PERCENT
from ..model.phases.network import PhaseModel
from ..model.prepared import Prepared
from .calendar import Calendar

MOST_LV_KV = 1.0
#: Grids of these nominal voltages, from 220/380 V to 250/433 V, owe their customers 230 V.
LEAST_230_KV, MOST_230_KV = 0.379, 0.434
STANDARD_KV = 0.230 * 3**0.5
UNBALANCED_SHARE = 0.05


class Bands(NamedTuple):
    """By bus: at most a `share` of the means beyond the first two, and none beyond the others."""

    low_pu: Real
    high_pu: Real
    lowest_pu: Real
    highest_pu: Real
    share: Real

    @staticmethod
    def of(prepared: Prepared) -> "Bands":
        nominal_kv, buses = prepared.model.nominal_kv, prepared.grid["buses"]
        is_lv = nominal_kv <= MOST_LV_KV
        owes_230 = (nominal_kv >= LEAST_230_KV) & (nominal_kv <= MOST_230_KV)
        if "dc" in buses:
            owes_230[: len(buses)] &= ~buses["dc"]
        owed_pu = np.where(owes_230, STANDARD_KV / nominal_kv, 1.0)
        highest_pu = np.where(is_lv, 1.1, 1.15) * owed_pu
        share = np.where(is_lv, 0.05, 0.01)
        return Bands(0.9 * owed_pu, 1.1 * owed_pu, 0.85 * owed_pu, highest_pu, share)

    def take(self, buses: np.ndarray) -> "Bands":
        return Bands._make(values[buses] for values in self)

    def outside(self, low_pu: Real, high_pu: Real) -> Index:
        """Count the means of (mean, bus) that lie outside the band."""
        return ((low_pu < self.low_pu) | (high_pu > self.high_pu)).sum(axis=0).astype(np.int32)

    def beyond(self, low_pu: Real, high_pu: Real) -> Mask:
        """Return which voltages lie where none may ever be."""
        return (low_pu < self.lowest_pu) | (high_pu > self.highest_pu)


class Standard:
    """The rules for one grid. `model` is its three-phase model, or None in a balanced series."""

    def __init__(self, prepared: Prepared, calendar: Calendar, model: PhaseModel | None) -> None:
        self.buses, self._model = Bands.of(prepared), model
        self._load_bus = prepared.grid["loads"]["bus_id"][: None if model else 0]
        self.customers = self.buses.take(self._load_bus)
        unbalanced = np.full(len(self._load_bus), UNBALANCED_SHARE)
        share = np.concatenate([self.buses.share, self.customers.share, unbalanced])
        self._allowed = share * calendar.means_per_week

    def too_often(self, outside: Index) -> Mask:
        """Return the verdicts on a week in which so many means were outside their bands."""
        return outside > self._allowed

    def split(self, verdicts: np.ndarray) -> list[np.ndarray]:
        """Return those of the buses, the customers' voltages and the customers' unbalance."""
        count = len(self.buses.share)
        return np.split(verdicts, [count, count + len(self._load_bus)])

    def ever_beyond(self, extremes_pu: Mapping[str, Real]) -> Mask:
        """Return the verdicts on the lowest and highest steps, where each step is a mean."""
        verdicts = np.zeros(len(self._allowed), np.bool_)
        of_buses, of_customers, _ = self.split(verdicts)
        of_buses[:] = self.buses.beyond(extremes_pu["low_voltage"], extremes_pu["high_voltage"])
        if self._model:
            own_pu = extremes_pu["customer_low"], extremes_pu["overvoltage"]
            of_customers[:] = self.customers.beyond(*own_pu)
        return verdicts

    def buses_of(self, chosen: Mask) -> Index:
        """Return the buses that these verdicts are about."""
        of_buses, *of_customers = self.split(chosen)
        loads = np.logical_or(*of_customers)
        return np.union1d(np.flatnonzero(of_buses), self._load_bus[loads]).astype(np.int32)

    def judge_means(self, buses: Index, v_pu: Complex) -> tuple[Index, Mask]:
        """Return how many means are outside their bands, and whether any lies where none may.

        `v_pu` is (mean, one of `buses`), and with three phases has the slots as a last axis.
        """
        outside = np.zeros(len(self._allowed), np.int32)
        beyond = np.zeros(len(self._allowed), np.bool_)

        def judge(kind: int, bands: Bands, rows: Index, low_pu: Real, high_pu: Real) -> None:
            own = bands.take(rows)
            self.split(outside)[kind][rows] = own.outside(low_pu, high_pu)
            self.split(beyond)[kind][rows] = own.beyond(low_pu, high_pu).any(axis=0)

        if (model := self._model) is None:
            judge(0, self.buses, buses, np.abs(v_pu), np.abs(v_pu))
            return outside, beyond
        # Late, so that a balanced series does not wait for them.
        from ...kernels.phases.measures import bus_voltages
        from ..flow.phase_flow import leg_voltages_pu

        read = bus_voltages(np.ascontiguousarray(v_pu), model.live[buses], model.unearthed[buses])
        judge(0, self.buses, buses, read.lowest_pu, read.highest_pu)
        all_pu = np.zeros((len(v_pu), len(model.live) + 1, v_pu.shape[2]), np.complex128)
        all_pu[:, buses] = v_pu
        loads = np.flatnonzero(np.isin(self._load_bus, buses)).astype(np.int32)
        low_pu, high_pu = (own[:, loads] for own in leg_voltages_pu(model.legs, all_pu))
        judge(1, self.customers, loads, low_pu, high_pu)
        unbalance = read.unbalance_percent[:, np.searchsorted(buses, self._load_bus[loads])]
        unbalanced = (unbalance > UNBALANCE_PERCENT) & ~np.isnan(low_pu)
        self.split(outside)[2][loads] = unbalanced.sum(axis=0)
        return outside, beyond
