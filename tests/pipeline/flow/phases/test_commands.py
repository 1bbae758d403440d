"""`--phases` from the tables to the exports, in solves and studies."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from feederflow import pipeline
from feederflow.data_schemas.errors import InputError
from feederflow.pipeline.flow import solver as solving
from support.grids import small_grid, write_csv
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

EXAMPLE = Path(__file__).parents[4] / "examples" / "four-wire"


def by_conductor(frame, column):
    return frame.set_index(["bus_id", "phase"])[column].sort_index()


def test_the_example_from_the_command_line(cli, tmp_path):
    results, out = tmp_path / "results.zarr", tmp_path / "buses.csv"
    assert "Highest neutral current" in cli("solve", EXAMPLE, results, "--phases").stdout
    summary = json.loads(cli("summary", results, "--json").stdout)
    cli("export", results, "buses", out)
    rows, customers = pd.read_csv(out), pipeline.Results(results).customers()
    assert set(rows["phase"]) == set("abcn") and set(rows["status"]) == {"ok"}
    phases = rows[rows["phase"] != "n"]
    lowest_pu = (phases["to_neutral_v"] / (phases["nominal_kv"] * 1e3 / 3**0.5)).min()
    assert summary["min_voltage_pu"] == pytest.approx(lowest_pu)
    assert summary["max_neutral_voltage_v"] == pytest.approx(
        rows[rows["phase"] == "n"]["voltage_v"].max()
    )
    assert (
        summary["customers_with_unbalance_problem"]
        == (customers["unbalance_percent"] > 2).sum()
        > 0
    )
    part = xr.open_zarr(results, group="scenarios/0/0", consolidated=False)
    assert part["conductor_voltage_pu"].sel(phase="a").shape == (summary["buses"],)


def test_workers_and_parts_give_the_whole_grids_result(client, tmp_path):
    tables = unbalanced_tables(2)
    source = write_csv(tmp_path / "grid", tables)
    results = pipeline.solve(source, tmp_path / "out.zarr", phases=True, client=client)
    rows, expected = results.buses(), pd.Series(volts(solve(tables))).sort_index()
    found = by_conductor(rows, "voltage_v") * np.exp(
        1j * np.radians(by_conductor(rows, "angle_deg"))
    )
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert (by_conductor(rows, "status") == "deenergised").tolist() == expected.isna().tolist()
    one = rows[rows["substation_id"] == "S1"].reset_index(drop=True)
    pd.testing.assert_frame_equal(results.buses("S1"), one)


def test_the_synthetic_country_needs_no_assumptions(tmp_path):
    grid = pipeline.synthesize(tmp_path / "grid.zarr", buses=3000, seed=1)
    summary = pipeline.solve(grid, tmp_path / "out.zarr", phases=True).summary()
    assert summary["failed_subsystems"] == 0 and summary["max_neutral_current_a"] > 5


def test_missing_zero_sequence_data_are_listed_or_assumed(tmp_path):
    tables = station(None, load("C", "H", 10, "a"))
    for row in tables["lines"]:
        del row["r0_ohm_per_km"], row["x0_ohm_per_km"]
    source, out = write_csv(tmp_path / "grid", tables), tmp_path / "out.zarr"
    with pytest.raises(InputError, match=r"(?s)r0_ohm_per_km.*'LV'.*vector_group.*'T1'") as error:
        pipeline.solve(source, out, phases=True)
    assert "'MV'" not in str(error.value) and not out.exists()
    results = pipeline.solve(source, out, phases=True, assume_zero_sequence=True)
    assert "assumed" in repr(results)
    tables["transformers"][0]["vector_group"] = "Dyn"
    for row in tables["lines"]:
        row |= {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.4}
    expected = pd.Series(volts(solve(tables))).sort_index().abs()
    np.testing.assert_allclose(by_conductor(results.buses(), "voltage_v"), expected)


def test_a_balanced_solve_refuses_what_it_cannot_represent(tmp_path):
    tables = street(load("C", "H", 1, "a", v_min_pu=0.9))
    tables["lines"][1]["phases"] = "an"
    source, named = write_csv(tmp_path / "grid", tables), r"(?s)'L2'.*'C'.*--phases"
    with pytest.raises(InputError, match=named):
        pipeline.solve(source, tmp_path / "out.zarr")
    with pytest.raises(InputError, match=named):
        pipeline.study({"grid": str(source)}, tmp_path / "out.zarr")
    with pytest.raises(InputError, match=named):
        solving.solve_grid(small_grid(**tables))


def test_a_balanced_solve_takes_the_positive_sequence_of_a_matrix():
    matrices = {
        "r_matrix_ohm_per_km": ".5|.3 .5|.3 .3 .5",
        "x_matrix_ohm_per_km": ".4|.3 .4|.3 .3 .4",
    }
    given, plain = (
        solving.solve_grid(small_grid(**street(load("C", "H", 30), **cable))).v_pu
        for cable in ({"r": None, "x": None, **matrices}, {"x": 0.1})
    )
    assert given == pytest.approx(plain)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phases": True, "method": "linear-real"}, "With phases, the method"),
        ({"assume_zero_sequence": True}, "--phases"),
    ],
)
def test_settings_that_do_not_fit_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        pipeline.solve(EXAMPLE, tmp_path / "out.zarr", **options)


def test_scenarios_scale_and_change_the_grid(tmp_path):
    tables = street(load("C", "H", 9, p_a_kw=8, p_b_kw=1))
    change = {"line": "L2", "neutral_r_ohm_per_km": 0.1}
    scenarios = [{"name": "half", "load_scale": 0.5}, {"name": "thick", "change": [change]}]
    study = {"grid": str(write_csv(tmp_path / "grid", tables)), "scenario": scenarios}
    results = pipeline.study(study, tmp_path / "out.zarr", phases=True)
    tables["lines"][1]["neutral_r_ohm_per_km"] = 0.1
    half = street(load("C", "H", 4.5, p_a_kw=4, p_b_kw=0.5))
    for name, changed in (("half", half), ("thick", tables)):
        expected = pd.Series(volts(solve(changed))).sort_index().abs()
        found = by_conductor(results.buses(scenario=name), "voltage_v")
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("on_workers", [False, True])
def test_a_time_series_is_its_steps_solved_one_by_one(client, tmp_path, on_workers):
    factors = np.tile([1.0, 0.2, 2.2, 50.0, -0.5, 1.5], 40)
    times = pd.date_range("2025-01-01", periods=len(factors), freq="h")
    pd.DataFrame({"time": times, "home": factors}).to_csv(tmp_path / "profiles.csv", index=False)

    def grid(factor):
        tables = street(load("A", "H", 7 * factor, "a", profile="home"), load("B", "H", 2, "b"))
        tables["lines"][0]["rating_a"] = 50
        return tables

    study = {"grid": str(write_csv(tmp_path / "grid", grid(1))), "phases": True}
    study |= {
        # Two solvers agree to 1e-9 only if each is asked for less than that.
        "tolerance": 1e-10,
        "profiles": str(tmp_path / "profiles.csv"),
        "series": {} if on_workers else {"keep": "sub"},
    }
    results = pipeline.study(study, tmp_path / "out.zarr", client=client if on_workers else None)
    steps = pd.DataFrame([volts(solve(grid(factor))) for factor in factors[[0, 1, 2, 4, 5]]])
    summary, customers = results.summary(), results.customers().set_index("load_id")
    assert summary["failures"][0]["failed_steps"] == 40
    assert "feederflow series lu" in summary["solver"]
    named = pipeline.study(study | {"solver": "superlu"}, tmp_path / "named.zarr").summary()
    assert named["solver"] == "superlu"
    assert named["min_voltage_pu"] == pytest.approx(summary["min_voltage_pu"], abs=1e-9)
    for name, phase in (("A", "a"), ("B", "b")):
        across_pu = (steps["H", phase] - steps["H", "n"]).abs() / PHASE_V
        assert customers.loc[name, "min_voltage_pu"] == pytest.approx(across_pu.min())
        assert customers.loc[name, "max_voltage_pu"] == pytest.approx(across_pu.max())
    assert customers["unbalance_problem"].all() and customers["en50160_violation"].all()
    assert summary["max_neutral_current_a"] == pytest.approx(steps["H", "n"].abs().max() / 0.3)
    amperes = (steps["S", "a"] - steps["H", "a"]).abs() / 0.2
    assert summary["max_loading_percent"] == pytest.approx(2 * amperes.max())
    supply_kw = sum(steps["S", p] * np.conj(steps["S", p] - steps["H", p]) for p in "ab") / 200
    assert summary["max_supply_kw"] == pytest.approx(supply_kw.to_numpy().real.max())
    pipeline.export(results, "buses", tmp_path / "buses.parquet")
    rows = pd.read_parquet(tmp_path / "buses.parquet")
    if on_workers:
        np.testing.assert_allclose(
            by_conductor(rows, "min_voltage_v"), steps.abs().min().sort_index()
        )
    else:
        third = by_conductor(rows[rows["time"] == times[2]], "voltage_v")
        np.testing.assert_allclose(third, steps.abs().loc[2].sort_index())


@pytest.mark.parametrize(
    ("table", "cells", "message"),
    [
        ("loads", {"phase": "red"}, "column phase: 'red' is not a list"),
        ("loads", {"phase": "aab"}, "is not a list"),
        ("loads", {"phase": "123"}, "is not a list"),
        ("loads", {"connection": "delta"}, "between phases"),
        ("loads", {"p_a_kw": 3}, "not the sum"),
        ("loads", {"p_b_kw": 10}, "not connected to"),
        ("loads", {"v_min_pu": 1.1, "v_max_pu": 0.9}, "above v_max_pu"),
        ("lines", {"to_phases": "ab"}, "another number"),
        ("lines", {"r_matrix_ohm_per_km": "1|2"}, "not a square matrix"),
        ("lines", {"r_matrix_ohm_per_km": "1 0|.5 1"}, "not symmetric"),
        ("lines", {"r_matrix_ohm_per_km": "1|0 1|0 0 1"}, "x_matrix_ohm_per_km"),
        (
            "lines",
            {"r_matrix_ohm_per_km": "1|1 1", "x_matrix_ohm_per_km": "1|1 1", "phases": "an"},
            "singular",
        ),
        ("transformers", {"hv_phases": "ab"}, "on some sides only"),
        ("sources", {"phases": "an"}, "short_circuit_mva"),
    ],
)
def test_mistakes_are_reported_where_they_stand(table, cells, message):
    tables = station("Dyn5", load("C", "H", 10, "a"))
    tables[table][0] |= cells
    with pytest.raises(InputError, match=message):
        small_grid(**tables)


@pytest.mark.parametrize(("table", "column"), [("lines", "phases"), ("loads", "phase")])
def test_a_count_of_phases_draws_a_warning(tmp_path, table, column):
    tables = street(load("C", "H", 10))
    for row in tables[table]:
        row[column] = "3"
    store = pipeline.import_grid(write_csv(tmp_path / "grid", tables), tmp_path / "grid.zarr")
    assert any("phase c alone" in text for text in store.attributes["details"]["warnings"])


def test_a_scenario_can_close_a_tie_between_substations_and_be_compared(tmp_path):
    tables = street(load("C", "H", 9, "a"))
    tables["buses"] += buses(0.4, "Far", "End")
    tables["sources"] += [{"source_id": "other", "bus_id": "Far"}]
    tables["lines"] += [tables["lines"][0] | {"line_id": "L3", "from_bus": "Far", "to_bus": "End"}]
    tables["switches"] = [{"switch_id": "W", "from_bus": "H", "to_bus": "End", "closed": False}]
    study = {"grid": str(write_csv(tmp_path / "grid", tables)), "phases": True}
    before = pipeline.study(study | {"scenario": [{"name": "x"}]}, tmp_path / "before.zarr")
    closing = {"name": "x", "change": [{"switch": "W", "closed": True}]}
    after = pipeline.study(study | {"scenario": [closing]}, tmp_path / "after.zarr")
    tables["switches"][0]["closed"] = True
    expected = pd.Series(volts(solve(tables))).sort_index().abs()
    np.testing.assert_allclose(by_conductor(after.buses(), "voltage_v"), expected, atol=1e-9)
    assert "0 new, 0 worsened, 2 resolved" in repr(pipeline.compare(before, after))
