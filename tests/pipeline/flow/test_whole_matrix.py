"""A partitioned, reduced solve equals one solve of the whole matrix."""

import numpy as np
import pandas as pd
import pytest
from feederflow.pipeline import import_grid, solve
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import solve_prepared
from feederflow.pipeline.ingest import parts, scatter
from feederflow.pipeline.model.prepared import prepare
from support.grids import dense_load_flow, random_tables, small_grid, write_csv


def assert_matches(results, tables):
    v_pu, current_a = dense_load_flow(tables)
    buses = results.buses().set_index("bus_id")
    assert sorted(buses.index) == sorted(row["bus_id"] for row in tables["buses"])
    ours = buses.voltage_pu * np.exp(1j * np.radians(buses.angle_deg))
    np.testing.assert_allclose(ours[list(v_pu)], list(v_pu.values()), atol=1e-8, rtol=0)
    branches = results.branches().set_index("branch_id")
    assert len(branches) == sum(len(tables[name]) for name in ("lines", "switches", "transformers"))
    np.testing.assert_allclose(
        branches.current_a[list(current_a)], list(current_a.values()), atol=2e-3, rtol=1e-5
    )
    for table, live, column in ((buses, v_pu, "voltage_pu"), (branches, current_a, "current_a")):
        dead = table.drop(list(live))
        assert set(table.status[list(live)]) == {"ok"}
        assert set(dead.status) == {"deenergised"}
        assert dead[column].isna().all()


@pytest.mark.parametrize("seed", range(25))
def test_grids_with_loops_ties_and_several_sources(seed, tmp_path):
    tables = random_tables(seed, substations=1 + seed % 4)
    solver = "superlu" if seed % 5 == 0 else None
    results = solve(
        write_csv(tmp_path / "in", tables), tmp_path / "out", tolerance=1e-11, solver=solver
    )
    assert_matches(results, tables)


def test_any_number_of_workers_gives_the_same_bits(tmp_path, client):
    tables = random_tables(3, substations=6, size=4)
    grid = import_grid(write_csv(tmp_path / "in", tables), tmp_path / "grid", client=client)
    assert len(grid.parts) > 3
    alone = solve(grid, tmp_path / "alone", tolerance=1e-11)
    assert_matches(alone, tables)
    for name, where in {"two": {"client": client}, "three": {"workers": 3}}.items():
        results = solve(grid, tmp_path / name, tolerance=1e-11, **where)
        assert results.buses().equals(alone.buses())
        assert results.branches().equals(alone.branches())


def test_many_small_substations_share_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "SHARED_FROM_COUNT", 2)
    tables = random_tables(8, substations=6, size=4, ties=False)
    grid = import_grid(write_csv(tmp_path / "in", tables), tmp_path / "grid")
    assert sorted(len(info.substations) for info in grid.parts)[-1] > 1
    results = solve(grid, tmp_path / "out", tolerance=1e-11)
    assert_matches(results, tables)
    buses = results.buses()
    for name in grid.substations:
        mine = buses[buses.substation_id == name]
        assert list(results.buses(name).bus_id) == list(mine.bus_id)
        assert results.summary(name)["buses"] == len(mine)
        assert results.summary(name)["min_voltage_pu"] == mine.voltage_pu.min()


@pytest.mark.parametrize("method", ["auto", "linear", "linear-real"])
@pytest.mark.parametrize("seed", range(4))
def test_reduction_changes_nothing(seed, method):
    grid, settings = (
        small_grid(**random_tables(seed)),
        SolveSettings(method=method, tolerance=1e-12),
    )
    reduced, whole = prepare(grid), prepare(grid, reduce=False)
    assert len(reduced.layout.kept) < 0.8 * len(whole.layout.kept)
    ours, theirs = solve_prepared(reduced, settings), solve_prepared(whole, settings)
    assert not ours.solution.failures
    np.testing.assert_allclose(ours.v_pu, theirs.v_pu, atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_linear_is_the_exact_solution_for_impedance_loads(seed):
    tables = random_tables(seed)
    flow = solve_prepared(prepare(small_grid(**tables)), SolveSettings(method="linear"))
    exact, _ = dense_load_flow(tables)
    for row in tables["loads"] + tables["generators"]:
        row["model"] = "impedance"
    v_pu, _ = dense_load_flow(tables)
    ours = dict(zip((row["bus_id"] for row in tables["buses"]), flow.v_pu, strict=False))
    assert max(abs(ours[bus] - v) for bus, v in v_pu.items()) < 1e-9
    error_pu = max(abs(abs(ours[bus]) - abs(v)) for bus, v in exact.items())
    assert flow.error_pu.max() == pytest.approx(error_pu, rel=0.05)


def test_scattered_rows_are_sorted_without_changing_any_result(tmp_path, monkeypatch):
    source = write_csv(
        tmp_path / "in", random_tables(5, substations=5, size=400, ties=False, loops=False)
    )
    options = {"load_scale": 0.01, "generation_scale": 0.01, "tolerance": 1e-12}
    monkeypatch.setattr(parts, "FAR_ROWS", 10**9)
    as_given = solve(source, tmp_path / "given", **options)
    monkeypatch.setattr(parts, "FAR_ROWS", 50)
    monkeypatch.setattr(scatter, "BLOCK_ROWS", 300)
    ordered = solve(source, tmp_path / "sorted", **options)
    assert (ordered.buses().status == "ok").mean() > 0.99
    assert list(ordered.buses().bus_id) != list(as_given.buses().bus_id)
    for table, key in (("buses", "bus_id"), ("branches", "branch_id"), ("customers", "load_id")):
        ours, theirs = (
            getattr(r, table)().set_index(key).sort_index() for r in (ordered, as_given)
        )
        pd.testing.assert_frame_equal(ours, theirs, atol=1e-6)


def test_a_change_to_one_small_substation_leaves_the_other_shared_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "SHARED_BUSES", 20)
    names = [f"S{k}" for k in range(150)]
    tables = {
        "buses": [{"bus_id": name, "nominal_kv": 10} for name in names],
        "sources": [{"source_id": name, "bus_id": name} for name in names],
    }
    before = import_grid(write_csv(tmp_path / "before", tables), tmp_path / "before.zarr").parts
    tables["buses"].append({"bus_id": "new", "nominal_kv": 10})
    tables["switches"] = [{"switch_id": "K", "from_bus": "S1", "to_bus": "new", "closed": True}]
    after = import_grid(write_csv(tmp_path / "after", tables), tmp_path / "after.zarr").parts
    assert 3 <= len(before) <= 20
    assert len({p.digest for p in before} - {p.digest for p in after}) == 1
