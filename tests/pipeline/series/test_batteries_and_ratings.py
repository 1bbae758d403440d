"""Batteries and ratings that vary, against values worked out by hand."""

import numpy as np
import pytest
from feederflow import pipeline
from feederflow.data_schemas.errors import InputError
from support.phase_grids import load, station
from support.series_cases import assert_same, own_profiles, run_series, voltage_pu

PHASES = {"phases": True, "assume_zero_sequence": True}
PATHS = [{}, {"solver": "superlu"}, PHASES, PHASES | {"solver": "superlu"}]
BATTERY = {"transformer": "T1", "power_kw": 30, "energy_kwh": 50, "limit_kw": 100}


def street():
    """The load stands at the transformer, so that this carries just the load and the battery."""
    return station("Dyn5", load("C", "T", 1, profile="p"), load_loss_kw=0)


def carried_kw(results):
    """The transformer has no resistance, and so its power is that of V and I at its low side."""
    current_a = results.branches(steps=True).query("branch_id == 'T1'").current_a.to_numpy()
    buses = results.buses(steps=True).query("bus_id == 'T'").drop_duplicates("time")
    return 3**0.5 * 0.4 * buses.voltage_pu.to_numpy() * current_a


@pytest.mark.parametrize("keys", PATHS[:3])
def test_a_battery_shaves_until_it_is_empty_and_recharges_under_the_limit(tmp_path, keys):
    series = {"keep": "sub", "battery": [BATTERY | {"efficiency": 0.64}]}
    p_kw = [50, 108, 150, 120, 90, 20, 20, 20]
    results = run_series(tmp_path, street(), {"p": p_kw}, minutes=60, series=series, **keys)
    # It holds 50, 40, 2.5, 0, 8, 32, 50 and 50 kWh after these hours, at 80% each way.
    expected_kw = [50, 100, 120, 118, 100, 50, 42.5, 20]
    np.testing.assert_allclose(carried_kw(results), expected_kw, atol=1e-4)
    own = results.branches().set_index("branch_id").loc["T1"]
    found = own.battery_used_kwh, own.battery_shaved_kwh, own.battery_short_h
    assert found == pytest.approx((50, 40, 2))


def test_a_battery_against_feed_in_starts_empty(tmp_path):
    battery = BATTERY | {"efficiency": 1, "shaves": "feed-in"}
    p_kw, series = [-120, -125, -125, -90, 10], {"keep": "sub", "battery": [battery]}
    results = run_series(tmp_path, street(), {"p": p_kw}, minutes=60, series=series)
    np.testing.assert_allclose(carried_kw(results), [100, 100, 120, 100, 20], atol=1e-4)


def test_a_battery_sees_what_those_behind_it_leave(tmp_path):
    tables = street()
    tables["buses"].append({"bus_id": "HV", "nominal_kv": 50})
    tables["sources"][0]["bus_id"] = "HV"
    upper = {"transformer_id": "T0", "hv_bus": "HV", "lv_bus": "S", "hv_kv": 50, "lv_kv": 10}
    tables["transformers"].append(tables["transformers"][0] | upper)
    batteries = [BATTERY | {"transformer": "T0", "limit_kw": 105}, BATTERY]
    results = run_series(tmp_path, tables, {"p": [50, 150]}, series={"battery": batteries})
    shaved_kwh = results.branches().set_index("branch_id").battery_shaved_kwh
    assert (shaved_kwh["T1"], shaved_kwh["T0"]) == pytest.approx((30 / 4, 15 / 4))


def test_the_state_of_charge_does_not_depend_on_the_workers(tmp_path, client):
    profiles = {"p": 100 + 25 * np.sin(np.arange(1400) / 40)}
    alone = run_series(tmp_path, street(), profiles, series={"battery": [BATTERY]})
    shared = run_series(
        tmp_path, street(), {}, series={"battery": [BATTERY]}, run={"client": client}
    )
    assert_same(alone, shared, atol=1e-9)
    assert alone.branches().battery_short_h.max() > 0


def test_a_battery_needs_its_transformer(tmp_path):
    series = {"battery": [BATTERY | {"transformer": "T2"}]}
    with pytest.raises(InputError, match="'T2' is not a two-winding transformer"):
        run_series(tmp_path, street(), {"p": [1, 2]}, series=series)


@pytest.mark.parametrize("keys", PATHS)
def test_ratings_follow_their_profiles_and_the_scenario(tmp_path, keys):
    rng = np.random.default_rng(0)
    p_kw, cold, wind = rng.uniform(500, 2000, 21), *rng.uniform(0.6, 1.4, (2, 21))
    tables, profiles = own_profiles(p_kw, p_kw)
    tables["lines"][1] |= {"rating_profile": "wind", "rating_factor": 1.5}
    keys = keys | {"scenario": [{"name": "s", "line_rating_scale": 0.8}]}
    series, profiles = (
        {"default_line_rating_profile": "cold"},
        profiles | {"cold": cold, "wind": wind},
    )
    results = run_series(tmp_path, tables, profiles, series=series, **keys)
    current_a, lines = (
        p_kw / (3**0.5 * 10 * voltage_pu(p_kw)),
        results.branches().set_index("branch_id"),
    )
    for name, rating_a in (("L0", 80 * cold), ("L1", 120 * wind)):
        loading = 100 * current_a / rating_a
        assert lines.max_loading_percent[name] == pytest.approx(loading.max())
        assert lines.overload_h[name] == (loading > 100).sum() / 4 > 0
        assert lines.max_current_a[name] == pytest.approx(current_a.max())
    curve = results.to_xarray("sub", "s").duration_max_loading_percent.to_numpy().ravel()
    worst = 100 * current_a / np.minimum(80 * cold, 120 * wind)
    np.testing.assert_allclose(curve[::5], -np.sort(-worst), rtol=1e-6)


def test_a_scenario_scales_a_transformers_rating_and_not_its_impedance(tmp_path):
    run_series(tmp_path, street(), {"p": [1, 2]})
    scenarios = [{"name": "a", "load_scale": 300}]
    scenarios.append({"name": "b", "based_on": "a", "transformer_rating_scale": 1.25})
    results = pipeline.study(
        {"grid": tmp_path / "grid", "scenario": scenarios}, tmp_path / "s.zarr"
    )
    a, b = (results.branches(scenario=name).set_index("branch_id").loc["T1"] for name in "ab")
    assert (b.current_a, b.loading_percent) == pytest.approx(
        (a.current_a, a.loading_percent / 1.25)
    )


def test_a_rating_cannot_fall_to_nothing(tmp_path):
    series = {"default_transformer_rating_profile": "r"}
    with pytest.raises(InputError, match="has 0 in the column 'r' at 2025-01-06T00:15"):
        run_series(tmp_path, street(), {"p": [1, 2], "r": [1, 0]}, series=series)
