"""Automatic tap changers, against load flows at every fixed position."""

import csv

import numpy as np
import pytest
from feederflow.pipeline import export, solve
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import solve_prepared
from feederflow.pipeline.model.prepared import prepare
from support.grids import dense_load_flow, line, small_grid, write_csv
from support.method_grids import solved

POSITIONS = range(-8, 9)


def transformer(name, hv_bus, lv_bus, hv_kv, lv_kv, kva, position=0):
    ends = {"transformer_id": name, "hv_bus": hv_bus, "lv_bus": lv_bus, "vector_group": "Dyn5"}
    plate = {"hv_kv": hv_kv, "lv_kv": lv_kv, "rating_kva": kva, "uk_percent": 6}
    losses = {"load_loss_kw": kva / 100, "no_load_loss_kw": 0}
    taps = {"tap_position": position, "tap_step_percent": 1.5, "tap_min": -8, "tap_max": 8}
    return ends | plate | losses | taps


def station(position=0, p_kw=300, **regulator):
    """A transformer, and a cable of 0.02 + 0.01j ohm from its busbar to a customer."""
    aim = {"regulator_id": "R", "transformer_id": "T", "voltage_pu": 1.04, "band_pu": 0.02}
    return {
        "buses": [{"bus_id": b, "nominal_kv": kv} for b, kv in (("S", 10), ("L", 0.4), ("E", 0.4))],
        "sources": [{"source_id": "sub", "bus_id": "S"}],
        "transformers": [transformer("T", "S", "L", 10, 0.4, 400, position)],
        "lines": [line("cable", "L", "E", km=0.1)],
        "loads": [{"load_id": "C", "bus_id": "E", "p_kw": p_kw, "q_kvar": p_kw / 3}],
        "tap_regulators": [aim | regulator],
    }


@pytest.fixture(scope="module")
def fixed():
    """|V| at the busbar and at the customer, by position."""
    flows = {k: dense_load_flow(station(k))[0] for k in POSITIONS}
    return {bus: {k: abs(v_pu[bus]) for k, v_pu in flows.items()} for bus in "LE"}


def final(flow):
    return flow.prepared.grid["transformers"]["tap_position"].tolist()


@pytest.mark.parametrize("start", [-8, -4, 0, 8])
@pytest.mark.parametrize("prefer", ["any", "min_voltage", "max_voltage"])
def test_it_ends_where_it_prefers_within_the_band(fixed, start, prefer):
    inside = [k for k, v_pu in fixed["L"].items() if abs(v_pu - 1.04) <= 0.03]
    nearest = min(inside, key=lambda k: abs(k - start))
    expected = {"any": nearest, "min_voltage": max(inside), "max_voltage": min(inside)}[prefer]
    flow = solved(station(start, band_pu=0.06, prefer=prefer))
    assert final(flow) == [expected]
    assert abs(flow.v_pu[2]) == pytest.approx(fixed["E"][expected])


@pytest.mark.parametrize("method", ["auto", "sweep", "newton-power-polar"])
def test_line_drop_compensation_holds_the_far_end(method):
    tables = station(voltage_pu=1.0, compensation_r_ohm=0.02, compensation_x_ohm=0.01)
    v_pu = np.abs(solved(tables, method=method).v_pu)
    assert abs(v_pu[2] - 1) <= 0.01 < v_pu[1] - 1


@pytest.mark.parametrize("aim_pu", [1.03, 1.035, 1.04, 1.3, 0.7])
def test_a_band_that_no_position_meets_gives_the_nearest_and_says_so(fixed, aim_pu):
    flow = solved(station(voltage_pu=aim_pu, band_pu=1e-4))
    assert final(flow) == [min(POSITIONS, key=lambda k: abs(fixed["L"][k] - aim_pu))]
    assert flow.tap_in_band.tolist() == [-1, 0]


def test_a_tap_on_the_low_side_moves_the_other_way():
    tables = station()
    tables["transformers"][0]["tap_side"] = "lv"
    flow = solved(tables)
    assert final(flow)[0] > 0
    assert abs(abs(flow.v_pu[1]) - 1.04) <= 0.01


def test_the_regulator_upstream_acts_first():
    tables = station(p_kw=10, voltage_pu=1.0)
    tables["buses"].append({"bus_id": "HV", "nominal_kv": 50})
    tables["sources"] = [{"source_id": "sub", "bus_id": "HV", "voltage_pu": 0.94}]
    tables["transformers"].append(transformer("main", "HV", "S", 50, 10, 10_000))
    aim = {"regulator_id": "R2", "transformer_id": "main", "voltage_pu": 1.0, "band_pu": 0.02}
    tables["tap_regulators"].append(aim)
    assert final(solved(tables)) == [0, -4]


def test_a_feeder_that_collapses_at_its_first_position_is_saved():
    tables = station(8, p_kw=900, voltage_pu=1.0)
    assert solved(tables | {"tap_regulators": []}).solution.failures
    assert abs(abs(solved(tables).v_pu[1]) - 1) <= 0.01


def test_scaled_loads_stay_scaled():
    flow = solve_prepared(prepare(small_grid(**station())).scaled(2, 1), SolveSettings())
    np.testing.assert_allclose(flow.v_pu, solved(station(p_kw=600)).v_pu, atol=1e-12)


@pytest.mark.parametrize("change", [{"in_service": False}, {"hv_closed": False}])
def test_a_transformer_that_is_off_keeps_its_tap(change):
    tables = station(3)
    tables["transformers"][0] |= change
    assert final(solved(tables)) == [3]


def test_final_positions_are_exported_beside_substations_without_regulators(tmp_path):
    tables = station()
    tables["buses"] += [{"bus_id": name, "nominal_kv": 10} for name in "AB"]
    tables["sources"].append({"source_id": "a plain one", "bus_id": "A"})
    tables["lines"].append(line("other", "A", "B"))
    results = solve(write_csv(tmp_path / "grid", tables), tmp_path / "results")
    assert results.summary()["regulators_out_of_band"] == 0
    export(results, "branches", tmp_path / "branches.csv")
    with (tmp_path / "branches.csv").open(encoding="utf-8-sig") as file:
        taps = {row["branch_id"]: row["tap_position"] for row in csv.DictReader(file)}
    assert float(taps.pop("T")) == final(solved(tables))[0] == -4
    assert taps == {"cable": "", "other": ""}
