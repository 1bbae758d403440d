"""Whichever file of a results store is damaged, --resume gives back that of an undisturbed run."""

import json
import shutil

import pytest
from feederflow.data_schemas.errors import StoreError
from feederflow.pipeline import InputError, solve, study, summary
from support.grids import feeders, write_csv

ONE_OF_EACH_KIND = [
    "zarr.json",
    "min_voltage_pu/c.0.0",
    "min_voltage_pu/zarr.json",
    "substation/c.0",
    "log/zarr.json",
    "profiles/zarr.json",
    "profiles/time/c.0",
    "profiles/time/zarr.json",
    "scenarios/zarr.json",
    "scenarios/0/zarr.json",
    "scenarios/1/zarr.json",
    "scenarios/1/0/zarr.json",
    "scenarios/1/0/min_voltage_pu/zarr.json",
    "grid/zarr.json",
    "grid/substation_id/c.0",
    "grid/substation_id/zarr.json",
    "grid/parts/zarr.json",
    "grid/parts/0/zarr.json",
    "grid/parts/0/buses.bus_id/zarr.json",
    "grid/parts/0/other_arrays/zarr.json",
]


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """A study, and its undisturbed results."""
    folder = tmp_path_factory.mktemp("damage")
    (folder / "profiles.csv").write_text("time,home\n2025-01-01T00:00,0.4\n2025-01-01T01:00,1\n")
    keys = {
        "grid": write_csv(folder / "tables", feeders(100, 200)),
        "profiles": folder / "profiles.csv",
        "series": {"default_load_profile": "home", "keep": ["sub"]},
        "scenario": [{"name": "today"}, {"name": "later", "load_scale": 1.2}],
    }
    study(keys, folder / "calm.zarr")
    return keys, folder / "calm.zarr"


def content(store):
    """Return every file, without what tells when and how fast it was made."""
    files = {str(f.relative_to(store)): f.read_bytes() for f in store.rglob("*") if f.is_file()}
    assert json.loads(files.pop("log/zarr.json"))["attributes"]["feederflow"]["runs"]
    root = json.loads(files["zarr.json"])["attributes"]["feederflow"]
    varying = ("started", "elapsed_s", "solved_substations", "reused_substations")
    return files | {"zarr.json": {key: root[key] for key in root if key not in varying}}


def spoil(file, how):
    """A wrong digit leaves metadata valid JSON, and an emptied file is what a power cut leaves."""
    text = file.read_bytes()
    file.unlink()
    if how == "emptied":
        file.touch()
    elif how == "changed":
        at = text.rfind(b"3") if file.suffix == ".json" else 0
        file.write_bytes(text[:at] + bytes([text[at] ^ 1]) + text[at + 1 :])


@pytest.mark.parametrize("how", ["missing", "emptied", "changed"])
def test_resume_mends_each_kind_of_file(series, out, how):
    keys, calm = series
    shutil.copytree(calm, out)
    for name in ONE_OF_EACH_KIND:
        spoil(out / name, how)
        study(keys, out, resume=True)
        assert content(out) == content(calm), name


@pytest.mark.parametrize("name", ["profiles", "grid", "log", "min_voltage_pu", "scenarios/1"])
def test_resume_brings_back_a_whole_folder(series, out, name):
    keys, calm = series
    shutil.copytree(calm, out)
    shutil.rmtree(out / name)
    study(keys, out, resume=True)
    assert content(out) == content(calm)


def test_resume_writes_nothing_in_a_sound_store(series, out):
    keys, calm = series
    shutil.copytree(calm, out)
    before = {file: file.stat().st_mtime_ns for file in out.rglob("*")}
    study(keys, out, resume=True)
    assert {file: file.stat().st_mtime_ns for file in out.rglob("*")} == before


def test_damaged_metadata_is_not_taken_over_from_previous_results(series, out, tmp_path):
    keys, calm = series
    previous = shutil.copytree(calm, tmp_path / "previous.zarr")
    spoil(damaged := previous / "scenarios/1/0/min_voltage_pu/zarr.json", "emptied")
    assert study(keys, out, previous=previous).summary()["reused_substations"] == 1
    assert content(out) == content(calm)
    assert damaged.read_bytes() == b""


def test_results_without_a_root_are_resumed_only_with_the_same_inputs(grid, out):
    solve(grid, out)
    spoil(out / "zarr.json", "emptied")
    with pytest.raises(StoreError, match="the results store is damaged"):
        summary(out)
    with pytest.raises(StoreError, match="the results store is damaged"):
        solve(grid, out, resume=True, load_scale=0.5)
    assert (out / "zarr.json").read_bytes() == b""
    assert solve(grid, out, overwrite=True, load_scale=0.5).summary()["complete"]


def test_a_folder_that_only_looks_like_results_is_never_replaced(grid, tmp_path):
    project = tmp_path / "project"
    shutil.copytree(grid, project / "grid")
    (project / "scenarios" / "0").mkdir(parents=True)
    (project / "scenarios" / "0" / "zarr.json").write_text('{"attributes": {"scenario": "mine"}}')
    for option in ("overwrite", "resume"):
        with pytest.raises(InputError, match="never replaced"):
            solve(grid, project, **{option: True})
