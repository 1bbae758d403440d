"""Least curtailment, against closed forms, an independent load flow, and the exact optimum."""

import copy

import numpy as np
import pytest
from feederflow.pipeline import InputError, Limits, optimize, report, synthesize
from support.grids import dense_load_flow, feeders, line, random_tables, write_csv

pytest.importorskip("casadi")

BOTH = pytest.mark.parametrize("formulation", ["linear", "power-polar"])


def solar(*generation_kw, rating_a=None):
    """Feeders of 2 + 1j ohm at 10 kV, each with a generator."""
    tables = feeders(*[0] * len(generation_kw))
    for row in tables["lines"]:
        row["rating_a"] = rating_a
    tables["generators"] = [
        {"generator_id": f"G{k}", "bus_id": f"B{k}", "p_kw": kw}
        for k, kw in enumerate(generation_kw)
    ]
    return tables


def most_kw_at(v_pu):
    """The feed-in that raises such a feeder's end to this voltage: |V − z·P/V| = 1."""
    r, x = 0.02, 0.01
    return 1e3 * np.roots([(r**2 + x**2) / v_pu**2, -2 * r, v_pu**2 - 1]).min()


@pytest.fixture
def feeder(tmp_path_factory):
    return write_csv(tmp_path_factory.mktemp("grid"), solar(1))


def cuts_kw(results):
    return results.setpoints().set_index("id")["curtailed_kw"].to_dict()


@BOTH
def test_only_the_feeder_past_its_voltage_limit_is_cut(tmp_path, formulation):
    results = optimize(
        write_csv(tmp_path / "grid", solar(8000, 1000)), tmp_path / "r", formulation=formulation
    )
    assert cuts_kw(results) == {"G0": pytest.approx(8000 - most_kw_at(1.1), rel=1e-3)}
    summary = results.summary()
    assert summary["objective"] == summary["curtailed_generation_kw"] == cuts_kw(results)["G0"]
    assert summary["optimized_subsystems"] == 1
    assert 1.0999 < summary["max_voltage_pu"] <= 1.1
    assert results.limits()[["id", "state", "side"]].values.tolist() == [["B0", "binding", "max"]]


@BOTH
@pytest.mark.parametrize("where", ["line", "breaker", "switch"])
def test_a_rating_is_kept(tmp_path, formulation, where):
    tables = solar(3000, rating_a=100 if where == "line" else None)
    if where != "line":
        end, bus = ("from_bus", "S") if where == "breaker" else ("to_bus", "B0")
        tables["buses"].append({"bus_id": "X", "nominal_kv": 10})
        tables["lines"][0][end] = "X"
        link = {"switch_id": "W", "from_bus": bus, "to_bus": "X", "closed": True, "rating_a": 100}
        tables["switches"] = [link]
    results = optimize(
        write_csv(tmp_path / "grid", tables), tmp_path / "r", formulation=formulation
    )
    i_pu = np.sqrt(3)
    v_pu = 0.02 * i_pu + np.sqrt(1 - (0.01 * i_pu) ** 2)
    assert cuts_kw(results) == {"G0": pytest.approx(3000 - 1e3 * v_pu * i_pu, rel=1e-3)}
    assert results.summary()["overloaded_branches"] == 0


@BOTH
def test_an_export_limit_couples_the_feeders(tmp_path, formulation):
    tables = solar(1000, 1000)
    tables["sources"][0]["p_min_kw"] = -1500
    summary = optimize(
        write_csv(tmp_path / "grid", tables), tmp_path / "r", formulation=formulation
    ).summary()
    assert 2000 - summary["objective"] - summary["losses_kw"] == pytest.approx(1500, abs=1)


@BOTH
def test_sharing_evenly_cuts_one_percentage_and_more_in_all(tmp_path, formulation):
    tables = solar(4000, 5000)
    tables["lines"][1]["from_bus"] = "B0"
    grid = write_csv(tmp_path / "grid", tables)
    assert list(least := cuts_kw(optimize(grid, tmp_path / "a", formulation=formulation))) == ["G1"]
    even = cuts_kw(optimize(grid, tmp_path / "b", formulation=formulation, share_evenly=True))
    assert even["G0"] / 4000 == pytest.approx(even["G1"] / 5000)
    assert sum(even.values()) > least["G1"]


@BOTH
def test_an_infeasible_feeder_is_marked_and_the_rest_finish(tmp_path, formulation):
    tables = solar(8000, 8000)
    tables["generators"][0]["flexible_share"] = 0.1
    results = optimize(
        write_csv(tmp_path / "grid", tables), tmp_path / "r", formulation=formulation
    )
    summary = results.summary()
    assert (summary["failed_subsystems"], summary["infeasible_subsystems"]) == (1, 1)
    assert summary["failures"][0]["reason"].startswith("infeasible: bus B0 has voltage_pu 1.12")
    assert list(cuts_kw(results)) == ["G1"]
    buses = results.buses().set_index("bus_id")
    assert buses["status"].to_dict() == {"S": "ok", "B0": "failed", "B1": "ok"}
    assert np.isnan(buses["voltage_pu"]["B0"])
    unmet = results.limits().query("state == 'unmet'")
    assert most_kw_at(unmet["value"].item()) == pytest.approx(7200, rel=1e-4)


@BOTH
def test_load_is_cut_only_if_flexible_even_from_beyond_collapse(tmp_path, formulation):
    tables = feeders(5000, 20000)
    for row in tables["lines"]:
        del row["rating_a"]
    grid = write_csv(tmp_path / "grid", tables)
    assert optimize(grid, tmp_path / "a", formulation=formulation).summary()["objective"] is None
    results = optimize(grid, tmp_path / "b", formulation=formulation, flexible_load=1.0)
    kept_kw = results.setpoints().set_index("id")["p_kw"].to_dict()
    assert kept_kw == pytest.approx(dict.fromkeys(["C0", "C1"], -most_kw_at(0.9)), rel=1e-3)


@BOTH
def test_a_generator_keeps_holding_its_voltage(tmp_path, formulation):
    tables = solar(3000, rating_a=100)
    tables["generators"][0]["voltage_pu"] = 1.03
    results = optimize(
        write_csv(tmp_path / "grid", tables), tmp_path / "r", formulation=formulation
    )
    (row,) = results.setpoints().itertuples()
    assert row.voltage_pu == pytest.approx(1.03)
    assert np.hypot(row.p_kw, row.q_kvar) == pytest.approx(1030 * np.sqrt(3), rel=1e-3)


@BOTH
def test_voltages_that_are_held_past_their_limit_cannot_be_met(tmp_path, formulation):
    tables = solar(3000, 100)
    tables["generators"][0]["voltage_pu"] = 1.12
    tables["buses"][0]["max_voltage_pu"] = 0.99
    results = optimize(write_csv(tmp_path / "g", tables), tmp_path / "r", formulation=formulation)
    assert results.summary()["infeasible_subsystems"] == 1
    assert results.limits().set_index("id")["state"].to_dict() == {"B0": "unmet", "S": "unmet"}


def test_a_chosen_limit_tightens_a_buses_own(tmp_path):
    tables = solar(8000, 8000)
    tables["buses"][1]["max_voltage_pu"], tables["buses"][2]["max_voltage_pu"] = 1.03, 1.12
    for number, (limits, second_pu) in enumerate(
        [(None, 1.12), (Limits(overvoltage_pu=1.05), 1.05)]
    ):
        results = optimize(
            write_csv(tmp_path / "grid", tables), tmp_path / str(number), limits=limits
        )
        assert results.setpoints()["voltage_pu"].tolist() == pytest.approx(
            [1.03, second_pu], abs=1e-4
        )


@pytest.mark.parametrize("seed", range(6))
def test_random_grids_keep_their_limits_and_match_the_exact_optimum(tmp_path, seed):
    tables, rng = random_tables(seed, substations=2), np.random.default_rng(seed)
    tables["generators"] += [
        {
            "generator_id": f"pv{k}",
            "bus_id": row["bus_id"],
            "p_kw": rng.uniform(20, 120),
            "q_kvar": -5,
        }
        for k, row in enumerate(tables["buses"])
        if row["nominal_kv"] < 1 and rng.random() < 0.5
    ]
    for row in tables["switches"]:
        row["rating_a"] = 150.0
    grid, limits = write_csv(tmp_path / "grid", tables), Limits(overvoltage_pu=1.08)
    linear = optimize(grid, tmp_path / "linear", limits=limits)
    formulation = ("power-polar", "current-cartesian", "power-cartesian", "current-polar")[seed % 4]
    exact = optimize(grid, tmp_path / "exact", limits=limits, formulation=formulation).summary()
    assert linear.summary()["failures"] == exact["failures"] == []
    assert linear.summary()["objective"] == pytest.approx(exact["objective"], rel=5e-3)
    assert exact["objective"] > 100

    cut, set_points = copy.deepcopy(tables), linear.setpoints().set_index("id")
    for row in cut["generators"]:
        if row["generator_id"] in set_points.index:
            row |= set_points.loc[row["generator_id"], ["p_kw", "q_kvar"]].to_dict()
    v_pu, current_a = dense_load_flow(cut)
    assert max(map(abs, v_pu.values())) <= 1.08 + 1e-6
    for table, key in (("lines", "line_id"), ("switches", "switch_id")):
        assert all(current_a.get(row[key], 0) <= row["rating_a"] + 0.01 for row in cut[table])


def test_a_studys_scenario_with_its_change(tmp_path, cli):
    tables = solar(4000, 1000)
    tables["loads"][1]["p_kw"] = 9000
    write_csv(tmp_path / "grid", tables)
    (tmp_path / "study.toml").write_text(
        'grid = "grid"\n[limits]\novervoltage_pu = 1.08\n[[scenario]]\nname = "base"\n'
        '[[scenario]]\nname = "sunny"\nload_scale = 0\ngeneration_scale = 2\n'
        'change = [{ line = "L1", length_km = 40 }]\n'
    )
    results = optimize(tmp_path / "study.toml", tmp_path / "a", scenario="sunny")
    expected = {"G0": 8000 - most_kw_at(1.08), "G1": 2000 - most_kw_at(1.08) / 4}
    assert cuts_kw(results) == pytest.approx(expected, rel=1e-3)
    done = cli("optimize", tmp_path / "study.toml", tmp_path / "b", "--loading-limit", 90, status=3)
    assert "infeasible: bus B1 has voltage_pu" in done.stdout and "over 1.08 p.u." in done.stdout


def test_taps_stay_where_their_regulator_put_them(tmp_path):
    plate = {"rating_kva": 400, "hv_kv": 10, "lv_kv": 0.4, "uk_percent": 4, "load_loss_kw": 4}
    taps = {"tap_step_percent": 2.5, "tap_min": -2, "tap_max": 2}
    tables = dict(
        buses=[{"bus_id": b, "nominal_kv": kv} for b, kv in (("S", 10), ("A", 0.4), ("B", 0.4))],
        sources=[{"source_id": "sub", "bus_id": "S", "voltage_pu": 1.05}],
        transformers=[{"transformer_id": "T", "hv_bus": "S", "lv_bus": "A"} | plate | taps],
        tap_regulators=[
            {"regulator_id": "R", "transformer_id": "T", "voltage_pu": 1, "band_pu": 0.03}
        ],
        lines=[line("L", "A", "B")],
        generators=[{"generator_id": "G", "bus_id": "B", "p_kw": 120}],
    )
    results = optimize(write_csv(tmp_path / "grid", tables), tmp_path / "r")
    branch = results.branches().set_index("branch_id").loc["T"]
    assert (branch["tap_position"], branch["tap_in_band"]) == (2, True)
    assert results.summary()["max_voltage_pu"] == pytest.approx(1.1, abs=1e-4)


def test_a_synthetic_country_on_workers(tmp_path, client):
    synthesize(tmp_path / "grid.zarr", buses=30_000, seed=1)
    limits = Limits(overvoltage_pu=1.06)
    options = {"scenario": "high-feed-in", "limits": limits}
    results = optimize(tmp_path / "grid.zarr", tmp_path / "r", client=client, **options)
    summary, set_points = results.summary(), results.setpoints()
    assert summary["failures"] == [] and summary["max_voltage_pu"] <= 1.06
    assert 0 < summary["optimized_subsystems"] < summary["subsystems"]
    assert set_points["curtailed_kw"].sum() == pytest.approx(summary["objective"])
    name = set_points["substation_id"][0]
    assert results.setpoints(name).equals(set_points[set_points["substation_id"] == name])
    assert "Largest cuts" in report(results, tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulation": "dc"}, "Choose from power-polar"),
        ({"scenario": "sunny"}, "Choose from high-load, high-feed-in"),
        ({"minimize": "cost"}, "no costs"),
        ({"start": "given"}, "no start"),
        ({"flexible_load": 20}, "from 0 to 1"),
        ({"undervoltage_pu": 1.2}, "below the overvoltage"),
    ],
)
def test_bad_options_write_nothing(tmp_path, feeder, options, message):
    with pytest.raises(InputError, match=message):
        optimize(feeder, tmp_path / "r", **options)
    assert not list(tmp_path.iterdir())


def test_a_study_with_phases_is_refused(tmp_path, feeder):
    with pytest.raises(InputError, match="cannot take a study with phases"):
        optimize({"grid": feeder, "phases": True}, tmp_path / "r")
