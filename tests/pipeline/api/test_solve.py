"""The main job on grids small enough for closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from feederflow.pipeline import InputError, Limits, export, import_grid, solve
from support.grids import feeders, line, write_csv


def end_voltage_pu(p_kw, r_ohm=2.0, x_ohm=1.0, kv=10.0):
    """The upper root of V⁴ + (2·R·P − 1)·V² + |Z|²·P² = 0."""
    p, r, x = p_kw / 1e3, r_ohm / kv**2, x_ohm / kv**2
    half = 0.5 - r * p
    return np.sqrt(half + np.sqrt(half**2 - (r**2 + x**2) * p**2))


@pytest.fixture
def run(tmp_path):
    def run(tables, **options):
        return solve(
            write_csv(tmp_path / "in", tables), tmp_path / "out", overwrite=True, **options
        )

    return run


def test_two_buses_in_closed_form(run):
    results = run(feeders(2000), tolerance=1e-12)
    v_pu = end_voltage_pu(2000)
    current_a = 2000 / (np.sqrt(3) * 10 * v_pu)
    branch = results.branches().iloc[0]
    assert results.buses().voltage_pu.tolist() == pytest.approx([1, v_pu], abs=1e-11)
    assert branch.current_a == pytest.approx(current_a)
    assert branch.loading_percent == pytest.approx(current_a)
    assert branch.loss_kw == pytest.approx(3 * current_a**2 * 2 / 1e3)
    summary = results.summary()
    assert summary["losses_kw"] == pytest.approx(branch.loss_kw)
    assert (summary["overloaded_branches"], summary["subsystems"], summary["buses"]) == (1, 1, 2)


def test_scales_apply_to_loads_and_generators_apart(run):
    tables = feeders(1000) | {"generators": [{"generator_id": "G", "bus_id": "B0", "p_kw": 600}]}
    results = run(tables, load_scale=2.5, generation_scale=0.5)
    assert results.summary()["min_voltage_pu"] == pytest.approx(end_voltage_pu(2200))


def test_linear_real_is_a_voltage_divider_without_angles(run):
    buses = run(feeders(2000), method="linear-real").buses()
    assert buses.voltage_pu[1] == pytest.approx(50 / 52)
    assert buses.angle_deg.isna().all()


def test_a_feeder_that_fails_has_no_numbers_and_spares_the_others(run):
    tables = feeders(1000, 40_000, 3000)
    tables["buses"] += [{"bus_id": name, "nominal_kv": 10} for name in ("b0", "b1")]
    for k in (0, 1):
        tables["lines"][k]["from_bus"] = f"b{k}"
    tables["switches"] = [
        {"switch_id": f"W{k}", "from_bus": "S", "to_bus": f"b{k}", "closed": True} for k in (0, 1)
    ]
    results = run(tables)
    buses, branches = results.buses().set_index("bus_id"), results.branches().set_index("branch_id")
    assert buses.voltage_pu["B2"] == pytest.approx(end_voltage_pu(3000))
    assert buses.status["B1"] == "failed"
    assert buses.loc["B1", ["voltage_pu", "angle_deg"]].isna().all()
    assert list(branches.index[branches.status == "failed"]) == ["L1", "W1"]
    assert branches.loc[["L1", "W1"], ["current_a", "loss_kw"]].isna().all(axis=None)
    assert branches.current_a["W0"] == pytest.approx(branches.current_a["L0"])
    assert results.customers().voltage_problem.isna().tolist() == [False, True, False]
    summary = results.summary()
    (failure,) = summary["failures"]
    assert (failure["first_bus_id"], failure["customers"]) == ("B1", 1)
    assert failure["reason"]
    assert summary["min_voltage_pu"] == buses.voltage_pu["B2"]
    assert results.substations().status.tolist() == ["failed"]


def test_nothing_solved_does_not_look_healthy(run):
    summary = run(feeders(40_000)).summary()
    assert (summary["min_voltage_pu"], summary["losses_kw"]) == (None, None)


@pytest.mark.parametrize("solver", [None, "superlu"])
def test_a_singular_feeder_spares_its_batch(run, solver):
    tables = feeders(1000, 0, 3000)
    # The shunt is in resonance with the line.
    tables["lines"][1] = line("L1", "S", "B1", r=0, x=25)
    tables["shunts"] = [{"shunt_id": "C", "bus_id": "B1", "q_kvar": -4000}]
    buses = run(tables, solver=solver).buses()
    assert buses.status.tolist() == ["ok", "ok", "failed", "ok"]
    assert buses.voltage_pu[3] == pytest.approx(end_voltage_pu(3000))


def test_a_grid_of_one_busbar(run):
    tables = feeders() | {"loads": [{"load_id": "C", "bus_id": "S", "p_kw": 5}]}
    for method in ("auto", "linear"):
        results = run(tables, method=method)
        assert results.buses().voltage_pu.tolist() == [1]
        assert results.branches().empty
        assert results.summary()["customers"] == 1


def test_a_source_out_of_service_leaves_its_substation_deenergised(run):
    tables = feeders(100)
    tables["buses"].append({"bus_id": "T", "nominal_kv": 10})
    tables["sources"] = [
        tables["sources"][0] | {"in_service": False},
        {"source_id": "t", "bus_id": "T"},
    ]
    results = run(tables)
    assert results.substations().set_index("substation_id").status.to_dict() == {
        "sub": "deenergised",
        "t": "ok",
    }
    assert results.summary()["deenergised_customers"] == 1


def test_buses_of_a_closed_tie_report_under_the_nearest_source(run):
    tables = feeders(100, 100)
    tables["buses"].append({"bus_id": "T", "nominal_kv": 10})
    tables["sources"].append({"source_id": "other", "bus_id": "T"})
    tables["lines"] += [line("near", "T", "B0", km=1), line("far", "T", "B1", km=11)]
    assert run(tables).buses().substation_id.tolist() == ["sub", "other", "sub", "other"]


def test_ideal_sources_that_disagree_are_refused(run, tmp_path):
    tables = feeders(100)
    tables["buses"].append({"bus_id": "T", "nominal_kv": 10})
    tables["lines"].append(line("link", "S", "T", r=0, x=0))
    tables["sources"].append({"source_id": "second", "bus_id": "T", "voltage_pu": 1.05})
    with pytest.raises(InputError, match="different voltages"):
        run(tables)
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def test_drops_count_from_the_busbar_and_from_the_transformer(run):
    plate = {"uk_percent": 10, "load_loss_kw": 1}
    levels = {"HV": 110, "MV": 10, "joint": 10, "LV": 0.4, "near": 0.4, "far": 0.4}
    tables = {
        "buses": [{"bus_id": name, "nominal_kv": kv} for name, kv in levels.items()],
        "sources": [{"source_id": "sub", "bus_id": "HV"}],
        "transformers": [
            {"transformer_id": lv, "hv_bus": hv, "lv_bus": lv, "rating_kva": kva}
            | {"hv_kv": levels[hv], "lv_kv": levels[lv] * 1.03, **plate}
            for hv, lv, kva in (("HV", "MV", 20_000), ("joint", "LV", 400))
        ],
        "lines": [
            line("a", "MV", "joint", km=10),
            line("b", "LV", "near", km=0.01),
            line("c", "LV", "far", km=1.2),
        ],
        "loads": [
            {"load_id": bus, "bus_id": bus, "p_kw": kw}
            for bus, kw in (("joint", 4500), ("near", 10), ("far", 35))
        ],
    }
    results = run(tables)
    v_pu = results.buses().set_index("bus_id").voltage_pu
    customers = results.customers().set_index("load_id")
    np.testing.assert_allclose(customers.drop_percent, 100 * (v_pu["MV"] - v_pu[customers.index]))
    np.testing.assert_allclose(
        customers.lv_drop_percent, [np.nan, *(100 * (v_pu["LV"] - v_pu[["near", "far"]]))]
    )
    names = [
        f"customers_with_{n}" for n in ("voltage_problem", "lv_voltage_problem", "both_problems")
    ]
    assert [results.summary()[name] for name in names] == [2, 1, 1]
    relaxed = run(tables, limits=Limits(drop_percent=20, lv_drop_percent=0.01)).summary()
    assert [relaxed[name] for name in names] == [0, 2, 0]


def test_results_are_replaced_only_when_asked_and_other_folders_never(tmp_path, cli):
    source, out = write_csv(tmp_path / "in", feeders(1000)), tmp_path / "out"
    before = solve(source, out).summary()
    with pytest.raises(InputError, match="--overwrite"):
        solve(source, out, load_scale=2)
    assert json.loads(cli("summary", out, "--json").stdout) == before
    assert solve(source, out, load_scale=2, overwrite=True).summary() != before
    grid = import_grid(source, tmp_path / "grid")
    for other in (source, source / "buses.csv", grid.folder.path):
        with pytest.raises(InputError, match="never replaced"):
            solve(source, other, overwrite=True)
    with pytest.raises(InputError, match="never replaced"):
        import_grid(source, out, overwrite=True)
    assert len(list(source.iterdir())) == 4


def test_exit_statuses_and_exports(tmp_path, cli):
    source, out = write_csv(tmp_path / "in", feeders(1000, 40_000)), tmp_path / "out"
    assert "FAILED" in cli("solve", source, out, status=3).stdout
    assert (
        "tolerance" in cli("solve", source, tmp_path / "no", "--tolerance", "nan", status=2).stderr
    )
    assert "'sub'" in cli("summary", out, "--substation", "sup", status=2).stderr
    assert not (tmp_path / "no").exists()
    cli("export", out, "buses", tmp_path / "buses.csv")
    buses = pd.read_csv(tmp_path / "buses.csv", keep_default_na=False)
    contract = ["bus_id", "substation_id", "scenario", "status", "voltage_pu", "angle_deg"]
    assert list(buses)[:6] == contract
    assert buses.voltage_pu[2] == ""
    export(out, "branches", tmp_path / "branches.parquet")
    assert pd.read_parquet(tmp_path / "branches.parquet").status.tolist() == ["ok", "failed"]


def test_petsc_options_are_used_and_bad_ones_write_nothing(run, tmp_path):
    pytest.importorskip("petsc4py")
    for options in ("-ksp_type nonsense", "-ksp_typ gmres", "gmres"):
        with pytest.raises(InputError, match="PETSc"):
            run(feeders(1000), petsc_options=options)
        assert not (tmp_path / "out").exists()
    summary = run(feeders(1000), petsc_options="-ksp_type gmres -pc_type jacobi").summary()
    assert summary["solver"] == "petsc gmres+jacobi"
    assert summary["min_voltage_pu"] == pytest.approx(end_voltage_pu(1000))
    assert run(feeders(1000), method="linear").summary()["solver"] == "petsc bcgs+ilu(0)"
    assert run(feeders(1000), method="linear-real").summary()["solver"] == "petsc cg+icc(0)"


def test_the_balance_check_catches_a_solver_that_claims_too_much(run):
    pytest.importorskip("petsc4py")
    sloppy = "-ksp_type richardson -pc_type jacobi -ksp_richardson_scale 0.9 -ksp_rtol 1e-3"
    (failure,) = run(feeders(1000), method="linear", petsc_options=sloppy).summary()["failures"]
    assert "power balance" in failure["reason"]
