"""Each kind of store that a release wrote opens whole, and its input gives the same results."""

import re
import shutil
import tarfile

import pytest
import xarray as xr
from feederflow.pipeline import InputError, compare, export, open_results, report, solve
from released.differences import differences
from released.pins import CASES, RELEASES, read_out, run

#: How a result was reached may change, and what a run warns of.
HOW = "solver|solved_by|iterations|elapsed_s|versions|warnings"
#: What a run of today need not repeat, by case: a pattern of names, each with its reason.
EXCUSED = {
    # Plans are flat, so many steps share each extreme.
    "dsm": ".*_time",
}
ROUNDING = 1e-5

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
every_case = pytest.mark.parametrize("case", CASES)


def uncorrected(case, found):
    """Release 0.1.0 counted 0 problems in a substation of which nothing was solved."""
    blanked = r"(customers_with_\w+|overloaded_branches|_band)\S* was 0(\.0)?, and is (''|None)$"
    return [line for line in found if not (case == "collapse" and re.search(blanked, line))]


@every_case
def test_a_store_gives_the_releases_exports_arrays_summary_and_comparison(
    release, case, unpacked, tmp_path
):
    old = unpacked(release, case)
    read_out(case, open_results(old / "results.zarr"), tmp_path / "read")
    assert uncorrected(case, differences(old / "read", tmp_path / "read", tolerance=0)) == []


@every_case
def test_a_store_gives_a_report_a_map_and_every_array_to_xarray(release, case, unpacked, tmp_path):
    store = unpacked(release, case) / "results.zarr"
    results = open_results(store)
    page = report(results, tmp_path / "report.html").read_text()
    substations = sorted(set(results.substations()["substation_id"]))
    assert all(name in page for name in substations)
    assert results.plot(substations[0], results.scenarios[0]).data
    assert "customers" in repr(results).lower()
    assert "customers" in results._repr_html_().lower()
    for suffix in ("parquet", "xlsx", *["geojson"] * (case == "snapshot")):
        export(results, "branches", tmp_path / f"branches.{suffix}")
        assert (tmp_path / f"branches.{suffix}").stat().st_size > 1000
    if case in ("snapshot", "series"):
        tree = xr.open_datatree(store, engine="zarr", consolidated=False).load()
        assert tree["min_voltage_pu"].min() == results.summary()["min_voltage_pu"]


@pytest.mark.filterwarnings("ignore:.*keep their power all day")
@every_case
def test_the_input_still_gives_the_releases_results(release, case, unpacked, tmp_path):
    if case == "design-peaks":
        pytest.importorskip("petsc4py", reason="this study gives petsc_options")
    old = unpacked(release, case)
    new = run(case, release / "inputs", tmp_path / "results.zarr")
    read_out(case, new, tmp_path / "read")
    # The path of the profiles was taken out, and arrays of times are compared in the tables.
    ignored = f"{HOW}|profiles|{EXCUSED.get(case, '(?!)')}"
    found = uncorrected(case, differences(old / "read", tmp_path / "read", ROUNDING, ignored))
    assert [line for line in found if not re.match(r"arrays.json \S+ \S+_time ", line)] == []
    counts = compare(old / "results.zarr", new).counts
    assert counts["new"] == counts["worsened"] == counts["resolved"] == counts["removed"] == 0


@pytest.mark.parametrize("case", ["snapshot", "three-phase"])
@pytest.mark.parametrize("grid", ["grid.zarr", "results.zarr/grid"])
def test_a_grid_store_solves_to_the_releases_results(release, case, grid, unpacked, tmp_path):
    old = unpacked(release, case)
    read_out(case, solve(old / grid, tmp_path / "new.zarr", **CASES[case][2]), tmp_path / "read")
    assert differences(old / "read", tmp_path / "read", ROUNDING, HOW) == []


@pytest.mark.parametrize("case", ["snapshot", "scenarios", "growth", "series"])
def test_a_what_if_starts_from_the_releases_results(release, case, unpacked, tmp_path, monkeypatch):
    shutil.copy(release / "inputs" / "profiles.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    results = open_results(unpacked(release, case) / "results.zarr")
    scenario = results.scenarios[0]
    tried = results.what_if("west", {"line": "heath-b", "cable_type": "Al 150"}, scenario=scenario)
    stored, before, after = (
        one.summary("west", scenario)["max_drop_percent"] for one in (results, tried.old, tried.new)
    )
    assert before == pytest.approx(stored, rel=ROUNDING)
    assert after < before - 1


@pytest.mark.parametrize("case", ["snapshot", "series", "optimum"])
def test_another_versions_results_are_neither_resumed_nor_reused(
    release, case, unpacked, cli, tmp_path
):
    if cli("--version").stdout.split()[-1] == release.name:
        pytest.skip("this is the release itself")
    old = shutil.copytree(unpacked(release, case) / "results.zarr", tmp_path / "old.zarr")
    with pytest.warns(UserWarning, match="from another release, so everything is solved"):
        new = run(case, release / "inputs", tmp_path / "new.zarr", previous=old)
    assert new.summary()["reused_substations"] == 0
    shutil.rmtree(old / "scenarios" / "0" / "0")
    before = {file: file.read_bytes() for file in old.rglob("*") if file.is_file()}
    with pytest.raises(InputError, match=f"made by feederflow {release.name}"):
        run(case, release / "inputs", old, resume=True)
    assert {file: file.read_bytes() for file in old.rglob("*") if file.is_file()} == before


@every_case
def test_an_archive_names_no_machine(release, case):
    with tarfile.open(release / f"{case}.tar.xz") as archive:
        for member in archive:
            assert (member.uname, member.gname) == ("", "")
            if member.isfile() and member.name.endswith((".json", ".csv")):
                text = archive.extractfile(member).read().decode()
                assert not re.search(r'[" ]/\w+/|"host": "(?!example")', text), member.name
