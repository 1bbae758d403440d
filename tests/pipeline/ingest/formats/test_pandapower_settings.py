"""Each of pandapower's columns and options in turn: equal to its result, or refused by name.

The settings come from pandapower's own schemas, so that one which a new version adds is tried too.
"""

import copy
import inspect
import re
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from feederflow.data_schemas.formats import read_source
from feederflow.data_schemas.formats.pandapower import inventory
from feederflow.pipeline import solve
from support.many_grids import in_one_substation, remarks, solve_all
from support.pandapower_nets import differences, every_setting, pp

pytestmark = pytest.mark.filterwarnings("ignore")

# Copies of the net lie side by side, with their indices this far apart.
APART = 100
# The row that is changed, if not the first.
ROWS = {"bus": 52}
# Values for the settings that are words or references, or that need a certain size to act.
VALUES = {
    "tap_side": "lv", "tap2_side": "hv", "tap_changer_type": None, "tap2_changer_type": "Ideal",
    "loss_side": "lv", "vector_group": "Dyn", "curve_style": "constantYValue", "type": "delta",
    "parallel": 3, "step": 1, "max_step": 5, "tap_step_degree": 25.0, "tap2_step_degree": 40.0,
    "cos_phi": 0.7, "id_q_capability_characteristic": 1, "id_characteristic_table": 7,
    "element": 52, "et": "unknown", "geo": '{"coordinates": [5, 52], "type": "Point"}',
}  # fmt: skip
# An impedance is followed only if it is the same both ways.
OTHER_DIRECTION = {
    "rft_pu": ["rtf_pu"],
    "xft_pu": ["xtf_pu"],
    "gf_pu": ["gt_pu"],
    "bf_pu": ["bt_pu"],
}
OPTIONS = {
    "algorithm": "iwamoto_nr", "init": "dc", "init_vm_pu": "flat", "init_va_degree": "dc",
    "max_iteration": 40, "tolerance_mva": 1e-10, "trafo_model": "pi", "trafo_loading": "power",
    "trafo3w_losses": "star", "switch_rx_ratio": 0.5, "delta": 0.1, "delta_q": 0.1, "mode": "dc",
    "tdpf_delay_s": 60, "permc_spec": "NATURAL", "recycle": None, "numba": False,
    "lightsim2grid": False, "ac": False, "voltage_depend_loads": False, "use_umfpack": False,
    "calculate_voltage_angles": False, "check_connectivity": False, "q_lim_default": 0.01,
    "p_lim_default": 0.01,
}  # fmt: skip


def columns_of_pandapower(net, table):
    schema = import_module(f"pandapower.network_schema.{table}")
    declared = getattr(schema, f"{table}_schema").columns
    kinds = {name: str(column.dtype).lower() for name, column in declared.items()}
    kinds = {name: str(dtype).lower() for name, dtype in net[table].dtypes.items()} | kinds
    # Its solver reads some that no schema has.
    flags = ("tap_phase_shifter", "tap2_phase_shifter", "tap_dependent_impedance")
    ours = {name: "bool" if name in flags else "float" for name in inventory.TABLES[table].read}
    return dict(sorted((ours | kinds).items()))


def options_of_pandapower():
    listed = re.search(r"standard_parameters = \[(.*?)\]", inspect.getsource(pp.run), re.S)[1]
    setup = inspect.getsource(pp.auxiliary._init_runpp_options)
    names = re.findall(r"""['"](\w+)['"]""", listed) + re.findall(r'kwargs.get\("(\w+)', setup)
    return sorted({*names, *list(inspect.signature(pp.runpp).parameters)[1:-1], *OPTIONS})


def other_value(net, table, column, kind, random):
    now = net[table].at[ROWS.get(table, 0), column] if column in net[table] else None
    if column == "bus" or column.endswith("_bus"):
        level = net.bus[(net.bus.vn_kv == net.bus.vn_kv[now]) & net.bus.in_service].index
        own = [net[table].at[0, name] for name in net[table] if name.endswith("bus")]
        return random.choice(level.difference(own))
    if column in VALUES:
        return VALUES[column]
    if "bool" in kind:
        return pd.isna(now) or not now
    if "float" not in kind and "int" not in kind:
        return "text"
    if "int" in kind or re.fullmatch("tap2?_(pos|neutral|min|max)", column):
        return 1.0 + (0 if pd.isna(now) else now)
    if pd.isna(now) or now == 0:
        return random.uniform(0.01, 0.04)
    return now * random.uniform(1.01, 1.02 if re.match("vn_|vm_", column) else 1.2)


def set_cell(net, table, row, column, value):
    if column not in net[table]:
        usual = {"loss_side": "hv"}.get(column, 0.5 if "leakage" in column else None)
        is_float = isinstance(value, float) and usual is None
        net[table][column] = False if isinstance(value, bool) else np.nan if is_float else usual
    net[table].at[row, column] = value


def copies(net, count):
    """Return one net of this many islands, so that each tool need run only once."""
    many = copy.deepcopy(net)
    for table in inventory.ELEMENTS:
        frame = net[table].iloc[np.tile(np.arange(len(net[table])), count)].copy()
        offset = APART * np.repeat(np.arange(count), len(net[table]))
        frame.index += offset
        for column in filter(is_reference, frame.columns):
            frame[column] += offset
        many[table] = frame
    return many


def is_reference(column):
    return column.endswith("bus") or column == "element"


def column_settings(net):
    """Return the settings that the reader lists as refused, and all the others."""
    random, refused, others = np.random.default_rng(16), [], []
    for table, listed in inventory.ELEMENTS.items():
        for column, kind in columns_of_pandapower(net, table).items():
            setting = table, column, other_value(net, table, column, kind, random)
            is_refused = column in listed.refused.split() and column != "controllable"
            (refused if is_refused or column == "et" else others).append(setting)
    return refused, others


def run(net):
    pp.runpp(net, numba=False, lightsim2grid=False)
    return net


def test_each_column_gives_pandapowers_result(tmp_path):
    base = every_setting()
    settings = column_settings(base)[1]
    net = copies(base, len(settings) + 1)
    for number, (table, column, value) in enumerate(settings, 1):
        value = value + APART * number if is_reference(column) else value
        for name in (column, *OTHER_DIRECTION.get(column, ())):
            set_cell(net, table, APART * number + ROWS.get(table, 0), name, value)
        # pandapower fails on several shunts with such an id, unless all follow their table.
        if column == "step_dependency_table":
            set_cell(net, table, APART * number, "id_characteristic_table", 0)
    source = read_source(net)
    assert not [finding for finding in source.findings if finding.code == "unknown_name"]
    results = solve(in_one_substation(source), tmp_path / "out", tolerance=1e-11)
    branches = results.branches().set_index(["kind", "branch_id"])
    found = differences(results.buses().set_index("bus_id"), branches, run(net))
    # A line between two nominal voltages is rated at the lower one at both of its ends.
    across = {("line", f.row) for f in source.findings if f.code == "one_level"}
    unequal = {index // APART for _, index in set(found) - across}
    # Only a load that comes to share a bus with another kind of load may differ, with a warning.
    assert unequal <= {f.row // APART for f in source.findings if f.code == "mixed_shares"}
    assert all(settings[number - 1][1] == "bus" for number in unequal)

    read = (net.res_bus.vm_pu, net.res_bus.va_degree, net.res_line.loading_percent)
    states = np.hstack([column.to_numpy().reshape(len(settings) + 1, -1) for column in read])
    acting = ~np.isclose(states[1:], states[0], 0, 1e-7, True).all(axis=1)
    assert len(settings) >= 328
    assert acting.sum() >= 150


def test_each_column_that_is_not_followed_is_named():
    base = every_setting()
    base.ext_grid["s_sc_max_mva"] = np.nan
    settings = column_settings(base)[0]
    for table, column, value in settings:
        net = copy.copy(base)
        net[table] = base[table].copy()
        set_cell(net, table, 0, column, value)
        assert any(f"{table}, row 0, column {column}:" in text for text in remarks(net)[1]), column
    assert len(settings) >= 19


def test_each_option_gives_pandapowers_result_or_is_named(tmp_path):
    base, nets, sources, named = every_setting(), {}, {}, set()
    for option in (*options_of_pandapower(), "f_hz", "sn_mva"):
        net = copy.deepcopy(base)
        if option in net:
            net[option] = 50
        else:
            value = OPTIONS.get(option, not net.user_pf_options.get(option))
            pp.set_user_pf_options(net, **{option: value})
        source, said = remarks(net)
        if any(option in text.replace("'", " ").split() for text in said):
            named.add(option)
        else:
            # With these two, pandapower needs earlier results or writes none.
            is_own = option not in ("init_results", "only_v_results")
            sources[option], nets[option] = source, run(net if is_own else copy.deepcopy(base))
    assert named == {*inventory.REFUSED_OPTIONS, "p_lim_default", "q_lim_default"}
    found = solve_all(sources, tmp_path / "out")
    assert [option for option in found if differences(*found[option], nets[option])] == []
    assert len(found) + len(named) >= 39
