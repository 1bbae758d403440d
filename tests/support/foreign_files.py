"""Small grids in other tools' formats, written by hand."""

import copy
import json

MATPOWER = """function mpc = three
% A feeder in ohms and kW; it's converted at the end.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ %% bus_i type Pd Qd Gs Bs area Vm Va baseKV
    7 3   0   0 0 0   1 1 5 12.5;
    2 1 100  60 0 0   1 1 0 12.5;
    9 1  90 -40 0 0.2 1 1 0 12.5;
];
mpc.gen = [
    7 0 0 10 -10 1.02 100 1;
];
mpc.branch = [
    7 2 0.5 0.25 0    4 0 0 0 0 1;
    2 9 0.8 0.5  0.01 0 0 0 0 0 1;
];
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def _branch(number, start, end, **attributes):
    ends = {"from_node": start, "to_node": end, "from_status": 1, "to_status": 1}
    return {"id": number} | ends | attributes


def _appliance(number, node, p_w, q_var, kind=0):
    power = {"p_specified": p_w, "q_specified": q_var}
    return {"id": number, "node": node, "status": 1, "type": kind} | power


_LINE = {"r1": 0.6, "x1": 0.3, "c1": 8e-7, "tan1": 0.01, "i_n": 300}
_TRANSFORMER = {
    "u1": 10750, "u2": 420, "sn": 630e3, "uk": 0.04, "pk": 5200, "i0": 0.004, "p0": 745,
    "winding_from": 2, "winding_to": 1, "clock": 5, "tap_side": 0, "tap_pos": 2, "tap_min": 5,
    "tap_max": 1, "tap_nom": 3, "tap_size": 250, "uk_min": 0.035, "uk_max": 0.046, "pk_max": 5900,
}  # fmt: skip
_STEP_UP = _TRANSFORMER | {
    "u1": 400, "u2": 10500, "winding_from": 1, "winding_to": 2, "clock": 1, "tap_size": 8,
    "tap_min": 1, "tap_max": 5,
}  # fmt: skip
_THREE_WINDING = {
    "id": 40, "node_1": 1, "node_2": 2, "node_3": 7, "status_1": 1, "status_2": 1, "status_3": 1,
    "u1": 50e3, "u2": 10.6e3, "u3": 6.3e3, "sn_1": 30e6, "sn_2": 20e6, "sn_3": 10e6,
    "uk_12": 0.09, "uk_13": 0.06, "uk_23": 0.03, "pk_12": 2e5, "pk_13": 5e4, "pk_23": 9e4,
    "i0": 0.01, "p0": 2e4, "winding_1": 1, "winding_2": 1, "winding_3": 2, "clock_12": 0,
    "clock_13": 11, "tap_side": 1, "tap_pos": -2, "tap_min": -8, "tap_max": 8, "tap_nom": 0,
    "tap_size": 130, "uk_12_min": 0.08,
}  # fmt: skip
# Phases a and b are alike, since power-grid-model averages the mutuals with b-c in place of a-c.
_ASYMMETRIC_LINE = {
    f"{quantity}_{pair}": (own if pair[0] == pair[1] else mutual) * (1.2 if "c" in pair else 1)
    for quantity, own, mutual in (("r", 0.5, 0.1), ("x", 0.7, 0.4))
    for pair in ("aa", "ba", "bb", "ca", "cb", "cc", "na", "nb", "nc", "nn")
} | {"c0": 1e-7, "c1": 3e-7}
_VOLTS = {1: 50e3, 2: 10.5e3, 3: 10.5e3, 4: 10.5e3, 5: 400, 6: 400, 7: 6e3, 8: 10e3, 9: 10.5e3}
_COMPONENTS = {
    "node": [{"id": number, "u_rated": volts} for number, volts in _VOLTS.items()],
    "source": [{"id": 10, "node": 1, "status": 1, "u_ref": 1.03, "u_ref_angle": 0.2, "sk": 9e8}],
    "line": [_branch(20, 2, 3, **_LINE), _branch(21, 2, 4, **_LINE) | {"to_status": 0}],
    "asym_line": [_branch(22, 3, 9, **_ASYMMETRIC_LINE)],
    "link": [_branch(25, 3, 4)],
    "transformer": [_branch(30, 3, 5, **_TRANSFORMER), _branch(31, 6, 4, **_STEP_UP)],
    "generic_branch": [_branch(35, 4, 8, r1=0.2, x1=2, g1=1e-5, b1=-4e-5, k=1.04, theta=0.1)],
    "three_winding_transformer": [_THREE_WINDING],
    "sym_load": [
        _appliance(50, 5, 3e5, 1e5),
        _appliance(51, 7, 4e6, 1e6, 1),
        _appliance(52, 8, 1e6, 2e5, 2),
    ],
    "asym_load": [_appliance(55, 9, [1e5, 2e5, 4e5], [0, 3e4, 1e4])],
    "sym_gen": [_appliance(60, 6, 2e5, -3e4)],
    "shunt": [{"id": 70, "node": 4, "status": 1, "g1": 1e-4, "b1": 3e-3}],
}


def power_grid_model_input():
    """Return a dataset with every balanced component but the regulators."""
    head = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    return head | {"data": copy.deepcopy(_COMPONENTS)}


def pandapower_json(**tables):
    """Return a net of version 2 as `to_json` saves it, with these tables added or replaced."""
    tables = {
        "bus": [{"vn_kv": kv, "in_service": True} for kv in (20, 20, 0.4)],
        "bus_geodata": [{"x": 5.5, "y": 52.0}],
        "ext_grid": [{"bus": 0, "vm_pu": 1.01}],
        "line": [
            {"from_bus": 0, "to_bus": 1, "length_km": 2, "r_ohm_per_km": 0.3, "x_ohm_per_km": 0.1}
            | {"c_nf_per_km": 200, "max_i_ka": 0.25}
        ],
        "trafo": [
            {"hv_bus": 1, "lv_bus": 2, "sn_mva": 0.4, "vn_hv_kv": 20, "vn_lv_kv": 0.4}
            | {"vk_percent": 6, "vkr_percent": 1.4, "pfe_kw": 1, "i0_percent": 0.3}
            | {"tap_side": "hv", "tap_pos": 1, "tap_neutral": 0, "tap_step_percent": 2.5}
            | {"tap_phase_shifter": False}
        ],
        "switch": [{"bus": 1, "element": 0, "et": "l", "closed": True}],
        "load": [{"bus": 2, "p_mw": 0.2, "q_mvar": 0.05, "const_z_percent": 25}],
    } | tables
    content = {name: _frame(rows) for name, rows in tables.items()} | {"f_hz": 50}
    return {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": content}


def _frame(rows):
    split = {
        "columns": list(rows[0]),
        "index": list(range(len(rows))),
        "data": [list(row.values()) for row in rows],
    }
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": json.dumps(split)}


def saved(folder, content, name="grid.json"):
    path = folder / name
    path.write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
    return path


def columns_of(grid):
    """Return a grid as plain lists, with None for a blank, so that two can be compared."""
    return {
        (name, column.name): table.text(column.name).to_pylist()
        if column.is_text
        else [value if value == value else None for value in table[column.name].tolist()]
        for name, table in grid.tables.items()
        for column in table.schema.columns
    }
