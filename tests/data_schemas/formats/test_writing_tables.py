import csv

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.formats.table_writer import write_table
from feederflow.data_schemas.formats.tables_out import FORMATS, write_tables
from feederflow.data_schemas.grid import Grid
from support.grids import feeders, random_tables, small_grid
from support.sources import VILLAGE, contents, validated

ODD_IDS = [
    "=1+1",
    "'=x",
    "@a",
    "-b1",
    "-12",
    "+31",
    "007",
    "1e5",
    'a "b", c',
    "x\ny",
    "<r>&</r>",
    "Zoë",
    "{=A1}",
]


@pytest.mark.parametrize("format", FORMATS)
def test_a_round_trip_changes_nothing(tmp_path, format):
    tables = random_tables(3)
    for load, name in zip(tables["loads"], ODD_IDS, strict=False):
        load["load_id"] = name
    tables["cable_types"] = [{"cable_type": "Al 95", "c_nf_per_km": 12}, {"cable_type": "mine"}]
    tables["lines"][0]["cable_type"], tables["lines"][1]["cable_type"] = "Al 95", "mine"
    grid = small_grid(**tables)
    write_tables(Grid(grid.tables, synthetic=True), tmp_path / "out", format)
    back = validated(tmp_path / "out")
    assert back.errors == [] and back.grid.synthetic
    assert {f.code for f in back.warnings} <= {f.code for f in validated(tables).warnings}
    ours, theirs = contents(grid), contents(back.grid)
    assert {name: list(rows) for name, rows in ours.items()} == {
        name: list(rows) for name, rows in theirs.items()
    }
    # A workbook holds 16 digits.
    close = 1e-15 if format == "xlsx" else 0
    for name, rows in ours.items():
        for key, row in rows.items():
            near = {
                c: pytest.approx(x, rel=close, abs=0) for c, x in row.items() if type(x) is float
            }
            assert theirs[name][key] == row | near


def test_pieces_stream_and_lose_no_column(tmp_path):
    second = {
        "buses": [{"bus_id": "far", "nominal_kv": 20, "postcode": "1234"}],
        "sources": [{"source_id": "other", "bus_id": "far"}],
    }
    pieces = [small_grid(**feeders(1)), small_grid(**second)]
    with pytest.raises(ValueError, match=r"buses\.postcode"):
        write_tables(iter(pieces), tmp_path / "out", "parquet")
    assert list(tmp_path.iterdir()) == []
    write_tables(iter(pieces), tmp_path / "out", "parquet", {"buses": ["postcode"]})
    assert contents(validated(tmp_path / "out").grid) == contents(Grid.concatenate(pieces))
    with pytest.raises(InputError, match="exists already"):
        write_tables(pieces[0], tmp_path / "out")


def test_text_stays_text_and_nan_is_empty(tmp_path):
    table = pa.table({"id": ["=1+1", "-12"], "value": [float("nan"), -2.5]})
    for suffix in ("csv", "parquet", "xlsx"):
        assert write_table([table[:1], table[1:]], tmp_path / f"t.{suffix}") == 2
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert rows[1:] == [["'=1+1", ""], ["-12", "-2.5"]]
    assert pq.read_table(tmp_path / "t.parquet").to_pydict() == {
        "id": ["=1+1", "-12"],
        "value": [None, -2.5],
    }
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert (sheet["A2"].value, sheet["A2"].data_type, sheet["B2"].value) == ("=1+1", "s", None)


def test_too_many_rows_for_a_sheet_leave_the_old_file(tmp_path):
    (tmp_path / "t.xlsx").write_text("old")
    with pytest.raises(InputError, match="1,048,575 rows"):
        write_table([pa.table({"a": pa.nulls(2**19)})] * 2, tmp_path / "t.xlsx")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("t.xlsx", "old")]


def test_types_of_the_catalogue_stay_usable_in_what_is_written(tmp_path):
    write_tables(validated(VILLAGE).grid, tmp_path / "out")
    assert not (tmp_path / "out" / "cable_types.csv").exists()
