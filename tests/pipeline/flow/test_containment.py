"""A collapse fails the smallest zone that causes it, and the rest is solved on an assumption."""

from copy import deepcopy

import numpy as np
import pytest
from feederflow import pipeline
from feederflow.pipeline.flow.containment import solve_contained
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import Solver
from feederflow.pipeline.model.prepared import prepare
from support.grids import dense_load_flow, line, small_grid, write_csv
from support.phase_grids import buses, load
from support.study_grids import run

PHASES = {"phases": True, "assume_zero_sequence": True}


def unit(name, hv, lv, kva, hv_kv, lv_kv, uk):
    plate = {"rating_kva": kva, "hv_kv": hv_kv, "lv_kv": lv_kv, "uk_percent": uk}
    taps = {"tap_position": 0, "tap_step_percent": 1.5, "tap_min": -9, "tap_max": 9}
    losses = {"load_loss_kw": kva / 200, "no_load_loss_kw": 0}
    ends = {"transformer_id": name, "hv_bus": hv, "lv_bus": lv, "vector_group": "Dyn5"}
    return ends | plate | taps | losses


def substation(a1_kw=5, mv_kw=0, regulated=False):
    """Behind one transformer: feeder A with the LV grids A1 and A2, and feeder B with B1."""
    streets = {"A1": "A", "A2": "A", "B1": "B"}
    tables = {
        "buses": buses(110, "HV") + buses(10, "bar", "A", "B"),
        "sources": [{"source_id": "sub", "bus_id": "HV"}],
        "lines": [line("FA", "bar", "A", km=10), line("FB", "bar", "B", km=3)],
        "transformers": [unit("T", "HV", "bar", 40_000, 110, 10, 12)],
        "loads": [load("factory", "A", mv_kw)],
    }
    for name, feeder in streets.items():
        tables["buses"] += buses(0.4, name, f"{name}-end")
        tables["transformers"].append(unit(f"T{name}", feeder, name, 400, 10, 0.4, 4))
        tables["lines"].append(line(f"L{name}", name, f"{name}-end", km=1))
        tables["loads"].append(load(name, f"{name}-end", a1_kw if name == "A1" else 5))
    if regulated:
        tables["tap_regulators"] = [
            {"regulator_id": "R", "transformer_id": "T", "voltage_pu": 1.03, "band_pu": 0.02}
        ]
    return tables


def contained(tables, **settings):
    prepared = prepare(small_grid(**tables))
    with Solver(prepared, SolveSettings(**settings)) as solver:
        return solve_contained(solver, prepared), solver.solve()


def nose_kw():
    """The most that A1 can draw, by bisection on the load flow of the whole."""
    low, high = 5, 1000
    while high - low > 0.01:
        middle = (low + high) / 2
        failed = contained(substation(middle))[1].solution.failures
        low, high = (low, middle) if failed else (middle, high)
    return low


@pytest.mark.parametrize("keys", [{}, PHASES])
@pytest.mark.parametrize("regulated", [False, True])
def test_a_load_typed_in_watts_costs_its_street_alone(tmp_path, regulated, keys):
    results = run(tmp_path, substation(5000, regulated=regulated), keys)
    customers = results.customers().set_index("load_id")
    assert customers["status"].to_dict() == {"A1": "failed"} | dict.fromkeys(
        ("factory", "A2", "B1"), "conditional"
    )
    assert customers["drop_percent"].isna().tolist() == (customers.index == "A1").tolist()
    branches = results.branches().set_index("branch_id")
    assert set(branches.index[branches["status"] == "failed"]) == {"TA1", "LA1"}
    summary = results.summary()
    (failure,) = summary["failures"]
    assert (failure["zone"], failure["first_bus_id"], failure["customers"]) == ("LV grid", "A1", 1)
    assert (summary["failed_subsystems"], summary["conditional_customers"]) == (1, 3)
    assert "CONDITIONAL" in repr(results) and f"{failure['assumed_kva']:,.0f} kVA" in repr(results)


def test_the_rest_is_the_exact_load_flow_of_the_stated_assumption():
    flow, _ = contained(substation(5000))
    (zone,) = flow.failed_zones
    assert zone.solvable_share * 5000 == pytest.approx(nose_kw(), rel=0.03)
    expected = dense_load_flow(substation(zone.assumed_kva))[0]
    ids = flow.prepared.grid["buses"].strings("bus_id")
    for bus, v_pu in zip(ids, flow.v_pu, strict=True):
        assert (
            np.isnan(v_pu) if bus.startswith("A1") else v_pu == pytest.approx(expected[bus], 1e-6)
        )
    assert not flow.check(pipeline.Limits()).holds()


def test_nothing_fails_that_has_a_solution_and_a_zone_fails_just_beyond():
    most_kw = nose_kw()
    flow, whole = contained(substation(0.999 * most_kw))
    assert not flow.failed_zones and not flow.solution.failures
    np.testing.assert_allclose(flow.v_pu, whole.v_pu)
    for factor in (1.002, 1.05, 1.3):
        flow, _ = contained(substation(factor * most_kw))
        assert [zone.level for zone in flow.failed_zones] == ["LV grid"]


@pytest.mark.parametrize("mv_kw", [13_000, 90_000])
def test_an_overloaded_feeder_fails_with_its_streets(mv_kw):
    flow, whole = contained(substation(mv_kw=mv_kw))
    assert whole.solution.failures
    assert [zone.level for zone in flow.failed_zones] == ["feeder"]
    assert np.isnan(flow.readings.drop_percent).tolist() == [True, True, True, False]


def test_an_overloaded_main_transformer_fails_all():
    tables = substation()
    tables["loads"].append(load("works", "bar", 400_000))
    flow, whole = contained(tables)
    assert not flow.failed_zones
    assert flow.solution.failures == whole.solution.failures != {}


def test_a_failure_is_listed_under_the_substation_where_it_lies(tmp_path):
    tables = substation(5000)
    tables["sources"] = [{"source_id": "north", "bus_id": "HV", "short_circuit_mva": 2000}]
    other = deepcopy(substation())
    for name, rows in other.items():
        for row in rows:
            row |= {k: f"2{v}" for k, v in row.items() if k.endswith(("_id", "_bus"))}
        tables[name] += rows
    tables["sources"][-1]["short_circuit_mva"] = 9000
    tables["lines"].append(line("ring", "HV", "2HV", km=30))
    results = run(tmp_path, tables)
    assert [failure["substation_id"] for failure in results.summary()["failures"]] == ["north"]
    assert results.summary("2sub")["failed_customers"] == 0
    assert results.summary("2sub")["conditional_customers"] == 4


def test_growth_goes_on_beside_a_street_that_has_collapsed(tmp_path):
    growth = {"first_year": 2026, "last_year": 2032, "load_percent_per_year": 30}
    results = run(tmp_path, substation(nose_kw() / 1.5), {"growth": growth})
    assert results.years()["failed_customers"].tolist() == [0, 0, 1, 1, 1, 1, 1]
    customers = results.customers().set_index("load_id")
    assert customers["first_failed_year"].dropna().to_dict() == {"A1": 2028}
    assert customers.loc["B1", "status"] == "conditional"
    assert results.summary()["failures"][0]["reason"].startswith("from 2028, ")


@pytest.mark.parametrize("keys", [{}, PHASES])
@pytest.mark.parametrize("a2_kw", [40, 9000])
def test_design_peaks_above_a_failed_street_are_those_of_what_it_is_given(tmp_path, keys, a2_kw):
    tables = substation(9000, mv_kw=1000)
    tables["loads"][2]["p_kw"] = a2_kw
    results = run(tmp_path, tables, {"coincidence": {"rule": "rusck", "factor": 0.2}} | keys)
    failures = results.summary()["failures"]
    assert [failure["zone"] for failure in failures] == ["LV grid"] * (1 + (a2_kw > 40))
    for row in tables["loads"]:
        for failure in failures:
            if row["load_id"] == failure["first_bus_id"]:
                row["p_kw"] = failure["assumed_kva"]
    mended = run(tmp_path, tables, {"coincidence": {"rule": "rusck", "factor": 0.2}} | keys)
    found, expected = (r.branches().set_index("branch_id")["current_a"] for r in (results, mended))
    assert found["FA"] == pytest.approx(expected["FA"], rel=1e-3)


def test_the_command_says_so_and_exits_with_3(cli, tmp_path):
    write_csv(tmp_path / "grid", substation(5000))
    done = cli("solve", tmp_path / "grid", tmp_path / "out.zarr", status=3)
    assert "no solution in this LV grid" in done.stdout
