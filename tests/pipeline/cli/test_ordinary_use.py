"""What a planner is likely to try, and the slips that would otherwise give wrong numbers."""

import numpy as np
import pandas as pd
import pytest
from feederflow.pipeline import InputError, Limits, import_grid, solve, summary
from support.grids import feeders, line, write_csv
from support.sources import EXAMPLES, places, validated


def test_solve_takes_a_mapping(tmp_path, cli):
    source, mapping = EXAMPLES / "own-export", EXAMPLES / "own-export" / "mapping.toml"
    cli("solve", source, tmp_path / "direct.zarr", "--mapping", mapping)
    import_grid(source, tmp_path / "grid.zarr", mapping=mapping)
    imported = solve(tmp_path / "grid.zarr", tmp_path / "imported.zarr").summary()
    assert summary(tmp_path / "direct.zarr")["losses_kw"] == imported["losses_kw"] > 0
    with pytest.raises(InputError, match="A mapping applies"):
        solve(tmp_path / "grid.zarr", tmp_path / "again.zarr", mapping=mapping)


def test_settings_may_be_numpy_numbers(tmp_path):
    settings = solve(
        write_csv(tmp_path / "grid", feeders(100)),
        tmp_path / "results.zarr",
        load_scale=np.int64(2),
        tolerance=np.float32(2**-20),
        limits=Limits(drop_percent=np.int64(5)),
    ).summary()["settings"]
    found = settings["load_scale"], settings["tolerance"], settings["limits"]["drop_percent"]
    assert found == (2, 2**-20, 5)


def test_ids_may_be_the_range_index_of_a_data_frame(tmp_path):
    tables = feeders(100, 200)
    loads = pd.DataFrame(tables.pop("loads")).drop(columns="load_id")
    loads.index = pd.RangeIndex(7, 9, name="load_id")
    loads.to_parquet(write_csv(tmp_path, tables) / "loads.parquet")
    checked = validated(tmp_path)
    assert not checked.findings
    assert checked.grid["loads"].ids.to_pylist() == ["7", "8"]


def test_a_generator_without_supply_bars_no_method(tmp_path):
    tables = feeders(100)
    tables["buses"].append({"bus_id": "I", "nominal_kv": 10})
    tables["generators"] = [{"generator_id": "G", "bus_id": "I", "p_kw": 5, "voltage_pu": 1}]
    results = solve(write_csv(tmp_path / "grid", tables), tmp_path / "r.zarr", method="sweep")
    assert results.summary()["solved_by"] == {"sweep": 1}


def test_out_of_service_is_not_passed_over(tmp_path):
    tables = feeders(100, 200)
    tables["buses"] = [bus | {"In service": bus["bus_id"] != "B1"} for bus in tables["buses"]]
    tables["switches"] = [
        {"switch_id": state, "from_bus": "B0", "to_bus": "B1", "closed": state, "in_service": "no"}
        for state in ("open", "closed")
    ]
    assert places(validated(write_csv(tmp_path, tables)).errors) == [
        ("in_service", "buses", 4, "In service"),
        ("in_service", "switches", 3, "in_service"),
    ]


def test_a_power_factor_needs_the_reactive_power():
    tables = feeders(100)
    tables["loads"][0]["power_factor"] = 0.9
    assert [error.value for error in validated(tables).errors] == ["power_factor"]
    tables["loads"][0]["q_kvar"] = 48
    assert not validated(tables).errors


def test_check_sees_sources_that_clash_across_a_line_without_length():
    tables = feeders(100)
    tables["sources"].append({"source_id": "other", "bus_id": "B0", "voltage_pu": 1.02})
    assert not validated(tables).errors
    tables["lines"][0]["length_km"] = 0
    assert [error.code for error in validated(tables).errors] == ["clashing_sources"] * 2


@pytest.mark.parametrize(
    ("group", "meshed", "warnings"),
    [("Dyn7", True, 2), (None, True, 2), ("Yzn5", True, 0), ("Dyn11", False, 0)],
)
def test_parallel_transformers_need_one_clock_number(group, meshed, warnings):
    tables = feeders(100, 200)
    tables["buses"] += [{"bus_id": name, "nominal_kv": 0.4} for name in ("V0", "V1")]
    tables["lines"].append(line("mesh", "V0", "V1", in_service=meshed))
    nameplate = {"rating_kva": 400, "hv_kv": 10, "lv_kv": 0.4, "uk_percent": 4, "load_loss_kw": 4}
    tables["transformers"] = [
        {"transformer_id": f"T{k}", "hv_bus": f"B{k}", "lv_bus": f"V{k}", "vector_group": text}
        | nameplate
        for k, text in enumerate(("Dyn5", group))
    ]
    assert [found.code for found in validated(tables).warnings] == ["parallel_shift"] * warnings


@pytest.mark.parametrize(
    ("column", "errors"),
    [("connection_id", 0), ("rated_kw", 0), ("p_max_kw", 0), ("conection", 1), ("p_a_mw", 1)],
)
def test_own_columns_are_told_from_misspelt_ones(column, errors):
    tables = feeders(100)
    tables["loads"][0][column] = 1
    checked = validated(tables)
    assert (len(checked.errors), len(checked.warnings)) == (errors, 1 - errors)


def test_an_export_tells_of_skipped_feeders(tmp_path):
    source, grid = write_csv(tmp_path / "grid", feeders(100, "much")), tmp_path / "grid.zarr"
    import_grid(source, grid, skip_invalid=True)
    results = solve(grid, tmp_path / "results.zarr")
    with pytest.warns(UserWarning, match="--skip-invalid"):
        assert results.substations()["skipped_subsystems"].tolist() == [1]
