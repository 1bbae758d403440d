"""The powers that are derived from stored voltages, against pandapower and power-grid-model."""

import numpy as np
import pytest
from feederflow.pipeline import solve
from support.grids import feeders, line, random_tables, write_csv
from support.study_grids import chain, run

COLUMNS = ["p_from_kw", "q_from_kvar", "p_to_kw", "q_to_kvar"]


def close(ours, theirs):
    np.testing.assert_allclose(np.asarray(ours, float), np.asarray(theirs, float), 1e-4, 1e-3)


def test_pandapower_has_the_same_powers_with_open_ends_stars_and_held_voltages(tmp_path):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    hv, mv, third, a, b, c, lv = (pp.create_bus(net, kv) for kv in (110, 20, 10, 20, 20, 20, 0.4))
    pp.create_ext_grid(net, hv, 1.02)
    pp.create_transformer3w(net, hv, mv, third, "63/25/38 MVA 110/20/10 kV", tap_pos=-1)
    cable = "NA2XS2Y 1x185 RM/25 12/20 kV"
    pp.create_line(net, mv, a, 4, cable)
    pp.create_line(net, c, b, 3, cable)
    pp.create_switch(net, c, pp.create_line(net, mv, c, 9, cable), "l", closed=False)
    pp.create_switch(net, a, b, "b")
    pp.create_transformer(net, c, lv, "0.63 MVA 20/0.4 kV", tap_pos=1)
    for bus, p_mw in ((third, 5), (a, 1), (b, 2), (lv, 0.4), (hv, 3)):
        pp.create_load(net, bus, p_mw, p_mw / 3)
    pp.create_sgen(net, b, 0.5, 0.1)
    pp.create_gen(net, c, 1.0, 1.01)
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    results = solve(net, tmp_path / "results.zarr")
    rows = dict(list(results.branches().groupby("kind")))

    def theirs(table, *ends):
        return (
            1000
            * table[[f"{x}_{end}_{u}" for end in ends for x, u in (("p", "mw"), ("q", "mvar"))]]
        )

    close(rows["line"][COLUMNS], theirs(net.res_line, "from", "to"))
    close(rows["transformer"][COLUMNS], theirs(net.res_trafo, "hv", "lv"))
    for winding in ("hv", "mv", "lv"):
        close(rows[f"winding_{winding}"][COLUMNS[:2]], theirs(net.res_trafo3w, winding))
    close(rows["switch"]["p_from_kw"], -1000 * net.res_line.p_to_mw[0] - 1000)
    close(results.table("sources")[["p_kw", "q_kvar"]], 1000 * net.res_ext_grid[["p_mw", "q_mvar"]])
    units = results.table("generators").sort_values("p_kw")
    close(units[["p_kw", "q_kvar"]], [[500, 100], [1000, 1000 * net.res_gen.q_mvar[0]]])


@pytest.mark.parametrize("phases", [False, True])
def test_power_grid_model_has_the_same_powers(tmp_path, phases):
    pgm = pytest.importorskip("power_grid_model")
    from power_grid_model.utils import json_serialize_to_file

    def rows(component, count, **columns):
        array = pgm.initialize_array("input", component, count)
        for name, values in columns.items():
            array[name] = values
        return array

    on = {"from_status": 1, "to_status": 1}
    data = {
        "node": rows("node", 4, id=[1, 2, 3, 4], u_rated=[1e4, 1e4, 400, 400]),
        "source": rows("source", 1, id=5, node=1, status=1, u_ref=1.03, sk=2e8),
        "line": rows(
            "line", 3, id=[6, 7, 8], from_node=[1, 4, 1], to_node=[2, 3, 2], from_status=1,
            to_status=[1, 1, 0], r1=[2, 0.03, 1], x1=[1, 0.01, 1], c1=[2e-6, 1e-8, 3e-6], tan1=0,
            r0=[5, 0.1, 3], x0=[3, 0.04, 2], c0=[1e-6, 1e-8, 2e-6], tan0=0, i_n=200,
        ),
        "transformer": rows(
            "transformer", 1, id=9, from_node=2, to_node=3, **on, u1=1e4, u2=410, sn=4e5, uk=0.04,
            pk=4e3, i0=0, p0=0, winding_from=2, winding_to=1, clock=5, tap_side=0, tap_pos=1,
            tap_min=-2, tap_max=2, tap_nom=0, tap_size=250,
        ),
        "asym_load": rows(
            "asym_load", 1, id=10, node=4, status=1, type=0, p_specified=[[4e4, 2e4, 1e4]],
            q_specified=[[1e4, 0, 5e3]],
        ),
        "sym_gen": rows(
            "sym_gen", 1, id=11, node=4, status=1, type=1, p_specified=9e3, q_specified=0,
        ),
    }  # fmt: skip
    json_serialize_to_file(tmp_path / "input.json", data, "input")
    out = pgm.PowerGridModel(data).calculate_power_flow(symmetric=not phases, error_tolerance=1e-12)
    results = solve(tmp_path / "input.json", tmp_path / "results.zarr", phases=phases)

    def theirs(component, *names):
        return (
            np.array([out[component][n].reshape(len(out[component]), -1).sum(1) for n in names]).T
            / 1e3
        )

    branches = results.branches().sort_values("branch_id")
    ends = ("p_from", "q_from", "p_to", "q_to")
    close(branches[COLUMNS], np.vstack([theirs("line", *ends), theirs("transformer", *ends)]))
    close(results.table("sources")[["p_kw", "q_kvar"]], theirs("source", "p", "q"))
    close(results.table("generators")[["p_kw", "q_kvar"]], theirs("sym_gen", "p", "q"))


@pytest.mark.parametrize("seed", range(4))
def test_every_solved_branch_has_powers_that_add_up_to_its_loss(tmp_path, seed):
    results = solve(write_csv(tmp_path / "grid", random_tables(seed)), tmp_path / "results.zarr")
    branches = results.branches()
    assert (branches["p_from_kw"].notna() == (branches["status"] == "ok")).all()
    close(branches["p_from_kw"] + branches["p_to_kw"], branches["loss_kw"])


def test_a_scenario_has_the_powers_and_the_feeders_of_its_own_switch_states(tmp_path):
    changes = [{"switch": "AB", "closed": True}, {"line": "B", "in_service": False}]
    scenario = {"name": "tied", "load_scale": 0.5, "change": changes}
    results = run(tmp_path, chain(), {"scenario": [{"name": "base"}, scenario]})
    branches = results.branches(scenario="tied").set_index("branch_id")
    close(branches.loc["AB", ["p_from_kw", "p_to_kw"]], [250, -250])
    close(branches.loc["A", "p_to_kw"], -500)
    assert np.isnan(branches.loc["B", "p_from_kw"])
    assert list(results.customers(scenario="tied")["feeder_id"]) == ["A", "A", "C"]
    assert list(results.customers(scenario="base", feeder="A")["load_id"]) == ["A"]
    assert list(results.customers(scenario="tied", feeder="A")["load_id"]) == ["A", "B"]
    assert results.feeders(scenario="tied").set_index("feeder_id").loc["A", "customers"] == 2


def test_a_switch_whose_power_the_voltages_do_not_settle_is_empty_and_not_wrong(tmp_path):
    tables = feeders(500)
    tables["buses"] += [{"bus_id": name, "nominal_kv": 10} for name in "XYZ"]
    tables["switches"] = [
        {"switch_id": b, "from_bus": a, "to_bus": b, "closed": True} for a, b in (("B0", "X"), "YZ")
    ]
    tables["lines"].append(line("L", "S", "Y"))
    tables["loads"] += [{"load_id": name, "bus_id": name, "p_kw": 100} for name in "XZ"]
    growth = {"first_year": 2030, "last_year": 2031, "load_percent_per_year": 10}
    branches = run(tmp_path, tables, {"growth": growth}).branches().set_index("branch_id")
    close(branches.loc[["L0", "Z"], "p_to_kw"], [-660, -110])
    assert np.isnan(branches.loc["X", "p_to_kw"])


def test_controls_that_set_their_own_power_give_no_power_of_the_tables(tmp_path):
    tables = feeders(500)
    curve = {"q_v1_pu": 0.93, "q_v2_pu": 0.97, "q_v3_pu": 1.01, "q_v4_pu": 1.07}
    inverter = {"inverter_kva": 4400, "q_low_share": 0.3, "q_high_share": -0.3, **curve}
    tables["generators"] = [{"generator_id": "pv", "bus_id": "B0", "p_kw": 4000, **inverter}]
    tables["shunts"] = [{"shunt_id": "C", "bus_id": "S", "q_kvar": -900, "steps": 3, "steps_on": 0}]
    limits = {"on_below_pu": 1.01, "off_above_pu": 1.05}
    tables["capacitor_controls"] = [{"control_id": "K", "shunt_id": "C", **limits}]
    results = run(tmp_path, tables)
    (unit,), (branch,) = (results.table(name).itertuples() for name in ("generators", "branches"))
    close([unit.p_kw, unit.q_kvar], [branch.p_to_kw + 500, branch.q_to_kvar])
    assert unit.q_kvar < -500
    assert results.table("sources")["q_kvar"].isna().all()
