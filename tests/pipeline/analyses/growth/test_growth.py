"""Growth: each year is an ordinary load flow, and adoption follows from ids alone."""

import copy

import numpy as np
import pandas as pd
import pytest
from feederflow.pipeline import Limits, solve
from feederflow.pipeline.analyses.growth.adoption import draws, id_keys
from support.grids import feeders, random_tables
from support.study_grids import chain, run, stored

LIMITS = {
    "drop_percent": 0.1,
    "lv_drop_percent": 0.5,
    "overvoltage_pu": 1.03,
    "loading_percent": 25,
}
GROWTH = {
    "first_year": 2030,
    "last_year": 2034,
    "seed": 7,
    "load_percent_per_year": 10,
    "technology": [
        {"name": "ev", "load_kw": 20, "power_factor": 0.8, "share": {"2034": 0.8}},
        {"name": "pv", "generation_kw": 20, "share": {"2030": 0.1, "2033": 0.4}},
    ],
}
SCENARIO = {"name": "s", "load_scale": 1.5, "generation_scale": 0.5}
KEYS = {"growth": GROWTH, "limits": LIMITS, "scenario": SCENARIO}


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    tables = random_tables(3, size=6)
    return tables, run(tmp_path_factory.mktemp("growth"), tables, KEYS)


def in_year(tables, customers, year):
    tables = copy.deepcopy(tables)
    for load in tables["loads"]:
        load |= {name: load[name] * 1.1 ** (year - 2030) for name in ("p_kw", "q_kvar")}
    for row in customers[customers["adopts_ev_year"] <= year].itertuples():
        ev = {"load_id": f"ev {row.load_id}", "bus_id": row.bus_id, "p_kw": 20, "q_kvar": 15}
        tables["loads"].append(ev)
    for row in customers[customers["adopts_pv_year"] <= year].itertuples():
        tables["generators"].append({"generator_id": row.load_id, "bus_id": row.bus_id, "p_kw": 20})
    return tables


def test_first_years_equal_those_of_separate_solves(grown, tmp_path):
    tables, results = grown
    customers = results.customers().set_index("load_id", drop=False)
    branches = results.branches().set_index(["kind", "branch_id"])
    flags = ("voltage_problem", "lv_voltage_problem", "overvoltage")
    first = {name: pd.Series(np.nan, customers.index) for name in flags}
    first["overload"] = pd.Series(np.nan, branches.index)
    by_year = {row["year"]: row for row in results.summary()["years"]}
    for year in range(2030, 2035):
        grid = stored(in_year(tables, customers, year), tmp_path / f"{year}.grid")
        scales = {"load_scale": 1.5, "generation_scale": 0.5}
        alone = solve(grid, tmp_path / f"{year}.zarr", limits=Limits(**LIMITS), **scales)
        loading = alone.branches().set_index(["kind", "branch_id"])["loading_percent"]
        beyond = alone.customers().set_index("load_id").loc[customers.index, list(flags)].eq(True)
        for name, mask in (*beyond.items(), ("overload", loading[branches.index] > 25)):
            first[name][mask & first[name].isna()] = year
        assert by_year[year]["overloaded_branches"] == alone.summary()["overloaded_branches"]
        assert by_year[year]["customers_with_voltage_problem"] == beyond["voltage_problem"].sum()
        assert by_year[year]["min_voltage_pu"] == pytest.approx(alone.summary()["min_voltage_pu"])
    np.testing.assert_allclose(branches["loading_percent"], loading[branches.index], atol=1e-6)
    for name, years in first.items():
        assert years.nunique() > (name != "overvoltage")
        table = branches if name == "overload" else customers
        np.testing.assert_array_equal(table[f"first_{name}_year"], years)
        assert results.summary()[f"first_{name}_year"] == years.min()


def test_years_do_not_depend_on_workers_rows_or_parts(grown, tmp_path, client):
    tables, results = grown
    other = {name: rows[::-1] for name, rows in tables.items()}
    other["sources"] = [row | {"substation_id": "all"} for row in other["sources"]]
    keys = KEYS | {"growth": GROWTH | {"technology": GROWTH["technology"][::-1]}}
    ours, theirs = (
        frame.set_index("load_id").sort_index().filter(like="_year")
        for frame in (results.customers(), run(tmp_path, other, keys, client=client).customers())
    )
    pd.testing.assert_frame_equal(ours, theirs)


def test_draws_are_uniform_independent_and_fixed():
    keys = id_keys([f"C{k}" for k in range(20_000)])
    ev, pv, reseeded = draws(keys, 1, "ev"), draws(keys, 1, "pv"), draws(keys, 2, "ev")
    np.testing.assert_allclose(np.histogram(ev, 10, (0, 1))[0], 2000, rtol=0.08)
    assert np.abs(np.corrcoef([ev, pv, reseeded, np.roll(ev, 1)]) - np.eye(4)).max() < 0.03
    # Another release must give a study's customers the same years.
    assert ev[0] == 0.22262350486805826


def test_shares_are_met_and_the_first_table_wins(tmp_path):
    tables = feeders(0)
    tables["loads"] = [
        {"load_id": f"C{k}", "bus_id": "B0", "p_kw": 0, "customer_class": "ab"[k % 2]}
        for k in range(4000)
    ]
    ev = {"name": "ev", "load_kw": 1, "coincidence_factor": 0.1}
    technology = [
        ev | {"customer_class": "a", "share": {2040: 0.5}},
        ev | {"share": {2020: 0, 2040: 1}},
    ]
    results = run(tmp_path, tables, {"growth": {"first_year": 2030, "technology": technology}})
    adopts = results.customers()["adopts_ev_year"].to_numpy().reshape(-1, 2)
    for year, shares in {2030: (0, 0.5), 2035: (0.25, 0.75), 2060: (0.5, 1)}.items():
        np.testing.assert_allclose((adopts <= year).mean(axis=0), shares, atol=0.035)
    count = (adopts <= 2060).sum()
    expected_a = (0.1 * count + 0.9 * np.sqrt(count)) / np.sqrt(3) / 10
    assert results.branches()["current_a"][0] == pytest.approx(expected_a, rel=0.01)
    assert list(results.years()["year"]) == list(range(2030, 2061))


def test_a_feeder_that_collapses_is_failed_from_that_year_on(tmp_path):
    # 2 + 1j ohm at 10 kV carry 11.8 MW at most: 5 MW passes that in its third rise of 40%.
    growth = {"first_year": 2030, "last_year": 2036, "load_percent_per_year": 40}
    results = run(tmp_path, feeders(5000, 300), {"growth": growth})
    customers, branches, summary = results.customers(), results.branches(), results.summary()
    assert list(customers["status"]) == list(branches["status"]) == ["failed", "ok"]
    np.testing.assert_array_equal(customers["first_failed_year"], [2033, np.nan])
    np.testing.assert_array_equal(branches["first_overload_year"], [2030, 2036])
    assert list(results.years()["failed_customers"]) == [0, 0, 0, 1, 1, 1, 1]
    assert summary["failures"][0]["reason"].startswith("from 2033")
    assert "Customers not solved" in repr(results)
    alone = run(tmp_path, feeders(300 * 1.4**6))
    assert summary["losses_kw"] == pytest.approx(alone.summary()["losses_kw"])


def test_growth_across_a_closed_tie_equals_the_tied_grid(tmp_path):
    scenario = {"name": "tied", "change": {"switch": "AB", "closed": True}}
    tied = chain()
    tied["switches"][0]["closed"] = True
    ours = run(tmp_path, chain(), KEYS | {"scenario": scenario})
    theirs = run(tmp_path, tied, KEYS | {"scenario": {"name": "tied"}})
    pd.testing.assert_frame_equal(ours.customers(), theirs.customers())
    pd.testing.assert_frame_equal(ours.years(), theirs.years())
