"""Planning devices. Each takes the plan that its limits allow and that costs the least.

The price of an interval rises in proportion to the total power in it, so the cheapest plan x is
the one nearest to a wish w: it minimises Σ (x − w)². The day repeats, so windows may pass midnight.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Index, Real
from ..compiling import compiled

INTERVALS = 96
INTERVAL_H = 24 / INTERVALS
_ROUNDING_KW = 1e-11


class Buffers(NamedTuple):
    """Devices with any power in a range: cars, heat pumps and batteries. Sorted by household.

    All but `household` are (device, interval). The energy taken from midnight to the end of an
    interval lies between `least_kwh` and `most_kwh`, which are equal in the last. `plan_kw` is
    within all limits, and planning changes it.
    """

    household: Index
    least_kw: Real
    most_kw: Real
    least_kwh: Real
    most_kwh: Real
    plan_kw: Real


class Runs(NamedTuple):
    """Programmes of appliances, which cannot pause. Sorted by household.

    One takes `power_kw` for `length` intervals from `ready + delay`. Planning changes `delay`,
    from 0 to `most_delay`.
    """

    household: Index
    power_kw: Real
    length: Index
    ready: Index
    most_delay: Index
    delay: Index

    def plans_kw(self) -> Real:
        since_start = (np.arange(INTERVALS) - (self.ready + self.delay)[:, None]) % INTERVALS
        return (since_start < self.length[:, None]) * self.power_kw[:, None]


@compiled
def _fill(
    wish: Real, least: Real, most: Real, total: float, first: int, stop: int, plan: Real
) -> None:
    """Set plan = clip(wish + level, least, most) on these intervals, such that it sums to `total`.

    The sum is piecewise linear in the level: Newton's method, with bisection where it strays.
    """
    below, above = np.inf, -np.inf
    for t in range(first, stop):
        below, above = min(below, least[t] - wish[t]), max(above, most[t] - wish[t])
    level = 0.5 * (below + above)
    for _ in range(200):
        missing, free = total, 0
        for t in range(first, stop):
            plan[t] = min(max(wish[t] + level, least[t]), most[t])
            missing -= plan[t]
            free += least[t] < plan[t] < most[t]
        if abs(missing) <= _ROUNDING_KW:
            return
        if missing > 0:
            below = level
        else:
            above = level
        level += missing / max(free, 1)
        if free == 0 or not below < level < above:
            level = 0.5 * (below + above)


@compiled
def plan_buffer(
    wish_kw: Real,
    least_kw: Real,
    most_kw: Real,
    least_kwh: Real,
    most_kwh: Real,
    plan_kw: Real,
    work: Real,
) -> None:
    """Set `plan_kw` to the feasible plan that is nearest to the wish. `work` is (2, interval).

    Plan without the limits on energy. The one that this breaks by most holds with equality in the
    optimum, which splits the day in two (van der Klauw, Gerards and Hurink, "Resource allocation
    problems in decentralized energy management").
    """
    stops, targets_kwh = work[0], work[1]
    stops[0], targets_kwh[0] = len(wish_kw), most_kwh[-1]
    first, taken_kwh, top = 0, 0.0, 0
    while top >= 0:
        stop, total_kw = int(stops[top]), (targets_kwh[top] - taken_kwh) / INTERVAL_H
        _fill(wish_kw, least_kw, most_kw, total_kw, first, stop, plan_kw)
        energy_kwh, worst_kwh, worst, limit_kwh = taken_kwh, _ROUNDING_KW, -1, 0.0
        for t in range(first, stop - 1):
            energy_kwh += plan_kw[t] * INTERVAL_H
            allowed_kwh = min(max(energy_kwh, least_kwh[t]), most_kwh[t])
            if abs(energy_kwh - allowed_kwh) > worst_kwh:
                worst_kwh, worst, limit_kwh = abs(energy_kwh - allowed_kwh), t, allowed_kwh
        if worst < 0:
            first, taken_kwh, top = stop, targets_kwh[top], top - 1
        else:
            top += 1
            stops[top], targets_kwh[top] = worst + 1, limit_kwh


@compiled
def plan_run(wish_kw: Real, length: int, ready: int, most_delay: int, delay: int) -> int:
    """Return the delay that puts a run where the wish is highest. A tie keeps `delay`."""
    best_kw, best = -np.inf, delay
    for candidate in range(most_delay + 1):
        sum_kw = 1e-9 if candidate == delay else 0.0
        for t in range(ready + candidate, ready + candidate + length):
            sum_kw += wish_kw[t % INTERVALS]
        if sum_kw > best_kw:
            best_kw, best = sum_kw, candidate
    return best


def steer(
    buffers: Buffers, runs: Runs, lv_grid: Index, surcharge_kw: Real, inertia: Real, total_kw: Real
) -> None:
    """Let each device plan once, in turn, and keep each LV grid's `total_kw` up to date.

    A device minimises ½ Σ total² + Σ surcharge · power + ½ inertia · Σ (change of its power)².
    `surcharge_kw` is its household's own addition to the price, as the total that would raise the
    price by as much. That, `inertia` and `lv_grid` are by household. Infinite inertia keeps a plan.
    """
    work = np.empty(INTERVALS), np.empty((2, INTERVALS))
    _steer(buffers, runs, lv_grid, surcharge_kw, inertia, total_kw, *work)


@compiled
def _steer(
    buffers: Buffers,
    runs: Runs,
    lv_grid: Index,
    surcharge_kw: Real,
    inertia: Real,
    total_kw: Real,
    wish_kw: Real,
    work: Real,
) -> None:
    for k in range(len(runs.household)):
        household, length, ready = runs.household[k], runs.length[k], runs.ready[k]
        if inertia[household] == np.inf:
            continue
        total, power_kw = total_kw[lv_grid[household]], runs.power_kw[k]
        for t in range(INTERVALS):
            wish_kw[t] = -total[t] - surcharge_kw[household, t]
        for t in range(ready + runs.delay[k], ready + runs.delay[k] + length):
            total[t % INTERVALS] -= power_kw
            wish_kw[t % INTERVALS] += (1 + inertia[household]) * power_kw
        runs.delay[k] = plan_run(wish_kw, length, ready, runs.most_delay[k], runs.delay[k])
        for t in range(ready + runs.delay[k], ready + runs.delay[k] + length):
            total[t % INTERVALS] += power_kw
    for k in range(len(buffers.household)):
        household, plan_kw = buffers.household[k], buffers.plan_kw[k]
        if inertia[household] == np.inf:
            continue
        total = total_kw[lv_grid[household]]
        for t in range(INTERVALS):
            price_kw = total[t] + surcharge_kw[household, t]
            wish_kw[t] = plan_kw[t] - price_kw / (1 + inertia[household])
            total[t] -= plan_kw[t]
        least_kwh, most_kwh = buffers.least_kwh[k], buffers.most_kwh[k]
        least_kw, most_kw = buffers.least_kw[k], buffers.most_kw[k]
        plan_buffer(wish_kw, least_kw, most_kw, least_kwh, most_kwh, plan_kw, work)
        for t in range(INTERVALS):
            total[t] += plan_kw[t]
