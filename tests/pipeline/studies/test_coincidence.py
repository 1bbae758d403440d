"""Each branch carries the design peak of the customers behind it."""

from collections import defaultdict

import numpy as np
import pytest
from support.grids import feeders, line
from support.study_grids import run

VELANDER = {"rule": "velander", "k1": 2.5e-4, "k2": 0.05}
RUSCK = {"rule": "rusck", "factor": 0.2}
KV = 0.4


def tree(seed, count=40):
    """Return a tree of lines and switches, so short as to have no drop, and each bus's parent."""
    rng = np.random.default_rng(seed)
    parent = {k: int(rng.integers(max(k - 4, 0), k)) for k in range(1, count)}
    tables = {
        "buses": [{"bus_id": f"B{k}", "nominal_kv": KV} for k in rng.permutation(count)],
        "sources": [{"source_id": "sub", "bus_id": "B0"}],
        "lines": [line(f"L{k}", f"B{k}", f"B{parent[k]}", km=1e-4) for k in parent if k % 5],
        "switches": [
            {"switch_id": f"L{k}", "from_bus": f"B{parent[k]}", "to_bus": f"B{k}", "closed": True}
            for k in parent
            if k % 5 == 0
        ],
        "loads": [
            {"load_id": f"C{n}", "bus_id": f"B{k}", "p_kw": 4.0, "q_kvar": 3.0}
            | {"yearly_kwh": rng.uniform(1e3, 9e3)}
            for n, k in enumerate(rng.integers(1, count, 25))
        ],
    }
    return tables, parent


def behind(tables, parent):
    loads = defaultdict(list)
    for load in tables["loads"]:
        bus = int(load["bus_id"][1:])
        while bus:
            loads[f"L{bus}"].append(load)
            bus = parent[bus]
    return loads


def carried_kva(results):
    return results.branches().set_index("branch_id")["current_a"] * np.sqrt(3) * KV


def velander_kw(loads):
    yearly_kwh = sum(load["yearly_kwh"] for load in loads)
    return 2.5e-4 * yearly_kwh + 0.05 * np.sqrt(yearly_kwh)


def rusck_kw(loads):
    return 4.0 * len(loads) * (0.2 + 0.8 / np.sqrt(len(loads) or 1))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("rule", "peak_kw"), [(VELANDER, velander_kw), (RUSCK, rusck_kw)])
def test_every_branch_of_a_tree_follows_the_formula(rule, peak_kw, seed, tmp_path):
    tables, parent = tree(seed)
    scenario = {"name": "double", "load_scale": 2}
    results = run(tmp_path, tables, {"coincidence": rule, "scenario": scenario})
    loads = behind(tables, parent)
    for name, kva in carried_kva(results).items():
        assert kva == pytest.approx(2 * peak_kw(loads[name]) / 0.8, rel=1e-3, abs=1e-4)
    assert results.summary()["customers_without_coincidence"] == 0


def test_a_loop_passes_on_the_peak_of_all_behind_it(tmp_path):
    tables, _ = tree(0)
    tables["buses"].append({"bus_id": "top", "nominal_kv": KV})
    tables["sources"][0]["bus_id"] = "top"
    tables["lines"] += [line(name, "top", "B0", km=1e-4) for name in ("one", "other")]
    tables["lines"] += [line(f"M{k}", f"B{k}", f"B{39 - k}", km=1e-4) for k in (3, 8, 12)]
    kva = carried_kva(run(tmp_path, tables, {"coincidence": VELANDER}))
    assert kva["one"] == pytest.approx(kva["other"])
    assert 2 * kva["one"] == pytest.approx(velander_kw(tables["loads"]) / 0.8, rel=1e-3)


def test_the_drop_adds_up_each_branch_at_its_own_peak(tmp_path):
    """Nine customers on services of their own, behind one main cable, with resistance only."""
    homes = [f"H{k}" for k in range(9)]
    tables = {
        "buses": [{"bus_id": name, "nominal_kv": KV} for name in ("S", "J", *homes)],
        "sources": [{"source_id": "sub", "bus_id": "S"}],
        "lines": [line("main", "S", "J", km=0.01, r=1, x=0)]
        + [line(name, "J", name, km=0.03, r=1, x=0) for name in homes],
        "loads": [{"load_id": name, "bus_id": name, "p_kw": 4.0} for name in homes],
    }
    drop_percent = run(tmp_path, tables, {"coincidence": RUSCK}).customers()["drop_percent"]
    expected = 100 * (0.01 * rusck_kw(homes) + 0.03 * 4) * 1e3 / 400**2
    np.testing.assert_allclose(drop_percent, expected, rtol=5e-3)


def test_classes_mix_and_other_loads_count_in_full(tmp_path):
    tables = feeders(0, kv=KV)
    tables["lines"][0]["length_km"] = 1e-4
    rows = [("home", 0, 4e4), ("shop", 30, None), ("home", 5, None), ("plant", 7, 1e4)]
    tables["loads"] = [
        {"load_id": f"C{k}", "bus_id": "B0", "customer_class": name, "p_kw": kw, "yearly_kwh": kwh}
        for k, (name, kw, kwh) in enumerate(rows)
    ]
    tables["generators"] = [{"generator_id": "G", "bus_id": "B0", "p_kw": 2}]
    rules = [VELANDER | {"customer_class": "home"}, RUSCK | {"customer_class": ["home", "shop"]}]
    results = run(tmp_path, tables, {"coincidence": rules})
    expected_kw = 10 + 6 + np.hypot(10, 24) + 5 + 7 - 2
    assert carried_kva(results)["L0"] == pytest.approx(expected_kw, rel=1e-4)
    assert results.summary()["customers_without_coincidence"] == 2
