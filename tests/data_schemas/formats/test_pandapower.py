import json
import subprocess
import sys

import numpy as np
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.formats import read_source
from feederflow.data_schemas.validation import load_grid
from support.foreign_files import pandapower_json, saved


def test_a_net_of_version_2(tmp_path):
    grid = load_grid(saved(tmp_path, pandapower_json()))
    assert grid["buses"]["longitude"] == pytest.approx([5.5, np.nan, np.nan], nan_ok=True)
    assert grid["lines"]["rating_a"] == 250
    assert grid["transformers"]["load_loss_kw"] == pytest.approx([5.6])
    assert grid["transformers"]["tap_step_percent"] == 2.5
    assert (grid["loads"]["p_impedance_share"], grid["loads"]["q_impedance_share"]) == (0.25, 0.25)


def test_reading_imports_no_module_that_the_file_names(tmp_path):
    controller = {"object": {"_module": "colorsys", "_class": "Any"}, "in_service": False}
    net = pandapower_json(controller=[controller])
    net["_object"]["note"] = {"_module": "colorsys", "_class": "function", "_object": "rgb_to_hls"}
    script = (
        "import sys; from feederflow.data_schemas.formats import read_source;"
        "read_source(sys.argv[1]); print({'colorsys', 'pandapower'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, saved(tmp_path, net)]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize(
    ("table", "row", "message"),
    [
        ("controller", {"object": {"_class": "DERController"}}, "a DERController"),
        ("svc", {"bus": 1}, "the element svc is not modelled"),
        ("dcline", {"from_bus": 0, "to_bus": 1}, "the element dcline is not modelled"),
        (
            "impedance",
            {"from_bus": 0, "to_bus": 1, "rft_pu": 1, "rtf_pu": 2, "xft_pu": 1, "sn_mva": 1},
            "rtf_pu: 2 differs from rft_pu",
        ),
        (
            "shunt",
            {"bus": 1, "p_mw": 0, "q_mvar": 1, "step_dependency_table": True},
            "step characteristic",
        ),
    ],
)
def test_what_is_not_modelled_is_refused_unless_out_of_service(tmp_path, table, row, message):
    with pytest.raises(InputError, match=f"{table}, row 0.*{message}"):
        load_grid(saved(tmp_path, pandapower_json(**{table: [row | {"in_service": True}]})))
    grid = load_grid(saved(tmp_path, pandapower_json(**{table: [row | {"in_service": False}]})))
    assert len(grid["buses"]) == 3


def test_an_open_switch_away_from_its_line_is_refused(tmp_path):
    switch = {"bus": 2, "element": 0, "et": "l", "closed": False}
    with pytest.raises(InputError, match="switch, row 0, column bus: 2 is no end of its line"):
        load_grid(saved(tmp_path, pandapower_json(switch=[switch])))


def test_projected_coordinates_are_left_out_with_a_warning(tmp_path):
    source = read_source(saved(tmp_path, pandapower_json(bus_geodata=[{"x": 3.4e6, "y": 5.3e6}])))
    assert "longitude" not in source.tables["buses"].columns
    assert "not longitude and latitude" in str(source.findings[0])


@pytest.mark.parametrize(
    "net",
    [
        {"bus": {"vn_kv": {"0": 10.0}}, "version": 1.2},
        pandapower_json()["_object"] | {"version": 1.6},
        pandapower_json(load=[{"bus": 2, "p_kw": 200}]),
    ],
)
def test_a_net_of_version_1_is_told_how_to_save_it_again(tmp_path, net):
    with pytest.raises(InputError, match=r"pandapower 1\.x.*save it again with to_json"):
        read_source(saved(tmp_path, net))


def test_a_tap_controller_of_version_2(tmp_path):
    state = {"tid": 0, "trafotable": "trafo", "side": "lv", "u_lower": 0.98, "u_upper": 1.04}
    controller = {"controller": {"_class": "DiscreteTapControl", "_object": json.dumps(state)}}
    source = read_source(saved(tmp_path, pandapower_json(controller=[controller])))
    columns = source.tables["tap_regulators"].columns
    assert (*columns["voltage_pu"], *columns["band_pu"]) == pytest.approx((1.01, 0.06))
