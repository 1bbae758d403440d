"""An analysis that only declares its results gets tables, summaries, comparisons and a report."""

import json
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from feederflow.data_schemas.results import Problem, ResultTable, Schema, SchemaError
from feederflow.data_schemas.results.declaration import (
    SUBSTATION_ID,
    code,
    count,
    flag,
    number,
    on,
    status,
    text,
)
from feederflow.data_schemas.stores.memory import grid_in_memory
from feederflow.data_schemas.stores.results_store import (
    result_folder,
    write_part_result,
)
from feederflow.pipeline import InputError, Results, compare, export, report, solve
from feederflow.pipeline.analyses.snapshot.analysis import Snapshot
from feederflow.pipeline.api.results import store_of
from feederflow.pipeline.api.runs import read_input, run_analysis
from feederflow.pipeline.execution.in_memory import run_in_memory
from feederflow.pipeline.execution.lost_parts import failed_result
from feederflow.pipeline.studies.analysis import Analysis
from feederflow.pipeline.studies.plan import plan_study
from support.report_cases import pages, words
from support.study_grids import chain, stored

SCHEMA = Schema(
    "Fuses",
    arrays=(
        *on(
            "customer",
            number("spare_kw", "kW", "Spare power", "What its fuse can still take", worst="min"),
            text("make", "Make", "Of its fuse"),
        ),
        *on("bus", flag("has_load", "Has a load", "Whether a customer is connected")),
    ),
    figures=(
        count("blown_fuses", "Blown fuses", "Fuses below their load", above=0, in_ranking=True),
        number("spare_kw", "kW", "Least spare power", "Of any fuse", over_zones="min"),
    ),
    tables=(
        ResultTable(
            "fuses",
            "fuse",
            "A fuse that is at least half used",
            (
                SUBSTATION_ID,
                status(),
                text("load_id", "Customer", "Whose it is"),
                code("verdict", "Verdict", "Whether it holds", "holds", "blows"),
                number("use_percent", "%", "Use", "Load over size", worst="max"),
                count("poles", "Poles", "How many it has"),
            ),
            key=("load_id",),
        ),
    ),
    problems=(
        Problem("blown", "blown fuse", "fuse", ("fuse_use_percent",), "fuse_verdict", ("blows",)),
    ),
)
FUSE_KW = 600


@dataclass(frozen=True)
class Fuses(Analysis):
    name = "fuses"
    schema = SCHEMA

    def run(self, case, pieces):
        result, loads = Snapshot().run(case, pieces), case.prepared.grid["loads"]
        (substation,), p_kw = case.prepared.substations, loads["p_kw"]
        listed = p_kw >= FUSE_KW / 2
        has_load = np.isin(np.arange(case.prepared.own_buses), loads["bus_id"])
        result.arrays |= SCHEMA.variables({"spare_kw": FUSE_KW - p_kw, "has_load": has_load})
        result.arrays |= SCHEMA.variables({"make": ["gG"] * len(p_kw)})
        result.arrays |= SCHEMA.rows(
            "fuses",
            {
                "substation_id": [substation] * listed.sum(),
                "status": ["ok"] * listed.sum(),
                "load_id": loads.strings("load_id")[listed],
                "verdict": np.where(p_kw > FUSE_KW, "blows", "holds")[listed],
                "use_percent": 100 * p_kw[listed] / FUSE_KW,
                "poles": np.full(listed.sum(), 3),
            },
        )
        result.substations["blown_fuses"] = [np.sum(p_kw > FUSE_KW)]
        result.substations["spare_kw"] = [FUSE_KW - p_kw.max()]
        return result


def grid_of(folder, *loads_kw):
    tables = chain()
    for load, p_kw in zip(tables["loads"], loads_kw, strict=True):
        load |= {"load_id": f"<b>{load['load_id']} 1", "p_kw": p_kw}
    return stored(tables, folder / f"{loads_kw}.grid")


def fuses(folder, *loads_kw):
    return run_analysis(Fuses, grid_of(folder, *loads_kw), folder / f"{loads_kw}.zarr")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return fuses(tmp_path_factory.mktemp("fuses"), 450, 900, 60)


def test_its_tables_and_columns_are_read_and_exported(results, tmp_path):
    assert results.tables == [
        "buses",
        "branches",
        "customers",
        "substations",
        "feeders",
        "transformers",
        "sources",
        "generators",
        "bottlenecks",
        "fuses",
    ]
    expected = pd.DataFrame(
        {
            "substation_id": ["A", "B"],
            "scenario": "base",
            "status": "ok",
            "load_id": ["<b>A 1", "<b>B 1"],
            "verdict": ["holds", "blows"],
            "use_percent": [75.0, 150.0],
            "poles": 3,
        }
    )
    pd.testing.assert_frame_equal(results.table("fuses"), expected, check_dtype=False)
    assert results.table("fuses", "C").dtypes.equals(results.table("fuses").dtypes)
    assert results.table("fuses", "B").verdict.tolist() == ["blows"]
    assert results.customers().spare_kw.tolist() == [150, -300, 540]
    assert results.buses("A").set_index("bus_id").has_load.to_dict() == {"A0": False, "A1": True}
    assert results.to_xarray("A", "base")["spare_kw"].attrs == {"units": "kW"}
    export(results, "fuses", tmp_path / "fuses.parquet")
    pd.testing.assert_frame_equal(
        pd.read_parquet(tmp_path / "fuses.parquet"), results.table("fuses")
    )
    with pytest.raises(InputError, match=r"Choose from buses, .* fuses"):
        results.table("fuse")
    with pytest.raises(InputError, match="Fuses have no one kind of place"):
        export(results, "fuses", tmp_path / "fuses.geojson")


def test_a_process_that_never_saw_the_analysis_adds_its_figures_up_as_declared(results):
    def summary(*flags):
        program = "from feederflow.pipeline.cli import main; main()"
        command = [sys.executable, "-c", program, "summary", results.path, *flags]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    figures = json.loads(summary("--json"))
    assert (figures["blown_fuses"], figures["spare_kw"]) == (1, -300)
    lines = [" ".join(line.split()) for line in summary().splitlines()]
    assert {"Blown fuses 1", "Least spare power -300.0 kW"} <= set(lines)
    assert any(line.startswith("Substation ") and line.endswith("Blown fuses") for line in lines)


def changes(old, new):
    rows = compare(old, new).problems().query("problem == 'blown'")
    return sorted(zip(rows.change, rows.kind, rows.id, rows.substation_id, strict=True))


def test_compare_matches_its_rows_by_their_key(results, tmp_path):
    later = fuses(tmp_path, 700, 500, 60)
    assert changes(results, later) == [
        ("new", "fuse", "<b>A 1", "A"),
        ("resolved", "fuse", "<b>B 1", "B"),
    ]
    assert changes(results, fuses(tmp_path, 450, 950, 60)) == [("worsened", "fuse", "<b>B 1", "B")]
    assert changes(results, fuses(tmp_path, 450, 10, 60)) == [("removed", "fuse", "<b>B 1", "B")]
    assert changes(results, results) == []
    said = " ".join(repr(compare(results, later)).split())
    assert "New: blown fuse (1)" in said
    assert "Least spare power, kW -300.0 -100.0" in said


def test_rows_that_were_not_computed_are_unchecked_and_never_gone(results, tmp_path):
    unchecked = [("unchecked", "fuse", "<b>B 1", "B")]
    assert changes(results, solve(store_of(results).grid, tmp_path / "plain.zarr")) == unchecked
    store = store_of(lost := fuses(tmp_path, 450, 900, 60))
    info, like = store.grid.part_of("B"), store.part("base", store.grid.part_of("A"))
    work = SimpleNamespace(info=info, open=partial(store.grid.part, info))
    (folder := result_folder(store.folder, 0, info)).remove()
    write_part_result(folder, failed_result(work, like, "its worker died"), "", SCHEMA)
    assert changes(results, lost) == unchecked
    assert lost.table("fuses").substation_id.tolist() == ["A"]
    export(lost, "customers", tmp_path / "customers.parquet")
    rows = pd.read_parquet(tmp_path / "customers.parquet")
    assert rows[["spare_kw", "make"]].isna().values.tolist() == [[n == "B"] * 2 for n in "ABC"]
    assert "Blown fuses –" in words(pages(report(lost, tmp_path / "r.html"))["0-1"])


def test_the_report_has_a_section_with_the_worst_first(results, tmp_path):
    found = pages(report(results, tmp_path / "r.html"))
    assert "<b>A" not in found["0-"]
    overview = words(found["0-"])
    assert "Fuses Blown fuses 1 Least spare power -300.0 kW" in overview
    assert "B ok <b>B 1 blows 150.00% 3 A ok <b>A 1 holds 75.00% 3" in overview
    spare = overview.partition("Spare power: the customers where it is lowest")[2]
    assert spare.index("-300.0 kW") < spare.index("150.0 kW") < spare.index("540.0 kW")
    assert "ok <b>A 1 holds 75.00% 3" in words(found["0-0"])
    assert "blows" not in words(found["0-0"])


def test_an_undeclared_result_is_not_stored(tmp_path):
    @dataclass(frozen=True)
    class Forgetful(Fuses):
        schema = Schema(arrays=SCHEMA.arrays, tables=SCHEMA.tables)

    with pytest.raises(SchemaError, match="'blown_fuses' is not declared"):
        run_analysis(Forgetful, grid_of(tmp_path, 1, 2, 3), tmp_path / "r.zarr")


def test_results_can_stand_in_memory(results, tmp_path):
    store = store_of(results)
    grid = grid_in_memory(store.grid, [store.grid.part_of("B")])
    held = Results(run_in_memory(plan_study(read_input(grid, analysis=Fuses)[0], grid), grid))
    for table in results.tables:
        pd.testing.assert_frame_equal(held.table(table), results.table(table, "B"))
    assert compare(results, held, substation="B").counts["new"] == 0
    assert held.to_xarray("B", "base")["spare_kw"].values.tolist() == [-300]
    assert "blows" in words(pages(report(held, tmp_path / "r.html"))["0-"])
