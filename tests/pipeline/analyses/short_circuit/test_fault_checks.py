"""Fault currents against closed forms, and the checks of data, ratings and fuses."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from feederflow.kernels.faults.inversion import factorise
from feederflow.kernels.sparse import SparseRows
from feederflow.pipeline import InputError, compare, open_results, report, short_circuit, study
from feederflow.pipeline.cli.program import feederflow
from support.grids import feeders, line, write_csv

EARTH_MIN = {"fault": "earth", "case": "min"}
# Ohms at 0.4 kV: the source of 100 MVA, the transformer, and a km of each conductor at 80 °C.
SOURCE = 0.16 / 100 * (0.1 + 1j) / np.hypot(0.1, 1)
TRANSFORMER = 0.4 * (0.01 + 1j * np.sqrt(0.04**2 - 0.01**2))
PHASE, NEUTRAL = 0.2 * 1.24 + 0.1j, 0.3 * 1.24 + 0.1j


def street(*more_lines):
    """LV busbar B, with cables of 0.2 km to N, 0.8 km on to F, and 0.1 km to the side at U."""
    cable = {"neutral_r_ohm_per_km": 0.3, "end_temperature_c": 80}
    place = {"longitude": 5.0, "latitude": 52.0}
    nameplate = {"rating_kva": 400, "hv_kv": 10, "lv_kv": 0.4, "uk_percent": 4, "load_loss_kw": 4}
    return {
        "buses": [{"bus_id": b, "nominal_kv": 10 if b == "S" else 0.4} | place for b in "SBNFU"],
        "sources": [{"source_id": "s", "bus_id": "S", "short_circuit_mva": 100, "z0_z1_ratio": 1}],
        "transformers": [
            {"transformer_id": "T", "hv_bus": "S", "lv_bus": "B", "vector_group": "Dyn5"}
            | nameplate
        ],
        "lines": [
            line("BN", "B", "N", 0.2, fuse_type="gG 160", fault_rating_ka=10, **cable),
            line("NF", "N", "F", 0.8, fault_rating_ka=10, **cable),
            line("BU", "B", "U", 0.1, **cable),
            *(each | cable for each in more_lines),
        ],
        "loads": [{"load_id": bus, "bus_id": bus, "p_kw": 3, "v_min_pu": 0.9} for bus in "NFU"],
    }


def run(tmp_path, tables, name="r", **options):
    folder = write_csv(tmp_path / name, tables)
    return short_circuit(folder, tmp_path / f"{name}.zarr", **options)


def earth_fault_a(km):
    loop = (2 * SOURCE + 3 * TRANSFORMER) / 3 + km * (PHASE + NEUTRAL)
    return 0.9 * 400 / 3**0.5 / abs(loop)


@pytest.mark.parametrize("seed", range(5))
def test_selected_inversion_gives_the_dense_inverse(seed):
    random = np.random.default_rng(seed)
    y = np.triu(random.random((30, 30)) < 0.02 + 0.04 * seed, 1) * (random.random((30, 30)) - 1j)
    y = np.diag((y + y.T).sum(axis=1) + 0.1) - y - y.T
    factors, z = factorise(SparseRows.of_dense(y)), np.linalg.inv(y)
    np.testing.assert_allclose(factors.selected_inverse()[factors.diagonal], z.diagonal())
    np.testing.assert_allclose(factors.solve(np.arange(30) + 0j), z @ np.arange(30))


def test_a_fuse_clears_the_near_fault_but_not_the_far_one(tmp_path):
    results = run(tmp_path, street(), **EARTH_MIN)
    customers = results.customers().set_index("load_id")
    assert list(customers.fuse_verdict) == ["cleared", "not_cleared", "no_fuse"]
    expected = [95_000 / earth_fault_a(km) for km in (0.2, 1.0)]
    np.testing.assert_allclose(customers.fuse_need_percent, [*expected, np.nan])
    assert results.summary()["customers_not_cleared"] == 1
    assert results.transformers().customers_not_cleared.item() == 1
    shorter = results.what_if("s", {"line": "NF", "length_km": 0.05}).new
    assert list(shorter.customers().fuse_verdict) == ["cleared", "cleared", "no_fuse"]
    report(tmp_path / "r.zarr", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "Where the problems are" in page and "IEC 60909" in page


def test_a_fuse_in_a_mesh_is_not_passed(tmp_path):
    results = run(tmp_path, street(line("UN", "U", "N", 0.15)), **EARTH_MIN)
    assert results.customers().set_index("load_id").fuse_verdict["N"] == "shared"


def test_own_fuse_curves_are_read_as_people_save_them(tmp_path):
    curves = tmp_path / "curves.csv"
    curves.write_text(
        "\ufeffFuse_Type;current_a;time_s\r\nGG160;400;2,5\r\nGG160;100;10\r\n", "utf-8"
    )
    results = run(tmp_path, street(), fuse_curves=curves, **EARTH_MIN)
    assert results.customers().fuse_need_percent[1] == pytest.approx(20_000 / earth_fault_a(1.0))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,100,10\nx,200,fast", "row 3, column time_s"),
        ("x,100,10\nx,200,6", "does not reach 5 s"),
        ("x,100,1\nx,200,6", "longer at a higher current"),
        ('x,"1,200",10\nx,"2,000",1', "can mean 1.200 or 1200"),
        ("", "has no rows"),
        ("x,100,5", "'odd' of the lines 'BU' has no curve"),
    ],
)
def test_bad_fuse_curves_are_named(tmp_path, rows, message):
    (curves := tmp_path / "curves.csv").write_text(f"fuse_type,current_a,time_s\n{rows}\n")
    tables = street()
    tables["lines"][2]["fuse_type"] = "odd"
    with pytest.raises(InputError, match=message):
        run(tmp_path, tables, fuse_curves=curves, **EARTH_MIN)


def test_a_larger_transformer_breaks_a_rating(tmp_path):
    tables = street()
    tables["transformers"][0] |= {"rating_kva": 160, "load_loss_kw": 2}
    assert run(tmp_path, tables, "old").summary()["branches_over_fault_rating"] == 0
    results = run(tmp_path, street(), "new")
    k_t = 0.95 * 1.1 / (1 + 0.6 * TRANSFORMER.imag / 0.4)
    busbar_ka = 1.1 * 0.4 / 3**0.5 / abs(1.1 * SOURCE + k_t * TRANSFORMER)
    duty = results.branches().set_index("branch_id").fault_duty_percent
    assert duty["BN"] == pytest.approx(10 * busbar_ka)
    assert duty["NF"] < 100 and np.isnan(duty["BU"])
    assert "1 new" in str(compare(tmp_path / "old.zarr", tmp_path / "new.zarr"))


def test_missing_data_are_named_or_assumed_and_listed(tmp_path):
    folder, out = write_csv(tmp_path / "grid", feeders(10, 20)), tmp_path / "r.zarr"
    with pytest.raises(
        InputError, match=r"1 sources lack fault_min_mva.*'sub'\n  2 lines lack end"
    ):
        short_circuit(folder, out, case="min")
    assert not out.exists()
    arguments = ["short-circuit", str(folder), str(out), "--source-mva", "250", "--quiet"]
    assert "assumed on request" in CliRunner().invoke(feederflow, arguments).output
    results = open_results(out)
    assert results.buses().set_index("bus_id").sk_mva["S"] == pytest.approx(250)
    assumed = results.table("assumptions").iloc[0]
    assert (assumed.assumed, assumed.ids) == ("250 MVA", "'sub'")


def test_a_scenario_may_close_a_tie_and_give_what_is_missing(tmp_path):
    tables = feeders(10)
    tables["sources"][0]["fault_max_mva"] = 100
    tables["buses"] += [{"bus_id": name, "nominal_kv": 10} for name in ("R", "island")]
    tables["sources"].append({"source_id": "other", "bus_id": "R"})
    tables["switches"] = [{"switch_id": "tie", "from_bus": "S", "to_bus": "R", "closed": False}]
    write_csv(tmp_path / "grid", tables)
    (tmp_path / "study.toml").write_text(
        'grid = "grid"\n[short_circuit]\n[[scenario]]\nname = "tied"\n'
        '[[scenario.change]]\nswitch = "tie"\nclosed = true\n'
        '[[scenario.change]]\nsource = "other"\nfault_max_mva = 50\n'
    )
    buses = study(tmp_path / "study.toml", tmp_path / "r.zarr").buses().set_index("bus_id")
    np.testing.assert_allclose(buses.sk_mva[["S", "R", "island"]], [150, 150, np.nan])
    assert buses.status["island"] == "deenergised"


def test_an_unearthed_grid_without_capacitance_has_no_earth_fault_current(tmp_path):
    tables = street()
    tables["transformers"][0]["vector_group"] = "Dy5"
    assert list(run(tmp_path, tables, **EARTH_MIN).buses().ikss_ka > 0) == [True] + [False] * 4


def test_a_four_wire_fault_agrees_with_opendss(tmp_path):
    dss = pytest.importorskip("opendssdirect").dss.NewContext()
    r, x = (
        "0.26 | 0.05 0.26 | 0.05 0.05 0.26 | 0.05 0.05 0.05 0.37",
        "0.78 | 0.7 0.78 | 0.7 0.7 0.78 | 0.68 0.68 0.68 0.8",
    )
    # The loads of the tables play no part, and OpenDSS gets the voltage factor as its source's.
    script = f"""clear
    new circuit.c basekv=10 pu=0.9 bus1=s r1=0.1 x1=1 r0=0.1 x0=1
    new transformer.t buses=[s b.1.2.3.0] conns=[delta wye] kvs=[10 0.4] kvas=[400 400]
    ~ %loadloss=1 xhl={15**0.5} ppm=0
    new line.l phases=4 bus1=b.1.2.3.0 bus2=f.1.2.3.4 length=0.3 rmatrix=[{r}] xmatrix=[{x}]
    ~ cmatrix=[0 | 0 0 | 0 0 0 | 0 0 0 0]
    new fault.f phases=1 bus1=f.1 bus2=f.4 r=1e-7
    solve"""
    for command in script.splitlines():
        dss.Text.Command(command)
    dss.Circuit.SetActiveElement("fault.f")
    tables = street()
    tables["sources"][0]["short_circuit_mva"] = 100 / np.hypot(0.1, 1)
    ends = {"line_id": "l", "from_bus": "B", "to_bus": "F", "length_km": 0.3}
    tables["lines"] = [ends | {"r_matrix_ohm_per_km": r, "x_matrix_ohm_per_km": x}]
    buses = run(tmp_path, tables, end_temperature_c=20, **EARTH_MIN).buses().set_index("bus_id")
    assert 1000 * buses.ikss_ka["F"] == pytest.approx(dss.CktElement.CurrentsMagAng()[0], rel=1e-4)


def test_power_grid_models_source_gives_its_fault_level(tmp_path):
    data = {
        "node": [{"id": 1, "u_rated": 10e3}],
        "source": [{"id": 2, "node": 1, "status": 1, "u_ref": 1, "sk": 2e8, "z01_ratio": 4}],
    }
    head = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    (file := tmp_path / "input.json").write_text(json.dumps(head | {"data": data}))
    results = short_circuit(file, tmp_path / "r.zarr", fault="earth")
    assert results.buses().ikss_ka.item() == pytest.approx(200 / 10 / 3**0.5 * 3 / (2 + 4))


@pytest.mark.parametrize("windings", [(1, 1, 2), (1, 0, 2)])
def test_earth_faults_behind_three_windings_agree_with_power_grid_model(tmp_path, windings):
    pgm = pytest.importorskip("power_grid_model")
    from power_grid_model.utils import json_deserialize

    unit = {"id": 5, "i0": 0, "p0": 0, "tap_side": 0, "tap_size": 0}
    unit |= dict.fromkeys(("tap_pos", "tap_min", "tap_max", "tap_nom"), 0)
    nodes = [{"id": k, "u_rated": volts} for k, volts in enumerate((110e3, 20e3, 10e3), 1)]
    for k, (node, kind) in enumerate(zip(nodes, windings, strict=True), 1):
        unit |= {f"node_{k}": k, f"status_{k}": 1, f"u{k}": node["u_rated"], f"sn_{k}": 6e7 / k}
        unit |= {f"winding_{k}": kind, f"r_grounding_{k}": 2.0 * k, f"x_grounding_{k}": 1.0}
        unit |= {f"clock_1{k}": 5 * ((kind == 2) != (windings[0] == 2))} if k > 1 else {}
    for pair, uk in (("12", 0.12), ("13", 0.14), ("23", 0.07)):
        unit |= {f"uk_{pair}": uk, f"pk_{pair}": 1e5}
    source = {"id": 4, "node": 1, "status": 1, "u_ref": 1, "sk": 2e9}
    data = {"node": nodes, "source": [source], "three_winding_transformer": [unit]}
    head = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    (file := tmp_path / "input.json").write_text(json.dumps(head | {"data": data}))
    ours_ka = short_circuit(file, tmp_path / "r.zarr", **EARTH_MIN).buses().ikss_ka
    for k in np.flatnonzero(np.equal(windings, 1)).tolist():
        fault = {"id": 6, "status": 1, "fault_type": 1, "fault_phase": 1, "fault_object": k + 1}
        text = json.dumps(head | {"data": data | {"fault": [fault]}})
        model = pgm.PowerGridModel(json_deserialize(text))
        theirs = model.calculate_short_circuit(short_circuit_voltage_scaling="minimum")
        assert 1000 * ours_ka[k] == pytest.approx(theirs["fault"]["i_f"][0, 0], rel=1e-4)
