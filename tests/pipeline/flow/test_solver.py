"""Each way of deriving a state gives the load flow of tables that were changed by hand."""

from copy import deepcopy

import numpy as np
import pytest
from feederflow.pipeline.flow.limits import Violation
from feederflow.pipeline.flow.sensitivities import Sensitivities
from feederflow.pipeline.flow.settings import Limits, SolveSettings
from feederflow.pipeline.flow.solver import Solver, solve_grid, solve_prepared
from feederflow.pipeline.model import zones
from feederflow.pipeline.model.powers import AddedLoads
from feederflow.pipeline.model.prepared import prepare
from support.grids import dense_load_flow, feeders, line, random_tables, small_grid
from support.phase_grids import load, station, unbalanced_tables

BY_ROW = {
    "bus": ("voltage_pu", "highest_pu"),
    "branch": ("current_a", "loading_percent", "loss_kw"),
    "customer": ("drop_percent", "lv_drop_percent", "customer_highest_pu"),
}
both_models = pytest.mark.parametrize("phases", [False, True])


def case(seed, phases, **options):
    tables = (unbalanced_tables if phases else random_tables)(seed, **options)
    settings = SolveSettings(phases=phases, assume_zero_sequence=phases, tolerance=1e-11)
    return tables, prepare(small_grid(**tables)), settings


def assert_same(flow, expected):
    assert not expected.solution.failures
    for ours, theirs in zip(flow.readings, expected.readings, strict=True):
        if theirs is not None:
            np.testing.assert_allclose(ours, theirs, atol=1e-5, rtol=1e-7)


def assert_zone_agrees(zone, whole, settings, inside):
    """Compare the zone's own solution with the whole's, at these buses and on its branches."""
    flow, rows = solve_prepared(zone.prepared, settings), zone.rows
    assert not flow.solution.failures
    # A tie that is open on the zone's side is fed from elsewhere.
    own = ~np.isnan(flow.readings.loss_kw)
    assert (~own).sum() <= 2
    pairs = {
        "bus": (np.flatnonzero(inside[rows["buses"]]), rows["buses"][inside[rows["buses"]]]),
        "branch": (own, zone.branches(whole.prepared)[own]),
        "customer": (slice(None), rows["loads"]),
    }
    for dimension, (ours, theirs) in pairs.items():
        for name in BY_ROW[dimension]:
            found, expected = getattr(flow.readings, name), getattr(whole.readings, name)
            np.testing.assert_allclose(found[ours], expected[theirs], atol=1e-5, err_msg=name)


@both_models
@pytest.mark.parametrize("seed", range(3))
def test_other_powers_cables_and_taps(seed, phases):
    tables, prepared, settings = case(seed, phases)
    changed = deepcopy(tables)
    changed["lines"][3]["length_km"] *= 2
    changed["transformers"][0]["uk_percent"] *= 1.2
    changed["loads"][1]["p_kw"] += 3
    grid = small_grid(**changed)
    for row in changed["loads"]:
        row["p_kw"], row["q_kvar"] = 0.5 * row["p_kw"], 0.5 * row.get("q_kvar", 0)
    with Solver(prepared, settings) as solver:
        before = solver.solve()
        state = prepared.scaled(0.5, 1).with_values(grid)
        assert state.topology is prepared.topology
        flow = solver.solve(state)
        np.testing.assert_array_equal(solver.solve().v_pu, before.v_pu)
    assert_same(flow, solve_grid(small_grid(**changed), settings))
    if not phases:
        ours = dict(zip(grid["buses"].strings("bus_id"), flow.v_pu, strict=False))
        for bus, v_pu in dense_load_flow(changed)[0].items():
            assert ours[bus] == pytest.approx(v_pu, abs=1e-8)


@both_models
@pytest.mark.parametrize("change", [{"length_km": 0.0}, {"in_service": False}])
def test_a_value_that_changes_the_connections_gets_a_new_layout(change, phases):
    tables, prepared, settings = case(1, phases)
    tables["lines"][2] |= change
    grid = small_grid(**tables)
    assert_same(solve_prepared(prepared.with_values(grid), settings), solve_grid(grid, settings))


def test_a_thousand_changes_in_a_row_do_not_nest():
    prepared = prepare(small_grid(**feeders(100)))
    for km in np.linspace(3, 1, 1500):
        grid = prepared.grid.changed("lines", length_km=np.full(len(prepared.grid["lines"]), km))
        prepared = prepared.with_values(grid)
    assert not solve_prepared(prepared, SolveSettings()).solution.failures


@both_models
def test_added_loads_are_loads(phases):
    tables, prepared, settings = case(2, phases)
    first, second, bus = *tables["loads"][:2], prepared.grid["loads"]["bus_id"]
    own = {key: first.get(key) for key in ("bus_id", "phase")}
    tables["loads"] += [
        {"load_id": "own", "p_kw": 4, "q_kvar": 1} | own,
        {"load_id": "even", "bus_id": second["bus_id"], "p_kw": -6},
        {
            "load_id": "bc",
            "bus_id": second["bus_id"],
            "p_kw": 2,
            "phase": "bc",
            "connection": "delta",
        },
    ]
    added = AddedLoads.of(bus[[0, 1, 1]], [4 + 1j, -6, 2], load=[0, -1, -1], pair=[-1, -1, 4])
    flow = solve_prepared(prepared.with_added(added), settings)
    np.testing.assert_allclose(
        flow.v_pu, solve_grid(small_grid(**tables), settings).v_pu, atol=1e-9
    )


@both_models
@pytest.mark.parametrize("seed", range(6))
def test_switching_redoes_only_the_feeders_that_it_touches(seed, phases):
    _, prepared, settings = case(seed, phases, substations=4)
    rng, prepared = np.random.default_rng(seed), prepared.scaled(0.7, 1)
    left_out = 0
    for _ in range(6):
        grid = prepared.grid
        for table, column in (("lines", "in_service"), ("switches", "closed")):
            state = grid[table][column].copy()
            state[rng.choice(len(state), min(len(state), rng.integers(2)))] ^= True
            grid = grid.changed(table, **{column: state})
        before = solve_prepared(prepared, settings)
        whole = solve_prepared(prepare(grid).scaled(0.7, 1), settings)
        zone, inside = zones.switched(prepared, grid), np.zeros(len(grid["buses"]), bool)
        inside[zone.rows["buses"][~zone.prepared.dead_buses[: len(zone.rows["buses"])]]] = True
        own = np.isin(np.arange(len(grid["loads"])), zone.rows["loads"])
        np.testing.assert_allclose(
            whole.readings.drop_percent[~own], before.readings.drop_percent[~own], atol=1e-7
        )
        flow = solve_prepared(zone.prepared, settings)
        np.testing.assert_allclose(
            flow.readings.customer_lowest_pu, whole.readings.customer_lowest_pu[own], atol=1e-8
        )
        left_out += (~own).sum()
        prepared = whole.prepared
    assert left_out


@both_models
@pytest.mark.parametrize("seed", range(4))
def test_an_lv_grid_alone_has_the_readings_of_the_whole(seed, phases):
    _, prepared, settings = case(seed, phases)
    whole = solve_prepared(prepared.scaled(1.3, 0.5), settings)
    busbars = prepared.topology["lv_busbar"]
    inside = zones.galvanic(prepared, busbars[busbars >= 0][:1])
    np.testing.assert_array_equal(
        inside, zones.behind(prepared, np.unique(busbars[: len(inside)][inside]))
    )
    assert 1 < inside.sum() < len(inside) / 2
    zone = zones.cut_out(whole.prepared, inside, whole.v_pu[0] if phases else whole.v_pu)
    assert_zone_agrees(zone, whole, settings, inside)


@both_models
@pytest.mark.parametrize("holding", [False, True])
def test_sensitivities_are_the_slope_of_the_load_flow(phases, holding):
    tables, _, settings = case(3, phases)
    if holding:
        bus = tables["transformers"][-1]["hv_bus"]
        tables["generators"].append(
            {"generator_id": "H", "bus_id": bus, "p_kw": 9, "voltage_pu": 1}
        )
    prepared = prepare(small_grid(**tables))
    added = AddedLoads.of(prepared.grid["loads"]["bus_id"][:2], [1 + 0.5j, -2], load=[0, 1])
    with Solver(prepared, settings) as solver:
        up, down = (
            solver.solve(prepared.with_added(added._replace(s_kva=k * added.s_kva))).readings
            for k in (0.002, -0.002)
        )
        with Sensitivities(solver.solve(), solver) as sensitivities:
            found = sensitivities.to(added)
    for name in ("voltage_pu", "drop_percent", "loss_kw"):
        slope = (getattr(up, name) - getattr(down, name)) / 0.004
        assert np.nanmax(abs(slope)) > 0
        np.testing.assert_allclose(getattr(found, name), slope, atol=2e-3 * np.nanmax(abs(slope)))


def test_the_check_says_which_limit_breaks_and_by_how_much():
    tables = station("Dyn5", load("C", "H", 60))
    tables["lines"][1] = line("LV", "T", "H", km=0.2, rating_a=80)
    prepared, limits = prepare(small_grid(**tables)), Limits()
    with Solver(prepared, SolveSettings()) as solver:
        light, given, more, hopeless = (
            solver.solve(prepared.scaled(k, 1)) for k in (0.5, 1, 1.01, 99)
        )
    amperes = 60 / (3**0.5 * 0.4 * given.readings.customer_lowest_pu[0])
    assert light.check(limits).holds()
    before, after = given.check(limits), more.check(limits)
    assert before.worst() == Violation("overload", 1, pytest.approx(amperes / 0.8 - 100, rel=1e-4))
    assert not after.holds(before=before, margin=0.5)
    assert after.holds(before=before, margin=2)
    assert hopeless.check(limits).worst() is None
    assert not hopeless.check(limits).holds()
