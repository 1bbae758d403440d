import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.stores.results_store import ResultsStore
from feederflow.pipeline import export, report, study
from feederflow.pipeline.analyses.dsm.analysis import Dsm
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import solve_grid
from support.grids import line, small_grid
from support.study_grids import run

EXAMPLE = Path(__file__).parents[4] / "examples" / "lochem"
CONTROLS = ["no-control", "steering", "feedback"]
pytestmark = pytest.mark.filterwarnings("ignore:.*keep their power all day")


def town(streets=4, houses=9):
    """Two MV feeders with an open switch between them, and LV streets on them by turns."""
    transformer = {"transformer_type": "0.25 MVA 10/0.4 kV"}
    tables = {
        "buses": [{"bus_id": name, "nominal_kv": 10} for name in ("S", "M0", "M1")],
        "sources": [{"source_id": "sub", "bus_id": "S"}],
        "lines": [line(f"L{k}", "S", f"M{k}", km=30) for k in range(2)],
        "switches": [{"switch_id": "tie", "from_bus": "M0", "to_bus": "M1", "closed": False}],
        "transformers": [],
        "loads": [{"load_id": "factory", "bus_id": "M1", "p_kw": 100}],
        "generators": [{"generator_id": "mill", "bus_id": "0.3", "p_kw": 3}],
    }
    for s in range(streets):
        tables["buses"] += [{"bus_id": f"{s}.{h}", "nominal_kv": 0.4} for h in range(houses + 1)]
        ends = {"hv_bus": f"M{s % 2}", "lv_bus": f"{s}.0"}
        tables["transformers"].append({"transformer_id": f"T{s}"} | ends | transformer)
        for h in range(1, houses + 1):
            bus, cable = f"{s}.{h}", {"neutral_r_ohm_per_km": 0.6, "rating_a": 100}
            tables["lines"].append(line(bus, f"{s}.{h - 1}", bus, km=0.08, r=0.6, **cable))
            tables["loads"].append(
                {"load_id": bus, "bus_id": bus, "p_kw": 1, "phase": "abc"[h % 3]}
            )
    return tables


def array(results, scenario, name):
    ((_, part),) = ResultsStore(results.path).parts(scenario)
    return part[name]


def day_of_profiles(path, start="2025-06-01", steps=96, **columns):
    times = pd.date_range(start, periods=steps, freq="15min").strftime("%Y-%m-%dT%H:%M")
    pd.DataFrame({"time": times, **columns}).to_csv(path, index=False)
    return str(path)


@pytest.fixture(scope="module")
def lochem(tmp_path_factory):
    return study(EXAMPLE / "study.toml", tmp_path_factory.mktemp("dsm") / "lochem.zarr")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("dsm"), town(), {"dsm": {}, "series": {"keep": "sub"}})


def test_steering_flattens_and_feedback_lifts_the_worst_voltage(lochem):
    summary = json.loads(json.dumps(lochem.summary(), allow_nan=False))
    contract = "complete solver method buses substations subsystems failed_subsystems iterations "
    contract += "deenergised_buses min_voltage_pu max_voltage_pu losses_kw customers "
    contract += "customers_with_voltage_problem overloaded_branches"
    assert all(summary[key] is not None for key in contract.split())
    free, steered, fed_back = (summary["scenarios"][name] for name in CONTROLS)
    assert (free["households"], free["lv_grids"]) == (121, 1)
    for figures in (steered, fed_back):
        assert figures["household_energy_kwh"] == pytest.approx(free["household_energy_kwh"])
        assert figures["max_three_sigma_kw"] < 0.01 * free["max_three_sigma_kw"]
    assert fed_back["min_household_voltage_v"] > steered["min_household_voltage_v"] + 2
    assert "Their lowest voltage" in repr(lochem)


def test_exports_and_the_report_show_each_control(lochem, tmp_path):
    export(lochem, "customers", tmp_path / "customers.csv")
    rows = pd.read_csv(tmp_path / "customers.csv")
    for name in ("energy_kwh", "appliances_kwh", "ev_kwh", "heat_pump_kwh", "pv_kwh"):
        by_control = rows.pivot(index="load_id", columns="scenario", values=name)
        assert by_control.shape == (121, 3) and np.ptp(by_control.values, axis=1).max() < 1e-8
    assert set(rows.scenario[rows.mean_surcharge != 0]) == {"feedback"}
    assert lochem.buses().min_voltage_pu.notna().all()
    report(lochem, tmp_path / "report.html")
    assert "Demand-side management" in (tmp_path / "report.html").read_text()


def test_the_measures_are_those_of_load_flows_with_the_planned_powers(tmp_path):
    tables = town(streets=1, houses=4)
    keys = {"control": "feedback", "base_load": {"power_factor": 1}, "ev": {"energy_kwh": 20}}
    results = run(tmp_path, tables, {"dsm": keys, "series": {"keep": "sub"}})
    rows = results.customers()
    planned_kw = pd.DataFrame(array(results, "feedback", "planned_kw"), rows.load_id).dropna()
    grid, volts = small_grid(**tables), []
    for step in (0, 30, 50, 75):
        p_kw = planned_kw[step].reindex(grid["loads"].strings("load_id")).fillna(100).to_numpy()
        flow = solve_grid(grid.changed("loads", p_kw=p_kw), SolveSettings(phases=True))
        volts.append(flow.customer_voltages_pu()[0][0, 1:].min() * 400 / 3**0.5)
    lowest_v, summary = array(results, "feedback", "day_min_voltage_v")[0], results.summary()
    assert lowest_v[[0, 30, 50, 75]] == pytest.approx(volts, abs=1e-4)
    assert summary["min_household_voltage_v"] == lowest_v.min()
    assert lowest_v.min() == pytest.approx(
        rows.min_voltage_pu[rows.peak_kw > 0].min() * 400 / 3**0.5
    )
    assert summary["max_three_sigma_kw"] == pytest.approx(3 * planned_kw.sum().std(ddof=0))
    assert summary["min_mean_voltage_v"] == pytest.approx(rows.mean_voltage_v.mean())
    assert summary["max_lv_demand_kw"] == pytest.approx(planned_kw.sum().max() - 3)
    cables = results.branches().query("kind == 'line'")
    assert summary["max_cable_loading_percent"] == pytest.approx(cables.max_loading_percent.max())


def test_pieces_on_workers_and_other_row_orders_give_the_same(whole, tmp_path, client, monkeypatch):
    """With feedback, one piece is empty and each of the others solves one MV feeder."""
    monkeypatch.setattr(Dsm, "piece_count", lambda *_: 3)
    tables = {name: rows[::-1] for name, rows in town().items()}
    split = run(tmp_path, tables, {"dsm": {}}, client=client)
    frames = [r.customers().set_index(["scenario", "load_id"]).sort_index() for r in (whole, split)]
    names = ["peak_kw", "battery_kwh", "mean_surcharge", "mean_voltage_v", "min_voltage_pu"]
    assert frames[0].mean_surcharge.abs().max() > 1
    pd.testing.assert_frame_equal(frames[0][names], frames[1][names], rtol=0, atol=1e-5)


def test_a_substation_without_households_and_one_that_is_an_lv_busbar(tmp_path):
    tables = town(streets=1, houses=3)
    tables["sources"].append({"source_id": "lv", "bus_id": "0.0"})
    tables["sources"].append({"source_id": "idle", "bus_id": "X"})
    tables["buses"].append({"bus_id": "X", "nominal_kv": 10})
    tables["loads"].append({"load_id": "at the busbar", "bus_id": "0.0", "p_kw": 1})
    tables["transformers"] = []
    results = run(tmp_path, tables, {"dsm": {"control": "feedback"}})
    rows = results.substations().set_index("substation_id")
    assert rows.households.to_dict() == {"sub": 0, "lv": 4, "idle": 0}
    assert set(rows.status) == {"ok"} and not results.summary()["failures"]
    assert list(rows.index[rows.min_household_voltage_v.notna()]) == ["lv"]


def test_scenarios_scale_and_keep_their_households(whole, tmp_path):
    scenarios = [
        {"name": "cold", "load_scale": 1.5, "generation_scale": 0, "control": "steering"},
        {"name": "cut", "change": [{"line": "0.9", "in_service": False}]},
    ]
    results = run(tmp_path, town(), {"dsm": {"control": CONTROLS[:2]}, "scenario": scenarios})
    assert results.scenarios == ["cold", "cut/no-control", "cut/steering"]
    usual = whole.customers(scenario="steering").set_index("load_id")
    cold, cut = (results.customers(scenario=s).set_index("load_id") for s in results.scenarios[::2])
    pd.testing.assert_series_equal(cold.ev_kwh, 1.5 * usual.ev_kwh)
    assert usual.pv_kwh.any() and not cold.pv_kwh.any()
    assert set(cut.index[cut.energy_kwh.isna()]) == {"factory", "0.9"}
    pd.testing.assert_series_equal(cut.ev_kwh.drop("0.9"), usual.ev_kwh.drop("0.9"))


def test_a_what_if_keeps_its_control_and_another_control_is_not_reused(whole, tmp_path):
    tried = whole.what_if("sub", {"line": "0.1", "cable_type": "Al 150"}, scenario="steering")
    before = whole.summary(scenario="steering")["min_household_voltage_v"]
    assert tried.old.summary()["min_household_voltage_v"] == pytest.approx(before)
    first = run(tmp_path, town(1), {"dsm": {"control": "no-control"}})
    for control, reused in (("no-control", 1), ("steering", 0)):
        again = run(tmp_path, town(1), {"dsm": {"control": control}}, previous=first.path)
        assert again.summary()["reused_substations"] == reused


def test_profiles_give_base_loads_and_steering_works_around_them(tmp_path):
    tables, sun = town(streets=1), 4.0 * (abs(np.arange(96) - 50) < 6)
    tables["generators"][0]["profile"] = "sun"
    for load in tables["loads"]:
        load["profile"] = "half"
    keys = {name: {"share": 0} for name in ("appliances", "ev", "heat_pump", "pv")}
    keys |= {"battery": {"share": 1, "capacity_kwh": 20}, "control": CONTROLS[:2]}
    profiles = day_of_profiles(tmp_path / "day.csv", sun=sun, half=0.5)
    results = run(tmp_path, tables, {"dsm": keys, "profiles": profiles})
    free_kw, steered_kw = (array(results, name, "day_demand_kw")[0] for name in CONTROLS[:2])
    assert free_kw == pytest.approx(4.5 - 3 * sun)
    assert steered_kw == pytest.approx(np.full(96, free_kw.mean()))
    for start, steps in (("2025-06-01", 97), ("2025-06-01T06:00", 96)):
        profiles = day_of_profiles(tmp_path / "other.csv", start, steps, sun=1, half=1)
        with pytest.raises(InputError, match="96 quarter hours from midnight"):
            run(tmp_path, tables, {"dsm": {}, "profiles": profiles})


def test_a_day_that_cannot_be_solved_is_failed_not_healthy(tmp_path):
    keys = {
        "dsm": {"control": "feedback", "rounds": 1},
        "scenario": {"name": "x", "load_scale": 500},
    }
    summary = run(tmp_path, town(1, 3), keys).summary()
    assert summary["failed_subsystems"] and summary["min_household_voltage_v"] is None
    assert summary["voltage_violations"] is None


def test_all_mistakes_are_named_before_any_work(tmp_path):
    keys = {
        "sead": 1,
        "control": "feedbak",
        "rounds": 0,
        "ev": {"share": 90, "energy_kwh": 40},
        "heatpump": {},
        "heat_pump": {"power_kw": 0.2},
        "battery": {"capacity_wh": 8500},
    }
    with pytest.raises(InputError) as caught:
        run(tmp_path, town(1), {"dsm": keys, "phases": False, "growth": {}})
    found = {f.file.partition("key ")[2]: str(f) for f in caught.value.findings}
    expected = {
        "dsm.sead": "'seed'",
        "dsm.control": "'feedback'",
        "dsm.rounds": "from 1",
        "dsm.ev.share": "from 0 to 1",
        "dsm.ev.power_kw": "Give 6.32 or more",
        "dsm.heatpump": "'heat_pump'",
        "dsm.heat_pump.power_kw": "Give 0.51 or more",
        "dsm.battery.capacity_wh": "'capacity_kwh'",
        "phases": "cannot be combined",
        "growth": "cannot be combined",
    }
    assert found.keys() == expected.keys()
    assert all(words in found[key] for key, words in expected.items())
    assert not list(tmp_path.glob("*.zarr"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"dsm": {"target_v": 400}}, "dsm.target_v.*231 V"),
        ({"dsm": {"substation": "subb"}}, "dsm.substation.*'sub'"),
        ({"dsm": {"ev": {"departure_h": 19}}}, "dsm.ev.departure_h.*4 to 21 hours"),
        ({"dsm": {}, "series": {"start": "2025-01-01"}}, "series.start.*without profiles"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        run(tmp_path, town(1), keys)
    assert not list(tmp_path.glob("*.zarr"))
