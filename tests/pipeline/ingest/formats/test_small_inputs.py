"""Small grids that trip load-flow tools, against closed forms."""

import numpy as np
import pytest
from feederflow.data_schemas.formats import read_source
from feederflow.pipeline import solve
from support.foreign_files import pandapower_json, saved
from support.grids import feeders, line, write_csv

TRANSFORMER = {
    "transformer_id": "T", "hv_bus": "S", "lv_bus": "LV", "rating_kva": 400, "hv_kv": 10,
    "lv_kv": 0.4, "uk_percent": 4, "load_loss_kw": 4,
}  # fmt: skip


@pytest.fixture
def run(tmp_path_factory):
    def run(tables):
        folder = tmp_path_factory.mktemp("small")
        results = solve(write_csv(folder / "in", tables), folder / "out", tolerance=1e-11)
        return results.buses().set_index("bus_id"), results.branches().set_index("branch_id")

    return run


def with_bus(tables, name, kv=10):
    return tables | {"buses": [*tables["buses"], {"bus_id": name, "nominal_kv": kv}]}


def with_transformer(*rows):
    return with_bus(feeders(100), "LV", 0.4) | {"transformers": [TRANSFORMER | row for row in rows]}


@pytest.mark.parametrize("table", ["lines", "branches"])
@pytest.mark.parametrize("z_pu", [0, 1e-8])
def test_a_branch_without_impedance_is_an_ideal_link(run, table, z_pu):
    tables, ohm = with_bus(feeders(1000), "end"), z_pu * 10**2
    tables["loads"][0]["bus_id"] = "end"
    if table == "lines":
        tables["lines"].append(line("link", "B0", "end", r=0, x=ohm))
    else:
        ends = {"branch_id": "link", "from_bus": "B0", "to_bus": "end"}
        tables["branches"] = [ends | {"r_ohm": 0, "x_ohm": ohm}]
    buses, branches = run(tables)
    v_pu = run(feeders(1000))[0].voltage_pu["B0"]
    assert buses.voltage_pu[["B0", "end"]].tolist() == pytest.approx([v_pu, v_pu], abs=1e-10)
    assert branches.current_a["link"] == pytest.approx(1000 / (np.sqrt(3) * 10 * v_pu))


def test_equal_lines_to_coupled_busbars_share_the_flow(run):
    tables = feeders(1000, 0)
    tables["switches"] = [{"switch_id": "K", "from_bus": "B0", "to_bus": "B1", "closed": True}]
    buses, branches = run(tables)
    half_a = 500 / (np.sqrt(3) * 10 * buses.voltage_pu["B0"])
    assert branches.current_a[["L0", "L1", "K"]].tolist() == pytest.approx([half_a] * 3)


def test_a_count_of_two_circuits_equals_two_rows(run):
    core = {"no_load_loss_kw": 1, "no_load_current_percent": 0.5}
    counted = with_transformer(core | {"parallel": 2})
    listed = with_transformer(core, core | {"transformer_id": "T2"})
    for tables in (counted, listed):
        tables["loads"].append({"load_id": "house", "bus_id": "LV", "p_kw": 500})
        tables["lines"][0]["c_nf_per_km"] = 300
    counted["lines"][0]["parallel"] = 2
    listed["lines"].append(listed["lines"][0] | {"line_id": "L02"})
    (buses, branches), (their_buses, rows) = run(counted), run(listed)
    assert buses.voltage_pu.tolist() == pytest.approx(their_buses.voltage_pu.tolist(), abs=1e-11)
    for name in ("L0", "T"):
        assert branches.current_a[name] == pytest.approx(2 * rows.current_a[name])
        assert branches.loss_kw[name] == pytest.approx(2 * rows.loss_kw[name])
        assert branches.loading_percent[name] == pytest.approx(rows.loading_percent[name])


@pytest.mark.parametrize("end", ["from", "to"])
def test_a_line_open_at_its_far_end_draws_charging_current(run, end):
    tables = feeders(1000)
    ends = ("S", "B0") if end == "to" else ("B0", "S")
    tables["lines"] = [line("L", *ends, km=10, c_nf_per_km=400, **{f"{end}_closed": False})]
    buses, branches = run(tables)
    y_half = 1j * np.pi * 50 * 4e-6
    charging_a = abs(y_half + 1 / (2 + 1j + 1 / y_half)) * 10e3 / np.sqrt(3)
    assert branches.current_a["L"] == pytest.approx(charging_a)
    assert buses.status["B0"] == "deenergised"


def test_a_transformer_open_at_its_far_end_draws_no_load_power(run):
    row = {"no_load_loss_kw": 0.6, "no_load_current_percent": 0.5, "lv_closed": False}
    buses, branches = run(with_transformer(row))
    assert branches.loss_kw["T"] == pytest.approx(0.6, rel=1e-3)
    assert branches.current_a["T"] == pytest.approx(0.005 * 400 / (np.sqrt(3) * 10), rel=1e-3)
    assert buses.status["LV"] == "deenergised"


@pytest.mark.parametrize(
    ("side", "step", "voltage_pu"),
    [("hv", 2.5, 1 / 1.05), ("hv", -2.5, 1 / 0.95), ("lv", 2.5, 1.05), ("lv", -2.5, 0.95)],
)
def test_a_negative_tap_step_reverses_the_direction(run, side, step, voltage_pu):
    row = {"tap_position": 2, "tap_step_percent": step, "tap_side": side}
    assert run(with_transformer(row))[0].voltage_pu["LV"] == pytest.approx(voltage_pu)


def test_a_tap_that_pandapower_ignores_is_ignored_with_a_warning(tmp_path):
    trafo = {"hv_bus": 0, "lv_bus": 2, "sn_mva": 0.4, "vn_hv_kv": 20, "vn_lv_kv": 0.4}
    trafo |= {"vk_percent": 6, "vkr_percent": 1, "pfe_kw": 0, "i0_percent": 0, "tap_side": "hv"}
    trafo |= {"tap_pos": 2, "tap_neutral": 0, "tap_step_percent": 2.5, "tap_changer_type": None}
    load = {"bus": 1, "p_mw": 0, "q_mvar": 0}
    path = saved(tmp_path, pandapower_json(trafo=[trafo], load=[load]))
    assert [finding.code for finding in read_source(path).findings] == ["tap_ignored"]
    buses = solve(path, tmp_path / "out").buses().set_index("bus_id")
    assert buses.voltage_pu["2"] == pytest.approx(1.01)
