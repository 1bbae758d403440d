"""Our own Zarr files, held to zarr-python and xarray."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
import xarray as xr
import zarr
from feederflow.data_schemas.errors import InputError, StoreError
from feederflow.data_schemas.stores.groups import (
    Group,
    GroupWriter,
    Variable,
    describe,
    write_chunk,
    write_group,
)
from feederflow.data_schemas.stores.places import folder_at
from feederflow.pipeline import Results, import_grid, solve, study
from feederflow.pipeline.ingest import scatter
from feederflow.pipeline.ingest.scatter import Scatter
from support.grids import random_tables, write_csv

ARRAYS = {
    "real": np.array([1.5, np.nan, -np.inf]),
    "pairs": np.arange(12, dtype=np.int32).reshape(6, 2)[::2],
    "flags": np.array([True, False, True]),
    "all_true": np.ones(3, bool),
    "all_nan": np.full(3, np.nan),
    "all_tenth": np.full(3, 0.1, np.float32),
    "all_minus": np.full((3, 2), -2, np.int8),
    "runs": np.repeat([0.4, np.nan, -0.0, 0.0, 10.0], 3000),
    "runs_of_rows": np.repeat(np.array([-1, 7, 2**20], np.int32), 9000)[::2],
    "many": np.arange(5000, dtype=np.int32),
    "none": np.zeros((0, 5), np.int32),
}


@pytest.mark.parametrize("packed", [True, False])
@pytest.mark.parametrize("name", ARRAYS)
def test_numbers_read_back_here_and_in_zarr(tmp_path, name, packed):
    values, writer = ARRAYS[name], GroupWriter(folder_at(tmp_path))
    writer.write("a", Variable(("x", "y")[: values.ndim], values, packed=packed))
    writer.finish({})
    for read in (Group.open(writer.folder, "test")["a"], zarr.open_group(tmp_path)["a"][...]):
        np.testing.assert_array_equal(read, values, strict=True)


def dealt(column):
    return Scatter([np.arange(len(column), dtype=np.int32)], len(column)).split(column)(0)


@pytest.mark.parametrize(
    "form",
    [
        list,
        lambda t: dealt(pa.array(["skipped", *t])[1:]),
        lambda t: dealt(pa.chunked_array([t[:2], t[2:]], pa.large_string())),
    ],
)
def test_text_reads_back_here_and_in_zarr(tmp_path, form):
    texts, writer = ["007", "", "Zoë ⚡", "a\0b", "x" * 300], GroupWriter(folder_at(tmp_path))
    writer.write("a", Variable(("x",), form(texts)))
    writer.finish({})
    assert Group.open(writer.folder, "test")["a"].tolist() == texts
    assert zarr.open_group(tmp_path)["a"][...].tolist() == texts


@pytest.mark.parametrize("longest", [0, 3, 20])
@pytest.mark.parametrize("block_rows", [50, 10**6])
def test_dealt_text_is_that_of_its_rows(tmp_path, monkeypatch, longest, block_rows):
    monkeypatch.setattr(scatter, "BLOCK_ROWS", block_rows)
    rng, writer = np.random.default_rng(longest), GroupWriter(folder_at(tmp_path))
    texts = ["".join(rng.choice(list("ab é"), n)) for n in rng.integers(0, longest + 1, 1000)]
    column = pa.chunked_array(np.array_split([t or None for t in texts], 7), pa.string())
    parts = [np.append(rows, 999).astype(np.int32) for rows in np.split(rng.permutation(1000), 4)]
    of_part = Scatter(parts, 1000).split(column)
    for number in range(4):
        writer.write(str(number), Variable(("x",), of_part(number)))
    writer.finish({})
    for number, rows in enumerate(parts):
        assert zarr.open_group(tmp_path)[str(number)][...].tolist() == [texts[r] for r in rows]


def test_an_array_in_several_chunks(tmp_path):
    values, writer = np.arange(14.0).reshape(7, 2), GroupWriter(folder_at(tmp_path))
    entry = describe(Variable(("step", "bus"), values[:3]), rows=7)
    writer.declare("a", entry)
    for index in range(3):
        write_chunk(writer.folder / "a", entry, index, values[3 * index : 3 * index + 3])
    writer.finish({})
    np.testing.assert_array_equal(Group.open(writer.folder, "test")["a"], values)
    np.testing.assert_array_equal(zarr.open_group(tmp_path)["a"][...], values)


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    import_grid(write_csv(folder / "in", random_tables(1, ties=False)), folder / "grid")
    solve(folder / "grid", folder / "results")
    return folder


@pytest.fixture
def copy(stores, tmp_path):
    return Path(shutil.copytree(stores / "results", tmp_path / "results"))


def test_both_stores_open_in_xarray(stores):
    results = Results(stores / "results")
    tree = xr.open_datatree(stores / "results", engine="zarr", consolidated=False).load()
    part = tree["scenarios/0/1"]
    assert (part.voltage_pu.dims, part.voltage_pu.units) == (("bus",), "p.u.")
    np.testing.assert_array_equal(part.voltage_pu, results.buses("S1").voltage_pu)
    lowest_pu = tree.min_voltage_pu.sel(scenario="base", substation="S1")
    assert lowest_pu == results.summary("S1")["min_voltage_pu"]
    grid = xr.open_datatree(stores / "grid", engine="zarr", consolidated=False).load()
    assert list(grid["parts/1"]["buses.bus_id"].values) == list(results.buses("S1").bus_id)
    assert grid["parts/1"]["lines.length_km"].units == "km"


@pytest.mark.parametrize(
    ("lines", "array"),
    [
        ('profiles = "profiles.csv"\n[series]\ndefault_load_profile = "a"', "duration"),
        ("[growth]\nfirst_year = 2026\nlast_year = 2028\nload_percent_per_year = 1", "yearly"),
    ],
)
def test_a_study_of_several_substations_opens_in_xarray(stores, tmp_path, lines, array):
    (tmp_path / "profiles.csv").write_text("time,a\n2026-01-01T00:00,1\n2026-01-01T00:15,0.5\n")
    (tmp_path / "study.toml").write_text(f'grid = "{stores / "grid"}"\n{lines}\n')
    study(tmp_path / "study.toml", tmp_path / "results")
    tree = xr.open_datatree(tmp_path / "results", engine="zarr", consolidated=False).load()
    curves = [v for name, v in tree["scenarios/0/1"].data_vars.items() if name.startswith(array)]
    assert tree.sizes["substation"] > 1
    assert {curve.sizes["part_substation"] for curve in curves} == {1}


def test_results_have_their_ids_as_arrays_and_the_whole_grid_for_us(stores, tmp_path):
    with warnings.catch_warnings(action="error"):
        tree = xr.open_datatree(stores / "results", engine="zarr", consolidated=False).load()
    results = Results(stores / "results")
    assert list(tree["grid/parts/1"]["buses.bus_id"].values) == list(results.buses("S1").bus_id)
    again = solve(stores / "results" / "grid", tmp_path / "again")
    assert again.branches().equals(results.branches())


def test_a_missing_column_that_no_solve_reads_is_found_too(stores, tmp_path):
    grid = Path(shutil.copytree(stores / "grid", tmp_path / "grid"))
    (grid / "parts/1/lines.line_id/c.0").unlink()
    with pytest.raises(StoreError, match=r"substation S1 is damaged.*line_id.*missing"):
        solve(grid, tmp_path / "results")


def test_metadata_that_another_program_has_rewritten_still_opens(stores, copy):
    for file in copy.rglob("zarr.json"):
        file.write_text(json.dumps(json.loads(file.read_text()), indent=2))
    assert Results(copy).buses().equals(Results(stores / "results").buses())


def test_one_substation_needs_none_of_the_others(stores, copy):
    for parent in (copy / "scenarios/0", copy / "grid/parts"):
        for other in ("0", "2"):
            shutil.rmtree(parent / other)
    whole, cut = Results(stores / "results"), Results(copy)
    assert cut.summary("S1") == whole.summary("S1")
    for table in ("buses", "branches", "customers", "substations"):
        assert getattr(cut, table)("S1").equals(getattr(whole, table)("S1"))


@pytest.mark.parametrize("file", ["voltage_pu/c.0", "zarr.json"])
@pytest.mark.parametrize("harm", ["remove", "cut", "empty", "change"])
def test_damage_is_an_error_that_names_the_substation(copy, file, harm):
    path = copy / "scenarios/0/1" / file
    data = bytearray(path.read_bytes())
    place = data.find(b'"buses": [') + 10 if file == "zarr.json" else 20
    data[place] = ord("1") if data[place] != ord("1") else ord("2")
    path.write_bytes({"cut": path.read_bytes()[:-9], "empty": b""}.get(harm, data))
    if harm == "remove":
        path.unlink()
    with pytest.raises(StoreError, match="substation S1"):
        Results(copy).buses()


def test_a_later_format_is_refused(copy):
    attributes = json.loads((copy / "zarr.json").read_text())["attributes"]["feederflow"]
    write_group(folder_at(copy), attributes | {"format_version": 99})
    with pytest.raises(InputError, match="Upgrade"):
        Results(copy)
