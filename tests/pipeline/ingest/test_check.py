"""The data-quality report, and importing a grid that has errors."""

import csv
import json

import numpy as np
import pytest
from feederflow.pipeline import InputError, check, import_grid
from feederflow.pipeline.flow.solver import solve_grid
from feederflow.pipeline.ingest.invalid_subsystems import without_invalid
from feederflow.pipeline.model.prepared import prepare
from feederflow.pipeline.results.summary_text import skipped_lines
from support.grids import feeders, line, random_tables, small_grid, write_csv
from support.hv_grids import ring_tables, row
from support.sources import VILLAGE, source_of, validated, village_with


def two_substations():
    tables = feeders(100, 200, 300)
    tables["buses"] += [{"bus_id": name, "nominal_kv": 10} for name in ("T", "U", "I1", "I2")]
    tables["sources"].append({"source_id": "other", "bus_id": "T"})
    tables["lines"] += [line("TU", "T", "U"), line("I", "I1", "I2"), line("ring", "B0", "B1")]
    tables["switches"] = [{"switch_id": "K", "from_bus": "U", "to_bus": "I1", "closed": False}]
    tables["loads"] += [
        {"load_id": f"on {bus}", "bus_id": bus, "p_kw": 5} for bus in ("U", "I1", "I2")
    ]
    return tables


def voltages(grid):
    return dict(zip(grid["buses"].ids.to_pylist(), solve_grid(grid.loaded()).v_pu, strict=False))


def test_all_findings_at_once_with_counts_by_substation():
    tables = two_substations()
    tables["loads"][2]["p_kw"] = "much"
    tables["loads"].append({"load_id": "lost", "bus_id": "?", "p_kw": 1})
    quality = check(source_of(tables))
    assert (quality.errors, quality.warnings) == (2, 2)
    findings = quality.findings().fillna("")
    assert findings[["code", "substation_id", "id", "row"]].values.tolist() == [
        ["not_a_number", "sub", "C2", 4],
        ["unknown_id", "", "lost", 8],
        ["island", "other", "I1", 8],
        ["loop", "sub", "ring", 7],
    ]
    assert "2 buses and 2 customers" in findings["problem"][2]
    # buses, customers, errors, warnings, islands, their customers, loops
    assert quality.substations().fillna("").values.tolist() == [
        ["sub", 4, 3, 1, 1, 0, 0, 1],
        ["", 0, 1, 1, 0, 0, 0, 0],
        ["other", 4, 3, 0, 1, 1, 2, 0],
    ]


@pytest.mark.parametrize("seed", range(4))
def test_counts_agree_with_the_solver(seed):
    tables = random_tables(seed)
    prepared = prepare(small_grid(**tables))
    count = len(tables["buses"])
    quality = check(source_of(tables))
    dead = np.isnan(solve_grid(prepared.grid).v_pu[:count])
    assert (
        quality.summary()["deenergised_customers"] == dead[prepared.grid["loads"]["bus_id"]].sum()
    )
    ours = np.array(quality._survey.substations)[quality._survey.substation[:-1]]
    theirs = np.array(prepared.substations)[prepared.topology["substation"][:count]]
    assert ours[~dead].tolist() == theirs[~dead].tolist()


def test_a_file_that_cannot_be_read_is_a_finding(tmp_path):
    quality = check(
        village_with(tmp_path, loads="load_id,load_id\n", shunts="shunt_id,bus_id\na,b")
    )
    assert quality.findings()["code"].tolist() == ["repeated_column", "unknown_id"]
    assert "2 errors, 0 warnings" in repr(quality)


def test_check_on_the_command_line(cli, tmp_path):
    assert "0 errors, 0 warnings" in cli("check", VILLAGE).stdout
    tables = two_substations()
    tables["lines"][0]["to_bus"] = "=B0"
    folder = write_csv(tmp_path / "grid", tables)
    done = cli("check", folder, "--json", "--out", tmp_path / "findings.csv", status=2)
    assert json.loads(done.stdout)["errors"] == 1
    with (tmp_path / "findings.csv").open() as file:
        assert next(csv.DictReader(file))["value"] == "'=B0"
    with pytest.raises(InputError, match="part of the input"):
        check(folder, out=folder / "lines.csv")


@pytest.mark.parametrize(
    ("table", "row", "cells", "gone"),
    [
        ("loads", 2, {"p_kw": None}, {"B2"}),
        ("loads", 0, {"p_kw": None}, {"B0", "B1"}),
        ("lines", 2, {"length_km": -1}, {"B2"}),
        ("lines", 5, {"length_km": -1, "in_service": False}, set()),
        ("switches", 0, {"closed": "half"}, {"U", "I1", "I2"}),
        ("buses", 0, {"nominal_kv": None}, {"S", "B0", "B1", "B2"}),
        ("sources", 1, {"short_circuit_mva": "strong"}, {"T", "U"}),
        ("loads", 1, {"load_id": "on U"}, {"B0", "B1", "U"}),
    ],
)
def test_skipping_takes_the_subsystems_that_an_error_touches(table, row, cells, gone):
    tables = two_substations()
    tables[table][row] |= cells
    grid, account = without_invalid(validated(tables))
    assert {bus["bus_id"] for bus in tables["buses"]} - set(voltages(grid)) == gone
    assert account["skipped_buses"] == len(gone)
    assert all(f"{table}.csv, row" in skipped["reason"] for skipped in account["skipped"])


@pytest.mark.parametrize("seed", range(8))
def test_what_is_left_has_the_voltages_of_the_sound_grid(seed):
    tables = random_tables(seed, substations=5, ties=seed % 2)
    expected = voltages(small_grid(**tables))
    table, column = [("loads", "p_kw"), ("lines", "length_km"), ("buses", "nominal_kv")][seed % 3]
    tables[table][seed][column] = "?"
    grid, account = without_invalid(validated(tables))
    left = voltages(grid)
    assert 0 < len(left) <= len(expected)
    if any(skipped["rest_lacks_its_load"] for skipped in account["skipped"]):
        ends = ("bus_id", "from_bus", "to_bus", "lv_bus")
        for name, rows in tables.items():
            tables[name] = [r for r in rows if all(r[end] in left for end in ends if end in r)]
        expected = voltages(small_grid(**tables))
    np.testing.assert_allclose(list(left.values()), [expected[bus] for bus in left], atol=1e-8)


@pytest.mark.parametrize(
    ("table", "name", "cells", "zone", "gone"),
    [
        ("loads", "on V1-2-1", {"p_kw": None}, "LV grid", ("V1-2",)),
        ("buses", "V1-2-2", {"nominal_kv": None}, "LV grid", ("V1-2",)),
        ("transformers", "T1-2", {"uk_percent": "?"}, "LV grid", ("V1-2",)),
        ("lines", "to M1-2-0", {"length_km": None}, "feeder", ("M1-2", "V1-2")),
        ("buses", "M1-2-3", {"nominal_kv": None}, "feeder", ("M1-2", "V1-2")),
        ("transformers", "T1", {"uk_percent": "?"}, "substation", ("M1", "V1")),
        ("tap_regulators", "R1", {"band_pu": "?"}, "substation", ("M1", "V1")),
        ("buses", "M1", {"nominal_kv": None}, "substation", ("M1", "V1")),
    ],
)
def test_skipping_takes_the_smallest_zone_under_an_hv_grid(table, name, cells, zone, gone):
    tables = ring_tables()
    row(tables, table, name).update(cells)
    grid, account = without_invalid(validated(tables))
    buses = {bus["bus_id"] for bus in tables["buses"]}
    assert buses - set(voltages(grid)) == {bus for bus in buses if bus.startswith(gone)}
    assert [(s["zone"], s["rest_lacks_its_load"]) for s in account["skipped"]] == [(zone, True)]
    assert account["customers_without_skipped_load"] == len(grid["loads"])
    assert "is solved without their load" in "".join(skipped_lines(account))


def test_a_bad_load_on_a_busbar_goes_alone():
    tables = ring_tables()
    tables["loads"].append({"load_id": "works", "bus_id": "M1", "p_kw": "?"})
    _, account = without_invalid(validated(tables))
    assert (account["skipped_buses"], account["skipped_single_rows"]) == (0, 1)


def test_what_a_skipped_zone_feeds_goes_with_it():
    tables = ring_tables()
    tables["buses"].append({"bus_id": "beyond", "nominal_kv": 10.5})
    step_up = {"transformer_id": "up", "hv_bus": "beyond", "lv_bus": "V0-0-2"}
    tables["transformers"].append(row(tables, "transformers", "T0-0") | step_up)
    row(tables, "loads", "on V0-0-1")["p_kw"] = None
    grid, account = without_invalid(validated(tables))
    assert account["skipped_buses"] == 4 and "beyond" not in voltages(grid)


def test_a_line_open_towards_a_skipped_bus_still_charges():
    tables = feeders(100, 200)
    tables["lines"].append(line("tie", "B0", "B1", km=20, c_nf_per_km=500, to_closed=False))
    expected = voltages(small_grid(**tables))["B0"]
    tables["loads"][1]["p_kw"] = None
    assert voltages(without_invalid(validated(tables))[0])["B0"] == pytest.approx(
        expected, abs=1e-9
    )


def test_load_that_cannot_be_placed_is_owned_up_to():
    tables = two_substations()
    tables["loads"].append({"load_id": "lost", "bus_id": "?", "p_kw": 1})
    tables["lines"][2]["from_bus"] = "?"
    _, account = without_invalid(validated(tables))
    assert (account["skipped_single_rows"], account["skipped_without_supply"]) == (1, 1)


def test_errors_of_a_whole_file_cannot_be_skipped(tmp_path):
    folder = village_with(tmp_path, loads="load_id,bus_id,p_kw,q_kvr\na,farm,1,1\n")
    with pytest.raises(InputError, match="q_kvr"):
        import_grid(folder, tmp_path / "grid.zarr", skip_invalid=True)
    assert not (tmp_path / "grid.zarr").exists()


def test_every_later_summary_lists_what_was_skipped(cli, client, tmp_path):
    from feederflow.pipeline import solve

    tables = two_substations()
    tables["loads"][2]["p_kw"] = "much"
    folder, grid = write_csv(tmp_path / "grid", tables), tmp_path / "grid.zarr"
    assert "'much'" in cli("import", folder, grid, status=2).stderr
    assert "SKIPPED" in cli("import", folder, grid, "--skip-invalid").stdout
    results = solve(grid, tmp_path / "results.zarr", client=client)
    (skipped,) = results.summary()["skipped"]
    assert (skipped["substation_id"], skipped["first_bus_id"], skipped["customers"]) == (
        "sub",
        "B2",
        1,
    )
    assert "SKIPPED" in repr(results) and "'much'" in repr(results)
    assert results.summary("other")["skipped"] == []


@pytest.mark.parametrize("table", ["buses", "sources", "lines", "cable_types"])
def test_any_table_may_be_the_unreadable_one(tmp_path, table):
    quality = check(village_with(tmp_path, **{table: "a,a\n"}))
    assert quality.findings()["code"].tolist() == ["repeated_column"]
