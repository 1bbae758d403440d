"""A what-if gives one substation's share of a whole run with the change."""

import gc
import shutil
from pathlib import Path

import pandas as pd
import pytest
from feederflow.pipeline import InputError, Limits, import_grid, solve
from support.grids import write_csv
from support.study_grids import chain, run, with_changes


def test_a_thicker_cable_of_ones_own_type_resolves_an_overload(tmp_path):
    own = {"r_ohm_per_km": 0.1, "x_ohm_per_km": 0.08, "rating_a": 400}
    tables = chain() | {"cable_types": [{"cable_type": "Al 150", **own}]}
    grid = import_grid(write_csv(tmp_path / "tables", tables), tmp_path / "grid.zarr")
    settings = {"load_scale": 3, "limits": Limits(loading_percent=80)}
    results = solve(grid, tmp_path / "results.zarr", **settings)
    shutil.rmtree(tmp_path / "grid.zarr")

    trial = results.what_if("B", {"line": "B", "cable_type": "Al 150"})
    assert trial.problems()[["change", "id"]].to_numpy().tolist() == [["resolved", "B"]]
    pd.testing.assert_frame_equal(trial.old.buses(), results.buses("B"))
    changed = write_csv(tmp_path / "changed", with_changes(chain(), [{"line": "B", **own}]))
    whole = solve(changed, tmp_path / "whole.zarr", **settings)
    pd.testing.assert_frame_equal(trial.new.branches(), whole.branches("B"))
    assert "1 resolved" in repr(trial)

    folder = Path(trial.new.path)
    del trial
    gc.collect()
    assert not folder.parent.exists()


def test_it_builds_on_a_scenario_with_ties_growth_and_coincidence(tmp_path):
    earlier = [{"switch": "BC", "closed": True}, {"source": "C", "in_service": False}]
    added = [{"switch": "AB", "closed": True}, {"line": "A", "in_service": False}]
    ev = {"name": "ev", "load_kw": 100, "share": {2032: 1}}
    keys = {
        "growth": {"first_year": 2030, "last_year": 2033, "technology": ev},
        "coincidence": {"rule": "rusck", "factor": 0.5},
    }

    def scenarios(changes):
        scale = {"substation": "C", "load_scale": 2}
        return {"scenario": [{"name": "other"}, {"name": "s", "change": changes, "scale": scale}]}

    results = run(tmp_path, chain(), keys | scenarios(earlier))
    trial = results.what_if("A", *added, scenario="s")
    whole = run(tmp_path, chain(), keys | scenarios(earlier + added))
    pd.testing.assert_frame_equal(trial.old.branches(), results.branches(scenario="s"))
    pd.testing.assert_frame_equal(trial.new.branches(), whole.branches(scenario="s"))
    assert list(trial.problems("new")["id"]) == ["B"]
    with pytest.raises(InputError, match="Choose a scenario"):
        results.what_if("A", *added)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"line": "A", "rating": 5}, "rating_a"),
        ({"line": "C", "rating_a": 5}, "'C' is not among the lines of substation A"),
        ("A", "must be tables"),
    ],
)
def test_mistakes_are_named(change, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(tmp_path, chain()).what_if("A", change)
