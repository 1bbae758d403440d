"""Nets that are unusual, controlled or saved in another way, against pandapower's results."""

import json
import random

import numpy as np
import pandas as pd
import pytest
from feederflow.data_schemas.formats import read_source
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline import InputError, optimize, solve, study
from support.foreign_files import columns_of, saved
from support.many_grids import remarks, solve_all
from support.pandapower_nets import differences, every_element, every_setting, pp, run

pytestmark = pytest.mark.filterwarnings("ignore")


def street(**trafo):
    """Return a transformer with a tap changer, a cable and a load."""
    net = pp.create_empty_network(add_stdtypes=False)
    mv, lv, end = (pp.create_bus(net, kv) for kv in (10, 0.4, 0.4))
    pp.create_ext_grid(net, mv)
    nameplate = {"vkr_percent": 1, "vk_percent": 5, "pfe_kw": 0.6, "i0_percent": 0.4}
    tap = {"side": "hv", "neutral": 0, "min": -6, "max": 6, "pos": 1, "step_percent": 1.5}
    nameplate |= {f"tap_{name}": value for name, value in tap.items()}
    nameplate |= {"tap_changer_type": "Ratio"} | trafo
    pp.create_transformer_from_parameters(net, mv, lv, 0.63, 10, 0.4, **nameplate)
    pp.create_line_from_parameters(net, lv, end, 0.1, 0.13, 0.07, 600, 0.5)
    pp.create_load(net, end, 0.3, 0.1)
    return net


def changed(net, table, row, **cells):
    for column, value in cells.items():
        net[table].loc[row, column] = value
    return net


def test_what_no_real_asset_has_is_solved_with_a_warning(tmp_path):
    coupled = street()
    pp.create_switch(coupled, 2, pp.create_bus(coupled, 0.42), "b")
    second = {"tap2_side": "lv", "tap2_pos": 2, "tap2_neutral": 0, "tap2_step_percent": 2}
    nets = {
        "line, row 0, column c_nf_per_km: -900": changed(street(), "line", 0, c_nf_per_km=-900),
        "row 0, column r_ohm_per_km: -0.1": changed(street(), "line", 0, r_ohm_per_km=-0.1),
        "trafo, row 0, column vk_percent: -5": street(vk_percent=-5, shift_degree=150, parallel=2),
        "row 0, column vkr_percent: -1": street(vkr_percent=-1, tap_side="lv", df=0.9),
        "row 0, column pfe_kw: -0.6": street(pfe_kw=-0.6),
        "line, row 0: this line joins 0.38 and 0.4 kV": changed(street(), "bus", 2, vn_kv=0.38),
        "switch, row 0: this switch joins 0.4 and 0.42 kV": coupled,
        "tap2_pos: 2 is ignored, as in pandapower, since tap2_changer_type": street(**second),
    }
    sources = {}
    for message, net in nets.items():
        sources[message], said = remarks(net)
        assert [message in text for text in said] == [True]
    for message, tables in solve_all(sources, tmp_path / "out").items():
        assert differences(*tables, run(nets[message])) == [], message


def test_a_line_that_becomes_a_branch_keeps_its_limits():
    net = changed(street(), "line", 0, c_nf_per_km=-900, max_loading_percent=60)
    branches = load_grid(net)["branches"]
    assert branches["rating_kva"] == pytest.approx([3**0.5 * 0.4 * 500])
    assert branches["max_loading_percent"] == 60


def test_a_line_between_two_real_levels_is_an_error():
    with pytest.raises(InputError, match=r"line, row 0, column to_bus: '2' is at 10 kV"):
        load_grid(changed(street(), "bus", 2, vn_kv=10))


def test_a_tap_at_the_star_point_names_the_blank_cell():
    net = changed(every_element(), "trafo3w", 0, tap_at_star_point=True, tap_step_degree=np.nan)
    assert any("3 is ignored" in t and "tap_step_degree is blank" in t for t in remarks(net)[1])


def test_tap_controllers_end_where_pandapowers_do(tmp_path):
    control = pp.control.DiscreteTapControl
    nets = {
        "up": street(),
        "reversed": street(tap_step_percent=-1.25),
        "low side": street(tap_side="lv"),
        "at its end": street(tap_min=-1),
        "set point": street(),
        "several": every_element(),
    }
    for name in ("up", "reversed", "low side", "at its end"):
        control(nets[name], 0, 1.01, 1.04)
    control.from_tap_step_percent(nets["set point"], 0, 1.03)
    control(nets["several"], [0, 2], np.array([1.0, 0.96]), np.array([1.02, 1.0]))
    control(nets["several"], 0, 0.97, 0.99, side="mv", element="trafo3w")
    sources = {}
    for name, net in nets.items():
        pp.to_json(net, str(tmp_path / "net.json"))
        sources[name], said = remarks(tmp_path / "net.json")
        assert any("row 0: this DiscreteTapControl is followed" in text for text in said)
        from_memory = load_grid(net)["tap_regulators"]
        assert from_memory["band_pu"] == pytest.approx(
            load_grid(sources[name])["tap_regulators"]["band_pu"]
        )
    for name, (buses, branches) in solve_all(sources, tmp_path / "out").items():
        before = nets[name].trafo.tap_pos[0]
        pp.runpp(nets[name], run_control=True, numba=False, tolerance_mva=1e-9)
        assert branches.tap_position["transformer", "0"] == nets[name].trafo.tap_pos[0] != before
        assert differences(buses, branches, nets[name]) == [], name


def test_a_continuous_controller_comes_within_half_a_step(tmp_path):
    net = street()
    pp.control.ContinuousTapControl(net, 0, 1.02)
    results = solve(net, tmp_path / "out")
    assert "in whole steps" in results.summary()["warnings"][0]
    assert results.buses().set_index("bus_id").voltage_pu["1"] == pytest.approx(1.02, abs=0.0075)


def test_controllers_that_do_not_act_get_a_notice():
    net = street(tap_changer_type=None, tap_pos=0)
    pp.control.ConstControl(net, "load", "p_mw", 0)
    pp.control.DiscreteTapControl(net, 0, 1.01, 1.04)
    source, said = remarks(net)
    assert "tap_regulators" not in source.tables
    profile, tap = sorted(said, reverse=True)
    assert "ConstControl controllers (1) do not affect a single load flow" in profile
    assert "row 1, column element_index: 0 is a trafo whose tap does not act" in tap


def test_the_control_of_a_phase_shifter_is_refused_unless_switched_off():
    net = street(tap_step_degree=30)
    pp.control.DiscreteTapControl(net, 0, 1.01, 1.04)
    with pytest.raises(InputError, match=r"controller, row 0.*phase shifter.*run_control=False"):
        load_grid(net)
    pp.set_user_pf_options(net, run_control=False)
    assert remarks(net)[1] == {
        "pandapower net: run_control is false, so the controllers (1) are left out."
    }


def test_loading_by_power_also_in_a_time_series(tmp_path):
    net = changed(changed(street(), "ext_grid", 0, vm_pu=0.92), "load", 0, profile="day")
    by_current = run(net).res_trafo.loading_percent[0]
    pp.set_user_pf_options(net, trafo_loading="power")
    wanted = run(net).res_trafo.loading_percent[0]
    assert wanted < 0.95 * by_current
    pp.to_json(net, str(tmp_path / "net.json"))
    steps = "time,day_pload,day_qload\n2025-01-01 00:00,0.5,0.5\n2025-01-01 01:00,1,1\n"
    saved(tmp_path, steps, "profiles.csv")
    path = saved(tmp_path, 'grid = "net.json"\nprofiles = "profiles.csv"\n', "study.toml")
    for results in (solve(net, tmp_path / "one"), study(path, tmp_path / "series")):
        loading = results.branches().set_index("kind").filter(regex="^(max_)?loading_percent")
        assert loading.loc["transformer"].max() == pytest.approx(wanted)


@pytest.mark.parametrize("phases", [False, True])
def test_a_solve_has_only_the_warnings_of_its_kind(tmp_path, phases):
    net = changed(street(), "ext_grid", 0, s_sc_max_mva=500)
    pp.create_asymmetric_load(net, 2, p_a_mw=0.01)
    results = solve(net, tmp_path / "out", phases=phases, assume_zero_sequence=phases)
    (warning,) = results.summary()["warnings"]
    assert ("with --phases" if phases else "a balanced solve") in warning


def test_the_costs_of_fixed_units_count_as_in_runopp(tmp_path):
    pytest.importorskip("casadi")
    net = pp.create_empty_network()
    a, b, c = (pp.create_bus(net, 10, min_vm_pu=0.9, max_vm_pu=1.1) for _ in range(3))
    for end in (b, c):
        pp.create_line_from_parameters(net, a, end, 2, 0.3, 0.3, 0, 1, max_loading_percent=100)
        pp.create_load(net, end, 3, 1)
    pp.create_ext_grid(net, a)
    limits = {"min_p_mw": 0, "max_p_mw": 5, "min_q_mvar": -5, "max_q_mvar": 5}
    pp.create_gen(net, b, 2, 0.995, controllable=False, **limits)
    pp.create_gen(net, c, 1, controllable=True, max_vm_pu=1.001, min_vm_pu=0.95, **limits)
    pp.create_sgen(net, b, 0.5, controllable=False)
    for element, table, price in ((0, "ext_grid", 40), (0, "gen", 9), (1, "gen", 5)):
        pp.create_poly_cost(net, element, table, price, cp0_eur=2, cq2_eur_per_mvar2=table == "gen")
    pp.create_poly_cost(net, 0, "sgen", 11)
    pp.create_poly_cost(net, 1, "load", -70)
    objective = optimize(net, tmp_path / "out").summary()["objective"]
    pp.runopp(net, numba=False)
    assert net.res_bus.vm_pu[c] == pytest.approx(1.001, abs=1e-5)
    assert objective == pytest.approx(net.res_cost, rel=1e-4)


@pytest.fixture(scope="module")
def full_net():
    net = changed(every_setting(), "gen", 0, reactive_capability_curve=True)
    net.trafo3w.loc[0, "tap_dependency_table"] = True
    pp.control.DiscreteTapControl(net, 2, 0.99, 1.02)
    pp.create_pwl_cost(net, 0, "gen", [[0, 1, 20], [1, 2, 30]])
    return net


def assert_same_grid(path, net):
    ours, wanted = columns_of(load_grid(path)), columns_of(load_grid(net))
    assert {name for name in wanted if ours[name] != pytest.approx(wanted[name], abs=1e-9)} == set()
    assert {f.code for f in read_source(path).findings} == {
        f.code for f in read_source(net).findings
    }


def shuffled(node, order):
    """Return JSON with the keys of every object in another order, also inside strings."""
    if isinstance(node, str) and node.startswith('{"'):
        return json.dumps(shuffled(json.loads(node), order))
    if isinstance(node, dict):
        return {key: shuffled(node[key], order) for key in order(list(node))}
    return [shuffled(item, order) for item in node] if isinstance(node, list) else node


@pytest.mark.parametrize(
    "order", [sorted, reversed, lambda keys: random.Random(3).sample(keys, len(keys))]
)
def test_json_with_its_keys_in_any_order(tmp_path, full_net, order):
    document = shuffled(json.loads(pp.to_json(full_net)), order)
    assert_same_grid(saved(tmp_path, document), full_net)


def test_an_excel_file_reads_as_the_net_does(tmp_path, full_net):
    pp.to_excel(full_net, str(tmp_path / "net.xlsx"))
    assert_same_grid(tmp_path / "net.xlsx", full_net)


def test_an_excel_file_after_editing(tmp_path):
    openpyxl, path = pytest.importorskip("openpyxl"), tmp_path / "net.xlsx"
    pp.to_excel(street(), str(path))
    book = openpyxl.load_workbook(path)
    for sheet, heading, fraction in (("trafo", "vk_percent", 0.06), ("load", "scaling", 0.5)):
        cell = book[sheet].cell(2, [cell.value for cell in book[sheet][1]].index(heading) + 1)
        cell.value, cell.number_format = fraction, "0%"
    book["load"].insert_rows(1, 2)
    book["load"]["A1"] = "Winter peak"
    book["bus"].move_range("A1:A4", cols=20)
    for row in (["Total", "Total"], [1, 2]):
        (book["Notes"] if "Notes" in book else book.create_sheet("Notes")).append(row)
    book.save(path)
    grid = load_grid(path)
    assert (grid["transformers"]["uk_percent"], grid["loads"]["p_kw"]) == (6, 150)
    book["load"]["B3"] = "p_mw"
    book.save(path)
    with pytest.raises(InputError, match=r"load, row 3: 'p_mw' is the name of both column 2 and"):
        load_grid(path)


def test_a_repeated_column_in_memory_is_refused():
    net = street()
    net.load = pd.concat([net.load, net.load[["p_mw"]] * 0], axis=1)
    with pytest.raises(InputError, match="load: 'p_mw' is the name of both column 3 and"):
        load_grid(net)


def test_ids_beyond_the_digits_of_a_float(tmp_path):
    net, ids = street(), [2**53, 2**53 + 1, 2**62 + 3]
    net.bus.index = ids
    for table in ("ext_grid", "trafo", "line", "load"):
        for column in net[table].filter(regex="bus$"):
            net[table][column] = np.array(ids)[net[table][column]]
    pp.to_json(net, str(tmp_path / "net.json"))
    for source in (net, tmp_path / "net.json"):
        grid = load_grid(source)
        assert grid["buses"].ids.to_pylist() == [str(number) for number in ids]
        assert (grid["lines"]["from_bus"], grid["lines"]["to_bus"]) == (1, 2)
    # A workbook holds them as floats.
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    with pytest.raises(InputError, match="too many digits to be read exactly"):
        load_grid(tmp_path / "net.xlsx")


def test_what_is_not_known_is_named():
    net = changed(street(), "load", 0, scalling=0.5)
    net["heat_pump"], net["season"] = pd.DataFrame({"p_mw": [1]}), "winter"
    pp.set_user_pf_options(net, trafo_modell="pi")
    said = " ".join(remarks(net)[1])
    for name in ("column scalling", "table heat_pump", "setting season", "option trafo_modell"):
        assert f"the {name} is not known" in said
    assert "if you meant scaling" in said


def test_a_load_in_kilowatts_is_told_so_in_the_nets_own_terms():
    (warning,) = remarks(changed(street(), "load", 0, p_mw=300))[1]
    assert warning.endswith("p_mw: 300.0 is unusually large here. Check that it is in MW, not kW.")
