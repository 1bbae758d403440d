"""Design peaks and growth with three phases, against closed forms and the balanced solve."""

import numpy as np
import pytest
from support.grids import random_tables
from support.phase_grids import PHASE_V, buses, load, station
from support.study_grids import run

PHASES = {"phases": True, "assume_zero_sequence": True}
RUSCK = {"coincidence": [{"rule": "rusck", "factor": 0.3}]}
CHARGERS = {"name": "ev", "load_kw": 3.7, "coincidence_factor": 0.4, "share": {"2030": 0.8}}
GROWTH = {"first_year": 2026, "last_year": 2030, "load_percent_per_year": 3}


def both(folder, tables, keys):
    for name, more in (("one", {}), ("three", PHASES)):
        (folder / name).mkdir()
        yield run(folder / name, tables, keys | more)


@pytest.mark.parametrize("keys", [RUSCK, RUSCK | {"growth": GROWTH | {"technology": [CHARGERS]}}])
def test_three_phase_customers_give_the_balanced_result(tmp_path, keys):
    one, three = both(tmp_path, random_tables(4), keys)
    for table, column in (("branches", "current_a"), ("customers", "drop_percent")):
        expected, found = (getattr(results, table)()[column] for results in (one, three))
        np.testing.assert_allclose(found, expected, atol=1e-3)


def test_each_phase_carries_the_peak_of_its_own_customers(tmp_path):
    counts = {"a": 9, "b": 4, "c": 1}
    loads = [load(f"{p}{k}", "H", 0.01, p) for p, count in counts.items() for k in range(count)]
    results = run(tmp_path, station("Dyn5", *loads, load_loss_kw=0), RUSCK | PHASES)
    branches = results.branches().set_index("branch_id")

    def peak_w(count):
        return 10 * (0.3 * count + 0.7 * count**0.5)

    for phase, count in counts.items():
        found_a = branches.loc["LV", f"phase_{phase}_current_a"]
        assert found_a == pytest.approx(peak_w(count) / PHASE_V, rel=1e-3)
    # Above the transformer, all fourteen peak as one group.
    mean_a = np.mean([branches.loc["MV", f"phase_{phase}_current_a"] for phase in "abc"])
    assert mean_a == pytest.approx(peak_w(14) / (3**0.5 * 10e3), rel=0.08)


@pytest.mark.parametrize("through", ["nothing", "a transformer", "a centre tap"])
def test_a_medium_voltage_phase_carries_the_peak_of_its_own_customers(tmp_path, through):
    counts, tables = {"a": 9, "b": 4, "c": 0}, station("Dyn5")
    for phase, count in counts.items():
        for name in (f"{phase}{k}" for k in range(count)):
            if through == "nothing":
                tables["loads"].append(load(name, "M", 1, phase))
                continue
            tables["buses"] += buses(0.4, name)
            tables["loads"].append(load(name, name, 1, "a"))
            unit = {"transformer_id": name, "hv_bus": "M", "lv_bus": name, "hv_phases": phase + "g"}
            unit |= {"hv_kv": 10, "lv_kv": 0.4, "lv_phases": "ag"}
            if through == "a transformer":
                plate = {"rating_kva": 50, "uk_percent": 2, "load_loss_kw": 0}
                tables["transformers"].append(unit | plate)
                continue
            unit |= {"mv_bus": name, "mv_kv": 0.4, "mv_phases": "gb"}
            unit |= {f"{side}_rating_kva": 50 for side in ("hv", "mv", "lv")}
            for pair in ("hv_mv", "hv_lv", "mv_lv"):
                unit |= {f"uk_{pair}_percent": 2, f"load_loss_{pair}_kw": 0}
            tables.setdefault("three_winding_transformers", []).append(unit)
    branches = run(tmp_path, tables, RUSCK | PHASES).branches().set_index("branch_id")
    for phase, count in counts.items():
        expected_a = (0.3 * count + 0.7 * count**0.5) / (10 / 3**0.5)
        assert branches.loc["MV", f"phase_{phase}_current_a"] == pytest.approx(expected_a, abs=2e-3)


def test_growth_sees_an_overloaded_phase_that_a_balanced_study_cannot(tmp_path):
    tables = station("Dyn5", load("C", "H", 3, "b"))
    tables["lines"][1]["rating_a"] = 25
    charger = {"name": "ev", "load_kw": 3.7, "share": {"2027": 0, "2028": 1}}
    growth = {"first_year": 2026, "last_year": 2029, "technology": [charger]}
    one, three = (
        r.branches().set_index("branch_id") for r in both(tmp_path, tables, {"growth": growth})
    )
    assert np.isnan(one.loc["LV", "first_overload_year"])
    assert three.loc["LV", "first_overload_year"] == 2028
    assert three.loc["LV", "phase_b_current_a"] == pytest.approx(6700 / PHASE_V, rel=0.03)
    assert three.loc["LV", "phase_a_current_a"] == pytest.approx(0, abs=1e-6)


def test_a_feeder_that_collapses_with_three_phases_fails_from_that_year(tmp_path):
    growth = GROWTH | {"load_percent_per_year": 50}
    results = run(tmp_path, station("Dyn5", load("C", "H", 60, "a")), {"growth": growth} | PHASES)
    years = results.years()
    assert years["failed_customers"].iloc[0] == 0 and years["failed_customers"].iloc[-1] == 1
    assert years["customers_with_unbalance_problem"].iloc[0] == 1
    assert np.isnan(results.customers()["drop_percent"]).all()
