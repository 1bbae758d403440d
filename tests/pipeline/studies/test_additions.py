"""Scenarios that add assets, select them by patterns, and change any column."""

import numpy as np
import pandas as pd
import pytest
from feederflow.pipeline import InputError, compare, explain, export, report
from support.study_grids import chain, run, town, with_changes

pytestmark = pytest.mark.filterwarnings("ignore:.*not used")
CABLE = {"length_km": 0.3, "cable_type": "Al 150"}
STATION = {"transformer_id": "T3", "hv_bus": "mv1", "lv_bus": "lv3"}
STATION |= {"transformer_type": "0.63 MVA 10/0.4 kV"}
FEED = {"line_id": "feed", "from_bus": "lv3", "to_bus": "school", **CABLE}
HUB = {"load_id": "hub", "bus_id": "lv3", "p_kw": 300}
ROOF = {"generator_id": "roof", "bus_id": "farm", "p_kw": 15}
PLAN = [
    {"add": "station", **STATION},
    {"add": "cable", **FEED},
    {"line": "lane", "from_closed": False},
    {"add": "load", **HUB},
    {"add": "generator", **ROOF},
]


def scenario(*changes, **keys):
    return {"scenario": [{"name": "base"}, {"name": "plan", "change": list(changes), **keys}]}


def assert_as_imported(results, tables, folder, **keys):
    expected = run(folder, tables, keys)
    for table in ("buses", "branches", "customers", "generators", "transformers"):
        ours, theirs = (
            rows.drop(columns=["scenario", "substation_id"]).set_index(rows.columns[0]).sort_index()
            for rows in (results.table(table, scenario="plan"), expected.table(table))
        )
        pd.testing.assert_frame_equal(ours, theirs, rtol=0, atol=1e-5)


def test_added_assets_give_the_results_of_the_grid_that_has_them(tmp_path):
    results = run(tmp_path, town(), scenario(*PLAN))
    tables = with_changes(town(), [PLAN[2]])
    tables["buses"].append({"bus_id": "lv3", "nominal_kv": 0.4, "municipality": "Vale"})
    for table, row in (("transformers", STATION), ("lines", FEED), ("loads", HUB)):
        tables[table].append(row)
    assert_as_imported(results, tables | {"generators": [ROOF]}, tmp_path)
    path = explain(results, customer="hub", scenario="plan")["path"]
    assert [step["branch_id"] for step in path] == ["north", "T3"]
    found = compare(results, results, old_scenario="base", new_scenario="plan")
    assert "high" in set(found.problems("resolved")["id"])
    assert set(found.inputs()["id"]) == {"lv3", "T3", "feed", "lane", "hub", "roof"}
    assert report(results, tmp_path / "report.html").exists()
    export(results, "buses", tmp_path / "buses.geojson")
    assert "hub" in results.to_xarray("town", "plan")["customer"]

    trial = results.what_if("town", *PLAN, scenario="base")
    assert trial.counts == found.counts
    again = results.what_if("town", {"load": "hub", "p_kw": 900}, scenario="plan")
    assert "T3" in set(again.problems("new")["id"])


def test_new_buses_and_cables_reach_other_substations(tmp_path):
    bus, load = {"bus_id": "N", "nominal_kv": 10}, {"load_id": "N", "bus_id": "N", "p_kw": 200}
    cables = [
        {"line_id": a + b, "from_bus": a, "to_bus": b, **CABLE}
        for a, b in (("A1", "N"), ("N", "C1"))
    ]
    outage = {"line": "C", "in_service": False}
    changes = [
        {"add": "bus", **bus},
        {"add": "load", **load},
        *({"add": "line", **c} for c in cables),
    ]
    results = run(tmp_path, chain(), scenario(*changes, outage))
    tables = with_changes(chain(), [outage])
    for table, rows in (("buses", [bus]), ("loads", [load]), ("lines", cables)):
        tables[table] += rows
    expected = run(tmp_path, tables).customers().set_index("load_id")["voltage_pu"]
    for name in "ABC":
        own = type(results)(results.path).customers(name, "plan").set_index("load_id")
        assert own["voltage_pu"].to_dict() == pytest.approx(expected[own.index].to_dict())
    assert list(results.customers(scenario="plan", feeder="A")["load_id"]) == ["A", "N", "C"]
    trial = results.what_if("C", {"load": "C", "p_kw": 2000}, scenario="plan")
    assert "A" in set(trial.problems("new")["id"])


def test_patterns_and_own_columns_select(tmp_path):
    changes = [
        {"line": "*", "where": {"Year laid": "<1970"}, "rating_a": 400, "own": {"Year laid": 2026}},
        {"line": "*", "where": {"transformer_id": "T2"}, "length_km": 0.4},
        {"transformer": "T*", "parallel": 2},
        {"load": "mill", "customer_class": "industry", "bus_id": "mv2"},
    ]
    scales = [
        {"customer_class": "industry", "load_scale": 2},
        {"where": {"municipality": "V*"}, "load_scale": 0.5},
    ]
    results = run(tmp_path, town(), scenario(*changes, scale=scales))
    by_hand = [
        {"line": "high", "rating_a": 400, "Year laid": 2026},
        {"line": "track", "length_km": 0.4},
        *({"transformer": name, "parallel": 2} for name in ("T1", "T2")),
        {"load": "mill", "customer_class": "industry", "bus_id": "mv2", "p_kw": 1600},
        {"load": "baker", "p_kw": 30},
        {"load": "school", "p_kw": 45},
    ]
    assert_as_imported(results, with_changes(town(), by_hand), tmp_path)


def test_a_change_brings_a_profile_that_the_grid_does_not_use(tmp_path):
    (tmp_path / "p.csv").write_text("time,a,b\n2025-01-01 00:00,1,2\n2025-01-01 01:00,1,0\n")
    keys = {"profiles": tmp_path / "p.csv", "series": {"default_load_profile": "a"}}
    change = {"load": "A", "profile": "b"}
    base = run(tmp_path, chain(), keys)
    results = run(tmp_path, chain(), keys | scenario(change))
    doubled = run(tmp_path, with_changes(chain(), [{"load": "A", "p_kw": 1000}])).summary("A")
    for found in (results.summary("A", "plan"), base.what_if("A", change).new.summary("A")):
        assert found["max_loading_percent"] == pytest.approx(doubled["max_loading_percent"])


def test_a_scale_that_selects_only_an_added_load_is_not_reused(tmp_path):
    hub = {"add": "load", "load_id": "hub", "bus_id": "A1", "p_kw": 100, "customer_class": "hub"}
    first, second = (
        scenario(hub, scale={"customer_class": "hub", "load_scale": factor}) for factor in (2, 3)
    )
    results = run(tmp_path, chain(), second, previous=run(tmp_path, chain(), first).path)
    assert results.summary()["solved_substations"] == 1
    assert results.branches("A", "plan")["p_to_kw"][0] == pytest.approx(-800)


GROWTH = {"growth": {"first_year": 2030, "last_year": 2034, "load_percent_per_year": 1}}


def test_a_change_holds_from_its_year(tmp_path):
    hub = {"add": "load", "load_id": "hub", "bus_id": "A1", "p_kw": 1500, "year": 2031}
    results = run(
        tmp_path, chain(), GROWTH | scenario({"line": "A", "parallel": 2, "year": 2033}, hub)
    )
    years = results.years("A", "plan")
    assert list(years["overloaded_branches"]) == [0, 1, 1, 0, 0]
    assert list(years["overloaded_line_km"]) == [0, 10, 10, 10, 10]
    assert years["min_voltage_pu"][0] == results.years("A", "base")["min_voltage_pu"][0]
    assert np.isclose(results.branches("A", "plan")["p_to_kw"][0], -2000 * 1.01**4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([{"add": "load", **HUB}], "bus_id: 'lv3' is not among the buses"),
        (
            [{"add": "load", "load_id": "mill", "bus_id": "mv1", "p_kw": 1}],
            "among the loads already",
        ),
        ([{"add": "load", "load_id": "x", "bus_id": "mv1"}], "p_kw: is missing"),
        ([{"add": "lod"}], "Write 'load'"),
        ([{"add": "bus", "bus_id": "x", "nominal_kv": 10}], "nothing joins"),
        ([{"add": "line", **FEED, "from_bus": "lv1", "cable_type": None}], "r_ohm_per_km"),
        ([{"add": "line", **FEED, "from_bus": "mv1"}], "feed"),
        ([{"line": "x*", "parallel": 2}], "matches no lines"),
        ([{"line": "*", "where": {"nothing": "1"}, "parallel": 2}], "matches no lines"),
        ([{"line": "high", "own": {"Year layed": 1}}], "Write 'Year laid'"),
        ([{"line": "high", "parallel": 2, "year": 2050}], "after the last year, 2034"),
        ([PLAN[0] | {"year": 2032}, PLAN[3]], "only added in 2032"),
    ],
)
def test_mistakes_are_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, town(), GROWTH | scenario(*changes))


def test_a_year_needs_growth(tmp_path):
    with pytest.raises(InputError, match="needs a study of years"):
        run(tmp_path, town(), scenario({"line": "high", "parallel": 2, "year": 2030}))
