"""Substations that a scenario ties are solved once, and each is stored as if by itself."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import pytest
from feederflow.pipeline import optimize, study
from feederflow.pipeline.analyses.snapshot.analysis import Snapshot
from feederflow.pipeline.api.runs import read_input, run_study
from feederflow.pipeline.execution.runner import RunOptions
from support.runs import FaultySnapshot, log_of
from support.study_grids import assert_equal_results, chain, run, stored, with_changes

AB, BC = ({"switch": name, "closed": True} for name in ("AB", "BC"))
SCENARIOS = [
    {"name": "apart"},
    {"name": "all", "change": [AB, BC, {"line": "C", "length_km": 30}]},
    {"name": "east", "change": BC},
]


@dataclass(frozen=True)
class Noting(Snapshot):
    """Notes each case in a file."""

    file: Path = Path()

    def run(self, case, pieces):
        with self.file.open("a") as notes:
            print(case.scenario.name, "".join(case.prepared.substations), file=notes)
        return super().run(case, pieces)


@pytest.fixture
def keys(tmp_path):
    return {"grid": stored(chain(), tmp_path / "grid.zarr"), "scenario": SCENARIOS}


def run_with(analysis, keys, out, **options):
    read, grid = read_input(keys)
    return run_study(replace(read, analysis=analysis), grid, out, RunOptions(**options))


def cases_of(keys, out, **options):
    (file := out.with_suffix(".txt")).write_text("")
    return run_with(Noting(file=file), keys, out, **options), sorted(file.read_text().splitlines())


def test_each_joined_grid_is_solved_once(keys, tmp_path, client):
    results, cases = cases_of(keys, tmp_path / "out.zarr")
    assert cases == ["all ABC", "apart A", "apart B", "apart C", "east A", "east BC"]
    assert_equal_results(study(keys, tmp_path / "cluster.zarr", client=client), results)


def test_tied_parts_can_be_split_into_pieces(keys, tmp_path, client):
    out = tmp_path / "out.zarr"
    results = run_with(FaultySnapshot(in_pieces=True), keys, out, client=client)
    assert_equal_results(results, study(keys, tmp_path / "whole.zarr"))
    # Two pieces for each of the six cases, and a task for each part that joins its pieces.
    assert log_of(out)[-1]["stages"][3]["tasks"] == 2 * 6 + 3


@pytest.mark.parametrize("part", "012")
def test_resuming_writes_only_the_part_that_is_missing(part, keys, tmp_path):
    out, calm = tmp_path / "out.zarr", study(keys, tmp_path / "calm.zarr")
    study(keys, out)
    (out / "scenarios" / "1" / part / "zarr.json").unlink()
    others = {f: f.stat().st_ino for f in out.glob(f"scenarios/*/[!{part}]/zarr.json")}
    results, cases = cases_of(keys, out, resume=True)
    assert len(cases) == 3
    assert {file: file.stat().st_ino for file in others} == others
    assert_equal_results(results, calm)


def test_reuse_solves_a_changed_part_with_those_tied_to_it(keys, tmp_path):
    keys["scenario"] = [SCENARIOS[0], SCENARIOS[2]]
    study(keys, tmp_path / "old.zarr")
    changed = with_changes(chain(), [{"load": "C", "p_kw": 900}])
    keys["grid"] = stored(changed, tmp_path / "changed.zarr")
    results, cases = cases_of(keys, tmp_path / "new.zarr", previous=tmp_path / "old.zarr")
    assert cases == ["apart B", "apart C", "east BC"]
    assert_equal_results(results, study(keys, tmp_path / "whole.zarr"))


def test_work_that_is_lost_fails_the_parts_that_it_had_to_store(keys, tmp_path):
    keys["scenario"], out = [SCENARIOS[0], {"name": "west", "change": AB}], tmp_path / "out.zarr"
    results = run_with(FaultySnapshot(substation="A", error=MemoryError()), keys, out)
    statuses = results.substations().groupby("scenario")["status"].agg(list).to_dict()
    assert statuses == {"apart": ["failed", "ok", "ok"], "west": ["failed", "failed", "ok"]}
    assert_equal_results(study(keys, out, resume=True), study(keys, tmp_path / "calm.zarr"))
    assert log_of(out)[-1]["parts"]["to_solve"] == 2


@pytest.mark.parametrize("phases", [{}, {"phases": True, "assume_zero_sequence": True}])
def test_each_tied_substation_keeps_its_own_steps(phases, tmp_path):
    (tmp_path / "day.csv").write_text("time,day\n2025-01-01T00:00Z,1\n2025-01-01T01:00Z,0.3\n")
    series = {"default_load_profile": "day", "keep": ["B", "C"]}
    keys = {"profiles": tmp_path / "day.csv", "series": series, **phases}
    ours = run(tmp_path, chain(), keys | {"scenario": SCENARIOS[1]})
    theirs = run(tmp_path, with_changes(chain(), SCENARIOS[1]["change"]), keys)
    for name in "BC":
        frames = [r.buses(steps=True).query(f"bus_id == '{name}1'") for r in (ours, theirs)]
        columns = [frame.filter(regex="^voltage|^time").reset_index(drop=True) for frame in frames]
        assert len(columns[0]) == (6 if phases else 2)
        pd.testing.assert_frame_equal(*columns, atol=1e-7)
    assert "step_voltage_pu" not in ours.to_xarray("A")


def test_rows_of_an_analysis_go_to_their_own_substations(tmp_path):
    tables = chain()
    tables["generators"] = [{"generator_id": n, "bus_id": f"{n}1", "p_kw": 9000} for n in "AB"]
    keys = {"grid": stored(tables, tmp_path / "grid.zarr"), "scenario": {"name": "s", "change": AB}}
    results = optimize(keys, tmp_path / "out.zarr")
    assert results.setpoints()[["substation_id", "id"]].to_numpy().tolist() == [
        ["A"] * 2,
        ["B"] * 2,
    ]
    assert list(results.setpoints("B")["id"]) == ["B"]
