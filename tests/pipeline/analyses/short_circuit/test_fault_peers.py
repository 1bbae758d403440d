"""Fault currents against pandapower, the standard's example and OpenDSS."""

import copy

import numpy as np
import pytest

pp = pytest.importorskip("pandapower")

from feederflow.pipeline import InputError, short_circuit, solve  # noqa: E402
from pandapower.shortcircuit import calc_sc  # noqa: E402
from support.fault_nets import iec_example, town, with_fault_data  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore:Calculation does not")
THEIRS = {"three-phase": "3ph", "two-phase": "2ph", "earth": "1ph"}


def by_bus(results, net):
    return results.buses().set_index("bus_id").loc[net.bus.index.astype(str)]


def assert_agrees(net, out, fault, case, tolerance=10):
    results = short_circuit(net, out, fault=fault, case=case, lv_tolerance_percent=tolerance)
    ours, net = by_bus(results, net), copy.deepcopy(net)
    calc_sc(net, fault=THEIRS[fault], case=case, ip=fault != "earth", lv_tol_percent=tolerance)
    np.testing.assert_allclose(ours.ikss_ka, net.res_bus_sc.ikss_ka, rtol=1e-5)
    if fault != "earth":
        np.testing.assert_allclose(ours.ip_ka, net.res_bus_sc.ip_ka, rtol=1e-5)
        np.testing.assert_allclose(ours.sk_mva, net.res_bus_sc.skss_mw, rtol=1e-5)
    return ours


@pytest.mark.parametrize("case", ["max", "min"])
@pytest.mark.parametrize("fault", THEIRS)
def test_a_mesh_with_every_infeed_agrees_with_pandapower(tmp_path, fault, case):
    net = town(seed=len(fault))
    # pandapower earths a machine's star point through an arbitrary, large impedance.
    net.gen["in_service"] = fault != "earth"
    assert_agrees(net, tmp_path / "r.zarr", fault, case, 6 if fault == "two-phase" else 10)


@pytest.mark.parametrize("group", ["YNyn", "Yyn", "YNd", "YNy", "Yd"])
def test_earth_faults_follow_the_windings(tmp_path, group):
    net = town(group)
    net.gen["in_service"] = False
    assert_agrees(net, tmp_path / "r.zarr", "earth", "max")


def test_mv_oberrhein_agrees_with_pandapower(tmp_path):
    from pandapower.networks import mv_oberrhein

    assert_agrees(with_fault_data(mv_oberrhein()), tmp_path / "r.zarr", "three-phase", "max")


def test_the_standards_example(tmp_path):
    ours = assert_agrees(iec_example(), tmp_path / "r.zarr", "three-phase", "max")
    published_ka = [40.6447, 31.7831, 19.6730, 16.2277, 33.1894, 37.5629, 25.5895, 13.5778]
    np.testing.assert_allclose(ours.ikss_ka[:8], published_ka, rtol=2e-5)


def test_one_fault_gives_pandapowers_currents_and_voltages(tmp_path):
    net = town()
    net.trafo.loc[2, "vn_lv_kv"] = 0.4
    net.sgen["in_service"] = False
    bus = int(net.bus.index[-2])
    results = short_circuit(net, tmp_path / "r.zarr", at_bus=bus)
    calc_sc(net, bus=bus, branch_results=True)
    branches, theirs = results.branches(), net.res_line_sc[net.line.in_service]
    lines = branches[branches.kind == "line"].set_index("branch_id").loc[theirs.index.astype(str)]
    np.testing.assert_allclose(lines.fault_current_ka, theirs.ikss_ka.fillna(0), atol=1e-6)
    voltage_pu = by_bus(results, net).fault_voltage_pu.to_numpy()
    ends = net.line.from_bus[theirs.index]
    np.testing.assert_allclose(voltage_pu[ends], theirs.vm_from_pu, atol=1e-6)
    through_switch = branches.fault_current_ka[branches.kind == "switch"].item()
    assert through_switch == pytest.approx(net.res_trafo_sc.ikss_hv_ka[2])


def test_what_is_not_modelled_stops_only_the_short_circuit(tmp_path):
    net = town()
    pp.create_ward(net, 5, 0, 0, 1, 1)
    net.line["endtemp_degree"] = -5.0
    assert not solve(net, tmp_path / "flow.zarr").summary()["failed_subsystems"]
    with pytest.raises(InputError, match="ward 0 with an impedance"):
        short_circuit(net, tmp_path / "r.zarr")
    assert not (tmp_path / "r.zarr").exists()
