"""Switched capacitors and remote regulators, against load flows with everything fixed."""

import numpy as np
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.pipeline import convert, optimize, solve, study
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import solve_grid, solve_prepared
from feederflow.pipeline.model import zones
from feederflow.pipeline.model.prepared import prepare
from support.grids import dense_load_flow, feeders, line, small_grid, write_csv

both_models = pytest.mark.parametrize("phases", [False, True])
VOLTAGE = {"on_below_pu": 0.97, "off_above_pu": 0.99}
KVAR = {"on_above_kvar": 150, "off_below_kvar": -150, "line_id": "L0"}


def bank(steps_on=0, p_kw=1500, **control):
    """Two feeders. The first has a load with 900 kvar, and six steps of 250 kvar beside it."""
    tables = feeders(p_kw, 100)
    tables["loads"][0]["q_kvar"] = 900
    shunt = {"shunt_id": "K", "bus_id": "B0", "q_kvar": -1500, "steps": 6, "steps_on": steps_on}
    controls = [{"control_id": "KC", "shunt_id": "K"} | control] if control else []
    return tables | {"shunts": [shunt], "capacitor_controls": controls}


def fixed_pu(steps_on, p_kw=1500):
    shunts = [{"shunt_id": "K", "bus_id": "B0", "p_kw": 0, "q_kvar": -250 * steps_on}]
    return dense_load_flow(bank(p_kw=p_kw) | {"shunts": shunts})[0]["B0"]


def solved(tables, phases=False, **more):
    settings = SolveSettings(phases=phases, assume_zero_sequence=phases, **more)
    return solve_grid(small_grid(**tables), settings)


def steps_on(flow):
    return flow.prepared.grid["shunts"]["steps_on"][0]


@both_models
@pytest.mark.parametrize("start", [0, 6])
def test_it_stops_at_the_first_step_within_the_band(phases, start):
    inside = [k for k in range(7) if 0.965 <= abs(fixed_pu(k)) <= 0.972]
    expected = min(inside, key=lambda k: abs(k - start))
    flow = solved(bank(start, on_below_pu=0.965, off_above_pu=0.972), phases)
    assert 0 < steps_on(flow) == expected < 6
    assert flow.readings.voltage_pu[1] == pytest.approx(abs(fixed_pu(expected)), abs=1e-7)


@both_models
@pytest.mark.parametrize("through_link", [False, True])
@pytest.mark.parametrize("quantity", ["kvar", "current"])
def test_it_follows_the_flow_into_a_line(phases, through_link, quantity):
    i_pu = np.array([(1 - fixed_pu(k)) / (0.02 + 0.01j) for k in range(7)])
    if quantity == "kvar":
        tables, expected = bank(**KVAR), np.argmax(-1000 * i_pu.imag <= 150)
    else:
        tables = bank(on_above_a=93, off_below_a=20, line_id="L0")
        expected = np.argmax(np.abs(i_pu) * 100 / 3**0.5 <= 93)
    if through_link:
        tables["buses"].append({"bus_id": "J", "nominal_kv": 10})
        tables["lines"][0] |= {"line_id": "far", "from_bus": "J"}
        tables["lines"].append(line("L0", "S", "J", km=0))
    assert 0 < steps_on(solved(tables, phases)) == expected


def test_a_capacitor_that_hunts_keeps_the_fewer_steps_and_is_counted(tmp_path, client):
    between = (abs(fixed_pu(2)) + abs(fixed_pu(3))) / 2
    folder = write_csv(tmp_path / "grid", bank(6, on_below_pu=between, off_above_pu=between + 1e-4))
    results = solve(folder, tmp_path / "out.zarr", client=client)
    (row,) = results.table("capacitors").to_dict("records")
    assert (row["shunt_id"], row["steps_on"], row["at_rest"]) == ("K", 2, False)
    assert results.substations()["capacitors_hunting"].tolist() == [1]


def test_capacitors_are_switched_on_to_find_a_solution():
    assert solved(bank(p_kw=11_600)).solution.failures
    assert steps_on(flow := solved(bank(p_kw=11_600, **VOLTAGE))) == 6
    assert not flow.solution.failures


def test_a_zone_takes_along_the_feeder_that_its_control_watches():
    prepared = prepare(small_grid(**bank(6, **VOLTAGE, control_bus="B1")))
    zone = zones.of_subsystems(prepared, prepared.topology["subsystem"][[1]])
    assert len(zone.prepared.grid["buses"]) == 3
    assert steps_on(solve_prepared(zone.prepared, SolveSettings())) == 0
    prepared = prepare(small_grid(**bank(**KVAR)))
    for bus, count in ((1, 1), (2, 0)):
        zone = zones.of_subsystems(prepared, prepared.topology["subsystem"][[bus]])
        assert len(zone.prepared.grid["capacitor_controls"]) == count


def test_a_control_that_watches_another_substation_and_a_scenario(tmp_path, client):
    tables = bank(6, **VOLTAGE, control_bus="B1")
    tables["buses"].append({"bus_id": "S2", "nominal_kv": 10})
    tables["sources"].append({"source_id": "other", "bus_id": "S2"})
    tables["lines"][1]["from_bus"] = "S2"
    write_csv(tmp_path / "grid", tables)
    (tmp_path / "study.toml").write_text(
        'grid = "grid"\n[[scenario]]\nname = "base"\n[[scenario]]\nname = "high"\n'
        '[[scenario.change]]\ncapacitor_control = "KC"\noff_above_pu = 1.05\n'
    )
    results = study(tmp_path / "study.toml", tmp_path / "out.zarr", client=client)
    found = [results.table("capacitors", scenario=name)["steps_on"][0] for name in ("base", "high")]
    assert found == [0, 6]


@pytest.mark.parametrize("phases", ["false", "true"])
def test_each_step_of_a_series_switches(tmp_path, client, phases):
    tables = bank(**VOLTAGE)
    tables["loads"][0]["profile"] = "day"
    write_csv(tmp_path / "grid", tables)
    (tmp_path / "day.csv").write_text("time,day\n2025-01-01 00:00,0.1\n2025-01-01 01:00,1\n")
    (tmp_path / "study.toml").write_text(
        f'grid = "grid"\nprofiles = "day.csv"\nphases = {phases}\nassume_zero_sequence = {phases}\n'
    )
    buses = study(tmp_path / "study.toml", tmp_path / "out.zarr", client=client).buses()
    expected = next(abs(fixed_pu(k)) for k in range(7) if abs(fixed_pu(k)) >= 0.97)
    assert buses["min_voltage_pu"].min() == pytest.approx(expected, abs=1e-6)


def test_optimize_holds_it_at_rest_and_convert_refuses_it(tmp_path, client):
    folder = write_csv(tmp_path / "grid", bank(**KVAR))
    buses = optimize(folder, tmp_path / "out.zarr", client=client).buses()
    expected_pu = solved(bank(**KVAR)).readings.voltage_pu.min()
    assert buses["voltage_pu"].min() == pytest.approx(expected_pu, abs=1e-6)
    with pytest.raises(InputError, match="'KC' has a capacitor to switch"):
        convert(folder, tmp_path / "grid.json")


@both_models
def test_a_regulator_holds_a_remote_bus(phases):
    plate = {"hv_kv": 10, "lv_kv": 10, "rating_kva": 5000, "uk_percent": 1, "load_loss_kw": 5}
    taps = {"tap_step_percent": 1, "tap_min": -9, "tap_max": 9, "vector_group": "YNyn0"}
    tables = feeders(2000)
    tables["buses"] += [{"bus_id": name, "nominal_kv": 10} for name in ("R", "Mid")]
    tables["lines"] = [line("first", "R", "Mid", km=5), line("second", "Mid", "B0", km=5)]
    tables["transformers"] = [{"transformer_id": "T", "hv_bus": "S", "lv_bus": "R"} | plate | taps]
    aim = {"voltage_pu": 1.03, "band_pu": 0.012, "control_bus": "Mid"}
    tables["tap_regulators"] = [{"regulator_id": "R", "transformer_id": "T"} | aim]
    flow = solved(tables, phases)
    assert abs(flow.readings.voltage_pu[3] - 1.03) <= 0.006 < flow.readings.voltage_pu[2] - 1.04
    assert flow.tap_in_band[2] == 1


@pytest.mark.parametrize(
    ("tables", "told"),
    [
        (bank(side="to"), "has no settings"),
        (bank(on_below_pu=0.97), "off_above_pu.*is blank"),
        (bank(on_above_kvar=1, off_below_kvar=0), "must name one branch"),
        (bank(**KVAR, on_above_a=2, off_below_a=1), "stands beside on_above_a"),
        (bank(**VOLTAGE, phase="abc"), "Write one phase or two"),
        (bank(**VOLTAGE, control_bus="Moon"), "'Moon' is not in"),
        (bank(7), "is more than steps"),
    ],
)
def test_bad_settings_are_named(tables, told):
    with pytest.raises(InputError, match=told):
        small_grid(**tables)


@pytest.mark.parametrize(("start", "aim_pu"), [(0, 0.97), (6, 0.965), (2, 1.05)])
def test_it_agrees_with_the_shunt_controller_of_pandapower(start, aim_pu):
    pp, control = pytest.importorskip("pandapower"), pytest.importorskip("pandapower.control")
    net = pp.create_empty_network()
    source, end = pp.create_buses(net, 2, 10)
    pp.create_ext_grid(net, source)
    pp.create_line_from_parameters(net, source, end, 10, 0.2, 0.1, 0, 1)
    pp.create_load(net, end, 1.5, 0.9)
    shunt = pp.create_shunt(net, end, -0.25, step=start, max_step=6)
    control.DiscreteShuntController(net, shunt, aim_pu, tol=0.003)
    pp.runpp(net, run_control=True, numba=False)
    flow = solved(bank(start, on_below_pu=aim_pu - 0.003, off_above_pu=aim_pu + 0.003))
    assert start != steps_on(flow) == net.shunt.step[shunt]
    assert flow.readings.voltage_pu[1] == pytest.approx(net.res_bus.vm_pu[end], abs=1e-7)
