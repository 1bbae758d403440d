"""A what-if gives one substation's share of a whole run with the change."""

import os
import shutil
import sys

import pandas as pd
import pytest
from feederflow.pipeline import InputError, Limits, import_grid, report, solve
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
    changed = write_csv(
        tmp_path / "changed", with_changes(tables, [{"line": "B", "cable_type": "Al 150", **own}])
    )
    whole = solve(changed, tmp_path / "whole.zarr", **settings)
    pd.testing.assert_frame_equal(trial.new.branches(), whole.branches("B"))
    assert "1 resolved" in repr(trial)


def test_it_writes_no_file_and_outlives_the_results(tmp_path):
    results = run(tmp_path, chain())
    written = []
    # A hook cannot be removed, so it stays idle once the list has been closed by None.
    sys.addaudithook(
        lambda event, arguments: None in written or note_writing(written, event, arguments)
    )
    try:
        trial = results.what_if("B", {"load": "B", "p_kw": 2000})
    finally:
        written.append(None)
    assert written == [None]
    shutil.rmtree(results.path)
    assert list(trial.problems("new").query("problem == 'overload'")["id"]) == ["B"]
    assert trial.old.summary()["overloaded_branches"] == 0
    assert trial.new.to_xarray("B").loading_percent.max() > 100
    report(trial.new, tmp_path / "report.html")


def note_writing(written, event, arguments):
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    # A number is a descriptor that is open already, such as a pipe to a subprocess.
    if event == "open" and isinstance(arguments[0], int):
        return
    if (writes or event in ("os.mkdir", "os.link")) and "__pycache__" not in str(arguments[0]):
        written.append(arguments[0])


DAY = "time,day,other\n2025-01-01T00:00Z,1,1\n2025-01-01T01:00Z,0.3,1\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DAY.replace("0.3", "0.4"), "the profile 'day' has changed"),
        (DAY.replace("T01", "T02"), "the times have changed"),
        (DAY.replace("Z", ""), "the times have changed"),
        (DAY + "2025-01-01T02:00Z,1,1\n", "the times have changed"),
        (DAY.replace("0.3,1", "0.30,7").replace("\n", "\r\n"), None),
    ],
)
def test_profiles_must_be_those_of_the_run(text, message, tmp_path):
    (file := tmp_path / "day.csv").write_text(DAY)
    keys = {"profiles": file, "series": {"default_load_profile": "day", "keep": "B"}}
    results, change = run(tmp_path, chain(), keys), {"line": "B", "length_km": 20}
    whole = run(tmp_path, with_changes(chain(), [change]), keys)
    file.write_text(text)
    if message:
        with pytest.raises(InputError, match=f"day.csv: {message}"):
            results.what_if("B", change)
        return
    trial = results.what_if("B", change)
    for ours, theirs in ((trial.old, results), (trial.new, whole)):
        pd.testing.assert_frame_equal(ours.buses(steps=True), theirs.buses("B", steps=True))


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
