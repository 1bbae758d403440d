"""Problems are matched by id, and one that cannot be seen is never resolved."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from feederflow.data_schemas.stores.groups import write_group
from feederflow.data_schemas.stores.places import folder_at
from feederflow.pipeline import InputError, compare, import_grid, solve
from support.grids import line, write_csv
from support.study_grids import run, with_changes

# A feeder is overloaded from 1,670 kW, and drops over 9% from 4,050 kW.
FINE, OVER, MORE, LOW, COLLAPSE = 500, 2000, 2500, 4500, 50_000


def grid(**feeders):
    """Each keyword is a feeder: its substation and its load."""
    substations = sorted({substation for substation, _ in feeders.values()})
    return {
        "buses": [{"bus_id": name, "nominal_kv": 10} for name in (*substations, *feeders)],
        "sources": [{"source_id": name, "bus_id": name} for name in substations],
        "lines": [line(n, at, n, km=10, rating_a=100) for n, (at, _) in feeders.items()],
        "loads": [{"load_id": n, "bus_id": n, "p_kw": kw} for n, (_, kw) in feeders.items()],
    }


def changes(comparison):
    rows = comparison.problems()
    assert len(rows) == sum(comparison.counts.values()) - comparison.counts["remaining"]
    return {(row.change, row.problem, row.id) for row in rows.itertuples()}


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    old = grid(
        same=("A", OVER),
        cured=("B", LOW),
        worse=("B", OVER),
        better=("B", MORE),
        fresh=("B", FINE),
        moved=("B", OVER),
        moved_cured=("B", OVER),
        gone=("B", OVER),
        fails=("C", OVER),
        cut=("C", LOW),
        unrated=("C", OVER),
        lost=("D", OVER),
    )
    new = grid(
        added=("B", OVER),
        fresh=("B", LOW),
        better=("B", OVER),
        worse=("B", MORE),
        cured=("B", FINE),
        moved=("0", OVER),
        moved_cured=("0", FINE),
        fails=("C", COLLAPSE),
        cut=("C", LOW),
        unrated=("C", OVER),
        same=("A", OVER),
    )
    edits = [{"line": "cut", "in_service": False}, {"line": "unrated", "rating_a": None}]
    return run(folder, old), run(folder, with_changes(new, edits))


def test_every_kind_of_change(pair):
    comparison = compare(*pair)
    assert changes(comparison) == {
        ("new", "overload", "added"),
        ("new", "overload", "fresh"),
        ("new", "voltage_problem", "fresh"),
        ("new", "no_supply", "cut"),
        ("new", "failure", "C"),
        ("worsened", "overload", "worse"),
        ("resolved", "overload", "cured"),
        ("resolved", "voltage_problem", "cured"),
        ("resolved", "overload", "moved_cured"),
        ("removed", "overload", "gone"),
        ("removed", "overload", "cut"),
        ("unchecked", "voltage_problem", "cut"),
        ("unchecked", "overload", "fails"),
        ("unchecked", "overload", "unrated"),
        ("unchecked", "overload", "lost"),
    }
    assert comparison.counts["remaining"] == 3
    row = comparison.problems("worsened").iloc[0]
    loading = [r.branches().set_index("branch_id")["loading_percent"]["worse"] for r in pair]
    assert [row["old_value"], row["new_value"]] == loading
    assert (row["kind"], row["substation_id"]) == ("line", "B")
    assert compare(*pair, margin=50).counts["worsened"] == 0
    assert {name for *_, name in changes(compare(*pair, substation="D"))} == {"lost"}


def test_results_do_not_differ_from_themselves(pair):
    comparison = compare(pair[1], pair[1])
    assert changes(comparison) == set()
    assert comparison.counts["remaining"] == 9


def test_the_command_prints_json_and_fails_on_new_problems(pair, cli, tmp_path):
    old, new = (results.path for results in pair)
    done = cli(
        "compare", old, new, "--json", "--fail-on-new", "--out", tmp_path / "a.csv", status=1
    )
    found = json.loads(done.stdout)
    assert [len(found[name]) for name in ("new", "worsened", "resolved")] == [5, 1, 3]
    assert found["counts"]["unchecked"] == 4
    assert len(pd.read_csv(tmp_path / "a.csv")) == 15
    assert "0 new, 0 worsened, 0 resolved" in cli("compare", new, new, "--fail-on-new").stdout
    text = repr(compare(old, new))
    assert text.index("UNCHECKED") < text.index("New: overload (2)")


def test_an_unfinished_run_resolves_nothing(tmp_path):
    old, new = (run(tmp_path, grid(a=("A", kw), b=("B", kw))) for kw in (OVER, FINE))
    shutil.rmtree(Path(new.path) / "scenarios" / "0" / "1")
    shutil.rmtree(Path(new.path) / "grid" / "parts" / "1")
    write_group(folder_at(new.path), new._store.attributes | {"complete": False})
    comparison = compare(old, new.path)
    assert changes(comparison) == {("resolved", "overload", "a"), ("unchecked", "overload", "b")}
    assert not comparison.complete
    assert changes(compare(new.path, old)) == {("new", "overload", "a"), ("new", "overload", "b")}
    with pytest.raises(InputError, match="is unfinished"):
        comparison.new.what_if("B", {"line": "b", "parallel": 2})


def test_a_feeder_that_import_skipped_is_not_gone(tmp_path):
    tables = grid(a=("A", OVER), b=("A", FINE))
    source = write_csv(tmp_path / "bad", with_changes(tables, [{"line": "a", "length_km": -1}]))
    new = solve(import_grid(source, tmp_path / "g.zarr", skip_invalid=True), tmp_path / "r.zarr")
    found = changes(compare(run(tmp_path, tables), new))
    assert found == {("unchecked", "overload", "a"), ("new", "failure", "A")}


def test_scenarios_are_matched_by_name_or_by_choice(tmp_path):
    tables = grid(a=("A", OVER))
    half, full = {"name": "half", "load_scale": 0.5}, {"name": "full"}
    both = run(tmp_path, tables, {"scenario": [half, full]})
    assert changes(compare(both, run(tmp_path, tables, {"scenario": [full, half]}))) == set()
    only_half = run(tmp_path, tables, {"scenario": half})
    assert changes(compare(both, only_half)) == {("unchecked", "overload", "a")}
    assert changes(compare(only_half, both)) == {("new", "overload", "a")}
    chosen = compare(both, both, old_scenario="full", new_scenario="half")
    assert changes(chosen) == {("resolved", "overload", "a")}
    with pytest.raises(InputError, match="--old-scenario"):
        compare(run(tmp_path, tables), both)


def test_a_problem_that_comes_sooner_is_worse(tmp_path):
    def grown(share):
        ev = {"name": "ev", "load_kw": OVER, "share": share}
        growth = {"first_year": 2030, "last_year": 2034, "technology": ev}
        return run(tmp_path, grid(a=("A", 0)), {"growth": growth})

    comparison = compare(grown({2032: 0, 2033: 1}), grown({2031: 1}))
    rows = comparison.problems()[["change", "old_year", "new_year"]]
    assert rows.to_numpy().tolist() == [["worsened", 2033, 2031]]


def test_time_series_are_compared_by_their_hours_too(tmp_path):
    def series(*multipliers):
        file = tmp_path / f"{'-'.join(map(str, multipliers))}.csv"
        rows = [f"2025-01-01T0{hour}:00Z,{value}\n" for hour, value in enumerate(multipliers)]
        file.write_text("time,day\n" + "".join(rows))
        tables = grid(a=("A", 1000))
        tables["loads"][0]["profile"] = "day"
        return run(tmp_path, tables, {"profiles": file})

    old = series(1, 2, 1)
    rows = compare(old, series(1, 2, 2)).problems()[["change", "old_hours", "new_hours"]]
    assert rows.to_numpy().tolist() == [["worsened", 1, 2]]
    assert changes(compare(old, series(1, 1, 1))) == {("resolved", "overload", "a")}
    diverged = compare(old, series(1, 50, 1))
    assert changes(diverged) == {("unchecked", "overload", "a"), ("new", "failure", "A")}
    assert diverged.problems("new").new_hours.tolist() == [1]
    assert "some steps for 1 h" in repr(diverged)
    trial = old.what_if("A", {"line": "a", "parallel": 2})
    assert changes(trial) == {("resolved", "overload", "a")}


def test_results_with_phases(tmp_path):
    tables = grid(a=("A", 1500))
    tables["loads"][0]["phase"] = "a"
    results = run(tmp_path, tables, {"phases": True, "assume_zero_sequence": True})
    found = changes(results.what_if("A", {"load": "a", "p_kw": 100}))
    assert {("resolved", "overload", "a"), ("resolved", "unbalance_problem", "a")} <= found
