"""A scenario gives what importing the changed grid gives."""

import numpy as np
import pandas as pd
import pytest
from feederflow.pipeline import solve, study
from feederflow.pipeline.results.summary_text import summary_text
from support.grids import feeders, random_tables
from support.study_grids import chain, run, stored, with_changes

KEYS = {"buses": ["bus_id"], "branches": ["kind", "branch_id"], "customers": ["load_id"]}


def assert_same(results, scenario, tables, folder):
    expected = solve(stored(tables, folder / "changed.zarr"), folder / "expected.zarr")
    for table, key in KEYS.items():
        ours, theirs = (
            frame.drop(columns=["scenario", "substation_id"]).set_index(key).sort_index()
            for frame in (getattr(results, table)(scenario=scenario), getattr(expected, table)())
        )
        # What a scenario cuts off keeps its zones, which the changed tables cannot know.
        for frame in (ours, theirs):
            frame.loc[frame["status"] == "deenergised", ["feeder_id", "transformer_id"]] = None
        pd.testing.assert_frame_equal(ours, theirs, rtol=0, atol=1e-6)
    ours, theirs = results.summary(scenario=scenario), expected.summary()
    for name in ("buses", "subsystems", "failed_subsystems", "deenergised_buses", "solved_by"):
        assert ours[name] == theirs[name]
    assert ours["losses_kw"] == pytest.approx(theirs["losses_kw"])


def random_changes(tables, rng):
    changes = [{"switch": r["switch_id"], "closed": True} for r in tables["switches"]]
    for row in tables["lines"]:
        changes += [
            {"line": row["line_id"], flag: True}
            for flag in ("in_service", "from_closed")
            if row.get(flag) is False
        ]
    changes = [change for change in changes if rng.random() < 0.7]
    lines = [row["line_id"] for row in tables["lines"]]
    return [
        *changes,
        {"line": lines[0], "in_service": False},
        {"line": lines[1], "to_closed": False},
        {"line": lines[2], "r_ohm_per_km": 0.05, "rating_a": 400.0},
        {"line": lines[3], "length_km": 0.0},
        {"transformer": tables["transformers"][0]["transformer_id"], "tap_position": 2},
        {"load": tables["loads"][0]["load_id"], "in_service": False},
        {"load": tables["loads"][1]["load_id"], "p_kw": 7.0, "model": "current"},
        {"source": tables["sources"][0]["source_id"], "in_service": bool(rng.random() < 0.6)},
    ]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.filterwarnings("ignore:.*(changes nothing|has no effect)")
def test_changes_equal_importing_the_changed_grid(seed, tmp_path):
    tables = random_tables(seed, substations=4, size=5)
    changes = random_changes(tables, np.random.default_rng(seed))
    grid = stored(tables, tmp_path / "grid.zarr")
    scenarios = [{"name": "before"}, {"name": "new", "change": changes}, {"name": "after"}]
    results = study({"grid": grid, "scenario": scenarios}, tmp_path / "results.zarr")

    assert_same(results, "new", with_changes(tables, changes), tmp_path)
    before, after = (results.buses(scenario=name) for name in ("before", "after"))
    np.testing.assert_array_equal(before["voltage_pu"], after["voltage_pu"])
    # The table by substation counts the very rows that the exports list under each.
    buses = results.buses(scenario="new").groupby("substation_id")
    table = results.substations(scenario="new").dropna(subset="substation_id")
    assert table.set_index("substation_id")["buses"].to_dict() == buses.size().to_dict()


def test_a_substation_is_fed_through_two_others(tmp_path, client):
    changes = [
        {"switch": "AB", "closed": True},
        {"switch": "BC", "closed": True},
        {"source": "A", "in_service": False},
        {"source": "B", "in_service": False},
    ]
    scale = {"substation": "A", "load_scale": 2}
    scenario = {"name": "outage", "change": changes, "scale": scale}
    grid = stored(chain(), tmp_path / "grid.zarr")
    results = study({"grid": grid, "scenario": scenario}, tmp_path / "results.zarr", client=client)
    changed = with_changes(chain(), [*changes, {"load": "A", "p_kw": 1000}])
    assert_same(results, "outage", changed, tmp_path)
    assert list(results.buses("A")["bus_id"]) == ["A0", "A1"]


def test_a_failure_across_a_tie_shows_in_both_substations(tmp_path):
    scenario = {"name": "tied", "load_scale": 100, "change": {"switch": "AB", "closed": True}}
    scenario["scale"] = {"substation": "C", "load_scale": 0.01}
    grid = stored(chain(), tmp_path / "grid.zarr")
    results = study({"grid": grid, "scenario": scenario}, tmp_path / "results.zarr")
    assert list(results.substations()["status"]) == ["failed", "failed", "ok"]
    assert results.summary()["failed_subsystems"] == 1
    assert all("FAILED" in summary_text(results.summary(name)) for name in "AB")


@pytest.mark.parametrize("kind", ["snapshot", "series", "phases"])
def test_a_tie_with_a_tap_regulator_in_each_kind_of_study(kind, tmp_path):
    tables = chain()
    plate = {"rating_kva": 400, "hv_kv": 10, "lv_kv": 0.4, "uk_percent": 4, "load_loss_kw": 4}
    plate |= {"tap_step_percent": 1, "tap_min": -9, "tap_max": 9, "vector_group": "Dyn5"}
    tables["buses"] += [{"bus_id": f"{n}2", "nominal_kv": 0.4} for n in "AB"]
    tables["loads"] += [{"load_id": f"{n}2", "bus_id": f"{n}2", "p_kw": 300} for n in "AB"]
    tables["transformers"] = [
        {"transformer_id": n, "hv_bus": f"{n}1", "lv_bus": f"{n}2", **plate} for n in "AB"
    ]
    tables["tap_regulators"] = [
        {"regulator_id": "R", "transformer_id": "B", "voltage_pu": 1, "band_pu": 0.015}
    ]
    (tmp_path / "day.csv").write_text("time,day\n2025-01-01T00:00Z,1\n2025-01-01T01:00Z,0.3\n")
    series = {"default_load_profile": "day", "keep": "B"}
    keys = {
        "series": {"profiles": tmp_path / "day.csv", "series": series},
        "phases": {"phases": True, "assume_zero_sequence": True},
    }.get(kind, {})
    changes = [{"switch": "AB", "closed": True}, {"line": "B", "length_km": 30}]
    ours = run(tmp_path, tables, keys | {"scenario": {"name": "base", "change": changes}})
    theirs = run(tmp_path, with_changes(tables, changes), keys)
    for table in ("buses", "branches", "customers"):
        frames = [
            getattr(results, table)().drop(columns="substation_id") for results in (ours, theirs)
        ]
        ordered = [
            f.sort_values(list(f.columns[:3]), kind="stable", ignore_index=True) for f in frames
        ]
        pd.testing.assert_frame_equal(*ordered, rtol=0, atol=1e-6)


def test_scales_multiply_where_they_select(tmp_path):
    tables = feeders(100, 100, 100, 100)
    postcodes = ["1a", "2a", "1b", "[1"]
    for bus, area, postcode in zip(tables["buses"][1:], "nnss", postcodes, strict=True):
        bus |= {"area": area, "postcode": postcode}
    for load, name in zip(tables["loads"], ["home", "shop", "shop", None], strict=True):
        load["customer_class"] = name
    tables["generators"] = [{"generator_id": "G", "bus_id": "B0", "p_kw": 10}]
    scales = [
        {"area": "n", "load_scale": 2, "generation_scale": 4},
        {"postcode": "1*", "load_scale": 3},
        {"postcode": "[*", "load_scale": 0},
        {"customer_class": "shop", "area": ["s"], "substation": "sub", "load_scale": 5},
    ]
    scenario = {"name": "s", "load_scale": 0.5, "scale": scales}
    grid = stored(tables, tmp_path / "grid.zarr")
    results = study({"grid": grid, "scenario": scenario}, tmp_path / "results.zarr")
    for load, p_kw in zip(tables["loads"], [300, 100, 750, 0], strict=True):
        load["p_kw"] = p_kw
    tables["generators"][0]["p_kw"] = 40
    assert_same(results, "s", tables, tmp_path)


@pytest.mark.parametrize(
    ("scenario", "load_kw", "generation_kw"),
    [
        ({"name": "high-load"}, 400, 0),
        ({"name": "high-feed-in"}, 100, 200),
        ({"name": "high-load", "load_scale": 2}, 800, 200),
        ({"name": "more", "based_on": "high-load", "load_scale": 2}, 800, 0),
    ],
)
def test_built_in_scenarios(scenario, load_kw, generation_kw, tmp_path):
    tables = feeders(400) | {"generators": [{"generator_id": "G", "bus_id": "B0", "p_kw": 200}]}
    grid = stored(tables, tmp_path / "grid.zarr")
    results = study({"grid": grid, "scenario": [scenario]}, tmp_path / "results.zarr")
    assert_same(results, scenario["name"], feeders(load_kw - generation_kw), tmp_path)


def test_a_new_type_leaves_nothing_of_the_old_nameplate(tmp_path):
    tables = random_tables(1, substations=1, ties=False, size=4)
    cable, transformer = tables["lines"][0], tables["transformers"][0]
    transformer |= {"tap_neutral": 3, "tap_position": 4}
    changes = [
        {"line": cable["line_id"], "cable_type": "Al 150", "rating_a": 210},
        {"transformer": transformer["transformer_id"], "transformer_type": "0.63 MVA 10/0.4 kV"},
    ]
    grid = stored(tables, tmp_path / "grid.zarr")
    scenario = {"name": "new", "change": changes}
    results = study({"grid": grid, "scenario": scenario}, tmp_path / "results.zarr")
    for row, kept, new in (
        (cable, ("line_id", "from_bus", "to_bus", "length_km"), changes[0]),
        (transformer, ("transformer_id", "hv_bus", "lv_bus"), changes[1] | {"tap_position": 1}),
    ):
        values = {name: row[name] for name in kept} | dict(list(new.items())[1:])
        row.clear()
        row.update(values)
    assert_same(results, "new", tables, tmp_path)
