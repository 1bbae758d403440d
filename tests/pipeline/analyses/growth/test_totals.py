"""Overloads by year as a board asks for them: by column, with chances, and past a collapse."""

import numpy as np
import pandas as pd
import pytest
from feederflow.pipeline import export
from feederflow.pipeline.flow.least_loadings import least_loadings_percent
from feederflow.pipeline.flow.solver import solve_grid
from support.grids import feeders, random_grid
from support.study_grids import run, town

pytestmark = pytest.mark.filterwarnings("ignore:.*not used")
YEARS = {"first_year": 2030, "last_year": 2036}


def test_transformers_and_km_are_totalled_by_any_column(tmp_path, cli):
    results = run(tmp_path, town(), {"growth": YEARS | {"load_percent_per_year": 10}})
    branches = results.branches()
    years = results.years(by=["municipality", "voltage_level"]).set_index(
        ["municipality", "voltage_level", "year"]
    )
    for year in range(2030, 2037):
        over = branches[branches["first_overload_year"] <= year]
        lv, station = (years.loc["Vale", level, year] for level in ("LV", "MV/LV"))
        assert lv["overloaded_line_km"] == pytest.approx(over["length_km"].sum())
        assert station["overloaded_transformers"] == (over["kind"] == "transformer").sum()
    assert list(results.years()["overloaded_line_km"].iloc[[0, -1]]) == [0.1, 0.6]
    assert results.summary(feeder="south")["years"][-1]["overloaded_line_km"] == 0
    assert results.summary()["years"][-1]["overloaded_transformers"] == 1
    assert "km so far" in cli("summary", results.path, "--by", "municipality").stdout
    export(results, "years", tmp_path / "years.csv", by="voltage_level")
    assert set(pd.read_csv(tmp_path / "years.csv")["voltage_level"]) == {"LV", "MV", "MV/LV"}


def test_seeds_give_the_chances_and_the_bands_of_separate_runs(tmp_path):
    def growth(seed):
        hub = {"name": "hub", "load_kw": 1000, "share": {2030: 0.1, 2036: 0.7}}
        return {"growth": YEARS | {"seed": seed, "technology": hub}}

    tables, seeds = feeders(*[1000] * 6), [3, 1, 4, 5]
    results, each = run(tmp_path, tables, growth(seeds)), []
    for seed in seeds:
        each.append(run(tmp_path, tables, growth(seed)).branches()["first_overload_year"])
    pd.testing.assert_series_equal(results.branches()["first_overload_year"], each[0])
    over = np.array(each) <= 2034
    chances = results.table("overload_chances").query("year == 2034")
    assert dict(zip(chances["branch_id"], chances["chance_percent"], strict=True)) == {
        f"L{k}": 100 * chance for k, chance in enumerate(over.mean(axis=0)) if chance
    }
    bands = [results.summary()["years"][4][f"overloaded_line_km_p{k}"] for k in (10, 50, 90)]
    assert bands == pytest.approx(np.percentile(10 * over.sum(axis=1), [10, 50, 90]))
    assert bands[0] < bands[2]
    assert "of 4 seeds" in repr(results)
    assert results.to_xarray("sub")["seed_first_overload_year"].sizes["seed"] == 4


def test_overloads_stay_counted_past_a_collapse_and_the_power_behind_bounds_the_rest(tmp_path):
    results = run(tmp_path, town(), {"growth": YEARS | {"load_percent_per_year": 50}})
    years, branches = results.years(), results.branches().set_index("branch_id")
    assert years["failed_customers"].iloc[-1] >= 2
    assert years["overloaded_branches"].is_monotonic_increasing
    lane = branches.loc["lane"]
    assert lane["status"] == "failed" and np.isnan(lane["loading_percent"])
    amperes = 90 * 1.5**6 / (3**0.5 * 0.4 * 1.1)
    assert lane["loading_at_least_percent"] == pytest.approx(100 * amperes / 200)
    assert branches.loc[["high", "lane", "T1", "north"], "first_overload_year"].notna().all()


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_lies_below_every_solved_loading(seed):
    flow = solve_grid(random_grid(seed))
    least = least_loadings_percent(flow.prepared, np.nanmax(flow.readings.voltage_pu))
    assert np.count_nonzero(least > 0) > 3
    assert not (least > flow.readings.loading_percent + 1e-6).any()
