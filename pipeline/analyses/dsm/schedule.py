"""Planning the households of some LV grids: steering, and then feedback from load flows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ....kernels.arrays import Complex, Index, Mask, Real
from ....kernels.dsm.devices import INTERVALS, steer
from ....kernels.dsm.prices import FULL_DEVIATION_V, PRICE_PER_KW, price_correction
from ...flow.load_flow import LoadFlow
from ...flow.phase_flow import PhaseFlow
from ...flow.solver import Solver
from ...model.graphs import Groups
from ...model.zones import of_subsystems
from .day import Day
from .households import Dice, Households
from .settings import FEEDBACK, NO_CONTROL, Feedback

#: How often each device plans before there is any feedback.
SWEEPS = 12
#: A correction of this price moves a device by 1 kW. Without inertia the least correction would
#: move all its energy, since a flat total leaves all intervals at the same price.
FEEDBACK_INERTIA = 50.0

#: From the households' powers to their shortfall of voltage, both as (household, interval).
Meter = Callable[[Complex], Real]


@dataclass(frozen=True)
class Plan:
    """What some of a day's `households` take, as (household, interval), and their own results."""

    households: Index
    s_kva: Complex
    columns: dict[str, Real]


class Steering:
    """Households in LV grids that are numbered from 0, with each grid's total.

    `surcharge` adds up the corrections of their prices that led to their plans.
    """

    def __init__(
        self, homes: Households, base_kva: Complex, lv_grid: Index, others_kw: Real
    ) -> None:
        self.homes, self.lv_grid, self._base_kva = homes, lv_grid, base_kva
        self.total_kw = others_kw.copy()
        np.add.at(self.total_kw, lv_grid, self.s_kva().real)
        self.surcharge = np.zeros(base_kva.shape)

    def s_kva(self) -> Complex:
        return self._base_kva + self.homes.devices_kw()

    def flatten(self) -> None:
        """Steer with one price for each LV grid."""
        for _ in range(SWEEPS):
            self._sweep(0.0, np.zeros(len(self.lv_grid)))

    def _respond(self, change: Real, lv_grids: Mask) -> None:
        """Plan with the corrections, and then let all even out what that did to the total."""
        inertia = np.where(lv_grids[self.lv_grid], FEEDBACK_INERTIA, np.inf)
        self.surcharge += change
        self._sweep(change, inertia)
        self._sweep(0.0, inertia)

    def _sweep(self, surcharge: Real | float, inertia: Real) -> None:
        kw_per_price = np.bincount(self.lv_grid)[self.lv_grid] / PRICE_PER_KW
        surcharge_kw = np.broadcast_to(surcharge, self.surcharge.shape) * kw_per_price[:, None]
        devices = self.homes.buffers, self.homes.runs
        steer(*devices, self.lv_grid, surcharge_kw, inertia * kw_per_price, self.total_kw)

    def correct(self, meter: Meter, dice: Dice, settings: Feedback) -> None:
        """Correct the prices round by round. Each LV grid ends with its best round's plans.

        That is the one with the fewest unsolved intervals, and then the least worst deviation.
        """
        buffers, runs, lv_grid = self.homes.buffers, self.homes.runs, self.lv_grid
        starts = np.flatnonzero(np.diff(lv_grid, prepend=-1))
        state = [
            (buffers.plan_kw, lv_grid[buffers.household]),
            (runs.delay, lv_grid[runs.household]),
            (self.surcharge, lv_grid),
            (self.total_kw, np.arange(len(starts))),
        ]
        best, best_v = [values.copy() for values, _ in state], np.full(len(starts), np.inf)
        for number in range(settings.rounds + 1):
            shortfall_v = meter(self.s_kva())
            unsolved = np.isnan(shortfall_v)
            worst_v = np.nan_to_num(np.abs(shortfall_v)).max(axis=1) + 1e4 * unsolved.sum(axis=1)
            worst_v = np.maximum.reduceat(worst_v, starts)
            for kept, (values, owner) in zip(best, state, strict=True):
                np.copyto(kept.T, values.T, where=(worst_v < best_v)[owner])
            best_v = np.minimum(best_v, worst_v)
            if number == settings.rounds or (worst_v <= settings.dead_band_v).all():
                break
            # A load flow without a solution has too much load, or too much generation.
            beyond_v = np.copysign(FULL_DEVIATION_V, self.total_kw[lv_grid])
            shortfall_v = np.where(unsolved, beyond_v, shortfall_v)
            chance = dice.by_interval(f"correction {number}")
            change = price_correction(shortfall_v, chance, settings.gain, settings.dead_band_v)
            self._respond(change, np.logical_or.reduceat(change.any(axis=1), starts))
        for kept, (values, _) in zip(best, state, strict=True):
            values[...] = kept


def plan_piece(day: Day, piece: int, piece_count: int) -> Plan:
    """Plan one of `piece_count` shares of the LV grids. No plan depends on how they are shared."""
    control = day.case.scenario.control
    mine = _households_of_piece(day, piece, piece_count, together=control == FEEDBACK)
    street = day.street(mine)
    homes = street.households()
    lv_grids, lv_grid = np.unique(day.lv_grid[mine], return_inverse=True)
    base_kva = day.base_kva(mine, homes.base_kw)
    steering = Steering(homes, base_kva, lv_grid.astype(np.int32), day.others_kw()[lv_grids])
    if len(mine) and control != NO_CONTROL:
        steering.flatten()
    if len(mine) and control == FEEDBACK:
        with _meter(day, mine) as meter:
            steering.correct(meter, street.dice, day.dsm.feedback)
    columns = homes.energies_kwh() | {"mean_surcharge": steering.surcharge.mean(axis=1)}
    return Plan(mine, steering.s_kva(), columns)


def shortfalls_v(flow: LoadFlow, rows: Index, nominal_v: Real, target_v: Real) -> Real:
    """Return how far these loads are under their target, on the phase that is furthest off."""
    assert isinstance(flow, PhaseFlow)
    low_v, high_v = (target_v - pu[:, rows] * nominal_v for pu in flow.customer_voltages_pu())
    return np.where(np.abs(low_v) >= np.abs(high_v), low_v, high_v).T


def _households_of_piece(day: Day, piece: int, piece_count: int, together: bool) -> Index:
    """With `together`, LV grids that move each other's voltages stay in one piece."""
    unit, count = day.lv_grid, len(day.busbars)
    if together and piece_count > 1:
        subsystem = day.prepared.topology["subsystem"][day.bus]
        groups = Groups(count + len(day.prepared.layout.radial))
        groups.join(unit[subsystem >= 0], (count + subsystem[subsystem >= 0]).astype(np.int32))
        unit = groups.roots()[unit]
    sizes = np.bincount(unit)
    of_unit = (2 * np.cumsum(sizes) - sizes) * piece_count // max(2 * len(unit), 1)
    return np.flatnonzero(of_unit[unit] == piece).astype(np.int32)


@contextmanager
def _meter(day: Day, households: Index) -> Iterator[Meter]:
    prepared, grid = day.prepared, day.prepared.grid
    elements = np.arange(len(grid["loads"]) + len(grid["generators"]), dtype=np.int32)
    if len(households) < len(day.rows):
        subsystems = np.unique(prepared.topology["subsystem"][day.bus[households]])
        zone = of_subsystems(prepared, subsystems)
        prepared, elements = zone.prepared, zone.elements(prepared)
    rows = np.searchsorted(elements, day.rows[households]).astype(np.int32)
    scale, volts = day.multipliers(elements), (day.nominal_v[households], day.target_v[households])
    settings = day.case.settings
    # What `auto` adds to this is a long search near collapse, where the price need not be exact.
    if settings.method == "auto" and not len(day.prepared.network.controls.bus):
        settings = replace(settings, method="successive")
    with Solver(prepared, settings) as solver:
        # Equal runs share one factorisation.
        size = max(
            n for n in range(1, INTERVALS + 1) if not INTERVALS % n and n <= solver.steps_at_once
        )

        def meter(s_kva: Complex) -> Real:
            scale[rows] = s_kva
            runs = np.split(scale.T, INTERVALS // size)
            read_v = [
                shortfalls_v(flow, rows, *volts)
                for run in runs
                for flow in solver.solve_steps(run.real, run.imag)
            ]
            # To the millivolt, so that the solver's rounding decides nothing.
            return np.hstack(read_v).round(3)

        yield meter
