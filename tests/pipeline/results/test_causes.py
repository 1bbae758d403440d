"""Explanations, bottlenecks, changed inputs and the LV-only simulation."""

import json
import math

import numpy as np
import pytest
from feederflow.pipeline import InputError, Limits, compare, explain, solve
from support.grids import random_tables, write_csv
from support.study_grids import run, town, with_changes

pytestmark = pytest.mark.filterwarnings("ignore:.*not used")
TIGHT = {"limits": {"drop_percent": 5}}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run(tmp_path_factory.mktemp("town"), town(), TIGHT)


def test_a_path_goes_from_the_busbar_with_the_fall_of_each_branch(results, cli):
    found = json.loads(cli("explain", results.path, "--customer", "school", "--json").stdout)
    assert [row["branch_id"] for row in found["path"]] == ["north", "T1", "high", "lane"]
    voltage_pu = results.buses().set_index("bus_id")["voltage_pu"]
    expected = -100 * np.diff(voltage_pu[["bar1", "mv1", "lv1", "baker", "school"]])
    assert [row["drop_percent"] for row in found["path"]] == pytest.approx(expected)
    # It is drawn towards the busbar, and its power still counts away from there.
    assert 90 < found["path"][-1]["p_kw"] < 100
    assert "line lane" in cli("explain", results.path, "--customer", "school").stdout


@pytest.mark.parametrize("keys", [{}, {"phases": True, "assume_zero_sequence": True}])
def test_the_drops_of_every_path_add_up_to_the_customers(tmp_path, keys):
    tables = town() if keys else random_tables(2, substations=2, size=3)
    tables["loads"][1]["phase"] = "b"
    tables["loads"][1]["p_kw"] = 5
    results = run(tmp_path, tables, keys)
    for row in results.customers().head(12).itertuples():
        found = explain(results, customer=row.load_id)
        if row.status == "ok":
            assert sum(step["drop_percent"] for step in found["path"]) == pytest.approx(
                row.drop_percent, abs=1e-9
            )
        else:
            assert found["drop_percent"] is None and row.status.upper() in repr(found)


def test_a_branch_lists_who_loads_it_most(results):
    found = explain(results, branch="T1")
    assert [(c["load_id"], c["p_kw"], c["share_percent"]) for c in found["customers"]] == [
        ("school", pytest.approx(90), pytest.approx(60)),
        ("baker", pytest.approx(60), pytest.approx(40)),
    ]
    assert "Customers behind it: 2" in repr(found)
    assert explain(results, branch="tie")["customers"] == []
    for wrong in ({"branch": "T9"}, {"customer": "T1"}, {}):
        with pytest.raises(InputError):
            explain(results, **wrong)


def test_a_series_is_explained_at_the_worst_step(tmp_path):
    (tmp_path / "p.csv").write_text(
        "time,day\n" + "".join(f"2025-01-01 0{k}:00,{x}\n" for k, x in enumerate((0.2, 0.8, 0.5)))
    )
    keys = {"profiles": tmp_path / "p.csv", "series": {"default_load_profile": "day"}}
    results = run(tmp_path, town(), keys)
    found = explain(results, customer="school")
    worst = results.customers().set_index("load_id").loc["school", "max_drop_percent"]
    assert sum(step["drop_percent"] for step in found["path"]) == pytest.approx(worst, abs=1e-5)
    assert "01:00" in found["time"]
    assert explain(results, branch="lane")["customers"][0]["p_kw"] == pytest.approx(72)


def test_bottlenecks_share_out_each_customers_problem(results):
    ranking = results.table("bottlenecks").set_index("branch_id")
    assert results.summary()["customers_with_voltage_problem"] == 1
    shares = {
        s["branch_id"]: s["share_percent"] / 100
        for s in explain(results, customer="school")["path"]
    }
    assert ranking["voltage_problems_caused"].to_dict() == pytest.approx(shares)
    assert list(ranking.index[:2]) == ["high", "lane"]
    assert ranking.loc["high", "customers_affected"] == 2


def test_a_comparison_says_what_changed_and_on_which_feeder(results, tmp_path, cli):
    tables = with_changes(
        town(), [{"load": "farm", "p_kw": 200}, {"line": "high", "Year laid": 1970}]
    )
    tables["loads"][0]["load_id"] = "factory"
    new = run(tmp_path, tables, TIGHT | {"scenario": {"name": "base", "load_scale": 1.01}})
    found = compare(results, new)
    rows = found.inputs()[["change", "table", "id", "column", "old", "new"]].fillna("")
    assert sorted(map(tuple, rows.to_numpy())) == [
        ("added", "loads", "factory", "", "", ""),
        ("changed", "lines", "high", "Year laid", "1965", "1970"),
        ("changed", "loads", "farm", "p_kw", "20", "200"),
        ("removed", "loads", "mill", "", "", ""),
    ]
    assert set(found.problems("new")["feeder_id"]) == {"south"}
    assert "p_kw of loads: 1 changed, such as farm, from 20 to 200" in repr(found)
    told = json.loads(cli("compare", results.path, new.path, "--json").stdout)
    assert told["settings"] == [{"setting": "load_scale", "old": 1, "new": 1.01}]
    assert [(r["feeder_id"], r["new"]) for r in told["new_by_feeder"]] == [("south", 3)]
    assert compare(results, new, feeder="north").counts["new"] == 0
    assert compare(results, results).inputs().empty


def test_the_lv_only_simulation_starts_from_nominal_voltage(tmp_path):
    folder = write_csv(tmp_path / "grid", town())
    results = solve(folder, tmp_path / "r.zarr", lv_only=True, limits=Limits(lv_drop_percent=0.4))
    rows = results.customers().set_index("load_id")
    # 20 kW through 0.04 + 0.02j ohm from 400 V, in closed form.
    half = 400**2 / 2 - 20e3 * 0.04
    volts = math.sqrt(half + math.sqrt(half**2 - 20e3**2 * (0.04**2 + 0.02**2)))
    assert rows.loc["farm", "lv_drop_percent"] == pytest.approx(100 * (1 - volts / 400))
    assert np.isnan(rows.loc["mill", "lv_drop_percent"])
    assert results.summary()["customers_with_lv_voltage_problem"] == 3
    assert "at nominal voltage" in repr(results)
    trial = results.what_if("town", {"load": "mill", "p_kw": 3000}).new.customers()
    assert list(trial["lv_drop_percent"].dropna()) == pytest.approx(
        list(rows["lv_drop_percent"].dropna())
    )
    with pytest.raises(InputError, match="cannot be combined"):
        run(
            tmp_path,
            town(),
            {"lv_only": True, "growth": {"first_year": 2030, "load_percent_per_year": 1}},
        )
