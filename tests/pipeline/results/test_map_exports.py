"""GeoPackage, read back with SQLite alone, and the routes of cables."""

import json
import sqlite3
import struct
import sys
from contextlib import closing

import numpy as np
import pyarrow as pa
import pytest
from feederflow.data_schemas.routes import read_routes
from feederflow.pipeline import InputError, export
from support.report_cases import solved, town

ROUTE = [[5.004, 52], [5.004, 52], [5.004, 52.003], [5.007, 52.003], [5.007, 52.003]]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    tables = town()
    del tables["buses"][0]["longitude"], tables["buses"][0]["latitude"]
    for bus in tables["buses"]:
        bus |= {"fid": "same", "Geom": "text", "ωijk": "Zuid; DROP"}
    return solved(tmp_path_factory.mktemp("town"), tables)


def layer(path, name):
    with closing(sqlite3.connect(path)) as file:
        file.row_factory = sqlite3.Row
        listed = file.execute("SELECT table_name, srs_id FROM gpkg_contents").fetchall()
        assert list(map(tuple, listed)) == [(name, 4326)]
        return [dict(row) for row in file.execute(f"SELECT * FROM {name}")]


def points(blob):
    """A header of 8 bytes, maybe an envelope, and then well-known binary."""
    binary = blob[8 + 32 * bool(blob[3] & 0b1110) :]
    is_line = struct.unpack("<BI", binary[:5]) == (1, 2)
    return np.frombuffer(binary[9 if is_line else 5 :], "<f8").reshape(-1, 2).tolist()


def test_a_geopackage_has_the_table_with_its_shapes(results, tmp_path, cli):
    pytest.importorskip("pyogrio")
    path = tmp_path / "grid.gpkg"
    cli("export", results.path, "branches", path)
    rows, table = layer(path, "branches"), results.branches()
    for column in ("branch_id", "status", "loading_percent", "p_from_kw"):
        assert [row[column] for row in rows] == table[column].replace({np.nan: None}).tolist()
    shapes = {row["branch_id"]: row["geom"] for row in rows}
    assert points(shapes["to heavy"]) == ROUTE
    assert points(shapes["trunk 2"]) == [[5.004, 52], [5.002, 52]]
    assert shapes["main"] is None

    export(results, "buses", path)
    bar = next(row for row in layer(path, "buses") if row["bus_id"] == "bar")
    assert points(bar["geom"]) == [[5, 52]]
    assert (bar["own_fid"], bar["own_Geom"], bar["ωijk"]) == ("same", "text", "Zuid; DROP")
    for name in ("customers", "transformers", "feeders"):
        export(results, name, path)
        assert len(layer(path, name)) == len(results.table(name))


def test_a_refused_geopackage_leaves_the_old_file(results, tmp_path, monkeypatch):
    pytest.importorskip("pyogrio")
    (path := tmp_path / "grid.gpkg").write_text("old")
    with pytest.raises(InputError, match="none of these rows has coordinates"):
        export(results, "sources", path)
    with pytest.raises(InputError, match="no such rows"):
        export(results, "generators", path)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r"feederflow\[geo\]"):
        export(results, "buses", path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("grid.gpkg", "old")]


def test_geojson_follows_routes_too(results, tmp_path):
    export(results, "branches", tmp_path / "b.geojson")
    features = json.loads((tmp_path / "b.geojson").read_text())["features"]
    shapes = {feature["properties"]["branch_id"]: feature["geometry"] for feature in features}
    assert shapes["to heavy"] == {"type": "LineString", "coordinates": ROUTE}
    assert shapes["main"] is None


def test_routes_as_programs_write_them():
    good = [
        "LINESTRING (1 2, 1.5 2.5, 3 2)",
        "linestring(3 2,1.5 2.5,1 2)",
        " MultiLineStringZ ((1 2 0, +1.5 25e-1 0, 3. 2 0)) ",
    ]
    bad = ["along the dyke", "LINESTRING (1 2)", "LINESTRING (1 2, 3 463000)", "POINT (1 2)"]
    bad.append("MULTILINESTRING ((1 2, 3 2), (4 2, 5 2))")
    for texts, routed in (([None, *bad, *good], [6, 7, 8]), (bad, []), (bad[:1], [])):
        ends = np.tile([[1.0, 2], [3, 2]], (len(texts), 1, 1))
        bends, unread = read_routes(pa.array(texts), ends)
        assert unread == len(set(texts) & set(bad))
        assert bends.branch.tolist() == np.repeat(routed, 3).tolist()
        assert bends.place.tolist() == [[1, 2], [1.5, 2.5], [3, 2]] * len(routed)
