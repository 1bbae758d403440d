"""Controls in the vector kernel, against ordinary load flows, closed forms and a peer."""

import numpy as np
import pandas as pd
import pytest
from feederflow import pipeline
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.tables import TABLES
from feederflow.data_schemas.tables.controls import P_CURVE, Q_CURVE
from support.grids import line
from support.series_cases import (
    NOSE_KW,
    assert_same,
    own_profiles,
    run_series,
    voltage_pu,
    with_profiles,
)

KERNEL = "feederflow series lu"
Q_BASES = TABLES["generators"].by_name["q_base"].choices
KEEP = {"keep": ["S0", "S1", "S2"]}
TAPS = {"tap_step_percent": 1.25, "tap_min": -8, "tap_max": 8}
PHASES = {"phases": True, "assume_zero_sequence": True}


def both(folder, tables, profiles, atol=2e-5, **keys):
    """Return the kernel's results, which must equal those of ordinary load flows."""
    keys = {"tolerance": 1e-10} | keys
    ours = run_series(folder, tables, profiles, **keys)
    theirs = run_series(folder, tables, profiles, solver="superlu", **keys)
    assert_same(ours, theirs, atol)
    if "keep" in keys.get("series", {}):
        a, b = (results.branches(steps=True) for results in (ours, theirs))
        names = [name for name in a.columns if not name.endswith("_time")]
        pd.testing.assert_frame_equal(a[names], b[names], atol=atol, rtol=1e-7)
    return ours


def substation(*loads_kw, source=None, transformer=None, regulator=None):
    """`own_profiles` behind a 20 MVA transformer whose regulator holds the busbar S."""
    tables, profiles = own_profiles(*loads_kw)
    for row in tables["loads"]:
        row["q_kvar"] = 0.4
    tables["buses"].append({"bus_id": "HV", "nominal_kv": 150})
    tables["sources"] = [{"source_id": "sub", "bus_id": "HV"} | (source or {})]
    plate = {"rating_kva": 20e3, "hv_kv": 150, "lv_kv": 10, "uk_percent": 18, "load_loss_kw": 90}
    ends = {"transformer_id": "T", "hv_bus": "HV", "lv_bus": "S", "no_load_loss_kw": 15}
    tables["transformers"] = [ends | plate | TAPS | (transformer or {})]
    band = {"regulator_id": "R", "transformer_id": "T", "voltage_pu": 1.02, "band_pu": 0.02}
    tables["tap_regulators"] = [band | (regulator or {})]
    return tables, profiles


def swings(steps, seed=0):
    rng, day = np.random.default_rng(seed), np.sin(np.arange(steps) / 7)
    return [1500 + 3500 * day + rng.normal(0, 300, steps) for _ in range(3)]


@pytest.mark.parametrize("taps", ["restart", "stay"])
@pytest.mark.parametrize(
    "parts",
    [
        {},
        {"source": {"short_circuit_mva": 300}, "transformer": {"tap_side": "lv"}},
        {"regulator": {"compensation_r_ohm": 0.2, "compensation_x_ohm": 0.1}},
        {"regulator": {"prefer": "max_voltage", "band_pu": 0.05}},
        {"regulator": {"band_pu": 0.004}},
        {"regulator": {"control_bus": "B1", "step_share": 0.7}},
        {"transformer": {"tap_min": -2, "uk_at_min_percent": 20, "tap_position": 0.5}},
    ],
)
def test_a_regulated_substation(tmp_path, parts, taps):
    series = {"keep": "sub", "taps": taps}
    ours = both(tmp_path, *substation(*swings(43), **parts), series=series)
    assert ours.summary()["solver"] == KERNEL
    position = ours.branches(steps=True).query("branch_id == 'T'").tap_position
    own = ours.branches().set_index("branch_id").loc["T"]
    assert (own.min_tap_position, own.max_tap_position) == (position.min(), position.max())
    assert own.tap_moves == position.diff().abs().sum() > 3


@pytest.mark.parametrize(("seed", "taps"), [(0, "restart"), (1, "stay"), (2, "restart")])
def test_random_grids_with_a_regulator_on_every_transformer(tmp_path, seed, taps):
    tables, profiles = with_profiles(seed, 19)
    tables["tap_regulators"] = []
    for row in tables["transformers"]:
        row |= TAPS | {"tap_position": 0, "tap_neutral": 0}
        own = {"regulator_id": row["transformer_id"], "transformer_id": row["transformer_id"]}
        tables["tap_regulators"].append(own | {"voltage_pu": 1.0, "band_pu": 0.015})
    ours = both(tmp_path, tables, profiles, series=KEEP | {"taps": taps})
    assert ours.summary()["solver"] == KERNEL and ours.summary()["tap_moves"] > 0


@pytest.mark.parametrize("taps", ["restart", "stay"])
@pytest.mark.parametrize(
    "regulator",
    [{}, {"phase": "b"}, {"phase": "ab", "compensation_r_ohm": 0.2, "compensation_x_ohm": 0.1}],
)
def test_a_regulated_substation_with_three_phases(tmp_path, regulator, taps):
    parts = {"source": {"short_circuit_mva": 500}} if taps == "stay" else {}
    tables, profiles = substation(*swings(21), regulator=regulator, **parts)
    tables["loads"][0] |= {"phase": "b", "p_kw": 0.1, "q_kvar": 0.05}
    ours = both(tmp_path, tables, profiles, series={"taps": taps}, **PHASES)
    assert ours.summary()["solver"] == KERNEL and ours.summary()["tap_moves"] > 3


@pytest.mark.parametrize("taps", ["restart", "stay"])
def test_hard_and_hopeless_steps_among_regulated_ones_with_three_phases(tmp_path, taps):
    loads = swings(19)
    loads[0][[4, 5, 17]] = 3 * NOSE_KW, 0.66 * NOSE_KW, 0.74 * NOSE_KW
    ours = both(tmp_path, *substation(*loads), atol=1e-3, series={"taps": taps}, **PHASES)
    assert ours.summary()["max_failed_steps"] == 1


def test_a_three_winding_transformer_above_a_line_regulator(tmp_path):
    tables, profiles = substation(*swings(20))
    tables["buses"] += [{"bus_id": "M", "nominal_kv": 50}, {"bus_id": "R", "nominal_kv": 10}]
    star = {"transformer_id": "W", "hv_bus": "HV", "mv_bus": "M", "lv_bus": "S"}
    star |= {"hv_kv": 150, "mv_kv": 50, "lv_kv": 10} | TAPS
    star |= {f"{w}_rating_kva": 20e3 for w in ("hv", "mv", "lv")}
    for pair in ("hv_mv", "hv_lv", "mv_lv"):
        star |= {f"uk_{pair}_percent": 14, f"load_loss_{pair}_kw": 80}
    tables["three_winding_transformers"] = [star]
    booster = {"hv_bus": "B0", "lv_bus": "R", "hv_kv": 10, "uk_percent": 0.01, "load_loss_kw": 0.1}
    tables["transformers"][0] |= booster | {"tap_side": "lv"}
    tables["loads"][0]["bus_id"] = "R"
    upper = {"regulator_id": "U", "three_winding_transformer_id": "W", "voltage_pu": 1.03}
    tables["tap_regulators"].append(upper | {"band_pu": 0.02})
    ours = both(tmp_path, tables, profiles, atol=1e-4, series={"keep": "sub"})
    assert ours.summary()["solver"] == KERNEL
    assert (ours.branches().tap_moves > 0).sum() == 2


@pytest.mark.parametrize("taps", ["restart", "stay"])
def test_hard_and_hopeless_steps_among_regulated_ones(tmp_path, taps):
    loads = swings(30)
    loads[0][[4, 5, 17]] = 3 * NOSE_KW, 0.66 * NOSE_KW, 0.74 * NOSE_KW
    ours = both(tmp_path, *substation(*loads), atol=1e-3, series={"keep": "sub", "taps": taps})
    assert ours.summary()["max_failed_steps"] == 1


@pytest.mark.parametrize("keys", [{}, PHASES])
def test_taps_that_stay_move_only_at_the_edge_of_the_band(tmp_path, keys):
    band = {"voltage_pu": 1.0, "band_pu": 0.03}
    tables, profiles = substation([0, 3000, 5500, 3000, 0], regulator=band)
    found = {}
    for taps in ("restart", "stay"):
        results = run_series(
            tmp_path, tables, profiles, series={"keep": "sub", "taps": taps}, **keys
        )
        found[taps] = results.branches(steps=True).query("branch_id == 'T'").tap_position.tolist()
    # The loads lower the busbar by about 1.3% and 2.9%, and a step raises it by 1.27%.
    assert found == {"restart": [0, 0, -2, 0, 0], "stay": [0, 0, -2, -2, -1]}


def test_taps_that_stay_do_not_depend_on_chunks_or_workers(tmp_path, client):
    tables, profiles = substation(*swings(1400))
    series = {"keep": "sub", "taps": "stay"}
    alone = run_series(tmp_path, tables, profiles, series=series)
    assert_same(
        alone, run_series(tmp_path, tables, profiles, series=series, run={"client": client}), 0
    )
    position = alone.branches(steps=True).query("branch_id == 'T'").tap_position.to_numpy()
    gap_pu = abs(alone.buses(steps=True).query("bus_id == 'S'").voltage_pu.to_numpy() - 1.02)
    # A tap that has moved stops at the first position within the band.
    assert gap_pu.max() <= 0.01
    restarted = run_series(tmp_path, tables, profiles, run={"client": client})
    assert (
        restarted.summary()["tap_moves"]
        > abs(np.diff(position)).sum()
        == alone.summary()["tap_moves"]
    )


def test_taps_that_stay_need_a_regulator(tmp_path):
    with pytest.raises(InputError, match="the grid has no tap regulator"):
        run_series(tmp_path, *own_profiles([1, 2]), series={"taps": "stay"})


@pytest.mark.parametrize("limit_kvar", [None, 1500])
@pytest.mark.parametrize("regulated", [False, True])
def test_generators_that_hold_a_voltage(tmp_path, limit_kvar, regulated):
    tables, profiles = (substation if regulated else own_profiles)(*(kw / 3 for kw in swings(21)))
    tables["buses"] += [{"bus_id": name, "nominal_kv": 10} for name in ("E", "F")]
    tables["lines"].append(line("on", "B0", "E", km=5, x=0.4))
    tables["switches"] = [{"switch_id": "w", "from_bus": "E", "to_bus": "F", "closed": True}]
    for row in tables["lines"]:
        row["x_ohm_per_km"] = 0.4
    limits = {"q_min_kvar": -limit_kvar / 3, "q_max_kvar": limit_kvar / 3} if limit_kvar else {}
    held = {"G": ("F", 1.01), "H": ("F", 1.01), "I": ("B0", 1.0), "J": ("B2", 0.99)}
    tables["generators"] = [
        {"generator_id": name, "bus_id": bus, "p_kw": 200, "voltage_pu": v_pu} | limits
        for name, (bus, v_pu) in held.items()
    ]
    assert both(tmp_path, tables, profiles).summary()["solver"] == KERNEL


@pytest.mark.parametrize("seed", range(4))
def test_inverters_with_curves_ratings_and_current_limits(tmp_path, seed):
    (tables, profiles), rng = with_profiles(seed, 19), np.random.default_rng(seed)
    q_curve = dict(zip(Q_CURVE, (0.97, 0.99, 1.005, 1.04), strict=True))
    p_curve = dict(zip(P_CURVE, (1.01, 1.06), strict=True))
    for number, row in enumerate(tables["loads"]):
        own = {"generator_id": f"pv{number}", "bus_id": row["bus_id"], "p_kw": 8, "profile": "a"}
        own |= {"inverter_kva": 15, "power_priority": rng.choice(["active", "reactive"])}
        own |= (q_curve | {"q_base": rng.choice(Q_BASES)}) if rng.random() < 0.7 else {}
        own |= (p_curve | {"p_base_kw": rng.choice([None, 12])}) if rng.random() < 0.5 else {}
        own |= {"max_current_pu": 0.9} if rng.random() < 0.3 else {}
        tables["generators"].append(own)
    assert both(tmp_path, tables, profiles, series=KEEP).summary()["solver"] == KERNEL


def test_a_steep_curve_settles_where_it_meets_the_cables_line(tmp_path):
    tables, profiles = own_profiles(np.linspace(0, 1, 11))
    curve = dict(zip(P_CURVE, (1.04, 1.05), strict=True)) | {"p_high_share": 0}
    tables["generators"] = [
        {"generator_id": "pv", "bus_id": "B0", "p_kw": 4000, "profile": "p0"} | curve
    ]
    tables["loads"][0]["p_kw"] = 0
    results = run_series(tmp_path, tables, profiles, series={"keep": "sub"})
    v_pu = results.buses(steps=True).query("bus_id == 'B0'").voltage_pu.to_numpy()
    fed_kw = 4000 * profiles["p0"] * np.clip((1.05 - v_pu) / 0.01, 0, 1)
    np.testing.assert_allclose(v_pu, voltage_pu(-fed_kw), atol=1e-6)
    assert results.summary()["solver"] == KERNEL and v_pu[-1] > 1.04


def test_taps_follow_power_grid_models_at_every_step(tmp_path):
    pgm = pytest.importorskip("power_grid_model")
    from power_grid_model.utils import json_deserialize_from_file

    tables, profiles = substation(*swings(20), source={"short_circuit_mva": 900})
    tables["transformers"][0] |= {"vector_group": "Yy0", "no_load_loss_kw": 0}
    ours = run_series(tmp_path, tables, profiles, series={"keep": "sub"})
    pipeline.convert(tmp_path / "grid", tmp_path / "pgm.json")
    data = json_deserialize_from_file(tmp_path / "pgm.json")
    p_w = 1e3 * np.column_stack(list(profiles.values()))
    theirs = pgm.PowerGridModel(data).calculate_power_flow(
        update_data={"sym_load": {"p_specified": p_w, "q_specified": 0.4 * p_w}},
        tap_changing_strategy="any_valid_tap",
    )
    position = ours.branches(steps=True).query("branch_id == 'T'").tap_position
    assert position.tolist() == theirs["transformer_tap_regulator"]["tap_pos"][:, 0].tolist()
    voltage_pu = ours.buses(steps=True).voltage_pu.to_numpy().reshape(20, -1)
    np.testing.assert_allclose(np.sort(voltage_pu), np.sort(theirs["node"]["u_pu"]), atol=1e-6)


def test_taps_that_stay_follow_opendss_through_a_day(tmp_path):
    dss = pytest.importorskip("opendssdirect")
    script = tmp_path / "day.dss"
    script.write_text(
        """clear
        new circuit.day basekv=20 bus1=top
        new line.main bus1=top bus2=mid length=9 units=km r1=0.3 x1=0.35 r0=1 x0=1.2 c1=0 c0=0
        new loadshape.shape npts=6 interval=1 mult=[0.1 0.6 1 0.8 0.5 0.1]
        new transformer.booster phases=3 buses=[mid end] kvs=[20 20] kvas=[9000 9000] xhl=0.2
        new regcontrol.control transformer=booster winding=2 vreg=120 band=3 ptratio=96.225
        new load.town bus1=end kv=20 kw=6000 pf=0.93 daily=shape
        set voltagebases=[20]
        calcv
        """
    )
    study = {"grid": script, "profiles": script, "phases": True}
    ours = pipeline.study(study | {"series": {"keep": "day", "taps": "stay"}}, tmp_path / "r.zarr")
    for command in (f"redirect {script}", "set mode=daily stepsize=1h number=1 tolerance=1e-9"):
        dss.Text.Command(command)
    expected = []
    for _ in range(6):
        dss.Solution.Solve()
        dss.Circuit.SetActiveBus("end")
        expected.append(dss.Bus.puVmagAngle()[0])
    found = ours.buses(steps=True).query("bus_id == 'end' and phase == 'a'").voltage_pu
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert ours.summary()["tap_moves"] > 4
