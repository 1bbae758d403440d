"""Substations under an HV grid as separate parts, against one solve of the whole matrix."""

import json
import warnings

import numpy as np
import pytest
from feederflow.data_schemas.stores.groups import Group
from feederflow.data_schemas.stores.places import folder_at
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline import convert, explain, import_grid, report, solve, study, synthesize
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import solve_grid
from feederflow.pipeline.ingest import hv_stations
from support.grids import line, small_grid, write_csv
from support.hv_grids import ring_tables, row


@pytest.fixture(autouse=True)
def small_stations_are_parts(monkeypatch):
    monkeypatch.setattr(hv_stations, "LEAST_BUSES", 5)


def stored(tmp_path, tables, name="grid"):
    return import_grid(write_csv(tmp_path / name, tables), tmp_path / f"{name}.zarr")


def passes(path):
    """Return the last run's record of its passes."""
    stages = Group.open(folder_at(path) / "log", "the log").attributes["runs"][-1]["stages"]
    return next(stage for stage in stages if stage["name"] == "passes")


def assert_is_whole(results, grid, scenario=None, **settings):
    flow = solve_grid(grid, SolveSettings(tolerance=1e-11, **settings))
    ids, read = grid["buses"].strings("bus_id"), flow.readings
    buses = results.buses(scenario=scenario).groupby("bus_id").first().loc[ids]
    if not settings:
        v_pu = buses.voltage_pu * np.exp(1j * np.radians(buses.angle_deg))
        np.testing.assert_allclose(v_pu, flow.v_pu[: len(ids)], atol=2e-7, rtol=0)
    else:
        np.testing.assert_allclose(buses.voltage_pu, flow.conductor_polar()[0][:, 0], atol=2e-7)
    kinds = [name for name in ("lines", "switches", "transformers") if len(grid[name])]
    ids = np.concatenate([grid[name].strings(grid[name].schema.key) for name in kinds])
    branches = results.branches(scenario=scenario).groupby("branch_id").first().loc[ids]
    np.testing.assert_allclose(branches.loss_kw, read.loss_kw[: len(ids)], rtol=1e-5, atol=1e-5)
    if not settings:
        np.testing.assert_allclose(branches.current_a, read.current_a[: len(ids)], 1e-5, 1e-4)
    if flow.tap_position is not None:
        np.testing.assert_array_equal(branches.tap_position, flow.tap_position[: len(ids)])


def second_transformer(tables):
    tables["transformers"].append(row(tables, "transformers", "T1") | {"transformer_id": "U1"})


def tied_feeders(tables):
    tables["lines"].append(line("tie", "M1-0-3", "M2-0-3"))


def hv_generator(tables):
    tables["generators"].append({"generator_id": "plant", "bus_id": "H2", "p_kw": 3000})
    tables["generators"][-1]["voltage_pu"] = 1.0
    tables["loads"].append({"load_id": "works", "bus_id": "M1", "p_kw": 300, "model": "current"})


def feeder_controls(tables):
    row(tables, "generators", "G1")["voltage_pu"] = 1.0
    row(tables, "transformers", "T2-1").update(tap_step_percent=1.5, tap_min=-5, tap_max=5)
    band = {"voltage_pu": 0.97, "band_pu": 0.02}
    tables["tap_regulators"].append({"regulator_id": "low", "transformer_id": "T2-1", **band})
    row(tables, "tap_regulators", "R0").update(prefer="max_voltage", band_pu=0.06)


def capacitor(tables):
    tables["shunts"] = [{"shunt_id": "bank", "bus_id": "M1-1-3", "q_kvar": -600, "steps": 3}]
    tables["shunts"][0]["steps_on"] = 0
    limits = {"on_below_pu": 0.995, "off_above_pu": 1.03}
    tables["capacitor_controls"] = [{"control_id": "K", "shunt_id": "bank", **limits}]


def inverters(tables):
    curve = {"q_v1_pu": 0.96, "q_v2_pu": 0.995, "q_v3_pu": 1.01, "q_v4_pu": 1.05}
    for generator in tables["generators"]:
        generator |= curve | {"inverter_kva": 500, "q_low_share": 0.4, "q_high_share": -0.4}


def switch_yard(tables):
    tables["buses"] += [{"bus_id": "bay", "nominal_kv": 150}, {"bus_id": "out", "nominal_kv": 10.5}]
    tables["switches"] = [
        {"switch_id": "K1", "from_bus": "H1", "to_bus": "bay", "closed": True},
        {"switch_id": "K2", "from_bus": "out", "to_bus": "M1", "closed": True},
        {"switch_id": "K3", "from_bus": "M1-0-3", "to_bus": "M2-0-3", "closed": False},
    ]
    row(tables, "transformers", "T1")["hv_bus"] = "bay"
    row(tables, "lines", "to M1-0-0")["from_bus"] = "out"
    tables["lines"].append(line("spare", "H0", "H2", 20, c_nf_per_km=200, to_closed=False))
    tables["lines"].append(line("stub", "M1", "M2", 3, c_nf_per_km=300, to_closed=False))


def ideal_sources(tables):
    for source in tables["sources"]:
        del source["short_circuit_mva"]


def three_windings(tables):
    old = tables["transformers"].pop(
        tables["transformers"].index(row(tables, "transformers", "T3"))
    )
    tables["buses"].append({"bus_id": "third", "nominal_kv": 10.5})
    row(tables, "lines", "to M3-0-0")["from_bus"] = "third"
    new = {"transformer_id": "T3", "hv_bus": "H3", "mv_bus": "M3", "lv_bus": "third"}
    new |= {"hv_kv": 150, "mv_kv": 10.9, "lv_kv": 10.9}
    for winding, pair in (("hv", "hv_mv"), ("mv", "hv_lv"), ("lv", "mv_lv")):
        new[f"{winding}_rating_kva"] = old["rating_kva"]
        new |= {f"uk_{pair}_percent": 15, f"load_loss_{pair}_kw": 20}
    tables["three_winding_transformers"] = [new]
    tables["tap_regulators"].remove(row(tables, "tap_regulators", "R3"))


VARIANTS = [
    second_transformer,
    tied_feeders,
    hv_generator,
    feeder_controls,
    capacitor,
    inverters,
    switch_yard,
    ideal_sources,
    three_windings,
]


@pytest.mark.parametrize("sources", [1, 4])
@pytest.mark.parametrize("change", VARIANTS)
def test_passes_give_the_load_flow_of_the_whole(tmp_path, sources, change):
    tables = ring_tables(4, sources, seed=sources)
    change(tables)
    grid = stored(tmp_path, tables)
    assert len(grid.parts) == 4 - (change is tied_feeders)
    results = solve(grid, tmp_path / "out.zarr")
    assert "given_up" not in passes(tmp_path / "out.zarr")
    assert 2 <= passes(tmp_path / "out.zarr")["passes"] <= 8
    assert_is_whole(results, small_grid(**tables))


@pytest.mark.parametrize(
    ("sources", "names"), [(1, ["S0", "T1", "T2", "T3"]), (4, ["S0", "S1", "S2", "S3"])]
)
def test_a_station_is_named_after_its_source_or_else_its_transformer(tmp_path, sources, names):
    tables = ring_tables(4, sources)
    tied_feeders(tables)
    buses = solve(stored(tmp_path, tables), tmp_path / "out.zarr").buses().set_index("bus_id")
    assert [buses.substation_id[f"V{k}-2-1"] for k in range(4)] == names


def test_one_station_or_small_ones_stay_one_part(tmp_path, monkeypatch):
    assert len(stored(tmp_path, ring_tables(1)).parts) == 1
    monkeypatch.undo()
    grid = stored(tmp_path, ring_tables(4, 4), "small")
    assert len(grid.parts) == 1 and grid.attributes["format_version"] == 2


def test_scenarios_scale_change_and_tie_parts(tmp_path, client):
    tables = ring_tables(4, 2)
    switch_yard(tables)
    changes = {
        "tied": [{"switch": "K3", "closed": True}],
        "open ring": [{"line": "ring 2", "in_service": False}],
        "weaker": [{"transformer": "T2", "uk_percent": 22}],
        "dark": [{"transformer": "T3", "in_service": False}],
    }
    scenarios = [{"name": name, "change": own} for name, own in changes.items()]
    grid = stored(tmp_path, tables)
    keys = {"grid": str(grid.folder), "scenario": [{"name": "more", "load_scale": 1.2}, *scenarios]}
    results = study(keys, tmp_path / "out.zarr", client=client)
    assert "given_up" not in passes(tmp_path / "out.zarr")
    for name, (change,) in changes.items():
        changed, ((kind, asset), value) = json.loads(json.dumps(tables)), change.items()
        row(changed, kind + ("es" if kind == "switch" else "s"), asset).update([value])
        assert_is_whole(results, small_grid(**changed), name)
    for load in tables["loads"]:
        load.update(p_kw=1.2 * load["p_kw"], q_kvar=1.2 * load["q_kvar"])
    assert_is_whole(results, small_grid(**tables), "more")


def test_what_passes_cannot_do_is_solved_as_one(tmp_path):
    tables = ring_tables(4, 1)
    grid, out = stored(tmp_path, tables), {"line": ["ring 1", "ring 2"], "in_service": False}
    keys = {"grid": str(grid.folder), "scenario": [{"name": "cut", "change": [out]}]}
    with pytest.warns(UserWarning, match="solved in one task"):
        results = study(keys, tmp_path / "a.zarr")
    newton = solve(grid, tmp_path / "b.zarr", method="newton-power-polar")
    assert_is_whole(newton, small_grid(**tables))
    settings = {"phases": True, "assume_zero_sequence": True}
    assert_is_whole(solve(grid, tmp_path / "c.zarr", **settings), small_grid(**tables), **settings)
    for name in out["line"]:
        row(tables, "lines", name)["in_service"] = False
    assert_is_whole(results, small_grid(**tables), "cut")


@pytest.mark.parametrize("sources", [1, 4])
def test_a_collapse_is_listed_where_it_lies_and_the_rest_is_conditional(tmp_path, sources):
    tables = ring_tables(4, sources)
    row(tables, "loads", "on V2-1-2")["p_kw"] *= 1000
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = solve(stored(tmp_path, tables), tmp_path / "out.zarr")
    (failure,) = results.summary()["failures"]
    assert (failure["substation_id"][1:], failure["zone"]) == ("2", "LV grid")
    buses = results.buses().set_index("bus_id")
    lost = buses.index.str.startswith("V2-1")
    assert set(buses.status[lost]) == {"failed"} and set(buses.status[~lost]) == {"conditional"}
    loads = [load for load in tables["loads"] if load["bus_id"].startswith("V2-1")]
    share = failure["assumed_kva"] / sum(np.hypot(load["p_kw"], load["q_kvar"]) for load in loads)
    for load in loads:
        load.update(p_kw=share * load["p_kw"], q_kvar=share * load["q_kvar"])
    taps = results.branches().set_index("branch_id").tap_position
    for regulator in tables.pop("tap_regulators"):
        name = regulator["transformer_id"]
        row(tables, "transformers", name)["tap_position"] = taps[name]
        assert abs(buses.voltage_pu[f"M{name[1]}"] - regulator["voltage_pu"]) <= 0.01
    grid = small_grid(**tables)
    expected = dict(zip(grid["buses"].strings("bus_id"), abs(solve_grid(grid).v_pu), strict=True))
    np.testing.assert_allclose(buses.voltage_pu[~lost], buses.index[~lost].map(expected), atol=2e-7)


def test_resuming_solves_what_is_missing_and_any_change_spoils_all_reuse(tmp_path):
    tables = ring_tables(4, 2)
    grid, out = stored(tmp_path, tables), tmp_path / "out.zarr"
    before = solve(grid, out).buses()
    (out / "scenarios" / "0" / "2" / "zarr.json").unlink()
    assert solve(grid, out, resume=True).buses().equals(before)
    assert solve(grid, tmp_path / "same.zarr", previous=out).summary()["reused_substations"] == 4
    row(tables, "loads", "on M3-0-0")["p_kw"] += 100
    again = solve(stored(tmp_path, tables, "other"), tmp_path / "new.zarr", previous=out)
    assert again.summary()["reused_substations"] == 0
    assert_is_whole(again, small_grid(**tables))


@pytest.mark.parametrize("phases", [False, True])
def test_results_read_as_those_of_one_part(tmp_path, monkeypatch, phases):
    tables = ring_tables(4, 2)
    for change in (switch_yard, ideal_sources, hv_generator):
        change(tables)
    settings = {"phases": phases, "assume_zero_sequence": phases, "tolerance": 1e-10}
    cut = solve(stored(tmp_path, tables), tmp_path / "cut.zarr", **settings)
    monkeypatch.undo()
    whole = solve(stored(tmp_path, tables, "one"), tmp_path / "whole.zarr", **settings)
    for table in ("branches", "sources", "generators", "feeders"):
        found, expected = (results.table(table) for results in (cut, whole))
        key = {"branches": "branch_id"}.get(table, f"{table[:-1]}_id")
        powers = [name for name in expected if name.startswith(("p_", "q_"))]
        found, expected = (rows.set_index(key)[powers].sort_index() for rows in (found, expected))
        assert list(found.index) == list(expected.index) and expected.notna().any().all()
        np.testing.assert_allclose(found, expected, atol=0.01)
    assert "T3" in report(cut, tmp_path / "report.html").read_text()
    assert len(explain(cut, customer="on V3-0-2")["path"]) == 5


def test_a_what_if_moves_the_other_substations(tmp_path):
    tables = ring_tables(3, 1)
    results = solve(stored(tmp_path, tables), tmp_path / "out.zarr")
    new = results.what_if("T1", {"load": "on M1-0-0", "p_kw": 900}).new
    row(tables, "loads", "on M1-0-0")["p_kw"] = 900
    assert_is_whole(new, small_grid(**tables))


def test_a_series_joins_the_parts_and_explains_its_worst_step(tmp_path, monkeypatch):
    tables = ring_tables(3, 2)
    for load in tables["loads"]:
        load["profile"] = "day"
    (tmp_path / "profiles.csv").write_text("time,day\n2025-01-01 00:00,0.5\n2025-01-01 01:00,1.1\n")
    found = []
    for name in ("cut", "one"):
        keys = {"grid": str(stored(tmp_path, tables, name).folder)}
        keys["profiles"] = str(tmp_path / "profiles.csv")
        results = study(keys, tmp_path / f"{name} results.zarr")
        lowest_pu = results.buses().set_index("bus_id").min_voltage_pu.sort_index()
        found.append([*lowest_pu, explain(results, customer="on V2-0-2")["voltage_pu"]])
        monkeypatch.undo()
    np.testing.assert_allclose(*found, atol=1e-7)


def test_a_substation_is_converted_with_its_hv_grid(tmp_path):
    tables = ring_tables(3, 3)
    with pytest.warns(UserWarning, match="S0, S2"):
        convert(stored(tmp_path, tables), tmp_path / "back", substation="S1")
    assert len(load_grid(tmp_path / "back")["buses"]) == len(tables["buses"])


def test_a_joined_country(tmp_path):
    grid = synthesize(tmp_path / "grid.zarr", buses=6000, substations="joined")
    assert sorted(grid.substations) == ["HV", "S001", "S002", "S003"]
    convert(grid, tmp_path / "tables", format="parquet")
    assert_is_whole(solve(grid, tmp_path / "out.zarr"), load_grid(tmp_path / "tables").loaded())
    assert passes(tmp_path / "out.zarr")["passes"] == 2
    again = import_grid(tmp_path / "tables", tmp_path / "again.zarr")
    assert sorted(again.substations) == sorted(grid.substations)


@pytest.mark.parametrize("variant", [hv_generator, switch_yard])
def test_parts_have_the_powers_and_the_added_assets_of_the_whole(tmp_path, monkeypatch, variant):
    variant(tables := ring_tables())
    changes = [
        {"add": "station", "transformer_id": "new", "hv_bus": "M1-0-3", "lv_bus": "new"}
        | {"transformer_type": "0.63 MVA 10/0.4 kV"},
        {"add": "load", "load_id": "new", "bus_id": "new", "p_kw": 300},
    ]
    scenarios = [{"name": "base"}, {"name": "plan", "change": changes}]
    found = []
    for name, least in (("cut", 5), ("whole", 10**9)):
        monkeypatch.setattr(hv_stations, "LEAST_BUSES", least)
        keys = {"grid": stored(tmp_path, tables, name), "scenario": scenarios}
        found.append(study(keys, tmp_path / f"{name}-results.zarr"))
    for table, column in (("branches", "p_from_kw"), ("sources", "p_kw"), ("generators", "q_kvar")):
        ours, theirs = (
            rows.set_index(["scenario", rows.columns[0]]).sort_index()[column]
            for rows in (results.table(table) for results in found)
        )
        assert list(ours.index) == list(theirs.index) and theirs.notna().mean() > 0.9
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=0.05)
