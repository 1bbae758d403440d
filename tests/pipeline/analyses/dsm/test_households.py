"""Whatever the prices do, every household gets what it needs within its devices' limits."""

import numpy as np
import pytest
from feederflow.pipeline.analyses.dsm import equipment
from feederflow.pipeline.analyses.dsm.households import Dice, Street
from feederflow.pipeline.analyses.dsm.schedule import Steering
from feederflow.pipeline.analyses.dsm.settings import Feedback
from feederflow.pipeline.analyses.growth.adoption import id_keys
from scipy.linalg import block_diag
from scipy.optimize import linprog

USUAL = equipment.Equipment()
# The least powers that the study file accepts for these energies.
TIGHT = equipment.Equipment(
    appliances=equipment.Appliances(runs=1, power_kw=1.1, wait_h=20),
    ev=equipment.Ev(power_kw=19.77, arrival_h=23, departure_h=3),
    heat_pump=equipment.HeatPump(power_kw=0.51, buffer_kwh=0.1),
    battery=equipment.Battery(share=0.5, capacity_kwh=1),
)


def street(count, own=USUAL, scale=1.0):
    dice = Dice(id_keys([f"house {k}" for k in range(count)]), 1)
    return Street(own, dice, np.full(count, scale), np.ones(count))


def steering(homes, grids=1):
    lv_grid = (np.arange(len(homes.base_kw)) * grids // len(homes.base_kw)).astype(np.int32)
    return Steering(homes, homes.base_kw + 0j, lv_grid, np.zeros((grids, 96)))


def test_the_defaults_are_the_papers_table():
    homes = street(4000).households()
    energies = homes.energies_kwh()
    assert homes.base_kw.sum(axis=1).mean() / 4 == pytest.approx(9.917, rel=0.02)
    table = {
        "appliances": (1, 2.726),
        "ev": (0.9, 6.587),
        "heat_pump": (1, 5.715),
        "pv": (0.3, 0.72),
    }
    for name, (share, mean_kwh) in table.items():
        kwh = energies[f"{name}_kwh"]
        assert (kwh > 0).mean() == pytest.approx(share, abs=0.02)
        assert kwh[kwh > 0].mean() == pytest.approx(mean_kwh, rel=0.03)
    assert (homes.buffer_kind == 2).sum() / 4000 == pytest.approx(0.2, abs=0.02)
    assert homes.pv_kw[:, :32].max() < 1e-12


@pytest.mark.parametrize(("own", "scale"), [(USUAL, 1), (USUAL, 2.5), (USUAL, 0), (TIGHT, 1)])
@pytest.mark.parametrize("control", ["no-control", "steering", "feedback"])
def test_needs_and_limits_hold(own, scale, control):
    drawn = street(120, own, scale)
    free, homes = drawn.households(), drawn.households()
    steered = steering(homes, grids=3)
    if control != "no-control":
        steered.flatten()
    if control == "feedback":
        rng, peaks_v = np.random.default_rng(0), iter(range(60, 0, -10))
        settings = Feedback(4, 300, 5, None)
        steered.correct(lambda s: next(peaks_v) * rng.uniform(-1, 1, s.shape), drawn.dice, settings)
        assert steered.surcharge.any()

    def plans_kw(households, kind):
        return households.buffers.plan_kw[households.buffer_kind == kind]

    ev_kw, hours = plans_kw(homes, 0), np.arange(96) / 4
    assert ev_kw.sum(axis=1) / 4 == pytest.approx(drawn._energy_kwh("ev")[drawn._owners("ev")])
    assert ev_kw.min() >= 0 and ev_kw.max() <= own.ev.power_kw * scale
    assert not ev_kw[:, (hours >= own.ev.departure_h + 1) & (hours < own.ev.arrival_h - 2)].any()
    assert not ev_kw[homes.buffers.most_kw[homes.buffer_kind == 0] == 0].any()

    pump_kw, battery_kw = plans_kw(homes, 1), plans_kw(homes, 2)
    assert pump_kw.min() >= 0 and pump_kw.max() <= own.heat_pump.power_kw * scale
    assert np.abs(battery_kw).max() <= own.battery.power_kw
    stores = (
        (pump_kw - plans_kw(free, 1), own.heat_pump.buffer_kwh * scale),
        (battery_kw, own.battery.capacity_kwh),
    )
    for net_kw, capacity_kwh in stores:
        content_kwh = capacity_kwh / 2 + net_kw.cumsum(axis=1) / 4
        assert content_kwh.min() > -1e-9 and content_kwh.max() < capacity_kwh + 1e-9
        assert content_kwh[:, -1] == pytest.approx(capacity_kwh / 2, abs=1e-9)

    runs = homes.runs
    assert homes.energies_kwh()["appliances_kwh"] == pytest.approx(drawn._energy_kwh("appliances"))
    assert runs.power_kw.max() <= own.appliances.power_kw * scale + 1e-12
    assert runs.delay.min() >= 0 and runs.delay.max() <= 4 * own.appliances.wait_h
    assert (runs.delay + runs.length).max() <= 96
    by_grid_kw = steered.s_kva().real.reshape(3, -1, 96).sum(axis=1)
    assert steered.total_kw == pytest.approx(by_grid_kw, abs=1e-8)


def test_steering_finds_the_flattest_total():
    """At the final prices, HiGHS finds no cheaper plans. That bounds the gap to the optimum."""
    own = equipment.Equipment(
        appliances=equipment.Appliances(share=0),
        ev=equipment.Ev(energy_kwh=15),
        battery=equipment.Battery(0.5, 1, 1),
    )
    steered = steering(street(4, own).households())
    before = steered.total_kw.var()
    steered.flatten()
    buffers, total_kw = steered.homes.buffers, steered.total_kw[0]
    so_far = block_diag(*[np.tril(np.ones((96, 96))) / 4] * len(buffers.household))
    limits_kwh = np.concatenate([buffers.most_kwh, -buffers.least_kwh]).ravel().clip(max=1e6)
    price = np.tile(total_kw, len(buffers.household))
    bounds = np.column_stack([buffers.least_kw.ravel(), buffers.most_kw.ravel()])
    best = linprog(price, np.vstack([so_far, -so_far]), limits_kwh, bounds=bounds)
    excess = 2 * (price @ buffers.plan_kw.ravel() - best.fun) / 96
    assert 1e-3 * before < total_kw.var() < 0.2 * before
    assert -1e-9 < excess < 1e-4 * before
