"""Grid tables as people save them."""

import csv
import re
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.formats.json_file import parse_json
from feederflow.data_schemas.validation import load_grid
from support.sources import VILLAGE, contents, places, validated, village_with

LOADS = """\
load_id,bus_id,p_kw,q_kvar,in_service
Zoë,farm,1218.5,-6,true
12,school,1.125,,false
007,mill-1,0.5,0.25,true
"""
DUTCH = LOADS.replace(",", ";").replace(".", ",")
SAVED = {
    "mark": LOADS.encode("utf-8-sig"),
    "utf-16": LOADS.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": LOADS.encode("utf-16-be"),
    "code page": LOADS.encode("cp1252"),
    "crlf": LOADS.replace("\n", "\r\n"),
    "cr": LOADS.replace("\n", "\r"),
    "no last newline": LOADS.strip(),
    "decimal commas": DUTCH,
    "sep line": "sep=;\n" + DUTCH,
    "thousands": DUTCH.replace("1218", "1.218"),
    "thin spaces": DUTCH.replace("1218", "1\u202f218"),
    "quoted thousands": LOADS.replace("1218.5", '"1,218.5"'),
    "semicolons with points": LOADS.replace(",", ";"),
    "letter case": LOADS.replace("load_id,bus_id,p_kw", "Load ID,BusId,P (kW)").replace(
        "true", "TRUE"
    ),
    "spaces": LOADS.replace(",", " , "),
    "quotes and spaces": re.sub(r"[^,\n]+", r' "\g<0>" ', LOADS),
    "empty rows": LOADS.replace("\n", "\n\n,,,,\n"),
    "title": 'Loads, as of May\n"by ""us"""\n\n' + LOADS,
    "padded title": "Loads,,,,\n" + LOADS,
    "trailing commas": LOADS.replace("\n", ",,\n"),
    "yes and no": LOADS.replace("true", "Yes").replace("false", "nee"),
    "1 and 0": LOADS.replace("true", "1").replace("false", "0"),
    "12.0": LOADS.replace("12,", "12.0,"),
    "null": LOADS.replace(",,", ",NULL,"),
    "minus sign": LOADS.replace("-6", "−6"),
}


def loads_of(folder, content):
    return contents(load_grid(village_with(folder, loads=content)))["loads"]


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same(tmp_path, way):
    loads = loads_of(tmp_path, SAVED[way])
    got = {name: (row["p_kw"], row["q_kvar"], row["in_service"]) for name, row in loads.items()}
    assert got == {"Zoë": (1218.5, -6, True), "12": (1.125, 0, False), "007": (0.5, 0.25, True)}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "load_id;bus_id;p_kw\na;farm;1.250\n",
            "row 2, column p_kw: '1.250' can mean 1.250 or 1250",
        ),
        ("load_id;bus_id;p_kw\na;farm;0,5\nb;farm;1.250\n", "row 3.* can mean"),
        ('load_id,bus_id,p_kw\na,farm,"1,250"\n', "can mean"),
        ("load_id,bus_id,p_kw\na,farm,1,5\n", "row 2: has 4 cells, and the header has 3"),
        ("load_id,bus_id,p_kw,P_kW\na,farm,1,2\n", "both column 3 and column 4"),
        ('load_id,bus_id,p_kw,note\na,farm,1,"x\nb,farm,2,y\n', "quote that is not closed"),
        ("load_id,bus,p_kw\na,farm,1\n", "Did you mean bus_id"),
        ("Title\n\nload_id,bus_id,P kW\n\na,farm,x\n", "row 5, column P kW: 'x'"),
        (
            "load_id,bus_id,p_kw\né,farm,1\n".encode() + b"\xe9,farm,1\n",
            "row 3: is not text in UTF-8",
        ),
        ("", "has no header"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        loads_of(tmp_path, content)


def test_decimals_in_ids_that_are_meant_stay(tmp_path):
    rows = "".join(f"{name},farm,1\n" for name in ("1.0", "1.1", "1.10"))
    assert list(loads_of(tmp_path, "load_id,bus_id,p_kw\n" + rows)) == ["1.0", "1.1", "1.10"]


def test_a_short_row_is_remarked(tmp_path):
    result = validated(village_with(tmp_path, loads="load_id,bus_id,p_kw,q_kvar\na,farm,1\n"))
    assert places(result.findings) == [("short_row", None, 2, None)]


def test_a_misnamed_or_doubled_table_is_refused(tmp_path):
    folder = village_with(tmp_path)
    (folder / "loads.csv").rename(folder / "load.csv")
    with pytest.raises(InputError, match="Did you mean loads"):
        load_grid(folder)
    (folder / "Lines.parquet").write_bytes(b"")
    with pytest.raises(InputError, match="lines more than once"):
        load_grid(folder)


def village_workbook():
    book = openpyxl.Workbook()
    for file in VILLAGE.iterdir():
        sheet = book.create_sheet(file.stem.title())
        sheet.append([f"The {file.stem} of the village"])
        sheet.append([])
        for row in csv.reader(file.read_text().splitlines()):
            sheet.append(
                [None, *(float(c) if re.fullmatch(r"[\d.]+", c) else c or None for c in row)]
            )
    book.remove(book.active)
    return book


def test_a_workbook_equals_the_folder(tmp_path):
    book = village_workbook()
    book["Loads"]["D5"] = "18,5"
    book.save(tmp_path / "grid.xlsx")
    result = validated(tmp_path / "grid.xlsx")
    assert result.findings == []
    assert contents(result.grid) == contents(load_grid(VILLAGE))


@pytest.mark.parametrize(("cell", "shown"), [("#DIV/0!", "#DIV/0!"), ("=D4/3", "#UNCALCULATED!")])
def test_a_formula_without_a_value_is_no_blank(tmp_path, cell, shown):
    book = village_workbook()
    book["Loads"]["E4"] = cell
    book.save(tmp_path / "grid.xlsx")
    (error,) = validated(tmp_path / "grid.xlsx").errors
    assert (error.row, error.column, error.value) == (4, "q_kvar", shown)
    assert error.file.endswith("sheet Loads")


def test_a_sheet_with_two_columns_of_one_name_is_refused(tmp_path):
    book = village_workbook()
    book["Loads"]["E3"] = "p_kw"
    book.save(tmp_path / "grid.xlsx")
    with pytest.raises(InputError, match="sheet Loads, row 3: 'p_kw' is the name of both"):
        load_grid(tmp_path / "grid.xlsx")


def test_a_small_workbook_that_unpacks_to_much_is_refused(tmp_path):
    village_workbook().save(tmp_path / "grid.xlsx")
    with zipfile.ZipFile(tmp_path / "grid.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet99.xml", b" " * 2**25)
    with pytest.raises(InputError, match="bytes when unpacked, past the limit"):
        load_grid(tmp_path / "grid.xlsx")


def test_a_stray_cell_in_the_far_corner_is_refused(tmp_path):
    book = village_workbook()
    book["Loads"]["XFD20000"] = 1
    book.save(tmp_path / "grid.xlsx")
    with pytest.raises(InputError, match="cells in use, past the limit"):
        load_grid(tmp_path / "grid.xlsx")


def test_nesting_counts_brackets_outside_strings_only():
    assert parse_json('["\\\\", "\\"' + "[" * 100 + '"]', "file")[0] == "\\"
    with pytest.raises(InputError, match="levels of nesting"):
        parse_json("[" * 100_000, "file")


def test_parquet_in_parts_with_any_types_equals_the_csv(tmp_path):
    folder = village_with(tmp_path)
    lines = pyarrow.csv.read_csv(folder / "lines.csv")
    lines = lines.set_column(1, "From Bus", lines["from_bus"].dictionary_encode())
    lines = lines.set_column(2, "to_bus", lines["to_bus"].cast(pa.large_string()))
    (folder / "lines.csv").unlink()
    (folder / "lines.parquet").mkdir()
    pq.write_table(lines[:3], folder / "lines.parquet" / "part.2.parquet", row_group_size=2)
    pq.write_table(lines[3:], folder / "lines.parquet" / "part.10.parquet")
    (folder / "lines.parquet" / "_SUCCESS").touch()
    grid = load_grid(folder)
    assert contents(grid) == contents(load_grid(VILLAGE))
    assert grid["lines"].ids.to_pylist() == lines["line_id"].to_pylist()

    pq.write_table(lines[:2], folder / "lines.parquet" / "part.2.parquet")
    with pytest.raises(InputError, match="changed while it was being read"):
        grid["lines"]["length_km"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"bus_id\n1", "Name the folder"),
        ("a.xls", b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        ("a.xlsx", b"PK\x03\x04", "damaged workbook"),
        ("a.dat", b"hello", "no known format"),
    ],
)
def test_other_files_get_advice(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_grid(tmp_path / name)
