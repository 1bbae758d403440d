"""The kernel that takes eight steps at once gives what ordinary load flows give."""

import numpy as np
import pandas as pd
import pytest
from feederflow import pipeline
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline.ingest.grid_import import write_grid
from feederflow.pipeline.series.fallback import Fallback
from support.grids import line, small_grid
from support.phase_grids import buses, load, station, street, unbalanced_tables
from support.series_cases import assert_same, write_profiles

# Not a multiple of eight, so that the last block is part empty.
STEPS = 21


@pytest.fixture
def compare(tmp_path, monkeypatch):
    """Run a grid both ways, and return the steps that the kernel left over."""

    def run(grid, factors=None, atol=2e-6, **keys):
        rng, left, ordinary = np.random.default_rng(0), [], Fallback.mend
        store = write_grid(grid, tmp_path / "grid.zarr")
        names = {name for t in ("loads", "generators") for name in grid[t].strings("profile")}
        profiles = {name: rng.uniform(-0.3, 1.5, STEPS) for name in {*names, "a", "c"} - {""}}
        profiles |= {} if factors is None else dict.fromkeys(profiles, factors)
        study = {
            "grid": str(store.folder),
            "profiles": write_profiles(tmp_path / "profiles.csv", **dict(sorted(profiles.items()))),
            "series": {"default_load_profile": "a"},
            "phases": True,
            "tolerance": 1e-9,
            **keys,
        }
        theirs = pipeline.study(study | {"solver": "superlu"}, tmp_path / "theirs.zarr")

        def noted(self, attempts, failed, collapsed, offset=0):
            left.extend((attempts.first + offset + np.flatnonzero(failed.any(axis=1))).tolist())
            return ordinary(self, attempts, failed, collapsed, offset)

        monkeypatch.setattr(Fallback, "mend", noted)
        ours = pipeline.study(study, tmp_path / "ours.zarr")
        assert_same(ours, theirs, atol)
        for substation in filter(None, store.substations):
            a, b = (results.to_xarray(substation, "base") for results in (ours, theirs))
            for name in (name for name in a.data_vars if name.startswith("duration_")):
                np.testing.assert_allclose(a[name], b[name], atol=atol, rtol=1e-7, err_msg=name)
        a, b = ours.customers(), theirs.customers()
        clear = b["max_drop_percent"] > 1e-3
        pd.testing.assert_series_equal(a["max_drop_time"][clear], b["max_drop_time"][clear])
        return left

    return run


@pytest.mark.parametrize("seed", range(6))
def test_random_grids(compare, seed):
    tables, rng = unbalanced_tables(seed, neutral=seed % 3 > 0), np.random.default_rng(seed)
    for row in tables["loads"] + tables["generators"]:
        row["profile"], row["q_profile"] = rng.choice(["a", "b", None]), rng.choice(["c", None])
    scenario = [{"name": "base", "load_scale": 1.3, "generation_scale": 0.7}]
    assert compare(small_grid(**tables), scenario=scenario) == []


def behind_switches():
    """The star point's solid earth, and a second one, lie among the links."""
    tables = station("Dyn5", load("C", "H", 40, "b"), load("D", "R", 9, "a"))
    tables["buses"] = buses(0.4, "R", "Q") + tables["buses"]
    tables["lines"][1] = line("LV", "R", "H", km=0.2, neutral_r_ohm_per_km=0.2, rating_a=150)
    ends = ("T", "Q"), ("Q", "R"), ("R", "T")
    tables["switches"] = [
        {"switch_id": a + b, "from_bus": a, "to_bus": b, "closed": True, "rating_a": 90}
        for a, b in ends
    ]
    tables["earthings"] = [{"earthing_id": "E", "bus_id": "Q", "r_ohm": 0}]
    return tables


def without_earth():
    loads = load("C", "H", 60), load("D", "H", 40, "ab", connection="delta")
    return station("Dd0", *loads, no_load_current_zero_percent=0)


def with_dead_phases():
    tables = street(load("A", "H", 10, "a"), load("B", "H", 5, "b"), load("Any", "J", 3))
    tables["lines"][0]["phases"] = "an"
    return tables


def with_an_island():
    tables = street(
        load("A", "J", 30, "a"), load("B", "H", 5), load("Off", "J", 5, in_service=False)
    )
    tables["lines"][1]["in_service"] = False
    return tables


def with_one_phase_transformed():
    plate = {"hv_phases": "bc", "lv_phases": "ag", "rating_kva": 25, "load_loss_kw": 1}
    tables = station(None, load("C", "T", 20, "a"), **plate)
    tables["transformers"][0]["hv_bus"], tables["lines"] = "S", []
    return tables


def with_voltage_ranges():
    limits = {"v_min_pu": 0.93, "v_max_pu": 1.005}
    loads = [
        load(m, "H", 6, p, model=m, **limits)
        for m, p in zip(("power", "current"), "ab", strict=True)
    ]
    tables = street(*loads, load("Z", "S", 5, "c", model="impedance"))
    tables["sources"][0] |= {"short_circuit_mva": 5, "z0_z1_ratio": 2}
    return tables


def of_one_bus():
    return street(load("A", "S", 5, "a")) | {"buses": buses(0.4, "S"), "lines": []}


@pytest.mark.parametrize(
    "make",
    [
        behind_switches,
        without_earth,
        with_dead_phases,
        with_an_island,
        with_one_phase_transformed,
        with_voltage_ranges,
        of_one_bus,
    ],
)
def test_special_connections(compare, make):
    assert compare(small_grid(**make())) == []


def test_only_a_hopeless_step_gets_an_ordinary_load_flow(compare):
    factors = np.linspace(0.2, 2.0, STEPS)
    factors[10] = 50
    assert compare(small_grid(**street(load("A", "H", 7, "a"))), factors) == [10]


def test_a_heavy_step_leaves_no_later_one_on_a_second_solution(compare):
    jumps = {"model": "current", "range_power": "rated", "v_min_pu": 0.9, "v_low_pu": 0.5}
    factors = np.append(1.1, 1 - 1e-4 * np.arange(1, STEPS))
    assert compare(small_grid(**street(load("A", "H", 10.4, "a", **jumps))), factors) == []


def test_current_without_a_path_to_earth_fails_the_balance(compare):
    tables = station("Dd0", load("C", "H", 5, "a"), no_load_current_zero_percent=0)
    assert compare(small_grid(**tables)) == list(range(STEPS))


@pytest.mark.parametrize("regulates", [False, True])
@pytest.mark.parametrize(
    "master",
    [
        "european-lv/Master.dss",
        "ieee4/OYOD-UnBal/4bus-OYOD-UnBal.dss",
        "ieee13/IEEE13Nodeckt.dss",
        "ieee37/ieee37.dss",
        "ieee123/IEEE123Master.dss",
    ],
)
def test_public_feeders(compare, reference, master, regulates):
    pytest.importorskip("opendssdirect")
    grid = load_grid(reference / "opendss" / master)
    if (count := len(grid["tap_regulators"])) and not regulates:
        grid = grid.changed("tap_regulators", in_service=np.zeros(count, np.bool_))
    scenario = [{"name": "base", "load_scale": 0.7}]
    assert compare(grid, atol=1e-3, tolerance=1e-8, scenario=scenario) == []
