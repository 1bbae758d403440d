"""Each input attribute of power-grid-model in turn, against its own result."""

import json
import re

import numpy as np
import pytest
from feederflow.data_schemas.formats.power_grid_model.inventory import ATTRIBUTES
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import solve_grid
from support.foreign_files import power_grid_model_input, saved
from support.opendss_peer import our_voltages, solved

pgm = pytest.importorskip("power_grid_model")
utils = pytest.importorskip("power_grid_model.utils")

DECLARED = {
    str(getattr(component, "value", component)): meta.dtype.names
    for component, meta in pgm.power_grid_meta_data["input"].items()
}
# Values for codes, and for attributes that the dataset leaves blank.
VALUES = {
    "type": 1, "tap_pos": 4, "tap_nom": 4, "tap_min": 6, "tap_max": 0, "clock": 7, "clock_12": 6,
    "clock_13": 1, "winding_to": 0, "winding_from": 0, "winding_1": 0, "winding_2": 0,
    "winding_3": 4, "sn": 7e5, "i_n": 200, "rx_ratio": 0.4, "z01_ratio": 3, "pk_min": 4800,
    "i0_zero_sequence": 0.5, "p0_zero_sequence": 2000, "g0": 1e-3, "b0": 2e-3,
}  # fmt: skip
PATTERNS = {"[rx]_grounding": 0.02, r"uk_\d+_": 0.07, r"pk_\d+_": 8e4, "c_": 2e-8}


def dataset_with(component=None, attribute=None):
    dataset = power_grid_model_input()
    data = dataset["data"]
    data["asym_load"][0] |= {"node": 5, "p_specified": [3e4, 0, 1e4], "q_specified": [0, 3e3, 1e3]}
    data["asym_gen"] = [data["asym_load"][0] | {"id": 57, "node": 4}]
    data["shunt"][0] |= {"g0": 2e-3, "b0": -1e-3}
    for line in data["line"]:
        line |= {"r0": 2, "x0": 1.4, "c0": 5e-7, "tan0": 0.03}
    if component is None:
        return dataset
    row, random = data[component][0], np.random.default_rng(list(attribute.encode()))
    value = next((v for p, v in PATTERNS.items() if re.match(p, attribute)), None)
    if "status" in attribute or attribute == "tap_side":
        value = 1 - row[attribute]
    elif attribute in row and not re.match("type|tap_[^s]|clock|winding", attribute):
        value = (np.array(row[attribute]) * random.uniform(1.02, 1.06)).tolist()
    row[attribute] = VALUES[attribute] if value is None else value
    # Only an odd clock number fits a star and a delta, and only an even one two stars.
    if attribute == "winding_from":
        row["clock"] = 6
    return dataset


def their_volts(dataset, symmetric):
    model = pgm.PowerGridModel(utils.json_deserialize(json.dumps(dataset)))
    nodes = model.calculate_power_flow(symmetric=symmetric, error_tolerance=1e-9)["node"]
    return nodes["id"], nodes["u_pu" if symmetric else "u"] * np.exp(1j * nodes["u_angle"])


def test_every_attribute_that_power_grid_model_declares_is_listed():
    for component, names in DECLARED.items():
        if component != "fault" and not component.endswith("_sensor"):
            assert set(names) == {"id", *ATTRIBUTES[component].split()}


@pytest.mark.parametrize(
    ("component", "attribute"),
    [
        (component, name)
        for component in dataset_with()["data"]
        for name in DECLARED[component]
        if name != "id" and "node" not in name
    ],
)
def test_each_attribute_gives_its_voltages(tmp_path, component, attribute):
    dataset = dataset_with(component, attribute)
    if re.match("[rxcgb]0|tan0|z01|.*_zero_sequence|.*_grounding", attribute):
        # power-grid-model has no asymmetric generic branch.
        data = dataset["data"]
        del data["generic_branch"], data["sym_load"][2], data["node"][7]
        ids, theirs = their_volts(dataset, symmetric=False)
        volts = our_voltages(solved(saved(tmp_path, dataset)))
        ours = [[volts[str(bus), phase] for phase in (1, 2, 3)] for bus in ids]
        assert np.array(ours) == pytest.approx(theirs, rel=1e-5)
    else:
        ids, theirs = their_volts(dataset, symmetric=True)
        flow = solve_grid(load_grid(saved(tmp_path, dataset)), SolveSettings(tolerance=1e-11))
        assert np.nan_to_num(flow.v_pu[: len(ids)]) == pytest.approx(theirs, abs=1e-6)
