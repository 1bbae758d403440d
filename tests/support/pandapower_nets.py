"""Nets to compare with pandapower. Importing this skips the test where pandapower cannot run."""

import copy
from functools import cache

import numpy as np
import pandas as pd
import pytest

if int(pd.__version__.split(".")[0]) >= 3:
    pytest.skip("pandapower does not run on pandas 3", allow_module_level=True)
pp = pytest.importorskip("pandapower")

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def run(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=30)
    return net


def every_element():
    """Return a net with each element and kind of switch that is read, but no held voltages."""
    return copy.deepcopy(_every_element())


@cache
def _every_element():
    net = pp.create_empty_network(f_hz=60, sn_mva=7)
    hv = pp.create_bus(net, 110, index=50, geodata=(5.1, 52.1))
    a, b, c, d, e, f, dead = (pp.create_bus(net, 20) for _ in range(7))
    ten, low = pp.create_bus(net, 10), pp.create_bus(net, 0.4)
    net.bus.loc[dead, "in_service"] = False
    pp.create_ext_grid(net, hv, vm_pu=1.02, va_degree=10, s_sc_max_mva=100)
    pp.create_transformer(net, hv, a, "25 MVA 110/20 kV", tap_pos=-3, parallel=2, df=0.8)
    spare = pp.create_transformer(net, hv, a, "25 MVA 110/20 kV")
    pp.create_switch(net, a, spare, "t", closed=False)
    pp.create_transformer(net, c, low, "0.4 MVA 20/0.4 kV", tap_pos=1)
    pp.create_transformer3w_from_parameters(
        net, hv, f, ten, 110, 20, 10, 63, 25, 38, 10.4, 12, 9, 0.28, 0.32, 0.35, 35, 0.89,
        shift_mv_degree=30, shift_lv_degree=150, tap_side="mv", tap_step_percent=1.2,
        tap_step_degree=0, tap_pos=3, tap_neutral=1, tap_min=-5, tap_max=5,
        tap_changer_type="Ratio",
    )  # fmt: skip
    pp.create_line(net, a, b, 2.5, CABLE, parallel=2, df=0.9)
    pp.create_line_from_parameters(net, b, c, 3, 0.2, 0.1, 250, 0.3, g_us_per_km=2)
    pp.create_switch(net, c, pp.create_line(net, a, c, 6, CABLE), "l", closed=False)
    pp.create_line(net, b, dead, 4, CABLE)
    pp.create_line(net, a, c, 1, CABLE, in_service=False)
    pp.create_switch(net, c, d, "b")
    pp.create_switch(net, a, d, "b", closed=False)
    pp.create_switch(net, d, e, "b", z_ohm=0.5)
    pp.create_impedance(net, b, e, 0.02, 0.05, 10, gf_pu=0.001, bf_pu=0.01)
    pp.create_load(net, b, 2, 0.5, scaling=0.7)
    pp.create_load(net, dead, 1)
    pp.create_load(net, c, 9, in_service=False)
    pp.create_load(net, f, 12, 3)
    pp.create_load(net, ten, 20, 6, const_z_p_percent=30, const_i_q_percent=40)
    pp.create_asymmetric_load(net, low, 0.05, 0.1, 0.02, q_a_mvar=0.01, scaling=0.9)
    pp.create_asymmetric_sgen(net, low, 0.01, 0, 0.02)
    pp.create_sgen(net, d, 1.5, -0.2, scaling=0.5)
    pp.create_storage(net, e, 0.6, 2, q_mvar=0.1)
    pp.create_motor(net, e, 0.4, 0.85, efficiency_percent=92, loading_percent=80)
    pp.create_shunt(net, b, -0.4, 0.01, vn_kv=21, step=2, max_step=3)
    pp.create_ward(net, c, 0.3, 0.1, 0.2, 0.05)
    return net


def _changed(table, **cells):
    def make():
        net = every_element()
        for column, value in cells.items():
            net[table].loc[0, column] = value
        return net

    return make


def _open_winding():
    net = every_element()
    pp.create_switch(net, net.trafo3w.lv_bus[0], 0, "t3", closed=False)
    return net


def _saved_options():
    net = every_element()
    pp.set_user_pf_options(
        net, trafo_model="pi", calculate_voltage_angles=False, voltage_depend_loads=False
    )
    return net


VARIANTS = {
    "plain": every_element,
    "tap on the low side": _changed("trafo", tap_side="lv"),
    "negative step": _changed("trafo", tap_step_percent=-1.5),
    "tap past its range": _changed("trafo", tap_pos=-11),
    "tap without a changer": _changed("trafo", tap_changer_type=None),
    "tap at an angle": _changed("trafo", tap_step_degree=40),
    "low-side tap at an angle": _changed("trafo", tap_step_degree=40, tap_side="lv"),
    "ideal shifter": _changed("trafo", tap_changer_type="Ideal", tap_step_degree=0),
    "second tap": _changed(
        "trafo",
        tap2_pos=2,
        tap2_neutral=0,
        tap2_step_percent=1,
        tap2_side="lv",
        tap2_changer_type="Ratio",
    ),
    "three windings, hv tap": _changed("trafo3w", tap_side="hv"),
    "three windings, star tap": _changed("trafo3w", tap_at_star_point=True),
    "three windings, hv star tap": _changed("trafo3w", tap_at_star_point=True, tap_side="hv"),
    "star tap without angle": _changed("trafo3w", tap_at_star_point=True, tap_step_degree=None),
    "three windings, one open": _open_winding,
    "saved options": _saved_options,
}


def every_setting():
    """Return a net in which each limit, table and curve binds, so that a change to it shows."""
    net = every_element()
    hv, (b, c, d) = net.ext_grid.bus[0], net.bus.index[2:5]
    ten, low = net.load.bus[4], net.asymmetric_load.bus[0]
    # Each first row can be moved to another bus of its voltage.
    for bus, km in ((hv, 5), (ten, 0.5), (low, 0.1)):
        pp.create_line(net, bus, pp.create_bus(net, net.bus.vn_kv[bus]), km, CABLE)
    net.load.loc[0, "bus"] = own = pp.create_bus(net, 20)
    pp.create_line(net, d, own, 1, CABLE)
    net.load.loc[0, ["const_z_p_percent", "const_i_q_percent"]] = 20.0, 30.0
    net.trafo.loc[0, "shift_degree"] = net.trafo.loc[1, "shift_degree"] = 30.0
    net.switch = net.switch.rename(index={0: 4, 4: 0}).sort_index()
    net.trafo["tap2_changer_type"] = net.trafo["tap2_side"] = None
    second = {
        "side": "lv",
        "changer_type": "Ratio",
        "pos": 2.0,
        "neutral": 1.0,
        "step_percent": 1.0,
    }
    for name, value in second.items():
        net.trafo.loc[0, f"tap2_{name}"] = value
    net.line["temperature_degree_celsius"], net.line["alpha"] = 70.0, 0.0039
    pp.create_gen(net, b, 3, 1.1, min_p_mw=0, max_p_mw=2, min_q_mvar=-1, max_q_mvar=1)
    pp.create_xward(net, c, 0.2, 0.1, 0.1, 0.05, 1, 20, 1.03)
    net.sgen[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0, 1.2, -0.1, 0.1
    net["q_capability_curve_table"] = pd.DataFrame(
        [(n, p, -q, q) for n in (0, 1) for p, q in ((0.0, 0.08 + n), (4.0, 0.02))],
        columns=["id_q_capability_curve", "p_mw", "q_min_mvar", "q_max_mvar"],
    )
    pp.control.create_q_capability_characteristics_object(net)
    impedances = {f"vk_{w}_percent": 10.5 + n for n, w in enumerate(("hv", "mv", "lv"))}
    impedances |= {f"vkr_{w}_percent": 0.3 for w in ("hv", "mv", "lv")}
    steps = pd.DataFrame({"id_characteristic": 0, "step": range(-4, 5)})
    net["trafo_characteristic_table"] = steps.assign(
        voltage_ratio=1.002 + 0.011 * steps.step,
        angle_deg=0.4 * steps.step,
        vk_percent=12 + 0.2 * steps.step,
        vkr_percent=0.3,
        **impedances,
    )
    net["shunt_characteristic_table"] = steps.assign(q_mvar=-0.3 * steps.step, p_mw=0.01)
    for table in ("trafo", "trafo3w"):
        net[table].loc[0, "id_characteristic_table"] = 0
    for table in ("gen", "sgen"):
        net[table].loc[0, "id_q_capability_characteristic"] = 0
    pp.set_user_pf_options(
        net,
        enforce_p_lims=True,
        enforce_q_lims=True,
        consider_line_temperature=True,
        tolerance_mva=1e-9,
        max_iteration=50,
    )
    return net


def phasors(magnitude, degrees):
    return np.asarray(magnitude) * np.exp(1j * np.radians(np.asarray(degrees)))


def differences(buses, branches, net):
    """Return the table and index of each element whose results differ from a solved net's.

    Our `buses` go by their id, and our `branches` by their kind and id.
    """
    buses, theirs = buses.loc[net.bus.index.astype(str)], net.res_bus.loc[net.bus.index]
    voltages = phasors(buses.voltage_pu, buses.angle_deg), phasors(theirs.vm_pu, theirs.va_degree)
    found = [("bus", index) for index in theirs.index[~np.isclose(*voltages, 0, 1e-7, True)]]
    tables = {"line": "line", "transformer": "trafo", "winding": "trafo3w"}
    names = [
        name if kind == "branch" else f"{tables.get(kind.split('_')[0])} {name}"
        for kind, name in branches.index
    ]
    ours = branches.groupby(names).agg({"loading_percent": "max", "loss_kw": "sum"}).fillna(0)
    for table in tables.values():
        theirs = net[f"res_{table}"].fillna(0)
        mine = ours.loc[[f"{table} {index}" for index in theirs.index]]
        equal = np.isclose(mine.loading_percent, theirs.loading_percent, 1e-5, 1e-5)
        equal &= np.isclose(mine.loss_kw, 1e3 * theirs.pl_mw, 1e-5, 1e-4)
        found += [(table, index) for index in theirs.index[~equal]]
    return found
