"""The device planners, against HiGHS and plain enumeration."""

import numpy as np
import pytest
from feederflow.kernels.dsm.devices import INTERVAL_H, INTERVALS, plan_buffer, plan_run
from feederflow.kernels.dsm.prices import price_correction
from scipy.optimize import linprog

SO_FAR = np.tril(np.ones((INTERVALS, INTERVALS))) * INTERVAL_H


def planned(wish_kw, *limits):
    plan_kw = np.empty(INTERVALS)
    plan_buffer(wish_kw, *limits, plan_kw, np.empty((2, len(wish_kw))))
    return plan_kw


@pytest.mark.parametrize("seed", range(40))
def test_a_buffers_plan_is_feasible_and_optimal(seed):
    """A plan minimises a convex cost if and only if no plan is cheaper at its marginal prices."""
    rng = np.random.default_rng(seed)
    most_kw = rng.uniform(0.5, 4) * (rng.random(INTERVALS) < rng.choice([0.4, 1]))
    least_kw = -most_kw * rng.choice([0, 1])
    due_kwh = SO_FAR @ rng.uniform(least_kw, most_kw)
    leeway_kwh = np.append(np.full(INTERVALS - 1, rng.choice([0, 0.3, 1, 4, 1e3])), 0)
    least_kwh, most_kwh = due_kwh - leeway_kwh, due_kwh + leeway_kwh
    wish_kw = rng.normal(size=INTERVALS).cumsum().round(seed % 3) * rng.choice([0.1, 1, 50]) - 100

    plan_kw = planned(wish_kw, least_kw, most_kw, least_kwh, most_kwh)

    assert np.all((least_kw <= plan_kw) & (plan_kw <= most_kw))
    assert np.all(np.abs(SO_FAR @ plan_kw - due_kwh) <= leeway_kwh + 1e-9)
    price, bounds = plan_kw - wish_kw, np.column_stack([least_kw, most_kw])
    best = linprog(price, np.vstack([SO_FAR, -SO_FAR]), [*most_kwh, *-least_kwh], bounds=bounds)
    assert price @ plan_kw == pytest.approx(best.fun, abs=1e-6)


def test_a_battery_moves_what_it_can_hold():
    """Of 6 kWh, half full: 3 kWh in over six hours, 6 kWh out over twelve, and 3 kWh in again."""
    wish_kw, power_kw = np.repeat([2.0, -2, -2, 2], 24), np.full(INTERVALS, 3.7)
    room_kwh = np.append(np.full(INTERVALS - 1, 3.0), 0)
    assert planned(wish_kw, -power_kw, power_kw, -room_kwh, room_kwh) == pytest.approx(wish_kw / 4)


def test_a_run_takes_the_best_start_also_past_midnight():
    rng = np.random.default_rng(1)
    for _ in range(100):
        wish_kw, (length, ready, most) = rng.normal(size=INTERVALS), rng.integers(1, (9, 96, 60))
        run_kw = 2.0 * (np.arange(INTERVALS) < length)
        costs = [((np.roll(run_kw, ready + k) - wish_kw) ** 2).sum() for k in range(most + 1)]
        assert plan_run(wish_kw, length, ready, most, 0) == np.argmin(costs)
    assert plan_run(np.zeros(INTERVALS), 3, 90, 20, 7) == 7


@pytest.mark.parametrize(
    ("voltage_v", "chance", "change"),
    [
        (226, 0, 0),
        (235, 0, 0),
        (220, 0.4, 37.5),
        (220, 0.6, 0),
        (240, 0.4, -37.5),
        (200, 0.1, 112.5),
    ],
)
def test_the_papers_price_correction(voltage_v, chance, change):
    assert price_correction(np.array(230.0 - voltage_v), np.array(chance), 75, 5) == change
