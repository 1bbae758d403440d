"""Time series against single load flows, closed forms, and themselves on other workers."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from feederflow import pipeline
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import solve_grid
from support.grids import dense_load_flow, line, small_grid, write_csv
from support.series_cases import (
    NOSE_KW,
    assert_same,
    at_step,
    own_profiles,
    run_series,
    times,
    voltage_pu,
    with_profiles,
    write_profiles,
)

TIGHT = {"tolerance": 1e-11, "limits": {"drop_percent": 1, "lv_drop_percent": 0.8}}
TIGHT["limits"] |= {"overvoltage_pu": 1.045, "loading_percent": 9}
SUBSTATIONS = {"keep": ["S0", "S1", "S2"]}


@pytest.mark.parametrize("seed", range(3))
def test_statistics_equal_those_of_petsc_step_by_step(tmp_path, seed):
    tables, profiles = with_profiles(seed, 25, size=12)
    for row in tables["loads"][:4]:
        row |= {"model": "exponential", "p_exponent": 0.7, "q_exponent": 3}
    for row in tables["loads"][4:8]:
        row |= {"model": "zip", "p_current_share": 0.3, "q_impedance_share": 0.6}
    ours = run_series(tmp_path, tables, profiles, minutes=480, **TIGHT)
    theirs = run_series(tmp_path, tables, profiles, solver="petsc", **TIGHT)
    assert ours.summary()["solver"] == "feederflow series lu"
    assert theirs.summary()["solver"].startswith("petsc")
    assert ours.summary()["failed_subsystems"] == 0
    assert_same(ours, theirs, atol=1e-5)
    for part in (tmp_path / "0.zarr/scenarios/0").glob("*/duration_*"):
        a, b = (
            xr.open_zarr(str(part.parent).replace("0.zarr", name), consolidated=False)[part.name]
            for name in ("0.zarr", "1.zarr")
        )
        np.testing.assert_allclose(a, b, atol=1e-5, rtol=1e-7)


@pytest.mark.parametrize("seed", [1, 4])
def test_each_kept_step_equals_its_own_load_flow(tmp_path, seed):
    tables, profiles = with_profiles(seed, 11)
    results = run_series(tmp_path, tables, profiles, minutes=1440, series=SUBSTATIONS, **TIGHT)
    buses, branches = results.buses(steps=True), results.branches(steps=True)
    for step, time in enumerate(times(11, 1440)):
        v_pu, current_a = dense_load_flow(at_step(tables, profiles, step))
        now = buses[buses.time == time].set_index("bus_id").loc[list(v_pu)]
        ours = now.voltage_pu * np.exp(1j * np.radians(now.angle_deg))
        np.testing.assert_allclose(ours, list(v_pu.values()), atol=1e-8)
        now = branches[branches.time == time].set_index("branch_id").loc[list(current_a)]
        np.testing.assert_allclose(now.current_a, list(current_a.values()), atol=1e-3)

    live = buses[buses.time.notna() & (buses.status == "ok")]
    for name in ("min", "max"):
        extreme = live.groupby("bus_id").voltage_pu.transform(name)
        np.testing.assert_allclose(live[f"{name}_voltage_pu"], extreme, atol=1e-12)
        then = live[live.time == live[f"{name}_voltage_time"]]
        assert len(then) == live.bus_id.nunique()
        np.testing.assert_allclose(then.voltage_pu, then[f"{name}_voltage_pu"], atol=1e-12)
    rated = branches[branches.time.notna() & branches.loading_percent.notna()]
    then = rated[rated.time == rated.max_loading_time]
    assert len(then) == rated.branch_id.nunique()
    np.testing.assert_allclose(then.loading_percent, then.max_loading_percent, atol=1e-6)
    lost_kwh = 24 * rated.groupby("branch_id").loss_kw.transform("sum")
    np.testing.assert_allclose(rated.loss_kwh, lost_kwh, atol=1e-7)


def test_extremes_hours_energy_and_duration_curve_in_closed_form(tmp_path):
    p_kw = np.random.default_rng(0).uniform(-6500, 6000, 1500)
    results = run_series(tmp_path, *own_profiles(p_kw))
    v_pu, when = voltage_pu(p_kw), times(len(p_kw))
    current_a = abs(p_kw) / (3**0.5 * 10 * v_pu)
    loss_kw = 3 * 2 * current_a**2 / 1e3
    bus = results.buses().set_index("bus_id").loc["B0"]
    assert (bus.min_voltage_pu, bus.max_voltage_pu) == pytest.approx((v_pu.min(), v_pu.max()))
    assert (bus.min_voltage_time, bus.max_voltage_time) == (
        when[p_kw.argmax()],
        when[p_kw.argmin()],
    )
    assert bus.undervoltage_h == (v_pu < 0.9).sum() / 4 > 0
    assert bus.overvoltage_h == (v_pu > 1.1).sum() / 4 > 0
    cable = results.branches().iloc[0]
    assert cable.overload_h == (current_a > 100).sum() / 4
    assert (cable.loss_kwh, cable.loss_kw) == pytest.approx((loss_kw.sum() / 4, loss_kw.mean()))
    assert results.customers().voltage_problem_h[0] == (v_pu < 0.91).sum() / 4
    [part] = (tmp_path / "0.zarr/scenarios/0").glob("*/")
    stored = xr.open_zarr(part, consolidated=False)
    expected = np.quantile(p_kw + loss_kw, np.linspace(1, 0, 101))
    np.testing.assert_allclose(stored.duration_supply_kw[0], expected, atol=25)
    assert results.summary()["max_supply_kw"] == pytest.approx(expected[0])
    assert stored.min_voltage_time.dtype.kind == "M"


def test_workers_share_the_kept_steps_of_several_scenarios(tmp_path, client):
    p_kw = np.random.default_rng(1).uniform(0, 3000, 700)
    keys = {
        "series": {"keep": "sub"},
        "scenario": [{"name": "a"}, {"name": "b", "load_scale": 0.5}],
    }
    results = run_series(tmp_path, *own_profiles(p_kw), run={"client": client}, **keys)
    for scenario, scale in (("a", 1), ("b", 0.5)):
        steps = results.buses(scenario=scenario, steps=True).query("bus_id == 'B0'")
        assert steps.time.tolist() == times(700).tolist()
        np.testing.assert_allclose(steps.voltage_pu, voltage_pu(scale * p_kw), atol=1e-8)


@pytest.mark.parametrize("keys", [{}, {"method": "newton-current-polar"}])
def test_a_step_without_solution_is_counted_and_harms_no_other(tmp_path, keys):
    p_kw = np.linspace(100, 2000, 20)
    hard = p_kw.copy()
    hard[[3, 7]], hard[12] = 2 * NOSE_KW, 0.9999 * NOSE_KW
    results = run_series(tmp_path, *own_profiles(hard, p_kw), series={"keep": "sub"}, **keys)
    summary, steps = results.summary(), results.buses(steps=True).set_index("bus_id")
    assert (summary["failed_subsystems"], summary["max_failed_steps"]) == (1, 2)
    assert summary["failures"][0]["first_failed_time"] == "2025-01-06T00:45:00Z"
    assert "petsc" in summary["solver"]
    assert sum(summary["solved_by"].values()) == 38
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(steps.voltage_pu["B0"], voltage_pu(hard), atol=1e-7)
    np.testing.assert_allclose(steps.voltage_pu["B1"], voltage_pu(p_kw), atol=1e-8)
    assert np.flatnonzero(steps.status["B0"] == "failed").tolist() == [3, 7]
    buses = results.buses().set_index("bus_id")
    assert buses.failed_steps.to_dict() == {"S": 0, "B0": 2, "B1": 0}
    assert buses.min_voltage_pu["B0"] == pytest.approx(voltage_pu(hard[12]))
    solved = np.delete(hard, [3, 7])
    lost_kwh = (2 * (solved / voltage_pu(solved)) ** 2 / 1e5).sum() / 4
    assert results.branches().set_index("branch_id").loss_kwh["L0"] == pytest.approx(lost_kwh)


@pytest.mark.parametrize(("model", "kw"), [("power", 9.999 * NOSE_KW), ("impedance", 1e6)])
def test_steps_without_solution_do_not_rule_out_a_heavier_one_elsewhere(tmp_path, model, kw):
    tables, profiles = own_profiles([2 * NOSE_KW, 3 * NOSE_KW, 0], [0, 0, kw])
    tables["lines"] = [line("near", "S", "B1"), line("far", "B1", "B0", km=9)]
    tables["loads"][1]["model"] = model
    results = run_series(tmp_path, tables, profiles)
    assert results.summary()["max_failed_steps"] == 2
    v_pu = voltage_pu(kw / 10) if model == "power" else 1 / abs(1 + (0.2 + 0.1j) * kw / 1e5)
    assert results.buses().set_index("bus_id").min_voltage_pu["B1"] == pytest.approx(v_pu)


def test_a_loose_bus_is_no_substation_that_supplies_nothing(tmp_path):
    tables, profiles = own_profiles([100, 200])
    tables["buses"].append({"bus_id": "loose", "nominal_kv": 10})
    summary = run_series(tmp_path, tables, profiles).summary()
    assert summary["min_supply_kw"] == pytest.approx(100 + 0.2 / voltage_pu(100) ** 2)


def test_a_hopeless_feeder_fails_and_never_passes_for_healthy(tmp_path):
    once = np.full(300, 100.0)
    once[9] = 3 * NOSE_KW
    results = run_series(tmp_path, *own_profiles(np.linspace(2, 3, 300) * NOSE_KW, once, once * 0))
    customers = results.customers().set_index("load_id")
    assert customers.status.to_dict() == {"C0": "failed", "C1": "ok", "C2": "ok"}
    assert np.isnan(customers.min_voltage_pu["C0"])
    for flag in ("en50160_violation", "voltage_problem"):
        assert customers[flag].isna().to_dict() == {"C0": True, "C1": True, "C2": False}
    assert sorted(f["failed_steps"] for f in results.summary()["failures"]) == [1, 300]


def test_a_generator_that_holds_its_voltage_stays_in_the_kernel(tmp_path):
    tables, profiles = own_profiles([500, 1000, 3000])
    tables["buses"].append({"bus_id": "end", "nominal_kv": 10})
    tables["lines"].append(line("on", "B0", "end"))
    tables["generators"] = [{"generator_id": "G", "bus_id": "end", "p_kw": 9, "voltage_pu": 0.99}]
    results = run_series(tmp_path, tables, profiles, series={"keep": "sub"}, tolerance=1e-10)
    assert results.summary()["solver"] == "feederflow series lu"
    ours = results.buses(steps=True).query("bus_id == 'B0'").voltage_pu
    flows = [
        solve_grid(small_grid(**at_step(tables, profiles, k)), SolveSettings()) for k in range(3)
    ]
    np.testing.assert_allclose(ours, [abs(flow.v_pu[1]) for flow in flows], atol=1e-9)


def test_each_customer_can_have_a_profile_of_its_own(tmp_path):
    p_kw = np.random.default_rng(2).uniform(0, 3000, (1100, 9))
    buses = run_series(tmp_path, *own_profiles(*p_kw)).buses().set_index("bus_id")
    ours = buses.min_voltage_pu[[f"B{k}" for k in range(1100)]]
    np.testing.assert_allclose(ours, voltage_pu(p_kw.max(axis=1)), atol=1e-8)


def test_a_scenario_that_closes_a_tie_between_substations(tmp_path):
    tables, profiles = own_profiles([500, 3000, 100], [2000, 10, 900])
    tables["buses"].append({"bus_id": "T", "nominal_kv": 10})
    tables["sources"].append({"source_id": "other", "bus_id": "T"})
    tables["lines"][1]["from_bus"] = "T"
    tables["switches"] = [{"switch_id": "tie", "from_bus": "B0", "to_bus": "B1", "closed": False}]
    scenario = {"name": "tied", "change": [{"switch": "tie", "closed": True}]}
    results = run_series(tmp_path, tables, profiles, scenario=[scenario], series={"keep": "other"})
    buses = results.buses(steps=True).set_index("bus_id")
    expected = voltage_pu((profiles["p0"] + profiles["p1"]) / 2)
    np.testing.assert_allclose(buses.voltage_pu["B1"], expected, atol=1e-8)
    assert buses.min_voltage_pu["B0"] == pytest.approx(expected.min())
    assert pd.isna(buses.time["B0"])


def test_only_substations_whose_profiles_changed_are_solved_again(tmp_path):
    tables, profiles = own_profiles([500, 3000], [2000, 10])
    tables["buses"].append({"bus_id": "T", "nominal_kv": 10})
    tables["sources"].append({"source_id": "other", "bus_id": "T"})
    tables["lines"][1]["from_bus"] = "T"
    before = run_series(tmp_path, tables, profiles)
    write_profiles(tmp_path / "profiles.csv", **profiles | {"p1": [2000, 2500]})
    again = run_series(tmp_path, tables, profiles, run={"previous": before.path})
    assert again._store.attributes["reused_substations"] == 1
    assert_same(again, run_series(tmp_path, tables, profiles), atol=0)


def test_the_command_line(tmp_path, cli):
    tables, profiles = own_profiles([500, 3000, 2 * NOSE_KW, 100, 100, 100, 100, 100])
    write_csv(tmp_path / "grid", tables)
    rows = write_profiles(tmp_path / "p.csv", **profiles).read_text().splitlines()
    (tmp_path / "p.csv").write_text("\n".join(rows[:5] + rows[6:]))
    (tmp_path / "s.toml").write_text('grid = "grid"\nprofiles = "p.csv"\n[series]\nkeep = ["sub"]')
    done = cli("study", "s.toml", "r.zarr", status=3, cwd=tmp_path)
    assert "0.25 h from 2025-01-06T01:00:00 is missing" in done.stderr
    assert "1 of 7 steps" in done.stdout
    summary = json.loads(cli("summary", tmp_path / "r.zarr", "--json", status=0).stdout)
    contract = "complete solver method buses substations subsystems failed_subsystems iterations "
    contract += "deenergised_buses min_voltage_pu max_voltage_pu losses_kw customers "
    contract += "customers_with_voltage_problem overloaded_branches"
    assert all(summary[name] is not None for name in contract.split())
    for suffix, read in (("csv", pd.read_csv), ("xlsx", partial(pd.read_excel, engine="calamine"))):
        pipeline.export(tmp_path / "r.zarr", "buses", tmp_path / f"b.{suffix}")
        table = read(tmp_path / f"b.{suffix}")
        assert len(table) == 14
        assert pd.to_datetime(table.time, utc=True).iloc[-1] == times(8)[-1]
    pipeline.export(tmp_path / "r.zarr", "buses", tmp_path / "b.csv", steps=False)
    assert len(pd.read_csv(tmp_path / "b.csv")) == 2


def test_the_example(tmp_path):
    example = Path(__file__).parents[3] / "examples/time_series/study.toml"
    each = pipeline.study(example, tmp_path / "results.zarr").summary()["scenarios"]
    assert each["today"]["max_steps"] == 7 * 96
    assert each["electrified"]["losses_kwh"] > each["today"]["losses_kwh"] > 0
