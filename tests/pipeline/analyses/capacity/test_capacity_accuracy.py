"""Capacities against bisection with full load flows."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from feederflow.pipeline.analyses.capacity.hosting import Hosting
from feederflow.pipeline.analyses.capacity.places import Places
from feederflow.pipeline.analyses.capacity.schema import LIMITS
from feederflow.pipeline.analyses.capacity.settings import DIRECTIONS, CapacitySettings
from feederflow.pipeline.analyses.capacity.survey import stations
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import Solver, solve_grid
from feederflow.pipeline.model.powers import AddedLoads
from support.grids import random_tables, small_grid
from support.hv_grids import ring_tables

PEER = Path(__file__).parents[4] / "benchmarks" / "peers" / "pgm_capacity.py"


def hosting_of(tables, **settings):
    flow = solve_grid(small_grid(**tables))
    taken = stations(flow.prepared)[1]
    bus = np.union1d(flow.prepared.grid["loads"]["bus_id"], taken)
    bus = bus[flow.prepared.topology["subsystem"][bus] >= 0]
    return flow, bus, Hosting(flow, SolveSettings(), CapacitySettings(**settings), taken)


def assert_near(ours_kw, theirs_kw, least=0.99):
    ratio = ours_kw / theirs_kw
    assert ratio.min() > least
    assert ratio.max() < 1.002


def assert_like_peer(tables, least=0.99, **settings):
    pytest.importorskip("power_grid_model")
    flow, bus, hosting = hosting_of(tables, **settings)
    peer = runpy.run_path(str(PEER))["Bisection"](flow.prepared, bus)
    for direction in DIRECTIONS:
        drawn = CapacitySettings(**settings).drawn(direction)
        alone = hosting.capacities(Places.of(bus), direction)
        assert_near(alone.kw, peer.capacities_kw(drawn), least)
        together = hosting.capacities(Places.of(bus[:3], np.array([3])), direction)
        assert_near(together.kw, peer.capacities_kw(drawn, 1.0 * (bus <= bus[2])[None]), least)
    return hosting


@pytest.mark.parametrize("seed", range(6))
def test_radial_and_meshed_grids(seed):
    tables = random_tables(seed, substations=2, loops=seed > 0, ties=seed > 1)
    hosting = assert_like_peer(tables, power_factor=0.9 if seed % 2 else 1)
    assert hosting.trial_counts.sum() <= 4


def test_limits_that_are_broken_already():
    tables = random_tables(7, substations=2)
    for row in tables["lines"]:
        row |= {"rating_a": 30.0, "length_km": 4 * row["length_km"]}
    assert not hosting_of(tables)[0].check(SolveSettings().limits).holds()
    assert_like_peer(tables)


def test_transformers_that_are_loaded_by_power():
    tables = random_tables(3, substations=1)
    for row in tables["transformers"]:
        row |= {"rating_kva": 40, "load_loss_kw": 0.5, "no_load_loss_kw": 0, "loading_by": "power"}
    assert_like_peer(tables)


def test_rated_switches():
    tables = random_tables(4, substations=1, ties=False)
    for row in tables["switches"]:
        row["rating_a"] = 90.0
    assert_like_peer(tables)


@pytest.mark.parametrize("seed", range(2))
def test_behind_a_tap_changer(seed):
    # A tap that has moved on the way stays there, while the peer starts each trial afresh.
    hosting = assert_like_peer(ring_tables(stations=1, seed=seed), least=0.97)
    assert hosting.trial_counts.sum() == 0


def bisected_kw(flow, bus, drawn):
    """Use our own load flow, for what power-grid-model does not have."""
    limits, low, high = SolveSettings().limits, 0.01, 2e4
    with Solver(flow.prepared, SolveSettings()) as solver:
        while high > 1.001 * low:
            kw = (low * high) ** 0.5
            state = flow.prepared.with_added(AddedLoads.of(np.array([bus]), kw * drawn))
            after = solver.solve(state, rescues=False).check(limits)
            fits = after.holds(before=flow.check(limits), margin=0.1)
            low, high = (kw, high) if fits else (low, kw)
    return low


@pytest.mark.parametrize("control", ["curve", "held"])
def test_generators_that_follow_the_voltage(control):
    tables = ring_tables(stations=1, feeders=2, regulated=False)
    curve = {"q_v1_pu": 0.9, "q_v2_pu": 0.96, "q_v3_pu": 0.99, "q_v4_pu": 1.06}
    curve |= {"q_low_share": 0.44, "q_high_share": -0.44, "inverter_kva": 900}
    tables["generators"][0] |= curve if control == "curve" else {"voltage_pu": 0.97}
    flow, bus, hosting = hosting_of(tables)
    bus = bus[::4]
    for direction, drawn in zip(DIRECTIONS, (1, -1), strict=True):
        found = hosting.capacities(Places.of(bus), direction)
        assert_near(found.kw, np.array([bisected_kw(flow, one, drawn) for one in bus]))
        assert "no_solution" not in [LIMITS[code] for code in found.limit]
    assert (hosting.trial_counts.sum() == 0) == (control == "curve")
