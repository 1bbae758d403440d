"""power-grid-model's and pandapower's asymmetric data, against those tools' own results."""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from feederflow.data_schemas.validation import load_grid
from support.foreign_files import power_grid_model_input, saved
from support.opendss_peer import our_voltages, solved
from support.power_grid_model_results import asym_output, differences, scenarios

CASES = Path(__file__).resolve().parents[5] / "shared/reference/power-grid-model/power_flow"
NAMES = sorted({p.parent.relative_to(CASES).as_posix() for p in CASES.rglob("asym_output*.json")})


@pytest.mark.parametrize("name", NAMES)
def test_a_validation_case_to_its_own_tolerances(tmp_path, name):
    params = json.loads((CASES / name / "params.json").read_text()) | {"left_out": ()}
    method = "linear" if params["calculation_method"] == "linear" else "auto"
    for data, expected in scenarios(CASES / name, "asym_output"):
        flow = solved(saved(tmp_path, data), method=method, tolerance=1e-13)
        ours = asym_output(data, flow)
        compared = {
            kind: [{k: row[k] for k in row.keys() - {"p", "q", "loading"}} for row in rows]
            for kind, rows in expected.items()
            if kind in ("node", "line", "asym_line", "transformer")
        }
        assert compared
        assert not list(differences(data, ours, compared, params))


def phase_voltages(flow, buses):
    volts = our_voltages(flow)
    return np.array([[volts[str(bus), phase] for phase in (1, 2, 3)] for bus in buses])


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"r_grounding_to": 0.03, "x_grounding_to": 0.01},
        {"winding_from": 1, "clock": 6, "r_grounding_from": 9},
        {"winding_from": 0, "clock": 0, "i0_zero_sequence": 1.2},
        {"winding_from": 0, "clock": 0, "i0_zero_sequence": 2, "p0_zero_sequence": 3e5},
        {"winding_from": 0, "winding_to": 4, "clock": 5},
    ],
    ids=str,
)
def test_every_component_as_power_grid_model_solves_it(tmp_path, change):
    pgm = pytest.importorskip("power_grid_model")
    from power_grid_model.utils import json_deserialize

    dataset = power_grid_model_input()
    data = dataset["data"]
    data["asym_load"].append(data["asym_load"][0] | {"id": 56, "node": 5, "type": 2})
    data["asym_load"][1]["p_specified"] = [3e4, 0, 1e4]
    data["asym_gen"] = [data["asym_load"][1] | {"id": 57, "node": 6, "type": 1}]
    data["source"][0]["z01_ratio"] = 2.5
    data["shunt"][0] |= {"g0": 2e-3, "b0": -1e-3}
    data["transformer"][0] |= change
    data["transformer"][1] |= {"r_grounding_from": 0.02}
    data["three_winding_transformer"][0] |= {"x_grounding_2": 0.4}
    for line in data["line"]:
        line |= {"r0": 2, "x0": 1.4, "c0": 5e-7, "tan0": 0.03}
    # power-grid-model has no asymmetric generic branch.
    del data["generic_branch"], data["sym_load"][2], data["node"][7]
    model = pgm.PowerGridModel(json_deserialize(json.dumps(dataset)))
    nodes = model.calculate_power_flow(symmetric=False, error_tolerance=1e-9)["node"]
    ours = phase_voltages(solved(saved(tmp_path, dataset)), nodes["id"])
    theirs = nodes["u"] * np.exp(1j * nodes["u_angle"])
    assert np.abs(ours / theirs - 1).max() < 1e-5


@pytest.mark.parametrize(
    ("group", "shift_deg", "mag0_percent"), [("Dyn", 150, 1e9), ("Dyn", 30, 100), ("YNyn", 0, 900)]
)
def test_an_unbalanced_net_as_pandapower_solves_it(group, shift_deg, mag0_percent):
    from support.pandapower_nets import pp

    if mag0_percent < 1e9 and tuple(map(int, version("pandapower").split(".")[:2])) < (3, 5):
        pytest.skip("older versions of pandapower take mag0_percent as a plain ratio")
    net = pp.create_empty_network()
    grid, mv, lv, end = (pp.create_bus(net, kv) for kv in (20, 20, 0.4, 0.4))
    pp.create_ext_grid(net, grid, 1.02, s_sc_max_mva=1e9, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    for start, to, km in ((grid, mv, 3), (lv, end, 0.2)):
        zero = {"r0_ohm_per_km": 0.9, "x0_ohm_per_km": 0.35, "c0_nf_per_km": 150}
        pp.create_line_from_parameters(net, start, to, km, 0.2, 0.08, 260, 0.27, **zero)
    pp.create_transformer_from_parameters(
        *(net, mv, lv, 0.4, 20, 0.41, 1.2, 4, 0, 0, shift_deg),
        **{"vector_group": group, "vk0_percent": 3.5, "vkr0_percent": 1.5, "mag0_rx": 0.2},
        **{"mag0_percent": mag0_percent, "si0_hv_partial": 0.9 if group == "Dyn" else 0.5},
    )
    pp.create_asymmetric_load(net, end, 0.03, 0.004, 0.01, 0.008, 0, 0.002, scaling=0.8)
    pp.create_asymmetric_load(net, end, 0.002, 0.02, 0, 0, 0.005, 0, type="delta")
    pp.create_asymmetric_sgen(net, end, 0, 0.015, 0, 0, -0.003, 0)
    pp.create_load(net, end, 0.04, 0.01, type="delta")
    flow = solved(load_grid(net))
    pp.runpp_3ph(net, numba=False, tolerance_mva=1e-10, max_iteration=60)
    result = net.res_bus_3ph
    theirs = np.column_stack(
        [result[f"vm_{p}_pu"] * np.exp(1j * np.radians(result[f"va_{p}_degree"])) for p in "abc"]
    )
    ours = phase_voltages(flow, net.bus.index) * 3**0.5 / (1e3 * net.bus[["vn_kv"]].to_numpy())
    assert np.abs(ours - theirs).max() < 1e-6
