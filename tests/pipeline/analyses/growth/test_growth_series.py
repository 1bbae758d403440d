"""Growth with profiles, against separate series of the grid as it is in each year."""

import copy

import numpy as np
import pandas as pd
import pytest
from feederflow.data_schemas.errors import InputError
from support.phase_grids import load, station
from support.series_cases import NOSE_KW, own_profiles, run_series, voltage_pu, with_profiles

LIMITS = {"drop_percent": 1, "lv_drop_percent": 1, "overvoltage_pu": 1.04, "loading_percent": 30}
EV = {"name": "ev", "load_kw": 20, "power_factor": 0.8, "share": {"2032": 0.8}, "profile": "a"}
PV = {"name": "pv", "generation_kw": 20, "share": {"2030": 0.1, "2032": 0.4}, "profile": "sun"}
GROWTH = {"first_year": 2030, "last_year": 2032, "load_percent_per_year": 10}
PHASES = {"phases": True, "assume_zero_sequence": True}


def in_year(tables, customers, year):
    tables = copy.deepcopy(tables)
    for row in tables["loads"]:
        row |= {name: row[name] * 1.1 ** (year - 2030) for name in ("p_kw", "q_kvar")}
    for row in customers[customers["adopts_ev_year"] <= year].itertuples():
        own = {"bus_id": row.bus_id, "p_kw": 20, "q_kvar": 15, "profile": "a"}
        tables["loads"].append({"load_id": f"ev {row.load_id}"} | own)
    for row in customers[customers["adopts_pv_year"] <= year].itertuples():
        own = {"bus_id": row.bus_id, "p_kw": 20, "profile": "sun"}
        tables["generators"].append({"generator_id": row.load_id} | own)
    return tables


@pytest.mark.parametrize("keys", [{}, PHASES])
def test_first_years_and_counts_equal_those_of_separate_series(tmp_path, keys):
    tables, profiles = with_profiles(3, 12, size=6)
    profiles["sun"] = np.sin(np.linspace(0, np.pi, 12))
    scenario = [{"name": "s", "load_scale": 1.5, "generation_scale": 0.5}]
    keys = keys | {"limits": LIMITS, "scenario": scenario}
    grown = run_series(tmp_path, tables, profiles, growth=GROWTH | {"technology": [EV, PV]}, **keys)
    customers = grown.customers().set_index("load_id", drop=False)
    branches, by_year = grown.branches().set_index(["kind", "branch_id"]), grown.summary()["years"]
    flags = ("voltage_problem", "lv_voltage_problem", "overvoltage", "en50160_violation")
    first = {name: pd.Series(np.nan, customers.index) for name in flags}
    first_overload = pd.Series(np.nan, branches.index)
    for row, year in zip(by_year[::-1], (2032, 2031, 2030), strict=True):
        (tmp_path / str(year)).mkdir()
        alone = run_series(tmp_path / str(year), in_year(tables, customers, year), profiles, **keys)
        own = alone.customers().set_index("load_id").loc[customers.index]
        for name in flags:
            first[name][own[name].fillna(False).astype(bool)] = year
        cables = alone.branches().set_index(["kind", "branch_id"]).loc[branches.index]
        first_overload[cables.overload_h > 0] = year
        assert row["customers_with_voltage_problem"] == own.voltage_problem.sum()
        for name in ("overloaded_branches", "losses_kwh", "min_voltage_pu", "max_supply_kw"):
            assert row[name] == pytest.approx(alone.summary()[name])
        if year == 2032:
            np.testing.assert_allclose(branches.max_current_a, cables.max_current_a, atol=1e-4)
    assert first_overload.nunique() > 1 and first["lv_voltage_problem"].nunique() > 1
    np.testing.assert_array_equal(branches.first_overload_year.astype(float), first_overload)
    for name in flags:
        np.testing.assert_array_equal(customers[f"first_{name}_year"].astype(float), first[name])


def test_years_on_workers_with_kept_steps_and_a_failed_one(tmp_path, client):
    p_kw = np.array([0.1, 0.6, 0.2]) * NOSE_KW
    keys = {"growth": GROWTH | {"load_percent_per_year": 40}, "series": {"keep": "sub"}}
    results = run_series(tmp_path, *own_profiles(p_kw), run={"client": client}, **keys)
    years = results.years()
    assert years.max_failed_steps.tolist() == years.failed_customers.tolist() == [0, 0, 1]
    assert years.min_voltage_pu.tolist() == pytest.approx(
        voltage_pu(np.array([0.6, 0.6 * 1.4, 0.2 * 1.96]) * NOSE_KW)
    )
    assert results.customers().first_failed_year[0] == 2032
    assert results.summary()["failures"][0]["reason"].count("in 2032") == 1
    steps = results.buses(steps=True).query("bus_id == 'B0'")
    np.testing.assert_allclose(steps.voltage_pu.iloc[::2], voltage_pu(1.96 * p_kw[::2]))


def test_a_charger_draws_from_its_customers_phase_and_adopters_draw_their_profiles(tmp_path):
    tables = station("Dyn5", *(load(f"C{k}", "H", 0, "b") for k in range(40)))
    charger = {"name": "ev", "load_kw": 0.01, "share": {"2030": 1}, "profile": ["early", "late"]}
    growth = {"first_year": 2030, "last_year": 2030, "technology": [charger]}
    profiles, keys = {"early": [1, 0], "late": [0, 1]}, {"series": {"keep": "sub"}} | PHASES
    with pytest.warns(UserWarning, match="the grid's own powers never change"):
        results = run_series(tmp_path, tables, profiles, growth=growth, **keys)
    cable = results.branches(steps=True).query("branch_id == 'LV'")
    chargers = cable.current_a * 400 / 3**0.5 / 10
    assert chargers.sum() == pytest.approx(40, rel=1e-2)
    assert 10 < chargers.min() <= chargers.max() < 30


def test_a_balanced_study_says_that_it_cannot_see_single_phases(tmp_path):
    tables = station("Dyn5", load("A", "H", 3, "b", profile="p"), load("B", "H", 3))
    with pytest.warns(UserWarning, match="spreads 1 single-phase customer over three"):
        results = run_series(tmp_path, tables, {"p": [1, 2]}, growth=GROWTH)
    assert "cannot see one overloaded phase" in results.summary()["settings"]["notes"][0]
    assert "Note: This study is balanced" in repr(results)
    three = run_series(tmp_path, tables, {}, growth=GROWTH, **PHASES)
    assert "notes" not in three.summary()["settings"]


@pytest.mark.parametrize(
    ("keys", "technology", "message"),
    [
        ({}, {"profile": None}, "needs a profile"),
        ({}, {"profile": "p1"}, "no column 'p1', which is the profile of the technology 'ev'"),
        ({}, {"coincidence_factor": 0.5}, "coincidence_factor: cannot be combined with profiles"),
        ({"coincidence": [{"rule": "rusck", "factor": 0.5}]}, {}, "say how the loads coincide"),
    ],
)
def test_what_does_not_fit_profiles_is_refused(tmp_path, keys, technology, message):
    table = {k: v for k, v in (EV | {"profile": "p0"} | technology).items() if v}
    with pytest.raises(InputError, match=message):
        run_series(tmp_path, *own_profiles([1, 2]), growth=GROWTH | {"technology": [table]}, **keys)
