"""pandapower's own results, through the whole job."""

import copy

import numpy as np
import pytest
from feederflow.data_schemas.formats import read_source
from feederflow.data_schemas.formats.power_grid_model import write
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline import InputError, solve
from support.pandapower_nets import VARIANTS, every_element, phasors, pp, run

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def assert_same_as_pandapower(results, net):
    buses = results.buses().set_index("bus_id").loc[net.bus.index.astype(str)]
    np.testing.assert_allclose(
        phasors(buses.voltage_pu, buses.angle_deg),
        phasors(net.res_bus.vm_pu, net.res_bus.va_degree),
        rtol=0,
        atol=1e-7,
    )
    branches = results.branches().set_index(["kind", "branch_id"])
    for kind, theirs, current_ka in (
        ("line", net.res_line, net.res_line.i_ka),
        ("transformer", net.res_trafo, net.res_trafo[["i_hv_ka", "i_lv_ka"]].max(axis=1)),
    ):
        ours = branches.loc[kind].loc[theirs.index.astype(str)].fillna({"current_a": 0})
        np.testing.assert_allclose(ours.current_a, 1e3 * current_ka.fillna(0), 1e-5, 1e-5)
        for column, wanted in (
            ("loading_percent", theirs.loading_percent),
            ("loss_kw", 1e3 * theirs.pl_mw),
        ):
            np.testing.assert_allclose(ours[column].fillna(0), wanted.fillna(0), 1e-5, 1e-5)


def public_net(name):
    if name.startswith("1-"):
        return pytest.importorskip("simbench").get_simbench_net(name)
    return getattr(pytest.importorskip("pandapower.networks"), name)()


@pytest.mark.parametrize("name", ["lv_schutterwald", "mv_oberrhein", "1-MVLV-urban-all-0-sw"])
def test_public_grids(tmp_path, name):
    net = run(public_net(name))
    net.pop("profiles", None)
    pp.to_json(net, str(tmp_path / "net.json"))
    assert_same_as_pandapower(solve(tmp_path / "net.json", tmp_path / "out"), net)


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_element_from_memory(tmp_path, variant):
    net = run(VARIANTS[variant]())
    assert_same_as_pandapower(solve(net, tmp_path / "out", tolerance=1e-10), net)


def test_held_voltages(tmp_path):
    net = every_element()
    pp.create_gen(net, net.load.bus[0], 2, vm_pu=1.06, scaling=0.5)
    pp.create_xward(net, net.ward.bus[0], 0.2, 0.1, 0.1, 0.05, 1, 20, 1.03)
    assert_same_as_pandapower(solve(net, tmp_path / "out", tolerance=1e-10), run(net))


@pytest.mark.parametrize("variant", ["negative step", "tap at an angle", "three windings, hv tap"])
def test_power_grid_model_gets_pandapowers_voltages_from_our_export(tmp_path, variant):
    pgm, utils = map(pytest.importorskip, ("power_grid_model", "power_grid_model.utils"))
    net = run(VARIANTS[variant]())
    write(load_grid(net), tmp_path / "out.json")
    model = pgm.PowerGridModel(utils.json_deserialize_from_file(tmp_path / "out.json"))
    nodes = model.calculate_power_flow()["node"]
    wanted = net.res_bus.loc[nodes["id"]].fillna(0)
    assert phasors(nodes["u_pu"], np.degrees(nodes["u_angle"])) == pytest.approx(
        phasors(wanted.vm_pu, wanted.va_degree), abs=1e-7
    )


def test_an_ignored_tap_gets_a_warning_and_the_net_is_left_alone():
    net = VARIANTS["tap without a changer"]()
    before = copy.deepcopy(net)
    remarks = [str(finding) for finding in read_source(net).findings]
    assert any("trafo, row 0, column tap_pos: -3 is ignored" in remark for remark in remarks)
    assert pp.toolbox.nets_equal(net, before)


def test_coordinates_and_controllers_in_a_saved_net(tmp_path):
    net, path = every_element(), tmp_path / "net.json"
    pp.to_json(net, str(path))
    assert load_grid(path)["buses"]["latitude"][0] == 52.1
    pp.control.DiscreteShuntController(net, 0, 1.0)
    pp.to_json(net, str(path))
    for source in (net, path):
        with pytest.raises(InputError, match="a DiscreteShuntController controller is not model"):
            load_grid(source)
