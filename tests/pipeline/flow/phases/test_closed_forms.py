"""Unbalanced load flows against values worked out by hand, and against the balanced result."""

import numpy as np
import pytest
from feederflow.pipeline.flow import assessment as assessing
from feederflow.pipeline.flow import solver as solving
from feederflow.pipeline.flow.assessment import assess
from feederflow.pipeline.flow.settings import PHASE_METHOD_NAMES, Limits, SolveSettings
from feederflow.pipeline.flow.solver import Solver
from feederflow.pipeline.flow.three_phase import NO_EARTH
from feederflow.pipeline.model.prepared import prepare
from support.grids import line, random_tables, small_grid
from support.phase_grids import (
    PHASE_V,
    buses,
    load,
    solve,
    station,
    street,
    unbalanced_tables,
    volts,
)

A = np.exp(2j * np.pi / 3)


def results(flow):
    return {name: array.values for name, array in assess(flow, Limits()).arrays.items()}


def behind(source_v, ohm, watts):
    """The voltage of a constant power behind a resistance."""
    return (source_v + np.sqrt(source_v**2 - 4 * ohm * watts)) / 2


def test_a_single_phase_load_lifts_the_neutral():
    flow = solve(street(load("C", "H", 10, "a")))
    across_v = behind(PHASE_V, 0.5, 10e3)
    amperes, v, found = 10e3 / across_v, volts(flow), results(flow)
    assert v["H", "a"] == pytest.approx(PHASE_V - 0.2 * amperes)
    assert [v[bus, "n"] for bus in "SJH"] == pytest.approx([0, 0.15 * amperes, 0.3 * amperes])
    assert v["H", "b"] == pytest.approx(PHASE_V / A)
    assert found["customer_voltage_v"] == pytest.approx([across_v])
    assert found["neutral_current_a"] == pytest.approx([amperes] * 2)
    assert found["phase_b_current_a"] == pytest.approx([0, 0], abs=1e-9)
    assert found["loss_kw"].sum() == pytest.approx(0.5 * amperes**2 / 1e3)
    assert found["highest_voltage_pu"][2] == pytest.approx(abs(1 / A - v["H", "n"] / PHASE_V))
    drop_v = 0.2 * amperes / 3
    assert found["customer_unbalance_percent"] == pytest.approx([100 * drop_v / (PHASE_V - drop_v)])


def test_an_electrode_shares_the_return_current():
    tables = street(load("C", "H", 10, "a"))
    tables["earthings"] = [{"earthing_id": "E", "bus_id": "H", "r_ohm": 0.6}]
    found = results(solve(tables))
    across_v = behind(PHASE_V, 0.2 + 0.2, 10e3)
    assert found["customer_voltage_v"] == pytest.approx([across_v])
    assert found["neutral_current_a"] == pytest.approx([10e3 / across_v * 2 / 3] * 2)


@pytest.mark.parametrize(
    "cable",
    [
        {"r0_ohm_per_km": 1.1, "x0_ohm_per_km": 0},
        {"r0_ohm_per_km": 1.1, "x0_ohm_per_km": 0, "phases": "a"},
        {"neutral_r_ohm_per_km": 0.3, "phases": "an"},
        {"r_matrix_ohm_per_km": ".3|.1 .4", "x_matrix_ohm_per_km": "0|0 0", "phases": "a.n"},
        {"r_matrix_ohm_per_km": ".5|.3 .5|.3 .3 .5", "x_matrix_ohm_per_km": "0|0 0|0 0 0"},
    ],
)
def test_every_way_to_give_one_loop_impedance(cable):
    found = results(solve(street(load("C", "H", 10, "a"), **cable)))
    assert found["customer_voltage_v"] == pytest.approx([behind(PHASE_V, 0.5, 10e3)])
    assert found["neutral_current_a"] == pytest.approx(found["phase_a_current_a"])


def test_a_load_between_phases_leaves_the_neutral_alone():
    found = results(solve(street(load("C", "H", 20, "ca", connection="delta"))))
    assert found["customer_voltage_v"] == pytest.approx([behind(400, 0.4, 20e3)])
    assert found["neutral_current_a"] == pytest.approx([0, 0], abs=1e-9)


def test_powers_by_phase_are_three_loads_even_if_they_cancel():
    one = load("C", "H", 0, p_a_kw=6, p_b_kw=-6, q_kvar=2, q_c_kvar=2)
    three = load("A", "H", 6, "a"), load("B", "H", -6, "b"), load("C", "H", 0, "L3", q_kvar=2)
    assert volts(solve(street(one))) == pytest.approx(volts(solve(street(*three))))


@pytest.mark.parametrize(
    ("limits", "at_pu"),
    [({"v_min_pu": 0.99}, 0.99), ({"v_max_pu": 0.8}, 0.8), ({"v_low_pu": 1}, 1)],
)
def test_outside_its_range_a_load_is_an_impedance(limits, at_pu):
    ohm = (at_pu * 230) ** 2 / 10e3
    tables = street(load("C", "H", 10, "a", rated_kv=0.23 * 3**0.5, **limits))
    found = results(solve(tables))
    assert found["customer_voltage_v"] == pytest.approx([PHASE_V * ohm / (ohm + 0.5)])


@pytest.mark.parametrize("seed", range(6))
def test_a_balanced_grid_gives_the_balanced_result(seed):
    tables = random_tables(seed)
    for row in tables["lines"] if seed % 2 else ():
        row["neutral_r_ohm_per_km"] = 0.5
    expected = assessing.assess(solving.solve_grid(small_grid(**tables)), Limits())
    found = assess(solve(tables), Limits())
    for name, array in expected.arrays.items():
        np.testing.assert_allclose(found.arrays[name].values, array.values, atol=2e-6, err_msg=name)
    for name, column in expected.substations.items():
        np.testing.assert_allclose(found.substations[name], column, atol=1e-6, err_msg=name)
    assert np.nanmax(found.arrays["neutral_current_a"].values) < 1e-6


def test_generators_hold_their_voltage_as_in_a_balanced_solve():
    tables = station("Dyn5", load("C", "H", 80))
    tables["generators"] = [{"generator_id": "G", "bus_id": "H", "p_kw": 10, "voltage_pu": 0.99}]
    for limit in (None, 20):
        tables["generators"][0]["q_max_kvar"] = limit
        expected = assessing.assess(solving.solve_grid(small_grid(**tables)), Limits())
        found = assess(solve(tables), Limits())
        for name in ("voltage_pu", "current_a"):
            assert found.arrays[name].values == pytest.approx(expected.arrays[name].values)
        assert found.substations["generators_at_q_limit"] == [limit is not None]


@pytest.fixture(scope="module")
def mixed():
    tables = unbalanced_tables(3, substations=2)
    tables["loads"][0] |= {"phase": "ab", "connection": "delta"}
    tables["loads"][1] |= {"v_min_pu": 1.2, "v_low_pu": 0.5}
    return tables, solve(tables, tolerance=1e-11)


@pytest.mark.parametrize("method", [name for name in PHASE_METHOD_NAMES if name != "linear"])
def test_the_exact_methods_agree(mixed, method):
    tables, expected = mixed
    flow = solve(tables, method=method)
    assert not flow.solution.failures
    np.testing.assert_allclose(flow.v_pu, expected.v_pu, atol=2e-8)


def test_the_sweep_needs_no_linear_solver_on_a_radial_grid():
    tables = unbalanced_tables(1, loops=False, ties=False)
    flow = solve(tables, method="sweep")
    assert flow.solution.solvers == {"sweep"}
    np.testing.assert_allclose(flow.v_pu, solve(tables).v_pu, atol=1e-10)


def test_the_linear_method_takes_impedances_and_knows_its_error():
    flow = solve(street(load("C", "H", 10, "a")), method="linear")
    ohm = PHASE_V**2 / 10e3
    assert results(flow)["customer_voltage_v"] == pytest.approx([PHASE_V * ohm / (ohm + 0.5)])
    error_pu = abs(behind(PHASE_V, 0.5, 10e3) / PHASE_V - ohm / (ohm + 0.5))
    assert flow.error_pu == pytest.approx([error_pu], rel=0.02)


def test_the_reduction_is_exact(mixed):
    tables, expected = mixed
    whole = prepare(small_grid(**tables), reduce=False)
    assert len(whole.layout.kept) > 1.5 * len(expected.prepared.layout.kept)
    with Solver(whole, SolveSettings(phases=True, tolerance=1e-11)) as solver:
        np.testing.assert_allclose(solver.solve().v_pu, expected.v_pu, atol=1e-10)


def test_auto_solves_near_the_limit_and_names_what_is_beyond_it():
    most_kw = PHASE_V**2 / 2e3
    flow = solve(street(load("C", "H", 0.999 * most_kw, "a")))
    assert flow.solution.methods[0].startswith("newton")
    assert results(flow)["customer_voltage_v"] == pytest.approx(
        [behind(PHASE_V, 0.5, 999 * most_kw)]
    )
    (failure,) = assess(solve(street(load("C", "H", 2 * most_kw, "a"))), Limits()).failures
    assert failure["solvable_share"] == pytest.approx(0.5, abs=0.005)
    assert failure["weakest_bus_id"] == "H"


def test_many_sets_of_injections_share_one_solver_and_fail_alone():
    grid = small_grid(**street(load("A", "H", 1, "a"), load("B", "J", 1, q_kvar=1)))
    s_kva = np.array([[10, 0], [500, 0], [-4, 9 + 3j]])
    with Solver(prepare(grid), SolveSettings(phases=True)) as solver:
        (flow,) = solver.solve_steps(s_kva.real, s_kva.imag)
    assert flow.failed.tolist() == [[False], [True], [False]]
    lowest_pu = flow.customer_voltages_pu()[0]
    assert lowest_pu[0, 0] * PHASE_V == pytest.approx(behind(PHASE_V, 0.5, 10e3))
    assert np.isnan(lowest_pu[1]).all()
    last = solve(street(load("A", "H", -4, "a"), load("B", "J", 9, q_kvar=3)))
    np.testing.assert_allclose(flow.v_pu[2], last.v_pu[0], atol=1e-12)


def test_a_switch_carries_the_neutral_current_to_the_star_point():
    tables = station("Dyn5", load("C", "H", 10, "b"))
    tables["buses"] = buses(0.4, "R") + tables["buses"]
    tables["lines"][1] = line("LV", "R", "H", km=0.2, neutral_r_ohm_per_km=0.2)
    tables["switches"] = [{"switch_id": "W", "from_bus": "T", "to_bus": "R", "closed": True}]
    found = results(solve(tables))
    amperes = 10e3 / found["customer_voltage_v"][0]
    assert found["neutral_current_a"][1:] == pytest.approx([amperes] * 3)
    assert found["phase_b_current_a"][1:] == pytest.approx([amperes] * 3)
    # Through a delta, one phase's current shows in two lines.
    upstream = sorted(found[f"phase_{phase}_current_a"][0] for phase in "abc")
    assert upstream == pytest.approx([0, *[amperes * 0.04 / 3**0.5] * 2], abs=1e-6)


@pytest.mark.parametrize("group", ["Dd0", "Yd1", "YNd11", "Dy5", "Yy0", "YNy6"])
def test_a_part_without_earth_is_solved_or_named(group):
    core = {"no_load_current_zero_percent": 0}
    v = volts(
        solve(
            station(group, load("C", "H", 60), load("D", "H", 40, "ab", connection="delta"), **core)
        )
    )
    assert abs(sum(v["T", phase] for phase in "abc")) < 1e-6
    assert 380 < abs(v["H", "a"] - v["H", "b"]) < abs(v["H", "c"] - v["H", "a"]) < 400
    flow = solve(station(group, load("C", "H", 5, "a"), **core))
    assert flow.solution.failures == {0: NO_EARTH}
    assert np.isnan(volts(flow)["H", "a"])


def test_a_broken_neutral_is_named():
    tables = street(load("C", "H", 5, "a"))
    tables["lines"][0] |= {"phases": "abc", "r0_ohm_per_km": 0.2, "x0_ohm_per_km": 0}
    assert solve(tables).solution.failures == {0: NO_EARTH}


def test_a_phase_that_nothing_feeds_is_deenergised_with_its_customers():
    tables = street(load("A", "H", 10, "a"), load("B", "H", 5, "b"), load("Any", "J", 0))
    tables["lines"][0]["phases"] = "an"
    flow = solve(tables)
    found = results(flow)
    assert found["customer_status"].tolist() == [0, 1, 0]
    assert found["conductor_status"][2].tolist() == [0, 1, 1, 0]
    assert np.isnan(volts(flow)["H", "b"])
    assert found["voltage_pu"][2] * PHASE_V == pytest.approx(behind(PHASE_V, 0.5, 10e3))


@pytest.mark.parametrize("ends", ["ag", "bc"])
def test_a_single_phase_transformer(ends):
    plate = {"hv_phases": ends, "lv_phases": "ag", "rating_kva": 25, "load_loss_kw": 1}
    tables = station(None, load("C", "T", 20, "a"), **plate)
    tables["transformers"][0]["hv_bus"], tables["lines"] = "S", []
    found = results(solve(tables))
    across_v = behind(PHASE_V, 0.04 * PHASE_V**2 / 25e3, 20e3)
    assert found["customer_voltage_v"] == pytest.approx([across_v])
    assert found["loading_percent"] == pytest.approx([80 * PHASE_V / across_v])


def test_a_regulator_holds_the_phase_that_it_measures():
    taps = {"tap_step_percent": 0.625, "tap_min": -16, "tap_max": 16, "tap_side": "lv"}
    tables = station("Dyn1", load("C", "T", 150, "b", q_kvar=100), **taps)
    positions = []
    for phase in "ab":
        regulator = {"regulator_id": "R", "transformer_id": "T1", "phase": phase}
        tables["tap_regulators"] = [regulator | {"voltage_pu": 1.02, "band_pu": 0.01}]
        flow = solve(tables)
        assert abs(volts(flow)["T", phase]) / PHASE_V == pytest.approx(1.02, abs=0.005)
        positions.append(flow.tap_position[2])
    assert positions[1] > positions[0] + 3


def test_a_numbered_neutral_serves_like_n():
    matrices = {"r_matrix_ohm_per_km": ".2|0 .3", "x_matrix_ohm_per_km": "0|0 0"}
    tables = street(load("C", "H", 10, "a.10"), phases="a.10", **matrices)
    tables["lines"][0] |= {"phases": "ag", "to_phases": "a.10"}
    found = results(solve(tables))
    assert found["phase"] == ["a", "b", "c", "n", "10"]
    assert found["voltage_pu"][2] * PHASE_V == pytest.approx(behind(PHASE_V, 0.5, 10e3))


@pytest.mark.parametrize("method", ["auto", "linear", "sweep", "newton-current-polar"])
@pytest.mark.parametrize("source", [{}, {"short_circuit_mva": 10}, {"in_service": False}])
def test_a_grid_of_one_bus(method, source):
    tables = {"buses": buses(0.4, "S"), "sources": [{"source_id": "sub", "bus_id": "S"} | source]}
    found = results(solve(tables, method=method))
    expected = np.nan if "in_service" in source else 1
    assert found["voltage_pu"] == pytest.approx([expected], nan_ok=True)


@pytest.mark.parametrize("opened", [{}, {"lv_closed": False}, {"mv_closed": False}])
def test_three_windings_give_the_balanced_result_and_earth_through_their_delta(opened):
    plate = {"transformer_id": "T", "hv_bus": "S", "mv_bus": "M", "lv_bus": "L", "windings": "Yynd"}
    plate |= {"hv_kv": 50, "mv_kv": 10, "lv_kv": 6, "lv_shift_deg": 150, "no_load_loss_kw": 5}
    plate |= {f"{side}_rating_kva": 1e4 for side in ("hv", "mv", "lv")}
    for pair, uk in (("hv_mv", 8), ("hv_lv", 12), ("mv_lv", 6)):
        plate |= {f"uk_{pair}_percent": uk, f"load_loss_{pair}_kw": 0}
    tables = {
        "buses": buses(50, "S") + buses(10, "M") + buses(6, "L"),
        "sources": [{"source_id": "sub", "bus_id": "S"}],
        "three_winding_transformers": [plate | opened],
        "loads": [load("A", "M", 4000, q_kvar=900), load("B", "L", 2000)],
    }
    expected, found = (
        assessing.assess(solving.solve_grid(small_grid(**tables)), Limits()),
        results(solve(tables)),
    )
    for name in ("voltage_pu", "angle_deg", "loading_percent", "loss_kw"):
        np.testing.assert_allclose(found[name], expected.arrays[name].values, atol=1e-6)
    if "mv_closed" not in opened:
        # The loop of one phase has (2·z₁ + z₀) / 3, where z₀ is that from the star to the delta.
        tables["loads"] = [load("A", "M", 0, "a", q_kvar=1000, model="impedance")]
        x_pu = (2 * 0.08 + 0.06) / 3 * (1000 / (1e4 / 3))
        assert results(solve(tables))["customer_voltage_pu"] == pytest.approx(
            [1 / (1 + x_pu)], abs=1e-6
        )


@pytest.mark.parametrize("row", [0, 1])
@pytest.mark.parametrize(
    ("data", "assume"),
    [
        ({}, True),
        ({"phases": "a"}, True),
        ({"phases": "a", "neutral_r_ohm_per_km": 0.2}, False),
        ({"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0}, False),
    ],
)
def test_a_line_continues_the_neutral_beside_it(row, data, assume):
    tables = street(load("C", "H", 10, "a"))
    tables["lines"][row] |= {"neutral_r_ohm_per_km": None} | data
    found = results(solve(tables, assume_zero_sequence=assume))
    assert found["customer_voltage_v"] == pytest.approx([behind(PHASE_V, 0.2 + 0.15 + 0.1, 10e3)])
    assert found["neutral_current_a"] == pytest.approx(found["phase_a_current_a"])
