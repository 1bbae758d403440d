"""Grids out again, and results on a map."""

import json

import numpy as np
import pytest
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline import InputError, check, convert, export, import_grid, solve
from feederflow.pipeline.flow.solver import solve_grid
from support.grids import feeders, line, random_tables, small_grid, write_csv
from support.sources import VILLAGE, contents, source_of, village_with


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Substations with open lines between them, so that the store has ghost buses."""
    tables = random_tables(5, ties=False)
    busbars = [source["bus_id"] for source in tables["sources"]]
    kv = {bus["bus_id"]: bus["nominal_kv"] for bus in tables["buses"]}
    tables["buses"] += [{"bus_id": "far", "nominal_kv": kv[busbars[0]], "postcode": "1234"}]
    tables["sources"] += [{"source_id": "lone", "bus_id": "far"}]
    tables["lines"] += [line("open", "far", busbars[0], c_nf_per_km=300, to_closed=False)]
    store = import_grid(source_of(tables), tmp_path_factory.mktemp("convert") / "grid.zarr")
    assert any(info.neighbours for info in store.parts)
    return small_grid(**tables), store


def magnitudes(grid):
    v_pu = abs(solve_grid(grid.loaded()).v_pu)
    return dict(zip(grid["buses"].ids.to_pylist(), np.nan_to_num(v_pu), strict=False))


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_store_gives_back_the_tables(stored, tmp_path, format):
    grid, store = stored
    convert(store.folder.path, tmp_path / "out", format=format)
    assert contents(load_grid(tmp_path / "out")) == contents(grid)


def test_a_store_can_be_checked(stored):
    grid, store = stored
    summary = check(store.folder.path).summary()
    assert (summary["errors"], summary["buses"]) == (0, len(grid["buses"]))


def test_one_substation_alone_gives_the_same_voltages(stored, tmp_path):
    grid, store = stored
    expected = magnitudes(grid)
    convert(
        store,
        tmp_path / "one.xlsx",
        substation=max(store.parts, key=lambda info: info.buses).substations[0],
    )
    alone = {bus: v for bus, v in magnitudes(load_grid(tmp_path / "one.xlsx")).items() if v}
    assert 1 < len(alone) < len(expected)
    assert alone == pytest.approx({bus: expected[bus] for bus in alone}, abs=1e-8)


def test_power_grid_model_agrees_on_what_the_command_writes(cli, tmp_path):
    pgm = pytest.importorskip("power_grid_model")
    from power_grid_model.utils import json_deserialize

    cli("convert", VILLAGE, tmp_path / "grid.json", "--substation", "village")
    text = (tmp_path / "grid.json").read_text()
    u_pu = pgm.PowerGridModel(json_deserialize(text)).calculate_power_flow()["node"]["u_pu"]
    names = [node["name"] for node in json.loads(text)["data"]["node"]]
    assert dict(zip(names, u_pu, strict=True)) == pytest.approx(
        magnitudes(load_grid(VILLAGE)), abs=1e-6
    )
    with pytest.raises(InputError, match="--overwrite"):
        convert(VILLAGE, tmp_path / "grid.json")


def test_geojson(client, tmp_path):
    buses = (VILLAGE / "buses.csv").read_text().replace("6.4292,52.1520", ",")
    loads = 'load_id,bus_id,p_kw\n"a ""b"" \\",school,1\n'
    results = solve(
        village_with(tmp_path, buses=buses, loads=loads), tmp_path / "r.zarr", client=client
    )

    def features(table, key):
        export(results, table, tmp_path / "out.geojson")
        found = json.loads((tmp_path / "out.geojson").read_text())["features"]
        return {feature["properties"][key]: feature for feature in found}

    buses = features("buses", "bus_id")
    assert buses["school"]["geometry"] == {"type": "Point", "coordinates": [6.4142, 52.165]}
    assert buses["farm"]["geometry"] is None
    got = [feature["properties"]["voltage_pu"] for feature in buses.values()]
    assert got == results.buses()["voltage_pu"].tolist()
    cable = features("branches", "branch_id")["mv-1"]["geometry"]
    assert cable == {"type": "LineString", "coordinates": [[6.4, 52.16], [6.415, 52.164]]}
    assert list(features("customers", "load_id")) == ['a "b" \\']
    assert (
        features("substations", "substation_id")["village"]["geometry"]
        == buses["busbar"]["geometry"]
    )


def test_geojson_needs_coordinates(client, tmp_path):
    results = solve(write_csv(tmp_path / "grid", feeders(1)), tmp_path / "r.zarr", client=client)
    with pytest.raises(InputError, match="longitude and a latitude"):
        export(results, "buses", tmp_path / "out.geojson")
    assert not (tmp_path / "out.geojson").exists()


@pytest.mark.parametrize("name", ["x.geojson", "x.GPKG", "x.xls", "x.m", "x.zarr", "x.csv.gz"])
def test_a_name_that_promises_another_format_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=r"stands for .* would be written"):
        convert(VILLAGE, tmp_path / name)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "format"),
    [("x.xlsx", "csv"), ("x.csv", "parquet"), ("x.json", "xlsx"), ("x.txt", "power-grid-model")],
)
def test_a_format_that_is_asked_for_is_written_under_any_name(tmp_path, name, format):
    with pytest.warns(UserWarning, match=r"stands for .* is written"):
        convert(VILLAGE, tmp_path / name, format=format)
    assert (tmp_path / name).is_dir() == (format in ("csv", "parquet"))


@pytest.mark.parametrize("write", [import_grid, solve])
def test_a_store_with_the_name_of_a_table_is_warned_of(tmp_path, write):
    with pytest.warns(UserWarning, match="but a Zarr store is written"):
        write(VILLAGE, tmp_path / "out.xlsx")
    assert (tmp_path / "out.xlsx" / "zarr.json").is_file()


def test_an_ending_that_is_no_format_names_a_folder(tmp_path):
    convert(VILLAGE, tmp_path / "village.2025")
    assert (tmp_path / "village.2025" / "buses.csv").is_file()
