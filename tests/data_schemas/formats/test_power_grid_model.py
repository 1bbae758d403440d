import json

import msgpack
import numpy as np
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.formats import read_source
from feederflow.data_schemas.formats.power_grid_model import write
from feederflow.data_schemas.validation import load_grid, validate
from support.foreign_files import columns_of, power_grid_model_input, saved


@pytest.fixture
def dataset():
    return power_grid_model_input()


@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.parametrize("form", ["json", "msgpack"])
def test_each_form_that_power_grid_model_writes_reads_the_same(tmp_path, dataset, form, compact):
    utils = pytest.importorskip("power_grid_model.utils")
    path = tmp_path / "no_suffix"
    serialize = getattr(utils, f"{form}_serialize_to_file")
    serialize(path, utils.json_deserialize(json.dumps(dataset)), use_compact_list=compact)
    assert columns_of(load_grid(path)) == columns_of(load_grid(saved(tmp_path, dataset)))


def test_a_step_up_transformer_is_turned_around(tmp_path, dataset):
    transformers = load_grid(saved(tmp_path, dataset))["transformers"]
    assert transformers["hv_kv"].tolist() == [10.75, 10.5]
    assert transformers.text("vector_group").to_pylist() == ["Dyn5", "Dyn11"]
    assert transformers.is_choice("tap_side", "lv").tolist() == [False, True]
    assert transformers["tap_step_percent"] == pytest.approx([-250 / 107.5, 2])


def test_sensors_and_faults_are_left_out_with_a_warning(tmp_path, dataset):
    dataset["data"] |= {"sym_power_sensor": [{"id": 90}], "fault": [{"id": 91}]}
    remarks = [str(finding) for finding in read_source(saved(tmp_path, dataset)).findings]
    assert sum("no part of a load flow" in remark for remark in remarks) == 2


def test_a_tap_outside_its_range_is_held_to_it_with_a_warning(tmp_path, dataset):
    dataset["data"]["transformer"][0]["tap_pos"] = 9
    validated = validate(read_source(saved(tmp_path, dataset)))
    assert validated.grid["transformers"]["tap_position"][0] == 5
    assert any("row 30, column tap_pos: 9 is outside" in str(f) for f in validated.warnings)


@pytest.mark.parametrize(
    ("component", "change", "message"),
    [
        ("line", {"to_node": 99}, "line by id, row 20, column to_bus: '99'"),
        ("line", {"r1": "high"}, "column r1: 'high' is not a number"),
        ("line", {"id": 21}, "'21'"),
        ("sym_load", {"status": None}, "row 50, column status: is blank"),
        ("sym_load", {"type": 3}, "column type: 3 is not a known code"),
        ("source", {"u_ref": None}, "column u_ref: is blank"),
        ("asym_load", {"p_specified": [1, 2]}, "a number for each phase"),
    ],
)
def test_a_bad_attribute_is_named(tmp_path, dataset, component, change, message):
    dataset["data"][component][0] |= change
    with pytest.raises(InputError, match=message):
        load_grid(saved(tmp_path, dataset))


def test_faults_in_several_rows_are_reported_together_and_located(tmp_path, dataset):
    data = dataset["data"]
    data["line"][1]["c1"], data["sym_gen"][0]["node"] = None, 99
    del data["asym_load"][0]["q_specified"]
    errors = validate(read_source(saved(tmp_path, dataset))).errors
    assert {(e.table, e.index) for e in errors} == {("lines", 1), ("generators", 0), ("loads", 3)}


def test_an_unknown_component_is_refused(tmp_path, dataset):
    dataset["data"]["sym_loads"] = dataset["data"].pop("sym_load")
    with pytest.raises(InputError, match="'sym_loads' is no component that is modelled"):
        load_grid(saved(tmp_path, dataset))


def test_results_are_not_taken_for_a_grid(tmp_path, dataset):
    with pytest.raises(InputError, match="of type 'sym_output', and so no grid"):
        load_grid(saved(tmp_path, dataset | {"type": "sym_output"}))


def test_deeply_nested_msgpack_is_refused(tmp_path):
    path = tmp_path / "grid.msgpack"
    path.write_bytes(b"\x81" + msgpack.packb("attributes") + b"\x91" * 100_000 + b"\x00")
    with pytest.raises(InputError, match="not valid msgpack"):
        load_grid(path)


def test_regulators_survive_writing(tmp_path, dataset):
    band = {"status": 1, "u_band": 120, "line_drop_compensation_r": 0.3}
    dataset["data"]["transformer_tap_regulator"] = [
        band | {"id": 80, "regulated_object": 31, "control_side": 1, "u_set": 10710},
        band | {"id": 81, "regulated_object": 40, "control_side": 2, "u_set": 6060},
    ]
    del dataset["data"]["three_winding_transformer"][0]["uk_12_min"]
    dataset["data"]["voltage_regulator"] = [
        {"id": 82, "regulated_object": 60, "status": 1, "u_ref": 1.01, "q_max": 5e4}
    ]
    grid = load_grid(saved(tmp_path, dataset))
    write(grid, tmp_path / "again.json")
    for each in (grid, load_grid(tmp_path / "again.json")):
        regulators = each["tap_regulators"]
        assert regulators["voltage_pu"] == pytest.approx([1.02, 1.01])
        assert regulators.is_choice("control_side", "hv").tolist() == [True, False]
        assert regulators["three_winding_transformer_id"].tolist() == [-1, 0]
        assert (each["generators"]["voltage_pu"], each["generators"]["q_max_kvar"]) == (1.01, 50)


def test_what_the_format_cannot_hold_is_refused_and_nothing_is_written(tmp_path, dataset):
    grid = load_grid(saved(tmp_path, dataset))
    model = grid["loads"].schema.by_name["model"].choices.index("exponential")
    grid = grid.changed("loads", model=np.full(4, model, np.int8), p_exponent=np.full(4, 1.5))
    with pytest.raises(InputError, match="loads: '50' has an exponent"):
        write(grid, tmp_path / "out.json")
    assert [path.name for path in tmp_path.iterdir()] == ["grid.json"]


def test_an_unknown_attribute_is_named_and_a_label_is_not(tmp_path, dataset):
    dataset["data"]["source"][0] |= {"name": "north", "rx_ration": 0.3, "spare": None}
    (warning,) = (f for f in read_source(saved(tmp_path, dataset)).findings if f.code != "balanced")
    assert str(warning).endswith(
        "source: the attribute rx_ration is not known, and is left out. "
        "Rename it if you meant rx_ratio."
    )


def test_an_id_keeps_all_of_its_digits(tmp_path, dataset):
    dataset["data"]["sym_load"][0]["id"] = 2**53 + 1
    assert load_grid(saved(tmp_path, dataset))["loads"].ids[0].as_py() == "9007199254740993"
