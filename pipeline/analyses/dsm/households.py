"""Households with their devices, as they run without control.

Everything about a household follows from the seed and its id, so no worker, order of rows,
scenario or other customer can change it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....kernels.arrays import Index, Real
from ....kernels.dsm.devices import INTERVAL_H, INTERVALS, Buffers, Runs
from ..growth.adoption import draws
from .equipment import ARRIVAL_SPREAD_H, DEPARTURE_SPREAD_H, ENERGY_SPREAD, HEAT_PEAK, Equipment

HOURS = (np.arange(INTERVALS) + 0.5) * INTERVAL_H
NOON_H = 12.5
# Appliances are switched on between these hours, most often at the second.
READY_H = (7.0, 19.0, 23.0)
BUFFER_KINDS = ("ev", "heat_pump", "battery")


@dataclass(frozen=True)
class Dice:
    """Uniform numbers in [0, 1) for each household, by the name of what they decide."""

    keys: np.ndarray
    seed: int

    def once(self, name: str) -> Real:
        return draws(self.keys, self.seed, f"dsm {name}")

    def by_interval(self, name: str) -> Real:
        steps = np.arange(INTERVALS, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        return draws(self.keys[:, None] + steps, self.seed, f"dsm {name}")

    def around(self, name: str, mean: float, spread: float) -> Real:
        return mean + spread * (2 * self.once(name) - 1)

    def triangular(self, name: str, least: float, mode: float, most: float) -> Real:
        u, span = self.once(name), most - least
        rising = least + np.sqrt(u * span * (mode - least))
        return np.where(rising < mode, rising, most - np.sqrt((1 - u) * span * (most - mode)))


@dataclass(frozen=True)
class Households:
    """Powers are (household, interval). `buffer_kind` counts in `BUFFER_KINDS`."""

    base_kw: Real
    pv_kw: Real
    runs: Runs
    buffers: Buffers
    buffer_kind: Index

    def devices_kw(self) -> Real:
        """Return what all but the base load take, with the plans as they are now."""
        total_kw = -self.pv_kw
        np.add.at(total_kw, self.runs.household, self.runs.plans_kw())
        np.add.at(total_kw, self.buffers.household, self.buffers.plan_kw)
        return total_kw

    def energies_kwh(self) -> dict[str, np.ndarray]:
        """Return what each kind of device takes by its plan. A battery's is what it gives back."""
        count, runs, buffers = len(self.base_kw), self.runs, self.buffers
        sums_kw = {"appliances": np.bincount(runs.household, runs.plans_kw().sum(axis=1), count)}
        for number, name in enumerate(BUFFER_KINDS):
            mine = self.buffer_kind == number
            plan_kw = buffers.plan_kw[mine]
            plan_kw = np.maximum(-plan_kw, 0) if name == "battery" else plan_kw
            sums_kw[name] = np.bincount(buffers.household[mine], plan_kw.sum(axis=1), count)
        sums_kw["pv"] = self.pv_kw.sum(axis=1)
        return {f"{name}_kwh": sum_kw * INTERVAL_H for name, sum_kw in sums_kw.items()}


@dataclass(frozen=True)
class Street:
    """Draws households. Their scales multiply the sizes of their devices, but not of batteries."""

    equipment: Equipment
    dice: Dice
    load_scale: Real
    generation_scale: Real

    def households(self) -> Households:
        kinds = [self._evs(), self._heat_pumps(), self._batteries()]
        buffers = Buffers(*map(np.concatenate, zip(*kinds, strict=True)))
        kind = np.repeat(np.arange(len(kinds), dtype=np.int32), [len(k.household) for k in kinds])
        order = np.argsort(buffers.household, kind="stable")
        buffers = Buffers._make(values[order] for values in buffers)
        return Households(self._base_kw(), self._pv_kw(), self._runs(), buffers, kind[order])

    @cached_property
    def _early_h(self) -> Real:
        """How far a household's habits are ahead of the clock, as a column."""
        return self.dice.around("habits", 0, 1)[:, None]

    def _owners(self, name: str) -> Index:
        share = getattr(self.equipment, name).share
        return np.flatnonzero(self.dice.once(f"has {name}") < share).astype(np.int32)

    def _energy_kwh(self, name: str) -> Real:
        mean_kwh = getattr(self.equipment, name).energy_kwh
        scale = self.generation_scale if name == "pv" else self.load_scale
        return scale * self.dice.around(f"energy of {name}", mean_kwh, ENERGY_SPREAD * mean_kwh)

    def _base_kw(self) -> Real:
        hours = HOURS + self._early_h
        shape = 1 + _bump(hours, 8, 1) + 1.2 * _bump(hours, 13, 3) + 3 * _bump(hours, 19, 2.2)
        # Most quarter hours lie under the mean, and a few far above it.
        shape *= 0.6 + 2 * self.dice.by_interval("base load") ** 4
        return _with_energy(shape, self._energy_kwh("base_load"))

    def _pv_kw(self) -> Real:
        owners, pv_kw = self._owners("pv"), np.zeros((len(self.dice.keys), INTERVALS))
        shape = np.cos(np.pi * np.clip((HOURS - NOON_H) / self.equipment.pv.daylight_h, -0.5, 0.5))
        pv_kw[owners] = _with_energy(shape[None] ** 2, self._energy_kwh("pv")[owners])
        return pv_kw

    def _runs(self) -> Runs:
        own, owners = self.equipment.appliances, self._owners("appliances")
        household = np.repeat(owners, own.runs)
        energy_kwh = self._energy_kwh("appliances")[household] / own.runs
        most_kwh = own.power_kw * self.load_scale[household] * INTERVAL_H
        length = np.maximum(np.ceil(energy_kwh / np.where(most_kwh > 0, most_kwh, 1)), 1)
        ready_h = [self.dice.triangular(f"run {k}", *READY_H)[owners] for k in range(own.runs)]
        return Runs(
            household,
            energy_kwh / (length * INTERVAL_H),
            length.astype(np.int32),
            (np.column_stack(ready_h).ravel() / INTERVAL_H).astype(np.int32),
            np.full(len(household), own.wait_h // INTERVAL_H, np.int32),
            np.zeros(len(household), np.int32),
        )

    def _evs(self) -> Buffers:
        """Without control a car charges at full power from its arrival."""
        own, owners = self.equipment.ev, self._owners("ev")

        def interval(name: str, usual_h: float, spread_h: float) -> Real:
            hours = self.dice.triangular(name, usual_h - spread_h, usual_h, usual_h + spread_h)
            return hours[owners, None] / INTERVAL_H

        arrival = np.ceil(interval("arrival", own.arrival_h, ARRIVAL_SPREAD_H))
        departure = np.floor(interval("departure", own.arrival_h + own.stay_h, DEPARTURE_SPREAD_H))
        since = (np.arange(INTERVALS) - arrival) % INTERVALS
        power_kw = own.power_kw * self.load_scale[owners, None]
        most_kw = power_kw * (since < departure - arrival)
        energy_kwh = self._energy_kwh("ev")[owners, None]
        plan_kw = np.clip(energy_kwh / INTERVAL_H - since * power_kw, 0, most_kw)
        zero = np.zeros_like(plan_kw)
        return _closed(owners, zero, most_kw, zero + energy_kwh, np.inf, plan_kw)

    def _heat_pumps(self) -> Buffers:
        """Without control a heat pump follows the demand, and its buffer stays half full."""
        own, owners = self.equipment.heat_pump, self._owners("heat_pump")
        hours, scale = HOURS + self._early_h[owners], self.load_scale[owners, None]
        shape = 1 + (HEAT_PEAK - 1) * np.cos(2 * np.pi * (hours - 7) / 12)
        demand_kw = _with_energy(shape, self._energy_kwh("heat_pump")[owners])
        zero, used_kwh = np.zeros_like(demand_kw), np.cumsum(demand_kw, axis=1) * INTERVAL_H
        most_kw = zero + own.power_kw * scale
        return _closed(owners, zero, most_kw, used_kwh, own.buffer_kwh / 2 * scale, demand_kw)

    def _batteries(self) -> Buffers:
        """Without control a battery rests."""
        own, owners = self.equipment.battery, self._owners("battery")
        zero = np.zeros((len(owners), INTERVALS))
        limits_kw = zero - own.power_kw, zero + own.power_kw
        return _closed(owners, *limits_kw, zero, own.capacity_kwh / 2, zero)


def _closed(
    owners: Index, least_kw: Real, most_kw: Real, due_kwh: Real, leeway_kwh: Real | float, kw: Real
) -> Buffers:
    """A device may be ahead of what is due or behind it, but ends the day as it began."""
    leeway_kwh = np.where(np.arange(INTERVALS) < INTERVALS - 1, leeway_kwh, 0)
    return Buffers(owners, least_kw, most_kw, due_kwh - leeway_kwh, due_kwh + leeway_kwh, kw)


def _bump(hours: Real, peak_h: float, width_h: float) -> Real:
    return np.exp(-0.5 * (((hours - peak_h + 12) % 24 - 12) / width_h) ** 2)


def _with_energy(shape: Real, energy_kwh: Real) -> Real:
    return shape * (energy_kwh[:, None] / (shape.sum(axis=1, keepdims=True) * INTERVAL_H))
